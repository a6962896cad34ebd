"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled example.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object in place of the summary.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Save the result in this folder, with tables and figures."),
]
