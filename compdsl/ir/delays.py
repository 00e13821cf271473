"""Delays that change along a run. Plain simulation follows them, and all other work must refuse them."""

from collections.abc import Iterator

from compdsl.diagnostics import ModelError, Span, error
from compdsl.ir.declarations import Kind, When
from compdsl.ir.expressions import TIME, Expr, Number, Past, Ref, names_in, walk
from compdsl.ir.system import System


def varies(system: System, delay: Expr) -> bool:
    """Whether `delay` uses `t`, a state, an input, a control or a parameter that events change."""
    if isinstance(delay, Number):
        return False
    assigned = {piece.target.name for event in system.events for piece in event.assignments}
    pending: list[Expr] = [delay]
    seen = set[str]()
    while pending:
        expr = pending.pop()
        if any(node == TIME or isinstance(node, Past) for node in walk(expr)):
            return True
        for name in set(names_in(expr)) - seen:
            seen.add(name)
            quantity = system.quantity.get(name)
            if name in assigned or (quantity and quantity.kind not in (Kind.PARAMETER, Kind.LET)):
                return True
            pending += [piece.value for piece in quantity.definitions] if quantity else system.bodies(name)
    return False


def varying_delays(system: System) -> Iterator[tuple[Ref, Span | None]]:
    """What is read with such a delay, and where."""
    for expr, span in _expressions(system):
        yield from ((node.ref, span) for node in walk(expr) if isinstance(node, Past) and varies(system, node.delay))


def refuse_varying_delays(system: System, work: str) -> None:
    """`work` starts the message: "Stability analysis"."""
    for ref, span in varying_delays(system):
        message = f"{work} needs constant delays, but that of {ref.name} changes along a run."
        hint = "Only a plain simulation follows such a delay. Make it of numbers, and parameters that no event assigns."
        raise ModelError(error("varying-delay", message, hint, span))


def _expressions(system: System) -> Iterator[tuple[Expr, Span | None]]:
    yield from ((flow.rate, flow.span) for flow in system.flows)
    yield from ((piece.value, piece.span) for let in system.of_kind(Kind.LET) for piece in let.definitions)
    for event in system.events:
        yield from ((piece.value, event.span) for piece in event.assignments)
        yield from ((flow.rate, event.span) for flow in event.transfers)
        if isinstance(event.trigger, When):
            yield event.trigger.test, event.span
    yield from ((observation.mean, observation.span) for observation in system.observations)
    yield from ((constraint.value, constraint.span) for constraint in system.constraints)
    if objective := system.objective:
        yield from ((objective.running, objective.span), (objective.final, objective.span))
