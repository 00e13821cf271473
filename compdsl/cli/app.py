"""The two programs: `compdsl` itself, and a generated `simulate.py`."""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from keyword import iskeyword
from typing import Annotated, NoReturn

import typer

import compdsl
from compdsl.cli import output
from compdsl.cli.failures import guarded

_NAMES = (
    *("new", "build", "check", "simulate", "compare", "analyze", "threshold", "bifurcate", "optimize", "sweep", "fit"),
    *("diagram", "report", "import", "export", "explain"),
)
COMMANDS = {name: f"compdsl.cli.commands.{name}{'_' * iskeyword(name)}" for name in _NAMES}


def main() -> NoReturn:
    _prepare_process()
    _leave(run(sys.argv[1:]))


def run_simulator(spec: str) -> NoReturn:
    """Be `compdsl simulate` for the spec with this text, and exit. Every generated `simulate.py` calls this."""
    _prepare_process()
    app = _new_app()
    app.command()(import_module(COMMANDS["simulate"]).command_for(spec))
    _leave(_invoke(app, "simulate.py", sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and give its exit code."""
    app = _new_app()
    app.callback()(_program)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        command = import_module(COMMANDS[name]).command
        app.command(name, short_help=command.__doc__.partition("\n")[0])(command)
    return _invoke(app, "compdsl", arguments or ["--help"])


def _print_version(asked: bool) -> None:
    if asked:
        output.say(f"compdsl {compdsl.__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Write a compartment diagram once; get its equations, R0, adjoint, checks and a fast simulator.

    Start with `compdsl new NAME`. Exit codes: 0 done, 1 the model failed, 2 bad input.
    """


def _new_app() -> typer.Typer:
    settings = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
    return typer.Typer(add_completion=False, rich_markup_mode=None, context_settings=settings)


def _invoke(app: typer.Typer, name: str, arguments: Sequence[str]) -> int:
    def work() -> None:
        # Not `app()`, which handles some failures its own way, and on Windows takes any argument for a wildcard.
        command = typer.main.get_command(app)
        with command.make_context(name, list(arguments)) as context:
            command.invoke(context)

    return guarded(work, as_json="--json" in arguments)


def _prepare_process() -> None:
    output.prepare_streams()
    # Importing numba and sympy makes a great many objects and no garbage.
    gc.set_threshold(200_000, 20, 20)


def _leave(code: int) -> NoReturn:
    gc.freeze()  # spares the interpreter its last, slow collections
    sys.exit(code)
