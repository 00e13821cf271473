"""Reading cells as dates, with one order of day and month for them all."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from compdsl.diagnostics import InputError
from compdsl.tables.cells import Row, Typed, quoted
from compdsl.tables.spellings import WrittenDate, lacks_year, written_date
from compdsl.tables.table import Table

Place = tuple[Row, int]

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (20_000, 70_000)
_UNIX_SECONDS = (1e8, 4e9)


def is_compact_date(cell: str) -> bool:
    return _COMPACT.fullmatch(cell) is not None


def serial_dates(numbers: Sequence[float]) -> list[datetime] | None:
    """Dates that have lost their format: Excel's count of days, or Unix seconds or milliseconds."""
    low, high = min(numbers), max(numbers)
    if _EXCEL_DAYS[0] <= low and high <= _EXCEL_DAYS[1]:
        return [_EXCEL_EPOCH + timedelta(seconds=round(number * 86400)) for number in numbers]
    for per_second in (1, 1000):
        if _UNIX_SECONDS[0] <= low / per_second and high / per_second <= _UNIX_SECONDS[1]:
            return [datetime(1970, 1, 1) + timedelta(seconds=number / per_second) for number in numbers]
    return None


def read_dates(table: Table, places: Sequence[Place]) -> list[datetime]:
    first: dict[str, Place] = {}
    for row, at in places:
        first.setdefault(row[at], (row, at))
    written: dict[str, WrittenDate] = {}
    for cell, place in first.items():
        found = written_date(_COMPACT.sub(r"\1-\2-\3", cell) if is_compact_date(cell) else cell)
        if found is None:
            problem = "has no year, or no day" if lacks_year(cell) else "is not a date"
            raise _fault(table, "not-a-time", place, problem, "Write it as 2021-08-31.")
        written[cell] = found
    _check_not_half_converted(table, written, first)
    dates = _in_one_order(table, written, first)
    return [dates[row[at]] for row, at in places]


def _in_one_order(table: Table, written: dict[str, WrittenDate], first: dict[str, Place]) -> dict[str, datetime]:
    orders: list[str] = [table.options.dates] if table.options.dates else list(_ORDERS)
    readings = {order: {cell: day for cell, found in written.items() if (day := found.read(order))} for order in orders}
    whole = [order for order in orders if len(readings[order]) == len(written)]
    if not whole:
        best = max(orders, key=lambda order: len(readings[order]))
        cell = next(cell for cell in written if cell not in readings[best])
        if not any(map(written[cell].read, _ORDERS)):
            raise _fault(table, "not-a-time", first[cell], "is no day of the calendar", "Correct the cell.")
        reason = f"{table.options.spell('dates', best)} says" if table.options.dates else "the others have it"
        problem = f"is no date with the {_ORDERS[best]}, as {reason}"
        raise _fault(table, "not-a-time", first[cell], problem, "Write all the dates in one order, best as 2021-08-31.")

    def extent(order: str) -> timedelta:
        return max(readings[order].values()) - min(readings[order].values())

    # A short year seldom comes first, so that reading counts only where it brings the dates closer together.
    if len(whole) > 1 and "ymd" in whole and extent("ymd") >= extent(whole[0]):
        whole.remove("ymd")
    for cell in written:
        if len({readings[order][cell] for order in whole}) > 1:
            days = {order: "{0.day} {0:%B %Y}".format(readings[order][cell]) for order in whole}
            hint = ", or ".join(f"{table.options.spell('dates', order)} for {day}" for order, day in days.items())
            problem = f"could be {' or '.join(dict.fromkeys(days.values()))}, and no other date settles it"
            raise _fault(table, "ambiguous-date", first[cell], problem, f"Set {hint}.")
    return readings[whole[0]]


def _check_not_half_converted(table: Table, written: dict[str, WrittenDate], first: dict[str, Place]) -> None:
    """Excel in the wrong locale swaps day and month where it can, and leaves the other dates as text."""
    stored = [cell for cell in written if isinstance(cell, Typed)]
    texts = [found for found in written.values() if "dmy" in found.readings]
    left_alone = texts and not any(found.read("dmy") and found.read("mdy") for found in texts)
    if stored and left_alone and all(written[cell].readings[""][2] <= 12 for cell in stored):
        problem = "is stored as a date while those past the 12th are text, so Excel may have swapped day and month"
        hint = "Import the original file again with the right date order, or use that file itself."
        raise _fault(table, "ambiguous-date", first[stored[0]], problem, hint)


def _fault(table: Table, code: str, place: Place, problem: str, hint: str) -> InputError:
    row, at = place
    return table.fault(code, f"{quoted(row[at])} in {table.place(row, at)} {problem}", hint, row, at)
