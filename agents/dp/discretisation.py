"""Put a plant on the grid: sample its physics and prices into the tables that the kernels read."""

from collections.abc import Callable
from itertools import compress
from math import ceil, floor

import numpy as np

from tailrace.agents.dp import kernels
from tailrace.agents.dp.kernel_inputs import UNLIMITED, GridLimits, Pond, RewardTable
from tailrace.core.arrays import Floats, Ints
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.revenue import best_load, pump_sales
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Envelope

KNOT_SPACING = 0.01  # as a part of the head, where power is not proportional to the head
MOST_KNOTS = 17
INTERPOLATION_POINTS = 100  # the volumes at which the `interpolated` program tabulates its value
COARSEST_RELEASES = 32  # the fewest releases that the `refined` program's first grid may have
_CHUNK_CELLS = 1_000_000  # how many rewards are held at a time, before they are pruned


# How finely the level and the release are sampled.


def level_knots_m(site: Site) -> Floats:
    """Return the levels at which rewards are worked out. The program interpolates between them."""
    least_m3 = min(site.volume.floor.min(), site.initial_m3)
    most_m3 = max(site.volume.ceiling.max(), site.initial_m3)
    low_m, high_m = site.level_m(np.array([least_m3, most_m3]))
    if low_m == high_m:
        return np.array([low_m])
    if site.powerhouse.linear_in_head:
        return np.array([low_m, high_m])
    head_m = low_m - site.tailwater_m(np.zeros(1))[0]
    knots = ceil((high_m - low_m) / head_m / KNOT_SPACING) + 1
    return np.linspace(low_m, high_m, min(knots, MOST_KNOTS))


def pump_lift(site: Site, flow_step_m3s: float) -> int:
    """Return how many grid steps a plant can pump. The kernels count its releases from there."""
    return floor(site.outlet.pumps.capacity_m3s / flow_step_m3s + GRID_TOLERANCE)


def reward_table_width(site: Site, flow_step_m3s: float) -> int:
    """Return how many grid releases it takes to pass the last kink in a step's reward."""
    release = site.release
    kinks_m3s = [site.powerhouse.capacity_m3s + site.outlet.bypass_m3s.max(), release.low.max()]
    if release.high_price and np.isfinite(release.high).all():
        kinks_m3s.append(release.high.max())
    if site.outlet.tailwater and site.outlet.tailwater.points:
        kinks_m3s.append(np.inf)  # every further m³/s raises the tailwater
    released = ceil(min(max(kinks_m3s), release.ceiling.max()) / flow_step_m3s)
    return pump_lift(site, flow_step_m3s) + released + 1


def coarsest_factor(site: Site, flow_step_m3s: float) -> int:
    """Return the power of two by which the `refined` program first coarsens the grid.

    The coarse grid still resolves the turbines, and has four steps in the ramp and the reservoir.
    A pump's flows lie on one grid only.
    """
    if site.outlet.pumps:
        return 1
    pond_m3s = np.min(site.volume.ceiling - site.volume.floor) / site.seconds
    span_m3s = (reward_table_width(site, flow_step_m3s) - 1) * flow_step_m3s
    coarsest_m3s = min(span_m3s / COARSEST_RELEASES, site.outlet.ramp_m3s / 4, pond_m3s / 4)
    factor = 1
    while 2 * factor * flow_step_m3s <= coarsest_m3s:
        factor *= 2
    return factor


# The limits.


def release_limits_m3s(site: Site) -> tuple[Floats, Floats]:
    """Return each step's least and most net release. The first's are within the initial ramp."""
    least, most = site.least_net_release_m3s.copy(), site.release.ceiling.copy()
    initial_m3s = site.release_before_m3s
    if initial_m3s is not None:
        least[0] = max(least[0], initial_m3s - site.outlet.ramp_m3s)
        most[0] = min(most[0], initial_m3s + site.outlet.ramp_m3s)
    return least, most


