"""A laid-out diagram as the few things that every format can draw: boxes, lines, marks and text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Literal

from compdsl.reports.diagram import lettering
from compdsl.reports.diagram.geometry import Point, Rect, around, bounds, depth, distance, unit
from compdsl.reports.diagram.graph import Arrow, Graph, Node, NodeKind
from compdsl.reports.diagram.layout import DESCRIPTION_LINE, SHEETS, lay_out
from compdsl.reports.diagram.lettering import Content
from compdsl.reports.diagram.routes import Route
from compdsl.reports.diagram.wrapping import wrapped
from compdsl.reports.maths.boxes import Box

INK, SOFT_INK, CONTROL_INK = "#1a1a1a", "#555555", "#0063A0"
FILLS: dict[NodeKind, str] = {"compartment": "#E8F1F8", "reservoir": "#FCF0D8", "variable": "#FFFFFF", "junction": INK}
RADII: dict[NodeKind, float] = {"compartment": 3.0, "reservoir": 11.0, "variable": 0.0, "junction": 2.5}
DASHES = {"flow": (), "shedding": (4.5, 2.5), "influence": (1.8, 1.8), "event": (6.0, 2.0, 1.2, 2.0)}
CORNER = 7.0

_MARGIN, _SAMPLE, _NARROWEST_KEY = 5.0, 30.0, 330.0


@dataclass(frozen=True)
class Frame:
    rect: Rect
    kind: NodeKind


@dataclass(frozen=True)
class Line:
    points: tuple[Point, ...]
    arrow: Arrow
    head: bool = True

    @property
    def ink(self) -> str:
        return CONTROL_INK if self.arrow.controlled else SOFT_INK if self.arrow.kind == "influence" else INK

    @property
    def thickness(self) -> float:
        return 0.7 if self.arrow.kind == "influence" else 0.9


@dataclass(frozen=True)
class Mark:
    """A valve for a control, or two bars for a delay, on a line that runs `along`."""

    kind: Literal["control", "delay"]
    at: Point
    along: Point
    ink: str

    @property
    def strokes(self) -> list[list[Point]]:
        valve = [[-4 - 3.2j, 4 + 3.2j, 4 - 3.2j, -4 + 3.2j]]
        bars = [[-1.4 - 3.6j, -1.4 + 3.6j], [1.4 - 3.6j, 1.4 + 3.6j]]
        return [[self.at + self.along * p for p in stroke] for stroke in (valve if self.kind == "control" else bars)]


@dataclass(frozen=True)
class Text:
    """`at` is the left end of the baseline."""

    content: Content
    at: Point
    size: float
    ink: str = INK
    centred: bool = True

    @property
    def rect(self) -> Rect:
        drawn = lettering.outline(self.content)
        corners = complex(drawn.left, drawn.bottom), complex(drawn.right, drawn.top)
        return bounds(self.at + self.size * corner for corner in corners)


@dataclass
class Scene:
    title: str
    frames: list[Frame] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    @property
    def page(self) -> Rect:
        rects = [*(frame.rect for frame in self.frames), *(text.rect for text in self.texts)]
        points = [point for line in self.lines for point in line.points]
        return bounds([*points, *(corner for rect in rects for corner in rect.corners)]).grown(_MARGIN)


def scene_of(graph: Graph) -> Scene:
    boxes, routes = lay_out(graph)
    scene = Scene(graph.title)
    outlines = [_add_node(scene, node, box) for node, box in zip(graph.nodes, boxes, strict=True)]
    for arrow, route in zip(graph.arrows, routes, strict=True):
        points = list(route.points)
        for node, end, before in ((arrow.source, 0, 1), (arrow.target, -1, -2)):
            if node is not None:
                points[end] = _onto(outlines[node], points[end], unit(points[end] - points[before]))
        line = Line(tuple(points), arrow, arrow.target is None or graph.nodes[arrow.target].kind != "junction")
        scene.lines.append(line)
        _add_marks(scene, line, [other for other in routes if other is not route])
        if route.label is not None:
            top = complex(route.label.centre.real, route.label.top)
            for text, size in zip(arrow.label, lettering.label_sizes(arrow.label), strict=True):
                scene.texts.append(_hung(text, top, size, line.ink if size == lettering.LABEL_SIZE else SOFT_INK))
                top -= 1j * (lettering.height(text, size) + lettering.LINE_GAP)
    _add_key(scene, graph)
    return scene


def _hung(content: Content, top: Point, size: float, ink: str) -> Text:
    drawn = lettering.outline(content)
    return Text(content, top - size * complex((drawn.left + drawn.right) / 2, drawn.top), size, ink)


def _add_node(scene: Scene, node: Node, box: Rect) -> list[Frame]:
    """A family is a pile of three boxes."""
    box = box if node.title is not None else around(box.centre, 5, 5)
    backs = (SHEETS, SHEETS / 2, 0.0) if node.family else (0.0,)
    rects = [Rect(box.left + k, box.bottom + k, box.right - backs[0] + k, box.top - backs[0] + k) for k in backs]
    frames = [Frame(rect, node.kind) for rect in rects]
    scene.frames += frames
    if node.title is not None:
        tall = lettering.height(node.title, lettering.TITLE_SIZE)
        top = rects[-1].centre + 0.5j * (tall + DESCRIPTION_LINE * len(node.description))
        scene.texts.append(_hung(node.title, top, lettering.TITLE_SIZE, INK))
        for place, line in enumerate(node.description):
            under = top - 1j * (tall + 0.6 + DESCRIPTION_LINE * place)
            scene.texts.append(_hung(line, under, lettering.DESCRIPTION_SIZE, "#333333"))
    return frames


def _onto(frames: list[Frame], end: Point, along: Point) -> Point:
    """An arrow that stops at a box's round corner goes on until it meets the outline."""
    points = (end + along * step / 2 for step in range(28))
    return next((p for p in points if any(depth(p, one.rect, RADII[one.kind]) > -0.5 for one in frames)), end)


