"""The two sides of a claim, as numbers."""

from dataclasses import dataclass, replace

import numpy as np

from compdsl.diagnostics import ModelError, error
from compdsl.ir.declarations import Claim, Observation
from compdsl.ir.evaluate import Evaluator
from compdsl.ir.expressions import Array, Moved, Past, names_in, walk
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.studies.checks.runs import output_times
from compdsl.studies.ngm import next_generation
from compdsl.studies.simulate import simulate

_FORMULA_TOLERANCE = 1e-9
_RUN_TOLERANCE = 1e-7
_TOLERANCES = (1e-9, 1e-11, 1e-13)
_OBSERVED = "claimed value"


class NoEndemicStateError(ModelError):
    pass


@dataclass(frozen=True)
class Sides:
    """One entry for each pass of the claim's loop. `error` estimates how far `found` may be from the truth."""

    expected: Array
    found: Array
    allowed: Array
    error: Array
    remark: str = ""

    @property
    def excess(self) -> Array:
        """Positive where the claim fails."""
        return np.nan_to_num(np.abs(self.found - self.expected) - self.allowed - self.error, nan=np.inf)

    @property
    def holds(self) -> bool:
        return bool((self.excess <= 0).all())

    @property
    def is_sharp(self) -> bool:
        """Whether the error is too small to matter to the verdict."""
        return bool((self.error <= 0.1 * self.allowed).all() or (self.excess > 10 * self.error).any())


def sides(system: System, claim: Claim) -> Sides:
    """Raises `Error` where the model has no such number."""
    values = Values(system)
    if claim.subject in ("conserve", "value"):
        return _along_a_run(values, claim)
    if claim.subject == "endemic":
        return _endemic(values, claim)
    if claim.subject == "cost":
        return _optimal(values, claim)
    result = next_generation(system)
    if claim.subject == "R0":
        return _against(values, claim, np.array([result.R0]))
    state = np.array([result.disease_free[name] for name in system.state_names])
    return _against(values, claim, _at_state(system, claim, state), 1e-12 * np.abs(state).max())


def _against(values: Values, claim: Claim, found: Array, error: Array | float = 0.0) -> Sides:
    assert claim.expected is not None
    expected = np.ravel(values.evaluate(claim.expected, values.evaluate.passes(claim.loop)))
    default = {"value": _RUN_TOLERANCE, "endemic": _RUN_TOLERANCE, "cost": 1e-5}.get(claim.subject, _FORMULA_TOLERANCE)
    allowed = _allowed(claim, np.abs(expected), default)
    if claim.absolute is None and claim.relative is None and claim.subject in ("disease_free", "endemic"):
        # A formula whose value is 0 has no size to be relative to.
        allowed = np.maximum(allowed, 20 * error)
    return Sides(expected, np.broadcast_to(found, expected.shape), allowed, error + 1e-14 * np.abs(expected))


def _allowed(claim: Claim, size: Array, default: float) -> Array:
    if claim.absolute is None and claim.relative is None:
        return default * size
    return float(claim.absolute or 0) + float(claim.relative or 0) * size


def _at_state(system: System, claim: Claim, state: Array) -> Array:
    assert claim.of is not None
    evaluate = Values(system, state).evaluate
    return np.ravel(evaluate(claim.of, evaluate.passes(claim.loop)))


def _endemic(values: Values, claim: Claim) -> Sides:
    from compdsl.studies.analysis.equilibria import kind_of, resting_states
    from compdsl.studies.analysis.problem import Problem

    system = values.system
    try:
        problem = Problem(system)
    except ModelError as refusal:
        hint = "Claim a value at a late time: `expect I at 1000 = ...`."
        raise ModelError(error("claim-not-tested", refusal.diagnostics[0].message, hint)) from None
    found, complete = resting_states(problem)
    endemic = [state for state, _ in found if kind_of(problem, state) != "disease_free" and state.any()]
    if not endemic:
        reason = "There is no endemic equilibrium." if complete else "A numeric search found no endemic equilibrium."
        raise NoEndemicStateError(error("claim-fails", reason))
    each = [
        _against(values, claim, _at_state(system, claim, state), 1e-15 * np.abs(state[np.isfinite(state)]).max())
        for state in endemic
    ]
    remark = f"the nearest of {len(each)} endemic equilibria" if len(each) > 1 else "the one endemic equilibrium"
    remark += "" if complete else " that a search found"
    return replace(min(each, key=lambda one: float(one.excess.max())), remark=f" at {remark}")


