"""Declarations: states, parameters, controls, inputs, `let`s and observations."""

from collections.abc import Mapping
from dataclasses import replace

from compdsl.diagnostics import SpecError, error, nearest
from compdsl.ir.algebra import neg
from compdsl.ir.declarations import Distribution, Kind, Observation, Quantity, Series
from compdsl.ir.expressions import Constant, Expr, free_variables
from compdsl.semantics import data
from compdsl.semantics.definitions import Target, first_gap, items_of, refuse_offsets, target
from compdsl.semantics.expressions import expression
from compdsl.semantics.hints import lookup, wrong_kind
from compdsl.semantics.scope import TOP, Place, Role, Scope
from compdsl.semantics.trees import typed, word
from compdsl.semantics.variants import Merged, duplicate
from compdsl.syntax import nodes

INFINITY = Constant("inf")

_PRIORS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("log_median", "sd"),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
}
_NOISES = {"poisson": (), "negative_binomial": ("k",), "normal": ("sd",), "lognormal": ("sd",)}


def quantities(scope: Scope, merged: Merged) -> tuple[Quantity, ...]:
    """One for each declared name. One with a fault has no value, so that those that use it are still checked."""
    found = {}
    for name, items in merged.declarations.items():
        if symbol := scope.symbols.get(name):
            found[name] = Quantity(name, Kind(symbol.what), symbol.indices, span=symbol.span)
            with scope.attempt():
                found[name] = _quantity(scope, found[name], items)
    for name, pasts in merged.history.items():
        with scope.attempt():
            symbol = lookup(scope, pasts[0].target, "compartments")
            if not symbol.is_state and symbol.what not in ("control", "input"):
                hint = "The past of a `let` or a flow is computed from the past of what it uses."
                raise wrong_kind(pasts[0].target, symbol, "only a state, control or input has a history", hint)
            for item in pasts:
                refuse_interpolation(item)
            found[name] = replace(found[name], history=items_of(scope, pasts, Role.HISTORY))
    return tuple(found.values())


def value_role(kind: Kind) -> Role:
    return Role.INITIAL if kind.is_state else Role.LET if kind is Kind.LET else Role.PARAMETER


def refuse_interpolation(item: nodes.Declaration | nodes.Assignment) -> None:
    if item.interpolation:
        hint = "Delete the word, or declare a time series under `inputs`."
        raise SpecError(error("misplaced", f"Only an input takes `{item.interpolation}`.", hint, item.span))


def input_series(scope: Scope, item: nodes.Declaration | nodes.Assignment, default: nodes.Interpolation) -> Series:
    name, to = item.target.name, target(scope, item.target, item.loop)
    if item.value is None or not _is_whole(to):
        hint = f'Write `{name} = csv("file.csv", "column")`. An indexed input is read whole, from one file.'
        raise SpecError(error("bad-series", f"The input `{name}` needs a time series for all of it.", hint, to.span))
    return data.series(scope, item.value, name, item.interpolation or default)


def _is_whole(to: Target) -> bool:
    return len(to.place.loop.binders) == len(to.ref.subscripts) and to.place.loop.condition is None


def _quantity(scope: Scope, quantity: Quantity, items: list[nodes.Declaration]) -> Quantity:
    quantity = replace(quantity, description=next((item.description for item in items if item.description), ""))
    for item in items:
        if quantity.kind is not Kind.INPUT:
            refuse_interpolation(item)
        with scope.attempt():
            quantity = _with_extras(scope, quantity, item)
    if quantity.kind is Kind.INPUT:
        if items[1:] and _is_whole(target(scope, items[1].target, items[1].loop)):
            raise duplicate(quantity.name, items[0].target.span, items[1].target.span)
        return replace(quantity, series=input_series(scope, items[-1], "linear"))
    definitions = items_of(scope, items, value_role(quantity.kind))
    if quantity.kind is Kind.LET and (gap := first_gap(scope, quantity.name, definitions)):
        hint = f"Write `let {gap} = ...`. A constant whose value may be left out belongs under `parameters`."
        raise SpecError(error("missing-value", f"`{gap}` has no expression.", hint, quantity.span))
    return replace(quantity, definitions=definitions)


