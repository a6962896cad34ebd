"""The true head of a simulated policy, and the head sensitivity of Gjelsvik and Haugstad.

A m³ more in reservoir i raises its level by 1 / A. That adds to its own plant's income λP. It takes
from that of each plant k above whose tailwater it raises by the share s. Their Eq 7, as a gain, is

    c = (λP[i] / head[i] − Σ s × λP[k] / head[k]) / A.

A week's head is that of its mean volume, so by Eq 8 the volume at the end of week t gets half of
c[t] and half of c[t + 1]. The cuts need a price that is the same in every scenario: the mean.

The paper leaves the power curves at the nominal head. Here each week's is also scaled to its mean
head, which is the other half of the same expansion; without it, the price overshoots more often.
"""

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.sddp.stage_problem import Decisions
from tailrace.planning.sddp.stochastic_process import Scenarios
from tailrace.planning.sddp.weekly_river import NOWHERE, WEEK_S, WeeklyModel
from tailrace.river.case.keys.season_keys import WEEKS
from tailrace.river.reservoir import slope
from tailrace.river.turbines.production_function import Production

_Curves = dict[str, Production]


def head_varies(model: WeeklyModel, production: _Curves) -> bool:
    """Return whether any volume has an effect on a head."""
    plants = model.plants
    ends_m3 = zip(plants.name, np.c_[plants.low_m3, plants.high_m3][plants.source], strict=True)
    return any(np.ptp(production[name].site.level_m(m3)) > 0 for name, m3 in ends_m3)


def scored_weeks(weeks: int) -> slice:
    """Return the second year, which neither end of the horizon distorts; or the middle one."""
    first = min(max(weeks - WEEKS, 0) // 2, WEEKS)
    return slice(first, min(first + WEEKS, weeks))


class Evaluation:
    """A policy's decisions in some scenarios, put through the true curves at the true heads.

    Attributes
    ----------
    energy_mwh, income : numpy.ndarray
        By path, week and plant.
    """

    def __init__(
        self, model: WeeklyModel, production: _Curves, scenarios: Scenarios, done: Decisions
    ) -> None:
        self._model, self.done = model, done
        self._production = [production[name] for name in model.plants.name]
        before_m3 = np.roll(done.volume_m3, 1, axis=1)
        before_m3[:, 0] = model.plants.initial_m3
        self._mean_m3 = (before_m3 + done.volume_m3) / 2
        self._heads_m = [self._head_m(plant, self._mean_m3) for plant in range(len(model.plants))]
        plants = zip(self._production, self._heads_m, strict=True)
        power_mw = [p.power_mw(done.turbine_m3s[:, :, n], h) for n, (p, h) in enumerate(plants)]
        per_mw = model.market.price[np.arange(model.weeks), scenarios.state] * model.market.hours
        self._earned = [mw * per_mw for mw in power_mw]
        self.energy_mwh = np.stack(power_mw, axis=2) @ model.market.hours
        self.income = model.plants.price_factor * np.stack(self._earned, axis=2).sum(axis=3)

    def stored_change(self) -> Floats:
        """Return the worth of the change in storage over the scored year, by path."""
        plants, year = self._model.plants, scored_weeks(self._model.weeks)
        start_m3 = self.done.volume_m3[:, year.start - 1] if year.start else plants.initial_m3
        return (self.done.volume_m3[:, year.stop - 1] - start_m3) @ plants.final_value

    def value(self) -> float:
        """Return the scored year's mean income, with breaches and stored water."""
        plants, year = self._model.plants, scored_weeks(self._model.weeks)
        short = WEEK_S * self.done.short_m3s[:, year].sum(axis=1) @ plants.short_price
        return float((self.income[:, year].sum(axis=(1, 2)) - short + self.stored_change()).mean())

    def head_price(self) -> Floats:
        """Return what a m³ at each plant earns by its head, at the end of each week."""
        plants = self._model.plants
        weekly = np.zeros((len(plants), self._model.weeks + 1))
        for plant, (earned, head_m) in enumerate(zip(self._earned, self._heads_m, strict=True)):
            per_m = plants.price_factor[plant] * earned / head_m
            for lake in (plants.source[plant], plants.below[plant]):
                if lake != NOWHERE and plants.stores[lake]:
                    weekly[lake, :-1] += (per_m * self._rise(plant, lake)).sum(axis=2).mean(axis=0)
        return (weekly[:, :-1] + weekly[:, 1:]) / 2

    def head_ratio(self) -> Floats:
        """Return each plant's mean head in each week, over what its power curve assumes."""
        nominal_m3 = np.broadcast_to(self._model.plants.nominal_m3, self._mean_m3.shape)
        ratios = [true_m / self._head_m(n, nominal_m3) for n, true_m in enumerate(self._heads_m)]
        return np.array([ratio.mean(axis=(0, 2)) for ratio in ratios])

    def _head_m(self, plant: int, mean_m3: Floats) -> Floats:
        """Return a plant's head, by path, week and block."""
        plants, pond_m = self._model.plants, None
        if (below := plants.below[plant]) != NOWHERE:
            pond_m = self._production[below].site.level_m(mean_m3[..., below, np.newaxis])
        volume_m3 = mean_m3[..., plants.source[plant], np.newaxis]
        return self._production[plant].head_m(volume_m3, self.done.release_m3s[:, :, plant], pond_m)

    def _rise(self, plant: int, lake: int) -> Floats:
        """Return 1 / A for a plant's own reservoir, and −s / A for the one below."""
        plants, mean_m3 = self._model.plants, self._mean_m3
        moved = np.arange(len(plants)) == lake
        span_m3, at_m3 = (plants.low_m3[lake], plants.high_m3[lake]), mean_m3[..., moved]
        return slope(lambda m3: self._head_m(plant, np.where(moved, m3, mean_m3)), at_m3, span_m3)
