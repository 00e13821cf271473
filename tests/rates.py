"""Right-hand sides as numbers, by the vectorised evaluator: the oracle for text, expansion and sympy."""

import numpy as np

from compdsl.ir.values import Values
from tests.support import CASES, REFERENCE, SPECS

_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ", "mu": "μ", "sigma": "σ", "theta": "θ", "*": "·", "-": "−"}

SPEC_FILES = sorted([*SPECS.glob("*.cmp"), *(p for part in ("r0", "runs") for p in (CASES / part).glob("*.cmp"))])

INDEXED = """
model towns "Two indices"
index age = "0-4", adult, old
index town = 1 .. 3
parameters beta = 0.3, a = 0.01, tau = 2, k = 1, C[age, age] = [[3, 1, 0.5], [1, 2, 0.1], [0.2, 0.4, 1]]
parameters size[town] = 100*town, size[2] = 7
controls u[age] = 0.1 in [0, 0.9]
inputs m[town] = series([0, 10], [[1, 0.5], [1, 0.6], [0.9, 0.7]]) step
compartments S[age, town] = size[town] - I[age, town], I[age, town] = 1, I[old, last] = 2
history I[age, town] = 0.5
let force[age, town] = beta*m[town]*sum(C[age, b]*I[b, town] for b in age)/size[town]
S[age, town] -> I[age, town] : (1 - u[age])*force[age, town]*S[age, town] as infection
S[age, town] -> S[age + 1, town] : a*S[age, town] as ageing
I[age, town] -> : 0.1*I[age, town](t - tau) + 0.01*ageing[age, town]
I[age, i] -> I[age, j] : if(i < j, 0.02, 0.01)*I[age, i] for i in town, j in town if i != j and age != old
when I[old, town] > 5 { S[age, town] -> : 0.1*S[age, town] }
time 0 .. 20 by 0.5 days from 2021-07-01
infected I
transmission infection
minimize integral(sum(I) + k*sum(u[b]^2 for b in age))
observe cases[age] = sum(incidence(infection[age, w], 7) for w in town) ~ poisson
expect R0 = 1.20
scenario slow "slower" { beta = 0.1, I["0-4", town] = 3, fix u[old] = 0, expect I[old, 1] at 5 = 2 within 1% }
"""

DELAYED = """
variables x = 1
controls u = 0 in [-inf, inf]
x' = x(t - 1)*u(t - 2)
minimize integral(x^2 + u^2)
time 0 .. 3
"""


def some_state(system, seed=0):
    return np.random.default_rng(seed).uniform(0.2, 2, len(system.state_names))


def rhs_of_flows(system, state, time=0.7):
    values = Values(system, state, time)
    total = np.zeros(len(state))
    for flow in system.flows:
        passes = values.evaluate.passes(flow.loop)
        for end, change in flow.changes:
            shape = system.shape(system.quantity[end.name].indices)
            places = system.state_offsets[end.name] + passes.flat(end.subscripts, shape)
            np.add.at(total, places, float(change) * values.evaluate(flow.rate, passes))
    return total


def rhs_of_equations(system, state, time=0.7):
    values = Values(system, state, time)
    parts = [
        values.fill(np.zeros(system.shape(q.indices)), [e for e in system.equations if e.target.name == q.name])
        for q in system.states
    ]
    return np.concatenate([part.ravel() for part in parts])


def paper_as_equations(name, greek=False):
    """A spec of one of the reference models, with its equations as the paper prints them."""
    model = REFERENCE["models"][name]
    scenario = model["scenarios"][model["default_scenario"]]
    lines = [
        f"{'reservoirs' if state == 'V' else 'compartments'} {state} = {value}"
        for state, value in scenario["initial"].items()
    ]
    lines += [
        f"{'controls' if key == 'u' else 'parameters'} {key} = {value}" for key, value in scenario["parameters"].items()
    ]
    for state, side in model["equations"].items():
        side = side.replace("_lag", "(t - tau)")
        for word, letter in _GREEK.items() if greek else ():
            side = side.replace(word, letter)
        lines.append(f"d{state}/dt = {side}" if greek else f"{state}' = {side}")
    return "\n".join([*lines, f"time 0 .. {scenario['trajectory']['t'][-1]}"])
