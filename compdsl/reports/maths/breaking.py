"""Making formulas fit a page: lines break before signs, and a part that cannot break gets a name."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, pairwise

from compdsl.reports.maths import boxes as b
from compdsl.reports.maths.boxes import Box, row
from compdsl.reports.maths.widths import width

_NAME = 3.0  # ems: naming a part that is no wider than this gains nothing


class Namer:
    """Gives parts the names A₁, A₂, …, or another letter's where the model uses A. `pending` await their definition."""

    def __init__(self, taken: Iterable[Box]) -> None:
        stems = {box.base if isinstance(box, b.Scripts) else box for box in taken}
        letters = chain(map(b.Symbol, "ABGQWZ"), (b.Symbol("A" * size, "upright") for size in count(2)))
        self._stem = next(letter for letter in letters if letter not in stems)
        self._names: dict[Box, Box] = {}
        self._given = 0
        self.pending: list[tuple[Box, Box]] = []

    def name(self, part: Box) -> Box:
        if part not in self._names:
            subscripts = [b.Digits(str(self._given + len(self._names) + 1)), *_free_letters(part)]
            self._names[part] = b.Scripts(self._stem, b.joined(subscripts))
            self.pending.append((self._names[part], part))
        return self._names[part]

    def forget(self) -> None:
        """Names go on counting, but none that was given is taken to be known."""
        self._given += len(self._names)
        self._names, self.pending = {}, []

    def within(self, box: Box, room: float) -> Box:
        """`box` on one line of at most `room`: the widest parts inside it get names, or else it does itself."""
        while width(box) > room:
            if (shorter := self._shortened(box, width(box) - room)) is None:
                return box if _is_leaf(box) else self.name(box)
            box = shorter
        return box

    def lines(self, box: Box, room: float) -> list[Box]:
        """Every line after the first starts with a sign, or follows a comma."""
        box = row(*map(self._without_cases, b.items(box)))
        if width(box) <= room:
            return [box]
        lines: list[list[Box]] = [[]]
        for term in _terms(b.items(box)):
            if lines[-1] and width(row(*lines[-1], *term)) > room:
                lines.append([])
            if width(row(*term)) <= room:
                lines[-1] += term
                continue
            for factor in (factor for item in term for factor in self._opened(item, room - 1.5)):
                if width(row(*lines[-1], factor)) > room and not isinstance(factor, b.Operator) and lines[-1]:
                    lines.append(_carried(lines[-1]))
                lines[-1].append(factor)
        return [row(*line) for line in lines if line]

    def _without_cases(self, item: Box) -> Box:
        """Cases in the middle of a formula are hard to read."""
        return (
            self.name(item.body)
            if isinstance(item, b.Fenced) and item.left == "(" and isinstance(item.body, b.Cases)
            else item
        )

    def _opened(self, item: Box, room: float) -> Iterator[Box]:
        """One item as items that each fit."""
        if width(item) <= room:
            yield item
        elif isinstance(item, b.Big):
            first, *rest = b.items(item.body)
            yield replace(item, body=self.within(first, room - width(replace(item, body=b.NOTHING))))
            yield from (piece for part in rest for piece in self._opened(part, room))
        elif isinstance(item, b.Applied) and len(_arguments(item.arguments.body)) > 5:
            yield item.function
            yield from self._opened(item.arguments, room - width(item.function))
        elif isinstance(item, b.Fenced) and _is_list(item.body):
            yield b.Operator(item.left, tight=True)
            yield from (self.within(part, room - 2) for part in _arguments(item.body))
            yield b.Operator(item.right, tight=True)
        else:
            shorter: Box | None = item
            while shorter is not None and width(item := shorter) > room:
                shorter = self._shortened(item, width(item) - room)
            yield item

    def _shortened(self, box: Box, excess: float) -> Box | None:
        """With one more part named, if that helps."""
        match box:
            case b.Row(parts):
                at = max(range(len(parts)), key=lambda k: 0 if _is_leaf(parts[k]) else width(parts[k]), default=None)
                gain = sum(width(part) - _NAME for part in parts if not _is_leaf(part) and width(part) > _NAME)
                if at is None or gain < excess or (part := self._shortened(parts[at], excess)) is None:
                    return None
                return row(*parts[:at], part, *parts[at + 1 :])
            case b.Fenced(body) if _is_list(body):
                arguments = _arguments(body)
                at = max(range(len(arguments)), key=lambda k: width(arguments[k]))
                if (part := self._smaller(arguments[at], excess)) is None:
                    return None
                return replace(box, body=row(*arguments[:at], part, *arguments[at + 1 :]))
            case b.Applied(function, arguments):
                inner = self._shortened(arguments, excess)
                return inner and b.Applied(function, inner if isinstance(inner, b.Fenced) else b.Fenced(inner))
            case b.Fenced(body, "(") if width(body) > _NAME and not _is_leaf(body):
                inner = self._shortened(body, excess) if len(b.items(body)) == 1 else None
                return self.name(body) if inner is None else b.Fenced(inner)
            case b.Fenced(body) | b.Root(body) | b.Big(_, body):
                return None if (part := self._smaller(body, excess)) is None else replace(box, body=part)
            case b.Over(top, bottom):
                upper = width(top) >= width(bottom)
                if (part := self._smaller(top if upper else bottom, excess)) is None:
                    return None
                return b.Over(part, bottom) if upper else b.Over(top, part)
            case b.Scripts(base, below, above):
                if above is not None and width(above) > width(base) and (part := self._smaller(above, excess)):
                    return b.Scripts(base, below, part)
                return None if (part := self._shortened(base, excess)) is None else b.with_scripts(part, below, above)
            case b.Matrix(rows) | b.Cases(rows):
                # The words of a case are no value, so only what is inside them can have a name.
                values = [cells[0] for cells in rows] if isinstance(box, b.Cases) else b.parts_of(box)
                for cell in sorted(b.parts_of(box), key=width, reverse=True):
                    if part := (self._smaller if cell in values else self._shortened)(cell, excess):
                        grid = tuple(tuple(part if old == cell else old for old in cells) for cells in rows)
                        return replace(box, rows=grid)  # type: ignore[arg-type]
        return None

    def _smaller(self, part: Box, excess: float) -> Box | None:
        if _is_leaf(part) or width(part) <= _NAME:
            return None
        return self._shortened(part, excess) or self.name(part)


