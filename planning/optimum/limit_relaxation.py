"""Explain why a river is infeasible, by the smallest change of its limits that makes it feasible.

This is an elastic program. Each hard limit gets one slack variable, which moves it by the same
amount in all steps. The program minimises the sum of the slacks, each relative to the size of its
plant's flows or reservoir. On the flow grid, the releases still keep to the grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.highs_solver import FINISHING_S, STRICT_TOLERANCES, Clock, solve
from tailrace.planning.linear_program import ProgramBuilder, Term
from tailrace.planning.optimum.head_iteration import power_at_nominal_heads, with_coarse_curves
from tailrace.planning.optimum.river_program import RiverProgram
from tailrace.planning.optimum.water_constraints import MAXIMUM, MINIMUM, WaterConstraints
from tailrace.planning.optimum.water_limits import broken_limit
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import round_steps
from tailrace.river.site import Site

_INFLOW_WEIGHT = 1e3  # adding inflow is the last resort, since an inflow is no limit
_NEGLIGIBLE = 1e-7  # of a plant's unit of flow
_SEARCH_S = 10.0  # for a change on the grid, and again for a grid that works
_FINER_GRIDS_TRIED = 9


class Change(NamedTuple):
    """The advice to add `amount` to a plant's `key`, which is first broken in `step`."""

    plant: str
    key: str
    amount: float
    unit: str
    step: int = 0

    def __str__(self) -> str:
        verb = "raise" if self.amount > 0 else "lower"
        # Round up to about seven digits, so that the printed amount is enough.
        scale = 10.0 ** (6 - int(np.log10(abs(self.amount))))
        size = np.ceil(round(abs(self.amount) * scale, 3)) / scale
        return (
            f"plant {self.plant!r}: {verb} {self.key} by {size:,.10g} {self.unit}. "
            f"It fails first in step {self.step}."
        )


class _Limit(NamedTuple):
    """A `MINIMUM` or `MAXIMUM`, by its key in the case. It is NaN in steps that it spares."""

    key: str
    sign: int
    value: Floats | float


class _Slack(NamedTuple):
    """A slack's column, the `change` that 1 in it stands for, and its rows with their steps."""

    change: Change
    column: Ints
    rows: Ints
    steps: Ints


def explain_infeasibility(system: RiverSystem) -> str:
    """Return the message for a river whose program is infeasible."""
    opening = f"{system.model.place}no schedule keeps every limit."
    continuous = RiverSystem(system.model)
    continuous_changes = smallest_change(continuous)
    if continuous_changes:
        changes = smallest_change(system) if system.on_grid else continuous_changes
        condition = "" if changes else ", with `continuous=True`"
        lines = "\n".join(f"  {change}" for change in changes or continuous_changes)
        return f"{opening} The smallest change found that allows one{condition}:\n{lines}"
    if system.on_grid and _is_feasible(continuous, Clock(FINISHING_S)):
        step_m3s = _feasible_flow_step_m3s(system)
        finer_grid = f"flow_step = {step_m3s:g}, or " if step_m3s else ""
        return (
            f"{opening} The cause is too coarse a grid: off it, the limits can be kept. "
            f"Use {finer_grid}`continuous=True`."
        )
    unable = [name for name, site in system.sites.items() if _has_flows_it_cannot_pass(site)]
    if unable:
        has_duty = any(site.outlet.must_run.any() for site in system.sites.values())
        return (
            f"{opening} The limits of flow and volume could be kept, but only with flows on which "
            f"no set of units can run at {', '.join(map(repr, unable))}, where nothing may spill. "
            f"Remove spills = false{' or must_run' if has_duty else ''}, or widen those limits."
        )
    return (
        f"{opening} The limits of flow and volume could be kept, but the must_run units cannot run "
        "on the flows and heads that those limits allow. Remove must_run."
    )


def _has_flows_it_cannot_pass(site: Site) -> bool:
    """Return whether a plant cannot spill, and has least loads or rough zones."""
    house = site.powerhouse
    has_gaps = house.least_flow_m3s.any() or any(unit.rough_zones for unit in house.units)
    return has_gaps and not site.outlet.spills


