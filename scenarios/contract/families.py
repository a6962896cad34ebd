"""The families of terms that are searched: a few numbers for each release, scaled to the river.

A release's price follows the concave curve of the power that it adds at the plants below. With s₀
the first slope of that curve and s(q) its slope at a release q, a m³ is paid as

    price_share × s₀ − price_drop × (s₀ − s(q))

of energy. If the two numbers are equal, the price is that share of the curve. A larger
`price_drop` charges for a surge.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from networkx.utils import UnionFind

from tailrace.core.arrays import Floats
from tailrace.market.terms.binding import circumstances
from tailrace.market.terms.fit_checks import next_buyer
from tailrace.market.terms.keys import MAX_TRAVEL_HOURS, ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.wording import limit_in_words
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.site import Site
from tailrace.river.turbines.concave_curves import rising_pieces
from tailrace.river.usual_division import usual_parts

MAX_BANDS = 3
_CURVE_POINTS = 41
_CURVE_TOLERANCE = 0.02  # of the most power; a curve has fewer bands if they come this close
_MAX_FLOOR_PART = 0.7  # of the spare capacity below; a floor is a part of this at most
_DAYS_TO_SEE_SEASONS = 360
_DAILY_PERIODS = {"always": {}, "day": {"hours": "06-22"}, "night": {"hours": "22-06"}}
_PERIODS = _DAILY_PERIODS | {
    "winter": {"from": "1 October", "to": "31 March"},
    "summer": {"from": "1 April", "to": "30 September"},
}


class Choice(NamedTuple):
    """The numbers that make the terms on one release. With the defaults, they have no clause.

    Attributes
    ----------
    price_share, price_drop : float
        They set the price, by the formula above.
    flow_scale : float
        It multiplies the flows at which the price falls.
    all_below : bool
        Whether the price follows the curve of all the plants below, or of the next alone.
    cap, floor, ramp : float
        The limits, as parts of the least spare capacity below, of the median natural inflow, and
        of the seller's turbine capacity an hour. A limit of 0 is left out.
    breach_charge : float
        As a multiple of what a m³ earns below at the mean price.
    period : str
        When the limits hold.
    """

    price_share: float = 0.0
    price_drop: float = 0.0
    flow_scale: float = 1.0
    all_below: bool = False
    cap: float = 0.0
    floor: float = 0.0
    ramp: float = 0.0
    breach_charge: float = 2.0
    period: str = "always"


STARTING_CHOICES = (
    *(
        Choice(price_share=share, price_drop=share, all_below=all_below)
        for share, all_below in product((0.5, 0.75, 1), (False, True))
    ),
    Choice(cap=0.9),
    Choice(cap=1.05),
    Choice(cap=1.2),
    Choice(cap=1.05, breach_charge=0.25),
    Choice(floor=0.5),
    Choice(ramp=0.25),
)
# The values that each number may take. The search moves it to the next value up or down.
_VALUES: dict[str, tuple[float, ...]] = {
    "price_drop": (0, 0.25, 0.5, 0.75, 1, 1.5),
    "price_share": (0, 0.25, 0.5, 0.75, 1, 1.25),
    "flow_scale": (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35),
    "cap": (0.7, 0.8, 0.9, 1, 1.05, 1.1, 1.2, 1.35, 1.6),
    "breach_charge": (0.25, 0.5, 1, 2, 5, 15),
    "floor": (0.25, 0.5, 0.75),
    "ramp": (0.12, 0.25, 0.5),
}
# The values at which the search adds a limit that the terms do not have yet.
_NEW_LIMIT_VALUES: dict[str, tuple[float, ...]] = {
    "cap": (1, 1.2),
    "floor": (0.25,),
    "ramp": (0.5,),
}


class _PlantBelow(NamedTuple):
    """A plant that a release passes, and the usual flow that its turbines get from elsewhere."""

    site: Site
    volume_m3: float
    other_flow_m3s: float
    delay_hours: float

    @property
    def spare_m3s(self) -> float:
        """The capacity that its turbines have left for the release."""
        return self.site.powerhouse.capacity_m3s - self.other_flow_m3s

    def added_power_mw(self, release_m3s: Floats) -> Floats:
        """Return the power that each of some releases adds. The first of them is 0."""
        site = self.site
        flow_m3s = np.maximum(release_m3s + self.other_flow_m3s, 0)
        head_m = site.level_m(np.full(len(flow_m3s), self.volume_m3)) - site.tailwater_m(flow_m3s)
        power_mw = site.powerhouse.envelope(flow_m3s, head_m).best.max(axis=0)
        return np.maximum(power_mw - power_mw[0], 0)


class _PowerCurve(NamedTuple):
    """The power that a release adds below, in bands. The last band is open and has the slope 0."""

    bends_m3s: Floats
    kwh_per_m3: Floats
    travel_hours: float


class Sale:
    """A release that passes to another owner. It turns a `Choice` into flows and prices.

    They are scaled to the river's flows and prices in some `steps`, and to no others.

    Attributes
    ----------
    plant, seller, buyer : str
    """

    def __init__(self, case: Case, model: RiverModel, plant: str, steps: slice) -> None:
        river = model.river
        site = model.sites[plant]
        below = _main_way(model, plant, steps)
        self.plant = plant
        self.seller = river.owner[plant]
        self.buyer = next_buyer(river, plant)

        self._step_hours = model.time.hours
        stores = model.sites[river.source[plant]].stores
        self._grid_m3s = model.grid.by_plant([plant])[plant] if stores else 0.0
        self._capacity_m3s = site.powerhouse.capacity_m3s
        self._natural_m3s = _median_natural_m3s(case, plant, steps)
        self._value_per_m3 = sum(
            np.abs(each.energy_price[steps]).mean() * each.powerhouse.mwh_per_m3
            for each in (model.sites[name] for name in below)
        )
        days = len(model.market_price[steps]) * model.time.hours / 24
        sees_seasons = model.time.start is not None and days >= _DAYS_TO_SEE_SEASONS
        self._periods = list(_PERIODS if sees_seasons else _DAILY_PERIODS)

        self._plants_below = _plants_below(case, model, [plant, *below], steps)
        self._curve_of_next = self._power_curve(self._plants_below[:1])
        self._curve_of_all = self._power_curve(self._plants_below)

    def release_keys(self, choice: Choice) -> dict[str, Any]:
        """Return a choice as a [[releases]] table of the terms, with no fee."""
        keys: dict[str, Any] = {"plant": self.plant, "seller": self.seller, "buyer": self.buyer}
        curve = self._curve_of_all if choice.all_below else self._curve_of_next
        bands = self._price_bands(choice, curve)
        if bands:
            keys["travel_hours"] = curve.travel_hours
            keys["prices"] = bands
        limits = self._limits(choice)
        if limits and self._value_per_m3:
            keys["limits"] = [limits | _PERIODS[choice.period]]
            keys["breach_charge"] = _significant(choice.breach_charge * self._value_per_m3, 2)
        return keys

    def neighbours(self, choice: Choice) -> list[list[Choice]]:
        """Return the choices that differ a little from one, in a list for each kind of change."""
        neighbours = []
        for name in _VALUES:
            changes: list[dict[str, Any]] = [
                {name: value} for value in _nearby_values(name, getattr(choice, name))
            ]
            neighbours.append([choice._replace(**change) for change in changes])
        neighbours.append([choice._replace(all_below=not choice.all_below)])
        neighbours.append([choice._replace(period=period) for period in self._periods])
        at_half_price = choice._replace(price_share=0.5, price_drop=0.5)
        without_price = choice._replace(price_share=0, price_drop=0)
        neighbours.append([Choice(), at_half_price, without_price])
        return neighbours

    def _limits(self, choice: Choice) -> dict[str, float]:
        spare_m3s = min((p.spare_m3s for p in self._plants_below if p.spare_m3s > 0), default=0.0)
        usual_m3s = min(self._natural_m3s, spare_m3s * _MAX_FLOOR_PART)
        ramp_per_step_m3s = self._on_grid(choice.ramp * self._capacity_m3s * self._step_hours)
        limits = {
            "cap": self._on_grid(choice.cap * spare_m3s),
            "floor": self._on_grid(choice.floor * usual_m3s),
            "ramp": _significant(ramp_per_step_m3s / self._step_hours),
        }
        return {name: flow for name, flow in limits.items() if flow > 0}

    def _price_bands(self, choice: Choice, curve: _PowerCurve) -> list[dict[str, float]]:
        """Return the bands of the price, without those that are empty or repeat a price."""
        first = curve.kwh_per_m3[0]
        prices = choice.price_share * first - choice.price_drop * (first - curve.kwh_per_m3)
        tops_m3s = [self._on_grid(choice.flow_scale * bend_m3s) for bend_m3s in curve.bends_m3s]
        bands: list[dict[str, float]] = []
        for top_m3s, price in zip([*tops_m3s, np.inf], map(_significant, prices), strict=True):
            if bands and price == bands[-1]["kwh_per_m3"]:
                bands.pop()
            bottom_m3s = bands[-1]["up_to"] if bands else 0
            if top_m3s > bottom_m3s:
                bands.append({"up_to": top_m3s, "kwh_per_m3": price})
        del bands[-1]["up_to"]  # the last band is open
        return bands if bands[-1]["kwh_per_m3"] else bands[:-1]

    def _power_curve(self, plants: list[_PlantBelow]) -> _PowerCurve:
        spares_m3s = [plant.spare_m3s for plant in plants if plant.spare_m3s > 0]
        if not spares_m3s:
            return _PowerCurve(np.zeros(0), np.zeros(1), 0.0)
        release_m3s = np.union1d(np.linspace(0, max(spares_m3s), _CURVE_POINTS), spares_m3s)
        release_m3s = release_m3s[np.diff(release_m3s, prepend=-1) > 1e-9]
        added_mw = [plant.added_power_mw(release_m3s) for plant in plants]
        corners_m3s, power_mw = rising_pieces(
            release_m3s, np.sum(added_mw, axis=0), MAX_BANDS, _CURVE_TOLERANCE
        )
        kwh_per_m3 = np.diff(power_mw) / np.diff(corners_m3s) / 3.6  # from MW for each m³/s

        # Each plant's delay counts by the most power that the release adds there.
        weights = [each[-1] + 1e-9 for each in added_mw]
        travel_hours = np.average([plant.delay_hours for plant in plants], weights=weights)
        if len(plants) > 1:
            travel_hours = round(travel_hours / self._step_hours) * self._step_hours
        travel_hours = round(float(min(travel_hours, MAX_TRAVEL_HOURS)), 2)
        return _PowerCurve(corners_m3s[1:], np.append(kwh_per_m3, 0), travel_hours)

    def _on_grid(self, flow_m3s: float) -> float:
        """Round a flow to one that the seller can release."""
        if self._grid_m3s:
            return _significant(round(flow_m3s / self._grid_m3s) * self._grid_m3s, 10)
        return _significant(flow_m3s)


def sales_of(case: Case, model: RiverModel, steps: slice) -> list[Sale]:
    """Return each release that passes to another owner, from upstream down."""
    river = model.river
    return [Sale(case, model, name, steps) for name in river.order if next_buyer(river, name)]


def build_terms(case: Case, sales: Sequence[Sale], choices: Sequence[Choice]) -> StandingTerms:
    """Return the terms of one choice for each sale."""
    releases = [sale.release_keys(choice) for sale, choice in zip(sales, choices, strict=True)]
    heading = {"name": case.name, "currency": case.currency, "timezone": case.timezone}
    given = {key: value for key, value in heading.items() if value}
    return StandingTerms.model_validate({**given, "releases": _needed_releases(releases)})


def _needed_releases(releases: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the releases that have a clause, and those without which no fee could reach an owner.

    With an owner on both sides of a neighbour, one fee between the two is enough.
    """
    needed = [each for each in releases if "prices" in each or "limits" in each]
    linked: UnionFind[str] = UnionFind()
    for release in needed:
        linked.union(release["seller"], release["buyer"])
    for release in releases:
        if linked[release["seller"]] != linked[release["buyer"]]:
            linked.union(release["seller"], release["buyer"])
            needed.append(release)
    return [each for each in releases if each in needed]


