"""The peers, each built from a model's sympy equations. Each gives `run(rtol)`, which returns time × state."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from compdsl import Model
from compdsl.symbolic.derivative import delayed_values

Array = NDArray[np.float64]
Peer = Callable[[float], Array]


def _equations(model: Model) -> tuple[list[sp.Symbol], list[sp.Expr], Array]:
    symbols, settings = model.symbolic.symbols, model.settings
    values = {symbols[name]: value for name, value in settings.items() if name not in model.states}
    rates = [model.symbolic.rhs[name].xreplace(values) for name in model.states]
    return [symbols[name] for name in model.states], rates, np.array([settings[name] for name in model.states])


def _atol(rtol: float, start: Array) -> float:
    return rtol * 1e-4 * float(start[start > 0].min())


def roadrunner(model: Model, times: Array) -> Peer:
    import antimony
    import roadrunner

    states, rates, start = _equations(model)
    plain = {state: sp.Symbol(f"y{k}") for k, state in enumerate(states)}
    lines = [f"y{k}' = {sp.N(rate.xreplace(plain), 17)}; y{k} = {start[k]:.17g}" for k, rate in enumerate(rates)]
    antimony.loadAntimonyString("\n".join(lines).replace("**", "^"))
    solver = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    solver.timeCourseSelections = [f"y{k}" for k in range(len(states))]
    last = [0.0]

    def run(rtol: float) -> Array:
        if last[0] != rtol:
            last[0] = solver.integrator.relative_tolerance = rtol
            # It multiplies this by each initial value.
            solver.integrator.absolute_tolerance = rtol * 1e-4
        solver.reset()
        return np.asarray(solver.simulate(times[0], times[-1], len(times)))

    return run


def scipy(model: Model, times: Array, method: str) -> Peer:
    states, rates, start = _equations(model)
    arguments = (sp.Symbol("time"), states)
    rhs = sp.lambdify(arguments, rates, "math")
    options = {} if method == "DOP853" else {"jac": sp.lambdify(arguments, sp.Matrix(rates).jacobian(states))}

    def run(rtol: float) -> Array:
        span, atol = (times[0], times[-1]), _atol(rtol, start)
        return solve_ivp(rhs, span, start, method, times, rtol=max(rtol, 3e-14), atol=atol, **options).y.T

    return run


def heyoka(model: Model, times: Array) -> Peer:
    import heyoka

    states, rates, start = _equations(model)
    system = [
        (heyoka.from_sympy(state), heyoka.from_sympy(sp.N(rate, 15))) for state, rate in zip(states, rates, strict=True)
    ]
    solvers = {}

    def run(rtol: float) -> Array:
        if rtol not in solvers:
            solvers[rtol] = heyoka.taylor_adaptive(system, start, tol=rtol)
        solver = solvers[rtol]
        solver.time, solver.state[:] = times[0], start
        return solver.propagate_grid(times)[-1]

    return run


def jitcdde(model: Model, times: Array) -> Peer:
    import jitcdde
    import symengine

    states, rates, start = _equations(model)
    terms = {state: jitcdde.y(k) for k, state in enumerate(states)}
    delays = set()
    for past in delayed_values(rates):
        name, delay = past.func.__name__, -float(past.args[0].as_coeff_Add()[0])
        delays.add(delay)
        is_state = name in model.states
        terms[past] = jitcdde.y(model.states.index(name), jitcdde.t - delay) if is_state else model.settings[name]
    holes = {term: sp.Symbol(f"hole{k}") for k, term in enumerate(terms)}
    filled = {symengine.Symbol(holes[term].name): value for term, value in terms.items()}
    solver = jitcdde.jitcdde([symengine.S(rate.xreplace(holes)).subs(filled) for rate in rates], verbose=False)
    # It builds with setuptools, which would read our pyproject.toml.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver.compile_C(simplify=False)
    warnings.filterwarnings("ignore", module="jitcdde")

    def run(rtol: float) -> Array:
        solver.purge_past()
        solver.constant_past(start, times[0])
        solver.set_integration_parameters(rtol=rtol, atol=_atol(rtol, start), first_step=1e-3, min_step=1e-14)
        solver.adjust_diff(1e-9)
        return np.array([start, *(solver.integrate(time) for time in times[1:])])

    return run
