"""`compdsl diagram`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from compdsl.cli import output
from compdsl.cli.language import Language
from compdsl.cli.options import Json, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_safe_outputs

Files = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        "--plot",
        metavar="FILE",
        help="A .svg, .png, .pdf, .tex, .tikz or .dot file; give it again for more. Default: MODEL.svg.",
    ),
]


def command(
    spec: Spec,
    files: Files = None,
    to: Annotated[Literal["svg", "tex", "tikz", "dot"] | None, typer.Option(help="Print it in this format.")] = None,
    influence: Annotated[
        Literal["auto", "all", "none"], typer.Option(help="Which influences of states on rates to draw.")
    ] = "auto",
    no_descriptions: Annotated[bool, typer.Option("--no-descriptions", help="Put only names in the boxes.")] = False,
    no_key: Annotated[bool, typer.Option("--no-key", help="Leave out the key beneath the diagram.")] = False,
    language: Language = "en",
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is not as compdsl wrote it.")] = False,
    scenarios: Scenarios = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Draw the compartment diagram."""
    system = load(spec, scenarios, settings)
    files = list(dict.fromkeys(files or ([] if to else [Path(f"{system.name}.svg")])))
    require_safe_outputs(files, spec)
    with output.progress(f"drawing {system.name}"):
        from compdsl.reports.diagram import TEXT_FORMATS, diagram_format, plan_diagram
        from compdsl.reports.signed import require_untouched

        for file in files:
            if diagram_format(file) in TEXT_FORMATS and not force:
                require_untouched(file)
        diagram = plan_diagram(
            system, language=language, influence=influence, descriptions=not no_descriptions, key=not no_key
        )
        text = diagram._text(to) if to else None
        for file in files:
            diagram.save(file, force=force)
    output.report(system.warnings)
    if as_json:
        output.say_json(model=system.name, text=text, files=files, diagnostics=system.warnings)
    elif text is not None:
        output.data_stream().write(text)
    else:
        output.say(*(f"wrote {file}" for file in files))
