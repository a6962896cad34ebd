"""How water divides at a fork where nobody's choice is known, and which plants it then passes.

In the *usual division*, each outlet first gets its least release. Then the turbines are filled, and
then the outlets up to their limits, each time beginning with the reservoir's own.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.network import River
from tailrace.river.site import Site

_TRICKLE_M3S = 1e-9  # shows where the first water would go, at a fork that gets none

Amount = TypeVar("Amount", float, Floats)


class OutletRange(NamedTuple):
    """An outlet's least release, the release that fills its turbines, and its limit."""

    least_m3s: Floats | float
    full_m3s: Floats | float
    most_m3s: Floats | float

    @classmethod
    def by_step(cls, site: Site) -> Self:
        """Return those of each step."""
        full_m3s = site.powerhouse.capacity_m3s + site.outlet.bypass_m3s
        return cls(site.release.low, full_m3s, site.release.high)

    @classmethod
    def of(cls, site: Site, steps: slice = slice(None)) -> Self:
        """Return the means over some steps."""
        return cls(*(np.asarray(flow_m3s)[steps].mean() for flow_m3s in cls.by_step(site)))


def divided_m3s(flow_m3s: Floats, outlets: Sequence[OutletRange]) -> list[Floats]:
    """Return each outlet's part of a flow. The first has any lack, and what none can take.

    Examples
    --------
    >>> tunnel, spillway = OutletRange(0, 4, 5), OutletRange(1, 0, np.inf)
    >>> [part.tolist() for part in divided_m3s(np.array([0.5, 3, 9]), [tunnel, spillway])]
    [[0.0, 2.0, 5.0], [0.5, 1.0, 4.0]]
    """
    if len(outlets) == 1:
        return [flow_m3s]
    parts_m3s: list[Floats] = [np.zeros(np.shape(flow_m3s)) for _ in outlets]
    left_m3s = np.array(flow_m3s, float)
    for wanted_m3s in zip(*outlets, strict=True):
        for part_m3s, wanted, outlet in zip(parts_m3s, wanted_m3s, outlets, strict=True):
            room_m3s = np.minimum(wanted, outlet.most_m3s) - part_m3s
            more_m3s = np.maximum(np.minimum(room_m3s, left_m3s), 0)
            part_m3s += more_m3s
            left_m3s -= more_m3s
    parts_m3s[0] += left_m3s
    return parts_m3s


def parts_of(flow_m3s: Floats, outlets: Sequence[OutletRange]) -> list[Floats]:
    """Return each outlet's part of a flow, as fractions that add up to 1."""
    flow_m3s = np.maximum(flow_m3s, _TRICKLE_M3S)
    return [part_m3s / flow_m3s for part_m3s in divided_m3s(flow_m3s, outlets)]


def usual_parts(river: River, sites: Mapping[str, Site]) -> dict[str, float]:
    """Return the part of its reservoir's mean natural flow that each outlet passes."""
    parts: dict[str, float] = {}
    mean_m3s: dict[str, float] = {}
    for name in river.reservoirs:
        outlets = river.outlets[name]
        from_above_m3s = sum(mean_m3s[above] for above in river.above[name])
        total_m3s = sites[name].reservoir.inflow_m3s.mean() + from_above_m3s
        ranges = [OutletRange.of(sites[each]) for each in outlets]
        for outlet, part in zip(outlets, parts_of(total_m3s, ranges), strict=True):
            parts[outlet], mean_m3s[outlet] = float(part), float(part * total_m3s)
    return parts


def passing_m3(
    river: River, parts: Mapping[str, float], held_m3: Mapping[str, Amount]
) -> dict[str, Amount]:
    """Return how much of the water in some reservoirs would pass each plant.

    Each outlet takes its part of all that reaches its reservoir, so no water goes two ways.
    """
    passing: dict[str, Any] = {}
    for name in river.order:
        source = river.source[name]
        from_above_m3 = sum(passing[above] for above in river.above[source])
        passing[name] = parts[name] * (held_m3.get(source, 0.0) + from_above_m3)
    return passing


def reaches_above(river: River, plant: str) -> list[str]:
    """Return the plants whose release counts as travelling above one at the end, sorted by name.

    Water that is above a fork counts along the fork's own outlet only.
    """
    found: list[str] = []
    waiting = [plant]
    while waiting:
        above = river.above[waiting.pop()]
        found += above
        waiting += above
    return sorted(found)
