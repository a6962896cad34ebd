"""Who gets a plant's revenue, as the case file describes it."""

from collections.abc import Mapping
from math import fsum
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from tailrace.river.case.fields import HashableDict
from tailrace.river.case.keys.release_keys import SHARES_ROUNDING
from tailrace.river.case.value_types import as_number, in_unit

MAX_SHAREHOLDERS = 50


def _as_shares(value: Any) -> dict[str, float]:
    """Accept parts by owner that add up to 1. A part may be written in per cent."""
    if not isinstance(value, Mapping) or not value:
        raise ValueError('write each owner with its part, as in { North = 0.7, South = "30 %" }.')
    if len(value) > MAX_SHAREHOLDERS:
        raise ValueError(f"it names {len(value):,} owners. Give {MAX_SHAREHOLDERS} or fewer.")
    shares = {owner: _as_part(owner, part) for owner, part in value.items()}
    total = fsum(shares.values())
    if abs(total - 1) > SHARES_ROUNDING:
        in_per_cent = 'If in per cent, write "70 %" and so on.'
        cure = in_per_cent if round(total) == 100 else "Make them add up to 1."
        raise ValueError(f"the parts add up to {total:g}, but someone gets all the revenue. {cure}")
    return shares


def _as_part(owner: Any, part: Any) -> float:
    if not isinstance(owner, str) or not owner.strip():
        raise ValueError(f"{owner!r} is no owner's name. Write a name for each part.")
    try:
        number = as_number(in_unit(part, "0 to 1"))
    except ValueError as error:
        raise ValueError(f"the part of {owner!r}: {error}") from None
    if number < 0:
        raise ValueError(f"the part of {owner!r} is {number:g}. Use 0 to 1.")
    return number


Shares = Annotated[dict[str, float], BeforeValidator(_as_shares), AfterValidator(HashableDict)]
