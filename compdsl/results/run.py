"""The result of one simulation."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from compdsl.diagnostics import Diagnostic
from compdsl.results.later import lazily

if TYPE_CHECKING:
    from datetime import date

    from pandas import DataFrame

Array = NDArray[np.float64]


class Stats(NamedTuple):
    """What the solver did. `stiff_steps` are among `steps`."""

    steps: int
    rejected: int
    stiff_steps: int
    evaluations: int
    events: int


class Catalogue(NamedTuple):
    """What a model's runs hold. `kinds` and `descriptions` go by whole name; `day` is one unit of time, in days."""

    title: str
    states: tuple[str, ...]
    kinds: dict[str, str]
    descriptions: dict[str, str]
    time_unit: str
    origin: date | None
    day: float


class Origin(Protocol):
    """Computes what a run does not store, when it is asked for."""

    @property
    def catalogue(self) -> Catalogue: ...

    def series(self, name: str, times: Array, values: Array) -> Array: ...

    def elements(self, name: str) -> list[str]: ...

    def warnings(self, times: Array, remarkable: bool) -> tuple[Diagnostic, ...]: ...

    def cost(self, times: Array) -> float | None: ...


class Run:
    """A model's course at the times `t`. `values` is time × state, and `run[name]` gives any declared name."""

    t: Array
    values: Array
    _origin: Origin
    _stats: tuple[int, ...]
    _peaks: Array
    _remarkable: bool

    def __init__(
        self, t: Array, values: Array, origin: Origin, stats: tuple[int, ...], peaks: Array, remarkable: bool
    ) -> None:
        t.setflags(write=False)
        values.setflags(write=False)
        self.__dict__.update(t=t, values=values, _origin=origin, _stats=stats, _peaks=peaks, _remarkable=remarkable)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A run is frozen.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.t, self.values, self._origin, self._stats, self._peaks, self._remarkable)

    @cached_property
    def _known(self) -> dict[str, Array]:
        return {}

    def __getitem__(self, name: str) -> Array:
        """Time × the name's indices. One element is named like `I[old]`."""
        if name not in self._known:
            self._known[name] = self._origin.series(name, self.t, self.values)
            self._known[name].setflags(write=False)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self.kinds or name in self.states

    @property
    def title(self) -> str:
        return self._origin.catalogue.title

    @property
    def states(self) -> tuple[str, ...]:
        """The name of each column of `values`."""
        return self._origin.catalogue.states

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._origin.catalogue.kinds)

    @property
    def kinds(self) -> dict[str, str]:
        return dict(self._origin.catalogue.kinds)

    @property
    def descriptions(self) -> dict[str, str]:
        return dict(self._origin.catalogue.descriptions)

    @property
    def observations(self) -> tuple[str, ...]:
        return tuple(name for name, kind in self.kinds.items() if kind == "observation")

    @property
    def time_unit(self) -> str:
        return self._origin.catalogue.time_unit

    @property
    def dates(self) -> list[date] | None:
        """Dates, with the time of day too unless every time falls on a whole day; `None` if the spec has no date."""
        catalogue = self._origin.catalogue
        if catalogue.origin is None:
            return None
        seconds = np.round(self.t * catalogue.day * 86400)
        start = datetime.combine(catalogue.origin, datetime.min.time()) if (seconds % 86400).any() else catalogue.origin
        return [start + timedelta(seconds=offset) for offset in seconds.tolist()]

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._origin.warnings(self.t, self._remarkable)

    @property
    def peaks(self) -> dict[str, tuple[float, float]]:
        """For each state, when it is highest and its value then, between the output times too."""
        return {state: (time, value) for state, (time, value) in zip(self.states, self._peaks.T.tolist(), strict=False)}

    @property
    def stats(self) -> Stats:
        return Stats(*self._stats)

    @cached_property
    def cost(self) -> float | None:
        """The spec's objective over its own span; `None` if it has none."""
        return self._origin.cost(self.t)

    def columns(self, names: Iterable[str] | None = None) -> dict[str, Array]:
        """One series for each element of the names; by default, of the states and observations."""
        found = dict(zip(self.states, self.values.T, strict=True)) if names is None else {}
        for name in self.observations if names is None else [names] if isinstance(names, str) else names:
            found.update(zip(self._origin.elements(name), self[name].reshape(len(self.t), -1).T, strict=True))
        return found

    def table(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """`columns`, after `t` and any dates."""
        columns, dates = self.columns(names), self.dates
        label = "date"
        while label in columns:
            label += "_"
        return {"t": self.t, **({} if dates is None else {label: dates}), **columns}

    def to_frame(self, names: Iterable[str] | None = None) -> DataFrame:
        import pandas

        return pandas.DataFrame(self.table(names))

    def save(self, path: str | Path, names: Iterable[str] | None = None) -> None:
        """Write `table` as CSV, Excel or JSON, by the file's suffix."""
        lazily("tables.writing").write_table(path, self.table(names))

    def plot(
        self,
        path: str | Path | None = None,
        *,
        show: Iterable[str] | None = None,
        log: bool = False,
        language: str = "en",
    ) -> Any:
        """A matplotlib figure, also saved if `path` is given."""
        return lazily("reports.plots").plot_run(self, path, show=show, log=log, language=language)

    def __repr__(self) -> str:
        span = f"t = {self.t[0]:g} to {self.t[-1]:g}"
        return f"<Run of {self.title}: {len(self.states)} states at {len(self.t)} times, {span}>"

    def _repr_html_(self) -> str:
        return str(lazily("reports.notebook").run_html(self))
