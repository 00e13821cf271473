"""The options that say which data to fit and how, for every command that fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from compdsl.diagnostics import InputError, error

if TYPE_CHECKING:
    from compdsl.ir.system import System
    from compdsl.studies.fitting.request import Request

_DATA = "Reading the data"


def _data_option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=_DATA)


Free = Annotated[
    list[str] | None,
    typer.Option(
        "--free", metavar="NAMES", help="What to estimate, such as beta,gamma,I. Default: all with a distribution."
    ),
]
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Use the data from this time or date on.")]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Use the data up to this time or date.")]
Columns = Annotated[
    list[str] | None, _data_option("--column", "NAME=COLUMN", "The column of an observation or state: cases=confirmed.")
]
Where = Annotated[list[str] | None, _data_option("--where", "COLUMN=VALUE", "Use only these rows: province=Bali.")]
Dates = Annotated[str | None, _data_option("--dates", "ORDER", "The order in dates such as 01/02/21: dmy, mdy or ymd.")]
TimeColumn = Annotated[str | None, _data_option("--time", "COLUMN", "The column of times.")]
Sheet = Annotated[str | None, _data_option("--sheet", "NAME", "The sheet of a workbook.")]
Decimal = Annotated[str | None, _data_option("--decimal", "MARK", "The decimal mark: point or comma.")]
Header = Annotated[str | None, _data_option("--header", "yes|no", "Whether the first row names the columns.")]
Labels = Annotated[str | None, _data_option("--labels", "HOW", "How labels meet an index: match, position or sum.")]
Difference = Annotated[
    list[str] | None, _data_option("--difference", "NAMES", "Observations whose column is a running total of them.")
]
SkipNegative = Annotated[
    bool, typer.Option("--skip-negative", help="Leave out negative values.", rich_help_panel=_DATA)
]


def request(
    system: System,
    *,
    free: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    where: Sequence[str] | None = None,
    difference: Sequence[str] | None = None,
    dates: str | None = None,
    time: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    header: str | None = None,
    labels: str | None = None,
    **others: Any,
) -> Request:
    """`others` are further fields of the request, such as `start` and `end`."""
    from compdsl.cli.values import parse_names
    from compdsl.studies.fitting.request import Request
    from compdsl.tables import Options

    named = {"dates": dates, "time": time, "sheet": sheet, "decimal": decimal, "header": header, "labels": labels}
    pairs = [(name, text) for name, text in named.items() if text is not None]
    return Request(
        free=tuple(parse_names(free or (), system)),
        columns=_columns(columns or (), system),
        reading=Options.parse([*pairs, *(("where", text) for text in where or ())], spelling="command"),
        difference=tuple(parse_names(difference or (), system)),
        **others,
    )


def _columns(texts: Sequence[str], system: System) -> dict[str, str]:
    """A bare column serves a model that has one observation."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, column = (part.strip() for part in text.partition("="))
        if not equals and len(system.observations) == 1:
            name, column = system.observations[0].name, name
        if not (name and column) or name in found:
            hint = "Write --column NAME=COLUMN once for each observation, as in --column cases=confirmed."
            raise InputError(error("fit-option", f"`--column {text}` does not give one name its column.", hint))
        found[name] = column
    return found
