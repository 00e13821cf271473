"""Which series of a run to show, in a figure or at a terminal."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from compdsl.ir.expressions import Array
from compdsl.results.run import Run

_AMOUNTS = ("compartment", "reservoir")
_PLOT_TIMES = 801
_PLOT_PEAKS = 20
_PLOT_VALUES = 5_000_000


@dataclass(frozen=True)
class Family:
    """A name's `values`, as time × `elements`. A name with no index is its own one element."""

    name: str
    kind: str
    description: str
    elements: tuple[str, ...]
    values: Array

    @property
    def sizes(self) -> Array:
        """How far from 0 each element gets."""
        sizes: Array = np.abs(self.values).max(axis=0, where=np.isfinite(self.values), initial=0)
        return sizes

    def merged(self) -> Self:
        """One series to stand for all: the total of an amount, and the largest of what cannot be added up."""
        if len(self.elements) == 1:
            return self
        if self.kind in _AMOUNTS:
            name, values = f"sum({self.name})", self.values.sum(axis=1, keepdims=True)
        else:
            largest = int(self.sizes.argmax())
            name, values = self.elements[largest], self.values[:, [largest]]
        return replace(self, name=name, elements=(name,), values=values)


def families(run: Run, show: Iterable[str] | None, *, most: int) -> list[Family]:
    """The names asked for; or the states and observations, with amounts of over `most` elements added up."""
    kinds, descriptions = run.kinds, run.descriptions
    asked = [show] if isinstance(show, str) else list(show or ())
    found = []
    for name in asked or [*dict.fromkeys(state.partition("[")[0] for state in run.states), *run.observations]:
        elements, whole = tuple(run.columns([name])), name.partition("[")[0].strip()
        values = run[name].reshape(len(run.t), -1)
        family = Family(name, kinds.get(whole, "flow"), descriptions.get(whole, ""), elements, values)
        found.append(family.merged() if not asked and len(elements) > most and family.kind in _AMOUNTS else family)
    return found


def smooth_times(run: Run) -> Array:
    """Times close enough for a curve to look like one, and those of its peaks."""
    fine = np.linspace(run.t[0], run.t[-1], min(_PLOT_TIMES, _PLOT_VALUES // len(run.states)))
    return np.unique([*run.t, *fine, *(time for time, _ in islice(run.peaks.values(), _PLOT_PEAKS))])
