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
from tailrace.river.revenue import replay
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site
from tailrace.scenarios.backtest.run_accounts import RunAccounts
from tailrace.scenarios.settle.meters import Meters
from tailrace.scenarios.settle.readings import Steps, on_steps
from tailrace.series.timeseries import TimeSeries

MeteredReleases = Mapping[str, TimeSeries | ArrayLike | PathLike[str]]


class Metered(NamedTuple):
    """One plant's sales less its starts, and the water it released: metered, and modelled alone."""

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
        if flow_m3s.min() < 0:
            raise InputError(
                f"{where} reads {flow_m3s.min():g} m³/s in step {flow_m3s.argmin()}. A release is "
                "0 or more: mend the reading."
            )
        releases_m3s[name] = flow_m3s
    return releases_m3s


def beside_alone(metered_m3s: Mapping[str, Floats], alone: RunAccounts) -> Iterator[Metered]:
    """Yield a row for each metered plant. One with no meter is taken to have gone alone."""
    water = alone.river.water(alone.log.releases_m3s | dict(metered_m3s))
    for name, site in alone.model.sites.items():
        if name not in metered_m3s:
            continue
        real, modelled = _best_use(site, water[name], metered_m3s[name]), alone.outcome.plants[name]
        yield Metered(
            plant=name,
            owner=site.owner,
            metered=_sales_less_starts(real),
            alone=_sales_less_starts(modelled),
            metered_m3=float(real.release_m3s.sum() * site.seconds),
            alone_m3=float(modelled.release_m3s.sum() * site.seconds),
        )


def _sales_less_starts(schedule: Schedule) -> float:
    accounts = schedule.accounts
    return accounts["energy"] + accounts["regulation"] + accounts["starts"]


def _best_use(site: Site, water: Water, release_m3s: Floats) -> Schedule:
    """A meter shows no units, so they run as they best would in a plant that passed this flow."""
    unbound = replace(site, outlet=site.outlet.without_limits(), released_m3s=())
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
    return replay(unbound.with_fitting_heads(), water, release_m3s, running)
