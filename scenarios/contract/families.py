"""The families of terms that are searched: a few numbers for each release, scaled to the river.

With k the energy that a m³ makes for the seller, and s(q) what it adds for others at a release q,
the seller should value it as k + weight × s(q). Any multiple c of that makes the same plans, so a
m³ is paid as

    c × (k + weight × s(q)) − k

of energy. With c = 1 the buyer pays for all that the water makes, and a large fee must take most
of it back. With the least c, nothing is paid for an ordinary flow, and the seller pays for a
surge. A choice's `level` goes from that, at 0, to c = 1.
"""

from collections.abc import Sequence
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
from networkx.utils import UnionFind

from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.scenarios.contract.sales import Needs, PowerCurve, Sale

Row = dict[str, Any]
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


class Choice(NamedTuple):
    """The numbers that make the terms on one release. With the defaults, they have no clause.

    Attributes
    ----------
    weight, level : float
        They set the price, by the formula above.
    flow_scale : float
        It multiplies the flows at which the price falls.
    all_below : bool
        Whether the price follows the curve of all that others own below, or of the buyer's next.
    on_arrival : bool
        Whether a release is priced when it arrives below, or when it is made.
    cap, floor, ramp : float
        The limits, as parts of those that the river calls for. A limit of 0 is left out.
    breach_charge : float
        As a multiple of what a m³ is worth in the river.
    by_month : bool
        Whether the bands and limits differ by month.
    as_dealt : bool
        Whether their flows are those that daily deals kept to, and not those of the plants below.
    """

    weight: float = 0.0
    level: float = 0.1
    flow_scale: float = 1.0
    all_below: bool = True
    on_arrival: bool = False
    cap: float = 0.0
    floor: float = 0.0
    ramp: float = 0.0
    breach_charge: float = 2.0
    by_month: bool = False
    as_dealt: bool = False


_STARTS = (
    Choice(weight=0.5),
    Choice(weight=1, on_arrival=True),
    Choice(weight=1, level=1, on_arrival=True),
    Choice(weight=0.75, all_below=False),
    Choice(weight=0.75, as_dealt=True),
    Choice(cap=1.1, breach_charge=0.25),
    Choice(cap=1, as_dealt=True),
    Choice(floor=0.75),
    Choice(floor=1),
)
STARTING_CHOICES = tuple(
    choice._replace(by_month=by_month) for by_month, choice in product((False, True), _STARTS)
)
# For one sale among several. A buyer with ponds of its own is best served by a light hand.
SINGLE_CHOICES = (
    Choice(weight=0.25, flow_scale=1.35, all_below=False, by_month=True),
    Choice(weight=0.25, level=1, on_arrival=True),
    Choice(weight=0.75, by_month=True),
    Choice(cap=1.2, breach_charge=0.1, by_month=True),
    Choice(floor=0.75),
)
# The values that each number may take. The search moves it to the next value up or down.
_VALUES: dict[str, tuple[float, ...]] = {
    "weight": (0, 0.25, 0.5, 0.75, 1, 1.25),
    "level": (0, 0.1, 0.2, 0.3, 0.5, 1),
    "flow_scale": (0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.6),
    "floor": (0.25, 0.5, 0.65, 0.75, 0.85, 1, 1.1),
    "cap": (0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.6),
    "breach_charge": (0.1, 0.25, 0.5, 1, 2, 5, 15),
}
_FIRST_VALUES = {"weight": (0.25, 0.75), "floor": (0.5, 1), "cap": (1.2,)}  # of a new clause
_SWITCHES = ("by_month", "all_below", "on_arrival", "as_dealt")
KINDS_OF_CHANGE = (*_VALUES, *_SWITCHES)


def neighbours(choice: Choice, kind: str) -> list[Choice]:
    """Return the choices that differ a little from one, in one of the `KINDS_OF_CHANGE`."""
    value = getattr(choice, kind)
    values: list[Any]
    if kind in _SWITCHES:
        values = [not value]
    elif value == 0 and kind in _FIRST_VALUES:
        values = list(_FIRST_VALUES[kind])
    else:
        ladder = _VALUES[kind]
        place = ladder.index(value)
        values = [ladder[each] for each in (place - 1, place + 1) if 0 <= each < len(ladder)]
        if kind in _FIRST_VALUES:
            values.append(0)  # the clause may also go
    return [choice._replace(**{kind: each}) for each in values]


def build_terms(case: Case, sales: Sequence[Sale], choices: Sequence[Choice]) -> StandingTerms:
    """Return the terms of one choice for each sale, with no fee and no reference."""
    releases = [_release_keys(sale, choice) for sale, choice in zip(sales, choices, strict=True)]
    heading = {"name": case.name, "currency": case.currency, "timezone": case.timezone}
    given: Row = {key: value for key, value in heading.items() if value}
    if case.step_minutes >= 1 and not 1440 % case.step_minutes:
        given["metering_minutes"] = case.step_minutes  # a finer meter would bill other surges
    return StandingTerms.model_validate({**given, "releases": _needed_releases(releases)})


