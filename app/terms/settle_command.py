"""`tailrace settle`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tailrace
from tailrace.app import inputs, options
from tailrace.app.options import option
from tailrace.core.errors import InputError


def settle(
    source: Annotated[
        Path, typer.Argument(metavar="TERMS", help="A terms file, or a saved agreement's folder.")
    ],
    *,
    metered: Annotated[
        Path, option("FILE", "Releases, in a column for each plant; or a saved backtest.")
    ],
    prices: Annotated[Path | None, option("FILE", "The index that the terms name.")] = None,
    column: options.ColumnOption = None,
    inflow: Annotated[
        Path | None, option("FILE", "The natural inflow, if it is not among the readings.")
    ] = None,
    case: Annotated[
        str | None,
        option("CASE", "Take licence limits, outages and what is not given from this.", "--case"),
    ] = None,
    month: Annotated[str | None, option("MONTH", "Settle this month, as 2025-03.")] = None,
    first_day: Annotated[str | None, option("DATE", "Settle from this day.")] = None,
    last_day: Annotated[str | None, option("DATE", "Settle to the end of this day.")] = None,
    excused: Annotated[
        list[str] | None,
        option("FROM/TO", "An outage or other time with no limits. Repeatable.", "--excuse"),
    ] = None,
    issued: Annotated[str | None, option("DATE", "The day of issue. Today, if absent.")] = None,
    number: Annotated[
        str | None, option("TEXT", "The statement's number, in place of one made from its period.")
    ] = None,
    dates: inputs.DateReading,
    unit: Annotated[
        str | None,
        option("UNIT", 'Of readings that leave it open: cfs, "m3 per step".', "--unit"),
    ] = None,
    stamps: Annotated[
        str | None, option("WHICH", "start or end: what each reading's time marks of its step.")
    ] = None,
    highest_flow_m3s: Annotated[
        float | None,
        option("FLOW", "Bill readings up to this, in m³/s, however unusual.", "--highest-flow"),
    ] = None,
    out: Annotated[
        Path | None, option("DIR", "Save the statement here, as a workbook and a page.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Work out who owes whom by the meters, for each day and clause."""
    agreement = inputs.saved_terms(source, agreements=True)
    river = None if case is None else tailrace.read_case(case)
    readings: Any = metered
    if metered.is_dir():
        run = tailrace.load(metered)
        if not (hasattr(run, "agreed") and isinstance(agreement, tailrace.StandingTerms)):
            raise InputError(f"--metered {metered}: name a file of readings, or a saved backtest.")
        readings = _releases(run, [release.plant for release in agreement.releases])
        river = river or run.case
    zone = getattr(agreement, "timezone", None) or (river.timezone if river else None)
    reading = inputs.FileReading(**vars(dates)) if prices else inputs.FileReading()
    index = inputs.read_series(prices, column, reading, zone)
    with options.working(out, "Settling"):
        result = tailrace.settle(
            agreement,
            readings,
            index,
            inflow=inflow,
            case=river,
            month=month,
            first_day=first_day,
            last_day=last_day,
            excused=excused or (),
            **vars(dates),
            unit=unit,
            stamps=stamps,
            highest_flow_m3s=highest_flow_m3s,
            issued=issued,
            number=number,
        )
    options.deliver(result, as_json, out)


def _releases(run: Any, plants: list[str]) -> dict[str, Any]:
    return {name: run.agreed.plants[run.case.plant(name).name].net_release_m3s for name in plants}
