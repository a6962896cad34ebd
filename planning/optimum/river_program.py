"""The whole river as one program, whose objective is the sum of the plants' revenues."""

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.lp.highs_solver import FINISHING_S, Clock, solve
from tailrace.planning.lp.linear_program import Builder, Program, Term, scaled
from tailrace.planning.lp.piecewise import add_curve
from tailrace.planning.optimum.turbine_constraints import PowerModel, TurbineConstraints
from tailrace.planning.optimum.water_constraints import WaterConstraints
from tailrace.planning.river_system import Plan, RiverSystem
from tailrace.river.site import Limits


class RiverProgram:
    """The program for one river, and the way between its points and plans.

    Attributes
    ----------
    program : Program
    water : WaterConstraints
    whole_for : set of str
        What makes whole numbers necessary; nothing, in a linear program.
    """

    def __init__(self, system: RiverSystem, power: dict[str, PowerModel]) -> None:
        self.system = system
        self._build = build = Builder()
        self.water = WaterConstraints(build, system)
        self.whole_for = {"the flow grid"} if self.water.gridded else set()
        self._turbines: dict[str, TurbineConstraints] = {}
        for name, site in system.sites.items():
            turbines = TurbineConstraints(build, self.water.prefix[name], site, power[name])
            self._turbines[name] = turbines
            self.whole_for |= turbines.whole_for
            self._add_spill(name)
            if site.outlet.ramp_m3s < np.inf:
                self.water.ramp_rows(name, "ramp", -site.outlet.ramp_m3s, site.outlet.ramp_m3s)
            if any(whole for _, _, whole in self.water.level_rows(name)):
                self.whole_for.add("a limit that follows the level")
            self._add_priced_limits(name)
            self._add_end_value(name)
            self._add_head_effects(name, power[name])
        self._add_transit()
        self._add_stored_above()
        self.program = build.program()

    def plan(self, values: Floats) -> Plan:
        """Return the decisions at a point of the program."""
        running = {n: values[t.running].round().astype(int).T for n, t in self._turbines.items()}
        return Plan(self.water.releases_m3s(values), running)

    def following(self, plan: Plan) -> Program:
        """Return the program with the plan's running units, and its releases on the grid."""
        program = self._with_units(plan)
        for name in self.water.gridded:
            whole = np.round(plan.release_m3s[name] / self.water.column_m3s[name])
            program = program.within(self.water.release[name], whole, whole)
        return program

    def at_fixed_heads(self, plan: Plan) -> Program:
        """Return the program with the plan's units, and with its water wherever a head varies."""
        program, water = self._with_units(plan), self.water
        volumes_m3 = self.system.volumes_m3(plan.release_m3s)
        for name, site in self.system.sites.items():
            if not site.fixed_head:
                source, release = self.system.source[name], plan.release_m3s[name]
                release = release / water.column_m3s[name]
                release = release.round() if name in water.gridded else release
                stored = water.as_stored(source, volumes_m3[name][1:])
                program = program.within(water.release[name], release, release)
                program = program.within(water.stored[source], stored, stored)
        return program

    def near(self, plan: Plan, part: float, hold_units: bool) -> Program:
        """Return the program with each release near a plan's, within a part of the capacity."""
        program = self._with_units(plan) if hold_units else self.program
        for name, site in self.system.sites.items():
            if self.system.draws_on_storage(name):
                unit_m3s, now_m3s = self.water.column_m3s[name], plan.release_m3s[name]
                radius = part * max(site.powerhouse.capacity_m3s, now_m3s.max()) / unit_m3s
                radius = np.ceil(radius) if name in self.water.gridded else radius
                ends = (now_m3s / unit_m3s + way * radius for way in (-1, 1))
                program = program.within(self.water.release[name], *ends)
        return program

    def water_values_per_m3(
        self, values: Floats, clock: Clock, duals: Floats | None = None
    ) -> dict[str, Floats] | None:
        """Return what a m³ more inflow adds, with the running units of a point and any flow."""
        if duals is None:
            releases = np.concatenate(list(self.water.release.values()))
            program = self.program.holding(values, releases).relaxed()
            duals = solve(program, clock, seconds=FINISHING_S).duals
        if duals is None:
            return None
        seconds, balance = self.system.river.step_seconds, self.water.balance
        return {name: duals[balance[of]] / seconds + 0.0 for name, of in self.system.source.items()}

    def _with_units(self, plan: Plan) -> Program:
        program = self.program
        for name, turbines in self._turbines.items():
            program = program.within(turbines.running, plan.running[name].T, plan.running[name].T)
        return program

    def _add_spill(self, name: str) -> None:
        """Leave the turbines no more than the release, less the bypass."""
        site, prefix = self.system.sites[name], self.water.prefix[name]
        if not (flow := self._turbines[name].flow):
            return
        build, spare = self._build, [self.water.release_term(name), *scaled(-1, flow)]
        may_lack = site.release.floor < site.outlet.bypass_m3s
        if not may_lack.any():
            build.rows(f"{prefix}_spill", site.steps, spare, low=site.outlet.bypass_m3s)
            return
        # A release short of the bypass leaves the turbines nothing, rather than less than nothing.
        self.whole_for.add("a priced bypass")
        met = build.variables(f"{prefix}_bypass_met", site.steps, ~may_lack, 1, integer=True)
        build.rows(f"{prefix}_spill", site.steps, [*spare, (-site.outlet.bypass_m3s, met)], low=0)
        capacity = (-site.powerhouse.capacity_m3s, met)
        build.rows(f"{prefix}_bypass_first", site.steps, [*flow, capacity], high=0)

    def _add_priced_limits(self, name: str) -> None:
        site, stored = self.system.sites[name], (1.0, self.water.stored[name])
        self._price(name, "release", self.water.release_term(name), 0.0, 1.0)
        self._price(name, "volume", stored, site.initial_m3, site.seconds)

    def _price(self, name: str, key: str, term: Term, origin: float, unit: float) -> None:
        """Charge for each `unit` by which `origin + unit × term` lies outside its limits."""
        limits: Limits = getattr(self.system.sites[name], key)
        build, label = self._build, f"{self.water.prefix[name]}_{key}"
        for side, sign, limit, price in (
            ("under", -1, limits.low, limits.low_price),
            ("over", 1, limits.high, limits.high_price),
        ):
            if price:
                small_m3s = self.system.unit_m3s[name]
                breach = build.variables(f"{label}_{side}", len(limit), unit=small_m3s)
                build.earn(-price * unit, [(1, breach)])
                terms, most = [*scaled(sign, [term]), (-1, breach)], sign * (limit - origin) / unit
                build.rows(f"{label}_is_{side}", len(limit), terms, high=most)

    def _add_end_value(self, name: str) -> None:
        """Value the end volume by pieces, which whole numbers keep in order if the curve needs."""
        site, build, label = self.system.sites[name], self._build, f"{self.water.prefix[name]}_end"
        if site.end.curve is None:
            return
        points_m3 = site.end.curve.volume_m3
        stored, value = self.water.as_stored(name, points_m3), site.stored_value(points_m3)
        at, unit = [(1, self.water.stored[name][-1:])], self.system.unit_m3s[name]
        rise, whole = add_curve(build, label, 1, at, stored, value, unit)
        build.constant += value[0]
        build.earn(1, [rise])
        if whole:
            self.whole_for.add("a final_value that is not concave")

    def _add_head_effects(self, name: str, power: PowerModel) -> None:
        site, stored = self.system.sites[name], self.water.stored[self.system.source[name]]
        half = np.full(site.steps, power.per_m3 * site.seconds / 2)
        self._build.earn(1, [(half, stored), (half[1:], stored[:-1])])
        self._build.earn(power.per_m3s, [self.water.release_term(name)])

    def _add_transit(self) -> None:
        river = self.system.river
        worth = self.system.down_the_river(lambda site: site.transit_value)
        for name, reach in river.reach.items():
            per_m3 = worth[str(river.below[name])]
            late = reach.carry_back(np.zeros(river.steps), np.ones(()))
            self._build.earn(per_m3 * river.step_seconds * late, [self.water.release_term(name)])
            self._build.constant += per_m3 * reach.deliver(np.zeros(river.steps)).travelling_m3

    def _add_stored_above(self) -> None:
        worth = self.system.down_the_river(lambda site: site.end.above_value)
        for name, site in self.system.sites.items():
            per_m3 = worth[name] - site.end.above_value
            self._build.earn(per_m3 * site.seconds, [(1, self.water.stored[name][-1:])])
