"""The prices of a scenario: one of the years of a file, or a year that is drawn.

A drawn year takes each week from the weeks around it, so that it keeps the seasons, the spikes and
the negative hours of the given prices. A shorter run keeps its prices as they are: an error laid on
them would add swings, and so raise the mean gain. All prices are then multiplied by the level,

    exp(s r d) / m × (1 + tanh(s √(1 − r²) z)).

Here s is the spread, r the correlation with the flow year's dryness d, and z a standard normal
draw. The divisor m makes the first factor's mean 1 over the flow years of the study. The second is
the lognormal exp(s √(1 − r²) z), divided by the mean of it and its mirror at −z. So every mirrored
pair has a mean of exactly 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from math import sqrt, tanh
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.sddp.season_result import BEYOND, SLOPE, Season
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.montecarlo.generators import Basis, Bootstrap, draw_prices
from tailrace.scenarios.with_prices import Horizon
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind

USUAL_SPREAD = 0.3
NEAR_WEEKS = 2  # a drawn week comes from at most this far off
_WEEK_MINUTES = 7 * 24 * 60
_CHANCES = (np.arange(200) + 0.5) / 200  # enough to stand for all levels


class PriceDraw(NamedTuple):
    """What sets the prices of one scenario.

    Attributes
    ----------
    source : int
        The place of its year in `PriceYears.given`.
    level : float
        The factor on all its prices.
    seed : tuple of int or None
        For the order of its weeks. With None, they stay as they are given.
    """

    source: int
    level: float = 1.0
    seed: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class PriceYears:
    """Makes the prices of any scenario, and moves with them all that depends on the market.

    Attributes
    ----------
    dated : Case
        On the study's dates.
    given : dict of int or None to numpy.ndarray
        The price in each step, by the year in which it begins in a file. If there is only the one
        year of `dated`, its key is None.
    spread, dry_correlation : float
        Those of the level.
    forward : numpy.ndarray or None
        The level that the owners expect in each step.
    """

    dated: Case
    given: dict[int | None, Floats]
    spread: float
    dry_correlation: float
    forward: Floats | None

    @property
    def vary(self) -> bool:
        """Whether the scenarios differ in their prices."""
        return self.spread > 0 or len(self.given) > 1

    @property
    def middle(self) -> PriceDraw:
        """The given year that has the middle mean price."""
        by_mean = np.argsort([prices.mean() for prices in self.given.values()], kind="stable")
        return PriceDraw(int(by_mean[len(by_mean) // 2]))

    @cached_property
    def given_sizes(self) -> Floats:
        """How large the prices of each given year are, as a multiple of those of `dated`."""
        return np.array([_ratio(prices, self._market) for prices in self.given.values()])

    def year(self, draw: PriceDraw) -> int | None:
        """Return the year of the file that a draw rests on."""
        return list(self.given)[draw.source]

    def mean_price(self, draw: PriceDraw) -> float:
        """Return the mean of a draw's prices."""
        return float(draw.level * self._before_level(draw).mean())

    def size(self, draw: PriceDraw) -> float:
        """Return how large a draw's prices are, as a multiple of those of `dated`."""
        return float(draw.level * self.given_sizes[draw.source])

    def levels(self, wetness: Sequence[float], chance: float) -> Floats:
        """Return the level in each of the study's flow years, at a chance from 0 to 1."""
        dryness = -ndtri((rankdata(wetness) - 0.5) / len(wetness))
        by_year = np.exp(self.spread * self.dry_correlation * dryness / (dryness.std() or 1))
        rest = self.spread * sqrt(1 - self.dry_correlation**2)
        return np.asarray(by_year / by_year.mean() * (1 + tanh(rest * ndtri(chance))))

    def level_deviation(self, wetness: Sequence[float]) -> float:
        """Return the standard deviation of the level, over all draws and the study's flow years."""
        return float(np.std([self.levels(wetness, chance) for chance in _CHANCES]))

    def typical(self, level_deviation: float) -> PriceDraw:
        """Return the `middle` prices, scaled to the root of the mean square of all draws' sizes."""
        mean_square = np.square(self.given_sizes).mean() * (1 + level_deviation**2)
        return self.middle._replace(level=sqrt(mean_square) / (self.size(self.middle) or 1))

    def put_in(self, case: Case, draw: PriceDraw) -> Case:
        """Return a case on the study's dates with the prices of a draw."""
        if not self.vary:
            return case
        prices = self._before_level(draw)
        plants = [self._moved(plant, prices - self._market, draw) for plant in case.plants]
        return case.replace(prices={"energy": (draw.level * prices).tolist()}, plants=plants)

    def planning_for(self, planning: DailyPlanning, draw: PriceDraw) -> DailyPlanning:
        """Return some settings with their forward curve or water values at a draw's level."""
        if planning.season is not None:
            return replace(planning, season=_scaled_season(planning.season, self.size(draw)))
        if self.forward is None:
            return planning
        factor = draw.level
        if len(self.given) > 1:
            factor *= _ratio(self.given[self.year(draw)], self.forward)
        return replace(planning, forward=_as_series(factor * self.forward, self.dated))

    def _moved(self, plant: Plant, change: Floats, draw: PriceDraw) -> Plant:
        """Keep a plant's difference from the market, and scale what its last water is worth."""
        keys: dict[str, Any] = {}
        if isinstance(plant.prices.energy, tuple):
            keys["prices"] = {"energy": (draw.level * (plant.prices.energy + change)).tolist()}
        for name in ("transit_value", "above_value"):
            if getattr(plant, name):
                keys[name] = getattr(plant, name) * self.size(draw)
        if plant.volume and plant.volume.final_value:
            worth = np.multiply(plant.volume.final_value.value, self.size(draw))
            keys["volume"] = {"final_value": {"value": worth.tolist()}}
        return plant.replace(**keys) if keys else plant

    def _before_level(self, draw: PriceDraw) -> Floats:
        if draw.seed is None or len(self.given) > 1 or not has_weeks_to_draw(self.dated):
            return self.given[self.year(draw)]
        generator = Bootstrap(block_hours=7 * 24)
        return draw_prices(generator, self._basis, 0, np.random.default_rng(draw.seed)).prices

    @cached_property
    def _market(self) -> Floats:
        return np.array(self.dated.prices.energy)

    @cached_property
    def _basis(self) -> Basis:
        """What a year is drawn from: the given prices, moved by up to `NEAR_WEEKS` either way."""
        moved = []
        for weeks in range(-NEAR_WEEKS, NEAR_WEEKS + 1):
            prices = self._market[_steps_weeks_later(self.dated, weeks)]
            moved.append(Horizon(prices, np.arange(len(prices))))
        return Basis(self._market, self.dated.step_hours, None, moved, [])


