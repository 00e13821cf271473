"""A numeric search for non-negative equilibria. It may miss some."""

from contextlib import suppress

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from compdsl.diagnostics import ModelError, error
from compdsl.ir.declarations import Kind
from compdsl.ir.expressions import Array
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.studies.checks.instants import Instant, Point
from compdsl.studies.pointwise import Pointwise

MOST_STATES = 200
_STARTS = 24


def find_equilibria(system: System, wanted: set[str]) -> list[Array]:
    """Those with the same conserved totals as the start, with time frozen there.

    A state that no rate reads, such as a count of deaths, need not come to rest unless it is `wanted`; it is NaN.
    """
    if len(system.state_names) > MOST_STATES:
        message = f"The search for equilibria takes at most {MOST_STATES} states."
        raise ModelError(error("claim-not-tested", message, "Claim a value at a late time: `expect I at 1000 = ...`."))
    values, code = Values(system), Pointwise(system)
    start = values.vector(system.states)
    read = wanted.union(system.reach(flow.rate for flow in system.flows))
    sizes = [system.count(state.indices) for state in system.states]
    active = np.repeat([state.name in read for state in system.states], sizes)
    signed = np.repeat([state.kind is not Kind.VARIABLE for state in system.states], sizes)
    scale = float(np.abs(start).sum()) or 1.0

    def whole(part: Array) -> Array:
        state = start.copy()
        state[active] = part * scale
        return state

    def change(part: Array) -> Array:
        rates: Array = code.rhs(values.start, whole(part))[active] / scale
        return np.nan_to_num(rates, nan=1e6, posinf=1e6, neginf=-1e6)

    random, size = np.random.default_rng(0), int(active.sum())
    samples = np.array([change(random.uniform(0, 2 / size, size)) for _ in range(2 * size + 5)])
    spread = np.maximum(np.abs(samples).max(axis=0), 1e-300)
    kept = (null_space(samples / spread, 1e-11) / spread[:, None]).T
    kept /= np.abs(kept).max(axis=1, keepdims=True, initial=0)

    def residual(part: Array) -> Array:
        return np.concatenate([change(part), kept @ (part - start[active] / scale)])

    found: list[Array] = []
    for k in range(_STARTS):
        guess = random.dirichlet(np.full(size, 1 if k % 2 else 0.3)) * (1 if k < 12 else 10 ** random.uniform(-4, 3))
        with suppress(ValueError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            part = least_squares(
                residual, guess, method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=60 * (size + 1)
            ).x
            part[np.abs(part) < 1e-13 * np.abs(part).max()] = 0
            state = whole(part)
            at = Instant(system, _point(system, state))
            at_rest = (np.abs(at.change) <= 1e-8 * at.traffic)[active].all() and at.defined
            same_totals = np.abs(residual(part)[size:]).max(initial=0) < 1e-8
            state[~active] = np.nan
            new = not any(np.allclose(state, other, 1e-6, 0, equal_nan=True) for other in found)
            if at_rest and same_totals and new and (state[signed & active] >= 0).all():
                found.append(state)
    return found


def _point(system: System, state: Array) -> Point:
    given = dict(zip(system.state_names, state.tolist(), strict=True))
    return Point(state=given, past=given)