def count_clauses(terms: StandingTerms) -> int:
    """Count the bands of prices and the keys of limits. One limit counts for three at most."""
    count = 0
    for release in terms.releases:
        count += len(release.prices)
        count += sum(min(len(limit.to_dict()), 3) for limit in release.limits)
    return count


def terms_in_one_line(terms: StandingTerms) -> str:
    """Return the prices and limits of each release that has any, for a table of candidates."""
    return ". ".join(
        f"{release.plant}: {_clauses_in_words(release, terms.currency)}"
        for release in terms.releases
        if release.prices or release.limits
    )


def _clauses_in_words(release: ReleaseTerms, currency: str) -> str:
    clauses = []
    if release.prices:
        bands = []
        for number, band in enumerate(release.prices):
            price = f"{band.kwh_per_m3:g} kWh/m³"
            if band.up_to:
                bands.append(f"{price} up to {band.up_to:g} m³/s")
            else:
                bands.append(f"{price} above" if number else price)
        later = f" {release.travel_hours:g} h later" if release.travel_hours else ""
        clauses.append(f"paid {', '.join(bands)}, at the spot price{later}")
    for limit in release.limits:
        charge = f"{release.breach_charge:g} {currency}".strip()
        words = limit_in_words(limit).removesuffix(", at all times")
        clauses.append(f"kept {words}, or {charge} a m³")
    return "; ".join(clauses)


