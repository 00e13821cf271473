"""Every subset of the controls, compared by what it averts and what it spends."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compdsl.diagnostics import Diagnostic
from compdsl.results.later import lazily
from compdsl.results.optimum import Optimum

if TYPE_CHECKING:
    from pandas import DataFrame

_NUMBERS = ("cost", "infections", "averted", "spending", "acer", "icer")


@dataclass(frozen=True, eq=False)
class Strategy:
    """The optimum of `controls`, with the others at their declared values. A figure that does not apply is `None`.

    `averted` and `acer` compare it with the declared values, and `icer` with the efficient strategy before it. `status`
    is `efficient`, `dominated`, `extendedly dominated`, `infeasible` or `failed`, or empty with no ranking.
    """

    controls: tuple[str, ...]
    status: str = ""
    cost: float | None = None
    infections: float | None = None
    averted: float | None = None
    spending: float | None = None
    acer: float | None = None
    icer: float | None = None
    optimum: Optimum | None = None

    @property
    def name(self) -> str:
        return " + ".join(self.controls) or "none"


@dataclass(frozen=True, eq=False, repr=False)
class Strategies:
    """`rows` rise by infections averted. `counted` names the flows that count as infections."""

    title: str
    rows: tuple[Strategy, ...]
    counted: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]

    def table(self) -> dict[str, list[Any]]:
        numbers = {name: [getattr(row, name) for row in self.rows] for name in _NUMBERS}
        return {"strategy": [row.name for row in self.rows], **numbers, "status": [row.status for row in self.rows]}

    def to_frame(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(self.table()).astype(dict.fromkeys(_NUMBERS, float))

    def save(self, path: str | Path) -> None:
        """Write `table` as CSV, Excel or JSON, by the file's suffix."""
        lazily("tables.writing").write_table(path, self.table())

    def plot(self, path: str | Path | None = None, *, language: str = "en") -> Any:
        """Spending against infections averted, with the efficient strategies joined."""
        return lazily("reports.control_plots").plot_strategies(self, path, language=language)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False, na_rep=""))

    def _repr_html_(self) -> str:
        picture = lazily("reports.style").html(self.plot(), self.title)
        return f"<div>{picture}{self.to_frame().to_html(index=False, na_rep='')}</div>"
