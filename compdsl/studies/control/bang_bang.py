"""Controls in which the Hamiltonian is linear or concave, so that they belong at their bounds."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from compdsl.diagnostics import Diagnostic
from compdsl.ir.expressions import Array
from compdsl.studies.control import faults
from compdsl.studies.control.level import Level

_MOST_ROUNDS = 30
# A passage between the bounds is a switch if it has few knots or takes next to no time.
_FEW_KNOTS, _NO_TIME = 3, 2e-3


def best_moves(level: Level) -> tuple[Array, Array]:
    """At each knot, the move that makes the Hamiltonian best, and what the merit gains by it."""
    control, x, gradient = level.control, level.x, level.gradient
    halves = level.arrays["curvature"][:, :-1] * (0.5 * (level.knots[1:] - level.knots[:-1]))
    bend = np.zeros_like(x)
    bend[:, :-1] = halves
    bend[:, 1:] += halves
    down, up = control.low[:, None] - x, control.high[:, None] - x
    if bend.min() > 0:
        moves = np.minimum(np.maximum(-gradient / bend, down), up)
    else:
        near = control.reach[:, None]
        ends = np.maximum(down, -near), np.minimum(up, near)
        moves = np.where(gradient + 0.5 * bend * (ends[0] + ends[1]) > 0, *ends)
        moves = np.where(bend > 0, np.clip(-gradient / np.where(bend > 0, bend, 1.0), down, up), moves)
    return moves, -moves * (gradient + 0.5 * bend * moves)


def flat_controls(level: Level) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
    """Which controls nowhere curve the Hamiltonian upwards."""
    return np.asarray((level.arrays["curvature"][:, :-1].max(axis=1) <= 0) & level.control.is_bounded)


def rewarded_effort(level: Level) -> list[Diagnostic]:
    """The finding for controls in which the running cost itself is concave."""
    if not (level.arrays["curvature"][:, :-1] < 0).any():
        return []
    level.search.bends_cost_alone = 1
    level.appraise()
    concave = level.arrays["curvature"][:, :-1].min(axis=1) < 0
    level.search.bends_cost_alone = 0
    level.appraise()
    names = [name for name, is_so in zip(level.control.names, concave, strict=True) if is_so]
    return [faults.rewarded_effort(level.control, names)] if names else []


def flip(level: Level, tolerance: float, allowed: float, most: int) -> None:
    """Where the Hamiltonian is concave, either bound is a local optimum. Move the knots that the other suits better."""
    for _ in range(_MOST_ROUNDS):
        if not (level.arrays["curvature"][:, :-1] < 0).any() or not level.appraise():
            return
        moves, gains = best_moves(level)
        kept, merit, order = level.x.copy(), level.search.merit, np.argsort(-gains, axis=None)
        count = int((gains > tolerance).sum())
        while count:
            level.x.flat[order[:count]] += moves.flat[order[:count]]
            np.clip(level.x, level.control.low[:, None], level.control.high[:, None], out=level.x)
            level.descend(tolerance, 3)
            if level.search.merit < merit - tolerance:
                break
            level.x[:], count = kept, count // 2
        level.solve(tolerance, allowed, most)
        if not count:
            return


def snap(level: Level, tolerance: float) -> None:
    """Send to its bound whatever matters too little to the cost for the search to have done so."""
    flat, slope = flat_controls(level), np.sign(level.gradient)
    if not flat.any() or level.control.rows or (level.arrays["curvature"][:, :-1] < 0).any():
        return
    padded = np.pad(slope, ((0, 0), (2, 2)), "edge")
    steady = np.abs(sum(padded[:, k : k + slope.shape[1]] for k in range(5))) == 5
    bounds = np.where(slope > 0, level.control.low[:, None], level.control.high[:, None])
    kept, merit = level.x.copy(), level.search.merit
    level.x[:] = np.where(steady & flat[:, None], bounds, kept)
    if not (level.appraise() and level.search.merit <= merit + tolerance):
        level.x[:] = kept
        level.appraise()


@dataclass
class Passages:
    """How one control goes between its bounds. `switches` have their first and last knots, and their time."""

    switches: list[tuple[int, int, float]] = field(default_factory=list)
    arcs: list[tuple[float, float]] = field(default_factory=list)

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(time for _, _, time in self.switches)


def all_passages(level: Level) -> dict[int, Passages]:
    control, flat = level.control, np.flatnonzero(flat_controls(level)).tolist()
    return {k: _passages(level.knots, level.x[k], control.low[k], control.high[k]) for k in flat}


def _passages(knots: Array, values: Array, low: float, high: float) -> Passages:
    """A switch's time is that of the jump which spends as much as the ramp does."""
    share, found = (values - low) / (high - low), Passages()
    resting = np.flatnonzero((share < 1e-4) | (share > 1 - 1e-4)).tolist()
    stops = sorted({0, *resting, len(knots) - 1})
    for first, last in pairwise(stops):
        duration = knots[last] - knots[first]
        is_brief = last - first <= _FEW_KNOTS + 1 or duration <= _NO_TIME * (knots[-1] - knots[0])
        if not is_brief:
            found.arcs.append((float(knots[first]), float(knots[last])))
        elif abs(share[last] - share[first]) > 0.999:
            ramp = np.abs(share[first : last + 1] - round(share[last]))
            lead = 0.5 * (ramp[1:] + ramp[:-1]) @ np.diff(knots[first : last + 1])
            found.switches.append((first, last, float(knots[first] + lead)))
    return found


def sharpened(knots: Array, values: Array, found: dict[int, Passages]) -> tuple[Array, Array]:
    """The course with a jump in place of each switch's ramp."""
    times = np.setdiff1d(
        [time for each in found.values() for _, _, time in each.switches], knots[1:][np.diff(knots) == 0]
    )
    old = np.flatnonzero(~np.isin(knots, times))
    order = np.argsort(np.concatenate([knots[old], times, times]), kind="stable")
    new = np.concatenate([knots[old], times, times])[order]
    course = np.array([np.concatenate([row[old], *[np.interp(times, knots, row)] * 2])[order] for row in values])
    is_after = np.append(False, new[1:] == new[:-1])
    for control, each in found.items():
        for first, last, time in each.switches:
            if knots[first] < knots[last]:
                inside = (new >= knots[first]) & (new <= knots[last])
                inside &= ~((new == knots[last]) & is_after) & ~((new == knots[first]) & np.roll(is_after, -1))
                later = (new > time) | ((new == time) & is_after)
                course[control, inside] = np.where(later, values[control, last], values[control, first])[inside]
    return new, course