def smallest_change(system: RiverSystem) -> list[Change]:
    """Return the changes. There are none if the limits can be kept, or if the search fails."""
    builder = ProgramBuilder()
    water = WaterConstraints(builder, system, with_limits=False)
    slacks: list[_Slack] = []
    for name in system.sites:
        slacks += _ElasticLimits(builder, system, water, name).add_all()
    program = builder.build()
    seconds = _SEARCH_S if system.on_grid else FINISHING_S
    values = solve(program, Clock(), seconds=seconds, mip_rel_gap=1e-3, **STRICT_TOLERANCES).values
    if values is None:
        return []

    activity = program.matrix @ values
    room = np.minimum(activity - program.row_low, program.row_high - activity)
    changes = []
    for change, column, rows, steps in slacks:
        size = float(values[column][0])
        negligible = _NEGLIGIBLE * system.unit_m3s[change.plant]
        if size > negligible:
            first_binding = int(steps[np.argmax(room[rows] < 10 * negligible)])
            changes.append(change._replace(amount=change.amount * size, step=first_binding))
    return changes


def _feasible_flow_step_m3s(system: RiverSystem) -> float | None:
    """Return the first finer round flow step on which a schedule is found."""
    step_m3s = min(system.unit_m3s.values())
    clock = Clock(_SEARCH_S)
    for _ in range(_FINER_GRIDS_TRIED):
        step_m3s = next(round_steps(0.99 * step_m3s))
        outlets = {
            name: replace(outlet, pumps=outlet.pumps.on_grid(step_m3s))
            for name, outlet in system.model.outlets.items()
        }
        model = replace(system.model, outlets=outlets)
        if _is_feasible(RiverSystem(model, dict.fromkeys(system.sites, step_m3s)), clock):
            return step_m3s
    return None


def _is_feasible(system: RiverSystem, clock: Clock) -> bool:
    formulation = RiverProgram(system, with_coarse_curves(power_at_nominal_heads(system)))
    program = formulation.program
    values = solve(replace(program, objective=np.zeros_like(program.objective)), clock).values
    return values is not None and not broken_limit(system, formulation.plan_at(values).release_m3s)


def _hard_release_limits(site: Site) -> Iterator[_Limit]:
    outlet = site.outlet
    if not outlet.min_price:
        yield _Limit("release.min", MINIMUM, outlet.min_m3s)
        yield _Limit("bypass", MINIMUM, outlet.bypass_m3s)
    if not outlet.max_price:
        yield _Limit("release.max", MAXIMUM, outlet.max_m3s)
    if not outlet.spills:
        key = "the flow that its turbines pass (it cannot spill)"
        yield _Limit(key, MAXIMUM, outlet.available @ _most_flows_m3s(site))
    must_run_m3s = outlet.must_run @ site.powerhouse.least_flow_m3s
    needed_m3s = np.where(must_run_m3s > 0, must_run_m3s + outlet.bypass_m3s, 0.0)
    yield _Limit("the flow that must_run needs", MINIMUM, needed_m3s)
    if outlet.tailwater:
        yield from _curve_ends("tailwater.release", outlet.tailwater.points)


def _most_flows_m3s(site: Site) -> Floats:
    """Return the most that one unit of each group passes."""
    house = site.powerhouse
    by_group = house.bands(np.array([house.heads.reference_m]))
    return np.array([max(band.flow_m3s.max() for band in bands) for bands in by_group])


def _hard_volume_limits(site: Site, grid_step_m3: float) -> Iterator[_Limit]:
    def at_end(volume_m3: float) -> Floats:
        return np.r_[np.full(site.steps - 1, np.nan), volume_m3]

    reservoir, end = site.reservoir, site.end
    if not reservoir.min_price:
        yield _Limit("volume.min", MINIMUM, reservoir.min_m3)
    if not reservoir.max_price:
        yield _Limit("volume.max", MAXIMUM, reservoir.max_m3)
    if site.outlet.level:
        yield from _curve_ends("level.volume", site.outlet.level.points)
    if end.least_m3:
        yield _Limit("volume.final_min", MINIMUM, at_end(end.least_m3))
    if end.curve:
        yield from _curve_ends("volume.final_value.volume", list(map(at_end, end.curve.volume_m3)))
    if end.target_m3 is not None:
        yield _Limit("volume.final", MINIMUM, at_end(end.target_m3 - grid_step_m3 / 2))
        yield _Limit("volume.final", MAXIMUM, at_end(end.target_m3 + grid_step_m3 / 2))


def _curve_ends(key: str, points: Sequence[Floats | float]) -> Iterator[_Limit]:
    """Yield the ends of a curve as limits, since a plant must stay within its curves."""
    if points:
        yield _Limit(f"the first point of {key}", MINIMUM, points[0])
        yield _Limit(f"the last point of {key}", MAXIMUM, points[-1])


