"""The disease-free state in closed form, by elimination. The state in numbers picks among several solutions."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from compdsl.symbolic.convert import Formula
from compdsl.symbolic.ngm.algebra import NoFormula, cancelled, mask, nodes, terms, value_of

_MAX_UNKNOWNS = 14
_NO_CLOSED_FORM = "the disease-free state has no closed form that is short enough."


@dataclass(frozen=True)
class Population:
    """States that move together without infection. If it is closed, it is held where one of `watched` would drain."""

    states: tuple[Formula, ...]
    watched: tuple[Formula, ...]


@dataclass(frozen=True)
class RestFormulas:
    """`solved` are the states that had to settle, and `totals` counts the sums of them that stay constant.

    Unless it is `unique`, other values could lead to another solution that is just as stable.
    """

    state: dict[Formula, Formula]
    solved: tuple[Formula, ...]
    totals: int
    unique: bool


def solve_rest(
    rates: Mapping[Formula, Formula],
    start: Mapping[Formula, Formula],
    populations: list[Population],
    values: dict[Formula, Formula],
) -> RestFormulas:
    moving = [each for each in populations if not _at_rest(each, rates, start)]
    while True:
        unknowns = [state for each in moving for state in each.states]
        if len(unknowns) > _MAX_UNKNOWNS:
            raise NoFormula(_NO_CLOSED_FORM)
        known = {state: value for state, value in start.items() if state not in unknowns}
        by_state = {state: rates[state].xreplace(known) for state in unknowns}
        constant = _constant_totals(by_state, [each.states for each in moving])
        for states in constant:
            by_state[states[0]] = sp.Add(*(state - sp.Symbol(f"{state} at the start") for state in states))
        equations, totals = list(by_state.values()), len(constant)
        solver = _Elimination(values | {sp.Symbol(f"{s} at the start"): start[s].xreplace(values) for s in unknowns})
        found = solver.solve(equations, unknowns)
        drained = [each for each in moving if any(found.get(state) == 0 for state in each.watched)]
        if not drained:
            break
        moving = [each for each in moving if each not in drained]
    if any(value.has(*unknowns) for value in found.values()) or len(found) < len(unknowns):
        raise NoFormula(_NO_CLOSED_FORM)
    begun = {sp.Symbol(f"{state} at the start"): start[state] for state in unknowns}
    state = {name: found[name].xreplace(begun) if name in found else value for name, value in start.items()}
    return RestFormulas(state, tuple(unknowns), totals, solver.unique)


def _constant_totals(rates: Mapping[Formula, Formula], groups: list[tuple[Formula, ...]]) -> list[tuple[Formula, ...]]:
    """Groups that share their births, as S and R do where newborns are vaccinated, may be constant only together."""

    def is_constant(states: tuple[Formula, ...]) -> bool:
        return bool(cancelled(sp.Add(*(rates[state] for state in states))) == 0)

    alone = [group for group in groups if is_constant(group)]
    joined: list[tuple[Formula, ...]] = []
    for group in (group for group in groups if group not in alone):
        near = [g for g in joined if any(rates[a].has(b) or rates[b].has(a) for a in group for b in g)]
        joined = [g for g in joined if g not in near] + [sum(near, ()) + group]
    return alone + [states for states in joined if states not in groups and is_constant(states)]


def _at_rest(population: Population, rates: Mapping[Formula, Formula], start: Mapping[Formula, Formula]) -> bool:
    own = {state: start[state] for state in population.states}
    return all(cancelled(rates[state].xreplace(own)) == 0 for state in population.states)


class _Elimination:
    def __init__(self, values: Mapping[Formula, Formula]) -> None:
        self.values, self.unique = values, True

    def solve(self, equations: list[Formula], unknowns: list[Formula]) -> dict[Formula, Formula]:
        found: dict[Formula, Formula] = {}
        while equations := [e for equation in equations if (e := self._relevant(equation, unknowns)) != 0]:
            state, value, used = self._step(equations, unknowns)
            found = {name: cancelled(old.xreplace({state: value})) for name, old in found.items()} | {state: value}
            equations = [equation.xreplace({state: value}) for equation in equations if equation is not used]
        return found

    def _relevant(self, equation: Formula, unknowns: list[Formula]) -> Formula:
        """The factor of the numerator that vanishes at the state that the model reaches."""
        top = sp.fraction(sp.together(cancelled(equation)))[0]
        if top == 0:
            return top
        masked, parts = mask(top)
        if any(part.has(*unknowns) for part in parts.values()):
            return top
        if not masked.has(*unknowns):
            raise NoFormula(_NO_CLOSED_FORM)
        if sp.Poly(masked, *unknowns).total_degree() == 1:
            return top
        small = terms(masked)[0] <= 60 and len(masked.free_symbols) <= 14
        split = sp.factor(masked) if small else sp.factor_terms(masked)
        factors = [f.as_base_exp()[0].xreplace(parts) for f in sp.Mul.make_args(split) if f.has(*unknowns)]
        chosen = min(factors, key=self._residual)
        self.unique &= len(factors) == 1 or [f for f in factors if not f.is_Symbol] == [chosen]
        return chosen

    def _residual(self, factor: Formula) -> float:
        parts = [value_of(term, self.values) for term in sp.Add.make_args(factor)]
        return abs(sum(parts)) / (sum(map(abs, parts)) or 1)

    def _step(self, equations: list[Formula], unknowns: list[Formula]) -> tuple[Formula, Formula, Formula]:
        """Solve the simplest equation that is linear in an unknown, or else a quadratic in one."""
        options = []
        for equation in equations:
            present = [state for state in unknowns if equation.has(state)]
            for state in present:
                masked, parts = mask(equation)
                if any(part.has(state) for part in parts.values()):
                    continue
                powers = [c.xreplace(parts) for c in sp.Poly(masked, state).all_coeffs()]
                if len(powers) == 2 or (len(powers) == 3 and len(present) == 1):
                    vanishing = not value_of(powers[0], self.values)
                    rank = (len(powers), powers[0].has(*unknowns), vanishing, len(present), nodes(equation))
                    options.append((rank, state, powers, equation))
        if not options:
            raise NoFormula(_NO_CLOSED_FORM)
        _, state, powers, equation = min(options, key=lambda option: option[0])
        if len(powers) == 2:
            return state, cancelled(-powers[1] / powers[0]), equation
        a, b, c = powers
        self.unique = False
        roots = [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]
        return state, min(roots, key=lambda root: abs(value_of(root - state, self.values))), equation
