"""Score a policy at the true heads, and price the head as Gjelsvik and Haugstad do.

The stage problems are linear, so they take every head as nominal. But one more m³ in reservoir i,
of area A, raises its level by 1 / A. That adds to its own plant's income λP. It also takes from the
income of each plant k above, whose tailwater rises by a share s of that. The paper's Eq 7, written
as a gain, is

    c = (λP[i] / head[i] − Σ s × λP[k] / head[k]) / A.

A week's head is that of its mean volume, so by Eq 8 the volume at the end of week t gets half of
c[t] and half of c[t + 1]. The cuts need a price that is the same in every scenario, so the mean
over the simulated paths is used.

The paper leaves the power curves at the nominal head. Here each week's curve is also scaled to its
mean head, which is the other half of the same Taylor expansion. Without that, the price overshoots
more often.
"""

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.sddp.stage_problem import Decisions
from tailrace.planning.sddp.stochastic_process import Scenarios
from tailrace.planning.sddp.weekly_model import NOWHERE, WEEK_S, WeeklyModel
from tailrace.river.case.keys.season_keys import WEEKS
from tailrace.river.reservoir import slope
from tailrace.river.turbines.production_function import Production


def head_varies(model: WeeklyModel, production: dict[str, Production]) -> bool:
    """Return whether any reservoir's level changes with its volume."""
    plants = model.plants
    for name, source in zip(plants.name, plants.source, strict=True):
        limits_m3 = np.array([plants.low_m3[source], plants.high_m3[source]])
        if np.ptp(production[name].site.level_m(limits_m3)) > 0:
            return True
    return False


def scored_weeks(weeks: int) -> slice:
    """Return the year on which policies are compared, which the horizon's ends distort least.

    That is the second year or, in a horizon of less than three years, the middle one.
    """
    first = min(max(weeks - WEEKS, 0) // 2, WEEKS)
    return slice(first, min(first + WEEKS, weeks))


class Evaluation:
    """A policy's decisions in some scenarios, put through the true curves at the true heads.

    Attributes
    ----------
    decisions : Decisions
    energy_mwh, income : numpy.ndarray
        By path, week and plant. The energy is what the turbines make, and the income is net of what
        the pumps buy.
    """

    def __init__(
        self,
        model: WeeklyModel,
        production: dict[str, Production],
        scenarios: Scenarios,
        decisions: Decisions,
    ) -> None:
        self.decisions = decisions
        self._model = model
        plants, market = model.plants, model.market
        self._production = [production[name] for name in plants.name]
        start_m3 = np.roll(decisions.volume_m3, 1, axis=1)
        start_m3[:, 0] = plants.initial_m3
        self._mean_m3 = (start_m3 + decisions.volume_m3) / 2

        # These lists have an array for each plant, by path, week and block.
        self._heads_m = [self._head_m(plant, self._mean_m3) for plant in range(len(plants))]
        power_mw = [
            self._production[plant].power_mw(decisions.turbine_m3s[:, :, plant], head_m)
            for plant, head_m in enumerate(self._heads_m)
        ]
        per_mw = market.price[np.arange(model.weeks), scenarios.market_state] * market.hours
        self._market_income = [plant_mw * per_mw for plant_mw in power_mw]
        self.energy_mwh = np.stack(power_mw, axis=2) @ market.hours
        sold = np.stack(self._market_income, axis=2).sum(axis=3)
        bought = (decisions.bought_mw * per_mw[:, :, np.newaxis]).sum(axis=3)
        self.income = plants.price_factor * (sold - bought)

    def storage_gain(self) -> Floats:
        """Return the value of the change in storage over the scored year, by path."""
        plants = self._model.plants
        year = scored_weeks(self._model.weeks)
        volume_m3 = self.decisions.volume_m3
        start_m3 = volume_m3[:, year.start - 1] if year.start else plants.initial_m3
        return (volume_m3[:, year.stop - 1] - start_m3) @ plants.final_value

    def value(self) -> float:
        """Return the scored year's mean income, less the penalties, plus the gain in storage."""
        year = scored_weeks(self._model.weeks)
        shortfall_m3 = WEEK_S * self.decisions.shortfall_m3s[:, year].sum(axis=1)
        penalty = shortfall_m3 @ self._model.plants.shortfall_price
        income = self.income[:, year].sum(axis=(1, 2))
        return float((income - penalty + self.storage_gain()).mean())

    def head_price(self) -> Floats:
        """Return what a m³ earns by its effect on the heads, by plant and end of week."""
        plants = self._model.plants
        weekly = np.zeros((len(plants), self._model.weeks + 1))  # the week after the last adds 0
        for plant, head_m in enumerate(self._heads_m):
            income_per_m = plants.price_factor[plant] * self._market_income[plant] / head_m
            for reservoir in (plants.source[plant], plants.below[plant]):
                if reservoir != NOWHERE and plants.stores[reservoir]:
                    income_per_m3 = income_per_m * self._head_per_m3(plant, reservoir)
                    weekly[reservoir, :-1] += income_per_m3.sum(axis=2).mean(axis=0)
        return (weekly[:, :-1] + weekly[:, 1:]) / 2

    def head_ratio(self) -> Floats:
        """Return the mean ratio of the true head to the nominal one, by plant and week."""
        nominal_m3 = np.broadcast_to(self._model.plants.nominal_m3, self._mean_m3.shape)
        ratios = [
            (head_m / self._head_m(plant, nominal_m3)).mean(axis=(0, 2))
            for plant, head_m in enumerate(self._heads_m)
        ]
        return np.array(ratios)

    def _head_m(self, plant: int, mean_m3: Floats) -> Floats:
        """Return a plant's head by path, week and block, given every plant's mean volume."""
        plants = self._model.plants
        below = plants.below[plant]
        pond_m = None
        if below != NOWHERE:
            pond_m = self._production[below].site.level_m(mean_m3[..., below, np.newaxis])
        volume_m3 = mean_m3[..., plants.source[plant], np.newaxis]
        release_m3s = self.decisions.release_m3s[:, :, plant]
        return self._production[plant].head_m(volume_m3, release_m3s, pond_m)

    def _head_per_m3(self, plant: int, reservoir: int) -> Floats:
        """Return 1 / A for a plant's own reservoir, and −s / A for the one below."""
        plants = self._model.plants
        varied = np.arange(len(plants)) == reservoir

        def head_m(volume_m3: Floats) -> Floats:
            return self._head_m(plant, np.where(varied, volume_m3, self._mean_m3))

        span_m3 = (plants.low_m3[reservoir], plants.high_m3[reservoir])
        return slope(head_m, self._mean_m3[..., varied], span_m3)
