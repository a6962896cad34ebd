"""Before the rounds, an owner may hear what its water is worth below, and announce a threat.

The broker only carries quotes and appraisals. What the owner makes of them is up to its behaviour.
"""

from collections.abc import Iterator, Mapping
from math import fsum

from tailrace.agents.messages import Bid, Position, WaterPrice
from tailrace.agents.questions import Appraise, Prefer, Reconsider, WantsQuotes
from tailrace.agents.search.bids import price_per_m3
from tailrace.agents.search.cascade import Cascade
from tailrace.market.alone.going_alone import GoingAlone
from tailrace.market.broker import Broker

_RADII = (32, 16, 8, 4, 2, 1)  # the `max_grid_steps` of the quotes in each pass
MOST_PASSES = 10


def hear_announcements(broker: Broker) -> None:
    """Let each owner that wants quotes choose its go-alone schedule again, from upstream down."""
    river = broker.river
    with broker.off_the_record():
        for segment in river.segments():
            exits = [name for name in river.exits(segment) if river.below[name]]
            if not exits or not broker.ask(river.owner[exits[0]], [WantsQuotes()])[0]:
                continue
            for _ in range(MOST_PASSES):
                before = broker.position
                for max_grid_steps in _RADII:
                    _reconsider(broker, segment, exits, max_grid_steps)
                if broker.position is before:
                    break
                broker.threats |= {name: broker.position[name].id for name in exits}


def _reconsider(broker: Broker, segment: list[str], exits: list[str], max_grid_steps: int) -> None:
    """Let an owner answer the quotes, hear what its answer does to the others, and decide."""
    owner = broker.river.owner[segment[0]]
    going_alone = GoingAlone(broker, most_nested=0)
    for worth in _worths_below(broker, exits, max_grid_steps):
        before = broker.position
        changed = broker.ask(owner, [Reconsider(segment, before, worth)])[0]
        after = going_alone.after_answers({**before, **changed}) if changed else None
        if after is None:
            continue
        others = (other for other in broker.river.owners if other != owner)
        others_gain = fsum(_reported_gain(broker, other, before, after) for other in others)
        if broker.ask(owner, [Prefer(before, after, others_gain)])[0]:
            broker.position = after


def _worths_below(
    broker: Broker, exits: list[str], max_grid_steps: int
) -> Iterator[Mapping[str, Bid | WaterPrice]]:
    """Yield what each release is worth to all below it: as a table, and then as a price."""
    river, position, seconds = broker.river, broker.position, broker.step_seconds
    bids = {}
    for name in exits:
        outlets = river.outlets[name]
        cascade = Cascade(broker, [*outlets, *river.all_below(*outlets)])
        bid = cascade.bids(position, max_grid_steps, name)[name]
        assert bid, "the exit has a plant below it"
        bids[name] = bid
    yield bids
    yield {
        name: WaterPrice(seconds, position[name].release_m3s, price_per_m3(bid, seconds))
        for name, bid in bids.items()
    }


def _reported_gain(broker: Broker, owner: str, before: Position, after: Position) -> float:
    """Ask any owner, even an outsider, what a change of position gains it."""
    plants = broker.river.held_by(owner)
    own_before = {name: before[name] for name in plants}
    own_after = {name: after[name] for name in plants}
    return broker.ask(owner, [Appraise(own_before, own_after, final=False)])[0].change
