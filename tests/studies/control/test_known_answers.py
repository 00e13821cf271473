"""Default options against the reference costs and closed forms."""

import math

import numpy as np
import pytest

import compdsl
from compdsl.ir.values import Values
from tests.studies.control.problems import codes
from tests.support import CASES, REFERENCE, SPECS

OPTIMA = REFERENCE["optimal_control"]
DELAYED = (SPECS / "seir_delayed_control.cmp").read_text("utf-8")
UNCONSTRAINED = DELAYED.replace("subject to S >= 0", "")
REGULATOR = "variables x = 1\ncontrols u = 0 in [-inf, inf]\nx' = u\nminimize integral(x^2 + u^2)\ntime 0 .. 2\n"


def reference_model(key):
    name, scenario = key.split("/")
    texts = {"tau5": UNCONSTRAINED, "tau5_S_nonnegative": DELAYED, "tau5_T20": UNCONSTRAINED.replace(".. 60", ".. 20")}
    if name == "seir_delayed":
        return compdsl.parse(texts[scenario], folder=SPECS)
    return compdsl.load(SPECS / f"{name}.cmp").scenario(scenario)


@pytest.mark.parametrize("key", [key for key, case in OPTIMA.items() if case["J"]])
def test_the_papers_problems(key):
    case = OPTIMA[key]
    found = reference_model(key).optimize(times=case["t"])
    assert found.converged and found.cost == pytest.approx(case["J"], rel=5e-6)
    for name, values in case["controls"].items():
        assert found[name] == pytest.approx(values, abs=5e-3)
    assert found["I"] == pytest.approx(case["states"]["I"], rel=0.01, abs=1e-5 * max(case["states"]["I"]))
    assert found.evidence.residual < 1e-6 and found.evidence.violation <= 1e-6
    assert found.evidence.grid_cost == pytest.approx(found.cost, rel=1e-4)
    assert codes(found.warnings) == ["negative-state"] * key.endswith("T20")


def test_the_delayed_problem_has_no_minimum_without_its_constraint():
    with pytest.raises(compdsl.ModelError, match=r"unbounded.*u = 0.9 the run blows up at t = 50.96"):
        reference_model("seir_delayed/tau5").optimize()


@pytest.mark.parametrize("path", sorted((CASES / "control").glob("*.cmp")), ids=lambda path: path.stem)
def test_the_published_cases(path):
    model = compdsl.load(path)
    (claim,) = model._system.claims
    assert model.optimize().cost == pytest.approx(Values(model._system).number(claim.expected), rel=1e-6)


@pytest.mark.parametrize("size", [1, 1e-9, 1e9])
def test_a_regulator_in_any_units(size):
    found = compdsl.parse(REGULATOR).with_values(x=size).optimize()
    control = -np.sinh(2 - found.t) / math.cosh(2)
    assert found.cost / size**2 == pytest.approx(math.tanh(2), rel=1e-7)
    assert found["u"] / size == pytest.approx(control, abs=1e-3)
    assert found.costates["x"] / size == pytest.approx(-2 * control, abs=1e-4)
    assert found.switching_functions["u"] / size == pytest.approx(0, abs=2e-3)


def test_events_at_both_ends_and_a_span_that_starts_late():
    text = REGULATOR.replace("0 .. 2", "2020 .. 2022").replace("u^2)", "u^2) + final(5*x)")
    found = compdsl.parse(text + "at 2020 { x = 3*x }\nat 2022 { x = 0 }").optimize()
    assert found.cost == pytest.approx(9 * math.tanh(2), rel=1e-7)


def test_a_delayed_control_feels_its_advanced_term():
    found = compdsl.load(CASES / "control" / "delay_in_state_and_control.cmp").optimize()
    exact = np.where(found.t < 1, -np.sinh(1 - found.t) / math.cosh(1), 0)
    assert found["u"] == pytest.approx(exact, abs=1e-3)
    assert found.switching_functions["u"] == pytest.approx(0, abs=2e-3)


def test_bang_bang_control_has_a_true_jump():
    text = "variables x = 1\ncontrols u = 0 in [0, 1]\nx' = u*x\nmaximize integral((1 - u)*x)\ntime 0 .. 3"
    found = compdsl.parse(text).optimize(times=[0, 1.999, 2.001, 3])
    assert found.cost == pytest.approx(math.e**2, rel=1e-8)
    assert found.switching_times["u"] == pytest.approx((2,), abs=1e-4)
    assert found["u"].tolist() == [1, 1, 0, 0]
    assert np.sign(found.switching_functions["u"]).tolist() == [1, 1, -1, -1]
    assert found.costates["x"] == pytest.approx([math.e**2, math.exp(0.001), 0.999, 0], abs=1e-4)


def test_a_singular_arc_is_named():
    text = "variables x = 1\ncontrols u = 0 in [-1, 1]\nx' = u\nminimize integral(x^2)\ntime 0 .. 2"
    found = compdsl.parse(text).optimize()
    assert found.cost == pytest.approx(1 / 3, rel=3e-6)
    assert codes(found.warnings) == ["singular-arc"] and found.switching_times == {"u": ()}


def test_bryson_and_denhams_path_and_end_constraints():
    found = compdsl.parse(
        "variables x = 0, v = 1\ncontrols u = 0 in [-inf, inf]\nx' = v\nv' = u\ntime 0 .. 1\n"
        "minimize integral(u^2/2)\nsubject to x <= 1/9\nsubject to final(x) = 0\nsubject to final(v) = -1"
    ).optimize(times=np.linspace(0, 1, 2001))
    assert found.cost == pytest.approx(4, rel=1e-5)
    assert found["x"].max() <= (1 + 2e-6) / 9 and found["v"][-1] == pytest.approx(-1, abs=2e-6)
    # The costates hold the constraints' multipliers: u = -λ_v.
    assert found.costates["v"][0] == pytest.approx(6, rel=0.01)


def test_the_better_of_two_local_optima():
    """Descent from the declared control falls into the near well, though the far one is deeper."""
    text = (
        "variables x = 0.6\ncontrols u = 0 in [-4, 4]\nx' = u\ntime 0 .. 10\n"
        "minimize integral(0.05*u^2 + (x^2 - 1)^2 + 0.2*x)"
    )
    model = compdsl.parse(text)
    near, best = model.optimize(starts=1, times=[8]), model.optimize(times=[8])
    assert near["x"][0] > 0.9 and best["x"][0] < -1 and best.cost < near.cost - 2


def test_an_optimum_of_zero():
    text = REGULATOR.replace("x^2 + u^2", "(x - 1 - sin(t))^2 + (u - cos(t))^2")
    assert 0 <= compdsl.parse(text).optimize().cost < 1e-8
