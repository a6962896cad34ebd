"""What each day gains over the run alone, and the payments that share it out.

With R a plant's revenue and W the worth to it of the water in the river, day d gains it

    (R[d] + W[d + 1] − W[d]) with the agreement, less the same alone.

The run alone has storage of its own, so an owner cannot raise its fees by first running its
storage down. The last W is the one in the case's own accounts, so the days add up to the gain.
"""

from collections.abc import Iterator, Mapping
from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.agents.behaviours import reported, takes_part
from tailrace.core.arrays import Floats
from tailrace.market.contracts.payments import Payment, transfers
from tailrace.market.protocols import Deal, DealRule
from tailrace.market.rules.deal_rules import payment_under
from tailrace.market.settings import Settings
from tailrace.river.network import River
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.run_accounts import RunAccounts
from tailrace.scenarios.backtest.windows import Windows


class DailyGains(NamedTuple):
    """By plant and day: its revenue in each run, and the gain in the worth of the water."""

    alone: dict[str, Floats]
    agreed: dict[str, Floats]
    stored: dict[str, Floats]

    def of(self, plant: str) -> Floats:
        """Return what a plant gains on each day, before payments."""
        return self.agreed[plant] - self.alone[plant] + self.stored[plant]


def daily_gains(
    windows: Windows, alone: RunAccounts, agreed: RunAccounts, numbers: range | None = None
) -> DailyGains:
    """Compare two runs day by day: on all days, or on some that both begin alike."""
    numbers = numbers or range(len(windows.days))
    days = windows.days[numbers.start : numbers.stop]
    firsts, stop, plants = [day.first for day in days], days[-1].stop, alone.river.order

    def revenue_by_day(run: RunAccounts) -> dict[str, Floats]:
        return {name: np.add.reduceat(run.earned[name][:stop], firsts) for name in plants}

    worth_after_each_day = [
        windows.end.extra_worth(day, agreed.stock(day.first), alone.stock(day.first))
        for day in windows.days[numbers.start + 1 : numbers.stop + 1]
    ]
    if stop == alone.river.steps:
        at_the_end = {name: agreed.end_value(name) - alone.end_value(name) for name in plants}
        worth_after_each_day.append(at_the_end)
    stored = {
        name: np.diff([worth[name] for worth in worth_after_each_day], prepend=0) for name in plants
    }
    return DailyGains(revenue_by_day(alone), revenue_by_day(agreed), stored)


def daily_fees(
    windows: Windows, settings: Settings, alone: RunAccounts, agreed: RunAccounts
) -> Iterator[Payment]:
    """Yield each day's fee, at its first step."""
    gains = daily_gains(windows, alone, agreed)
    by_plant = {name: gains.of(name) for name in alone.river.order}
    for number, day in enumerate(windows.days):
        today = {name: float(gain[number]) for name, gain in by_plant.items()}
        movers = _movers(alone, agreed, slice(day.first, day.stop))
        for payment in transfers(receipts(alone.river, settings, today, movers), "fee"):
            yield payment._replace(step=day.first)


def whole_receipts(settings: Settings, alone: RunAccounts, agreed: RunAccounts) -> dict[str, float]:
    """Return what each owner receives if the whole run is one deal."""
    before, after = alone.outcome.plants, agreed.outcome.plants
    gains = {name: after[name].revenue - before[name].revenue for name in before}
    return receipts(alone.river, settings, gains, _movers(alone, agreed, slice(None)))


def receipts(
    river: River, settings: Settings, gains: Mapping[str, float], movers: set[str]
) -> dict[str, float]:
    """Return what each owner receives, given its plants' gains. Each separate river deals apart.

    `movers` are the plants whose release has changed.
    """
    received = dict.fromkeys(river.owners, 0.0)
    for plants in river.basins():
        said = reported_gains(settings, river.by_owner({name: gains[name] for name in plants}))
        moved = {river.owner[name] for name in plants if name in movers}
        parties = {
            owner: gain for owner, gain in said.items() if owner in moved or abs(gain) > CENT
        }
        if len(parties) > 1:
            sellers = _sellers(river, plants, parties)
            for owner, amount in _deal(settings.rule, parties, sellers).items():
                received[owner] += amount
    return received


def reported_gains(settings: Settings, gains: Mapping[str, float]) -> dict[str, float]:
    """Return what each owner that takes part says that it gains."""
    said = {}
    for owner, gain in gains.items():
        behaviour = settings.behaviours[owner]
        if takes_part(behaviour):
            said[owner] = reported(behaviour, owner, gain) if gain else 0.0
    return said


def _sellers(river: River, plants: list[str], gains: Mapping[str, float]) -> set[str]:
    """The parties at the top sell and those at the bottom buy. One between sells if it loses.

    Over a run with storage of its own, the top one may gain and the bottom one lose by chance.
    """
    sending, getting = set(), set()
    for name in plants:
        for below in river.all_below(name):
            upper, lower = river.owner[name], river.owner[below]
            if upper != lower and upper in gains and lower in gains:
                sending.add(upper)
                getting.add(lower)
    sellers = {owner for owner in sending if owner not in getting or gains[owner] <= 0}
    if len(sellers) in (0, len(gains)):  # their plants lie between each other's
        return {min(gains, key=lambda owner: gains[owner])}
    return sellers


def _deal(rule: DealRule, gains: Mapping[str, float], selling: set[str]) -> dict[str, float]:
    """Each side shares its part of the gain by the size of its owners' changes, as in a round."""
    sellers = tuple(owner for owner in gains if owner in selling)
    buyers = tuple(owner for owner in gains if owner not in selling)
    loss, gain = -fsum(gains[owner] for owner in sellers), fsum(gains.values())
    sellers_part = payment_under(rule, Deal(sellers, buyers, loss, gain)) - loss
    received = {}
    for side, part in ((sellers, sellers_part), (buyers, gain - sellers_part)):
        sizes = {owner: abs(gains[owner]) or CENT**2 for owner in side}
        for owner, size in sizes.items():
            received[owner] = part * size / fsum(sizes.values()) - gains[owner]
    return received


def _movers(alone: RunAccounts, agreed: RunAccounts, steps: slice) -> set[str]:
    before_m3s, after_m3s = alone.log.releases_m3s, agreed.log.releases_m3s
    return {
        name
        for name in before_m3s
        if not np.array_equal(before_m3s[name][steps], after_m3s[name][steps])
    }
