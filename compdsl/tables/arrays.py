"""A value for each element of some indices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compdsl.diagnostics import Diagnostic
from compdsl.tables.cells import Row, is_total, quoted
from compdsl.tables.labels import Axis, Matcher
from compdsl.tables.layout import Finder, Layout, element_name, repeated
from compdsl.tables.numbers import Floats, read_numbers
from compdsl.tables.spellings import is_text
from compdsl.tables.table import Table, label_key


@dataclass(frozen=True, eq=False)
class Array:
    """`values` has one dimension for each axis, in the order of its labels, and no gaps."""

    values: Floats
    warnings: tuple[Diagnostic, ...] = ()


def read_array(table: Table, axes: Sequence[Axis], column: str | None = None, *, name: str | None = None) -> Array:
    """The number, vector or matrix over `axes`. `column` names the column of values, or else their row.

    Without `column`, a table with several columns of numbers gives the one called `name`.
    """
    if _starts_with_labels(table, axes):
        table = table.with_header()
    if column is not None and table.find(column) is None and (named := table.row_named(column)):
        table, column = named, None
    layout = Finder(table, axes).find(column, name)
    table, columns = layout.table, list(layout.columns)
    _check_no_repeats(layout, axes)
    numbers, warnings = read_numbers(table, table.rows, columns)
    for row, at in np.argwhere(np.isnan(numbers))[:1]:
        message = f"{table.place(table.rows[row], columns[at])} has no value"
        raise table.fault("data-missing", message, "Fill it in; write 0 for none.", table.rows[row], columns[at])
    shape = tuple(len(labels) for _, labels in axes)
    elements = np.add.outer(layout.row_offsets, list(layout.columns.values())).ravel()
    present = np.unique(elements)
    if len(present) < math.prod(shape):
        absent = int(np.count_nonzero(present == np.arange(len(present))))
        message = f"there is no row for {quoted(element_name(axes, absent))}"
        raise table.fault("data-missing", message, "Give every label a value; write 0 for none.")
    values = np.bincount(elements, weights=numbers.ravel()).astype(np.float64)
    return Array(values.reshape(shape), (*layout.warnings, *warnings))


def _starts_with_labels(table: Table, axes: Sequence[Axis]) -> bool:
    """Whether a first row with numbers in it is a header, because it lists an index's labels and is a row too many."""
    if not table.may_have_header or not axes:
        return False
    cells = [cell for cell in table.rows[0].filled if not is_total(cell)]
    matchers = [Matcher(axis) for axis in axes]
    size = math.prod(map(len, matchers))
    for axis in matchers:
        corner, heads = cells[: -len(axis)], cells[-len(axis) :]
        listed = len({axis.position(cell) for cell in heads} - {None}) == len(axis)
        extra = sum(not is_total(row.filled[0]) for row in table.rows) == size // len(axis) + 1
        unknown_corner = any(is_text(cell) and all(m.position(cell) is None for m in matchers) for cell in corner)
        if extra and len(axis) > 1 and (listed or (unknown_corner and len(axes) > 1)):
            return True
    return False


def _check_no_repeats(layout: Layout, axes: Sequence[Axis]) -> None:
    summing = layout.table.options.labels == "sum" and layout.keys
    seen: dict[object, Row] = {}
    for row, offset in zip(layout.table.rows, layout.row_offsets, strict=True):
        earlier = seen.setdefault(tuple(label_key(row[at]) for at in layout.keys) if summing else offset, row)
        if earlier is not row:
            what = quoted(",".join(row[at] for at in layout.keys)) if layout.keys else "the values"
            raise repeated(layout, what if axes else "the value", row, earlier)
