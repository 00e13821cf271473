"""`compdsl export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from compdsl.cli import output
from compdsl.cli.options import Json, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_new, require_safe_outputs


def command(
    spec: Spec,
    to: Annotated[Literal["flows"], typer.Option(help="flows: one self-contained spec, with equations as flows.")],
    file: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it is there already.")] = False,
    scenarios: Scenarios = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Print a model in another form."""
    from compdsl.semantics.printing import spec_text
    from compdsl.tables.files import write_atomically

    system = load(spec, scenarios, settings)
    require_safe_outputs([file], spec)
    text = spec_text(system)
    if file is not None:
        if not force:
            require_new(file, text.encode(), "Choose another name, or add --force to replace it.")
        write_atomically(file, text)
    output.report(system.warnings)
    if as_json:
        output.say_json(model=system.name, to=to, text=text, files=[file] if file else [], diagnostics=system.warnings)
    elif file is None:
        output.data_stream().write(text)
