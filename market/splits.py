"""One river under several rules, at the cost of one negotiation a deal rule and a coalition."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from tailrace.core.arrays import Floats
from tailrace.core.process_pool import Progress, parallel_map
from tailrace.market.contracts.contract import Contract
from tailrace.market.contracts.payments import Payment, incomes
from tailrace.market.games.natural_flow import NaturalFlowGame, game_under
from tailrace.market.games.river_game import RiverGame
from tailrace.market.games.stability import stability_of
from tailrace.market.games.uncertainty import uncertainty_of
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.model import Negotiation
from tailrace.market.protocols import DEAL_RULES
from tailrace.market.rules.settlement_rules import Shares, split_under
from tailrace.market.settings import NATURAL_FLOW, Plugins, Settings
from tailrace.river.case.schema import Case, check_negotiable
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome


@dataclass(frozen=True, eq=False)
class Split:
    """Where one rule leaves the owners. `reported_gain` is their own word on their revenue."""

    alone: Outcome
    agreed: Outcome
    payments: list[Payment]
    reported_gain: dict[str, float]
    rounds: int
    messages: int
    converged: bool
    exact: bool
    contract: Contract
    announced: Outcome
    """Going alone as the owners announced it. The reported gains are over this."""
    announcement_cost: dict[str, float]
    standard_error: dict[str, float] | None = None

    @property
    def reported_income(self) -> dict[str, float]:
        """Each owner's income, as the broker believes it to be."""
        return reported_incomes(self.announced, self.reported_gain, self.payments)


def reported_incomes(
    announced: Outcome, reported_gain: dict[str, float], payments: Iterable[Payment]
) -> dict[str, float]:
    """Return each owner's income by its own word, if every schedule is kept."""
    revenue = {owner: start + reported_gain[owner] for owner, start in announced.owners.items()}
    return incomes(revenue, (each for each in payments if each.kind != "deviation"))


def negotiated(
    river_model: RiverModel,
    settings: Settings,
    signed: bool = False,
    start: Outcome | None = None,
    alone: Outcome | None = None,
    taken_up: Sequence[Mapping[str, Floats]] = (),
) -> Split:
    """Negotiate, without gathering the evidence that a full record holds.

    `taken_up` are better releases that were found elsewhere, to go on from.
    """
    model = Negotiation(
        river_model, **settings.arguments(), start=start, alone=alone, collect=False
    )
    model.run_model()
    for releases_m3s in taken_up:
        model.take_up(releases_m3s)
    closing = model.closing(signed)
    messages = model.broker.messages.items()
    return Split(
        alone=model.alone(),
        agreed=closing.agreed,
        payments=closing.payments,
        reported_gain=closing.reported_gain,
        rounds=len(model.rounds) - 1,
        messages=sum(count for (in_round, _, _), count in messages if in_round > 0),
        converged=model.converged,
        exact=model.exact,
        contract=closing.contract,
        announced=model.outcome(model.rounds[0].position),
        announcement_cost=closing.announcement_cost(),
    )


