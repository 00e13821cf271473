"""`Model`'s methods for: the diagram, and the view in a notebook."""

import html

from compdsl.ir.text import show_flow
from compdsl.model.base import ModelBase


class PicturesMethods(ModelBase):
    def _repr_html_(self) -> str:
        flows = "\n".join(show_flow(flow, self._system) for flow in self._system.flows)
        return f"<p><b>{html.escape(self._system.title or self._system.name)}</b></p><pre>{html.escape(flows)}</pre>"
