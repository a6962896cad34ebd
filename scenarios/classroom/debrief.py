"""The debrief: what a river could gain, what each group made of it, and the teacher's tables."""

from math import fsum
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from tailrace.market.games.river_game import RiverGame
from tailrace.market.model import Negotiation
from tailrace.market.rules.settlement_rules import Shapley, split_under
from tailrace.river.schedule import CENT
from tailrace.scenarios.classroom.class_river import (
    CannotRunError,
    ClassRiver,
    Delivery,
    Operation,
    Operations,
    StepValues,
)
from tailrace.scenarios.classroom.planning import Planning
from tailrace.scenarios.classroom.records import BestPart, Group, Lesson, Reference
from tailrace.scenarios.negotiate import negotiate
from tailrace.scenarios.optimum import optimum

OPTIMUM_TIME_LIMIT_S = 10
_CORE_TOLERANCE = 0.05  # in money; each payment is rounded to the cent, and the errors add up


# The reference, which is worked out once for a class


def compute_reference(river: ClassRiver) -> Reference:
    """Return the possible gain, the owners' cooperative game, and the prices to post.

    All owners together are worth the optimum, and a smaller coalition what it can negotiate.
    """
    negotiation = Negotiation(river.model)
    alone = negotiation.alone()
    best = optimum(river.case, time_limit_s=OPTIMUM_TIME_LIMIT_S)
    gains = {owner: best.optimum.owners[owner] - alone.owners[owner] for owner in river.owners}
    plants = best.optimum.plants
    best_m3s = {owner: tuple(plants[site.name].release_m3s) for owner, site in river.sites.items()}
    prices = _prices_to_post(river)
    posted_gains = _revenue_gains_at(river, prices)
    posted_gain = fsum(posted_gains.values())
    if posted_gain > fsum(gains.values()):  # an optimum that is not proven can be beaten
        gains = posted_gains
        best_m3s = {owner: each.release_m3s for owner, each in _operate_at(river, prices).items()}

    game = RiverGame(river.model, negotiation.settings, alone, gains, workers=1, agreed=plants)
    coalition_gains = []
    for coalition in game.coalitions():
        members = [owner for owner in river.owners if owner in coalition]
        gain = game.worth(members) - fsum(alone.owners[owner] for owner in members)
        coalition_gains.append((members, gain))
    shapley = split_under(Shapley(), game)
    return Reference(
        possible_gain=game.surplus,
        proven=best.status == "proven",
        coalition_gains=coalition_gains,
        shapley={owner: shapley[owner] - alone.owners[owner] for owner in river.owners},
        core=core_ranges(river.owners, coalition_gains),
        prices=prices,
        posted_gain=posted_gain,
        best={
            owner: BestPart(release_m3s=best_m3s[owner], revenue_change=gains[owner])
            for owner in river.owners
        },
    )


def core_ranges(
    owners: list[str], coalition_gains: list[tuple[list[str], float]]
) -> dict[str, tuple[float, float]]:
    """Return each owner's least and most gain in the core, or no entries if the core is empty.

    In the core, each coalition gets at least its own gain. The last coalition, which must be that
    of all owners, gets exactly its gain.
    """
    membership = np.array([np.isin(owners, members) for members, _ in coalition_gains], dtype=float)
    gains = np.array([gain for _, gain in coalition_gains])
    ranges = {}
    for owner, own_gain in zip(owners, np.eye(len(owners)), strict=True):
        least, most = (
            linprog(
                objective,
                A_ub=-membership,
                b_ub=-gains,
                A_eq=membership[-1:],
                b_eq=gains[-1:],
                bounds=(None, None),
            )
            for objective in (own_gain, -own_gain)
        )
        if not (least.success and most.success):
            return {}
        ranges[owner] = least.fun, -most.fun
    return ranges


def _prices_to_post(river: ClassRiver) -> dict[str, StepValues]:
    """Return the prices, by seller, under which the owners' best plans gain the river most.

    The candidates are the tariffs in which the `prices` mechanism ends, the prices of each of its
    rounds, and no prices at all.
    """
    network = river.model.river
    result = negotiate(river.case, "prices")
    tariffs = {row["plant"]: row["price_per_m3"] for row in result.to_dict()["tariffs"]}
    candidates = []
    for by_plant in (tariffs, *result.posted_prices, {}):
        by_seller = {}
        for plant, prices_per_m3 in by_plant.items():
            per_m3s = (round(network.step_seconds * price, 2) for price in prices_per_m3)
            by_seller[network.owner[plant]] = tuple(per_m3s)
        candidates.append(by_seller)
    return max(candidates, key=lambda prices: fsum(_revenue_gains_at(river, prices).values()))


def _operate_at(river: ClassRiver, prices: dict[str, StepValues]) -> Operations:
    """Operate the river with every owner planning its best at some posted prices."""

    def choose(owner: str, delivery: Delivery) -> Operation | None:
        return river.best_operation(owner, delivery, prices.get(owner))

    return river.operate(choose)


def _revenue_gains_at(river: ClassRiver, prices: dict[str, StepValues]) -> dict[str, float]:
    """Return each owner's gain before payments, if all plan their best at some posted prices."""
    try:
        operations = _operate_at(river, prices)
    except CannotRunError:
        return dict.fromkeys(river.owners, -np.inf)
    return {owner: each.revenue - river.alone[owner].revenue for owner, each in operations.items()}


# Each group's result