def _optimal(values: Values, claim: Claim) -> Sides:
    from compdsl.studies.control import optimal_cost

    allowed = float(_against(values, claim, np.zeros(1)).allowed[0])
    try:
        cost, doubt = optimal_cost(values.system, 0.1 * allowed)
    except ModelError as failure:
        if (first := failure.diagnostics[0]).code == "not-converged":
            raise ModelError(error("claim-not-tested", first.message, first.hint)) from None
        raise
    return _against(values, claim, np.array([cost]), doubt)


def _along_a_run(values: Values, claim: Claim) -> Sides:
    """Tighten the tolerance until two runs agree well within what the claim allows."""
    system = values.system
    if claim.at is None:
        times = output_times(system)
    else:
        due = np.ravel(values.evaluate(claim.at, values.evaluate.passes(claim.loop)))
        times = np.unique(due)
    before = _trace(system, claim, times, _TOLERANCES[0])
    for rtol in _TOLERANCES[1:]:
        trace = _trace(system, claim, times, rtol)
        error = np.abs(trace - before)
        if claim.at is None:
            result = _steadiness(values, claim, times, trace, error.max(axis=0))
        else:
            picked = np.searchsorted(times, due), np.arange(len(due))
            result = _against(values, claim, trace[picked], error[picked])
        if result.is_sharp:
            break
        before = trace
    return result


def _steadiness(values: Values, claim: Claim, times: Array, trace: Array, error: Array) -> Sides:
    assert claim.of is not None
    system = values.system
    # An event at the start has already fired in the first row.
    start = trace[0] if _needs_a_past(system, claim) else _at_state(system, claim, values.vector(system.states))
    rows = np.abs(trace - start).argmax(axis=0)
    found = trace[rows, np.arange(len(start))]
    # A difference such as `N - S - I` may be conserved at 0.
    floor = 1e-12 * sum(float(np.abs(values[n]).sum()) for n in system.reach([claim.of]) if n in system.state_offsets)
    result = Sides(start, found, _allowed(claim, np.abs(start), _RUN_TOLERANCE) + floor, error)
    return replace(result, remark=f" at t = {times[rows[result.excess.argmax()]]:.6g}")


def _needs_a_past(system: System, claim: Claim) -> bool:
    assert claim.of is not None
    bodies = [claim.of, *(body for name in system.reach([claim.of]) for body in system.bodies(name))]
    return any(isinstance(node, Past | Moved) for body in bodies for node in walk(body))


def _trace(system: System, claim: Claim, times: Array, rtol: float) -> Array:
    """The claim's subject, as time by pass."""
    assert claim.of is not None
    if any(isinstance(node, Past | Moved) for node in walk(claim.of)):
        observed = replace(system, observations=(Observation(_OBSERVED, claim.of, claim.loop),))
        table: Array = simulate(observed, times=times, rtol=rtol)[_OBSERVED]
        passes = Values(system).evaluate.passes(claim.loop)
        return np.moveaxis(table, 0, -1)[passes.at(claim.loop.subscripts)].reshape(-1, len(times)).T
    run = simulate(system, times=times, rtol=rtol)
    columns = {name: run[name] for name in names_in(claim.of)}
    rows = []
    for k, time in enumerate(times):
        evaluate = Evaluator(system.sizes, {name: column[k] for name, column in columns.items()}.__getitem__, time)
        rows.append(np.ravel(evaluate(claim.of, evaluate.passes(claim.loop))))
    return np.array(rows)
