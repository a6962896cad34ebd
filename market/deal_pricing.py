"""The price of a deal, be it a round of a negotiation, a day of a backtest or a whole year.

`choose_sellers` says who is paid, and `price_deal` says how much. With G the sum of the owners'
gains and L the sellers' net loss, or 0 if they gain, the deal rule names a payment P. The sellers'
part of the gain is then P − L. They are paid what brings them up to that part, and never pay.
"""

from collections.abc import Collection, Mapping
from math import fsum

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.market.protocols import Deal, DealRule
from tailrace.market.rules.deal_rules import payment_under
from tailrace.river.network import River


def changed_handovers(
    river: River,
    stores: Mapping[str, bool],
    before_m3s: Mapping[str, Floats],
    after_m3s: Mapping[str, Floats],
) -> set[str]:
    """Return those of the given plants at which an owner changes what it sends to another owner.

    Plants that have no storage, as `stores` says, only pass on what they get. Their owner changes
    a release only if its own storage or fork just above them does.
    """
    changed = {name for name in before_m3s if not np.array_equal(before_m3s[name], after_m3s[name])}
    handovers = set()
    for segment in river.segments():
        moved = changed.intersection(segment)
        if any(stores[name] or len(river.outlets[name]) > 1 for name in moved):
            handovers |= {
                name for name in river.exits(segment) if name in moved and river.below[name]
            }
    return handovers


def pond_owners(
    river: River, before_m3s: Mapping[str, Floats], after_m3s: Mapping[str, Floats]
) -> set[str]:
    """Return the owners from whose reservoirs a neighbour pumps more, in some step, than before."""
    owners = set()
    for name in river.pump_m3s.keys() & after_m3s.keys():
        pond = river.below[name]
        draws_more = (after_m3s[name] < np.minimum(before_m3s[name], 0)).any()
        if pond and river.owner[pond] != river.owner[name] and draws_more:
            owners.add(river.owner[pond])
    return owners


def choose_sellers(
    river: River,
    gains: Mapping[str, float],
    handovers: Collection[str],
    negligible: float,
    *,
    right_holders: Collection[str] = (),
) -> set[str]:
    """Return the owners who sell in a deal on one river.

    They are the owners who lose. If nobody does, they are those who change a release that passes
    to another owner, or the topmost of them if that would leave nobody to buy.

    Parameters
    ----------
    river : River
    gains : mapping of str to float
        Each party's change in revenue, by its own report.
    handovers : collection of str
        The plants that `changed_handovers` returns.
    negligible : float
        A gain or a loss up to this counts as none.
    right_holders : collection of str, optional
        The owners who give up a threat or give their consent. They sell even if they gain, unless
        the losses cannot be made good without their money.
    """
    losers = {owner for owner, gain in gains.items() if gain < -negligible}
    gainers = {owner for owner, gain in gains.items() if gain > negligible}
    holders = gains.keys() & right_holders
    if losers:
        left_after_losses = fsum(gains[owner] for owner in losers | (gainers - holders))
        return losers | holders if left_after_losses >= 0 else losers
    if holders:
        return holders

    changed = {name for name in handovers if river.owner[name] in gains}
    movers = {river.owner[name] for name in changed}
    if gainers - movers:
        return movers
    return {river.owner[name] for name in changed if changed.isdisjoint(river.all_above(name))}


def price_deal(
    rule: DealRule, gains: Mapping[str, float], sellers: Collection[str], negligible: float
) -> dict[str, float]:
    """Return what each party to a deal receives, which is negative if it pays.

    The buyers are the other parties who gain, and they pay in proportion to their gains. Where the
    deal as a whole gains nothing, there is nothing for the rule to split: the buyers then hand over
    what they gain, and the sellers bear the rest of their loss.

    Parameters
    ----------
    rule : DealRule
    gains : mapping of str to float
        Each party's change in revenue, by its own report.
    sellers : collection of str
        As from `choose_sellers`. Every party that loses is among them.
    negligible : float
        A gain or a loss up to this counts as none.

    Examples
    --------
    >>> from tailrace.market.rules.deal_rules import FixedShare
    >>> price_deal(FixedShare(0.25), {"Upper": 8, "Lower": -2}, {"Lower"}, 0)
    {'Upper': -3.5, 'Lower': 3.5}
    """
    gains = {owner: gain if abs(gain) > negligible else 0.0 for owner, gain in gains.items()}
    selling = {owner: gain for owner, gain in gains.items() if owner in sellers}
    buying = {owner: gain for owner, gain in gains.items() if owner not in sellers and gain > 0}
    received = dict.fromkeys(gains, 0.0)
    if not selling or not buying:
        return received

    total_gain = fsum(gains.values())
    if total_gain > 0:
        net_loss = max(0.0, -fsum(selling.values()))
        deal = Deal(tuple(selling), tuple(buying), net_loss, total_gain)
        sellers_part = payment_under(rule, deal) - net_loss
    else:
        sellers_part = total_gain
    paid = _paid_to_sellers(selling, sellers_part)
    return received | paid | _in_proportion(-fsum(paid.values()), buying)


def _paid_to_sellers(gains: Mapping[str, float], part: float) -> dict[str, float]:
    """Return what brings the sellers up to their part of the gain, with none of them paying.

    Losses are made good first. The rest goes by the size of each seller's change in revenue, or in
    equal sums if none loses. A negative part is a loss that they are left with.
    """
    losses = {owner: max(0.0, -gain) for owner, gain in gains.items()}
    if part < 0:
        return _in_proportion(max(0.0, fsum(losses.values()) + part), losses)
    already_gained = fsum(gain for gain in gains.values() if gain > 0)
    if any(losses.values()):
        weights = {owner: abs(gain) for owner, gain in gains.items()}
    else:
        weights = dict.fromkeys(gains, 1.0)
    top_up = _in_proportion(max(0.0, part - already_gained), weights)
    return {owner: losses[owner] + top_up[owner] for owner in gains}


def _in_proportion(amount: float, weights: Mapping[str, float]) -> dict[str, float]:
    if not amount:
        return dict.fromkeys(weights, 0.0)
    whole = fsum(weights.values())
    return {owner: amount * weight / whole for owner, weight in weights.items()}
