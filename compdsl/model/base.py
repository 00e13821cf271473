"""What every group of `Model`'s methods may rely on."""

from dataclasses import dataclass

from compdsl.ir.system import System


@dataclass(frozen=True, repr=False)
class ModelBase:
    _system: System
