"""What owners do under a contract that they have signed, and what they could still gain by it.

Each owner's segment answers by itself, for the water that it gets from above. For one plant the
unrestricted program gives the exact best response. For several it is a search. A segment that is
not paid for its release, but feeds more of its owner's plants, goes alone for all of them.
"""

from collections.abc import Mapping
from math import fsum

import numpy as np

from tailrace.agents.messages import Position, Proposal, WaterPrice
from tailrace.core.arrays import Floats
from tailrace.market.broker import Broker
from tailrace.market.contracts.contract import Contract, Tariff, releases_of
from tailrace.market.contracts.payments import incomes
from tailrace.market.going_alone import GoingAlone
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
    for segment in scorer.river.segments():
        owner, last = scorer.river.owner[segment[0]], segment[-1]
        if _goes_alone_for_others(scorer.river, contract, last):
            continue  # its own best would cost its owner more below than it gains here
        agent = scorer.owners[owner]
        more_revenue, release_m3s = agent.deviation(segment, position, contract.terms(last))
        as_deviated = incomes(nothing, contract.settle(agreed_m3s | {last: release_m3s}))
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
    position: dict[str, Proposal] = {}
    going_alone = GoingAlone(broker)
    for segment in broker.river.segments():
        terms = contract.terms(segment[-1])
        kept = broker.position_of({name: earlier_m3s[name] for name in segment}, position)
        planned: Position | None
        if _goes_alone_for_others(broker.river, contract, segment[-1]):
            planned = going_alone.answer(segment, position)
        elif kept:
            planned = kept
            while better := broker.improve(segment, planned, terms):
                planned = {**planned, **better}
        else:
            afresh = broker.plan_segment(segment, position, terms, afresh=True)
            planned = None if isinstance(afresh, str) else afresh
        if planned is None:
            message = f"No schedule keeps the limits of {', '.join(segment)}."
            raise NoScheduleError(message, tuple(segment))
        position |= planned
    return position


def _goes_alone_for_others(river: River, contract: Contract, plant: str) -> bool:
    return contract.terms(plant) is None and bool(river.own_below(plant))
