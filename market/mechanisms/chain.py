"""The `chain` mechanism: quotes pass up the whole river, so a plant hears from all below it.

The search itself is in `tailrace.agents.search`. This module runs it through the broker, values its
trials by the owners' own reports, and strikes one deal for each round's best schedules. On a
small river it tries every schedule instead, and needs only one round.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from math import fsum

from tailrace.agents.messages import Position, Proposal
from tailrace.agents.questions import Appraise
from tailrace.agents.search.cascade import Cascade, sends_the_same
from tailrace.agents.search.descent import Move
from tailrace.agents.search.enumeration import best_of_all
from tailrace.agents.search.local_search import EFFORTS, Effort, Search
from tailrace.market.broker import MECHANISMS, Broker
from tailrace.market.mechanisms.outsiders import after_true_responses, shared_basins, stages
from tailrace.market.rounds import Round

_CACHED_APPRAISALS = 200


@MECHANISMS.register("chain")
@dataclass(frozen=True)
class Chain:
    """Pass quotes up the whole river, and strike one deal a round for the best schedules found.

    Parameters
    ----------
    trials : int, optional
        About how many random moves each round after the first makes. More find more, more slowly.
    idle_rounds : int, optional
        Stop after this many rounds in a row that add next to nothing; sooner where little can be
        left to find. The effort sets both, unless they are given.
    """

    trials: int | None = None
    idle_rounds: int | None = None

    def __post_init__(self) -> None:
        if (self.trials or 0) < 0 or (self.idle_rounds is not None and self.idle_rounds < 1):
            raise ValueError("trials must be 0 or more, and idle_rounds 1 or more.")

    def rounds(self, broker: Broker) -> Iterator[Round]:
        best = best_for_the_parties(broker)
        if best:
            struck = broker.strike(best, [Move("enumerated", None, 0, _gain_by(broker, best))])
            if _gain_by(broker, best) <= broker.negligible:
                broker.enumerated = best
                yield struck
                return
            # An owner has refused the best deal. The others may still find one without it.
            if struck.shares:
                yield struck
        yield from self._searching_rounds(broker)

    def effort(self, broker: Broker) -> Effort:
        """Return how hard to search."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return replace(EFFORTS[broker.effort], **given)

    def _searching_rounds(self, broker: Broker) -> Iterator[Round]:
        effort = self.effort(broker)
        for cascades in stages(broker):
            gains = _Appraisals(broker).gains
            searches = {
                cascade: Search(cascade, gains, broker.rng, effort, broker.start)
                for cascade in cascades
            }
            while True:
                searches = {c: search for c, search in searches.items() if not search.finished}
                if not searches:
                    break
                yield _hold_round(broker, searches)


def best_for_the_parties(broker: Broker) -> Position | None:
    """Return the best position for those who take part, if every schedule can be tried."""
    river = broker.river
    announced_by_outsiders = {river.owner[name] for name in broker.threats} & broker.outsiders
    if not broker.sees_answers or announced_by_outsiders:
        return None
    shared = {name for basin in shared_basins(broker) for name in basin}
    plants = [name for segment in river.turns() for name in segment if name in shared]
    return best_of_all(broker, plants, broker.position, broker.parties) if plants else None


def _gain_by(broker: Broker, position: Position) -> float:
    return fsum(broker.gains(broker.position, position).values())


def _hold_round(broker: Broker, searches: dict[Cascade, Search]) -> Round:
    """Search each cascade for one round, and put the best schedules to the owners."""
    before = position = broker.position
    moves: list[Move] = []
    for cascade, search in searches.items():
        position, found = search.round(position)
        moves += found
        position = _with_last_plants_free(broker, cascade, position)
        if broker.outsiders and found:
            position = after_true_responses(broker, cascade, position) or before
    struck = broker.strike(position, moves)
    for cascade, search in searches.items():
        accepted = any(broker.position[name].id != before[name].id for name in cascade.plants)
        search.conclude(accepted)
    return struck


def _with_last_plants_free(broker: Broker, cascade: Cascade, position: Position) -> Position:
    """Give each last plant with one outlet its unrestricted best, since no tariff binds it."""
    for last in broker.river.lowest(cascade.plants):
        held = position[last]
        if held is broker.position[last] or held.branches or not broker.stores[last]:
            continue
        best = broker.plan(last, held.water)
        if best and not sends_the_same(best, held):
            position = {**position, last: best}
    return position


class _Appraisals:
    """Asks each owner about several positions in one message, and never twice about the same."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._plants_by_owner = {owner: broker.river.held_by(owner) for owner in broker.parties}
        self._before: Position = {}
        # By one owner's proposals, the gain over `_before` that it has reported for them.
        self._reported: dict[tuple[Proposal, ...], float] = {}

    def gains(self, before: Position, afters: Sequence[Position]) -> list[float]:
        """Return what each position gains over `before`, as the sum of the owners' reports."""
        if before is not self._before or len(self._reported) > _CACHED_APPRAISALS:
            self._before = before
            self._reported = {}
        reported = self._reported
        totals = [0.0] * len(afters)
        for owner, plants in self._plants_by_owner.items():
            held = tuple([before[name] for name in plants])
            options = [tuple([after[name] for name in plants]) for after in afters]
            new = [each for each in dict.fromkeys(options) if each != held and each not in reported]
            if new:
                own_before = dict(zip(plants, held, strict=True))
                asked = [
                    Appraise(own_before, dict(zip(plants, option, strict=True)), False)
                    for option in new
                ]
                for option, answer in zip(new, self._broker.ask(owner, asked), strict=True):
                    reported[option] = answer.change
            for number, option in enumerate(options):
                totals[number] += reported.get(option, 0.0)
        return totals
