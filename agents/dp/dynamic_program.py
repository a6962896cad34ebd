"""One plant's dynamic program, in physical units. `kernels` has the recursion."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailrace.agents.dp import kernels
from tailrace.agents.dp.discretisation import level_knots_m, release_limits_m3s, reward_table_width
from tailrace.agents.dp.fixed_head import FixedHead
from tailrace.agents.dp.kernel_inputs import Conditions, Ranges
from tailrace.agents.dp.reward_table import RewardTableMaker, pond_of, scale_of
from tailrace.agents.dp.run_of_river import RunOfRiver
from tailrace.agents.dp.search_ranges import TOLERANCE, UNLIMITED, Limits, Narrowed, narrow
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


class Bands(NamedTuple):
    """How many grid steps the releases, and the volumes, may stray from a plan's; -1 is any."""

    release: int = -1
    volume: int = -1


@dataclass(slots=True, eq=False)
class Plan:
    """A plant's decisions for the water that it gets, and their worth to it."""

    water: Water
    release_m3s: Floats
    revenue: float
    receipts: float
    release: Ints  # in grid steps; zeros for a plant with no storage
    states: Ints
    volume: Floats  # in the kernels' units

    @property
    def value(self) -> float:
        """What the program maximised."""
        return self.revenue + self.receipts


FREE = Bands()


