"""The delays at which an equilibrium loses or regains its stability."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from compdsl.ir.expressions import Array, Past, names_in, walk
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.results.bifurcation import Crossing
from compdsl.results.equilibria import Equilibrium
from compdsl.studies.analysis.problem import VARIED, Problem, leaves_read
from compdsl.studies.analysis.spectrum import Delayed, blocks
from compdsl.studies.analysis.stability import linearise

_FREQUENCIES = 700
_TURNS = 200


def delay_parameters(system: System) -> list[str]:
    """The parameters that the lengths of delays are made from, and then those that these are made from."""
    names = [*system.flow, *system.reach(flow.rate for flow in system.flows)]
    lags = [
        node.delay for name in names for body in system.bodies(name) for node in walk(body) if isinstance(node, Past)
    ]
    found = [name for name in system.reach(lags) if not system.bodies(name)]
    for name in found:
        used = system.reach(piece.value for piece in system.quantity[name].definitions)
        found += [each for each in used if each not in found and not system.bodies(each)]
    return found


def is_pure_delay(problem: Problem) -> bool:
    """Whether the varied value sets one delay, in proportion, and changes nothing else."""
    frozen = problem.lagged.frozen
    if VARIED in leaves_read(frozen, (*frozen.rates, *frozen.initial)) | leaves_read(
        problem.frozen, problem.frozen.rates
    ):
        return False
    moving = [k for k, lag in enumerate(frozen.lags) if names_in(lag)]
    lengths = [_lags(problem, value)[moving] for value in (1.0, 2.0, 5.0)]
    rises = np.diff(lengths, axis=0).ravel()
    return not moving or (len(moving) == 1 and rises[0] > 0 and bool(np.isclose(3 * rises[0], rises[1], 1e-12)))


def stability_switches(problem: Problem, equilibrium: Equilibrium, low: float, high: float) -> Iterator[Crossing]:
    """For a pure delay. Roots cross at a few frequencies only, each again after every full turn."""
    state = np.array(list(equilibrium.state.values()))
    moving = [k for k, lag in enumerate(problem.lagged.frozen.lags) if names_in(lag)]
    if not moving:
        return
    first = linearise(problem, state, low)
    continuum = 0 if equilibrium.isolated else first.continuum(disease_free=equilibrium.kind == "disease_free")
    unstable = first.spectrum(continuum).unstable
    # At this value the delay is like no other, so its terms stand apart.
    apart = low + np.pi
    shortest, own = (float(_lags(problem, value)[moving[0]]) for value in (low, apart))
    linear = linearise(problem, state, apart)
    if own not in linear.delayed or not linear.smooth:
        return
    present = linear.jacobian - sum(linear.pasts.values())
    crossings = []
    for rows in blocks(np.abs(present) + sum(map(np.abs, linear.pasts.values()))):
        block = np.ix_(rows, rows)
        if linear.pasts[own][block].any():
            equation = Delayed(present[block], {lag: matrix[block] for lag, matrix in linear.pasts.items()})
            for frequency, angle, change in _crossings(equation, own):
                lengths = (angle + 2 * np.pi * np.arange(_TURNS)) / frequency
                crossings += [(length, change, frequency, length == lengths[-1]) for length in lengths]
    for length, change, frequency, last in sorted(crossings):
        value = low + (length - shortest) / (own - shortest) * np.pi
        if last or value > high:
            return
        if length > shortest:
            if not unstable or not unstable + change:
                yield Crossing(float(value), change > 0, equilibrium.kind, frequency)
            unstable += change


def longest_of_interest(problem: Problem, current: float) -> float:
    """How far to follow a delay that has no upper end: well beyond its value, and beyond the span of a run."""
    time = problem.system.time
    span = Values(problem.system).number(time.end) - problem.values.start if time else 0.0
    return max(10 * current, min(span, 100 * current)) or span or 100.0


def _lags(problem: Problem, value: float) -> Array:
    return problem.lags(problem.point(np.zeros(len(problem.names)), value)[:, None])[0][:, 0]


def _crossings(equation: Delayed, own: float) -> Iterator[tuple[float, float, int]]:
    """Each frequency at which the loop through the delay has gain 1, its phase, and how many roots then turn right."""
    matrix = equation.delayed[own]
    read = np.flatnonzero(np.abs(matrix).sum(axis=0))

    def gains(frequencies: Any) -> Any:
        z = 1j * np.atleast_1d(frequencies)
        rest = equation.at(z) + np.exp(-z * own)[:, None, None] * matrix
        found = np.linalg.eigvals(
            np.linalg.solve(rest, np.broadcast_to(matrix[:, read], (len(z), *matrix[:, read].shape)))[:, read]
        )
        return np.take_along_axis(found, np.argsort(-np.abs(found), axis=1), axis=1)

    # Beside a weakly damped mode the gain changes within a very narrow band.
    modes = np.concatenate([np.linalg.eigvals(equation.present + each) for each in (0, matrix, -matrix)])
    offsets = np.concatenate([side * np.geomspace(0.1, 1e4, 11) for side in (1, -1)])
    near = (modes.imag[modes.imag > 0, None] + modes.real[modes.imag > 0, None] * offsets).ravel()[:1500]
    grid = np.unique(np.concatenate([equation.reach * np.geomspace(1e-12, 1.001, _FREQUENCIES), near * (1 + 1e-11)]))
    grid = grid[grid > 0]
    excess = np.concatenate([np.abs(gains(part)) - 1 for part in np.array_split(grid, 1 + len(matrix) // 10)])
    for k in range(len(read)):
        clear = np.flatnonzero(np.abs(excess[:, k]) > 1e-10)
        for a, b in pairwise(clear):
            if excess[a, k] * excess[b, k] < 0:
                frequency = brentq(lambda w, k=k: abs(gains(w)[0, k]) - 1, grid[a], grid[b], xtol=1e-300, rtol=1e-14)
                angle = float(np.angle(gains(frequency)[0, k]) % (2 * np.pi))
                yield float(frequency), angle, 2 if excess[a, k] > 0 else -2
