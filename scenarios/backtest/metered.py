"""Value what really happened, from metered releases, beside the modelled going alone."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailrace.agents.dp.dynamic_program import Program
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.market.contracts.contract import releases_of
from tailrace.river.case.keys.release_keys import Release
from tailrace.river.case.schema import Case
from tailrace.river.revenue import replay
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site
from tailrace.scenarios.backtest.books import Books, by_group
from tailrace.scenarios.backtest.rolling.slicing import unchecked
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
        if (missing := np.isnan(flow_m3s)).any():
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


def beside_alone(case: Case, metered_m3s: Mapping[str, Floats], alone: Books) -> Iterator[Metered]:
    """Yield a row for each metered plant. One with no meter is taken to have gone alone."""
    modelled = alone.outcome.plants
    releases_m3s = releases_of(modelled) | dict(metered_m3s)
    water = alone.river.water(releases_m3s)
    for name, site in alone.sites.items():
        if name in metered_m3s:
            both = _best_use(case, site, water[name], metered_m3s[name]), modelled[name]
            sales = (sum(p.accounts[k] for k in ("energy", "regulation", "starts")) for p in both)
            released_m3 = (float(plan.release_m3s.sum() * site.seconds) for plan in both)
            yield Metered(name, site.plant.owner_name, *sales, *released_m3)


def _best_use(case: Case, site: Site, water: Water, release_m3s: Floats) -> Schedule:
    """A meter shows no units, so they run as they best would in a plant that passed this flow."""
    units = tuple(unchecked(unit, must_run=0.0) for unit in site.plant.units)
    free = unchecked(site.plant, units=units, release=Release())
    passing = Site(case, unchecked(free, volume=None, inflow=0.0, above_value=None))
    program = Program(passing, max(release_m3s.max(), 1))
    if (plan := program.best(Water(release_m3s))) is None:
        raise InputError(
            f"`metered`: plant {site.plant.name!r} reads up to {release_m3s.max():g} m³/s, which "
            "its tailwater curve does not cover. Extend the curve, or mend the readings."
        )
    running = np.array([*program.schedule(plan).running.values()], np.int64)
    unbound = Site(case, free)
    return replay(unbound, water, release_m3s, by_group(unbound, running.reshape(-1, site.steps).T))
