"""The whole river as one planner sees it, and the replay of a plan through its true physics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.model import RiverModel
from tailrace.river.revenue import best_load, replay
from tailrace.river.schedule import Outcome
from tailrace.river.site import Site

_CANDIDATES = 200


@dataclass(frozen=True, eq=False)
class Plan:
    """Every decision, by plant: its releases, and its running units by step and group."""

    release_m3s: dict[str, Floats]
    running: dict[str, Ints]


class RiverSystem:
    """A river's model as a central planner scales it, and the scoring of that planner's plans.

    Attributes
    ----------
    sites : dict of str to Site
        From upstream down, whatever the order in the case.
    source : dict of str to str
        By plant, the one whose water it releases: itself, unless it is an outlet.
    on_grid : bool
        Whether `flow_steps_m3s` were given. Otherwise any flow is allowed.
    grid_m3s : dict of str to float
        The flow step of each plant whose releases keep to one.
    usual_m3s, unit_m3s : dict of str to float
        By plant: the size of its flows, and a small flow that its tolerances are parts of.
    """

    def __init__(self, model: RiverModel, flow_steps_m3s: dict[str, float] | None = None) -> None:
        self.model, self.on_grid = model, bool(flow_steps_m3s)
        self.river, self.sites = model.river, model.sites
        self.source = {name: self.river.intake.get(name, name) for name in self.sites}
        self.usual_m3s = self._usual_m3s()
        steps_m3s = flow_steps_m3s or {name: m3s / 100 for name, m3s in self.usual_m3s.items()}
        self.unit_m3s = {name: steps_m3s[source] for name, source in self.source.items()}
        gridded = filter(self.draws_on_storage, self.sites if self.on_grid else ())
        self.grid_m3s = {name: self.unit_m3s[name] for name in gridded}

    def _usual_m3s(self) -> dict[str, float]:
        natural, usual = dict[str, float](), dict[str, float]()
        for name, site in self.sites.items():
            above = [natural[other] for other in self.river.above[name]]
            natural[name] = np.abs(site.reservoir.inflow_m3s).mean() + sum(above)
            own = site.powerhouse.capacity_m3s, natural[name], site.release.low.max()
            fed = [usual[other] for other in self.river.above[name]]
            emptying_m3s = site.initial_m3 / site.seconds / site.steps
            usual[name] = float(max(own) or sum(fed) or emptying_m3s or 1)
        return usual

    def draws_on_storage(self, name: str) -> bool:
        """Whether the plant's release comes out of a reservoir, and so keeps to the flow grid."""
        return self.sites[self.source[name]].stores

    def down_the_river(self, figure: Callable[[Site], float]) -> dict[str, float]:
        """Return, for each plant, the sum of a figure over it and all plants below."""
        sums: dict[str, float] = {}
        for name in reversed(self.sites):
            below = self.river.below[name]
            sums[name] = figure(self.sites[name]) + (sums[below] if below else 0.0)
        return sums

    @property
    def linear(self) -> bool:
        """Whether no plant's power depends on the head, so that a program states it exactly."""
        return all(site.fixed_head for site in self.sites.values())

    @property
    def most_water_m3(self) -> float:
        """All the water that the river holds or gets."""
        flows_m3s = [site.reservoir.inflow_m3s.clip(0) for site in self.sites.values()]
        flows_m3s += [reach.filled_m3s for reach in self.river.reach.values()]
        held_m3 = sum(site.initial_m3 for site in self.sites.values())
        return float(held_m3 + np.sum(flows_m3s) * self.river.step_seconds)

    def volumes_m3(self, release_m3s: dict[str, Floats]) -> dict[str, Floats]:
        """Return, for each plant, the volumes of the reservoir that it draws from."""
        water = self.river.water(release_m3s)
        own = {n: site.volumes_m3(water[n], release_m3s[n]) for n, site in self.sites.items()}
        return {name: own[source] for name, source in self.source.items()}

    def plan_of(self, outcome: Outcome) -> Plan:
        """Return the decisions behind an outcome."""
        running = {
            name: site.powerhouse.by_group(outcome.plants[name].running_by_step)
            for name, site in self.sites.items()
        }
        return Plan({name: outcome.plants[name].release_m3s for name in self.sites}, running)

    def replay(self, plan: Plan) -> Outcome:
        """Score a plan as the agents score theirs."""
        water, volumes = self.river.water(plan.release_m3s), self.volumes_m3(plan.release_m3s)
        schedules = {
            n: replay(site, water[n], plan.release_m3s[n], plan.running[n], volumes[n])
            for n, site in self.sites.items()
        }
        return Outcome.unpaid(schedules, self.river)

    def committed(self, release_m3s: dict[str, Floats]) -> Plan:
        """Return the plan that runs the best units for these releases, start costs counted."""
        volumes, running = self.volumes_m3(release_m3s), {}
        for name, site in self.sites.items():
            running[name] = _best_running(site, volumes[name], release_m3s[name])
        return Plan(release_m3s, running)


def step_revenue(site: Site, release_m3s: Floats, head_m: Floats) -> Floats:
    """Return what each combination (row) earns in each step; ``-inf`` where it cannot run."""
    envelope = site.powerhouse.envelope(np.maximum(release_m3s - site.outlet.bypass_m3s, 0), head_m)
    hourly = best_load(envelope, site.energy_price, site.regulation_price)[2]
    return np.where(site.allowed().T, site.hours * hourly, -np.inf)


def _best_running(site: Site, volume_m3: Floats, release_m3s: Floats) -> Ints:
    """Find the best path through each step's `_CANDIDATES` best combinations."""
    revenue = step_revenue(site, release_m3s, site.heads_m(volume_m3, release_m3s))
    running = site.powerhouse.running
    candidates = np.argsort(-revenue, axis=0, kind="stable")[:_CANDIDATES].T
    before, value = site.groups_running_before[np.newaxis], np.zeros(1)
    came_from = []
    for step, rows in enumerate(candidates):
        arriving = value - np.maximum(running[rows, np.newaxis] - before, 0) @ site.start_cost
        came_from.append(arriving.argmax(axis=1))
        before, value = running[rows], arriving.max(axis=1) + revenue[rows, step]
    path, at = np.empty(site.steps, np.int64), value.argmax()
    for step in reversed(range(site.steps)):
        path[step], at = candidates[step, at], came_from[step][at]
    return running[path]
