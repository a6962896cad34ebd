"""The verdicts on a split: whether any coalition would leave it, and whether joining pays."""

from collections.abc import Mapping
from itertools import combinations
from math import fsum, inf
from typing import NamedTuple

from tailrace.market.games.game import Game

# The verdicts on an agreement's stability, which `stability.stability_of` chooses among.
HOLDS, FAILS, TOO_CLOSE, NOT_TESTED = "holds", "fails", "too close to call", "not tested"


class Verdict(NamedTuple):
    """Whether a split is in the core.

    Attributes
    ----------
    in_core : bool or None
        None if no coalition objects, but not all could be asked.
    close : bool
        Whether an error in the worths could change the answer.
    coalition : str or None
        The one with the largest excess.
    excess : float
        Its worth less its shares. It would leave if that is positive.
    """

    in_core: bool | None
    close: bool
    coalition: str | None
    excess: float


def verdict(game: Game, shares: Mapping[str, float], margin: float = 0.0) -> Verdict:
    """Judge a split. The worths of two players or more may be off by `margin`."""
    rounding, everyone = 100 * game.rounding, frozenset(game.players)
    excesses = {
        members: worth - fsum(shares[name] for name in members)
        for members, worth in game.known().items()
    }
    if excesses[everyone] <= rounding:
        del excesses[everyone]
    if not excesses:
        return Verdict(True, False, None, 0.0)
    worst = max(excesses, key=lambda members: excesses[members])
    in_core: bool | None = excesses[worst] <= rounding
    if in_core and not game.complete:
        in_core = None
    of_singles = [excess for members, excess in excesses.items() if len(members) == 1]
    of_groups = [excess for members, excess in excesses.items() if len(members) > 1]
    close = abs(max(of_groups, default=inf)) < margin and max(of_singles, default=0) <= rounding
    excess = excesses[worst] if abs(excesses[worst]) > rounding else 0.0
    return Verdict(in_core, close, game.label(worst), excess)


def superadditive(game: Game, margin: float = 0.0) -> bool | None:
    """Return whether no two coalitions are worth more apart; None if not all are known."""
    worth = game.known()
    for members, together in worth.items():
        first, *rest = sorted(members)
        for size in range(len(rest) if game.complete else 1):
            for others in combinations(rest, size):
                part = frozenset((first, *others))
                apart = worth.get(part, -inf) + worth.get(members - part, -inf)
                if apart > together + margin + 100 * game.rounding:
                    return False
    return True if game.complete else None
