"""Say why a river has no feasible schedule, by the smallest change of its limits that gives one.

Each limit may move by one amount in all steps. A program finds the least sum of those amounts, each
measured against the size of its plant's flows or reservoir. On the grid, it keeps to the grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.lp.highs_solver import FINISHING_S, STRICT, Clock, solve
from tailrace.planning.lp.linear_program import Builder, Term
from tailrace.planning.optimum.feasibility import broken_limit
from tailrace.planning.optimum.head_iteration import nominal, thinned
from tailrace.planning.optimum.river_program import RiverProgram
from tailrace.planning.optimum.water_constraints import WaterConstraints
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import round_steps
from tailrace.river.site import Site

_Limits = Iterator[tuple[str, int, Any]]  # the key, −1 for a least and 1 for a most, and a series

_LAST_RESORT = 1e3  # the weight of changing an inflow, which is no limit
_NOTHING = 1e-7  # of a plant's unit of flow
_SEARCH_S = 10.0  # for a change on the grid, and again for a grid that works
_FINER_GRIDS = 9


class Change(NamedTuple):
    """Add `amount` to a plant's `key`, which fails first in `step`."""

    plant: str
    key: str
    amount: float
    unit: str
    step: int

    def __str__(self) -> str:
        verb, digits = "raise" if self.amount > 0 else "lower", 6 - int(np.log10(abs(self.amount)))
        size = np.ceil(round(abs(self.amount) * 10.0**digits, 3)) / 10.0**digits
        return (
            f"plant {self.plant!r}: {verb} {self.key} by {size:,.10g} {self.unit}. "
            f"It fails first in step {self.step}."
        )


class _Slack(NamedTuple):
    change: Change  # for one unit of the variable
    column: Ints
    rows: Ints
    steps: Ints
    unit_m3s: float


def explain(system: RiverSystem) -> str:
    """Return the message for a river whose program is infeasible."""
    opening = f"{system.model.place}no schedule keeps every limit."
    if changes := smallest_change(RiverSystem(system.model)):
        on_grid = smallest_change(system) if system.on_grid else changes
        lines = "\n".join(f"  {change}" for change in on_grid or changes)
        where = "" if on_grid else ", with `continuous=True`"
        return f"{opening} The smallest change found that allows one{where}:\n{lines}"
    if system.on_grid and _feasible(RiverSystem(system.model), Clock(FINISHING_S)):
        step_m3s = _finer_step_m3s(system)
        return (
            f"{opening} The cause is too coarse a grid: off it, the limits can be kept. "
            f"Use {f'flow_step = {step_m3s:g}, or ' if step_m3s else ''}`continuous=True`."
        )
    return (
        f"{opening} The water's limits could be kept, but the must_run units cannot run on the "
        "flows and heads that they leave. Remove must_run."
    )


def _finer_step_m3s(system: RiverSystem) -> float | None:
    """Return the first finer round step on which a schedule is found."""
    step_m3s, clock = min(system.unit_m3s.values()), Clock(_SEARCH_S)
    for _ in range(_FINER_GRIDS):
        step_m3s = next(round_steps(0.99 * step_m3s))
        if _feasible(RiverSystem(system.model, dict.fromkeys(system.sites, step_m3s)), clock):
            return step_m3s
    return None


def _feasible(system: RiverSystem, clock: Clock) -> bool:
    model = RiverProgram(system, thinned(nominal(system)))
    values = solve(replace(model.program, gain=0 * model.program.gain), clock).values
    return values is not None and not broken_limit(system, model.plan(values).release_m3s)


def smallest_change(system: RiverSystem) -> list[Change]:
    """Return the changes; none if the water's limits can be kept as they are, or none is found."""
    build = Builder()
    water = WaterConstraints(build, system, limited=False)
    slacks = [slack for n in system.sites for slack in _Elastic(build, system, water, n).all()]
    program, seconds = build.program(), _SEARCH_S if system.on_grid else FINISHING_S
    values = solve(program, Clock(), seconds=seconds, mip_rel_gap=1e-3, **STRICT).values
    if values is None:
        return []
    reached = program.matrix @ values
    room, changes = np.minimum(reached - program.row_low, program.row_high - reached), []
    for change, column, rows, at, unit_m3s in slacks:
        if (size := float(values[column][0])) > _NOTHING * unit_m3s:
            step = int(at[np.argmax(room[rows] < 10 * _NOTHING * unit_m3s)])
            changes.append(change._replace(amount=change.amount * size, step=step))
    return changes


def _release_limits(site: Site) -> _Limits:
    given, duty_m3s = site.outlet, site.outlet.must_run @ site.powerhouse.least_flow_m3s
    if not given.min_price:
        yield from (("release.min", -1, given.min_m3s), ("bypass", -1, site.outlet.bypass_m3s))
    if not given.max_price:
        yield "release.max", 1, given.max_m3s
    yield "the flow that must_run needs", -1, (duty_m3s + site.outlet.bypass_m3s) * (duty_m3s > 0)
    if tailwater := site.outlet.tailwater:
        yield from _ends("tailwater.release", tailwater.points)


