"""Turn the terms that a plant is offered into the table of payments that its program reads."""

import numpy as np

from tailrace.agents.dp.dynamic_program import PaymentTable
from tailrace.agents.messages import Bid, Mandate, OutletTerms, WaterPrice
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.river.site import Site

# A side with no share in a plant still runs it for its revenue, where that costs the side nothing.
LEAST_WEIGHT = 1e-6


def tabulated(
    terms: OutletTerms, least_m3s: float, most_m3s: float, step_m3s: float, off_grid: bool = False
) -> Bid | None:
    """Return any terms as a bid that spans some releases.

    For a release that is `off_grid`, a tariff's agreed release gets a column of its own.
    """
    if terms is None or isinstance(terms, Bid):
        return terms
    columns = np.arange(least_m3s // step_m3s, most_m3s // step_m3s + 2)
    releases_m3s = step_m3s * columns[:, np.newaxis]
    if off_grid and isinstance(terms, WaterPrice):
        releases_m3s = np.vstack([releases_m3s[0] - step_m3s, releases_m3s])
        releases_m3s = releases_m3s + terms.release_m3s % step_m3s
    if isinstance(terms, StandingPrice):
        amount = _standing_amounts(terms, releases_m3s)
    else:
        amount = np.ascontiguousarray(terms.paid(releases_m3s).T)
    return Bid(releases_m3s[0] + np.zeros(len(amount)), amount, step_m3s)


def _standing_amounts(terms: StandingPrice, releases_m3s: Floats) -> Floats:
    """Return what standing terms pay by step (rows), for a column of evenly rising releases.

    A lake could spill thousands of times its grid's step, and nearly all of those releases lie on
    the terms' last straight piece.
    """
    bent = min(int((releases_m3s < terms.last_bend_m3s).sum()) + 2, len(releases_m3s))
    amount = np.empty((len(terms.index), len(releases_m3s)))
    amount[:, :bent] = terms.paid_by_step(releases_m3s[:bent]).T
    last, slope = amount[:, bent - 1], amount[:, bent - 1] - amount[:, bent - 2]
    further = np.arange(1, len(releases_m3s) - bent + 1)
    amount[:, bent:] = last[:, np.newaxis] + np.outer(slope, further)
    return amount


def on_grid(bid: Bid, step_m3s: float, zero_m3s: Floats | None) -> PaymentTable:
    """Put a bid on a plant's own grid, with releases counted from any `zero_m3s`."""
    base_m3s = bid.base_m3s if zero_m3s is None else bid.base_m3s - zero_m3s
    origin = np.rint(base_m3s / step_m3s)
    if bid.flow_step_m3s in (None, step_m3s):
        return PaymentTable(origin.astype(np.int64), bid.amount)
    width = bid.amount.shape[1] * bid.flow_step_m3s / step_m3s
    grid = origin + np.arange(-1, width + 1)[:, np.newaxis]
    releases_m3s = grid * step_m3s if zero_m3s is None else zero_m3s + grid * step_m3s
    return PaymentTable(grid[0].astype(np.int64), np.ascontiguousarray(bid.paid(releases_m3s).T))


def weight_of(site: Site, mandate: Mandate) -> float:
    """Return how much of a plant's revenue counts for the side that it is run for."""
    side = mandate.side or {site.owner}
    return max(sum(share for owner, share in site.shares.items() if owner in side), LEAST_WEIGHT)


def payments_under(
    mandate: Mandate, site: Site, step_m3s: float, held_m3s: Floats | None
) -> PaymentTable | None:
    """Return what a mandate's bid pays a plant, as a multiple of the revenue that counts.

    A side with half of a plant gives up two of its revenue for a payment of one. A plant with no
    right to the pond below may pump no more than in the schedule that it holds, if it holds one.
    """
    bid = mandate.terms.get(site.name)
    table = None
    if isinstance(bid, Bid):
        origin, amount = on_grid(bid, step_m3s, None if site.stores else held_m3s)
        table = PaymentTable(origin, amount / weight_of(site, mandate))
    if not site.draws_on_pond or site.name in mandate.granted:
        return table
    least = np.zeros(site.steps, np.int64)
    if held_m3s is not None:
        least = np.minimum(np.rint(held_m3s / step_m3s).astype(np.int64), 0)
    origin, amount = table or PaymentTable(least, np.zeros((site.steps, 1)))
    width = max(int((origin - least).max()) + amount.shape[1], 1) + 1
    releases = least[:, np.newaxis] + np.arange(-1, width - 1)
    amount = PaymentTable(origin, amount).at(releases)
    amount[:, 0] = -np.inf
    return PaymentTable(least - 1, amount)
