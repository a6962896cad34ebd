"""The `season` tables of a case, and how they are filled from files of flows and prices.

Years of flows become weekly means, and years of prices become a Markov chain. A year has 52 weeks,
counted from 1 January; the last takes the day or two that are left.
"""

import warnings
from datetime import date, datetime, timedelta, tzinfo
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ValidationInfo, model_validator

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.river.case.fields import Table, key, path_from_case_folder
from tailrace.river.case.files.series_source import (
    CASE_TIMEZONE,
    advising_case_keys,
    names_a_file,
    read_source,
    source_of,
)
from tailrace.river.case.value_types import (
    Amount,
    Count,
    NotNegative,
    Number,
    Numbers,
    Rows,
    Series,
    as_list,
    each,
)
from tailrace.series.timeseries import TimeSeries, gap_advice, resampled, step_of, stretches
from tailrace.series.units import Kind

WEEKS = 52
BLOCK_HOURS = (42.0, 84.0, 42.0)
FLOW_YEARS = range(1800, 2501)
_FITTED_STATES = 3
_GAPS_SHOWN = 5
# A flow of this many usual floods is more likely a code for no reading.
_FLOODS = 100
WEEK_HOURS = 168
MAX_WEEKS = 10 * WEEKS
MAX_YEARS = 200
MAX_STATES = 12
MAX_BLOCKS = 12
_WEEKLY = "One number, or 12 by month, or 52 by week"


def week_edges(year: int, zone: tzinfo | None = None) -> list[datetime]:
    """Return when each week of a year begins, and then when the last ends."""
    starts = [datetime(year, 1, 1, tzinfo=zone) + timedelta(weeks=week) for week in range(WEEKS)]
    return [*starts, datetime(year + 1, 1, 1, tzinfo=zone)]


