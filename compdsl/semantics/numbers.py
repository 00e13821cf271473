"""Checks on the numbers that a System comes to. A value that is left out is no fault here."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from compdsl.diagnostics import Diagnostic, error
from compdsl.ir.algebra import neg
from compdsl.ir.declarations import Every, Kind
from compdsl.ir.expressions import Constant, free_variables, names_in
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.semantics.scope import Role, Use

_LEAST = {Role.DELAY: "0 or more", Role.AFTER: "0 or more", Role.PERIOD: "above 0", Role.WINDOW: "above 0"}
TIMED = frozenset({*_LEAST, Role.INSTANT})


def with_default_ranges(values: Values) -> System:
    """A parameter or control with a negative value and no range may be any number."""
    quantities = [
        replace(one, low=neg(Constant("inf")))
        if one.kind in (Kind.PARAMETER, Kind.CONTROL) and one.low is None and (values[one.name] < 0).any()
        else one
        for one in values.system.quantities
    ]
    return replace(values.system, quantities=tuple(quantities))


def value_faults(values: Values, uses: Iterable[Use]) -> list[Diagnostic]:
    system = values.system
    backwards = {one.name: one.span for one in system.quantities if one.high and np.greater(*values.bounds(one))}
    hint = "Write `in [low, high]`."
    found = [error("out-of-range", f"The range of `{name}` is empty.", hint, span) for name, span in backwards.items()]
    if found or (found := values.faults()):
        return found
    found = [fault for use in uses if use.role in TIMED and (fault := _time_fault(values, use))]
    if system.time and values.number(system.time.end) <= values.start:
        message = (
            f"The span ends at {values.number(system.time.end):g}, which is not after its start at {values.start:g}."
        )
        found.append(error("bad-time", message, "Write `time start .. end`.", system.time.span))
    for event in system.events:
        if isinstance(event.trigger, Every) and event.trigger.start and event.trigger.end:
            passes = values.evaluate.passes(event.loop)
            if (values.evaluate(event.trigger.end, passes) < values.evaluate(event.trigger.start, passes)).all():
                found.append(
                    error("bad-time", "This event ends before it starts.", "Write `from start to end`.", event.span)
                )
    return found


def _time_fault(values: Values, use: Use) -> Diagnostic | None:
    loops = use.loops if free_variables(use.expr) else ()
    amounts = np.atleast_1d(values.evaluate(use.expr, values.evaluate.passes(*loops)))
    least = _LEAST.get(use.role)
    wrong = np.isinf(amounts) if values.missing(names_in(use.expr)) else ~np.isfinite(amounts)
    if least:
        wrong |= amounts <= 0 if least == "above 0" else amounts < 0
    if not wrong.any():
        return None
    message = f"{use.role.value} must be {least or 'a finite number'}, but this comes to {amounts[wrong].flat[0]:g}."
    if use.role is Role.DELAY:
        return error("bad-delay", message, "A rate can use only the past: `X(t - delay)`.", use.span)
    return error("bad-time", message, "Change it, or the values that it uses.", use.span)
