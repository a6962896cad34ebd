"""Settlement rules made for a river, where the order of the owners matters.

Hang the river from one player. The *hierarchical outcome* pays each player the worth of itself
with all that hangs under it, less the worth of each branch under it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import fsum
from statistics import fmean

import networkx as nx

from tailrace.market.games.game import Coalition, Game, UndefinedError
from tailrace.market.games.nucleolus import nucleolus
from tailrace.market.protocols import SETTLEMENT_RULES
from tailrace.market.rules.settlement_rules import Shapley, Shares


def _river(game: Game) -> "nx.DiGraph[str]":
    """Return the players' graph, if the worths of its separate rivers make up the whole."""
    if game.downstream is None:
        raise UndefinedError(game.why_no_tree)
    river: nx.DiGraph[str] = nx.DiGraph()
    river.add_nodes_from(game.players)
    river.add_edges_from(game.downstream.items())
    apart = fsum(game.worths(nx.weakly_connected_components(river)))
    if abs(apart - game.worth(game.players)) > game.rounding:
        raise UndefinedError("the players are on separate rivers, whose worths do not add up.")
    return river


def _hung_from(game: Game, chosen: Callable[["nx.DiGraph[str]", str], bool]) -> dict[str, float]:
    """Return the mean of the hierarchical outcomes from each river's chosen players."""
    river = _river(game)
    roots = [name for name in game.players if chosen(river, name)]
    trees = [nx.bfs_tree(river.to_undirected(), root) for root in roots]
    under = [{name: nx.descendants(tree, name) | {name} for name in tree} for tree in trees]
    game.worths(branch for branches in under for branch in branches.values())  # in parallel
    outcomes: dict[str, list[float]] = {name: [] for name in game.players}
    for tree, branches in zip(trees, under, strict=True):
        for name in tree:
            below = fsum(game.worths(branches[child] for child in tree[name]))
            outcomes[name].append(game.worth(branches[name]) - below)
    return {name: fmean(amounts) for name, amounts in outcomes.items()}


@SETTLEMENT_RULES.register("myerson")
class Myerson(Shapley):
    """Take the Shapley value, counting only what neighbours on the river can do together."""

    title = "Shapley value among neighbours"

    def split(self, game: Game) -> Shares:
        river = _river(game)

        def worths(coalitions: Iterable[Coalition]) -> list[float]:
            pieces = [
                list(nx.weakly_connected_components(river.subgraph(members)))
                for members in coalitions
            ]
            game.worths(piece for each in pieces for piece in each)  # all at once, in parallel
            return [fsum(game.worths(each)) for each in pieces]

        return self._mean_contributions(game, worths)


@SETTLEMENT_RULES.register("downstream-incremental")
class DownstreamIncremental:
    """Give each owner what it adds to those above it."""

    title = "What each adds to those above"

    def split(self, game: Game) -> dict[str, float]:
        return _hung_from(game, lambda river, name: river.out_degree(name) == 0)


@SETTLEMENT_RULES.register("upstream-incremental")
class UpstreamIncremental:
    """Give each owner what it adds to those below it; with several springs, the mean over them."""

    title = "What each adds to those below"

    def split(self, game: Game) -> dict[str, float]:
        return _hung_from(game, lambda river, name: river.in_degree(name) == 0)


@SETTLEMENT_RULES.register("average-tree")
class AverageTree:
    """Give each owner the mean of what it adds, as the others join toward each owner in turn."""

    title = "Average tree"

    def split(self, game: Game) -> dict[str, float]:
        return _hung_from(game, lambda river, name: True)


@SETTLEMENT_RULES.register("stay-out-first")
@dataclass(frozen=True)
class StayOutFirst:
    """Split the gain so that leaving or staying out is as unattractive as possible for everyone.

    This is the nucleolus, with each owner's own worth raised to what it gets by staying out. Where
    the coalitions are too many, only single owners count: each then gets that worth and an equal
    part of the rest, as Eyckmans and Finus propose. Nobody gets less than by going alone.
    """

    title = "Least reason to stay out"
    built_for = ("nobody_stays_out", "holds")

    def split(self, game: Game) -> dict[str, float]:
        stay_out = game.stay_out
        own_worth = {owner: max(stay_out[owner], game.worth(owner)) for owner in game.players}
        return nucleolus(game, own_worth)