def _add_marks(scene: Scene, line: Line, others: list[Route]) -> None:
    """Each mark takes a free place near the middle of a long stretch of its line."""
    kinds: list[Literal["control", "delay"]] = ["control", "delay"]
    for kind, wanted in zip(kinds, (line.arrow.controlled, line.arrow.delayed), strict=True):
        places = []
        for start, end in pairwise(line.points) if wanted else ():
            length, along = abs(end - start), unit(end - start)
            for offset in range(-int(length / 2) + 5, int(length / 2) - 9):
                at = (start + end) / 2 + along * offset
                gaps = [
                    distance(at, part)
                    for other in others
                    if other.reach.meets(bounds([at]), 12)
                    for part in other.segments
                ]
                room = min([9.0, *gaps, *(abs(at - mark.at) - 2 for mark in scene.marks)])
                places.append(
                    (15 * room + min(length, 60) + length / 100 - abs(offset + 2), Mark(kind, at, along, line.ink))
                )
        if places:
            scene.marks.append(max(places, key=lambda place: place[0])[1])


def _add_key(scene: Scene, graph: Graph) -> None:
    """Centred rows beneath the diagram: first the samples of special arrows, and then the notes."""
    page, size = scene.page, lettering.KEY_SIZE
    room, top = max(page.width - 2 * _MARGIN, _NARROWEST_KEY), page.bottom - 7
    # Short notes share rows. Each line of a long one has a row to itself.
    notes = [wrapped(note, room, size) for note in graph.notes]
    groups: list[Sequence[tuple[Arrow | None, Box]]] = [graph.key]
    for short, run in groupby(notes, key=lambda lines: len(lines) == 1):
        lines = [(None, line) for note in run for line in note]
        groups += [lines] if short else [[line] for line in lines]
    for entries in groups:
        rows: list[list[tuple[Arrow | None, Box, float]]] = []
        for sample, text in entries:
            width = lettering.width(text, size) * 1.04 + (_SAMPLE + 5) * (sample is not None) + 18
            if not rows or sum(entry[2] for entry in rows[-1]) + width > room + 18:
                rows.append([])
            rows[-1].append((sample, text, width))
        for row in rows:
            baseline = top - size * max(lettering.outline(text).top for _, text, _ in row)
            left = page.centre.real - (sum(entry[2] for entry in row) - 18) / 2
            for sample, text, width in row:
                at = complex(left, baseline)
                if sample is not None:
                    scene.lines.append(Line((at + 2.5j, at + 2.5j + _SAMPLE), sample))
                    _add_marks(scene, scene.lines[-1], [])
                scene.texts.append(Text(text, at + (_SAMPLE + 5) * (sample is not None), size, INK, centred=False))
                left += width
            top = baseline + size * min(lettering.outline(text).bottom for _, text, _ in row) - 5
