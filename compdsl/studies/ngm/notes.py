"""The choices behind a reproduction number, in words."""

from collections.abc import Iterator

import numpy as np

from compdsl.diagnostics import Diagnostic, first_few, note, warning
from compdsl.ir.declarations import Kind
from compdsl.ir.expressions import Past, Ref, Time, walk
from compdsl.ir.system import System
from compdsl.ir.text import show
from compdsl.ir.values import Values
from compdsl.studies.ngm.invasion import Invasion
from compdsl.symbolic.ngm.stays import Stay, with_linear_exits
from compdsl.symbolic.ngm.structure import Structure


def structure_notes(system: System, values: Values, stays: tuple[Stay, ...], found: Structure) -> Iterator[Diagnostic]:
    linear = with_linear_exits(system, stays, limits=False)
    used = linear.reach(Ref(flow.name) for flow in linear.flows)
    nodes = {name: {type(node) for body in linear.bodies(name) for node in walk(body)} for name in used}
    timed = [name for name in used if Time in nodes[name]] + [
        q.name for q in system.of_kind(Kind.INPUT) if q.name in used
    ]
    if timed or system.events:
        parts = [f"takes {first_few(timed)} at t = {values.start:g}"] if timed else []
        parts += ["leaves out the events"] if system.events else []
        yield note(
            "r0-frozen", f"The model changes with time. This R0 is frozen at the start: it {' and '.join(parts)}."
        )
    how = "as declared" if system.infected else "found from the flows"
    yield note("r0-choice", f"Infected states ({how}): {first_few(found.infected)}.")
    how = "as declared" if system.transmission else "all other flows are transitions"
    yield note("r0-choice", f"New infections ({how}): {first_few(found.transmission)}.")
    for stay in stays:
        first = stay.exits[0].flow
        lengths = first_few(dict.fromkeys(show(each.length, system, first.loop) for each in stay.exits))
        message = f"The stay in {stay.state.name} has the fixed length {lengths}; it counts with its survival factor."
        yield note("r0-choice", message, span=first.span)
    if delayed := [name for name in used if Past in nodes[name]]:
        yield note("r0-choice", f"The delay in {first_few(delayed)} drops out of R0, though it may change stability.")
    if controls := [q.name for q in system.of_kind(Kind.CONTROL) if q.name in used]:
        yield note("r0-choice", f"Controls take their declared values: {first_few(controls)}.")


def rest_notes(invasion: Invasion) -> Iterator[Diagnostic]:
    network, rest, structure = invasion.network, invasion.rest, invasion.structure
    n = network.size

    def states(chosen: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]) -> str:
        return first_few(q.name for q in network.system.states if chosen[network.tape.place(q.name)].any())

    susceptible = invasion.susceptible
    if rest.declared.any():
        yield note("r0-choice", f"The disease-free state has {states(rest.declared)} as declared.")
        rates, gross = network.changes @ invasion.nodes, abs(network.changes) @ np.abs(invasion.nodes)
        if (restless := rest.declared & (np.abs(rates) > 1e-6 * gross)).any():
            message = f"The declared state is not at rest: {states(restless)} would still change there."
            yield warning("r0-not-at-rest", message, "This is the reproduction number at that state.")
    if (closed := susceptible & rest.closed & ~rest.declared).any():
        returned = network.mask(structure.returned)[:n] & (rest.home >= 0) & closed[rest.home]
        again = f", so {states(returned)} count as susceptible again" if returned.any() else ""
        yield note("r0-choice", f"Nothing enters the population of {states(closed)}{again}.")
    if (drained := susceptible & rest.drained).any():
        yield note("r0-choice", f"{states(drained)} would drain away for good, so R0 is taken at the starting state.")
    if (extinct := invasion.extinct).any():
        yield warning("r0-not-at-rest", f"{states(extinct)} dies out even without infection, and is 0 in this R0.")
    counting = network.mask(structure.counters)[:n] & ~rest.drained & (network.changes @ invasion.nodes != 0)
    if counting.any():
        yield note("r0-choice", f"No rate depends on {states(counting)}, which only counts; it is left at its start.")
    if invasion.empty:
        yield note("r0-choice", f"Nobody can enter {first_few(invasion.empty)}: empty groups add nothing to R0.")
