"""Fixed stays, which are written with a delay, as ordinary exits that give the same mean stay.

An exit k * inflow(t - tau) from a state with other exits at rate mu leaves (1 - k)/mu of the inflow in the state at
rest, or tau of it where mu = 0. A linear exit at rate mu*k/(1 - k), or 1/tau, does the same.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from compdsl.diagnostics import ModelError, error
from compdsl.ir.algebra import add, call, choose, div, mul, sub
from compdsl.ir.declarations import Flow, Kind
from compdsl.ir.derivative import partials
from compdsl.ir.expressions import ONE, ZERO, Call, Expr, Number, Past, Ref, Subscript, children, rebind, walk
from compdsl.ir.system import System
from compdsl.symbolic.ngm.probe import Probe

# A stay of length 0 is left so fast that no digit of R0 shows it.
_AT_ONCE = Number(Fraction(10**30))


@dataclass(frozen=True)
class Exit:
    """`flow` moves `share` of what entered `length` ago."""

    flow: Flow
    share: Expr
    length: Expr


@dataclass(frozen=True)
class Stay:
    """A state's delayed exits, and the rate per head of its other ones. All use the variables of the first's loop.

    `repeats` are the same exits again for other inflows; the linear exits serve for those too.
    """

    state: Ref
    exits: tuple[Exit, ...]
    repeats: tuple[Flow, ...]
    loss: Expr


def find_stays(system: System) -> tuple[Stay, ...]:
    found = []
    for state in system.states:
        leaving = [flow for flow in system.flows if [end.state.name for end in flow.sources] == [state.name]]
        delayed = [flow for flow in leaving if _lags(system, flow.rate)]
        if delayed and (stay := _stay(system, state.name, delayed, leaving)):
            found.append(stay)
    return tuple(found)


def with_linear_exits(system: System, stays: tuple[Stay, ...], *, limits: bool) -> System:
    """With `limits`, the rates also hold where a death rate or a length happens to be 0."""
    changed: dict[str, Flow | None] = {}
    for stay in stays:
        mean = add(*(mul(each.share, each.length) for each in stay.exits))
        lost = sub(ONE, add(*(each.share for each in stay.exits)))
        for each in stay.exits:
            rate = div(each.share, mean)
            if stay.loss != ZERO:
                dying = div(mul(stay.loss, each.share), lost)
                rate = choose(call("gt", stay.loss, ZERO), dying, rate) if limits else dying
            if limits:
                rate = choose(call("gt", mean, ZERO), rate, mul(each.share, _AT_ONCE))
            total = _moved(mul(rate, stay.state), stay.state, each.flow.sources[0].state)
            changed[each.flow.name] = replace(each.flow, rate=total)
        changed.update({flow.name: replace(flow, rate=ZERO) for flow in stay.repeats})
    return replace(system, flows=tuple(changed.get(flow.name) or flow for flow in system.flows)) if stays else system


def _stay(system: System, name: str, delayed: list[Flow], leaving: list[Flow]) -> Stay | None:
    state = delayed[0].sources[0].state
    entering = [
        _moved(flow.rate, end.state, state)
        for flow in system.flows
        for end in flow.targets
        if end.state.name == name and end.count == 1 and _aligned(flow, end.state) and _aligned(delayed[0], state)
    ]
    inflows = [*entering, add(*entering)] if len(entering) > 1 else entering
    groups: dict[int, list[Exit]] = {}
    for flow in delayed:
        matches = ((k, _match(system, flow, inflow, delayed[0])) for k, inflow in enumerate(inflows))
        k, match = next((pair for pair in matches if pair[1]), (0, None))
        if match:
            groups.setdefault(k, []).append(match)
        elif name not in system.reach([flow.rate]):
            raise _unclear(flow, f"does not depend on {name}, and is no fixed share of an earlier inflow to it")
    if not groups:
        return None
    first, *others = groups.values()
    probe, loop = Probe(system, ()), delayed[0].loop
    outlines = {
        tuple(
            sorted(
                (str(e.flow.targets), round(probe.value(e.share, loop), 9), round(probe.value(e.length, loop), 9))
                for e in group
            )
        )
        for group in groups.values()
    }
    if len(outlines) > 1 or (others and len(groups) != len(entering)):
        raise _unclear(first[0].flow, f"gives those who enter {name} by one flow another stay than the rest")
    matched = [each.flow for group in groups.values() for each in group]
    losses = []
    for flow in leaving:
        if flow not in matched:
            source = flow.sources[0].state
            slope = partials(flow.rate).get(source)
            if slope is None or not _aligned(flow, source):
                raise _unclear(flow, f"leaves the fixed stay in {name}, but not as a rate per head times {name}")
            losses.append(_moved(slope, source, state))
    return Stay(state, tuple(first), tuple(each.flow for group in others for each in group), add(*losses))


def _match(system: System, flow: Flow, inflow: Expr, first: Flow) -> Exit | None:
    if not _aligned(flow, flow.sources[0].state):
        return None
    rate = _moved(flow.rate, flow.sources[0].state, first.sources[0].state)
    probe = Probe(system, [state.name for state in system.states])
    later, earlier = (
        min(_lags(system, expr, present=True) or [ZERO], key=lambda lag: probe.value(lag, first.loop))
        for expr in (rate, inflow)
    )
    length = sub(later, earlier)
    top, bottom = _constant_factors(system, rate)
    for own, other, factors in zip((top, bottom), (bottom, top), _constant_factors(system, inflow), strict=True):
        for factor in factors:
            if factor in own:
                own.remove(factor)
            else:
                other.append(factor)
    share = div(mul(*top), mul(*bottom))
    lag = probe.value(length, first.loop)
    for ago in (0.0, 0.7):
        expected = probe.value(share, first.loop) * probe.value(inflow, first.loop, ago + lag)
        if not lag or not math.isclose(probe.value(rate, first.loop, ago), expected, rel_tol=1e-10):
            return None
    return Exit(flow, share, length)


def _body(system: System, ref: Ref) -> Expr | None:
    """The expression behind one element of a `let` or flow, if all elements share one."""
    if flow := system.flow.get(ref.name):
        return _moved(flow.rate, Ref(ref.name, flow.loop.subscripts), ref)
    quantity = system.quantity[ref.name]
    if quantity.kind is Kind.LET and len(quantity.definitions) == 1:
        return _moved(quantity.definitions[0].value, quantity.definitions[0].target, ref)
    return None


def _has_state(system: System, expr: Expr) -> bool:
    return any(name in system.state_offsets for name in system.reach([expr]))


def _constant_factors(system: System, expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors above and below the line that no state enters."""
    match expr:
        case Call("mul", args):
            parts = [_constant_factors(system, arg) for arg in args]
            return [f for top, _ in parts for f in top], [f for _, bottom in parts for f in bottom]
        case Call("div", (above, below)):
            (top, bottom), (under, over) = _constant_factors(system, above), _constant_factors(system, below)
            return top + over, bottom + under
        case Past(ref, _):
            return _constant_factors(system, ref)
        case Ref() if _has_state(system, expr) and (body := _body(system, expr)):
            return _constant_factors(system, body)
    return ([], []) if _has_state(system, expr) else ([expr], [])