def week_of_year(day: date) -> int:
    """Return the week of a day, counted from 0."""
    return min((day.timetuple().tm_yday - 1) // 7, WEEKS - 1)


def weekly_years(series: TimeSeries) -> dict[str, Any]:
    """Return the keys of a history, for the whole years of a series of flows."""
    begin, step = _local_grid(series)
    years = {}
    for year in range(begin.year, (begin + step * len(series.values)).year + 1):
        edges = np.array([(at - begin) / step for at in week_edges(year)])
        edges = edges.clip(0, len(series.values))
        if np.diff(edges).all():
            years[year] = edges
    if not years:
        raise InputError(
            f"{series.place}it runs from {_days(series, 0, len(series.values))}, which holds no "
            "whole year. Download several years."
        )
    _check_gaps(series, int(years[min(years)][0]), int(np.ceil(years[max(years)][-1])))
    flow_m3s = np.array([resampled(np.nan_to_num(series.values), e) for e in years.values()])
    _check_flow_sizes(series)
    if (flow_m3s < 0).any():
        year, week = np.argwhere(flow_m3s < 0)[0]
        warnings.warn(
            f"{series.place}{(flow_m3s < 0).sum()} weekly means are negative, the first in week "
            f"{week + 1} of {min(years) + year}. They are taken as 0.",
            TailraceWarning,
            stacklevel=2,
        )
    return {"first_year": min(years), "flow": flow_m3s.clip(0).round(4).tolist()}


def fitted_prices(series: TimeSeries) -> dict[str, Any]:
    """Return the keys of `season.prices`, fitted to a year of prices or more.

    The mean is a yearly sine wave. A week's state is the third of all weeks in which its price
    lies, as a part of that mean, and the chances are the counts of the moves between states.
    """
    begin, step = _local_grid(series)
    per_week = timedelta(weeks=1) / step
    count = int(len(series.values) / per_week + 1e-9)
    if count < WEEKS - 1:
        raise InputError(
            f"{series.place}it runs from {_days(series, 0, len(series.values))}, which is {count} "
            "weeks. The prices' seasons need a year: download more, or give [season.prices]."
        )
    _check_gaps(series, 0, len(series.values))
    edges = np.arange(count + 1) * per_week
    weekly = resampled(series.values, edges)
    into_year = (begin - datetime(begin.year, 1, 1)) / timedelta(weeks=1) + np.arange(count)
    waves = _wave_terms(into_year * 7 / 365.25 * WEEKS)
    if weekly.mean() <= 0:
        raise InputError(f"{series.place}its mean price is {weekly.mean():.4g}. Use other prices.")
    shape = np.linalg.lstsq(waves, weekly, rcond=None)[0]
    least = weekly.mean() / 5
    ratio = weekly / np.maximum(waves @ shape, least)
    state = np.argsort(np.argsort(ratio, kind="stable")) * _FITTED_STATES // count
    moves = np.eye(_FITTED_STATES)[state].T @ np.eye(_FITTED_STATES)[np.roll(state, -1)]
    weeks = np.split(series.values, edges.round().astype(int)[1:])[:count]
    blocks = np.mean([block_means(week, BLOCK_HOURS) for week in weeks], axis=0)
    return {
        "mean": np.maximum(_wave_terms(np.arange(WEEKS, dtype=float)) @ shape, least)
        .round(2)
        .tolist(),
        "states": [round(float(ratio[state == each].mean()), 4) for each in range(_FITTED_STATES)],
        "transition": (moves / moves.sum(axis=1, keepdims=True)).round(4).tolist(),
        "block_hours": list(BLOCK_HOURS),
        "block_factor": (blocks / weekly.mean()).round(4).tolist(),
    }


def block_means(prices: Floats, hours: tuple[float, ...]) -> Floats:
    """Return the mean price of each part of a duration curve, from the cheapest up."""
    edges = np.cumsum([0, *hours]) / sum(hours) * len(prices)
    return resampled(np.sort(prices), edges)


def _wave_terms(week: Floats) -> Floats:
    angle = 2 * np.pi * week / WEEKS
    return np.c_[np.ones(len(week)), np.cos(angle), np.sin(angle)]


def _local_grid(series: TimeSeries) -> tuple[datetime, timedelta]:
    begin = series.whole_span[0]
    step = step_of(series)
    if step > timedelta(weeks=1):
        raise InputError(f"{series.place}its values are {step.days} days apart. Give weekly ones.")
    return begin.replace(tzinfo=None) + timedelta(minutes=series.local_minutes[0]), step


def _days(series: TimeSeries, first: int, count: int) -> str:
    begin, step = _local_grid(series)
    days = [f"{begin + step * at:%Y-%m-%d}" for at in (first, first + count - 1)]
    return " to ".join(dict.fromkeys(days))


def _check_flow_sizes(series: TimeSeries) -> None:
    flows = series.values[series.values > 0]
    if not flows.size:
        raise InputError(f"{series.place}no flow is above 0. Name another column or gauge.")
    if flows.max() > _FLOODS * np.percentile(flows, 95):
        warnings.warn(
            f"{series.place}the flow of {_days(series, int(np.nanargmax(series.values)), 1)} "
            f"is {flows.max():,.0f} m³/s, over {_FLOODS} times a usual flood. It is used. If it "
            "is a code for no reading, blank it and add `fill=True`.",
            TailraceWarning,
            stacklevel=3,
        )


def _check_gaps(series: TimeSeries, low: int, high: int) -> None:
    runs = [(low + at, n) for at, n in stretches(np.isnan(series.values[low:high]))]
    if runs:
        texts = [_days(series, *run) for run in runs[:_GAPS_SHOWN]]
        more = f", and {len(runs) - _GAPS_SHOWN} more" if len(runs) > _GAPS_SHOWN else ""
        advice = gap_advice(series, low, high)
        raise InputError(f"{series.place}it has gaps: {', '.join(texts)}{more}. {advice}")


def _weekly(value: float | tuple[float, ...]) -> float | tuple[float, ...]:
    if isinstance(value, tuple) and len(value) not in (12, WEEKS):
        raise ValueError(f"it has {len(value)} values. Give one, 12 by month, or 52 by week.")
    return value


Weekly = Annotated[Series, AfterValidator(_weekly)]


def by_week(series: float | tuple[float, ...]) -> Floats:
    """Return a value for each week of the year. Months are joined by straight lines."""
    values = each(series)
    middles = (np.arange(len(values)) + 0.5) * WEEKS / len(values)
    return np.interp(np.arange(WEEKS) + 0.5, middles, values, period=WEEKS)


def _from_file(data: Any, info: ValidationInfo, kind: Kind) -> Any:
    if not names_a_file(data):
        return data
    with advising_case_keys("", ValueError):
        source = source_of(data)
        if source.day or source.year:
            raise ValueError("day and year pick a period, but here all is read. Remove them.")
        series = read_source(source, path_from_case_folder("", info), kind, CASE_TIMEZONE.get())
        return weekly_years(series) if kind is Kind.FLOW else fitted_prices(series)


class History(Table):
    """Weekly mean flows over whole years."""

    first_year: Count = key("The year of the first list")
    flow: Rows = key("A list of 52 weekly means for each year", "m³/s")

    @model_validator(mode="before")
    @classmethod
    def _read(cls, data: Any, info: ValidationInfo) -> Any:
        return _from_file(data, info, Kind.FLOW)

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.flow))

    def check(self) -> None:
        if not 1 <= len(self.flow) <= MAX_YEARS:
            raise ValueError(f"flow has {len(self.flow)} years. Give 1 to {MAX_YEARS}.")
        for year, weeks in zip(self.years, self.flow, strict=True):
            if len(weeks) != WEEKS:
                raise ValueError(f"flow has {len(weeks)} weeks in {year}. Give {WEEKS} a year.")
            if min(weeks) < 0:
                week = weeks.index(min(weeks)) + 1
                raise ValueError(f"flow is {min(weeks):g} in week {week} of {year}. Use 0 or more.")


