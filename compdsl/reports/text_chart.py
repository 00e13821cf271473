"""Small line charts made of characters, each on its own scale."""

from collections.abc import Mapping

import numpy as np

from compdsl.ir.expressions import Array

# A character holds two dots, one above the other. Every Windows console font has these blocks.
BLOCKS = " ▄▀█"
ASCII = " .':"

_ROWS = 6
_NARROWEST = 36


def text_charts(t: Array, series: Mapping[str, Array], ends: tuple[str, str], *, width: int, marks: str) -> list[str]:
    """The lines of a grid of charts. `ends` label the first and last time."""
    across = max(1, min(width // _NARROWEST, 2 if len(series) == 4 else len(series)))
    each = width // across
    charts = [_chart(t, name, values, ends, each - 2, marks) for name, values in series.items()]
    rows = [row for k in range(0, len(charts), across) for row in zip(*charts[k : k + across], strict=True)]
    return ["".join(part.ljust(each) for part in row).rstrip() for row in rows]


def _chart(t: Array, name: str, values: Array, ends: tuple[str, str], width: int, marks: str) -> list[str]:
    known = np.isfinite(values)
    low, high = float(values[known].min(initial=0.0)), float(values[known].max(initial=0.0))
    gutter = 9
    columns = width - gutter - 1
    dots = np.zeros((2 * _ROWS, columns), int)
    if known.any():
        t, heights = t[known], (values[known] - low) / (high - low or 1) * (2 * _ROWS - 1)
        edges = np.linspace(t[0], t[-1], columns + 1)
        at_edges, first = np.interp(edges, t, heights), np.searchsorted(t, edges)
        for column in range(columns):
            # All that happens within a column is drawn, so that no narrow peak is lost.
            within = np.concatenate([at_edges[column : column + 2], heights[first[column] : first[column + 1]]])
            dots[round(within.min()) : round(within.max()) + 1, column] = 1
    labels = [_short(high), *[""] * (_ROWS - 2), _short(low)]
    rows = (dots[0::2] + 2 * dots[1::2])[::-1]
    return [
        "",
        " " * (gutter + 1) + name[:columns],
        *(f"{label:>{gutter}}|" + "".join(marks[dot] for dot in row) for label, row in zip(labels, rows, strict=True)),
        " " * gutter + "+" + ends[0] + ends[1].rjust(columns - len(ends[0]), "-"),
    ]


def _short(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value + 0.0:.3g}"
