"""What changes as one parameter does: thresholds, and branches of equilibria."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from compdsl.results.equilibria import Array, Formula, Kind
from compdsl.results.later import lazily
from compdsl.results.shown import Shown
from compdsl.results.statements import Statement


@dataclass(frozen=True)
class Crossing:
    """At `value`, R0 passes 1, or roots of an equilibrium of this `kind` cross the imaginary axis at `frequency`.

    It is `rising` if R0 rises there, or stability is lost, as the parameter grows. `kind` is None for R0.
    """

    value: float
    rising: bool
    kind: Kind | None = None
    frequency: float | None = None


@dataclass(frozen=True, repr=False)
class Thresholds(Shown):
    """The `crossings` of a parameter, whose own value is `current`, in rising order.

    They are proved `complete` for the range from `low` to `high`, or were found by search. `formula` gives the one
    value at which R0 = 1, where it has a closed form.
    """

    name: str
    current: float
    is_delay: bool
    low: float
    high: float
    crossings: tuple[Crossing, ...]
    complete: bool
    formula: Formula | None
    notes: tuple[Statement, ...]

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(crossing.value for crossing in self.crossings)


@dataclass(frozen=True)
class Direction:
    """The coefficients of Castillo-Chavez and Song at `name = value`, where R0 = 1.

    `right` and `left` are the null vectors of the Jacobian: the infected entries of `right` add up to 1, and the
    product of the two is 1. The `verdict` is forward (a < 0), backward (a > 0) or degenerate.
    """

    name: str
    value: float
    a: float
    b: float
    right: dict[str, float]
    left: dict[str, float]
    verdict: Statement


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria in their order along a curve. `values` is point by state, and `R0` is NaN where there is none.

    Each of the `stretches` is stable, unstable or undecided from one point to another, both included.
    """

    kind: Kind
    states: tuple[str, ...]
    parameter: Array
    R0: Array
    values: Array
    stable: NDArray[np.bool_]
    stretches: tuple[tuple[str, int, int], ...]

    def __getitem__(self, name: str) -> Array:
        return self.values[:, {state: k for k, state in enumerate(self.states)}[name]]


@dataclass(frozen=True)
class SpecialPoint:
    """Where an eigenvalue crosses the imaginary axis on the branch numbered `branch`. A Hopf point has a frequency.

    At a `transcritical` point an empty state starts to fill. Elsewhere branches meet in a `branch` point.
    """

    kind: Literal["fold", "hopf", "transcritical", "branch"]
    value: float
    R0: float
    state: dict[str, float]
    branch: int
    frequency: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Bifurcation(Shown):
    """The equilibria as `name` runs from `low` to `high`. `directions` has an entry for each crossing of R0 = 1."""

    title: str
    name: str
    low: float
    high: float
    states: tuple[str, ...]
    infected: tuple[str, ...]
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    directions: tuple[Direction, ...]
    notes: tuple[Statement, ...]

    def table(self) -> dict[str, Any]:
        """Columns with a row for each point of each branch. A heading that a state has gets an underscore."""
        columns = {
            "branch": [np.full(len(branch.stable), k) for k, branch in enumerate(self.branches, 1)],
            self.name: [branch.parameter for branch in self.branches],
            "R0" + "_" * (self.name == "R0"): [branch.R0 for branch in self.branches],
            "stable": [1 * branch.stable for branch in self.branches],
        }
        columns = {name + "_" * (name in self.states): parts for name, parts in columns.items()}
        columns |= {name: [branch[name] for branch in self.branches] for name in self.states}
        return {name: np.concatenate(parts) for name, parts in columns.items()}

    def save(self, path: str | Path) -> None:
        """Write `table` as CSV, Excel or JSON, by the file's suffix."""
        lazily("tables.writing").write_table(path, self.table())

    def plot(
        self,
        path: str | Path | None = None,
        *,
        show: Iterable[str] | None = None,
        against: str | None = None,
        language: str = "en",
    ) -> Any:
        """A matplotlib figure of some states, by default the sum of the infected, against the parameter or "R0"."""
        return lazily("reports.analysis.figures").plot_bifurcation(
            self, path, show=show, against=against, language=language
        )
