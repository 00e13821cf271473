"""Terms that leave one compartment and do not quite arrive in another."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from compdsl.diagnostics import Diagnostic, warning
from compdsl.ir.declarations import Flow, Kind
from compdsl.ir.expressions import Expr, Number, Past, Subscript, free_variables, walk
from compdsl.ir.text import PRODUCT, Writer
from compdsl.semantics.equations.polynomials import only_definition
from compdsl.semantics.equations.terms import Cutter, Term, factors

_MAX_WARNINGS = 50
_MAX_CANDIDATES = 200
_MAX_FACTORS = 40


@dataclass(frozen=True)
class _Factor:
    key: Hashable
    name: str = field(compare=False)
    has_state: bool
    delayed: bool


def near_misses(cutter: Cutter, joined: list[Flow], rest: list[Term]) -> tuple[Diagnostic, ...]:
    """`joined` are the flows found between states, and `rest` the terms that join nothing."""
    return tuple(islice(_Review(cutter, joined, rest).warnings(), _MAX_WARNINGS))


class _Review:
    def __init__(self, cutter: Cutter, joined: list[Flow], rest: list[Term]) -> None:
        self.cutter, self.system = cutter, cutter.system
        self.joined = {end.state.name for flow in joined for end in (*flow.sources, *flow.targets)}
        counted = (term for term in rest if self.system.quantity[term.state.name].kind is Kind.COMPARTMENT)
        self.factors = {term: self._factors(term) for term in counted if not cutter.is_birth(term)}
        self.sharing: defaultdict[Hashable, list[Term]] = defaultdict(list)
        self.per_head: defaultdict[Hashable, set[str]] = defaultdict(set)
        for term, found in self.factors.items():
            for factor in found:
                self.sharing[factor.key].append(term)
            if not term.gain and cutter.states_in(term.rate) == {term.state.name}:
                self.per_head[self._constants(term)].add(term.state.name)

    def warnings(self) -> Iterator[Diagnostic]:
        told: set[Term] = set()
        for term in sorted(self.factors, key=lambda term: not term.gain):
            if term in told or not self.cutter.states_in(term.rate):
                continue
            if term.gain and term.exceeds:
                yield self._warning(
                    term, f"{self._state(term)} gains `{self._rate(term)}` more than {self._state(term.exceeds)} loses."
                )
                continue
            near = (other for factor in self.factors[term] for other in self.sharing[factor.key][:_MAX_CANDIDATES])
            others = [
                other for other in dict.fromkeys(near) if other not in told and other.state.name != term.state.name
            ]
            misses = [(miss, other) for other in others if (miss := self._miss(term, other))]
            if misses:
                (_, message), other = min(misses, key=lambda pair: pair[0][0])
                told.update((term, other))
                yield self._warning(term, message)

    def _miss(self, term: Term, other: Term) -> tuple[int, str] | None:
        """How unlike two terms are and what to say of them, if they look meant to be one flow."""
        extra, lacking = self.factors[term] - self.factors[other], self.factors[other] - self.factors[term]
        common = self.factors[term] & self.factors[other]
        if term.gain == other.gain:
            drained = {term.state.name, other.state.name} & self.cutter.states_in(term.rate)
            if extra or lacking or not drained:
                return None
            verb = "enters" if term.gain else "leaves"
            return (
                0,
                f"`{self._rate(term)}` {verb} both {self._state(other)} and {self._state(term)}: check its sign.",
            )
        differing = [*extra.elements(), *lacking.elements()]
        if not term.gain or self._is_death(other) or any(factor.delayed for factor in differing):
            return None
        if extra and lacking:
            near = len(differing) == 2 and differing[0].has_state == differing[1].has_state and not self._sheds(term)
        else:
            near = len(differing) <= 2 and any(factor.has_state for factor in common)
        if not near:
            return None
        leaves = f"`{self._rate(other)}` leaves {self._state(other)}"
        return len(differing), f"{leaves}, but `{self._rate(term)}` enters {self._state(term)}."

    def _is_death(self, loss: Term) -> bool:
        """A loss per head that several states share, or that is called mu, is meant to arrive nowhere."""
        names = [factor.name for factor in self.factors[loss] if not factor.has_state]
        if self.cutter.states_in(loss.rate) != {loss.state.name} or not names:
            return False
        return len(self.per_head[self._constants(loss)]) > 1 or all(name.startswith("mu") for name in names)

    def _sheds(self, gain: Term) -> bool:
        """Whether the state looks like virus in water: no flow joins it, yet it acts on others and decays."""
        name = gain.state.name
        if name in self.joined or len(self.cutter.states_in(gain.rate)) > 1:
            return False
        equations = self.system.equations
        return any(each.target.name != name and name in self.cutter.states_in(each.value) for each in equations)

    def _constants(self, term: Term) -> Hashable:
        return frozenset(factor.key for factor in self.factors[term] if not factor.has_state)

    def _factors(self, term: Term) -> Counter[_Factor]:
        """The factors but for plain numbers, with `let`s that are products opened, and all subscripts alike."""
        found = Counter[_Factor]()
        pending: list[tuple[Expr, bool]] = [(term.rate, True)]
        for _ in range(_MAX_FACTORS):
            if not pending:
                break
            expr, side = pending.pop()
            _, above, below = factors(expr)
            for factor, up in [*((each, side) for each in above), *((each, not side) for each in below)]:
                name = getattr(factor, "name", "")
                definition = only_definition(self.system, name, Kind.LET)
                if definition and sum(map(len, factors(definition.value)[1:])) > 1:
                    pending.append((definition.value, up))
                elif not isinstance(factor, Number):
                    alike = {variable: Subscript("#") for variable in free_variables(factor)}
                    key = (up, frozenset(self.cutter.form(factor, alike).items()))
                    delayed = any(isinstance(node, Past) for node in walk(factor))
                    found[_Factor(key, name, bool(self.cutter.states_in(factor)), delayed)] += 1
        return found

    def _rate(self, term: Term) -> str:
        return Writer(self.system).inside(term.loop).show(term.rate, PRODUCT)

    def _state(self, term: Term) -> str:
        return Writer(self.system).inside(term.loop).show(term.state)

    def _warning(self, term: Term, message: str) -> Diagnostic:
        hint = "Compare both with your source. If the difference is meant, write these states' terms as flows."
        return warning("unmatched-term", message, hint, term.span)
