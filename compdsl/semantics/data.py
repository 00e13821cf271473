"""`csv(...)`, `excel(...)` and `series(...)`. The reader is imported only where a spec names a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from math import prod
from typing import TYPE_CHECKING

from compdsl.diagnostics import InputError, SpecError, error
from compdsl.ir.declarations import Series
from compdsl.ir.expressions import Array
from compdsl.semantics.dates import time_of
from compdsl.semantics.scope import Scope
from compdsl.semantics.subscripts import label_text
from compdsl.semantics.trees import called, literal
from compdsl.syntax import nodes

if TYPE_CHECKING:
    from compdsl import tables


def is_file(scope: Scope, node: nodes.Expr | None) -> bool:
    return called(node) in ("csv", "excel") and called(node) not in scope.symbols


def file_labels(scope: Scope, node: nodes.Expr) -> tuple[str, ...]:
    from compdsl import tables

    with _opened(scope, node) as (table, column):
        return tables.read_labels(table, column)


def file_array(scope: Scope, node: nodes.Expr, name: str, indices: tuple[str, ...]) -> Array:
    from compdsl import tables

    with _opened(scope, node) as (table, column):
        array = tables.read_array(table, _axes(scope, indices), column, name=name)
    scope.report(*(replace(found, span=found.span or node.span) for found in array.warnings))
    return array.values


def series(scope: Scope, node: nodes.Expr, name: str, interpolation: nodes.Interpolation) -> Series:
    indices = scope.symbols[name].indices
    if isinstance(node, nodes.Call) and called(node) == "series":
        return _written_series(scope, node, prod(len(scope.positions[index]) for index in indices), interpolation)
    if not is_file(scope, node):
        hint = 'Write `csv("file.csv", "column")` or `series([0, 10], [1, 0.5])`. A formula of `t` is a `let`.'
        raise SpecError(error("bad-series", f"The input `{name}` needs a time series.", hint, node.span))
    from compdsl import tables

    with _opened(scope, node) as (table, column):
        read = tables.read_series(table, _axes(scope, indices), column, name=name)
        scope.used_dates |= bool(read.dates)
        times = read.model_times(scope.origin, scope.unit).tolist()
        values = read.filled(step=interpolation == "step").reshape(-1, len(times)).tolist()
    scope.report(*(replace(found, span=found.span or node.span) for found in read.warnings))
    return Series(tuple(times), tuple(map(tuple, values)), interpolation)


def _axes(scope: Scope, indices: tuple[str, ...]) -> list[tuple[str, tuple[str, ...]]]:
    return [(index, tuple(scope.positions[index])) for index in indices]


@contextmanager
def _opened(scope: Scope, node: nodes.Expr) -> Iterator[tuple["tables.Table", str | None]]:
    """The table and the column that a call names. A fault with no place in the file gets that of the call."""
    from compdsl import tables

    assert isinstance(node, nodes.Call)
    texts = [label_text(arg) for arg in node.args]
    options = [(option.name.lower(), _option_text(option.value)) for option in node.options]
    texts += [text for key, text in options if key == "column"]
    if not node.args or not isinstance(node.args[0], nodes.String) or len(texts) > 2 or None in texts:
        hint = f'Write `{called(node)}("file", "column", sheet="name")`; the column and the options may be left out.'
        raise SpecError(error("bad-arguments", f"`{called(node)}` takes a file's name in quotes.", hint, node.span))
    path = scope.path(node.args[0].value, node.span)
    try:
        chosen = tables.Options.parse([option for option in options if option[0] != "column"], spelling="spec")
        yield tables.read_table(path, chosen, name=str(path)), texts[1] if texts[1:] else None
    except InputError as fault:
        raise SpecError(*(replace(found, span=found.span or node.span) for found in fault.diagnostics)) from None


def _option_text(node: nodes.Expr) -> str:
    text = node.value if isinstance(node, nodes.String) else label_text(node)
    if text is None:
        raise SpecError(error("bad-arguments", "An option is a word or a text.", "Put it in quotes.", node.span))
    return text


def _written_series(scope: Scope, node: nodes.Call, count: int, interpolation: nodes.Interpolation) -> Series:
    def fault(message: str, at: nodes.Expr) -> SpecError:
        hint = "Write `series([0, 10], [1, 0.5])`, or for an indexed input one list of values for each element."
        return SpecError(error("bad-series", message, hint, at.span))

    def numbers(row: nodes.Expr, dates: bool = False) -> tuple[float, ...]:
        if not isinstance(row, nodes.List) or not row.items:
            raise fault("A list of numbers must stand here.", row)
        found = []
        for item in row.items:
            value = time_of(scope, item.value, item.span) if dates and isinstance(item, nodes.Date) else literal(item)
            if value is None:
                raise fault("A series holds plain numbers.", item)
            found.append(float(value))
        return tuple(found)

    if len(node.args) != 2 or node.options:
        raise fault("`series` takes a list of times and a list of values.", node)
    times, rows = numbers(node.args[0], dates=True), [node.args[1]]
    if any(later <= earlier for earlier, later in pairwise(times)):
        raise fault("The times of a series must rise.", node.args[0])
    while all(isinstance(row, nodes.List) and row.items and isinstance(row.items[0], nodes.List) for row in rows):
        rows = [item for row in rows if isinstance(row, nodes.List) for item in row.items]
    values = tuple(map(numbers, rows))
    if len(values) != count or any(len(row) != len(times) for row in values):
        raise fault(f"This input needs {count} list(s) of {len(times)} values.", node.args[1])
    return Series(times, values, interpolation)
