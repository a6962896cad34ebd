"""Negotiating while some owners stay out.

An outsider quotes nothing and is paid nothing: it plans alone for whatever water comes. The others
first deal within each stretch of river that they hold together, from upstream down. Then they look
for deals across the outsiders between them.
"""

from collections.abc import Iterator

from tailrace.agents.messages import Position
from tailrace.agents.search.across_outsiders import CascadeWithOutsiders
from tailrace.agents.search.cascade import Cascade
from tailrace.market.alone.going_alone import GoingAlone
from tailrace.market.broker import Broker

_MAX_GRID_STEPS = 4  # of a member's answer to changed water


def shared_basins(broker: Broker) -> list[list[str]]:
    """Return the plants of each river on which at least two owners take part."""
    return [basin for basin in broker.river.basins() if _has_two_parties(broker, basin)]


def _has_two_parties(broker: Broker, plants: list[str]) -> bool:
    """Return whether at least two of some plants' owners take part."""
    return (
        len({owner for name in plants for owner in broker.river.holders(name)} - broker.outsiders)
        > 1
    )


def stages(broker: Broker) -> Iterator[list[Cascade]]:
    """Yield the cascades that have something to negotiate. Those of one stage share its rounds."""
    river = broker.river
    if not broker.outsiders:
        yield [Cascade(broker, plants) for plants in shared_basins(broker)]
        return

    # First, each stretch of river that no outsider runs a plant in.
    members = [name for name in river.order if not _stays_out(broker, name)]
    for plants in river.connected(members):
        if _has_two_parties(broker, plants):
            yield [Cascade(broker, plants, side=broker.parties)]

    # Then all that the members can affect and hold a part of, with the outsiders in between.
    held = {name for owner in broker.parties for name in river.held_by(owner)}
    affected = {*members, *river.all_below(*members)}
    for plants in river.connected(affected & river.leading_to(held & affected)):
        if _has_two_parties(broker, plants) and not set(plants).issubset(members):
            yield [CascadeWithOutsiders(broker, plants, broker.parties)]


def after_true_responses(broker: Broker, cascade: Cascade, position: Position) -> Position | None:
    """Let everyone whose water has changed respond. Returns None if one has no feasible plan.

    The cascade's members adapt their proposals. Everyone else plans alone for the new water.
    """
    position = dict(position)
    going_alone = GoingAlone(broker, most_nested=0)
    for segment in broker.river.turns():
        if segment[0] in cascade.plants and not _stays_out(broker, segment[0]):
            for name in segment:
                water = broker.water(name, position)
                if water.equals(position[name].water):
                    continue
                bid = cascade.terms_for(name, cascade.bids(position, _MAX_GRID_STEPS, name))
                proposal = cascade.replan(name, water, bid, position, _MAX_GRID_STEPS)
                if proposal is None:
                    return None
                position[name] = proposal
        else:
            position |= {name: broker.position[name] for name in segment}
            if broker.water_changed(segment, position):
                replanned = going_alone.answer(segment, position)
                if replanned is None:
                    return None
                position = dict(replanned)
    return position


def _stays_out(broker: Broker, plant: str) -> bool:
    return broker.river.owner[plant] in broker.outsiders
