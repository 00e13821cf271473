"""The lowered form. Its expressions hold no `Sum`, `Past`, `Moved` or `Data`: each of those has become a slot."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import Literal

from compdsl.ir.expressions import ONCE, Expr, Loop, Ref, names_in

# `y`, `p`, `lagged` and `modes` are the kernels' inputs, and `work` holds intermediates. The rest are only written.
Area = Literal["y", "p", "lagged", "modes", "work", "gaps", "triggers", "outputs"]


@dataclass(frozen=True)
class Slot:
    """Where the elements of one name lie, in row-major order."""

    name: str
    area: Area
    offset: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def stop(self) -> int:
        return self.offset + self.size


class Layout:
    def __init__(self, index_sizes: Mapping[str, int]) -> None:
        self.index_sizes = index_sizes
        self.slots: dict[str, Slot] = {}
        self.sizes = Counter[Area]()

    def add(self, name: str, area: Area, indices: Iterable[str] = ()) -> Slot:
        return self.add_shaped(name, area, tuple(self.index_sizes[index] for index in indices))

    def add_shaped(self, name: str, area: Area, shape: tuple[int, ...]) -> Slot:
        if name not in self.slots:
            self.slots[name] = Slot(name, area, self.sizes[area], shape)
            self.sizes[area] += prod(shape)
        return self.slots[name]

    def fresh(self, stem: str, area: Area, loop: Loop) -> Ref:
        """A new slot with one element for each pass. The space in its name keeps it apart from the spec's names."""
        count = 1
        while f"{stem} {count}" in self.slots:
            count += 1
        return Ref(self.add(f"{stem} {count}", area, loop.indices).name, loop.subscripts)

    def within(self, area: Area) -> list[Slot]:
        return [slot for slot in self.slots.values() if slot.area == area]


@dataclass(frozen=True)
class Statement:
    """In each pass of `loop`, assign or add `value`, times each target's factor. With `inner`, the value is summed.

    A target in `work` is an intermediate. Any other target is a result, and goes to the kernel's `out`.
    """

    targets: tuple[tuple[Ref, Fraction], ...]
    value: Expr
    loop: Loop = ONCE
    inner: Loop | None = None
    adds: bool = False
    comment: str = ""

    @property
    def target(self) -> Ref:
        return self.targets[0][0]

    @property
    def is_scalar(self) -> bool:
        return self.loop == ONCE and self.inner is None


def assignment(target: Ref, value: Expr, loop: Loop = ONCE, comment: str = "") -> Statement:
    return Statement(((target, Fraction(1)),), value, loop, comment=comment)


def with_intermediates(results: Iterable[Statement], intermediates: Iterable[Statement]) -> tuple[Statement, ...]:
    """`results`, after those of the intermediates that they need."""
    results = tuple(results)
    needed = {name for statement in results for name in names_in(statement.value)}
    kept = []
    for statement in reversed(tuple(intermediates)):
        if statement.target.name in needed:
            kept.append(statement)
            needed.update(names_in(statement.value))
    return (*reversed(kept), *results)
