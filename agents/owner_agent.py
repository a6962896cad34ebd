"""An owner as a Mesa agent: the one party that sees its plants' revenue, and speaks for them."""

from collections.abc import Sequence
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
from tailrace.agents.messages import Appraisal, Introduction, Position, Probes, Terms
from tailrace.agents.plant_agent import PlantAgent
from tailrace.agents.questions import Question
from tailrace.agents.search.own_plants import THOROUGH, OwnPlants
from tailrace.agents.threat import threat_terms
from tailrace.core.arrays import Floats
from tailrace.river.model import OwnerPart
from tailrace.river.schedule import CENT, Schedule

_ROUNDING = 2e-11  # of the sums of money that its plants form: less than this counts as nothing


class OwnerAgent(mesa.Agent):
    """One owner, built from its own part of the case alone. Each `step` answers its inbox.

    Parameters
    ----------
    model : mesa.Model
    part : OwnerPart
        From `Case.split`.
    flow_step_m3s : float
    behaviour : Behaviour, optional
        What it makes of the truth when it answers. Truthful if absent.
    program : {"exact", "refined", "interpolated"}
    plant_class : type
        `PlantAgent`, or a subclass.

    Attributes
    ----------
    name : str
    plants : dict of str to PlantAgent
    inbox, outbox : sequence
        The broker's questions, and the answers to them.

    Examples
    --------
    >>> import mesa, tailrace
    >>> river, parts = tailrace.read_case("two-plants").split()
    >>> list(tailrace.OwnerAgent(mesa.Model(), parts["Upper"], 1.0).plants)
    ['upper']
    """

    own_effort = THOROUGH  # with which it coordinates its neighbouring plants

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
        self.name, self.behaviour = part.name, behaviour or Truthful()
        steps_m3s = dict.fromkeys(part.sites, flow_step_m3s) | part.finer_steps_m3s
        self.plants = {
            name: plant_class(model, declared_site(self.behaviour, site), steps_m3s[name], program)
            for name, site in part.sites.items()
        }
        self.inbox: Sequence[Question] = ()
        self.outbox: list[Any] = []
        stores = {name: plant.stores for name, plant in self.plants.items()}
        # Rounded, so that it tells the broker no more than the owner's order of size.
        negligible = float(f"{_ROUNDING * fsum(p.scale for p in self.plants.values()):.0e}")
        self._said = Introduction(takes_part(self.behaviour), stores, steps_m3s, negligible)
        exchange = Exchange(part.river, flow_step_m3s, self._ask_itself, [self._said])
        self._own = OwnPlants(exchange, self.plants, self._change, self.own_effort)

    def step(self) -> None:
        """Answer the questions that the broker has sent."""
        asked, self.inbox = self.inbox, ()
        self.outbox = [self.answer(question) for question in asked]

    def answer(self, question: Question) -> Any:
        """Return the answer to one question. Only `Announce` changes what stands."""
        match question:
            case questions.Plan():
                plant, water, bid, around, bands = question
                agent = self.plants[plant]
                if around is None:
                    return agent.best_response(water, bid)
                return agent.propose(water, agent.tabulated(bid, water), around, bands)
            case questions.Appraise():
                return Appraisal(self._report(self._change(*question)))
            case questions.PriceWater():
                return self.plants[question.plant].quote(*question[1:])
            case questions.PriceProbes():
                return self._probes(question)
            case questions.PlanRun():
                return self._own.plan(question)
            case questions.Improve(run, position, bid):
                return self._own.improved(run, position, bid)
            case questions.Consent(gain):
                return accepts(self.behaviour, gain)
            case questions.AsksForQuotes():
                return spite_of(self.behaviour) > 0
            case questions.Reconsider(run, position, worth_below):
                terms = threat_terms(worth_below, spite_of(self.behaviour))
                return self._own.improved(run, position, terms)
            case questions.Prefer(before, after, others):
                return self._change(before, after) - spite_of(self.behaviour) * others > CENT
            case questions.Introduce():
                return self._said
            case questions.Announce(plant, proposal, bid):
                agent = self.plants[plant]
                agent.water, agent.bid, agent.proposal = proposal.water, bid, proposal
        return None

    # The owner's books. Only the scorer opens them; the broker cannot. If they are those of
    # declared plants, it opens a truthful copy's instead.

    def revenues(self, position: Position) -> dict[str, float]:
        """Return what each of its plants truly earns."""
        return {name: plant.revenue(position[name], True) for name, plant in self.plants.items()}

    def schedules(self, position: Position) -> dict[str, Schedule]:
        """Return each of its plants' schedules, spelt out."""
        return {name: plant.schedule(position[name]) for name, plant in self.plants.items()}

    def internal_gain(self) -> float:
        """Return what it gained, going alone, by coordinating its neighbouring plants."""
        return sum(self._own.internal_gain.values(), 0.0)

    def deviation(self, run: list[str], position: Position, terms: Terms) -> tuple[float, Floats]:
        """Return what a run's best response to some terms adds to its revenue, and its release."""
        after = self._own.improved(run, position, terms) or position
        return self._change(position, after), after[run[-1]].release_m3s

    def _ask_itself(self, _owner: str, asked: Sequence[Question]) -> list[Any]:
        return [self.answer(question) for question in asked]

    def _change(self, before: Position, after: Position, final: bool = False) -> float:
        return fsum(
            plant.revenue(after[name], final) - plant.revenue(before[name], final)
            for name, plant in self.plants.items()
            if name in after and after[name].id != before[name].id
        )

    def _report(self, change: float) -> float:
        return reported(self.behaviour, self.name, change)

    def _probes(self, question: questions.PriceProbes) -> Probes:
        """The behaviour acts on the change in revenue; the broker knows what its own bid pays."""
        plant, held, bid, bands = question
        probes = self.plants[plant].probe(held, bid, bands)
        loss, receipts = probes.loss.copy(), np.zeros_like(probes.loss)
        if bid is not None:
            receipts = bid.paid(probes.release_m3s).sum(axis=2) - bid.paid(held.release_m3s).sum()
        for at in zip(*np.nonzero(np.isfinite(loss)), strict=True):
            loss[at] = -self._report(-loss[at] - receipts[at]) - receipts[at]
        return Probes(loss, probes.release_m3s)
