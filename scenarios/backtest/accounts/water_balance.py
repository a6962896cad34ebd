"""Prove from the water balance that no schedule could keep a limit, whatever the owners did.

Let R[t] be all that a plant has released by the end of step t. Its reservoir's limits confine it:

    initial + inflow[t] + arrived[t] − volume.max[t] ≤ R[t]
    initial + inflow[t] + arrived[t] − volume.min[t] ≥ R[t],

where the inflow and the water that has arrived are summed from the start too. What has arrived
rises with the R of each plant above, so their bounds, carried down the reaches, give this plant's.
Between steps s and t it then releases at most most[t] − least[s], and at least least[t] − most[s].
A limit that asks for more, or allows less, cannot be kept.

At a fork, R is what all the outlets have released. One outlet has released at most that, and at
least what the limits of the others leave. Where branches join again, no more has come than all the
water above, counted once. A pump may have lifted anything up to its capacity.

The bounds take the inflows, the travel times and those hard limits, and nothing else. So a limit
that they do not rule out may still be impossible. The work grows in line with the steps.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.model import RiverModel
from tailrace.river.routing import delayed
from tailrace.river.site import Site

_ROUNDING = 1e-6  # of all the water that can pass a plant


class _Released(NamedTuple):
    """Bounds on all that a plant has released, before the first step and after each."""

    least_m3: Floats
    most_m3: Floats


class WaterBalance:
    """The bounds on every plant's release, on an open river."""

    def __init__(self, model: RiverModel) -> None:
        self._model, self._river = model, model.river
        self._released: dict[str, _Released] = {}  # through all the outlets of a reservoir
        self._most_supply_m3: dict[str, Floats] = {}
        for name, site in model.sites.items():
            if name in self._river.intake:
                continue
            least_supply_m3, most_supply_m3 = self._supply_m3(site)
            lowest_m3, highest_m3 = _hard_volumes_m3(site)
            least_m3 = np.maximum.accumulate(np.r_[0, least_supply_m3 - highest_m3])
            # A reservoir that cannot stay above its minimum must not count against other limits.
            most_m3 = np.maximum(np.r_[0, most_supply_m3 - lowest_m3], least_m3)
            self._released[name] = _Released(least_m3, most_m3)
            self._most_supply_m3[name] = most_supply_m3

    def rules_out(self, plant: str, limit: str) -> bool:
        """Return whether it is proven that every schedule breaks a limit in some step."""
        site = self._model.sites[plant]
        least_m3, most_m3 = self._released[self._river.source[plant]]
        outlet = site.outlet
        if limit == "release.min":
            due_m3 = _summed_m3(np.maximum(outlet.min_m3s, outlet.bypass_m3s), site)
            excess_m3 = _largest_excess(least_m3 - due_m3, most_m3 - due_m3)
        elif limit == "release.max":
            allowed_m3 = self._passable_m3(plant, outlet.max_m3s)
            excess_m3 = _largest_excess(allowed_m3 - most_m3, allowed_m3 - least_m3)
        elif limit in ("volume.min", "withdrawal"):
            hard_m3, _ = _hard_volumes_m3(site)
            lowest_m3 = site.reservoir.min_m3 if limit == "volume.min" else hard_m3
            fullest_m3 = self._most_supply_m3[plant] - least_m3[1:]
            excess_m3 = float(np.max(lowest_m3 - fullest_m3))
        else:
            return False
        return bool(excess_m3 > _ROUNDING * max(most_m3.max(), 1))

    def _passable_m3(self, plant: str, own_m3s: Floats) -> Floats:
        """Return all that can have left a reservoir, if one outlet passes at most `own_m3s`."""
        sites, river = self._model.sites, self._river
        others = [sites[name].release.ceiling for name in river.outlets[plant] if name != plant]
        # No step can release more than all the water, so that stands for "no limit".
        all_m3s = self._released[river.source[plant]].most_m3.max() / river.step_seconds
        return _summed_m3(np.minimum(own_m3s + sum(others), all_m3s), sites[plant])

    def _supply_m3(self, site: Site) -> tuple[Floats, Floats]:
        """Return the least and the most water that a reservoir has had by the end of each step."""
        river = self._river
        least_m3s = site.reservoir.inflow_m3s - self._lifted_m3s(river.above[site.name])
        most_m3s = site.reservoir.inflow_m3s + self._lifted_m3s(river.outlets[site.name])
        for above in river.above[site.name]:
            least_m3, most_m3 = self._released[river.source[above]]
            by_others_m3 = self._passable_m3(above, np.zeros(site.steps))
            least_m3 = np.maximum.accumulate(least_m3 - by_others_m3)
            least_m3s = least_m3s + self._arriving_m3s(above, least_m3)
            most_m3s = most_m3s + self._arriving_m3s(above, most_m3)
        least_m3 = site.initial_m3 + _summed_m3(least_m3s, site)[1:]
        most_m3 = site.initial_m3 + _summed_m3(most_m3s, site)[1:]
        if river.intake or river.pump_m3s:
            most_m3 = np.minimum(most_m3, np.maximum(self._all_water_m3(site), least_m3))
        return least_m3, most_m3

    def _all_water_m3(self, site: Site) -> Floats:
        """Return all the water at and above a reservoir that those above need not keep."""
        sites, river = self._model.sites, self._river
        above = river.all_above(site.name)
        reservoirs = {river.source[name] for name in above}
        flow_m3s = sum((river.reach[name].filled_m3s for name in above), site.reservoir.inflow_m3s)
        from_elsewhere = river.leading_to([site.name]).difference(above)
        flow_m3s = flow_m3s + self._lifted_m3s(from_elsewhere)
        water_m3 = site.initial_m3 + _summed_m3(flow_m3s, site)[1:]
        for name in sorted(reservoirs):
            own = sites[name]
            water_m3 += own.initial_m3 + _summed_m3(own.reservoir.inflow_m3s, own)[1:]
            water_m3 -= self._most_supply_m3[name] - self._released[name].most_m3[1:]
        return water_m3

    def _arriving_m3s(self, plant: str, released_m3: Floats) -> Floats:
        reach = self._river.reach[plant]
        return reach.filled_m3s + delayed(np.diff(released_m3) / reach.seconds, reach.lags)

    def _lifted_m3s(self, plants: Iterable[str]) -> float:
        return sum(self._river.pump_m3s.get(name, 0.0) for name in plants)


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
