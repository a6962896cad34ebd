"""The one account of a plant's revenue, for the agents and the planner alike.

With power P between the running units' least and largest, a step of h hours earns

    h × (energy price × P + regulation price × min(largest − P, P − least)).

That is concave in P with one kink, so the best load is an end of the range or its middle.
"""

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InfeasibleError
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Envelope

_MOST_CELLS = 250_000  # combinations of units times steps, that are compared at once


def best_load(
    envelope: Envelope, energy_price: Floats, regulation_price: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the best power, its regulation room and their revenue an hour.

    The revenue is ``-inf`` where the units cannot run. The arguments broadcast.
    """
    low, best, top = envelope
    # Where in its range the load is best: at the top, in the middle, or at the bottom.
    pays_in_upper_half = np.where(energy_price >= regulation_price, 0.5, 0.0)
    pays_in_lower_half = np.where(energy_price >= -regulation_price, 0.5, 0.0)
    aim = pays_in_upper_half + pays_in_lower_half
    power_mw = np.maximum(np.minimum(low + aim * (top - low), best), low)
    room_mw = np.minimum(top - power_mw, power_mw - low)
    hourly = energy_price * power_mw + regulation_price * room_mw
    return power_mw, room_mw, np.where(best > -np.inf, hourly, -np.inf)


def _within_limits(site: Site, volume_m3: Floats, release_m3s: Floats) -> Floats:
    """Put a volume that only rounding has taken past a limit on it, so that it can start a case."""
    slack_m3 = 1e-6 * site.seconds * max(release_m3s.max(), site.powerhouse.capacity_m3s)
    inside_m3 = np.r_[volume_m3[0], volume_m3[1:].clip(site.volume.floor, site.volume.ceiling)]
    return np.where(np.abs(inside_m3 - volume_m3) <= slack_m3, inside_m3, volume_m3)


def _best_combinations(
    site: Site, steps: slice, usable_m3s: Floats, head_m: Floats, running: Ints
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the combination of units that runs in each of some steps, with its `best_load`."""
    house = site.powerhouse
    envelope = house.envelope(usable_m3s, head_m)
    prices = site.energy_price[steps], site.regulation_price[steps]
    power_mw, room_mw, hourly = best_load(envelope, *prices)

    costly = site.start_cost > 0
    hourly = np.where(site.allowed(steps).T, hourly, -np.inf)
    changes = np.abs(house.running[:, np.newaxis, costly] - running[:, costly]).sum(axis=2)
    changes = np.where(hourly > -np.inf, changes, np.inf)
    hourly = np.where(changes == changes.min(axis=0), hourly, -np.inf)
    most = hourly.max(axis=0)
    if not np.isfinite(most).all():
        step = most.argmin()
        at_head = f" at a head of {head_m[step]:.5g} m" if site.outlet.has_head else ""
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
        Turbine flow plus spill, in each step.
    running : numpy.ndarray
        Running units by step and group. Only groups with a start cost are read: the others, and
        the load, are chosen afresh in each step. If they cannot run at the true head, the nearest
        set that can does.
    intake_m3 : numpy.ndarray, optional
        For an outlet, the volumes of the reservoir that it draws from, which set its level.
    """
    return replay_by_step(site, water, release_m3s, running, intake_m3)[0]


def replay_by_step(
    site: Site, water: Water, release_m3s: Floats, running: Ints, intake_m3: Floats | None = None
) -> tuple[Schedule, Floats]:
    """Return what `replay` does, and each step's revenue, without the water left at the end."""
    house = site.powerhouse
    volume_m3 = _within_limits(site, site.volumes_m3(water, release_m3s), release_m3s)
    head_m = site.heads_m(volume_m3 if intake_m3 is None else intake_m3, release_m3s)
    usable_m3s = np.maximum(release_m3s - site.outlet.bypass_m3s, 0)

    chosen = np.empty(site.steps, np.int64)
    power_mw, room_mw, hourly = (np.empty(site.steps) for _ in range(3))
    steps_at_once = max(_MOST_CELLS // len(house.running), 1)
    for first in range(0, site.steps, steps_at_once):
        steps = slice(first, first + steps_at_once)
        found = _best_combinations(site, steps, usable_m3s[steps], head_m[steps], running[steps])
        chosen[steps], power_mw[steps], room_mw[steps], hourly[steps] = found
    running = house.running[chosen]
    turbine_m3s = np.minimum(house.turbine_flow_m3s(chosen, power_mw, head_m), usable_m3s)

    before = site.groups_running_before[np.newaxis]
    starts = np.maximum(np.diff(running, axis=0, prepend=before), 0)
    breaches = site.release.cost(release_m3s) + site.volume.cost(volume_m3[1:])
    spill_m3s = release_m3s - turbine_m3s
    earned = site.hours * hourly - starts @ site.start_cost - breaches
    return Schedule(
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
    ), earned
