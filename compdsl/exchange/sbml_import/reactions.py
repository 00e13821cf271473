"""Reactions as flows, and what is made from them."""

from collections import Counter
from typing import Any

from compdsl.exchange.sbml_import.draft import Draft, Item
from compdsl.exchange.sbml_import.mathml import Translator
from compdsl.exchange.sbml_import.operations import product, ratio, real, total
from compdsl.exchange.sbml_import.quantities import Quantities, check_id, describe
from compdsl.exchange.sbml_import.rearranging import rearrange
from compdsl.ir.algebra import add, neg, number, split_sign
from compdsl.ir.declarations import End, Flow, Kind
from compdsl.ir.expressions import ONE, ZERO, Expr, Number, Ref


def add_reactions(model: Any, quantities: Quantities, translate: Translator, *, as_written: bool) -> None:
    """With `as_written`, the reactions were the flows of a spec, and need no rearranging."""
    draft, reactions = quantities.draft, list(model.getListOfReactions())
    shared = Counter(own.getId() for reaction in reactions for own in _own_parameters(reaction))
    for reaction in reactions:
        name = draft.name_of(reaction.getId())
        rate = _rate(reaction, name, shared, translate)
        changes = _changes(reaction, name, quantities, translate)
        counts = {state: change.value for state, change in changes.items() if isinstance(change, Number)}
        if changes and len(counts) == len(changes):
            sources = tuple(End(Ref(state), -count) for state, count in counts.items() if count < 0)
            targets = tuple(End(Ref(state), count) for state, count in counts.items() if count > 0)
            draft.flows[name] = Flow(name, sources, targets, rate, named=True)
        else:
            _add_each_end(reaction, Item(name, Kind.LET, rate, describe(reaction)), changes, draft)
    if not as_written:
        rearrange(draft, {draft.name_of(reaction.getId()): reaction for reaction in reactions})


def _add_each_end(reaction: Any, rate: Item, changes: dict[str, Expr], draft: Draft) -> None:
    """The ends of a flow are counted in plain numbers."""
    draft.items[rate.name] = rate
    for state, change in changes.items():
        leaves, size = split_sign(change)
        name, ends = draft.fresh(f"{rate.name}_{state}"[:180]), (End(Ref(state)),)
        sources, targets = (ends, ()) if leaves else ((), ends)
        draft.flows[name] = Flow(name, sources, targets, product(size, Ref(rate.name)), named=True)
    if changes:
        message = f"The stoichiometry of `{reaction.getId()}` is computed, so each of its species has its own flow."
        draft.warn(reaction, message, "The equations are the same, but a stochastic run moves each by itself.")


def _own_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    if law is None:
        return []
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def _rate(reaction: Any, name: str, shared: Counter[str], translate: Translator) -> Expr:
    draft, law = translate.draft, reaction.getKineticLaw()
    if law is None or not law.isSetMath():
        rate = draft.add(f"{name}_rate", Kind.PARAMETER, None)
        message = f"The reaction `{reaction.getId()}` has no kinetic law, so `{rate.name}` has no value."
        draft.warn(reaction, message, "Write its rate into the spec.")
        return rate
    own: dict[str, Expr] = {}
    for parameter in _own_parameters(reaction):
        check_id(draft, parameter)
        sid = parameter.getId()
        if sid in own:
            raise draft.invalid(parameter, f"`{reaction.getId()}` has two parameters with the id `{sid}`.")
        stem = sid if shared[sid] == 1 and draft.is_free(sid) else f"{name}_{sid}"[:180]
        value = real(parameter.getValue()) if parameter.isSetValue() else None
        own[sid] = draft.add(stem, Kind.PARAMETER, value, describe(parameter))
    return translate(law, name, own)


def _changes(reaction: Any, name: str, quantities: Quantities, translate: Translator) -> dict[str, Expr]:
    """What one unit of the reaction adds to each state. `S + I -> 2 I` comes to `S -> I`."""
    draft, terms = quantities.draft, dict[str, list[Expr]]()
    for leaves, side in ((True, reaction.getListOfReactants()), (False, reaction.getListOfProducts())):
        for end in side:
            sid = end.getSpecies()
            if (species := quantities.species.get(sid)) is None:
                raise draft.invalid(end, f"`{reaction.getId()}` uses the species `{sid}`, which is not defined.")
            if species.getBoundaryCondition():
                continue
            if species.getConstant() or sid in quantities.rules:
                message = f"`{sid}` is constant or has a rule, yet is no boundary species and a reaction changes it."
                raise draft.invalid(end, message)
            count = _count(end, name, quantities, translate)
            if factor := species.getConversionFactor() or quantities.model.getConversionFactor():
                if factor not in quantities.meanings:
                    raise draft.invalid(species, f"The conversion factor `{factor}` is not defined.")
                count = product(count, quantities.meanings[factor])
            terms.setdefault(quantities.holder(sid), []).append(neg(count) if leaves else count)
    return {state: change for state, parts in terms.items() if (change := add(*parts)) != ZERO}


def _count(end: Any, name: str, quantities: Quantities, translate: Translator) -> Expr:
    if end.isSetStoichiometryMath() and end.getStoichiometryMath().isSetMath():
        return translate(end.getStoichiometryMath(), name)
    if end.getLevel() < 3:
        return ratio(real(end.getStoichiometry()), number(end.getDenominator()))
    if end.isSetId() and not (quantities.is_fixed(end.getId()) and end.isSetStoichiometry()):
        return quantities.meanings[end.getId()]
    if end.isSetStoichiometry():
        return real(end.getStoichiometry())
    quantities.draft.warn(end, f"`{end.getSpecies()}` has no stoichiometry in `{name}`, so it is taken as 1.")
    return ONE


def add_constraints(model: Any, draft: Draft, translate: Translator) -> None:
    for constraint in (each for each in model.getListOfConstraints() if each.isSetMath()):
        test = draft.add("constraint", Kind.LET, translate(constraint, "constraint"), "1 while the model is valid")
        message = f"This constraint is kept as `{test.name}`, but a run does not stop where it fails."
        draft.warn(constraint, message, f"Results are valid as long as `{test.name}` is 1.")


def define_rates_of_change(quantities: Quantities, translate: Translator) -> None:
    """Give their formulas to the `let`s that stand for `rateOf`."""
    draft = quantities.draft
    amounts = {draft.name_of(sid): pair for sid, pair in quantities.amounts.items()}
    for name, (let, part) in translate.rates_of.items():
        if name in amounts:
            amount, size = amounts[name]
            assert isinstance(size, Ref)
            dilution = _rate_of(size.name, draft, part)
            loss = [] if dilution == ZERO else [neg(product(Ref(name), dilution))]
            draft.items[let.name].value = ratio(total(_rate_of(amount, draft, part), *loss), size)
        else:
            draft.items[let.name].value = _rate_of(name, draft, part)


def _rate_of(name: str, draft: Draft, part: Any) -> Expr:
    if draft.kind(name) is Kind.LET and not isinstance(draft.formula(name), Number):
        raise draft.unsupported(part, f"`rateOf` is not supported for what `{name}`, a rule or a reaction, decides.")
    changes = ((flow.name, state, count) for flow in draft.flows.values() for state, count in flow.changes)
    terms = [product(Number(count), Ref(flow)) for flow, state, count in changes if state.name == name]
    return (draft.items[name].rate if name in draft.items else None) or total(*terms)
