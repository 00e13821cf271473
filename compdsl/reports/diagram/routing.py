"""A way for every arrow and a place for every label, among boxes that have their places."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

from compdsl.reports.diagram import shapes
from compdsl.reports.diagram.geometry import Rect
from compdsl.reports.diagram.graph import Graph
from compdsl.reports.diagram.lettering import label_size
from compdsl.reports.diagram.routes import (
    BEND,
    CROSSING,
    LABEL_SPACE,
    OVERLAP,
    Route,
    label_cost,
    label_places,
    line_cost,
    pair_cost,
    touches,
)
from compdsl.reports.diagram.shapes import Shape

if TYPE_CHECKING:
    from compdsl.reports.diagram.lattice import Gate, Lattice

_LANE = 14.0


class Router:
    """Draws the arrows one by one, each as well as those before it allow, and then lets each try again."""

    def __init__(self, graph: Graph, boxes: Sequence[Rect]) -> None:
        self.graph, self.arrows, self.boxes = graph, graph.arrows, boxes
        self.sizes = [label_size(arrow.label) for arrow in graph.arrows]
        self.routes: dict[int, Route] = {}
        self.effort = 0  # a count of work, so that giving up does not depend on the machine
        self._simple: dict[int, list[Shape]] = {}
        # The same routes meet again and again. Each is made once, so that it is known by its identity.
        self._route, self._with_label = cache(Route), cache(self._label_at)
        self._pair_cost, self._meeting, self._places = cache(pair_cost), cache(_meeting), cache(self._label_places)

    def draw(self) -> None:
        for arrow in sorted(range(len(self.arrows)), key=self._turn):
            self._place(arrow)

    def improve(self, most_effort: int) -> None:
        """An arrow may push labels and short arrows out of its way, if the whole gains by that."""
        for _ in range(3):
            before = self.cost
            for arrow in sorted(range(len(self.arrows)), key=self._turn):
                if self.effort > most_effort:
                    return
                self._place(arrow)
                if arrow not in self.routes or len(self.routes[arrow].points) > 2 or self._strain(arrow) > 40:
                    self._push(arrow)
            if self.cost > before - 1:
                break

    @property
    def cost(self) -> float:
        """`OVERLAP` or more if an arrow has found no clear way."""
        routes = list(self.routes.values())
        pairs = sum(self._pair_cost(route, other) for place, route in enumerate(routes) for other in routes[:place])
        return pairs + sum(route.cost for route in routes) + OVERLAP * (len(self.arrows) - len(routes))

    @cached_property
    def lattice(self) -> "Lattice":
        from compdsl.reports.diagram.lattice import Lattice

        return Lattice(self.boxes)

    def _turn(self, index: int) -> tuple[int, float]:
        """Straight arrows go first, then the short ones, then those that must go round, and influences last."""
        arrow = self.arrows[index]
        span = abs(self.boxes[arrow.ends[0]].centre - self.boxes[arrow.ends[-1]].centre)
        if arrow.host is not None:
            return 4, abs(self.boxes[arrow.ends[0]].centre - self.boxes[self.arrows[arrow.host].ends[-1]].centre)
        if arrow.joins_two:
            return 0 if self._shapes(index) else 3, span
        return 1 if arrow.is_stub else 2, 0.0

    def _strain(self, index: int) -> float:
        route = self.routes[index]
        return sum(self._pair_cost(route, other) for other in self.routes.values() if other is not route)

    def _place(self, index: int) -> None:
        current = self.routes.pop(index, None)
        others = list(self.routes.values())
        found = self._best(index, self._choices(index, current), others, [])
        if found is not None:
            self.routes[index] = found

    def _push(self, index: int) -> None:
        before, cost = dict(self.routes), self.cost
        current = self.routes.pop(index, None)
        pinned = {self.arrows[other].host for other in (*self.routes, index)}
        soft = [route for other, route in self.routes.items() if not self.arrows[other].is_stub or other in pinned]
        found = self._best(index, self._choices(index, current), [], soft)
        if found is not None:
            moved = [other for other, route in self.routes.items() if self._pair_cost(found, route) >= OVERLAP]
            self.routes[index] = found
            for other in moved:
                self._place(other)
        if self.cost > cost - 1:
            self.routes = before

    def _choices(self, index: int, current: Route | None) -> Iterator[Shape]:
        """A way with no points stands for the best one with corners. An arrow that an influence ends on stays put."""
        arrow = self.arrows[index]
        if current is not None:
            yield current.line_price, current.points
            if any(route.host == index for route in self.routes.values()):
                return
        if arrow.host is not None:
            if arrow.host not in self.routes:
                return
            onto = shapes.onto(self.boxes[arrow.ends[0]], self.routes[arrow.host].segments)
            yield from self._clear(onto, arrow.ends)
        else:
            yield from self._shapes(index)
        if arrow.joins_two or arrow.host is not None:
            yield math.nan, ()

    def _best(self, index: int, choices: Iterable[Shape], hard: list[Route], soft: list[Route]) -> Route | None:
        best, least = None, OVERLAP
        for price, points in choices:
            if not points:
                if least <= self._shortest(index) or (best and self._is_neighbourly(index)):
                    continue
                if (bent := self._bent(index, hard, soft)) is None:
                    continue
                price, points = bent[0] + 2 * CROSSING * self._is_neighbourly(index), bent[1]
            if price >= least:
                continue
            route = self._route(index, points, price, self.arrows[index].host)
            cost = price + self._met(route, hard, soft, least - price)
            if cost < least and self.arrows[index].label:
                route, extra = self._labelled(route, hard, soft, least - cost)
                cost += extra
            if cost < least:
                best, least = route, cost
        return best

    def _met(self, route: Route, hard: list[Route], soft: list[Route], most: float) -> float:
        cost = sum(self._meeting(route, other.bare) for other in soft if route.reach.meets(other.reach, 12))
        for other in hard:
            cost += self._meeting(route, other)
            if cost >= most:
                break
        return cost

    def _labelled(self, route: Route, hard: list[Route], soft: list[Route], most: float) -> tuple[Route, float]:
        region = route.reach.grown(max(self.sizes[route.arrow]) + 20)
        near = [other for other in hard if region.meets(other.reach) or (other.label and region.meets(other.label))]
        near += [other.bare for other in soft if region.meets(other.reach)]
        best, least = route, most
        for price, label in self._places(route):
            if price >= least:
                break
            if (labelled := self._with_label(route, label, price)) is not None:
                cost = labelled.cost - route.cost + sum(label_cost(labelled, other) for other in near)
                if cost < least:
                    best, least = labelled, cost
        return best, least if best.label else OVERLAP

    def _label_places(self, route: Route) -> list[tuple[float, Rect]]:
        arrow = self.arrows[route.arrow]
        free_end = None if not arrow.is_stub else 0 if arrow.source is None else -1
        return sorted(label_places(route, self.sizes[route.arrow], free_end, arrow.controlled or arrow.delayed))

    def _label_at(self, route: Route, label: Rect, price: float) -> Route | None:
        near = [node for node, box in enumerate(self.boxes) if label.meets(box, 11)]
        if touches(label, route) or any(label.meets(self.boxes[node], LABEL_SPACE - 1) for node in near):
            return None
        return route.labelled(label, price + 14 * len({*near} - {*self.arrows[route.arrow].ends}))

    def _shapes(self, index: int) -> list[Shape]:
        if index not in self._simple:
            arrow = self.arrows[index]
            box = self.boxes[arrow.ends[0]]
            if arrow.joins_two:
                alike = [k for k, other in enumerate(self.arrows) if {*other.ends} == {*arrow.ends}]
                lane = _LANE * ((len(alike) - 1) / 2 - alike.index(index))
                lane *= 1 if arrow.ends == self.arrows[alike[0]].ends else -1
                found = shapes.straight(box, self.boxes[arrow.ends[1]], lane)
            elif arrow.is_stub:
                least = shapes.STUB + 12 * sum(other.host == index for other in self.arrows)
                least += 10 * (arrow.controlled + arrow.delayed)
                upward = any(abs(one.centre.real - box.centre.real) < 1 and one.top < box.bottom for one in self.boxes)
                upward &= box.centre.imag > max(one.centre.imag for one in self.boxes) - 1
                found = shapes.stubs(box, arrow.source is None, self.sizes[index][0], least, upward)
            else:
                found = shapes.loops(box)
            self._simple[index] = self._clear(found, arrow.ends)
        return self._simple[index]

    def _clear(self, found: Iterable[Shape], ends: tuple[int, ...]) -> list[Shape]:
        """Those that keep away from other boxes, cheapest first."""
        others = [box.grown(7) for node, box in enumerate(self.boxes) if node not in ends]
        kept = []
        for price, points in found:
            route = Route(0, points, price)
            if not any(box.meets(route.reach) and any(box.clip(*part) for part in route.segments) for box in others):
                kept.append((price, points))
        return sorted(kept, key=lambda shape: shape[0])

    def _is_neighbourly(self, index: int) -> bool:
        """Between neighbours in a row an arrow stays straight, and others must go round."""
        arrow = self.arrows[index]
        return arrow.joins_two and any(abs((end - start).imag) < 0.1 for _, (start, end) in self._shapes(index))

    def _shortest(self, index: int) -> float:
        """No way with a corner costs less."""
        arrow = self.arrows[index]
        if arrow.host is not None:
            return BEND
        first, second = (self.boxes[end] for end in arrow.ends)
        step = first.centre - second.centre
        return max(abs(step.real) + abs(step.imag) - (first.width + second.height) / 2, 0) + BEND

    def _bent(self, index: int, hard: list[Route], soft: list[Route]) -> Shape | None:
        arrow, lattice = self.arrows[index], self.lattice
        self.effort += len(self.routes)

        def free(gates: Iterable["Gate"], host: int | None) -> list["Gate"]:
            kept = []
            for gate in gates:
                stretch = self._route(index, lattice.stretch(gate), 0.0, host)
                blocked = any(box.grown(-0.5).clip(*stretch.points) for box in self.boxes) if host is not None else 0
                if not blocked and (cost := self._met(stretch, hard, soft, OVERLAP)) < OVERLAP:
                    kept.append((gate[0], gate[1], gate[2] + cost))
            return kept

        starts = free(lattice.doors(self.boxes[arrow.ends[0]]), None)
        if arrow.host is None:
            ends = free(lattice.doors(self.boxes[arrow.ends[1]]), None)
        else:
            ends = free(lattice.landings(self.routes[arrow.host].segments), arrow.host)
        return lattice.way(starts, ends, hard, soft)


def _meeting(line: Route, other: Route) -> float:
    return line_cost(line, other) + label_cost(other, line)
