"""The figures of each plant that an engineer checks by eye: its water, power and energy."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.network import River
from tailrace.river.tailwater import at_rest
from tailrace.river.turbines.load_bands import bands_of
from tailrace.river.turbines.unit_groups import reference_head_m


class KeyFigures(NamedTuple):
    """One plant at a glance.

    Attributes
    ----------
    flow_m3s : float
        Its mean inflow with that from all plants above. At a fork, it is this outlet's part.
    least_m3s, turbines_m3s, power_mw : float
        The least flow of a unit, and the largest flow and power of them all.
    storage_m3 : float
    kwh_per_m3 : float
        At the best efficiency.
    all_turbines_m3s : float
        The largest flow of the turbines at all outlets of its reservoir.
    """

    flow_m3s: float
    least_m3s: float
    turbines_m3s: float
    power_mw: float
    storage_m3: float
    kwh_per_m3: float
    all_turbines_m3s: float

    @property
    def storage_hours(self) -> float | None:
        """How long the turbines take to empty the reservoir."""
        return self.storage_m3 / self.all_turbines_m3s / 3600 if self.all_turbines_m3s else None

    @property
    def yearly_gwh(self) -> float:
        """The energy of a year with the case's mean inflow, at the best efficiency."""
        power_mw = min(max(self.flow_m3s, 0) * 3.6 * self.kwh_per_m3, self.power_mw)
        return power_mw * YEAR_HOURS / 1000


def key_figures(case: Case) -> dict[str, KeyFigures]:
    """Return each plant's figures, from upstream down."""
    river = case.network()
    plants = {plant.name: at_rest(case.plants, plant) for plant in case.plants}
    figures = {name: _without_water(plants[name]) for name in river.order}
    to_mouth_kwh = _kwh_per_m3_to_mouth(river, figures)
    for source in dict.fromkeys(river.source.values()):
        arriving_m3s = sum(figures[name].flow_m3s for name in river.above[source])
        best_first = sorted(river.outlets[source], key=lambda name: -to_mouth_kwh[name])
        turbines_m3s = {name: figures[name].turbines_m3s for name in best_first}
        parts_m3s = _divided(
            float(np.mean(plants[source].inflow)) + arriving_m3s,
            [_claims_m3s(plants[name], turbines_m3s[name]) for name in best_first],
        )
        for name, part_m3s in zip(best_first, parts_m3s, strict=True):
            figures[name] = figures[name]._replace(
                flow_m3s=part_m3s, all_turbines_m3s=sum(turbines_m3s.values())
            )
    return figures


def pump_kwh_per_m3(plant: Plant) -> float:
    """Return the least energy with which any of a plant's pumps lifts a m³."""
    points = (point for pump in plant.pumps for point in zip(pump.flow, pump.power, strict=True))
    return min(power_mw / flow_m3s for flow_m3s, power_mw in points if flow_m3s) / 3.6


def returned_kwh_per_m3(river: River, figures: Mapping[str, KeyFigures], plant: str) -> float:
    """Return the most that a m³ makes on its way back to where a plant's pumps took it from."""
    ways_back = [each for each in river.outlets[plant] if river.below[each] == river.below[plant]]
    if figures[plant].kwh_per_m3 and river.below[plant] is None:
        ways_back = [plant]  # two outlets may leave the river at different levels
    return max(figures[each].kwh_per_m3 for each in ways_back)


def _without_water(plant: Plant) -> KeyFigures:
    curves = list(_curves(plant))
    ratios = (np.max(mw[flow > 0] / flow[flow > 0], initial=0) for _, flow, mw in curves)
    return KeyFigures(
        flow_m3s=0.0,
        least_m3s=float(min((flow.min() for _, flow, _ in curves), default=0)),
        turbines_m3s=float(sum(count * flow.max() for count, flow, _ in curves)),
        power_mw=float(sum(count * mw.max() for count, _, mw in curves)),
        storage_m3=float(np.ptp(plant.volume.limits_m3)) if plant.volume else 0.0,
        kwh_per_m3=float(max(ratios, default=0)) / 3.6,
        all_turbines_m3s=0.0,
    )


def _curves(plant: Plant) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each group's count, and one unit's flows and powers at the plant's reference head."""
    for unit in plant.units:
        head_m = reference_head_m(plant)
        curves = bands_of(unit, head_m, head_m, head_m).curves
        if curves.exists.any():
            yield unit.count, curves.flow_m3s[curves.exists], curves.power_mw[curves.exists]


def _kwh_per_m3_to_mouth(river: River, figures: Mapping[str, KeyFigures]) -> dict[str, float]:
    """Return what a m³ makes at each outlet and on the best way down from it."""
    kwh: dict[str, float] = {}
    for name in reversed(river.order):
        below = river.below[name]
        further_kwh = max(kwh[each] for each in river.outlets[below]) if below else 0.0
        kwh[name] = figures[name].kwh_per_m3 + further_kwh
    return kwh


def _claims_m3s(outlet: Plant, turbines_m3s: float) -> tuple[float, float, float]:
    """Return the mean flow that an outlet must pass, the most that it uses, and its limit."""
    release, bypass_m3s = outlet.release, float(np.mean(outlet.bypass))
    most_m3s = inf if release.max is None else float(np.mean(release.max))
    if not outlet.spills:
        most_m3s = min(most_m3s, turbines_m3s)
    if turbines_m3s:
        used_m3s = min(turbines_m3s + bypass_m3s, most_m3s)
    else:
        used_m3s = most_m3s if most_m3s < inf else 0.0  # a canal, or else a spillway
    return max(float(np.mean(release.min)), bypass_m3s), used_m3s, most_m3s


def _divided(flow_m3s: float, claims_m3s: Sequence[tuple[float, ...]]) -> list[float]:
    """Divide a flow among outlets: first their least releases, then turbines and canals.

    The rest is spilled where there is room. Each time, the outlets are served in the order given.
    """
    parts_m3s = [0.0] * len(claims_m3s)
    for limits_m3s in zip(*claims_m3s, strict=True):
        for number, limit_m3s in enumerate(limits_m3s):
            more_m3s = max(min(limit_m3s - parts_m3s[number], flow_m3s), 0.0)
            parts_m3s[number] += more_m3s
            flow_m3s -= more_m3s
    parts_m3s[0] += flow_m3s  # what no outlet can pass, or a withdrawal
    return parts_m3s
