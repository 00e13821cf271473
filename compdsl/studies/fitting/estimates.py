"""The best values with their intervals, and what the data leave open."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from compdsl.diagnostics import Diagnostic, error, warning
from compdsl.ir.expressions import Array
from compdsl.results.fit import AT_BOUND, NOT_IDENTIFIED, WEAK
from compdsl.studies.fitting.descent import Descent, descend
from compdsl.studies.fitting.intervals import TRUSTED_WIDTH, Curvature, Profiles, profiles
from compdsl.studies.fitting.objective import Objective
from compdsl.studies.fitting.request import Request
from compdsl.studies.fitting.search import Best, explore, finish
from compdsl.studies.fitting.unknowns import Mask
from compdsl.tables.cells import listing

_RESTARTS = 4
_LINKED = 0.3
# An interval whose ends differ by this factor gives not even an order of magnitude.
_VAGUE = 100


@dataclass(eq=False)
class Estimates:
    """`ends` is coordinate × (low, high). `reached` are the points at which the profiles ended, and `rivals` other
    minima that fit about as well.
    """

    best: Best
    curvature: Curvature
    profiled: Mask
    ends: Array
    reached: Array
    rivals: Array
    remarks: dict[str, str] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)

    @property
    def values(self) -> Array:
        return self.best.objective.unknowns.exact_values(self.best.u)

    @property
    def intervals(self) -> Array:
        return self.best.objective.unknowns.exact_values(self.ends.T).T


def estimate(objective: Objective, request: Request) -> Estimates:
    objective, found = explore(objective, request)
    # Of equal fits, that from the spec's own values is the least surprising.
    winner = int(((found.cost < found.cost.min() + 1e-4) * (1 + found.settled)).argmax())
    best = finish(objective, found.u[winner], bool(found.settled[winner]))
    for restarts_left in range(_RESTARTS, -1, -1):
        curvature = Curvature(best)
        doubtful = _doubtful(curvature)
        linked = (np.abs(curvature.correlation[doubtful]) > _LINKED).any(axis=0)
        profiled = doubtful | linked if request.profile is None else np.full(len(best.u), request.profile)
        traced = profiles(curvature, np.eye(len(best.u))[profiled]) if profiled.any() else None
        if traced is None or traced.lower is None or not restarts_left:
            break
        again = descend(best.objective, traced.lower[None], tolerance=1e-5, rounds=300)
        best = finish(best.objective, again.u[0], bool(again.settled[0]))
    half = curvature.half_widths(np.eye(len(best.u)))
    ends, nowhere = np.stack([best.u - half, best.u + half], axis=1), np.empty((0, len(half)))
    result = Estimates(
        best, curvature, profiled, ends, traced.ends.reshape(-1, len(half)) if traced else nowhere, nowhere
    )
    if not best.converged or (traced and traced.lower is not None):
        result.best = Best(best.objective, best.u, best.cost, best.predicted, best.jacobian, converged=False)
        message = "The search did not settle on a best fit, so the estimates and intervals cannot be relied on."
        hint = "Start from values nearer the data, narrow the ranges to where the model runs, or free fewer names."
        result.warnings.append(error("fit-not-converged", message, hint))
    if traced or doubtful.any():
        _judge(result, traced)
    # After a restart, the minimum that was left behind may be a rival too.
    if len(found.u) > 1 or restarts_left < _RESTARTS:
        _admit_rivals(result, objective, found)
    return result


def _doubtful(curvature: Curvature) -> Mask:
    """Where the curvature alone would give a misleading interval."""
    u, unknowns = curvature.best.u, curvature.best.objective.unknowns
    half, (low, high) = curvature.half_widths(np.eye(len(u))), unknowns.box
    skewed = curvature.of_spread | unknowns.timed | curvature.unseen(np.eye(len(u)))
    return np.asarray(skewed | (half > TRUSTED_WIDTH) | (u - half < low) | (u + half > high))


def _judge(result: Estimates, traced: Profiles | None) -> None:
    best, curvature, unknowns = result.best, result.curvature, result.best.objective.unknowns
    size, (low, high) = len(best.u), unknowns.ends
    flat = curvature.unseen(np.eye(size)) | curvature.idle
    is_open = np.repeat((result.ends[:, 1] - result.ends[:, 0] > 10)[:, None], 2, axis=1)
    if traced:
        places = np.flatnonzero(result.profiled)
        result.ends[places] = traced.ends[np.arange(len(places)), :, places]
        is_open[places], flat[places] = traced.open, traced.flat
    # Where all values beyond some point fit alike, as for a dispersion with Poisson data, the other side still counts.
    lost = (flat & ~(curvature.idle & result.profiled)) | is_open.all(axis=1)
    result.ends[:] = np.where(is_open | lost[:, None], [-np.inf, np.inf], result.ends)
    on_bound = ((best.u <= low + 1e-9) | (best.u >= high - 1e-9)) & ~lost
    values, intervals, vague = result.values, result.intervals, np.zeros(size, bool)
    for place, name in enumerate(unknowns.names):
        span = unknowns.quantities[place].span
        if lost[place]:
            result.remarks[name] = NOT_IDENTIFIED
        elif on_bound[place]:
            result.remarks[name] = AT_BOUND
            message = f"The best fit puts {name} at {values[place]:g}, the end of its range."
            hint = "Widen the range if it allows too little. Otherwise fix the value there, or doubt the model."
            result.warnings.append(warning("fit-at-bound", message, hint, span))
        elif (is_open[place] & ((intervals[place] == 0) | np.isinf(intervals[place]))).any():
            result.remarks[name] = WEAK
            side, limit = ("at most", intervals[place, 1]) if is_open[place, 0] else ("at least", intervals[place, 0])
            message = f"The data say only that {name} is {side} {limit:.4g}."
            result.warnings.append(warning("fit-weak", message, "Report that limit, and not the estimate.", span))
        elif intervals[place, 1] > _VAGUE * intervals[place, 0] > 0 and not unknowns.timed[place]:
            result.remarks[name], vague[place] = WEAK, True
    result.warnings += _unidentified(result, lost | vague, lost)


def _unidentified(result: Estimates, lost: Mask, wholly: Mask) -> Iterator[Diagnostic]:
    """One message for each group of names that make up for one another."""
    unknowns, linked = result.best.objective.unknowns, np.abs(result.curvature.correlation) > _LINKED
    linked &= ~result.curvature.idle & ~result.curvature.idle[:, None]
    pending = lost.copy()
    while pending.any():
        group = np.arange(len(lost)) == pending.argmax()
        for _ in range(int(lost.sum())):
            group |= linked[group].any(axis=0) & lost
        if group.sum() == 1:
            group |= linked[group].any(axis=0)
        pending &= ~group
        names = [name for name, member in zip(unknowns.names, group, strict=True) if member]
        span = unknowns.quantities[int(group.argmax())].span
        if len(names) == 1 and not wholly[group].any():
            message = f"The data hardly bear on `{names[0]}`: they leave even its order of magnitude open."
            hint = "Report the interval, and not the estimate."
        elif len(names) == 1:
            message = f"The data say nothing about `{names[0]}`: every value in its range fits about as well."
            hint = "Leave it out of the free names, or add data that it bears on."
        else:
            message = f"The data cannot tell {listing(names)} apart: a change in one is made up by the others."
            hint = "Fix one of them at a value from another source, or observe a second series."
        yield warning("fit-not-identified", message, hint, span)


def _admit_rivals(result: Estimates, objective: Objective, found: Descent) -> None:
    """Another start may have ended in a second valley that is as deep. The intervals then span both."""
    best, unknowns = result.best, result.best.objective.unknowns
    close = found.settled & (found.cost < best.cost + 0.5 * result.curvature.root**2)
    others = unknowns.coordinates(objective.unknowns.values(found.u[close]))
    margin = 0.01 + 0.05 * (result.ends[:, 1] - result.ends[:, 0])
    outside = (others < result.ends[:, 0] - margin) | (others > result.ends[:, 1] + margin)
    for u, apart in zip(others, outside, strict=True):
        if not apart.any() or (np.abs(result.rivals - u)[:, apart] < 0.1).all(axis=1).any():
            continue
        result.rivals = np.concatenate([result.rivals, u[None]])
        rival = finish(best.objective, u, settled=True)
        if rival.objective is best.objective:
            half = np.minimum(Curvature(rival).half_widths(np.eye(len(u))), 1.0)
            result.ends[:, 0] = np.minimum(result.ends[:, 0], rival.u - half)
            result.ends[:, 1] = np.maximum(result.ends[:, 1], rival.u + half)
        result.ends[:, 0], result.ends[:, 1] = np.minimum(result.ends[:, 0], u), np.maximum(result.ends[:, 1], u)
        values = zip(unknowns.names, unknowns.values(u), apart, strict=True)
        shown = {name: value for name, value, differs in values if differs}
        result.remarks |= {name: WEAK for name in shown if name not in result.remarks}
        message = f"Other values fit about as well: {', '.join(f'{name} = {x:.4g}' for name, x in shown.items())}."
        hint = "The intervals cover both fits. To choose, narrow a range or fix a value by what else is known."
        result.warnings.append(warning("fit-several", message, hint))
