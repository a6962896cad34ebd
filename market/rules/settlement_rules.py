"""Settlement rules: how the worth of everyone together is divided once the schedules are agreed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import comb, fsum

import networkx as nx
import numpy as np

from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import (
    PluginError,
    is_finite_number,
    name_of,
    place_of,
    plugin_errors,
)
from tailrace.core.plugin_loading import find
from tailrace.market.games.game import Coalition, Game, UndefinedError
from tailrace.market.games.nucleolus import nucleolus
from tailrace.market.protocols import SETTLEMENT_RULES, SettlementRule
from tailrace.market.rules.deal_rules import USUAL_PATIENCE, check_patience, check_weights

EVENNESS = ("least_share", "upstream_lead", "risk")  # scores that equal parts win in a tournament

Worths = Callable[[Iterable[Coalition]], list[float]]


class Shares(dict[str, float]):
    """Each player's share, and its `standard_error` if the shares are a sample's mean."""

    standard_error: dict[str, float] | None = None


def is_balanced(rule: object) -> bool:
    """Return whether a rule, or its class, divides just what the owners earn."""
    return bool(getattr(rule, "balanced", True))


def balanced_rules() -> list[str]:
    """Return the names of the settlement rules that are compared without being named."""

    def runs_unnamed(name: str) -> bool:
        try:
            return is_balanced(find(name, SETTLEMENT_RULES)[1])
        except InputError:  # an installed rule that cannot be loaded says so when it is used
            return True

    return list(filter(runs_unnamed, SETTLEMENT_RULES.names()))


def split_under(rule: SettlementRule, game: Game) -> Shares:
    """Ask a rule for its shares, and refuse any that are not a split of the game.

    Raises
    ------
    UndefinedError
        If the rule has no answer for this game.
    PluginError
        If it breaks its interface.
    """
    with plugin_errors(rule, passing=(UndefinedError,), method="split"):
        given = rule.split(game)
        if not isinstance(given, Mapping) and hasattr(given, "to_dict"):  # a pandas series
            given = given.to_dict()
    subject = f"The settlement rule {name_of(rule)!r}{place_of(rule, 'split')}"
    if not isinstance(given, Mapping) or set(given) != set(game.players):
        shown = list(given) if isinstance(given, Mapping) else type(given).__name__
        raise PluginError(
            f"{subject} returned {shown}. Return a dict of shares for {list(game.players)}."
        )
    for name, share in given.items():
        if not is_finite_number(share):
            raise PluginError(
                f"{subject} gave {name!r} {share!r}. A share must be a finite number."
            )
    shares = Shares({name: float(given[name]) for name in game.players})
    total, worth = fsum(shares.values()), game.worth(game.players)
    if is_balanced(rule) and abs(total - worth) > 10 * game.rounding:
        raise PluginError(
            f"{subject} gave shares that add up to {total:,.10g}, which is {total - worth:+,.6g} "
            f"from the worth of everyone, {worth:,.10g}. Divide game.worth(game.players) exactly."
        )
    shares.standard_error = getattr(given, "standard_error", None)
    return shares


def _in_proportion(game: Game, weights: Mapping[str, float], what: str) -> dict[str, float]:
    """Give each player its worth alone, and a part of the surplus."""
    if abs(game.surplus) <= game.rounding and not any(weights.values()):
        weights = dict.fromkeys(weights, 1.0)
    whole = fsum(weights.values())
    if not whole or min(weights.values()) < 0 < max(weights.values()):
        raise UndefinedError(f"{what} have mixed signs, or add up to nothing.")
    return {
        name: alone + game.surplus * weights[name] / whole for name, alone in game.alone.items()
    }


def _sizes(game: Game, kind: str) -> Mapping[str, float]:
    if kind not in game.sizes:
        raise UndefinedError(f"it needs each player's {kind}, which only a river has.")
    return game.sizes[kind]


@SETTLEMENT_RULES.register("equal")
class EqualSurplus:
    """Give each owner its income alone and an equal part of the gain."""

    title = "Equal parts"
    built_for = EVENNESS

    def split(self, game: Game) -> dict[str, float]:
        return _in_proportion(game, dict.fromkeys(game.players, 1.0), "the weights")


@SETTLEMENT_RULES.register("weighted-nash")
@dataclass(frozen=True)
class WeightedNash:
    """Share the gain in proportion to each owner's bargaining weight, which is 1 if not given."""

    title = "By bargaining weight"
    weights: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_weights(self.weights)

    @property
    def built_for(self) -> tuple[str, ...]:
        return () if self.weights else EVENNESS

    @property
    def owners_named(self) -> list[str]:
        return list(self.weights)

    def split(self, game: Game) -> dict[str, float]:
        weights = {owner: self.weights.get(owner, 1.0) for owner in game.players}
        return _in_proportion(game, weights, "the weights")


@SETTLEMENT_RULES.register("pro-rata-energy")
class ByEnergy:
    """Share the gain in proportion to the energy that each owner makes alone."""

    title = "By energy made"

    def split(self, game: Game) -> dict[str, float]:
        return _in_proportion(game, _sizes(game, "energy"), "the energies")


@SETTLEMENT_RULES.register("pro-rata-capacity")
class ByCapacity:
    """Share the gain in proportion to each owner's installed power."""

    title = "By installed power"

    def split(self, game: Game) -> dict[str, float]:
        return _in_proportion(game, _sizes(game, "capacity"), "the capacities")


