"""Rates and their slopes by the infected states, in sympy, where those states are 0."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from compdsl.ir.declarations import Kind, Quantity
from compdsl.ir.derivative import partials
from compdsl.ir.expressions import COMPARISONS, ONE, TESTS, ZERO, Call, Expr, Past, Ref, Time, walk
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.symbolic.convert import TIME, Converter, Formula
from compdsl.symbolic.ngm.algebra import NoFormula, bounded

_RELATIONS: dict[str, Callable[..., Formula]] = dict(
    zip(COMPARISONS, (sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne), strict=True)
)
_OPPOSITE = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "eq": "ne", "ne": "eq"}
_OPERANDS = tuple(Ref(f" {name}") for name in "ab")


@dataclass(frozen=True)
class Linear:
    value: Formula
    slopes: dict[str, Formula]


class Lineariser:
    """For a System without indices. The states that are not infected stay symbols, and `fixed` names are replaced.

    A switch on states or time takes the branch that it takes in `near`, the values with a trace of infection, and adds
    to `conditions`. A switch on parameters alone stays in the formula, unless `decide` is set.
    """

    def __init__(
        self, system: System, infected: tuple[str, ...], near: Values, fixed: Mapping[str, Formula], *, decide: bool
    ) -> None:
        self.system, self.near, self._decide = system, near, decide
        self.convert = Converter(system, ignore_delays=True)
        self.conditions: list[Formula] = []
        self.start = self.convert(system.time.start) if system.time else sp.S.Zero
        self._known = {name: Linear(value, {}) for name, value in fixed.items()}
        self._known |= {name: Linear(sp.S.Zero, {name: sp.S.One}) for name in infected}
        operands = tuple(Quantity(ref.name, Kind.PARAMETER) for ref in _OPERANDS)
        self._plain = Converter(System("", quantities=operands))

    def __call__(self, expr: Expr) -> Linear:
        for name in self.system.reach([expr]):
            if name not in self._known:
                self._known[name] = self._named(name)
        return self._linear(expr)

    def _named(self, name: str) -> Linear:
        if bodies := self.system.bodies(name):
            found = self._linear(bodies[-1])
            return Linear(bounded(found.value), {state: bounded(slope) for state, slope in found.slopes.items()})
        if self.system.quantity[name].kind is not Kind.INPUT:
            return Linear(self.convert.symbols[name], {})
        self.conditions.append(sp.Eq(self.start, sp.Rational(repr(self.near.start))))
        return Linear(sp.Rational(repr(float(self.near[name]))), {})

    def _linear(self, expr: Expr) -> Linear:
        match expr:
            case Ref(name) | Past(Ref(name), _):
                return self._known[name]
            case Time():
                return Linear(self.start, {})
            case Call("add", args):
                parts = [self._linear(arg) for arg in args]
                return _combined(sp.Add(*(part.value for part in parts)), [(sp.S.One, part) for part in parts])
            case Call("mul", args):
                parts = [self._linear(arg) for arg in args]
                values = [part.value for part in parts]
                others = [(sp.Mul(*values[:k], *values[k + 1 :]), p) for k, p in enumerate(parts) if p.slopes]
                return _combined(sp.Mul(*values), others)
            case Call("if", (test, then, otherwise)):
                return self._switch(test, then, otherwise)
            case Call(function, _) if function in TESTS:
                return self._switch(expr, ONE, ZERO)
            case Call("min" | "max" as function, (a, b)) if self._moves(expr):
                return self._switch(Call("le" if function == "min" else "ge", (a, b)), a, b)
            case Call("abs", (a,)) if self._moves(expr):
                return self._switch(Call("ge", (a, ZERO)), a, Call("neg", (a,)))
            case Call(function, args):
                return self._function(function, [self._linear(arg) for arg in args])
        return Linear(self.convert(expr), {})

    def _function(self, function: str, parts: list[Linear]) -> Linear:
        operands = _OPERANDS[: len(parts)]
        at = {self._plain.symbols[ref.name]: part.value for ref, part in zip(operands, parts, strict=True)}
        if function == "pow" and parts[1].value.is_number and abs(parts[1].value) > 1000:
            raise NoFormula("it holds a very large power.")
        if function == "pow" and parts[0].value == 0 and not parts[1].value.is_number:
            raise NoFormula("an infected state has a parameter as its power.")
        call = Call(function, operands)
        slopes = partials(call)
        by = [
            (self._plain(slopes.get(r, ZERO)).xreplace(at), p) for r, p in zip(operands, parts, strict=True) if p.slopes
        ]
        return _combined(self._plain(call).xreplace(at), by)

    def _moves(self, expr: Expr) -> bool:
        """Whether it depends on a state, an input or time."""
        names = self.system.reach([expr])
        bodies = [expr, *(body for name in names for body in self.system.bodies(name))]
        kinds = [self.system.quantity[name].kind for name in names if name in self.system.quantity]
        timed = any(isinstance(node, Time) for body in bodies for node in walk(body))
        return timed or any(kind.is_state or kind is Kind.INPUT for kind in kinds)

    def _switch(self, test: Expr, then: Expr, otherwise: Expr) -> Linear:
        if self._decide or self._moves(test):
            return self._linear(then if self._holds(test) else otherwise)
        condition = self.convert.test(test).xreplace({TIME: self.start})
        a, b = self._linear(then), self._linear(otherwise)

        def either(first: Formula, second: Formula) -> Formula:
            return sp.Piecewise((first, condition), (second, True))

        slopes = {name: either(a.slopes.get(name, 0), b.slopes.get(name, 0)) for name in a.slopes | b.slopes}
        return Linear(either(a.value, b.value), slopes)

    def _holds(self, test: Expr) -> bool:
        holds = bool(self.near.number(test))
        if not isinstance(test, Call) or test.function not in TESTS:
            self._holds(Call("ne", (test, ZERO)))
        elif test.function not in COMPARISONS:
            for part in test.args:
                self._holds(part)
        else:
            left, right = map(self._linear, test.args)
            relation = _RELATIONS[test.function if holds else _OPPOSITE[test.function]]
            if left.value != right.value:
                # Where infection tips the balance, a tie would not keep this branch.
                strict = (
                    {sp.Le: sp.Lt, sp.Ge: sp.Gt}.get(relation, relation) if left.slopes or right.slopes else relation
                )
                self.conditions.append(strict(left.value, right.value))
            else:
                for name in left.slopes | right.slopes:
                    self.conditions.append(relation(left.slopes.get(name, sp.S.Zero), right.slopes.get(name, 0)))
        return holds


def _combined(value: Formula, parts: list[tuple[Formula, Linear]]) -> Linear:
    terms: dict[str, list[Formula]] = {}
    for weight, part in parts:
        for name, slope in part.slopes.items():
            terms.setdefault(name, []).append(weight * slope)
    return Linear(value, {name: slope for name, each in terms.items() if (slope := sp.Add(*each)) != 0})
