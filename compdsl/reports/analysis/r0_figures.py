"""R0 against one value or over two, and the rightmost root against a delay."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from compdsl.diagnostics import InputError, ModelError, error
from compdsl.ir.expressions import Array
from compdsl.ir.system import System
from compdsl.reports import style
from compdsl.reports.analysis.figures import LEVEL, MARK, finished, label
from compdsl.reports.languages import Words, words
from compdsl.results.bifurcation import Thresholds
from compdsl.studies.analysis.changes import leading_roots
from compdsl.studies.analysis.r0_curve import R0Curve, Varied
from compdsl.studies.analysis.threshold import r0_thresholds

# Points along each axis, with a formula and without.
_POINTS = {1: (401, 61), 2: (81, 17)}

Ends = Sequence[float] | None


def plot_r0(
    system: System, ranges: Mapping[str, Ends], path: str | Path | None = None, *, language: str = "en"
) -> Figure:
    """A range that is None takes in the value, and for one name its thresholds."""
    if len(ranges) not in _POINTS:
        raise InputError(error("nothing-to-draw", "R0 is drawn against one value or two.", "Name one or two."))
    varied, say = [Varied.of(system, name) for name in ranges], words(language, "analysis")
    for each in varied:
        system = each.given(system)
    curve = R0Curve(system, varied)
    marks = [r0_thresholds(R0Curve(system, [each], curve.ngm)).values for each in varied]
    ends = [_ends(system, *each) for each in zip(varied, ranges.values(), marks, strict=True)]
    for count, fast in zip(_POINTS[len(varied)], (True, False), strict=True):
        grid = np.array(np.meshgrid(*(np.linspace(*each, count) for each in ends)))
        if (found := (curve.by_formula if fast else curve)(grid.reshape(len(varied), -1))) is not None:
            break
    assert found is not None
    if np.isfinite(found).sum() < 4:
        raise ModelError(error("nothing-to-draw", "The model has no R0 in this range.", "Choose another range."))
    with style.figure(2.6 + 0.8 * len(varied), language) as figure:
        axes = figure.subplots()
        if len(varied) == 1:
            looks = _line(axes, grid[0], found, [x for x in marks[0] if ends[0][0] <= x <= ends[0][1]], say)
            own = varied[0].current, curve.ngm.number()
        else:
            looks = _contours(figure, axes, grid, found.reshape(grid[0].shape))
            own = varied[0].current, varied[1].current
            label(axes.yaxis, varied[1].name)
        if all(low <= each.current <= high for each, (low, high) in zip(varied, ends, strict=True)):
            (looks[say("own")],) = axes.plot(*own, marker="o", **MARK)
        axes.set_xlim(ends[0])
        label(axes.xaxis, varied[0].name)
        style.number_axis(axes.xaxis)
        style.value_axis(axes, log=False)
        if looks:
            style.legend_above(axes, list(looks.values()), list(looks))
        return finished(figure, system.title or system.name, path)


def plot_delay(
    system: System, found: Thresholds, ends: Ends, path: str | Path | None = None, *, language: str = "en"
) -> Figure:
    say, varied = words(language, "analysis"), Varied.of(system, found.name)
    low, high = _ends(system, varied, ends, found.values[:3])
    with style.figure(3.4, language) as figure:
        axes, looks = figure.subplots(), {}
        for kind, rows in leading_roots(system, found.name, (low, high)):
            (looks[say(kind)],) = axes.plot(*rows.T, **style.LINES[kind == "endemic"])
        axes.axhline(0, **LEVEL)
        if inside := [value for value in found.values if low <= value <= high]:
            (looks[say("threshold")],) = axes.plot(
                inside, np.zeros(len(inside)), marker="o", markerfacecolor="white", **MARK
            )
        axes.set(ylabel=say("rightmost"), xlim=(low, high))
        label(axes.xaxis, found.name)
        style.number_axis(axes.xaxis)
        style.value_axis(axes, log=False)
        style.legend_above(axes, list(looks.values()), list(looks))
        return finished(figure, system.title or system.name, path)


def _ends(system: System, varied: Varied, given: Ends, thresholds: Sequence[float]) -> tuple[float, float]:
    if given is None and thresholds:
        marks = [*thresholds, *([varied.current] if np.isfinite(varied.current) else [])]
        given = max(varied.low, min(0, 1.5 * min(marks))), min(varied.high, max(0, 1.5 * max(marks)) or 1.0)
    return varied.checked_range(system, given)


def _ceiling(values: Array, share: float) -> float:
    """R0 may rise without end towards a rate of 0, which must not flatten the rest."""
    known = values[np.isfinite(values)]
    return float(min(known.max(), max(2.0, 2 * np.quantile(known, share))))


def _line(axes: Axes, x: Array, values: Array, thresholds: list[float], say: Words) -> dict[str, Any]:
    axes.plot(x, values, **style.LINES[0])
    axes.axhline(1, **LEVEL)
    axes.set(ylabel="R₀", ylim=(0, 1.08 * max(1.0, _ceiling(values, 0.85))))
    return {
        f"{say('threshold')} {say.number(f'{value:.4g}')}": axes.plot(
            value, 1, marker="o", markerfacecolor="white", **MARK
        )[0]
        for value in thresholds[:4]
    }


def _contours(figure: Figure, axes: Axes, grid: Array, values: Array) -> dict[str, Any]:
    """Blue below 1 and orange above."""
    low, high = float(np.nanmin(values)), _ceiling(values, 0.6)
    sides = [(low, min(high, 1.0))] * (low < 1) + [(max(low, 1.0), high)] * (high >= 1)
    ticks = [np.asarray(MaxNLocator(10 // len(sides), steps=[1, 2, 2.5, 5, 10]).tick_values(*side)) for side in sides]
    kept = [
        each[each < 1 - 1e-9] if side[0] < 1 else each[each > 1 + 1e-9] for each, side in zip(ticks, sides, strict=True)
    ]
    levels = np.unique(np.concatenate([*kept, [1.0] * any(each[0] <= 1 <= each[-1] + 1e-9 for each in ticks)]))
    below, beyond = int((levels[:-1] < 1).sum()), int(np.nanmax(values) > levels[-1])
    shades = [*np.linspace(0.05, 0.42, below), *np.linspace(0.58, 0.95, len(levels) - 1 - below + beyond)]
    scale = LinearSegmentedColormap.from_list("R0", [style.LINES[0]["color"], "white", style.LINES[4]["color"]])
    filled = axes.contourf(*grid, values, levels, colors=scale(shades), extend="max" if beyond else "neither")
    bar = figure.colorbar(filled, ax=axes, label="R₀", ticks=levels)
    style.number_axis(bar.ax.yaxis)
    axes.grid(visible=False)
    if not low < 1 < np.nanmax(values):
        return {}
    return {"R₀ = 1": axes.contour(*grid, values, [1.0], colors="black").legend_elements()[0][0]}