class _ElasticLimits:
    """Adds one plant's hard limits to a program, each with a slack that has a cost."""

    def __init__(
        self, builder: ProgramBuilder, system: RiverSystem, water: WaterConstraints, name: str
    ) -> None:
        self._builder = builder
        self._water = water
        self._name = name
        self._site = system.sites[name]
        self._steps = np.arange(self._site.steps)
        self._typical_m3s = system.typical_m3s[name]
        self._unit_m3s = system.unit_m3s[name]
        self._grid_step_m3 = system.grid_m3s.get(name, 0.0) * self._site.seconds

    def add_all(self) -> list[_Slack]:
        slacks = [*self._add_release_limits(), *self._add_level_limits()]
        if self._site.outlet.ramp_m3s < np.inf:
            slacks.append(self._add_ramp_limit())
        if self._site.stores:
            slacks += self._add_volume_limits()
        if self._name in self._water.balance:
            change = Change(self._name, "inflow", 1, "m³/s")
            rows = self._water.balance[self._name]
            size_m3s = self._typical_m3s / _INFLOW_WEIGHT
            slacks.append(self._relax(change, rows, self._steps, size_m3s))
        return slacks

    def _add_release_limits(self) -> Iterator[_Slack]:
        for limit in _hard_release_limits(self._site):
            steps, limit_m3s = self._where_binding(limit)
            if len(steps):
                coefficient, columns = self._water.outflow_term(self._name, limit.sign)
                rows = self._add_rows((coefficient, columns[steps]), limit.sign * limit_m3s)
                change = Change(self._name, limit.key, limit.sign, "m³/s")
                yield self._relax(change, rows, steps, self._typical_m3s)

    def _add_level_limits(self) -> Iterator[_Slack]:
        for limit in self._water.add_level_limits(self._name):
            key = "release.by_level.min" if limit.sign == MINIMUM else "release.by_level.max"
            change = Change(self._name, key, limit.sign, "m³/s")
            yield self._relax(change, limit.rows, self._steps, self._typical_m3s)

    def _add_volume_limits(self) -> Iterator[_Slack]:
        site, name = self._site, self._name
        size = float(site.volume.high.max()) / site.seconds or self._unit_m3s
        for limit in _hard_volume_limits(site, self._grid_step_m3):
            steps, limit_m3 = self._where_binding(limit)
            if len(steps):
                term = (limit.sign, self._water.stored[name][steps])
                rows = self._add_rows(term, limit.sign * self._water.as_stored(name, limit_m3))
                change = Change(name, limit.key, limit.sign * site.seconds, "m³")
                yield self._relax(change, rows, steps, size)

    def _add_ramp_limit(self) -> _Slack:
        ramp_m3s = self._site.outlet.ramp_m3s
        column = self._add_slack(self._typical_m3s)
        rise = self._water.add_ramp_limit(self._name, "rise", -np.inf, ramp_m3s)
        fall = self._water.add_ramp_limit(self._name, "fall", -ramp_m3s, np.inf)
        self._builder.add_term(rise, (-1, column))
        self._builder.add_term(fall, (1, column))
        change = Change(self._name, "release.ramp", 1 / self._site.hours, "m³/s an hour")
        return _Slack(change, column, np.c_[rise, fall].ravel(), self._steps.repeat(2))

    def _where_binding(self, limit: _Limit) -> tuple[Ints, Floats]:
        """Return the steps in which a limit could bind, and its values in them."""
        values = np.full(self._site.steps, limit.value)
        steps = np.flatnonzero(values > 0 if limit.sign == MINIMUM else values < np.inf)
        return steps, values[steps]

    def _add_rows(self, term: Term, high: Floats) -> Ints:
        return self._builder.add_rows("limit", len(high), [term], high=high)

    def _relax(self, change: Change, rows: Ints, steps: Ints, size: float) -> _Slack:
        """Let one slack raise the upper bound of some rows."""
        column = self._add_slack(size)
        self._builder.add_term(rows, (-1, column))
        return _Slack(change, column, rows, steps)

    def _add_slack(self, size: float) -> Ints:
        """Add a slack variable that costs 1 when it reaches `size`."""
        column = self._builder.add_variables("change", 1, unit=self._unit_m3s)
        self._builder.add_revenue(-1 / size, [(1, column)])
        return column
