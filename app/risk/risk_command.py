"""`tailrace risk`."""

import re
from pathlib import Path
from typing import Annotated

import tailrace
from tailrace.app import inputs, options
from tailrace.app.backtest import horizon_options as horizon
from tailrace.app.options import option
from tailrace.core.errors import InputError


def risk(
    case: options.CaseArgument,
    terms: Annotated[
        Path | None, option("FILE", "Or the folder of `contract`. Daily negotiation if absent.")
    ] = None,
    fee: Annotated[
        float | None, option("X", "A yearly fee, in place of that in the terms.")
    ] = None,
    years: Annotated[
        str | None,
        option("YEARS", "How many flow years, from dry to wet; or which: 1996,2001-2010."),
    ] = None,
    draws: Annotated[int, option("N", "Of the ranges, for each year; 0 keeps them likely.")] = 2,
    prices: horizon.Prices = None,
    column: options.ColumnOption = None,
    inflow: horizon.Inflow = None,
    inflow_column: options.InflowColumnOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    fill: options.FillOption = False,
    rate: options.RateOption = None,
    day: horizon.FirstDay = None,
    days: horizon.Days = None,
    look_ahead: horizon.LookAhead = 72,
    guide: horizon.Guide = None,
    water_values: horizon.WaterValues = None,
    forecast_error: horizon.ForecastError = 0,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Find how sure a year's gain is, over many flow years and guesses at the plants."""
    from tailrace.river.case.library import case_with_ranges

    chosen, standing = _years(years), terms and inputs.saved_terms(terms)
    river = case_with_ranges(case, gets_prices=prices is not None)
    flags = inputs.FileFlags(timezone, date_order, fill)
    index, flows = inputs.read_prices_and_flows(
        prices, column, inflow, inflow_column, flags, river.timezone
    )
    with options.working(out) as progress, options.resumable(out):
        result = tailrace.risk(
            river,
            standing,
            prices=index,
            inflow=flows,
            years=chosen,
            draws=draws,
            fee=fee,
            day=day,
            days=days,
            rate=rate,
            look_ahead_h=look_ahead,
            guide=guide,
            season=inputs.saved_season(water_values),
            forecast_error=forecast_error,
            seed=seed,
            folder=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    options.deliver(result, as_json, out)


def _years(text: str | None) -> int | list[int] | None:
    if text is None or re.fullmatch(r"\d{1,3}", text):
        return None if text is None else int(text)
    years: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([12]\d{3})(?:-([12]\d{3}))?\s*", part)
        if not (found and (span := range(int(found[1]), int(found[2] or found[1]) + 1))):
            raise InputError(f"--years {text}: write a count such as 7, or years: 1996,2001-2010.")
        years += span
    return years
