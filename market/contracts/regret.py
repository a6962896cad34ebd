"""Once it has signed, what could an owner still gain by changing its schedules?

Each of its runs of plants is tested apart, with the water from above as agreed. For one plant, the
unrestricted program gives the exact answer. For several it is a search, and so a lower bound.
"""

from math import fsum

import numpy as np

from tailrace.agents.messages import Position, WaterPrice
from tailrace.market.contracts.contract import Contract, Tariff, releases_of
from tailrace.market.contracts.payments import incomes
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


def _above_nothing(scorer: Scorer, amount: float) -> float:
    return amount if amount > scorer.negligible else 0.0
