"""`compdsl import`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from compdsl.cli import output
from compdsl.cli.options import Json
from compdsl.cli.paths import require_new
from compdsl.diagnostics import InputError, error


def command(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="An SBML file.", show_default=False)],
    file: Annotated[Path | None, typer.Option("--output", "-o", metavar="SPEC", help="Write to this file.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the spec if it is there already.")] = False,
    as_json: Json = False,
) -> None:
    """Turn an SBML model into a spec.

    The spec is printed, unless --output names a file. What it cannot say is refused by name.
    """
    from compdsl.exchange.sbml_import import import_sbml
    from compdsl.tables.files import write_atomically

    with output.progress(f"Importing {source.name}"):
        text, system, renamed = import_sbml(source)
    if file is not None:
        if os.path.exists(file) and file.samefile(source):
            raise InputError(error("output-is-input", f"{file} is the SBML file itself.", "Write to another file."))
        if not force:
            require_new(file, text.encode(), "Choose another name, or add --force to replace it.")
        write_atomically(file, text)
    output.report(system.warnings)
    if as_json:
        files = [file] if file else []
        output.say_json(model=system.name, text=text, renamed=renamed, files=files, diagnostics=system.warnings)
    elif file is None:
        output.data_stream().write(text)
    else:
        output.say(f"wrote {file}: {output.listing(system.state_names)}")
