"""What each day gains over the run alone, and the payments that share it out.

With R a plant's revenue and W the worth to it of the water in the river, day d gains it

    (R[d] + W[d + 1] − W[d]) with the agreement, less the same alone.

The run alone has storage of its own, so an owner cannot raise its fees by first running its
storage down. The last W is the one in the case's own accounts, so the days add up to the gain.

The daily fees are advances. In the end an owner gets the price of the whole run as one deal.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tailrace.agents.behaviours import reported, takes_part
from tailrace.core.arrays import Floats
from tailrace.market.contracts.payments import Payment, transfers
from tailrace.market.deal_pricing import changed_handovers, choose_sellers, pond_owners, price_deal
from tailrace.market.settings import Settings
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.windows import Windows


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
        received = _receipts(settings, alone, agreed, today, slice(day.first, day.stop))
        for payment in transfers(received, "fee"):
            yield payment._replace(step=day.first)


def whole_receipts(settings: Settings, alone: RunAccounts, agreed: RunAccounts) -> dict[str, float]:
    """Return what each owner receives for the whole run as one deal.

    Each owner reports once on its whole gain, and a liar lies about that too. Its daily reports are
    not added up: they rest on estimates of the stored water's worth, whose errors cancel in the
    true gains but would not in reports that inflate each loss.
    """
    before, after = alone.outcome.plants, agreed.outcome.plants
    gains = {name: after[name].revenue - before[name].revenue for name in before}
    return _receipts(settings, alone, agreed, gains, slice(None))


def reported_gains(settings: Settings, gains: Mapping[str, float]) -> dict[str, float]:
    """Return what each owner that takes part says that it gains."""
    said = {}
    for owner, gain in gains.items():
        behaviour = settings.behaviours[owner]
        if takes_part(behaviour):
            said[owner] = reported(behaviour, owner, gain) if gain else 0.0
    return said


def _receipts(
    settings: Settings,
    alone: RunAccounts,
    agreed: RunAccounts,
    gains: Mapping[str, float],
    steps: slice,
) -> dict[str, float]:
    """Return what each owner receives for its plants' gains in some steps. Rivers deal apart."""
    river = alone.river
    stores = {name: site.stores for name, site in alone.model.sites.items()}
    received = dict.fromkeys(river.owners, 0.0)
    for plants in river.basins():
        said = reported_gains(settings, river.by_owner({name: gains[name] for name in plants}))
        before_m3s = {name: alone.log.plants[name].release_m3s[steps] for name in plants}
        after_m3s = {name: agreed.log.plants[name].release_m3s[steps] for name in plants}
        handovers = changed_handovers(river, stores, before_m3s, after_m3s)
        lenders = pond_owners(river, before_m3s, after_m3s)
        sellers = choose_sellers(river, said, handovers, CENT, right_holders=lenders)
        for owner, amount in price_deal(settings.rule, said, sellers, CENT).items():
            received[owner] += amount
    return received
