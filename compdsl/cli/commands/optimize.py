"""`compdsl optimize`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from compdsl.cli import output
from compdsl.cli.language import Language
from compdsl.cli.options import Json, Plot, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_safe_outputs
from compdsl.diagnostics import InputError, error


def command(
    spec: Spec,
    file: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .tsv, .xlsx or .json file; - prints CSV."),
    ] = None,
    times: Annotated[
        str | None,
        typer.Option("--times", metavar="TIMES", help="Output times or dates: START:STOP:STEP, or a list."),
    ] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="What to report beside the controls. Default: the states.")
    ] = None,
    costates: Annotated[
        bool, typer.Option("--costates", help="Add the costates and switching functions to the table.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Optimise these controls; the others keep their declared values."),
    ] = None,
    plot: Plot = None,
    log: Annotated[bool, typer.Option("--log", help="Draw the states on a logarithmic scale.")] = False,
    language: Language = "en",
    scenarios: Scenarios = None,
    settings: Settings = None,
    rtol: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="How far the cost must settle. Default: 1e-6; sweep: 1e-3.")
    ] = None,
    starts: Annotated[int | None, typer.Option(metavar="N", help="Guesses to search from. Default: 5.")] = None,
    algorithm: Annotated[str, typer.Option(metavar="NAME", help="auto, or the papers' forward_backward.")] = "auto",
    damping: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Sweep: the weight of each new control. Default: 0.5."),
    ] = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Sweep: RK4 steps. Default: 1000.")] = None,
    rounds: Annotated[int | None, typer.Option(metavar="N", help="Sweep: the most rounds. Default: 500.")] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Report a last attempt that did not converge, too. Still exits with 1.")
    ] = False,
    strategies: Annotated[
        bool,
        typer.Option("--strategies", help="Solve and compare every subset of the controls."),
    ] = False,
    count: Annotated[
        list[str] | None,
        typer.Option(metavar="FLOWS", help="With --strategies: the flows that count as infections."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the controls that make the spec's objective best, with the evidence that they do."""
    from compdsl.cli import control_summary as summary
    from compdsl.cli.values import parse_names, parse_times
    from compdsl.reports.formats import picture_format
    from compdsl.tables.writing import check_suffix, json_columns, write_csv, write_table

    of_one_optimum: dict[str, object]
    of_one_optimum = {"--times": times, "--show": show, "--costates": costates, "--log": log, "--keep": keep}
    of_one_optimum |= {"--algorithm": algorithm != "auto", "--damping": damping, "--steps": steps, "--rounds": rounds}
    for option in (name for name, given in (of_one_optimum if strategies else {"--count": count}).items() if given):
        message = f"{option} has no use {'with' if strategies else 'without'} --strategies."
        raise InputError(error("bad-control-option", message, "Leave it out."))
    system = load(spec, scenarios, settings)
    csv_asked = file == Path("-")
    file = None if csv_asked else file
    require_safe_outputs([file, plot], spec)
    if file is not None:
        check_suffix(file)
    if plot is not None:
        picture_format(plot)
    names, free = parse_names(show or (), system) or None, parse_names(only or (), system) or None

    with output.progress(f"optimising {system.name}"):
        if strategies:
            from compdsl.studies.control.strategies import strategies as compare

            flows = [part for text in count for part in text.split(",")] if count else None
            compared = compare(system, only=free, count=flows, rtol=rtol, starts=starts)
            table, messages, ok = compared.table(), compared.warnings, True
            lines, document = summary.of_strategies(compared)
            if plot is not None:
                compared.plot(plot, language=language)
        else:
            from compdsl.studies.control import optimize

            optimum = optimize(
                system,
                algorithm=algorithm,
                times=None if times is None else parse_times(times, system),
                only=free,
                rtol=rtol,
                starts=starts,
                damping=damping,
                steps=steps,
                rounds=rounds,
                strict=not keep,
            )
            table, messages, ok = summary.table_of(optimum, names, costates), optimum.warnings, optimum.converged
            lines, document = summary.of_optimum(optimum, names, charts=output.at_terminal())
            document["columns"] = json_columns(table) if as_json and file is None else None
            if plot is not None:
                optimum.plot(plot, show=names, log=log, language=language)
        if file is not None:
            write_table(file, table)

    written = [path for path in (file, plot) if path is not None]
    try:
        if as_json:
            output.say_json(ok=ok, model=system.name, **document, files=written, diagnostics=messages)
        elif csv_asked:
            write_csv(output.data_stream(), table)
        else:
            output.say(*lines, *([""] if written else []), *(f"wrote {path}" for path in written))
    finally:
        output.report(messages)
    if not ok:
        raise typer.Exit(1)
