"""What owners do under a contract that they have signed, and what they could still gain by it.

Each owner's segment answers by itself, for the water that it gets from above. For one plant the
unrestricted program gives the exact best response. For several it is a search. A segment that
feeds more of its owner's plants replans only if that pays the owner once those below have answered.
"""

from collections.abc import Mapping
from math import fsum

import numpy as np

from tailrace.agents.messages import Position, WaterPrice
from tailrace.agents.search.cascade import sends_the_same
from tailrace.core.arrays import Floats
from tailrace.market.alone.going_alone import MOST_NESTED, GoingAlone
from tailrace.market.broker import Broker
from tailrace.market.contracts.contract import Contract, Tariff, releases_of
from tailrace.market.contracts.payments import incomes
from tailrace.market.owners_market import Market
from tailrace.market.rounds import Round
from tailrace.market.scorer import Scorer
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.relaxed_limits import NoScheduleError
from tailrace.river.schedule import Outcome


def regret(scorer: Scorer, position: Position, contract: Contract) -> dict[str, float]:
    """Return what each owner truly gains by its best response, while the others keep a position."""
    agreed_m3s, nothing = releases_of(position), dict.fromkeys(scorer.owners, 0.0)
    as_agreed = incomes(nothing, contract.settle(agreed_m3s))
    regrets = dict(nothing)
    for segment in scorer.river.holdings():
        owner = scorer.river.owner[segment[0]]
        if _goes_alone_for_others(scorer.river, contract, segment):
            continue  # its own best would cost its owner more below than it gains here
        terms = contract.segment_terms(segment)
        more_revenue, releases_m3s = scorer.owners[owner].deviation(segment, position, terms)
        as_deviated = incomes(nothing, contract.settle(agreed_m3s | releases_m3s))
        gain = fsum((more_revenue, as_deviated[owner], -as_agreed[owner]))
        if gain > scorer.negligible:
            regrets[owner] += gain
    return regrets


def under_plain_prices(scorer: Scorer, held: Round) -> dict[str, dict[str, float]]:
    """Return each owner's `income` and `regret` if a round's prices were paid on every m³."""
    river, tariffs = scorer.river, []
    for name, price_per_m3 in held.prices.items():
        seller, buyer = river.owner[name], river.owner[str(river.below[name])]
        if seller != buyer:
            terms = WaterPrice(river.step_seconds, np.zeros(river.steps), price_per_m3)
            tariffs.append(Tariff(name, seller, buyer, 0.0, terms))
    contract = Contract.of(tariffs)
    paid = contract.settle(releases_of(held.position))
    income = incomes(scorer.outcome(held.position).owners, paid)
    regrets = regret(scorer, scorer.as_run(held.position), contract)
    return {owner: {"income": income[owner], "regret": regrets[owner]} for owner in income}


def replanned(river_model: RiverModel, contract: Contract, earlier: Outcome) -> Outcome:
    """Let each owner replan for its own income, from upstream down. The outcome is unpaid.

    An owner that can keep its `earlier` releases, and finds none better, keeps them.
    """
    market = Market(river_model)
    position = replanned_position(market.broker, contract, releases_of(earlier.plants))
    return market.scorer.outcome(position)


def replanned_position(
    broker: Broker, contract: Contract, earlier_m3s: Mapping[str, Floats]
) -> Position:
    """Do as `replanned`, through a broker that is at hand."""
    return _Replanning(broker, contract, earlier_m3s).of(broker.river.turns(), {})


class _Replanning:
    """The owners' answers to a contract, one segment after another."""

    def __init__(
        self, broker: Broker, contract: Contract, earlier_m3s: Mapping[str, Floats]
    ) -> None:
        self._broker = broker
        self._contract = contract
        self._earlier_m3s = earlier_m3s
        self._going_alone = GoingAlone(broker)

    def of(self, segments: list[list[str]], position: Position) -> Position:
        """Return the position once these segments have replanned, or raise `NoScheduleError`."""
        river = self._broker.river
        for number, segment in enumerate(segments):
            earlier_m3s = {name: self._earlier_m3s[name] for name in segment}
            kept = self._broker.position_of(earlier_m3s, position)
            position = self._own_best(segment, position, kept)
            if not kept or not river.own_below(segment):
                continue
            if not all(sends_the_same(kept[name], position[name]) for name in river.exits(segment)):
                # Its owner also feels the change below, in its revenue and in what it pays.
                later = segments[number + 1 :]
                if sum(bool(river.own_below(each)) for each in later) <= MOST_NESTED:
                    return self._better_for(river.owner[segment[0]], later, kept, position)
                position = kept
        return position

    def _own_best(self, segment: list[str], position: Position, kept: Position | None) -> Position:
        broker, terms = self._broker, self._contract.segment_terms(segment)
        planned: Position | str | None = kept
        if _goes_alone_for_others(broker.river, self._contract, segment):
            planned = self._going_alone.answer(segment, position)
        elif kept:
            while better := broker.improve(segment, kept, terms):
                planned = kept = {**kept, **better}
        else:
            planned = broker.plan_segment(segment, position, terms, afresh=True)
        if planned is None or isinstance(planned, str):
            message = f"With the water that arrives, {', '.join(segment)} cannot keep the limits."
            raise NoScheduleError(message, tuple(segment))
        return {**position, **planned}

    def _better_for(
        self, owner: str, later: list[list[str]], kept: Position, changed: Position
    ) -> Position:
        """Let the later segments answer both positions, and return the one that pays more."""
        try:
            before = self.of(later, kept)
        except NoScheduleError:
            return self.of(later, changed)
        try:
            after = self.of(later, changed)
        except NoScheduleError:
            return before
        river = self._broker.river
        nothing = dict.fromkeys(river.owners, 0.0)
        paid_before = incomes(nothing, self._contract.settle(releases_of(before)))[owner]
        paid_after = incomes(nothing, self._contract.settle(releases_of(after)))[owner]
        gain = self._broker.reckon(owner, river.order, before, after) + paid_after - paid_before
        return after if gain > self._broker.negligible else before


def _goes_alone_for_others(river: River, contract: Contract, segment: list[str]) -> bool:
    return contract.segment_terms(segment) is None and bool(river.own_below(segment))
