"""The hydraulic part of the river's program: releases, volumes and the water balance.

A volume is counted from the initial one, in m³/s for one step, so that every coefficient of the
balance is near 1. A release on the flow grid is an integer variable that counts grid steps.

A plant with pumps has a net release, which is its outflow less what they lift. One of the two is
nothing in each step. The outflow travels down the reach, while the pumps draw from its end at once.
"""

from math import floor, log10
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.linear_program import (
    ProgramBuilder,
    Term,
    UpstreamRelease,
    add_piecewise_curve,
    add_water_balance,
    scaled,
)
from tailrace.planning.optimum.pump_constraints import PumpConstraints
from tailrace.planning.optimum.water_limits import most_outflows_m3s, volume_ranges_m3
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import GRID_TOLERANCE

MINIMUM, MAXIMUM = -1, 1  # the signs that write either limit as sign × value ≤ sign × limit
_DIGITS = 10  # a release is rounded to this many digits below its plant's unit of flow


class LevelLimit(NamedTuple):
    """The rows of a `MINIMUM` or `MAXIMUM` release that follows the reservoir's level."""

    sign: int
    rows: Ints
    needs_integers: bool


class WaterConstraints:
    """The variables and rows of the river's water.

    Parameters
    ----------
    builder : ProgramBuilder
    system : RiverSystem
    with_limits : bool
        Whether the hard limits bound the releases and volumes. If not, only zero bounds them.

    Attributes
    ----------
    prefix : dict of str to str
        What the names of each plant's variables begin with: ``p0``, ``p1``, ... from upstream down.
    release, stored : dict of str to numpy.ndarray
        Each plant's columns, by step. The release is net of pumping.
    outflow : dict of str to numpy.ndarray
        The columns of the turbine flow and the spill. With no pumps, they are those of `release`.
    pumps : dict of str to PumpConstraints
        For the plants that have any.
    balance : dict of str to numpy.ndarray
        Each reservoir's rows, by step.
    column_m3s : dict of str to float
        The flow that 1 in a plant's release or outflow column stands for.
    """

    def __init__(
        self, builder: ProgramBuilder, system: RiverSystem, with_limits: bool = True
    ) -> None:
        self._builder = builder
        self._system = system
        self._with_limits = with_limits
        sites = system.sites
        self.prefix = {name: f"p{number}" for number, name in enumerate(sites)}
        self.column_m3s = dict.fromkeys(sites, 1.0) | system.grid_m3s
        if with_limits:
            flows_m3s = {
                name: (site.least_net_release_m3s, site.release.ceiling)
                for name, site in sites.items()
            }
            volumes_m3 = volume_ranges_m3(system)
        else:
            zero = np.zeros(system.river.steps)
            unlimited = np.full(system.river.steps, np.inf)
            flows_m3s = {
                name: (zero - site.outlet.pumps.capacity_m3s, unlimited)
                for name, site in sites.items()
            }
            volumes_m3 = {
                name: (zero, unlimited if site.stores else zero) for name, site in sites.items()
            }
        self.release = {name: self._add_release(name, *flows_m3s[name]) for name in sites}
        self.stored = {name: self._add_stored(name, *volumes_m3[name]) for name in sites}
        self.outflow = dict(self.release)
        self.pumps: dict[str, PumpConstraints] = {}
        if system.river.pump_m3s:
            most_m3s = most_outflows_m3s(system, with_limits)
            for name in system.river.pump_m3s:
                self._add_pumps(name, most_m3s[name])
        self.balance = {name: self._add_balance(name) for name in system.river.reservoirs}

    def release_term(self, name: str, factor: float = 1.0) -> Term:
        """Return the term for a plant's net releases in m³/s, times `factor`."""
        return factor * self.column_m3s[name], self.release[name]

    def outflow_term(self, name: str, factor: float = 1.0) -> Term:
        """Return the term for what a plant lets down the river in m³/s, times `factor`."""
        return factor * self.column_m3s[name], self.outflow[name]

    def as_stored(self, name: str, volume_m3: Floats) -> Floats:
        """Convert volumes to the values of a plant's `stored` variables."""
        site = self._system.sites[name]
        return (volume_m3 - site.initial_m3) / site.seconds

    def releases_m3s(self, values: Floats) -> dict[str, Floats]:
        """Return the net releases at a point of the program, cleared of the solver's rounding."""
        system = self._system
        releases_m3s: dict[str, Floats] = {}
        for name, columns in self.release.items():
            if name in system.grid_m3s:
                flow_m3s = np.round(values[columns]) * self.column_m3s[name]
            else:
                site = system.sites[name]
                flow_m3s = values[columns].clip(site.least_net_release_m3s, site.release.ceiling)
                if name in self.pumps:
                    pumping = values[self.pumps[name].pumping] > 0.5
                    flow_m3s = np.where(pumping, flow_m3s.clip(max=0), flow_m3s.clip(min=0))
            digits = _DIGITS - floor(log10(system.unit_m3s[name]))
            releases_m3s[name] = np.round(flow_m3s, digits) + 0.0  # adding 0 turns −0 into 0
        # A run-of-river plant passes exactly what the rounded releases bring it.
        for name in self.balance:
            site = system.sites[name]
            if not site.stores:
                arriving_m3s = system.river.water(releases_m3s)[name].arriving_m3s
                releases_m3s[name] = np.maximum(site.reservoir.inflow_m3s + arriving_m3s, 0)
        return releases_m3s

    def add_ramp_limit(self, name: str, label: str, low_m3s: float, high_m3s: float) -> Ints:
        """Keep the change of a plant's release from step to step in a range; return the rows."""
        release = self.release[name]
        unit_m3s = self.column_m3s[name]
        before_m3s = self._system.sites[name].release_before_m3s
        low, high = np.full(len(release), low_m3s), np.full(len(release), high_m3s)
        low[0] = -np.inf if before_m3s is None else before_m3s + low_m3s
        high[0] = np.inf if before_m3s is None else before_m3s + high_m3s
        if name in self._system.grid_m3s and self._with_limits:
            low_steps, high_steps = self._in_grid_steps(name, low, high)
            low, high = unit_m3s * low_steps, unit_m3s * high_steps
        label = f"{self.prefix[name]}_{label}"
        rows = self._builder.add_rows(label, len(release), [(unit_m3s, release)], low, high)
        self._builder.add_term(rows[1:], (-unit_m3s, release[:-1]))
        return rows

    def add_level_limits(self, name: str) -> list[LevelLimit]:
        """Keep a plant's release within `release.by_level`, at each step's mean volume."""
        system = self._system
        by_level = system.sites[name].outlet.by_level
        if not by_level:
            return []
        source = system.source[name]
        steps = system.river.steps
        low_m3, high_m3 = self._reachable_volumes_m3(source)
        points_m3 = np.unique(np.clip([low_m3, *by_level.volume, high_m3], low_m3, high_m3))
        points = self.as_stored(source, points_m3)
        stored = self.stored[source]
        earlier_weight = np.r_[0, np.full(steps - 1, 0.5)]  # `stored` is 0 before the first step
        mean_stored: list[Term] = [(0.5, stored), (earlier_weight, np.roll(stored, 1))]

        min_m3s, max_m3s = by_level.at(points_m3)
        limits = []
        for sign, side, given, flows_m3s in (
            (MINIMUM, "min", by_level.min, min_m3s),
            (MAXIMUM, "max", by_level.max, max_m3s),
        ):
            if not given:
                continue
            label = f"{self.prefix[name]}_{side}_by_level"
            signed_m3s = sign * flows_m3s
            curve = add_piecewise_curve(
                self._builder, label, steps, mean_stored, points, signed_m3s, system.unit_m3s[name]
            )
            terms = [self.outflow_term(name, sign), *scaled(-1, [curve.rise])]
            rows = self._builder.add_rows(label, steps, terms, high=signed_m3s[0])
            limits.append(LevelLimit(sign, rows, curve.needs_integers))
        return limits

    def _reachable_volumes_m3(self, name: str) -> tuple[float, float]:
        """Return a finite range that the reservoir's volume never leaves."""
        site = self._system.sites[name]
        ends_m3 = np.array([0.0, self._system.total_water_m3])
        if self._with_limits:
            ends_m3 = ends_m3.clip(site.volume.floor.min(), site.volume.ceiling.max())
        return min(ends_m3[0], site.initial_m3), max(ends_m3[1], site.initial_m3)

    def _in_grid_steps(self, name: str, low_m3s: Floats, high_m3s: Floats) -> tuple[Floats, Floats]:
        """Round a range of flows inward to whole steps of a plant's grid, as its agent does."""
        low, high = low_m3s / self.column_m3s[name], high_m3s / self.column_m3s[name]
        return np.ceil(low - GRID_TOLERANCE), np.floor(high + GRID_TOLERANCE)

    def _add_release(self, name: str, low_m3s: Floats, high_m3s: Floats) -> Ints:
        label = f"{self.prefix[name]}_release"
        if name in self._system.grid_m3s:
            low, high = self._in_grid_steps(name, low_m3s, high_m3s)
            return self._builder.add_variables(label, len(low), low, high, integer=True)
        unit_m3s = self._system.unit_m3s[name]
        return self._builder.add_variables(label, len(low_m3s), low_m3s, high_m3s, unit=unit_m3s)

    def _add_stored(self, name: str, low_m3: Floats, high_m3: Floats) -> Ints:
        return self._builder.add_variables(
            f"{self.prefix[name]}_stored",
            len(low_m3),
            self.as_stored(name, low_m3),
            self.as_stored(name, high_m3),
            unit=self._system.unit_m3s[name],
        )

    def _add_pumps(self, name: str, most_m3s: Floats) -> None:
        """Add a plant's pumps and its outflow, which is at most `most_m3s` while they stand."""
        builder, prefix, site = self._builder, self.prefix[name], self._system.sites[name]
        pumps = PumpConstraints(builder, prefix, site, self._system.grid_m3s.get(name, 0.0))
        self.pumps[name] = pumps
        unit = self._system.unit_m3s[name] / self.column_m3s[name]
        self.outflow[name] = builder.add_variables(f"{prefix}_outflow", site.steps, unit=unit)
        net = [self.outflow_term(name), (-1, pumps.lifted), self.release_term(name, -1)]
        builder.add_rows(f"{prefix}_net", site.steps, net, 0, 0)
        one_way = [self.outflow_term(name), (most_m3s, pumps.pumping)]
        builder.add_rows(f"{prefix}_one_way", site.steps, one_way, high=most_m3s)

    def _add_balance(self, name: str) -> Ints:
        river = self._system.river
        leaving = [self.release_term(outlet) for outlet in river.outlets[name]]
        leaving += [(1, self.pumps[up].lifted) for up in river.above[name] if up in self.pumps]
        upstream = [
            UpstreamRelease(river.reach[above], self.column_m3s[above], self.outflow[above])
            for above in river.above[name]
        ]
        return add_water_balance(
            self._builder,
            f"{self.prefix[name]}_balance",
            self.stored[name],
            self._system.sites[name].reservoir.inflow_m3s,
            leaving,
            upstream,
        )
