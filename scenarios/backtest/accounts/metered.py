"""Value what really happened, from metered releases, beside the modelled going alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailrace.agents.dp.dynamic_program import Program
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case
from tailrace.river.reservoir import EndValue, Reservoir
from tailrace.river.revenue import pump_sales, replay
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site
from tailrace.river.turbines.pumps import Pumps
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.settle.meters import Meters
from tailrace.scenarios.settle.readings import Steps, on_steps
from tailrace.series.timeseries import TimeSeries

MeteredReleases = Mapping[str, TimeSeries | ArrayLike | PathLike[str]]


class Metered(NamedTuple):
    """One plant's sales less its starts, and its net release: metered, and modelled alone."""

    plant: str
    owner: str
    metered: float
    alone: float
    metered_m3: float
    alone_m3: float


def metered_releases_m3s(case: Case, metered: MeteredReleases) -> dict[str, Floats]:
    """Return each meter's mean flow in the case's steps. A gap is refused, and never guessed."""
    if not isinstance(metered, Mapping):
        raise InputError('`metered`: say which plant it is of, as in {"lake": "meter.csv"}.')
    meters = Meters(metered).for_plants(dict.fromkeys(metered), case, case.timezone)
    releases_m3s, times = {}, case.clock_times()
    steps = Steps(times[0] if times else None, case.step_minutes, case.steps)
    for name in metered:
        where = f"`metered`: plant {case.plant(name).name!r}"
        flow_m3s = on_steps(meters.release(name), steps, where)
        missing = np.isnan(flow_m3s)
        if missing.any():
            raise InputError(
                f"{where} lacks {missing.sum():,} of the {case.steps:,} readings, the first at "
                f"{steps.name(int(missing.argmax()))}. Mend the file, or take other days."
            )
        if flow_m3s.min() < 0 and not case.plant(name).pumps:
            raise InputError(
                f"{where} reads {flow_m3s.min():g} m³/s in step {flow_m3s.argmin()}. A release is "
                "0 or more: mend the reading."
            )
        releases_m3s[name] = flow_m3s
    return releases_m3s


def beside_alone(metered_m3s: Mapping[str, Floats], alone: RunAccounts) -> Iterator[Metered]:
    """Yield a row for each metered plant. One with no meter is taken to have gone alone."""
    releases_m3s, sites = alone.log.releases_m3s | dict(metered_m3s), alone.model.sites
    water = alone.river.water(releases_m3s)
    for name, site in sites.items():
        if name not in metered_m3s:
            continue
        source, net_m3s = alone.river.source[name], metered_m3s[name]
        volume_m3 = sites[source].volumes_m3(water[source], releases_m3s[source])
        real = _best_use(site, volume_m3, np.maximum(net_m3s, 0))
        modelled = alone.outcome.plants[name]
        yield Metered(
            plant=name,
            owner=site.owner,
            metered=_sales_less_starts(real) - _pumping_cost(site, np.maximum(-net_m3s, 0)),
            alone=_sales_less_starts(modelled),
            metered_m3=float(net_m3s.sum() * site.seconds),
            alone_m3=float(modelled.net_release_m3s.sum() * site.seconds),
        )


def _sales_less_starts(schedule: Schedule) -> float:
    accounts = schedule.accounts
    return accounts["energy"] + accounts["regulation"] + accounts["starts"]


def _best_use(site: Site, volume_m3: Floats, release_m3s: Floats) -> Schedule:
    """A meter shows no units, so they run as they best would in a plant that passed this flow."""
    turbines = replace(site.outlet.without_limits(), pumps=Pumps())
    units_before = site.running_before[: len(site.powerhouse.units)]
    unbound = replace(site, outlet=turbines, running_before=units_before, released_m3s=())
    no_storage = Reservoir.without_storage(np.zeros(site.steps))
    passing = replace(unbound, reservoir=no_storage, initial_m3=0.0, end=EndValue())
    program = Program(passing.with_fitting_heads(), max(release_m3s.max(), 1))
    plan = program.best(Water(release_m3s))
    if plan is None:
        raise InputError(
            f"`metered`: plant {site.name!r} reads up to {release_m3s.max():g} m³/s, which "
            "its tailwater curve does not cover. Extend the curve, or mend the readings."
        )
    running = site.powerhouse.by_group(program.schedule(plan).running_by_step)
    return replay(unbound.with_fitting_heads(), Water(release_m3s), release_m3s, running, volume_m3)


def _pumping_cost(site: Site, pumped_m3s: Floats) -> float:
    """Return the least that lifting some metered flows costs, with the pumps' starts.

    A reading is seldom a flow that the pumps can lift exactly. It buys power in proportion to the
    nearest that they can.
    """
    pumps, before = site.outlet.pumps, site.pumps_running_before
    if not pumped_m3s.any():
        return 0.0
    liftable_m3s = np.array([pumped_m3s.clip(*curve[0, [0, -1]]) for curve in pumps.curves[1:]])
    nearest = np.abs(liftable_m3s - pumped_m3s).argmin(axis=0)
    steps = np.arange(site.steps)
    nearest_m3s = np.where(pumped_m3s > 0, liftable_m3s[nearest, steps], 0.0)
    proportion = np.divide(pumped_m3s, nearest_m3s, out=np.ones(site.steps), where=pumped_m3s > 0)
    sales = pump_sales(site, pumps.power_mw(nearest_m3s) * proportion)
    chosen = pumps.commit(sales, before)
    starts = np.maximum(np.diff(pumps.running[chosen], axis=0, prepend=before[np.newaxis]), 0)
    return float(starts.sum(axis=0) @ pumps.start_cost - sales[chosen, steps].sum())
