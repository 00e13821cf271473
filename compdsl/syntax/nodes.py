"""The syntax tree: what a spec says, before any name is looked up.

Every node has a `span`, which takes no part in comparisons. A node that runs over several lines has the span of its
part on the first. Names are normalised (`β₁` is `beta1`), and brackets that only group leave no node. Sums, products
and chains of tests are flat, so a tree is never deeper than `limits.MAX_NESTING`.

The grammar is wider than the language. Whether `f(x)` is a function, a delay or a forgotten `*`, and whether a string,
list, range of values or distribution may stand where it does, depends on declarations and is left to the next stage.
"""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from compdsl.diagnostics import Span

Kind = Literal["compartment", "reservoir", "variable", "parameter", "control", "let", "input", "observe"]
Relation = Literal["<", "<=", ">", ">=", "==", "!="]
Interpolation = Literal["step", "linear"]


@dataclass(frozen=True)
class Node:
    span: Span = field(compare=False, repr=False, kw_only=True)


# Expressions


@dataclass(frozen=True)
class Number(Node):
    """A number without a sign. `text` is as typed, in ASCII (`1.50e-3`), so that its last digit is known."""

    value: Fraction
    text: str


@dataclass(frozen=True)
class Date(Node):
    value: datetime.date


@dataclass(frozen=True)
class String(Node):
    value: str


@dataclass(frozen=True)
class Name(Node):
    """`S`, or `C[age, b + 1]`. Also `t`, `pi`, `inf`, `first`, `last`, an index, a label or a bound variable."""

    name: str
    subscripts: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Call(Node):
    """`exp(x)`, `if(a, b, c)`, `pi()`, `S[age](t - tau)`, `csv("f.csv", sheet="a")`, and the slip `alpha(1 - p)`."""

    function: Name
    args: tuple[Expr, ...]
    options: tuple[Option, ...] = ()


@dataclass(frozen=True)
class Option(Node):
    """`name = value` among a call's arguments."""

    name: str
    value: Expr


@dataclass(frozen=True)
class Negative(Node):
    """`-x`. It binds tighter than `*` and looser than `^`: `-a*b` is `Product(Negative(a), b)`. `+x` is just `x`."""

    operand: Expr


@dataclass(frozen=True)
class Sum(Node):
    """Two or more terms. `operators[i]` stands before `operands[i + 1]`, here and in `Product` and `Comparison`."""

    operands: tuple[Expr, ...]
    operators: tuple[Literal["+", "-"], ...]


@dataclass(frozen=True)
class Product(Node):
    """Two or more factors, taken from left to right."""

    operands: tuple[Expr, ...]
    operators: tuple[Literal["*", "/"], ...]


@dataclass(frozen=True)
class Power(Node):
    base: Expr
    exponent: Expr


@dataclass(frozen=True)
class Comparison(Node):
    """`a < b`, or a chain such as `0 < t <= 5`."""

    operands: tuple[Expr, ...]
    operators: tuple[Relation, ...]


@dataclass(frozen=True)
class Logic(Node):
    """`not` has one operand; `and` and `or` have two or more."""

    operator: Literal["and", "or", "not"]
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class List(Node):
    """`[1, 2]`, or a list of lists."""

    items: tuple[Expr, ...]


@dataclass(frozen=True)
class Binder(Node):
    variable: Name
    index: Name


@dataclass(frozen=True)
class Loop(Node):
    """`for i in patch, j in patch if i != j`. A bare `if age != old` after a rate or a value has no binders."""

    binders: tuple[Binder, ...]
    condition: Expr | None = None


@dataclass(frozen=True)
class Comprehension(Node):
    """`body for b in age`. It stands only as the sole argument of a call."""

    body: Expr
    loop: Loop


@dataclass(frozen=True)
class Term(Node):
    """One state at an end of a flow: `A`, `2 A` or `2*A`."""

    state: Name
    count: Number | None = None


@dataclass(frozen=True)
class Ends(Node):
    """`2 A + B -> C`. Either end may be empty. As an expression it stands only as an argument: `incidence(S -> E)`."""

    sources: tuple[Term, ...]
    targets: tuple[Term, ...]


Expr = (
    Number | Date | String | Name | Call | Negative | Sum | Product | Power | Comparison | Logic | List
    | Comprehension | Ends
)  # fmt: skip


# Statements


@dataclass(frozen=True)
class Header(Node):
    """`model NAME ["title"] [extends "file"]`. The name is None where it is left out."""

    name: Name | None
    title: str | None = None
    extends: String | None = None


@dataclass(frozen=True)
class Bounds(Node):
    """`in [low, high]`."""

    low: Expr
    high: Expr


