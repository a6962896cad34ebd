"""The game where each owner has a right to the natural flow.

In the natural flow every plant passes its inflow, with the drawdown that it makes when going alone
spread evenly over the steps. A plant may hold water back only with the consent of every owner below
it. So a coalition can retime just the plants that have no outsider below them, and an owner that
stays out gets the natural flow.
"""

from collections.abc import Collection, Mapping
from functools import partial
from math import fsum

from tailrace.agents.behaviours import is_candid, takes_part
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.core.process_pool import Progress
from tailrace.market.deal_pricing import choose_sellers, price_deal
from tailrace.market.games.coalition_deals import CoalitionDeal
from tailrace.market.games.game import Coalition
from tailrace.market.games.river_facts import MeteredSchedule, as_metered
from tailrace.market.games.river_game import RiverGame, negotiated_among
from tailrace.market.model import Negotiation
from tailrace.market.protocols import DealRule
from tailrace.market.rules.settlement_rules import Shares
from tailrace.market.settings import NATURAL_FLOW, Settings
from tailrace.market.true_scorer import TrueScorer
from tailrace.river.model import RiverModel
from tailrace.river.natural_flow import with_natural_flow
from tailrace.river.schedule import Outcome, Schedule


class NaturalFlowGame(RiverGame):
    """Each owner by itself is worth its income from the natural flow. That is taken as known."""

    shares_deals = False  # every deal needs the consent of all below it

    def __init__(
        self,
        river_model: RiverModel,
        settings: Settings,
        alone: Outcome,
        reported_gain: dict[str, float],
        workers: int | None = None,
        progress: Progress | None = None,
        *,
        agreed: Mapping[str, Schedule],
        exact: bool = False,
    ) -> None:
        for owner, behaviour in settings.behaviours.items():
            if not takes_part(behaviour):
                raise InputError(
                    f'With `rights="natural-flow"`, {owner} must consent to any deal above it, so '
                    "it cannot stay out. Give it another behaviour."
                )
        _check_plain(river_model)
        selfish = alone  # unless a declared plant announces another drawdown than its true one
        if not all(map(is_candid, settings.arguments()["behaviours"].values())):
            selfish = TrueScorer(river_model, settings.program).selfish()
        flow = _NaturalFlow(river_model, selfish)
        passed = flow.outcome()
        natural = passed.owners
        self._natural_schedules = as_metered(passed.plants)
        gains = {
            owner: alone.owners[owner] + gain - natural[owner]
            for owner, gain in reported_gain.items()
        }
        start = Outcome(selfish.plants, natural)
        negotiate = partial(flow.negotiated, settings, natural)
        super().__init__(
            river_model,
            settings,
            start,
            gains,
            workers,
            progress,
            negotiate,
            agreed=agreed,
            exact=exact,
        )

    @property
    def schedules_alone(self) -> dict[str, MeteredSchedule]:
        """Each plant's schedule in the natural flow. One that passes its inflow holds no volume."""
        return dict(self._natural_schedules)

    def alone_rests_on_search(self, owner: str) -> bool:
        return False

    def affected_by_the_others(self, owner: str) -> bool:
        return False

    def shares_under(self, rule: DealRule) -> Shares:
        """Split by a deal rule, as one deal on each river from the natural flow to the agreement.

        The owners who get another's water give their consent, and so hold a right. If every owner
        gets some, the first one does not count.
        """
        river, shares = self._river, Shares(self._reported)
        below = {river.owner[plant] for _, plant in river.handovers()}
        for part in self._parts(frozenset(self.players)):
            owners = [owner for owner in self.players if owner in part]
            gains = {owner: self._reported[owner] - self.worth(owner) for owner in owners}
            consenting = owners[1:] if part <= below else part & below
            sellers = choose_sellers(river, gains, (), self.rounding, right_holders=consenting)
            for owner, amount in price_deal(rule, gains, sellers, self.rounding).items():
                shares[owner] += amount
        return shares


def game_under(settings: Settings) -> type[RiverGame]:
    """Return the kind of game that the owners' rights make."""
    return NaturalFlowGame if settings.rights == NATURAL_FLOW else RiverGame


def _check_plain(river_model: RiverModel) -> None:
    """Refuse a river on which the natural flow, or whose right it is, is not defined."""
    river = river_model.river
    for name, site in river_model.sites.items():
        features = {
            "intake": name in river.intake,
            "pumps": name in river.pump_m3s,
            "shares": river.is_shared(name),
        }
        key = next((key for key, is_there in features.items() if is_there), None)
        if key:
            raise InputError(
                f'{site.place}{key}: `rights="natural-flow"` is defined only where each plant has '
                "one outlet, one owner and no pumps. Leave that option out."
            )


class _NaturalFlow:
    """The river with some of its plants passing their inflow."""

    def __init__(self, river_model: RiverModel, alone: Outcome) -> None:
        self._model, self._river, self._alone = river_model, river_model.river, alone

    def outcome(self) -> Outcome:
        """Return the schedules and incomes. An owner with a river to itself runs it as it likes."""
        free = []
        for basin in self._river.basins():
            if len({self._river.owner[name] for name in basin}) == 1:
                free += basin
        try:
            passed = Negotiation(self._with_free(free), collect=False).alone()
        except InfeasibleError as error:
            raise InfeasibleError(f"The natural flow cannot be passed. {error}") from None
        return Outcome(passed.plants, self._with_water_left(passed, free))

    def negotiated(
        self, settings: Settings, natural: dict[str, float], members: Coalition
    ) -> CoalitionDeal:
        """Return what a coalition gains over the natural flow, and the outsiders' incomes."""
        river = self._river
        free = [
            name
            for name in river.order
            if {river.owner[each] for each in (name, *river.all_below(name))} <= members
        ]
        if not any(self._model.sites[name].stores for name in free):
            return CoalitionDeal(0.0, natural, exact=True)
        model = negotiated_among(self._with_free(free), settings, members)
        start = self._with_water_left(model.outcome(model.rounds[0].position), free)
        gain = fsum(model.closing().reported_gain.values())
        gain += fsum(start[owner] - natural[owner] for owner in members)
        return CoalitionDeal(gain, natural, exact=model.exact)

    def _with_free(self, free: Collection[str]) -> RiverModel:
        passing = [name for name in self._river.order if name not in free]
        return with_natural_flow(self._model, self._alone, passing)

    def _with_water_left(self, outcome: Outcome, free: Collection[str]) -> dict[str, float]:
        """Return each owner's income, with the worth of the water left in the passing plants.

        They end at the volumes of going alone, so that water is worth what it is there.
        """
        passing = (name for name in self._river.order if name not in free)
        stored = {name: self._alone.plants[name].accounts["stored"] for name in passing}
        worth = self._river.by_owner(stored)
        return {owner: income + worth[owner] for owner, income in outcome.owners.items()}
