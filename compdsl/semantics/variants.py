"""A chain of variants as one set of statements."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from compdsl.diagnostics import Span, SpecError, error, nearest
from compdsl.semantics.scope import Reported, Scope
from compdsl.semantics.trees import line_of, listed, typed, word
from compdsl.syntax import nodes

T = TypeVar("T")

_SINGLE = {
    nodes.Time: "`time`",
    nodes.Objective: "objective",
    nodes.Infected: "`infected`",
    nodes.Transmission: "`transmission`",
}


@dataclass
class Merged:
    """`files` are the chain's, oldest first. A name has several items where later ones override slices."""

    files: list[str] = field(default_factory=list)
    indices: dict[str, nodes.Index] = field(default_factory=dict)
    declarations: dict[str, list[nodes.Declaration]] = field(default_factory=dict)
    observations: dict[str, list[nodes.Declaration]] = field(default_factory=dict)
    equations: dict[str, list[nodes.Equation]] = field(default_factory=dict)
    history: dict[str, list[nodes.Assignment]] = field(default_factory=dict)
    flows: list[nodes.Flow] = field(default_factory=list)
    events: list[nodes.Event] = field(default_factory=list)
    constraints: list[nodes.Constraint] = field(default_factory=list)
    disease_free: list[nodes.Assignment] = field(default_factory=list)
    claims: list[nodes.Conserve | nodes.Expect] = field(default_factory=list)
    scenarios: dict[str, nodes.Scenario] = field(default_factory=dict)
    times: list[nodes.Time] = field(default_factory=list)
    objective: nodes.Objective | None = None
    infected: nodes.Infected | None = None
    transmission: nodes.Transmission | None = None
    # For each name, the place in `files` of the first that declared it.
    born: dict[str, int] = field(default_factory=dict)


def merge(scope: Scope, chain: list[nodes.Spec]) -> Merged:
    merged = Merged()
    for spec in chain:
        merged.files.append(spec.file)
        _refuse_repeats(scope, spec)
        for removal in _all(spec, nodes.Remove):
            with scope.attempt():
                _remove(scope, merged, removal.target)
        _merge_declarations(scope, merged, spec)
        _merge_flows(scope, merged, spec)
        _merge_equations(scope, merged, spec)
        _merge_rest(scope, merged, spec)
    return merged


def duplicate(name: str, first: Span, again: Span, hint: str = "Keep one, or give this one another name.") -> SpecError:
    return SpecError(error("duplicate", f"`{name}` is already given on {line_of(first, again)}.", hint, again))


def _all(spec: nodes.Spec, kind: type[T]) -> list[T]:
    return [statement for statement in spec.statements if isinstance(statement, kind)]


def _grouped(items: Iterable[tuple[str, T]]) -> dict[str, list[T]]:
    groups: dict[str, list[T]] = {}
    for name, item in items:
        groups.setdefault(name, []).append(item)
    return groups


def _refuse_repeats(scope: Scope, spec: nodes.Spec) -> None:
    heads = _all(spec, nodes.Header)
    groups: dict[str, list[nodes.Node]] = {what: list(_all(spec, kind)) for kind, what in _SINGLE.items()}
    groups["`model`"] = [head for head in heads if head.name]
    groups["`extends`"] = [head for head in heads if head.extends]
    for what, statements in groups.items():
        for again in statements[1:]:
            message = f"A file has one {what} line, and this one has it on line {statements[0].span.line}."
            scope.report(error("duplicate", message, "Keep one, or join them.", again.span))


def _is_slice(merged: Merged, target: nodes.Name, loop: nodes.Loop | None) -> bool:
    """Whether an item speaks of some elements only, so that the parent's items still give the rest."""
    each = {*merged.indices, *(binder.variable.name for binder in (loop.binders if loop else ()))}
    return any(word(part) not in each for part in target.subscripts) or bool(loop and loop.condition)


def _merge_declarations(scope: Scope, merged: Merged, spec: nodes.Spec) -> None:
    own = _grouped((item.target.name, item) for item in _all(spec, nodes.Declaration) if item.kind != "observe")
    for name, (index, *again) in _grouped((index.name.name, index) for index in _all(spec, nodes.Index)).items():
        merged.indices[name] = index
        merged.declarations.pop(name, None)
        for span in [other.name.span for other in again] + [item.target.span for item in own.pop(name, [])]:
            first, second = sorted((index.name.span, span), key=lambda at: at.line)
            scope.report(*duplicate(name, first, second).diagnostics)
            scope.broken.add(name)
    for name, items in own.items():
        merged.indices.pop(name, None)
        inherited = merged.declarations.get(name, [])
        keeps = inherited and inherited[0].kind == items[0].kind and _is_slice(merged, items[0].target, items[0].loop)
        merged.declarations[name] = inherited + items if keeps else items
        merged.born.setdefault(name, len(merged.files) - 1)
        if items[0].kind in ("let", "parameter"):
            merged.history.pop(name, None)
        if items[0].kind not in ("compartment", "reservoir", "variable"):
            merged.equations.pop(name, None)
    observed = (item for item in _all(spec, nodes.Declaration) if item.kind == "observe")
    merged.observations.update(_grouped((item.target.name, item) for item in observed))