def ramped_limits_m3s(
    site: Site, round_down: Callable[[Floats], Floats] = np.positive
) -> tuple[Floats, Floats]:
    """Return each step's least and most release that can be ramped to from all other steps.

    `round_down` rounds flows down to a grid. By default they are left as they are.
    """
    least, most = release_limits_m3s(site)
    least, most = -round_down(-least), round_down(most)
    ramp = round_down(np.array([site.outlet.ramp_m3s]))[0]
    if ramp == np.inf:
        return least, most
    for step in range(1, site.steps):
        least[step] = max(least[step], least[step - 1] - ramp)
        most[step] = min(most[step], most[step - 1] + ramp)
    for step in range(site.steps - 2, -1, -1):
        least[step] = max(least[step], least[step + 1] - ramp)
        most[step] = min(most[step], most[step + 1] + ramp)
    return least, most


def grid_limits(site: Site, flow_step_m3s: float, pond: Pond, scale: float) -> GridLimits:
    """Return a plant's hard limits in grid units."""

    def round_down(flow_m3s: Floats) -> Ints:
        grid_steps = np.floor(flow_m3s / flow_step_m3s + GRID_TOLERANCE)
        return np.clip(grid_steps, -UNLIMITED, UNLIMITED).astype(np.int64)

    least_m3s, most_m3s = release_limits_m3s(site)
    by_level = site.outlet.by_level
    if by_level:  # take its widest limits here; the kernels apply those of each level
        if by_level.min:
            least_m3s = np.maximum(least_m3s, by_level.at(np.zeros(1))[0])
        most_m3s = np.minimum(most_m3s, by_level.at(np.array(by_level.volume[-1:]))[1])
    lift = pump_lift(site, flow_step_m3s)
    least = np.maximum(lift - round_down(-least_m3s), 0)
    return GridLimits(
        release=np.array([least, lift + round_down(most_m3s)]),
        ramp=int(round_down(np.array(site.outlet.ramp_m3s))),
        volume=np.array([pond.floor, pond.ceiling]),
        target=float(pond.target),
        scale=scale,
        inflow_m3s=site.reservoir.inflow_m3s + lift * flow_step_m3s,
        flow_step_m3s=flow_step_m3s,
    )


def pond_of(site: Site, flow_step_m3s: float) -> Pond:
    """Return a plant's reservoir in grid units."""
    unit_m3 = flow_step_m3s * site.seconds
    limits = site.volume

    def by_boundary(volume_m3: Floats) -> Floats:
        return np.concatenate([[0], (volume_m3 - site.initial_m3) / unit_m3])

    def curve(volume_m3: Floats, values: Floats) -> Floats:
        return np.array([(volume_m3 - site.initial_m3) / unit_m3, values])

    def volume_by_release(side: str) -> Floats:
        by_level = site.outlet.by_level
        if not by_level or not getattr(by_level, side):
            return np.zeros((2, 0))
        releases = np.divide(getattr(by_level, side), flow_step_m3s)
        releases += pump_lift(site, flow_step_m3s)
        return curve(np.array(by_level.volume), releases)[::-1].copy()

    knots_m = level_knots_m(site)
    level_m3 = np.array(site.outlet.level.points if site.outlet.level else ())
    spacing_m = 1.0
    if len(knots_m) > 1:
        spacing_m = knots_m[1] - knots_m[0]
        # Keep to the volumes that are allowed, so that no level lies beyond the knots.
        extremes_m3 = limits.floor.min(), limits.ceiling.max(), site.initial_m3
        level_m3 = np.unique(np.clip(level_m3, min(extremes_m3), max(extremes_m3)))
    end_m3 = site.end.curve.volume_m3 if site.end.curve else np.zeros(0)
    # Two points that differ only by rounding may be one in grid units, and then have no slope.
    end_m3 = end_m3[np.unique((end_m3 - site.initial_m3) / unit_m3, return_index=True)[1]]
    target_m3 = site.end.target_m3
    return Pond(
        floor=by_boundary(limits.floor),
        low=by_boundary(limits.low),
        high=by_boundary(limits.high),
        ceiling=by_boundary(limits.ceiling),
        low_price=float(limits.low_price * unit_m3),
        high_price=float(limits.high_price * unit_m3),
        target=np.nan if target_m3 is None else (target_m3 - site.initial_m3) / unit_m3,
        end_value=curve(end_m3, site.stored_value(end_m3)),
        level=curve(level_m3, (site.level_m(level_m3) - knots_m[0]) / spacing_m),
        least=volume_by_release("min"),
        most=volume_by_release("max"),
    )


