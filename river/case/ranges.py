"""Values that are known only roughly, written ``{ low = 1, likely = 2, high = 4 }``."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace.river.case.validation_errors import row_label, under_key
from tailrace.river.case.value_types import as_number_or_steps, in_unit, is_list, unit_written

POINTS = ("low", "likely", "high")
Value = float | tuple[float, ...]


@dataclass(frozen=True)
class Range:
    """The least, the likeliest and the most that one of a plant's keys may be.

    Attributes
    ----------
    key : str
        As a message names it: ``volume.max``, or ``unit 'G1', max_mw``.
    low, likely, high : float or tuple of float
        In `unit`, or in the key's own if that is empty. A series has a value for each step.
    unit : str
    """

    key: str
    low: Value
    likely: Value
    high: Value
    unit: str = ""

    def quantile(self, chance: float) -> Any:
        """Return the value, as a case takes it, that a triangular distribution has at a chance."""
        low, likely, high = (float(np.mean(value)) for value in (self.low, self.likely, self.high))
        under = (likely - low) / (high - low) if high > low else 0.0
        if chance < under:
            end = self.low
            part = chance / under
        else:
            end = self.high
            part = (1 - chance) / (1 - under or 1)
        value = (end + np.subtract(self.likely, end) * part**0.5).tolist()
        if isinstance(value, list):
            return {"values": value, "unit": self.unit} if self.unit else value
        return f"{value!r} {self.unit}" if self.unit else value


def is_range(value: Any) -> bool:
    """Return whether a value is written as a range, whole or not."""
    return isinstance(value, Mapping) and any(point in value for point in POINTS)


def replace_ranges(
    data: Any, choose: Callable[[str, Mapping[str, Any]], Any], where: str = ""
) -> Any:
    """Return plain data with ``choose(key, range)`` in the place of each range."""
    if is_range(data) and where:
        return choose(where, data)
    if isinstance(data, Mapping):
        prefix = f"{where}." if where and not where.endswith(" ") else where
        return {
            # The keys under shares are owners, and one may be named "high".
            name: value if name == "shares" else replace_ranges(value, choose, f"{prefix}{name}")
            for name, value in data.items()
        }
    if not isinstance(data, list | tuple) or not any(isinstance(row, Mapping) for row in data):
        return data
    return [
        replace_ranges(
            row,
            choose,
            f"{where}, value {n + 1}" if is_range(row) else f"{row_label(where, row, n)}, ",
        )
        for n, row in enumerate(data)
    ]


def ranges_at_point(data: Any, point: str) -> Any:
    """Return plain data with each range at one of its three points."""
    return replace_ranges(data, lambda _, given: given.get(point))


def ranges_in(data: Any) -> Iterator[Range]:
    """Yield the ranges in plain data, and refuse one that is incomplete or out of order."""
    found: dict[str, Mapping[str, Any]] = {}
    replace_ranges(data, found.setdefault)
    for key, given in found.items():
        with under_key(key):
            yield _range(key, given)


def _range(key: str, given: Mapping[str, Any]) -> Range:
    if set(given) != set(POINTS):
        raise ValueError(f"a range has low, likely and high, but this has {', '.join(given)}.")
    texts = [value[0] if is_list(value) and len(value) else value for value in given.values()]
    units = [unit_written(text) for text in texts]
    if any(units) and not all(units):
        raise ValueError("only a part of this range has a unit. Give one to low, likely and high.")
    unit = units[list(given).index("likely")]
    low, likely, high = (as_number_or_steps(in_unit(given[point], unit)) for point in POINTS)
    if () in (low, likely, high) or not np.mean(low) <= np.mean(likely) <= np.mean(high):
        raise ValueError("this range is out of order. Make low the least, and high the most.")
    return Range(key, low, likely, high, unit)
