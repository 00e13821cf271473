"""Small questions about the syntax tree, which need no declarations."""

from collections.abc import Iterator
from fractions import Fraction

from compdsl.diagnostics import Span
from compdsl.syntax import nodes


def parts(node: nodes.Expr) -> tuple[nodes.Expr, ...]:
    match node:
        case nodes.Name():
            return node.subscripts
        case nodes.Call():
            return (*node.function.subscripts, *node.args)
        case nodes.Negative():
            return (node.operand,)
        case nodes.Sum() | nodes.Product() | nodes.Comparison() | nodes.Logic():
            return node.operands
        case nodes.Power():
            return (node.base, node.exponent)
        case nodes.List():
            return node.items
        case nodes.Comprehension():
            return (node.body,) if node.loop.condition is None else (node.body, node.loop.condition)
        case nodes.Ends():
            return tuple(term.state for term in node.sources + node.targets)
    return ()


def descend(node: nodes.Expr) -> Iterator[nodes.Expr]:
    yield node
    for part in parts(node):
        yield from descend(part)


def word(node: nodes.Expr | None) -> str | None:
    """The name, if `node` is a name without subscripts."""
    return node.name if isinstance(node, nodes.Name) and not node.subscripts else None


def called(node: nodes.Expr | None) -> str | None:
    return word(node.function) if isinstance(node, nodes.Call) else None


def literal(node: nodes.Expr) -> Fraction | None:
    """The value of a plain number, with or without a minus."""
    match node:
        case nodes.Number(value):
            return value
        case nodes.Negative(nodes.Number(value)):
            return -value
    return None


def integer(node: nodes.Expr) -> int | None:
    value = literal(node)
    return int(value) if value is not None and value.denominator == 1 else None


def mentions(node: nodes.Expr, name: str) -> bool:
    return any(isinstance(part, nodes.Name) and part.name == name for part in descend(node))


def signed_terms(node: nodes.Expr) -> list[tuple[bool, nodes.Expr]]:
    """The terms of a sum, each with whether it is subtracted."""
    if isinstance(node, nodes.Negative):
        return [(not minus, term) for minus, term in signed_terms(node.operand)]
    if isinstance(node, nodes.Sum):
        pairs = zip(("+", *node.operators), node.operands, strict=True)
        return [(minus != (sign == "-"), term) for sign, operand in pairs for minus, term in signed_terms(operand)]
    return [(False, node)]


def conjuncts(node: nodes.Expr) -> list[nodes.Expr]:
    if isinstance(node, nodes.Logic) and node.operator == "and":
        return [part for operand in node.operands for part in conjuncts(operand)]
    return [node]


def typed(span: Span) -> str:
    """The text under a span, cut short for a message."""
    text = span.text[span.column - 1 : span.column - 1 + span.length].strip()
    return text if len(text) <= 80 else text[:77] + "..."


def line_of(earlier: Span, here: Span) -> str:
    return f"line {earlier.line}" + ("" if earlier.file == here.file else f" of {earlier.file}")


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
