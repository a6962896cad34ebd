"""`tailrace backtest`."""

from pathlib import Path
from typing import Annotated

import tailrace
from tailrace.app import inputs, options
from tailrace.app.backtest import horizon_options as horizon
from tailrace.app.options import option


def backtest(
    case: options.CaseArgument,
    look_ahead: horizon.LookAhead = 72,
    terms: Annotated[
        Path | None, option("FILE", "Standing terms, in place of a negotiation every day.")
    ] = None,
    mechanism: Annotated[
        str | None, option("NAME", "How each day's deal is searched for. chain if absent.")
    ] = None,
    rule: horizon.Rule = None,
    behaviours: options.BehaviourOption = None,
    settings: options.SetOption = None,
    prices: horizon.Prices = None,
    column: options.ColumnOption = None,
    inflow: horizon.Inflow = None,
    inflow_column: options.InflowColumnOption = None,
    year: horizon.Year = None,
    day: horizon.FirstDay = None,
    days: horizon.Days = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    fill: options.FillOption = False,
    rate: options.RateOption = None,
    guide: horizon.Guide = None,
    water_values: horizon.WaterValues = None,
    forecast_error: horizon.ForecastError = 0.0,
    metered: Annotated[
        list[str] | None,
        option("PLANT=FILE", "What a plant really released, to show beside. Repeatable."),
    ] = None,
    effort: options.EffortOption = "normal",
    max_seconds: options.MaxSecondsOption = None,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = None,
    out: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run the river day by day through weeks or a year, with an agreement and without."""
    files = prices, column, inflow, inflow_column
    flags = inputs.FileFlags(timezone, date_order, fill)
    river = inputs.dated_case(case, files, flags, year, day=day, days=days, rate=rate)
    with options.working(out) as progress, options.resumable(out):
        result = tailrace.backtest(
            river,
            look_ahead,
            terms=terms,
            mechanism=mechanism,
            rule=rule,
            **options.plugin_options(settings, behaviours),
            guide=guide,
            season=inputs.saved_season(water_values),
            forecast_error=forecast_error,
            metered=options.assignments("--metered", metered, "lake=meter.csv"),
            effort=effort,
            max_seconds=max_seconds,
            seed=seed,
            folder=out,
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, out)
