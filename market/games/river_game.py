"""The game that a river's owners play, with worths found by negotiating.

A coalition's members negotiate while the others plan alone and respond. Its worth is its members'
income alone plus the gain that they report. Nothing makes this game superadditive.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import fsum

import networkx as nx

from tailrace.agents.behaviours import takes_part
from tailrace.core.process_pool import Progress, parallel_map
from tailrace.market.contracts.payments import Payment, incomes, transfers
from tailrace.market.games.game import Coalition, Game, UndefinedError
from tailrace.market.games.river_facts import RiverFacts, as_metered, read_only
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.model import Negotiation
from tailrace.market.rules.settlement_rules import Shares
from tailrace.market.settings import Settings
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.schedule import Outcome, Schedule

MAX_COMPLETE = 8  # owners; with more, rules get by on a sample of the coalitions


class RiverGame(Game):
    """The game of the owners who took part in an agreement.

    Worths are negotiated when first asked for, and kept. Where a coalition falls into parts of
    which none sends water to another, its worth is the sum of theirs.

    Attributes
    ----------
    negotiations : int
        How many coalitions have had to be negotiated.
    """

    def __init__(
        self,
        river_model: RiverModel,
        settings: Settings,
        alone: Outcome,
        reported_gain: dict[str, float],
        workers: int | None = None,
        progress: Progress | None = None,
        negotiate: Callable[[Coalition], tuple[float, dict[str, float]]] | None = None,
        *,
        agreed: Mapping[str, Schedule],
    ) -> None:
        river = river_model.river
        players = [owner for owner, each in settings.behaviours.items() if takes_part(each)]
        if not players:
            raise UndefinedError("every owner stays out.")
        self.complete = len(players) <= MAX_COMPLETE
        self.negotiations = 0
        if not self.complete and settings.mechanism == Chain():
            settings = replace(settings, mechanism=Chain(trials=0, idle_rounds=1))
        self._negotiate = negotiate or partial(_negotiated, river_model, settings)
        self._workers, self._progress = workers, progress
        self._river, self._alone_incomes = river, alone.owners
        self._outside: dict[Coalition, dict[str, float]] = {}
        self._reaches = _who_reaches_whom(river)
        self._reported = {name: alone.owners[name] + reported_gain[name] for name in players}
        worths: dict[Iterable[str], float] = {(name,): alone.owners[name] for name in players}
        for part in (*self._parts(frozenset(players)), frozenset(players)):
            if len(part) > 1:
                worths[part] = fsum(self._reported[name] for name in part)
        sizes = _sizes(river_model, alone)
        sizes = {kind: {name: size[name] for name in players} for kind, size in sizes.items()}
        super().__init__(players, worths, _downstream(river, players), sizes)
        self._facts = RiverFacts(
            revenue_agreed=self._reported,
            plants={
                owner: tuple(name for name in river.order if river.owner[name] == owner)
                for owner in players
            },
            schedules_alone=as_metered(alone.plants),
            schedules_agreed=as_metered(agreed),
            prices={name: read_only(site.energy_price) for name, site in river_model.sites.items()},
            step_seconds=river.step_seconds,
        )

    def worths(self, coalitions: Iterable[Iterable[str]]) -> list[float]:
        asked = [self.coalition(names) for names in coalitions]
        split = {members: self._parts(members) for members in asked if members not in self._known}
        parts = dict.fromkeys(part for each in split.values() for part in each)
        self._negotiate_all(part for part in parts if part not in self._known)
        for members, each in split.items():
            self._known[members] = fsum(self._known[part] for part in each)
        return [self._known[members] for members in asked]

    @property
    def stay_out(self) -> dict[str, float]:
        """Each owner's true income if it alone stays out while the others negotiate."""
        affected = [owner for owner in self.players if self.affected_by_the_others(owner)]
        beside = self.incomes_beside(frozenset(self.players) - {owner} for owner in affected)
        return self.alone | {
            owner: income[owner] for owner, income in zip(affected, beside, strict=True)
        }

    def affected_by_the_others(self, owner: str) -> bool:
        """Return whether a deal among the other owners could change the water that one gets."""
        river, dealing = self._river, self._dealing(frozenset(self.players) - {owner})
        own = (name for name in river.order if river.owner[name] == owner)
        return any(river.owner[above] in dealing for name in own for above in river.all_above(name))

    def incomes_beside(self, coalitions: Iterable[Coalition]) -> list[dict[str, float]]:
        """Return, for each coalition, the true incomes of the owners outside it."""
        asked = [(members, self._dealing(members)) for members in coalitions]
        wanted = (dealing for members, dealing in asked if 0 < len(dealing) < len(self.players))
        self._negotiate_all(dealing for dealing in wanted if dealing not in self._outside)
        return [self._outside.get(dealing, self._alone_incomes) for _, dealing in asked]

    def separate_groups(self) -> list[Coalition]:
        """Return the groups that could leave and deal by themselves, as far as they are known."""
        if self.complete:
            self.worths(self.coalitions())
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
        new = sorted(dict.fromkeys(coalitions), key=len, reverse=True)
        for done, (gain, income) in enumerate(parallel_map(self._negotiate, new, self._workers)):
            members = new[done]
            self._outside[members] = income
            if len(self._parts(members)) == 1:
                self._known.setdefault(members, fsum(map(self.worth, members)) + gain)
            self.negotiations += 1
            if self._progress:
                self._progress(f"Negotiating coalitions: {done + 1} of {len(new)}")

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
        energy_mwh[name] = float(alone.plants[name].power_mw.sum()) * site.hours
        counts = [group.count for group in site.powerhouse.groups]
        capacity_mw[name] = float(site.powerhouse.rated_mw @ counts)
    by_owner = river_model.river.by_owner
    return {"energy": by_owner(energy_mwh), "capacity": by_owner(capacity_mw)}


def negotiated_among(
    river_model: RiverModel, settings: Settings, members: Coalition
) -> Negotiation:
    """Return the finished negotiation of a coalition, with every other owner staying out."""
    model = Negotiation(river_model, **settings.among(members).arguments(), collect=False)
    model.run_model()
    return model


def _negotiated(
    river_model: RiverModel, settings: Settings, members: Coalition
) -> tuple[float, dict[str, float]]:
    """Return the gain that a coalition reports, and every owner's true income beside it."""
    closing = negotiated_among(river_model, settings, members).closing()
    return fsum(closing.reported_gain.values()), closing.agreed.owners


def _who_reaches_whom(river: River) -> "nx.Graph[str]":
    """Join two owners if water from a plant of one gets to a plant of the other."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(river.owners)
    for name in river.order:
        below = {river.owner[other] for other in river.all_below(name)}
        graph.add_edges_from((river.owner[name], owner) for owner in below)
    return graph


def _downstream(river: River, players: list[str]) -> dict[str, str]:
    """Place each owner where its last plant is, and link it to the next player below that."""
    last = {river.owner[name]: name for name in river.order}
    downstream = {}
    for owner in players:
        owners_below = [river.owner[name] for name in river.all_below(last[owner])]
        players_below = [each for each in owners_below if each in players]
        if players_below:
            downstream[owner] = players_below[0]
    return downstream