def pond_awaiting(travelling_m3: float, site: Site, pond: Pond, flow_step_m3s: float) -> Pond:
    """Return the pond whose end value also counts the room that it leaves for travelling water."""
    unit_m3 = flow_step_m3s * site.seconds
    full_m3 = site.reservoir.max_m3[-1]
    to_store_m3 = travelling_m3 - site.transit_passed_m3
    # The first two may differ only by rounding, and a curve needs two points.
    points_m3 = np.array([full_m3 - to_store_m3, full_m3, full_m3 + unit_m3])
    volumes = np.union1d(pond.end_value[0], (points_m3 - site.initial_m3) / unit_m3)
    volumes_m3 = site.initial_m3 + volumes * unit_m3
    values = site.stored_value(volumes_m3) + site.free_storage_credit(travelling_m3, volumes_m3)
    return pond._replace(end_value=np.array([volumes, values]))


# The rewards.


def money_scale(site: Site, flow_step_m3s: float) -> float:
    """Return the size of the sums of money that a plant's program forms, and so rounds."""
    house, volume = site.powerhouse, site.volume
    largest_mw = house.mwh_per_m3 * 3600 * house.capacity_m3s + site.outlet.pumps.largest_mw
    prices = np.abs(site.energy_price) + site.regulation_price
    sales = site.hours * largest_mw * prices.sum()

    end_volumes, end_values = pond_of(site, flow_step_m3s).end_value
    per_grid_step = np.abs(np.diff(end_values) / np.diff(end_volumes)).max(initial=0)
    per_grid_step += flow_step_m3s * (site.release.low_price + site.release.high_price)
    per_grid_step += flow_step_m3s * site.seconds * (volume.low_price + volume.high_price)
    grid_steps_moved = site.steps * max(house.capacity_m3s / flow_step_m3s, 1)
    initial_penalty = volume.cost(np.full(site.steps, site.initial_m3)).sum()
    return float(sales + per_grid_step * grid_steps_moved + initial_penalty)


class UnitStates:
    """The states of a plant's units and pumps: how many run in each group that has a start cost.

    The other groups can start and stop freely, so the program need not remember them. The groups
    and the combinations of the pumps come after those of the turbines, and none mixes the two.

    Attributes
    ----------
    has_start_cost : numpy.ndarray
        By group.
    counts : numpy.ndarray
        The running units, by state and by group that has a start cost.
    start_cost : numpy.ndarray
        Of one unit in each of those groups.
    state_of : numpy.ndarray
        The state of each combination.
    allowed : numpy.ndarray
        Which combinations (columns) each step allows.
    initial : int
    """

    def __init__(self, site: Site) -> None:
        house, pumps = site.powerhouse, site.outlet.pumps
        running, start_cost, before = house.running, site.start_cost, site.groups_running_before
        sizes = [group.count + 1 for group in house.groups]
        self.allowed = site.allowed()
        if pumps:
            generating = np.pad(running, ((0, 0), (0, len(pumps.groups))))
            pumping = np.pad(pumps.running[1:], ((0, 0), (len(house.groups), 0)))
            running = np.vstack([generating, pumping])
            start_cost = np.r_[start_cost, pumps.start_cost]
            before = np.r_[before, site.pumps_running_before]
            sizes += [group.count + 1 for group in pumps.groups]
            may_stand_still = self.allowed[:, :1].repeat(len(pumps.running) - 1, axis=1)
            self.allowed = np.hstack([self.allowed, may_stand_still])
        self.has_start_cost = start_cost > 0
        shape = list(compress(sizes, self.has_start_cost))
        # A state's number has the running units of each group as its digits.
        place_values = np.array([np.prod(shape[g + 1 :]) for g in range(len(shape))], np.int64)
        self.counts = np.array(list(np.ndindex(*shape)), np.int64)
        self.start_cost = start_cost[self.has_start_cost]
        self.state_of = running[:, self.has_start_cost] @ place_values
        self.initial = int(before[self.has_start_cost] @ place_values)

    def for_kernels(self) -> kernels.Units:
        """Return the states as `kernels.choose_units` takes them."""
        return self.allowed, self.state_of, self.counts, self.start_cost, self.initial


