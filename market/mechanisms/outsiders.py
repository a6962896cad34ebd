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

_REACH = 4


class Bridge(Cascade):
    """A cascade with outsiders in it.

    The search takes an outsider to pass a change of water straight on, and to stay near its present
    plans. `responded` then finds what it really does, before any deal is struck.
    """

    def __init__(self, broker: Broker, plants: list[str]) -> None:
        super().__init__(broker, plants)
        runs = [run for run in broker.river.segments() if _is_out(broker, run[0])]
        self._own = {name: own for own in (Cascade(broker, r) for r in runs) for name in own.plants}
        self.movers = [name for name in self.movers if name not in self._own]

    def quote(self, plant: str, position: Position, bid: Bid | None, reach: int) -> Quote:
        if plant in self._own and bid:
            return Quote(bid.amount, 0.0, self.exchange.flow_steps_m3s[plant])
        return super().quote(plant, position, bid, reach)

    def replan(
        self, plant: str, water: Water, bid: Bid | None, position: Position, reach: int | Bands
    ) -> Proposal | None:
        if plant in self._own:
            if water.equals(position[plant].water):
                return position[plant]
            bid = self._own[plant].bids(position, _REACH, plant)[plant]
        return super().replan(plant, water, bid, position, reach)


def stages(broker: Broker) -> Iterator[list[Cascade]]:
    """Yield the cascades that have something to negotiate. Those of one stage share its rounds."""
    river = broker.river

    def shared(plants: list[str]) -> bool:
        return len({river.owner[name] for name in plants} - broker.outsiders) > 1

    if not broker.outsiders:
        yield [Cascade(broker, plants) for plants in river.basins() if shared(plants)]
        return
    members = [name for name in river.order if not _is_out(broker, name)]
    neighbours = nx.Graph((name, river.below[name] or name) for name in members)
    pieces = nx.connected_components(neighbours.subgraph(members))
    stretches = [[name for name in members if name in piece] for piece in pieces]
    for plants in sorted(stretches, key=lambda plants: members.index(plants[-1])):
        if shared(plants):
            yield [Cascade(broker, plants)]
    reached = set(members).union(*(river.all_below(name) for name in members))
    for last in members:
        if set(members).isdisjoint(river.all_below(last)):
            above = reached.intersection(river.all_above(last))
            plants = [name for name in river.order if name in above or name == last]
            if shared(plants) and not above.issubset(members):
                yield [Bridge(broker, plants)]


def responded(broker: Broker, cascade: Cascade, position: Position) -> Position | None:
    """Let everyone whose water has changed respond. Returns None if one cannot cope."""
    standing, position = broker.position, dict(position)
    for run in broker.river.segments():
        if run[0] in cascade.plants and not _is_out(broker, run[0]):
            for name in run:
                if not (water := broker.water(name, position)).equals(position[name].water):
                    bid = cascade.bids(position, _REACH, name)[name]
                    if (proposal := cascade.replan(name, water, bid, position, _REACH)) is None:
                        return None
                    position[name] = proposal
            continue
        position |= {name: standing[name] for name in run}
        if not all(broker.water(name, position).equals(standing[name].water) for name in run):
            if (answer := broker.plan_alone(run, position)) is None:
                return None
            position = dict(answer)
    return position


def _is_out(broker: Broker, plant: str) -> bool:
    return broker.river.owner[plant] in broker.outsiders
