"""Partial derivatives of scalar bodies."""

from compdsl.ir.algebra import add, call, choose, div, mul, neg, number, power, sub
from compdsl.ir.expressions import ONE, TESTS, ZERO, Call, Constant, Data, Expr, Number, Position


def partials(expr: Expr) -> dict[Expr, Expr]:
    """The derivative of `expr` by each leaf that it depends on, the other leaves held still.

    Whatever is not a `Call` is a leaf, a `Sum` too: callers chain through sums and `let`s, and so keep their loops.
    At a kink this takes the branch that evaluation takes.
    """
    if not isinstance(expr, Call):
        return {} if isinstance(expr, Number | Constant | Position | Data) else {expr: ONE}
    if expr.function in TESTS or expr.function in ("floor", "ceil", "factorial"):
        return {}
    inner = [partials(arg) for arg in expr.args]
    leaves = dict.fromkeys(leaf for found in inner for leaf in found)
    slopes = {leaf: _chain(expr, [found.get(leaf, ZERO) for found in inner]) for leaf in leaves}
    return {leaf: slope for leaf, slope in slopes.items() if slope != ZERO}


def _chain(expr: Call, slopes: list[Expr]) -> Expr:
    args = expr.args
    match expr.function:
        case "add":
            return add(*slopes)
        case "neg":
            return neg(slopes[0])
        case "mul":
            return add(*(mul(*args[:k], slope, *args[k + 1 :]) for k, slope in enumerate(slopes) if slope != ZERO))
        case "div":
            return sub(div(slopes[0], args[1]), div(mul(args[0], slopes[1]), power(args[1], number(2))))
        case "pow":
            base, exponent = args
            by_exponent = choose(call("eq", base, ZERO), ZERO, mul(expr, call("log", base)))
            return add(mul(exponent, power(base, sub(exponent, ONE)), slopes[0]), mul(by_exponent, slopes[1]))
        case "if":
            return choose(args[0], slopes[1], slopes[2])
        case "min":
            return choose(call("le", *args), *slopes)
        case "max":
            return choose(call("ge", *args), *slopes)
        case "abs":
            return choose(call("ge", args[0], ZERO), slopes[0], neg(slopes[0]))
        case "mod":
            return sub(slopes[0], mul(call("floor", div(*args)), slopes[1]))
    return _smooth(expr, slopes[0])


def _smooth(expr: Call, slope: Expr) -> Expr:
    (arg,) = expr.args
    match expr.function:
        case "exp":
            return mul(slope, expr)
        case "log":
            return div(slope, arg)
        case "log10":
            return div(slope, mul(arg, call("log", number(10))))
        case "sqrt":
            return div(slope, mul(number(2), expr))
        case "sin":
            return mul(slope, call("cos", arg))
        case "cos":
            return neg(mul(slope, call("sin", arg)))
        case "tan":
            return mul(slope, add(ONE, power(expr, number(2))))
        case "tanh":
            return mul(slope, sub(ONE, power(expr, number(2))))
        case "sinh":
            return mul(slope, call("cosh", arg))
        case "cosh":
            return mul(slope, call("sinh", arg))
    square = power(arg, number(2))
    match expr.function:
        case "asin":
            return div(slope, call("sqrt", sub(ONE, square)))
        case "acos":
            return neg(div(slope, call("sqrt", sub(ONE, square))))
        case "atan":
            return div(slope, add(ONE, square))
        case "asinh":
            return div(slope, call("sqrt", add(square, ONE)))
        case "acosh":
            return div(slope, call("sqrt", sub(square, ONE)))
        case "atanh":
            return div(slope, sub(ONE, square))
    raise AssertionError(f"no derivative rule for {expr.function}")
