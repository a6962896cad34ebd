"""The whole river as a central planner sees it, and the replay of a plan on its true physics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.model import RiverModel
from tailrace.river.revenue import best_load, replay
from tailrace.river.schedule import Outcome
from tailrace.river.site import Site

_CANDIDATES = 200  # the unit commitment considers this many combinations of units in each step


@dataclass(frozen=True, eq=False)
class RiverPlan:
    """A planner's decisions for each plant: net releases, and running units by step and group."""

    release_m3s: dict[str, Floats]
    running: dict[str, Ints]


class RiverSystem:
    """A river's model, with the scales that a planner needs and the means to score its plans.

    Parameters
    ----------
    model : RiverModel
    flow_steps_m3s : dict of str to float, optional
        Each plant's step on the flow grid. Without them, any flow is allowed.

    Attributes
    ----------
    sites : dict of str to Site
        From upstream down, whatever the order in the case.
    source : dict of str to str
        For each plant, the plant whose reservoir it draws from: itself, unless it has an intake.
    on_grid : bool
        Whether releases from storage must keep to the flow grid.
    grid_m3s : dict of str to float
        The flow step of each plant whose releases must keep to one.
    typical_m3s : dict of str to float
        The order of magnitude of each plant's flows.
    unit_m3s : dict of str to float
        A small flow for each plant, by which its variables and tolerances are scaled. It is the
        flow step or, off the grid, a hundredth of the typical flow.
    """

    def __init__(self, model: RiverModel, flow_steps_m3s: dict[str, float] | None = None) -> None:
        self.model = model
        self.river = model.river
        self.sites = model.sites
        self.source = self.river.source
        self.on_grid = bool(flow_steps_m3s)
        self.typical_m3s = self._typical_flows_m3s()
        units_m3s = flow_steps_m3s or {name: flow / 100 for name, flow in self.typical_m3s.items()}
        self.unit_m3s = {name: units_m3s[source] for name, source in self.source.items()}
        self.grid_m3s = {
            name: self.unit_m3s[name]
            for name in self.sites
            if self.on_grid and self.draws_on_storage(name)
        }

    def _typical_flows_m3s(self) -> dict[str, float]:
        """Return the largest of each plant's capacity, natural flow and minimum release.

        A plant with none of them gets the flow of the plants above, or else that which empties it.
        """
        natural_m3s: dict[str, float] = {}
        typical_m3s: dict[str, float] = {}
        for name, site in self.sites.items():
            above = self.river.above[name]
            local_m3s = np.abs(site.reservoir.inflow_m3s).mean()
            natural_m3s[name] = local_m3s + sum(natural_m3s[other] for other in above)
            own_m3s = max(machine_capacity_m3s(site), natural_m3s[name], site.release.low.max())
            upstream_m3s = sum(typical_m3s[other] for other in above)
            emptying_m3s = site.initial_m3 / site.seconds / site.steps
            typical_m3s[name] = float(own_m3s or upstream_m3s or emptying_m3s or 1)
        return typical_m3s

    @property
    def fixed_heads(self) -> bool:
        """Whether no plant's power depends on the head, so that one program states it exactly."""
        return all(site.fixed_head for site in self.sites.values())

    @property
    def total_water_m3(self) -> float:
        """All the water that the river holds at the start or receives later, or can pump."""
        flows_m3s = [site.reservoir.inflow_m3s.clip(0) for site in self.sites.values()]
        flows_m3s += [reach.filled_m3s for reach in self.river.reach.values()]
        flows_m3s += [np.full(self.river.steps, flow) for flow in self.river.pump_m3s.values()]
        stored_m3 = sum(site.initial_m3 for site in self.sites.values())
        return float(stored_m3 + np.sum(flows_m3s) * self.river.step_seconds)

    def draws_on_storage(self, name: str) -> bool:
        """Return whether a plant's release comes out of a reservoir, and so can be chosen."""
        return self.sites[self.source[name]].stores

    def sum_downstream(self, quantity: Callable[[Site], float]) -> dict[str, float]:
        """Return, for each plant, the sum of a quantity over it and the plants below it.

        At a fork, the way down is through the plant's own outlet.
        """
        sums: dict[str, float] = {}
        for name in reversed(self.sites):
            below = self.river.below[name]
            sums[name] = quantity(self.sites[name]) + (sums[below] if below else 0.0)
        return sums

    def volumes_m3(self, release_m3s: dict[str, Floats]) -> dict[str, Floats]:
        """Return, for each plant, the volumes of the reservoir that it draws from."""
        water = self.river.water(release_m3s)
        own_m3 = {
            name: site.volumes_m3(water[name], release_m3s[name])
            for name, site in self.sites.items()
        }
        return {name: own_m3[source] for name, source in self.source.items()}

    def plan_of(self, outcome: Outcome) -> RiverPlan:
        """Return the decisions behind an outcome."""
        release_m3s = {name: outcome.plants[name].net_release_m3s for name in self.sites}
        running = {
            name: site.powerhouse.by_group(outcome.plants[name].running_by_step)
            for name, site in self.sites.items()
        }
        return RiverPlan(release_m3s, running)

    def replay(self, plan: RiverPlan) -> Outcome:
        """Return a plan's schedules and revenues, by the same accounts as the agents use."""
        water = self.river.water(plan.release_m3s)
        volumes_m3 = self.volumes_m3(plan.release_m3s)
        schedules = {
            name: replay(
                site, water[name], plan.release_m3s[name], plan.running[name], volumes_m3[name]
            )
            for name, site in self.sites.items()
        }
        return Outcome.unpaid(schedules, self.river)

    def replay_with_best_units(self, release_m3s: dict[str, Floats]) -> Outcome:
        """Commit the units that earn the most from these releases, and replay that plan."""
        volumes_m3 = self.volumes_m3(release_m3s)
        running = {
            name: _commit_units(site, volumes_m3[name], release_m3s[name])
            for name, site in self.sites.items()
        }
        return self.replay(RiverPlan(release_m3s, running))


