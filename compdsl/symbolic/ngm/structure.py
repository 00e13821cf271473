"""Which states are infected and which flows are new infections, from the shape of the rates alone.

This works on whole states and flows, so its cost does not grow with indices.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from compdsl.diagnostics import ModelError, error
from compdsl.ir.algebra import operands, split_sign
from compdsl.ir.declarations import Flow, Kind
from compdsl.ir.expressions import Ref, walk
from compdsl.ir.system import System
from compdsl.symbolic.ngm.probe import Probe


@dataclass(frozen=True)
class Link:
    """Individuals pass from `source` to `target` in each pass of the flow's loop."""

    flow: Flow
    source: Ref
    target: Ref


@dataclass(frozen=True)
class Structure:
    """`returned` are the infected and recovered, who count as `susceptible` again, back along the `links`.

    `counters` are states that no rate reads.
    """

    infected: tuple[str, ...]
    transmission: tuple[str, ...]
    susceptible: tuple[str, ...]
    returned: tuple[str, ...]
    counters: tuple[str, ...]
    links: tuple[Link, ...]


@dataclass(frozen=True)
class _Contact:
    flow: Flow
    source: str | None
    target: str
    carriers: frozenset[str]


def find_structure(system: System, zeros: Collection[str] = ()) -> Structure:
    """`zeros` are parameters to take as exactly 0; all others may have any value."""
    return _Finder(system, zeros).structure()


def net_changes(flow: Flow) -> dict[Ref, Fraction]:
    """`S + I -> 2 I` takes one S and gives one I."""
    net: dict[Ref, Fraction] = {}
    for state, change in flow.changes:
        net[state] = net.get(state, Fraction(0)) + change
    return {state: change for state, change in net.items() if change}


def _spread(seeds: Iterable[str], onward: Callable[[str], Iterable[str]]) -> set[str]:
    found = set(seeds)
    pending = list(found)
    while pending:
        new = set(onward(pending.pop())) - found
        found |= new
        pending += new
    return found


