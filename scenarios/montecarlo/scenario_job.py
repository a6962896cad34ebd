"""All that a worker needs to run any scenario of one study, and the running of one."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import exp, nan, sqrt
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.core.results import Columns
from tailrace.market.contracts.payments import deficit_of, incomes
from tailrace.market.games.game import UndefinedError
from tailrace.market.settings import Plugins
from tailrace.market.splits import Split, Splits
from tailrace.river.case.schema import Case
from tailrace.river.schedule import Outcome
from tailrace.scenarios.montecarlo.commitment import Commitment, deviations_m3
from tailrace.scenarios.montecarlo.generators import Basis, Generator, by_the_clock, draw_prices
from tailrace.scenarios.runs.executors import Row
from tailrace.scenarios.with_prices import Horizon, days_in, with_horizon
from tailrace.series.timeseries import GapError, TimeSeries, require_kind, step_of
from tailrace.series.units import Kind

COLUMNS: Columns = {
    "scenario": int,
    "day": str,
    "mean_price": float,
    "inflow_factor": float,
    "rule": str,
    "owner": str,
    "alone": float,
    "income": float,
    "gain": float,
    "net_payments": float,
    "subsidy": float,
    "foresight_total": float,
    "shortfall_m3": float,
    "deviation_m3": float,
    "deviation_cost": float,
    "error": str,
}


class Flows:
    """A file of flows, as factors on every plant's inflow: each flow over the file's mean."""

    def __init__(self, series: TimeSeries) -> None:
        require_kind(series, Kind.FLOW)
        self.series = series
        self._mean = float(np.nanmean(series.values))
        if not self._mean > 0:
            raise InputError(f"{series.place}its mean flow is {self._mean:g}. It must be above 0.")

    def check_pairs(self, basis: Basis) -> None:
        """Refuse a file that shares no date with the prices."""
        dates = [day.day for day in basis.days if day.day]
        own = self.series.days
        if dates and not any(day in own for day in dates):
            held = f"the days {min(own)} to {max(own)}" if own else "no whole day"
            raise InputError(
                f"{self.series.place}it holds {held}, and the prices {dates[0]} to {dates[-1]}. "
                "`inflow` pairs them by date: give flows for those days, or use `inflow_spread`."
            )

    def factors(self, day: date, case: Case, steps: int, prices: TimeSeries | None) -> Floats:
        """Return the factor in each step of a day of the prices. A daily flow is that date's."""
        is_daily = step_of(self.series) >= timedelta(days=1)
        calendar = prices if prices and prices.start and not is_daily else self.series
        begin, end = calendar.span(day, days_in(case))
        minutes = (end - begin).total_seconds() / 60 / steps
        return np.maximum(self.series.between(begin, end, minutes), 0) / self._mean


