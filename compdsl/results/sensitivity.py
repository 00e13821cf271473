"""How much one summary of a sweep owes to each varied value, over their whole ranges."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compdsl.diagnostics import Diagnostic
from compdsl.results.later import lazily

if TYPE_CHECKING:
    from pandas import DataFrame

Intervals = dict[str, tuple[float, float]]


@dataclass(frozen=True, repr=False)
class GlobalSensitivity(ABC):
    """For the `summary`, from so many `runs`. All intervals are 95% ones."""

    title: str
    summary: str
    runs: int
    warnings: tuple[Diagnostic, ...]

    @property
    @abstractmethod
    def measures(self) -> dict[str, tuple[dict[str, float], Intervals]]:
        """Each kind of index, with its estimates and their intervals."""

    def table(self) -> dict[str, list[Any]]:
        names = list(next(iter(self.measures.values()))[0])
        columns: dict[str, list[Any]] = {"summary": [self.summary] * len(names), "name": names}
        for measure, (estimates, intervals) in self.measures.items():
            columns[measure] = [estimates[name] for name in names]
            columns[f"{measure}_low"], columns[f"{measure}_high"] = ([intervals[n][k] for n in names] for k in (0, 1))
        return columns

    def to_frame(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(self.table())

    def save(self, path: str | Path) -> None:
        lazily("reports.sweep_files").write(path, self.table())

    def plot(self, path: str | Path | None = None, *, language: str = "en") -> Any:
        """A matplotlib figure, also saved if `path` is given."""
        return lazily("reports.sweep_plots").plot_sensitivities([self], path, language=language)

    def __str__(self) -> str:
        names = self.table()["name"]
        width = max(map(len, names))
        lines = [" " * width + "".join(f"  {measure:>6}  {'95% interval':<16}" for measure in self.measures)]
        for name in names:
            cells = [(found[name], *intervals[name]) for found, intervals in self.measures.values()]
            numbers = [[f"{round(value, 3) + 0.0:6.3f}" for value in cell] for cell in cells]
            lines.append(name.ljust(width) + "".join(f"  {value}  {low} to {high}" for value, low, high in numbers))
        kind = "Sobol indices" if len(self.measures) > 1 else "Partial rank correlations"
        return "\n".join([f"{kind} of {self.summary}, from {self.runs:,} runs", *(line.rstrip() for line in lines)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return (
            f"<div>{lazily('reports.style').html(self.plot(), self.summary)}<pre>{html.escape(str(self))}</pre></div>"
        )


@dataclass(frozen=True, repr=False)
class Prcc(GlobalSensitivity):
    """Partial rank correlations, from -1 to 1. `explained` is the share of the ranks' variance that they cover."""

    estimates: dict[str, float]
    intervals: Intervals
    p_values: dict[str, float]
    explained: float

    @property
    def measures(self) -> dict[str, tuple[dict[str, float], Intervals]]:
        return {"prcc": (self.estimates, self.intervals)}

    def table(self) -> dict[str, list[Any]]:
        return {**super().table(), "p_value": list(self.p_values.values())}


@dataclass(frozen=True, repr=False)
class Sobol(GlobalSensitivity):
    """The share of the summary's variance that is due to each name alone (`first`), and with others too (`total`)."""

    first: dict[str, float]
    first_intervals: Intervals
    total: dict[str, float]
    total_intervals: Intervals

    @property
    def measures(self) -> dict[str, tuple[dict[str, float], Intervals]]:
        return {"first": (self.first, self.first_intervals), "total": (self.total, self.total_intervals)}
