"""The one style of every figure: fit for print, safe for colour-blind readers, and legible in grey."""

import base64
import io
import logging
import math
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any, Self

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, MaxNLocator, NullFormatter

from compdsl.reports.formats import picture_format
from compdsl.reports.languages import Words, check_language, words
from compdsl.reports.maths.boxes import Scripts, Symbol
from compdsl.reports.maths.latex import mathtext
from compdsl.reports.maths.names import name_box
from compdsl.tables.files import write_atomically

PAGE_WIDTH = 6.5  # inches: the text of an A4 or Letter page

# Okabe and Ito's colours. Each has a dash of its own, which is what tells them apart in grey.
LINES: tuple[dict[str, Any], ...] = (
    {"color": "#0072B2", "linestyle": "solid"},
    {"color": "#E69F00", "linestyle": (0, (5, 1.6))},
    {"color": "#000000", "linestyle": (0, (1, 1.3))},
    {"color": "#009E73", "linestyle": (0, (6, 1.4, 1, 1.4))},
    {"color": "#D55E00", "linestyle": (0, (2.4, 1.2))},
    {"color": "#CC79A7", "linestyle": (0, (4, 1.2, 1, 1.2, 1, 1.2))},
)
BACKGROUND_LINE = "#9a9a9a"
MARKERS = ("o", "s", "^", "D", "v", "P")
SHADE: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}  # a band about a line, in that line's colour

_LOG_RANGE = 1e14
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "text.usetex": False,
    "mathtext.fontset": "dejavusans",
    "figure.dpi": 120,
    "figure.facecolor": "white",
    "figure.titlesize": 10.5,
    "axes.facecolor": "white",
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.xmargin": 0.008,  # a sudden start must not hide behind the axis
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.6,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "pdf.fonttype": 42,
    "svg.hashsalt": "compdsl",
}
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """A matplotlib figure that shows itself in a notebook without pyplot."""

    language = "en"

    def _repr_png_(self) -> bytes:
        return render(self, "png", 120)


@contextmanager
def figure(height: float, language: str = "en") -> Iterator[Figure]:
    """A page-wide figure to draw on inside the block. Matplotlib's own settings are as before once it ends.

    The axes that `time_axis`, `value_axis` and `number_axis` set up take their words and numbers from `language`.
    """
    with matplotlib.rc_context(_SETTINGS):
        picture = Picture(figsize=(PAGE_WIDTH, height), layout="constrained")
        picture.language = check_language(language)
        yield picture


def save(picture: Figure, path: str | os.PathLike[str]) -> None:
    write_atomically(path, render(picture, picture_format(Path(path))))


def html(picture: Figure, description: str = "") -> str:
    """The figure as an element for a notebook."""
    data = base64.b64encode(render(picture, "png", 192)).decode()
    size = f"width:{picture.get_figwidth() * 96:.0f}px;max-width:100%"
    return f'<img src="data:image/png;base64,{data}" alt="{escape(description)}" style="{size}">'


def clean(text: str, most: int) -> str:
    """Users' text on one line of at most `most` letters."""
    line = "".join(char if char.isprintable() else " " for char in text)
    return line if len(line) <= most else line[: most - 1] + "…"


class Typeset(str):
    """A label that is plain text wherever it is read, and that legends and panels show as its `formula`."""

    formula: str

    @classmethod
    def of(cls, text: str, formula: str) -> Self:
        label = cls(text)
        label.formula = formula
        return label


def named(name: str, after: str = "") -> str:
    """A name as the equations show it, such as γ₂ for `gamma2`, and then some words. A word stays a word."""
    whole, bracket, labels = name.partition("[")
    box = name_box(whole) if re.fullmatch(r"\w{1,24}", whole, re.ASCII) else None
    stem = box.base if isinstance(box, Scripts) else box
    if box is None or not isinstance(stem, Symbol) or len(stem.text) > 1:
        return name + after
    return Typeset.of(name + after, f"${mathtext(box)}$" + _formula(bracket + labels + after))


