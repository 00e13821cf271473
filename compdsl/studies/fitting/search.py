"""Finding the best values: several starts, and then the exact gradient."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from compdsl.diagnostics import ModelError
from compdsl.ir.expressions import Array, names_in
from compdsl.studies.fitting.descent import Descent, bounded_step, descend
from compdsl.studies.fitting.objective import Objective
from compdsl.studies.fitting.request import Request
from compdsl.studies.fitting.unknowns import Mask

_ROUNDS, _FINAL_ROUNDS = 300, 30
_CANDIDATES_FOR_A_START = 8
_CANDIDATES_FOR_A_GUESS = 64
# In log-likelihood. A gain g is left where the values are within sqrt(2 g) standard errors of the best.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-6, 1e-8
_ACCEPTABLE = 1e-3
# Over a step this short, the predictions are linear to the last digit that the solver gives.
_LINEAR = 1e-4
_LENGTHS = np.array([1.0, 0.3, 0.05])
# The curvature that goes with a standard error of 5%.
_FIRM = 400.0
_DECADE = float(np.log(10))


@dataclass(frozen=True, eq=False)
class Best:
    """`jacobian` is coordinate × prediction."""

    objective: Objective
    u: Array
    cost: float
    predicted: Array
    jacobian: Array
    converged: bool


def explore(objective: Objective, request: Request) -> tuple[Objective, Descent]:
    """Descends from the spec's values, and from the most promising of many others."""
    unknowns = objective.unknowns
    starts = declared = unknowns.coordinates(unknowns.start)[None]
    guesses = int(unknowns.guessed.sum())
    if request.starts > 1 or guesses:
        count = _CANDIDATES_FOR_A_START * request.starts + _CANDIDATES_FOR_A_GUESS * min(guesses, 8)
        random = np.random.default_rng(request.seed)
        candidates = np.concatenate([declared, _scattered(objective, declared[0], count, random, request.starts > 1)])
        costs = objective.cost(candidates)
        if costs[0] == np.inf and (patient := objective.with_patience(declared[0])) is not objective:
            return explore(patient, request)
        costs[0] = costs[0] if guesses else -np.inf
        starts = candidates[np.argsort(costs, kind="stable")[: request.starts]]
    found = descend(objective, starts, tolerance=_SEARCH_TOLERANCE, rounds=_ROUNDS, racing=len(starts) > 1)
    if not np.isfinite(found.cost).any():
        if (patient := objective.with_patience(declared[0])) is not objective:
            return explore(patient, request)
        raise objective.failure(declared[0])
    leader = found.u[found.cost.argmin()]
    if request.starts > 1 and len(
        others := [*_along_ridge(objective, leader), *_swapped(objective, leader, request.starts)]
    ):
        starts = np.array([leader, *others])
        more = descend(objective, starts, tolerance=_SEARCH_TOLERANCE, rounds=_ROUNDS, racing=True)
        found = Descent(*(np.concatenate(pair) for pair in zip(found, more, strict=True)))
    return objective, found


def finish(objective: Objective, u: Array, settled: bool) -> Best:
    """Quasi-Newton steps with the exact gradient, from the curvature that the data lead one to expect.

    Gauss–Newton steps slow down near the end where residuals are large, and differences of runs have only half the
    digits of the runs. This has neither fault.
    """
    (low, high), precise = objective.unknowns.box, objective.precise()
    predicted, jacobian = precise.derivatives(u)
    cost = float(precise.likelihood.cost(predicted[None])[0])
    if not np.isfinite(cost):
        raise precise.failure(u)
    weights = precise.likelihood.slopes(predicted[None])[1]
    bend, began = (jacobian * weights) @ jacobian.T, u
    if rescaled := _reaching_zero(objective, u, bend.diagonal() < 4):
        found = descend(*rescaled, tolerance=_SEARCH_TOLERANCE, rounds=_ROUNDS, near=True)
        return finish(rescaled[0], found.u[0], bool(found.settled[0]))
    gradient = _gradient(precise, u, predicted)
    # Along a direction that the data do not fix, rounding must not send the values on a journey.
    damping, pinned, promise = 1e-9 * bend.diagonal(), np.zeros(len(u), bool), 0.0
    for _ in range(_FINAL_ROUNDS):
        (step,) = bounded_step(gradient[None], bend[None], damping, low - u[None], high - u[None], pinned[None])
        promise = float(-step @ (gradient + 0.5 * bend @ step))
        if not promise > _FINAL_TOLERANCE:
            # So small a gain is lost in the solver's own error, and the gradient knows better than a run would.
            if np.abs(step).max() < _LINEAR:
                u, predicted = np.clip(u + step, low, high), predicted + step @ jacobian
            break
        steps = _LENGTHS[:, None] * step
        tried = precise.predict(u + steps)
        lower = (costs := precise.likelihood.cost(tried)) < cost
        if not lower.any():
            if promise < _ACCEPTABLE or (pinned == objective.unknowns.timed).all():
                break
            pinned = objective.unknowns.timed
            continue
        at = int(lower.argmax())
        step, predicted, cost = steps[at], tried[at], float(costs[at])
        u = np.clip(u + step, low, high)
        change = -gradient + (gradient := _gradient(precise, u, predicted))
        if (rise := change @ step) > 0.1 * (expected := step @ bend @ step) > 0 and rise < 10 * expected:
            bend = bend + np.outer(change, change) / rise - np.outer(bend @ step, bend @ step) / expected
    if np.abs(u - began).max() > _LINEAR:
        predicted, jacobian = precise.derivatives(u)
    converged = promise < _ACCEPTABLE or (settled and _is_lowest_nearby(precise, u, cost, bend, step))
    return Best(objective, u, cost, predicted, jacobian, converged)


