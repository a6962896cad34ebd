"""Turn offers and deals into payments between owners."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from math import fsum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailrace.core.arrays import Floats
from tailrace.market.rounds import Share
from tailrace.river.network import River

NOISE_DECIMALS = 6  # later decimals of a sum of money are floating-point error


class Payment(NamedTuple):
    """Money between two owners.

    `kind` is ``offer`` (for one step's release), ``delivery`` (a tariff's fee), ``deviation``
    (what its prices and charge add), ``compensation`` (a fee that the seller pays, or with no
    `plant` a sum that makes up for a loss) or ``settlement``; or a clause of standing
    terms, for the day that begins at `step`. `plant` is the one whose release is paid for. `step`
    is None for a lump sum. A ``subsidy`` has no `payer`: it comes from outside the river, or goes
    there if it is negative.
    """

    payer: str | None
    payee: str
    step: int | None
    amount: float
    kind: str
    plant: str | None = None


def payment_name(kind: str, plant: str | None) -> str:
    """Return what people call a payment. The sum for an agreed release is a fee, whoever pays."""
    return "fee" if plant and kind in ("delivery", "compensation") else kind


def round_to_cents(amounts: ArrayLike) -> Floats:
    """Round half a cent away from zero, as a spreadsheet's ``ROUND(ROUND(x, 6), 2)`` does."""
    parts_per_cent = 10 ** (NOISE_DECIMALS - 2)
    parts = np.rint(np.abs(amounts) * 10**NOISE_DECIMALS)
    return np.sign(amounts) * ((parts + parts_per_cent / 2) // parts_per_cent) / 100


def payments_for_deals(
    river: River,
    shares: Iterable[Share],
    revenue_change: Mapping[str, float],
    outsiders: set[str],
    negligible: float,
) -> Iterator[Payment]:
    """Yield lump sums that leave each owner with what its deals gave it.

    Money goes up the river from neighbour to neighbour, so each owner is paid for its own release
    and passes on what those above it are due. `revenue_change` is that of each owner's segment, by
    the segment's last plant.
    """
    received: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for share in shares:
        received[share.mouth][share.owner] += share.received
    for plants in river.basins():
        due = _due_by_plant(river, plants, received[plants[-1]], revenue_change)
        unpaid: dict[str, float] = defaultdict(float)
        for name in plants:
            seller, next_plant = river.owner[name], next_party(river, name, outsiders)
            if seller in outsiders or next_plant is None:
                unpaid[seller] += due[name]
                continue
            due[next_plant] += due[name]
            buyer = river.owner[next_plant]
            if buyer == seller or abs(due[name]) <= negligible:
                continue
            if due[name] > 0:
                yield Payment(buyer, seller, None, due[name], "delivery", name)
            else:
                yield Payment(seller, buyer, None, -due[name], "compensation", name)
        yield from transfers(unpaid, "compensation", negligible)


def _due_by_plant(
    river: River,
    plants: list[str],
    received: Mapping[str, float],
    revenue_change: Mapping[str, float],
) -> dict[str, float]:
    """Spread what each owner of one river receives over the last plants of its segments.

    An owner with several is made whole in each, and has its gain where its revenue changed.
    """
    due = dict.fromkeys(plants, 0.0)
    last_plants = [name for name in plants if name in revenue_change]
    for owner in dict.fromkeys(river.owner[name] for name in last_plants):
        own = [name for name in last_plants if river.owner[name] == owner]
        gain = received[owner] + fsum(revenue_change[name] for name in own)
        weights = [abs(revenue_change[name]) for name in own]
        if not any(weights):
            weights = [1.0] * len(own)
        for name, weight in zip(own, weights, strict=True):
            due[name] = gain * weight / fsum(weights) - revenue_change[name]
    return due


def next_party(river: River, plant: str, outsiders: set[str]) -> str | None:
    """Return the first plant below this one whose owner takes part."""
    parties = (name for name in river.all_below(plant) if river.owner[name] not in outsiders)
    return next(parties, None)


def compensation(gains: Mapping[str, float], negligible: float) -> list[Payment]:
    """Make each owner with a loss whole, from the others in proportion to their gains."""
    harm = fsum(-gain for gain in gains.values() if gain < 0)
    surplus = fsum(gain for gain in gains.values() if gain > 0)
    if harm <= negligible or surplus < harm:
        return []
    part_given_up = harm / surplus
    due = {owner: -gain * part_given_up if gain > 0 else -gain for owner, gain in gains.items()}
    return list(transfers(due, "compensation", negligible))


def transfers(due: Mapping[str, float], kind: str, negligible: float = 0.0) -> Iterator[Payment]:
    """Yield few lump sums that give each owner its due. The dues add up to nothing."""
    negligible = max(negligible, 1e-10 * fsum(map(abs, due.values())))
    owing = {owner: -amount for owner, amount in due.items() if amount < 0}
    for payee, amount in due.items():
        for payer in owing:
            part = min(amount, owing[payer])
            if part > negligible:
                amount -= part
                owing[payer] -= part
                yield Payment(payer, payee, None, part, kind)


def incomes(revenue: Mapping[str, float], payments: Iterable[Payment]) -> dict[str, float]:
    """Return each owner's revenue, plus what it is paid, less what it pays."""
    income = dict(revenue)
    for payment in payments:
        if payment.payer is not None:
            income[payment.payer] -= payment.amount
        income[payment.payee] += payment.amount
    return income


def deficit_of(payments: Iterable[Payment]) -> float:
    """Return what someone outside the river pays in."""
    return fsum(payment.amount for payment in payments if payment.payer is None)
