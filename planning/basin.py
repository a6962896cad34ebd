"""The whole river as one planner sees it, and the replay of a plan through its true physics."""

from dataclasses import dataclass

import numpy as np

from tailrace.river.accounts import best_load, heads_m, replay, volumes_m3
from tailrace.river.arrays import Floats, Ints
from tailrace.river.case import Case
from tailrace.river.network import River
from tailrace.river.schedule import Outcome
from tailrace.river.site import Site


@dataclass(frozen=True, eq=False)
class Plan:
    """Every decision, by plant: its releases, and its running units by step and group."""

    release_m3s: dict[str, Floats]
    running: dict[str, Ints]


class Basin:
    """A case with every plant's private facts laid open.

    Attributes
    ----------
    sites : dict of str to Site
        From upstream down, whatever the order in the case.
    source : dict of str to str
        By plant, the one whose water it releases: itself, unless it is an outlet.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.river = River(case)
        plants = {plant.name: plant for plant in case.plants}
        self.sites = {name: Site(case, plants[name]) for name in self.river.order}
        self.source = {name: self.river.intake.get(name, name) for name in self.sites}

    def draws_on_storage(self, name: str) -> bool:
        """Whether the plant's release comes out of a reservoir, and so keeps to the flow grid."""
        return self.sites[self.source[name]].stores

    def transit_values(self) -> dict[str, float]:
        """Return what a m³ still on its way to each plant adds, there and at all plants below."""
        values: dict[str, float] = {}
        for name in reversed(self.sites):
            below = self.river.below[name]
            values[name] = self.sites[name].transit_value + (values[below] if below else 0.0)
        return values

    def plan_of(self, outcome: Outcome) -> Plan:
        """Return the decisions behind an outcome."""
        running = {}
        for name, site in self.sites.items():
            counts, groups = outcome.plants[name].running, site.powerhouse.groups
            rows = [sum(counts[str(unit.name)] for unit in group.units) for group in groups]
            running[name] = np.array(rows, np.int64).reshape(len(groups), site.steps).T
        return Plan({name: outcome.plants[name].release_m3s for name in self.sites}, running)

    def replay(self, plan: Plan) -> Outcome:
        """Score a plan as the agents score theirs.

        Where the planned units cannot run at the true head, the nearest set that can does.
        """
        water = self.river.water(plan.release_m3s)
        schedules = {}
        for name, site in self.sites.items():
            source, release_m3s = self.source[name], plan.release_m3s[name]
            volume_m3 = volumes_m3(self.sites[source], water[source], plan.release_m3s[source])
            head_m = heads_m(site, volume_m3, release_m3s)
            running = _runnable(site, release_m3s, head_m, plan.running[name])
            schedules[name] = replay(site, water[name], release_m3s, running, volume_m3)
        return Outcome.unpaid(schedules, self.river.owner)


def step_revenue(site: Site, release_m3s: Floats, head_m: Floats) -> Floats:
    """Return what each combination (row) earns in each step; ``-inf`` where it cannot run."""
    envelope = site.powerhouse.envelope(np.maximum(release_m3s - site.bypass_m3s, 0), head_m)
    hourly = best_load(envelope, site.energy_price, site.regulation_price)[2]
    return np.where(site.allowed().T, site.hours * hourly, -np.inf)


def _runnable(site: Site, release_m3s: Floats, head_m: Floats, planned: Ints) -> Ints:
    combinations = site.powerhouse.running
    changes = np.abs(combinations[:, np.newaxis] - planned).sum(axis=2)
    possible = np.isfinite(step_revenue(site, release_m3s, head_m))
    return combinations[np.where(possible, changes, np.inf).argmin(axis=0)]
