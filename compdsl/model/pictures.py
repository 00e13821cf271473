"""`Model`'s diagram, its comparisons, and its view in a notebook."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from compdsl.diagnostics import InputError, error
from compdsl.model.base import ModelBase
from compdsl.syntax import normalise_name

if TYPE_CHECKING:
    from compdsl.reports.diagram import Diagram
    from compdsl.results.comparison import Comparison


class PicturesMethods(ModelBase):
    """The diagram, comparisons, and the view in a notebook."""

    def diagram(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        language: str = "en",
        influence: str = "auto",
        descriptions: bool = True,
        key: bool = True,
        force: bool = False,
    ) -> Diagram:
        """The compartment diagram, also saved if `path` is given. `influence` is "auto", "all" or "none"."""
        from compdsl.reports.diagram import plan_diagram

        diagram = plan_diagram(self._system, language=language, influence=influence, descriptions=descriptions, key=key)
        if path is not None:
            diagram.save(path, force=force)
        return diagram

    def compare(
        self,
        *others: ModelBase,
        vary: Mapping[str, Iterable[float]] | None = None,
        scenarios: bool | Iterable[str] = False,
        optimal: bool = False,
        show: Iterable[str] | None = None,
        labels: Sequence[str] | None = None,
        times: Iterable[Any] | None = None,
        rtol: float = 1e-8,
        atol: float | None = None,
        method: str = "auto",
    ) -> Comparison:
        """This model and the `others` side by side, in all or some `scenarios`, with each of the values in `vary`.

        `optimal` adds the optimal control of each case. `labels` name the models.
        """
        from compdsl.studies.compare import compare
        from compdsl.studies.compare.cases import cases_of

        if not all(isinstance(other, ModelBase) for other in others):
            hint = "Write model.compare(other, another), with models from `load`; values go in vary={...}."
            raise InputError(error("bad-comparison", "A model can be compared only with other models.", hint))
        systems = [model._system for model in (self, *others)]
        vary = {normalise_name(name) if "[" not in name else name: values for name, values in (vary or {}).items()}
        cases = cases_of(systems, labels=labels, scenarios=scenarios, vary=vary)
        grid = list(times) if isinstance(times, Iterator) else times
        return compare(cases, optimal=optimal, show=show, times=lambda _: grid, rtol=rtol, atol=atol, method=method)

    def _repr_html_(self) -> str:
        from compdsl.reports.notebook import model_html

        return model_html(self._system)
