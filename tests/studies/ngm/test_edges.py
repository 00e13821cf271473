"""Refusals, values that are left out, and values that happen to be special."""

import math

import pytest
import sympy as sp

from compdsl.diagnostics import ModelError, SpecError
from compdsl.semantics import parse_system
from compdsl.studies.ngm import next_generation

SIR = "compartments S = 9, I = 1, R = 0\nlet N = S + I + R\nI -> R : 0.2*I\n"
DEATHS = "S -> : mu*S\nI -> : mu*I\nR -> : mu*R\n"
LATENT = "compartments S = 1, E = 0, I = 0\n-> S : mu\nS -> : mu*S\nE -> : mu*E\nI -> : 0.2*I\n"


def ngm(text):
    return next_generation(parse_system(text))


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("r0-no-disease-free-state", SIR + "S -> I : (0.5*I + 0.01)*S as fault"),
        ("r0-no-disease-free-state", SIR + "S -> I : 0.5*I*S\nS -> I : 0.01*S as fault"),
        ("r0-no-disease-free-state", SIR + "S -> I : 0.5*I*S\nI -> R : if(I > 0, 1, 0) as fault"),
        ("r0-no-disease-free-state", SIR + "S -> I : 0.5*I*S/N\n-> S : 0.1*N as fault"),
        ("r0-no-disease-free-state", SIR + "S -> I : 0.5*I*S/N as fault\n-> S : 0.1*N\nS -> : 0.2*S"),
        ("r0-no-disease-free-state", SIR + "S -> I : 0.5*I*S\n-> S : 1\nS -> : 0.1*S\nS -> R : 2 as fault"),
        ("r0-conditions", SIR + "S -> I : 0.5*I^0.9*S as fault"),
        ("r0-conditions", SIR + "S -> I : (1 - 1.5)*I*S as fault"),
        ("r0-conditions", "compartments S = 9, I = 1\nS -> I : I*S as fault"),
        ("r0-conditions", "compartments S = 9, E = 0, I = 1\nS -> E : I*S\nE -> I : E\nI -> E : I\ninfected E, I"),
        ("r0-unclear-stay", LATENT + "parameters mu = 0.1\nS -> E : S*I as new\nE -> I : new(t - 5) as fault"),
        ("r0-unclear-stay", LATENT + "parameters mu = 0.1\nS -> E : S*I\nE -> I : I(t - 5) as fault"),
    ],
)
def test_refusal_names_the_flow(code, text):
    with pytest.raises(ModelError) as refusal:
        ngm(text)
    (fault,) = refusal.value.diagnostics
    assert fault.code == code
    assert ("`fault`" if "fault" in text else "`S -> E`") in fault.message


@pytest.mark.parametrize(
    "text",
    [
        "compartments A = 1, B = 0, C = 0\nA -> B : A\nB -> C : 2*B",
        "variables x = 1, y = 1, z = 1\nx' = 10*(y - x)\ny' = x*(28 - z) - y\nz' = x*y - 8/3*z",
        "compartments x = 1\nx' = x*(1 - x)",
    ],
)
def test_no_epidemic(text):
    with pytest.raises(ModelError, match="r0-no-infection"):
        ngm(text)


def test_values_left_out_give_a_formula_and_no_number():
    result = ngm(
        "parameters beta, gamma, r, K, mu\ncompartments S, I\n"
        "-> S : r*S*(1 - S/K)\nS -> : mu*S\nS -> I : beta*S*I\nI -> : gamma*I"
    )
    beta, gamma, r, K, mu = sp.symbols("beta gamma r K mu", real=True)
    assert sp.cancel(result.formula - beta * K * (1 - mu / r) / gamma) == 0
    assert "needs a value for beta" in str(result)
    assert result.to_dict()["R0"] is None
    with pytest.raises(SpecError, match="gamma has no value"):
        _ = result.R0


def test_initial_values_are_needed_only_where_they_matter():
    closed = "parameters mu = 0.1, unused\ncompartments S, I, R\nS -> I : 0.5*S*I\nI -> R : 0.2*I\n"
    assert ngm(closed).missing == ("S", "I", "R")
    assert pytest.approx(0.5 * 20 / 0.3) == ngm(closed + "-> S : 2\n" + DEATHS).R0


def test_importation_at_rate_zero():
    result = ngm(SIR + "parameters eps = 0\ncontrols u = 0\nS -> I : (0.5*(1 - u)*I + eps)*S")
    assert pytest.approx(25) == result.R0
    assert [symbol.name for symbol in result.formula.free_symbols] == ["u"]
    assert result.formulas.conditions == (sp.Eq(sp.Symbol("eps", real=True), 0),)


def test_no_turnover_makes_a_population_closed():
    result = ngm(SIR + DEATHS + "parameters mu = 0\n-> S : 1000*mu\nS -> I : 0.5*S*I")
    assert pytest.approx(25) == result.R0
    assert result.formula == 25


