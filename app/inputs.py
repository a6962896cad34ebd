"""Read the cases, series and saved results that several commands' options name."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import tailrace
from tailrace.app import console
from tailrace.core.errors import InputError

if TYPE_CHECKING:
    from tailrace.river.case.schema import Case
    from tailrace.series.timeseries import TimeSeries


class FileFlags(NamedTuple):
    """What --timezone, --date-order and --fill say of every file that a command reads."""

    timezone: str | None = None
    date_order: str | None = None
    fill: bool = False


def read_case(source: str, prices: Path | None) -> "Case":
    """Read a case. If a file gives the prices, a spreadsheet need name none."""
    from tailrace.river.case.library import as_case

    return as_case(source, gets_prices=prices is not None)


def read_series(
    file: Path | None,
    column: str | None,
    flags: FileFlags,
    usual_zone: str | None,
    option: str = "--prices",
) -> "TimeSeries | None":
    """Read a series, if a file is named, and say what was understood.

    `usual_zone` is that of the case or the terms, for a file that names none.
    """
    if file is None:
        if column or any(flags):
            raise InputError(f"--column, --timezone, --date-order and --fill need {option} FILE.")
        return None
    from tailrace.series.read_options import ReadOptions
    from tailrace.series.reader import read_files

    options = ReadOptions(column, flags.timezone, flags.date_order, usual_zone=usual_zone)
    series = read_files(file, options)
    if flags.fill:
        series = series.filled()
    console.tell(f"{file.name}: {' '.join(series.notes)}")
    return series


def read_prices_and_flows(
    prices: Path | None,
    column: str | None,
    inflow: Path | None,
    inflow_column: str | None,
    flags: FileFlags,
    usual_zone: str | None,
) -> "tuple[TimeSeries | None, TimeSeries | None]":
    """Read the prices and the flows that are named."""
    if inflow is None:
        if inflow_column is not None:
            raise InputError("--inflow-column needs --inflow FILE.")
        return read_series(prices, column, flags, usual_zone), None
    if prices is None and column is not None:
        raise InputError("--column is for --prices. For the flows, write --inflow-column.")
    history = read_series(prices, column, flags, usual_zone) if prices else None
    try:
        return history, read_series(inflow, inflow_column, flags, usual_zone)
    except InputError as error:  # the advice is about the flows' column
        raise InputError(str(error).replace("`column", "`inflow_column")) from None


def priced_case(
    source: str,
    prices: Path | None,
    column: str | None,
    flags: FileFlags,
    day: str | None,
    rate: float | None,
) -> "Case":
    """Read a case, and put one day of a file of prices into it."""
    if prices is None and rate is not None:
        raise InputError("--rate is about a price file. Add --prices FILE.")
    case = read_case(source, prices)
    series = read_series(prices, column, flags, case.timezone)
    if series is not None:
        return tailrace.with_prices(case, series, day, rate=rate)
    if day is not None:
        from tailrace.scenarios.with_prices import on_day

        return on_day(case, day)
    return case


def started(case: Any, state: Path | None) -> Any:
    """Return a case that starts from a saved estimate, if one is named."""
    if state is None:
        return case
    return tailrace.with_state(case, tailrace.load(state))


def dated_case(
    source: str,
    files: tuple[Path | None, str | None, Path | None, str | None],
    flags: FileFlags,
    year: int | None,
    **part: Any,
) -> "Case":
    """Read a case, and put it into the days of the price and flow files, each with its column."""
    case = read_case(source, files[0])
    prices, flows = read_prices_and_flows(*files, flags, case.timezone)
    if flows is not None:
        console.tell("Each plant gets the shape of these flows, scaled to its own mean inflow.")
    return tailrace.over_dates(case, prices, flows, year, **part)


def saved_season(folder: Path | None) -> Any:
    """Open a saved season, if one is named."""
    return None if folder is None else tailrace.load(folder)


def saved_terms(source: Path, agreements: bool = False) -> Any:
    """Return the terms in a file or a saved result; or, if that may be, a saved agreement."""
    from tailrace.market.terms.schema import TERMS_FILE

    if not (source.is_dir() or source.suffix == ".json"):
        return tailrace.read_terms(source)
    result = tailrace.load(source)
    if agreements and isinstance(result, tailrace.Equilibrium):
        return result
    if (source / TERMS_FILE).is_file():  # the parties may have edited it since
        return tailrace.read_terms(source)
    if (terms := getattr(result, "terms", None)) is None:
        raise InputError(
            f"{source}: this result holds no terms. Name a terms file, or what `tailrace contract` "
            "has saved."
        )
    return tailrace.StandingTerms.model_validate(terms)
