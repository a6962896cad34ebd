"""The river's model: a case, compiled once into arrays on one grid of time.

A `Case` is what users write. Agents, planners, backtests, control and the class all work from its
model, and make changed models with `window` and `dataclasses.replace`, never changed cases.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.flow_grid import FlowGrid
from tailrace.river.network import River
from tailrace.river.outlet import Outlet, OutletPrices
from tailrace.river.reservoir import EndValue, Reservoir, TransitTerms
from tailrace.river.site import Site
from tailrace.river.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class State:
    """The river between two steps. It is all that the steps ahead need to know of those before.

    Attributes
    ----------
    volume_m3 : mapping of plant to float
    running : mapping of plant to numpy.ndarray
        How many units run, by their names in the case, and then how many pumps.
    released_m3s : mapping of plant to tuple of float
        The last net releases, oldest first, whose water is on its way. The oldest also holds
        further back. With none, the reach is empty and the next ramp is free.
    """

    volume_m3: Mapping[str, float]
    running: Mapping[str, Ints]
    released_m3s: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class OwnerPart:
    """All that one owner knows: the public `river`, and the `sites` of its own plants, by name.

    `finer_steps_m3s` has the grid of each of them that is not on the river's.
    """

    name: str
    river: River
    sites: dict[str, Site]
    finer_steps_m3s: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RiverModel:
    """A river over some steps, with the data that only its owners have.

    Attributes
    ----------
    river : River
        The public graph of the reservoirs and outlets, and the grid of time.
    reservoirs : mapping of str to Reservoir
        By the nodes of that graph.
    outlets : mapping of str to Outlet
        By the keys of its edges.
    prices : mapping of str to OutletPrices
        By those keys too.
    state : State
        Before the first step.
    end : mapping of plant to EndValue
    market_price : numpy.ndarray
        Of energy, by step. A plant may have prices of its own.
    grid : FlowGrid
    place : str
        The opening of a message about the river: its file, if it has one.
    """

    river: River
    reservoirs: Mapping[str, Reservoir]
    outlets: Mapping[str, Outlet]
    prices: Mapping[str, OutletPrices]
    state: State
    end: Mapping[str, EndValue]
    market_price: Floats
    grid: FlowGrid
    place: str = ""

    @property
    def time(self) -> TimeGrid:
        """The steps."""
        return self.river.time

    @cached_property
    def sites(self) -> dict[str, Site]:
        """Each plant's part, from upstream down."""
        return {name: self._site(name) for name in self.river.order}

    def window(
        self, state: State, start: int, stop: int, end: Mapping[str, EndValue] | None = None
    ) -> "RiverModel":
        """Return the open river from step `start` up to `stop`, beginning in a state.

        It shares its arrays, turbines and flow grid with this model, and ends as `end` says, or
        else as this model does. The state may lie outside the limits, as after a drought.
        """
        steps = slice(start, stop)
        if end is None and not self.river.cyclic:
            end = {name: site.end_with_same_transit for name, site in self.sites.items()}
        return replace(
            self,
            river=self.river.window(self.time.window(start, stop), state.released_m3s),
            reservoirs={name: each.window(steps) for name, each in self.reservoirs.items()},
            outlets={name: each.window(steps) for name, each in self.outlets.items()},
            prices={name: each.window(steps) for name, each in self.prices.items()},
            state=state,
            end=self.end if end is None else end,
            market_price=self.market_price[steps],
        )

    def split(self) -> dict[str, OwnerPart]:
        """Return each owner's private part, from upstream down."""
        parts = {owner: OwnerPart(owner, self.river, {}) for owner in self.river.owners}
        for name, site in self.sites.items():
            parts[site.owner].sites[name] = site
            if name in self.grid.finer_m3s:
                parts[site.owner].finer_steps_m3s[name] = self.grid.finer_m3s[name]
        return parts

    @property
    def own_flow_steps_m3s(self) -> dict[str, float]:
        """The grids of the plants with storage that are not on the river's."""
        finer_m3s = self.grid.finer_m3s
        return {name: step for name, step in finer_m3s.items() if self.sites[name].stores}

    def _site(self, name: str) -> Site:
        if name in self.river.intake:
            reservoir = Reservoir.without_storage(np.zeros(self.time.steps))
        else:
            reservoir = self.reservoirs[name]
        outlet, prices, end = self.outlets[name], self.prices[name], self.end[name]
        transit = self._transit_terms(name)
        site = Site(
            name=name,
            owner=self.river.owner[name],
            place=f"{self.place}plant {name!r}: ",
            time=self.time,
            reservoir=reservoir,
            outlet=outlet,
            energy_price=prices.energy,
            regulation_price=prices.regulation,
            start_cost=prices.start_cost,
            transit_value=transit.per_m3,
            initial_m3=self.state.volume_m3[name],
            running_before=self.state.running[name],
            released_m3s=self.state.released_m3s[name],
            end=end,
            supply_above_m3=self._supply_above_m3(name) if end.above_value else 0.0,
            transit_passed_m3=transit.passed_m3,
            shares=self.river.shares[name],
            draws_on_pond=bool(outlet.pumps and self.river.below[name]),
        )
        return site.with_fitting_heads()

    def _transit_terms(self, plant: str) -> TransitTerms:
        end = self.end[plant]
        if end.transit_value is not None:
            return TransitTerms(end.transit_value)
        if end.default_transit:
            return end.default_transit
        house = self.outlets[plant].powerhouse
        per_m3 = float(self.prices[plant].energy.mean() * house.mwh_per_m3)
        if self.river.cyclic:  # nothing is left travelling
            return TransitTerms(per_m3)
        seconds = 3600 * self.river.longest_travel_hours(plant)
        return TransitTerms(per_m3, house.capacity_m3s * seconds)

    def _supply_above_m3(self, plant: str) -> float:
        supply_m3 = 0.0
        for name in self.river.all_above(plant):
            filled = self.river.reach[name].deliver(np.zeros(self.time.steps))
            flow_m3s = filled.arriving_m3s
            if name in self.reservoirs:
                flow_m3s = flow_m3s + self.reservoirs[name].inflow_m3s
            supply_m3 += flow_m3s.sum() * self.time.seconds + filled.travelling_m3
        return float(supply_m3)
