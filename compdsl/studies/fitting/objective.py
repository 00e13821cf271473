"""The cost of a set of values, and its derivatives, by the generated code."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compdsl.diagnostics import Error, ModelError, error
from compdsl.ir.declarations import Observation
from compdsl.ir.expressions import Array
from compdsl.ir.settings import find_element
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.runtime.setup import Setup
from compdsl.studies.fitting.likelihood import FAMILIES, Likelihood
from compdsl.studies.fitting.samples import Sample
from compdsl.studies.fitting.unknowns import Unknowns
from compdsl.studies.simulate import Simulation
from compdsl.studies.sweep.runs import Runs

SEARCH_RTOL, FINAL_RTOL = 1e-8, 1e-10

_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 2e-5
# Wild values can make a run oscillate without end. One that takes this many times the usual steps is given up.
_PATIENCE, _FEWEST_STEPS = 20, 20_000
_MOST_NUMBERS_AT_ONCE = 4_000_000


def spread_of(observation: Observation) -> str | None:
    """The output that holds the argument of an observation's distribution."""
    return f"{observation.name} spread" if observation.distribution and observation.distribution.args else None


def with_spreads(system: System) -> System:
    """A distribution's argument may be any expression, so the kernels compute it as they do the mean."""
    spreads = tuple(
        Observation(name, each.distribution.args[0], each.loop, span=each.span)
        for each in system.observations
        if each.distribution and (name := spread_of(each))
    )
    return replace(system, observations=system.observations + spreads) if spreads else system


def output_names(samples: Sequence[Sample]) -> list[str]:
    names = [sample.observation.name for sample in samples]
    return list(dict.fromkeys([*names, *filter(None, (spread_of(sample.observation) for sample in samples))]))


