"""What scenarios are drawn from."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.files.series_files import warn_of_averaging
from tailrace.river.case.schema import Case
from tailrace.scenarios.with_prices import Horizon, days_in, horizon, in_currency_of, repriced
from tailrace.series.timeseries import GapError, TimeSeries, demand
from tailrace.series.units import Kind


@dataclass(frozen=True, eq=False)
class Basis:
    """What a scenario generator is given.

    Attributes
    ----------
    forecast : numpy.ndarray
        One price for each of the case's steps.
    step_hours : float
    history : TimeSeries or None
        The price file.
    days : list of Horizon
        Its days without a gap, in order. A case of several days takes that many at a time.
    gaps : list of (datetime.date, str)
        Its other days, each with the reason.
    seed : int
        The study's, for what must be the same in all of its scenarios.
    """

    forecast: Floats
    step_hours: float
    history: TimeSeries | None
    days: list[Horizon]
    gaps: list[tuple[date, str]]
    seed: int = 0

    @classmethod
    def of(cls, case: Case, history: TimeSeries | None) -> "Basis":
        """Cut a price file into the case's horizons. The forecast is the case's prices."""
        days, gaps = [], []
        if history and history.start:
            dates, length = list(history.days), days_in(case)
            for day in dates[: max(len(dates) - length + 1, 0) : length]:
                try:
                    days.append(horizon(case, history, day))
                except GapError as error:
                    gaps.append((day, str(error)))
        return cls(np.array(case.prices.energy), case.step_hours, history, days, gaps)

    @cached_property
    def table(self) -> Floats:
        """The days' prices (rows) by the steps of an ordinary day (columns)."""
        if not self.days:
            raise InputError(
                self.gaps[0][1]
                if self.gaps
                else "This generator draws from whole days of prices. Name a file of them with "
                '`prices`, or use `generator="smooth"`.'
            )
        steps = int(np.median([day.clock[-1] for day in self.days])) + 1
        return np.array([by_the_clock(day, steps) for day in self.days])


def on_forecast(
    case: Case, prices: TimeSeries | None, day: date | str | None, rate: float | None
) -> tuple[Case, Basis]:
    """Return the case at the forecast's prices, and what its scenarios are drawn from."""
    if prices is None:
        if day is not None or rate is not None:
            raise InputError("`day` and `rate` are about a price file. Add `prices`.")
        return case, Basis.of(case, None)
    case = in_currency_of(case, prices, rate)
    warn_of_averaging(prices, case.step_minutes)
    basis = Basis.of(case, prices)
    if day is None and len(basis.days) + len(basis.gaps) > 1:
        forecast = Horizon(basis.table.mean(axis=0), np.arange(basis.table.shape[1]))
    else:
        chosen = horizon(case, prices, day)
        steps = int(chosen.clock[-1]) + 1
        forecast = chosen._replace(
            prices=by_the_clock(chosen, steps), clock=np.arange(steps), day=None
        )
    return repriced(case, forecast), replace(basis, forecast=forecast.prices)


def by_the_clock(day: Horizon, steps: int) -> Floats:
    """Return prices for an ordinary day: a repeated hour's mean, and a skipped one interpolated."""
    shown, which = np.unique(day.clock, return_inverse=True)
    means = np.bincount(which, day.prices) / np.bincount(which)
    return np.interp(np.arange(steps), shown, means)


class Flows:
    """A file of flows, as factors on every plant's inflow: each flow over the file's mean."""

    def __init__(self, series: TimeSeries) -> None:
        demand(series, Kind.FLOW)
        self.series, self._mean = series, float(np.nanmean(series.values))
        if not self._mean > 0:
            raise InputError(f"{series.place}its mean flow is {self._mean:g}. It must be above 0.")

    def check_pairs(self, basis: Basis) -> None:
        """Refuse a file that shares no date with the prices."""
        dates, own = [day.day for day in basis.days if day.day], self.series.days
        if dates and not any(day in own for day in dates):
            held = f"the days {min(own)} to {max(own)}" if own else "no whole day"
            raise InputError(
                f"{self.series.place}it holds {held}, and the prices {dates[0]} to {dates[-1]}. "
                "`inflow` pairs them by date: give flows for those days, or use `inflow_spread`."
            )

    def factors(self, day: date, case: Case, steps: int) -> Floats:
        """Return the factor in each step, from the same date of this file."""
        begin, end = self.series.span(day, days_in(case))
        minutes = (end - begin).total_seconds() / 60 / steps
        return np.maximum(self.series.between(begin, end, minutes), 0) / self._mean
