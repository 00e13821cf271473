"""`Model`'s methods for: the diagram, and the view in a notebook."""

from __future__ import annotations

import html
import os
from typing import TYPE_CHECKING

from compdsl.ir.text import show_flow
from compdsl.model.base import ModelBase

if TYPE_CHECKING:
    from compdsl.reports.diagram import Diagram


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

    def _repr_html_(self) -> str:
        flows = "\n".join(show_flow(flow, self._system) for flow in self._system.flows)
        return f"<p><b>{html.escape(self._system.title or self._system.name)}</b></p><pre>{html.escape(flows)}</pre>"