def _release_keys(sale: Sale, choice: Choice) -> Row:
    """Return a choice as a [[releases]] table of the terms."""
    keys: Row = {"plant": sale.plant, "seller": sale.seller, "buyer": sale.buyer}
    periods = sale.months if choice.by_month and sale.months else [sale.whole_run]
    curves = [_curve(choice, needs) for needs in periods]
    most_kwh_per_m3 = choice.weight * max(curve.kwh_per_m3[0] for curve in curves)
    if most_kwh_per_m3:
        keys["prices"] = by_month([_bands(sale, choice, each, most_kwh_per_m3) for each in curves])
    if keys.get("prices"):
        keys["travel_hours"] = sale.travel_hours if choice.on_arrival else 0.0
        keys["reference_flow"] = 0.0
    limits = by_month([_limits(sale, choice, needs) for needs in periods])
    if limits and sale.value_per_m3:
        keys["limits"] = limits
        keys["breach_charge"] = significant(choice.breach_charge * sale.value_per_m3, 2)
    return keys


def _curve(choice: Choice, needs: Needs) -> PowerCurve:
    curve = needs.of_all if choice.all_below else needs.of_buyer
    if choice.as_dealt:
        return PowerCurve(np.array([needs.dealt_m3s[1]]), np.array([curve.kwh_per_m3[0], 0]))
    return curve


def _bands(sale: Sale, choice: Choice, curve: PowerCurve, most_kwh_per_m3: float) -> list[Row]:
    """Return the bands of one period's price, without those that are empty or repeat a price."""
    own = sale.own_kwh_per_m3
    least_multiple = own / (own + most_kwh_per_m3)
    multiple = least_multiple + choice.level * (1 - least_multiple)
    prices = multiple * (own + choice.weight * curve.kwh_per_m3) - own
    decimals = 2 - int(np.floor(np.log10(multiple * most_kwh_per_m3 or 1)))
    tops_m3s = [_on_grid(sale, choice.flow_scale * bend_m3s) for bend_m3s in curve.bends_m3s]
    bands: list[Row] = []
    for top_m3s, price in zip([*tops_m3s, np.inf], prices.round(decimals) + 0.0, strict=True):
        if bands and price == bands[-1]["kwh_per_m3"]:
            bands.pop()
        if top_m3s > (bands[-1]["up_to"] if bands else 0):
            bands.append({"up_to": top_m3s, "kwh_per_m3": float(price)})
    del bands[-1]["up_to"]  # the last band is open
    return bands if bands[-1]["kwh_per_m3"] else bands[:-1]


def _limits(sale: Sale, choice: Choice, needs: Needs) -> list[Row]:
    least_m3s, most_m3s = needs.dealt_m3s if choice.as_dealt else (needs.least_m3s, needs.most_m3s)
    limits = {
        "floor": _on_grid(sale, choice.floor * least_m3s),
        "cap": _on_grid(sale, choice.cap * most_m3s),
        "ramp": significant(choice.ramp * sale.ramp_m3s) if np.isfinite(sale.ramp_m3s) else 0,
    }
    if limits["cap"]:
        limits["floor"] = min(limits["floor"], limits["cap"])
    row = {name: flow_m3s for name, flow_m3s in limits.items() if flow_m3s > 0}
    return [row] if row else []


def by_month(rows: Sequence[list[Row]]) -> list[Row]:
    """Return the rows of twelve months with their periods, or those of the whole run with none.

    Months in a row that have the same rows share a period.

    Examples
    --------
    >>> by_month([[{"cap": 5}]] * 3 + [[]] * 7 + [[{"cap": 5}]] * 2)
    [{'from': 'Nov', 'to': 'Mar', 'cap': 5}]
    """
    spans = [list(span) for _, span in groupby(range(len(rows)), rows.__getitem__)]
    if len(spans) == 1:
        return rows[0]
    if rows[0] == rows[-1]:
        spans[0] = spans.pop() + spans[0]
    return [
        {"from": _MONTHS[span[0]], "to": _MONTHS[span[-1]], **row}
        for span in spans
        for row in rows[span[0]]
    ]


def _needed_releases(releases: list[Row]) -> list[Row]:
    """Return the releases that have a clause, and those without which no fee could reach an owner.

    With an owner on both sides of a neighbour, one fee between the two is enough.
    """
    needed = [each for each in releases if each.get("prices") or "limits" in each]
    linked: UnionFind[str] = UnionFind()
    for release in needed:
        linked.union(release["seller"], release["buyer"])
    for release in releases:
        if linked[release["seller"]] != linked[release["buyer"]]:
            linked.union(release["seller"], release["buyer"])
            needed.append(release)
    return [each for each in releases if each in needed]


def _on_grid(sale: Sale, flow_m3s: float) -> float:
    """Round a flow to one that the seller can release."""
    if sale.grid_m3s:
        return significant(round(flow_m3s / sale.grid_m3s) * sale.grid_m3s, 10)
    return significant(flow_m3s)


def significant(value: float, digits: int = 3) -> float:
    """Round to some significant digits. What is only floating-point noise becomes 0."""
    return float(f"{value:z.{digits}g}") if abs(value) > 1e-12 else 0.0
