"""Flows, in the diagram and in events, and equations as typed."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from compdsl.diagnostics import SpecError, error, warning
from compdsl.ir.declarations import Definition, End, Flow
from compdsl.ir.expressions import Ref, free_variables
from compdsl.semantics import subscripts
from compdsl.semantics.definitions import first_gap, overriding, refuse_offsets, target_and_tests
from compdsl.semantics.expressions import expression, guarded, with_condition
from compdsl.semantics.hints import lookup_state
from compdsl.semantics.scope import TOP, Place, Reported, Role, Scope
from compdsl.semantics.symbols import flow_place
from compdsl.semantics.trees import line_of
from compdsl.semantics.variants import Merged
from compdsl.syntax import nodes


def flows(scope: Scope, written: Iterable[nodes.Flow], role: Role, outer: Place = TOP) -> tuple[Flow, ...]:
    found: dict[str, Flow] = {}
    last: dict[str, int] = {}
    for stem, _, count in (flow.name.partition(" (") for flow in scope.flows + scope.transfers):
        last[stem] = max(last.get(stem, 0), int(count.removesuffix(")") or 1))
    seen: dict[Flow, nodes.Flow] = {}
    for node in written:
        with scope.attempt(*([node.name.name] if node.name else [])):
            flow = _flow(scope, node, role, outer)
            if not flow.named and not scope.failed and (first := seen.setdefault(flow, node)) is not node:
                message = f"The same flow stands on {line_of(first.span, node.span)}, so its rate counts twice."
                scope.report(warning("duplicate", message, "Delete one, or name each with `as`.", node.span))
            if not flow.named or flow.name in scope.broken:
                flow = replace(flow, name=_free_name(flow, last), named=False)
            found[flow.name] = flow
    return tuple(found.values())


def _free_name(flow: Flow, last: dict[str, int]) -> str:
    stem = " -> ".join(" + ".join(end.state.name for end in side) for side in (flow.sources, flow.targets)).strip()
    last[stem] = last.get(stem, 0) + 1
    return stem if last[stem] == 1 else f"{stem} ({last[stem]})"


def _flow(scope: Scope, node: nodes.Flow, role: Role, outer: Place) -> Flow:
    place, tests = with_condition(scope, flow_place(scope, outer, node), node.loop)
    failures = scope.failures
    sides: tuple[list[End], list[End]] = ([], [])
    for side, terms in zip(sides, (node.ends.sources, node.ends.targets), strict=True):
        for term in terms:
            with scope.attempt():
                side.append(_end(scope, place, term))
                indices = scope.symbols[term.state.name].indices
                place = subscripts.inside(scope, place, term.state, side[-1].state.subscripts, indices)
    if scope.failures > failures:
        # With a wrong end the loop is in doubt, and so is any fault of a rate that has subscripts.
        if not any(symbol.indices for symbol in scope.symbols.values()):
            expression(scope, node.rate, role, place)
        raise Reported
    if not any(sides):
        raise SpecError(error("idle-flow", "This flow has no state at either end.", "Name one.", node.ends.span))
    rate = expression(scope, guarded(node.rate, tests), role, place)
    name = node.name.name if node.name else ""
    flow = Flow(name, tuple(sides[0]), tuple(sides[1]), rate, place.loop, bool(name), span=node.span)
    if scope.failures == failures:
        _warn_if_idle(scope, place, flow, node)
    return flow


def _end(scope: Scope, place: Place, term: nodes.Term) -> End:
    symbol = lookup_state(scope, term.state, "a flow joins states")
    if term.count and not term.count.value:
        raise SpecError(error("idle-flow", "An end's count must be above 0.", "Leave this end out.", term.count.span))
    at = subscripts.subscripts_of(scope, place, term.state, symbol.indices)
    return End(Ref(term.state.name, at), term.count.value if term.count else Fraction(1))


def _warn_if_idle(scope: Scope, place: Place, flow: Flow, node: nodes.Flow) -> None:
    if flow.sources == flow.targets:
        hint = "Check its ends. Between elements, write `S[i] -> S[j] : ... for i in patch, j in patch if i != j`."
        scope.report(warning("idle-flow", "This flow ends where it starts, so it moves nothing.", hint, node.ends.span))
    elif subscripts.never_runs(scope, place):
        message = "This flow never runs: in every pass an end falls off its index or the test fails."
        scope.report(warning("idle-flow", message, "Check its offsets and its `if`.", node.ends.span))
    used = free_variables(flow.rate).union(*(free_variables(ref) for ref, _ in flow.changes))
    used |= free_variables(flow.loop.condition) if flow.loop.condition else set()
    for binder in flow.loop.binders:
        if binder.variable not in used:
            message = f"Nothing uses `{binder.variable}`, so this flow runs once for each `{binder.index}`."
            scope.report(warning("duplicate", message, f"Delete `{binder.variable} in {binder.index}`.", node.span))


def equations(scope: Scope, merged: Merged) -> tuple[Definition, ...]:
    """Those of one state do not overlap: a later one overrides a slice."""
    found = []
    for name, items in merged.equations.items():
        with scope.attempt():
            symbol = lookup_state(scope, items[0].state, "only a state has an equation")
            for item in items:
                subscripts.check_count(item.state, symbol.indices)
            heads = [target_and_tests(scope, item.state, item.loop, TOP) for item in items]
            for to, _ in heads:
                refuse_offsets(to)
            own = [
                Definition(
                    to.ref,
                    expression(scope, guarded(item.rate, tests), Role.RATE, to.place),
                    to.place.loop,
                    span=item.span,
                )
                for item, (_, tests), to in zip(
                    items, heads, overriding(scope, [to for to, _ in heads], disjoint=True), strict=True
                )
                if to
            ]
            if gap := first_gap(scope, name, own):
                message = f"`{gap}` has no equation, though other elements of `{name}` have."
                scope.report(
                    warning("missing-equation", message, f"If it stays as it is, write `{gap}' = 0`.", symbol.span)
                )
            found += own
    return tuple(found)