def machine_capacity_m3s(site: Site) -> float:
    """Return the most that a plant's turbines pass or its pumps lift."""
    return max(site.powerhouse.capacity_m3s, site.outlet.pumps.capacity_m3s)


def revenue_by_combination(site: Site, release_m3s: Floats, head_m: Floats) -> Floats:
    """Return what each combination of units (row) earns in each step; ``-inf`` if it cannot run."""
    outlet = site.outlet
    envelope = outlet.envelope(np.maximum(release_m3s - outlet.bypass_m3s, 0), head_m)
    prices = site.energy_price, site.regulation_price
    _, _, hourly_revenue = best_load(envelope, *prices, spills=outlet.spills)
    return np.where(site.allowed().T, site.hours * hourly_revenue, -np.inf)


def _commit_units(site: Site, volume_m3: Floats, net_m3s: Floats) -> Ints:
    """Return the running units that earn the most after start costs, by dynamic programming."""
    release_m3s = np.maximum(net_m3s, 0)
    revenue = revenue_by_combination(site, release_m3s, site.heads_m(volume_m3, release_m3s))
    if site.outlet.pumps:
        revenue[1:, net_m3s < 0] = -np.inf  # the first combination runs no unit
    combinations = site.powerhouse.running
    candidates = np.argsort(-revenue, axis=0, kind="stable")[:_CANDIDATES].T

    previous = site.groups_running_before[np.newaxis]
    earned = np.zeros(1)
    best_predecessor = []
    for step, rows in enumerate(candidates):
        starts = np.maximum(combinations[rows, np.newaxis] - previous, 0)
        after_starts = earned - starts @ site.start_cost
        best_predecessor.append(after_starts.argmax(axis=1))
        earned = after_starts.max(axis=1) + revenue[rows, step]
        previous = combinations[rows]

    path = np.empty(site.steps, np.int64)
    chosen = earned.argmax()
    for step in reversed(range(site.steps)):
        path[step] = candidates[step, chosen]
        chosen = best_predecessor[step][chosen]
    return combinations[path]
