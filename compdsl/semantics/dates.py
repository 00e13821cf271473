"""Dates as times."""

import re
from datetime import date
from fractions import Fraction

from compdsl.diagnostics import Span, SpecError, error
from compdsl.semantics.scope import Scope
from compdsl.syntax import nodes

_DAYS: dict[str, Fraction | int] = {
    "": 1,
    "day": 1,
    "hour": Fraction(1, 24),
    "week": 7,
    "month": Fraction(1461, 48),
    "year": Fraction(1461, 4),
}


def days_in(unit: str) -> Fraction | int | None:
    """The length of a unit of time. With no unit, dates count in days."""
    from compdsl.tables.times import UNITS

    return _DAYS.get(UNITS.get(unit.lower(), unit))


def time_of(scope: Scope, day: date, span: Span) -> Fraction:
    scope.used_dates = True
    if scope.origin is None:
        hint = f"Say which day is t = 0: `time 0 .. 90 days from {day.isoformat()}`."
        raise SpecError(error("no-calendar", "This date cannot be turned into a time.", hint, span))
    length = days_in(scope.unit)
    if length is None:
        hint = "With dates, the unit in `time` is hours, days, weeks, months or years."
        raise SpecError(error("no-calendar", f"A date cannot be turned into `{scope.unit}`.", hint, span))
    return Fraction((day - scope.origin).days) / length


def refuse_other_dates(node: nodes.Expr) -> None:
    """`01/08/2021` is good arithmetic, but where a time is expected nobody means it so."""
    if not isinstance(node, nodes.Sum | nodes.Product):
        return
    texts = [operand.text if isinstance(operand, nodes.Number) else "?" for operand in node.operands]
    spelt = texts[0] + "".join(sign + text for sign, text in zip(node.operators, texts[1:], strict=True))
    if re.fullmatch(r"\d\d?([-/])\d\d?\1(\d\d|\d{4})|\d{4}([-/])\d\d?\3\d\d?", spelt):
        hint = "Write a date as year-month-day, such as `2021-08-01`."
        raise SpecError(error("date-as-arithmetic", f"`{spelt}` looks like a date.", hint, node.span))
