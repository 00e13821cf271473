"""A model's whole analysis, with its working. Formulas are sympy, over the symbols of `model.symbolic`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from compdsl.results.bifurcation import Direction, Thresholds
from compdsl.results.equilibria import Array, Equilibria, FinalSize, Formula, Reduction
from compdsl.results.later import lazily
from compdsl.results.ngm import NextGeneration
from compdsl.results.shown import Shown
from compdsl.results.statements import Statement


@dataclass(frozen=True)
class Bound:
    """One population's total N, the sum of `states` over all their elements.

    The `verdict` is total-constant, total-tends, total-bounded or total-open. `change` is N', and N' is at most
    `inflow - loss*N` where those are given. `limit` is the formula of `limit_value`, and N never exceeds `bound`.
    """

    states: tuple[str, ...]
    verdict: Statement
    start: float
    bound: float
    limit_value: float
    limit: Formula | None
    change: Formula | None
    inflow: Formula | None
    loss: Formula | None


@dataclass(frozen=True)
class Region:
    """`faces` gives each state's rate of change when it is empty; it is empty for a large model."""

    positivity: Statement
    faces: dict[str, Formula]
    bounds: tuple[Bound, ...]


@dataclass(frozen=True)
class Sensitivity:
    """The normalised index (dR0/dp) p/R0 of a parameter or control."""

    name: str
    value: float
    formula: Formula | None


@dataclass(frozen=True)
class Route:
    """The part of R0 that is due to one infectious state, or the number of one strain, whose `states` are given."""

    states: tuple[str, ...]
    value: float
    formula: Formula | None


def is_tied(strains: tuple[Route, ...]) -> bool:
    """Whether two strains share the largest number, so that R0 has a corner."""
    numbers = sorted(each.value for each in strains)
    return len(numbers) > 1 and numbers[-2] > (1 - 1e-9) * numbers[-1]


@dataclass(frozen=True)
class GlobalStability:
    """The `verdict` is global-proved, global-unstable, global-coexists or global-not-shown.

    `steps` are the argument, or say where it stops. `region` holds sympy relations, beside non-negativity.
    `remainder` gives G for each infected state, `weights` the numbers in Q, and `lyapunov` Q itself, whose short
    names `named` defines.
    """

    verdict: Statement
    steps: tuple[Statement, ...]
    region: tuple[Formula, ...] = ()
    remainder: dict[str, Formula] | None = None
    weights: dict[str, float] | None = None
    lyapunov: Formula | None = None
    named: dict[Formula, Formula] = field(default_factory=dict)


@dataclass(frozen=True)
class Periodic:
    """The threshold number of a model with this period (Bacaër and Guernaoui; Wang and Zhao).

    A trace of infection grows by the factor exp(`growth` * `period`) in each period, so just if `R0` is above 1.
    """

    period: float
    R0: float
    growth: float


@dataclass(frozen=True, repr=False, eq=False)
class EffectiveNumber(Shown):
    """The reproduction number at each time of a run, and the times at which it passes 1."""

    title: str
    unit: str
    t: Array
    values: Array
    crossings: tuple[float, ...]

    def plot(self, path: str | Path | None = None, *, language: str = "en") -> Any:
        return lazily("reports.analysis.figures").plot_effective(self, path, language=language)


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Shown):
    """A part that does not apply is None or empty. Where that needs a reason, `skipped` has it under the part's name.

    `routes` add up to R0, which is the largest of the `strains` if there are several. `sensitivities` come largest
    first. `reductions` give the endemic equilibria in closed form, and `delays` the critical values of each delay.
    `named` defines the short names in the formulas of routes, strains and sensitivities.
    """

    model: str
    title: str
    region: Region
    ngm: NextGeneration | None
    routes: tuple[Route, ...]
    strains: tuple[Route, ...]
    sensitivities: tuple[Sensitivity, ...]
    named: dict[Formula, Formula]
    equilibria: Equilibria | None
    reductions: tuple[Reduction, ...]
    final_size: FinalSize | None
    global_stability: GlobalStability | None
    direction: Direction | None
    delays: tuple[Thresholds, ...]
    periodic: Periodic | None
    effective: EffectiveNumber | None
    skipped: dict[str, Statement]

    def plot(self, path: str | Path | None = None, *, language: str = "en") -> Any:
        """The sensitivity indices as bars, in a matplotlib figure."""
        return lazily("reports.analysis.figures").plot_sensitivities(self, path, language=language)
