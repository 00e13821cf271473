"""What each expression depends on, and whether its place allows that."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from compdsl.diagnostics import Diagnostic, error, warning
from compdsl.ir.declarations import Definition, Kind, Quantity
from compdsl.ir.expressions import TESTS, Call, Expr, Moved, Past, Ref, Time, children, names_in, walk
from compdsl.ir.system import System
from compdsl.semantics.hints import OUTPUTS_HINT
from compdsl.semantics.scope import Role, Use

# What an expression depends on, each with the name that brings it in and the name that stands in the expression.
Traits = dict[str, tuple[str, str]]

CHANGING = frozenset({"time", "state", "input", "control", "past", "moved"})

_STEADY = CHANGING | {"assigned", "initial"}
_STEADY_HINT = "Use numbers, and parameters that no event assigns."
_RULES: dict[Role, tuple[Iterable[str], str]] = {
    **dict.fromkeys((Role.RATE, Role.TEST, Role.ACTION, Role.GOAL, Role.PAST, Role.DELAY), (["moved"], OUTPUTS_HINT)),
    **dict.fromkeys((Role.WINDOW, Role.PERIOD, Role.AFTER), (_STEADY, _STEADY_HINT)),
    Role.INSTANT: (_STEADY, f"{_STEADY_HINT} For a moment that the run decides, write `when`."),
    Role.PARAMETER: (CHANGING - {"state"}, "What changes along a run is declared with `let`."),
    Role.FROM_START: (CHANGING - {"state"}, "Use numbers, parameters and states."),
    Role.INITIAL: (["past", "moved"], "Use numbers, parameters and other initial values."),
    Role.HISTORY: (["input", "control", "past", "moved"], "Use `t`, numbers, parameters and initial values."),
    Role.CONSTANT: (CHANGING, "Use numbers and parameters."),
    Role.OUTCOME: (CHANGING - {"control"}, "Move what changes to the left: `expect S + I at 50 = 1000`."),
    Role.EXPECTED: (["time", "past", "moved"], "Use numbers and parameters."),
}
_WHAT = {
    "time": "`t`",
    "state": "the state `{}`",
    "input": "the input `{}`",
    "control": "the control `{}`",
    "past": "an earlier value of `{}`",
    "moved": "`incidence` or `cumulative`",
    "assigned": "`{}`, which an event assigns",
    "initial": "the initial value of `{}`",
}


class Dependencies:
    """`order` has each name after those that it uses. Where there are `cycles`, one link of each is ignored."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.cycles: list[Diagnostic] = []
        self.bodies: dict[str, list[Expr]] = {flow.name: [flow.rate] for flow in system.flows}
        self.bodies |= {one.name: [piece.value for piece in one.definitions] for one in system.quantities}
        self.order = self._sorted()
        assigned = {piece.target.name for event in system.events for piece in event.assignments}
        self._flowing = {ref.name for flow in system.flows for ref, _ in flow.changes}
        self._traits: dict[str, Traits] = {}
        self._gliding: set[str] = set()
        self._exact: set[str] = set()
        for name in self.order:
            self._learn(name, name in assigned)

    def of(self, *exprs: Expr) -> Traits:
        traits: Traits = {}
        for node in (node for expr in exprs for node in walk(expr)):
            match node:
                case Time():
                    traits.setdefault("time", ("t", "t"))
                case Past(ref):
                    traits.setdefault("past", (ref.name, ref.name))
                case Moved(ref):
                    traits.setdefault("moved", (ref.name, ref.name))
                case Ref(name):
                    for trait, (source, _) in self._traits.get(name, {}).items():
                        traits.setdefault(trait, (source, name))
        return traits

    def faults(self, uses: Iterable[Use]) -> list[Diagnostic]:
        return [fault for use in uses if (fault := self._fault(use))]

    def _fault(self, use: Use) -> Diagnostic | None:
        traits = self.of(use.expr)
        forbidden, hint = _RULES.get(use.role, ((), ""))
        if use.role is Role.HISTORY and any(
            {"time", "state"} <= self._traits.get(name, {}).keys() for name in names_in(use.expr)
        ):
            forbidden = ["state"]
        for trait in (trait for trait in _WHAT if trait in traits and trait in forbidden):
            trait = "moved" if "moved" in traits else trait
            source, via = traits[trait]
            message = f"{use.role.value} cannot use {_WHAT[trait].format(source)}"
            message += "." if via == source else f". It comes in through `{via}`."
            if trait == "moved":
                return error("output-only", message, OUTPUTS_HINT, use.span)
            return error("not-constant", message, hint, use.span)
        if use.role is Role.PARAMETER and "state" in traits:
            message = f"This value uses `{traits['state'][0]}` at the start only, and stays the same along a run."
            hint = "If it should follow the state, declare it with `let`. If not, put `initial( )` round it."
            return warning("initial-value-only", message, hint, use.span)
        if use.role is Role.TEST and (self._needs_exact_hit(use.expr) or self._glides(use.expr)):
            hint = "Compare with `>=` or `<=`. For a known time, write `at` or `every`."
            return error("exact-test", "This test needs a changing number to hit one value exactly.", hint, use.span)
        if use.role is Role.RATE and self._needs_exact_hit(use.expr, timed_only=True):
            hint = "Give it a length, as in `if(30 <= t < 31, ...)`, or use an event: `at 30 { ... }`."
            return warning("exact-test", "`==` on `t` holds for an instant only, so it moves nothing.", hint, use.span)
        return None

    def _learn(self, name: str, assigned: bool) -> None:
        quantity, bodies = self.system.quantity.get(name), self.bodies[name]
        traits = self.of(*bodies)
        if quantity is None or quantity.kind is Kind.LET:
            if any(map(self._glides, bodies)):
                self._gliding.add(name)
            if any(map(self._needs_exact_hit, bodies)):
                self._exact.add(name)
        elif quantity.kind is Kind.PARAMETER:
            # Its other faults are reported at its own value.
            inherited = {"assigned": traits.get("assigned"), "initial": traits.get("state") or traits.get("initial")}
            traits = {trait: source for trait, source in inherited.items() if source}
            traits |= {"assigned": (name, name)} if assigned else {}
        else:
            traits = {"state" if quantity.kind.is_state else quantity.kind.value: (name, name)}
            if name in self._flowing or (quantity.series and quantity.series.interpolation == "linear"):
                self._gliding.add(name)
        self._traits[name] = traits

    def _glides(self, expr: Expr) -> bool:
        """Whether `expr` passes through values without resting at them."""
        match expr:
            case Time():
                return True
            case Ref(name):
                return name in self._gliding
            case Call(function) if function in TESTS or function in ("floor", "ceil"):
                return False
            case Call("if", (_, *branches)):
                return any(map(self._glides, branches))
        return any(map(self._glides, children(expr)))

    def _needs_exact_hit(self, expr: Expr, timed_only: bool = False) -> bool:
        for node in walk(expr):
            if isinstance(node, Ref) and node.name in self._exact and not timed_only:
                return True
            sides = node.args if isinstance(node, Call) and node.function == "eq" else ()
            if any(self._glides(side) and (not timed_only or self.of(side).keys() == {"time"}) for side in sides):
                return True
        return False

    def _sorted(self) -> list[str]:
        uses = {
            name: dict.fromkeys(used for body in bodies for used in names_in(body) if used in self.bodies)
            for name, bodies in self.bodies.items()
        }
        for quantity in self.system.quantities:
            if quantity.name in uses[quantity.name] and _uses_earlier_items(quantity):
                del uses[quantity.name][quantity.name]
        while True:
            try:
                return list(TopologicalSorter(uses).static_order())
            except CycleError as cycle:
                names = cycle.args[1][::-1]
                self.cycles.append(self._cycle(names))
                # Cutting all the links of its names leaves one message for a knot of cycles.
                uses |= {name: {} for name in names}
                if len(self.cycles) >= 10:
                    return list(uses)

    def _cycle(self, names: list[str]) -> Diagnostic:
        system = self.system
        valued = [name for name in names if name in system.quantity and system.quantity[name].kind is not Kind.LET]
        name = (valued or names)[0]
        quantity = system.quantity.get(name)
        span = quantity.definitions[-1].span if quantity else system.flow[name].span
        circle = " -> ".join(names if len(names) <= 10 else [*names[:8], "...", names[-1]])
        hint = (
            "Give one of them a number." if valued else "Write one of them out. What feeds back on itself is a state."
        )
        if len(names) == 2:
            return error("value-cycle", f"`{name}` is defined by itself.", "Write it in terms of other names.", span)
        return error("value-cycle", f"These depend on one another: {circle}.", hint, span)


def _uses_earlier_items(quantity: Quantity) -> bool:
    """Whether a value uses its own name only as earlier items gave it: `beta = 2*beta` in a scenario.

    `x[i] = 2*x[i - 1]` reads like a recurrence and would not be one, so an item may not read with an offset.
    """

    def own(piece: Definition) -> list[Ref]:
        return [node for node in walk(piece.value) if isinstance(node, Ref) and node.name == quantity.name]

    shifted = any(
        at.variable and at.offset for piece in quantity.definitions for ref in own(piece) for at in ref.subscripts
    )
    return quantity.kind is not Kind.LET and not own(quantity.definitions[0]) and not shifted
