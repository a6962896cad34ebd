"""How the days are negotiated, and each owner's share of a whole run's gain."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import fsum

from tailrace.agents.behaviours import Truthful
from tailrace.core.plugin_errors import name_of
from tailrace.core.process_pool import Progress
from tailrace.market.contracts.payments import Payment, incomes, transfers
from tailrace.market.games.coalition_deals import CoalitionDeal
from tailrace.market.games.game import Coalition, UndefinedError
from tailrace.market.games.river_game import RiverGame
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.rules.deal_rules import Geometric
from tailrace.market.rules.settlement_rules import split_under
from tailrace.market.settings import Plugins, Settings
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.fees import reported_gains, whole_receipts
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.policies import DailyChain, Negotiating

CoalitionRun = Callable[[Coalition], Mapping[str, float]]
"""Returns every owner's revenue over the horizon, if only these cooperate."""


class Sharing:
    """The plug-ins of a backtest, with one rule of either kind.

    Attributes
    ----------
    rule : DealRule or SettlementRule
    settings : Settings
        As they were given. Their deal rule is `rule`, or else the one whose deals it settles.
    negotiating : Negotiating
        How the daily deals are searched for.
    """

    def __init__(self, plugins: Plugins) -> None:
        (self.rule,) = plugins.rules.values()
        self.settings = plugins.settings(self.rule)
        self.negotiating = Negotiating(_for_daily_use(self.settings))

    def last_payments(
        self,
        alone: RunAccounts,
        agreed: RunAccounts,
        paid: list[Payment],
        coalition_run: CoalitionRun,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> list[Payment]:
        """Return the lump sums that, after what was `paid`, leave each owner with its share.

        What was paid counts as an advance, so a seller who has had too much gives some back.
        """
        before = alone.outcome.owners
        if self.rule is self.settings.rule:
            so_far = incomes(dict.fromkeys(before, 0.0), paid)
            whole = whole_receipts(self.settings, alone, agreed)
            due = {owner: whole[owner] - so_far[owner] for owner in before}
            more = list(transfers(due, "settlement"))
        else:
            gains = _gains(self.settings, before, agreed.outcome.owners)
            negotiate = partial(_worth, self.settings, coalition_run, before)
            try:
                game = RiverGame(
                    alone.model,
                    self.settings,
                    alone.outcome,
                    gains,
                    workers,
                    progress,
                    negotiate,
                    agreed=agreed.outcome.plants,
                )
                more = game.settlement(split_under(self.rule, game), paid)
            except UndefinedError as error:
                raise UndefinedError(
                    f"The rule {name_of(self.rule)!r} has no answer for this run: {error} Choose "
                    "another rule."
                ) from None
        return [payment for payment in more if abs(payment.amount) > CENT / 10]


def _for_daily_use(settings: Settings) -> Settings:
    """Return the settings of each day's search for a deal.

    The plain chain holds one round a day unless the effort is thorough. Truthful owners accept its
    deals whatever the rule, so their run is made under one rule and serves them all.
    """
    if settings.mechanism != Chain():
        return settings
    if all(type(behaviour) is Truthful for behaviour in settings.behaviours.values()):
        settings = replace(settings, rule=Geometric())
    if settings.search.effort == "thorough":
        return settings
    return replace(settings, mechanism=DailyChain())


def _gains(
    settings: Settings, before: Mapping[str, float], after: Mapping[str, float]
) -> dict[str, float]:
    return reported_gains(settings, {owner: after[owner] - before[owner] for owner in before})


def _worth(
    settings: Settings, coalition_run: CoalitionRun, alone: Mapping[str, float], members: Coalition
) -> CoalitionDeal:
    """Return what a coalition says that it gains, and every owner's revenue beside it."""
    earned = dict(coalition_run(members))
    gains = _gains(settings, alone, earned)
    return CoalitionDeal(fsum(gains[owner] for owner in members), earned)
