"""A normal form for rates, in which the order of factors, brackets and `let`s make no difference.

Equal forms mean equal rates. The converse fails only for what is too large to multiply out, which stays whole.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from compdsl.ir.declarations import Definition, Kind
from compdsl.ir.expressions import (
    Call,
    Expr,
    Loop,
    Number,
    Past,
    Position,
    Ref,
    Subscript,
    Sum,
    rebind,
    rebind_subscripts,
)
from compdsl.ir.system import System

Monomial = frozenset[tuple[int, int]]
"""Atoms, by number, with their whole exponents."""
Polynomial = dict[Monomial, Fraction]
Renaming = Mapping[str, Subscript]

_UNIT: Monomial = frozenset()
_MAX_MONOMIALS = 128
_MAX_BITS = 4000
_MAX_EXPONENT = 4
_MAX_DEPTH = 80


@dataclass(frozen=True)
class _Atom:
    """`references` are the indexed names that it picks by free variables, and `state` the state that it is, if any."""

    variables: frozenset[str] = frozenset()
    references: frozenset[Ref] = frozenset()
    state: str | None = None


def plus(left: Polynomial, right: Polynomial, times: Fraction | int = 1) -> Polynomial:
    total = dict(left)
    for monomial, coefficient in right.items():
        total[monomial] = total.get(monomial, 0) + times * coefficient
        if not total[monomial]:
            del total[monomial]
    return total


def ratio(part: Polynomial, whole: Polynomial) -> Fraction | None:
    """The number that `whole` must be multiplied by to give `part`, if there is one."""
    if not part:
        return Fraction(0)
    ratios = {part[monomial] / whole[monomial] for monomial in whole} if part.keys() == whole.keys() else set()
    return ratios.pop() if len(ratios) == 1 else None


def only_definition(system: System, name: str, kind: Kind) -> Definition | None:
    """The one formula that gives every element of a quantity of this kind."""
    quantity = system.quantity.get(name)
    if not quantity or quantity.kind is not kind or len(quantity.definitions) != 1:
        return None
    (definition,) = quantity.definitions
    places = definition.target.subscripts
    whole = definition.loop.condition is None and all(at.variable is not None and not at.offset for at in places)
    return definition if whole else None


def renaming_for(definition: Definition, ref: Ref) -> dict[str, Subscript]:
    return {own.variable or "": at for own, at in zip(definition.target.subscripts, ref.subscripts, strict=True)}


class Polynomials:
    """`work` counts the products of monomials made so far."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._numbers: dict[Hashable, int] = {}
        self._atoms: list[_Atom] = []
        self._lets: dict[tuple[Ref, int], Polynomial] = {}
        self._sums = 0
        self.work = 0

    def __call__(self, expr: Expr, to: Renaming | None = None) -> Polynomial:
        """The form of `expr`, with its free variables renamed."""
        return self._form(expr, to or {}, 0)

    def states(self, monomial: Monomial) -> frozenset[str]:
        """The states that are factors of it, now or in the past."""
        return frozenset(state for atom, _ in monomial if (state := self._atoms[atom].state))

    def references(self, form: Polynomial) -> frozenset[Ref]:
        return self._merged([form]).references

    def _form(self, expr: Expr, to: Renaming, depth: int) -> Polynomial:
        depth += 1
        match expr:
            case Number(value):
                return {_UNIT: value} if value else {}
            case Ref(name, subscripts):
                return self._named(Ref(name, rebind_subscripts(subscripts, to)), depth)
            case Position(variable):
                at = to.get(variable, Subscript(variable))
                shift = self._form(Number(Fraction(at.offset)), to, depth)
                if at.variable is None:
                    return shift
                return plus(self._atom(Position(at.variable), _Atom(frozenset([at.variable]))), shift)
            case Past(ref, delay):
                subject = Ref(ref.name, rebind_subscripts(ref.subscripts, to))
                return self._atom((subject, _key(self._form(delay, to, depth))), self._leaf(subject))
            case Sum(loop, body):
                return self._sum(loop, body, to, depth)
            case Call(function, args):
                return self._call(function, [self._form(arg, to, depth) for arg in args])
        return self._atom(rebind(expr, to), _Atom())

    def _named(self, ref: Ref, depth: int) -> Polynomial:
        definition = only_definition(self.system, ref.name, Kind.LET)
        if definition is None or depth > _MAX_DEPTH:
            return self._atom(ref, self._leaf(ref))
        if (ref, self._sums) not in self._lets:
            self._lets[ref, self._sums] = self._form(definition.value, renaming_for(definition, ref), depth)
        return self._lets[ref, self._sums]

    def _call(self, function: str, forms: list[Polynomial]) -> Polynomial:
        if function == "neg":
            return plus({}, forms[0], -1)
        if function == "add":
            return _collected(term for form in forms for term in form.items())
        if function == "mul":
            return self._product(forms)
        if function == "div":
            return self._product([forms[0], self._inverse(forms[1])])
        exponent = ratio(forms[1], {_UNIT: Fraction(1)}) if function == "pow" else None
        if exponent and exponent.denominator == 1 and abs(exponent) <= _MAX_EXPONENT:
            return self._product([forms[0] if exponent > 0 else self._inverse(forms[0])] * abs(int(exponent)))
        keys = tuple(map(_key, forms))
        return self._atom((function, frozenset(keys) if function in ("min", "max") else keys), self._merged(forms))

    def _product(self, forms: Iterable[Polynomial]) -> Polynomial:
        total: Polynomial = {_UNIT: Fraction(1)}
        for form in forms:
            if len(form) > _MAX_MONOMIALS or len(total) * len(form) > _MAX_MONOMIALS or _bits(form) > _MAX_BITS:
                form = self._whole(form)
            self.work += len(total) * len(form)
            total = _collected((_times(a, b), x * y) for a, x in total.items() for b, y in form.items())
        return total

    def _inverse(self, form: Polynomial) -> Polynomial:
        ((monomial, coefficient),) = (form if len(form) == 1 else self._whole(form)).items()
        return {frozenset((atom, -exponent) for atom, exponent in monomial): 1 / coefficient}

    def _sum(self, loop: Loop, body: Expr, to: Renaming, depth: int) -> Polynomial:
        """Bound variables are named by their depth, and factors that do not use them move out."""
        own = {binder.variable: Subscript(f"#{self._sums}.{k}") for k, binder in enumerate(loop.binders)}
        bound = {at.variable for at in own.values()}
        self._sums += 1
        form = self._form(body, {**to, **own}, depth)
        test = {_UNIT: Fraction(1)} if loop.condition is None else self._form(loop.condition, {**to, **own}, depth)
        self._sums -= 1
        total: Polynomial = {}
        for monomial, coefficient in form.items():
            inside = frozenset(factor for factor in monomial if self._atoms[factor[0]].variables & bound)
            uses = self._merged([{inside: coefficient}, test])
            key = ("sum", self._sums, loop.indices, _key(test), inside)
            (summed,) = self._atom(key, _Atom(uses.variables - bound, uses.references))
            total = plus(total, {_times(monomial - inside, summed): coefficient})
        return total

    def _whole(self, form: Polynomial) -> Polynomial:
        return self._atom(_key(form), self._merged([form]))

    def _leaf(self, ref: Ref) -> _Atom:
        quantity = self.system.quantity.get(ref.name)
        return _Atom(
            frozenset(at.variable for at in ref.subscripts if at.variable is not None),
            frozenset([ref] if ref.subscripts else []),
            ref.name if quantity and quantity.kind.is_state else None,
        )

    def _merged(self, forms: Iterable[Polynomial]) -> _Atom:
        atoms = [self._atoms[atom] for form in forms for monomial in form for atom, _ in monomial]
        return _Atom(
            frozenset(variable for atom in atoms for variable in atom.variables),
            frozenset(ref for atom in atoms for ref in atom.references),
        )

    def _atom(self, key: Hashable, atom: _Atom) -> Polynomial:
        if key not in self._numbers:
            self._numbers[key] = len(self._atoms)
            self._atoms.append(atom)
        return {frozenset([(self._numbers[key], 1)]): Fraction(1)}


def _collected(terms: Iterable[tuple[Monomial, Fraction]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, coefficient in terms:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _key(form: Polynomial) -> Hashable:
    return frozenset(form.items())


def _bits(form: Polynomial) -> int:
    return max((value.numerator.bit_length() + value.denominator.bit_length() for value in form.values()), default=0)


def _times(left: Monomial, right: Monomial) -> Monomial:
    exponents = dict(left)
    for atom, exponent in right:
        exponents[atom] = exponents.get(atom, 0) + exponent
    return frozenset(factor for factor in exponents.items() if factor[1])
