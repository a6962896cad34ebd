"""Once it has signed, what could an owner still gain by changing its schedules?

Each of its runs of plants is tested apart, with the water from above as agreed. For one plant, the
unrestricted program gives the exact answer. For several it is a search, and so a lower bound.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Bid, Position, WaterPrice
from tailrace.market.contracts.contract import Contract, Tariff, releases_of
from tailrace.market.contracts.payments import Payment, incomes
from tailrace.market.rounds import Round
from tailrace.market.scorer import Scorer


def regret(scorer: Scorer, position: Position, contract: Contract) -> dict[str, float]:
    """Return what each owner truly gains by its best response to a contract."""
    river = scorer.river
    agreed = releases_of(position)
    gains = dict.fromkeys(scorer.owners, 0.0)
    before = incomes(gains, contract.settle(agreed))
    for run in river.segments():
        owner, outlet = river.owner[run[0]], run[-1]
        gain, release_m3s = scorer.owners[owner].deviation(run, position, contract.terms(outlet))
        after = incomes(dict.fromkeys(gains, 0.0), contract.settle(agreed | {outlet: release_m3s}))
        gains[owner] += _above_nothing(scorer, fsum((gain, after[owner], -before[owner])))
    return gains


def simply_paid(scorer: Scorer, held: Round) -> dict[str, dict[str, float]]:
    """Return each owner's `income` and `regret` if a round's prices were paid on every m³."""
    river, nothing = scorer.river, np.zeros(scorer.river.steps)
    sides = {name: (river.owner[name], river.owner[str(river.below[name])]) for name in held.prices}
    contract = Contract.of(
        Tariff(name, *sides[name], 0.0, WaterPrice(river.step_seconds, nothing, price))
        for name, price in held.prices.items()
        if len(set(sides[name])) > 1
    )
    paid = contract.settle(releases_of(held.position))
    income = incomes(scorer.outcome(held.position).owners, paid)
    regrets = regret(scorer, scorer.as_run(held.position), contract)
    return {owner: {"income": income[owner], "regret": regrets[owner]} for owner in income}


class Forfeit(NamedTuple):
    """What would deter a plant if any deviation cost it its whole `payment`, and a `penalty`.

    This is a measure for the record, and settles nothing. Between an owner's own plants, the
    payment is a transfer price, set to what the upper one gives up.
    """

    plant: str
    seller: str
    buyer: str
    payment: float
    penalty: float


def forfeits(
    scorer: Scorer,
    position: Position,
    bids: Mapping[str, Bid | None],
    payments: Iterable[Payment],
    promising: Iterable[str],
) -> Iterator[Forfeit]:
    """Yield one for each reach inside a run, and for each release of the `promising` owners."""
    river, paid = scorer.river, {p.plant: p for p in payments if p.kind == "delivery"}

    def unpaid_gain(plants: list[str]) -> float:
        owner, bid = scorer.owners[river.owner[plants[0]]], bids.get(plants[-1])
        return _above_nothing(scorer, owner.deviation(plants, position, bid)[0])

    for run in river.segments():
        seller, outlet = river.owner[run[0]], run[-1]
        yield from (Forfeit(name, seller, seller, unpaid_gain([name]), 0.0) for name in run[:-1])
        if (below := river.below[outlet]) and seller in promising:
            buyer = str(paid[outlet].payer) if outlet in paid else river.owner[below]
            payment = paid[outlet].amount if outlet in paid else 0.0
            if (penalty := _above_nothing(scorer, unpaid_gain(run) - payment)) or payment:
                yield Forfeit(outlet, seller, buyer, payment, penalty)


def _above_nothing(scorer: Scorer, amount: float) -> float:
    return amount if amount > scorer.negligible else 0.0
