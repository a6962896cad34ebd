"""The one account of a plant's revenue, for the agents and the planner alike.

With power P between the running units' least and largest, a step of h hours earns

    h × (energy price × P + regulation price × min(largest − P, P − least)).

That is concave in P with one kink, so the best load is an end of the range or its middle.
Pumps buy their power at the energy price, and earn no regulation.
"""

from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.errors import InfeasibleError
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Envelope

_MOST_CELLS = 250_000  # combinations of units times steps, that are compared at once


def best_load(
    envelope: Envelope, energy_price: Floats, regulation_price: Floats, *, spills: bool = True
) -> tuple[Floats, Floats, Floats]:
    """Return the best power, its regulation room and their revenue an hour.

    The revenue is ``-inf`` where the units cannot run. The arguments broadcast. Where nothing
    `spills`, the flow alone sets the power.
    """
    low, best, top = envelope
    # Where in its range the load is best: at the top, in the middle, or at the bottom.
    pays_in_upper_half = np.where(energy_price >= regulation_price, 0.5, 0.0)
    pays_in_lower_half = np.where(energy_price >= -regulation_price, 0.5, 0.0)
    aim = pays_in_upper_half + pays_in_lower_half
    power_mw = np.maximum(np.minimum(low + aim * (top - low), best), low)
    if not spills:
        power_mw = np.maximum(best, low) + np.zeros_like(power_mw)
    room_mw = np.minimum(top - power_mw, power_mw - low)
    hourly = energy_price * power_mw + regulation_price * room_mw
    return power_mw, room_mw, np.where(best > -np.inf, hourly, -np.inf)


def _within_limits(site: Site, volume_m3: Floats, release_m3s: Floats) -> Floats:
    """Put a volume that only rounding has taken past a limit on it, so that it can start a case."""
    slack_m3 = 1e-6 * site.seconds * max(release_m3s.max(), site.powerhouse.capacity_m3s)
    inside_m3 = np.r_[volume_m3[0], volume_m3[1:].clip(site.volume.floor, site.volume.ceiling)]
    return np.where(np.abs(inside_m3 - volume_m3) <= slack_m3, inside_m3, volume_m3)


