"""How each day's plan ends, and what the water in the river is worth between two days.

A plan that reaches the real end of the horizon ends as the case says, so `final_min` binds there
and nowhere else.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.keys.season_keys import WEEKS
from tailrace.river.case.schema import Case
from tailrace.river.model import State
from tailrace.river.reservoir import EndValue, WaterValueCurve
from tailrace.river.site import Site
from tailrace.scenarios.arguments import check_result
from tailrace.scenarios.backtest.days import Day
from tailrace.scenarios.season.with_water_values import (
    valued_spans_m3,
    water_values,
    with_water_values,
)


class WaterStock(NamedTuple):
    """The water of a river at one moment, by plant: in its reservoir, and on its way below it."""

    volume_m3: dict[str, float]
    in_reach_m3: dict[str, float]


class PlanEnd:
    """Each plan ends at given volumes: on a plant's guide curve, or else at its initial volume.

    Parameters
    ----------
    case : Case
    guide_m3 : mapping of plant to numpy.ndarray, optional
        The volume to aim for before the first step and after each.

    Attributes
    ----------
    case : Case
        The given one, with a real end that fits the plans' ends.
    model : RiverModel
        Of that case.
    name, note : str
        For the result's settings, and a sentence for its reader.
    """

    def __init__(self, case: Case, guide_m3: Mapping[str, Floats] | None = None) -> None:
        self._guide_m3 = dict(guide_m3 or {})
        self.case = _ending_on_the_guide(case, self._guide_m3) if guide_m3 else case
        self.model = self.case.compile()
        if guide_m3:
            self.name = "guide curve"
            self.note = (
                "Each plan ends on the guide curve, or at the initial volume where there is none."
            )
        else:
            self.name = "initial volumes"
            self.note = "Each plan ends at the initial volumes, which leaves out seasonal storage."

    def of_plan(self, start: State, stop: int) -> dict[str, EndValue]:
        """Return the end of a plan from a state up to the step `stop`, short of the real end."""
        return {name: EndValue(target_m3) for name, target_m3 in self._targets_m3(stop).items()}

    def extra_worth(self, day: Day, stock: WaterStock, other: WaterStock) -> dict[str, float]:
        """Return how much more the water of `stock` is worth to each plant than that of `other`.

        Water in a plant or above it is worth what it adds to the plant's sales in `day`'s plan,
        if all that the plan has to pass goes through the turbines in its dearest steps.
        """
        targets_m3, sites, worth = self._targets_m3(day.horizon), self.model.sites, {}
        for name, site in sites.items():
            above = self.model.river.all_above(name)
            to_come_m3 = sum(
                sites[each].reservoir.inflow_m3s[day.first : day.horizon].sum() * site.seconds
                - targets_m3[each]
                for each in (name, *above)
            )
            with_stock = _best_sales(site, day, to_come_m3 + _reaching_m3(name, above, stock))
            with_other = _best_sales(site, day, to_come_m3 + _reaching_m3(name, above, other))
            worth[name] = with_stock - with_other
        return worth

    def _targets_m3(self, step: int) -> dict[str, float]:
        on_the_guide_m3 = {name: float(curve[step]) for name, curve in self._guide_m3.items()}
        return {**self.model.state.volume_m3, **on_the_guide_m3}


class SeasonValues(PlanEnd):
    """Water left at the end of each plan is valued at the owners' water values for that week."""

    def __init__(self, case: Case, season: Season) -> None:
        check_result("season", season, Season, "season", "a season")
        self._season, self._weeks = season, _weeks_of(case, season)
        self._spans_m3 = valued_spans_m3(case, season)
        super().__init__(with_water_values(case, season, self._weeks[-1]).replace(name=case.name))
        self.name = "season"
        self.note = "Water left at the end of each plan is valued at that week's water value."

    def of_plan(self, start: State, stop: int) -> dict[str, EndValue]:
        curves, above_values = self._values(start.volume_m3, stop)
        return {
            name: EndValue(
                target_m3=None if name in curves else initial_m3,
                curve=curves.get(name),
                above_value=above_values.get(name, 0.0),
            )
            for name, initial_m3 in self.model.state.volume_m3.items()
        }

    def extra_worth(self, day: Day, stock: WaterStock, other: WaterStock) -> dict[str, float]:
        """Stored water has the season's values, at the volumes of `other`."""
        curves, above_values = self._values(other.volume_m3, day.first)
        worth = {}
        for name, site in self.model.sites.items():
            above = self.model.river.all_above(name)
            stored_m3 = sum(stock.volume_m3[each] - other.volume_m3[each] for each in above)
            travelling_m3 = sum(stock.in_reach_m3[each] - other.in_reach_m3[each] for each in above)
            worth[name] = above_values.get(name, 0.0) * stored_m3
            worth[name] += _arriving_value(site, day) * travelling_m3
            if name in curves:
                curve = curves[name]
                worth[name] += float(
                    curve.at(stock.volume_m3[name]) - curve.at(other.volume_m3[name])
                )
        return worth

    def _values(
        self, volumes_m3: Mapping[str, float], step: int
    ) -> tuple[dict[str, WaterValueCurve], dict[str, float]]:
        """Return the `water_values` of the week that leads up to a step."""
        spans_m3, week = self._spans_m3, self._weeks[max(step - 1, 0)]
        held_m3 = {name: float(np.clip(volumes_m3[name], *spans_m3[name])) for name in spans_m3}
        return water_values(self.model.river, self._season, week, spans_m3, held_m3)


