"""Results go to standard output, and messages and progress to standard error."""

import io
import json
import math
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from compdsl.diagnostics import Diagnostic

SCHEMA_VERSION = 1


def prepare_streams() -> None:
    """No character may stop a command on a console that lacks it, nor may a missing stream."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def at_terminal() -> bool:
    return sys.stdout.isatty()


def width() -> int:
    return max(40, min(shutil.get_terminal_size().columns - 1, 120))


def can_show(characters: str) -> bool:
    return (
        characters.encode(sys.stdout.encoding or "ascii", "ignore").decode(sys.stdout.encoding or "ascii") == characters
    )


def say(*lines: str) -> None:
    """Print text for a person. Users' text must not reach a terminal as control codes."""
    text = "\n".join(lines)
    print("".join(char if char == "\n" or char.isprintable() else " " for char in text), flush=True)


def data_stream() -> TextIO:
    """Standard output for the contents of a file: UTF-8 when it is redirected, whatever the code page."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not at_terminal():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    return sys.stdout


def report(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in dict.fromkeys(diagnostics):
        print(diagnostic, file=sys.stderr, flush=True)


def say_json(*, ok: bool = True, diagnostics: Iterable[Diagnostic] = (), **results: Any) -> None:
    """Print the one JSON document of a command."""
    document = {"schema_version": SCHEMA_VERSION, "ok": ok, **results, "diagnostics": list(dict.fromkeys(diagnostics))}
    print(json.dumps(_plain(document), allow_nan=False))


def table(rows: Sequence[Sequence[str]], *, left: int = 1) -> list[str]:
    """Aligned lines. The first `left` columns are text, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def number(value: float) -> str:
    """Seven figures, with counts of people written out."""
    return f"{value:.0f}" if 1e7 <= abs(value) < 1e12 else f"{value + 0.0:.7g}"


def listing(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


@contextmanager
def progress(doing: str) -> Iterator[Callable[[float], None]]:
    """On a terminal, show what is being done, for how long, and any fraction done that is given. Print no results."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(doing, total=None)
        yield lambda fraction: display.update(task, description=f"{doing}: {fraction:.0%}")


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Diagnostic):
        return {key: getattr(value, key) for key in ("code", "severity", "message", "hint", "file", "line", "column")}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _plain(value.tolist()) if hasattr(value, "tolist") else value
