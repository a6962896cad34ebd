"""`tailrace control`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import inputs, options
from tailrace.app.options import option
from tailrace.core.errors import InputError


def control(
    case: Annotated[
        str | None,
        typer.Argument(metavar="[CASE]", help="A file or an example; the agreement's if absent."),
    ] = None,
    *,
    load: Annotated[Path | None, option("FILE", "The river's MW, in place of the case's.")] = None,
    follow: Annotated[Path | None, option("DIR", "Keep this saved negotiation instead.")] = None,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    estimate: options.StateOption = None,
    hours: Annotated[float | None, option("H", "Stop before the load ends.")] = None,
    step_minutes: Annotated[float, option("M", "Length of a step.")] = 5,
    horizon: Annotated[int, option("N", "Steps to look ahead.")] = 48,
    error: Annotated[float, option("PART", "Of the forecasts; 0.02 is 2 %.")] = 0.02,
    seed: options.SeedOption = 0,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Operate the river minute by minute, to meet a load or to keep an agreement."""
    agreement = None if follow is None else tailrace.load(follow)
    river = getattr(agreement, "case", None) if case is None else tailrace.read_case(case)
    if river is None:
        raise InputError("Name a CASE, or add --follow DIR with a saved negotiation.")
    river = inputs.started(river, estimate)
    series = inputs.read_series(load, column, reading, river.timezone, "--load")
    with options.working(out, "Fitting the planes") as progress:
        result = tailrace.control(
            river,
            series,
            agreement,
            hours=hours,
            step_minutes=step_minutes,
            horizon=horizon,
            error=error,
            seed=seed,
            progress=progress,
        )
    options.deliver(result, as_json, out)
