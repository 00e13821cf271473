"""An SBML file as an ordinary spec.

`document` reads the XML. `quantities`, `reactions` and `events` fill a `Draft` with what `mathml` translates, `start`
settles the initial values and the past, and `text` prints the draft. That text is then read like any other spec.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from compdsl.diagnostics import InputError, SpecError, error
from compdsl.exchange.sbml_import import events, reactions, start
from compdsl.exchange.sbml_import.annotation import Annotation
from compdsl.exchange.sbml_import.document import read_document
from compdsl.exchange.sbml_import.draft import Draft
from compdsl.exchange.sbml_import.mathml import Translator
from compdsl.exchange.sbml_import.quantities import Quantities
from compdsl.exchange.sbml_import.text import spec_text
from compdsl.ir.system import System
from compdsl.semantics import parse_system

__all__ = ["Imported", "import_sbml"]


class Imported(NamedTuple):
    """`renamed` gives the spec's name for each id that it could not keep."""

    text: str
    system: System
    renamed: dict[str, str]


def import_sbml(path: str | os.PathLike[str]) -> Imported:
    """Raises `InputError` for a file that is no sound SBML, or that uses what a spec cannot say."""
    file = Path(path)
    # libSBML's objects live only as long as their document.
    document = read_document(file)
    model, draft = document.getModel(), Draft(str(file))
    annotation = Annotation(model, draft)
    try:
        quantities = Quantities(model, draft, annotation)
        translate = Translator(model, draft, quantities.meanings, annotation.start)
        quantities.define(translate)
        reactions.add_reactions(model, quantities, translate, as_written=annotation.is_present)
        reactions.add_constraints(model, draft, translate)
        written = events.read_events(model, quantities, translate)
        reactions.define_rates_of_change(quantities, translate)
        values = start.settle_start(draft, annotation.start, [part for event in written for part in event.formulas])
        events.add_events(written, draft, values)
    except RecursionError:
        raise draft.too_large("Its formulas are nested too deeply") from None
    text = spec_text(model, draft, annotation)
    system = _read_back(text, file)
    return Imported(text, replace(system, warnings=(*draft.warnings, *system.warnings)), draft.renamed)


def _read_back(text: str, file: Path) -> System:
    try:
        return parse_system(text, name=f"{file.name} as a spec")
    except SpecError as faults:
        message = f"{file} comes to a spec that compdsl cannot take, for the reasons below."
        raise InputError(error("sbml-unsupported", message), *faults.diagnostics) from None
