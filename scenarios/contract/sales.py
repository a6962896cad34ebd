"""What the plants below can use of a release that passes to another owner, and what they need.

These are the river's own figures, from which `families` makes terms: the turbines below less their
other water, their licence limits, and the flows that daily deals kept to.
"""

from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.market.terms.fit_checks import next_buyer
from tailrace.market.terms.keys import MAX_TRAVEL_HOURS
from tailrace.river.model import RiverModel
from tailrace.river.site import Site
from tailrace.river.turbines.concave_curves import rising_pieces
from tailrace.river.usual_division import passing_m3, usual_parts
from tailrace.scenarios.contract.study_years import StudyYears

MAX_BANDS = 2
_CURVE_POINTS = 41
_CURVE_TOLERANCE = 0.02  # of the most power; a curve has fewer bands if they come this close
_CHANCES = np.linspace(0.025, 0.975, 20)  # at which the other water is sampled
_RARELY = 0.1  # how often the flows of a period may lie beyond a figure that stands for them
_MAX_FLOOR_PART = 0.7  # of the spare capacity below, for a floor that no licence calls for


class PowerCurve(NamedTuple):
    """The energy that a m³ adds below, in bands. The last band is open and adds none."""

    bends_m3s: Floats
    kwh_per_m3: Floats


class Needs(NamedTuple):
    """What is wanted of a release in one month, or in the whole run.

    Attributes
    ----------
    of_buyer, of_all : PowerCurve
        Of the buyer's next plants, and of all that others own below. Each is a mean over the
        other water that those plants get in that period.
    most_m3s : float
        What the narrowest plant below can usually take, by its turbines or its licence.
    least_m3s : float
        What the licences below call for when their other water is low. Without any, the usual flow.
    dealt_m3s : (float, float)
        What daily deals rarely went below, and their usual release when it was high.
    """

    of_buyer: PowerCurve
    of_all: PowerCurve
    most_m3s: float
    least_m3s: float
    dealt_m3s: tuple[float, float]


class _PlantBelow(NamedTuple):
    """A plant that a release passes. Its other water is by flow year and day."""

    site: Site
    volume_m3: float
    other_m3s: Floats
    delay_hours: float
    others_part: float  # of its revenue, which the seller does not count by itself

    def added_power_mw(self, release_m3s: Floats, days: Flags) -> Floats:
        """Return the power that each of some releases adds for other owners, on average."""
        site = self.site
        other_m3s = np.quantile(self.other_m3s[:, days], _CHANCES) - site.outlet.bypass_m3s.mean()
        flow_m3s = np.add.outer(other_m3s, release_m3s).clip(0).ravel()
        head_m = site.level_m(np.full(len(flow_m3s), self.volume_m3)) - site.tailwater_m(flow_m3s)
        power_mw = site.powerhouse.envelope(flow_m3s, head_m).best.max(axis=0)
        mean_mw = power_mw.reshape(len(other_m3s), -1).mean(axis=0)
        return np.asarray(self.others_part * np.maximum(mean_mw - mean_mw[0], 0))

    def spare_m3s(self, days: Flags, chance: float = 0.5) -> float:
        """Return the capacity that its turbines have left, at a quantile of its other water."""
        full_m3s = self.site.powerhouse.capacity_m3s + self.site.outlet.bypass_m3s.mean()
        return float(full_m3s - np.quantile(self.other_m3s[:, days], chance))


class Sale:
    """A release that passes to another owner.

    Attributes
    ----------
    plant, seller, buyer : str
    whole_run : Needs
    months : list of Needs
        From January on. Empty if the run is less than a year, or has no date.
    own_kwh_per_m3 : float
        What the water makes for the seller, in the plants above and below.
    travel_hours : float
        Until it reaches the others' plants, each of which counts by its energy.
    value_per_m3 : float
        What a m³ earns in the whole river at the mean price, or a licence's price if that is more.
    ramp_m3s : float
        The least ramp of a licence below, an hour. Infinite if there is none.
    has_licence_floor : bool
    grid_m3s : float
        The seller releases multiples of it. It is 0 for a plant with no storage.
    """

    def __init__(self, plant: str, years: StudyYears, dealt_m3s: Floats) -> None:
        model = years.own.model
        river = model.river
        self.plant, self.seller, self.buyer = plant, river.owner[plant], next_buyer(river, plant)
        stores = model.sites[river.source[plant]].stores
        self.grid_m3s = model.grid.by_plant([plant])[plant] if stores else 0.0

        parts = usual_parts(river, model.sites)
        natural_m3s = passing_m3(river, parts, years.inflow_m3s)
        way = _main_way(model, plant, parts)
        self._natural_m3s, self._dealt_m3s = natural_m3s[plant], dealt_m3s
        self._below = list(_plants_below(model, way, natural_m3s))
        others = [each for each in self._below if each.others_part]
        self._buyers = [*takewhile(lambda each: each.site.owner == others[0].site.owner, others)]

        own = [*_way_from_storage(model, plant), *way]
        kwh_per_m3 = {name: 1000 * model.sites[name].powerhouse.mwh_per_m3 for name in own}
        self.own_kwh_per_m3 = sum(kwh_per_m3[n] * river.stake(n, [self.seller]) for n in own)
        licence_prices = [each.site.outlet.min_price or 0.0 for each in self._below]
        licence_prices += [each.site.outlet.max_price or 0.0 for each in self._below]
        at_mean_price = sum(kwh_per_m3.values()) / 1000 * np.abs(model.market_price).mean()
        self.value_per_m3 = float(max(at_mean_price, *licence_prices))
        self.travel_hours = _mean_travel_hours(others, model.time.hours)
        ramps_m3s = [each.site.outlet.ramp_m3s / model.time.hours for each in others]
        self.ramp_m3s = float(min(ramps_m3s, default=np.inf))
        self.has_licence_floor = any(each.site.release.low.any() for each in others)

        month_of_step = years.own.month_of_step
        day_starts = np.arange(self._natural_m3s.shape[1]) * 24 / model.time.hours
        self._first_steps = day_starts.astype(np.int64)
        self.whole_run = self._needs(month_of_step >= 0)
        months = range(12) if month_of_step.any() else ()
        self.months = [self._needs(month_of_step == month) for month in months]

    def _needs(self, steps: Flags) -> Needs:
        days = steps[self._first_steps]
        others = [each for each in self._below if each.others_part]
        most_m3s, least_m3s = [], [0.0]
        for plant in others:
            other_m3s, limits = plant.other_m3s[:, days], plant.site.release
            if plant.site.powerhouse.capacity_m3s:
                most_m3s.append(plant.spare_m3s(days))
            most_m3s.append(float(limits.high[steps].min() - np.median(other_m3s)))
            least_m3s.append(float(limits.low[steps].max() - np.quantile(other_m3s, _RARELY)))
        most = min((each for each in most_m3s if 0 < each < np.inf), default=0.0)
        least = max(least_m3s)
        if not self.has_licence_floor:
            least = min(float(np.median(self._natural_m3s[:, days])), _MAX_FLOOR_PART * most)
        dealt_m3s = self._dealt_m3s[steps]
        low = np.quantile(dealt_m3s, _RARELY)
        high = np.median(dealt_m3s[dealt_m3s >= dealt_m3s.mean() - 1e-9])
        curves = _power_curve(self._buyers, days), _power_curve(others, days)
        return Needs(*curves, most, least, (float(low), float(high)))


