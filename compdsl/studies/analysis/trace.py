"""A model without infection, together with the linear equations of a trace of it, as one System to simulate."""

from dataclasses import replace

from compdsl.ir.algebra import add, div, mul, number, sub
from compdsl.ir.declarations import Definition, End, Event, Every, Flow, Kind, Quantity
from compdsl.ir.derivative import partials
from compdsl.ir.expressions import ONE, ZERO, Expr, Ref, map_children
from compdsl.ir.system import System
from compdsl.ir.values import Values

DIVISOR = "divisor of new infections"
GROWTH = "growth of the trace"

_TINY = number(1e-300)


def with_trace(scalar: System) -> System:
    """For a System without indices or delays, whose `infected` and `transmission` are filled in.

    The infected states hold the trace, whose flows keep its sum as it is; the logarithm of its growth is `GROWTH`.
    Every state starts at 0.
    """
    return _Tracer(scalar).system()


class _Tracer:
    def __init__(self, scalar: System) -> None:
        self.scalar, self.values = scalar, Values(scalar)
        self.infected = scalar.infected or ()
        self.traces: dict[str, Expr] = {name: Ref(name) for name in self.infected}
        self.lets: list[Quantity] = []

    def system(self) -> System:
        scalar = self.scalar
        lets = [Ref(q.name) for q in scalar.of_kind(Kind.LET)]
        for name in scalar.reach([*map(Ref, scalar.flow), *lets]):
            for body in scalar.bodies(name):
                self.let(name, self.healthy(body))
                self.traces[name] = self.let(f"trace of {name}", self.trace(body))
        changes: dict[str, list[Expr]] = {name: [] for name in self.infected}
        for flow in scalar.flows:
            for end, count in flow.changes:
                if end.name in changes:
                    part = mul(number(count), self.traces[flow.name])
                    new = count > 0 and flow.name in (scalar.transmission or ())
                    changes[end.name].append(div(part, Ref(DIVISOR)) if new else part)
        rates = {name: self.let(f"change of {name}", add(*parts)) for name, parts in changes.items()}
        growth = self.let("rate of growth", div(add(*rates.values()), add(*map(Ref, self.infected), _TINY)))
        flows = [self.part(replace(flow, rate=Ref(flow.name)), infected=False) for flow in scalar.flows]
        flows += [Flow(f"to {n}", (), (End(Ref(n)),), sub(rate, mul(growth, Ref(n)))) for n, rate in rates.items()]
        flows.append(Flow(f"to {GROWTH}", (), (End(Ref(GROWTH)),), growth))
        own = _quantity(DIVISOR, Kind.PARAMETER, ONE), _quantity(GROWTH, Kind.VARIABLE, ZERO)
        kept = [self.declared(quantity) for quantity in scalar.quantities if quantity.kind is not Kind.LET]
        return System(
            scalar.name,
            quantities=(*kept, *own, *self.lets),
            flows=tuple(flow for flow in flows if flow.changes),
            events=tuple(map(self.event, scalar.events)),
        )

    def declared(self, quantity: Quantity) -> Quantity:
        if quantity.kind.is_state:
            return _quantity(quantity.name, Kind.VARIABLE, ZERO)
        # A value made from initial values must not follow them round the cycle.
        used = self.scalar.reach(piece.value for piece in quantity.definitions)
        if any(name in self.scalar.state_offsets for name in used):
            return _quantity(quantity.name, quantity.kind, number(float(self.values[quantity.name])))
        return replace(quantity, history=())

    def let(self, name: str, value: Expr) -> Expr:
        self.lets.append(_quantity(name, Kind.LET, value))
        return ZERO if value == ZERO else Ref(name)

    def healthy(self, expr: Expr) -> Expr:
        return ZERO if isinstance(expr, Ref) and expr.name in self.infected else map_children(expr, self.healthy)

    def trace(self, expr: Expr) -> Expr:
        slopes = [(leaf, slope) for leaf, slope in partials(expr).items() if isinstance(leaf, Ref)]
        return add(*(mul(self.healthy(slope), self.traces.get(leaf.name, ZERO)) for leaf, slope in slopes))

    def part(self, flow: Flow, *, infected: bool) -> Flow:
        """The flow with only its infected ends, or only the others."""
        sources, targets = (
            tuple(end for end in ends if (end.state.name in self.infected) == infected)
            for ends in (flow.sources, flow.targets)
        )
        rate = self.trace(flow.rate) if infected else self.healthy(flow.rate)
        return Flow(f"{'infected' if infected else 'healthy'} part of {flow.name}", sources, targets, rate)

    def event(self, event: Event) -> Event:
        assert isinstance(event.trigger, Every)
        start = self.values.number(event.trigger.start) if event.trigger.start else self.values.start
        transfers = [self.part(flow, infected=side) for flow in event.transfers for side in (False, True)]
        return Event(
            Every(number(self.values.number(event.trigger.period)), number(start)),
            tuple(
                replace(piece, value=(self.trace if piece.target.name in self.infected else self.healthy)(piece.value))
                for piece in event.assignments
            ),
            tuple(flow for flow in transfers if flow.changes),
        )


def _quantity(name: str, kind: Kind, value: Expr) -> Quantity:
    return Quantity(name, kind, definitions=(Definition(Ref(name), value),))
