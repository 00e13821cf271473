"""Models from other tools."""

import os

from compdsl.model import Model


def from_sbml(path: str | os.PathLike[str]) -> Model:
    """Read an SBML file. What a spec cannot say is refused by name, with an `InputError`."""
    from compdsl.exchange.sbml_import import import_sbml

    return Model(import_sbml(path).system)
