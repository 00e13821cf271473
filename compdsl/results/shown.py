"""What the results of an analysis share: plain data for JSON, and text for people."""

from contextlib import suppress
from html import escape
from typing import Any

from compdsl.diagnostics import Error
from compdsl.results.later import lazily


class Shown:
    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. Formulas are text, complex numbers are pairs, and what is not finite is None."""
        found: dict[str, Any] = lazily("reports.analysis.data").plain_fields(self)
        return found

    def __repr__(self) -> str:
        return str(lazily("reports.analysis.text").describe(self))

    def _repr_html_(self) -> str:
        text = f"<pre>{escape(repr(self))}</pre>"
        if hasattr(self, "plot"):
            with suppress(Error):
                return text + str(lazily("reports.style").html(self.plot()))
        return text
