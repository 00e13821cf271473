"""Newton's method on one face: a set of states that are positive while the others are exactly 0.

Steps are relative, so the sizes of the states do not matter, and no state can change its sign or reach 0.
"""

from dataclasses import dataclass

import numpy as np

from compdsl.ir.expressions import Array
from compdsl.studies.analysis.problem import Mask, Problem
from compdsl.symbolic.steady.roots import precise

SINGULAR = 1e-14

_POLISHING_STEPS = 30
_LONGEST_STEP = 0.8


@dataclass(frozen=True)
class Face:
    """A state that may be negative belongs to every face, and steps by its typical size."""

    problem: Problem
    members: Mask

    @staticmethod
    def of(problem: Problem, state: Array) -> "Face":
        return Face(problem, problem.active & (problem.signed | (state != 0)))

    def units(self, states: Array) -> Array:
        """The change of each member in a step of 1. The states lie along the last axis, here as below."""
        units = np.where(self.problem.signed, np.hypot(states, self.problem.sizes), states)
        return np.asarray(units[..., self.members])

    def coordinates(self, state: Array) -> Array:
        signed, x, sizes = (each[self.members] for each in (self.problem.signed, state, self.problem.sizes))
        return np.where(signed, np.arcsinh(x / sizes), np.log(np.where(signed, 1.0, x)))

    def state(self, coordinates: Array) -> Array:
        signed, sizes = self.problem.signed[self.members], self.problem.sizes[self.members]
        found = np.zeros((*coordinates.shape[:-1], len(self.members)))
        bounded = np.clip(coordinates, -300, 300)
        found[..., self.members] = np.where(signed, np.sinh(bounded) * sizes, np.exp(bounded))
        return found

    def equations(self, state: Array, value: float | None, *, exact: bool) -> tuple[Array, Array, Array, Array]:
        """The residuals and their slopes by the coordinates and the varied value, each row over its size; the sizes."""
        problem, field, n = self.problem, self.problem.field, len(state)
        point = problem.point(state, value)
        sample = field.at(point)
        change = np.array(field.precisely(point)[0], np.float64) if exact else field.by_state(sample.terms)[:, 0]
        jacobian, start = field.jacobian(sample)[0], np.zeros(n)
        by_value = jacobian[:, n] if problem.free else np.zeros(n)
        weights, drift = problem.weights, np.zeros(n)
        if len(weights):
            start = np.nan_to_num(problem.start(value))
            if value is not None and problem.free:
                step = 1e-7 * (abs(value) or 1.0)
                drift = (np.nan_to_num(problem.start(value + step)) - start) / step
        rows = np.concatenate([self.members, np.ones(len(weights), bool)])
        slopes = np.vstack([jacobian[:, :n], weights])[np.ix_(rows, self.members)] * self.units(state)
        gross = np.concatenate([field.by_state(np.abs(sample.terms))[:, 0], np.abs(weights) @ np.abs(start)])[rows]
        gross += np.abs(slopes).sum(axis=1)
        gross[gross == 0] = 1
        residual = np.concatenate([change, weights @ state - weights @ start])[rows]
        by_value = np.concatenate([by_value, -weights @ drift])[rows]
        return residual / gross, slopes / gross[:, None], by_value / gross, gross

    def polished(self, state: Array, value: float | None) -> Array | None:
        """The equilibrium near a state, or None. Steps must die away, and the residuals they come from are exact."""
        coordinates = self.coordinates(state)
        for _ in range(_POLISHING_STEPS):
            residual, slopes, _, _ = self.equations(self.state(coordinates), value, exact=True)
            if not (np.isfinite(residual).all() and np.isfinite(slopes).all()):
                return None
            step = np.linalg.lstsq(slopes, -residual, rcond=SINGULAR)[0]
            length = np.abs(step).max(initial=0)
            # A step that is straight in the states keeps the balance of fast flows, which is mostly linear.
            step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
            coordinates = coordinates + np.where(self.problem.signed[self.members], step, np.log1p(step))
            if length < 1e-9:
                coordinates[self.problem.signed[self.members] & (np.abs(coordinates) < 1e-18)] = 0
                return self._confirmed(self.state(coordinates), value)
        return None

    def is_left(self, state: Array, value: float | None) -> bool:
        """Whether a state outside the face is being filled or drained."""
        change = self.problem.field.change(self.problem.point(state, value))[:, 0]
        return bool(change[self.problem.active & ~self.members].any())

    def _confirmed(self, state: Array, value: float | None) -> Array | None:
        """A slow flow may hide beside fast ones, so the residual must fall far below the least flow."""
        problem = self.problem
        _, slopes, _, sizes = self.equations(state, value, exact=False)
        terms = np.abs(problem.field.at(problem.point(state, value)).terms)
        least = terms[terms > 0].min(initial=np.inf) / sizes[: self.members.sum()].max(initial=1e-300)
        wanted = max(1e-80, 1e-10 * min(least, 1e-12))
        inverse, units = np.linalg.pinv(slopes, rcond=SINGULAR), self.units(state)
        point = [precise(x) for x in problem.point(state, value)]
        start = problem.initial.precisely(point) if problem.totals else []
        for _ in range(_POLISHING_STEPS):
            change = problem.field.precisely(point)[0]
            gaps = [
                sum(precise(w) * (point[k] - start[k]) for k, w in each.items()) for each in problem.totals.values()
            ]
            residual = np.array([*(change[k] for k in np.flatnonzero(self.members)), *gaps], float) / sizes
            if np.abs(residual).max(initial=0) <= wanted:
                found = np.array(point[: len(state)], float)
                return None if self.is_left(found, value) or (found[~problem.signed] < 0).any() else found
            for k, step in zip(np.flatnonzero(self.members), units * (inverse @ residual), strict=True):
                point[k] -= float(step)
        return None