@dataclass(eq=False)
class Objective:
    """Takes coordinates, one row for each trial. `system` has its spreads, and a value for each unknown."""

    system: System
    unknowns: Unknowns
    likelihood: Likelihood
    rtol: float = SEARCH_RTOL
    max_steps: int = _FEWEST_STEPS

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def with_unknowns(self, unknowns: Unknowns) -> "Objective":
        changed = replace(self, unknowns=unknowns)
        changed.__dict__.update(self.__dict__ | {"unknowns": unknowns, "_precise": None})
        return changed

    def precise(self) -> "Objective":
        if self.__dict__.get("_precise") is None:
            self.__dict__["_precise"] = replace(self, rtol=FINAL_RTOL, max_steps=10 * self.max_steps)
        found: Objective = self.__dict__["_precise"]
        return found

    @cached_property
    def times(self) -> Array:
        return np.unique(np.concatenate([sample.t for sample in self.likelihood.samples]))

    @cached_property
    def population(self) -> float:
        return float(np.abs(Values(self.system).vector(self.system.states)).sum())

    @cached_property
    def outputs(self) -> list[str]:
        return output_names(self.likelihood.samples)

    @cached_property
    def runs(self) -> Runs:
        return Runs(self.system, self.times, names=self.unknowns.names, rtol=self.rtol, max_steps=self.max_steps)

    @cached_property
    def _widths(self) -> dict[str, int]:
        loops = [(each.observation, each.observation.loop) for each in self.likelihood.samples]
        counts = {name: self.system.count(loop.indices) for o, loop in loops for name in (o.name, spread_of(o))}
        return {name: counts[name] for name in self.outputs}

    @cached_property
    def _places(self) -> NDArray[np.intp]:
        """Where each prediction stands in a table of time × the elements of all outputs."""
        firsts = dict(zip(self._widths, np.cumsum([0, *self._widths.values()]), strict=False))
        samples, width = self.likelihood.samples, sum(self._widths.values())
        wanted = [(sample, sample.observation.name) for sample in samples]
        wanted += [(each, spread_of(each.observation) or "") for each in samples if FAMILIES[each.family].has_spread]
        return np.concatenate(
            [np.searchsorted(self.times, each.t) * width + firsts[name] + each.element for each, name in wanted]
        )

    def with_patience(self, u: Array) -> "Objective":
        """With room for many times the steps of the run at `u`."""
        try:
            run = Simulation(self.unknowns.applied(self.system, self.unknowns.values(u)), self.rtol).run(self.times[-1:])
        except Error:
            return self
        return replace(self, max_steps=max(self.max_steps, _PATIENCE * (run.stats.steps + run.stats.events)))

    def predict(self, u: Array) -> Array:
        """NaN in a row whose run failed."""
        most = max(1, _MOST_NUMBERS_AT_ONCE // (len(self.times) * sum(self._widths.values())))
        if len(u) > most:
            return np.concatenate([self.predict(u[first : first + most]) for first in range(0, len(u), most)])
        return self.picked(self.runs.evaluate(self.unknowns.values(u), self.outputs)[0])

    def picked(self, found: dict[str, Array]) -> Array:
        """The predictions among each output's run × time × elements."""
        tables = [found[name].reshape(-1, len(self.times), width) for name, width in self._widths.items()]
        table = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=2)
        return table.reshape(len(table), -1).take(self._places, axis=1)

    def cost(self, u: Array) -> Array:
        return self.likelihood.cost(self.predict(u))

    def quadratic(self, u: Array, predicted: Array, y: Array | None = None) -> tuple[Array, Array]:
        """Each row's gradient and expected curvature, from forward differences: enough to steer by."""
        count, size = u.shape
        if count > 1 and count * size * predicted.shape[1] > _MOST_NUMBERS_AT_ONCE:
            halves = [slice(count // 2), slice(count // 2, None)]
            parts = [self.quadratic(u[half], predicted[half], y if y is None else y[half]) for half in halves]
            return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        steps = np.where(u + _FORWARD_STEP > self.unknowns.box[1], -_FORWARD_STEP, _FORWARD_STEP)
        jacobian = self._differences(u, predicted, steps)
        if (failed := ~np.isfinite(jacobian.sum(axis=2, keepdims=True))).any():
            jacobian = np.nan_to_num(np.where(failed, self._differences(u, predicted, -steps), jacobian), posinf=0, neginf=0)
        slope, weights = self.likelihood.slopes(predicted, y)
        return (jacobian @ slope[:, :, None])[:, :, 0], (jacobian * weights[:, None]) @ jacobian.transpose(0, 2, 1)

    def derivatives(self, u: Array) -> tuple[Array, Array]:
        """The predictions at one point, and their slopes, coordinate × prediction, to about seven digits."""
        size, (low, high) = len(u), self.unknowns.box
        up, down = np.minimum(u + _CENTRAL_STEP, high) - u, np.maximum(u - _CENTRAL_STEP, low) - u
        found = self.predict(u + np.concatenate([np.zeros((1, size)), np.diag(up), np.diag(down)]))
        changes = (found[1:] - found[0]).reshape(2, size, -1)
        # A side on which the run fails is left out.
        works = np.isfinite(changes.sum(axis=2))
        rise, fall = np.where(works[:, :, None], changes, 0.0)
        return found[0], (rise - fall) / np.maximum(up * works[0] - down * works[1], 1e-300)[:, None]

    def gradient(self, u: Array) -> Array:
        """The exact slope of the cost at one point, by one backward run of the adjoint kernels."""
        from compdsl.studies.gradient import Tape

        system = self.unknowns.applied(self.system, self.unknowns.values(u))
        tape = Tape(Setup(system), self.times, rtol=self.rtol)
        slope = self.likelihood.slopes(self.picked({name: tape.series(name) for name in self.outputs}))[0][0]
        table = np.bincount(self._places, slope, len(self.times) * sum(self._widths.values()))
        weights = np.split(table.reshape(len(self.times), -1), np.cumsum(list(self._widths.values()))[:-1], axis=1)
        slopes = tape.pull_back(dict(zip(self.outputs, weights, strict=True))).by_name()
        indices = {quantity.name: quantity.indices for quantity in self.unknowns.quantities}
        elements = (find_element(system, name, indices) for name in self.unknowns.names)
        return np.array([slopes[name][at] for name, at in elements]) * self.unknowns.stretch(u)

    def failure(self, u: Array) -> Error:
        """Why there is no cost at `u`."""
        x = self.unknowns.values(u)
        shown = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.unknowns.names[:8], x, strict=False))
        message = f"The fit found no values at which the model can be compared with the data. It tried {shown}."
        hint = "Give the free names values at which the model runs, and at which each distribution's argument is above 0."
        try:
            run = Simulation(self.unknowns.applied(self.system, x), self.rtol).run(self.times)
            for name in self.outputs:
                run[name]
        except Error as fault:
            return type(fault)(*fault.diagnostics, error("fit-failed", message, hint))
        return ModelError(error("fit-failed", message, hint))

    def _differences(self, u: Array, predicted: Array, steps: Array) -> Array:
        count, size = u.shape
        found = self.predict((u[:, None] + steps[:, :, None] * np.eye(size)).reshape(-1, size))
        return np.asarray((found.reshape(count, size, -1) - predicted[:, None]) / steps[:, :, None])
