"""What becomes of each population's total, in words."""

import math
from collections.abc import Iterator

from compdsl.diagnostics import note, warning
from compdsl.ir.algebra import operands
from compdsl.ir.declarations import Kind
from compdsl.ir.expressions import ZERO, Call, Expr, Number, Ref, map_children
from compdsl.ir.system import System
from compdsl.ir.text import show
from compdsl.results.check import Outcome
from compdsl.studies.checks.wording import clipped, event_text, listed, total_text
from compdsl.symbolic.invariants import Population


def conservation(system: System, found: tuple[Population, ...], signs_proved: bool) -> Iterator[Outcome]:
    for population in found:
        total = total_text(system, population.states)
        changes = _changes(population)
        size = population.limit if population.kind == "constant at one size" else population.bound
        match population.kind:
            case "constant":
                cancel = " What enters equals what leaves." if population.boundary else ""
                finding = note("total-constant", f"{total} is constant{_at(size, ' at ')}.{cancel}")
            case "constant at one size":
                message = f"{total} is constant only at the size {_size(system, population)}{_start(population)}."
                finding = note("total-steady-size", message + changes)
                if _is_named_size(system, population) and _differs(population.start, size):
                    hint = "If that is the population, make the initial values add up to it, as in `S = N - I`."
                    span = system.quantity[population.states[0]].span
                    finding = warning("total-steady-size", message + changes, hint, span)
            case "bounded":
                proviso = "" if signs_proved else ", while no state is negative"
                finding = note("total-bounded", f"{total} is bounded{_bound(system, population)}{proviso}.{changes}")
            case "open":
                finding = note("total-open", f"{total} is open: no bound on it was found.{changes}")
        yield Outcome("conservation", finding, total, population.kind, found=size)


def _bound(system: System, population: Population) -> str:
    by = _at(population.bound, " by ")
    if population.weights:
        return f"{by}, since {total_text(system, population.states, population.weights)} is constant"
    if population.size == ZERO:
        return f"{by}: it never grows"
    if population.size is None and math.isnan(population.limit):
        return ": its inflow is limited, and every state loses a share"
    if by and isinstance(population.size, Number) and population.start <= population.limit * (1 + 1e-9):
        return by
    if by and population.start < population.limit:
        return f" by {_size(system, population)}, and starts at {population.start:.9g}"
    return f"{by + ',' if by else ' by'} the larger of its start and {_size(system, population)}"


def _size(system: System, population: Population) -> str:
    number = _at(population.limit, "")
    if population.size is None:
        return f"{number} (the greatest inflow over the least loss per head)"
    formula = clipped(show(_flattened(population.size), system))
    return f"{formula} = {number}" if number and system.reach([population.size]) else number or formula


def _flattened(expr: Expr) -> Expr:
    """One `min` of many terms reads better than many of two."""
    expr = map_children(expr, _flattened)
    if isinstance(expr, Call) and expr.function == "min":
        return Call("min", tuple(part for arg in expr.args for part in operands(arg, "min")))
    return expr


def _start(population: Population) -> str:
    if math.isnan(population.start + population.limit):
        return ", to which it tends"
    if not _differs(population.start, population.limit):
        return ", where it starts"
    way = "rises" if population.start < population.limit else "falls"
    return f"; it starts at {population.start:.9g} and {way} towards that"


def _changes(population: Population) -> str:
    parts = [
        f"{word}: {listed(f'`{name}`' for name in names)}."
        for word, sign in (("In", 1), ("Out", -1))
        if (names := [name.strip() for name, net in population.boundary if net * sign > 0])
    ]
    if population.events:
        parts.append(f"Changed by {listed(map(event_text, population.events))}.")
    return "".join(f" {part}" for part in parts)


def _is_named_size(system: System, population: Population) -> bool:
    size = population.size
    return isinstance(size, Ref) and system.quantity[size.name].kind is Kind.PARAMETER


def _differs(start: float, size: float) -> bool:
    return abs(start - size) > 1e-9 * abs(size)


def _at(value: float, before: str) -> str:
    return f"{before}{value:.9g}" if math.isfinite(value) else ""
