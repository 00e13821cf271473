"""95% intervals: from the curvature at the best fit, or from the profile of the likelihood."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from compdsl.ir.expressions import Array
from compdsl.studies.fitting.descent import Pull, descend
from compdsl.studies.fitting.search import Best
from compdsl.studies.fitting.unknowns import Mask

# Past this half-width, a factor of 1.3 either way, the likelihood is seldom close enough to a parabola.
TRUSTED_WIDTH = 0.25

_NORMAL_QUANTILE = 1.959963984540054
# Singular values of the scaled Jacobian: one that is only rounding, and one that a profile must look into.
_ROUNDING, _SUSPECT = 1e-6, 1e-4
_WIDEST_ERROR = 100.0
_FARTHEST = 25.0
_FLAT = 1e-3
_PROFILE_ROUNDS = 30


class Curvature:
    """The covariance of the coordinates by the Fisher information, and the directions in which it has none."""

    def __init__(self, best: Best) -> None:
        self.best, likelihood = best, best.objective.likelihood
        points = len(likelihood.y)
        weighted = best.jacobian * np.sqrt(likelihood.slopes(best.predicted[None])[1])
        sizes = np.linalg.norm(weighted, axis=1)
        of_means = np.linalg.norm(weighted[:, :points], axis=1)
        self.of_spread: Mask = (sizes > 0) & (of_means < 1e-3 * sizes)
        vectors, values, _ = np.linalg.svd(weighted / np.maximum(sizes, 1e-300)[:, None], full_matrices=False)
        self.idle: Mask = sizes < 1e-6
        self.blind: Array = vectors[:, values < _SUSPECT]
        self._sizes = sizes
        root = np.where(values < _ROUNDING, 0.0, values)[:, None] * vectors.T * sizes
        _, spans, axes = np.linalg.svd(root)
        self.axes, self.errors = axes.T, 1 / np.hypot(spans, 1 / _WIDEST_ERROR)
        self.covariance: Array = (self.axes * self.errors**2) @ self.axes.T
        # Where the scatter is itself estimated, few points make it too small. For a linear model this mends it exactly.
        self.root = self.quantile = _NORMAL_QUANTILE
        self.inflation = 1.0
        self.degrees = max(1, points - int((values >= _ROUNDING).sum()) + int(self.of_spread.sum()))
        if self.of_spread.any() or likelihood.squares(best.predicted[None])[1]:
            student = float(special.stdtrit(self.degrees, 0.975))
            self.inflation = math.sqrt(points / self.degrees)
            self.quantile = student * self.inflation
            self.root = math.sqrt(points * math.log1p(student**2 / self.degrees))

    @cached_property
    def correlation(self) -> Array:
        errors = np.sqrt(self.covariance.diagonal())
        return np.asarray(self.covariance / errors / errors[:, None])

    def half_widths(self, directions: Array) -> Array:
        return np.asarray(self.quantile * np.linalg.norm(directions @ self.axes * self.errors, axis=1))

    def unseen(self, directions: Array) -> Mask:
        """Whether each changes along a direction in which, to first order, the predictions do not."""
        if not self.blind.size:
            return np.zeros(len(directions), bool)
        moves = np.linalg.qr(self.blind / np.maximum(self._sizes, 1e-9)[:, None])[0]
        return np.asarray(np.linalg.norm(directions @ moves, axis=1) > 1e-3 * np.linalg.norm(directions, axis=1))


@dataclass(frozen=True)
class Profiles:
    """For each direction, its lower and then its upper end: the coordinates there, and whether the data set no limit.

    `flat` marks the directions along which the fit gets no worse at all. `lower` is a better fit, if one was met.
    """

    ends: Array
    open: Mask
    flat: Mask
    lower: Array | None


def profiles(curvature: Curvature, directions: Array) -> Profiles:
    """Follows each `direction @ u` both ways, fitting all else anew, to where the likelihood has fallen far enough."""
    best, goal = curvature.best, curvature.root
    along = np.repeat(directions / np.linalg.norm(directions, axis=1, keepdims=True), 2, axis=0)
    along[::2] *= -1
    count, origin = len(along), along @ best.u
    tangents = along @ curvature.covariance
    tangents /= (tangents * along).sum(axis=1, keepdims=True)
    widths = np.minimum(curvature.half_widths(along), 1.0)
    idle = (along != 0) @ curvature.idle
    may_be_flat = curvature.unseen(along) & ~idle
    # The farthest point known to be inside the interval, and the nearest known to be outside.
    inner, inner_at, inner_root = np.tile(best.u, (count, 1)), np.zeros(count), np.zeros(count)
    outer, outer_at, outer_root = inner.copy(), np.full(count, np.inf), np.full(count, np.inf)
    aim, lowest, lower = widths.copy(), best.cost - 10 * _FLAT, None
    live, is_open, flat = np.ones(count, bool), np.zeros(count, bool), np.zeros(count, bool)
    for _ in range(_PROFILE_ROUNDS):
        if not len(rows := np.flatnonzero(live)):
            break
        advance = np.minimum(np.abs(aim - inner_at), 4 / np.abs(tangents).max(axis=1))
        starts = _best_start(best, inner[rows], (tangents * advance[:, None])[rows], along[rows], advance[rows])
        pull = Pull(along[rows], (origin + aim)[rows], 1e4 / widths[rows] ** 2)
        found = descend(best.objective, starts, tolerance=1e-4, rounds=60, pull=pull, near=True)
        for row, u, cost in zip(rows, found.u, found.cost, strict=True):
            if cost < lowest:
                lowest, lower = cost, u
            at, root = along[row] @ u - origin[row], math.sqrt(2 * max(cost - best.cost, 0.0))
            at = at if cost < np.inf else aim[row]
            if may_be_flat[row] and cost - best.cost < _FLAT and at > 0.01:
                flat[row] = is_open[row] = True
            elif root <= goal:
                at_edge = aim[row] - at > 0.01 * widths[row] and _against_wall(best, u, along[row])
                is_open[row] = at_edge or at > _FARTHEST
                if at > inner_at[row] + 1e-9:
                    tangents[row] = (u - inner[row]) / (at - inner_at[row])
                inner[row], inner_at[row], inner_root[row] = u, at, root
                if at >= outer_at[row]:
                    outer_at[row] = outer_root[row] = np.inf
            elif at >= outer_at[row]:
                live[row] = False
            else:
                outer[row], outer_at[row], outer_root[row] = u, at, root
            if abs(root - goal) < 0.005 and not is_open[row]:
                inner[row] = outer[row] = best.u + (u - best.u) * goal / root
                live[row] = False
            aim[row] = _next_aim(inner_at[row], inner_root[row], outer_at[row], outer_root[row], goal, widths[row])
        live &= ~is_open & ~(np.repeat(flat[::2] | flat[1::2], 2) & ~idle)
    # An end that could not be found is not a limit that the data set.
    is_open |= live & np.isinf(outer_at)
    ends = np.clip(np.where(is_open[:, None], inner, outer), *best.objective.unknowns.box)
    return Profiles(ends.reshape(-1, 2, len(best.u)), is_open.reshape(-1, 2), flat[::2] | flat[1::2], lower)


def _best_start(best: Best, inner: Array, moves: Array, along: Array, advance: Array) -> Array:
    """Along the ridge as far as it is known, unless moving the one value alone, or part of the way, does better."""
    options = np.stack([inner + moves, inner + along * advance[:, None]])
    options = np.clip(options, *best.objective.unknowns.box)
    costs = best.objective.cost(options.reshape(-1, inner.shape[1])).reshape(2, -1)
    chosen = options[costs.argmin(axis=0), np.arange(len(inner))]
    # From far up the side of the ridge, a descent may end in another valley. The pull then leads along it instead.
    return np.where((costs.min(axis=0) < best.cost + 50)[:, None], chosen, inner)


def _against_wall(best: Best, u: Array, along: Array) -> bool:
    low, high = best.objective.unknowns.box
    return bool((((u <= low + 1e-12) & (along < -1e-6)) | ((u >= high - 1e-12) & (along > 1e-6))).any())


def _next_aim(
    inner_at: float, inner_root: float, outer_at: float, outer_root: float, goal: float, width: float
) -> float:
    """The root of the deviance is nearly linear in the distance."""
    if math.isinf(outer_at):
        straight = inner_at * goal / max(inner_root, 1e-9)
        return min(max(1.002 * straight, inner_at + 0.002 * width), 3 * inner_at + 0.01 * width, inner_at + 5)
    gap = outer_at - inner_at
    if gap < 1e-3 * outer_at:
        # The outer point may be a descent that went astray. Coming from close by settles whether it is a cliff.
        return outer_at + 0.01 * width
    share = (goal - inner_root) / (outer_root - inner_root) if math.isfinite(outer_root) else 0.5
    return inner_at + gap * min(max(share, 0.05), 0.98)
