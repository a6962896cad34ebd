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


def for_deals(
    river: River,
    shares: Iterable[Share],
    run_change: Mapping[str, float],
    outsiders: set[str],
    negligible: float,
) -> Iterator[Payment]:
    """Yield lump sums that leave each owner with what its deals gave it.

    Money goes up the river from neighbour to neighbour, so each owner is paid for its own release
    and passes on what those above it are due. `run_change` is the change in revenue of each run,
    by its last plant. An owner with several runs is made whole in each, and has its gain where
    its revenue changed.
    """
    received: dict[tuple[str, str], float] = defaultdict(float)
    for share in shares:
        received[share.mouth, share.owner] += share.received
    for plants in river.basins():
        outlets = [name for name in plants if name in run_change]
        due = dict.fromkeys(plants, 0.0)
        for owner in dict.fromkeys(river.owner[name] for name in outlets):
            own = [name for name in outlets if river.owner[name] == owner]
            gain = received[plants[-1], owner] + fsum(run_change[name] for name in own)
            weights = [abs(run_change[name]) for name in own]
            weights = weights if any(weights) else [1.0] * len(own)
            for name, weight in zip(own, weights, strict=True):
                due[name] = gain * weight / fsum(weights) - run_change[name]
        left = defaultdict[str, float](float)
        for name in plants:
            payee, payer = river.owner[name], next_party(river, name, outsiders)
            if payee in outsiders or payer is None:
                left[payee] += due[name]
                continue
            due[payer] += due[name]
            if river.owner[payer] == payee or abs(due[name]) <= negligible:
                continue
            if due[name] > 0:
                yield Payment(river.owner[payer], payee, None, due[name], "delivery", name)
            else:
                yield Payment(payee, river.owner[payer], None, -due[name], "compensation", name)
        yield from transfers(left, "compensation", negligible)


def next_party(river: River, plant: str, outsiders: set[str]) -> str | None:
    """Return the first plant below this one whose owner takes part."""
    below = river.below[plant]
    while below is not None and river.owner[below] in outsiders:
        below = river.below[below]
    return below


def compensation(gains: Mapping[str, float], negligible: float) -> list[Payment]:
    """Make each owner with a loss whole, from the others in proportion to their gains."""
    harm = fsum(-gain for gain in gains.values() if gain < 0)
    surplus = fsum(gain for gain in gains.values() if gain > 0)
    if harm <= negligible or surplus < harm:
        return []
    due = {owner: -gain * (harm / surplus if gain > 0 else 1) for owner, gain in gains.items()}
    return list(transfers(due, "compensation", negligible))


def transfers(due: Mapping[str, float], kind: str, negligible: float = 0.0) -> Iterator[Payment]:
    """Yield few lump sums that give each owner its due. The dues add up to nothing."""
    negligible = max(negligible, 1e-10 * fsum(map(abs, due.values())))
    owing = {owner: -amount for owner, amount in due.items() if amount < 0}
    for payee, amount in due.items():
        for payer in owing:
            if (part := min(amount, owing[payer])) > negligible:
                amount, owing[payer] = amount - part, owing[payer] - part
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