def _volume_limits(site: Site, step_m3: float) -> _Limits:
    given, level = site.reservoir, site.outlet.level
    at_end = np.r_[np.full(site.steps - 1, np.nan), 1]
    if not given.min_price:
        yield "volume.min", -1, given.min_m3
    if not given.max_price:
        yield "volume.max", 1, given.max_m3
    yield from _ends("level.volume", level.points if level else ())
    yield "volume.final_min", -1, at_end * (site.end.least_m3 or 0)
    if curve := site.end.curve:
        yield from _ends("volume.final_value.volume", [at_end * m3 for m3 in curve.volume_m3])
    if site.end.target_m3 is not None:
        for sign in (-1, 1):
            yield "volume.final", sign, at_end * (site.end.target_m3 + sign * step_m3 / 2)


def _ends(key: str, points: Sequence[Any]) -> _Limits:
    if points:
        yield f"the first point of {key}", -1, points[0]
        yield f"the last point of {key}", 1, points[-1]


class _Elastic:
    """One plant's limits, as rows that give way at a cost."""

    def __init__(
        self, build: Builder, system: RiverSystem, water: WaterConstraints, name: str
    ) -> None:
        self._build, self._water, self._name = build, water, name
        self._site = site = system.sites[name]
        self._flow_m3s, self._unit_m3s = system.usual_m3s[name], system.unit_m3s[name]
        self._step_m3 = system.grid_m3s.get(name, 0.0) * site.seconds

    def all(self) -> Iterator[_Slack]:
        site, water, name = self._site, self._water, self._name
        steps = np.arange(site.steps)
        for key, sign, at, limit_m3s in self._spread(_release_limits(site)):
            change, (unit, columns) = Change(name, key, sign, "m³/s", 0), water.release_term(name)
            term = np.multiply(sign, unit), columns[at]
            yield self._limit(change, at, term, sign * limit_m3s, self._flow_m3s)
        for sign, rows, _ in water.level_rows(name):
            column = self._variable(self._flow_m3s)
            self._build.enter(rows, (-1, column))
            key = "release.by_level.min" if sign < 0 else "release.by_level.max"
            yield _Slack(Change(name, key, sign, "m³/s", 0), column, rows, steps, self._unit_m3s)
        if site.outlet.ramp_m3s < np.inf:
            yield self._ramp()
        if site.stores:
            yield from self._volumes()
        if name in water.balance:
            column = self._variable(self._flow_m3s / _LAST_RESORT)
            self._build.enter(rows := water.balance[name], (-1, column))
            yield _Slack(Change(name, "inflow", 1, "m³/s", 0), column, rows, steps, self._unit_m3s)

    def _spread(self, limits: _Limits) -> Iterator[tuple[str, int, Ints, Floats]]:
        """Yield each limit with the steps in which it can bind, and its values there."""
        for key, sign, limit in limits:
            values = np.full(self._site.steps, np.nan if limit is None else limit)
            if len(at := np.flatnonzero(values > 0 if sign < 0 else values < np.inf)):
                yield key, sign, at, values[at]

    def _volumes(self) -> Iterator[_Slack]:
        site, name, stored = self._site, self._name, self._water.stored[self._name]
        size = float(site.volume.high.max()) / site.seconds or self._unit_m3s
        for key, sign, at, limit_m3 in self._spread(_volume_limits(site, self._step_m3)):
            most = sign * self._water.as_stored(name, limit_m3)
            change = Change(name, key, sign * site.seconds, "m³", 0)
            yield self._limit(change, at, (sign, stored[at]), most, size)

    def _ramp(self) -> _Slack:
        site, column = self._site, self._variable(self._flow_m3s)
        up = self._water.ramp_rows(self._name, "rise", -np.inf, site.outlet.ramp_m3s)
        down = self._water.ramp_rows(self._name, "fall", -site.outlet.ramp_m3s, np.inf)
        self._build.enter(up, (-1, column))
        self._build.enter(down, (1, column))
        change = Change(self._name, "release.ramp", 1 / site.hours, "m³/s an hour", 0)
        rows, steps = np.c_[up, down].ravel(), np.arange(site.steps).repeat(2)
        return _Slack(change, column, rows, steps, self._unit_m3s)

    def _limit(self, change: Change, at: Ints, term: Term, most: Floats, size: float) -> _Slack:
        column = self._variable(size)
        rows = self._build.rows("limit", len(at), [term, (-1, column)], high=most)
        return _Slack(change, column, rows, at, self._unit_m3s)

    def _variable(self, size: float) -> Ints:
        column = self._build.variables("change", 1, unit=self._unit_m3s)
        self._build.earn(-1 / size, [(1, column)])
        return column
