"""Prove from the water balance that no schedule could keep a limit, whatever the owners did.

Let R[t] be all that a plant has released by the end of step t. Its reservoir's limits confine it:

    initial + inflow[t] + arrived[t] − volume.max[t] ≤ R[t]
    initial + inflow[t] + arrived[t] − volume.min[t] ≥ R[t],

where the inflow and the water that has arrived are summed from the start too. What has arrived
rises with the R of each plant above, so their bounds, carried down the reaches, give this plant's.
Between steps s and t it then releases at most most[t] − least[s], and at least least[t] − most[s].
A limit that asks for more, or allows less, cannot be kept.

The bounds take the inflows, the travel times and the hard limits of volume, and nothing else. So a
limit that they do not rule out may still be impossible. The work grows in line with the steps.
"""

from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.model import RiverModel
from tailrace.river.site import Site

_ROUNDING = 1e-6  # of all the water that can pass a plant


class _Released(NamedTuple):
    """Bounds on all that a plant has released, before the first step and after each."""

    least_m3: Floats
    most_m3: Floats


class WaterBalance:
    """The bounds on every plant's release, on an open river whose reservoirs have one outlet."""

    def __init__(self, model: RiverModel) -> None:
        self._model = model
        self._released: dict[str, _Released] = {}
        self._most_supply_m3: dict[str, Floats] = {}
        for name, site in model.sites.items():
            least_supply_m3, most_supply_m3 = self._supply_m3(site)
            lowest_m3, highest_m3 = _hard_volumes_m3(site)
            least_m3 = np.maximum.accumulate(np.r_[0, least_supply_m3 - highest_m3])
            # A reservoir that cannot stay above its minimum must not count against other limits.
            most_m3 = np.maximum(np.r_[0, most_supply_m3 - lowest_m3], least_m3)
            self._released[name] = _Released(least_m3, most_m3)
            self._most_supply_m3[name] = most_supply_m3

    def rules_out(self, plant: str, limit: str) -> bool:
        """Return whether it is proven that every schedule breaks a limit in some step."""
        site, (least_m3, most_m3) = self._model.sites[plant], self._released[plant]
        outlet = site.outlet
        if limit == "release.min":
            due_m3 = _summed_m3(np.maximum(outlet.min_m3s, outlet.bypass_m3s), site)
            excess_m3 = _largest_excess(least_m3 - due_m3, most_m3 - due_m3)
        elif limit == "release.max":
            # No step can release more than all the water, so that stands for "no limit".
            allowed_m3 = _summed_m3(np.minimum(outlet.max_m3s, most_m3.max() / site.seconds), site)
            excess_m3 = _largest_excess(allowed_m3 - most_m3, allowed_m3 - least_m3)
        elif limit in ("volume.min", "withdrawal"):
            hard_m3, _ = _hard_volumes_m3(site)
            lowest_m3 = site.reservoir.min_m3 if limit == "volume.min" else hard_m3
            fullest_m3 = self._most_supply_m3[plant] - least_m3[1:]
            excess_m3 = float(np.max(lowest_m3 - fullest_m3))
        else:
            return False
        return bool(excess_m3 > _ROUNDING * max(most_m3.max(), 1))

    def _supply_m3(self, site: Site) -> tuple[Floats, Floats]:
        """Return the least and the most water that a plant has had by the end of each step."""
        river = self._model.river
        least_m3s = most_m3s = site.reservoir.inflow_m3s
        for above in river.above[site.name]:
            reach, (least_m3, most_m3) = river.reach[above], self._released[above]
            least_m3s = least_m3s + reach.deliver(np.diff(least_m3) / site.seconds).arriving_m3s
            most_m3s = most_m3s + reach.deliver(np.diff(most_m3) / site.seconds).arriving_m3s
        return (
            site.initial_m3 + _summed_m3(least_m3s, site)[1:],
            site.initial_m3 + _summed_m3(most_m3s, site)[1:],
        )


def _hard_volumes_m3(site: Site) -> tuple[Floats, Floats]:
    """Return the volumes that a reservoir must stay between. A limit with a price may be passed."""
    reservoir = site.reservoir
    lowest_m3 = reservoir.floor_m3 if reservoir.min_price else reservoir.min_m3
    highest_m3 = reservoir.ceiling_m3 if reservoir.max_price else reservoir.max_m3
    return lowest_m3, highest_m3


def _summed_m3(flow_m3s: Floats, site: Site) -> Floats:
    """Return the water that a flow has brought, before the first step and after each."""
    return np.r_[0, np.cumsum(flow_m3s) * site.seconds]


def _largest_excess(earlier: Floats, later: Floats) -> float:
    """Return the most by which `earlier` in one step exceeds `later` in any step after it."""
    return float(np.max(np.maximum.accumulate(earlier)[:-1] - later[1:]))
