"""Levenberg–Marquardt within a box, for many rows at once.

The starts of a search, the ends of all profiles and the refits of a bootstrap each advance in step, so that they share
every call of the solver and of NumPy. For a small model those calls cost more than the runs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compdsl.ir.expressions import Array
from compdsl.studies.fitting.objective import Objective
from compdsl.studies.fitting.unknowns import Mask

Rows = NDArray[np.intp]

LONGEST_STEP = 2.0

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
# With damping as light as this, a step that promises nothing is at a minimum, and not just cautious.
_LIGHT_DAMPING = 1e-7
_SAME_PLACE = 0.03


class Pull(NamedTuple):
    """Holds `direction @ u` near `target` in each row, at a cost of half `weight` times the squared miss."""

    direction: Array
    target: Array
    weight: Array

    def miss(self, u: Array, rows: Rows | slice) -> Array:
        return np.asarray((self.direction[rows] * u).sum(axis=1) - self.target[rows])


class Descent(NamedTuple):
    """`cost` leaves out any pull. `settled` rows are at a minimum; the others failed, or ran out of rounds."""

    u: Array
    cost: Array
    settled: Mask


def descend(
    objective: Objective,
    u: Array,
    *,
    tolerance: float,
    rounds: int,
    y: Array | None = None,
    pull: Pull | None = None,
    racing: bool = False,
    near: bool = False,
) -> Descent:
    """Stops a row when a step promises less than `tolerance`. `y` gives each row data of its own.

    With `racing`, a row that has met a better one, or has no hope of catching up, stops. `near` trusts the first step.
    """
    (low, high), timed = objective.unknowns.box, objective.unknowns.timed
    u, (count, size) = np.minimum(np.maximum(u, low), high), u.shape

    def total(cost: Array, at: Array, rows: Rows | slice) -> Array:
        return cost if pull is None else cost + 0.5 * pull.weight[rows] * pull.miss(at, rows) ** 2

    cost, gradient, curvature = objective.quadratic(u, y)
    level = total(cost, u, slice(None)).copy()
    damping = np.full(count, 1e-5 if near else _FIRST_DAMPING)
    pinned, settled = np.zeros((count, size), bool), np.zeros(count, bool)
    live = np.flatnonzero(cost < np.inf)
    for turn in range(rounds):
        if not len(live):
            break
        here, slope, bend = u[live], gradient[live], curvature[live]
        scale = bend.diagonal(0, 1, 2)
        if pull is not None:
            along, weight = pull.direction[live], pull.weight[live, None]
            slope = slope + weight * pull.miss(here, live)[:, None] * along
            bend = bend + weight[:, :, None] * along[:, :, None] * along[:, None, :]
        step = bounded_step(slope, bend, damping[live, None] * scale, low - here, high - here, pinned[live])
        promise = -(step * (slope + 0.5 * (bend @ step[:, :, None])[:, :, 0])).sum(axis=1)
        slight = ~(promise > tolerance)
        if (slight & (damping[live] <= _LIGHT_DAMPING)).all():
            settled[live] = True
            break
        trial = here + step
        tried_cost, tried_gradient, tried_curvature = objective.quadratic(trial, None if y is None else y[live])
        tried_level = total(tried_cost, trial, live)
        gain = level[live] - tried_level
        moved = live[better := gain > 0]
        u[moved], cost[moved], level[moved] = trial[better], tried_cost[better], tried_level[better]
        gradient[moved], curvature[moved] = tried_gradient[better], tried_curvature[better]
        done = slight & (~better | (damping[live] <= _LIGHT_DAMPING))
        change = np.where(gain > 0.6 * promise, np.where(slight, 1e-4, 0.1), np.where(gain > 0.2 * promise, 1.0, 6.0))
        damping[live] = np.maximum(damping[live] * change, np.where(better, _LEAST_DAMPING, 1e-4))
        if done.any():
            # The cost has a kink wherever an event passes a datum. A row that is stuck on one goes on along it.
            stuck = live[done & (damping[live] > 1.0) & (pinned[live] != timed).any(axis=1)]
            pinned[stuck], damping[stuck] = timed, _FIRST_DAMPING
            settled[live[done]], settled[stuck] = True, False
        going = ~settled[live]
        if racing and turn > 2:
            going &= ~_outrun(u, cost, live, np.maximum(gain, promise), damping[live], rounds - turn)
        live = live[going]
    return Descent(u, cost, settled)


def bounded_step(slope: Array, bend: Array, damping: Array, below: Array, above: Array, pinned: Mask) -> Array:
    """The step that lowers the quadratic most, near enough, within the box and a trust region."""
    size = slope.shape[1]
    diagonal = np.arange(size)
    matrix = bend.copy()
    # The least term lets a value that has no effect stand still.
    matrix[:, diagonal, diagonal] += damping + 1e-14 * bend[:, diagonal, diagonal] + 1e-12
    fixed = pinned | ((below >= 0) & (slope > 0)) | ((above <= 0) & (slope < 0))
    below, above = np.maximum(below, -LONGEST_STEP), np.minimum(above, LONGEST_STEP)
    step = np.zeros_like(slope)
    for _ in range(size + 1):
        if fixed.any():
            held = np.where(fixed[:, :, None], np.eye(size), matrix)
            aim = np.linalg.solve(held, np.where(fixed, step, -slope)[:, :, None])[:, :, 0]
            aim = np.where(fixed, step, aim)
        else:
            aim = np.linalg.solve(matrix, -slope[:, :, None])[:, :, 0]
        outside = (aim < below) | (aim > above)
        if not outside.any():
            return np.asarray(aim)
        # Going only as far as the first wall keeps each pass a descent.
        wall = np.where(aim < below, below, above)
        shares = np.where(outside, (wall - step) / (aim - step), 1.0)
        share = shares.min(axis=1, keepdims=True)
        hit = outside & (shares <= share)
        step, fixed = np.where(hit, wall, step + share * (aim - step)), fixed | hit
        step = np.minimum(np.maximum(step, below), above)
    return step


def _outrun(u: Array, cost: Array, live: Rows, pace: Array, damping: Array, rounds_left: int) -> Mask:
    best = int(cost.argmin())
    behind = cost[live] - cost[best]
    met = np.abs(u[live] - u[best]).max(axis=1) < _SAME_PLACE
    hopeless = (behind > 10 + pace * min(rounds_left, 50)) & (damping < 1.0)
    return np.asarray((live != best) & ((met & (behind < 0.5)) | hopeless))
