"""One plant's part of the river's model. It is all that the plant's agent knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.river.outlet import Outlet
from tailrace.river.reservoir import EndValue, Reservoir, TransitTerms, balance_m3
from tailrace.river.routing import Water
from tailrace.river.time_grid import TimeGrid
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import gross_heads


@dataclass(frozen=True)
class Limits:
    """A quantity's limits in each step.

    It never leaves `floor` to `ceiling`. Outside `low` to `high` each unit costs `low_price` or
    `high_price` a step. Where a limit is hard, the two coincide and its price is 0.
    """

    floor: Floats
    low: Floats
    high: Floats
    ceiling: Floats
    low_price: float
    high_price: float

    def cost(self, amount: Floats) -> Floats:
        """Return the price of breaking the limits; steps run along the last axis."""
        under, over = np.maximum(self.low - amount, 0), np.maximum(amount - self.high, 0)
        return self.low_price * under + self.high_price * over


@dataclass(eq=False)
class Site:
    """A plant's reservoir and outlet, how they start, and how they are to end.

    Agents and planners both work from these. `dataclasses.replace` makes a changed one; a copy may
    also be given other prices, as a behaviour's ``declares`` does.

    Attributes
    ----------
    name, owner : str
    place : str
        The opening of a message about the plant.
    time : TimeGrid
    reservoir : Reservoir
        A further outlet of another plant's reservoir has an empty one, and passes what it draws.
    outlet : Outlet
    energy_price, regulation_price : numpy.ndarray
        By step.
    start_cost : numpy.ndarray
        Of one unit, by group.
    transit_value : float
        What each m³ adds that is still travelling above the plant at the end, if it counts.
    initial_m3 : float
    running_before : numpy.ndarray
        How many units run before the first step, by their names in the case, and then pumps.
    released_m3s : tuple of float
        The last releases before the first step, oldest first, if any are known.
    end : EndValue
    supply_above_m3 : float
        The water that flows into the river above the plant, or starts in the reaches there. It is
        worked out only for a plant that values what is stored above it.
    transit_passed_m3 : float
        How much travelling water counts, besides what fits in the free storage at the end. It is
        what the turbines pass in the longest travel time, or infinite for a given `transit_value`.
    shares : mapping of str to float
        The part of its revenue that each shareholder gets.
    draws_on_pond : bool
        Whether it has pumps that take their water from the reservoir below.
    """

    name: str
    owner: str
    place: str
    time: TimeGrid
    reservoir: Reservoir
    outlet: Outlet
    energy_price: Floats
    regulation_price: Floats
    start_cost: Floats
    transit_value: float
    initial_m3: float
    running_before: Ints
    released_m3s: tuple[float, ...]
    end: EndValue
    supply_above_m3: float = 0.0
    transit_passed_m3: float = np.inf
    shares: Mapping[str, float] = field(default_factory=dict)
    draws_on_pond: bool = False

    @cached_property
    def steps(self) -> int:
        """How many steps there are."""
        return self.time.steps

    @cached_property
    def hours(self) -> float:
        """The length of a step."""
        return self.time.hours

    @cached_property
    def seconds(self) -> float:
        """The length of a step."""
        return self.time.seconds

    @cached_property
    def stores(self) -> bool:
        """Whether the plant can hold water back, and so has a choice of release."""
        return self.reservoir.stores

    @cached_property
    def powerhouse(self) -> Powerhouse:
        """The outlet's turbines."""
        return self.outlet.powerhouse

    @property
    def release_before_m3s(self) -> float | None:
        """The release from which the first step ramps. Without one, that ramp is free."""
        return self.released_m3s[-1] if self.released_m3s else None

    @property
    def groups_running_before(self) -> Ints:
        """How many units of each group run before the first step."""
        return self.powerhouse.by_group(self.running_before)

    @property
    def pumps_running_before(self) -> Ints:
        """How many pumps of each group run before the first step."""
        return self.running_before[len(self.powerhouse.units) :]

    @cached_property
    def least_net_release_m3s(self) -> Floats:
        """The floor of the release less what is pumped. It may pump where no release is due."""
        floor = self.release.floor
        return np.where(floor > 0, floor, 0.0 - self.outlet.pumps.capacity_m3s)

    @cached_property
    def release(self) -> Limits:
        """In m³/s, counting in the bypass, the must-run units and the tailwater curve's span."""
        outlet, seconds = self.outlet, self.seconds
        duty_m3s = outlet.must_run @ self.powerhouse.least_flow_m3s
        floor = np.where(duty_m3s > 0, duty_m3s + outlet.bypass_m3s, 0.0)
        ceiling = np.full(self.steps, np.inf)
        if outlet.tailwater and outlet.tailwater.points:
            floor = np.maximum(floor, outlet.tailwater.points[0])
            ceiling[:] = outlet.tailwater.points[-1]
        if not outlet.spills:
            ceiling = np.minimum(ceiling, self.powerhouse.capacity_m3s)
        low = np.maximum(outlet.min_m3s, outlet.bypass_m3s)
        prices = outlet.min_price * seconds, outlet.max_price * seconds
        return _limits(floor, low, outlet.max_m3s, ceiling, *prices)

    @cached_property
    def volume(self) -> Limits:
        """In m³ at the end of each step, with what the last step must leave counted in."""
        reservoir, end, hours = self.reservoir, self.end, self.hours
        floor, ceiling = reservoir.floor_m3.copy(), reservoir.ceiling_m3.copy()
        floor[-1] = max(floor[-1], end.least_m3 or 0)
        if end.curve:
            floor[-1] = max(floor[-1], end.curve.volume_m3[0])
            ceiling[-1] = min(ceiling[-1], end.curve.volume_m3[-1])
        prices = reservoir.min_price * hours, reservoir.max_price * hours
        return _limits(floor, reservoir.min_m3, reservoir.max_m3, ceiling, *prices)

    @property
    def fixed_head(self) -> bool:
        """Whether the power of each unit depends on its own flow alone."""
        house = self.powerhouse
        return not house.groups or (house.separable and house.heads.low_m == house.heads.high_m)

    @property
    def least_end_m3(self) -> float:
        """The volume to end at or, if the plant chooses, the least that it may end at."""
        return self.volume.floor[-1] if self.end.target_m3 is None else self.end.target_m3

    @cached_property
    def end_with_same_transit(self) -> EndValue:
        """The end for a model with other prices or turbines that values travelling water alike."""
        terms = TransitTerms(self.transit_value, self.transit_passed_m3)
        return replace(self.end, default_transit=terms)

    def volumes_m3(self, water: Water, release_m3s: Floats) -> Floats:
        """Return the volume before the first step and after each, for the net releases."""
        if not self.stores:
            return np.zeros(self.steps + 1)
        net_m3s = self.reservoir.inflow_m3s + water.arriving_m3s - release_m3s
        return balance_m3(self.initial_m3, net_m3s, self.seconds)

    def most_water_m3s(self, arriving_m3s: Floats) -> Floats:
        """Return the most that the reservoir could let go in each step, by its water alone."""
        supply_m3s = self.reservoir.inflow_m3s + arriving_m3s
        all_water_m3s = supply_m3s.sum() + (self.initial_m3 - self.least_end_m3) / self.seconds
        fullest_m3 = np.r_[self.initial_m3, self.volume.ceiling[:-1]]
        emptying_m3s = supply_m3s + (fullest_m3 - self.volume.floor) / self.seconds
        return np.maximum(np.minimum(emptying_m3s, all_water_m3s), 0.0)

    def level_m(self, volume_m3: Floats) -> Floats:
        """Return the level above the plant; with a fixed head, that head."""
        if self.outlet.level is None:
            return np.full(np.shape(volume_m3), self.powerhouse.heads.reference_m)
        return self.outlet.level.at(volume_m3)

    def tailwater_m(self, release_m3s: Floats) -> Floats:
        """Return the level below the plant; with a fixed head, 0."""
        if self.outlet.tailwater is None:
            return np.zeros(np.shape(release_m3s))
        return self.outlet.tailwater.at(release_m3s)

    def heads_m(self, volume_m3: Floats, release_m3s: Floats) -> Floats:
        """Return each step's gross head: the level at its mean volume, less the tailwater."""
        return self.level_m((volume_m3[:-1] + volume_m3[1:]) / 2) - self.tailwater_m(release_m3s)

    def stored_value(self, volume_m3: Floats) -> Floats:
        """Return what ending at each volume is worth, beyond ending at the initial one."""
        if self.end.curve is None:
            return np.zeros(np.shape(volume_m3))
        return self.end.curve.at(volume_m3) - self.end.curve.at(self.initial_m3)

    def stored_above_value(self, water: Water) -> float:
        """Return the worth of what the plants above have kept: all that they have not sent."""
        if not self.end.above_value:
            return 0.0
        sent_m3 = water.arriving_m3s.sum() * self.seconds + water.travelling_m3
        return float(self.end.above_value * (self.supply_above_m3 - sent_m3))

    def usable_transit_m3(self, end_m3: Floats | float) -> Floats:
        """Return the most travelling water that counts, if the plant ends at each volume."""
        free_m3 = np.maximum(self.reservoir.max_m3[-1] - end_m3, 0.0)
        return np.asarray(self.transit_passed_m3 + free_m3)

    def transit_credit(self, travelling_m3: Floats | float, end_m3: Floats | float) -> Floats:
        """Return what the water that is still travelling above the plant adds to its revenue."""
        return self.transit_value * np.minimum(travelling_m3, self.usable_transit_m3(end_m3))

    def free_storage_credit(self, travelling_m3: Floats | float, end_m3: Floats) -> Floats:
        """Return the part of `transit_credit` that the plant would lose by ending full."""
        if_full = self.transit_credit(travelling_m3, self.reservoir.max_m3[-1])
        return self.transit_credit(travelling_m3, end_m3) - if_full

    def given_revenue(self, water: Water) -> float:
        """Return the part of the revenue that the water from above settles, whatever is decided.

        It leaves out `free_storage_credit`, which depends on the volume that the plant ends at.
        """
        passed_m3 = min(water.travelling_m3, self.transit_passed_m3)
        return self.transit_value * passed_m3 + self.stored_above_value(water)

    def allowed(self, steps: slice = slice(None)) -> Flags:
        """Return which combinations (columns) outages and must-run duty allow in each step."""
        running, outlet = self.powerhouse.running, self.outlet
        fits = (running >= outlet.must_run[steps, None]) & (
            running <= outlet.available[steps, None]
        )
        return np.asarray(fits.all(axis=2))

    def with_soft_limits(self, price_per_m3: float) -> "Site":
        """Return the site with this price on each limit of release or volume that has none."""
        outlet, reservoir = self.outlet, self.reservoir
        outlet = replace(
            outlet,
            min_price=outlet.min_price or price_per_m3,
            max_price=outlet.max_price or price_per_m3,
        )
        if self.stores:
            reservoir = replace(
                reservoir,
                min_price=reservoir.min_price or price_per_m3,
                max_price=reservoir.max_price or price_per_m3,
            )
        return replace(self, outlet=outlet, reservoir=reservoir)

    def with_fitting_heads(self) -> "Site":
        """Return the site with its turbines tabulated for the heads that its hard limits allow."""
        outlet, reservoir = self.outlet, self.reservoir
        if outlet.level is None or outlet.tailwater is None:
            return self
        least_m3, most_m3 = reservoir.span_m3(self.initial_m3) if self.stores else (0.0, np.inf)
        volumes_m3 = (
            0.0 if reservoir.min_price else least_m3,
            np.inf if reservoir.max_price else most_m3,
        )
        releases_m3s = (
            0.0 if outlet.min_price else outlet.min_m3s.min(),
            np.inf if outlet.max_price else outlet.max_m3s.max(),
        )
        reference_m = self.powerhouse.heads.reference_m
        heads = gross_heads(reference_m, outlet.level, outlet.tailwater, volumes_m3, releases_m3s)
        if heads == self.powerhouse.heads:
            return self
        powerhouse = Powerhouse(self.powerhouse.units, heads)
        return replace(self, outlet=replace(outlet, powerhouse=powerhouse))


def _limits(
    floor: Floats, low: Floats, high: Floats, ceiling: Floats, low_price: float, high_price: float
) -> Limits:
    if not low_price:
        floor = low = np.maximum(floor, low)
    if not high_price:
        ceiling = high = np.minimum(ceiling, high)
    return Limits(floor, low, high, ceiling, low_price, high_price)
