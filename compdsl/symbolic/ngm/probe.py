"""Rates at generic values, to learn what holds whatever the values are.

Every name gets an arbitrary number of its own, and a sum is one typical term, so the cost does not grow with indices.
Numbers see that `1 - exp(-beta*I)` vanishes with I, which a rule of ANDs and ORs would miss.
"""

import math
import zlib
from collections.abc import Collection, Mapping

from compdsl.ir.declarations import Flow, Kind
from compdsl.ir.expressions import (
    TESTS,
    Call,
    Constant,
    Expr,
    Loop,
    Number,
    Past,
    Position,
    Ref,
    Subscript,
    Sum,
)
from compdsl.ir.system import System

_Places = Mapping[str, int]


def arbitrary(*key: object) -> float:
    """A number between 0.2 and 0.8 that depends only on the key."""
    return 0.5 + 0.3 * math.sin(zlib.crc32(repr(key).encode()))


class Probe:
    """Evaluates with the `filled` states at generic values and all others empty. `zeros` are values held at 0."""

    def __init__(self, system: System, filled: Collection[str], zeros: Collection[str] = ()) -> None:
        self._system, self._filled, self._zeros = system, filled, zeros
        self._known: dict[tuple[str, tuple[int, ...], float], float] = {}

    def moves(self, flow: Flow) -> bool:
        return self.value(flow.rate, flow.loop) != 0

    def value(self, expr: Expr, loop: Loop, lag: float = 0.0) -> float:
        """In a typical pass of the loop, with the states taken `lag` ago."""
        places = {
            binder.variable: zlib.crc32(binder.index.encode()) + 1000 * loop.indices[:k].count(binder.index)
            for k, binder in enumerate(loop.binders)
        }
        # Filling in plain `let`s from the bottom keeps a long chain of them from nesting calls.
        for name in self._system.reach([expr]) if len(self._system.quantities) > 100 else ():
            quantity = self._system.quantity.get(name)
            if quantity and quantity.kind is Kind.LET and not quantity.indices:
                self._named(name, (), lag)
        return self._value(expr, places, lag)

    def _value(self, expr: Expr, places: _Places, lag: float) -> float:
        match expr:
            case Number(value):
                return float(value)
            case Ref(name, subscripts):
                return self._named(name, tuple(places.get(s.variable or "", 0) + s.offset for s in subscripts), lag)
            case Past(ref, delay):
                return self._value(ref, places, lag + self._value(delay, places, 0.0))
            case Sum(loop, body):
                inner = {b.variable: zlib.crc32(f"{b.index} {len(places)}".encode()) for b in loop.binders}
                return 1.7 * self._value(body, {**places, **inner}, lag)
            case Call(function, args) if function not in TESTS:
                try:
                    return _apply(function, [self._value(arg, places, lag) for arg in args])
                except (ArithmeticError, ValueError):
                    return math.nan
            case Position(variable):
                return arbitrary(places[variable])
            case Constant():
                return math.pi
        return arbitrary("test or time")

    def _named(self, name: str, at: tuple[int, ...], lag: float) -> float:
        if (name, at, lag) not in self._known:
            self._known[name, at, lag] = self._compute(name, at, lag)
        return self._known[name, at, lag]

    def _compute(self, name: str, at: tuple[int, ...], lag: float) -> float:
        def piece(body: Expr, subscripts: tuple[Subscript, ...]) -> float:
            pairs = zip(subscripts, at, strict=True)
            return self._value(body, {s.variable: place - s.offset for s, place in pairs if s.variable}, lag)

        if flow := self._system.flow.get(name):
            return piece(flow.rate, flow.loop.subscripts)
        quantity = self._system.quantity[name]
        if quantity.kind is Kind.LET:
            return sum(piece(each.value, each.target.subscripts) for each in quantity.definitions)
        if not quantity.kind.is_state:
            return 0.0 if name in self._zeros else arbitrary(name, at)
        if name not in self._filled:
            return 0.0
        return arbitrary(name, at) * (1 + 0.2 * math.sin(lag * arbitrary(at, name)))


def _apply(function: str, args: list[float]) -> float:
    """A switch gives a blend of its branches, since other values may take either."""
    match function:
        case "add":
            return sum(args)
        case "neg":
            return -args[0]
        case "mul":
            return math.prod(args) if all(args) else 0.0
        case "div":
            return args[0] and args[0] / args[1]
        case "pow":
            return math.pow(*args)
        case "min" if not all(args):
            return 0.0
        case "min" | "max" | "if":
            return args[-1] + 0.37 * (args[-2] - args[-1])
        case "abs" | "floor" | "ceil" | "mod":
            return abs(args[0])
        case "factorial":
            return 1.0 + abs(args[0])
    return float(getattr(math, function)(args[0]))