@dataclass(frozen=True, eq=False)
class MonteCarloJob:
    """One study. Scenario n draws only from the seed and n.

    Attributes
    ----------
    case : Case
        With the forecast as its prices.
    promised : dict of str to Split
        By rule, the agreement made on the forecast. Empty if each scenario is renegotiated.
    start : Outcome, optional
        The forecast's agreement, from which each scenario's search starts.
    price_level : tuple of float
        The mean and standard deviation of the scenarios' mean price.
    """

    columns = COLUMNS

    case: Case
    basis: Basis
    generator: Generator
    plugins: Plugins
    seed: int
    indexed: bool = False
    replan: bool = False
    flows: Flows | None = None
    inflow_spread: float = 0.0
    inflow_correlation: float = 0.0
    price_level: tuple[float, float] = (0.0, 1.0)
    promised: dict[str, Split] = field(default_factory=dict)
    start: Outcome | None = None

    @property
    def all_plugins(self) -> list[Any]:
        """Every plug-in in use."""
        rules, behaviours = self.plugins.rules.values(), self.plugins.behaviours.values()
        return [self.generator, self.plugins.mechanism, *rules, *behaviours]

    def draw(self, number: int) -> tuple[Horizon, Floats | float]:
        """Return a scenario's prices, and the factor on its inflows."""
        rng = np.random.default_rng([self.seed, number])
        horizon = draw_prices(self.generator, self.basis, number, rng)
        if self.promised:  # a promise is by the clock, whatever the length of the day
            steps = self.case.steps
            horizon = Horizon(by_the_clock(horizon, steps), np.arange(steps), horizon.day)
        if self.flows is None:
            return horizon, self._random_inflow_factor(horizon, rng)
        if horizon.day is None:
            raise InputError(
                "`inflow` pairs flows with prices by date, and this generator's prices have none. "
                "Use the `generator` history, sample or bootstrap, or `inflow_spread`."
            )
        steps = len(horizon.prices)
        return horizon, self.flows.factors(horizon.day, self.case, steps, self.basis.history)

    def _random_inflow_factor(self, horizon: Horizon, rng: np.random.Generator) -> float:
        """Draw a lognormal factor with a mean of 1, correlated with the scenario's mean price."""
        mean, deviation = self.price_level
        price_score = (horizon.prices.mean() - mean) / deviation
        correlation = self.inflow_correlation
        wetness = correlation * price_score + sqrt(1 - correlation**2) * rng.standard_normal()
        return exp(self.inflow_spread * wetness - self.inflow_spread**2 / 2)

    def start_for(self, case: Case) -> Outcome | None:
        """Return the warm start for a scenario. A day on which the clocks change gets none."""
        return self.start if case.steps == self.case.steps else None

    def rows(self, number: int) -> list[Row]:
        """Return a row for each rule and owner; or one, with the reason, if the scenario fails."""
        labels: Row = {"scenario": number}
        try:
            horizon, inflow = self.draw(number)
            labels["day"] = str(horizon.day) if horizon.day else None
            labels["mean_price"] = horizon.prices.mean()
            labels["inflow_factor"] = np.mean(inflow)
            case = with_horizon(self.case, horizon, inflow)
            rows = self._committed(case, inflow) if self.promised else self._renegotiated(case)
            return [labels | row for row in rows]
        except (InfeasibleError, GapError, UndefinedError) as error:
            return [labels | {"error": str(error)}]

    def commitment(self, case: Case, inflow: Floats | float, replan: bool) -> Commitment:
        """Return a scenario in which to honour the agreements on the forecast."""
        index = 1.0
        if self.indexed:
            ratio = float(np.mean(case.prices.energy)) / float(np.mean(self.case.prices.energy))
            index = max(ratio, 0.0)
        same_water = bool(np.all(inflow == 1))
        return Commitment(self.case, case, same_water, replan, index)

    def _splits(self, case: Case) -> Splits:
        return Splits(case, self.plugins, start=self.start_for(case), seed=self.seed)

    def _renegotiated(self, case: Case) -> Iterator[Row]:
        splits = self._splits(case)
        for rule in self.plugins.rules:
            for row in _owner_rows(rule, splits.under(rule)):
                yield row | {"shortfall_m3": 0.0}

    def _committed(self, case: Case, inflow: Floats | float) -> Iterator[Row]:
        try:
            foresight_total = self._splits(case).base.agreed.total
        except InfeasibleError:
            foresight_total = nan
        commitment = self.commitment(case, inflow, self.replan)
        without_replanning = self.commitment(case, inflow, replan=False)
        for rule, promise in self.promised.items():
            split = commitment.honoured(promise)
            if_kept = without_replanning.settled(promise).agreed.owners if self.replan else {}
            shortfall_m3, moved_m3 = deviations_m3(promise, split.agreed, 3600 * case.step_hours)
            for row in _owner_rows(rule, split):
                owner = row["owner"]
                yield row | {
                    "foresight_total": foresight_total,
                    "shortfall_m3": shortfall_m3,
                    "deviation_m3": moved_m3[owner],
                    "deviation_cost": if_kept.get(owner, nan) - row["income"],
                }


def _owner_rows(rule: str, split: Split) -> Iterator[Row]:
    received = incomes(dict.fromkeys(split.alone.owners, 0.0), split.payments)
    for owner, alone in split.alone.owners.items():
        income = split.agreed.owners[owner]
        yield {
            "rule": rule,
            "owner": owner,
            "alone": alone,
            "income": income,
            "gain": income - alone,
            "net_payments": received[owner],
            "subsidy": deficit_of(each for each in split.payments if each.payee == owner),
        }
