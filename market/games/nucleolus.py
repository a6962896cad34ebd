"""The core, the least core and the nucleolus, by linear programming.

A coalition's *excess* is its worth less the sum of its shares: what it would gain by leaving.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.market.games.game import Coalition, Game, UndefinedError

_LEAST_DUAL = 1e-9  # a smaller one is the solver's noise
_SPAN_TOLERANCE = 1e-7


def least_core(game: Game) -> float:
    """Return the least that the largest excess can be. The core is empty if that is above 0."""
    if len(game.players) == 1:
        return 0.0
    members, worth, scale = _normalised(game)
    found = _lowest_excess(members[:-1], worth[:-1], members[-1:], worth[-1:], None)
    return float(found.fun * scale) if abs(found.fun * scale) > game.rounding else 0.0


def nucleolus(game: Game, own_worth: Mapping[str, float] | None = None) -> dict[str, float]:
    """Return the split whose largest excess is least, then its second largest, and so on.

    Nobody gets less than alone. After each program, only the coalitions with a positive dual are
    held at their excess: others may be tight in one optimum and not in all.

    With `own_worth`, a single player's excess is counted from that; and if the coalitions are too
    many, only single players count.
    """
    coalitions = None
    if own_worth and not game.complete:
        coalitions = [*(frozenset([name]) for name in game.players), frozenset(game.players)]
    members, worth, scale = _normalised(game, coalitions)
    if own_worth and len(game.players) > 1:
        for row, name in enumerate(game.players):
            worth[row] = (own_worth[name] - game.worth(name)) / scale
    if game.surplus < -game.rounding:
        raise UndefinedError("all together are worth less than each alone.")
    held, sums = members[-1:], np.maximum(worth[-1:], 0)
    gains = sums.copy()
    while _outside_span(members, held).any():
        undecided = _outside_span(members, held)
        members, worth = members[undecided], worth[undecided]
        found = _lowest_excess(members, worth, held, sums, 0.0)
        gains = found.x[:-1]
        for row in members[-found.ineqlin.marginals > _LEAST_DUAL]:
            if _outside_span(row[np.newaxis], held)[0]:
                held = np.vstack([held, row])
        sums = held @ gains
    return {
        name: game.worth(name) + float(gain * scale)
        for name, gain in zip(game.players, gains, strict=True)
    }


def _normalised(
    game: Game, coalitions: list[Coalition] | None = None
) -> tuple[Floats, Floats, float]:
    """Return each coalition's members, its gain over them alone scaled to 1, and the scale."""
    coalitions = coalitions or game.coalitions()
    members = np.array([[name in each for name in game.players] for each in coalitions], float)
    worth = np.array(game.worths(coalitions))
    worth -= members @ worth[: len(game.players)]
    scale = max(float(np.abs(worth).max()), game.rounding)
    return members, worth / scale, scale


def _outside_span(rows: Floats, basis: Floats) -> Any:
    """Return which coalitions' sums of shares do not follow from those of the basis."""
    orthogonal = np.linalg.qr(basis.T)[0]
    return np.abs(rows - rows @ orthogonal @ orthogonal.T).max(axis=1) > _SPAN_TOLERANCE


def _lowest_excess(
    members: Floats, worth: Floats, held: Floats, sums: Floats, least_share: float | None
) -> Any:
    """Minimise the largest excess of some coalitions, while those `held` keep their `sums`."""
    from scipy.optimize import linprog

    players = members.shape[1]
    found = linprog(
        np.r_[np.zeros(players), 1],
        A_ub=-np.c_[members, np.ones(len(members))],
        b_ub=-worth,
        A_eq=np.c_[held, np.zeros(len(held))],
        b_eq=sums,
        bounds=[(least_share, None)] * players + [(None, None)],
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not found.success:
        raise RuntimeError(f"A game's linear program failed: {found.message}")
    return found
