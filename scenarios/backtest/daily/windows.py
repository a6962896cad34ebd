"""What is planned on one day: a window of the river's model, from the state that the run is in."""

from dataclasses import dataclass, replace
from itertools import accumulate
from math import exp, sqrt

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.model import RiverModel
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.looking_ahead.plan_ends import PlanEnd, Planners

ERROR_MEMORY_H = 24.0  # in this time, a forecast's error forgets all but 1/e of itself


@dataclass(frozen=True, eq=False)
class Windows:
    """Makes each day's model.

    Attributes
    ----------
    model : RiverModel
        Of the whole horizon, on the open river.
    days : list of Day
    end : PlanEnd
        How a plan ends that stops short of the horizon's end.
    forecast_error : float
        The standard deviation, as a part of the true value, that the error of prices and of
        inflows grows to after the kept day.
    seed : int
        With the day's first step it fixes that error, so that every run sees the same forecast.
    """

    model: RiverModel
    days: list[Day]
    end: PlanEnd
    forecast_error: float = 0.0
    seed: int = 0

    def of(self, day: Day, log: RunLog, planners: Planners) -> RiverModel:
        """Return the model that is planned on a day, after what a run has done before it."""
        state = log.state_before(day.first, self.model)
        window = self.model.window(state, day.first, day.horizon)
        if self.forecast_error:
            window = self._as_forecast(window, day)
        if day.horizon < self.model.time.steps:
            return replace(window, end=self.end.of_plan(window, day, log, planners))
        return window

    def _as_forecast(self, window: RiverModel, day: Day) -> RiverModel:
        """The kept day is known, as it is once the day-ahead auction has cleared."""
        rng = np.random.default_rng([self.seed, day.first])
        price_factor = self._error_factors(rng, day)
        flow_factor = self._error_factors(rng, day)
        prices = {
            name: each._replace(energy=each.energy * price_factor)
            for name, each in window.prices.items()
        }
        reservoirs = {}
        for name, reservoir in window.reservoirs.items():
            true_m3s = reservoir.inflow_m3s
            forecast_m3s = np.where(true_m3s > 0, true_m3s * flow_factor, true_m3s)
            reservoirs[name] = replace(reservoir, inflow_m3s=forecast_m3s)
        market_price = window.market_price * price_factor
        return replace(window, prices=prices, reservoirs=reservoirs, market_price=market_price)

    def _error_factors(self, rng: np.random.Generator, day: Day) -> Floats:
        """Return a factor for each step, with a mean of 1. Its logarithm reverts to the mean."""
        memory = exp(-self.model.time.hours / ERROR_MEMORY_H)
        variance = np.log1p(self.forecast_error**2)
        shocks = rng.normal(0, sqrt(variance * (1 - memory**2)), day.horizon - day.stop)
        errors = np.fromiter(accumulate(shocks, lambda error, new: memory * error + new), float)
        variance_so_far = variance * (1 - memory ** (2 * np.arange(1, len(errors) + 1)))
        return np.r_[np.ones(day.steps), np.exp(errors - variance_so_far / 2)]