def test_births_that_equal_deaths():
    result = ngm(SIR + DEATHS + "parameters mu = 4e-5, b = 4e-5, v = 3\n-> S : b*N\nS -> R : v*S\nS -> I : 0.5*S*I")
    assert result.disease_free["S"] == pytest.approx(10 * 4e-5 / 3.00004, rel=1e-10)
    assert math.isnan(result.sensitivities["b"])
    assert result.sensitivities["v"] == pytest.approx(-3 / 3.00004, abs=1e-8)
    assert "b == mu" in str(result) or "mu == b" in str(result)


@pytest.mark.parametrize(("mu", "tau", "expected"), [(0, 5, 0.5 * (5 + 5)), (0.1, 0, 0.5 * 5)])
def test_fixed_stay_in_the_limit(mu, tau, expected):
    flows = "S -> E : 0.5*S*(E + I) as new\nE -> I : exp(-mu*tau)*new(t - tau)"
    result = ngm(f"{LATENT}parameters mu = {mu}, tau = {tau}\n{flows}")
    assert pytest.approx(expected, rel=1e-12) == result.R0
    assert result.formula is not None


def test_empty_group_adds_nothing():
    result = ngm(
        "compartments S1 = 9, I1 = 1, S2 = 0, I2 = 0\nlet x1 = I1/(S1 + I1), x2 = I2/(S2 + I2)\n"
        "S1 -> I1 : S1*(0.5*x1 + x2)\nS2 -> I2 : S2*(x1 + 9*x2)\nI1 -> S1 : I1/4\nI2 -> S2 : I2/4"
    )
    assert pytest.approx(2) == result.R0
    assert "Nobody can enter I2" in str(result)


def test_state_that_a_control_cuts_off():
    result = ngm(SIR + "compartments Q = 0\ncontrols u = 0\nS -> I : 0.5*S*(I + Q)\nI -> Q : u*I\nQ -> R : u*Q")
    assert result.infected == ("I", "Q")
    assert pytest.approx(25) == result.R0


def test_strain_that_does_not_spread_keeps_its_block():
    result = ngm(
        "index k = a, b\nparameters beta[k] = [0.5, 0]\ncompartments S = 1, I[k] = 0\n"
        "S -> I[k] : beta[k]*S*I[k]\nI[k] -> S : 0.2*I[k]"
    )
    assert [(block.states, block.R0) for block in result.blocks] == [(("I[a]",), 2.5), (("I[b]",), 0)]
    assert isinstance(result.formula, sp.Max)


@pytest.mark.parametrize(("start", "rest"), [(2.1, 10), (30, 10), (1.9, 0)])
def test_of_several_rests_the_one_that_is_reached(start, rest):
    result = ngm(f"compartments S = {start}, I = 0\n-> S : S*(1 - S/10)*(S/2 - 1)\nS -> I : S*I\nI -> : I")
    assert pytest.approx(rest, abs=1e-11) == result.R0


def test_constant_doses_drain_a_closed_population():
    assert pytest.approx(25) == ngm(SIR + "S -> I : 0.5*S*I\nS -> R : 1").R0


def test_sensitivities_follow_derived_values():
    result = ngm(
        "parameters days = 5, gamma = 1/days, beta = 0.5, N = 10\ncompartments S = N - I, I = 1, R = 0\n"
        "S -> I : beta*S*I\nI -> R : gamma*I"
    )
    assert result.sensitivities == pytest.approx({"days": 1, "gamma": -1, "beta": 1, "N": 1})


def test_frozen_values_are_said_first():
    result = ngm(SIR + "parameters b = 0.5\ntime 2 .. 9\nS -> I : b*t*S*I\nat 5 { b = 0 }")
    assert pytest.approx(50) == result.R0
    assert "t = 2" in str(result).splitlines()[0]
    assert result.notes[0].code == "r0-frozen"


def test_many_paths_give_a_number_and_a_reason():
    states = [f"I{k}" for k in range(30)]
    lines = [f"parameters {', '.join(f'a{k} = 0.5, b{k} = 0.25' for k in range(30))}"]
    lines += [f"compartments S = 1, {', '.join(f'{name} = 0' for name in states)}", "S -> I0 : S*I29", "I29 -> : I29/4"]
    lines += [f"I{k} -> I{k + 1} : a{k}*I{k}" for k in range(29)] + [f"I{k} -> I{k + 2} : b{k}*I{k}" for k in range(28)]
    result = ngm("\n".join(lines))
    assert pytest.approx(4) == result.R0
    assert result.formula is None
    assert "too long" in result.formulas.reason


def test_vaccinated_newborns_of_a_constant_population_have_a_formula():
    births = "-> S : mu*(1 - v)*N\n-> R : mu*v*N\nparameters beta = 0.5, mu = 0.02, v = 0.4\n"
    result = ngm(SIR + DEATHS + births + "S -> I : beta*S*I/N")
    assert result.R0 == pytest.approx(0.5 * 0.6 / 0.22)
    assert str(result.formula) == "beta*(1 - v)/(mu + 1/5)"
