"""Turn a quote into a bid for the plant above, and change a bid to steer a search.

Every bid here is centred on the plant's present release: its middle column is for no change.
"""

from collections.abc import Callable
from math import floor

import numpy as np
from numpy import inf

from tailrace.agents.messages import Bid, Proposal, Quote
from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import borrowing, kernel
from tailrace.river.routing import Reach

_ROUNDING = 1e-9  # of a column
_AT_ONCE = [(0, 1.0)]

Steer = Callable[[Bid | None, Proposal, int], Bid]
"""Makes the bid that a plant is given, from the true bid, its proposal and `max_grid_steps`."""


def bid_from(
    quote: Quote,
    reach: Reach,
    release_m3s: Floats,
    step_m3s: float,
    max_grid_steps: int,
    lone: bool = False,
) -> Bid:
    """Shift a quote back by the reach's travel time, to bid for changes to a release.

    A travel time between whole steps splits each release over two steps below. If the neighbouring
    releases change alike, each step below still gets the whole change, and that is what the bid
    assumes. A `lone` bid is for a change in one step only, of which each step below gets a share.
    """
    # Without caps, late water has one price, and the kernel adds it in.
    late_per_grid_step = 0.0 if quote.late_caps else quote.late_per_m3 * step_m3s * reach.seconds
    grid_ratio = step_m3s / quote.flow_step_m3s
    amount = _carried_back(
        quote.amount, reach.due, reach.share, late_per_grid_step, grid_ratio, max_grid_steps, lone
    )
    if quote.late_caps:
        change_m3 = np.arange(-max_grid_steps, max_grid_steps + 1) * step_m3s * reach.seconds
        amount += quote.late_amount(np.outer(reach.late_share, change_m3))
    return Bid(release_m3s - max_grid_steps * step_m3s, amount, step_m3s)


def bid_for_pumps(
    quote: Quote,
    reach: Reach,
    release_m3s: Floats,
    step_m3s: float,
    max_grid_steps: int,
    lone: bool = False,
) -> Bid:
    """Do as `bid_from` for a plant with pumps. What it pumps leaves the pond below at once."""
    released = bid_from(quote, reach, release_m3s, step_m3s, max_grid_steps, lone)
    if reach.lags == _AT_ONCE:
        return released
    no_reach = Reach(_AT_ONCE, reach.steps, reach.seconds)
    pumped = bid_from(quote, no_reach, release_m3s, step_m3s, max_grid_steps)
    now = np.rint(release_m3s / step_m3s).astype(np.int64)[:, np.newaxis]
    then = now + np.arange(-max_grid_steps, max_grid_steps + 1)
    amount = np.zeros_like(released.amount)
    for bid, part in ((released, np.maximum), (pumped, np.minimum)):
        columns = max_grid_steps + part(then, 0) - part(now, 0)
        amount += np.take_along_axis(bid.amount, columns, axis=1)
    return Bid(released.base_m3s, amount, step_m3s)


@kernel
def _carried_back(
    quoted: Floats,
    due: Ints,
    share: Floats,
    late_per_grid_step: float,
    grid_ratio: float,
    max_grid_steps: int,
    lone: bool,
) -> Floats:
    """Return a bid's amounts. A `share` of step t's release arrives in each step `due[:, t]`."""
    steps, quoted_width = quoted.shape
    width = 2 * max_grid_steps + 1
    amount = np.zeros((steps, width))
    for lag in range(len(share)):
        # A change of one grid step above is `scale` columns of the quote, and counts by `weight`.
        weight = 1.0 if lone else share[lag]
        scale = share[lag] * grid_ratio if lone else grid_ratio
        for t in range(steps):
            arrival = due[lag, t]
            if arrival == steps:  # after the end of the horizon
                for j in range(width):
                    amount[t, j] += share[lag] * late_per_grid_step * (j - max_grid_steps)
            elif scale == 1 and quoted_width == width:
                for j in range(width):
                    amount[t, j] += weight * quoted[arrival, j]
            else:
                for j in range(width):
                    column = (quoted_width - 1) // 2 + (j - max_grid_steps) * scale
                    value = _between_columns(quoted, arrival, column)
                    amount[t, j] += weight * value if value > -inf else -inf
    return amount