def _main_way(model: RiverModel, plant: str, steps: slice) -> list[str]:
    """Return the plants that a release passes, by the outlet with most water at each fork."""
    river, parts = model.river, usual_parts(model.river, model.sites, steps)
    way = []
    below = river.below[plant]
    while below is not None:
        way.append(max(river.outlets[below], key=parts.__getitem__))
        below = river.below[way[-1]]
    return way


def _plants_below(case: Case, model: RiverModel, way: list[str], steps: slice) -> list[_PlantBelow]:
    """Return the plants with turbines on a way down from the plant that is its first."""
    river = model.river
    own_natural_m3s = _median_natural_m3s(case, way[0], steps)
    plants = []
    delay_hours = 0.0
    for above, name in pairwise(way):
        delay_hours += river.mean_delay_hours(above)
        site = model.sites[name]
        if site.powerhouse.capacity_m3s:
            side_inflow_m3s = _median_natural_m3s(case, name, steps) - own_natural_m3s
            bypass_m3s = float(np.median(site.outlet.bypass_m3s[steps]))
            volume_m3 = model.state.volume_m3[river.source[name]]
            plants.append(_PlantBelow(site, volume_m3, side_inflow_m3s - bypass_m3s, delay_hours))
    return plants


def _median_natural_m3s(case: Case, plant: str, steps: slice) -> float:
    return float(np.median(circumstances(case, plant).natural_m3s[steps]))


def _nearby_values(name: str, value: float) -> list[float]:
    """Return the values to try next for one of a choice's numbers. A limit may also be dropped."""
    is_limit = name in _NEW_LIMIT_VALUES
    if is_limit and value == 0:
        return list(_NEW_LIMIT_VALUES[name])
    values = _VALUES[name]
    index = values.index(value)
    nearby = [values[each] for each in (index - 1, index + 1) if 0 <= each < len(values)]
    return [*nearby, 0] if is_limit else nearby


def _significant(value: float, digits: int = 3) -> float:
    """Round to some significant digits. What is only floating-point noise becomes 0."""
    return float(f"{value:z.{digits}g}") if abs(value) > 1e-12 else 0.0
