"""The terms that are searched: a few numbers for each release, scaled to the plants below it.

A price follows the concave curve of what the water makes below. With s₀ its first slope and s(q)
the slope at a release q, a m³ is paid as

    level × s₀ − drop × (s₀ − s(q))

of energy. So `level` = `drop` is a share of that curve, and a larger `drop` charges for a surge.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.market.terms.binding import circumstances
from tailrace.market.terms.keys import MAX_TRAVEL_HOURS
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.site import Site
from tailrace.river.turbines.concave_curves import rising_pieces

MOST_BANDS = 3
_PERIODS = {
    "always": {},
    "day": {"hours": "06-22"},
    "night": {"hours": "22-06"},
    "winter": {"from": "1 October", "to": "31 March"},
    "summer": {"from": "1 April", "to": "30 September"},
}


class Choice(NamedTuple):
    """The terms on one release. As it stands, it has no clause.

    Attributes
    ----------
    level, drop : float
        Of the price.
    stretch : float
        Multiplies the flows at which the price falls.
    all_below : bool
        Whether the curve is that of all the plants below, or of the next alone.
    cap, floor, ramp : float
        As parts of what the narrowest plant below can take, of the usual natural inflow, and of
        the seller's turbine flow an hour. 0 is none.
    charge : float
        For a breach, as a multiple of what a m³ earns below at the mean price.
    period : str
        In which the limits hold.
    """

    level: float = 0.0
    drop: float = 0.0
    stretch: float = 1.0
    all_below: bool = False
    cap: float = 0.0
    floor: float = 0.0
    ramp: float = 0.0
    charge: float = 2.0
    period: str = "always"


FIRST_CHOICES = (
    *(Choice(part, part, 1, far) for part, far in product((0.5, 0.75, 1), (False, True))),
    *(Choice(cap=part) for part in (0.9, 1.05, 1.2)),
    Choice(cap=1.05, charge=0.25),
    Choice(floor=0.5),
    Choice(ramp=0.25),
)
_LADDERS = {
    "drop": (0, 0.25, 0.5, 0.75, 1, 1.5),
    "level": (0, 0.25, 0.5, 0.75, 1, 1.25),
    "stretch": (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35),
    "cap": (0.7, 0.8, 0.9, 1, 1.05, 1.1, 1.2, 1.35, 1.6),
    "charge": (0.25, 0.5, 1, 2, 5, 15),
    "floor": (0.25, 0.5, 0.75),
    "ramp": (0.12, 0.25, 0.5),
}
_ADDED_AT = {"cap": (1, 1.2), "floor": (0.25,), "ramp": (0.5,)}


class Sale:
    """A release that passes to another owner, with the sizes of some steps of the case.

    Attributes
    ----------
    plant, seller, buyer : str
    """

    def __init__(self, case: Case, model: RiverModel, plant: str, steps: slice) -> None:
        river = model.river
        path = [plant, *river.all_below(plant)]
        self.plant, self.seller, self.buyer = plant, river.owner[plant], river.owner[path[1]]
        own, *sites = (model.sites[name] for name in path)
        natural_m3s = [float(np.median(circumstances(case, n).natural_m3s[steps])) for n in path]
        self._natural_m3s, self._turbines_m3s = natural_m3s[0], own.powerhouse.capacity_m3s
        self._grid_m3s = model.grid.by_plant(path)[plant] if own.stores else 0.0
        self._step_hours, days = (
            case.step_hours,
            len(own.reservoir.inflow_m3s[steps]) * own.hours / 24,
        )
        self._sees_seasons = case.start is not None and days >= 360
        hours = np.cumsum([case.plant(name).mean_delay_hours for name in path[:-1]])
        self._below = [
            (
                site,
                flow_m3s - natural_m3s[0] - float(np.median(site.outlet.bypass_m3s[steps])),
                delay_h,
            )
            for site, flow_m3s, delay_h in zip(sites, natural_m3s[1:], hours, strict=True)
            if site.powerhouse.capacity_m3s
        ]
        self._room_m3s = [site.powerhouse.capacity_m3s - other for site, other, _ in self._below]
        self._per_m3 = sum(
            np.abs(site.energy_price[steps]).mean() * site.powerhouse.mwh_per_m3 for site in sites
        )
        self._curves = {False: self._curve(1), True: self._curve(len(self._below))}

    def keys(self, choice: Choice) -> dict[str, Any]:
        """Return a choice as a [[releases]] table, with no fee."""
        keys: dict[str, Any] = {"plant": self.plant, "seller": self.seller, "buyer": self.buyer}
        if bands := self._bands(choice):
            keys |= {"travel_hours": self._curves[choice.all_below][2], "prices": bands}
        narrowest_m3s = min((room for room in self._room_m3s if room > 0), default=0.0)
        limit = {
            "cap": self._flow(choice.cap * narrowest_m3s),
            "floor": self._flow(choice.floor * min(self._natural_m3s, narrowest_m3s * 0.7)),
            "ramp": _rounded(
                self._flow(choice.ramp * self._turbines_m3s * self._step_hours) / self._step_hours
            ),
        }
        if (limit := {name: flow for name, flow in limit.items() if flow > 0}) and self._per_m3:
            charge = _rounded(choice.charge * self._per_m3, 2)
            keys |= {"limits": [limit | _PERIODS[choice.period]], "breach_charge": charge}
        return keys

    def neighbours(self, choice: Choice) -> Iterator[list[Choice]]:
        """Yield, for each of a choice's numbers, the choices that differ a little in it."""
        for name, ladder in _LADDERS.items():
            if (value := getattr(choice, name)) in ladder:
                place = ladder.index(value)
                values = [*ladder[max(place - 1, 0) : place], *ladder[place + 1 : place + 2]]
                values += [0] * (name in _ADDED_AT)
            else:
                values = list(_ADDED_AT[name])
            yield [choice._replace(**{name: each}) for each in values]  # type: ignore[arg-type]
        yield [choice._replace(all_below=not choice.all_below)]
        periods = list(_PERIODS)[: None if self._sees_seasons else 3]
        yield [choice._replace(period=period) for period in periods]
        yield [Choice(), choice._replace(level=0.5, drop=0.5), choice._replace(level=0, drop=0)]

    def _bands(self, choice: Choice) -> list[dict[str, float]]:
        tops_m3s, kwh_per_m3, _ = self._curves[choice.all_below]
        prices = choice.level * kwh_per_m3[0] - choice.drop * (kwh_per_m3[0] - kwh_per_m3)
        tops = [*(self._flow(choice.stretch * top_m3s) for top_m3s in tops_m3s), np.inf]
        bands: list[dict[str, float]] = []
        for top_m3s, price in zip(tops, map(_rounded, prices), strict=True):
            if bands and price == bands[-1]["kwh_per_m3"]:
                bands.pop()
            if top_m3s > (bands[-1]["up_to"] if bands else 0):
                bands.append({"up_to": top_m3s, "kwh_per_m3": price})
        del bands[-1]["up_to"]
        return bands if bands[-1]["kwh_per_m3"] else bands[:-1]

    def _curve(self, plants: int) -> tuple[Floats, Floats, float]:
        """Return where the curve of some plants bends, its slopes in kWh/m³, and the delay."""
        rooms_m3s = [room for room in self._room_m3s[:plants] if room > 0]
        if not rooms_m3s:
            return np.zeros(0), np.zeros(1), 0.0
        release_m3s = np.union1d(np.linspace(0, max(rooms_m3s), 41), rooms_m3s)
        release_m3s = release_m3s[np.diff(release_m3s, prepend=-1) > 1e-9]
        gains_mw = [_added_mw(site, other, release_m3s) for site, other, _ in self._below[:plants]]
        flows_m3s, power_mw = rising_pieces(release_m3s, np.sum(gains_mw, 0), MOST_BANDS, 0.02)
        delays_h = [delay_h for *_, delay_h in self._below[:plants]]
        travel_h = np.average(delays_h, weights=[gain[-1] + 1e-9 for gain in gains_mw])
        travel_h = round(travel_h / self._step_hours) * self._step_hours if plants > 1 else travel_h
        slopes = np.r_[np.diff(power_mw) / np.diff(flows_m3s) / 3.6, 0]
        return flows_m3s[1:], slopes, round(float(min(travel_h, MAX_TRAVEL_HOURS)), 2)

    def _flow(self, flow_m3s: float) -> float:
        """Round a flow to one that the seller can release."""
        if grid_m3s := self._grid_m3s:
            return _rounded(round(flow_m3s / grid_m3s) * grid_m3s, 10)
        return _rounded(flow_m3s)


def sales_of(case: Case, model: RiverModel, steps: slice) -> list[Sale]:
    """Return each release that passes to another owner, from upstream down."""
    last_plants = [segment[-1] for segment in model.river.segments()]
    return [Sale(case, model, name, steps) for name in last_plants if model.river.below[name]]


def _added_mw(site: Site, other_m3s: float, release_m3s: Floats) -> Floats:
    """Return the power that each release adds to a plant which has some other water too."""
    flow_m3s = np.maximum(release_m3s + other_m3s, 0)
    head_m = site.level_m(np.full(len(flow_m3s), site.initial_m3)) - site.tailwater_m(flow_m3s)
    power_mw = site.powerhouse.envelope(flow_m3s, head_m).best.max(axis=0)
    return np.maximum(power_mw - power_mw[0], 0)


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:z.{digits}g}") if abs(value) > 1e-12 else 0.0
