"""One unit's power against its flow."""

import warnings

import numpy as np

from tailrace.river.arrays import Floats
from tailrace.river.plant import Plant
from tailrace.river.units import Unit
from tailrace.series.errors import TailraceWarning

MW_PER_FLOW_METRE = 9.81e-3
LARGEST_DENT = 0.02  # of the curve's largest power
_ROUNDING = 1e-9


def reference_head_m(plant: Plant) -> float:
    """Return the head at which the plant's curves are stated, rated and valued."""
    if plant.head is None and plant.level and plant.tailwater:
        return plant.level.elevation[-1] - plant.tailwater.elevation[0]
    return plant.head or 1.0


def stated_power_mw(unit: Unit, plant: Plant) -> Floats:
    """Return the power at each of the unit's flows, at the reference head."""
    if unit.power is not None:
        return np.array(unit.power)
    efficiency = np.array(unit.efficiency)
    return MW_PER_FLOW_METRE * reference_head_m(plant) * np.array(unit.flow) * efficiency


def concave_hull(x: Floats, y: Floats) -> Floats:
    """Return the least concave function that is nowhere below the points, at each `x`."""
    kept: list[int] = []
    for point in range(len(x)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (y[b] - y[a]) * (x[point] - x[a]) > (y[point] - y[a]) * (x[b] - x[a]):
                break
            kept.pop()
        kept.append(point)
    return np.interp(x, x[kept], y[kept])


def check_curve(unit: Unit, plant: Plant) -> None:
    """Refuse a curve with no head or a large dent, and warn of a small one."""
    if plant.head is None and (unit.power is None) == (plant.level is None):
        need = "efficiency" if unit.power is None else "power while the level varies"
        raise ValueError(f"head: missing, but unit {unit.name!r} gives {need}. Add it, in m.")
    power_mw = stated_power_mw(unit, plant)
    hull_mw = concave_hull(np.array(unit.flow), power_mw)
    worst = int(np.argmax(hull_mw - power_mw))
    dent = (hull_mw[worst] - power_mw[worst]) / power_mw.max()
    where = (
        f"unit {unit.name!r}: power is not concave in flow: at flow {unit.flow[worst]:g} it is "
        f"{power_mw[worst]:.5g} MW, {dent:.2%} of the largest power below the line between its "
        "neighbours."
    )
    if dent > LARGEST_DENT:
        raise ValueError(
            f"{where} Raise it to {hull_mw[worst]:.5g} MW, start the curve at the unit's least "
            "load, or describe several units apart."
        )
    if dent > _ROUNDING:
        message = f"plant {plant.name!r}, {where} It is smoothed to {hull_mw[worst]:.5g} MW."
        warnings.warn(message, TailraceWarning, stacklevel=1)
