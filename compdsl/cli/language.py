"""The option of every command that draws or writes for a reader."""

from typing import Annotated

import typer

from compdsl.reports.languages import check_language

Language = Annotated[
    str,
    typer.Option(
        "--language", metavar="CODE", callback=check_language, help="The language of figures and documents: en or id."
    ),
]
