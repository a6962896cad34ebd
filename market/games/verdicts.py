"""Would any coalition walk away from a split? And does joining always pay?"""

from collections.abc import Mapping
from itertools import combinations
from math import fsum
from typing import NamedTuple

from tailrace.market.games.game import Game


class Verdict(NamedTuple):
    """A split against the core.

    `in_core` is None if no coalition objects but not all could be asked. `coalition` is the one
    with the largest `excess`, its worth less its shares; it would leave if that is positive. The
    verdict is `close` if an error in the worths could turn it.
    """

    in_core: bool | None
    close: bool
    coalition: str | None
    excess: float


def verdict(game: Game, shares: Mapping[str, float], margin: float = 0.0) -> Verdict:
    """Judge a split. Worths of two players or more may be off by `margin`."""
    excess = {s: worth - fsum(shares[name] for name in s) for s, worth in game.known().items()}
    rounding = 100 * game.rounding
    if excess[everyone := frozenset(game.players)] <= rounding:
        del excess[everyone]
    if not excess:
        return Verdict(True, False, None, 0.0)
    worst = max(excess, key=excess.__getitem__)
    joint = max((amount for s, amount in excess.items() if len(s) > 1), default=-float("inf"))
    objects = excess[worst] > rounding
    alone_objects = any(amount > rounding for s, amount in excess.items() if len(s) == 1)
    in_core = False if objects else True if game.complete else None
    close = abs(joint) < margin and not alone_objects
    return Verdict(
        in_core, close, game.label(worst), excess[worst] if abs(excess[worst]) > rounding else 0.0
    )


def superadditive(game: Game, margin: float = 0.0) -> bool | None:
    """Return whether no two coalitions are worth more apart; None if not all are known."""
    worth = game.known()
    for members, together in worth.items():
        first, *rest = sorted(members)
        for size in range(len(rest)) if game.complete else (0,):
            for others in combinations(rest, size):
                one = frozenset((first, *others))
                apart = worth.get(one, -float("inf")) + worth.get(members - one, -float("inf"))
                if apart > together + margin + 100 * game.rounding:
                    return False
    return True if game.complete else None
