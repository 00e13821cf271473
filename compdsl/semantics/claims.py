"""`conserve` and `expect`, and the lines that override the choices behind R0."""

from dataclasses import replace
from fractions import Fraction

from compdsl.diagnostics import SpecError, error
from compdsl.ir.declarations import Claim, Definition
from compdsl.semantics.definitions import items_of
from compdsl.semantics.expressions import expression
from compdsl.semantics.hints import lookup, lookup_state, wrong_kind
from compdsl.semantics.quantities import refuse_interpolation
from compdsl.semantics.references import flow_between
from compdsl.semantics.scope import Role, Scope
from compdsl.semantics.symbols import each
from compdsl.semantics.trees import typed, word
from compdsl.syntax import nodes


def claim(scope: Scope, node: nodes.Conserve | nodes.Expect) -> Claim:
    if isinstance(node, nodes.Conserve):
        place = each(scope, [node.total], node.span)
        found = Claim("conserve", of=expression(scope, node.total, Role.GOAL, place), loop=place.loop, span=node.span)
    else:
        found = _expectation(scope, node)
        written = node.value.operand if isinstance(node.value, nodes.Negative) else node.value
        if isinstance(written, nodes.Number):
            found = replace(found, absolute=_last_digit(written.text) / 2, relative=Fraction(0))
    if node.tolerance is None:
        return found
    amount, none = node.tolerance.amount.value, Fraction(0)
    return (
        replace(found, absolute=none, relative=amount / 100)
        if node.tolerance.percent
        else replace(found, absolute=amount, relative=none)
    )


def _last_digit(text: str) -> Fraction:
    mantissa, _, exponent = text.lower().partition("e")
    # The exponent of a zero may be anything.
    power = max(-300, min(300, int(exponent or 0))) - len(mantissa.partition(".")[2])
    return Fraction(10) ** power


def _expectation(scope: Scope, node: nodes.Expect) -> Claim:
    place = each(scope, [node.subject], node.span)
    expected = expression(scope, node.value, Role.OUTCOME if node.at else Role.EXPECTED, place)
    found = Claim("value", expected, loop=place.loop, span=node.span)
    if node.equilibrium:
        if node.at or not isinstance(node.subject, nodes.Name):
            hint = f"Write `expect {node.equilibrium} S = ...`, with no `at`."
            raise SpecError(
                error("bad-claim", "A claim about an equilibrium names one state.", hint, node.subject.span)
            )
        lookup_state(scope, node.subject, "a claim about an equilibrium names a state")
        return replace(found, subject=node.equilibrium, of=expression(scope, node.subject, Role.OUTPUT, place))
    if node.at:
        at = expression(scope, node.at, Role.INSTANT, place)
        return replace(found, of=expression(scope, node.subject, Role.OUTPUT, place), at=at)
    name = word(node.subject)
    if name in ("R0", "R_0", "cost"):
        return replace(found, subject="cost" if name == "cost" else "R0")
    text = typed(node.subject.span)
    hint = (
        f"Write `expect {text} at TIME = ...`, `expect endemic {text} = ...`, `expect R0 = ...` or `expect cost = ...`."
    )
    raise SpecError(
        error("bad-claim", f"This claim does not say when `{text}` has that value.", hint, node.subject.span)
    )


def infected(scope: Scope, node: nodes.Infected) -> tuple[str, ...]:
    for state in node.states:
        with scope.attempt():
            lookup_state(scope, state, "`infected` lists states")
            _require_whole(scope, state)
    return tuple(dict.fromkeys(state.name for state in node.states))


def transmission(scope: Scope, node: nodes.Transmission) -> tuple[str, ...]:
    names = []
    for flow in node.flows:
        with scope.attempt():
            if isinstance(flow, nodes.Ends):
                names.append(flow_between(scope, flow, continuous=True).name)
                for term in flow.sources + flow.targets:
                    _require_whole(scope, term.state)
                continue
            symbol = lookup(scope, flow, "as")
            if symbol.what != "flow":
                raise wrong_kind(flow, symbol, "`transmission` lists flows", "Give a flow's `as` name, or its ends.")
            _require_whole(scope, flow)
            names.append(flow.name)
    return tuple(dict.fromkeys(names))


def _require_whole(scope: Scope, node: nodes.Name) -> None:
    if node.subscripts and tuple(map(word, node.subscripts)) != scope.symbols[node.name].indices:
        raise SpecError(error("bad-subscript", "Only whole names can stand here.", f"Write `{node.name}`.", node.span))


def disease_free(scope: Scope, items: list[nodes.Assignment]) -> tuple[Definition, ...]:
    found: list[Definition] = []
    for name in dict.fromkeys(item.target.name for item in items):
        own = [item for item in items if item.target.name == name]
        with scope.attempt():
            lookup_state(scope, own[0].target, "`disease_free` gives states their values")
            for item in own:
                refuse_interpolation(item)
            found += items_of(scope, own, Role.EXPECTED)
    return tuple(found)