def sales_of(years: StudyYears, dealt_m3s: dict[str, Floats]) -> list[Sale]:
    """Return each release that passes to another owner, from upstream down.

    `dealt_m3s` has each plant's release under daily deals.
    """
    river = years.own.model.river
    return [Sale(name, years, dealt_m3s[name]) for name in river.order if next_buyer(river, name)]


def _power_curve(plants: list[_PlantBelow], days: Flags) -> PowerCurve:
    plants = [plant for plant in plants if plant.site.powerhouse.capacity_m3s]
    spares_m3s = [plant.spare_m3s(days, _RARELY) for plant in plants]
    if max(spares_m3s, default=0.0) <= 0:
        return PowerCurve(np.zeros(0), np.zeros(1))
    release_m3s = np.linspace(0, max(spares_m3s), _CURVE_POINTS)
    release_m3s = np.union1d(release_m3s, np.clip(spares_m3s, 0, None))
    release_m3s = release_m3s[np.diff(release_m3s, prepend=-1) > 1e-9]
    added_mw = np.sum([plant.added_power_mw(release_m3s, days) for plant in plants], axis=0)
    corners_m3s, power_mw = rising_pieces(release_m3s, added_mw, MAX_BANDS, _CURVE_TOLERANCE)
    kwh_per_m3 = np.diff(power_mw) / np.diff(corners_m3s) / 3.6  # from MW for each m³/s
    return PowerCurve(corners_m3s[1:], np.append(kwh_per_m3, 0))


def _mean_travel_hours(plants: list[_PlantBelow], step_hours: float) -> float:
    if not plants:
        return 0.0
    weights = [each.others_part * each.site.powerhouse.mwh_per_m3 + 1e-15 for each in plants]
    hours = float(np.average([plant.delay_hours for plant in plants], weights=weights))
    if len(plants) > 1:
        hours = round(hours / step_hours) * step_hours
    return round(min(hours, MAX_TRAVEL_HOURS), 2)


def _main_way(model: RiverModel, plant: str, parts: dict[str, float]) -> list[str]:
    """Return a plant and those that its release passes, by the outlet with most water at forks."""
    river, way = model.river, [plant]
    below = river.below[plant]
    while below is not None:
        way.append(max(river.outlets[below], key=parts.__getitem__))
        below = river.below[way[-1]]
    return way


def _way_from_storage(model: RiverModel, plant: str) -> list[str]:
    """Return the plants that the water of the largest reservoir passes, before it reaches one."""
    river = model.river
    sources = [river.source[plant], *river.all_above(river.source[plant])]
    largest = max(sources, key=lambda name: model.sites[name].reservoir.max_m3.max())
    passed = {*river.outlets[largest], *river.all_below(*river.outlets[largest])}
    return [name for name in river.all_above(river.source[plant]) if name in passed]


def _plants_below(
    model: RiverModel, way: list[str], natural_m3s: dict[str, Floats]
) -> Iterator[_PlantBelow]:
    """Yield the plants on a way down from the plant that is its first."""
    river, seller = model.river, model.river.owner[way[0]]
    delay_hours = 0.0
    for above, name in pairwise(way):
        delay_hours += river.mean_delay_hours(above)
        yield _PlantBelow(
            site=model.sites[name],
            volume_m3=model.state.volume_m3[river.source[name]],
            other_m3s=natural_m3s[name] - natural_m3s[way[0]],
            delay_hours=delay_hours,
            others_part=1 - river.stake(name, [seller]),
        )