def _ending_on_the_guide(case: Case, guide_m3: Mapping[str, Floats]) -> Case:
    """Return the case in which a plant that says nothing of its end finishes on its curve."""
    sites = case.compile().sites
    for name, curve_m3 in guide_m3.items():
        volume, limits = case.plant(name).volume, sites[name].volume
        if volume and volume.final is None and volume.target is not None:
            final_m3 = np.clip(curve_m3[-1], limits.low[-1], limits.high[-1])
            case = case.replace_plant(name, volume={"final": float(final_m3)})
    return case


def _weeks_of(case: Case, season: Season) -> list[int]:
    """Return each step's week of the year, and refuse a season that lacks one of them."""
    times = case.clock_times()
    if times is None:
        raise InputError(
            "`season`: its values follow the calendar, but the case has no date. Add one at "
            "its top, as in start = 2025-01-01."
        )
    weeks = [min((time.timetuple().tm_yday - 1) // 7 + 1, WEEKS) for time in times[:-1]]
    lacking = set(weeks) - set(season.cuts["week"])
    if lacking:
        raise InputError(
            f"`season`: it has no values for week {min(lacking)}, which the backtest runs "
            "through. Run `tailrace season` for more weeks."
        )
    return weeks


def _reaching_m3(plant: str, above: list[str], stock: WaterStock) -> float:
    """Return the water that a plant holds, with all that is stored or travelling above it."""
    above_m3 = sum(stock.volume_m3[name] + stock.in_reach_m3[name] for name in above)
    return stock.volume_m3[plant] + above_m3


def _best_sales(site: Site, day: Day, volume_m3: float) -> float:
    """Return what some water earns in the dearest steps of a plan.

    What is too much is spilled, and what is lacking costs the best price.
    """
    prices = np.sort(site.energy_price[day.first : day.horizon].clip(0))[::-1]
    full_step_m3 = site.powerhouse.capacity_m3s * site.seconds
    by_step_m3 = np.clip(volume_m3 - full_step_m3 * np.arange(len(prices)), 0, full_step_m3)
    lacking_m3 = max(-volume_m3, 0)
    return float((prices @ by_step_m3 - prices[0] * lacking_m3) * site.powerhouse.mwh_per_m3)


def _arriving_value(site: Site, day: Day) -> float:
    """Return what a m³ that is on its way is worth to the plant that it comes to."""
    if site.end.transit_value is not None:
        return site.end.transit_value
    return float(site.energy_price[day.first : day.horizon].mean() * site.powerhouse.mwh_per_m3)
