"""The whole river as one linear or mixed-integer program.

It maximises the sum, over the plants, of

    energy and regulation revenue − the pumps' power − start costs
      − the price of breaking soft limits
      + the value of the water that is stored or still travelling at the end.

`WaterConstraints` has the releases, pumps, volumes and water balance, and `TurbineConstraints` the
units. They are joined here: a plant's turbines take at most its outflow less its bypass, and the
rest is spilled. Where nothing may spill they take it all, and they stand still while pumps run.
"""

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.highs_solver import FINISHING_S, Clock, solve
from tailrace.planning.linear_program import (
    LinearProgram,
    ProgramBuilder,
    Term,
    add_piecewise_curve,
    scaled,
)
from tailrace.planning.optimum.turbine_constraints import PowerModel, TurbineConstraints
from tailrace.planning.optimum.water_constraints import MAXIMUM, MINIMUM, WaterConstraints
from tailrace.planning.river_system import RiverPlan, RiverSystem, machine_capacity_m3s
from tailrace.river.site import Limits
from tailrace.river.usual_division import reaches_above


class RiverProgram:
    """The program for one river, and the translation between its points and plans.

    Attributes
    ----------
    program : LinearProgram
    water : WaterConstraints
    integer_reasons : set of str
        What makes integer variables necessary, in words. It is empty for a linear program.
    """

    def __init__(self, system: RiverSystem, power: dict[str, PowerModel]) -> None:
        self.system = system
        self._builder = ProgramBuilder()
        self.water = WaterConstraints(self._builder, system)
        self.integer_reasons = {"the flow grid"} if system.grid_m3s else set()
        self._turbines: dict[str, TurbineConstraints] = {}
        for name in system.sites:
            self._add_plant(name, power[name])
        self._add_value_in_transit()
        self._add_value_stored_above()
        self.program = self._builder.build()

    def plan_at(self, values: Floats) -> RiverPlan:
        """Return the decisions at a point of the program."""
        running = {
            name: values[turbines.running].round().astype(int).T
            for name, turbines in self._turbines.items()
        }
        return RiverPlan(self.water.releases_m3s(values), running)

    def with_units_of(self, plan: RiverPlan) -> LinearProgram:
        """Return the program with the running units, and the steps of pumping, as in a plan."""
        program = self.program
        for name, turbines in self._turbines.items():
            program = program.with_fixed(turbines.running, plan.running[name].T)
        for name, pumps in self.water.pumps.items():
            program = program.with_fixed(pumps.pumping, plan.release_m3s[name] < 0)
        return program

    def with_integers_of(self, plan: RiverPlan) -> LinearProgram:
        """Return the program with a plan's running units, and those of its releases on the grid."""
        program = self.with_units_of(plan)
        for name, step_m3s in self.system.grid_m3s.items():
            grid_steps = np.round(plan.release_m3s[name] / step_m3s)
            program = program.with_fixed(self.water.release[name], grid_steps)
        return program

    def with_heads_of(self, plan: RiverPlan) -> LinearProgram:
        """Return the program with a plan's units, and its water too wherever the head varies."""
        system, water = self.system, self.water
        program = self.with_units_of(plan)
        volumes_m3 = system.volumes_m3(plan.release_m3s)
        for name, site in system.sites.items():
            if site.fixed_head:
                continue
            release = plan.release_m3s[name] / water.column_m3s[name]
            if name in system.grid_m3s:
                release = release.round()
            program = program.with_fixed(water.release[name], release)
            source = system.source[name]
            stored = water.as_stored(source, volumes_m3[name][1:])
            program = program.with_fixed(water.stored[source], stored)
        return program

    def within_trust_region(self, plan: RiverPlan, region: float, fix_units: bool) -> LinearProgram:
        """Return the program with each release near a plan's. `region` is a part of capacity."""
        system = self.system
        program = self.with_units_of(plan) if fix_units else self.program
        for name, site in system.sites.items():
            if not system.draws_on_storage(name):
                continue
            column_m3s = self.water.column_m3s[name]
            release_m3s = plan.release_m3s[name]
            radius = region * max(machine_capacity_m3s(site), release_m3s.max()) / column_m3s
            if name in system.grid_m3s:
                radius = np.ceil(radius)
            centre = release_m3s / column_m3s
            columns = self.water.release[name]
            program = program.with_bounds(columns, centre - radius, centre + radius)
        return program

    def water_values_per_m3(
        self, values: Floats, clock: Clock, duals: Floats | None = None
    ) -> dict[str, Floats]:
        """Return the duals of the water balance by plant, or nothing if they cannot be found.

        Unless the `duals` are given, they come from the linear program that keeps the running
        units of the point `values`, and allows any release.
        """
        if duals is None:
            releases = np.concatenate(list(self.water.release.values()))
            program = self.program.with_integers_fixed(values, except_for=releases).relaxed()
            duals = solve(program, clock, seconds=FINISHING_S).duals
        if duals is None:
            return {}
        seconds = self.system.river.step_seconds
        return {
            name: duals[self.water.balance[source]] / seconds + 0.0  # adding 0 turns −0 into 0
            for name, source in self.system.source.items()
        }

    def _add_plant(self, name: str, power: PowerModel) -> None:
        site, water = self.system.sites[name], self.water
        self._turbines[name] = TurbineConstraints(self._builder, water.prefix[name], site, power)
        self.integer_reasons |= self._turbines[name].integer_reasons
        self._add_spill(name)
        if name in water.pumps:
            self.integer_reasons.add("pumps")
            water.pumps[name].add_costs()
            self._turbines[name].stop_while(water.prefix[name], water.pumps[name].pumping)
        if site.outlet.ramp_m3s < np.inf:
            water.add_ramp_limit(name, "ramp", -site.outlet.ramp_m3s, site.outlet.ramp_m3s)
        level_limits = water.add_level_limits(name)
        if any(limit.needs_integers for limit in level_limits):
            self.integer_reasons.add("a limit that follows the level")
        self._add_soft_limits(name, "release", site.release, water.outflow_term(name))
        stored = (1.0, water.stored[name])
        self._add_soft_limits(name, "volume", site.volume, stored, site.initial_m3, site.seconds)
        self._add_end_value(name)
        self._add_head_effects(name, power)

    def _add_spill(self, name: str) -> None:
        """Give the turbines no more than the outflow less the bypass."""
        turbine_flow = self._turbines[name].flow
        if not turbine_flow:
            return
        builder, site = self._builder, self.system.sites[name]
        prefix = self.water.prefix[name]
        bypass_m3s = site.outlet.bypass_m3s
        spill = [self.water.outflow_term(name), *scaled(-1, turbine_flow)]
        if not site.outlet.spills:
            builder.add_rows(f"{prefix}_spill", site.steps, spill, 0, 0)
            return
        always_met = site.release.floor >= bypass_m3s
        if always_met.all():
            builder.add_rows(f"{prefix}_spill", site.steps, spill, low=bypass_m3s)
            return
        # The release may fall short of a priced bypass. The turbines then get nothing.
        self.integer_reasons.add("a priced bypass")
        met = builder.add_variables(f"{prefix}_bypass_met", site.steps, always_met, 1, integer=True)
        builder.add_rows(f"{prefix}_spill", site.steps, [*spill, (-bypass_m3s, met)], low=0)
        capacity = (-site.powerhouse.capacity_m3s, met)
        builder.add_rows(f"{prefix}_bypass_first", site.steps, [*turbine_flow, capacity], high=0)

    def _add_soft_limits(
        self,
        name: str,
        quantity: str,
        limits: Limits,
        term: Term,
        origin: float = 0.0,
        scale: float = 1.0,
    ) -> None:
        """Charge for how far the quantity ``origin + scale × term`` lies outside its limits."""
        builder = self._builder
        steps = self.system.river.steps
        label = f"{self.water.prefix[name]}_{quantity}"
        for side, sign, limit, price in (
            ("under", MINIMUM, limits.low, limits.low_price),
            ("over", MAXIMUM, limits.high, limits.high_price),
        ):
            if not price:
                continue
            unit_m3s = self.system.unit_m3s[name]
            breach = builder.add_variables(f"{label}_{side}", steps, unit=unit_m3s)
            builder.add_revenue(-price * scale, [(1, breach)])
            terms = [*scaled(sign, [term]), (-1, breach)]
            high = sign * (limit - origin) / scale
            builder.add_rows(f"{label}_is_{side}", steps, terms, high=high)

    def _add_end_value(self, name: str) -> None:
        """Value the final volume by the plant's water value curve, if it has one."""
        site = self.system.sites[name]
        if site.end.curve is None:
            return
        points_m3 = site.end.curve.volume_m3
        values = site.stored_value(points_m3)
        curve = add_piecewise_curve(
            self._builder,
            f"{self.water.prefix[name]}_end",
            steps=1,
            argument=[(1, self.water.stored[name][-1:])],
            points=self.water.as_stored(name, points_m3),
            values=values,
            unit=self.system.unit_m3s[name],
        )
        self._builder.constant += values[0]
        self._builder.add_revenue(1, [curve.rise])
        if curve.needs_integers:
            self.integer_reasons.add("a final_value that is not concave")

    def _add_head_effects(self, name: str, power: PowerModel) -> None:
        """Add the first-order effect on revenue of each step's mean volume and release."""
        site = self.system.sites[name]
        stored = self.water.stored[self.system.source[name]]
        half = np.full(site.steps, power.revenue_per_m3 * site.seconds / 2)
        self._builder.add_revenue(1, [(half, stored), (half[1:], stored[:-1])])
        self._builder.add_revenue(power.revenue_per_m3s, [self.water.outflow_term(name)])

    def _add_value_in_transit(self) -> None:
        """Value the water that is still in a reach at the end, for all the plants below it."""
        river = self.system.river
        if river.cyclic:
            return
        late: dict[str, Term] = {}
        for name, reach in river.reach.items():
            steps = np.flatnonzero(reach.late_share)
            flow_m3s = self.water.column_m3s[name] * reach.late_share[steps]
            late[name] = flow_m3s[:, np.newaxis], self.water.outflow[name][steps, np.newaxis]
        with_no_release = river.water({name: np.zeros(river.steps) for name in river.order})
        for name, site in self.system.sites.items():
            travelling = [late[above] for above in reaches_above(river, name)]
            from_before_m3 = with_no_release[name].travelling_m3
            self._builder.add_revenue(site.transit_value * site.seconds, travelling)
            self._builder.constant += site.transit_value * from_before_m3
            if site.transit_value and river.longest_travel_hours(name):
                self._take_back_unusable_transit(name, travelling, from_before_m3)

    def _take_back_unusable_transit(
        self, name: str, travelling: list[Term], from_before_m3: float
    ) -> None:
        """Take back the value of the travelling water beyond `Site.usable_transit_m3`.

        That is the part of the travelling and the held water, together, that neither passes the
        turbines nor fits in the reservoir. `travelling` is in m³/s for one step, and leaves out
        what was released before the first step.
        """
        site = self.system.sites[name]
        most_m3 = self.system.total_water_m3 + from_before_m3
        limit_m3 = float(site.usable_transit_m3(0.0))
        if limit_m3 >= most_m3:
            return
        held, held_origin_m3 = self._held_at_the_end(name)
        points_m3 = np.unique([0, limit_m3, most_m3])
        curve = add_piecewise_curve(
            self._builder,
            f"{self.water.prefix[name]}_unusable",
            steps=1,
            argument=[*travelling, *held],
            points=(points_m3 - from_before_m3 - held_origin_m3) / site.seconds,
            values=-site.transit_value * np.maximum(points_m3 - limit_m3, 0),
            unit=self.system.unit_m3s[name],
        )
        self._builder.add_revenue(1, [curve.rise])
        if curve.needs_integers:
            self.integer_reasons.add("water in transit at a negative mean price")

    def _held_at_the_end(self, name: str) -> tuple[list[Term], float]:
        """Return the final volume, up to `volume.max`, as terms and the m³ that they count from."""
        site = self.system.sites[name]
        stored: list[Term] = [(1, self.water.stored[name][-1:])]
        full_m3, most_m3 = site.reservoir.max_m3[-1], self.system.total_water_m3
        if min(site.volume.ceiling[-1], most_m3) <= full_m3:
            return stored, site.initial_m3
        # The curve is exact only where more is better, so its sign follows that of the price.
        sign = -np.sign(site.transit_value)
        points_m3 = np.unique([0, full_m3, most_m3])
        curve = add_piecewise_curve(
            self._builder,
            f"{self.water.prefix[name]}_held",
            steps=1,
            argument=stored,
            points=self.water.as_stored(name, points_m3),
            values=sign * np.minimum(points_m3, full_m3) / site.seconds,
            unit=self.system.unit_m3s[name],
        )
        if curve.needs_integers:
            self.integer_reasons.add("water in transit to a reservoir with a priced volume.max")
        return scaled(sign, [curve.rise]), 0.0

    def _add_value_stored_above(self) -> None:
        """Value each reservoir's final volume for the plants below it that put a price on it."""
        value_per_m3 = self.system.sum_downstream(lambda site: site.end.above_value)
        for name, site in self.system.sites.items():
            per_m3 = value_per_m3[name] - site.end.above_value
            self._builder.add_revenue(per_m3 * site.seconds, [(1, self.water.stored[name][-1:])])
