"""Say why a plant has no feasible schedule, and what would give it one.

Messages use the case file's own keys and units. A function named ``_..._fault`` returns a sentence
about the first limit that fails, or an empty string if it finds none.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from tailrace.agents.dp.discretisation import ramped_limits_m3s
from tailrace.agents.dp.dynamic_program import Program
from tailrace.agents.dp.size_limit import estimate
from tailrace.core.arrays import Floats
from tailrace.river.flow_grid import GRID_TOLERANCE, round_steps
from tailrace.river.routing import Water
from tailrace.river.site import Site

MOST_HINTS = 2
_FINER_GRIDS = 10  # how many are tried
_LARGER_AMOUNTS = 20  # how many ramps, and changes of inflow, are tried
_LARGEST_TRIAL = 0.05  # of the size limit; a larger program takes too long to try


def explain(site: Site, arriving_m3s: Floats, flow_step_m3s: float, above: list[str]) -> str:
    """Return a message with the limit that fails, the step, the amount, the cause and some hints.

    `above` names the plants that release to this one.
    """
    supply_m3s = site.reservoir.inflow_m3s + arriving_m3s
    slack_m3s = GRID_TOLERANCE * flow_step_m3s
    hints = FeasibilityHints(site, arriving_m3s, flow_step_m3s)
    first_hints: Iterable[str] = ()
    fault = _limit_fault(site, supply_m3s, slack_m3s)
    if fault and not above:
        fault += " The cause is its own inflow and limits."
    elif fault:
        source = f"the water from upstream ({', '.join(above)})"
        timing = _feasible_timing(site, arriving_m3s, slack_m3s)
        if timing:
            fault += f" The cause is the timing of {source}: the same water {timing} would do."
            first_hints = hints.steadier_water(above)
        else:
            mean_m3s = arriving_m3s.mean()
            fault += f" The cause is the amount of {source}: {mean_m3s:,.4g} m³/s on average."
    elif not site.stores:
        fault = "its must_run units cannot run on the flow that it gets, at its head."
    else:
        fault = _grid_fault(site, supply_m3s, flow_step_m3s)
        if not fault and site.outlet.by_level:
            fault = "no releases on the grid keep release.by_level beside its other limits."
        else:
            fault = fault or "no releases on the grid keep all of its limits."
            first_hints = list(hints.finer_grid())
            if first_hints:
                fault += (
                    " The cause is too coarse a grid: releases must be multiples of flow_step = "
                    f"{flow_step_m3s:g}."
                )
    advice = list(islice(chain(first_hints, hints.looser_limits()), MOST_HINTS))
    alternatives = [f"Or {hint[0].lower()}{hint[1:]}" for hint in advice[1:]]
    return " ".join([f"{site.place}{fault}", *advice[:1], *alternatives])


def _feasible_timing(site: Site, arriving_m3s: Floats, slack_m3s: float) -> str:
    """Say how the same amount of water could arrive so as to keep the limits, if it could."""
    inflow_m3s = site.reservoir.inflow_m3s
    shapes_m3s = {
        "in a steady flow": np.zeros(site.steps),
        "at other times": np.maximum(site.release.floor - inflow_m3s, 0),
    }
    for timing, shape_m3s in shapes_m3s.items():
        supply_m3s = inflow_m3s + shape_m3s - shape_m3s.mean() + arriving_m3s.mean()
        if not _limit_fault(site, supply_m3s, slack_m3s):
            return timing
    return ""


def _key_of_least_release(site: Site, step: int) -> str:
    floor_m3s = site.release.floor[step]
    if floor_m3s == site.outlet.min_m3s[step]:
        return "release.min"
    if floor_m3s == site.outlet.bypass_m3s[step]:
        return "bypass"
    return "must_run" if site.outlet.must_run[step].any() else "tailwater.release"


def _key_of_most_release(site: Site, step: int) -> str:
    is_stated = site.outlet.max_m3s[step] == site.release.ceiling[step] < np.inf
    return "release.max" if is_stated and not site.outlet.max_price else "tailwater.release"


def _limit_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    """Find a limit that fails whatever is released, on the grid or off it."""
    if not site.stores:
        return _run_of_river_fault(site, supply_m3s, slack_m3s)
    return (
        _release_fault(site, slack_m3s)
        or _volume_fault(site, supply_m3s, slack_m3s)
        or _ramp_fault(site, supply_m3s, slack_m3s)
    )


def _run_of_river_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    """Find a limit that a plant with no storage breaks by passing what it gets."""
    before_m3s = site.release_before_m3s
    for step, flow_m3s in enumerate(supply_m3s):
        if flow_m3s < -slack_m3s:
            return (
                f"its negative inflow withdraws {-flow_m3s:,.6g} m³/s more than the river brings "
                f"in step {step}, and it has no volume to draw on."
            )
        change_m3s = 0 if before_m3s is None else abs(flow_m3s - before_m3s)
        for key, miss_m3s in (
            (_key_of_least_release(site, step), site.release.floor[step] - flow_m3s),
            (_key_of_most_release(site, step), flow_m3s - site.release.ceiling[step]),
            ("release.ramp", change_m3s - site.outlet.ramp_m3s),
        ):
            if miss_m3s > slack_m3s:
                return (
                    f"{key} fails in step {step} by {miss_m3s:,.6g} m³/s: with no volume, the "
                    f"plant must pass the {flow_m3s:,.6g} m³/s that it gets."
                )
        before_m3s = flow_m3s
    return ""


def _release_fault(site: Site, slack_m3s: float) -> str:
    """Find limits on the release that contradict each other."""
    floor_m3s, ceiling_m3s = site.release.floor, site.release.ceiling
    least_m3s, most_m3s = ramped_limits_m3s(site)
    for miss_m3s in (floor_m3s - ceiling_m3s, floor_m3s - most_m3s):
        if miss_m3s.max() > slack_m3s:
            step = int(np.argmax(miss_m3s > slack_m3s))
            by_ramp = floor_m3s[step] <= ceiling_m3s[step]
            upper_key = "release.ramp" if by_ramp else _key_of_most_release(site, step)
            return (
                f"{_key_of_least_release(site, step)} fails in step {step} by "
                f"{miss_m3s[step]:,.6g} m³/s: {upper_key} allows no more than "
                f"{floor_m3s[step] - miss_m3s[step]:,.6g} m³/s."
            )
    miss_m3s = least_m3s - most_m3s
    if miss_m3s.max() > slack_m3s:
        return (
            f"release.ramp fails in step {np.argmax(miss_m3s > slack_m3s)} by "
            f"{miss_m3s.max():,.6g} m³/s: the release cannot fall from release.initial to "
            "release.max in time."
        )
    return ""


def _volume_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    """Find a limit on the volume that fails even at the least, or the most, release."""
    least_m3s, most_m3s = ramped_limits_m3s(site)
    slack_m3 = slack_m3s * site.seconds
    lowest_m3 = highest_m3 = site.initial_m3
    for step in range(site.steps):
        lowest_m3 += (supply_m3s[step] - most_m3s[step]) * site.seconds
        highest_m3 += (supply_m3s[step] - least_m3s[step]) * site.seconds
        floor_m3, ceiling_m3 = site.volume.floor[step], site.volume.ceiling[step]
        floor_key, ceiling_key = "volume.min", "volume.max"
        if step == site.steps - 1 and site.end.target_m3 is not None:
            floor_m3 = ceiling_m3 = site.end.target_m3
            floor_key = ceiling_key = "volume.final"
        elif step == site.steps - 1 and site.end.least_m3:
            floor_key = "volume.final_min"
        if floor_m3 - highest_m3 > slack_m3:
            by_ramp = least_m3s[step] > site.release.floor[step]
            key = "release.ramp" if by_ramp else _key_of_least_release(site, step)
            released = f"only what {key} demands" if least_m3s.any() else "nothing"
            return (
                f"{floor_key} fails in step {step} by {floor_m3 - highest_m3:,.0f} m³, even if "
                f"the plant releases {released}."
            )
        if lowest_m3 - ceiling_m3 > slack_m3:
            by_ramp = most_m3s[step] < site.release.ceiling[step]
            key = "release.ramp" if by_ramp else _key_of_most_release(site, step)
            return (
                f"{ceiling_key} fails in step {step} by {lowest_m3 - ceiling_m3:,.0f} m³, even if "
                f"the plant releases all that {key} allows."
            )
        lowest_m3, highest_m3 = max(lowest_m3, floor_m3), min(highest_m3, ceiling_m3)
    return ""


def _ramp_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    """Compare the ramp with the least one that would keep the other limits, by a linear program."""
    ramp_m3s = site.outlet.ramp_m3s
    if ramp_m3s == np.inf:
        return ""
    from scipy import sparse  # slow to import, and rarely needed
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The variables are the releases, the volumes beyond the initial one (in m³/s held for a step),
    # and the ramp.
    steps = site.steps
    identity = sparse.eye(steps)
    difference = identity - sparse.eye(steps, k=-1)
    ones = np.ones((steps, 1))
    balance = sparse.hstack([identity, difference, 0 * ones], format="csr")
    ramp_up = sparse.hstack([difference, 0 * identity, -ones], format="csr")
    ramp_down = sparse.hstack([difference, 0 * identity, ones], format="csr")
    before_m3s = np.zeros(steps)
    before_m3s[0] = site.release_before_m3s or 0
    first = 1 if site.release_before_m3s is None else 0  # the first step that has a ramp
    floor = (site.volume.floor - site.initial_m3) / site.seconds
    ceiling = (site.volume.ceiling - site.initial_m3) / site.seconds
    if site.end.target_m3 is not None:
        floor[-1] = ceiling[-1] = (site.end.target_m3 - site.initial_m3) / site.seconds
    found = milp(
        np.r_[np.zeros(2 * steps), 1],
        bounds=Bounds(
            np.r_[site.release.floor, floor, 0], np.r_[site.release.ceiling, ceiling, np.inf]
        ),
        constraints=[
            LinearConstraint(balance, supply_m3s, supply_m3s),
            LinearConstraint(ramp_up[first:], ub=before_m3s[first:]),
            LinearConstraint(ramp_down[first:], lb=before_m3s[first:]),
        ],
    )
    if not found.success or found.fun <= ramp_m3s + slack_m3s:
        return ""
    change_m3s = np.abs(difference @ found.x[:steps] - before_m3s)
    step = first + np.argmax(change_m3s[first:] > ramp_m3s)
    return (
        f"release.ramp fails in step {step} by {(found.fun - ramp_m3s) / site.hours:,.6g} m³/s an "
        f"hour. To keep the volume limits it would need {found.fun / site.hours:,.6g}."
    )


def _grid_fault(site: Site, supply_m3s: Floats, flow_step_m3s: float) -> str:
    """Find a limit that no releases on the grid can keep."""
    slack_m3s = GRID_TOLERANCE * flow_step_m3s

    def round_down(flow_m3s: Floats) -> Floats:
        return np.floor(flow_m3s / flow_step_m3s + GRID_TOLERANCE) * flow_step_m3s

    least_m3s, most_m3s = ramped_limits_m3s(site, round_down)
    overlap_m3s = least_m3s - most_m3s
    if overlap_m3s.max() > slack_m3s:
        step = int(np.argmax(overlap_m3s > slack_m3s))
        low, high = (limit[step] for limit in ramped_limits_m3s(site))
        return (
            f"release.min, release.max and release.ramp leave {low:,.6g} to {high:,.6g} m³/s in "
            f"step {step}, which the grid misses by "
            f"{max(least_m3s[step] - high, overlap_m3s[step]):,.6g} m³/s."
        )

    # Follow the range of the cumulative release, from `low` to `high`, through the steps.
    water_m3s = np.cumsum(supply_m3s) + site.initial_m3 / site.seconds
    must_release_m3s = -round_down(site.volume.ceiling / site.seconds - water_m3s)
    may_release_m3s = round_down(water_m3s - site.volume.floor / site.seconds)
    low = high = 0.0
    for step in range(site.steps):
        low = max(low + least_m3s[step], must_release_m3s[step])
        high = min(high + most_m3s[step], may_release_m3s[step])
        if low > high + slack_m3s:
            short_m3 = site.volume.floor[step] - (water_m3s[step] - low) * site.seconds
            if short_m3 > 0:
                return f"volume.min fails in step {step} by {short_m3:,.0f} m³."
            over_m3 = (water_m3s[step] - high) * site.seconds - site.volume.ceiling[step]
            return f"volume.max fails in step {step} by {over_m3:,.0f} m³."
    if site.end.target_m3 is not None:
        wanted_m3s = water_m3s[-1] - site.end.target_m3 / site.seconds
        nearest_m3s = round_down(wanted_m3s + flow_step_m3s / 2)
        nearest_m3s = np.clip(nearest_m3s, must_release_m3s[-1], may_release_m3s[-1])
        miss_m3s = max(low - nearest_m3s, nearest_m3s - high)
        if miss_m3s > slack_m3s:
            miss_m3 = miss_m3s * site.seconds
            return f"volume.final fails in step {site.steps - 1} by {miss_m3:,.0f} m³."
    return ""


class FeasibilityHints:
    """Finds changes to a case that give one plant a feasible schedule for the water that it gets.

    Each method yields sentences of advice. Every change is tried on the plant's program first.
    """

    def __init__(self, site: Site, arriving_m3s: Floats, flow_step_m3s: float) -> None:
        self._site = site
        self._arriving_m3s = arriving_m3s
        self._step_m3s = flow_step_m3s

    def finer_grid(self) -> Iterator[str]:
        """Suggest the coarsest finer grid that works."""
        step_m3s = self._step_m3s
        for _ in range(_FINER_GRIDS):
            step_m3s = next(round_steps(step_m3s / 2))
            if self._is_feasible(self._site, step_m3s=step_m3s):
                yield f"Try flow_step = {step_m3s:g}."
                return

    def steadier_water(self, above: list[str]) -> Iterator[str]:
        """Suggest a least release upstream, if a plant with no storage gets enough on average."""
        site = self._site
        if site.stores or site.outlet.ramp_m3s < np.inf:
            return
        needed_m3s = (site.release.floor - site.reservoir.inflow_m3s).max()
        needed_m3s = float(f"{needed_m3s:.9g}")  # try the very figure that the hint gives
        gets_enough = 0 < needed_m3s <= self._arriving_m3s.mean()
        if gets_enough and self._is_feasible(site, self._arriving_m3s.clip(needed_m3s)):
            yield (
                f"Have {' and '.join(above)} send at least {needed_m3s:.9g} m³/s in every step, by "
                "release.min at a reservoir upstream."
            )

    def looser_limits(self) -> Iterator[str]:
        """Suggest changes to the plant itself, with the mildest first."""
        site = self._site
        outlet = site.outlet
        yield from self._soft_limits()
        yield from self._faster_ramp()
        if outlet.by_level and self._is_feasible_with(by_level=None):
            yield "Widen release.by_level, or remove it."
        if outlet.must_run.any() and self._is_feasible(
            replace(site, outlet=outlet.without_must_run())
        ):
            yield "Remove must_run."
        free_end = replace(site.end, target_m3=None, least_m3=0.0, curve=None)
        if site.stores and self._is_feasible(replace(site, end=free_end)):
            yield "Let it end at any volume: make volume.final_min = 0 the only key for the end."
        yield from self._other_inflow()

    def _soft_limits(self) -> Iterator[str]:
        """Suggest the fewest limits on which a price would do."""
        site = self._site
        if not self._is_feasible(site.with_soft_limits(1.0)):
            return
        tables = ("release", "volume") if site.stores else ("release",)
        keys = [(table, key) for table in tables for key in ("min_price", "max_price")]
        for count in range(1, len(keys) + 1):
            for chosen in combinations(keys, count):
                prices: dict[str, Any] = {"release": {}, "volume": {}}
                for table, key in chosen:
                    prices[table][key] = 1.0
                outlet = replace(site.outlet, **prices["release"])
                reservoir = replace(site.reservoir, **prices["volume"])
                if self._is_feasible(replace(site, outlet=outlet, reservoir=reservoir)):
                    names = " and ".join(f"{table}.{key}" for table, key in chosen)
                    yield f"Set {names}, so that it may break the limit, or pay to keep it."
                    return

    def _faster_ramp(self) -> Iterator[str]:
        site = self._site
        if site.outlet.ramp_m3s == np.inf:
            return
        doubled = 2 * site.outlet.ramp_m3s / site.hours
        for ramp in islice(round_steps(doubled or self._step_m3s), _LARGER_AMOUNTS):
            if self._is_feasible_with(ramp_m3s=ramp * site.hours):
                yield f"Raise release.ramp to {ramp:g}."
                return

    def _other_inflow(self) -> Iterator[str]:
        for change_m3s in islice(round_steps(self._step_m3s / 2), _LARGER_AMOUNTS):
            if self._is_feasible(self._site, self._arriving_m3s + change_m3s):
                yield f"Add {change_m3s:g} m³/s to its inflow."
                return
            if self._is_feasible(self._site, self._arriving_m3s - change_m3s):
                yield f"Take {change_m3s:g} m³/s from its inflow."
                return

    def _is_feasible_with(self, **outlet_changes: Any) -> bool:
        outlet = replace(self._site.outlet, **outlet_changes)
        return self._is_feasible(replace(self._site, outlet=outlet))

    def _is_feasible(
        self, site: Site, arriving_m3s: Floats | None = None, step_m3s: float | None = None
    ) -> bool:
        """Return whether a changed plant has a plan. One that is too large to try has none."""
        arriving_m3s = self._arriving_m3s if arriving_m3s is None else arriving_m3s
        step_m3s = step_m3s or self._step_m3s
        total_m3s = np.abs(site.reservoir.inflow_m3s + arriving_m3s).sum()
        total_m3s += max(site.initial_m3 - (site.end.target_m3 or 0), 0) / site.seconds
        if estimate(site, step_m3s, min(total_m3s, 1e30)).share_of_limit > _LARGEST_TRIAL:
            return False
        return Program(site, step_m3s).best(Water(arriving_m3s)) is not None
