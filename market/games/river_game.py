"""The game that a river's owners play, with worths found by negotiating.

A coalition's members negotiate while the others plan alone and respond. Its worth is its members'
income alone plus the gain that they report. Nothing makes this game superadditive.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from math import fsum, inf

import networkx as nx

from tailrace.agents.behaviours import is_candid, reports_truly, takes_part
from tailrace.core.arrays import Floats
from tailrace.core.process_pool import Progress, parallel_map
from tailrace.market.contracts.contract import releases_of
from tailrace.market.contracts.payments import Payment, incomes, transfers
from tailrace.market.games.coalition_deals import CoalitionDeal, CoalitionDeals
from tailrace.market.games.game import Coalition, Game, UndefinedError
from tailrace.market.games.river_facts import RiverFacts, as_metered, read_only
from tailrace.market.mechanisms.chain import Chain, best_for_the_parties
from tailrace.market.model import Negotiation
from tailrace.market.rules.settlement_rules import Shares
from tailrace.market.settings import Settings
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.schedule import CENT, Outcome, Schedule

MAX_COMPLETE = 8  # owners; with more, rules get by on a sample of the coalitions


class RiverGame(Game):
    """The game of the owners who took part in an agreement.

    Worths are negotiated when first asked for, and kept. Where a coalition falls into parts of
    which none sends water to another, its worth is the sum of theirs.

    Parameters
    ----------
    river_model : RiverModel
    settings : Settings
    alone : Outcome
        Going alone, as the owners announced it.
    reported_gain : dict of str to float
    workers, progress
    negotiate : callable, optional
        Returns a coalition's deal. By default it holds a `Negotiation` of the river.
    agreed : mapping of str to Schedule
    exact : bool
        Whether going alone and the agreement were found by trying every schedule.

    Attributes
    ----------
    negotiations : int
        How many coalitions have had to be negotiated.
    planners_total : float
        What the river earns by the best schedules that a planner has found, if one has searched.
    rivals : list of Outcome
        What the same owners have agreed under other rules.
    """

    shares_deals = True

    def __init__(
        self,
        river_model: RiverModel,
        settings: Settings,
        alone: Outcome,
        reported_gain: dict[str, float],
        workers: int | None = None,
        progress: Progress | None = None,
        negotiate: Callable[[Coalition], CoalitionDeal] | None = None,
        *,
        agreed: Mapping[str, Schedule],
        exact: bool = False,
    ) -> None:
        river = river_model.river
        players = [owner for owner, each in settings.behaviours.items() if takes_part(each)]
        if not players:
            raise UndefinedError("every owner stays out.")
        self.complete = len(players) <= MAX_COMPLETE
        self.negotiations = 0
        self.planners_total = -inf
        self.rivals: list[Outcome] = []
        self.river_model, self.settings, self.going_alone = river_model, settings, alone
        if not self.complete and settings.mechanism == Chain():
            settings = replace(settings, mechanism=Chain(trials=0, idle_rounds=1))
        self._negotiate = negotiate or partial(_negotiated, river_model, settings, alone)
        self._workers, self._progress = workers, progress
        self._river = river
        self._reaches = _who_reaches_whom(river)
        self._agreement_is_exact = exact
        truthful = all(is_candid(b) and reports_truly(b) for b in settings.behaviours.values())
        shared = self.shares_deals and self.complete and truthful
        self._deals = CoalitionDeals(river_model, alone, shared)
        sizes = _sizes(river_model, alone)
        sizes = {kind: {name: size[name] for name in players} for kind, size in sizes.items()}
        worths: dict[Iterable[str], float] = {(name,): alone.owners[name] for name in players}
        fault = _why_no_tree(river, players)
        super().__init__(players, worths, None if fault else _downstream(river, players), sizes)
        self.why_no_tree = fault
        self.agree_on(agreed, alone, reported_gain)

    def agree_on(
        self, agreed: Mapping[str, Schedule], alone: Outcome, reported_gain: Mapping[str, float]
    ) -> None:
        """Take these schedules as the agreement, with each owner's reported gain over `alone`."""
        river, everyone = self._river, frozenset(self.players)
        self._reported = {name: alone.owners[name] + reported_gain[name] for name in self.players}
        gain = fsum(self._reported.values()) - fsum(self.alone.values())
        agreement = CoalitionDeal(
            gain, self._revenues(agreed), releases_of(agreed), self._agreement_is_exact
        )
        self._deals.add(everyone, agreement)
        self._update_worths([*self._known, *self._parts(everyone), everyone])
        sites = self.river_model.sites
        self._facts = RiverFacts(
            revenue_agreed=self._reported,
            plants={
                owner: tuple(name for name in river.order if river.owner[name] == owner)
                for owner in self.players
            },
            schedules_alone=as_metered(self.going_alone.plants),
            schedules_agreed=as_metered(agreed),
            prices={name: read_only(site.energy_price) for name, site in sites.items()},
            step_seconds=river.step_seconds,
        )

    def worths(self, coalitions: Iterable[Iterable[str]]) -> list[float]:
        asked = [self.coalition(names) for names in coalitions]
        new = [members for members in asked if members not in self._known]
        parts = (part for members in new for part in self._parts(members))
        self._negotiate_all(part for part in parts if part not in self._known)
        self._update_worths(new)
        return [self._known[members] for members in asked]

    def negotiate_ways_out(self) -> None:
        """Negotiate every coalition that a test of stability asks about."""
        if self.complete:
            self.worths(self.coalitions())
        self.incomes_beside(frozenset(self.players) - {owner} for owner in self._affected())

    @property
    def exact(self) -> bool:
        """Whether all of it so far was found by trying every schedule."""
        return all(deal.exact for deal in self._deals.own.values())

    @property
    def better_releases_m3s(self) -> Mapping[str, Floats] | None:
        """Those of the coalition's deal that earns the players most, if it beats the agreement."""
        best = max(self._deals_with_schedules(), key=lambda deal: self._earned(deal.revenues))
        agreement = self._deals.own[frozenset(self.players)]
        is_better = self._earned(best.revenues) > self._earned(agreement.revenues) + CENT
        return best.releases_m3s if is_better else None

    def missed_gain(self, agreed: Outcome) -> float:
        """Return what the best schedules known earn beyond those of an agreement, if anything."""
        known = [deal.revenues for deal in self._deals_with_schedules()]
        known += [self._revenues(each.plants) for each in (*self.rivals, *self._enumerated)]
        by_players = max(map(self._earned, known)) - self._earned(self._revenues(agreed.plants))
        missed = max(by_players, self.planners_total - agreed.total)
        return missed if missed > CENT else 0.0

    @cached_property
    def _enumerated(self) -> list[Outcome]:
        """The best that the players can do on a small river, if the mechanism has not tried all."""
        if isinstance(self.settings.mechanism, Chain):
            return []
        arguments = self.settings.arguments()
        model = Negotiation(self.river_model, **arguments, alone=self.going_alone, collect=False)
        best = best_for_the_parties(model.broker)
        return [model.outcome(best)] if best else []

    @property
    def stay_out(self) -> dict[str, float]:
        """Each owner's true income if it alone stays out while the others negotiate."""
        affected = self._affected()
        beside = self.incomes_beside(frozenset(self.players) - {owner} for owner in affected)
        return self.alone | {
            owner: income[owner] for owner, income in zip(affected, beside, strict=True)
        }

    def alone_rests_on_search(self, owner: str) -> bool:
        """Return whether a reservoir at or above an owner's plants is run for several plants."""
        river, sites = self._river, self.river_model.sites
        return any(
            name in river.intake or (sites[name].stores and river.own_below([name]))
            for name in river.leading_to(river.held_by(owner))
        )

    def affected_by_the_others(self, owner: str) -> bool:
        """Return whether a deal among the other owners could change what one's plants earn."""
        river, dealing = self._river, self._dealing(frozenset(self.players) - {owner})
        return any(river.owner[name] in dealing for name in river.leading_to(river.held_by(owner)))

    def incomes_beside(self, coalitions: Iterable[Coalition]) -> list[dict[str, float]]:
        """Return, for each coalition, the true incomes of the owners outside it."""
        asked = [self._dealing(members) for members in coalitions]
        self._negotiate_all(dealing for dealing in asked if dealing)
        alone = self.going_alone.owners
        return [self._deals.best_for(each).revenues if each else alone for each in asked]

    def separate_groups(self) -> list[Coalition]:
        """Return the groups that could deal by themselves, of those that have been negotiated."""
        whole_rivers = self._parts(frozenset(self.players))
        return [
            members
            for members in self.known()
            if len(members) > 1 and len(self._parts(members)) == 1 and members not in whole_rivers
        ]

    def settlement(self, shares: Shares, paid: Iterable[Payment]) -> list[Payment]:
        """Return the lump sums that, after the deals' payments, leave each owner with its share.

        What the shares need beyond the river's worth comes from outside. What a tariff charges
        for a deviation is not given back.
        """
        so_far = incomes(self._reported, (each for each in paid if each.kind != "deviation"))
        due = {name: shares[name] - so_far[name] for name in self.players}
        subsidies = []
        deficit = fsum(due.values())
        if abs(deficit) > 100 * self.rounding:
            claims = {name: amount for name, amount in due.items() if amount * deficit > 0}
            for name, claim in claims.items():
                part = deficit * claim / fsum(claims.values())
                subsidies.append(Payment(None, name, None, part, "subsidy"))
                due[name] -= part
        return subsidies + list(transfers(due, "settlement", self.rounding))

    def _negotiate_all(self, coalitions: Iterable[Coalition]) -> None:
        new = [members for members in dict.fromkeys(coalitions) if members not in self._deals.own]
        new.sort(key=len, reverse=True)
        for done, deal in enumerate(parallel_map(self._negotiate, new, self._workers)):
            self._deals.add(new[done], deal)
            self.negotiations += 1
            if self._progress:
                self._progress(f"Negotiating coalitions: {done + 1} of {len(new)}")
        if new:
            self._update_worths(
                [*self._known, *(each for each in new if self._parts(each) == [each])]
            )

    def _update_worths(self, coalitions: Iterable[Coalition]) -> None:
        """Work out some worths from the deals of their parts, which must have been negotiated."""
        whole_rivers = self._parts(frozenset(self.players))
        alone = self.going_alone.owners

        def worth_of(part: Coalition) -> float:
            if part in whole_rivers and len(part) > 1:
                return fsum(self._reported[name] for name in part)
            gain = self._gain_of(part) if len(part) > 1 else 0.0
            return fsum(alone[name] for name in part) + gain

        for members in coalitions:
            self._known[members] = fsum(map(worth_of, self._parts(members)))

    def _gain_of(self, members: Coalition) -> float:
        """Return what a coalition gains by its best deal.

        A study with no verdict does not take up a deal that beats the agreement. The chain's luck
        is then no credit to the coalition, or an owner outside it would seem to do harm by joining.
        """
        deal = self._deals.best_for(members)
        if not self._deals.shared or not isinstance(self.settings.mechanism, Chain):
            return deal.gain
        luck = self._earned(deal.revenues) - fsum(self._reported.values())
        return deal.gain - max(luck, 0.0)

    def _deals_with_schedules(self) -> list[CoalitionDeal]:
        return [deal for deal in self._deals.own.values() if deal.releases_m3s]

    def _revenues(self, schedules: Mapping[str, Schedule]) -> dict[str, float]:
        return Outcome.unpaid(dict(schedules), self._river).owners

    def _earned(self, revenues: Mapping[str, float]) -> float:
        return fsum(revenues[owner] for owner in self.players)

    def _affected(self) -> list[str]:
        return [owner for owner in self.players if self.affected_by_the_others(owner)]

    def _dealing(self, members: Coalition) -> Coalition:
        """Return the members who have another member to deal with."""
        return frozenset(owner for part in self._parts(members) if len(part) > 1 for owner in part)

    def _parts(self, members: Coalition) -> list[Coalition]:
        """Split a coalition into parts of which none sends water to another."""
        pieces = nx.connected_components(self._reaches.subgraph(members))
        return sorted(map(frozenset, pieces), key=min)

    def _check_worths(self) -> None:
        """Check nothing, since worths are negotiated when they are needed."""


