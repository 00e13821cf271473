"""`compdsl analyze`."""

from typing import Annotated

import typer

from compdsl.cli import output
from compdsl.cli.language import Language
from compdsl.cli.options import Json, Plot, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_safe_outputs
from compdsl.diagnostics import InputError, error
from compdsl.reports.formats import picture_format

Period = Annotated[
    str | None, typer.Option("--period", metavar="T", help="Add the threshold number of a model that repeats after T.")
]
Effective = Annotated[
    bool, typer.Option("--effective", help="Add the effective number along a run; --plot then draws it.")
]
Phase = Annotated[
    str | None, typer.Option("--phase", metavar="X,Y", help="Make --plot a phase portrait of two states.")
]


def command(
    spec: Spec,
    period: Period = None,
    effective: Effective = False,
    phase: Phase = None,
    plot: Plot = None,
    language: Language = "en",
    scenarios: Scenarios = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Derive the region, R0 and its sensitivities, the equilibria and their stability.

    --plot draws the sensitivity indices, unless another figure is asked for.
    """
    from compdsl.cli.ranges import parse_number
    from compdsl.cli.values import parse_names

    system = load(spec, scenarios, settings)
    length = None if period is None else parse_number(period, system, "bad-period")
    axes = [] if phase is None else parse_names([phase], system)
    if phase is not None and (len(axes) != 2 or plot is None):
        message = "--phase needs two states, and a file to draw in."
        raise InputError(error("nothing-to-draw", message, "Write --phase S,I --plot phase.png."))
    if plot:
        picture_format(plot)
    require_safe_outputs([plot], spec)
    with output.progress(f"analysing {system.name}"):
        from compdsl.studies.analysis import analyze

        if axes:
            from compdsl.reports.analysis.phase import plot_phase

            plot_phase(system, axes[0], axes[1], plot, language=language)
        result = analyze(system, period=length, effective=effective)
        if plot and not axes:
            (result.effective or result).plot(plot, language=language)
    if as_json:
        output.say_json(**result.to_dict(), diagnostics=system.warnings)
    else:
        output.say(str(result))
    output.report(system.warnings)