@dataclass(frozen=True)
class Declaration(Node):
    """One item: `target [= value [step] [for …]] [in [low, high]] [~ distribution] ["description"]`.

    A list or a block gives one statement for each item. Every kind may carry every part. A distribution is a `Name`
    (`poisson`) or a `Call`.
    """

    kind: Kind
    target: Name
    value: Expr | None = None
    bounds: Bounds | None = None
    distribution: Expr | None = None
    description: str | None = None
    interpolation: Interpolation | None = None
    loop: Loop | None = None


@dataclass(frozen=True)
class Range(Node):
    """`1 .. 16`."""

    first: Expr
    last: Expr


@dataclass(frozen=True)
class Index(Node):
    """`index age = young, "0-4", 3`, `= 1 .. 16` or `= csv(…)`, which is a tuple of one `Call`."""

    name: Name
    labels: tuple[Expr, ...] | Range


@dataclass(frozen=True)
class Flow(Node):
    """`ends : rate [for …] [as name] ["description"]`."""

    ends: Ends
    rate: Expr
    name: Name | None = None
    loop: Loop | None = None
    description: str | None = None


@dataclass(frozen=True)
class Equation(Node):
    """`S' = rate`, `S[age]' = rate` or `dS/dt = rate`. `state` is `S` in each."""

    state: Name
    rate: Expr
    loop: Loop | None = None


@dataclass(frozen=True)
class Replace(Node):
    new: Flow | Equation


@dataclass(frozen=True)
class Remove(Node):
    """`remove a, S -> R` gives one statement for each target."""

    target: Name | Ends


@dataclass(frozen=True)
class Assignment(Node):
    """`target = value [step] [for …]`, in a scenario, an event, `history` or `disease_free`."""

    target: Name
    value: Expr
    interpolation: Interpolation | None = None
    loop: Loop | None = None


@dataclass(frozen=True)
class History(Node):
    """One item of `history I = 0, E = 0`."""

    assignment: Assignment


@dataclass(frozen=True)
class DiseaseFree(Node):
    assignments: tuple[Assignment, ...]


@dataclass(frozen=True)
class Infected(Node):
    states: tuple[Name, ...]


@dataclass(frozen=True)
class Transmission(Node):
    flows: tuple[Name | Ends, ...]


@dataclass(frozen=True)
class Time(Node):
    """`time start .. stop [by step] [unit] [from origin]`. The unit is any word, as typed."""

    start: Expr
    stop: Expr
    step: Expr | None = None
    unit: str | None = None
    origin: Date | None = None


@dataclass(frozen=True)
class At(Node):
    times: tuple[Expr, ...]


@dataclass(frozen=True)
class Every(Node):
    """`every period [from start] [to stop]`."""

    period: Expr
    start: Expr | None = None
    stop: Expr | None = None


@dataclass(frozen=True)
class When(Node):
    test: Expr
    after: Expr | None = None


@dataclass(frozen=True)
class Event(Node):
    trigger: At | Every | When
    actions: tuple[Assignment | Flow, ...]


@dataclass(frozen=True)
class Objective(Node):
    """`minimize integral(…) + final(…)`, where `integral` and `final` are plain calls."""

    sense: Literal["minimize", "maximize"]
    value: Expr


@dataclass(frozen=True)
class Constraint(Node):
    """`subject to test`. A single `=` comes as `==`. The test need not be a `Comparison`."""

    test: Expr


@dataclass(frozen=True)
class Tolerance(Node):
    """`within 0.01`, or `within 0.1%`, where `amount` is 0.1."""

    amount: Number
    percent: bool


@dataclass(frozen=True)
class Conserve(Node):
    total: Expr
    tolerance: Tolerance | None = None


@dataclass(frozen=True)
class Expect(Node):
    """`expect [disease_free | endemic] subject [at time] = value [within …]`. `R0` and `cost` are plain names."""

    subject: Expr
    value: Expr
    equilibrium: Literal["disease_free", "endemic"] | None = None
    at: Expr | None = None
    tolerance: Tolerance | None = None


@dataclass(frozen=True)
class Fix(Node):
    """`fix u = 0`, or `fix u` to hold a control at the value that it has."""

    target: Name
    value: Expr | None = None


@dataclass(frozen=True)
class Scenario(Node):
    name: Name
    description: str | None
    entries: tuple[Assignment | Fix | Time | Expect, ...]


Statement = (
    Header | Declaration | Index | Flow | Equation | Replace | Remove | History | DiseaseFree | Infected | Transmission
    | Time | Event | Objective | Constraint | Conserve | Expect | Scenario
)  # fmt: skip


@dataclass(frozen=True)
class Spec:
    """The statements of one file that could be read, in file order. Repeats (two `time` lines) are not refused here.

    `unreadable` holds the names that broken statements seem to declare (quantities, indices and flows). Their faults
    are already reported, so a use of one of them is no further error.
    """

    file: str
    statements: tuple[Statement, ...]
    unreadable: frozenset[str] = frozenset()
