"""Small SBML files, written from infix formulas."""

import libsbml


def _set(part, **attributes):
    for key, value in attributes.items():
        if key == "math":
            assert part.setMath(libsbml.parseL3Formula(value)) == 0, value
        else:
            assert getattr(part, f"set{key[0].upper()}{key[1:]}")(value) == 0, (key, value)
    return part


def _details(value, key):
    return value if isinstance(value, dict) else {} if value is None else {key: value}


def reaction(ends, rate, **more):
    """`ends` is like `S + I -> 2 I`. A word before a species is the id of its stoichiometry, whose value is 1."""
    return {"ends": ends, "rate": rate, **more}


def event(test, values, delay=None, priority=None, *, true_before=True, persistent=True, at_trigger=True):
    return test, values, delay, priority, true_before, persistent, at_trigger


def sbml(*, size=1.0, species=(), parameters=(), reactions=(), events=(), change=None, **formulas):
    """`formulas` are `functions`, `initial`, `rules` and `rates`, each by id. `change` may edit libSBML's model."""
    document = libsbml.SBMLDocument(3, 2)
    model = _set(document.createModel(), id="made")
    moving = {*formulas.get("rules", ()), *formulas.get("rates", ()), *(sid for each in events for sid in each[1])}
    _set(
        model.createCompartment(),
        id="cell",
        spatialDimensions=3,
        constant="cell" not in moving,
        **_details(size, "size"),
    )
    for sid, value in dict(species).items():
        plain = dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), False)
        _set(model.createSpecies(), id=sid, compartment="cell", **plain | _details(value, "initialConcentration"))
    for sid, value in dict(parameters).items():
        _set(model.createParameter(), id=sid, constant=sid not in moving, **_details(value, "value"))
    for group, create, key in (
        ("functions", model.createFunctionDefinition, "id"),
        ("initial", model.createInitialAssignment, "symbol"),
        ("rules", model.createAssignmentRule, "variable"),
        ("rates", model.createRateRule, "variable"),
    ):
        for sid, math in formulas.get(group, {}).items():
            _set(create(), **{key: sid}, math=math)
    for sid, details in dict(reactions).items():
        _add_reaction(_set(model.createReaction(), id=sid), moving, **details)
    for place, (test, values, delay, priority, true_before, persistent, at_trigger) in enumerate(events):
        made = _set(model.createEvent(), id=f"e{place}", useValuesFromTriggerTime=at_trigger)
        _set(made.createTrigger(), math=test, initialValue=true_before, persistent=persistent)
        for math, create in ((delay, made.createDelay), (priority, made.createPriority)):
            if math is not None:
                _set(create(), math=math)
        for sid, math in values.items():
            _set(made.createEventAssignment(), variable=sid, math=math)
    if change:
        change(model)
    return libsbml.writeSBMLToString(document)


def _add_reaction(made, moving, ends, rate, reversible=False, own=()):
    made.setReversible(reversible)
    for side, create in zip(ends.split("->"), (made.createReactant, made.createProduct), strict=True):
        for *count, sid in (term.split() for term in side.split("+") if term.strip()):
            count = count[0] if count else "1"
            details = {"stoichiometry": float(count)} if count[0].isdigit() else {"id": count, "stoichiometry": 1}
            _set(create(), species=sid, constant=count not in moving, **details)
    if rate is not None:
        law = _set(made.createKineticLaw(), math=rate)
        for sid, value in dict(own).items():
            _set(law.createLocalParameter(), id=sid, value=value)


SIR = {
    "species": {"S": 990, "I": 10, "R": 0},
    "parameters": {"beta": 0.0005, "gamma": 0.2},
    "reactions": {
        "infection": reaction("S + I -> 2 I", "cell*beta*S*I"),
        "recovery": reaction("I -> R", "cell*gamma*I"),
    },
}