def _remove(scope: Scope, merged: Merged, target: nodes.Name | nodes.Ends) -> None:
    if isinstance(target, nodes.Ends):
        _remove_flow(scope, merged, _find_flow(scope, merged, target, None, None))
        return
    name = target.name
    if target.subscripts:
        hint = f"Write `remove {name}`, or `replace` the flow with one that ends in `if ...`."
        raise SpecError(
            error("nothing-matches", "`remove` deletes a whole name, not some elements.", hint, target.span)
        )
    flows = {flow.name.name: at for at, flow in enumerate(merged.flows) if flow.name}
    events = {
        action.name.name: at
        for at, event in enumerate(merged.events)
        for action in event.actions
        if isinstance(action, nodes.Flow) and action.name
    }
    if name in flows:
        _remove_flow(scope, merged, flows[name])
    elif name in merged.declarations or name in merged.indices:
        for table in (merged.declarations, merged.indices, merged.equations, merged.history, merged.born):
            table.pop(name, None)
        merged.disease_free = [item for item in merged.disease_free if item.target.name != name]
        scope.removed[name] = target.span
    elif name in events:
        event = merged.events[events[name]]
        kept = tuple(act for act in event.actions if not isinstance(act, nodes.Flow) or word(act.name) != name)
        merged.events[events[name] : events[name] + 1] = [replace(event, actions=kept)] if kept else []
        scope.removed[name] = target.span
    elif not (merged.observations.pop(name, None) or merged.scenarios.pop(name, None) or name in scope.broken):
        guess = nearest(name, [*flows, *events, *merged.declarations, *merged.observations, *merged.scenarios])
        hint = f"Did you mean `{guess}`?" if guess else _ONLY_INHERITED
        raise SpecError(error("nothing-matches", f"There is no inherited `{name}` to remove.", hint, target.span))


_ONLY_INHERITED = "`replace` and `remove` act on what the file named after `extends` holds."


def _remove_flow(scope: Scope, merged: Merged, at: int) -> None:
    flow = merged.flows.pop(at)
    if flow.name:
        scope.removed[flow.name.name] = flow.span


def _ends_key(ends: nodes.Ends, loop: nodes.Loop | None, subscripts: bool = True) -> tuple[tuple[str, ...], ...]:
    """Equal for the same ends, whatever their order and the names of their variables."""
    index_of = {binder.variable.name: binder.index.name for binder in (loop.binders if loop else ())}

    def spell(node: nodes.Expr) -> str:
        match node:
            case nodes.Name(name):
                return index_of.get(name, name)
            case nodes.String(value) | nodes.Number(value):
                return str(value)
            case nodes.Sum(operands, operators):
                return f"{[spell(operand) for operand in operands]}{operators}"
        return repr(node)

    def end(term: nodes.Term) -> str:
        return term.state.name + (str([spell(part) for part in term.state.subscripts]) if subscripts else "")

    return tuple(tuple(sorted(map(end, side))) for side in (ends.sources, ends.targets))


def _find_flow(scope: Scope, merged: Merged, ends: nodes.Ends, loop: nodes.Loop | None, name: nodes.Name | None) -> int:
    states = [term.state for term in ends.sources + ends.targets]
    if name:
        found = [at for at, flow in enumerate(merged.flows) if word(flow.name) == name.name]
    else:
        exact = any(state.subscripts for state in states)
        key = _ends_key(ends, loop, exact)
        found = [at for at, flow in enumerate(merged.flows) if _ends_key(flow.ends, flow.loop, exact) == key]
    if len(found) == 1:
        return found[0]
    span = name.span if name else ends.span
    if found:
        flows = [merged.flows[at] for at in found]
        message = f"{len(found)} inherited flows match: on {listed([line_of(flow.span, span) for flow in flows])}."
        names = [f"`{flow.name.name}`" for flow in flows if flow.name]
        hint = f"Pick one by its name: {listed(names)}." if names else "Name them with `as` in the parent."
        raise SpecError(error("several-matches", message, hint, span))
    if any(finding.severity == "error" and finding.file in merged.files[:-1] for finding in scope.findings):
        raise Reported
    guess = name and nearest(name.name, [flow.name.name for flow in merged.flows if flow.name])
    equation = next((state.name for state in states if state.name in merged.equations), None)
    if guess:
        hint = f"Did you mean `{guess}`?"
    elif equation:
        hint = f"`{equation}` has an equation. Change it with `replace {equation}' = ...`."
    elif name and merged.flows:
        hint = "Leave out `as` to find the flow by its ends; it keeps its old name."
    else:
        known = [f"`{typed(flow.ends.span)}`" for flow in merged.flows]
        hint = f"The inherited flows are {listed(known)}." if known else _ONLY_INHERITED
    raise SpecError(
        error("nothing-matches", f"No inherited flow is `{name.name if name else typed(span)}`.", hint, span)
    )


