"""What a diagram shows, before anything has a place."""

from dataclasses import dataclass
from typing import Literal

from compdsl.reports.maths.boxes import Box

NodeKind = Literal["compartment", "reservoir", "variable", "junction"]
ArrowKind = Literal["flow", "shedding", "influence", "event"]


@dataclass(frozen=True)
class Node:
    """A state's box, or the dot at which a flow with several sources or targets meets."""

    name: str
    kind: NodeKind
    title: Box | None = None
    description: tuple[str, ...] = ()
    family: bool = False


@dataclass(frozen=True)
class Arrow:
    """The ends count in `Graph.nodes`. An influence has no target, and ends on the arrow `host`."""

    kind: ArrowKind
    source: int | None
    target: int | None
    label: tuple[Box, ...] = ()
    controlled: bool = False
    delayed: bool = False
    host: int | None = None
    carriers: tuple[int, ...] = ()

    @property
    def ends(self) -> tuple[int, ...]:
        return tuple(end for end in (self.source, self.target) if end is not None)

    @property
    def is_stub(self) -> bool:
        return self.host is None and len(self.ends) == 1

    @property
    def joins_two(self) -> bool:
        return len(set(self.ends)) == 2


@dataclass(frozen=True)
class Graph:
    """`populations` has a number for each node. `key` explains a sample of each special arrow."""

    title: str
    nodes: tuple[Node, ...]
    arrows: tuple[Arrow, ...]
    populations: tuple[int, ...]
    key: tuple[tuple[Arrow, Box], ...]
    notes: tuple[Box, ...]
