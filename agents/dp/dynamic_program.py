"""One plant's dynamic program, in physical units.

Given the water that arrives and a table of payments, a `Program` finds the releases and running
units with the most revenue plus payments. It also prices changes to a plan: of the water that
arrives (`quote`), and of one step's release (`probe`).

Each call takes three steps. `narrow` bounds the releases and volumes to search, a kernel runs the
recursion in grid units, and the answer is turned back into m³/s and money. `kernels` explains the
recursion, `fixed_head` is its fast special case, and `run_of_river` serves plants with no storage.
Pumping is a negative release. The kernels know none, and count from the most that is pumped.

`SEARCHES` has the exact search, and two faster ones that may miss the optimum.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tailrace.agents.dp import kernels
from tailrace.agents.dp.discretisation import (
    INTERPOLATION_POINTS,
    UnitStates,
    coarsest_factor,
    grid_limits,
    level_knots_m,
    money_scale,
    pond_awaiting,
    pond_of,
    pump_lift,
    reward_table,
)
from tailrace.agents.dp.fixed_head import FixedHead
from tailrace.agents.dp.kernel_inputs import (
    LEAST,
    UNLIMITED,
    Conditions,
    Corridor,
    GridLimits,
    Pond,
    Ranges,
    RewardTable,
    SearchSpace,
    narrow,
)
from tailrace.agents.dp.listing import schedules_within
from tailrace.agents.dp.run_of_river import RunOfRiver
from tailrace.core.arrays import Floats, Ints
from tailrace.river.revenue import replay
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site

KEPT_CELLS = 16_000_000  # table values held at once; beyond that, tables are worked out twice


class PaymentTable(NamedTuple):
    """What a plant is paid, by step (rows) and release (columns).

    Column 0 of step t is a release of ``origin[t]`` grid steps. Beyond either end, the nearest
    column holds. ``-inf`` forbids a release.
    """

    origin: Ints
    amount: Floats

    def at(self, releases: Ints) -> Floats:
        """Return the payments for releases in grid steps, by step (rows)."""
        columns = np.clip(releases - self.origin[:, np.newaxis], 0, self.amount.shape[1] - 1)
        return np.take_along_axis(self.amount, columns, axis=1)


class Bands(NamedTuple):
    """How far a plant may stray from an earlier schedule, as in `Broker.replan`.

    Parameters
    ----------
    release : int
        The most by which a release may change, in steps of the flow grid. -1 sets no limit.
    volume : int
        The most by which a volume may change, in units of one flow step for one step of time. -1
        sets no limit.
    within : numpy.ndarray, optional
        Two rows, of the least and the most m³ by which the volume after each step may change.
    """

    release: int = -1
    volume: int = -1
    within: Floats | None = None


FREE = Bands()
SAME_RELEASES = Bands(release=0)
NEARBY = Bands(release=10, volume=30)  # as for Table 3 of Beevers (2015)


@dataclass(slots=True, eq=False)
class PlantPlan:
    """A plant's decisions for the water that it gets, and what they earn it."""

    water: Water
    release_m3s: Floats
    revenue: float
    receipts: float  # under the payment table
    release: Ints  # in grid steps; zeros for a plant with no storage
    states: Ints  # of the units, by step
    volume: Floats  # in grid units, by boundary

    @property
    def value(self) -> float:
        """What the program maximised."""
        return self.revenue + self.receipts


