"""Numbers that a float cannot hold, and powers that would explode in exact arithmetic."""

import math
import sys
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from compdsl.diagnostics import Diagnostic, error
from compdsl.ir.declarations import Kind
from compdsl.ir.evaluate import Evaluator
from compdsl.ir.expressions import Call, Expr, Number, Ref, children
from compdsl.semantics.dependencies import Dependencies
from compdsl.semantics.scope import Use
from compdsl.syntax.limits import MAX_POWER_BITS

_LARGEST = Fraction(sys.float_info.max)
_FLOATS = Evaluator({}, lambda name: np.full((), np.nan))


class _Size(NamedTuple):
    """`value` is known where only numbers and `let`s of numbers are used. A name adds 1 to `bits`, as to a degree."""

    bits: float
    value: Fraction | None = None


class _TooLarge(Exception):
    pass


class _NoNumber(Exception):
    pass


def magnitude_faults(dependencies: Dependencies, uses: Iterable[Use]) -> list[Diagnostic]:
    sizes: dict[str, _Size] = {}
    for name in dependencies.order:
        quantity = dependencies.system.quantity.get(name)
        bodies = [
            body
            for body in dependencies.bodies[name]
            if not isinstance(body, Number) or (quantity and quantity.kind is Kind.LET)
        ]
        try:
            own = [_size(body, sizes) for body in bodies]
        except (_TooLarge, _NoNumber):
            continue
        exact = len(own) == 1 and (quantity is None or quantity.kind is Kind.LET)
        sizes[name] = own[0] if exact else _Size(max((size.bits for size in own), default=1))
    found = []
    for use in uses:
        try:
            _size(use.expr, sizes)
        except _TooLarge:
            message = (
                f"A power or product here is too large to work with exactly: the limit is {MAX_POWER_BITS:,} bits."
            )
            hint = "Check its exponents; `a^b^c` is `a^(b^c)`. If you mean it, write `exp(b*log(a))` for `a^b`."
            found.append(error("power-too-large", message, hint, use.span))
        except _NoNumber:
            hint = "Look for a division by zero, the root or logarithm of a negative number, or a value above 1e308."
            found.append(error("not-a-number", "Part of this does not come to a finite number.", hint, use.span))
    return found


def _exact(value: Fraction) -> _Size:
    bits = max(value.numerator.bit_length(), value.denominator.bit_length())
    if bits > MAX_POWER_BITS:
        raise _TooLarge
    if bits > 1000 and abs(value) > _LARGEST:
        raise _NoNumber
    return _Size(bits, value)


def _size(expr: Expr, sizes: dict[str, _Size]) -> _Size:
    if isinstance(expr, Number):
        return _exact(expr.value)
    if isinstance(expr, Ref):
        return sizes.get(expr.name, _Size(1))
    parts = [_size(child, sizes) for child in children(expr)]
    function = expr.function if isinstance(expr, Call) else ""
    bits = max((part.bits for part in parts), default=1)
    if function == "pow" and parts[1].value is not None and parts[0].value not in (0, 1, -1):
        bits = parts[0].bits * max(1, abs(float(parts[1].value)))
    elif function in ("mul", "div"):
        bits = sum(part.bits for part in parts)
    elif function == "add":
        bits += math.log2(len(parts))
    if bits > MAX_POWER_BITS:
        raise _TooLarge
    if function == "div" and parts[1].value == 0:
        raise _NoNumber
    values = [part.value for part in parts if part.value is not None]
    return _folded(function, values) if function and len(values) == len(parts) else _Size(bits)


def _folded(function: str, values: list[Fraction]) -> _Size:
    if function in ("add", "mul"):
        total = _exact(values[0])
        for value in values[1:]:
            assert total.value is not None
            total = _exact(total.value + value if function == "add" else total.value * value)
        return total
    if function == "neg":
        return _exact(-values[0])
    if function == "div":
        return _exact(values[0] / values[1])
    if function == "pow" and values[1].denominator == 1 and values[0] not in (0, 1, -1):
        return _exact(values[0] ** int(values[1]))
    rounded = float(_FLOATS(Call(function, tuple(map(Number, values)))))
    if not math.isfinite(rounded):
        raise _NoNumber
    return _Size(max(1, abs(math.frexp(rounded)[1])), Fraction(rounded))
