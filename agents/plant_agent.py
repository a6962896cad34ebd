"""A plant as a Mesa agent. Its curves, volumes and revenue stay inside; messages go out."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import mesa
import numpy as np

from tailrace.agents.dp.dynamic_program import (
    FREE,
    SAME_RELEASES,
    SEARCHES,
    Bands,
    PaymentTable,
    PlantPlan,
    Program,
)
from tailrace.agents.dp.infeasibility import explain
from tailrace.agents.dp.ramp_charge import best_under_ramp
from tailrace.agents.messages import Bid, LateCap, Menu, Probes, Proposal, Quote, Terms
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site

# A plant remembers its latest plans. An older one is worked out again if it is asked about.
_REMEMBERED_STEPS = 20_000
_FEWEST_REMEMBERED_PLANS = 16
_MOST_CELLS_A_MENU = 200_000_000  # which take a few tenths of a second


class PlantAgent(mesa.Agent):
    """One plant, which answers every question by running its own dynamic program.

    Attributes
    ----------
    name, owner : str
    stores : bool
        Whether it has a reservoir, and so a choice of release.
    scale : float
        The size of the sums of money that its program forms. Only its owner may read it.
    water, bid, proposal
        What stands after the latest round: the water from above, the bid in force if there is
        one, and the plant's schedule. The trials within a round leave them as they are.
    menu_revenue : numpy.ndarray
        What each row of its latest `menu` would earn. Only its owner may read it.
    """

    def __init__(
        self, model: mesa.Model, site: Site, flow_step_m3s: float, program: str = "exact"
    ) -> None:
        super().__init__(model)
        self.name = site.name
        self.owner = site.owner
        self.stores = site.stores
        self.water = Water(np.zeros(site.steps))
        self.bid: Bid | None = None
        self.proposal: Proposal | None = None
        self.menu_revenue: Floats = np.zeros(0)
        self._program = Program(site, flow_step_m3s)
        self._search = SEARCHES[program](self._program)
        self.scale = self._program.scale
        self._last_id = 0
        self._plans: OrderedDict[int, PlantPlan] = OrderedDict()
        self._most_plans = max(_REMEMBERED_STEPS // site.steps, _FEWEST_REMEMBERED_PLANS)

    def step(self) -> None:
        """Replan for the water and the payment terms last announced to this plant."""
        self.proposal = self.propose(self.water, self.bid)

    def best_response(self, water: Water, terms: Terms) -> Proposal | None:
        """Return what `step` would propose for other water and terms than those that stand."""
        standing = self.water, self.bid, self.proposal
        self.water, self.bid = water, self.as_bid(terms, water)
        try:
            self.step()
            if isinstance(terms, StandingPrice) and self.proposal and self.stores and self.bid:
                return self._with_ramp_charge(self.proposal, terms, self.bid)
            return self.proposal
        finally:
            self.water, self.bid, self.proposal = standing

    def propose(
        self,
        water: Water,
        bid: Bid | None = None,
        around: Proposal | None = None,
        bands: Bands = FREE,
    ) -> Proposal | None:
        """Return the schedule with the most revenue plus payment, or None if none is feasible.

        With `around`, an earlier proposal, it searches only within `bands` of that.
        """
        payments = self._payments(bid) if self.stores else None
        if around is None:
            plan = self._search.best(water, payments)
        else:
            plan = self._program.best(water, payments, self._outline(around), bands)
        if plan is None:
            return None
        self._last_id += 1
        self._remember(self._last_id, plan)
        return Proposal(water, plan.release_m3s, self._last_id)

    def menu(self, waters: Sequence[Water], every: bool, most: int) -> Menu | None:
        """List its best schedule for each water, or `every` one.

        Returns None if they are more than `most`, or if finding the best ones would take long.
        """
        if every and self.stores:
            plans = self._program.every_plan(waters, most)
            if plans is None:
                return None
            numbers, releases_m3s, self.menu_revenue = plans
            return Menu(numbers, releases_m3s)
        if (len(waters) - 1) * self._program.cells(waters[0]) > _MOST_CELLS_A_MENU:
            return None
        releases_by_water = {}
        revenues = []
        for number, water in enumerate(waters):
            best = self.best_response(water, None)
            if best:
                releases_by_water[number] = best.release_m3s
                revenues.append(self.revenue(best))
        self.menu_revenue = np.array(revenues)
        return Menu(np.array(list(releases_by_water)), np.array(list(releases_by_water.values())))

    def passed_on(self, water: Water) -> Proposal:
        """Return the flow that would leave it if it neither stored nor drew any water."""
        flow_m3s = water.arriving_m3s + self._program.site.reservoir.inflow_m3s
        return Proposal(water, np.maximum(flow_m3s, 0))

    def quote(
        self, proposal: Proposal, bid: Bid | None, max_grid_steps: int, bands: Bands
    ) -> Quote:
        """Say what up to `max_grid_steps` more or less water would be worth in each step."""
        program = self._program
        payments = self._payments(bid, 0.0 if self.stores else proposal.release_m3s)
        site, plan = program.site, self._plan(proposal)
        amount = program.quote(plan, payments, max_grid_steps, bands)
        late_caps: tuple[LateCap, ...] = ()
        if site.transit_passed_m3 < np.inf:
            late_caps = (LateCap(site.transit_value, program.spare_transit_m3(plan)),)
        late_per_m3 = site.transit_value - site.end.above_value
        return Quote(amount, late_per_m3, program.flow_step_m3s, late_caps)

    def probe(self, proposal: Proposal, bid: Bid | None, bands: Bands) -> Probes:
        """Say what forcing each step's release up or down would cost, given the standing bid."""
        loss, releases = self._program.probe(self._plan(proposal), self._payments(bid), bands)
        return Probes(loss, releases * self._program.flow_step_m3s)

    def revenue(self, proposal: Proposal, final: bool = False) -> float:
        """Return what a proposal earns before payments. Only the plant's owner may ask.

        Where the program interpolates between heads, the `final` figure is by the true curves.
        """
        if final and self._program.interpolates:
            return self.schedule(proposal).revenue
        return self._plan(proposal).revenue

    def schedule(self, proposal: Proposal) -> Schedule:
        """Return a proposal's volumes, power, running units and accounts, for the results."""
        return self._program.schedule(self._plan(proposal))

    def as_bid(self, terms: Terms, water: Water) -> Bid | None:
        """Tabulate any terms as a bid, for every release that this water would allow."""
        if terms is None or isinstance(terms, Bid):
            return terms
        step_m3s = self._program.flow_step_m3s
        most_m3s = self._program.largest_release_m3s(water)
        releases_m3s = step_m3s * np.arange(most_m3s // step_m3s + 2)[:, np.newaxis]
        paid = terms.paid_by_step if isinstance(terms, StandingPrice) else terms.paid
        amount = np.ascontiguousarray(paid(releases_m3s).T)
        return Bid(np.zeros(len(amount)), amount, step_m3s)

    def why_infeasible(self, water: Water, above: list[str]) -> str:
        """Say why it has no feasible schedule for the water from the plants `above`."""
        return explain(self._program.site, water.arriving_m3s, self._program.flow_step_m3s, above)

    @contextmanager
    def soft_limits(self, price_per_m3: float) -> Iterator[None]:
        """Within this context, plan as if the hard limits could be broken at a price."""
        program, search = self._program, self._search
        self._program = Program(program.site.with_soft_limits(price_per_m3), program.flow_step_m3s)
        self._search = type(search)(self._program)
        try:
            yield
        finally:
            self._program, self._search = program, search

    def _with_ramp_charge(self, free: Proposal, terms: StandingPrice, bid: Bid) -> Proposal | None:
        """Improve a proposal that ignores the terms' charge on ramping, which no bid can hold."""
        free_plan = self._plan(free)
        plan = best_under_ramp(self._program, free_plan, terms, bid.amount)
        if plan is free_plan:
            return free
        return self.propose(free.water, bid, Proposal(free.water, plan.release_m3s), SAME_RELEASES)

    def _remember(self, proposal_id: int, plan: PlantPlan) -> None:
        self._plans[proposal_id] = plan
        if len(self._plans) > self._most_plans:
            self._plans.popitem(last=False)

    def _plan(self, proposal: Proposal) -> PlantPlan:
        """Return the plan behind a proposal. Its water and releases are enough to find it again."""
        plan = self._plans.get(proposal.id)
        if plan:
            self._plans.move_to_end(proposal.id)
            return plan
        plan = self._program.best(proposal.water, None, self._outline(proposal), SAME_RELEASES)
        if plan is None:
            raise InfeasibleError(f"Plant {self.name!r} cannot keep the schedule that it is given.")
        if proposal.id > 0:
            self._remember(proposal.id, plan)
        return plan

    def _outline(self, proposal: Proposal) -> PlantPlan:
        """Return enough of a plan to search around, whether or not the plant could keep it."""
        known = self._plans.get(proposal.id)
        return known or self._program.outline(proposal.water, proposal.release_m3s)

    def _payments(self, bid: Bid | None, zero_m3s: Floats | float = 0.0) -> PaymentTable | None:
        """Put a bid on the plant's own grid, with releases counted from `zero_m3s`."""
        if bid is None:
            return None
        step_m3s = self._program.flow_step_m3s
        origin = np.rint((bid.base_m3s - zero_m3s) / step_m3s)
        if bid.flow_step_m3s in (None, step_m3s):
            return PaymentTable(origin.astype(np.int64), bid.amount)
        width = bid.amount.shape[1] * bid.flow_step_m3s / step_m3s
        grid = origin + np.arange(-1, width + 1)[:, np.newaxis]
        amount = np.ascontiguousarray(bid.paid(zero_m3s + grid * step_m3s).T)
        return PaymentTable(grid[0].astype(np.int64), amount)
