"""`compdsl bifurcate`."""

from pathlib import Path
from typing import Annotated

import typer

from compdsl.cli import output
from compdsl.cli.commands.threshold import Name
from compdsl.cli.language import Language
from compdsl.cli.options import Json, Plot, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_safe_outputs
from compdsl.reports.formats import picture_format

Range = Annotated[str | None, typer.Option("--range", metavar="A:B", help="By default from 0 to twice the value.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the branches: .csv or .xlsx.")
]
Show = Annotated[
    list[str] | None,
    typer.Option("--show", metavar="NAMES", help="The states to draw; by default the infected in all."),
]
Against = Annotated[str | None, typer.Option("--against", metavar="R0", help="Draw against R0, not against the value.")]


def command(
    spec: Spec,
    name: Name,
    ends: Range = None,
    table: Output = None,
    plot: Plot = None,
    show: Show = None,
    against: Against = None,
    language: Language = "en",
    scenarios: Scenarios = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Follow the equilibria and their stability as one value changes, and find folds and Hopf points."""
    from compdsl.cli.ranges import parse_name, parse_range
    from compdsl.cli.values import parse_names

    system = load(spec, scenarios, settings)
    name, span, shown = parse_name(name, system), parse_range(ends, system), parse_names(show or (), system)
    if plot:
        picture_format(plot)
    require_safe_outputs([plot, table], spec)
    with output.progress(f"varying {name}"):
        from compdsl.studies.analysis import bifurcate

        result = bifurcate(system, name, span)
        if plot:
            result.plot(plot, show=shown or None, against=against, language=language)
        if table:
            result.save(table)
    if as_json:
        output.say_json(model=system.name, **result.to_dict(), diagnostics=system.warnings)
    else:
        output.say(str(result))
    output.report(system.warnings)