class InflowRecord(Table):
    """The years that have no gap, of the record that an inflow was taken from."""

    years: Annotated[tuple[Count, ...], BeforeValidator(as_list)] = key("The year of each list")
    flow: Rows = key("A list of 52 weekly means for each year", "m³/s")

    def check(self) -> None:
        has_each_year_once = len(set(self.years)) == len(self.years) == len(self.flow)
        if not has_each_year_once or any(len(weeks) != WEEKS for weeks in self.flow):
            raise ValueError(f"give each year once, and for each a list of {WEEKS} flows.")

    def scaled(self, factor: float) -> "InflowRecord":
        """Return the record with each flow multiplied by a factor."""
        return self.replace(flow=np.multiply(self.flow, factor).round(10).tolist())


class SeasonPrices(Table):
    """A week's price is `mean` × its state's factor × its block's factor."""

    mean: Weekly | None = key(_WEEKLY, "per MWh", absent="the mean of `prices.energy`")
    states: Annotated[tuple[Weekly, ...], BeforeValidator(as_list)] = key(
        "A factor for each state of the market; each may be a list by month or week",
        default=(1.0,),
        absent="one state",
    )
    transition: Rows = key(
        "For each state, a list of the chances of each state a week later",
        default=((1.0,),),
        absent="needed with several states",
    )
    start: Count | None = key(
        "The state of the first week, counted from 1", absent="the long-run chances"
    )
    block_hours: Annotated[Numbers, NotNegative] | None = key(
        "The parts of a week, which sum to 168", "h", absent="42, 84 and 42"
    )
    block_factor: Numbers | None = key(
        "One for each of `block_hours`", absent="from `prices.energy`, sorted"
    )

    @model_validator(mode="before")
    @classmethod
    def _read(cls, data: Any, info: ValidationInfo) -> Any:
        return _from_file(data, info, Kind.PRICE)

    def check(self) -> None:
        self._check_chain(len(self.states))
        hours, factors = self.block_hours, self.block_factor
        if factors is not None and len(factors) != len(hours or ()):
            raise ValueError("block_factor needs block_hours of the same length. Give both.")
        if hours is not None and not (
            abs(sum(hours) - WEEK_HOURS) < 1e-6 and all(hours) and len(hours) <= MAX_BLOCKS
        ):
            raise ValueError(
                f"block_hours has {len(hours)} values that sum to {sum(hours):g}. Give at most "
                f"{MAX_BLOCKS}, each above 0, that sum to {WEEK_HOURS}."
            )

    def _check_chain(self, states: int) -> None:
        if not 1 <= states <= MAX_STATES:
            raise ValueError(f"states has {states} factors. Give 1 to {MAX_STATES}.")
        if [len(row) for row in self.transition] != [states] * states:
            raise ValueError(
                f"there are {states} states, so transition needs {states} lists of {states} "
                "chances, such as [[0.9, 0.1], [0.2, 0.8]] for two."
            )
        for number, row in enumerate(self.transition, start=1):
            if min(row) < 0 or abs(sum(row) - 1) > 0.005:
                raise ValueError(
                    f"transition's list {number} sums to {sum(row):g}, and its least is "
                    f"{min(row):g}. Give chances of 0 or more that sum to 1."
                )
        if self.start is not None and not 1 <= self.start <= states:
            raise ValueError(f"start is {self.start}. Name a state from 1 to {states}.")