def reward_table(site: Site, flow_step_m3s: float, states: UnitStates) -> RewardTable:
    """Return what a plant with storage earns in each step, for each release and state."""
    width = reward_table_width(site, flow_step_m3s)
    lift = pump_lift(site, flow_step_m3s)
    grid_m3s = np.arange(width - lift) * flow_step_m3s
    knots_m = level_knots_m(site)
    sales = _Sales(site, grid_m3s, knots_m)
    penalty = site.release.cost(grid_m3s[:, np.newaxis]).T
    chunk = max(_CHUNK_CELLS // (len(states.state_of) * width * len(knots_m)), 1)
    pruned = []
    for begin in range(0, site.steps, chunk):
        steps = slice(begin, begin + chunk)
        reward = sales.in_steps(steps)
        reward -= penalty[steps, :, None]
        if site.outlet.pumps:
            pumped_m3s = np.arange(lift, 0, -1) * flow_step_m3s
            reward = _with_pumping(site, steps, pumped_m3s, reward, penalty[steps, 0])
        reward = np.ascontiguousarray(reward)
        allowed = states.allowed[steps]
        pruned.append(
            kernels.prune(reward, allowed, states.state_of, states.counts, states.start_cost)
        )
    entries, state, reward = (np.concatenate(parts) for parts in zip(*pruned, strict=True))
    has_most_release = np.isfinite(site.release.high[0])
    return RewardTable(
        width=width,
        first=np.concatenate([[0], np.cumsum(entries)]),
        state=state,
        reward=reward,
        slope=float(-site.release.high_price * flow_step_m3s) if has_most_release else 0.0,
        counts=states.counts,
        start_cost=states.start_cost,
        initial_state=states.initial,
    )


def _with_pumping(
    site: Site, steps: slice, pumped_m3s: Floats, reward: Floats, penalty: Floats
) -> Floats:
    """Put the pumped flows before the releases of a reward, and the pumps after its combinations.

    `penalty` is what it costs in each step to release nothing.
    """
    power_mw = site.outlet.pumps.power_mw(pumped_m3s)[1:, :, np.newaxis]
    pumping = pump_sales(site, power_mw, steps) - penalty
    padding = (0, len(pumping)), (0, 0), (len(pumped_m3s), 0), (0, 0)
    both = np.pad(reward, padding, constant_values=-np.inf)
    both[len(reward) :, :, : len(pumped_m3s)] = pumping.transpose(0, 2, 1)[..., np.newaxis]
    return both


class _Sales:
    """Works out what energy and regulation sell for, sharing what it can between the steps."""

    def __init__(self, site: Site, grid_m3s: Floats, knots_m: Floats) -> None:
        self._site = site
        self._releases_m3s = np.broadcast_to(grid_m3s, (site.steps, len(grid_m3s)))
        self._knots_m = knots_m
        # With a steady bypass, every step has the same power curves.
        self._shared = self._envelope(slice(1)) if np.ptp(site.outlet.bypass_m3s) == 0 else None
        # If regulation earns nothing too, the best load depends only on the sign of the price.
        self._by_sign = None
        if self._shared and not site.regulation_price.any():
            signs = np.array([-1.0, 1.0])[:, None, None]
            self._by_sign = best_load(self._shared, signs, np.zeros(1), spills=site.outlet.spills)[
                2
            ]

    def in_steps(self, steps: slice) -> Floats:
        """Return the sales at the best load, by combination, step, release and knot."""
        site = self._site
        energy_price = site.energy_price[steps, None, None]
        if self._by_sign is None:
            envelope = self._shared or self._envelope(steps)
            regulation_price = site.regulation_price[steps, None, None]
            prices = energy_price, regulation_price
            return site.hours * best_load(envelope, *prices, spills=site.outlet.spills)[2]
        sales = self._by_sign.take(site.energy_price[steps] >= 0, axis=1)
        sales *= np.maximum(site.hours * np.abs(energy_price), 1e-100)  # 0 × -inf would be NaN
        return sales

    def _envelope(self, steps: slice) -> Envelope:
        """Return the range of power, by combination, step, release and knot."""
        site = self._site
        release_m3s = self._releases_m3s[steps]
        head_m = self._knots_m - site.tailwater_m(release_m3s)[..., None]
        usable_m3s = np.maximum(release_m3s - site.outlet.bypass_m3s[steps, None], 0)
        flat = site.outlet.envelope(
            np.repeat(usable_m3s.ravel(), len(self._knots_m)), head_m.ravel()
        )
        return Envelope(*(part.reshape(-1, *head_m.shape) for part in flat))
