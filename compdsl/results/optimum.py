"""An optimal control, with the run that it gives and the evidence for it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

from compdsl.results.later import lazily
from compdsl.results.run import Array, Run


class Evidence(NamedTuple):
    """Why to trust a result. `residual` and `refinement_change` are shares of the cost.

    `residual` is the integral of what the Hamiltonian could still gain, were each control at its best at each time.
    `violation` is the most by which a constraint is missed, as a share of its bound or size. `grid_cost` is the
    optimiser's own figure, to be held against the result's `cost`, which comes from a separate adaptive run.
    """

    residual: float
    violation: float
    refinement_change: float
    grid_cost: float
    intervals: int
    iterations: int
    starts: int


class Solved(Protocol):
    """What an optimum's origin knows beyond a run's."""

    @property
    def control_names(self) -> tuple[str, ...]: ...

    @property
    def knots(self) -> Array: ...

    @property
    def converged(self) -> bool: ...

    @property
    def evidence(self) -> Evidence: ...

    @property
    def switches(self) -> dict[str, tuple[float, ...]]: ...

    def optimum(self, times: Any) -> Optimum: ...

    def baseline(self, times: Array) -> Run | None: ...

    def controls_at(self, times: Array) -> Array: ...

    def costates_at(self, times: Array) -> Array: ...

    def switching_at(self, times: Array) -> Array: ...


class Optimum(Run):
    """The run under the optimal control. `optimum["u"]` is a control at the times `t`, and `cost` the objective."""

    @property
    def _solved(self) -> Solved:
        return cast(Solved, self._origin)

    @property
    def converged(self) -> bool:
        return self._solved.converged

    @property
    def evidence(self) -> Evidence:
        return self._solved.evidence

    @property
    def knots(self) -> Array:
        """The controls are straight between these times, and may jump where one stands twice."""
        return self._solved.knots.copy()

    @property
    def controls(self) -> dict[str, Array]:
        """Each element that was optimised."""
        return dict(zip(self._solved.control_names, self._solved.controls_at(self.t), strict=True))

    @property
    def costates(self) -> dict[str, Array]:
        """For each state, how the cost would change with one more of it at each time: `H = L + Σ λ·f`."""
        return dict(zip(self.states, self._costates.T, strict=False))

    @property
    def switching_functions(self) -> dict[str, Array]:
        """`∂H/∂u` for each control, with the advanced term of a delay."""
        return dict(zip(self._solved.control_names, self._switching, strict=True))

    @property
    def switching_times(self) -> dict[str, tuple[float, ...]]:
        """When each bang-bang control goes from one bound to the other."""
        return dict(self._solved.switches)

    @cached_property
    def baseline(self) -> Run | None:
        """The run with the declared controls; `None` if it fails."""
        return self._solved.baseline(self.t)

    @cached_property
    def _costates(self) -> Array:
        return _frozen(self._solved.costates_at(self.t))

    @cached_property
    def _switching(self) -> Array:
        return _frozen(self._solved.switching_at(self.t))

    def at(self, times: Iterable[Any]) -> Optimum:
        """The same optimum, reported at other times."""
        return self._solved.optimum(times)

    def columns(self, names: Iterable[str] | None = None) -> dict[str, Array]:
        """By default the states and observations, and then the controls."""
        return super().columns(names) | (self.controls if names is None else {})

    def plot(
        self,
        path: str | Path | None = None,
        *,
        show: Iterable[str] | None = None,
        log: bool = False,
        language: str = "en",
    ) -> Any:
        """The states with and without control, the controls and the costates; also saved if `path` is given."""
        return lazily("reports.control_plots").plot_optimum(self, path, show=show, log=log, language=language)

    def __repr__(self) -> str:
        state = "cost" if self.converged else "NOT converged, cost"
        return f"<Optimum of {self.title}: {state} {self.cost:.7g}, residual {self.evidence.residual:.1g}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape(repr(self)[1:-1])}</p>{super()._repr_html_()}"


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array