class Seasons(Table):
    """What planning over the seasons needs to know beyond the river."""

    weeks: Count = key("The horizon", "weeks", default=3 * WEEKS)
    first_week: Count = key("The week of the year in which it starts", default=1)
    history: History | None = key(
        "Flows that give every inflow its shape: a file of daily or weekly flows, or lists",
        absent="give `--inflow`, or each plant its own",
    )
    flow_year: Count | None = key(
        "The year of the record in which the case's own inflows begin. A backtest plans on the "
        "other years. `--year` fills it",
        absent="the `year` of the inflows' files, or else that of `start`",
    )
    inflow_model: Literal["autoregressive", "historical"] = key(
        "`autoregressive`: a week's inflow follows from the last. `historical`: it is that week's "
        "in a year drawn afresh",
        default="autoregressive",
    )
    outcomes: Count | None = key(
        "Train on this many inflows a week, by pooling years that are alike. Fewer are faster",
        absent="one for each year",
    )
    prices: SeasonPrices = key(
        "A Markov chain: a file of a year's prices or more to fit it to, or a table",
        default=SeasonPrices(),
        absent="every week has the case's prices",
    )
    final_price: Number | None = key(
        "What the water left at the horizon is worth, by the energy that it can make",
        "per MWh",
        absent="the mean price",
    )

    def check(self) -> None:
        for name, most in (("weeks", MAX_WEEKS), ("first_week", WEEKS), ("outcomes", MAX_YEARS)):
            value = getattr(self, name)
            if value is not None and not 1 <= value <= most:
                raise ValueError(f"{name} is {value:,}. Use 1 to {most}.")
        if self.flow_year is not None and self.flow_year not in FLOW_YEARS:
            raise ValueError(f"flow_year is {self.flow_year}. Write one like 2019.")


class PlantSeason(Table):
    """Where a plant's year differs from the period of the case."""

    inflow: Amount | None = key(
        "The yearly mean of the local inflow",
        "m³/s",
        absent="that of its own `history`, or else of `inflow`",
    )
    history: History | None = key(
        "The plant's own local inflow, as `season.history`", absent="the river's"
    )
    record: InflowRecord | None = key(
        "Filled in by `--inflow` and `tailrace risk`: the record that `inflow` was taken from",
        absent="a file that `inflow` names is the record",
    )
    min_release: Annotated[Weekly, NotNegative] | None = key(
        _WEEKLY, "m³/s", absent="the mean of `release.min`"
    )
