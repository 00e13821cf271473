"""Derivatives of sympy formulas that take one branch at a kink, as the numeric kernels do.

sympy's own rules give Heaviside, sign and unevaluated derivatives there, and treat `S(t - tau)` as a function of `t`
that no other rule can pick out.
"""

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from compdsl.symbolic.convert import Formula, compare, value_at


def derivative(formula: Formula, by: Formula) -> Formula:
    """The partial derivative by a symbol or a delayed value. By `tau`, `S(t - tau)` gives `-S'(t - tau)`."""
    return Differentiator()(formula, by)


def jacobian(formulas: Sequence[Formula], by: Sequence[Formula]) -> Formula:
    """An immutable matrix with a row for each formula."""
    slope = Differentiator()
    column = {variable: place for place, variable in enumerate(by)}
    entries = {
        (row, column[leaf]): slope(formula, leaf)
        for row, formula in enumerate(formulas)
        for leaf in slope.leaves(formula)
        if leaf in column
    }
    return sp.ImmutableMatrix(sp.SparseMatrix(len(formulas), len(by), entries))


def delayed_values(formulas: Sequence[Formula]) -> list[Formula]:
    """The values at other times that the formulas hold, in a fixed order."""
    return sorted({value for formula in formulas for value in formula.atoms(AppliedUndef)}, key=sp.default_sort_key)


class Differentiator:
    """Remembers its work, so use one for many derivatives of the same formulas."""

    def __init__(self) -> None:
        self._leaves: dict[Formula, frozenset[Formula]] = {}
        self._slopes: dict[tuple[Formula, Formula], Formula] = {}

    def __call__(self, formula: Formula, by: Formula) -> Formula:
        if by not in self.leaves(formula):
            return sp.S.Zero
        if formula == by:
            return sp.S.One
        if (formula, by) not in self._slopes:
            self._slopes[formula, by] = self._rule(formula, by)
        return self._slopes[formula, by]

    def leaves(self, formula: Formula) -> frozenset[Formula]:
        """The symbols and delayed values in `formula`."""
        if formula not in self._leaves:
            own = [formula] if formula.is_Symbol or isinstance(formula, AppliedUndef) else []
            self._leaves[formula] = frozenset(own).union(*map(self.leaves, formula.args))
        return self._leaves[formula]

    def _rule(self, formula: Formula, by: Formula) -> Formula:
        args = formula.args
        if isinstance(formula, sp.floor | sp.ceiling | sp.sign | sp.factorial):
            return sp.S.Zero
        if formula.is_Piecewise:
            return sp.Piecewise(*((self(value, by), test) for value, test in args))
        slopes = [self(arg, by) for arg in args]
        moving = [(place, slope) for place, slope in enumerate(slopes) if slope != 0]
        if not moving or formula.is_Add:
            return sp.Add(*slopes)
        if formula.is_Mul:
            return sp.Add(*(sp.Mul(*args[:place], slope, *args[place + 1 :]) for place, slope in moving))
        if formula.is_Pow:
            base, exponent = args
            by_base = exponent * base ** (exponent - 1) * slopes[0] if slopes[0] != 0 else sp.S.Zero
            if slopes[1] == 0 or base == 0:
                return by_base
            return by_base + slopes[1] * sp.Piecewise(
                (0, compare(sp.Eq, base, sp.S.Zero)), (formula * sp.log(base), True)
            )
        if isinstance(formula, sp.Min | sp.Max):
            return _extreme(formula, slopes)
        if isinstance(formula, sp.Abs):
            return sp.Piecewise((slopes[0], compare(sp.Ge, args[0], sp.S.Zero)), (-slopes[0], True))
        if isinstance(formula, sp.Mod):
            return slopes[0] - sp.floor(args[0] / args[1]) * slopes[1]
        if isinstance(formula, AppliedUndef):
            return value_at(f"{formula.name}'", args[0]) * slopes[0]
        return sp.Add(*(formula.fdiff(place + 1) * slope for place, slope in moving))


def _extreme(formula: Formula, slopes: list[Formula]) -> Formula:
    """sympy forgets the arguments' order, so a tie goes to the one that moves: `max(I, 0)` has slope 1 at 0."""
    beats = sp.Le if isinstance(formula, sp.Min) else sp.Ge
    pairs = sorted(zip(formula.args, slopes, strict=True), key=lambda pair: pair[1] == 0)
    branches = [
        (slope, sp.And(*(compare(beats, value, other) for other, _ in pairs[place + 1 :])))
        for place, (value, slope) in enumerate(pairs)
    ]
    return sp.Piecewise(*branches)
