"""What the water in the river is worth between two days, so that each day has a gain of its own.

Both runs get the same values. They set only the daily fees, which are advances.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tailrace.river.model import RiverModel
from tailrace.river.site import Site
from tailrace.scenarios.backtest.days import Day


class WaterStock(NamedTuple):
    """The water of a river at one moment, by plant: in its reservoir, and on its way below it."""

    volume_m3: dict[str, float]
    in_reach_m3: dict[str, float]


def worth_in_next_plan(
    model: RiverModel, day: Day, stock: WaterStock, kept_m3: Mapping[str, float]
) -> dict[str, float]:
    """Return what each plant could sell in a day's plan, which leaves `kept_m3` in the reservoirs.

    All the other water at and above it goes through its turbines in the plan's dearest steps.
    """
    passing_m3 = {
        name: stock.volume_m3[name]
        - kept_m3[name]
        + site.reservoir.inflow_m3s[day.first : day.horizon].sum() * site.seconds
        for name, site in model.sites.items()
    }
    worth = {}
    for name, site in model.sites.items():
        above = model.river.all_above(name)
        from_above_m3 = sum(passing_m3[each] + stock.in_reach_m3[each] for each in above)
        worth[name] = _best_sales(site, day, passing_m3[name] + from_above_m3)
    return worth


def _best_sales(site: Site, day: Day, volume_m3: float) -> float:
    """Return what some water earns in the dearest steps of a plan.

    What is too much is spilled, and what is lacking costs the best price.
    """
    prices = np.sort(site.energy_price[day.first : day.horizon].clip(0))[::-1]
    full_step_m3 = site.powerhouse.capacity_m3s * site.seconds
    by_step_m3 = np.clip(volume_m3 - full_step_m3 * np.arange(len(prices)), 0, full_step_m3)
    lacking_m3 = max(-volume_m3, 0)
    return float((prices @ by_step_m3 - prices[0] * lacking_m3) * site.powerhouse.mwh_per_m3)
