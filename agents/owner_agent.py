"""An owner as a Mesa agent: the one party that sees its plants' revenue, and speaks for them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import fsum
from typing import Any

import mesa
import numpy as np

from tailrace.agents import questions
from tailrace.agents.behaviours import (
    Behaviour,
    Truthful,
    accepts,
    declared_site,
    reported,
    spite_of,
    takes_part,
)
from tailrace.agents.exchange import Exchange
from tailrace.agents.fork_agent import ForkAgent, OutletAgent
from tailrace.agents.messages import (
    Appraisal,
    Bid,
    Introduction,
    Mandate,
    Position,
    Probes,
    Terms,
    WaterPrice,
)
from tailrace.agents.plant_agent import PlantAgent
from tailrace.agents.questions import Question
from tailrace.agents.search.descent import FINE_RELEASE
from tailrace.agents.search.own_plants import THOROUGH, SegmentPlanner
from tailrace.core.arrays import Floats, Ints
from tailrace.river.model import OwnerPart
from tailrace.river.schedule import CENT, Schedule
from tailrace.river.site import Site

_QUOTED_PARTS = 4
_ROUNDING = 2e-11  # less than this part of the sums of money that the plants form is negligible


class OwnerAgent(mesa.Agent):
    """One owner, built from its own part of the case alone. Each `step` answers its inbox.

    A `Negotiation` makes one for each owner, and holds them in its ``owners``.

    Parameters
    ----------
    model : mesa.Model
        The model that it belongs to.
    part : OwnerPart
        Its private data, from `Case.split`.
    flow_step_m3s : float
        The step of the river's flow grid.
    behaviour : object, optional
        How it reports, as a behaviour's object. By default it is truthful. See
        docs/how-to/strategy.md.
    program : {"exact", "refined", "interpolated"}
        How its plants search their grids, as for `negotiate`.
    plant_class : type
        `PlantAgent`, or a subclass. A reservoir with several outlets has agents of its own kind.

    Attributes
    ----------
    name : str
        The owner's name.
    plants : dict of str to PlantAgent
        The agents of the plants that it runs, by name.
    inbox, outbox : sequence
        The broker's questions, and the answers to them.
    own_effort : Effort
        How hard it searches to coordinate its own neighbouring plants. A subclass may change it.

    Examples
    --------
    >>> import mesa, tailrace
    >>> river, parts = tailrace.read_case("two-plants").split()
    >>> list(tailrace.OwnerAgent(mesa.Model(), parts["Upper"], 1.0).plants)
    ['upper']
    """

    own_effort = THOROUGH

    def __init__(
        self,
        model: mesa.Model,
        part: OwnerPart,
        flow_step_m3s: float,
        behaviour: Behaviour | None = None,
        program: str = "exact",
        plant_class: type[PlantAgent] = PlantAgent,
    ) -> None:
        super().__init__(model)
        self.name = part.name
        self.behaviour = behaviour or Truthful()
        steps_m3s = {name: _grid_step_m3s(part, name, flow_step_m3s) for name in part.sites}
        sites = {name: declared_site(self.behaviour, site) for name, site in part.sites.items()}
        self.plants: dict[str, PlantAgent] = {}
        for name in part.river.reservoirs_among(sites):
            outlets = [sites[each] for each in part.river.outlets[name]]
            if len(outlets) == 1:
                self.plants[name] = plant_class(model, sites[name], steps_m3s[name], program)
            else:
                self.plants |= _fork_agents(model, outlets, steps_m3s[name])
        self._shares = {
            name: part.river.stake(name, [self.name]) for name in part.river.held_by(self.name)
        }
        self._visible_plants = dict(self.plants)
        self.inbox: Sequence[Question] = ()
        self.outbox: list[Any] = []
        self._gone_alone: dict[str, questions.GoAlone] = {}
        negligible = _ROUNDING * fsum(plant.scale for plant in self.plants.values())
        self._introduction = Introduction(
            takes_part=takes_part(self.behaviour),
            stores={name: plant.stores for name, plant in self.plants.items()},
            flow_steps_m3s=steps_m3s,
            negligible=float(f"{negligible:.0e}"),  # more digits would give its revenue away
        )
        exchange = Exchange(part.river, flow_step_m3s, self._ask_itself, [self._introduction])
        self._planner = SegmentPlanner(exchange, self.plants, self._true_change, self.own_effort)

    def see_shared_plants(self, plants: Mapping[str, PlantAgent]) -> None:
        """Let it see what those of some plants earn in which it has a share, as shareholders do.

        :meta private:
        """
        self._visible_plants |= {
            name: plant for name, plant in plants.items() if name in self._shares
        }

    def step(self) -> None:
        """Answer the questions that the broker has sent."""
        asked, self.inbox = self.inbox, ()
        self.outbox = [self.answer(question) for question in asked]

    def answer(self, question: Question) -> Any:
        """Return the answer to one question. Only `Announce` changes what stands.

        :meta private:
        """
        match question:
            case questions.ProposeSchedule():
                name, water, terms, around, bands = question
                plant = self.plants[name]
                if around is None:
                    return plant.best_response(water, terms)
                return plant.propose(water, plant.as_bid(terms, water), around, bands)
            case questions.Appraise():
                return Appraisal(self._report(self._true_change(*question)))
            case questions.PriceWater():
                name, held, bid, max_grid_steps, bands = question
                return self.plants[name].quote(held, bid, max_grid_steps, bands)
            case questions.PriceProbes():
                return self._reported_probes(question)
            case questions.MeasureRoom(name, held):
                return self.plants[name].room(held)
            case questions.PlanSegment(segment, position, terms, afresh):
                return self._planner.plan(segment, position, terms, afresh)
            case questions.Improve(segment, position, terms):
                return self._planner.improve(segment, position, terms)
            case questions.Reckon(before, after):
                return self._true_change(before, after)
            case questions.ListSchedules(name, waters, every, most, may_draw):
                return self.plants[name].menu(waters, every, most, may_draw)
            case questions.AppraiseMenus(before, rows):
                return self._reported_changes(before, rows)
            case questions.ReckonMenus(rows):
                revenues = self._menu_revenues(rows)
                return revenues - revenues[0]
            case questions.PassOn(name, water):
                return self.plants[name].passed_on(water)
            case questions.Consent(gain):
                return accepts(self.behaviour, gain)
            case questions.WantsQuotes():
                return spite_of(self.behaviour) > 0
            case questions.Reconsider(segment, position, worth_below):
                spite = spite_of(self.behaviour)
                threats = {name: _threat_terms(each, spite) for name, each in worth_below.items()}
                return self._planner.improve(segment, position, Mandate(threats))
            case questions.Prefer(before, after, others_gain):
                own_gain = self._true_change(before, after)
                return own_gain - spite_of(self.behaviour) * others_gain > CENT
            case questions.Introduce():
                return self._introduction
            case questions.GoAlone():
                self._gone_alone[question.segment[-1]] = question
            case questions.Announce(name, proposal, bid):
                plant = self.plants[name]
                plant.water, plant.bid, plant.proposal = proposal.water, bid, proposal
        return None

    # The owner's private accounts. The scorer reads them, and the broker cannot. If the owner
    # declares false plants, the scorer reads those of a truthful copy instead.

    def revenues(self, position: Position) -> dict[str, float]:
        """Return what each of its plants truly earns.

        :meta private:
        """
        return {name: plant.revenue(position[name], True) for name, plant in self.plants.items()}

    def schedules(self, position: Position) -> dict[str, Schedule]:
        """Return each of its plants' full schedule, with volumes, power and accounts.

        Parameters
        ----------
        position : mapping of str to Proposal
            One proposal for each plant, such as ``model.broker.position``.

        Returns
        -------
        dict of str to Schedule
            The schedules, by plant.
        """
        return {name: plant.schedule(position[name]) for name, plant in self.plants.items()}

    def internal_gain(self) -> float:
        """Return what it gained, going alone, by not letting each of its plants plan for itself."""
        return fsum(
            self._planner.gain_over_single_plans(segment, apart) + gain
            for segment, apart, gain in self._gone_alone.values()
        )

    def deviation(
        self, run: list[str], position: Position, terms: Terms
    ) -> tuple[float, dict[str, Floats]]:
        """Let some of its neighbouring plants make their best response to payment terms.

        Parameters
        ----------
        run : list of str
            The names of those plants, from upstream down.
        position : mapping of str to Proposal
            The proposals that stand, one for each plant.
        terms : Bid or None
            What is paid for the last plant's release.

        Returns
        -------
        change : float
            The change in the owner's revenue, before payments.
        releases : dict of str to numpy.ndarray
            Each of those plants' new releases, in m³/s by step.
        """
        after = self._planner.improve(run, position, terms) or position
        return self._true_change(position, after), {name: after[name].release_m3s for name in run}

    def _ask_itself(self, _owner: str, asked: Sequence[Question]) -> list[Any]:
        return [self.answer(question) for question in asked]

    def _true_change(self, before: Position, after: Position, final: bool = False) -> float:
        """Return how much more its shares of the plants earn in one position than in another."""
        return fsum(
            self._shares[name]
            * (plant.revenue(after[name], final) - plant.revenue(before[name], final))
            for name, plant in self._visible_plants.items()
            if name in after and after[name].id != before[name].id
        )

    def _report(self, change: float) -> float:
        return reported(self.behaviour, self.name, change)

    def _menu_revenues(self, rows: Mapping[str, Ints]) -> Floats:
        parts = [
            self._shares[name] * self._visible_plants[name].menu_revenue[rows[name]]
            for name in rows
        ]
        return np.sum(parts, axis=0)

    def _reported_changes(self, before: Position, rows: Mapping[str, Ints]) -> Floats:
        """Return what it reports for many positions. Its behaviour is asked once for each sum."""
        revenue_before = fsum(
            self._shares[name] * self._visible_plants[name].revenue(held)
            for name, held in before.items()
        )
        changes, which = np.unique(self._menu_revenues(rows) - revenue_before, return_inverse=True)
        return np.array([self._report(change) for change in changes.tolist()])[which]

    def _reported_probes(self, question: questions.PriceProbes) -> Probes:
        """Return a plant's probes, with the losses that the owner's behaviour reports.

        It can misreport only the change in revenue, since the broker knows what the bid pays.
        """
        name, held, bid, bands = question
        probes = self.plants[name].probe(held, bid, bands)
        loss = probes.loss.copy()
        more_receipts = np.zeros_like(loss)
        if bid is not None:
            receipts = bid.paid(held.release_m3s).sum()
            more_receipts = bid.paid(probes.release_m3s).sum(axis=2) - receipts
        for at in zip(*np.nonzero(np.isfinite(loss)), strict=True):
            more_revenue = -loss[at] - more_receipts[at]
            loss[at] = -self._report(more_revenue) - more_receipts[at]
        return Probes(loss, probes.release_m3s)


def _fork_agents(model: mesa.Model, sites: list[Site], step_m3s: float) -> dict[str, PlantAgent]:
    """Return the agents of a reservoir's outlets, of which its own plant is the first."""
    source, *further = sites
    outlets = [
        OutletAgent(model, site, source, step_m3s)
        if source.stores
        else PlantAgent(model, site, step_m3s)
        for site in further
    ]
    return {agent.name: agent for agent in (ForkAgent(model, source, outlets, step_m3s), *outlets)}


