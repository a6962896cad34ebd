"""What the water in the river is worth between two days, so that each day has a gain of its own.

Both runs get the same values. They set only the daily fees, which are advances.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tailrace.river.model import RiverModel
from tailrace.river.site import Site
from tailrace.river.usual_division import OutletRange, divided_m3s
from tailrace.scenarios.backtest.daily.days import Day


class WaterStock(NamedTuple):
    """The water of a river at one moment, by plant: in its reservoir, and on its way below it."""

    volume_m3: dict[str, float]
    in_reach_m3: dict[str, float]


def worth_in_next_plan(
    model: RiverModel, day: Day, stock: WaterStock, kept_m3: Mapping[str, float]
) -> dict[str, float]:
    """Return what each plant could sell in a day's plan, which leaves `kept_m3` in the reservoirs.

    All the other water at and above it goes through its turbines in the plan's dearest steps. At a
    fork, that water divides as usual.
    """
    river, sites, steps = model.river, model.sites, slice(day.first, day.horizon)
    seconds = (day.horizon - day.first) * model.time.seconds
    passing_m3: dict[str, float] = {}
    for name in river.order:
        if name in river.intake:
            continue
        inflow_m3 = sites[name].reservoir.inflow_m3s[steps].sum() * model.time.seconds
        total_m3 = stock.volume_m3[name] - kept_m3[name] + inflow_m3
        total_m3 += sum(passing_m3[each] + stock.in_reach_m3[each] for each in river.above[name])
        outlets = river.outlets[name]
        if len(outlets) == 1:
            passing_m3[name] = total_m3
            continue
        ranges = [OutletRange.of(sites[each], steps) for each in outlets]
        for outlet, part_m3s in zip(outlets, divided_m3s(total_m3 / seconds, ranges), strict=True):
            passing_m3[outlet] = float(part_m3s) * seconds
    return {name: _best_sales(site, day, passing_m3[name]) for name, site in sites.items()}


def _best_sales(site: Site, day: Day, volume_m3: float) -> float:
    """Return what some water earns in the dearest steps of a plan.

    What is too much is spilled, and what is lacking costs the best price.
    """
    prices = np.sort(site.energy_price[day.first : day.horizon].clip(0))[::-1]
    full_step_m3 = site.powerhouse.capacity_m3s * site.seconds
    by_step_m3 = np.clip(volume_m3 - full_step_m3 * np.arange(len(prices)), 0, full_step_m3)
    lacking_m3 = max(-volume_m3, 0)
    return float((prices @ by_step_m3 - prices[0] * lacking_m3) * site.powerhouse.mwh_per_m3)
