"""The river in weekly steps, as plain arrays. It is all that the stage problems know of a case.

A week is divided into price blocks, such as peak and off-peak hours. Each plant has one concave
power curve at a nominal head, and a few points at which its pumps may run. Travel times, ramps,
starts, outages and regulation are left out, since they act within a week.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.errors import InputError
from tailrace.planning.river_system import RiverSystem
from tailrace.planning.sddp.stochastic_process import (
    InflowModel,
    PriceChain,
    stationary_distribution,
)
from tailrace.river.case.keys.season_keys import (
    BLOCK_HOURS,
    WEEK_HOURS,
    WEEKS,
    History,
    block_means,
    by_week,
)
from tailrace.river.case.schema import Case, place
from tailrace.river.turbines.concave_curves import concave_hull, rising_pieces
from tailrace.river.turbines.production_function import Production
from tailrace.river.turbines.pumps import Pumps

WEEK_S = 3600.0 * WEEK_HOURS
NOWHERE = -1  # the index of the plant below the last one
MIN_YEARS = {"autoregressive": 5, "historical": 3}
MAX_PLANTS = 100
SHORTFALL_PENALTY = 5  # times the most that a m³ can earn, for a minimum flow that has no price
_CURVE_PIECES = 4
_CURVE_ERROR = 0.002  # of the largest power


@dataclass(frozen=True, eq=False)
class WeeklyPlants:
    """The plants' data. The first axis of each array is the plants, from upstream down.

    Attributes
    ----------
    source, below : numpy.ndarray
        The index of the plant whose reservoir it draws from, and of the next plant or `NOWHERE`.
    beyond : numpy.ndarray
        In an owner's own model, where `below` is a neighbour's and so left out: by plant, the
        part of the release that gets there, spread evenly over the week. Otherwise 0.
    division : numpy.ndarray
        In an owner's own model, the part of its reservoir's release that an outlet of a
        neighbour's fork passes. It is NaN where the planner chooses.
    low_m3, high_m3, initial_m3 : numpy.ndarray
        The limits of volume, and the volume at the start.
    nominal_m3 : numpy.ndarray
        The volume that gives the nominal head.
    piece_m3s, mw_per_m3s : numpy.ndarray
        The width and the slope of each piece of the concave power curve.
    pump_m3s, pump_mw : numpy.ndarray
        What the pumps lift and buy at each of their points, padded with zeros.
    pump_time : numpy.ndarray
        By week, the part of the hours in which no duty to release stops the pumps.
    price_factor : numpy.ndarray
        The ratio of the plant's prices to the market's, times the planner's share of its revenue.
    gauge_share : numpy.ndarray
        By gauge, the plant's local inflow for each m³/s there.
    withdrawal_m3s, bypass_m3s, max_m3s : numpy.ndarray
        The water taken from the reservoir, the flow beside the turbines, and the maximum release.
    min_m3s : numpy.ndarray
        The minimum release, by week.
    spills, hard_min, hard_max : numpy.ndarray
        Whether water can pass beside the turbines, whether the minimum release has no price of its
        own, and whether `max_m3s` holds even in a flood, since the water has another way to go.
    shortfall_price, excess_price : numpy.ndarray
        The cost of each m³ short of a minimum flow or a withdrawal, and of each beyond `max_m3s`.
    final_price : numpy.ndarray
        The price per MWh of the energy that the water left at the horizon would make at the plant.
    head_price, head_ratio : numpy.ndarray
        By week: what a m³ stored at its end earns by raising the head, and the ratio of the
        expected head to the nominal one. `head_sensitivity` estimates both.
    """

    name: NDArray[Any]
    source: Ints
    below: Ints
    beyond: Floats
    division: Floats
    low_m3: Floats
    high_m3: Floats
    initial_m3: Floats
    nominal_m3: Floats
    piece_m3s: Floats
    mw_per_m3s: Floats
    pump_m3s: Floats
    pump_mw: Floats
    pump_time: Floats
    price_factor: Floats
    gauge_share: Floats
    withdrawal_m3s: Floats
    bypass_m3s: Floats
    max_m3s: Floats
    min_m3s: Floats
    spills: Flags
    hard_min: Flags
    hard_max: Flags
    shortfall_price: Floats
    excess_price: Floats
    final_price: Floats
    head_price: Floats
    head_ratio: Floats

    def __len__(self) -> int:
        return len(self.name)

    @property
    def stores(self) -> Flags:
        """Which plants have room to store water."""
        return self.high_m3 > self.low_m3

    @property
    def generates(self) -> Flags:
        """Which plants have turbines."""
        return np.asarray(self.piece_m3s.any(axis=1))

    @property
    def mwh_per_m3(self) -> Floats:
        """The most energy that a m³ at each plant can make, there and below."""
        return self._sum_downstream(self.mw_per_m3s[:, 0] / 3600)

    @property
    def final_value(self) -> Floats:
        """What a m³ at each plant is worth at the horizon."""
        return self._sum_downstream(self.final_price * self.mw_per_m3s[:, 0] / 3600)

    def subset(self, indices: Ints) -> Self:
        """Return some of the plants. A release to any other leaves, unless one is `beyond` it."""
        new_index = np.full(len(self) + 1, NOWHERE)  # the extra entry is that of NOWHERE
        new_index[indices] = np.arange(len(indices))
        arrays = {field.name: getattr(self, field.name)[indices] for field in fields(self)}
        for link in ("source", "below"):
            arrays[link] = new_index[arrays[link]]
        arrays["beyond"] = arrays["beyond"][:, indices]
        return type(self)(**arrays)

    def _sum_downstream(self, quantity: Floats) -> Floats:
        """Return the largest sum of a quantity along any path from each plant to the sea."""
        sums = np.zeros(len(self) + 1)  # the extra entry is that of NOWHERE
        is_shut = self.hard_max & (self.max_m3s == 0)
        for _ in range(len(self)):  # each pass reaches one plant further
            onward = quantity + sums[self.below] + self.beyond @ sums[:-1]
            best_outlet = np.full(len(self), -np.inf)
            np.maximum.at(best_outlet, self.source[~is_shut], onward[~is_shut])
            divided = np.bincount(self.source, self.division * onward, len(self))
            sums[:-1] = np.where(np.isnan(divided), best_outlet, divided)[self.source]
        return sums[:-1]


@dataclass(frozen=True, eq=False)
class WeeklyModel:
    """One planner's problem, which is to maximise the expected income of some plants."""

    plants: WeeklyPlants
    inflows: InflowModel
    market: PriceChain

    @property
    def weeks(self) -> int:
        """The number of stages."""
        return len(self.market.price)

    @property
    def market_states(self) -> int:
        """The number of states in the Markov chain of prices."""
        return len(self.market.first)


