"""A sweep's tables as files, and its runs as an xarray data set."""

import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from compdsl.diagnostics import InputError, error
from compdsl.diagnostics.extras import optional
from compdsl.results.sweep import Sweep, apart, checked_quantiles
from compdsl.tables import writing
from compdsl.tables.files import write_atomically
from compdsl.tables.writing import Columns

_CELLS_AT_A_TIME = 200_000
_CELLS_IN_A_GROUP = 2_000_000


def check_suffix(path: str | os.PathLike[str]) -> str:
    """Call it before long work, so that a wrong name or a missing package fails early."""
    suffix, known = Path(path).suffix.lower(), (*writing.SUFFIXES, ".parquet")
    if suffix not in known:
        message = f"cannot tell from its name which format to write {os.fspath(path)} in"
        raise InputError(error("output-format", message, f"End the name in one of {', '.join(known)}."))
    if suffix == ".parquet":
        optional("pyarrow.parquet", "tables")
    return suffix


def write(path: str | os.PathLike[str], columns: Columns) -> None:
    suffix = check_suffix(path)
    if suffix == ".parquet":
        write_atomically(path, _parquet(columns))
    elif suffix in (".csv", ".tsv", ".txt"):
        write_atomically(path, _encoded(columns, "," if suffix == ".csv" else "\t"))
    else:
        writing.write_table(path, columns)


def write_csv(stream: TextIO, columns: Columns) -> None:
    stream.writelines(_blocks(columns, ","))


def _parquet(columns: Columns) -> Iterator[bytes]:
    table, stream = optional("pyarrow", "tables").table(dict(columns)), io.BytesIO()
    with optional("pyarrow.parquet", "tables").ParquetWriter(stream, table.schema) as writer:
        for group in table.to_batches(1 + _CELLS_IN_A_GROUP // len(columns)):
            writer.write_batch(group)
            # The writer counts its own place in the file.
            yield stream.getvalue()
            stream.seek(0)
            stream.truncate()
    yield stream.getvalue()


def _encoded(columns: Columns, delimiter: str) -> Iterator[bytes]:
    labels = [columns, *(np.asarray(each) for each in columns.values() if np.asarray(each[:1]).dtype.kind in "OU")]  # type: ignore[index]
    # Without the mark, Excel takes UTF-8 for the local code page.
    yield b"" if all(str(label).isascii() for each in labels for label in set(each)) else "\ufeff".encode()
    yield from (block.encode("utf-8", "replace") for block in _blocks(columns, delimiter))


def _blocks(columns: Any, delimiter: str) -> Iterator[str]:
    """Some rows at a time, since a million of them as text take more memory than the sweep did."""
    header, rows = (
        writing.csv_text(dict.fromkeys(columns, ()), delimiter=delimiter),
        1 + _CELLS_AT_A_TIME // len(columns),
    )
    yield header
    for start in range(0, max(map(len, columns.values())), rows):
        part = {name: column[start : start + rows] for name, column in columns.items()}
        yield writing.csv_text(part, delimiter=delimiter)[len(header) :]


def dataset(sweep: Sweep, names: Iterable[str] | None, summaries: Iterable[str], quantiles: Any) -> Any:
    xarray = optional("xarray", "tables")
    wholes = dict.fromkeys(state.partition("[")[0] for state in sweep.states)
    names = [*wholes, *sweep.observations] if names is None else [names] if isinstance(names, str) else list(names)
    table = sweep.table(summaries)
    taken = {*names, "t"}

    def fresh(name: str) -> str:
        taken.add(name := apart(name, taken))
        return name

    run = fresh("run")
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {run: table.pop("run"), "t": ("t", sweep.t, {"units": sweep.time_unit})}
    lead = run
    if quantiles is not None:
        coordinates[lead := fresh("quantile")] = quantiles = checked_quantiles(quantiles).ravel()
    if sweep.dates is not None:
        coordinates[fresh("date")] = ("t", sweep.dates)
    dimensions: dict[tuple[str, int], str] = {}
    for name in names:
        own: list[tuple[str, int]] = []
        for index, labels in sweep.axes(name):
            own.append((index, sum(index == earlier for earlier, _ in own)))
            if own[-1] not in dimensions:
                dimensions[own[-1]] = fresh(index)
                coordinates[dimensions[own[-1]]] = list(labels)
        values = sweep[name] if quantiles is None else sweep.bands(name, quantiles)
        described = {"long_name": text} if (text := sweep.descriptions.get(name)) else {}
        variables[name] = ((lead, "t", *(dimensions[key] for key in own)), values, described)
    for place, (name, column) in enumerate(table.items()):
        is_varied = place < len(sweep.varied)
        label = fresh(f"initial_{name}" if is_varied and name.partition("[")[0] in wholes else name)
        (coordinates if is_varied else variables)[label] = (run, column)
    return xarray.Dataset(variables, coordinates, {"title": sweep.title})