def _gradient(objective: Objective, u: Array, predicted: Array) -> Array:
    with suppress(ModelError):
        if np.isfinite(exact := objective.gradient(u, predicted)).all():
            return exact
    # As at an event that only grazes its threshold, or a root at zero: the slope is infinite, but differences serve.
    return np.asarray(objective.derivatives(u)[1] @ objective.likelihood.slopes(predicted[None])[0][0])


def _is_lowest_nearby(objective: Objective, u: Array, cost: float, bend: Array, step: Array) -> bool:
    """At a kink, or where two parameters are equal and could swap, the slope says nothing. So look around."""
    errors = np.diag(np.minimum(bend.diagonal() ** -0.5, 1.0))
    moves = np.concatenate([errors, -errors, step[None]])
    around = np.clip(u + np.concatenate([0.3 * moves, 0.03 * moves]), *objective.unknowns.box)
    costs = objective.cost(around)
    # Against values at which the model fails, a search can be stuck without being at a minimum.
    return bool(costs.min() > cost - 10 * _ACCEPTABLE and np.isfinite(costs[len(costs) // 2 :]).all())


def _reaching_zero(objective: Objective, u: Array, faint: Mask) -> tuple[Objective, Array] | None:
    """A logarithm never arrives at zero. A value that does about as well there gets a scale that includes it."""
    unknowns = objective.unknowns
    if not len(places := np.flatnonzero(unknowns.logarithmic & (unknowns.low == 0) & faint)):
        return None
    trials = np.tile(u, (len(places) + 1, 1))
    trials[np.arange(len(places)), places] = -np.inf
    costs = objective.cost(trials)
    x = unknowns.values(u)
    for place in places[costs[:-1] < costs[-1] + 0.01]:
        ladder = np.tile(u, (80, 1))
        ladder[:, place] = np.minimum(u[place] + 2.0 * np.arange(80), unknowns.box[1][place])
        rises = objective.cost(ladder) - costs[-1]
        if len(felt := np.flatnonzero((rises > 0.5) & np.isfinite(rises))):
            unknowns, x[place] = unknowns.with_unit(place, float(np.exp(ladder[felt[0], place]))), 0.0
    if unknowns is objective.unknowns:
        return None
    return objective.with_unknowns(unknowns), unknowns.coordinates(x)[None]


def _along_ridge(objective: Objective, u: Array) -> Array:
    """A second minimum most often lies further along the direction in which the first is least firm."""
    firmness, directions = np.linalg.eigh(objective.quadratic(u[None])[2][0])
    loose = directions[:, (firmness > 1e-3) & (firmness < _FIRM)].T[:2]
    moves = loose / np.abs(loose).max(axis=1, keepdims=True)
    return np.asarray(u + np.concatenate([length * moves for length in (-2.0, -0.8, 0.8, 2.0)]))


def _swapped(objective: Objective, u: Array, most: int) -> Array:
    """Two stages in a row often fit as well with their rates exchanged, and scattered starts seldom find that."""
    system, unknowns = objective.system, objective.unknowns
    exits = []
    for place in np.flatnonzero(unknowns.logarithmic):
        name = unknowns.quantities[place].name
        flows = [flow for flow in system.flows if name in names_in(flow.rate) and len(flow.sources) == 1]
        states = [system.state_offsets.keys() & set(system.reach([flow.rate])) for flow in flows]
        if name not in system.state_offsets and any(len(used) == 1 for used in states):
            exits.append(place)
    pairs = [(a, b) for a, b in combinations(exits, 2) if unknowns.quantities[a] is not unknowns.quantities[b]]
    swapped = np.tile(u, (len(pairs), 1))
    for row, (first, second) in enumerate(pairs):
        swapped[row, [first, second]] = u[[second, first]]
    return swapped[:most]


def _scattered(objective: Objective, start: Array, count: int, random: np.random.Generator, wide: bool) -> Array:
    """A Latin hypercube: within tenfold of a given value, and over many powers of ten where there is none."""
    unknowns = objective.unknowns
    reach = np.where(unknowns.guessed, 3 * _DECADE, _DECADE * wide)
    below, above = start - reach, start + reach
    # A rate of contact between two people is of the order of one over the population.
    below = np.where(unknowns.guessed & unknowns.logarithmic, below - np.log1p(objective.population), below)
    for place, quantity in enumerate(unknowns.quantities):
        if unknowns.guessed[place] and quantity.kind.is_state:
            below[place], above[place] = start[place] - _DECADE, start[place] + 4 * _DECADE
    scattered_in_time = unknowns.timed & (reach > 0)
    below = np.where(scattered_in_time, np.minimum(start, objective.times[0] / unknowns.unit), below)
    above = np.where(scattered_in_time, np.maximum(start, objective.times[-1] / unknowns.unit), above)
    below, above = np.maximum(below, unknowns.box[0]), np.minimum(above, unknowns.box[1])
    shares = (random.permuted(np.tile(np.arange(count), (len(start), 1)), axis=1).T + random.random()) / count
    return np.asarray(below + shares * (above - below))
