"""The paths that a diagram sets in rows: one for each population, age group, patch or strain."""

from collections import defaultdict
from collections.abc import Iterable

from compdsl.reports.diagram.graph import Arrow, Graph

Edge = tuple[int, int]


def main_paths(graph: Graph) -> list[list[int]]:
    """Each is the longest way through an infection, without its side rooms. Lone states come last."""
    paths = []
    for population in dict.fromkeys(graph.populations):
        nodes = [node for node, own in enumerate(graph.populations) if own == population]
        flows = [arrow for arrow in _flows(graph) if arrow.source in nodes]
        edges = _edges(flows)
        # A state that all others drain into, as the dead do, is on no path.
        drains = {end for end in nodes if len(nodes) > 4 and all((node, end) in edges for node in nodes if node != end)}
        drains -= {source for source, _ in edges} | {arrow.target for arrow in flows if arrow.carriers}
        edges = [edge for edge in edges if edge[1] not in drains]
        if infections := _infections(flows, edges):
            paths += _strata(graph, infections, edges)
        else:
            paths.append(max(_longest(_acyclic(edges, nodes)).values(), key=len, default=nodes[:1]))
    return sorted(paths, key=lambda path: len(path) == 1)


def forward_edges(graph: Graph, paths: list[list[int]]) -> set[Edge]:
    """The arrows that had better point to the right: not those that close a cycle."""
    edges = _edges(arrow for arrow in graph.arrows if arrow.joins_two)
    on_path = {node: (row, step) for row, path in enumerate(paths) for step, node in enumerate(path)}
    edges = [(a, b) for a, b in edges if a not in on_path or b not in on_path or on_path[a] < on_path[b]]
    return set(_acyclic(edges, [*on_path, *range(len(graph.nodes))]))


def _flows(graph: Graph) -> list[Arrow]:
    return [arrow for arrow in graph.arrows if arrow.joins_two and arrow.kind in ("flow", "event")]


def _edges(arrows: Iterable[Arrow]) -> list[Edge]:
    return list(dict.fromkeys((arrow.ends[0], arrow.ends[1]) for arrow in arrows))


def _infections(flows: list[Arrow], edges: list[Edge]) -> list[Edge]:
    """The contacts that each start a row: those of other susceptibles, or of another strain."""

    def after(arrow: Arrow) -> list[Edge]:
        return _acyclic([edge for edge in edges if arrow.source not in edge], [arrow.ends[1]])

    def rank(arrow: Arrow) -> tuple[int, bool, int]:
        reached = {arrow.target, *(target for _, target in after(arrow))}
        return arrow.ends[0], not reached & {*arrow.carriers}, -len(_longest(after(arrow)).get(arrow.ends[1], ()))

    contacts = sorted((arrow for arrow in flows if arrow.carriers), key=rank)
    infected = {node for arrow in contacts for node in (arrow.ends[1], *arrow.carriers)}
    chosen: list[Arrow] = []
    for arrow in contacts:
        source, target = arrow.ends
        same = [one for one in chosen if one.source == source and {*one.carriers} & {*arrow.carriers}]
        if not chosen or not (same or source in infected or any(target in one.ends for one in chosen)):
            chosen.append(arrow)
            infected |= {node for _, node in after(arrow)}
    return _edges(chosen)


def _strata(graph: Graph, infections: list[Edge], edges: list[Edge]) -> list[list[int]]:
    """A state belongs to the row whose infection it follows soonest, or else to the one that it leads to."""
    row: dict[int, int] = {}
    for side in (1, 0):
        for place, infection in enumerate(infections):
            row.setdefault(infection[side], place)
    for side, pairs in ((1, edges), (0, [(b, a) for a, b in edges])):
        queue = [infection[side] for infection in infections]
        for node in queue:
            for after in (b for a, b in pairs if a == node and b not in row):
                row[after] = row[node]
                queue.append(after)
    carriers = {node for arrow in graph.arrows for node in arrow.carriers}
    paths = []
    for place, (source, target) in enumerate(infections):
        own = [edge for edge in edges if row.get(edge[0]) == row.get(edge[1]) == place]
        onward = _acyclic([edge for edge in own if source not in edge], [target])
        path = _longest(onward).get(target, [target])
        if row[source] == place:
            later = {node for edge in onward for node in edge} | {target}
            before = _acyclic([(b, a) for a, b in own if not later & {a, b} and (b, a) not in own], [source])
            path = [*_longest(before).get(source, [source])[::-1], *path]
        for node in path[1:-1]:
            at = path.index(node)
            if node not in (*carriers, source, target) and (path[at - 1], path[at + 1]) in own:
                path.remove(node)
        paths.append(path)
    return paths


def _acyclic(edges: list[Edge], roots: list[int]) -> list[Edge]:
    """The edges that the roots reach, without those that lead back."""
    after: dict[int, list[int]] = defaultdict(list)
    for source, target in edges:
        after[source].append(target)
    kept: list[Edge] = []
    seen: set[int] = set()

    def visit(node: int, trail: set[int]) -> None:
        seen.add(node)
        for target in after[node]:
            if target not in trail:
                kept.append((node, target))
                if target not in seen:
                    visit(target, trail | {target})

    for root in roots:
        if root not in seen:
            visit(root, {root})
    return kept


def _longest(edges: list[Edge]) -> dict[int, list[int]]:
    """The longest path from each node of a graph with no cycle."""
    paths = {node: [node] for edge in edges for node in edge}
    for _ in paths:
        for source, target in edges:
            if len(paths[target]) >= len(paths[source]):
                paths[source] = [source, *paths[target]]
    return paths
