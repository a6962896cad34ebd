"""A plant as a Mesa agent. Its curves, volumes and revenue stay inside; messages go out."""

from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

import mesa
import numpy as np

from tailrace.agents.dp.approximations import SEARCHES
from tailrace.agents.dp.dynamic_program import FREE, Bands, PaymentTable, Plan, Program
from tailrace.agents.dp.infeasibility import explain
from tailrace.agents.dp.ramp_charge import best_under_ramp
from tailrace.agents.messages import Bid, Probes, Proposal, Quote, Terms
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site

_KEPT_STEPS = 20_000  # of its latest plans; an older one is worked out again if it is asked about


class PlantAgent(mesa.Agent):
    """One plant, which answers every question by running its own dynamic program.

    Attributes
    ----------
    name, owner : str
    stores : bool
        Whether it has a reservoir, and so a choice of release.
    scale : float
        The size of the sums of money that its program forms. This is for the owner's eyes.
    water, bid, proposal
        What stands after the latest round: the water from above, the bid in force if there is
        one, and the plant's schedule. The trials within a round leave them as they are.
    """

    def __init__(
        self, model: mesa.Model, site: Site, flow_step_m3s: float, program: str = "exact"
    ) -> None:
        super().__init__(model)
        self.name, self.owner, self.stores = site.name, site.owner, site.stores
        self.water = Water(np.zeros(site.steps))
        self.bid: Bid | None = None
        self.proposal: Proposal | None = None
        self._search = SEARCHES[program](Program(site, flow_step_m3s))
        self.scale = self._search.program.scale
        self._plans: OrderedDict[int, Plan] = OrderedDict()
        self._proposed, self._most_plans = 0, max(_KEPT_STEPS // site.steps, 16)

    def step(self) -> None:
        """Replan for the water and the payment terms last announced to this plant."""
        self.proposal = self.propose(self.water, self.bid)

    def best_response(self, water: Water, terms: Terms) -> Proposal | None:
        """Return what `step` would propose for other water and terms than those that stand."""
        standing = self.water, self.bid, self.proposal
        self.water, self.bid = water, self.tabulated(terms, water)
        try:
            self.step()
            if isinstance(terms, StandingPrice) and self.proposal and self.stores and self.bid:
                free, program = self._plan(self.proposal), self._search.program
                if (plan := best_under_ramp(program, free, terms, self.bid.amount)) is not free:
                    return self.propose(
                        water, self.bid, Proposal(water, plan.release_m3s), Bands(0)
                    )
            return self.proposal
        finally:
            self.water, self.bid, self.proposal = standing

    def tabulated(self, terms: Terms, water: Water) -> Bid | None:
        """Return terms as a bid that covers every release which this water would allow."""
        if terms is None or isinstance(terms, Bid):
            return terms
        program = self._search.program
        step_m3s, most_m3s = program.flow_step_m3s, program.largest_release_m3s(water)
        releases_m3s = step_m3s * np.arange(most_m3s // step_m3s + 2)[:, np.newaxis]
        paid = terms.paid_by_step if isinstance(terms, StandingPrice) else terms.paid
        amount = np.ascontiguousarray(paid(releases_m3s).T)
        return Bid(np.zeros(len(amount)), amount, step_m3s)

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
            plan = self._search.program.best(water, payments, self._outline(around), bands)
        if plan is None:
            return None
        self._proposed += 1
        self._remember(self._proposed, plan)
        return Proposal(water, plan.release_m3s, self._proposed)

    def quote(self, proposal: Proposal, bid: Bid | None, reach: int, bands: Bands) -> Quote:
        """Price up to `reach` grid steps more or less delivery, in each step."""
        program = self._search.program
        payments = self._payments(bid, 0.0 if self.stores else proposal.release_m3s)
        amount = program.quote(self._plan(proposal), payments, reach, bands)
        return Quote(
            amount, program.site.transit_value - program.site.end.above_value, program.flow_step_m3s
        )

    def probe(self, proposal: Proposal, bid: Bid | None, bands: Bands) -> Probes:
        """Say what forcing each step's release up or down would cost, given the standing bid."""
        program = self._search.program
        loss, releases = program.probe(self._plan(proposal), self._payments(bid), bands)
        return Probes(loss, releases * program.flow_step_m3s)

    def revenue(self, proposal: Proposal, final: bool = False) -> float:
        """Return what a proposal earns before payments. This is for the owner's eyes.

        Where the program interpolates between heads, the `final` figure is that of the physics.
        """
        if final and self._search.program.interpolates:
            return self.schedule(proposal).revenue
        return self._plan(proposal).revenue

    def schedule(self, proposal: Proposal) -> Schedule:
        """Spell a proposal out, with volumes, power and units. This is for the record."""
        return self._search.program.schedule(self._plan(proposal))

    def complaint(self, water: Water, above: list[str]) -> str:
        """Say why it has no feasible schedule for the water from the plants `above`."""
        program = self._search.program
        return explain(program.site, water.arriving_m3s, program.flow_step_m3s, above)

    @contextmanager
    def lenient(self, price_per_m3: float) -> Iterator[None]:
        """Plan for a while as if the hard limits could be broken at a price."""
        strict = self._search
        program = Program(
            strict.program.site.with_soft_limits(price_per_m3), strict.program.flow_step_m3s
        )
        self._search = type(strict)(program)
        try:
            yield
        finally:
            self._search = strict

    def _remember(self, number: int, plan: Plan) -> None:
        self._plans[number] = plan
        if len(self._plans) > self._most_plans:
            self._plans.popitem(last=False)

    def _plan(self, proposal: Proposal) -> Plan:
        """Return the plan behind a proposal. Its water and releases are enough to find it again."""
        if plan := self._plans.get(proposal.id):
            self._plans.move_to_end(proposal.id)
            return plan
        plan = self._search.program.best(proposal.water, None, self._outline(proposal), Bands(0))
        if plan is None:
            raise InfeasibleError(f"Plant {self.name!r} cannot keep the schedule that it is given.")
        if proposal.id > 0:
            self._remember(proposal.id, plan)
        return plan

    def _outline(self, proposal: Proposal) -> Plan:
        """Return enough of a plan to search around, whether or not the plant could keep it."""
        known = self._plans.get(proposal.id)
        return known or self._search.program.outline(proposal.water, proposal.release_m3s)

    def _payments(self, bid: Bid | None, zero_m3s: Floats | float = 0.0) -> PaymentTable | None:
        if bid is None:
            return None
        step_m3s = self._search.program.flow_step_m3s
        origin = np.rint((bid.base_m3s - zero_m3s) / step_m3s)
        if bid.flow_step_m3s in (None, step_m3s):
            return PaymentTable(origin.astype(np.int64), bid.amount)
        width = bid.amount.shape[1] * bid.flow_step_m3s / step_m3s
        grid = origin + np.arange(-1, width + 1)[:, np.newaxis]
        amount = np.ascontiguousarray(bid.paid(zero_m3s + grid * step_m3s).T)
        return PaymentTable(grid[0].astype(np.int64), amount)
