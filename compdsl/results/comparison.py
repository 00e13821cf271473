"""Variants, scenarios or values side by side."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from compdsl.diagnostics import Diagnostic
from compdsl.results.later import lazily
from compdsl.results.run import Array, Run

if TYPE_CHECKING:
    from pandas import DataFrame

Control = Literal["", "none", "constant", "optimal"]
CONTROL_WORDS = {"none": "without control", "constant": "constant control", "optimal": "optimal control"}


class Measures(NamedTuple):
    """A series' highest value, between the output times too, the time of that, and its last value."""

    peak: float
    peak_time: float
    final: float


@dataclass(frozen=True)
class Label:
    """What sets a case apart: the names of its model and scenario, and its values."""

    names: tuple[str, ...] = ()
    values: tuple[tuple[str, float], ...] = ()

    @property
    def parts(self) -> list[str]:
        return [*self.names, *(f"{name} = {value:.14g}" for name, value in self.values)]

    def __str__(self) -> str:
        return ", ".join(self.parts)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """One run of a comparison. `control` is empty unless optimal controls were asked for.

    A case that failed has no `run`. `R0` and `cost` are None where there is none. `_drawn` is the same run at times
    close enough for a figure, and `_curves` are its series.
    """

    label: Label
    control: Control
    run: Run | None = None
    R0: float | None = None
    cost: float | None = None
    measures: dict[str, Measures] = field(default_factory=dict)
    _drawn: Run | None = None
    _curves: dict[str, Array] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [str(self.label), CONTROL_WORDS.get(self.control)]))

    def __repr__(self) -> str:
        return f"<Case {self.name}{', failed' * (self.run is None)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`series` are the names that are measured and drawn. `comparison[name]` is a case's run, also by its number."""

    title: str
    cases: tuple[Case, ...]
    series: tuple[str, ...]
    controls: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]

    def __len__(self) -> int:
        return len(self.cases)

    def __iter__(self) -> Iterator[Case]:
        return iter(self.cases)

    def __getitem__(self, which: str | int) -> Run:
        names = [case.name for case in self.cases]
        if isinstance(which, str) and which not in names:
            raise KeyError(f"There is no case {which!r}. The cases are {names}.")
        case = self.cases[names.index(which) if isinstance(which, str) else which]
        if case.run is None:
            raise KeyError(f"The case {case.name!r} failed; see the comparison's warnings.")
        return case.run

    @property
    def failed(self) -> tuple[str, ...]:
        return tuple(case.name for case in self.cases if case.run is None)

    def table(self) -> dict[str, list[Any]]:
        """A row for each case. What a case lacks is NaN. Where the runs stop at different times, `end` has those."""
        table: dict[str, list[Any]] = {"case": [str(case.label) for case in self.cases]}
        if any(case.control for case in self.cases):
            table["control"] = [case.control for case in self.cases]
        if self.failed:
            table["status"] = ["failed" if case.run is None else "ok" for case in self.cases]
        for column in ("R0", "cost"):
            values = [getattr(case, column) for case in self.cases]
            if any(value is not None for value in values):
                table[column] = [math.nan if value is None else value for value in values]
        if len({case.run.t[-1] for case in self.cases if case.run is not None}) > 1:
            table["end"] = [math.nan if case.run is None else float(case.run.t[-1]) for case in self.cases]
        for name in self.series:
            rows = (case.measures.get(name, (math.nan,) * 3) for case in self.cases)
            for measure, column_values in zip(Measures._fields, zip(*rows, strict=True), strict=True):
                table[f"{measure}_{name}"] = list(column_values)
        return table

    def curves(self) -> dict[str, Any]:
        """A row for each case and output time, with the series and the optimised controls."""
        runs = [(case, case.run) for case in self.cases if case.run is not None]
        table: dict[str, Any] = {"t": np.concatenate([run.t for _, run in runs])}
        for name in (*self.series, *self.controls):
            parts = [
                case._curves[name][np.searchsorted(case._drawn.t, run.t)]
                if name in case._curves and case._drawn is not None
                else np.full(len(run.t), math.nan)
                for case, run in runs
            ]
            table[name] = np.concatenate(parts)
        first = "case"
        while first in table:
            first += "_"
        return {first: [case.name for case, run in runs for _ in run.t], **table}

    def to_frame(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(self.table())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `table` as CSV, Excel or JSON, by the file's suffix."""
        lazily("tables.writing").write_table(path, self.table())

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, by: str = "series", log: bool = False, language: str = "en"
    ) -> Any:
        """A matplotlib figure with a panel for each "series" or for each "case", also saved if `path` is given."""
        plots = lazily("reports.comparison_plots")
        return plots.plot_comparison(self, path, by=by, log=log, language=language)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.cases)} cases: {'; '.join(case.name for case in self.cases)}>"

    def _repr_html_(self) -> str:
        return str(lazily("reports.notebook").comparison_html(self))