def _best_combinations(
    site: Site, steps: slice, usable_m3s: Floats, head_m: Floats, running: Ints, pumping: Flags
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the combination of units that runs in each of some steps, with its `best_load`."""
    house = site.powerhouse
    envelope = site.outlet.envelope(usable_m3s, head_m)
    prices = site.energy_price[steps], site.regulation_price[steps]
    power_mw, room_mw, hourly = best_load(envelope, *prices, spills=site.outlet.spills)

    costly = site.start_cost > 0
    hourly = np.where(site.allowed(steps).T, hourly, -np.inf)
    hourly[1:, pumping] = -np.inf  # the first combination runs no unit
    changes = np.abs(house.running[:, np.newaxis, costly] - running[:, costly]).sum(axis=2)
    changes = np.where(hourly > -np.inf, changes, np.inf)
    hourly = np.where(changes == changes.min(axis=0), hourly, -np.inf)
    most = hourly.max(axis=0)
    if not np.isfinite(most).all():
        step = most.argmin()
        at_head = f" at a head of {head_m[step]:.5g} m" if site.outlet.has_head else ""
        if not site.outlet.spills:
            raise InfeasibleError(
                f"{site.place}in step {steps.start + step} its units cannot pass "
                f"{usable_m3s[step]:.5g} m³/s{at_head}, and it cannot spill."
            )
        raise InfeasibleError(
            f"{site.place}must_run fails in step {steps.start + step}: the units cannot run on "
            f"{usable_m3s[step]:.5g} m³/s{at_head}. Raise release.min there, or relax must_run."
        )
    chosen = np.argmax(hourly >= most - 1e-12 * np.abs(most), axis=0)
    cells = chosen, np.arange(len(chosen))
    return chosen, power_mw[cells], room_mw[cells], hourly[cells]


def replay(
    site: Site, water: Water, release_m3s: Floats, running: Ints, intake_m3: Floats | None = None
) -> Schedule:
    """Follow a plant's decisions through its physics, and return what they earn.

    Parameters
    ----------
    site : Site
    water : Water
        What the plant gets from above.
    release_m3s : numpy.ndarray
        Turbine flow plus spill in each step, or the negative of what is pumped.
    running : numpy.ndarray
        Running units by step and group. Only groups with a start cost are read: the others, and
        the load, are chosen afresh in each step. If they cannot run at the true head, the nearest
        set that can does.
    intake_m3 : numpy.ndarray, optional
        For an outlet, the volumes of the reservoir that it draws from, which set its level.
    """
    return replay_by_step(site, water, release_m3s, running, intake_m3)[0]


def replay_by_step(
    site: Site, water: Water, net_m3s: Floats, running: Ints, intake_m3: Floats | None = None
) -> tuple[Schedule, Floats]:
    """Return what `replay` does, and each step's revenue, without the water left at the end."""
    house = site.powerhouse
    release_m3s = np.maximum(net_m3s, 0.0) if site.outlet.pumps else net_m3s
    pumped_m3s = release_m3s - net_m3s
    volume_m3 = _within_limits(site, site.volumes_m3(water, net_m3s), np.abs(net_m3s))
    head_m = site.heads_m(volume_m3 if intake_m3 is None else intake_m3, release_m3s)
    usable_m3s = np.maximum(release_m3s - site.outlet.bypass_m3s, 0)

    chosen = np.empty(site.steps, np.int64)
    power_mw, room_mw, hourly = (np.empty(site.steps) for _ in range(3))
    steps_at_once = max(_MOST_CELLS // len(house.running), 1)
    for first in range(0, site.steps, steps_at_once):
        steps = slice(first, first + steps_at_once)
        found = _best_combinations(
            site, steps, usable_m3s[steps], head_m[steps], running[steps], pumped_m3s[steps] > 0
        )
        chosen[steps], power_mw[steps], room_mw[steps], hourly[steps] = found
    running = house.running[chosen]
    turbine_m3s = np.minimum(house.turbine_flow_m3s(chosen, power_mw, head_m), usable_m3s)

    before = site.groups_running_before[np.newaxis]
    starts = np.maximum(np.diff(running, axis=0, prepend=before), 0)
    breaches = site.release.cost(release_m3s) + site.volume.cost(volume_m3[1:])
    spill_m3s = release_m3s - turbine_m3s
    earned = site.hours * hourly - starts @ site.start_cost - breaches
    schedule = Schedule(
        release_m3s=release_m3s,
        spill_m3s=np.where(spill_m3s > 1e-10 * release_m3s, spill_m3s, 0.0),
        power_mw=power_mw,
        volume_m3=volume_m3,
        running=house.by_name(running, site.running_before),
        accounts={
            "energy": float(site.hours * site.energy_price @ power_mw),
            "regulation": float(site.hours * site.regulation_price @ room_mw),
            "starts": 0.0 - float(starts.sum(axis=0) @ site.start_cost),
            "breaches": 0.0 - float(breaches.sum()),
            "transit": float(site.transit_credit(water.travelling_m3, volume_m3[-1])),
            "stored": float(site.stored_value(volume_m3[-1:])[0]) + site.stored_above_value(water),
        },
    )
    if site.outlet.pumps:
        return _with_pumping(site, pumped_m3s, schedule, earned)
    return schedule, earned


def pump_sales(site: Site, power_mw: Floats, steps: slice = slice(None)) -> Floats:
    """Return what buying some power earns, or ``-inf`` where that is ``inf``. Steps come last."""
    runs = np.isfinite(power_mw)
    sales = -site.hours * site.energy_price[steps] * np.where(runs, power_mw, 0.0)
    return np.where(runs, sales, -np.inf)


def _with_pumping(
    site: Site, pumped_m3s: Floats, schedule: Schedule, earned: Floats
) -> tuple[Schedule, Floats]:
    """Add the pumps that lift these flows at the least cost to a schedule, and to its revenues."""
    pumps, before = site.outlet.pumps, site.pumps_running_before
    by_combination_mw = pumps.power_mw(pumped_m3s)
    can_be_lifted = np.isfinite(by_combination_mw).any(axis=0)
    if not can_be_lifted.all():
        step = int(can_be_lifted.argmin())
        raise InfeasibleError(
            f"{site.place}in step {step}, no set of its pumps lifts {pumped_m3s[step]:.5g} m³/s."
        )
    chosen = pumps.commit(pump_sales(site, by_combination_mw), before)
    power_mw = by_combination_mw[chosen, np.arange(site.steps)]
    sales = pump_sales(site, power_mw)
    running = pumps.running[chosen]
    starts = np.maximum(np.diff(running, axis=0, prepend=before[np.newaxis]), 0) @ pumps.start_cost
    accounts = dict(schedule.accounts)
    accounts["energy"] += float(sales.sum())
    accounts["starts"] -= float(starts.sum())
    by_name = {str(group.name): each for group, each in zip(pumps.groups, running.T, strict=True)}
    with_pumps = replace(
        schedule,
        power_mw=schedule.power_mw - power_mw,
        running=schedule.running | by_name,
        accounts=accounts,
        pumped_m3s=pumped_m3s,
    )
    return with_pumps, earned + sales - starts