def weeks_of_year(case: Case) -> Ints:
    """Return each stage's week of the year, counted from 0."""
    return (case.season.first_week - 1 + np.arange(case.season.weeks)) % WEEKS


def weekly_model(case: Case, system: RiverSystem, production: dict[str, Production]) -> WeeklyModel:
    """Return the whole river at nominal heads, with each year of history as an inflow outcome.

    The case supplies its `season` tables, which the river's model does not hold.
    """
    _check_river(system)
    inflows, gauge_share = _fit_inflows(case, system)
    market = _price_chain(case, system.model.market_price)
    names = list(system.sites)
    index = {name: number for number, name in enumerate(names)} | {None: NOWHERE}
    rows = [_plant_data(case, system, production[name], market) for name in names]
    plants = WeeklyPlants(
        name=np.array(names, object),
        source=np.array([index[system.source[name]] for name in names]),
        below=np.array([index[system.river.below[name]] for name in names]),
        beyond=np.zeros((len(names), len(names))),
        division=np.full(len(names), np.nan),
        gauge_share=gauge_share,
        head_price=np.zeros((len(names), case.season.weeks)),
        head_ratio=np.ones((len(names), case.season.weeks)),
        **{key: np.array([row[key] for row in rows]) for key in rows[0]},
    )
    # A hard minimum flow could make a dry week infeasible, so it gets a high price instead.
    highest_price = np.abs(market.price).max() * np.abs(plants.price_factor).max()
    penalty = SHORTFALL_PENALTY * (highest_price * plants.mwh_per_m3.max() or 1)
    plants.shortfall_price[plants.shortfall_price == 0] = penalty
    return WeeklyModel(plants, inflows, market)


def _check_river(system: RiverSystem) -> None:
    sites = system.sites.values()
    if len(sites) > MAX_PLANTS:
        raise InputError(
            f"{system.model.place}it has {len(sites)} plants, and the seasons can take "
            f"{MAX_PLANTS}. Merge the small ones."
        )
    if all(site.volume.low.min() == site.volume.high.max() for site in sites):
        raise InputError(f"{system.model.place}no plant can store water. Give one a volume.")
    for site in sites:
        if site.outlet.by_level:
            raise InputError(
                f"{site.place}release.by_level: the seasons cannot keep a limit that follows the "
                "level. Find the water values without it. A day that uses them may still have it."
            )