def _sizes(river_model: RiverModel, alone: Outcome) -> dict[str, dict[str, float]]:
    """Return each owner's MWh when going alone, and its MW, by which some rules share."""
    energy_mwh, capacity_mw = {}, {}
    for name, site in river_model.sites.items():
        energy_mwh[name] = float(alone.plants[name].power_mw.clip(0).sum()) * site.hours
        counts = [group.count for group in site.powerhouse.groups]
        capacity_mw[name] = float(site.powerhouse.rated_mw @ counts)
    by_owner = river_model.river.by_owner
    return {"energy": by_owner(energy_mwh), "capacity": by_owner(capacity_mw)}


def negotiated_among(
    river_model: RiverModel, settings: Settings, members: Coalition, alone: Outcome | None = None
) -> Negotiation:
    """Return the finished negotiation of a coalition, with every other owner staying out."""
    arguments = settings.among(members).arguments()
    model = Negotiation(river_model, **arguments, alone=alone, collect=False)
    model.run_model()
    return model


def _negotiated(
    river_model: RiverModel, settings: Settings, alone: Outcome, members: Coalition
) -> CoalitionDeal:
    """Return a coalition's deal.

    An outsider on both sides of the members plans for the deal that they will then make. That can
    leave them with less than if they had never met, and only an enumeration shows it.
    """
    model = negotiated_among(river_model, settings, members, alone)
    closing = model.closing()
    gain, plants = fsum(closing.reported_gain.values()), closing.agreed.plants
    foreseen = model.broker.enumerated
    if foreseen and not gain:
        loss = -fsum(model.broker.gains(model.rounds[0].position, foreseen).values())
        if loss > model.broker.negligible:
            gain, plants = -loss, model.outcome(foreseen).plants
    revenues = Outcome.unpaid(plants, river_model.river).owners
    return CoalitionDeal(gain, revenues, releases_of(plants), model.exact)