def has_weeks_to_draw(case: Case) -> bool:
    """Return whether a case is long enough for its weeks to be drawn from those around them."""
    return case.steps * case.step_minutes >= (2 * NEAR_WEEKS + 1) * _WEEK_MINUTES


def _steps_weeks_later(case: Case, weeks: int) -> Ints:
    """Return, for each step, that of the same weekday and time some weeks later.

    The weeks turn back at both ends, so that moves either way use every week equally often. A last
    part of a week stays where it is.
    """
    minutes = np.arange(case.steps) * case.step_minutes
    week = (minutes // _WEEK_MINUTES).astype(int)
    whole = int(case.steps * case.step_minutes // _WEEK_MINUTES)
    other = np.pad(np.arange(whole), NEAR_WEEKS, "symmetric")[NEAR_WEEKS + weeks :][:whole]
    moved_minutes = (np.r_[other, whole][week] - week) * _WEEK_MINUTES
    times = case.clock_times()
    if times:
        minutes = minutes + [_minutes_ahead(time) for time in times[:-1]]
    shown = np.maximum.accumulate(minutes)  # the clock goes back in autumn
    nearest = np.searchsorted(shown, minutes + moved_minutes - case.step_minutes / 2)
    return np.where(moved_minutes == 0, np.arange(case.steps), nearest.clip(0, case.steps - 1))


def _minutes_ahead(time: datetime) -> float:
    return (time.utcoffset() or timedelta()) / timedelta(minutes=1)


def _ratio(prices: Floats, others: Floats) -> float:
    return float(np.abs(prices).mean() / np.abs(others).mean()) if others.any() else 1.0


def _scaled_season(season: Season, factor: float) -> Season:
    cuts = season.cuts.copy()
    slopes = [name for name in cuts.columns if name.startswith((SLOPE, BEYOND))]
    cuts[["intercept", *slopes]] *= factor
    return replace(season, cuts=cuts)


def _as_series(prices: Floats, case: Case) -> TimeSeries:
    times = case.clock_times()
    assert times  # or it could have no forward curve
    return TimeSeries(
        prices,
        start=times[0].astimezone(UTC),
        step_minutes=case.step_minutes,
        unit=None,
        notes=(),
        place="",
        local_minutes=np.array([_minutes_ahead(time) for time in times[:-1]]),
        kind=Kind.PRICE,
    )