def _plant_data(
    case: Case, system: RiverSystem, production: Production, market: PriceChain
) -> dict[str, Floats | float]:
    """Return one plant's entries in the arrays of `WeeklyPlants`."""
    site = production.site
    seasonal = case.plant(site.name).season
    min_release = seasonal.min_release
    if min_release is None:
        min_release = float(site.outlet.min_m3s.mean())
    bypass_m3s = site.outlet.bypass_m3s.mean()
    max_m3s = site.release.high.max()

    source = system.sites[system.source[site.name]]
    nominal_m3 = (source.volume.low.min() + source.volume.high.max()) / 2
    usable_m3s = np.inf if site.outlet.max_price else max_m3s - bypass_m3s
    piece_m3s, mw_per_m3s = _power_curve(production, nominal_m3, bypass_m3s, usable_m3s)

    pump_m3s, pump_mw = _pump_points(site.outlet.pumps)
    min_m3s = by_week(min_release)[weeks_of_year(case)]
    is_free = (site.release.floor == 0) & (site.outlet.must_run.sum(axis=1) == 0)
    pump_time = np.full(len(min_m3s), is_free.mean())
    if seasonal.min_release is not None and not site.outlet.min_price:
        pump_time[min_m3s > 0] = 0
    others = (system.sites[name] for name in system.river.outlets[site.name] if name != site.name)
    has_other_way = any(other.release.high.max() > 0 for other in others)

    market_price = system.model.market_price.mean()
    price_factor = site.energy_price.mean() / market_price if market_price else 1.0
    final_price = case.season.final_price
    if final_price is None:
        final_price = max((market.weekly_price * market.chances).sum(axis=1).mean(), 0)

    withdrawal_m3s = 0.0
    if seasonal.inflow is None and seasonal.history is None:
        withdrawal_m3s = max(-site.reservoir.inflow_m3s.mean(), 0)
    low_m3, high_m3 = site.reservoir.span_m3(site.initial_m3)
    return {
        "low_m3": low_m3,
        "high_m3": high_m3,
        "initial_m3": site.initial_m3,
        "nominal_m3": nominal_m3 if site.stores else 0.0,
        "piece_m3s": piece_m3s,
        "mw_per_m3s": mw_per_m3s,
        "pump_m3s": pump_m3s,
        "pump_mw": pump_mw,
        "pump_time": pump_time,
        "price_factor": price_factor,
        "withdrawal_m3s": withdrawal_m3s,
        "bypass_m3s": bypass_m3s,
        "max_m3s": max_m3s,
        "min_m3s": min_m3s,
        "spills": site.outlet.spills,
        "hard_min": not site.outlet.min_price,
        "hard_max": has_other_way and not site.outlet.max_price and max_m3s < np.inf,
        "shortfall_price": site.outlet.min_price,
        "excess_price": site.outlet.max_price,
        "final_price": price_factor * final_price,
    }


def _power_curve(
    production: Production, volume_m3: float, bypass_m3s: float, usable_m3s: float
) -> tuple[Floats, Floats]:
    """Return the widths and slopes of the power curve's pieces at a volume, padded with zeros."""
    flow_m3s = np.unique(production.flows_m3s.clip(0, usable_m3s))
    head_m = production.head_m(np.array(volume_m3), flow_m3s + bypass_m3s)
    power_mw = production.power_mw(flow_m3s, head_m)
    corners_m3s, corners_mw = rising_pieces(flow_m3s, power_mw, _CURVE_PIECES, _CURVE_ERROR)
    width_m3s = np.diff(corners_m3s)
    padding = (0, _CURVE_PIECES - len(width_m3s))
    return np.pad(width_m3s, padding), np.pad(np.diff(corners_mw) / width_m3s, padding)


def _pump_points(pumps: Pumps) -> tuple[Floats, Floats]:
    """Return the flows and powers between which it is best to take turns, padded with zeros."""
    points = np.zeros((2, _CURVE_PIECES))
    if pumps:
        flow_m3s, power_mw = np.hstack(pumps.curves)
        each_mw, which = np.unique(power_mw, return_inverse=True)
        most_m3s = np.zeros(len(each_mw))
        np.maximum.at(most_m3s, which, flow_m3s)
        lifted_m3s = concave_hull(each_mw, most_m3s)
        corners_mw, corners_m3s = rising_pieces(each_mw, lifted_m3s, _CURVE_PIECES, _CURVE_ERROR)
        points[:, : len(corners_mw) - 1] = corners_m3s[1:], corners_mw[1:]
    return points[0], points[1]


