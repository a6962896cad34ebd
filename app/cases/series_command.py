"""`tailrace series`."""

from pathlib import Path
from typing import Annotated

import typer

from tailrace.app import console, inputs, options


def series(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, xlsx, Parquet or XML.")],
    *,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    unit: options.UnitOption = None,
    stamps: options.StampsOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Read prices, flows or levels from a download, and say what was understood."""
    import numpy as np

    from tailrace.series.reader import read_series

    read = read_series(file, column, **vars(reading), unit=unit, stamps=stamps)
    if as_json:
        console.show_json(read.to_dict())
        return
    values, steps = read.values, f", {read.step_minutes} min apart" if read.start else ""
    console.say(
        f"{file.name}: {len(values):,} values in {read.unit or 'an unnamed unit'}{steps}", "bold"
    )
    console.say("\n".join(read.notes))
    if read.start:
        days = f" Whole days: {min(read.days)} to {max(read.days)}." if read.days else ""
        console.say(f"The first starts at {read.start:%Y-%m-%d %H:%M} UTC.{days}")
    console.say(
        f"Least {np.nanmin(values):,.6g}, mean {np.nanmean(values):,.6g}, most "
        f"{np.nanmax(values):,.6g}; {np.isnan(values).sum():,} missing."
    )