def joined(labels: Sequence[str], between: str = ", ") -> str:
    return Typeset.of(between.join(labels), between.join(map(_formula, labels)))


def _formula(label: str) -> str:
    return label.formula if isinstance(label, Typeset) else clean(label, 200).replace("$", r"\$")


def set_text(text: Text, label: str, most: int) -> None:
    """Put a label into a title or a legend. One that is cut short, or holds a backslash, is not typeset."""
    if isinstance(label, Typeset) and len(label) <= most and "\\" not in label:
        text.set(text=label.formula, parse_math=True)
    else:
        text.set(text=clean(label, most), parse_math=False)


def panel_title(axes: Axes, label: str, *, room: int = 108) -> None:
    """One that is longer than the panel's `room` takes a second line."""
    most = room - 14
    if len(label) > most and isinstance(label, Typeset) and "\\" not in label:
        first, *rest = textwrap.wrap(label.formula, most + len(label.formula) - len(label), break_long_words=False)
        if first.count("$") % 2 == 0 and "$" not in (second := " ".join(rest)):
            axes.set_title(f"{first}\n{clean(second, most)}".strip(), parse_math=True)
            return
    if len(label) > most:
        axes.set_title(textwrap.fill(clean(label, 400), most, max_lines=2, placeholder="…"), parse_math=False)
    else:
        set_text(axes.set_title(""), label, most)


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Put a typeset name at each of the positions 0, 1, …"""
    axis.set_ticks(
        range(len(names)), [_formula(named(clean(name, 40).replace("\\", " "))) for name in names], parse_math=True
    )


def title(picture: Figure, text: str) -> None:
    picture.suptitle(textwrap.fill(clean(text, 200), 80))


def legend_above(
    axes: Axes, handles: Sequence[Any], labels: Sequence[str], *, title: str = "", room: int = 108
) -> None:
    """Names go above the panel, where they hide no line. `room` is its width in letters: 108 for the page's."""
    _legend(axes, handles, labels, room, title=clean(title, room - 12), loc="lower left", bbox_to_anchor=(0, 1))


