"""Constructors that drop zeros and ones, so that derived expressions stay as short as a person would write them."""

from fractions import Fraction

from compdsl.ir.expressions import ONE, ZERO, Call, Expr, Number


def number(value: float | Fraction) -> Number:
    """A float becomes the decimal that it prints as."""
    return Number(Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value))


def call(function: str, *args: Expr) -> Call:
    return Call(function, args)


def split_sign(expr: Expr) -> tuple[bool, Expr]:
    """Whether `expr` is written with a leading minus, and what follows the minus."""
    match expr:
        case Call("neg", (inner,)):
            return True, inner
        case Number(value) if value < 0:
            return True, Number(-value)
    return False, expr


def neg(expr: Expr) -> Expr:
    if isinstance(expr, Number):
        return Number(-expr.value)
    negative, inner = split_sign(expr)
    return inner if negative else call("neg", expr)


def add(*terms: Expr) -> Expr:
    kept = [part for term in terms for part in operands(term, "add") if part != ZERO]
    if all(isinstance(term, Number) for term in kept):
        return Number(sum((term.value for term in kept if isinstance(term, Number)), Fraction(0)))
    return kept[0] if len(kept) == 1 else call("add", *kept)


def sub(left: Expr, right: Expr) -> Expr:
    return add(left, neg(right))


def mul(*factors: Expr) -> Expr:
    coefficient = Fraction(1)
    kept: list[Expr] = []
    for factor in factors:
        negative, inner = split_sign(factor)
        coefficient *= -1 if negative else 1
        for part in operands(inner, "mul"):
            if isinstance(part, Number):
                coefficient *= part.value
            else:
                kept.append(part)
    if not coefficient or not kept:
        return Number(coefficient)
    if abs(coefficient) != 1:
        kept.insert(0, Number(abs(coefficient)))
    product = kept[0] if len(kept) == 1 else call("mul", *kept)
    return neg(product) if coefficient < 0 else product


def div(top: Expr, bottom: Expr) -> Expr:
    if top == ZERO or bottom == ONE:
        return top
    negative, inner = split_sign(top)
    return neg(call("div", inner, bottom)) if negative else call("div", top, bottom)


def power(base: Expr, exponent: Expr) -> Expr:
    return ONE if exponent == ZERO else base if exponent == ONE else call("pow", base, exponent)


def choose(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    if isinstance(test, Number):
        return then if test.value else otherwise
    return then if then == otherwise else call("if", test, then, otherwise)


def all_of(*tests: Expr | None) -> Expr | None:
    """The conjunction of loop conditions, where `None` always holds."""
    kept = [test for test in tests if test is not None]
    return call("and", *kept) if len(kept) > 1 else kept[0] if kept else None


def operands(expr: Expr, function: str) -> tuple[Expr, ...]:
    """The terms of a sum or the factors of a product; anything else is its own only operand."""
    return expr.args if isinstance(expr, Call) and expr.function == function else (expr,)
