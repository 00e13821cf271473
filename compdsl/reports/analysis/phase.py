"""Phase portraits."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from compdsl.ir.expressions import Array
from compdsl.ir.system import System
from compdsl.reports import style
from compdsl.reports.analysis.figures import MARK, elements_of, finished, label
from compdsl.reports.languages import words
from compdsl.studies.analysis.orbits import portrait


def plot_phase(system: System, x: str, y: str, path: str | Path | None = None, *, language: str = "en") -> Figure:
    """An indexed name stands for the sum of its elements."""
    say = words(language, "analysis")
    found = portrait(system, elements_of(x, system.state_names), elements_of(y, system.state_names))
    with style.figure(4.6, language) as figure:
        axes, looks = figure.subplots(), {}
        (looks[say("run")],) = axes.plot(*found.runs[0], zorder=3, **style.LINES[0])
        for run in found.runs[1:]:
            (looks[say("runs")],) = axes.plot(*run, color=style.BACKGROUND_LINE, linewidth=0.8)
        for each, place in zip(found.equilibria, found.places, strict=True):
            key = "stable" if each.stable else "unstable" if each.verdict.key == "unstable" else "undecided"
            text, face = say(f"{key}_point"), {"stable": "black", "unstable": "white"}.get(key, style.BACKGROUND_LINE)
            (looks[text],) = axes.plot(*place, marker="o", markerfacecolor=face, **MARK)
        axes.margins(0.03)
        sizes = np.array([np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())])
        for k, run in enumerate(found.runs):
            _arrow(axes, run, sizes, style.BACKGROUND_LINE if k else style.LINES[0]["color"])
        label(axes.xaxis, x)
        label(axes.yaxis, y)
        style.number_axis(axes.xaxis)
        style.value_axis(axes, log=False)
        style.legend_above(axes, list(looks.values()), list(looks))
        return finished(figure, system.title or system.name, path)


def _arrow(axes: Axes, run: Array, sizes: Array, colour: Any) -> None:
    """A little way along the run, as the eye measures it."""
    lengths = np.cumsum(np.hypot(*np.diff(run / sizes[:, None])))
    if lengths[-1] > 0.03:
        k = int(np.searchsorted(lengths, min(0.15, lengths[-1] / 2)))
        look = {
            "arrowstyle": "-|>",
            "color": colour,
            "linewidth": 0.8,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 11,
        }
        axes.annotate("", tuple(run[:, k + 1]), tuple(run[:, k]), arrowprops=look, zorder=3.5)
