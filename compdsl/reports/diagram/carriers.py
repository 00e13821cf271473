"""Which other states drive a rate."""

from compdsl.ir.algebra import operands, split_sign
from compdsl.ir.expressions import Call, Expr, Past, Ref, Sum, children
from compdsl.ir.system import System


class Carriers:
    """Finds `I` in `beta*S*I/N`, and not the states that `N` adds up."""

    def __init__(self, system: System, population: dict[str, int]) -> None:
        self.system, self.population = system, population

    def of(self, rate: Expr, own: str | None) -> list[str]:
        """`own` is the state that the flow belongs to. It is among the result where the rate needs it."""
        found: dict[str, None] = {}
        seen = set()
        pending = [(rate, False)]
        while pending:
            expr, divides = pending.pop()
            if isinstance(expr, Ref) and expr.name in self.population:
                found[expr.name] = None
            elif isinstance(expr, Ref):
                if (expr.name, divides) not in seen:
                    seen.add((expr.name, divides))
                    pending += [(body, divides) for body in self.system.bodies(expr.name)]
            elif isinstance(expr, Call) and expr.function == "div":
                pending += [(expr.args[1], True), (expr.args[0], divides)]
            elif not self._is_total(expr, own, divides):
                pending += [(child, divides) for child in reversed(children(expr))]
        return list(found)

    def _is_total(self, expr: Expr, own: str | None, divides: bool) -> bool:
        states = {name for term in operands(expr, "add") if (name := _bare(term)) in self.population}
        return len(states) > 1 and (divides or own in states)


def terms(rate: Expr) -> tuple[Expr, ...]:
    """The parts of a sum that has no minus; anything else is one term."""
    parts = operands(rate, "add")
    return (rate,) if any(split_sign(part)[0] for part in parts) else parts


def _bare(term: Expr) -> str | None:
    while isinstance(term, Sum | Past):
        term = term.body if isinstance(term, Sum) else term.ref
    return term.name if isinstance(term, Ref) else None
