"""A reservoir, its water balance, and what the water that is left in it at the end is worth.

volume[t + 1] = volume[t] + (inflow[t] + arriving[t] − release[t]) × seconds
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Reservoir:
    """A node of the river. Its arrays have a value for each step.

    Attributes
    ----------
    stores : bool
        Whether it holds any water. If not, its outlet passes what arrives.
    inflow_m3s : numpy.ndarray
        The local inflow; a withdrawal is negative.
    min_m3, max_m3 : numpy.ndarray
        The limits on the volume at the end of the step.
    floor_m3, ceiling_m3 : numpy.ndarray
        What it can hold at all, even where a limit may be broken: the span of its level curve.
    min_price, max_price : float
        For each m³ and hour beyond the limit. With a price of 0 the limit is hard.
    """

    stores: bool
    inflow_m3s: Floats
    min_m3: Floats
    max_m3: Floats
    floor_m3: Floats
    ceiling_m3: Floats
    min_price: float = 0.0
    max_price: float = 0.0

    @classmethod
    def without_storage(cls, inflow_m3s: Floats) -> "Reservoir":
        """Return the node of a run-of-river plant."""
        empty_m3 = np.zeros(len(inflow_m3s))
        return cls(False, inflow_m3s, empty_m3, empty_m3, empty_m3, empty_m3)

    def window(self, steps: slice) -> "Reservoir":
        """Return the reservoir over some of its steps. The arrays are views, not copies."""
        return replace(
            self,
            inflow_m3s=self.inflow_m3s[steps],
            min_m3=self.min_m3[steps],
            max_m3=self.max_m3[steps],
            floor_m3=self.floor_m3[steps],
            ceiling_m3=self.ceiling_m3[steps],
        )

    def span_m3(self, initial_m3: float) -> tuple[float, float]:
        """Return the least and the most that it may hold at any time, from a starting volume."""
        return float(min(self.min_m3.min(), initial_m3)), float(max(self.max_m3.max(), initial_m3))


class WaterValueCurve(NamedTuple):
    """What each volume at the end is worth, linear between the points."""

    volume_m3: Floats
    value: Floats

    def at(self, volume_m3: Floats | float) -> Floats:
        """Return the worth of some volumes."""
        return np.asarray(np.interp(volume_m3, self.volume_m3, self.value))


class TransitTerms(NamedTuple):
    """How a plant values the water that is still travelling above it at the end.

    Each m³ adds `per_m3`, on no more than `passed_m3` plus the plant's free storage.
    """

    per_m3: float
    passed_m3: float = np.inf


@dataclass(frozen=True, eq=False)
class EndValue:
    """What one plant must leave at the end of a horizon, and what the water left is worth to it.

    Attributes
    ----------
    target_m3 : float or None
        The volume to end at, or None if the plant chooses it.
    least_m3 : float or None
        The least volume that it may choose.
    curve : WaterValueCurve or None
        The worth of the volume that it chooses.
    transit_value : float or None
        Of each m³ still travelling above it, however many there are. With None, only the water
        that it could use counts, at the mean price of its energy.
    above_value : float
        Of each m³ more that is stored above it.
    default_transit : TransitTerms or None
        What a `transit_value` of None stands for, in a model that is derived from another and
        ends as that does. With None too, it follows from this model's prices and turbines.
    outlet_values : mapping of str to float
        At a fork: what stands in the place of `above_value` for the water that leaves by each
        further outlet. Only a day's plan has these, and the reservoir's own agent books them.
    """

    target_m3: float | None = 0.0
    least_m3: float | None = None
    curve: WaterValueCurve | None = None
    transit_value: float | None = None
    above_value: float = 0.0
    default_transit: TransitTerms | None = None
    outlet_values: Mapping[str, float] = field(default_factory=dict)


def balance_m3(initial_m3: Floats | float, net_m3s: Floats, seconds: float) -> Floats:
    """Return the volume before the first step and after each. Steps run along the first axis."""
    change_m3 = np.cumsum(net_m3s * seconds, axis=0)
    return initial_m3 + np.concatenate([np.zeros_like(change_m3[:1]), change_m3])


def slope(
    curve: Callable[[Floats], Floats], at: Floats, span: tuple[float, float], part: float = 1e-3
) -> Floats:
    """Return a central difference over a part of a span, inside it; 0 where there is none."""
    low, high = (np.clip(at + way * part * (span[1] - span[0]), *span) for way in (-1, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        found = (curve(high) - curve(low)) / (high - low)
    return np.where(np.isfinite(found), found, 0.0)
