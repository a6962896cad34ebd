"""`tailrace risk`."""

import re
from pathlib import Path
from typing import Annotated

import tailrace
from tailrace.app import inputs, options
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.scenarios.backtest.daily_planning import DailyPlanning


def risk(
    case: options.CaseArgument,
    *,
    terms: Annotated[
        Path | None, option("FILE", "Or the folder of `contract`. Daily negotiation if absent.")
    ] = None,
    fee: Annotated[
        float | None, option("X", "A yearly fee, in place of those in the terms.")
    ] = None,
    years: Annotated[
        str | None,
        option("YEARS", "How many flow years, from dry to wet; or which: 1996,2001-2010."),
    ] = None,
    draws: Annotated[
        int | None, option("N", "Of prices and ranges, for each year; 0 draws nothing.")
    ] = None,
    scenarios: Annotated[
        int | None, option("N", "How many in all, in place of --draws. At least 40 if absent.")
    ] = None,
    price_spread: Annotated[
        float | None,
        option("X", "Of a year's price level: 0.3 if absent, or 0 with several price years."),
    ] = None,
    dry_correlation: Annotated[
        float, option("R", "Of that level with dryness. Above 0, dry years are dearer.")
    ] = 0,
    full_runs: Annotated[
        int | None, option("N", "The most backtests to run. The other scenarios are estimated.")
    ] = None,
    period: inputs.LongRunDays,
    planning: DailyPlanning,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    folder: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Find how sure a year's gain is, over flow years, prices and guesses at the plants."""
    from tailrace.river.case.library import case_with_ranges

    chosen = _years(years)
    standing = inputs.saved_terms(terms) if terms else None
    river = case_with_ranges(case, gets_prices=period.prices is not None)
    prices, flows = period.read(river.timezone)
    with options.working(folder) as progress, options.resumable(folder):
        result = tailrace.risk(
            river,
            standing,
            prices=prices,
            inflow=flows,
            years=chosen,
            draws=draws,
            scenarios=scenarios,
            price_spread=price_spread,
            dry_correlation=dry_correlation,
            full_runs=full_runs,
            fee=fee,
            day=period.day,
            days=period.days,
            rate=period.rate,
            **inputs.planning_arguments(planning),
            folder=folder,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    options.deliver(result, as_json, folder)


def _years(text: str | None) -> int | list[int] | None:
    if text is None or re.fullmatch(r"\d{1,3}", text):
        return None if text is None else int(text)
    years: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([12]\d{3})(?:-([12]\d{3}))?\s*", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span:
            raise InputError(f"--years {text}: write a count such as 7, or years: 1996,2001-2010.")
        years += span
    return years
