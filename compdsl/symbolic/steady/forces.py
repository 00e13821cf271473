"""The equations of rest as polynomials, with each force of infection, and each quotient, as a further unknown.

Given the forces, an epidemic model is linear in its states, so elimination leaves equations in the forces alone.
"""

from collections.abc import Collection
from fractions import Fraction
from typing import Any

from compdsl.symbolic.steady import sparse
from compdsl.symbolic.steady.expansion import Expansion
from compdsl.symbolic.steady.sparse import Budget, Monomial, Poly


class Forces:
    """`rhs` is each state's rate of change. `definitions` gives each further unknown as a top over a bottom."""

    def __init__(self, expansion: Expansion, signed: Collection[int], budget: Budget) -> None:
        self.expansion, self.signed, self.budget = expansion, set(signed), budget
        self.definitions: dict[int, tuple[Poly, Poly]] = {}
        self._unknowns: dict[Any, int] = {}
        # A paper's equations give `b1*S*E` and `b2*S*I` as two flows, which share one force.
        merged: dict[tuple[tuple[int, Fraction], ...], list[Poly]] = {}
        for rate, changes in zip(expansion.rates, expansion.frozen.changes, strict=True):
            merged.setdefault(tuple(sorted(changes.items())), []).append(rate)
        parts: list[list[Poly]] = [[] for _ in expansion.frozen.states]
        for ends, rates in merged.items():
            rate = self._rate(sparse.total(rates), [state for state, count in ends if count < 0])
            for state, count in ends:
                parts[state].append(sparse.scaled(rate, count))
        self.rhs = [sparse.total(each) for each in parts]

    def equations(self) -> list[Poly]:
        return [
            sparse.minus(self.budget.times(sparse.variable(unknown), bottom), top)
            for unknown, (top, bottom) in self.definitions.items()
        ]

    def _rate(self, rate: Poly, sources: list[int]) -> Poly:
        plain = {term: size for term, size in rate.items() if len(term) < 2 and not self._below(term)}
        rest = sparse.minus(rate, plain)
        source = next(((state,) for state in sparse.common_monomial(rest) if state in sources), None)
        if source is None:
            return sparse.total([plain, self._polynomial(rest)])
        force = self._polynomial(sparse.over_monomial(rest, source))
        if len(force) > 1 or len(next(iter(force))) > 1 or next(iter(force))[0] not in self.definitions:
            force = self._unknown(force, sparse.constant(1))
        return sparse.total([plain, self.budget.times({source: 1}, force)])

    def _below(self, term: Monomial) -> Monomial:
        return tuple(index for index in term if index in self.expansion.reciprocals)

    def _polynomial(self, poly: Poly) -> Poly:
        """With an unknown for the terms over each denominator."""
        groups: dict[Monomial, Poly] = {}
        for term, size in poly.items():
            below = self._below(term)
            groups.setdefault(below, {})[tuple(index for index in term if index not in below)] = size
        parts = [groups.pop((), {})]
        for below, top in groups.items():
            bottom = self.budget.times(*(self._polynomial(self.expansion.reciprocals[index]) for index in below))
            parts.append(self._unknown(top, bottom))
        return sparse.total(parts)

    def _unknown(self, top: Poly, bottom: Poly) -> Poly:
        size, top = sparse.content(top), sparse.primitive(top)
        key = sparse.key(top), sparse.key(bottom)
        if key not in self._unknowns:
            unknown = self._unknowns[key] = self.expansion.fresh()
            self.definitions[unknown] = top, bottom
            if sparse.sign(top, self.signed) * sparse.sign(bottom, self.signed) <= 0:
                self.signed.add(unknown)
        return {(self._unknowns[key],): size}
