"""`compdsl simulate`, and the same for a generated `simulate.py`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from compdsl.cli import output
from compdsl.cli.options import Json, Plot, Scenarios, Settings, Spec, load
from compdsl.cli.paths import require_safe_outputs
from compdsl.diagnostics import Diagnostic, Error

if TYPE_CHECKING:
    from compdsl.ir.expressions import Array
    from compdsl.results.run import Run

_PLOT_TIMES = 801
_PLOT_PEAKS = 20
_PLOT_VALUES = 5_000_000


def command(
    spec: Spec,
    file: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .tsv, .xlsx or .json file; - prints CSV."),
    ] = None,
    times: Annotated[
        str | None,
        typer.Option(
            "--times", metavar="TIMES", help="Output times or dates: START:STOP:STEP, or a list such as 1,5,9."
        ),
    ] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="What to report, such as E,I,infection. Default: states and observations."),
    ] = None,
    plot: Plot = None,
    log: Annotated[bool, typer.Option("--log", help="Give the figure a logarithmic scale.")] = False,
    summary: Annotated[
        bool, typer.Option("--summary", help="Print what a terminal would show, to a pipe too.")
    ] = False,
    scenarios: Scenarios = None,
    settings: Settings = None,
    rtol: Annotated[float, typer.Option(metavar="NUMBER", help="Relative tolerance.")] = 1e-8,
    atol: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Absolute tolerance. Default: chosen from the model.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="auto, explicit, stiff, LSODA, Radau or BDF.")] = "auto",
    as_json: Json = False,
) -> None:
    """Run a model. A pipe or a file gets CSV, and a terminal gets peaks, final values and charts."""
    from compdsl.cli.values import parse_names, parse_times
    from compdsl.reports.formats import picture_format
    from compdsl.tables.writing import check_suffix, json_columns, write_csv

    system = load(spec, scenarios, settings)
    csv_asked = file == Path("-")
    file = None if csv_asked else file
    require_safe_outputs([file, plot], spec)
    if file is not None:
        check_suffix(file)
    if plot is not None:
        picture_format(plot)
    names = parse_names(show or (), system) or None
    grid = None if times is None else parse_times(times, system)
    for_person = summary or (output.at_terminal() and not csv_asked)

    with output.progress(f"simulating {system.name}"):
        from compdsl.studies.simulate import Simulation

        simulation = Simulation(system, rtol=rtol, atol=atol, method=method)
        run = simulation.run(grid)
        table, messages = run.table(names), list(run.warnings)
        cost = _cost(run, messages) if for_person or as_json else None
        if file is not None:
            run.save(file, names)
        drawn = simulation.run(_smooth(run)) if grid is None and (plot or for_person) else run
        if plot is not None:
            drawn.plot(plot, show=names, log=log)

    written = [path for path in (file, plot) if path is not None]
    try:
        if as_json:
            output.say_json(
                model=system.name,
                states=run.states,
                columns=json_columns(table) if file is None else None,
                peaks={name: {"t": time, "value": value} for name, (time, value) in run.peaks.items()},
                final=dict(zip(run.states, run.values[-1].tolist(), strict=True)),
                cost=cost,
                files=written,
                diagnostics=messages,
            )
        elif for_person:
            from compdsl.cli.run_summary import run_summary

            output.say(*run_summary(run, drawn, names, cost), "", *(f"wrote {path}" for path in written))
        elif file is None:
            write_csv(output.data_stream(), table)
    finally:
        # Last, where the eye falls; and also when the reader of a pipe has stopped early.
        output.report(messages)


def command_for(text: str) -> Callable[..., None]:
    """`command` without its argument, for the spec with this text."""

    def program(**options: Any) -> None:
        command(text, **options)  # type: ignore[arg-type]

    signature = inspect.signature(command, eval_str=True)
    options = list(signature.parameters.values())[1:]
    vars(program)["__signature__"] = signature.replace(parameters=options)
    program.__annotations__ = {option.name: option.annotation for option in options}
    program.__doc__ = command.__doc__
    return program


def _cost(run: Run, messages: list[Diagnostic]) -> float | None:
    """An objective that cannot be worked out, for want of a weight say, does not spoil the run."""
    try:
        return run.cost
    except Error as fault:
        for reason in fault.diagnostics:
            messages.append(replace(reason, severity="warning", message=f"The objective is left out: {reason.message}"))
        return None


def _smooth(run: Run) -> Array:
    """Times close enough for a curve to look like one, and those of its peaks."""
    import numpy as np

    fine = np.linspace(run.t[0], run.t[-1], min(_PLOT_TIMES, _PLOT_VALUES // len(run.states)))
    return np.unique([*run.t, *fine, *(time for time, _ in islice(run.peaks.values(), _PLOT_PEAKS))])
