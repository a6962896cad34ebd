"""A plant as a Mesa agent. Its curves, volumes and revenue stay inside; messages go out."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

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
from tailrace.agents.messages import (
    Bid,
    LateCap,
    Mandate,
    Menu,
    Probes,
    Proposal,
    Quote,
    Room,
    Terms,
)
from tailrace.agents.payment_tables import on_grid, payments_under, tabulated, weight_of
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
    """One plant as a Mesa agent, which answers every question by its own dynamic program.

    Its `OwnerAgent` makes it. To use a subclass, name that as the ``agent_class`` of a subclass of
    `Negotiation`.

    Parameters
    ----------
    model : mesa.Model
        The model that it belongs to.
    site : Site
        Its reservoir, turbines and prices: one of the ``sites`` of a part from `Case.split`.
    flow_step_m3s : float
        The step of the grid on which it releases.
    program : {"exact", "refined", "interpolated"}
        How it searches that grid, as for `negotiate`.

    Attributes
    ----------
    name, owner : str
        The names of the plant, and of the owner who runs it.
    stores : bool
        Whether it has a reservoir, and so a choice of release.
    water : Water
        The water from above that stands after the latest round. The trials within a round leave
        this and the next two as they are.
    bid : Bid or None
        What is bid for its release, if anything.
    proposal : Proposal or None
        Its schedule for that water and bid.
    program, scale, menu_revenue : internal
        Its dynamic program, the size of the sums that this forms, and what each row of its latest
        menu would earn. Only its owner may read them.
    """

    def __init__(
        self, model: mesa.Model, site: Site, flow_step_m3s: float, program: str = "exact"
    ) -> None:
        super().__init__(model)
        self.name = site.name
        self.owner = site.owner
        self.stores = site.stores
        self.water = Water(np.zeros(site.steps))
        self.bid: Bid | Mandate | None = None
        self.proposal: Proposal | None = None
        self.menu_revenue: Floats = np.zeros(0)
        self.program = Program(site, flow_step_m3s)
        self._search = SEARCHES[program](self.program)
        self.scale = self.program.scale
        self._is_plain = site.shares.get(site.owner) == 1 and not site.draws_on_pond
        self._last_id = 0
        self._plans: OrderedDict[int, PlantPlan] = OrderedDict()
        self._most_plans = max(_REMEMBERED_STEPS // site.steps, _FEWEST_REMEMBERED_PLANS)

    def step(self) -> None:
        """Replan for the water and the payment terms last announced to this plant."""
        self.proposal = self.propose(self.water, self.bid)

    def best_response(self, water: Water, terms: Terms) -> Proposal | None:
        """Return what `step` would propose for other water and terms than those that stand.

        :meta private:
        """
        standing = self.water, self.bid, self.proposal
        self.water, self.bid = water, self.as_bid(terms, water)
        try:
            self.step()
            if terms and self.proposal and self.stores:
                return self._with_ramp_charge(self.proposal, terms)
            return self.proposal
        finally:
            self.water, self.bid, self.proposal = standing

    def propose(
        self,
        water: Water,
        bid: Bid | Mandate | None = None,
        around: Proposal | None = None,
        bands: Bands = FREE,
    ) -> Proposal | None:
        """Return the schedule with the most revenue plus payment, or None if none is feasible.

        With `around`, an earlier proposal, it searches only within `bands` of that.

        :meta private:
        """
        held_m3s = around.release_m3s if around else None
        payments = self._payments(bid, held_m3s) if self.stores else None
        if around is None:
            plan = self._search.best(water, payments)
        else:
            plan = self.program.best(water, payments, self._outline(around), bands)
        return Proposal(water, plan.release_m3s, self._numbered(plan)) if plan else None

    def menu(
        self, waters: Sequence[Water], every: bool, most: int, may_draw: bool = False
    ) -> Menu | None:
        """List its best schedule for each water, or `every` one.

        Its pumps take water from the pond below only if it `may_draw`.
        Returns None if they are more than `most`, or if finding the best ones would take long.

        :meta private:
        """
        if every and self.stores:
            may_pump = may_draw or not self.program.site.draws_on_pond
            plans = self.program.every_plan(waters, most, may_pump)
            if plans is None:
                return None
            numbers, releases_m3s, self.menu_revenue = plans
            return Menu(numbers, releases_m3s)
        if (len(waters) - 1) * self.program.cells(waters[0]) > _MOST_CELLS_A_MENU:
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
        """Return the flow that would leave it if it neither stored nor drew any water.

        :meta private:
        """
        flow_m3s = water.arriving_m3s + self.program.site.reservoir.inflow_m3s
        return Proposal(water, np.maximum(flow_m3s, 0))

    def quote(
        self, proposal: Proposal, bid: Bid | Mandate | None, max_grid_steps: int, bands: Bands
    ) -> Quote:
        """Say what up to `max_grid_steps` more or less water would be worth in each step.

        The plant's own revenue counts by the shares of the side that it is asked for.

        :meta private:
        """
        program, site = self.program, self.program.site
        amount = self._quoted(proposal, bid, max_grid_steps, bands)
        weight = 1.0
        if isinstance(bid, Mandate) or not self._is_plain:
            weight = weight_of(site, Mandate.of(bid, self.name))
            amount *= weight
        late_caps: tuple[LateCap, ...] = ()
        if site.transit_passed_m3 < np.inf:
            spare_m3 = program.spare_transit_m3(self._plan(proposal))
            late_caps = (LateCap(weight * site.transit_value, spare_m3),)
        late_per_m3 = weight * (site.transit_value - site.end.above_value)
        return Quote(amount, late_per_m3, program.flow_step_m3s, late_caps)

    def probe(self, proposal: Proposal, bid: Bid | None, bands: Bands) -> Probes:
        """Say what forcing each step's release up or down would cost, given the standing bid.

        :meta private:
        """
        payments = self._payments(bid, proposal.release_m3s)
        loss, releases = self.program.probe(self._plan(proposal), payments, bands)
        return Probes(loss, releases * self.program.flow_step_m3s)

    def room(self, proposal: Proposal) -> Room:
        """Say how far its volume could fall and rise within its limits, and still end as due.

        :meta private:
        """
        site = self.program.site
        volume_m3 = site.volumes_m3(self._own_water(proposal), proposal.release_m3s)[1:]
        spare_m3 = np.maximum(volume_m3 - site.volume.low, 0)
        free_m3 = np.maximum(site.volume.high - volume_m3, 0)
        if site.end.target_m3 is not None:
            spare_m3[-1] = free_m3[-1] = 0.0
        return Room(spare_m3, free_m3)

    def revenue(self, proposal: Proposal, final: bool = False) -> float:
        """Return what a proposal earns before payments. Only the plant's owner may ask.

        Parameters
        ----------
        proposal : Proposal
            One of this plant's proposals.
        final : bool
            Use the true curves, where the dynamic program interpolates between heads.
        """
        if final and self.program.interpolates:
            return self.schedule(proposal).revenue
        return self._plan(proposal).revenue

    def schedule(self, proposal: Proposal) -> Schedule:
        """Return a proposal's `Schedule`, with its volumes, power, running units and accounts.

        Parameters
        ----------
        proposal : Proposal
            One of this plant's proposals.
        """
        return self.program.schedule(self._plan(proposal))

    def as_bid(self, terms: Terms, water: Water) -> Bid | Mandate | None:
        """Tabulate any terms as a bid, for every release that this water would allow.

        :meta private:
        """
        if terms is None or isinstance(terms, Bid):
            return terms
        program, mandate = self.program, Mandate.of(terms, self.name)
        bid = mandate.terms.get(self.name)
        if bid is not None and not isinstance(bid, Bid):
            step_m3s = program.flow_step_m3s
            most_m3s = program.largest_release_m3s(water)
            bid = tabulated(bid, -program.lift * step_m3s, most_m3s, step_m3s)
        return replace(mandate, terms={self.name: bid}) if mandate.side or mandate.granted else bid

    def why_infeasible(self, water: Water, above: list[str]) -> str:
        """Say why it has no feasible schedule for the water from the plants `above`.

        :meta private:
        """
        site = self.program.site
        if site.draws_on_pond and self.program.best(water):
            return (
                f"{site.place}it can keep its limits and its final volume only by pumping from the "
                "reservoir below. With no agreement that must be its owner's, and have water to "
                "spare. Lower volume.final, or let `tailrace optimum` plan the river as one."
            )
        return explain(site, water.arriving_m3s, self.program.flow_step_m3s, above)

    def steady_way_m3(self, water: Water) -> Floats:
        """Return how far the straight way to its end volume lies above standing still.

        :meta private:
        """
        site = self.program.site
        steady_m3 = np.linspace(site.initial_m3, site.least_end_m3, site.steps + 1)
        return (steady_m3 - site.volumes_m3(water, np.zeros(site.steps)))[1:]

    @contextmanager
    def soft_limits(self, price_per_m3: float) -> Iterator[None]:
        """Within this context, plan as if the hard limits could be broken at a price.

        :meta private:
        """
        program, search = self.program, self._search
        self.program = Program(program.site.with_soft_limits(price_per_m3), program.flow_step_m3s)
        self._search = type(search)(self.program)
        try:
            yield
        finally:
            self.program, self._search = program, search

    def _quoted(
        self, proposal: Proposal, bid: Bid | Mandate | None, max_grid_steps: int, bands: Bands
    ) -> Floats:
        """Return the amounts of a quote, as a multiple of the revenue that counts."""
        payments = self._payments(bid, proposal.release_m3s)
        return self.program.quote(self._plan(proposal), payments, max_grid_steps, bands)

    def _with_ramp_charge(self, free: Proposal, terms: Terms) -> Proposal | None:
        """Improve a proposal that ignores standing terms' charge on ramping, which no bid holds."""
        mandate = Mandate.of(terms, self.name)
        price = mandate.terms.get(self.name)
        if not isinstance(price, StandingPrice):
            return free
        weight = weight_of(self.program.site, mandate)
        price = replace(
            price,
            index=price.index / weight,
            charge_per_m3=price.charge_per_m3 / weight,
        )
        payments, free_plan = self._payments(self.bid, None), self._plan(free)
        assert payments, "standing terms have been tabulated as the bid"
        plan = best_under_ramp(self.program, free_plan, price, payments)
        return free if plan is free_plan else self._keeping(Proposal(free.water, plan.release_m3s))

    def _keeping(self, wanted: Proposal) -> Proposal | None:
        """Return a proposal of its own with just these releases, or None if it cannot keep them."""
        plan = self._plan_for(wanted)
        if plan is None or not np.allclose(plan.release_m3s, wanted.release_m3s):
            return None
        return replace(wanted, release_m3s=plan.release_m3s, id=self._numbered(plan))

    def _numbered(self, plan: PlantPlan) -> int:
        """Remember a new plan, and return the id of its proposal."""
        self._last_id += 1
        self._remember(self._last_id, plan)
        return self._last_id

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
        plan = self._plan_for(proposal)
        if plan is None:
            raise InfeasibleError(f"Plant {self.name!r} cannot keep the schedule that it is given.")
        if proposal.id > 0:
            self._remember(proposal.id, plan)
        return plan

    def _plan_for(self, proposal: Proposal) -> PlantPlan | None:
        water = self._own_water(proposal)
        outline = self.program.outline(water, proposal.release_m3s)
        return self.program.best(water, None, outline, SAME_RELEASES)

    def _own_water(self, proposal: Proposal) -> Water:
        """Return the water of a proposal that is left for this plant's own outlet."""
        return proposal.water

    def _outline(self, proposal: Proposal) -> PlantPlan:
        """Return enough of a plan to search around, whether or not the plant could keep it."""
        known = self._plans.get(proposal.id)
        return known or self.program.outline(proposal.water, proposal.release_m3s)

    def _payments(self, bid: Bid | Mandate | None, held_m3s: Floats | None) -> PaymentTable | None:
        """Put a bid on the plant's own grid. With no storage, releases count from those held."""
        step_m3s = self.program.flow_step_m3s
        if isinstance(bid, Mandate) or not self._is_plain:
            return payments_under(Mandate.of(bid, self.name), self.program.site, step_m3s, held_m3s)
        if bid is None:
            return None
        return on_grid(bid, step_m3s, None if self.stores else held_m3s)
