"""Names and flows' ends as references to one element."""

from compdsl.diagnostics import SpecError, error
from compdsl.ir.declarations import End, Flow
from compdsl.ir.expressions import Binder, Expr, Loop, Ref, Subscript, Sum, map_children, rebind, walk
from compdsl.semantics import subscripts
from compdsl.semantics.hints import OUTPUTS_HINT, lookup, lookup_state, wrong_kind
from compdsl.semantics.scope import Place, Reported, Scope, Symbol
from compdsl.semantics.trees import listed, typed
from compdsl.syntax import nodes


def element(scope: Scope, place: Place, node: nodes.Name, symbol: Symbol) -> Ref:
    at = subscripts.subscripts_of(scope, place, node, symbol.indices)
    for one, index in zip(at, symbol.indices, strict=True):
        subscripts.require_inside(scope, place, one, index, node.span)
    return Ref(node.name, at)


def flow_between(scope: Scope, ends: nodes.Ends, *, continuous: bool = False) -> Flow:
    """The one flow that joins these states. Unless it must be `continuous`, it may stand in an event."""
    if not scope.flows_known:
        # Only rates and events, with the `let`s that they use, are read before then.
        message = "A rate or an event cannot use `incidence` or `cumulative`."
        raise SpecError(error("output-only", message, OUTPUTS_HINT, ends.span))
    for term in ends.sources + ends.targets:
        lookup_state(scope, term.state, "a flow joins states")
    wanted = [sorted(term.state.name for term in side) for side in (ends.sources, ends.targets)]
    found = [
        flow
        for flow in scope.flows + ([] if continuous else scope.transfers)
        if [sorted(end.state.name for end in side) for side in (flow.sources, flow.targets)] == wanted
    ]
    if len(found) == 1:
        return found[0]
    if not found and scope.failed:
        raise Reported
    if found:
        names = [f"`{flow.name}`" for flow in found if flow.named]
        hint = "Name the one that you mean with `as`, and use its name" + (f": {listed(names)}." if names else ".")
        raise SpecError(error("several-matches", f"{len(found)} flows are `{typed(ends.span)}`.", hint, ends.span))
    hint = f"The flows are {listed([f'`{flow.name}`' for flow in scope.flows])}." if scope.flows else ""
    raise SpecError(error("nothing-matches", f"No flow is `{typed(ends.span)}`.", hint, ends.span))


def moved_flow(scope: Scope, place: Place, node: nodes.Name | nodes.Ends) -> Ref:
    """The element of a flow that `incidence` or `cumulative` counts."""
    if isinstance(node, nodes.Name):
        symbol = lookup(scope, node, "as")
        if symbol.what not in ("flow", "transfer"):
            raise wrong_kind(node, symbol, "only a flow moves anything", "Give a flow's name, or its ends: `S -> E`.")
        return element(scope, place, node, symbol)
    flow = flow_between(scope, node)
    terms = node.sources + node.targets
    if not any(term.state.subscripts for term in terms):
        if not flow.loop.binders:
            return Ref(flow.name)
        if place.whole and place.whole.indices == flow.loop.indices:
            return Ref(flow.name, place.whole.subscripts)
    elif (at := _matching_pass(scope, place, flow, node)) is not None:
        for one, index in zip(at, flow.loop.indices, strict=True):
            subscripts.require_inside(scope, place, one, index, node.span)
        return Ref(flow.name, at)
    message = f"These ends do not pick one element of the indexed flow `{flow.name}`."
    hint = "Write the ends with the flow's own subscripts, or put `sum( )` round the whole for the total."
    raise SpecError(error("bad-subscript", message, hint, node.span))


def _matching_pass(scope: Scope, place: Place, flow: Flow, node: nodes.Ends) -> tuple[Subscript, ...] | None:
    """The flow's own variables, solved from the subscripts of the ends as written."""
    solved: dict[str | None, Subscript] = {None: Subscript(None)}
    sides: list[tuple[tuple[End, ...], tuple[nodes.Term, ...]]] = [
        (flow.sources, node.sources),
        (flow.targets, node.targets),
    ]
    for ends, terms in sides:
        pairs = zip(
            sorted(ends, key=lambda end: end.state.name), sorted(terms, key=lambda term: term.state.name), strict=True
        )
        for end, term in pairs:
            given = subscripts.subscripts_of(scope, place, term.state, scope.symbols[term.state.name].indices)
            for own, one in zip(end.state.subscripts, given, strict=True):
                answer = Subscript(one.variable, one.offset - own.offset)
                if solved.setdefault(own.variable, answer) != answer:
                    return None
    variables = [binder.variable for binder in flow.loop.binders]
    return tuple(solved[variable] for variable in variables) if solved.keys() >= set(variables) else None


def inlined(loop: Loop, body: Expr, ref: Ref, taken: set[str]) -> Expr:
    """`body`, defined for each pass of `loop`, at the element `ref`. Its sums avoid the `taken` variables."""
    avoid = taken | {binder.variable for binder in loop.binders}
    avoid |= {binder.variable for node in walk(body) if isinstance(node, Sum) for binder in node.loop.binders}

    def renamed(expr: Expr) -> Expr:
        expr = map_children(expr, renamed)
        if not isinstance(expr, Sum):
            return expr
        binders, to = [], {}
        for binder in expr.loop.binders:
            name = subscripts.unique(binder.variable, avoid) if binder.variable in taken else binder.variable
            avoid.add(name)
            binders.append(Binder(name, binder.index))
            to[binder.variable] = Subscript(name)
        condition = expr.loop.condition and rebind(expr.loop.condition, to)
        return Sum(Loop(tuple(binders), condition), rebind(expr.body, to))

    return rebind(renamed(body), {binder.variable: at for binder, at in zip(loop.binders, ref.subscripts, strict=True)})
