"""Negotiating while some owners stay out.

An outsider quotes nothing and is paid nothing: it plans alone for whatever water comes. The others
first deal within each stretch of river that they hold together, from upstream down. Then they look
for deals across the outsiders between them.
"""

from collections.abc import Iterator

import networkx as nx

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Bid, Position, Proposal, Quote
from tailrace.agents.search.cascade import Cascade
from tailrace.market.broker import Broker
from tailrace.river.routing import Water

_MAX_GRID_STEPS = 4  # of a plant's answer to changed water


class CascadeWithOutsiders(Cascade):
    """A cascade in which some plants belong to outsiders.

    The search assumes that an outsider passes a change of water straight on, and stays near its
    present plans. `after_true_responses` then finds what it really does, before any deal is struck.
    """

    def __init__(self, broker: Broker, plants: list[str]) -> None:
        super().__init__(broker, plants)
        self._outsiders_segment: dict[str, Cascade] = {}
        for segment in broker.river.segments():
            if _stays_out(broker, segment[0]):
                self._outsiders_segment |= dict.fromkeys(segment, Cascade(broker, segment))
        self.movers = [name for name in self.movers if name not in self._outsiders_segment]

    def quote(self, plant: str, position: Position, bid: Bid | None, max_grid_steps: int) -> Quote:
        """Ask a plant for its quote. For an outsider, pass the bid from below up unchanged."""
        if plant in self._outsiders_segment and bid:
            return Quote(bid.amount, 0.0, self.exchange.flow_steps_m3s[plant])
        return super().quote(plant, position, bid, max_grid_steps)

    def replan(
        self, plant: str, water: Water, bid: Bid | None, position: Position, limit: int | Bands
    ) -> Proposal | None:
        """Let a plant replan. An outsider's heeds only the bids of its owner's other plants."""
        if plant in self._outsiders_segment:
            if water.equals(position[plant].water):
                return position[plant]
            bid = self._outsiders_segment[plant].bids(position, _MAX_GRID_STEPS, plant)[plant]
        return super().replan(plant, water, bid, position, limit)


def stages(broker: Broker) -> Iterator[list[Cascade]]:
    """Yield the cascades that have something to negotiate. Those of one stage share its rounds."""
    river = broker.river

    def has_two_parties(plants: list[str]) -> bool:
        return len({river.owner[name] for name in plants} - broker.outsiders) > 1

    if not broker.outsiders:
        yield [Cascade(broker, plants) for plants in river.basins() if has_two_parties(plants)]
        return

    # First, each stretch of river with no outsider in it.
    members = [name for name in river.order if not _stays_out(broker, name)]
    neighbours = nx.Graph((name, river.below[name] or name) for name in members)
    components = nx.connected_components(neighbours.subgraph(members))
    stretches = [[name for name in members if name in component] for component in components]
    for plants in sorted(stretches, key=lambda plants: members.index(plants[-1])):
        if has_two_parties(plants):
            yield [Cascade(broker, plants)]

    # Then each lowest member, with the members above it and the outsiders in between.
    affected = set(members).union(*(river.all_below(name) for name in members))
    for last in members:
        if set(members).isdisjoint(river.all_below(last)):
            above = affected.intersection(river.all_above(last))
            plants = [name for name in river.order if name in above or name == last]
            if has_two_parties(plants) and not above.issubset(members):
                yield [CascadeWithOutsiders(broker, plants)]


def after_true_responses(broker: Broker, cascade: Cascade, position: Position) -> Position | None:
    """Let everyone whose water has changed respond. Returns None if one has no feasible plan.

    The cascade's members adapt their proposals. Everyone else plans alone for the new water.
    """
    position = dict(position)
    for segment in broker.river.segments():
        if segment[0] in cascade.plants and not _stays_out(broker, segment[0]):
            for name in segment:
                water = broker.water(name, position)
                if water.equals(position[name].water):
                    continue
                bid = cascade.bids(position, _MAX_GRID_STEPS, name)[name]
                proposal = cascade.replan(name, water, bid, position, _MAX_GRID_STEPS)
                if proposal is None:
                    return None
                position[name] = proposal
        else:
            position |= {name: broker.position[name] for name in segment}
            if broker.water_changed(segment, position):
                replanned = broker.plan_alone(segment, position)
                if replanned is None:
                    return None
                position = dict(replanned)
    return position


def _stays_out(broker: Broker, plant: str) -> bool:
    return broker.river.owner[plant] in broker.outsiders
