"""The generated test_properties.py."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from compdsl.codegen.names import Identifiers
from compdsl.codegen.source import literal, render
from compdsl.ir.declarations import Kind
from compdsl.ir.system import System


@dataclass(frozen=True)
class Total:
    """`boundary` gives what one unit of each flow adds to the total of the `states`."""

    states: tuple[str, ...]
    boundary: tuple[tuple[str, Fraction], ...]
    constant: bool


@dataclass(frozen=True)
class Refuted:
    """`witness` holds the fields of the `compdsl.testing.Point` at which the empty `state` falls."""

    state: str
    cause: str
    witness: Mapping[str, object]


def render_properties(
    system: System,
    *,
    totals: Sequence[Total],
    proved: Sequence[str],
    refuted: Sequence[Refuted],
    ranges: Mapping[str, tuple[float, float]],
) -> str:
    names = Identifiers((), (state.name for state in system.states))
    signed = [state.name for state in system.of_kind(Kind.COMPARTMENT, Kind.RESERVOIR)]
    settled = {*proved, *(one.state for one in refuted)}
    return render(
        "test_properties.py.jinja",
        system=system,
        totals=totals,
        proved=proved,
        refuted=refuted,
        unsettled=[name for name in signed if name not in settled],
        ranges=ranges,
        names=names,
        source=_source,
        balance=_balance,
    )


def _balance(total: Total) -> str:
    text = ""
    for name, amount in total.boundary:
        factor = "" if abs(amount) == 1 else f"{_source(float(abs(amount)))} * "
        text += f" {'+' if amount > 0 else '-'} {factor}now.rate({literal(name)})"
    return (text[3:] if text.startswith(" +") else "-" + text[3:]) if text else "0"


def _source(value: object) -> str:
    match value:
        case str():
            return literal(value)
        case Mapping():
            return "{" + ", ".join(f"{_source(key)}: {_source(item)}" for key, item in value.items()) + "}"
        case tuple():
            return "(" + ", ".join(map(_source, value)) + ")"
        case list():
            return "[" + ", ".join(map(_source, value)) + "]"
        case float():
            return repr(float(value)).removesuffix(".0") if math.isfinite(value) else f'float("{value}")'
    return repr(value)
