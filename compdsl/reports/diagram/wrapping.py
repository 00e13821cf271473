"""A long formula of the key as several lines."""

from collections.abc import Iterator

from compdsl.reports.diagram import lettering
from compdsl.reports.maths import boxes as b
from compdsl.reports.maths.boxes import Box


def wrapped(note: Box, room: float, size: float) -> list[Box]:
    """Lines break before a sign or at a space, so a line that goes on starts with its sign."""
    if lettering.can_typeset(note) and lettering.width(note, size) <= room:
        return [note]
    lines: list[list[Box]] = [[]]
    used = 0.0
    for piece in _pieces(note):
        width = lettering.width(piece, size) + 0.3 * size if lettering.can_typeset(piece) else room
        if lines[-1] and used + width > room:
            lines.append([])
            used = 0.0
        lines[-1].append(piece if lettering.can_typeset(piece) else b.Words(" …"))
        used += width
    return [b.row(*line) for line in lines]


def _pieces(note: Box) -> Iterator[Box]:
    piece: list[Box] = []
    for item in _flat(note):
        if piece and ((isinstance(item, b.Operator) and item.text not in ",;=") or item == b.Words(" ")):
            yield b.row(*piece)
            piece = []
        piece.append(item)
    yield b.row(*piece)


def _flat(box: Box) -> Iterator[Box]:
    """Round brackets become signs of their own, so that a line may break between them."""
    for item in b.items(box):
        if isinstance(item, b.Fenced) and item.left == "(":
            yield from (b.Digits("("), *_flat(item.body), b.Digits(")"))
        else:
            yield item
