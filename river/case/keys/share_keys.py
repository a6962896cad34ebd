"""Who gets a plant's revenue, as the case file describes it."""

import re
from collections.abc import Mapping
from math import fsum
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from tailrace.river.case.fields import HashableDict
from tailrace.river.case.keys.release_keys import SHARES_ROUNDING
from tailrace.river.case.ranges import is_range
from tailrace.river.case.value_types import as_number, in_unit

MAX_SHAREHOLDERS = 50
_LONGEST_TEXT = 100 * MAX_SHAREHOLDERS
_FRACTION = re.compile(r"\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})\s*")
_PART = r"(?P<number>\d+(?:[.,]\d+)?)\s*(?P<sign>%?)"
_NEXT = r"(?:\s*(?:[;/+&\n]|,(?!\d)|\band\b|$)|(?<=[%)])[,\s])\s*"
# An owner and then its part, as in "North (60 %)"; or the part first.
_FORMS = (
    re.compile(rf"(?P<owner>[^;\n%]*?[^;\n%\s:=(])(?:\s*[:=(]\s*|\s+){_PART}\)?{_NEXT}"),
    re.compile(rf"{_PART}\s+(?P<owner>[^;\n%]+?)(?:\s*(?:[;,/+&\n]|\band\b)\s*(?=\d)|\s*$)"),
)


def shares_in_text(text: str) -> dict[str, float | str] | None:
    """Return the owners and their parts, if a text holds nothing else.

    >>> shares_in_text("North 66,7 %; Fund No. 2: 33,3 %")
    {'North': '66.7 %', 'Fund No. 2': '33.3 %'}
    """
    text = text.strip().rstrip(";")
    if len(text) > _LONGEST_TEXT:
        return None
    for form in _FORMS:
        shares: dict[str, float | str] = {}
        position = 0
        found = form.match(text)
        while found and found["owner"] not in shares:
            number = found["number"].replace(",", ".")
            shares[found["owner"]] = f"{number} %" if found["sign"] else float(number)
            position = found.end()
            found = form.match(text, position)
        if shares and position == len(text):
            return shares
    return None


def _as_shares(value: Any) -> dict[str, float]:
    """Accept parts by owner that add up to 1. A part may be written "30 %" or "1/3"."""
    if not isinstance(value, Mapping) or not value:
        raise ValueError('write each owner with its part, as in { North = 0.7, South = "30 %" }.')
    if len(value) > MAX_SHAREHOLDERS:
        raise ValueError(f"it names {len(value):,} owners. Give {MAX_SHAREHOLDERS} or fewer.")
    shares = {owner: _as_part(owner, part) for owner, part in value.items()}
    total = fsum(shares.values())
    if abs(total - 1) > SHARES_ROUNDING:
        cure = "Name every owner, the operator too." if total < 1 else "Lower one."
        if round(total) == 100:
            cure = 'If in per cent, write "70 %" and so on.'
        raise ValueError(f"the parts add up to {total:g}, and not to 1. {cure}")
    return shares


def _as_part(owner: Any, part: Any) -> float:
    if not isinstance(owner, str) or not owner.strip():
        raise ValueError(f"{owner!r} is no owner's name. Write a name for each part.")
    if is_range(part):
        raise ValueError(f"the part of {owner!r} is a range, but shares are known. Write one.")
    if isinstance(part, Mapping):
        raise ValueError(f"the name that begins {owner!r} has a point in it. Put it in quotes.")
    fraction = _FRACTION.fullmatch(part) if isinstance(part, str) else None
    if fraction:
        return int(fraction[1]) / int(fraction[2])
    try:
        number = as_number(in_unit(part, "0 to 1"))
    except ValueError as error:
        raise ValueError(f"the part of {owner!r}: {error}") from None
    if number < 0:
        raise ValueError(f"the part of {owner!r} is {number:g}. Use 0 to 1.")
    return number


Shares = Annotated[dict[str, float], BeforeValidator(_as_shares), AfterValidator(HashableDict)]
