"""What the drawing of a river shows, and what is written in each of its rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import product
from textwrap import wrap
from typing import Literal, NamedTuple

from tailrace.app.drawing.map_layout import Place
from tailrace.app.net_payments import Pair
from tailrace.app.phrases import rounded
from tailrace.river.network import River
from tailrace.river.schedule import CENT

_LETTERS_A_LINE = 22
_MOST_LINES = 3  # for one name


@dataclass(frozen=True)
class RiverFacts:
    """What is to be drawn. The `river` alone is enough, and holds only what everyone knows.

    Attributes
    ----------
    river : River
    lakes_m3 : mapping of plant to float
        The sizes of the reservoirs that may be shown.
    gates : collection of str
        The further outlets that have no machine.
    flows_m3s : mapping of plant to float
        Each plant's mean release.
    gains : mapping of owner to float
    payments : mapping of (payer, payee) to float
        None stands for someone outside the river.
    money_unit : str
        Such as "EUR a day".
    viewer : str, optional
        The owner who is looking.
    """

    river: River
    lakes_m3: Mapping[str, float] = field(default_factory=dict)
    gates: Collection[str] = ()
    flows_m3s: Mapping[str, float] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)
    payments: Mapping[Pair, float] = field(default_factory=dict)
    money_unit: str = ""
    viewer: str | None = None


class Line(NamedTuple):
    """A line of a row's label. One that names an `owner` begins with a dot in its colour."""

    text: str
    kind: Literal["name", "owner", "gain", "water"]
    owner: str | None = None


class Row(NamedTuple):
    """A plant and its operator; or, with no plant, a shareholder or someone outside the river."""

    plant: str | None
    owner: str | None
    lines: list[Line]


class Arrow(NamedTuple):
    """A payment from one row to another. Arrows that pass the same row have different tracks."""

    payer_row: int
    payee_row: int
    amount: float
    track: int


def rows_of_river(facts: RiverFacts, places: Mapping[str, Place]) -> list[Row]:
    """Return the plants from the top down, and then those who have no plant."""
    river = facts.river
    unsaid_gains = dict(facts.gains)

    def gain_lines(owner: str) -> list[Line]:
        """An owner's gain is given once, in its first row."""
        gain = unsaid_gains.pop(owner, None)
        return [] if gain is None else [Line(_gain_in_words(gain), "gain")]

    rows = []
    for name in places:
        operator = river.owner[name]
        lines = [Line(text, "name") for text in _wrapped(name)]
        if name not in facts.gates:
            says_more = operator != name or operator == facts.viewer or river.is_shared(name)
            for holder in river.holders(name):
                if says_more:
                    lines += _owner_lines(facts, holder, _share_in_words(river, name, holder))
                if holder == operator:
                    lines += gain_lines(holder)
        rows.append(Row(name, operator, lines + _travel_lines(river, name)))
    for owner in river.owners:
        if owner not in river.owner.values():
            lines = _owner_lines(facts, owner, "") + gain_lines(owner)
            rows.append(Row(None, owner, lines))
    if any(None in pair for pair in facts.payments):
        rows.append(Row(None, None, [Line("Outside the river", "owner")]))
    return rows


def arrows_between(facts: RiverFacts, rows: list[Row]) -> list[Arrow]:
    """Let each payment join the nearest rows of its two parties. The shortest lie innermost."""
    payments = facts.payments

    def rows_of(party: str | None) -> list[int]:
        own = (number for number, row in enumerate(rows) if row.owner == party)
        return [number for number in own if rows[number].plant not in facts.gates]

    def length(ends: tuple[int, int]) -> tuple[int, bool]:
        payer_row, payee_row = ends
        return abs(payer_row - payee_row), payer_row < payee_row

    ends = {pair: min(product(rows_of(pair[0]), rows_of(pair[1])), key=length) for pair in payments}
    arrows: list[Arrow] = []
    for pair in sorted(payments, key=lambda pair: length(ends[pair])):
        top, bottom = sorted(ends[pair])
        passed = [
            other.track
            for other in arrows
            if min(other.payer_row, other.payee_row) < bottom
            and top < max(other.payer_row, other.payee_row)
        ]
        arrows.append(Arrow(*ends[pair], payments[pair], max(passed, default=-1) + 1))
    return arrows


def _gain_in_words(gain: float) -> str:
    if abs(gain) < CENT:
        return "gains nothing"
    return f"{'gains' if gain > 0 else 'loses'} {rounded(abs(gain))}"


def _share_in_words(river: River, plant: str, holder: str) -> str:
    if not river.is_shared(plant):
        return ""
    return f" {100 * river.shares[plant].get(holder, 0):.3g}\u00a0%"


def _owner_lines(facts: RiverFacts, owner: str, remark: str) -> list[Line]:
    you = " (you)" if owner == facts.viewer else ""
    first, *others = wrap(" ".join(_wrapped(owner)) + remark + you, _LETTERS_A_LINE) or [""]
    return [Line(first, "owner", owner), *(Line(text, "owner") for text in others)]


def _travel_lines(river: River, plant: str) -> list[Line]:
    below, hours = river.below[plant], river.mean_delay_hours(plant)
    if not (below and hours):
        return []
    time = f"{hours:.3g} h" if hours >= 1 else f"{60 * hours:.3g} min"
    text = f"{time} to {below}"
    return [Line(text if len(text) <= _LETTERS_A_LINE else f"{time} to the next", "water")]


def _wrapped(name: str) -> list[str]:
    return wrap(name, _LETTERS_A_LINE, max_lines=_MOST_LINES, placeholder="…")
