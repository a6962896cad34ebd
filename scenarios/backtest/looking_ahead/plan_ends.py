"""How each day's plan ends: on guide curves, or at a saved season's values. See also `outlook`.

A plan that reaches the real end of the horizon ends as the case says, so `final_min` binds there
and nowhere else.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.keys.season_keys import week_of_year
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.reservoir import EndValue, WaterValueCurve
from tailrace.river.site import Site
from tailrace.river.usual_division import reaches_above
from tailrace.scenarios.arguments import check_result
from tailrace.scenarios.backtest.accounts.water_worth import WaterStock, worth_in_next_plan
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.season.with_water_values import (
    valued_spans_m3,
    water_values,
    with_water_values,
)


class Planners(NamedTuple):
    """Who values the water in one run.

    Attributes
    ----------
    together : frozenset of str
        The owners who deal with each other. Any other values water for its own plants.
    terms : callable, optional
        Returns, by plant, what standing terms are expected to pay at the prices of a model.
    """

    together: frozenset[str] = frozenset()
    terms: Callable[[RiverModel], Mapping[str, StandingPrice]] | None = None


class PlanEnd(ABC):
    """A way to end the plans that stop short of the real end.

    Attributes
    ----------
    case : Case
        The given one, with a real end that fits the plans' ends.
    model : RiverModel
        Of that case.
    name : str
        For the result's settings.
    notes : list of str
        Sentences for its reader.
    """

    case: Case
    model: RiverModel
    name: str
    notes: list[str]

    @abstractmethod
    def of_plan(
        self, window: RiverModel, day: Day, log: RunLog, planners: Planners
    ) -> dict[str, EndValue]:
        """Return the end of a day's window, in the run that a log has kept so far."""

    @abstractmethod
    def extra_worth(self, day: Day, stock: WaterStock, other: WaterStock) -> dict[str, float]:
        """Return how much more the water of `stock` is worth to each plant than that of `other`."""


class GuideCurves(PlanEnd):
    """Each plan ends at given volumes: on a plant's guide curve, or else at its initial volume.

    `guide_m3` has, by plant, the volume to aim for before the first step and after each.
    """

    name = "guide curve"

    def __init__(self, case: Case, guide_m3: Mapping[str, Floats]) -> None:
        self._guide_m3 = dict(guide_m3)
        self.case = _ending_on_the_guide(case, guide_m3)
        self.model = self.case.compile()
        self.notes = [
            "Each plan ends on the guide curve, or at the initial volume where there is none."
        ]

    def of_plan(
        self, window: RiverModel, day: Day, log: RunLog, planners: Planners
    ) -> dict[str, EndValue]:
        return {
            name: EndValue(target_m3, transit_value=self.model.end[name].transit_value)
            for name, target_m3 in self._targets_m3(day.horizon).items()
        }

    def extra_worth(self, day: Day, stock: WaterStock, other: WaterStock) -> dict[str, float]:
        """Water is worth what it adds to the sales of `day`'s plan."""
        targets_m3 = self._targets_m3(day.horizon)
        more, less = (worth_in_next_plan(self.model, day, s, targets_m3) for s in (stock, other))
        return {name: more[name] - less[name] for name in more}

    def _targets_m3(self, step: int) -> dict[str, float]:
        on_the_guide_m3 = {name: float(curve[step]) for name, curve in self._guide_m3.items()}
        return {**self.model.state.volume_m3, **on_the_guide_m3}


class SeasonValues(PlanEnd):
    """Water left at the end of each plan is valued at the owners' water values for that week."""

    name = "season"

    def __init__(self, case: Case, season: Season) -> None:
        check_result("season", season, Season, "season", "a season")
        self._season, self._weeks = season, _weeks_of(case, season)
        self._spans_m3 = valued_spans_m3(case, season)
        self.case = with_water_values(case, season, self._weeks[-1]).replace(name=case.name)
        self.model = self.case.compile()
        self.notes = ["Water left at the end of each plan is valued at that week's water value."]

    def of_plan(
        self, window: RiverModel, day: Day, log: RunLog, planners: Planners
    ) -> dict[str, EndValue]:
        curves, above_values = self._values(window.state.volume_m3, day.horizon)
        return {
            name: EndValue(
                target_m3=None if name in curves else initial_m3,
                curve=curves.get(name),
                transit_value=self.model.end[name].transit_value,
                above_value=above_values.get(name, 0.0),
            )
            for name, initial_m3 in self.model.state.volume_m3.items()
        }

    def extra_worth(self, day: Day, stock: WaterStock, other: WaterStock) -> dict[str, float]:
        """Stored water has the season's values, at the volumes of `other`."""
        curves, above_values = self._values(other.volume_m3, day.first)
        worth = {}
        for name, site in self.model.sites.items():
            above = reaches_above(self.model.river, name)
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
    weeks = [week_of_year(time) + 1 for time in times[:-1]]
    lacking = set(weeks) - set(season.cuts["week"])
    if lacking:
        raise InputError(
            f"`season`: it has no values for week {min(lacking)}, which the backtest runs "
            "through. Run `tailrace season` for more weeks."
        )
    return weeks


def _arriving_value(site: Site, day: Day) -> float:
    """Return what a m³ that is on its way is worth to the plant that it comes to."""
    if site.end.transit_value is not None:
        return site.end.transit_value
    return float(site.energy_price[day.first : day.horizon].mean() * site.powerhouse.mwh_per_m3)
