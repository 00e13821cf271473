"""Equilibria and their local stability. Formulas are sympy, over the symbols of `model.symbolic`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from compdsl.results.shown import Shown
from compdsl.results.statements import Statement

Array = NDArray[np.float64]
Formula = Any
Kind = Literal["disease_free", "endemic", "other"]


@dataclass(frozen=True)
class Condition:
    """One Routh-Hurwitz condition, `formula > 0`, over the symbols a1, a2, ... of a factor's coefficients."""

    formula: Formula
    value: float
    holds: bool


@dataclass(frozen=True)
class Factor:
    """One factor z^n + a1 z^(n-1) + ... + an of the characteristic polynomial, which belongs to `states`.

    `coefficients` are 1, a1, ..., an, and `formulas` the same in sympy, or None. `routh` holds the rows of the Routh
    table, and stops early at a row that starts with 0.
    """

    states: tuple[str, ...]
    coefficients: tuple[float, ...]
    formulas: tuple[Formula, ...] | None
    conditions: tuple[Condition, ...]
    routh: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Linearisation:
    """The working behind a verdict. A state's symbol stands for its value at the equilibrium.

    `jacobian` is the formula of `Equilibrium.jacobian`, and `characteristic` is the product, in `variable`, that is 0
    at the eigenvalues. With delays that holds exponentials, and `factors` are those of the model with no delay.
    `named` defines the short names in the formulas, and `reason` says why some are None.
    """

    variable: Formula
    jacobian: Formula | None
    characteristic: Formula | None
    factors: tuple[Factor, ...]
    named: dict[Formula, Formula] = field(default_factory=dict)
    reason: Statement | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Shown):
    """A state of rest. Its kind is `other` only in a model with no infected states.

    `eigenvalues` come rightmost first, without the zeros of conserved totals or of a continuum; with delays they are
    the rightmost roots of the characteristic equation. The `verdict` is stable, unstable, neutral, critical,
    not-smooth or unresolved, and `stable` is true for stable and neutral.

    A `boundary` equilibrium has some infected states empty and others not. One that is not `isolated` stands for a
    continuum. A count that grows for ever, such as the dead, is infinite in `state`. `jacobian` runs over `variables`
    and takes the past as the present; `delayed` gives the part of it that each delay holds back.
    Only `analyze` fills in `formulas` (state → closed form, where there is one) and `working`.
    """

    kind: Kind
    state: dict[str, float]
    eigenvalues: NDArray[np.complex128]
    stable: bool
    verdict: Statement
    boundary: bool
    isolated: bool
    variables: tuple[str, ...]
    jacobian: Array
    delayed: dict[float, Array]
    formulas: dict[str, Formula] | None = None
    working: Linearisation | None = None


def is_telling(factor: Factor, point: Equilibrium) -> bool:
    """With the past as the present, nobody remains in a fixed stay, and the root at 0 that results tells nothing."""
    return bool(factor.coefficients[-1] or not point.delayed)


class Equilibria(Shown, list[Equilibrium]):
    """Disease-free ones first. The list is proved `complete`, or was found by search; the first note says which."""

    def __init__(self, found: Iterable[Equilibrium], complete: bool, notes: tuple[Statement, ...]) -> None:
        super().__init__(found)
        self._complete, self._notes = complete, notes

    @property
    def complete(self) -> bool:
        return self._complete

    @property
    def notes(self) -> tuple[Statement, ...]:
        return self._notes


@dataclass(frozen=True)
class Reduction:
    """The equilibria with just the `infected` states filled, from one equation. It holds whether or not any exists.

    `forces` defines each force of infection. `state` gives the states by `unknown`, which is a root of the polynomial
    with the `coefficients`, highest power first, whose numbers are `values`. If that is linear, `root` is its root and
    `solution` the states in closed form. `named` defines R0 and the other short names in all of these.
    """

    infected: tuple[str, ...]
    unknown: Formula
    forces: dict[Formula, Formula]
    state: dict[str, Formula]
    coefficients: tuple[Formula, ...]
    values: tuple[float, ...]
    root: Formula | None
    solution: dict[str, Formula] | None
    named: dict[Formula, Formula]


@dataclass(frozen=True)
class FinalSize:
    """Where an epidemic ends that starts from the initial values.

    `infections` counts all new infections, and `attack_rate` is their share of those who were susceptible at the start.
    `relation` is the final size equation in the susceptibles that are left, where the classical one holds.
    """

    state: dict[str, float]
    infections: float
    attack_rate: float
    relation: Formula | None
    method: Statement
