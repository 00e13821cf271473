"""Lays a problem out on fixed steps, for `runge_kutta`."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compdsl.solvers.control.structures import POINTS, SLOPE_ROWS, STORED_ROWS, Grid, Search
from compdsl.solvers.integration import address_of
from compdsl.solvers.problem import Array, Places, Problem
from compdsl.solvers.recording import Entry

_SHARES = np.array([0.0, 0.5, 1.0])
_INWARD = np.array([1.0, 0.0, -1.0])


@dataclass(frozen=True)
class Goals:
    """Where the cost and the constraints stand: `running` and `integrals` in `y`, the others among the outputs."""

    running: int
    final: int
    path: Places
    finals: Places
    integrals: Places
    n_outputs: int
    needs_outputs: bool


def point_at(structure: ctypes.Structure, kept: dict[str, Any], **arrays: np.ndarray[Any, Any]) -> None:
    kept.update(arrays)
    for name, array in arrays.items():
        setattr(structure, name, address_of(array))


class FixedSteps:
    """The last `n_controls` tracks of the problem are the controls. Its switches and events follow the clock alone."""

    def __init__(self, problem: Problem, n_controls: int, goals: Goals) -> None:
        self.problem, self.grid, self._arrays = problem, Grid(), dict[str, Any]()
        g, lags, n_inputs = self.grid, problem.lags, len(problem.tracks) - n_controls
        g.n = g.width = len(problem.y0)
        g.n_modes, g.running_cost, g.final_cost = problem.n_switches + 1, goals.running, goals.final
        g.n_path, g.n_final, g.n_outputs = len(goals.path), len(goals.finals), goals.n_outputs
        g.n_ends = len(goals.finals) + len(goals.integrals)
        for name in ["rhs"] + ["jump"] * bool(len(problem.waits)) + ["outputs"] * goals.needs_outputs:
            setattr(g, name, problem.kernel(name))
            setattr(g, f"{name}_adjoint", problem.kernel(f"{name}_adjoint"))
        feeds = [(track.slot, control, 0) for control, track in enumerate(problem.tracks[n_inputs:])]
        before, self._groups = [0.0] * n_controls, {(False, 0.0): 0}
        self._given = [(track.slot, track, 0.0) for track in problem.tracks[:n_inputs]]
        used = len(lags.slots) if goals.needs_outputs else lags.in_rates
        for lag in sorted(range(used), key=lambda lag: lags.sources[lag] >= 0):
            target, source, delay = len(problem.p) + lags.slots[lag], int(lags.sources[lag]), float(lags.delays[lag])
            if -n_inputs <= source < 0:
                self._given.append((target, problem.tracks[-1 - source], delay))
                continue
            group = self._groups.setdefault((source >= 0, delay), len(self._groups))
            feeds.append((target, source if source >= 0 else -1 - source - n_inputs, group))
            before.append(lags.before[lag])
        g.n_feeds, g.n_groups, g.n_given = len(feeds), len(self._groups), len(self._given)
        g.n_control_feeds = g.n_feeds - int(np.count_nonzero(lags.sources[:used] >= 0))
        inputs = np.concatenate([problem.p, problem.lagged])
        point_at(
            g,
            self._arrays,
            y0=problem.y0.copy(),
            inputs=inputs,
            work=np.zeros(2 * problem.work_size),
            feeds=np.array(feeds, np.int64),
            before=np.array(before),
            given_targets=np.array([target for target, _, _ in self._given], np.int64),
            path_places=goals.path,
            end_places=np.concatenate([goals.finals, goals.integrals]),
            output_buffer=np.zeros(goals.n_outputs),
            slopes=np.zeros(g.n + len(inputs) + 1),
            scratch=np.zeros(2 * g.n),
        )
        g.lagged = g.inputs + 8 * len(problem.p)
        self._routines = [problem.routine(f"control.runge_kutta.{name}") for name in ("forward", "backward", "bend")]

    def serve(self, search: Search, knots: Array, times: Array, entries: Sequence[Entry]) -> object:
        """Make steps between `times`, which include the knots, what `search` calls. Keep what this returns."""
        g, kept, steps = Grid.from_buffer_copy(self.grid), dict[str, Any](), len(times) - 1
        g.n_steps, nudge = steps, 4e-12 * max(abs(times[0]), abs(times[-1]))
        lengths = times[1:] - times[:-1]
        exact, inside = np.empty((2, POINTS * steps + 1))
        exact[:-1] = (times[:-1, None] + lengths[:, None] * _SHARES).ravel()
        inside[:-1] = (exact[:-1].reshape(-1, POINTS) + nudge * _INWARD).ravel()
        exact[-1], inside[-1] = times[-1], times[-1] + nudge
        places, shares = np.empty((len(exact), g.n_groups), np.int64), np.empty((len(exact), g.n_groups))
        for (of_states, delay), group in self._groups.items():
            nodes = times if of_states else knots
            at = places[:, group] = nodes[:-1].searchsorted(inside - delay if delay else inside, "right") - 1
            shares[:, group] = (exact - delay - nodes[at]) / (nodes[at + 1] - nodes[at])
        if self._given:
            columns = [track.at((inside if track.is_step else exact) - delay) for _, track, delay in self._given]
            point_at(g, kept, given=np.stack(columns, axis=1))
        modes = np.zeros((steps + 1, g.n_modes))
        if entries:
            at = times.searchsorted([entry.t - nudge for entry in entries])
            latest = at.searchsorted(np.arange(steps + 1), "right")
            modes = np.array([modes[0], *(entry.modes for entry in entries)])[latest]
            firings = [(step, entry.event) for step, entry in zip(at, entries, strict=True) if entry.event >= 0]
            g.n_firings = len(firings)
            point_at(g, kept, firings=np.array(firings, np.int64), before_firings=np.zeros(len(firings) * g.n))
        point_at(
            g,
            kept,
            times=times,
            modes=modes,
            places=places,
            shares=shares,
            stored=np.zeros((steps + 1) * STORED_ROWS * g.n),
            stored_slopes=np.zeros((steps + 1) * SLOPE_ROWS * g.n * (g.n_feeds > g.n_control_feeds)),
            costates=np.zeros(steps * g.n),
            middles=times[:-1].searchsorted(0.5 * (knots[1:] + knots[:-1]) + nudge, "right").astype(np.int64) - 1,
        )
        search.grid = ctypes.addressof(g)
        search.forward, search.backward, search.bend = self._routines
        return g, kept
