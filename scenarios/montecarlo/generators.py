"""Price scenarios: what they are drawn from, and the generators that draw them.

A generator has one method, which returns the prices of one scenario.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import PluginError, name_of, plugin_errors
from tailrace.core.plugin_loading import Registry
from tailrace.river.case.files.series_files import warn_of_averaging
from tailrace.river.case.schema import Case
from tailrace.scenarios.with_prices import (
    Horizon,
    days_in,
    in_currency_of,
    price_horizon,
    with_horizon,
)
from tailrace.series.timeseries import GapError, TimeSeries

_WAVE_PERIODS_H = (72.0, 24.0, 12.0, 8.0)
_LEAST_DAYS_TO_FIT = 7
_SIGMAS_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution
_MOST_AUTOCORRELATION = 0.999


@dataclass(frozen=True, eq=False)
class Basis:
    """What a scenario generator's ``prices(basis, number, rng)`` draws from.

    The generator returns one price for each step of the forecast. See docs/how-to/own-rule.md.

    Attributes
    ----------
    forecast : numpy.ndarray
        The expected price per MWh in each of the case's steps.
    step_hours : float
        The length of a step.
    history : TimeSeries or None
        The study's file of prices, if it has one.
    days : list of Horizon
        That file's days without a gap, in order, each with its ``prices`` and its ``day``. A case
        of several days takes that many at a time.
    gaps : list of (datetime.date, str)
        The file's other days, each with the reason why it cannot be used.
    seed : int
        The study's seed, for what must be the same in all of its scenarios.
    """

    forecast: Floats
    step_hours: float
    history: TimeSeries | None
    days: list[Horizon]
    gaps: list[tuple[date, str]]
    seed: int = 0

    @classmethod
    def of(cls, case: Case, history: TimeSeries | None) -> "Basis":
        """Make a basis, for trying a generator outside a `Study`.

        Parameters
        ----------
        case : Case
            The river. Its prices become the forecast.
        history : TimeSeries or None
            Dated prices, which are cut into days, or into horizons as long as the case's.
        """
        days, gaps = [], []
        if history and history.start:
            dates = list(history.days)
            length = days_in(case)
            for day in dates[: max(len(dates) - length + 1, 0) : length]:
                try:
                    days.append(price_horizon(case, history, day))
                except GapError as error:
                    gaps.append((day, str(error)))
        return cls(np.array(case.prices.energy), case.step_hours, history, days, gaps)

    @cached_property
    def table(self) -> Floats:
        """An array of the days' prices (rows) by the steps of an ordinary day (columns)."""
        if not self.days:
            if self.gaps:
                _, reason = self.gaps[0]
                raise InputError(reason)
            raise InputError(
                "This generator draws from whole days of prices. Name a file of them with "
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
        chosen = price_horizon(case, prices, day)
        steps = int(chosen.clock[-1]) + 1
        forecast = chosen._replace(
            prices=by_the_clock(chosen, steps), clock=np.arange(steps), day=None
        )
    return with_horizon(case, forecast), replace(basis, forecast=forecast.prices)


def by_the_clock(day: Horizon, steps: int) -> Floats:
    """Return prices for an ordinary day: a repeated hour's mean, and a skipped one interpolated."""
    shown, which = np.unique(day.clock, return_inverse=True)
    means = np.bincount(which, day.prices) / np.bincount(which)
    return np.interp(np.arange(steps), shown, means)


class Generator(Protocol):
    """Draws prices."""

    def prices(self, basis: Basis, number: int, rng: np.random.Generator) -> ArrayLike | Horizon:
        """Return one price for each of the forecast's steps, or one of `basis.days`."""


GENERATORS: Registry[Generator] = Registry("scenario generator", "prices", "tailrace.generators")


def draw_prices(
    generator: Generator, basis: Basis, number: int, rng: np.random.Generator
) -> Horizon:
    """Ask a generator for a scenario, and refuse one that is not a price for each step."""
    with plugin_errors(generator):
        given = generator.prices(basis, number, rng)
        if isinstance(given, Horizon):
            return given
        prices = np.array(given, np.float64)
    if prices.shape != basis.forecast.shape or not np.isfinite(prices).all():
        raise PluginError(
            f"The scenario generator {name_of(generator)!r} returned {prices.size} values for "
            f"scenario {number}, of which {np.isfinite(prices).sum()} are finite. Return a list of "
            f"{len(basis.forecast)} finite prices, one for each step."
        )
    return Horizon(prices, np.arange(len(prices)))


@GENERATORS.register("history")
class History:
    """Take every day of the price file in turn."""

    def count(self, basis: Basis) -> int:
        """Return how many scenarios there are."""
        return len(basis.days) + len(basis.gaps) or len(basis.table)

    def prices(self, basis: Basis, number: int, rng: np.random.Generator) -> Horizon:
        dated: dict[Any, Horizon | str] = {day.day: day for day in basis.days} | dict(basis.gaps)
        found = dated[sorted(dated)[number]]
        if isinstance(found, str):
            raise GapError(found)
        return found


@GENERATORS.register("sample")
class Sample:
    """Take days spread evenly over the whole price file, however few, and none twice."""

    def count(self, basis: Basis) -> int:
        """Return how many scenarios there are."""
        return len(basis.table)

    def prices(self, basis: Basis, number: int, rng: np.random.Generator) -> Horizon:
        return basis.days[_spread_order(self.count(basis), basis.seed)[number]]


@lru_cache(maxsize=4)
def _spread_order(days: int, seed: int) -> list[int]:
    """Return an order of the days in which any first few are spread evenly over all.

    It steps round a circle by the golden ratio, which always lands in the widest gap.
    """
    places = np.random.default_rng(seed).random() + np.arange(4 * days) * (5**0.5 - 1) / 2
    return list(dict.fromkeys((places % 1 * days).astype(int).tolist()))


@GENERATORS.register("bootstrap")
@dataclass(frozen=True)
class Bootstrap:
    """Join blocks of hours, each from the same time of a random day of the price file."""

    block_hours: float = 6.0

    def __post_init__(self) -> None:
        if self.block_hours <= 0:
            raise ValueError(f"block_hours is {self.block_hours:g}. Use a number above 0.")

    def prices(self, basis: Basis, number: int, rng: np.random.Generator) -> Horizon:
        days, steps = basis.table.shape
        block = (np.arange(steps) * basis.step_hours / self.block_hours + 1e-9).astype(np.int64)
        _, block_of_step = np.unique(block, return_inverse=True)
        chosen = np.take(rng.integers(days, size=steps), block_of_step)
        return Horizon(
            basis.table[chosen, np.arange(steps)], np.arange(steps), basis.days[chosen[0]].day
        )


@GENERATORS.register("smooth")
@dataclass(frozen=True)
class Smooth:
    """Bend the forecast by slow waves, to a given mean error (Beevers 2015, section 3.4.1)."""

    error: float = 0.1

    def __post_init__(self) -> None:
        if not 0 <= self.error <= 1:
            raise ValueError(f"error is {self.error:g}. Use 0 to 1; 10 % is 0.1.")

    def prices(self, basis: Basis, number: int, rng: np.random.Generator) -> Floats:
        hours = np.arange(len(basis.forecast)) * basis.step_hours
        periods_h = np.array(_WAVE_PERIODS_H)[:, np.newaxis]
        waves = np.cos(2 * np.pi * (hours / periods_h + rng.random(periods_h.shape)))
        amplitudes = rng.rayleigh(size=len(waves)) / np.arange(1, len(waves) + 1) ** 0.5
        bend = amplitudes @ waves
        return basis.forecast + np.abs(basis.forecast) * self.error * bend / np.abs(bend).mean()


class _Fit(NamedTuple):
    shape: Floats  # the mean day
    levels: Floats  # each day's departure from it
    autocorrelation: float  # of the residual, from step to step
    noise: float  # the residual's standard deviation
    spikes: Floats  # by day and step; 0 in most


@GENERATORS.register("mean-reverting")
@dataclass(frozen=True)
class MeanReverting:
    """Add a day's level, mean-reverting noise and spikes to the daily shape, fitted to the file.

    The model is additive, so it gives negative prices where the file's spread allows them. A spike
    is a departure of more than `spike` robust standard deviations.
    """

    spike: float = 4.0

    def __post_init__(self) -> None:
        if self.spike < 1:
            raise ValueError(f"spike is {self.spike:g}. Use 1 or more standard deviations.")

    def prices(self, basis: Basis, number: int, rng: np.random.Generator) -> Horizon:
        fit = _fitted(basis, self.spike)
        residual = fit.noise * rng.standard_normal(len(fit.shape))
        new_part = (1 - fit.autocorrelation**2) ** 0.5
        for step in range(1, len(residual)):
            residual[step] = fit.autocorrelation * residual[step - 1] + new_part * residual[step]
        level = rng.choice(fit.levels)
        prices = fit.shape + level + residual - residual.mean() + rng.choice(fit.spikes)
        return Horizon(prices, np.arange(len(prices)))


@lru_cache(maxsize=4)
def _fitted(basis: Basis, spike: float) -> _Fit:
    table = basis.table
    if len(table) < _LEAST_DAYS_TO_FIT:
        raise InputError(
            f"mean-reverting needs {_LEAST_DAYS_TO_FIT} whole days or more to fit; `prices` has "
            f"{len(table)}."
        )
    residual = table - np.median(table, axis=1, keepdims=True)
    residual -= np.median(residual, axis=0)
    threshold = spike * _SIGMAS_PER_MEDIAN_DEVIATION * np.median(np.abs(residual))
    spikes = np.where(np.abs(residual) > threshold, residual, 0)
    calm = table - spikes
    shape = calm.mean(axis=0)
    levels = calm.mean(axis=1) - calm.mean()
    residual = calm - shape - levels[:, np.newaxis]
    earlier, later = residual[:, :-1], residual[:, 1:]
    autocorrelation = (later * earlier).sum() / max(np.square(later).sum(), 1e-300)
    autocorrelation = float(np.clip(autocorrelation, 0, _MOST_AUTOCORRELATION))
    steps = np.arange(len(shape))
    lags = np.abs(np.subtract.outer(steps, steps))
    # Taking out each day's mean has left only this part of the noise's variance.
    variance_kept = 1 - np.mean(autocorrelation**lags)
    noise = float(residual.std() / max(variance_kept, 1e-9) ** 0.5)
    return _Fit(shape, levels, autocorrelation, noise, spikes)
