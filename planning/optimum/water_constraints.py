"""The water's part of the program: releases, volumes and the balance that ties them together.

Volumes are counted from the initial one, in m³/s for one step, so that every coefficient of the
balance is near 1.
"""

from math import floor, log10

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.lp.linear_program import Builder, Term, scaled
from tailrace.planning.lp.piecewise import add_curve
from tailrace.planning.lp.water_balance import add_balance
from tailrace.planning.optimum.grid_volumes import volume_ranges_m3
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import GRID_TOLERANCE

_DIGITS = 10  # that a release keeps below its plant's unit of flow


class WaterConstraints:
    """The variables and rows of the river's water, `limited` by the case or else only by 0.

    Attributes
    ----------
    prefix : dict of str to str
        What each plant's names begin with: ``p0``, ``p1``, ... from upstream down.
    release, stored, balance : dict of str to numpy.ndarray
        By plant, the columns or rows for each step.
    column_m3s : dict of str to float
        What 1 in a plant's release column stands for.
    gridded : list of str
        The plants whose release columns are whole.
    """

    def __init__(self, build: Builder, system: RiverSystem, limited: bool = True) -> None:
        self._build, self._system, sites = build, system, system.sites
        self.prefix = {name: f"p{number}" for number, name in enumerate(system.sites)}
        self.gridded, self._limited = list(system.grid_m3s), limited
        self.column_m3s = dict.fromkeys(sites, 1.0) | system.grid_m3s
        ranges = {n: (s.release.floor, s.release.ceiling) for n, s in sites.items()}
        volume_m3 = volume_ranges_m3(system)
        if not limited:
            zero, free = np.zeros(system.river.steps), np.full(system.river.steps, np.inf)
            ranges = dict.fromkeys(sites, (zero, free))
            volume_m3 = {n: (zero, free if site.stores else zero) for n, site in sites.items()}
        self.release = {name: self._add_release(name, *ranges[name]) for name in sites}
        self.stored = {name: self._add_stored(name, *volume_m3[name]) for name in sites}
        self.balance = {n: self._add_balance(n) for n, own in system.source.items() if own == n}

    def release_term(self, name: str, factor: Floats | float = 1.0) -> Term:
        """Return a plant's releases in m³/s, times `factor`."""
        return factor * self.column_m3s[name], self.release[name]

    def as_stored(self, name: str, volume_m3: Floats) -> Floats:
        """Return volumes in the terms of a plant's `stored` columns."""
        site = self._system.sites[name]
        return (volume_m3 - site.initial_m3) / site.seconds

    def ramp_rows(self, name: str, kind: str, low_m3s: float, high_m3s: float) -> Ints:
        """Keep each change of a plant's release in a range, and return the rows."""
        release, unit = self.release[name], self.column_m3s[name]
        before = self._system.sites[name].release_before_m3s
        low, high = np.full(len(release), low_m3s), np.full(len(release), high_m3s)
        low[0] = -np.inf if before is None else before + low_m3s
        high[0] = np.inf if before is None else before + high_m3s
        if name in self.gridded and self._limited:
            low, high = (unit * steps for steps in self._whole_steps(name, low, high))
        rows = self._build.rows(f"{self.prefix[name]}_{kind}", len(release), [], low, high)
        self._build.enter(rows, (unit, release))
        self._build.enter(rows[1:], (-unit, release[:-1]))
        return rows

    def level_rows(self, name: str) -> list[tuple[int, Ints, bool]]:
        """Keep a plant's release within its limits by level.

        Returns, for each limit: −1 for a least and 1 for a most, its rows, and whether it needs
        whole numbers.
        """
        system, source = self._system, self._system.source[name]
        if not (limits := system.sites[name].outlet.by_level):
            return []
        lake, stored = system.sites[source], self.stored[source]
        ends_m3 = np.array([0.0, system.most_water_m3])
        if self._limited:
            ends_m3 = ends_m3.clip(lake.volume.floor.min(), lake.volume.ceiling.max())
        low_m3, high_m3 = min(ends_m3[0], lake.initial_m3), max(ends_m3[1], lake.initial_m3)
        points_m3 = np.unique(np.clip([low_m3, *limits.volume, high_m3], low_m3, high_m3))
        mean = [(0.5, stored), (np.r_[0, np.full(lake.steps - 1, 0.5)], np.roll(stored, 1))]
        points, unit, found = self.as_stored(source, points_m3), system.unit_m3s[name], []
        for sign, side, flows_m3s in zip(
            (-1, 1), ("min", "max"), limits.at(points_m3), strict=True
        ):
            if getattr(limits, side):
                label, most = f"{self.prefix[name]}_{side}_by_level", sign * flows_m3s
                rise, whole = add_curve(self._build, label, lake.steps, mean, points, most, unit)
                terms = [self.release_term(name, sign), *scaled(-1, [rise])]
                found.append(
                    (sign, self._build.rows(label, lake.steps, terms, high=most[0]), whole)
                )
        return found

    def releases_m3s(self, values: Floats) -> dict[str, Floats]:
        """Return the releases at a point of the program, free of the solver's rounding."""
        river, sites = self._system.river, self._system.sites
        releases: dict[str, Floats] = {}
        for name, columns in self.release.items():
            if name in self.gridded:
                found = np.round(values[columns]) * self.column_m3s[name]
            else:
                found = values[columns].clip(sites[name].release.floor, sites[name].release.ceiling)
            digits = _DIGITS - floor(log10(self._system.unit_m3s[name]))
            releases[name] = np.round(found, digits) + 0.0
        for name in self.balance:
            if not sites[name].stores:
                arriving_m3s = river.water(releases)[name].arriving_m3s
                releases[name] = np.maximum(sites[name].reservoir.inflow_m3s + arriving_m3s, 0)
        return releases

    def _whole_steps(self, name: str, low_m3s: Floats, high_m3s: Floats) -> tuple[Floats, Floats]:
        """Round a range inward to a plant's grid, as its agent does."""
        low, high = low_m3s / self.column_m3s[name], high_m3s / self.column_m3s[name]
        return np.ceil(low - GRID_TOLERANCE), np.floor(high + GRID_TOLERANCE)

    def _add_release(self, name: str, low: Floats, high: Floats) -> Ints:
        label, steps = f"{self.prefix[name]}_release", len(low)
        if name not in self.gridded:
            return self._build.variables(label, steps, low, high, unit=self._system.unit_m3s[name])
        low, high = self._whole_steps(name, low, high)
        return self._build.variables(label, steps, low, high, integer=True)

    def _add_stored(self, name: str, low: Floats, high: Floats) -> Ints:
        low, high = self.as_stored(name, low), self.as_stored(name, high)
        label, unit = f"{self.prefix[name]}_stored", self._system.unit_m3s[name]
        return self._build.variables(label, len(low), low, high, unit=unit)

    def _add_balance(self, name: str) -> Ints:
        river, label = self._system.river, f"{self.prefix[name]}_balance"
        outlets = [self.release_term(n) for n, of in self._system.source.items() if of == name]
        above = [(river.reach[n], self.column_m3s[n], self.release[n]) for n in river.above[name]]
        inflow_m3s = self._system.sites[name].reservoir.inflow_m3s
        return add_balance(self._build, label, self.stored[name], inflow_m3s, outlets, above)
