"""Interval arithmetic: bounds on an expression wherever it has a value."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from compdsl.ir.expressions import COMPARISONS

Interval = tuple[float, float]

ANY: Interval = (-math.inf, math.inf)
NOTHING: Interval = (0.0, 0.0)

_RISING: dict[str, Callable[[float], float]] = {
    "exp": lambda x: math.exp(x) if x < 700 else math.inf,
    "log": lambda x: math.log(x) if x > 0 else -math.inf,
    "log10": lambda x: math.log10(x) if x > 0 else -math.inf,
    "sqrt": lambda x: math.sqrt(max(x, 0.0)),
    "tanh": math.tanh,
    "atan": math.atan,
    "asinh": math.asinh,
    "floor": lambda x: float(math.floor(x)) if math.isfinite(x) else x,
    "ceil": lambda x: float(math.ceil(x)) if math.isfinite(x) else x,
}


def hull(*parts: Interval) -> Interval:
    return min(low for low, _ in parts), max(high for _, high in parts)


def apply(function: str, args: Sequence[Interval]) -> Interval:
    low, high = _apply(function, args)
    # An overflow must not pass for a bound.
    return low if low < math.inf else -math.inf, high if high > -math.inf else math.inf


def product(a: Interval, b: Interval) -> Interval:
    """An infinite end is never reached, so zero times it is zero."""
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _apply(function: str, args: Sequence[Interval]) -> Interval:
    low, high = first = args[0]
    if function in _RISING:
        return _RISING[function](low), _RISING[function](high)
    if function in COMPARISONS:
        return _compare(function, first, args[1])
    match function:
        case "add":
            return sum(low for low, _ in args), sum(high for _, high in args)
        case "neg":
            return -high, -low
        case "mul":
            return reduce(product, args)
        case "div":
            return ANY if args[1] == NOTHING else product(first, _reciprocal(args[1]))
        case "pow":
            return _power(first, args[1])
        case "min" | "max":
            pick = min if function == "min" else max
            return pick(low, args[1][0]), pick(high, args[1][1])
        case "abs":
            return max(low, -high, 0.0), max(high, -low)
        case "if":
            return hull(*(args[1] if truth else args[2] for truth in _truth(first)))
        case "and" | "or":
            pick = min if function == "and" else max
            return pick(_truth(arg)[0] for arg in args), pick(_truth(arg)[1] for arg in args)
        case "not":
            return 1 - _truth(first)[1], 1 - _truth(first)[0]
        case "mod":
            return hull(NOTHING, args[1])
        case "sin":
            return NOTHING if first == NOTHING else (-1.0, 1.0)
        case "cos":
            return -1.0, 1.0
        case "cosh" | "factorial":
            return 1.0, math.inf
        case "acos" | "acosh":
            return 0.0, math.inf
        case "sinh" | "asin" | "atanh":
            return 0.0 if low >= 0 else -math.inf, 0.0 if high <= 0 else math.inf
    return ANY


def _truth(value: Interval) -> Interval:
    return float(value[0] > 0 or value[1] < 0), float(value != NOTHING)


def _compare(function: str, a: Interval, b: Interval) -> Interval:
    match function:
        case "lt":
            return float(a[1] < b[0]), float(a[0] < b[1])
        case "le":
            return float(a[1] <= b[0]), float(a[0] <= b[1])
        case "gt" | "ge":
            return _compare("lt" if function == "gt" else "le", b, a)
        case "eq":
            return float(a[0] == a[1] == b[0] == b[1]), float(a[0] <= b[1] and b[0] <= a[1])
    return _apply("not", [_compare("eq", a, b)])


def _reciprocal(value: Interval) -> Interval:
    low, high = value
    if low < 0 < high or value == NOTHING:
        return ANY
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _power(base: Interval, exponent: Interval) -> Interval:
    if base[0] >= 0:
        corners = [_raised(x, n) for x in base for n in exponent]
        return min(corners), max(corners)
    n = exponent[0]
    if n != exponent[1] or not float(n).is_integer():
        return ANY
    if n < 0:
        return _reciprocal(_power(base, (-n, -n)))
    if n % 2 == 0:
        return _power(_apply("abs", [base]), exponent)
    return -_raised(-base[0], n), math.copysign(_raised(abs(base[1]), n), base[1])


def _raised(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return math.inf