def _price_chain(case: Case, day_price: Floats) -> PriceChain:
    """Return the chain of `season.prices`. The case's own prices fill in what that leaves out."""
    given = case.season.prices
    hours = given.block_hours or BLOCK_HOURS
    day_mean = float(day_price.mean())
    if given.block_factor:
        block_factor = np.array(given.block_factor)
    elif day_mean > 0:
        block_factor = block_means(day_price, hours) / day_mean
    else:
        block_factor = np.ones(len(hours))
    mean_price = by_week(day_mean if given.mean is None else given.mean)
    state_factor = np.stack([by_week(state) for state in given.states], axis=1)
    weekly_price = mean_price[:, np.newaxis] * state_factor
    price = weekly_price[weeks_of_year(case), :, np.newaxis] * block_factor

    transition = np.array(given.transition) / np.sum(given.transition, axis=1, keepdims=True)
    if given.start is None:
        first = stationary_distribution(transition)
    else:
        first = np.eye(len(transition))[given.start - 1]
    return PriceChain(price, np.array(hours), transition, first)


def _fit_inflows(case: Case, system: RiverSystem) -> tuple[InflowModel, Floats]:
    """Return the model of the gauges' flows, and each plant's inflow for each m³/s at each gauge.

    A gauge is one history, which several plants may share.
    """
    scaled_histories = _scaled_histories(case, system)
    gauges = list(dict.fromkeys(history for history, _ in scaled_histories.values()))
    if not gauges and system.river.pump_m3s:  # one steady gauge, which feeds no plant
        steady_m3s = np.ones((1, case.season.weeks, 1))
        return InflowModel.fitted(steady_m3s, steady_m3s, False), np.zeros((len(system.sites), 1))
    if not gauges:
        raise InputError(f"{place(case)}no plant has an inflow. Add inflow, or season.inflow.")
    gauge_share = np.zeros((len(system.sites), len(gauges)))
    for plant, (history, scale) in scaled_histories.items():
        gauge_share[plant, gauges.index(history)] = scale

    years = _common_years(case, gauges)
    by_gauge = [[gauge.flow[gauge.years.index(year)] for year in years] for gauge in gauges]
    flow_m3s = np.stack(by_gauge, axis=2)  # by year, week and gauge
    week_before_m3s = np.roll(flow_m3s.reshape(-1, len(gauges)), 1, axis=0).reshape(flow_m3s.shape)
    weeks = weeks_of_year(case)
    autoregressive = case.season.inflow_model == "autoregressive"
    inflows = InflowModel.fitted(flow_m3s[:, weeks], week_before_m3s[:, weeks], autoregressive)
    return inflows, gauge_share


def _scaled_histories(case: Case, system: RiverSystem) -> dict[int, tuple[History, float]]:
    """Return, by the index of each plant with an inflow, its history and the factor on that."""
    found = {}
    for plant, site in enumerate(system.sites.values()):
        seasonal = case.plant(site.name).season
        mean_m3s = seasonal.inflow
        if not seasonal.history:
            if mean_m3s is None:
                mean_m3s = site.reservoir.inflow_m3s.mean()
            if mean_m3s <= 0:
                continue
        history = seasonal.history or case.season.history
        if history is None:
            raise InputError(
                f"{site.place}its inflow has no history. Add `inflow`, with some years of daily "
                "or weekly flows, or name that file as season.history."
            )
        scale = 1.0 if mean_m3s is None else float(mean_m3s / (np.mean(history.flow) or 1.0))
        found[plant] = history, scale
    return found


def _common_years(case: Case, histories: list[History]) -> range:
    first = max(history.years.start for history in histories)
    years = range(first, min(history.years.stop for history in histories))
    needed = MIN_YEARS[case.season.inflow_model]
    if len(years) >= needed:
        return years
    spans = " and ".join(f"{each.years[0]}-01-01 to {each.years[-1]}-12-31" for each in histories)
    counted = "history's whole years" if len(histories) == 1 else "years that the histories share"
    message = (
        f"{place(case)}the inflow covers {spans}, so the {counted} are {len(years)}. The "
        f"{case.season.inflow_model} model needs {needed} or more: download a longer history."
    )
    if len(years) >= MIN_YEARS["historical"]:
        message += ' Or set season.inflow_model = "historical".'
    raise InputError(message)
