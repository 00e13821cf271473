"""Polynomials in any number of numbered variables, with arithmetic that stops when its budget is spent.

sympy's rings fix their variables beforehand, and cannot be stopped.
"""

import math
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import Any

Monomial = tuple[int, ...]
"""The variables in rising order, each as often as its power."""

Poly = dict[Monomial, Any]
"""Coefficients are exact, and never 0."""


class GivenUp(Exception):
    """The work has outgrown its budget, or needs a method that is not there."""


def variable(index: int) -> Poly:
    return {(index,): 1}


def constant(value: Any) -> Poly:
    return {(): value} if value else {}


def total(parts: Iterable[Poly]) -> Poly:
    found: Poly = {}
    for part in parts:
        for term, size in part.items():
            found[term] = found.get(term, 0) + size
    return {term: size for term, size in found.items() if size}


def scaled(poly: Poly, factor: Any) -> Poly:
    return {term: size * factor for term, size in poly.items()} if factor else {}


def minus(left: Poly, right: Poly) -> Poly:
    return total([left, scaled(right, -1)])


def variables(poly: Poly) -> set[int]:
    return {index for term in poly for index in term}


def degree(poly: Poly, index: int) -> int:
    return max((term.count(index) for term in poly), default=0)


def powers(poly: Poly, index: int) -> list[Poly]:
    """The coefficient of each power of a variable, lowest first."""
    found: list[Poly] = [{} for _ in range(degree(poly, index) + 1)]
    for term, size in poly.items():
        found[term.count(index)][tuple(k for k in term if k != index)] = size
    return found


def without(poly: Poly, zeros: Collection[int]) -> Poly:
    return {term: size for term, size in poly.items() if not any(index in zeros for index in term)}


def slope(poly: Poly, index: int) -> Poly:
    return {_reduced(term, (index,)): size * term.count(index) for term, size in poly.items() if index in term}


def content(poly: Poly) -> Fraction:
    """The number that leaves whole coefficients with no common factor, the leading one positive."""
    sizes = poly.values()
    size = Fraction(math.gcd(*(s.numerator for s in sizes)), math.lcm(*(s.denominator for s in sizes)))
    return -size if poly and poly[leading(poly)] < 0 else size


def primitive(poly: Poly) -> Poly:
    size = content(poly)
    return {t: s.numerator * size.denominator // (s.denominator * size.numerator) for t, s in poly.items()}


def leading(poly: Poly) -> Monomial:
    return max(zip(map(len, poly), poly, strict=True))[1]


def common_monomial(poly: Poly) -> Monomial:
    shared = min(poly, key=len, default=())
    for term in poly:
        if not shared:
            break
        shared = tuple(index for k, index in enumerate(shared) if shared[: k + 1].count(index) <= term.count(index))
    return shared


def over_monomial(poly: Poly, monomial: Monomial) -> Poly:
    return {_reduced(term, monomial): size for term, size in poly.items()} if monomial else poly


def sign(poly: Poly, signed: Collection[int] = ()) -> int:
    """1 or -1 if every term has that sign wherever only the `signed` variables may be negative; else 0."""
    if any(term.count(index) % 2 for term in poly for index in term if index in signed):
        return 0
    signs = {1 if size > 0 else -1 for size in poly.values()}
    return signs.pop() if len(signs) == 1 else 0


def key(poly: Poly) -> frozenset[tuple[Monomial, Any]]:
    return frozenset(poly.items())


def _reduced(term: Monomial, by: Monomial) -> Monomial:
    """Raises ValueError if it does not divide."""
    left = list(term)
    for index in by:
        left.remove(index)
    return tuple(left)


class Budget:
    """Counts products of terms, and more for long numbers, so that the same work stops alike on every machine."""

    def __init__(self, steps: int) -> None:
        self.left = steps

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise GivenUp

    def times(self, *factors: Poly) -> Poly:
        found = factors[0] if factors else constant(1)
        for factor in factors[1:]:
            self.spend(len(found) * len(factor) * (1 + _length(found) * _length(factor)))
            product: Poly = {}
            for left, a in found.items():
                for right, b in factor.items():
                    term = tuple(sorted(left + right))
                    product[term] = product.get(term, 0) + a * b
            found = {term: size for term, size in product.items() if size}
        return found

    def substituted(self, poly: Poly, index: int, top: Poly, bottom: Poly, power: int | None = None) -> Poly:
        """`poly` at `top/bottom` for a variable, times `bottom` to its degree, or to a higher `power`."""
        parts = powers(poly, index)
        parts += [{}] * (0 if power is None else power + 1 - len(parts))
        found, weight = parts.pop(), constant(1)
        while parts:
            weight = self.times(weight, bottom)
            found = total([self.times(found, top), self.times(parts.pop(), weight)])
        return found

    def quotient(self, poly: Poly, divisor: Poly) -> Poly | None:
        """Or None if it does not divide."""
        if len(poly) < min(len(divisor), 2) or not variables(divisor) <= variables(poly):
            return None
        head, left, found = leading(divisor), dict(poly), {}
        while left:
            self.spend(len(divisor) + len(left) // 8)
            first = leading(left)
            try:
                term = _reduced(first, head)
            except ValueError:
                return None
            size, remainder = divmod(left[first], divisor[head])
            size = found[term] = Fraction(left[first]) / divisor[head] if remainder else size
            for other, factor in divisor.items():
                product = tuple(sorted(term + other))
                if rest := left.get(product, 0) - size * factor:
                    left[product] = rest
                else:
                    del left[product]
        return found

    def divided_out(self, poly: Poly, factors: Iterable[Poly]) -> Poly:
        for factor in factors:
            while (smaller := self.quotient(poly, factor)) is not None:
                poly = smaller
        return poly


def _length(poly: Poly) -> int:
    return int(next(iter(poly.values()), 0).numerator.bit_length()) // 1000