@SETTLEMENT_RULES.register("pro-rata-revenue")
class ByRevenue:
    """Share the gain in proportion to each owner's income alone."""

    title = "By income alone"

    def split(self, game: Game) -> dict[str, float]:
        return _in_proportion(game, game.alone, "the worths alone")


@SETTLEMENT_RULES.register("gately")
class Gately:
    """Share the gain in proportion to what the others would lose without each owner."""

    title = "Gately point"

    def split(self, game: Game) -> dict[str, float]:
        everyone = game.coalition(game.players)
        without = game.worths(everyone - {name} for name in game.players)
        weights = {}
        for name, others in zip(game.players, without, strict=True):
            weight = game.worth(everyone) - others - game.worth(name)
            weights[name] = weight if abs(weight) > game.rounding else 0.0
        return _in_proportion(game, weights, "the players' contributions to everyone")


@SETTLEMENT_RULES.register("nucleolus")
class Nucleolus:
    """Split the gain so that leaving is as unattractive as possible for every coalition."""

    title = "Nucleolus"
    built_for = ("in_core",)

    def split(self, game: Game) -> dict[str, float]:
        return nucleolus(game)


@SETTLEMENT_RULES.register("shapley")
@dataclass(frozen=True)
class Shapley:
    """Give each owner what it adds on joining, averaged over every order of joining.

    Where the coalitions are too many, the mean is over `samples` random orders, each also taken
    backward.
    """

    title = "Shapley value"
    samples: int = 10

    def __post_init__(self) -> None:
        if self.samples < 2:
            raise ValueError(f"samples is {self.samples}. Use 2 or more.")

    def split(self, game: Game) -> Shares:
        return self._mean_contributions(game, game.worths)

    def _mean_contributions(self, game: Game, worths: Worths) -> Shares:
        if game.complete:
            return _exact_shapley_value(game, worths)
        return _sampled_shapley_value(game, worths, self.samples)


@SETTLEMENT_RULES.register("vcg")
class VickreyClarkeGroves:
    """Give each owner what it adds to the worth of all the others, with money from outside.

    An owner then earns the river's total less a sum that its report does not move, so the truth is
    its best report. That holds only where the agreement is the optimum for the reports, and the
    others' worth and the go-alone schedules are at their true values.
    """

    title = "Vickrey-Clarke-Groves"
    balanced = False
    built_for = ("in_core", "lie_earns", "lie_costs")

    def split(self, game: Game) -> dict[str, float]:
        everyone = game.coalition(game.players)
        without = game.worths(everyone - {name} for name in game.players)
        return {
            name: game.worth(everyone) - others
            for name, others in zip(game.players, without, strict=True)
        }


@SETTLEMENT_RULES.register("rubinstein")
@dataclass(frozen=True)
class AlternatingOffers:
    """Let two owners make offers in turn, the upper one first, while waiting costs each of them.

    Patience is the part of a gain that is left after one round, and is 0.9 if not given. The first
    offer is accepted, and its maker keeps (1 - q) / (1 - p q) of the gain, where p is its own
    patience and q the other's (Rubinstein 1982).
    """

    title = "Alternating offers"
    patience: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_patience(self.patience)

    @property
    def owners_named(self) -> list[str]:
        return list(self.patience)

    def split(self, game: Game) -> dict[str, float]:
        if len(game.players) != 2:
            raise UndefinedError("it is for two owners. For more, use weighted-nash.")
        river = nx.DiGraph(list((game.downstream or {}).items()))
        first, second = nx.topological_sort(river) if river else game.players
        own, other = (self.patience.get(name, USUAL_PATIENCE) for name in (first, second))
        kept = game.surplus * (1 - other) / (1 - own * other)
        return {first: game.worth(first) + kept, second: game.worth(second) + game.surplus - kept}


def _exact_shapley_value(game: Game, worths: Worths) -> Shares:
    count = len(game.players)
    worth = dict(zip(game.coalitions(), worths(game.coalitions()), strict=True))
    shares = Shares()
    for name in game.players:
        weighted = [
            (worth[members] - worth.get(members - {name}, 0)) / comb(count - 1, len(members) - 1)
            for members in worth
            if name in members
        ]
        shares[name] = fsum(weighted) / count
    return shares


def _sampled_shapley_value(game: Game, worths: Worths, samples: int) -> Shares:
    """Estimate the Shapley value and its standard error, from random orders of joining.

    An order and its reverse count as one sample, since their errors tend to cancel.
    """
    players, count = game.players, len(game.players)
    rng = np.random.default_rng(0)
    orders = []
    for _ in range(samples):
        order = rng.permutation(count)
        orders += [order, order[::-1]]
    joined_so_far = [
        frozenset(players[place] for place in order[:size])
        for order in orders
        for size in range(count + 1)
    ]
    added_in_turn = np.diff(np.reshape(worths(joined_so_far), (len(orders), count + 1)))
    added_by_player = np.take_along_axis(added_in_turn, np.argsort(orders), axis=1)
    by_sample = added_by_player.reshape(samples, 2, count).mean(axis=1)
    shares = Shares(zip(players, by_sample.mean(axis=0).tolist(), strict=True))
    errors = by_sample.std(axis=0, ddof=1) / np.sqrt(samples)
    shares.standard_error = dict(zip(players, errors.tolist(), strict=True))
    return shares