def legend_below(picture: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """One legend for all of a figure's panels."""
    _legend(picture, handles, labels, 108, loc="outside lower center")


def _legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], room: int, **place: Any) -> None:
    across = max(1, min(len(labels), room // (max(map(len, labels)) + 10)))
    across = math.ceil(len(labels) / math.ceil(len(labels) / across))
    # Matplotlib fills a legend by columns, and people read by rows.
    order = sorted(range(len(labels)), key=lambda k: k % across)
    spacing = {"alignment": "left", "borderaxespad": 0.1, "borderpad": 0.2, "columnspacing": 1.2}
    legend = owner.legend([handles[k] for k in order], [""] * len(order), ncols=across, **spacing, **place)
    # Set afterwards, since some versions leave out a label that starts with `_`.
    for text, k in zip(legend.get_texts(), order, strict=True):
        set_text(text, labels[k], room - 16)


def time_axis(axes: Axes, unit: str, *, dated: bool) -> None:
    say = _words(axes.xaxis)
    if dated:
        share = axes.get_position(original=True).width
        fewest, most = (3, 12) if share > 0.5 else (3, 8) if share > 0.3 else (2, 6)
        locator = AutoDateLocator(minticks=fewest, maxticks=most)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(_Dates(locator, say))
    else:
        axes.set_xlabel(say("time_in", unit=unit if say.language == "en" else say.unit(unit)) if unit else say("time"))
        number_axis(axes.xaxis)


def value_axis(axes: Axes, *, log: bool) -> None:
    if log:
        axes.set_yscale("log", nonpositive="mask")
        low, high = axes.get_ylim()
        if high < 20 * low:
            axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    number_axis(axes.yaxis)


def fit_values(axes: Axes, *, log: bool) -> None:
    """`value_axis` for what is drawn. It starts at 0 unless that flattens the lines, and marks 0 if they pass it."""
    lowest, highest = axes.dataLim.intervaly
    log = log and highest > 0
    value_axis(axes, log=log)
    if log:
        if axes.dataLim.minposy < highest / _LOG_RANGE:
            axes.set_ylim(highest / _LOG_RANGE, highest * 3)
    elif not math.isfinite(highest):
        return
    elif lowest < -1e-6 * abs(highest):
        axes.axhline(0, color="black", linewidth=0.6)
    elif lowest < highest / 2:
        axes.set_ylim(-0.02 * highest, 1.05 * highest)


def number_axis(axis: Axis) -> None:
    """Write any axis's numbers in full, and in the figure's language. Call it after setting the scale."""
    axis.set_major_formatter(_WholeNumbers(_words(axis), axis.get_scale() == "log"))


class _WholeNumbers(Formatter):
    """Each tick carries its whole value, with no offset or power of ten hidden in a corner."""

    def __init__(self, say: Words, logarithmic: bool) -> None:
        self.say, self.logarithmic = say, logarithmic
        self.shown: list[float] = []

    def __call__(self, x: float, pos: int | None = None) -> str:
        wide = self.logarithmic and not all(0.999e-4 <= value <= 1.001e6 for value in self.shown)
        # Over many powers of ten, all ticks are written as powers.
        if x == 0 or (1e-4 <= abs(x) < 1e10 and not (wide and max(self.shown) > 100 * min(self.shown))):
            return self.fix_minus(self.say.number(f"{x + 0.0:,.12g}"))
        digits, power = f"{x:.7e}".split("e")
        ten = "10" + str(int(power)).translate(_RAISED)
        return ten if float(digits) == 1 else self.fix_minus(self.say.number(f"{float(digits):.8g}×{ten}"))

    def format_ticks(self, values: Any) -> list[str]:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (-math.inf, math.inf)
        self.shown = [value for value in values if low <= value <= high]
        return super().format_ticks(values)


class _Dates(ConciseDateFormatter):
    """Months are named from the catalogue, whatever the machine's locale."""

    def __init__(self, locator: AutoDateLocator, say: Words) -> None:
        super().__init__(locator)  # type: ignore[no-untyped-call]
        self.say = say
        # Under days the corner would name the last tick's month, as if it were that of them all.
        self.offset_formats[2] = "%Y"
        for formats in (self.formats, self.zero_formats, self.offset_formats):
            formats[:] = [text.replace("%b", "<%m>") for text in formats]

    def format_ticks(self, values: Any) -> list[str]:
        labels = super().format_ticks(values)  # type: ignore[no-untyped-call]
        start = min(self.axis.get_view_interval()) if self.axis else -math.inf
        first = next((k for k, value in enumerate(values) if value >= start), None)
        if first is not None and re.fullmatch(r"\d\d", labels[first]):
            labels[first] = num2date(values[first]).strftime("%d <%m>")  # type: ignore[no-untyped-call]
        return [self._named(text) for text in labels]

    def get_offset(self) -> str:
        return self._named(super().get_offset())  # type: ignore[no-untyped-call]

    def _named(self, text: str) -> str:
        return re.sub(r"<(\d\d)>", lambda found: self.say.month(int(found[1])), text)


def _words(axis: Axis) -> Words:
    return words(getattr(axis.axes.figure.figure, "language", "en"))


def render(picture: Figure, kind: str, dpi: int = 300) -> bytes:
    """The contents of a file of this kind, such as `svg`. The same figure always gives the same bytes."""
    stream = io.BytesIO()
    # Embedding TeX's fonts in a PDF draws remarks on their age.
    remarks = logging.getLogger("fontTools.ttLib.tables._h_e_a_d")
    level = remarks.level
    remarks.setLevel(logging.ERROR)
    try:
        with matplotlib.rc_context(_SETTINGS):
            picture.savefig(stream, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    finally:
        remarks.setLevel(level)
    return stream.getvalue()