class SeatResult(NamedTuple):
    """One owner's result. Gains are over `alone_income`, which its best plan alone earns.

    Attributes
    ----------
    planning_loss : float
        How far its own plan fell short of the best for the water that it planned for.
    gain, gain_from_others : float
        What it gained by bargaining: in all, and from the deals to which it was no party.
    core_least, core_most : float or None
        Its least and most gain in the core, or None if the core is empty.
    posted_gain, posted_planning_loss : float or None
        What it gained under posted prices, and its planning loss there, if that round was played.
    """

    owner: str
    student: str
    played_by: str
    alone_income: float
    planning_loss: float
    gain: float
    gain_from_others: float
    rode_free: bool
    shapley: float
    core_least: float | None
    core_most: float | None
    posted_gain: float | None
    posted_planning_loss: float | None


class GroupResult(NamedTuple):
    """One group's result.

    Attributes
    ----------
    share, posted_share : float or None
        The part of the possible gain that it won by bargaining, and under posted prices. Both are
        None if nothing can be gained.
    objection : (list of str, float) or None
        The owners who would gain most by dealing only among themselves, and how much more. It is
        None if the split is in the core.
    """

    number: int
    deals: int
    gain: float
    share: float | None
    posted_share: float | None
    objection: tuple[list[str], float] | None
    seats: dict[str, SeatResult]


def group_result(river: ClassRiver, lesson: Lesson, group: Group) -> GroupResult:
    """Compare what a group gained with the possible gain, the core and the Shapley value."""
    reference = lesson.reference
    planning = Planning(river, lesson, group, "planning")
    posted = Planning(river, lesson, group, "prices")
    posted_gains = _gains_at_posted_prices(river, lesson, group)
    seats = {}
    for owner, seat in group.seats.items():
        core_least, core_most = reference.core.get(owner, (None, None))
        seats[owner] = SeatResult(
            owner=owner,
            student=", ".join(seat.students),
            played_by=seat.played_by,
            alone_income=river.alone[owner].revenue,
            planning_loss=planning.score(owner).loss,
            gain=group.gain(owner),
            gain_from_others=group.gain_from_others(owner),
            rode_free=group.gain_from_others(owner) > CENT,
            shapley=reference.shapley[owner],
            core_least=core_least,
            core_most=core_most,
            posted_gain=posted_gains.get(owner),
            posted_planning_loss=posted.score(owner).loss if posted_gains else None,
        )

    def share_of_possible(gain: float) -> float | None:
        return gain / reference.possible_gain if reference.possible_gain > CENT else None

    gain = fsum(seat.gain for seat in seats.values())
    return GroupResult(
        number=group.number,
        deals=len(group.deals),
        gain=gain,
        share=share_of_possible(gain),
        posted_share=share_of_possible(fsum(posted_gains.values())) if posted_gains else None,
        objection=_strongest_objection(reference, group),
        seats=seats,
    )


def _strongest_objection(reference: Reference, group: Group) -> tuple[list[str], float] | None:
    """Return the coalition that would gain most by leaving and how much, if any would gain."""
    excesses = [
        (members, gain - fsum(group.gain(owner) for owner in members))
        for members, gain in reference.coalition_gains
    ]
    members, excess = max(excesses, key=lambda each: round(each[1], 2))
    return (members, excess) if excess > _CORE_TOLERANCE else None


def _gains_at_posted_prices(river: ClassRiver, lesson: Lesson, group: Group) -> dict[str, float]:
    """Return each owner's gain after payments in the round of posted prices, if it was played."""
    if "prices" not in lesson.rounds:
        return {}
    planning = Planning(river, lesson, group, "prices")
    operations = planning.operations()
    received = planning.net_payments(operations)
    return {
        owner: operation.revenue + received[owner] - river.alone[owner].revenue
        for owner, operation in operations.items()
    }


# The tables that the teacher exports


def results_table(river: ClassRiver, lesson: Lesson, groups: list[Group]) -> pd.DataFrame:
    """Return a row for each seat."""
    results = [group_result(river, lesson, group) for group in groups]
    rows = [
        {
            "river": result.number,
            **seat._asdict(),
            "river_gain": result.gain,
            "possible_gain": lesson.reference.possible_gain,
            "share_percent": _percent(result.share),
            "posted_share_percent": _percent(result.posted_share),
            "in_core": result.objection is None,
            "currency": river.case.currency,
        }
        for result in results
        for seat in result.seats.values()
    ]
    if not rows:
        return pd.DataFrame(columns=["river", *SeatResult._fields])
    return pd.DataFrame(rows).round(2)


def offers_table(river: ClassRiver, groups: list[Group]) -> pd.DataFrame:
    """Return a row for each offer and each owner whom it would pay."""
    rows = [
        {
            "river": group.number,
            "offer": offer.number,
            "round": offer.round,
            "counters_offer": offer.counters,
            "author": offer.author,
            "author_is_computer": offer.by_computer,
            "buyer": offer.buyer,
            "seller": offer.seller,
            "release_m3s": " ".join(f"{flow_m3s:g}" for flow_m3s in offer.release_m3s),
            "payee": payee,
            "payment": payment,
            "payee_revenue_change": offer.revenue_changes[payee],
            "buyer_revenue_change": offer.revenue_changes[offer.buyer],
            "status": offer.status,
            "closed_by": offer.answered_by,
            "closed_by_computer": offer.answered_by_computer if offer.answered_by else None,
            "currency": river.case.currency,
        }
        for group in groups
        for offer in group.offers
        for payee, payment in offer.payments.items()
    ]
    if not rows:
        return pd.DataFrame(columns=["river", "offer"])
    return pd.DataFrame(rows).round(2).astype({"counters_offer": "Int64"})


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share
