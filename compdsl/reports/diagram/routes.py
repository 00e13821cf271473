"""An arrow's way with its label, and what it costs to lie beside another. Costs are in points of line."""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise

from compdsl.reports.diagram.geometry import (
    Point,
    Rect,
    Segment,
    around,
    between,
    bounds,
    cross,
    crossing,
    distance,
    unit,
)

OVERLAP = 1e5
CROSSING, BEND = 130.0, 28.0
LINE_SPACE, LABEL_SPACE, END_SPACE = 6.0, 4.0, 8.0

_CROWDED, _ROOM = 9.0, 9.0


class Route:
    """`cost` is the price of its line and of its label's place. An influence ends on the arrow `host`."""

    def __init__(self, arrow: int, points: tuple[Point, ...], price: float, host: int | None = None) -> None:
        self.arrow, self.points, self.host = arrow, points, host
        self.line_price = self.cost = price
        self.segments = list(pairwise(points))
        self.reaches = [between(start, end) for start, end in self.segments]
        self.reach = self.reaches[0] if len(points) == 2 else bounds(points)
        self.label: Rect | None = None
        self.leash = 0.0  # how far the middle of the label lies from its own line
        self.bare = self

    def labelled(self, label: Rect, price: float) -> "Route":
        route = copy(self)
        route.label, route.cost = label, self.line_price + price
        route.leash = min(distance(label.centre, segment) for segment in self.segments)
        return route


def line_cost(route: Route, other: Route) -> float:
    """Lines may cross, well clear of their ends and corners, but never touch or run together."""
    if not route.reach.meets(other.reach, 2 * LINE_SPACE):
        return 0.0
    # Two heads that face each other look like one arrow.
    tips = (other.points[-1] - route.points[-1]) / unit(route.points[-1] - route.points[-2])
    cost = 40.0 * (0 < tips.real < 2 * LINE_SPACE and abs(tips.imag) < LINE_SPACE)
    for first, reach in zip(route.segments, route.reaches, strict=True):
        for second, far in zip(other.segments, other.reaches, strict=True):
            if not reach.meets(far, LINE_SPACE):
                continue
            if _lands(route, first, other, second) or _lands(other, second, route, first):
                continue
            if (point := crossing(first, second)) is not None:
                slant = abs(cross(unit(first[1] - first[0]), unit(second[1] - second[0])))
                if slant < 0.3 or min(abs(point - end) for end in (*first, *second)) < END_SPACE - 0.1:
                    return OVERLAP
                cost += CROSSING * (1.0 if route.host is None and other.host is None else 0.6)
            elif min(distance(end, two) for one, two in ((first, second), (second, first)) for end in one) < 5.9:
                return OVERLAP
    return cost


def _lands(route: Route, last: Segment, host: Route, segment: Segment) -> bool:
    return route.host == host.arrow and last[1] == route.points[-1] and distance(last[1], segment) < 0.01


def label_cost(route: Route, other: Route) -> float:
    """A label must be clear of another arrow, and had better not seem to belong to it."""
    if (label := route.label) is None:
        return 0.0
    cost = 0.0
    if other.label is not None and label.meets(other.label, _ROOM):
        cost += OVERLAP if label.meets(other.label, LABEL_SPACE) else _CROWDED
    if label.meets(other.reach, 2 * _ROOM) and _within(label, 2 * _ROOM, other):
        if touches(label, other):
            return OVERLAP
        nearer = min(distance(label.centre, segment) for segment in other.segments) - route.leash
        crowded = _within(label, _ROOM, other)
        cost += (_CROWDED * crowded + 4 * min(max(8 - nearer, 0), 14)) * (1 if other.host is None else 0.25)
    return cost


def touches(label: Rect, route: Route) -> bool:
    return _within(label, LABEL_SPACE - 0.1, route)


def _within(label: Rect, gap: float, route: Route) -> bool:
    for segment, reach in zip(route.segments, route.reaches, strict=True):
        if label.meets(reach, gap) and label.grown(gap).clip(*segment):
            return True
    return False


def pair_cost(route: Route, other: Route) -> float:
    return line_cost(route, other) + label_cost(route, other) + label_cost(other, route)


def label_places(
    route: Route, size: tuple[float, float], free_end: int | None, marked: bool
) -> Iterator[tuple[float, Rect]]:
    """Beside the line, or beyond an end that meets no box. Above and to the right are the usual sides."""
    width, height = size
    longest = max(abs(end - start) for start, end in route.segments)

    def beside(point: Point, away: Point) -> Rect:
        reach = (abs(away.real) * width + abs(away.imag) * height) / 2
        return around(
            point + away * (reach + 2 * marked + LABEL_SPACE * (abs(away.real) + abs(away.imag))), width, height
        )

    for start, end in route.segments:
        length, along = abs(end - start), unit(end - start)
        level = abs(along.imag) < 0.9
        normal = along * 1j
        normal *= 1 if (normal.imag if level else normal.real) > 0 else -1
        needed = abs(along.real) * width + abs(along.imag) * height
        steps = min(7, max(1, int((length - needed) / 16)))
        stride = max((length - needed) / 2 - 3, 4.0) / steps
        own = 12 * (1 - length / longest) + 4 * (not level and len(route.points) > 2)
        if route.points[0] in (start, end) or route.points[-1] in (start, end):
            own += max(0.0, needed - length) + 8 * (len(route.points) > 3)
        for step in range(-steps, steps + 1):
            point = (start + end) / 2 + along * step * stride
            for side in (1, -1):
                yield own + 3 * (side < 0) + 7 * abs(step) / steps, beside(point, side * normal)
    if free_end is not None:
        tip = route.points[free_end]
        away = unit(tip - route.points[1 if free_end == 0 else -2])
        upright = abs(away.imag) > 0.5
        yield 8.0 - 9 * (upright and width > 45), beside(tip, unit(complex(0, away.imag)) if upright else away)
