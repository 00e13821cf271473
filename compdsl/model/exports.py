"""`Model`'s forms for other programs."""

from compdsl.model.base import ModelBase


class ExportsMethods(ModelBase):
    def to_sbml(self) -> str:
        """The text of an SBML Level 3 Version 2 file, with the model's present values."""
        from compdsl.exchange.sbml_export import sbml_text

        return sbml_text(self._system)

    def to_matlab(self) -> str:
        """The text of a MATLAB function file, to be saved under the name of its first function."""
        from compdsl.exchange.scripts import script_text

        return script_text(self._system, "matlab")

    def to_r(self) -> str:
        """The text of an R script that runs the model with deSolve."""
        from compdsl.exchange.scripts import script_text

        return script_text(self._system, "r")
