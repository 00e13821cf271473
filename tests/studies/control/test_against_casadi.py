"""Each kind of problem against Radau collocation in CasADi, which shares no code with compdsl."""

from dataclasses import replace

import numpy as np
import pytest

import compdsl
from tests.studies.control.problems import VACCINATION, vaccination

casadi = pytest.importorskip("casadi")
from tests.collocation import Statement, build  # noqa: E402


def sir(running, *integrands, **more):
    def rates(x, u):
        (S, I), new = x, 0.4 * x[0] * x[1] / 1000
        return [-new - u[0] * S, new - 0.1 * I, *(each(S, I, u[0]) for each in (running, *integrands))]

    return Statement(rates, [990, 10], [1000, 100], [0], [0.1], 100, 100, **more)


def quadratic(S, I, u):
    return I + 10000 * u**2


PROBLEMS = {
    "final cost": (
        "minimize integral(I + weight*u^2) + final(20*(1000 - S))",
        sir(quadratic, final=lambda x: 20 * (1000 - x[0])),
    ),
    "budget": (
        "minimize integral(I + weight*u^2)\nsubject to integral(u*S) <= 300",
        sir(quadratic, lambda S, I, u: u * S, budgets=(300,)),
    ),
    "ceiling": (
        "minimize integral(weight*u^2)\nsubject to I <= 150",
        sir(lambda S, I, u: 10000 * u**2, path=lambda x, u: [x[1] / 150 - 1]),
    ),
    "supply": (
        "minimize integral(I + weight*u^2)\nsubject to u*S <= 40",
        sir(quadratic, path=lambda x, u: [u[0] * x[0] / 40 - 1]),
    ),
    "target": (
        "minimize integral(weight*u^2)\nsubject to final(I) <= 0.2",
        sir(lambda S, I, u: 10000 * u**2, ends=lambda x: [x[1] / 0.2 - 1]),
    ),
    "linear": ("minimize integral(I + 3*u*S)", sir(lambda S, I, u: I + 3 * u * S)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_cost_agrees(name):
    lines, statement = PROBLEMS[name]
    expected = build(statement, 100 * np.linspace(0, 1, 201) ** 1.3)()
    assert vaccination(lines).optimize().cost == pytest.approx(expected, rel=2e-5)


def test_indexed_controls_share_a_budget():
    model = compdsl.parse(
        "index age = young, old\nparameters harm[age] = [1, 5]\ncontrols u[age] = 0 in [0, 0.1]\n"
        "compartments S[age] = [700, 290], I[age] = 5\nS[age] -> I[age] : 0.0004*S[age]*sum(I)\n"
        "I[age] -> : 0.1*I[age]\nS[age] -> : u[age]*S[age]\ntime 0 .. 100\n"
        "minimize integral(sum(harm[a]*I[a] + 10000*u[a]^2 for a in age))\n"
        "subject to integral(sum(u[a]*S[a] for a in age)) <= 400"
    )

    def rates(x, u):
        new, doses = [0.0004 * S * (x[2] + x[3]) for S in x[:2]], [u[0] * x[0], u[1] * x[1]]
        states = [-new[0] - doses[0], -new[1] - doses[1], new[0] - 0.1 * x[2], new[1] - 0.1 * x[3]]
        return [*states, x[2] + 5 * x[3] + 10000 * (u[0] ** 2 + u[1] ** 2), doses[0] + doses[1]]

    statement = Statement(rates, [700, 290, 5, 5], [1000, 1000, 100, 100], [0, 0], [0.1, 0.1], 100, 100, budgets=(400,))
    found = model.optimize()
    assert found.cost == pytest.approx(build(statement, 100 * np.linspace(0, 1, 151) ** 1.3)(), rel=1e-5)
    assert list(found.controls) == ["u[young]", "u[old]"] and found["u"].shape == (101, 2)


def test_a_timed_event_and_the_same_found_by_a_test():
    """The clock as a state makes the event depend on the states, which takes the adaptive runs."""

    def rates(x, u):
        new = (0.4 + 0.2 * (x[2] > 20.001)) * x[0] * x[1] / 1000
        return [-new - u[0] * x[0], new - 0.1 * x[1], 1 + 0 * x[2], quadratic(*x[:2], u[0])]

    statement = replace(sir(quadratic), rates=rates, start=[990, 10, 0], sizes=[1000, 100, 100])
    expected = build(statement, np.linspace(0, 100, 201))()
    for event in ("at 20", "variables clock = 0\nclock' = 1\nwhen clock > 20"):
        model = compdsl.parse(f"{VACCINATION}{event} {{ beta = 0.6 }}\nminimize integral(I + weight*u^2)")
        assert model.optimize().cost == pytest.approx(expected, rel=1e-5)