@borrowing
def _between_columns(quoted: Floats, step: int, column: float) -> float:
    """Interpolate a quote between its columns, or extrapolate it beyond them.

    Next to a column of -inf, only a point that lies on the other column has a value.
    """
    left = min(max(floor(column + _ROUNDING), 0), quoted.shape[1] - 2)
    low, high = quoted[step, left], quoted[step, left + 1]
    part = column - left
    if min(low, high) > -inf:
        return low + part * (high - low)
    if abs(part) < _ROUNDING:
        return low
    return high if abs(part - 1) < _ROUNDING else -inf


@kernel
def price_per_grid_step(amount: Floats) -> Floats:
    """Return a table as one price in each step: the slope between its outermost finite columns."""
    price = np.empty(len(amount))
    for t in range(len(amount)):
        first, last = 0, amount.shape[1] - 1
        while first < last and amount[t, first] == -inf:
            first += 1
        while first < last and amount[t, last] == -inf:
            last -= 1
        price[t] = (amount[t, last] - amount[t, first]) / (last - first) if first < last else 0.0
    return price


def price_per_m3(table: Bid | Quote, step_seconds: float) -> Floats:
    """Return a bid or a quote as one price in each step: its mean slope over all finite columns."""
    width = table.amount.shape[1]
    finite = table.amount > -np.inf
    change = np.arange(width) - width // 2
    total_amount = np.where(finite, table.amount, 0) @ np.sign(change)
    total_change = np.maximum(finite @ np.abs(change), 1)
    return total_amount / total_change / ((table.flow_step_m3s or np.nan) * step_seconds)


def repriced(bid: Bid, price: Floats, curvature: float = 0.0, allow_all: bool = False) -> Bid:
    """Return the bid with another price per grid step, keeping a part of its own `curvature`.

    With `allow_all` it also allows the releases that the bid forbids. The plants below cannot take
    such a change in one step alone, but they may when several steps change together.
    """
    amount = _repriced(bid.amount, price, curvature, allow_all)
    return Bid(bid.base_m3s, amount, bid.flow_step_m3s)


@kernel
def _repriced(amount: Floats, price: Floats, curvature: float, allow_all: bool) -> Floats:
    own_price = price_per_grid_step(amount)
    middle = amount.shape[1] // 2
    changed = np.empty(amount.shape)
    for t in range(len(amount)):
        for j in range(2 * middle + 1):
            if amount[t, j] > -inf:
                slope = price[t] - curvature * own_price[t]
                changed[t, j] = curvature * amount[t, j] + slope * (j - middle)
            else:
                changed[t, j] = price[t] * (j - middle) if allow_all else -inf
    return changed


def windowed(bid: Bid, first: int, count: int) -> Bid:
    """Return a bid that lets the release change only in `count` steps from `first`, cyclically."""
    steps, width = bid.amount.shape
    amount = np.full((steps, width), -inf)
    amount[:, width // 2] = 0.0
    inside = np.arange(first, first + count) % steps
    amount[inside] = bid.amount[inside]
    return Bid(bid.base_m3s, amount, bid.flow_step_m3s)


def forced(release_m3s: Floats, step_m3s: float) -> Bid:
    """Return a bid that allows only these releases."""
    amount = np.full((len(release_m3s), 3), -inf)
    amount[:, 1] = 0.0
    return Bid(release_m3s - step_m3s, amount, step_m3s)


def adding(paid: Callable[[Floats], Floats], step_m3s: float) -> Steer:
    """Return a `Steer` that adds a payment. That takes releases with the steps on the last axis."""

    def steer(bid: Bid | None, held: Proposal, max_grid_steps: int) -> Bid:
        changes = np.arange(-max_grid_steps, max_grid_steps + 1)
        releases_m3s = held.release_m3s + step_m3s * changes[:, np.newaxis]
        amount = paid(releases_m3s)
        if bid:
            amount = amount + bid.paid(releases_m3s, step_m3s)
        return Bid(releases_m3s[0], np.ascontiguousarray(amount.T), step_m3s)

    return steer


def pull_towards(
    target_m3s: Floats | float, steps: Ints | slice, price: float, step_m3s: float
) -> Steer:
    """Return a `Steer` that charges a price for each grid step off a target, in some steps."""

    def paid(releases_m3s: Floats) -> Floats:
        amount = np.zeros_like(releases_m3s)
        amount[:, steps] = -price * np.abs(releases_m3s[:, steps] - target_m3s) / step_m3s
        return amount

    return adding(paid, step_m3s)