def _lags(system: System, expr: Expr, *, present: bool = False) -> list[Expr]:
    """How long ago `expr` reads states; the present counts only if asked for."""
    bodies = [expr, *(body for name in system.reach([expr]) for body in system.bodies(name))]
    if not any(isinstance(node, Past) for body in bodies for node in walk(body)):
        return [ZERO] if present and _has_state(system, expr) else []
    if isinstance(expr, Past):
        return [add(expr.delay, lag) for lag in _lags(system, expr.ref, present=True)]
    parts = children(expr)
    if isinstance(expr, Ref):
        body = _body(system, expr)
        parts = (body,) if body else system.bodies(expr.name)
    return list(dict.fromkeys(lag for part in parts for lag in _lags(system, part, present=present)))


def _aligned(flow: Flow, end: Ref) -> bool:
    """Whether the flow has exactly one pass for each element of this end."""
    return flow.loop.condition is None and sorted(map(str, end.subscripts)) == sorted(map(str, flow.loop.subscripts))


def _moved(expr: Expr, old: Ref, new: Ref) -> Expr:
    """`expr`, which speaks of the element `old`, for the element `new`."""
    pairs = zip(old.subscripts, new.subscripts, strict=True)
    return rebind(expr, {a.variable: Subscript(b.variable, b.offset - a.offset) for a, b in pairs if a.variable})


def _unclear(flow: Flow, fault: str) -> ModelError:
    hint = "Write a fixed stay as `E -> I : exp(-mu*tau)*infection(t - tau)`, where `infection` is the flow into E."
    return ModelError(error("r0-unclear-stay", f"No R0: the flow `{flow.name}` {fault}.", hint, flow.span))
