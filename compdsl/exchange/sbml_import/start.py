"""The start of a run, and the time before it.

An initial assignment holds at the start and at all earlier times, and at no later one. A parameter's value in a spec
differs in both: it cannot use `t`, and it follows what events assign.
"""

import math
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

import numpy as np

from compdsl.exchange.sbml_import.draft import Draft, Item
from compdsl.exchange.sbml_import.operations import total
from compdsl.ir.algebra import neg
from compdsl.ir.declarations import Kind
from compdsl.ir.evaluate import Evaluator
from compdsl.ir.expressions import TIME, Array, Expr, Past, Ref, Time, map_children, names_in, walk

_STATES = (Kind.COMPARTMENT, Kind.RESERVOIR, Kind.VARIABLE)


class Start:
    """Every name's value at the start."""

    def __init__(self, draft: Draft, time: Fraction) -> None:
        self.time, self._draft = float(time), draft
        self.order = _in_order(draft)
        # The names whose values up to the start use time, use a delay, or need a value that the file leaves out.
        self.timed, self.delayed, self.missing = set[str](), set[str](), set[str]()
        self._values: dict[str, Array] = {}
        self._evaluate = Evaluator({}, self._values.__getitem__, self.time)
        for name in self.order:
            if (formula := draft.formula(name)) is None:
                self.missing.add(name)
                self._values[name] = np.array(math.nan)
                continue
            used, nodes = names_in(formula), list(walk(formula))
            if self.missing.intersection(used):
                self.missing.add(name)
            if self.delayed.intersection(used) or any(isinstance(node, Past) for node in nodes):
                self.delayed.add(name)
            if self.timed.intersection(used) or TIME in nodes or name in self.delayed:
                self.timed.add(name)
            self._values[name] = self._evaluate(self.before(formula) if name in self.delayed else formula)

    def __call__(self, expr: Expr) -> float | None:
        """`None` where it needs a value that is left out."""
        return None if self.missing.intersection(names_in(expr)) else float(self._evaluate(self.before(expr)))

    def before(self, expr: Expr, time: Expr = TIME) -> Expr:
        """`expr` at a time up to the start, with no delay in it, and no name that depends on the time."""
        self._draft.spend()
        match expr:
            case Time():
                return time
            case Past(ref, delay):
                return self.before(ref, total(time, neg(self.before(delay, time))))
            case Ref(name) if name in self.timed and (formula := self._draft.formula(name)):
                return self.before(formula, time)
        return map_children(expr, lambda child: self.before(child, time))


def settle_start(draft: Draft, time: Fraction, in_events: list[Expr]) -> Start:
    start = Start(draft, time)
    items = [draft.items[name] for name in start.order if name in draft.items]
    for item in items:
        if item.value is not None:
            item.kind = _kind(item, item.value, draft, start)
    formulas = [*in_events, *filter(None, map(draft.formula, start.order)), *(item.rate for item in items if item.rate)]
    recalled = draft.reach(node.ref for formula in formulas for node in walk(formula) if isinstance(node, Past))
    for item in items:
        if item.kind.is_state and item.value is not None and item.name in start.timed:
            item.history = start.before(item.value) if item.name in recalled else None
            item.value = start.before(item.value) if item.name in start.delayed else item.value
    return start


def _kind(item: Item, formula: Expr, draft: Draft, start: Start) -> Kind:
    if item.kind is Kind.LET:
        return item.kind
    value = start(Ref(item.name))
    if item.kind.is_state:
        return Kind.VARIABLE if value is not None and value < 0 else item.kind
    if item.name in start.timed:
        return Kind.VARIABLE
    used = draft.reach([formula])
    if any(name in draft.assigned and draft.kind(name) not in _STATES for name in used):
        return Kind.VARIABLE
    # A parameter must be finite, but a `let` may be anything.
    if value is not None and not math.isfinite(value) and draft.is_steady(Ref(item.name)):
        return Kind.LET
    return item.kind


def _in_order(draft: Draft) -> list[str]:
    uses = {name: names_in(f) if (f := draft.formula(name)) else [] for name in (*draft.items, *draft.flows)}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as cycle:
        names = cycle.args[1][::-1]
        circle = " -> ".join(names if len(names) <= 10 else [*names[:8], "...", names[-1]])
        message = f"These formulas depend on one another, which is not supported even through a delay: {circle}."
        raise draft.unsupported(None, message) from None
