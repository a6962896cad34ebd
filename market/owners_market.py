"""The owners of one river, their plants and a broker, as a Mesa model before anyone has planned."""

from collections.abc import Mapping

import mesa

from tailrace.agents.behaviours import Behaviour
from tailrace.agents.dp.size_limit import check_size
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.agents.plant_agent import PlantAgent
from tailrace.market.broker import Broker
from tailrace.market.mesa_support import number_agents
from tailrace.market.post import Listener, Post
from tailrace.market.protocols import DealRule
from tailrace.market.rules.deal_rules import Geometric
from tailrace.market.scorer import Scorer
from tailrace.river.model import RiverModel


class Market(mesa.Model):
    """Builds an agent for each owner from its own part of a river's model, and the broker.

    `Negotiation` holds its rounds here. By itself it serves owners who only replan.

    Attributes
    ----------
    agent_class, owner_class : type
        A subclass of the model may name subclasses of `PlantAgent` and `OwnerAgent` here.
    river_model : RiverModel
        No agent reads it: each owner has only its own part.
    owners : dict of str to OwnerAgent
    plants : dict of str to PlantAgent
    broker : Broker
    scorer : Scorer
        It knows what the owners truly earn. The broker cannot reach it.
    """

    agent_class: type[PlantAgent] = PlantAgent
    owner_class: type[OwnerAgent] = OwnerAgent

    def __init__(
        self,
        river_model: RiverModel,
        program: str = "exact",
        behaviours: Mapping[str, Behaviour] | None = None,
        rule: DealRule | None = None,
        seed: int = 0,
        listener: Listener | None = None,
    ) -> None:
        super().__init__(rng=int(seed))
        check_size(river_model, program)
        self.river_model = river_model
        river, step_m3s = river_model.river, river_model.grid.step_m3s
        behaviours = behaviours or {}
        self.owners = {
            name: self.owner_class(
                self, part, step_m3s, behaviours.get(name), program, self.agent_class
            )
            for name, part in river_model.split().items()
        }
        plants: dict[str, PlantAgent] = {}
        for owner in self.owners.values():
            plants |= owner.plants
        self.plants = {name: plants[name] for name in river.order if name in plants}
        for owner in self.owners.values():
            owner.see_shared_plants(self.plants)
        number_agents(self, [*self.plants.values(), *self.owners.values()])
        self.post = Post(self.owners.values(), self.random, listener)
        self.broker = Broker(river, self.post, step_m3s, rule or Geometric(), self.rng)
        self.scorer = Scorer(river, self.owners, self.broker.negligible)