def _with_extras(scope: Scope, quantity: Quantity, item: nodes.Declaration) -> Quantity:
    """With the item's range and distribution, which belong to the whole name."""
    extra = item.bounds or item.distribution
    if extra is None:
        return quantity
    if quantity.kind in (Kind.LET, Kind.INPUT):
        hint = "Delete it, or declare the name under `parameters`."
        raise SpecError(error("misplaced", "A `let` or an input has no range or distribution.", hint, extra.span))
    to = target(scope, item.target, item.loop)
    if not _is_whole(to):
        hint = f"Give it with `{quantity.name}[{', '.join(quantity.indices)}]`."
        raise SpecError(error("misplaced", "A range or distribution belongs to the whole name.", hint, extra.span))
    if item.bounds:
        low, high = (_shared(scope, node, to.place) for node in (item.bounds.low, item.bounds.high))
        quantity = replace(quantity, low=low, high=high)
    if item.distribution:
        name, args = _distribution(item.distribution, _PRIORS)
        quantity = replace(
            quantity, distribution=Distribution(name, tuple(_shared(scope, arg, to.place) for arg in args))
        )
    return quantity


def _shared(scope: Scope, node: nodes.Expr, place: Place) -> Expr:
    """A constant that holds for every element."""
    bare = node.operand if isinstance(node, nodes.Negative) else node
    if word(bare) in ("inf", "Inf", "infinity") and word(bare) not in scope.symbols:
        return INFINITY if bare is node else neg(INFINITY)
    expr = expression(scope, node, Role.CONSTANT, place)
    if free_variables(expr):
        hint = "Use one number for all. For a control, add `subject to u[age] <= most[age]`."
        raise SpecError(error("misplaced", "A range or distribution is the same for every element.", hint, node.span))
    return expr


def _distribution(node: nodes.Expr, known: Mapping[str, tuple[str, ...]]) -> tuple[str, tuple[nodes.Expr, ...]]:
    head, args = (node.function, node.args) if isinstance(node, nodes.Call) else (node, ())
    name = (word(head) or "").lower()
    forms = {one: f"`{one}({', '.join(wanted)})`" if wanted else f"`{one}`" for one, wanted in known.items()}
    if name not in known:
        guess = nearest(name, known)
        hint = f"Did you mean {forms[guess]}?" if guess else f"Choose from {', '.join(forms.values())}."
        raise SpecError(
            error("bad-distribution", f"`{typed(head.span)}` is no distribution that can stand here.", hint, head.span)
        )
    if len(args) != len(known[name]) or (isinstance(node, nodes.Call) and node.options):
        hint = f"Write {forms[name]}." + (" The observed expression is the mean." if known is _NOISES else "")
        raise SpecError(
            error("bad-distribution", f"Here `{name}` takes {len(known[name])} argument(s).", hint, node.span)
        )
    return name, args


def observations(scope: Scope, merged: Merged) -> tuple[Observation, ...]:
    found = []
    for name, items in merged.observations.items():
        if name in scope.symbols and name not in scope.broken:
            with scope.attempt(*([name] if scope.symbols[name].what == "observation" else [])):
                found.append(_observation(scope, items))
    scope.observed = {one.name: (one.loop, one.mean) for one in found}
    return tuple(found)


def _observation(scope: Scope, items: list[nodes.Declaration]) -> Observation:
    item, name = items[0], items[0].target.name
    if items[1:]:
        raise duplicate(name, item.target.span, items[1].target.span)
    refuse_interpolation(item)
    to = target(scope, item.target, item.loop, TOP)
    refuse_offsets(to)
    value = item.value or (None if scope.symbols[name].what == "observation" else item.target)
    if value is None or item.bounds or not _is_whole(to):
        hint = f"Write `observe {name} = expression`, with an index's name in brackets for each of its labels."
        raise SpecError(error("misplaced", "An observation is one whole expression, with no range.", hint, item.span))
    noise = None
    if item.distribution:
        kind, args = _distribution(item.distribution, _NOISES)
        noise = Distribution(kind, tuple(expression(scope, arg, Role.OUTPUT, to.place) for arg in args))
    return Observation(name, expression(scope, value, Role.OUTPUT, to.place), to.place.loop, noise, span=to.span)
