"""`tailrace season`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import console, inputs, options
from tailrace.app.options import option


def season(
    case: options.CaseArgument,
    *,
    inflow: Annotated[
        Path | None, option("FILE", "Years of flows, in place of season.history.")
    ] = None,
    inflow_column: options.InflowColumnOption = None,
    prices: Annotated[
        Path | None, option("FILE", "A year of prices or more, to fit season.prices to.")
    ] = None,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    rate: options.RateOption = None,
    weeks: Annotated[int | None, option("N", "The horizon, in place of season.weeks.")] = None,
    river_only: Annotated[
        bool, typer.Option("--river-only", help="Leave out the owners' own values.")
    ] = False,
    tolerance: Annotated[float, option("PART", "Stop this near the bound; 0.01 is 1 %.")] = 0.01,
    max_iterations: Annotated[int, option("N", "Stop each policy after N iterations.")] = 50,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = None,
    folder: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Value stored water week by week, over years of uncertain inflow and price."""
    river = tailrace.read_case(case)
    if weeks is not None:
        river = river.replace(season={"weeks": weeks})
    history, flows = inputs.read_prices_and_flows(
        prices, column, inflow, inflow_column, reading, river.timezone
    )
    with options.working(folder, "Training the policies"), options.resumable(folder):
        result = tailrace.season(
            river,
            flows,
            history,
            rate=rate,
            by_owner=not river_only,
            tolerance=tolerance,
            max_iterations=max_iterations,
            seed=seed,
            folder=folder,
            workers=workers,
            progress=console.tell,
        )
    options.deliver(result, as_json, folder)
