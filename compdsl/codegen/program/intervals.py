"""Interval arithmetic on statements: the least and the most that each can be while only time moves."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce

from compdsl.codegen.program.code import RESULT, Block, Clear, Line, Node, compute, is_result, view
from compdsl.codegen.program.statements import Layout, Statement
from compdsl.diagnostics import ModelError, error
from compdsl.ir.algebra import add, call, choose, div, mul, neg, number, sub
from compdsl.ir.expressions import (
    ONE,
    SMOOTH_FUNCTIONS,
    TESTS,
    TIME,
    ZERO,
    Call,
    Constant,
    Expr,
    Loop,
    Ref,
    Subscript,
    free_variables,
    walk,
)

Range = tuple[Expr, Expr]

WINDOW_END, WINDOW_IS_NEW = Ref("window end"), Ref("window is new")

_INFINITY, _PI = Constant("inf"), Constant("pi")
_RISING = {"exp", "log", "log10", "sqrt", "tanh", "floor", "ceil", "min", "max", "add"}
_RISING |= {"sinh", "asin", "atan", "asinh", "acosh", "atanh", "factorial"}


def least(name: str) -> str:
    return f"{name} least"


def most(name: str) -> str:
    return f"{name} most"


def bounds(statements: Sequence[Statement], layout: Layout, inputs: Sequence[str]) -> list[Node]:
    """The window runs from `t` to `WINDOW_END`. A result's slot gets its most, and the slot `least(name)` its least.

    The layout must have those slots, and `least` and `most` of each input. What depends on time alone is worked out
    only where `WINDOW_IS_NEW`, and kept in `lagged`.
    """
    bounder = _Bounder(layout, set(inputs))
    while more := {
        each.target.name for each in statements if not is_result(each, layout) and bounder.moves(each.value)
    }.difference(bounder.moving):
        bounder.moving |= more
    nodes = [node for statement in statements for node in bounder.statement(statement)]
    return [Block(Loop((), WINDOW_IS_NEW), tuple(bounder.once)), *nodes]


class _Bounder:
    def __init__(self, layout: Layout, moving: set[str]) -> None:
        self.layout, self.moving = layout, moving
        self.once: list[Node] = []
        self._lines: list[Node] = []
        self._started = set[str]()
        self._count = 0

    def moves(self, expr: Expr) -> bool:
        return any(node == TIME or (isinstance(node, Ref) and node.name in self.moving) for node in walk(expr))

    def statement(self, statement: Statement) -> Iterator[Node]:
        name, subscripts = statement.target.name, statement.target.subscripts
        is_first = name not in self._started
        self._started.add(name)
        targets = [Ref(least(name), subscripts), Ref(most(name), subscripts)]
        if is_result(statement, self.layout):
            targets = [view(RESULT, targets[0]), view(RESULT, statement.target)]
        elif name not in self.moving:
            yield from (node for node in compute([statement], self.layout) if is_first or not isinstance(node, Clear))
            return
        elif is_first:
            for target in targets:
                self.layout.add_shaped(target.name, "work", self.layout.slots[name].shape)
                yield from [Clear(target.name)] * (statement.loop.condition is not None)
        self._lines = body = list[Node]()
        ends = self.range(statement.value)
        if statement.inner is None:
            body += [Line(target, "=", end) for target, end in zip(targets, ends, strict=True)]
        else:
            body += [Line(target, "+=", end) for target, end in zip(targets, ends, strict=True)]
            body = [*(Line(target, "=", ZERO) for target in targets), Block(statement.inner, tuple(body))]
        yield Block(statement.loop, tuple(body), statement.comment)

    def range(self, expr: Expr) -> Range:
        if not self.moves(expr):
            return (self._named(expr),) * 2
        if expr == TIME:
            return TIME, WINDOW_END
        if isinstance(expr, Ref):
            return Ref(least(expr.name), expr.subscripts), Ref(most(expr.name), expr.subscripts)
        assert isinstance(expr, Call)
        if self._lines is not self.once and expr.function in SMOOTH_FUNCTIONS and self._is_of_time_alone(expr):
            lines, self._lines = self._lines, self.once
            low, high = self.range(expr)
            kept = self.layout.add_shaped(f"kept {self._count}", "lagged", (2,)).name
            ends = Ref(kept, (Subscript(None, 0),)), Ref(kept, (Subscript(None, 1),))
            self.once += [Line(ends[0], "=", low), Line(ends[1], "=", high)]
            self._lines = lines
            return ends
        return self._pair(self._of_call(expr))

    def _is_of_time_alone(self, expr: Expr) -> bool:
        refs = (node for node in walk(expr) if isinstance(node, Ref))
        return not free_variables(expr) and all(self.layout.slots[ref.name].area == "p" for ref in refs)

    def _named(self, expr: Expr) -> Expr:
        if not isinstance(expr, Call):
            return expr
        self._count += 1
        self._lines.append(Line(Ref(f"local bound {self._count}"), "=", expr))
        return Ref(f"local bound {self._count}")

    def _pair(self, ends: Range) -> Range:
        return self._named(ends[0]), self._named(ends[1])

    def _truth(self, expr: Expr) -> Range:
        """Whether it is surely true, and whether it may be."""
        low, high = self.range(expr)
        if isinstance(expr, Call) and expr.function in TESTS:
            return low, high
        return self._pair((_apart((low, high), (ZERO, ZERO)), call("not", _same((low, high), (ZERO, ZERO)))))

    def _of_call(self, expr: Call) -> Range:
        function = expr.function
        if function in ("and", "or"):
            lows, highs = zip(*map(self._truth, expr.args), strict=True)
            return call(function, *lows), call(function, *highs)
        if function == "not":
            surely, maybe = self._truth(expr.args[0])
            return call("not", maybe), call("not", surely)
        if function == "if":
            (surely, maybe), then, otherwise = self._truth(expr.args[0]), *map(self.range, expr.args[1:])
            low, high = (
                choose(surely, one, choose(maybe, call(pick, one, other), other))
                for pick, one, other in zip(("min", "max"), then, otherwise, strict=True)
            )
            return low, high
        args = [self.range(arg) for arg in expr.args]
        if function in _RISING:
            lows, highs = zip(*args, strict=True)
            return call(function, *lows), call(function, *highs)
        if function == "mul":
            return reduce(lambda a, b: self._pair(self._corners("mul", a, b)), args)
        return self._of_one(function, *args[0]) if len(args) == 1 else self._of_two(function, *args)

    def _of_one(self, function: str, low: Expr, high: Expr) -> Range:
        at_low, at_high = call(function, low), call(function, high)
        match function:
            case "neg" | "acos":
                return at_high, at_low
            case "abs" | "cosh":
                return call(function, _nearest_zero(low, high)), call("max", at_low, at_high)
            case "sin" | "cos":
                top = Fraction(1, 2) if function == "sin" else Fraction(0)
                ends = self._pair((at_low, at_high))
                return (
                    choose(_passes(low, high, top + 1, 2), neg(ONE), call("min", *ends)),
                    choose(_passes(low, high, top, 2), ONE, call("max", *ends)),
                )
            case "tan":
                return _unbounded_if(self._named(_passes(low, high, Fraction(1, 2), 1)), (at_low, at_high))
        raise _unknown(function)

    def _of_two(self, function: str, a: Range, b: Range) -> Range:
        match function:
            case "div":
                ends = self._corners("div", a, b)
                return ends if b[0] == b[1] else _unbounded_if(call("not", _apart(b, (ZERO, ZERO))), ends)
            case "pow":
                if a[0] == a[1]:
                    return self._corners("pow", a, b)
                pole = call("and", call("lt", a[0], ZERO), call("ge", a[1], ZERO), call("lt", b[0], ZERO))
                return _unbounded_if(pole, self._corners("pow", (*a, self._named(_nearest_zero(*a))), b))
            case "mod":
                low, high = self._pair(self._of_two("div", a, b))
                whole = self._named(call("floor", low))
                taken, steady = self._corners("mul", (whole,), b), self._named(call("eq", whole, call("floor", high)))
                return (
                    choose(steady, sub(a[0], taken[1]), call("min", ZERO, b[0])),
                    choose(steady, sub(a[1], taken[0]), call("max", ZERO, b[1])),
                )
            case "gt" | "ge":
                return self._of_two("lt" if function == "gt" else "le", b, a)
            case "lt" | "le":
                # So written that what is no number leaves the test open.
                return call(function, a[1], b[0]), call("not", call("ge" if function == "lt" else "gt", a[0], b[1]))
            case "eq":
                return _same(a, b), call("not", _apart(a, b))
            case "ne":
                return _apart(a, b), call("not", _same(a, b))
        raise _unknown(function)

    def _corners(self, function: str, firsts: Sequence[Expr], seconds: Sequence[Expr]) -> Range:
        values = [self._named(call(function, a, b)) for a in dict.fromkeys(firsts) for b in dict.fromkeys(seconds)]
        return reduce(lambda a, b: call("min", a, b), values), reduce(lambda a, b: call("max", a, b), values)


def _apart(a: Range, b: Range) -> Expr:
    return call("or", call("gt", a[0], b[1]), call("lt", a[1], b[0]))


def _same(a: Range, b: Range) -> Expr:
    return call("and", call("eq", a[0], b[1]), call("eq", a[1], b[0]))


def _nearest_zero(low: Expr, high: Expr) -> Expr:
    return call("min", call("max", low, ZERO), high)


def _passes(low: Expr, high: Expr, first: Fraction, period: int) -> Expr:
    """Whether the range holds `(first + k*period)*pi` for a whole k."""
    before, after = (div(add(div(end, _PI), number(-first)), number(period)) for end in (low, high))
    return call("le", call("ceil", before), call("floor", after))


def _unbounded_if(test: Expr, ends: Range) -> Range:
    return choose(test, mul(neg(ONE), _INFINITY), ends[0]), choose(test, _INFINITY, ends[1])


def _unknown(function: str) -> ModelError:
    message = f"A stochastic run cannot follow `{function}` of something that changes with time."
    return ModelError(error("not-stochastic", message, "Give that curve as an input, from a table."))