class Program:
    """Finds a plant's best plan on the flow grid, and prices departures from a plan."""

    def __init__(self, site: Site, flow_step_m3s: float) -> None:
        self.site = site
        self.flow_step_m3s = flow_step_m3s = float(flow_step_m3s)
        self.scale = scale_of(site, flow_step_m3s)
        self._maker = RewardTableMaker(site, flow_step_m3s)
        self.interpolates = len(level_knots_m(site)) > 1 and not site.powerhouse.linear_in_head
        self._zeros = np.zeros(site.steps, np.int64)
        self._unpaid = PaymentTable(self._zeros, np.zeros((site.steps, 1)))
        self._anywhere: tuple[Ints, Floats, int, int] = (
            self._zeros,
            np.zeros(site.steps + 1),
            -1,
            -1,
        )
        if not site.stores:
            self._passing = RunOfRiver(site, flow_step_m3s, self._maker.units, self.scale)
            return
        self._pond = pond_of(site, flow_step_m3s)
        grid_m3s = np.arange(reward_table_width(site, flow_step_m3s)) * flow_step_m3s
        self._rewards = self._maker.make(grid_m3s)
        self._limits = self._grid_limits()
        self._fast = FixedHead.of(self._rewards, self._pond, self._limits[1], KEPT_CELLS)

    def best(
        self,
        water: Water,
        payments: PaymentTable | None = None,
        around: Plan | None = None,
        bands: Bands = FREE,
        points: int = 0,
    ) -> Plan | None:
        """Return the plan with the most revenue plus payments, or None if none is feasible.

        Parameters
        ----------
        water : Water
        payments : PaymentTable, optional
            Ignored by a plant with no storage, whose release is not a choice.
        around, bands
            Search only within the bands of this plan.
        points : int
            If not 0, tabulate the value at about this many volumes and interpolate. The plan is
            then feasible, but may not be the best; and None proves nothing.
        """
        if not self.site.stores:
            release, volume, paid = self._zeros, self._anywhere[1], 0.0
            reward, release_m3s, states = self._passing.best(water)
        elif narrowed := self._narrow(water, payments, around, bands):
            payments = payments or self._unpaid
            found = self._fast.solve(narrowed, *payments) if self._fast and not points else None
            found = found or kernels.solve(self._problem(narrowed, payments, points), KEPT_CELLS)
            reward, paid, release, states, volume = found
            release_m3s = release * self.flow_step_m3s
        else:
            return None
        if reward == -np.inf:
            return None
        revenue = reward + self.site.given_revenue(water)
        return Plan(water, release_m3s, revenue, paid, release, states, volume)

    def largest_release_m3s(self, water: Water) -> float:
        """Return a release that no feasible plan for this water exceeds in any step."""
        site, supply_m3s = self.site, self.site.reservoir.inflow_m3s + water.arriving_m3s
        drawdown_m3s = (site.initial_m3 - site.least_end_m3) / site.seconds
        all_m3s = supply_m3s.sum() + drawdown_m3s + self.flow_step_m3s
        before_m3 = np.r_[site.initial_m3, site.volume.ceiling[:-1]]
        in_a_step_m3s = supply_m3s + (before_m3 - site.volume.floor) / site.seconds
        return max(min(all_m3s, np.minimum(in_a_step_m3s, site.release.ceiling).max()), 0.0)

    def outline(self, water: Water, release_m3s: Floats) -> Plan:
        """Return these releases as a plan to search around. It is not valued, nor checked."""
        release = np.rint(release_m3s / self.flow_step_m3s).astype(np.int64)
        supply = np.cumsum(
            (self.site.reservoir.inflow_m3s + water.arriving_m3s) / self.flow_step_m3s
        )
        volume = np.concatenate([[0], supply - release.cumsum()])
        return Plan(water, release_m3s, np.nan, 0.0, release, self._zeros, volume)

    def probe(self, plan: Plan, payments: PaymentTable | None, bands: Bands) -> tuple[Floats, Ints]:
        """Force each step's release one grid step up (column 0) and down (column 1).

        Returns what each probe loses against the plan's value, ``inf`` where it is infeasible, and
        its releases in grid steps. The plan must be one for these payments.
        """
        narrowed = self._narrow(plan.water, payments, plan, bands)
        assert narrowed, "the plan itself lies within the bands"
        problem = self._problem(narrowed, payments or self._unpaid)
        values, releases = kernels.probe(problem, plan.release)
        return plan.value - self.site.given_revenue(plan.water) - values, releases

    def quote(self, plan: Plan, payments: PaymentTable | None, reach: int, bands: Bands) -> Floats:
        """Return what -`reach` to `reach` grid steps more delivery (columns) add in each step.

        The plant replans within the bands for each. Where it could not cope, the value is -inf.
        With no storage, the payments are for the change of its release.
        """
        if self.site.stores:
            narrowed = self._narrow(plan.water, payments, plan, bands, quoting=True)
            assert narrowed, "the plan itself lies within the bands"
            payments = payments or self._unpaid
            values = self._fast.quote(narrowed, *payments, reach) if self._fast else None
            if values is None:
                values = kernels.quote(self._problem((*narrowed[:-1], 0.0), payments), reach)
        else:
            values = self._passing.quote(plan.release_m3s, reach, payments)
        if per_m3 := self.site.end.above_value:  # what is delivered is no longer stored above
            values -= per_m3 * self.flow_step_m3s * self.site.seconds * np.arange(2 * reach + 1)
        return values - values[:, reach, np.newaxis]

    def schedule(self, plan: Plan) -> Schedule:
        """Spell a plan out through the plant's physics."""
        running = np.zeros((self.site.steps, len(self._maker.costly)), np.int64)
        running[:, self._maker.costly] = self._maker.counts[plan.states]
        return replay(self.site, plan.water, plan.release_m3s, running)

    def _narrow(
        self,
        water: Water,
        payments: PaymentTable | None,
        around: Plan | None,
        bands: Bands,
        quoting: bool = False,
    ) -> Narrowed | None:
        arriving_m3s, payment = water.arriving_m3s, (payments or self._unpaid).amount
        if len(arriving_m3s) != self.site.steps or len(payment) != self.site.steps:
            raise ValueError(f"The water and the bid each need {self.site.steps} steps.")
        near = (around.release, around.volume, *bands) if around else self._anywhere
        narrowed = narrow(self._limits, arriving_m3s, payment, near, quoting)
        return narrowed if narrowed[2] else None

    def _problem(self, narrowed: Narrowed, paid: PaymentTable, points: int = 0) -> kernels.Problem:
        """With `points`, the value is tabulated at about that many volumes."""
        supply, (least, most, low, high), _, _, ramped, tie_break = narrowed
        stride = np.maximum(-((low - high) // (points or UNLIMITED)), 1)
        size = 1 - (low - high) // stride
        ranges = Ranges(ramped, least[:-1], most[:-1], low, high, stride, size, tie_break)
        return self._rewards, self._pond, Conditions(supply, self._limits[1], *paid), ranges

    def _grid_limits(self) -> Limits:
        def whole(flow_m3s: Floats) -> Ints:
            steps = np.floor(flow_m3s / self.flow_step_m3s + TOLERANCE)
            return np.clip(steps, -UNLIMITED, UNLIMITED).astype(np.int64)

        (least_m3s, most_m3s), pond = release_limits_m3s(self.site), self._pond
        if by_level := self.site.outlet.by_level:  # the kernels see to the levels between
            least_m3s = np.maximum(least_m3s, by_level.at(np.zeros(1))[0])
            most_m3s = np.minimum(most_m3s, by_level.at(np.array(by_level.volume[-1:]))[1])
        releases = np.array([np.maximum(-whole(-least_m3s), 0), whole(most_m3s)])
        ramp = int(whole(np.array(self.site.outlet.ramp_m3s)))
        volumes = np.array([pond.floor, pond.ceiling])
        flows = self.site.reservoir.inflow_m3s, self.flow_step_m3s
        return releases, ramp, volumes, float(pond.target), self.scale, *flows
