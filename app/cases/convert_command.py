"""`tailrace convert`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import console, options
from tailrace.app.options import option
from tailrace.core.errors import InputError


def convert(
    case: Annotated[
        str | None,
        typer.Argument(metavar="[CASE]", help="TOML, xlsx, a CSV of plants, or an example."),
    ] = None,
    target: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A new file that ends in .xlsx or .toml."),
    ] = None,
    template: Annotated[
        Path | None, option("FILE", "Write an empty workbook, with a note on each column.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Turn a case into a workbook or into TOML, or write a workbook to fill in."""
    file = target or template
    if file is None or (case is None) == (template is None):
        raise InputError(
            "Name a case and a new file, as in: tailrace convert two-plants river.xlsx. For an "
            "empty workbook: tailrace convert --template river.xlsx"
        )
    tailrace.convert(case, file)
    if as_json:
        console.show_json({"file": str(file)})
    else:
        console.say(
            f"Wrote {file}. {'Next' if case else 'Fill it in, then'}: tailrace check {file}"
        )
