"""Find changes to a case that give a plant a feasible schedule. Each is tried before it is told."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice
from typing import Any

import numpy as np

from tailrace.agents.dp.dynamic_program import Program
from tailrace.agents.dp.size_limit import estimate
from tailrace.core.arrays import Floats
from tailrace.river.flow_grid import round_steps
from tailrace.river.routing import Water
from tailrace.river.site import Site

_TRIES = 10  # of each kind of change
_LARGEST_LOAD = 0.05  # of the size limit: a larger program takes too long to try


class Cures:
    """The changes that would let one plant cope with the water that it gets."""

    def __init__(self, site: Site, arriving_m3s: Floats, flow_step_m3s: float) -> None:
        self._site, self._arriving_m3s, self._step_m3s = site, arriving_m3s, flow_step_m3s

    def finer_grid(self) -> Iterator[str]:
        step_m3s = self._step_m3s
        for _ in range(_TRIES):
            step_m3s = next(round_steps(step_m3s / 2))
            if self._copes(self._site, step_m3s=step_m3s):
                yield f"Try flow_step = {step_m3s:g}."
                return

    def steadier_water(self, above: list[str]) -> Iterator[str]:
        """For a plant with no storage that needs more in some steps, and gets enough in all."""
        site = self._site
        least_m3s = float(f"{(site.release.floor - site.reservoir.inflow_m3s).max():.9g}")
        enough = not site.stores and 0 < least_m3s <= self._arriving_m3s.mean()
        if (
            enough
            and site.outlet.ramp_m3s == np.inf
            and self._copes(site, self._arriving_m3s.clip(least_m3s))
        ):
            yield (
                f"Have {' and '.join(above)} send at least {least_m3s:.9g} m³/s in every step, by "
                "release.min at a reservoir upstream."
            )

    def looser_limits(self) -> Iterator[str]:
        """Yield the cures in the order of how little they change."""
        yield from islice(self._prices(), 1)
        site, outlet = self._site, self._site.outlet
        if outlet.ramp_m3s < np.inf:
            for ramp in self._rising(2 * outlet.ramp_m3s / site.hours or self._step_m3s):
                if self._copes(replace(site, outlet=replace(outlet, ramp_m3s=ramp * site.hours))):
                    yield f"Raise release.ramp to {ramp:g}."
                    break
        if outlet.by_level and self._copes(replace(site, outlet=replace(outlet, by_level=None))):
            yield "Widen release.by_level, or remove it."
        if outlet.must_run.any() and self._copes(replace(site, outlet=outlet.without_must_run())):
            yield "Remove must_run."
        anywhere = replace(site.end, target_m3=None, least_m3=0.0, curve=None)
        if site.stores and self._copes(replace(site, end=anywhere)):
            yield "Let it end at any volume: make volume.final_min = 0 the only key for the end."
        for more_m3s in self._rising(self._step_m3s / 2):
            for sign, change in ((1, "Add {:g} m³/s to"), (-1, "Take {:g} m³/s from")):
                if self._copes(site, self._arriving_m3s + sign * more_m3s):
                    yield f"{change.format(more_m3s)} its inflow."
                    return

    def _prices(self) -> Iterator[str]:
        site = self._site
        parts = ("release", "volume") if site.stores else ("release",)
        keys = [(part, key) for part in parts for key in ("min_price", "max_price")]
        if not self._copes(site.with_soft_limits(1.0)):
            return
        for count in range(1, len(keys) + 1):
            for chosen in combinations(keys, count):
                priced: dict[str, Any] = {"release": {}, "volume": {}}
                for part, key in chosen:
                    priced[part][key] = 1.0
                outlet = replace(site.outlet, **priced["release"])
                reservoir = replace(site.reservoir, **priced["volume"])
                if self._copes(replace(site, outlet=outlet, reservoir=reservoir)):
                    names = " and ".join(f"{part}.{key}" for part, key in chosen)
                    yield f"Set {names}, so that it may break the limit, or pay to keep it."

    def _rising(self, start: float) -> Iterator[float]:
        return islice(round_steps(start), 2 * _TRIES)

    def _copes(self, site: Site, arriving_m3s: Floats | None = None, step_m3s: float = 0) -> bool:
        arriving_m3s = self._arriving_m3s if arriving_m3s is None else arriving_m3s
        step_m3s = step_m3s or self._step_m3s
        most_m3s = np.abs(site.reservoir.inflow_m3s + arriving_m3s).sum()
        most_m3s += max(site.initial_m3 - (site.end.target_m3 or 0), 0) / site.seconds
        if estimate(site, step_m3s, min(most_m3s, 1e30)).load > _LARGEST_LOAD:
            return False
        return Program(site, step_m3s).best(Water(arriving_m3s)) is not None
