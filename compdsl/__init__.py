"""Write a compartment diagram once; get its equations, R0, adjoint, checks and a fast simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from compdsl.diagnostics import Diagnostic, Error, InputError, ModelError, SpecError

if TYPE_CHECKING:
    from compdsl.model import Model, load, parse
    from compdsl.model.imports import from_sbml
    from compdsl.results.run import Run

__version__ = "0.1.0"
__all__ = ["Diagnostic", "Error", "InputError", "Model", "ModelError", "Run", "SpecError", "from_sbml", "load", "parse"]

# Loaded on first use, so that `compdsl --help` need not wait for numpy.
_HOMES = {"Model": "model", "load": "model", "parse": "model", "from_sbml": "model.imports", "Run": "results.run"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'compdsl' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"compdsl.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