class Program:
    """Finds a plant's best plan on the flow grid, and prices departures from a plan.

    Attributes
    ----------
    site : Site
    flow_step_m3s : float
    scale : float
        The size of the sums of money that it forms.
    interpolates : bool
        Whether its rewards are interpolated between heads, and so differ a little from the truth.
    lift : int
        How many grid steps it can pump.
    unpaid : PaymentTable
    rewards, pond, release_limits
        Of a plant with storage, as the kernels take them.
    run_of_river : RunOfRiver
        Of a plant with none.
    """

    def __init__(self, site: Site, flow_step_m3s: float) -> None:
        flow_step_m3s = float(flow_step_m3s)
        self.site = site
        self.flow_step_m3s = flow_step_m3s
        self.scale = money_scale(site, flow_step_m3s)
        self.interpolates = len(level_knots_m(site)) > 1 and not site.powerhouse.linear_in_head
        self.lift = pump_lift(site, flow_step_m3s)
        self._states = UnitStates(site)
        self._zero_by_step = np.zeros(site.steps, np.int64)
        self._zero_by_boundary = np.zeros(site.steps + 1)
        self.unpaid = PaymentTable(self._zero_by_step, np.zeros((site.steps, 1)))
        if not site.stores:
            units = self._states.for_kernels()
            self.run_of_river = RunOfRiver(site, flow_step_m3s, units, self.scale)
            return
        self._anywhere: Corridor = (self._zero_by_step, self._zero_by_boundary, -1, -1)
        self.pond = pond_of(site, flow_step_m3s)
        self.rewards = reward_table(site, flow_step_m3s, self._states)
        self._set_limits(grid_limits(site, flow_step_m3s, self.pond, self.scale))

    def over_total(
        self, rewards: RewardTable, release_limits: Ints, lift: int, level: Floats, scale: float
    ) -> Self:
        """Return the program of the same reservoir, over the total release of several outlets."""
        total = copy(self)
        total.rewards, total.lift = rewards, lift
        no_limit = np.zeros((2, 0))
        total.pond = self.pond._replace(level=level, least=no_limit, most=no_limit)
        inflow_m3s = self.site.reservoir.inflow_m3s + lift * self.flow_step_m3s
        limits = GridLimits(*self._limits)._replace(release=release_limits, ramp=UNLIMITED)
        total._set_limits(limits._replace(scale=scale, inflow_m3s=inflow_m3s))
        return total

    def _set_limits(self, limits: GridLimits) -> None:
        self._limits = limits[:]  # `narrow` takes a plain tuple
        self.release_limits = limits.release
        self._ramp = limits.ramp
        self._fixed_head = FixedHead.if_suitable(self.rewards, self.pond, self._ramp, KEPT_CELLS)

    def best(
        self,
        water: Water,
        payments: PaymentTable | None = None,
        around: PlantPlan | None = None,
        bands: Bands = FREE,
        points: int = 0,
    ) -> PlantPlan | None:
        """Return the plan with the most revenue plus payments, or None if none is feasible.

        Parameters
        ----------
        water : Water
        payments : PaymentTable, optional
            Ignored by a plant with no storage, whose release is not a choice.
        around, bands
            Search only within these bands of this plan.
        points : int
            If not 0, tabulate the value at about this many volumes, and interpolate. A plan is then
            feasible but may not be the best, and None does not prove that there is no plan.
        """
        if self.site.stores:
            payments = self._for_kernels(payments)
            space = self._search_space(water, payments, around, bands)
            if space is None:
                return None
            pond, fixed_head = self._pond_and_fast_program(water)
            solution = None
            if fixed_head and not points:
                solution = fixed_head.solve(space, *payments)
            if solution is None:
                solution = kernels.solve(self._problem(pond, space, payments, points), KEPT_CELLS)
            reward, paid, release, states, volume = solution
            if self.lift:
                release = release - self.lift
            release_m3s = release * self.flow_step_m3s
        else:
            reward, release_m3s, states = self.run_of_river.best(water)
            paid = 0.0
            release = self._zero_by_step
            volume = self._zero_by_boundary
        if reward == -np.inf:
            return None
        revenue = reward + self.site.given_revenue(water)
        return PlantPlan(water, release_m3s, revenue, paid, release, states, volume)

    def cells(self, water: Water) -> int:
        """Return about how many sums `best` forms for this water. It measures the time taken."""
        steps = self.site.steps
        if not self.site.stores:
            return steps * len(self._states.state_of)
        space = self._search_space(water, self.unpaid, None, FREE)
        return steps * space.volumes * space.releases * len(self._states.counts) if space else 0

    def every_plan(
        self, waters: Sequence[Water], most: int, may_pump: bool = True
    ) -> tuple[Ints, Floats, Floats] | None:
        """Return every feasible plan for each water: its water's number, releases and revenue.

        Returns None if there are more than `most`. The plant must have storage.
        """
        steps = self.site.steps
        bounds = np.zeros((len(waters), 4, steps + 1), np.int64)
        supply = np.zeros((len(waters), steps + 1))
        for number, water in enumerate(waters):
            space = self._search_space(water, self.unpaid, None, FREE)
            if space:
                bounds[number] = space.bounds
                supply[number] = space.supply
            else:
                bounds[number, LEAST] = 1  # which is above the most, so nothing is listed
        if not may_pump:
            bounds[:, LEAST] = np.maximum(bounds[:, LEAST], self.lift)
        listed = schedules_within(bounds, self._ramp, most)
        if listed is None:
            return None
        numbers, releases = listed
        revenue = kernels.evaluate(self.rewards, self.pond, supply, numbers, releases)
        revenue += np.array([self.site.given_revenue(water) for water in waters])[numbers]
        end_volume = supply[numbers, -1] - releases.sum(axis=1)
        end_m3 = self.site.initial_m3 + end_volume * self.flow_step_m3s * self.site.seconds
        travelling_m3 = np.array([water.travelling_m3 for water in waters])
        revenue += self.site.free_storage_credit(travelling_m3[numbers], end_m3)
        feasible = revenue > -np.inf
        releases_m3s = (releases[feasible] - self.lift) * self.flow_step_m3s
        return numbers[feasible], releases_m3s, revenue[feasible]

    def quote(
        self, plan: PlantPlan, payments: PaymentTable | None, max_grid_steps: int, bands: Bands
    ) -> Floats:
        """Return what more or less water in one step (rows) would add to a plan's value.

        The columns are changes of -`max_grid_steps` to `max_grid_steps`. The plant replans within
        the bands for each, and where it has no feasible plan, the value is -inf. For a plant with
        no storage, the payments are for the change of its release.
        """
        site = self.site
        if site.stores:
            payments = self._for_kernels(payments)
            space = self._search_space(plan.water, payments, plan, bands, quoting=True)
            assert space, "the plan itself lies within the bands"
            pond, fixed_head = self._pond_and_fast_program(plan.water)
            values = None
            if fixed_head:
                values = fixed_head.quote(space, *payments, max_grid_steps)
            if values is None:
                problem = self._problem(pond, space._replace(tie_break=0.0), payments)
                values = kernels.quote(problem, max_grid_steps)
        else:
            values = self.run_of_river.quote(plan.release_m3s, max_grid_steps, payments)
        if site.end.above_value:  # water that is delivered is no longer stored above the plant
            per_grid_step = site.end.above_value * self.flow_step_m3s * site.seconds
            values -= per_grid_step * np.arange(2 * max_grid_steps + 1)
        return values - values[:, max_grid_steps, np.newaxis]

    def spare_transit_m3(self, plan: PlantPlan) -> float:
        """Return how much more travelling water would count; it is negative if some does not."""
        site = self.site
        end_m3 = site.initial_m3 + plan.volume[-1] * self.flow_step_m3s * site.seconds
        return float(site.usable_transit_m3(end_m3)) - plan.water.travelling_m3

    def probe(
        self, plan: PlantPlan, payments: PaymentTable | None, bands: Bands
    ) -> tuple[Floats, Ints]:
        """Force each step's release one grid step up (column 0) and down (column 1), and replan.

        Returns what each probe loses against the plan's value, ``inf`` where it is infeasible, and
        its releases in grid steps. The plan must have been made for these payments.
        """
        payments = self._for_kernels(payments)
        space = self._search_space(plan.water, payments, plan, bands)
        assert space, "the plan itself lies within the bands"
        pond, _ = self._pond_and_fast_program(plan.water)
        problem = self._problem(pond, space, payments)
        values, releases = kernels.probe(problem, plan.release + self.lift)
        return plan.value - self.site.given_revenue(plan.water) - values, releases - self.lift

    def schedule(self, plan: PlantPlan) -> Schedule:
        """Return a plan's volumes, power and accounts, by the plant's true curves."""
        has_start_cost = self._states.has_start_cost
        running = np.zeros((self.site.steps, len(has_start_cost)), np.int64)
        running[:, has_start_cost] = self._states.counts[plan.states]
        turbines = running[:, : len(self.site.powerhouse.groups)]
        return replay(self.site, plan.water, plan.release_m3s, turbines)

    def outline(self, water: Water, release_m3s: Floats) -> PlantPlan:
        """Return these releases as a plan to search around. It is neither valued nor checked."""
        release = np.rint(release_m3s / self.flow_step_m3s).astype(np.int64)
        inflow = (self.site.reservoir.inflow_m3s + water.arriving_m3s) / self.flow_step_m3s
        volume = np.concatenate([[0], inflow.cumsum() - release.cumsum()])
        return PlantPlan(water, release_m3s, np.nan, 0.0, release, self._zero_by_step, volume)

    def largest_release_m3s(self, water: Water) -> float:
        """Return a release that no feasible plan for this water exceeds in any step."""
        site, step_m3s = self.site, self.flow_step_m3s
        most_m3s = site.most_water_m3s(water.arriving_m3s + self.lift * step_m3s) + step_m3s
        return float(np.minimum(most_m3s, site.release.ceiling).max())

    def _for_kernels(self, payments: PaymentTable | None) -> PaymentTable:
        if payments and self.lift:
            return PaymentTable(payments.origin + self.lift, payments.amount)
        return payments or self.unpaid

    def _pond_and_fast_program(self, water: Water) -> tuple[Pond, FixedHead | None]:
        """Return the pond and its fast program, given the water that is travelling at the end."""
        if water.travelling_m3 <= self.site.transit_passed_m3:
            return self.pond, self._fixed_head
        pond = pond_awaiting(water.travelling_m3, self.site, self.pond, self.flow_step_m3s)
        return pond, self._fixed_head.with_pond(pond) if self._fixed_head else None

    def _search_space(
        self,
        water: Water,
        payments: PaymentTable,
        around: PlantPlan | None,
        bands: Bands,
        quoting: bool = False,
    ) -> SearchSpace | None:
        """Return the releases and volumes to search, or None if the limits leave none."""
        steps = self.site.steps
        if len(water.arriving_m3s) != steps or len(payments.amount) != steps:
            raise ValueError(f"The water and the bid each need {steps} steps.")
        corridor, limits = self._anywhere, self._limits
        if around:
            release = around.release + self.lift if self.lift else around.release
            corridor = release, around.volume, bands.release, bands.volume
            if bands.within is not None:
                limits = self._limits_near(around, bands.within)[:]
        fields = narrow(limits, water.arriving_m3s, payments.amount, corridor, quoting)
        space = SearchSpace._make(fields)
        return space if space.releases else None

    def _limits_near(self, plan: PlantPlan, change_m3: Floats) -> GridLimits:
        """Return the limits, with each volume also within some changes of a plan's."""
        limits = GridLimits(*self._limits)
        least, most = plan.volume[1:] + change_m3 / (self.flow_step_m3s * self.site.seconds)
        volume = limits.volume.copy()
        volume[:, 1:] = np.maximum(volume[0, 1:], least), np.minimum(volume[1, 1:], most)
        return limits._replace(volume=volume)

    def _problem(
        self, pond: Pond, space: SearchSpace, payments: PaymentTable, points: int = 0
    ) -> kernels.Problem:
        """Return the general kernels' input, with about `points` volumes a step, or all if 0."""
        least, most, low, high = space.bounds
        # Dividing the negated span rounds up.
        stride = np.maximum(-((low - high) // (points or UNLIMITED)), 1)
        size = 1 - (low - high) // stride
        ranges = Ranges(
            space.ramped, least[:-1], most[:-1], low, high, stride, size, space.tie_break
        )
        return self.rewards, pond, Conditions(space.supply, self._ramp, *payments), ranges


class ExactSearch:
    """Searches the whole grid for a plant's best plan.

    Its subclasses are the shortcuts of Beevers (2015), sections 3.2 and 5. They find a rough plan
    first, and then search exactly near it. Their plans keep every limit, but may not be the best.
    """

    def __init__(self, program: Program) -> None:
        self.program = program

    def best(self, water: Water, payments: PaymentTable | None) -> PlantPlan | None:
        """Return the best plan found. It is None only if no plan is feasible."""
        rough = self._rough_plan(water, payments) if self.program.site.stores else None
        near = self.program.best(water, payments, rough, NEARBY) if rough else None
        return near or self.program.best(water, payments)

    def _rough_plan(self, water: Water, payments: PaymentTable | None) -> PlantPlan | None:
        return None


class InterpolatedSearch(ExactSearch):
    """Starts from a value function that is tabulated at only a few volumes."""

    def _rough_plan(self, water: Water, payments: PaymentTable | None) -> PlantPlan | None:
        return self.program.best(water, payments, points=INTERPOLATION_POINTS)


class RefinedSearch(ExactSearch):
    """Starts from the best plan on a grid twice as coarse, which is found in the same way."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        site, step_m3s = program.site, program.flow_step_m3s
        can_coarsen = site.stores and coarsest_factor(site, step_m3s) > 1
        self._coarse = RefinedSearch(Program(site, 2 * step_m3s)) if can_coarsen else None

    def _rough_plan(self, water: Water, payments: PaymentTable | None) -> PlantPlan | None:
        if self._coarse is None:
            return None
        plan = self._coarse.best(water, _on_double_grid(payments) if payments else None)
        if plan is None:
            return None
        return replace(plan, release=2 * plan.release, volume=2 * plan.volume)


def _on_double_grid(payments: PaymentTable) -> PaymentTable:
    """Return the payments for every other release."""
    origin = payments.origin // 2
    width = payments.amount.shape[1]
    columns = (2 * origin - payments.origin)[:, np.newaxis] + 2 * np.arange(width // 2 + 2)
    amount = np.take_along_axis(payments.amount, np.clip(columns, 0, width - 1), axis=1)
    return PaymentTable(origin, amount)


SEARCHES = {"exact": ExactSearch, "refined": RefinedSearch, "interpolated": InterpolatedSearch}