def _merge_flows(scope: Scope, merged: Merged, spec: nodes.Spec) -> None:
    inherited = {_ends_key(flow.ends, flow.loop): flow for flow in merged.flows}
    replaced: dict[int, nodes.Flow] = {}
    for new in (statement.new for statement in _all(spec, nodes.Replace)):
        if isinstance(new, nodes.Flow):
            with scope.attempt(*([new.name.name] if new.name else [])):
                at = _find_flow(scope, merged, new.ends, new.loop, new.name)
                if at in replaced:
                    raise duplicate(f"replace {typed(new.ends.span)}", replaced[at].span, new.span, "Keep one.")
                replaced[at] = replace(new, name=merged.flows[at].name)
    merged.flows = [replaced.get(at, flow) for at, flow in enumerate(merged.flows)]
    for flow in _all(spec, nodes.Flow):
        old = inherited.get(_ends_key(flow.ends, flow.loop)) if inherited else None
        if old and not flow.name:
            message = f"The parent has a flow between the same ends, on {line_of(old.span, flow.span)}."
            hint = "Put `replace` before this one to change that flow, or `as NAME` after it to add a second."
            scope.report(error("replace-or-add", message, hint, flow.ends.span))
        merged.flows.append(flow)


def _merge_equations(scope: Scope, merged: Merged, spec: nodes.Spec) -> None:
    own = []
    for statement in spec.statements:
        if isinstance(statement, nodes.Equation):
            own.append(statement)
        elif isinstance(statement, nodes.Replace) and isinstance(statement.new, nodes.Equation):
            state = statement.new.state
            if state.name in merged.equations:
                own.append(statement.new)
            else:
                message = f"There is no inherited equation for `{state.name}` to replace."
                scope.report(error("nothing-matches", message, _ONLY_INHERITED, state.span))
    touched = {term.state.name: flow for flow in merged.flows for term in flow.ends.sources + flow.ends.targets}
    for name, equations in _grouped((equation.state.name, equation) for equation in own).items():
        first = equations[0]
        flow = touched.get(name)
        if flow and name not in merged.equations:
            message = f"`{name}` has this equation and also a flow, on {line_of(flow.span, first.span)}."
            hint = "Give a state either its equation or its flows. A variant may add flows to an inherited equation."
            scope.report(error("equation-and-flows", message, hint, first.state.span))
        inherited = merged.equations.get(name, []) if _is_slice(merged, first.state, first.loop) else []
        merged.equations[name] = inherited + equations


def _merge_rest(scope: Scope, merged: Merged, spec: nodes.Spec) -> None:
    pasts = (statement.assignment for statement in _all(spec, nodes.History))
    for name, items in _grouped((item.target.name, item) for item in pasts).items():
        inherited = merged.history.get(name, []) if _is_slice(merged, items[0].target, items[0].loop) else []
        merged.history[name] = inherited + items
    merged.events += _all(spec, nodes.Event)
    merged.constraints += _all(spec, nodes.Constraint)
    merged.times += _all(spec, nodes.Time)[:1]
    merged.objective = next(iter(_all(spec, nodes.Objective)), merged.objective)
    merged.infected = next(iter(_all(spec, nodes.Infected)), merged.infected)
    merged.transmission = next(iter(_all(spec, nodes.Transmission)), merged.transmission)
    own = [item for statement in _all(spec, nodes.DiseaseFree) for item in statement.assignments]
    merged.disease_free = own or merged.disease_free
    merged.claims = [claim for claim in spec.statements if isinstance(claim, nodes.Conserve | nodes.Expect)]
    for name, scenario in merged.scenarios.items():
        entries = tuple(entry for entry in scenario.entries if not isinstance(entry, nodes.Expect))
        merged.scenarios[name] = replace(scenario, entries=entries)
    for name, (scenario, *again) in _grouped((one.name.name, one) for one in _all(spec, nodes.Scenario)).items():
        merged.scenarios[name] = scenario
        for other in again:
            scope.report(*duplicate(f"scenario {name}", scenario.span, other.name.span).diagnostics)