def _is_leaf(box: Box) -> bool:
    """A name, a number or a sign."""
    if isinstance(box, b.Scripts):
        return _is_leaf(box.base) and (box.above is None or width(box.above) <= _NAME)
    return not b.parts_of(box)


def _is_separator(box: Box) -> bool:
    return isinstance(box, b.Operator) and box.text in b.SEPARATORS


def _is_list(box: Box) -> bool:
    return any(map(_is_separator, b.items(box)))


def _arguments(box: Box) -> list[Box]:
    """The arguments, and the commas between them."""
    parts: list[list[Box]] = [[]]
    for item in b.items(box):
        parts += [[item], []] if _is_separator(item) else [[*parts.pop(), item]]
    return [row(*part) for part in parts]


def _terms(items: tuple[Box, ...]) -> list[list[Box]]:
    terms: list[list[Box]] = [[]]
    for item in items:
        sign = isinstance(item, b.Operator) and not item.tight and item.text in {"+", b.MINUS, *b.RELATIONS}
        if terms[-1] and (sign or isinstance(item, b.Words) or item == b.Space(True) or _is_separator(terms[-1][-1])):
            terms.append([])
        terms[-1].append(item)
    return terms


def _carried(line: list[Box]) -> list[Box]:
    """What starts the next line when this one ends within a term: its last sign, or else a sign for the product."""
    last = line[-1]
    if _is_separator(last) or (isinstance(last, b.Operator) and last.text in "({"):
        return []
    if isinstance(last, b.Operator):
        line.pop()
        return [b.Operator(b.TIMES) if last.text == b.DOT else last]
    return [b.Operator(b.TIMES)]


def _free_letters(box: Box) -> list[Box]:
    """The index variables that a part depends on, which its name must show."""
    if isinstance(box, b.Letter):
        return [box]
    found = list(dict.fromkeys(letter for part in b.parts_of(box) for letter in _free_letters(part)))
    if isinstance(box, b.Big):
        below = b.items(box.below)
        bound = [letter for letter, sign in pairwise(below) if sign == b.Operator("∈")]
        return [letter for letter in found if letter not in bound]
    return found
