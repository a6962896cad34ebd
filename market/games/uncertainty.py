"""How far a negotiated worth may be off, where not every schedule was tried.

A search errs in two ways. It may stop near the best schedules, and lose a small part of the
revenue. Or it may run a unit in the wrong steps, and lose a part of a *lump* of revenue. Each
has its own scale, and neither scale depends on the gain that was found.

The parts are percentiles of the errors that `benchmarks/verdicts.py` measures: the 95th for the
revenue, and the 99th for a lump.
"""

from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.market.games.river_game import RiverGame
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome


class UsualError(NamedTuple):
    """An error that the search seldom exceeds, as a part of each scale.

    It is `on_both_sides` times as large where an owner has plants on both sides of a neighbour's. A
    small slip in that owner's plan can change much for the others.
    """

    of_revenue: float
    of_lump: float
    on_both_sides: float


USUAL_ERRORS = {
    "quick": UsualError(of_revenue=0.0056, of_lump=0.72, on_both_sides=1.0),
    "normal": UsualError(of_revenue=0.0016, of_lump=0.18, on_both_sides=3.2),
    "thorough": UsualError(of_revenue=0.0016, of_lump=0.18, on_both_sides=3.2),  # not measured
}


def uncertainty_of(game: RiverGame) -> float:
    """Return how far a coalition's worth, or an income by staying out, may be off."""
    game.negotiate_ways_out()
    if game.exact:
        return 0.0
    usual = USUAL_ERRORS[game.settings.search.effort]
    error = max(
        usual.of_revenue * game.going_alone.turnover,
        usual.of_lump * lump(game.river_model, game.going_alone),
    )
    return usual.on_both_sides * error if has_owner_on_both_sides(game.river_model) else error


def has_owner_on_both_sides(river_model: RiverModel) -> bool:
    """Return whether an owner's water passes a neighbour on its way to more of its own plants."""
    river = river_model.river
    return any(river.own_below([plant]) for plant, _ in river.handovers())


def lump(river_model: RiverModel, alone: Outcome) -> float:
    """Return how much revenue hangs on whether the units run in one step.

    That is what the plants earn in a step at their least loads. Where those are only a part of the
    usual flow, a search has finer ways to move water, and so the sum counts only by that part.
    """
    least = _least_step_revenue(river_model)
    usual = alone.turnover / river_model.river.steps
    return least if least >= usual else least * least / usual


def _least_step_revenue(river_model: RiverModel) -> float:
    """Take each plant at its mean price. No least load is below one step of the flow grid."""
    steps_m3s = river_model.grid.by_plant(river_model.sites)
    revenues = []
    for name, site in river_model.sites.items():
        house = site.powerhouse
        least_m3s = min(house.least_flow_m3s[house.least_flow_m3s > 0], default=0.0)
        least_m3s = max(
            least_m3s, min((pump.flow[0] for pump in site.outlet.pumps.groups), default=0)
        )
        mwh = max(least_m3s, steps_m3s[name]) * site.seconds * house.mwh_per_m3
        revenues.append(mwh * np.abs(site.energy_price).mean())
    return fsum(revenues)
