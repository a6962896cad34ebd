"""`tailrace contract`."""

from typing import Annotated

import tailrace
from tailrace.app import console, inputs, options
from tailrace.app.backtest import horizon_options as horizon
from tailrace.app.options import option
from tailrace.core.errors import InputError


def contract(
    case: options.CaseArgument,
    look_ahead: horizon.LookAhead = 72,
    rule: horizon.Rule = None,
    settings: options.SetOption = None,
    running_cost: Annotated[
        list[str] | None,
        option("[OWNER=]SUM", "What the contract costs a party a year, or each. Repeatable."),
    ] = None,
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
    effort: options.EffortOption = "normal",
    max_seconds: options.MaxSecondsOption = None,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = None,
    out: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Search for standing terms that win the most with no daily negotiation, and give the fee."""
    files = prices, column, inflow, inflow_column
    flags = inputs.FileFlags(timezone, date_order, fill)
    river = inputs.dated_case(case, files, flags, year, day=day, days=days, rate=rate)
    with options.working(out) as progress, options.resumable(out):
        result = tailrace.contract(
            river,
            look_ahead,
            rule=rule,
            parameters=options.parameters(settings),
            running_cost=_costs(running_cost or []),
            guide=guide,
            season=inputs.saved_season(water_values),
            forecast_error=forecast_error,
            effort=effort,
            max_seconds=max_seconds,
            seed=seed,
            folder=out,
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, out)
    if result.terms:
        console.tell(
            f"The terms are in {out / 'terms.toml'}" if out else "--out DIR saves the terms."
        )


def _costs(given: list[str]) -> float | dict[str, float]:
    try:
        if len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        named = options.assignments("--running-cost", given, "Upland=20000")
        return {owner: float(cost) for owner, cost in named.items()}
    except ValueError:
        raise InputError(
            f"--running-cost {' '.join(given)}: write each sum as a plain number, as in 20000."
        ) from None