class _Finder:
    def __init__(self, system: System, zeros: Collection[str]) -> None:
        self.system = system
        self.states = [state.name for state in system.states]
        self.probe = cache(lambda filled: Probe(system, filled, zeros))
        self.reads = {f.name: frozenset(system.reach([f.rate])).intersection(self.states) for f in system.flows}
        self.flows = [flow for flow in system.flows if self.moves(flow, self.states)]
        net = {flow.name: net_changes(flow) for flow in system.flows}
        self.losses = {name: [ref for ref, n in changes.items() if n < 0] for name, changes in net.items()}
        self.gains = {name: [ref for ref, n in changes.items() if n > 0] for name, changes in net.items()}
        self.links = [link for flow in self.flows for link in self._links(flow, net[flow.name])]
        self.needs = {flow.name: self._needs(flow) for flow in self.flows}
        self.contacts = [contact for flow in self.flows for contact in self._contacts(flow)]

    def moves(self, flow: Flow, filled: Iterable[str]) -> bool:
        return self.probe(self.reads[flow.name].intersection(filled)).moves(flow)

    def structure(self) -> Structure:
        system, declared = self.system, self.system.infected
        infected: set[str] = set()
        for contacts in (self.contacts, self._unpaired(False), self._unpaired(True)):
            if declared is None:
                infected, real = self._infected(contacts)
            else:
                infected = set(declared)
                real = [c for c in contacts if c.target in infected and c.source not in infected]
                real = [c for c in real if c.carriers & infected]
            if real:
                break
        if not infected:
            raise self._no_infection()
        transmission = system.transmission or self._transmission(infected, real)
        if not transmission:
            message = f"No R0: no flow into {', '.join(sorted(infected))} looks like new infection."
            hint = "Name the flow with `as infection`, and add the line `transmission infection`."
            raise ModelError(error("r0-no-infection", message, hint))
        links = self.links + [
            Link(c.flow, node, self.gains[c.flow.name][0])
            for c in real
            if not self.losses[c.flow.name]
            for node in walk(c.flow.rate)
            if isinstance(node, Ref) and node.name == c.source and _bound(node, c.flow)
        ]
        susceptible = self._first_susceptibles(infected, real, links)
        # A predator that eats the infected is not made of recovered prey.
        apart = {*susceptible, *(name for c in self.contacts for name in c.carriers - infected)}
        returned = _spread(infected, lambda name: _after(links, name) - apart)
        read = frozenset[str]().union(*self.reads.values())
        return Structure(
            infected=tuple(name for name in self.states if name in infected),
            transmission=transmission,
            susceptible=tuple(susceptible),
            returned=tuple(name for name in self.states if name in returned),
            counters=tuple(name for name in self.states if name not in read | infected),
            links=tuple(links),
        )

    def _links(self, flow: Flow, net: dict[Ref, Fraction]) -> list[Link]:
        """A loss and a gain of one, also where they are written as two flows with the same rate."""
        losses, gains = ([ref for ref, n in net.items() if n == sign and self._counts(ref)] for sign in (-1, 1))
        if not flow.sources:
            twins = [f for f in self.flows if not f.targets and (f.rate, f.loop) == (flow.rate, flow.loop)]
            losses = [ref for twin in twins for ref in self.losses[twin.name] if self._counts(ref)]
        return [Link(flow, self._host(losses), gains[0])] if losses and gains else []

    def _counts(self, ref: Ref) -> bool:
        return self.system.quantity[ref.name].kind is not Kind.RESERVOIR

    def _host(self, losses: list[Ref]) -> Ref:
        """In `T + V -> I` the cell is infected and the virus is used up; cells are declared first."""
        return min(losses, key=lambda ref: (not self._counts(ref), self.states.index(ref.name)))

    def _needs(self, flow: Flow) -> frozenset[str]:
        """The states whose presence sets the flow going, as opposed to those that only dilute it."""
        reads = self.reads[flow.name]
        if self.moves(flow, ()):
            return frozenset()
        essential = frozenset(name for name in reads if not self.moves(flow, reads - {name}))
        if self.moves(flow, essential):
            return essential
        return essential | ({name for name in reads if self.moves(flow, essential | {name})} or reads)

    def _contacts(self, flow: Flow) -> list[_Contact]:
        losses, gains = self.losses[flow.name], self.gains[flow.name]
        if not losses or self.moves(flow, [source := self._host(losses).name]):
            return []
        return [_Contact(flow, source, gain.name, self.needs[flow.name] - {source}) for gain in gains]

    def _unpaired(self, split: bool) -> list[_Contact]:
        """Inflows from nowhere that involve two states. With `split`, `b*y*(1 - x)` may stand as a gain and a loss."""
        found = []
        for flow in self.flows:
            if self.losses[flow.name] or not self.gains[flow.name]:
                continue
            target, needs = self.gains[flow.name][0].name, self.needs[flow.name]
            if self.system.quantity[target].kind is Kind.VARIABLE and self.system.infected is None:
                continue
            if self._saturates(flow, target) if split else len(self.reads[flow.name]) > 1:
                joint = [f for f in self.flows if needs <= self.needs[f.name] and len(needs) > 1]
                drained = {ref.name for f in joint for ref in self.losses[f.name]} & needs
                supplied = needs - _spread([target], self._fed_by)
                source = next((n for pool in (drained, supplied) for n in self.states if n in pool - {target}), None)
                found.append(_Contact(flow, source, target, needs.difference([source])))
        return found

    def _saturates(self, flow: Flow, target: str) -> bool:
        """Whether another state fills `target` by this flow, and less so as `target` fills up."""
        others = self.needs[flow.name] - {target}
        if not others or not self._counts(Ref(target)):
            return False
        if target in self.reads[flow.name] - self.needs[flow.name]:
            return True
        exits = [f for f in self.flows if [ref.name for ref in self.losses[f.name]] == [target]]
        return any(not f.targets and self.needs[f.name] == others | {target} for f in exits)

    def _fed_by(self, name: str) -> set[str]:
        return {ref.name for flow in self.flows if name in self.needs[flow.name] for ref in self.gains[flow.name]}

    def _infected(self, contacts: list[_Contact]) -> tuple[set[str], list[_Contact]]:
        carriers = {name for contact in contacts for name in contact.carriers}
        by_contact = {contact.flow.name for contact in contacts}
        # A carrier that no contact leads to, such as the number of mosquitoes, is part of the setting.
        downstream = _spread((contact.target for contact in contacts), self._fed_by)

        def alone(name: str) -> set[str]:
            flows = [f for f in self.flows if f.name not in by_contact and name in self.needs[f.name]]
            return {ref.name for f in flows if self.moves(f, [name]) for ref in self.gains[f.name]}

        filled = set(self.states) - downstream
        filled |= {c.source for c in contacts if c.source and not _spread([c.source], alone) & carriers & downstream}
        while more := {
            ref.name
            for flow in self.flows
            if self.needs[flow.name] and self.moves(flow, filled)
            for ref in self.gains[flow.name]
            if ref.name not in filled
        }:
            filled |= more
        feeds = {name: self._fed_by(name) - filled for name in self.states if name not in filled}
        after = {name: _spread([name], feeds.__getitem__) for name in feeds}
        real = [c for c in contacts if c.target in feeds and c.source not in feeds]
        while True:
            sources = {name for contact in real for name in contact.carriers}
            kept = [contact for contact in real if after[contact.target] & sources]
            if len(kept) == len(real):
                return {name for c in real for name in after[c.target] if after[name] & sources}, real
            real = kept

    def _transmission(self, infected: set[str], real: list[_Contact]) -> tuple[str, ...]:
        def joined(name: str) -> set[str]:
            return (_after(self.links, name) | {k.source.name for k in self.links if k.target.name == name}) & infected

        hosts = _spread((contact.target for contact in real), joined)
        moved = {link.flow.name for link in self.links if link.source.name in infected}
        chosen = {contact.flow.name for contact in real}
        for flow in self.flows:
            losses, gains = self.losses[flow.name], [ref for ref in self.gains[flow.name] if ref.name in infected]
            if not gains or flow.name in moved or (losses and self._host(losses).name in infected):
                continue
            target, needs = gains[0].name, self.needs[flow.name]
            born = self._counts(gains[0]) and (target in hosts or (not real and bool(needs)))
            bitten = self._saturates(flow, target) and target in self.reads[flow.name]
            if needs & infected and (losses or ((born or bitten) and not self._typed_as_loss(flow, target))):
                chosen.add(flow.name)
        return tuple(flow.name for flow in self.flows if flow.name in chosen)

    def _typed_as_loss(self, flow: Flow, target: str) -> bool:
        """`E' = ... - (a - b)*N*E` holds a gain `b*N*E`, which is no birth."""
        terms = [t for each in self.system.equations if each.target.name == target for t in operands(each.value, "add")]
        uses = set(self.system.reach([flow.rate]))
        holding = [term for term in terms if uses <= set(self.system.reach([term]))]
        return not flow.named and bool(holding) and all(split_sign(term)[0] for term in holding)

    def _first_susceptibles(self, infected: set[str], real: list[_Contact], links: list[Link]) -> list[str]:
        """For each contact's target the source that is declared first, unless only the recovered get there."""
        firsts = {
            min((c.source for c in real if c.target == target and c.source), key=self.states.index, default=None)
            for target in {contact.target for contact in real}
        }
        chosen: list[str] = []
        for name in (name for name in self.states if name in firsts):
            own = _spread((c.target for c in real if c.source == name), lambda n: _after(links, n) & infected)
            if (
                name not in _spread(chosen, lambda n: _after(links, n))
                or name in _spread(chosen, lambda n: _after(links, n) - infected)
                or any(name in _after(links, state) for state in own)
            ):
                chosen.append(name)
        return chosen

    def _no_infection(self) -> ModelError:
        """Name a flow that would be a contact, or lead to a carrier, if it did not also run without infection."""
        feeds = {name: self._fed_by(name) for name in self.states}
        for link in self.links:
            source, flow = link.source.name, link.flow
            later = _spread([link.target.name], {n: fed - {source} for n, fed in feeds.items()}.__getitem__)
            mixed = any(self._raises(flow, source, name) for name in later & self.reads[flow.name] - {source})
            beside = any(c.source == source and c.carriers & later and c.target in later for c in self.contacts)
            if self.moves(flow, [source]) and (mixed or beside):
                return no_disease_free_state(flow, f"fills {link.target.name} even when nobody is infected")
        message = f"No R0: {self.system.name} has no flow in which a contact with one state infects another."
        hint = "If it is an epidemic model, name its infected states: `infected E, I`."
        return ModelError(error("r0-no-infection", message, hint))

    def _raises(self, flow: Flow, source: str, other: str) -> bool:
        without, together = (self.probe(frozenset(s)).value(flow.rate, flow.loop) for s in ([source], [source, other]))
        return together > without


def no_disease_free_state(flow: Flow, fault: str) -> ModelError:
    message = f"No R0: there is no disease-free state, since the flow `{flow.name}` {fault}."
    hint = "R0 describes the model without imported cases. Remove them in a variant, or set their rate to 0."
    return ModelError(error("r0-no-disease-free-state", message, hint, flow.span))


def _after(links: list[Link], name: str) -> set[str]:
    return {link.target.name for link in links if link.source.name == name}


def _bound(ref: Ref, flow: Flow) -> bool:
    variables = {binder.variable for binder in flow.loop.binders}
    return all(subscript.variable is None or subscript.variable in variables for subscript in ref.subscripts)
