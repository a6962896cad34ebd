"""Say why a plant has no feasible schedule, in the case file's own keys and units."""

from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from tailrace.agents.dp.cures import Cures
from tailrace.agents.dp.discretisation import release_range_m3s
from tailrace.core.arrays import Floats
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.site import Site

MOST_CURES = 2


def explain(site: Site, arriving_m3s: Floats, flow_step_m3s: float, above: list[str]) -> str:
    """Return the limit that fails, the step, the amount, the cause, and changes that would do.

    `above` names the plants that release to this one.
    """
    supply_m3s, cures = (
        site.reservoir.inflow_m3s + arriving_m3s,
        Cures(site, arriving_m3s, flow_step_m3s),
    )
    check = _storing_fault if site.stores else _passing_fault
    slack_m3s = GRID_TOLERANCE * flow_step_m3s
    first: Iterable[str] = ()
    if (fault := check(site, supply_m3s, slack_m3s)) and not above:
        fault += " The cause is its own inflow and limits."
    elif fault:
        needed_m3s = np.maximum(site.release.floor - site.reservoir.inflow_m3s, 0)
        steady, as_needed = (
            not check(
                site,
                site.reservoir.inflow_m3s + shape - shape.mean() + arriving_m3s.mean(),
                slack_m3s,
            )
            for shape in (np.zeros(site.steps), needed_m3s)
        )
        cause = "timing" if steady or as_needed else "amount"
        fault += f" The cause is the {cause} of the water from upstream ({', '.join(above)}): "
        if cause == "timing":
            first = cures.steadier_water(above)
            fault += (
                f"the same water {'in a steady flow' if steady else 'at other times'} would do."
            )
        else:
            fault += f"{arriving_m3s.mean():,.4g} m³/s on average."
    elif not site.stores:
        fault = "its must_run units cannot run on the flow that it gets, at its head."
    elif not (fault := _grid_fault(site, supply_m3s, flow_step_m3s)) and site.outlet.by_level:
        fault = "no releases on the grid keep release.by_level beside its other limits."
    else:
        fault = fault or "no releases on the grid keep all of its limits."
        if first := list(cures.finer_grid()):
            fault += (
                " The cause is too coarse a grid: releases must be multiples of flow_step = "
                f"{flow_step_m3s:g}."
            )
    advice = list(islice(chain(first, cures.looser_limits()), MOST_CURES))
    advice[1:] = [f"Or {each[0].lower()}{each[1:]}" for each in advice[1:]]
    return " ".join([f"{site.place}{fault}", *advice])


def least_key(site: Site, step: int) -> str:
    """Name what sets a step's least release."""
    floor_m3s = site.release.floor[step]
    if floor_m3s == site.outlet.min_m3s[step]:
        return "release.min"
    if floor_m3s == site.outlet.bypass_m3s[step]:
        return "bypass"
    return "must_run" if site.outlet.must_run[step].any() else "tailwater.release"


def most_key(site: Site, step: int) -> str:
    """Name what sets a step's most release."""
    is_stated = site.outlet.max_m3s[step] == site.release.ceiling[step] < np.inf
    return "release.max" if is_stated and not site.outlet.max_price else "tailwater.release"


def _passing_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    before_m3s = site.release_before_m3s
    for step, flow_m3s in enumerate(supply_m3s):
        if flow_m3s < -slack_m3s:
            return (
                f"its negative inflow withdraws {-flow_m3s:,.6g} m³/s more than the river brings "
                f"in step {step}, and it has no volume to draw on."
            )
        jump_m3s = 0 if before_m3s is None else abs(flow_m3s - before_m3s)
        for name, miss_m3s in (
            (least_key(site, step), site.release.floor[step] - flow_m3s),
            (most_key(site, step), flow_m3s - site.release.ceiling[step]),
            ("release.ramp", jump_m3s - site.outlet.ramp_m3s),
        ):
            if miss_m3s > slack_m3s:
                return (
                    f"{name} fails in step {step} by {miss_m3s:,.6g} m³/s: with no volume, the "
                    f"plant must pass the {flow_m3s:,.6g} m³/s that it gets."
                )
        before_m3s = flow_m3s
    return ""


def _storing_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    """Return the first limit that fails whatever flows are released, on the grid or off it."""
    least, most = release_range_m3s(site)
    for clash in (site.release.floor - site.release.ceiling, site.release.floor - most):
        if clash.max() > slack_m3s:
            step = int(np.argmax(clash > slack_m3s))
            ramp = site.release.floor[step] <= site.release.ceiling[step]
            return (
                f"{least_key(site, step)} fails in step {step} by {clash[step]:,.6g} m³/s: "
                f"{'release.ramp' if ramp else most_key(site, step)} allows no more than "
                f"{site.release.floor[step] - clash[step]:,.6g} m³/s."
            )
    if (clash := least - most).max() > slack_m3s:
        return (
            f"release.ramp fails in step {np.argmax(clash > slack_m3s)} by {clash.max():,.6g} "
            "m³/s: the release cannot fall from release.initial to release.max in time."
        )
    lowest_m3 = highest_m3 = site.initial_m3
    for step in range(site.steps):
        lowest_m3 += (supply_m3s[step] - most[step]) * site.seconds
        highest_m3 += (supply_m3s[step] - least[step]) * site.seconds
        floor_m3, ceiling_m3 = site.volume.floor[step], site.volume.ceiling[step]
        names = "volume.min", "volume.max"
        if step == site.steps - 1 and site.end.target_m3 is not None:
            floor_m3, ceiling_m3, names = (
                site.end.target_m3,
                site.end.target_m3,
                ("volume.final",) * 2,
            )
        elif step == site.steps - 1 and site.end.least_m3:
            names = "volume.final_min", names[1]
        if floor_m3 - highest_m3 > slack_m3s * site.seconds:
            how = "release.ramp" if least[step] > site.release.floor[step] else ""
            how = f"only what {how or least_key(site, step)} demands" if least.any() else "nothing"
            return (
                f"{names[0]} fails in step {step} by {floor_m3 - highest_m3:,.0f} m³, even if the "
                f"plant releases {how}."
            )
        if lowest_m3 - ceiling_m3 > slack_m3s * site.seconds:
            how = "release.ramp" if most[step] < site.release.ceiling[step] else ""
            return (
                f"{names[1]} fails in step {step} by {lowest_m3 - ceiling_m3:,.0f} m³, even if the "
                f"plant releases all that {how or most_key(site, step)} allows."
            )
        lowest_m3, highest_m3 = max(lowest_m3, floor_m3), min(highest_m3, ceiling_m3)
    return _ramp_fault(site, supply_m3s, slack_m3s) if site.outlet.ramp_m3s < np.inf else ""


