"""Turn offers and deals into payments between owners."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from math import fsum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailrace.core.arrays import Floats
from tailrace.market.rounds import Share
from tailrace.river.network import River

NOISE_DECIMALS = 6  # later decimals of a sum of money are floating-point error
_ROUNDING = 1e-10  # of all the money that changes hands


class Payment(NamedTuple):
    """Money between two owners.

    `kind` is ``offer`` (for one step's release), ``delivery`` (a tariff's fee), ``deviation``
    (what its prices and charge add), ``compensation`` (a fee that the seller pays, or with no
    `plant` a sum that makes up for a loss or is a shareholder's part) or ``settlement``; or a
    clause of standing terms, for the day that begins at `step`. `plant` is the one whose release is
    paid for. `step` is None for a lump sum. A ``subsidy`` has no `payer`: it comes from outside the
    river, or goes there if it is negative.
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


class Sale(NamedTuple):
    """Who buys an outlet's release, and at which plant it has the water. It may be the seller."""

    outlet: str
    buyer: str
    plant: str


def sales_of(river: River, segment: list[str], outsiders: set[str]) -> list[Sale]:
    """Return who buys each of a segment's releases that matter to another party.

    Those are its exits. An operator would also favour the plants of which it holds more, so where
    no other owner buys a release that bears on that, a fellow shareholder does.
    """
    sales = []
    for name in segment:
        sale = sale_below(river, name, outsiders) if river.below[name] not in segment else None
        if sale is None or sale.buyer == river.owner[name]:
            rivals = [*river.outlets[name], sale.plant if sale else name]
            holders = [owner for owner in river.holders(name)[1:] if owner not in outsiders]
            if holders and not all(river.is_run_alike(name, other) for other in rivals):
                sale = Sale(name, holders[0], sale.plant if sale else name)
        if sale:
            sales.append(sale)
    return sales


def sale_below(river: River, outlet: str, outsiders: set[str]) -> Sale | None:
    """Return who buys a release below, or None if it reaches nobody who takes part.

    It is sold at the first plant that a party holds: to its operator or, if that is the seller or
    stays out, to its largest other shareholder.
    """
    seller = river.owner[outlet]
    for name in river.all_below(outlet):
        parties = [owner for owner in river.holders(name) if owner not in outsiders]
        if river.is_run_alike(outlet, name):
            parties = parties[:1]
        if parties:
            return Sale(outlet, next((each for each in parties if each != seller), seller), name)
    return None


def payments_for_deals(
    river: River,
    shares: Iterable[Share],
    revenue_change: Mapping[str, float],
    outsiders: set[str],
    negligible: float,
    moved_m3s: Mapping[str, float] | None = None,
) -> Iterator[Payment]:
    """Yield lump sums that leave each owner with what its deals gave it.

    Money goes up the river from neighbour to neighbour, so each owner is paid for its own release
    and passes on what those above it are due. Whatever that leaves, such as a shareholder's part,
    is paid directly.

    Parameters
    ----------
    river : River
    shares : iterable of Share
    revenue_change : mapping of str to float
        What each segment's operator gains there, by the segment's last plant.
    outsiders : set of str
    negligible : float
    moved_m3s : mapping of str to float, optional
        How far each release has changed.
    """
    received: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for share in shares:
        received[share.mouth][share.owner] += share.received
    for plants in river.basins():
        owed = received[plants[-1]]
        due = _due_by_plant(river, plants, owed, revenue_change)
        due = {name: 0.0 if river.owner[name] in outsiders else due[name] for name in due}
        rounding = max(negligible, _ROUNDING * fsum(map(abs, due.values())))
        without_plants = owed.keys() - {river.owner[name] for name in plants}
        for owner in without_plants:  # the operator pays and collects for them
            due[river.held_by(owner, plants)[-1]] += owed[owner]
        for segment in river.segments():
            seller = river.owner[segment[0]]
            if segment[0] not in due or seller in outsiders:
                continue
            sales = sales_of(river, segment, outsiders)
            passed_on = _passed_on(river, segment, sales, due, moved_m3s or {})
            for sale in sales:
                amount = passed_on.get(sale, 0.0)
                due[sale.plant] += amount
                if sale.buyer in without_plants:
                    amount = -owed[sale.buyer]
                if sale.buyer == seller or abs(amount) <= negligible:
                    continue
                owed[seller] -= amount
                owed[sale.buyer] += amount
                if amount > 0:
                    yield Payment(sale.buyer, seller, None, amount, "delivery", sale.outlet)
                else:
                    yield Payment(seller, sale.buyer, None, -amount, "compensation", sale.outlet)
            due |= dict.fromkeys(segment, 0.0)
        yield from transfers(owed, "compensation", rounding)


def _passed_on(
    river: River,
    segment: list[str],
    sales: list[Sale],
    due: Mapping[str, float],
    moved_m3s: Mapping[str, float],
) -> dict[Sale, float]:
    """Return how much of what a segment is due it gets by each sale below it.

    Each branch pays what its own plants owe. What is owed below a junction comes by the outlets
    that lead straight there, or else by all, in proportion to how far their releases have changed.
    """
    onward = [sale for sale in sales if sale.plant not in segment]
    amounts = dict.fromkeys(onward, 0.0)
    reached = Counter(name for sale in onward for name in river.all_below(sale.outlet))
    joined = {name for name, times in reached.items() if times > 1}
    if len(onward) > 1:
        for branch in river.connected(due.keys() - joined - set(segment)):
            feeding = [sale for sale in onward if sale.plant in branch]
            if feeding:
                amounts[feeding[0]] = -fsum(due[name] for name in branch)
    left = fsum(due[name] for name in segment) - fsum(amounts.values())
    sharing = [sale for sale in onward if sale.plant in joined] or onward
    weights = [moved_m3s.get(sale.outlet, 0.0) for sale in sharing]
    if not any(weights):
        weights = [1.0] * len(sharing)
    for sale, weight in zip(sharing, weights, strict=True):
        amounts[sale] += left * (weight / fsum(weights))
    return amounts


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
    negligible = max(negligible, _ROUNDING * fsum(map(abs, due.values())))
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