def _grid_step_m3s(part: OwnerPart, plant: str, flow_step_m3s: float) -> float:
    """Return the step in which a plant plans its release or, if it has no storage, only quotes.

    A travel time between whole steps brings a plant parts of a grid step. On a coarse grid, those
    decide whether it reaches its least load, which a quote for whole steps would blur.
    """
    site, river = part.sites[plant], part.river
    step_m3s = part.finer_steps_m3s.get(plant, flow_step_m3s)
    is_coarse = site.powerhouse.capacity_m3s < FINE_RELEASE * step_m3s
    if site.stores or not is_coarse or len(river.outlets[plant]) > 1:
        return step_m3s
    gets_parts = any(len(river.reach[above].lags) > 1 for above in river.all_above(plant))
    return step_m3s / _QUOTED_PARTS if gets_parts else step_m3s


def _threat_terms(worth_below: Bid | WaterPrice, spite: float) -> Bid | WaterPrice:
    """Return imaginary terms that pay an owner for the harm that its release does below.

    A split gives each side its income with no deal, and a part of what a deal adds. So an owner
    gains by announcing a go-alone schedule that costs those below more than it costs itself. Where
    the gain is halved, the best threat maximises its own revenue less theirs (Nash 1953).

    A release that is infeasible for those below stays forbidden, or the river would have no plan.
    """
    if isinstance(worth_below, WaterPrice):
        return replace(worth_below, price_per_m3=-spite * worth_below.price_per_m3)
    amount = worth_below.amount
    return replace(worth_below, amount=np.where(amount > -np.inf, -spite * amount, -np.inf))
