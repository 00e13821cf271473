"""From a model to its invasion problem in numbers, with stand-ins for values that the spec leaves out."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from compdsl.diagnostics import ModelError, error
from compdsl.ir.algebra import add, call, choose, mul, number, sub
from compdsl.ir.declarations import Definition, Kind
from compdsl.ir.expressions import ONE, ZERO, Binder, Expr, Loop, Ref
from compdsl.ir.system import System
from compdsl.ir.values import Values
from compdsl.studies.ngm.invasion import Invasion
from compdsl.studies.ngm.network import Network
from compdsl.studies.ngm.rest import find_rest
from compdsl.symbolic.ngm.probe import arbitrary
from compdsl.symbolic.ngm.stays import Stay, with_linear_exits
from compdsl.symbolic.ngm.structure import Structure, find_structure

# Room for a survival factor that is typed to three digits.
_ROUNDING = Fraction(1, 1000)


def structure_at(system: System, values: Values) -> tuple[Structure, tuple[str, ...]]:
    """The structure for all values; or else for these, with the fewest parameters that have to be 0 for it."""
    try:
        return find_structure(system), ()
    except ModelError:
        zeros = [q.name for q in system.of_kind(Kind.PARAMETER, Kind.CONTROL, Kind.INPUT) if not values[q.name].any()]
        if not zeros or not _has_structure(system, zeros):
            raise
    for name in tuple(zeros):
        if _has_structure(system, fewer := [other for other in zeros if other != name]):
            zeros = fewer
    return find_structure(system, zeros), tuple(zeros)


def _has_structure(system: System, zeros: list[str]) -> bool:
    try:
        find_structure(system, zeros)
    except ModelError:
        return False
    return True


def invade(system: System, stays: tuple[Stay, ...], structure: Structure) -> Invasion:
    linear = with_linear_exits(system, stays, limits=True)
    network = Network(linear, Values(system))
    rest = find_rest(network, structure)
    for stay in stays:
        name, flow = stay.state.name, stay.exits[0].flow
        if name in structure.infected or rest.state[network.tape.place(name)].any():
            evaluate = Values(system, rest.state).evaluate
            if not (evaluate(survival_margin(stay), evaluate.passes(flow.loop)) >= 0).all():
                message = (
                    f"No R0: the flow `{flow.name}` does not release those who are left after their stay in {name}."
                )
                hint = (
                    f"With other exits from {name} at rate mu, a stay of length tau needs the factor `exp(-mu*tau)`; "
                    "with none, the shares of its exits must add up to 1."
                )
                raise ModelError(error("r0-unclear-stay", message, hint, flow.span))
    return Invasion(network, structure, rest)


def survival_margin(stay: Stay) -> Expr:
    """Not negative if the exits take no more than have survived, and all of them where nothing else does."""
    taken = add(*(mul(each.share, call("exp", mul(stay.loss, each.length))) for each in stay.exits))
    exact = sub(number(Fraction(1, 10**9)), call("abs", sub(add(*(each.share for each in stay.exits)), ONE)))
    if stay.loss == ZERO:
        return exact
    return choose(call("gt", stay.loss, ZERO), sub(number(1 + _ROUNDING), taken), exact)


def with_stand_ins(system: System, values: Values, trial: int) -> System:
    """Arbitrary values in range for all that is left out. Each trial gives others."""
    missing = set(values.missing(q.name for q in system.quantities if q.kind is not Kind.LET))
    known = np.nan_to_num(values.vector(system.states))
    # In `S = N - I`, N has to exceed the initial values that are given.
    sizes = system.reach(piece.value for state in system.states for piece in state.definitions)
    quantities = []
    for quantity in system.quantities:
        if quantity.name in missing:
            value = arbitrary(quantity.name, trial) ** (1 + trial % 3)
            if quantity.name in sizes and not quantity.kind.is_state and trial % 2 == 0:
                value += 2 * float(np.abs(known).sum())
            low, high = values.bounds(quantity)
            if not low < value < high and math.isfinite(low):
                value = low + arbitrary(quantity.name, trial) * (high - low if math.isfinite(high) else 1)
            loop = Loop(tuple(Binder(f"{index}_{k}", index) for k, index in enumerate(quantity.indices)))
            stand_in = Definition(Ref(quantity.name, loop.subscripts), number(value), loop)
            quantity = replace(quantity, definitions=(stand_in, *quantity.definitions))
        quantities.append(quantity)
    return replace(system, quantities=tuple(quantities))