def _who_reaches_whom(river: River) -> "nx.Graph[str]":
    """Join each operator to the owners who hold a part of a plant that its choices affect."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(river.owners)
    for name in river.order:
        affected = {
            owner for each in (name, *river.all_below(name)) for owner in river.holders(each)
        }
        graph.add_edges_from((river.owner[name], owner) for owner in affected - {river.owner[name]})
    return graph


def _why_no_tree(river: River, players: list[str]) -> str:
    """Say why the players cannot be put in order down the river. It is empty if they can."""
    for owner in players:
        if owner not in river.owner.values():
            return f"it needs each owner's place on the river, but {owner} runs no plant."
    for source in sorted(river.forks):
        below = river.all_below(*river.outlets[source])
        last = {river.owner[name]: name for name in below if river.owner[name] in players}
        for (one, plant), (other, other_plant) in combinations(last.items(), 2):
            if not {plant, other_plant} & {
                *river.all_below(*river.outlets[plant], *river.outlets[other_plant])
            }:
                return (
                    f"it needs the owners in order down the river, but below {source!r} the water "
                    f"of {one} and that of {other} take different branches."
                )
    return ""


def _downstream(river: River, players: list[str]) -> dict[str, str]:
    """Place each owner where its last plant is, and link it to the next player below that."""
    last = {river.owner[name]: name for name in river.order}
    downstream = {}
    for owner in players:
        owners_below = [river.owner[name] for name in river.all_below(*river.outlets[last[owner]])]
        players_below = [each for each in owners_below if each in players]
        if players_below:
            downstream[owner] = players_below[0]
    return downstream
