"""The whole symbolic working for R0, for a model without indices."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from compdsl.ir.declarations import Kind
from compdsl.ir.expressions import Array, Expr, Ref, names_in
from compdsl.ir.system import System
from compdsl.ir.values import Values, value_order
from compdsl.symbolic.convert import TIME, Converter, Formula
from compdsl.symbolic.derivative import jacobian
from compdsl.symbolic.ngm.algebra import NoFormula, bounded, cancelled, tidy
from compdsl.symbolic.ngm.linear import Lineariser
from compdsl.symbolic.ngm.radius import BlockFormula, Radius
from compdsl.symbolic.ngm.rest import Population, solve_rest
from compdsl.symbolic.ngm.structure import net_changes


@dataclass(frozen=True)
class Guide:
    """What the work in numbers found. `system` has its `infected` and `transmission` filled in.

    `near` is the disease-free `state` with a trace of infection. `home` says where each initial value goes, and
    `populations` groups the states that settle. `missing` names have only stand-in values. Each of the `requirements`
    must hold for the method to apply.
    """

    system: System
    state: Array
    near: Array
    home: Mapping[str, str]
    populations: tuple[tuple[str, ...], ...]
    susceptible: frozenset[str]
    closed: frozenset[str]
    missing: frozenset[str]
    requirements: tuple[Expr, ...]


@dataclass(frozen=True)
class Derivation:
    """`F`, `V`, `K` and `blocks` use the factors in `named`. `values` has a number for every symbol.

    `settling` is the Jacobian of the states that come to rest; it is stable but for `totals` zero eigenvalues.
    Where that and the `conditions` hold and the derivation is `general`, it is right for any values.
    """

    infected: tuple[str, ...]
    disease_free: dict[str, Formula]
    named: dict[Formula, Formula]
    F: Formula
    V: Formula
    K: Formula | None
    blocks: tuple[BlockFormula, ...]
    conditions: tuple[Formula, ...]
    susceptible: tuple[str, ...]
    settling: Formula
    totals: int
    general: bool
    values: dict[Formula, Formula]

    @property
    def R0(self) -> Formula | None:
        numbers: list[Formula] = [block.number for block in self.blocks]
        if any(number is None for number in numbers):
            return None
        numbers = list(dict.fromkeys(numbers)) or [sp.S.Zero]
        return sp.Max(*numbers, evaluate=all(n.is_number for n in numbers)) if len(numbers) > 1 else numbers[0]


def derive(guide: Guide, fixed: Mapping[str, Expr], *, special: bool) -> Derivation:
    """`fixed` parameters are replaced by expressions. A `special` derivation decides every switch by the values."""
    system = guide.system
    infected = system.infected or ()
    near = Values(system, guide.near)
    convert = Converter(system)
    symbols = convert.symbols
    replaced: dict[Formula, Formula] = {}
    for name in (name for name in value_order(system) if name in fixed):
        replaced[symbols[name]] = bounded(convert(fixed[name]).xreplace(replaced))
    linear = Lineariser(system, infected, near, {s.name: value for s, value in replaced.items()}, decide=special)
    constants = system.of_kind(Kind.PARAMETER, Kind.CONTROL)
    values = {symbols[q.name]: sp.Float(float(near[q.name])) for q in constants}
    initial = Values(system)
    at_start = values | {symbols[name]: sp.Float(float(initial[name])) for name in system.state_names}
    at_rest = values | {symbols[name]: sp.Float(x) for name, x in zip(system.state_names, guide.state, strict=True)}

    n, row = len(infected), {name: k for k, name in enumerate(infected)}
    F, V = sp.zeros(n), sp.zeros(n)
    rates = {symbols[name]: sp.S.Zero for name in system.state_names}
    conditions = [sp.Eq(symbol, value) for symbol, value in replaced.items()]
    for flow in system.flows:
        rate = linear(Ref(flow.name))
        for end, change in net_changes(flow).items():
            count = sp.Rational(change.numerator, change.denominator)
            if end.name not in row:
                rates[symbols[end.name]] += count * rate.value
                continue
            conditions.append(sp.Eq(rate.value, 0))
            matrix, sign = (F, 1) if count > 0 and flow.name in (system.transmission or ()) else (V, -1)
            for name, slope in rate.slopes.items():
                matrix[row[end.name], row[name]] += sign * count * slope
    for requirement in guide.requirements:
        conditions.append(linear(requirement).value >= 0)

    start = {state: value.xreplace(replaced) for state, value in _start(guide, linear).items()}
    populations = [
        Population(
            tuple(symbols[name] for name in names),
            tuple(symbols[name] for name in names if name in guide.susceptible & guide.closed),
        )
        for names in guide.populations
    ]
    # An initial value that is left out is its state's symbol in the result, but must not be solved for.
    apart = {symbols[name]: sp.Symbol(f"{name} given") for name in system.state_names if name in guide.missing}
    back = {stand_in: symbol for symbol, stand_in in apart.items()}
    at_rest |= {stand_in: at_start[symbol] for symbol, stand_in in apart.items()}
    rest = solve_rest(rates, {state: value.xreplace(apart) for state, value in start.items()}, populations, at_rest)
    state = {symbol: tidy(value.xreplace(back), at_start) for symbol, value in rest.state.items()}

    def written(entry: Formula) -> Formula:
        found = entry.xreplace(state)
        if found.has(sp.nan, sp.zoo):
            found = cancelled(entry).xreplace(state)
        if found.has(sp.nan, sp.zoo):
            raise NoFormula("a rate divides by a total that is 0 at the disease-free state.")
        return found

    def neat(entry: Formula) -> Formula:
        whole = written(entry)
        product = tidy(whole, at_start)
        return min(whole, product, key=sp.count_ops) if whole.is_Add and not product.is_Add else product

    F = F.applyfunc(lambda entry: tidy(written(entry), at_start))
    V = sp.Matrix(n, n, lambda i, j: neat(V[i, j]) if i == j else -tidy(-written(V[i, j]), at_start))
    radius = Radius(F, V, symbols)
    try:
        K = radius.next_generation_matrix()
    except NoFormula:
        K = None
    conditions = [condition.xreplace(state) for condition in conditions + linear.conditions]
    # A population that only breeds needs somebody to start from.
    for each in (each for each in populations if set(each.states) <= set(rest.solved)):
        total, empty = sp.Add(*(start[s] for s in each.states)), dict.fromkeys(each.states, sp.S.Zero)
        if total != 0 and all(rates[s].xreplace(empty) in (0, sp.nan) for s in each.states):
            conditions.append(total > 0)
    settling = jacobian([rates[s] for s in rest.solved], list(rest.solved)) if rest.solved else sp.zeros(0)
    return Derivation(
        infected=infected,
        disease_free={symbol.name: value for symbol, value in state.items()},
        named=radius.named,
        F=radius.F,
        V=radius.V,
        K=K,
        blocks=tuple(radius.blocks()),
        conditions=tuple(dict.fromkeys(condition for condition in conditions if condition is not sp.true)),
        susceptible=tuple(name for name in system.state_names if name in guide.susceptible & guide.closed),
        settling=settling.xreplace(state),
        totals=rest.totals,
        general=rest.unique and not special and not any(v.has(*apart) for v in state.values() if apart),
        values=at_start,
    )


def _start(guide: Guide, linear: Lineariser) -> dict[Formula, Formula]:
    """The initial values with the infected and recovered gone home, and the `disease_free` line applied."""
    system, convert = guide.system, linear.convert
    symbols = convert.symbols
    initial = {TIME: linear.start}
    initial |= {symbols[q.name]: sp.Rational(repr(float(linear.near[q.name]))) for q in system.of_kind(Kind.INPUT)}
    for name in value_order(system):
        if name in system.state_offsets and name not in guide.missing:
            for piece in system.quantity[name].definitions:
                initial[symbols[name]] = bounded(convert(piece.value).xreplace(initial))
    start = {symbols[name]: sp.S.Zero for name in system.state_names}
    for name, home in guide.home.items():
        start[symbols[home]] += symbols[name].xreplace(initial)
    declared: dict[Formula, Formula] = {}
    shallow = Converter(system, keep_lets=True)
    for piece in system.disease_free:
        lets = [name for name in names_in(piece.value) if system.bodies(name)]
        known = initial | {shallow.symbols[name]: convert(Ref(name)).xreplace(initial) for name in lets} | declared
        declared[symbols[piece.target.name]] = bounded(shallow(piece.value).xreplace(known))
    return start | declared
