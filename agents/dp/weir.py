"""Divide the water at a fork with no storage. It passes what it gets, on the grid or off it.

Each step is divided by itself, so start costs play no part in the choice. Two outlets at a time
share their water anew: in whole grid steps, or with either of them at a kink of its revenue.
That is exact for two outlets, and a local search for more.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from math import ceil

import numpy as np

from tailrace.agents.dp.division import convolve
from tailrace.agents.dp.dynamic_program import Program
from tailrace.agents.dp.fork import Releases
from tailrace.agents.dp.kernel_inputs import TIE_BREAK
from tailrace.core.arrays import Floats, Ints
from tailrace.river.site import Site
from tailrace.river.usual_division import OutletRange, divided_m3s

MOST_GRID_STEPS = 400  # that two outlets exchange at once
MOST_FILLINGS = 8
_OUT_OF_BAND = 1e3  # times the scale: such a flow is taken only if no other is feasible


def filled_in_order(sites: Sequence[Site], total_m3s: Floats) -> list[Floats]:
    """Return the usual division of a flow among some outlets, which has no regard for prices."""
    return divided_m3s(total_m3s, [OutletRange.by_step(site) for site in sites])


class Weir:
    """Divides a flow for what it earns under some bids.

    Parameters
    ----------
    programs : mapping of str to Program
        Of the outlets, with the plant's own first.
    weights : mapping of str to float
        How much of each outlet's revenue counts.
    paid : mapping of str to callable
        For some of the outlets: what is paid for flows by step (rows).
    """

    def __init__(
        self,
        programs: Mapping[str, Program],
        weights: Mapping[str, float],
        paid: Mapping[str, Callable[[Floats], Floats]],
    ) -> None:
        self._programs, self._weights, self._paid = programs, weights, paid
        self._sites = [program.site for program in programs.values()]
        own = self._sites[0]
        per_m3 = {own.name: own.end.above_value, **own.end.outlet_values}
        # What each m³/s was worth while it lay above the outlet that passes it.
        self._above = {name: weights[own.name] * own.seconds * per_m3[name] for name in per_m3}
        self._step_m3s = next(iter(programs.values())).flow_step_m3s
        self._scale = sum(program.scale for program in programs.values()) or 1.0

    def best(self, arriving_m3s: Floats, around: Releases | None, band: int) -> Releases:
        """Return the best division. With `around`, it stays within `band` grid steps if it can."""
        total_m3s = self._sites[0].reservoir.inflow_m3s + arriving_m3s
        starts = [self._adapted(around, total_m3s)] if around else self._fillings(total_m3s)
        if not around or band < 0:
            band = MOST_GRID_STEPS
        band = min(band, ceil(max(total_m3s.max(), 0) / self._step_m3s))
        found = [self._improved(start, band) for start in starts]
        if len(found) == 1:
            return found[0]
        earned = [
            sum(self._earned(name, flow_m3s[:, np.newaxis]) for name, flow_m3s in each.items())
            for each in found
        ]
        chosen = self._first_best(np.hstack(earned))
        return {name: chosen.choose([each[name] for each in found]) for name in self._programs}

    def quote(self, flows_m3s: Releases, max_grid_steps: int) -> Floats:
        """Return what `Program.quote` does. Each change of water is divided best."""
        changes_m3s = self._step_m3s * np.arange(-max_grid_steps, max_grid_steps + 1)
        together: Floats = np.zeros((self._sites[0].steps, 1, 1, 1))
        for name, flow_m3s in flows_m3s.items():
            earned = self._earned(name, flow_m3s[:, np.newaxis] + changes_m3s)
            width = together.shape[3] + 2 * max_grid_steps
            together = convolve(together, earned[:, np.newaxis, np.newaxis], width, width, width)
        middle = together.shape[3] // 2
        values = together[:, 0, 0, middle - max_grid_steps : middle + max_grid_steps + 1]
        return np.asarray(values - values[:, max_grid_steps, np.newaxis])

    def _fillings(self, total_m3s: Floats) -> list[Releases]:
        """Return divisions to start from. Among more than two outlets, each comes first in one."""
        fillings = []
        for first in range(min(len(self._sites), MOST_FILLINGS) if len(self._sites) > 2 else 1):
            sites = self._sites[first:] + self._sites[:first]
            flows_m3s = filled_in_order(sites, total_m3s)
            fillings.append({site.name: flow for site, flow in zip(sites, flows_m3s, strict=True)})
        return fillings

    def _improved(self, flows_m3s: Releases, band: int) -> Releases:
        for _ in range(len(flows_m3s) - 1):
            for one, other in combinations(list(flows_m3s), 2):
                flows_m3s = flows_m3s | self._shared_anew(one, other, flows_m3s, band)
        return flows_m3s

    def _first_best(self, earned: Floats) -> Ints:
        """Return, for each step (rows), the first column that earns the most."""
        is_best = earned >= earned.max(axis=1, keepdims=True) - TIE_BREAK * self._scale
        return np.asarray(is_best.argmax(axis=1))

    def _adapted(self, flows_m3s: Releases, total_m3s: Floats) -> Releases:
        """Return earlier flows, with any change of water given to the first outlets with room."""
        adapted = dict(flows_m3s)
        for site in self._sites:
            wanted_m3s = adapted[site.name] + total_m3s - sum(adapted.values())
            adapted[site.name] = wanted_m3s.clip(site.release.floor, site.release.ceiling)
        return adapted

    def _shared_anew(self, one: str, other: str, flows_m3s: Releases, band: int) -> Releases:
        """Return the best division of what two outlets pass. Of equal ones, theirs stays."""
        now_m3s = flows_m3s[one][:, np.newaxis]
        both_m3s = now_m3s + flows_m3s[other][:, np.newaxis]
        changes = np.array(sorted(range(-band, band + 1), key=abs))
        kinks_m3s = self._kinks_m3s(one), both_m3s - self._kinks_m3s(other)
        tried_m3s = np.hstack([now_m3s + changes * self._step_m3s, *kinks_m3s])
        tried_m3s = tried_m3s.clip(0, np.maximum(both_m3s, 0))
        earned = self._earned(one, tried_m3s) + self._earned(other, both_m3s - tried_m3s)
        is_far = np.abs(tried_m3s - now_m3s) > (band + 0.5) * self._step_m3s
        earned[is_far] -= _OUT_OF_BAND * self._scale
        chosen_m3s = tried_m3s[np.arange(len(earned)), self._first_best(earned)]
        return {one: chosen_m3s, other: both_m3s[:, 0] - chosen_m3s}

    def _kinks_m3s(self, name: str) -> Floats:
        """Return, by step, an outlet's limits and the flows at the corners of its curves."""
        site = self._programs[name].site
        house, limits = site.powerhouse, site.release
        corners_m3s = np.unique(house.corners(house.heads.reference_m)[0])
        at_limits_m3s = np.column_stack([limits.floor, limits.low, limits.high, limits.ceiling])
        return np.hstack([at_limits_m3s, site.outlet.bypass_m3s[:, np.newaxis] + corners_m3s])

    def _earned(self, name: str, flows_m3s: Floats) -> Floats:
        earned = self._weights[name] * self._programs[name].run_of_river.by_step(flows_m3s)
        earned -= self._above.get(name, 0.0) * flows_m3s
        return earned + self._paid[name](flows_m3s) if name in self._paid else earned