class Splits:
    """Negotiates for a rule when it is first asked about.

    With `signed`, each contract has its tariffs. `start` is an earlier agreement, for a warm
    start. `options` are those of `Settings`.
    """

    def __init__(
        self,
        case: Case,
        plugins: Plugins,
        workers: int | None = 1,
        progress: Progress | None = None,
        signed: bool = False,
        start: Outcome | None = None,
        **options: Any,
    ) -> None:
        check_negotiable(case)
        self._river_model = case.compile()
        self._negotiate = partial(negotiated, self._river_model, signed=signed, start=start)
        self._plugins, self._workers, self._progress = plugins, workers, progress
        self.settings = plugins.settings(**options)
        self._deal_rules: list[Any] = []
        self._splits: list[Split] = []
        self._first: Split | None = None  # later negotiations take its going alone
        self._taken_up: list[Mapping[str, Floats]] = []

    @property
    def base(self) -> Split:
        """The agreement that settlement rules settle."""
        return self._deals([self._plugins.base])[0]

    @cached_property
    def game(self) -> RiverGame:
        """The owners' game, in which everyone is worth what the base agreement reached."""
        return self._game_of(self.base)

    @property
    def entitled(self) -> dict[str, float]:
        """Each owner's income by its rights, with no deal and no threat."""
        return self.game.alone if self.settings.rights == NATURAL_FLOW else self.base.alone.owners

    def prepare(self) -> None:
        """Hold every deal rule's negotiation now, in parallel."""
        self._deals([rule for rule in self._plugins.rules.values() if DEAL_RULES.accepts(rule)])

    def negotiate_ways_out(self) -> None:
        """Negotiate the coalitions, and take up what they find. That may change every split."""
        negotiations = self.game.negotiations
        self.game.negotiate_ways_out()
        if self.game.negotiations > negotiations and self.game.better_releases_m3s:
            self.take_up(self.game.better_releases_m3s)

    def take_up(self, releases_m3s: Mapping[str, Floats]) -> None:
        """Let a `chain` go on from better releases, under every rule."""
        if not isinstance(self.settings.mechanism, Chain):
            return
        game = self.game
        self._taken_up.append(releases_m3s)
        self._deal_rules.clear()
        self._splits.clear()
        base = self.base
        game.agree_on(base.agreed.plants, base.announced, base.reported_gain)

    def under(self, name: str) -> Split:
        """Return where the rule of that name leaves the owners. May raise `UndefinedError`."""
        rule = self._plugins.rules[name]
        if not DEAL_RULES.accepts(rule):
            return self._settled(self.base, self.game, split_under(rule, self.game))
        (split,) = self._deals([rule])
        if self.settings.rights != NATURAL_FLOW:
            return split
        game = self._game_of(split)
        assert isinstance(game, NaturalFlowGame)
        return self._settled(split, game, game.shares_under(rule))

    def stability(self, split: Split) -> dict[str, Any]:
        """Return the `verdict` on a split that was made after `negotiate_ways_out`."""
        game, agreed = self.game, split.agreed
        uncertainty, missed = uncertainty_of(game), game.missed_gain(agreed)
        return stability_of(game, agreed.owners, split.reported_income, uncertainty, missed)

    def _game_of(self, split: Split) -> RiverGame:
        return game_under(self.settings)(
            self._river_model,
            self.settings,
            split.announced,
            split.reported_gain,
            self._workers,
            self._progress,
            agreed=split.agreed.plants,
            exact=split.exact and bool(self._first and self._first.exact),
        )

    def _settled(self, base: Split, game: RiverGame, shares: Shares) -> Split:
        more = game.settlement(shares, base.payments)
        agreed = Outcome(base.agreed.plants, incomes(base.agreed.owners, more))
        payments, errors = base.payments + more, shares.standard_error
        contract = Contract.of(base.contract.clauses.values(), payments)
        return replace(
            base, agreed=agreed, payments=payments, contract=contract, standard_error=errors
        )

    def _deals(self, rules: list[Any]) -> list[Split]:
        """Return each deal rule's split. A rule need not be hashable, so they are kept in lists."""
        new = []
        for rule in rules:
            if rule not in self._deal_rules and rule not in new:
                new.append(rule)
        settings = [replace(self.settings, rule=rule) for rule in new]
        alone = self._first.alone if self._first else None
        negotiate = partial(self._negotiate, alone=alone, taken_up=self._taken_up)
        for done, split in enumerate(parallel_map(negotiate, settings, self._workers)):
            self._first = self._first or split
            self._deal_rules.append(new[done])
            self._splits.append(split)
            if self._progress:
                self._progress(f"Negotiating under each deal rule: {done + 1} of {len(new)}")
        return [self._splits[self._deal_rules.index(rule)] for rule in rules]