def _ramp_fault(site: Site, supply_m3s: Floats, slack_m3s: float) -> str:
    """Find the least ramp with which the other limits can be kept, by linear programming."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    steps, initial_m3s = site.steps, site.release_before_m3s
    same, change = sparse.eye(steps), sparse.eye(steps) - sparse.eye(steps, k=-1)
    before = np.zeros(steps)
    before[0] = initial_m3s or 0
    held = slice(0 if initial_m3s is not None else 1, None)
    ones = np.ones((steps, 1))
    # Variables: releases, volumes beyond the initial one (in m³/s for a step), and the ramp.
    water, up, down = (
        sparse.hstack(blocks, format="csr")
        for blocks in (
            [same, change, 0 * ones],
            [change, 0 * same, -ones],
            [change, 0 * same, ones],
        )
    )
    floor, ceiling = (
        (limit - site.initial_m3) / site.seconds
        for limit in (site.volume.floor, site.volume.ceiling)
    )
    if site.end.target_m3 is not None:
        floor[-1] = ceiling[-1] = (site.end.target_m3 - site.initial_m3) / site.seconds
    found = milp(
        np.r_[np.zeros(2 * steps), 1],
        bounds=Bounds(
            np.r_[site.release.floor, floor, 0], np.r_[site.release.ceiling, ceiling, np.inf]
        ),
        constraints=[
            LinearConstraint(water, supply_m3s, supply_m3s),
            LinearConstraint(up[held], ub=before[held]),
            LinearConstraint(down[held], lb=before[held]),
        ],
    )
    if not found.success or found.fun <= site.outlet.ramp_m3s + slack_m3s:
        return ""
    step = (
        np.argmax(np.abs(change @ found.x[:steps] - before)[held] > site.outlet.ramp_m3s)
        + held.start
    )
    return (
        f"release.ramp fails in step {step} "
        f"by {(found.fun - site.outlet.ramp_m3s) / site.hours:,.6g} "
        f"m³/s an hour. To keep the volume limits it would need {found.fun / site.hours:,.6g}."
    )


def _grid_fault(site: Site, supply_m3s: Floats, flow_step_m3s: float) -> str:
    """Return the first limit that no release on the grid can keep."""

    def down(flow_m3s: Floats) -> Floats:
        return np.floor(flow_m3s / flow_step_m3s + GRID_TOLERANCE) * flow_step_m3s

    least, most = release_range_m3s(site, down)
    if (clash := least - most).max() > GRID_TOLERANCE * flow_step_m3s:
        step = int(np.argmax(clash > GRID_TOLERANCE * flow_step_m3s))
        low, high = (limit[step] for limit in release_range_m3s(site))
        return (
            f"release.min, release.max and release.ramp leave {low:,.6g} to {high:,.6g} m³/s in "
            f"step {step}, which the grid misses by "
            f"{max(least[step] - high, clash[step]):,.6g} m³/s."
        )
    filled_m3s = np.cumsum(supply_m3s) + site.initial_m3 / site.seconds
    enough_m3s = -down(site.volume.ceiling / site.seconds - filled_m3s)
    spare_m3s = down(filled_m3s - site.volume.floor / site.seconds)
    low = high = 0.0
    for step in range(site.steps):
        low = max(low + least[step], enough_m3s[step])
        high = min(high + most[step], spare_m3s[step])
        if low > high + GRID_TOLERANCE * flow_step_m3s:
            miss_m3 = site.volume.floor[step] - (filled_m3s[step] - low) * site.seconds
            name = "volume.min"
            if miss_m3 <= 0:
                miss_m3 = (filled_m3s[step] - high) * site.seconds - site.volume.ceiling[step]
                name = "volume.max"
            return f"{name} fails in step {step} by {miss_m3:,.0f} m³."
    if site.end.target_m3 is not None:
        wanted_m3s = filled_m3s[-1] - site.end.target_m3 / site.seconds
        nearest_m3s = np.clip(down(wanted_m3s + flow_step_m3s / 2), enough_m3s[-1], spare_m3s[-1])
        miss_m3s = max(low - nearest_m3s, nearest_m3s - high)
        if miss_m3s > GRID_TOLERANCE * flow_step_m3s:
            step, miss_m3 = site.steps - 1, miss_m3s * site.seconds
            return f"volume.final fails in step {step} by {miss_m3:,.0f} m³."
    return ""
