"""`compdsl threshold`."""

from typing import Annotated

import typer

from compdsl.cli import output
from compdsl.cli.language import Language
from compdsl.cli.options import Json, Plot, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_safe_outputs
from compdsl.diagnostics import InputError, error
from compdsl.reports.formats import picture_format

Name = Annotated[str, typer.Argument(metavar="NAME", help="A parameter, control or initial value.", show_default=False)]
Range = Annotated[str | None, typer.Option("--range", metavar="A:B", help="The range that --plot shows.")]
Second = Annotated[
    str | None, typer.Option("--with", metavar="NAME[=A:B]", help="Make --plot the contours of R0 over this value too.")
]


def command(
    spec: Spec,
    name: Name,
    plot: Plot = None,
    ends: Range = None,
    second: Second = None,
    language: Language = "en",
    scenarios: Scenarios = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Find the values at which R0 = 1; for a delay, those at which stability changes.

    --plot draws R0 against the value, or for a delay the rightmost root.
    """
    from compdsl.cli.ranges import parse_name, parse_range

    system = load(spec, scenarios, settings)
    name = parse_name(name, system)
    ranges = {name: parse_range(ends, system)}
    if second is not None:
        other, equals, text = second.partition("=")
        ranges[parse_name(other, system)] = parse_range(text if equals else None, system)
    if (plot is None and (ends or second)) or (second is not None and len(ranges) < 2):
        message = "--range and --with only shape the figure, and --with takes a second value."
        raise InputError(error("nothing-to-draw", message, "Write, for instance, --with gamma=0:1 --plot r0.png."))
    if plot:
        picture_format(plot)
    require_safe_outputs([plot], spec)
    with output.progress(f"varying {name}"):
        from compdsl.studies.analysis import thresholds

        result = thresholds(system, name)
        if plot:
            from compdsl.reports.analysis.r0_figures import plot_delay, plot_r0

            if result.is_delay and second is None:
                plot_delay(system, result, ranges[name], plot, language=language)
            else:
                plot_r0(system, ranges, plot, language=language)
    if as_json:
        output.say_json(model=system.name, values=result.values, **result.to_dict(), diagnostics=system.warnings)
    else:
        output.say(str(result))
    output.report(system.warnings)
