"""Plots and diagrams as a document's figures."""

from dataclasses import dataclass, field
from typing import Any, Self

_DPI = 220


@dataclass(frozen=True)
class Artwork:
    """A matplotlib figure or a diagram, drawn at most once in each format."""

    picture: Any
    size: tuple[float, float]
    _drawn: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, picture: Any) -> Self:
        if not hasattr(picture, "savefig"):
            return cls(picture, (picture.width, picture.height))
        # The caption takes the place of the title.
        picture.suptitle("").set_in_layout(False)
        return cls(picture, (72 * picture.get_figwidth(), 72 * picture.get_figheight()))

    def render(self, kind: str) -> bytes:
        if kind not in self._drawn:
            self._drawn[kind] = self._draw(kind)
        return self._drawn[kind]

    def _draw(self, kind: str) -> bytes:
        from compdsl.reports import style

        if hasattr(self.picture, "savefig"):
            content = style.render(self.picture, kind, _DPI)
            # Laying out takes as long as drawing, and need not be done again for another format.
            self.picture.set_layout_engine("none")
            return content
        drawn: str | bytes = self.picture.to_png(dpi=_DPI) if kind == "png" else getattr(self.picture, f"to_{kind}")()
        return drawn.encode() if isinstance(drawn, str) else drawn
