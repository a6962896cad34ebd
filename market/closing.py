"""Close a negotiation: the round that stands becomes payments, contracts and a record."""

from collections.abc import Iterator
from math import fsum
from typing import Any

import numpy as np

from tailrace.core.plugin_errors import name_of
from tailrace.core.results import frame
from tailrace.market.alone.ties import costless_gain
from tailrace.market.broker import Broker
from tailrace.market.contracts.best_responses import regret, under_plain_prices
from tailrace.market.contracts.contract import Contract, StandingOffers, Tariff, releases_of
from tailrace.market.contracts.payments import compensation, incomes, payments_for_deals
from tailrace.market.contracts.standing_offers import bid_of
from tailrace.market.contracts.tariffs import Drafting
from tailrace.market.contracts.water_values import water_values
from tailrace.market.equilibrium import TABLES, Baseline, Equilibrium
from tailrace.market.rounds import Offer, Round, Share
from tailrace.market.scorer import Scorer
from tailrace.market.settings import Settings
from tailrace.river.schedule import CENT, Outcome


class Closing:
    """The agreement that the rounds so far amount to.

    With `signed`, the tariffs are drawn up too. A study that shows only incomes goes without,
    unless a declared plant cannot deliver: the owners then replan, and the tariffs settle that.

    Attributes
    ----------
    payments : list of Payment
    agreed : Outcome
    reported_gain : dict of str to float
    contract : Contract
        With no tariffs, unless it is signed.
    """

    def __init__(
        self, broker: Broker, scorer: Scorer, rounds: list[Round], signed: bool = False
    ) -> None:
        self._broker, self._scorer, self._rounds = broker, scorer, rounds
        last = max(number for number, held in enumerate(rounds) if held.stands)
        self._alone, self._last = rounds[0].position, rounds[last]
        self._position = self._last.position
        self.reported_gain = dict.fromkeys(broker.river.owners, 0.0)
        signed = signed or not scorer.can_keep(self._position)
        with broker.off_the_record():
            if self._last.offers is None:
                self._close_deals(_standing_shares(rounds[: last + 1]), signed)
            else:
                self._close_offers(self._last.offers)
        self._as_run = scorer.as_run(self._position, self.contract)
        if not scorer.can_keep(self._position):
            agreed, metered = releases_of(self._position), releases_of(self._as_run)
            self.payments += self.contract.deviations(agreed, metered)
        unpaid = scorer.outcome(self._as_run)
        self.agreed = Outcome(unpaid.plants, incomes(unpaid.owners, self.payments))

    def record(
        self,
        baseline: Baseline,
        settings: Settings,
        totals: list[float],
        converged: bool,
        exact: bool,
    ) -> Equilibrium:
        """Gather the evidence for a signed agreement, and return the whole record."""
        scorer, contract = self._scorer, self.contract
        regrets = temptation = regret(scorer, self._as_run, contract)
        if any(isinstance(clause, Tariff) for clause in contract.clauses.values()):
            temptation = regret(scorer, self._as_run, contract.without_charges())
        posted = [
            {name: price.tolist() for name, price in held.prices.items()}
            for held in self._rounds[1:]
        ]
        latest = self._rounds[-1]
        return Equilibrium(
            **vars(baseline),
            agreed=self.agreed,
            mechanism=name_of(settings.mechanism),
            rule=name_of(settings.rule),
            settings=settings.to_dict(),
            converged=converged,
            exact=exact,
            costless_gain=self._costless_gain(self.agreed.total - baseline.alone.total),
            regret=regrets,
            temptation=temptation,
            reported_gain=self.reported_gain,
            announced=scorer.outcome(self._alone) if scorer.selfish() else None,
            announcement_cost=self.announcement_cost(),
            posted_prices=posted if any(posted) else [],
            at_last_prices=under_plain_prices(scorer, latest) if latest.prices else None,
            **self._tables(totals),
        )

    def _costless_gain(self, gain: float) -> float:
        # Giving up a threat costs its owner nothing either, but that is no tie.
        if gain < CENT or self._scorer.selfish():
            return 0.0
        with self._broker.off_the_record():
            return min(costless_gain(self._broker, self._alone, self._position), gain)

    def _tables(self, totals: list[float]) -> dict[str, Any]:
        broker, clauses = self._broker, self.contract.clauses.values()
        with broker.off_the_record():
            values = list(water_values(broker, self._alone, "alone"))
            values += water_values(broker, self._position, "agreed")
        rows: dict[str, Any] = {
            "payments": self.payments,
            "tariffs": [each.row() for each in clauses if isinstance(each, Tariff)],
            "standing_offers": [each.row() for each in clauses if isinstance(each, StandingOffers)],
            "water_values": values,
            "history": [
                (number, total, total - totals[0], held.stands)
                for number, (total, held) in enumerate(zip(totals, self._rounds, strict=True))
            ],
            "deals": self._by_round("shares"),
            "moves": self._by_round("moves"),
            "probes": self._by_round("probes"),
            "offers": self._by_round("offers"),
            "messages": [(*key, count) for key, count in sorted(broker.messages.items())],
        }
        return {name: frame(rows[name], TABLES[name]) for name in rows}

    def announcement_cost(self) -> dict[str, float]:
        """Return what the go-alone schedule costs each owner that could do better with no deal."""
        scorer, river = self._scorer, self._broker.river
        selfish = scorer.selfish()
        if selfish is None:
            return {}
        costs = regret(scorer, scorer.as_run(self._alone), Contract({}))
        # A threat by a plant that feeds its owner's others is felt in those too.
        threatening = [name for name in self._broker.threats if river.own_below([name])]
        for owner in {river.owner[name] for name in threatening}:
            costs[owner] = selfish.owners[owner] - scorer.outcome(self._alone).owners[owner]
        return {owner: cost for owner, cost in costs.items() if cost > CENT}

    def _by_round(self, part: str) -> Iterator[tuple[Any, ...]]:
        for number, held in enumerate(self._rounds):
            yield from ((number, *row) for row in getattr(held, part) or ())

    def _close_deals(self, shares: list[Share], signed: bool) -> None:
        broker, river = self._broker, self._broker.river
        for share in shares:
            self.reported_gain[share.owner] += share.reported
        before = self._scorer.revenues(self._alone)
        after = self._scorer.revenues(self._position)
        change = {
            segment[-1]: fsum(
                river.operator_share(name) * (after[name] - before[name]) for name in segment
            )
            for segment in river.segments()
        }
        moved_m3s = {
            name: float(np.abs(held.release_m3s - self._alone[name].release_m3s).sum())
            for name, held in self._position.items()
        }
        self.payments = list(
            payments_for_deals(
                river, shares, change, broker.outsiders, broker.negligible, moved_m3s
            )
        )
        self.contract = Contract.of((), self.payments)
        if signed:
            mouths = {share.mouth for share in shares}
            plants = [name for basin in river.basins() if basin[-1] in mouths for name in basin]
            drafting = Drafting(broker, self._position, plants, self._last.prices)
            self.contract = Contract.of(drafting.tariffs(self.payments), self.payments)
            for owner, gain in broker.gains(self._position, drafting.position, final=True).items():
                self.reported_gain[owner] += gain
            self._position = drafting.position

    def _close_offers(self, offers: tuple[Offer, ...]) -> None:
        broker, river = self._broker, self._broker.river
        clauses = []
        for name in river.order:
            bid = bid_of(offers, name, river.steps, broker.flow_steps_m3s[name])
            if bid:
                buyer = river.owner[str(river.below[name])]
                clauses.append(StandingOffers(name, river.owner[name], buyer, bid))
        paid = Contract.of(clauses).settle(releases_of(self._position))
        self.reported_gain |= broker.gains(self._alone, self._position, final=True)
        self.payments = paid + compensation(incomes(self.reported_gain, paid), broker.negligible)
        self.contract = Contract.of(clauses, self.payments)


def _standing_shares(rounds: list[Round]) -> list[Share]:
    """Return the shares of all deals since the latest round that replaced those before it."""
    shares: list[Share] = []
    for held in rounds:
        if held.replaces:
            shares.clear()
        shares += held.shares
    return shares
