"""Work out, once for a class, what its results are set beside."""

from contextlib import suppress
from math import fsum

import numpy as np
from scipy.optimize import linprog

from tailrace.market.games.river_game import RiverGame
from tailrace.market.model import Negotiation
from tailrace.market.rules.settlement_rules import Shapley, split_under
from tailrace.scenarios.classroom.class_river import CannotRunError, ClassRiver, Series
from tailrace.scenarios.classroom.records import Reference
from tailrace.scenarios.negotiate import negotiate
from tailrace.scenarios.optimum import optimum

TIME_LIMIT_S = 10  # for the optimum


def reference_of(river: ClassRiver) -> Reference:
    """Return the possible gain, the owners' cooperative game, and the prices to post.

    All owners together are worth the optimum, and a smaller coalition what it can negotiate.
    """
    model = Negotiation(river.case)
    alone = model.baseline().alone
    best = optimum(river.case, time_limit_s=TIME_LIMIT_S)
    prices, posted_gains = _prices_to_post(river)
    gains = {owner: best.optimum.owners[owner] - alone.owners[owner] for owner in river.owners}
    gains = max(gains, posted_gains, key=_total)  # where the optimum is unproven, it may be beaten
    game = RiverGame(model.river_model, model.settings, alone, gains, workers=1)
    coalitions = [[o for o in river.owners if o in members] for members in game.coalitions()]
    coalition_gains = [
        (members, game.worth(members) - fsum(alone.owners[owner] for owner in members))
        for members in coalitions
    ]
    shapley = split_under(Shapley(), game)
    return Reference(
        possible_gain=game.surplus,
        proven=best.status == "proven",
        coalition_gains=coalition_gains,
        shapley={owner: shapley[owner] - alone.owners[owner] for owner in river.owners},
        core=core_ranges(river.owners, coalition_gains),
        prices=prices,
        posted_gain=_total(posted_gains),
    )


def core_ranges(
    owners: list[str], coalition_gains: list[tuple[list[str], float]]
) -> dict[str, tuple[float, float]]:
    """Return each owner's least and most gain in the core; nothing if the core is empty.

    The last coalition is that of all owners.
    """
    members = np.array([np.isin(owners, names) for names, _ in coalition_gains], dtype=float)
    gains = np.array([gain for _, gain in coalition_gains])
    ranges = {}
    for owner, own in zip(owners, np.eye(len(owners)), strict=True):
        least, most = (
            linprog(way * own, -members, -gains, members[-1:], gains[-1:], bounds=(None, None))
            for way in (1, -1)
        )
        if not (least.success and most.success):
            return {}
        ranges[owner] = least.fun, -most.fun
    return ranges


def _prices_to_post(river: ClassRiver) -> tuple[dict[str, Series], dict[str, float]]:
    """Return the prices under which the owners' best plans gain most, and each revenue's gain.

    They are chosen from the rounds of the `prices` mechanism, and the tariffs that it ends in.
    """
    owner_of, seconds = river.network.owner, river.network.step_seconds

    def gains(prices: dict[str, Series]) -> dict[str, float]:
        with suppress(CannotRunError):
            plans = river.operate(lambda o, delivery: river.best(o, delivery, prices.get(o)))
            return {o: plans[o].revenue - river.alone[o].revenue for o in river.owners}
        return dict.fromkeys(river.owners, -np.inf)

    result = negotiate(river.case, "prices")
    tariffs = {row["plant"]: row["price_per_m3"] for row in result.to_dict()["tariffs"]}
    candidates = [
        {
            owner_of[plant]: tuple(round(seconds * per_m3, 2) for per_m3 in prices)
            for plant, prices in posted.items()
        }
        for posted in (tariffs, *result.posted_prices, {})
    ]
    best = max(candidates, key=lambda prices: _total(gains(prices)))
    return best, gains(best)


def _total(gains: dict[str, float]) -> float:
    return fsum(gains.values())
