"""Before the rounds, an owner may hear what its water is worth below, and announce a threat.

The broker only carries quotes and appraisals. What the owner makes of them is up to its behaviour.
"""

from collections.abc import Iterator
from math import fsum

from tailrace.agents.messages import Bid, Position, WaterPrice
from tailrace.agents.questions import Appraise, AsksForQuotes, Prefer, Reconsider
from tailrace.agents.search.bids import price_per_m3
from tailrace.agents.search.cascade import Cascade
from tailrace.market.broker import Broker

_REACHES = (32, 16, 8, 4, 2, 1)  # in grid steps
MOST_PASSES = 10


def hear_announcements(broker: Broker) -> None:
    """Let each owner that asks for quotes settle its go-alone schedule, from upstream down."""
    river = broker.river
    with broker.off_the_record():
        for run in river.segments():
            if river.below[run[-1]] and broker.ask(river.owner[run[0]], [AsksForQuotes()])[0]:
                for _ in range(MOST_PASSES):
                    before = broker.position
                    for reach in _REACHES:
                        _reconsider(broker, run, reach)
                    if broker.position is before:
                        break
                    broker.threats[run[-1]] = broker.position[run[-1]].id


def _reconsider(broker: Broker, run: list[str], reach: int) -> None:
    """Let an owner answer the quotes, and hear what that would do to the others."""
    owner = broker.river.owner[run[0]]
    for worth in _worths_below(broker, run[-1], reach):
        before = broker.position
        own = broker.ask(owner, [Reconsider(run, before, worth)])[0]
        if own and (after := _answered(broker, {**before, **own})):
            others = (each for each in broker.river.owners if each != owner)
            theirs = fsum(_change(broker, each, before, after) for each in others)
            if broker.ask(owner, [Prefer(before, after, theirs)])[0]:
                broker.position = after


def _worths_below(broker: Broker, plant: str, reach: int) -> Iterator[Bid | WaterPrice]:
    """Yield what a plant's release is worth to all below it: as a table, and as a price a step."""
    path = [plant]
    while below := broker.river.below[path[-1]]:
        path.append(below)
    seconds, position = broker.step_seconds, broker.position
    if bid := Cascade(broker, path).bids(position, reach, plant)[plant]:
        yield bid
        yield WaterPrice(seconds, position[plant].release_m3s, price_per_m3(bid, seconds))


def _answered(broker: Broker, position: Position) -> Position | None:
    """Let everyone whose water has changed plan alone again. Returns None if one cannot cope."""
    for run in broker.river.segments():
        if not all(broker.water(name, position).equals(position[name].water) for name in run):
            if (answer := broker.plan_alone(run, position)) is None:
                return None
            position = answer
    return position


def _change(broker: Broker, owner: str, before: Position, after: Position) -> float:
    own = [name for name, its in broker.river.owner.items() if its == owner]
    asked = Appraise({n: before[n] for n in own}, {n: after[n] for n in own}, False)
    return broker.ask(owner, [asked])[0].change
