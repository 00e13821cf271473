"""Ways with square corners, found as shortest paths on a lattice of lanes between the boxes."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from compdsl.ir.expressions import Array
from compdsl.reports.diagram.geometry import Point, Rect, Segment, around, unit
from compdsl.reports.diagram.routes import BEND, CROSSING, END_SPACE, LABEL_SPACE, LINE_SPACE, OVERLAP, Route
from compdsl.reports.diagram.shapes import Shape

_FIRST_LANE, _LANE, _OUTER_LANES = 16.0, 9.0, 9

Gate = tuple[int, Point, float]
"""A vertex, the end of a way that it leads straight to, and the cost of that last stretch."""


class Lattice:
    """Each crossing of lanes is two vertices, one for each heading, so that a turn has a price."""

    def __init__(self, boxes: Sequence[Rect]) -> None:
        self.xs = _lanes([(box.left, box.right) for box in boxes])
        self.ys = _lanes([(box.bottom, box.top) for box in boxes])
        self.points = (self.xs[None, :] + 1j * self.ys[:, None]).ravel()
        size = len(self.points)
        grid = np.arange(size).reshape(len(self.ys), len(self.xs))
        self.first = np.concatenate([grid[:, :-1].ravel(), grid[:-1].ravel() + size, grid.ravel()])
        self.second = np.concatenate([grid[:, 1:].ravel(), grid[1:].ravel() + size, grid.ravel() + size])
        self.a, self.b = self.points[self.first % size], self.points[self.second % size]
        self.turns = self.a == self.b
        self.edges = self.a.real.copy(), self.a.imag.copy(), self.b.real.copy(), self.b.imag.copy()
        self.base = np.abs(self.b - self.a) + BEND * self.turns
        for box in boxes:
            self.base[self._within(box.grown(END_SPACE))] += OVERLAP
        self._line = lru_cache(maxsize=None)(self._line_cost)
        self._covered = lru_cache(maxsize=None)(self._within)

    def way(self, starts: list[Gate], ends: list[Gate], others: Iterable[Route], soft: Iterable[Route]) -> Shape | None:
        """The cheapest way. It avoids `others` and their labels, and only dislikes the labels of the `soft` ones."""
        costs = self.base.copy()
        for routes, price in ((others, OVERLAP), (soft, 6.0)):
            for route in routes:
                where, amounts = self._line(route.points)
                costs[where] += amounts
                if route.label is not None:
                    costs[self._covered(route.label.grown(LABEL_SPACE))] += price
        if not starts or not ends:
            return None
        origin, opening = 2 * len(self.points), {vertex: (point, cost) for vertex, point, cost in starts}
        open_ = costs < OVERLAP
        rows = np.concatenate([self.first[open_], np.full(len(opening), origin)])
        columns = np.concatenate([self.second[open_], list(opening)])
        # The large sum keeps a way from passing through the origin.
        weights = np.concatenate([costs[open_], [OVERLAP + cost for _, cost in opening.values()]])
        matrix = csr_matrix((weights, (rows, columns)), shape=(origin + 1, origin + 1))
        reach, before = dijkstra(matrix, directed=False, indices=origin, return_predecessors=True)
        vertex, end, _ = min(ends, key=lambda gate: reach[gate[0]] + gate[2])
        if not np.isfinite(reach[vertex]):
            return None
        trail = [vertex]
        while before[trail[-1]] != origin:
            trail.append(before[trail[-1]])
        corners = [complex(self.points[a % len(self.points)]) for a, b in pairwise(trail) if abs(a - b) == origin // 2]
        points = (opening[trail[-1]][0], *corners[::-1], end)
        if any(abs(b - a) < END_SPACE for a, b in pairwise(points)):
            return None
        return sum(abs(b - a) for a, b in pairwise(points)) + BEND * len(corners), points

    def doors(self, box: Rect) -> Iterator[Gate]:
        """The places at which a way may meet a box square on. The middle of the top or bottom is best."""
        for heading, (lanes, across) in enumerate(((self.ys, self.xs), (self.xs, self.ys))):
            low, high, near, far = (box[k] for k in ((1, 3, 0, 2), (0, 2, 1, 3))[heading])
            middle = (low + high) / 2
            for lane in np.flatnonzero(np.abs(lanes - middle) <= max((high - low) / 2 - 5, 0.1)).tolist():
                before, after = np.searchsorted(across, [near - _FIRST_LANE + 0.1, far + _FIRST_LANE - 0.1]).tolist()
                for edge, step in ((near, before - 1), (far, after)):
                    point = complex(lanes[lane], edge) if heading else complex(edge, lanes[lane])
                    yield self._gate(heading, lane, step, point, 1.2 * abs(lanes[lane] - middle) + 8 * (1 - heading))

    def landings(self, host: list[Segment]) -> Iterator[Gate]:
        """The places at which a way may end on another arrow."""
        for a, b in host:
            for heading, (lanes, across) in enumerate(((self.ys, self.xs), (self.xs, self.ys))):
                start, end = (a.real, b.real) if heading else (a.imag, b.imag)
                if abs(end - start) < 0.5 * abs(b - a):
                    continue
                for lane, share in enumerate(((lanes - start) / (end - start)).tolist()):
                    if min(share, 1 - share) * abs(b - a) >= END_SPACE + 2:
                        point = a + share * (b - a)
                        at = point.imag if heading else point.real
                        before, after = np.searchsorted(across, [at - 14, at + 14]).tolist()
                        for step in (before - 2, before - 1, after, after + 1):
                            if 0 <= step < len(across):
                                yield self._gate(heading, lane, step, point, 1.3 * abs(point - (a + b) / 2))

    def stretch(self, gate: Gate) -> Segment:
        return complex(self.points[gate[0] % len(self.points)]), gate[1]

    def _gate(self, heading: int, lane: int, step: int, point: Point, cost: float) -> Gate:
        at = step * len(self.xs) + lane if heading else lane * len(self.xs) + step
        return at + heading * len(self.points), point, cost + abs(complex(self.points[at]) - point)

    def _within(self, rect: Rect) -> np.ndarray:
        left, bottom, right, top = self.edges
        return np.flatnonzero((left < rect.right) & (right > rect.left) & (bottom < rect.top) & (top > rect.bottom))

    def _line_cost(self, points: tuple[Point, ...]) -> tuple[np.ndarray, Array]:
        """The edges that a line makes dearer, and by how much."""
        costs = np.zeros(len(self.base))
        for point in points:
            costs[self._within(around(point, 2 * END_SPACE, 2 * END_SPACE))] = OVERLAP
        for start, end in pairwise(points):
            length, along = abs(end - start), unit(end - start)
            near = self._within(around((start + end) / 2, abs((end - start).real) + 20, abs((end - start).imag) + 20))
            a, b = (self.a[near] - start) / along, (self.b[near] - start) / along
            beside = (np.maximum(a.real, b.real) > 0) & (np.minimum(a.real, b.real) < length)
            gap = np.minimum(np.abs(a.imag), np.abs(b.imag))
            slant = np.abs(b.imag - a.imag) / np.maximum(np.abs(b - a), 1e-9)
            costs[near[beside & ((a.imag > 0) != (b.imag > 0))]] += CROSSING
            costs[near[beside & (slant < 0.3) & (gap < np.where(self.turns[near], END_SPACE, LINE_SPACE))]] = OVERLAP
            costs[near[beside & (slant < 0.3) & (gap < 2 * LINE_SPACE)]] += 4.0
        where = np.flatnonzero(costs)
        return where, costs[where]


def _lanes(spans: list[tuple[float, float]]) -> Array:
    """Lanes through each band of boxes, between the bands, and outside them all."""
    halves: dict[float, float] = {}
    for low, high in spans:
        middle = round((low + high) / 2, 6)
        halves[middle] = max(halves.get(middle, 0.0), (high - low) / 2)
    bands = sorted(halves.items())
    lanes = []
    for middle, half in bands:
        count = int((half - 5) // 10) if half > 5 else 0
        lanes += [middle + 10 * k for k in range(-count, count + 1)]
    for (before, first), (after, second) in pairwise(bands):
        low, high = before + first + _FIRST_LANE, after - second - _FIRST_LANE
        count = int((high - low) / _LANE)
        lanes += np.linspace(low, high, count + 1).tolist() if count else [(low + high) / 2]
    for sign, (middle, half) in ((-1, bands[0]), (1, bands[-1])):
        lanes += [middle + sign * (half + _FIRST_LANE + _LANE * k) for k in range(_OUTER_LANES)]
    return np.unique(lanes)
