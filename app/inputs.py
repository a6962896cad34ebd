"""Read the cases, series and saved results that several commands' options name."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tailrace
from tailrace.app import console
from tailrace.core.errors import InputError
from tailrace.core.setting_fields import setting
from tailrace.scenarios.backtest.daily_planning import DailyPlanning

if TYPE_CHECKING:
    from tailrace.river.case.schema import Case
    from tailrace.series.timeseries import TimeSeries


@dataclass(frozen=True)
class DateReading:
    """How the dates are read in every file that a command names."""

    timezone: str | None = setting(
        None, str, "ZONE", "The time zone of days, and of times that name none: Europe/Oslo, UTC+1."
    )
    date_order: str | None = setting(
        None, str, "ORDER", "day-first or month-first, if it is ambiguous."
    )


@dataclass(frozen=True)
class FileReading(DateReading):
    """How every series is read that a command names."""

    fill: bool = setting(False, bool, "", "Bridge gaps with straight lines.")


@dataclass(frozen=True)
class LongRunDays(FileReading):
    """The days that a long run goes through, with their prices and flows."""

    prices: Path | None = setting(
        None, Path, "FILE", "Run through the days of this download, or of a quoted pattern."
    )
    column: str | None = setting(
        None, str, "NAME", "The heading, or the zone or node, if the file has several."
    )
    rate: float | None = setting(
        None, float, "R", "Units of the file's currency to one of the case's."
    )
    inflow: Path | None = setting(
        None, Path, "FILE", "A record of flows, scaled to each plant's mean inflow."
    )
    inflow_column: str | None = setting(None, str, "NAME", "As --column, for the --inflow file.")
    day: str | None = setting(None, str, "DATE", "The first day, as 2025-03-31.")
    days: int | None = setting(None, int, "N", "How many days to run. All if absent.")

    def read(self, usual_zone: str | None) -> "tuple[TimeSeries | None, TimeSeries | None]":
        """Return the prices and the flows, where they are named."""
        return read_prices_and_flows(
            self.prices, self.column, self.inflow, self.inflow_column, self, usual_zone
        )


def read_case(source: str, prices: Path | None) -> "Case":
    """Read a case. If a file gives the prices, a spreadsheet need name none."""
    from tailrace.river.case.library import as_case

    return as_case(source, gets_prices=prices is not None)


def read_series(
    file: Path | None,
    column: str | None,
    reading: FileReading,
    usual_zone: str | None,
    option: str = "--prices",
) -> "TimeSeries | None":
    """Read a series, if a file is named, and say what was understood.

    `usual_zone` is that of the case or the terms, for a file that names none.
    """
    if file is None:
        if column or reading.timezone or reading.date_order or reading.fill:
            raise InputError(f"--column, --timezone, --date-order and --fill need {option} FILE.")
        return None
    from tailrace.series.read_options import ReadOptions
    from tailrace.series.reader import read_files

    options = ReadOptions(column, reading.timezone, reading.date_order, usual_zone=usual_zone)
    series = read_files(file, options)
    if reading.fill:
        series = series.filled()
    console.tell(f"{file.name}: {' '.join(series.notes)}")
    return series


def read_prices_and_flows(
    prices: Path | None,
    column: str | None,
    inflow: Path | None,
    inflow_column: str | None,
    reading: FileReading,
    usual_zone: str | None,
) -> "tuple[TimeSeries | None, TimeSeries | None]":
    """Read the prices and the flows that are named."""
    if inflow is None:
        if inflow_column is not None:
            raise InputError("--inflow-column needs --inflow FILE.")
        return read_series(prices, column, reading, usual_zone), None
    if prices is None and column is not None:
        raise InputError("--column is for --prices. For the flows, write --inflow-column.")
    history = read_series(prices, column, reading, usual_zone) if prices else None
    try:
        return history, read_series(inflow, inflow_column, reading, usual_zone)
    except InputError as error:  # the advice is about the flows' column
        raise InputError(str(error).replace("`column", "`inflow_column")) from None


def priced_case(
    source: str,
    prices: Path | None,
    column: str | None,
    reading: FileReading,
    day: str | None,
    rate: float | None,
) -> "Case":
    """Read a case, and put one day of a file of prices into it."""
    if prices is None and rate is not None:
        raise InputError("--rate is about a price file. Add --prices FILE.")
    case = read_case(source, prices)
    series = read_series(prices, column, reading, case.timezone)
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


def dated_case(source: str, period: LongRunDays, year: int | None) -> "Case":
    """Read a case, and put it into the days of a long run, with the flows of some year."""
    case = read_case(source, period.prices)
    prices, flows = period.read(case.timezone)
    if flows is not None:
        console.tell("Each plant gets the shape of these flows, scaled to its own mean inflow.")
    return tailrace.over_dates(
        case, prices, flows, year, day=period.day, days=period.days, rate=period.rate
    )


def planning_arguments(planning: DailyPlanning) -> dict[str, Any]:
    """Return the keyword arguments of a long run. The command line names a season by its folder."""
    arguments = dict(vars(planning))
    if planning.season is not None:
        arguments["season"] = tailrace.load(arguments["season"])
    return arguments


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
    terms = getattr(result, "terms", None)
    if terms is None:
        raise InputError(
            f"{source}: this result holds no terms. Name a terms file, or what `tailrace contract` "
            "has saved."
        )
    return tailrace.StandingTerms.model_validate(terms)
