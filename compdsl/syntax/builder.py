"""Makes a node as the parser completes each rule of the grammar, so that nothing recurses over unchecked input."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import lark

from compdsl.diagnostics import Span, SpecError, error
from compdsl.syntax import nodes
from compdsl.syntax.limits import MAX_NESTING
from compdsl.syntax.tokens import Token, Tokens, span_of, too_deep

_WITH_TEXT = frozenset({"NAME", "NUMBER", "STRING", "DATE", "UNIT", "D_NAME"})
_LEVELS = (
    nodes.Name, nodes.Call, nodes.Negative, nodes.Sum, nodes.Product, nodes.Power, nodes.Comparison, nodes.Logic,
    nodes.List, nodes.Comprehension,
)  # fmt: skip
# Clauses that may come in any order: the field that each fills, and what a message calls it.
_CLAUSES = {
    "flow_name": ("name", "name"),
    "description": ("description", "description"),
    "distribution": ("distribution", "distribution"),
    "interpolation": ("interpolation", "`step` or `linear`"),
    "step": ("step", "step"),
    "unit": ("unit", "unit"),
    "origin": ("origin", "date"),
    "bounds": ("bounds", "range"),
    "loop": ("loop", "`for` or `if`"),
}


class Part(NamedTuple):
    """What a rule made, with the tokens that it covers, grouping brackets too."""

    value: Any
    first: Token
    last: Token
    depth: int


class _Clause(NamedTuple):
    rule: str
    value: Any
    span: Span


class Builder(lark.Transformer[lark.Token, Any]):
    def __default__(self, rule: str, children: list[Any], meta: object) -> Any:
        if rule.startswith("_"):
            return lark.Tree(rule, children)  # a repetition, which Lark splices into its parent
        values: list[Any] = []
        ends: list[Token] = []
        depth = 0
        for child in children:
            if isinstance(child, lark.Token):
                child = child.value
            if child is None:
                values.append(None)
            elif isinstance(child, Part):
                values.append(child.value)
                ends += (child.first, child.last)
                depth = max(depth, child.depth)
            else:
                ends.append(child)
                if child.kind in _WITH_TEXT:
                    values.append(child.text)
        first, last = ends[0], ends[-1]
        if make := _MAKERS.get(rule):
            value = make(span_of(first, last), *values)
            depth += isinstance(value, _LEVELS)
        else:
            value = values[0] if values else first.kind
        if depth > MAX_NESTING:
            raise SpecError(too_deep(first))
        if rule in _CLAUSES and rule != "loop":
            value = _Clause(rule, value, span_of(first, last))
        return Part(value, first, last, depth)


def number_row(tokens: Tokens) -> Part:
    """The list for the tokens of `[1, 2, 3]`."""
    numbers = tuple(_number(span_of(token), token.text) for token in tokens[1::2])
    return Part(nodes.List(numbers, span=span_of(tokens[0], tokens[-1])), tokens[0], tokens[-1], 1)


def _fields(parts: tuple[_Clause | nodes.Loop, ...]) -> dict[str, Any]:
    fields = {}
    for part in parts:
        rule, value, span = _Clause("loop", part, part.span) if isinstance(part, nodes.Loop) else part
        field, called = _CLAUSES[rule]
        if field in fields:
            raise SpecError(error("unexpected-text", f"this is a second {called}", "keep only one", span))
        fields[field] = value
    return fields


def _chain(node: Callable[..., nodes.Expr]) -> Callable[..., nodes.Expr]:
    return lambda span, *parts: node(parts[::2], parts[1::2], span=span)


def _plain(node: Callable[..., nodes.Node]) -> Callable[..., nodes.Node]:
    return lambda span, *parts: node(*parts, span=span)


def _number(span: Span, text: str) -> nodes.Number:
    return nodes.Number(Fraction(Decimal(text)), text, span=span)


def _call(span: Span, function: nodes.Name, *arguments: nodes.Expr | nodes.Option) -> nodes.Call:
    args = tuple(argument for argument in arguments if not isinstance(argument, nodes.Option))
    options = tuple(argument for argument in arguments if isinstance(argument, nodes.Option))
    return nodes.Call(function, args, options, span=span)


def _now(span: Span, name: nodes.Name) -> None:
    if name.name != "t":
        raise SpecError(
            error("unexpected-text", "an equation holds at the time `t`", "write `(t)`, or leave it out", span)
        )


def _primed(span: Span, state: nodes.Name, subscripts: tuple[nodes.Expr, ...] | None, now: None) -> nodes.Name:
    return replace(state, subscripts=state.subscripts + subscripts, span=span) if subscripts else state


def _differential(span: Span, name: str, subscripts: tuple[nodes.Expr, ...] | None, now: None) -> nodes.Name:
    length = span.text.find("/", span.column) - span.column
    return nodes.Name(name[1:], subscripts or (), span=replace(span, column=span.column + 1, length=max(1, length)))


def _declaration(span: Span, target: nodes.Name, value: nodes.Expr | None, *parts: Any) -> nodes.Declaration:
    """The kind stands before the list, so the caller fills it in."""
    return nodes.Declaration("parameter", target, value, **_fields(parts), span=span)


_MAKERS: dict[str, Callable[..., Any]] = {
    "header": _plain(nodes.Header),
    "bare_extends": lambda span, file: nodes.Header(None, None, file, span=span),
    "replace": _plain(nodes.Replace),
    "flow": lambda span, ends, rate, *parts: nodes.Flow(ends, rate, **_fields(parts), span=span),
    "ends": lambda span, sources, targets: nodes.Ends(sources or (), targets or (), span=span),
    "side": lambda span, *terms: terms,
    "end": lambda span, state: (nodes.Term(state, span=span),),
    "term": lambda span, count, state: nodes.Term(state, count, span=span),
    "equation": _plain(nodes.Equation),
    "primed": _primed,
    "differential": _differential,
    "now": _now,
    "time": lambda span, start, stop, *parts: nodes.Time(start, stop, **_fields(parts), span=span),
    "objective": _plain(nodes.Objective),
    "conserve": _plain(nodes.Conserve),
    "expect": lambda span, state, subject, at, value, within: nodes.Expect(
        subject, value, state, at, within, span=span
    ),
    "tolerance": lambda span, amount, percent: nodes.Tolerance(amount, bool(percent), span=span),
    "at": lambda span, *times: nodes.At(times, span=span),
    "every": _plain(nodes.Every),
    "when": _plain(nodes.When),
    "scenario": lambda span, name, description: nodes.Scenario(name, description, (), span=span),
    "declaration": _declaration,
    "bounds": _plain(nodes.Bounds),
    "index": _plain(nodes.Index),
    "range": _plain(nodes.Range),
    "labels": lambda span, *labels: labels,
    "assignment": _plain(nodes.Assignment),
    "fix": _plain(nodes.Fix),
    "constraint": _plain(nodes.Constraint),
    "equality": lambda span, *sides: nodes.Constraint(nodes.Comparison(sides, ("==",), span=span), span=span),
    "loop": lambda span, *parts: nodes.Loop(parts[:-1], parts[-1], span=span),
    "binder": _plain(nodes.Binder),
    "any_of": lambda span, *tests: nodes.Logic("or", tests, span=span),
    "all_of": lambda span, *tests: nodes.Logic("and", tests, span=span),
    "opposite": lambda span, test: nodes.Logic("not", (test,), span=span),
    "comparison": _chain(nodes.Comparison),
    "sum": _chain(nodes.Sum),
    "product": _chain(nodes.Product),
    "negative": _plain(nodes.Negative),
    "power": _plain(nodes.Power),
    "call": _call,
    "if_name": lambda span: nodes.Name("if", span=span),
    "comprehension": _plain(nodes.Comprehension),
    "option": _plain(nodes.Option),
    "list": lambda span, *items: nodes.List(items, span=span),
    "reference": lambda span, name, subscripts: nodes.Name(name, subscripts or (), span=span),
    "subscripts": lambda span, *subscripts: subscripts,
    "name": _plain(nodes.Name),
    "number": _number,
    "string": _plain(nodes.String),
    "date": lambda span, text: nodes.Date(datetime.date.fromisoformat(text), span=span),
}
