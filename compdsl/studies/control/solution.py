"""What an algorithm hands back."""

from dataclasses import dataclass, field

from compdsl.diagnostics import Diagnostic
from compdsl.ir.expressions import Array
from compdsl.results.optimum import Evidence
from compdsl.studies.control.level import Multipliers


@dataclass(frozen=True)
class Solution:
    """`values` is control × knot. `switches` has the times of each bang-bang control."""

    knots: Array
    values: Array
    cost: float
    multipliers: Multipliers
    evidence: Evidence
    switches: dict[str, tuple[float, ...]] = field(default_factory=dict)
    findings: tuple[Diagnostic, ...] = ()
    converged: bool = True
