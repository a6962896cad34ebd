"""A case's river in the short steps of real time. Arrays are by dam, from upstream down."""

from math import ceil
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case, place
from tailrace.river.reservoir import balance_m3
from tailrace.river.routing import delayed, spread_lags
from tailrace.river.turbines.production_function import Production
from tailrace.series.timeseries import resampled


class InitialFlows(NamedTuple):
    """By dam: the releases whose water is on its way at the start, and the one to ramp from."""

    earlier_m3s: Floats
    last_m3s: Floats


class Dams:
    """The facts that the controller and the simulator share.

    Parameters
    ----------
    case : Case
    step_minutes : float
    steps : int
        How far the series reach. Past its horizon a cyclic case repeats, and an open one stays.

    Attributes
    ----------
    below : list of int or None
    lags : list of Lags
        The travel time below each dam.
    inflow_m3s, bypass_m3s, least_m3s, most_m3s, low_m3, high_m3 : numpy.ndarray
        By dam and step. Limits count as hard, even where the case gives them a price.
    usual_m3s : numpy.ndarray
        The mean natural flow past each dam.
    """

    def __init__(self, case: Case, step_minutes: float, steps: int) -> None:
        model = case.compile()
        if model.river.intake:
            name, source = min(model.river.intake.items())
            raise InputError(
                f"{place(case, name)}intake: it is a further outlet of {source!r}, and real-time "
                "control needs one outlet to each reservoir. Merge the two."
            )
        if plant := next((plant for plant in case.plants if plant.release.by_level), None):
            raise InputError(
                f"{place(case, plant.name)}release.by_level: real-time control cannot keep a limit "
                "that follows the level. Put release.min and release.max in its place."
            )
        self.case, self.steps, self.seconds = case, steps, 60.0 * step_minutes
        self._ratio = self.seconds / (60 * case.step_minutes)
        self.names, self.sites = list(model.sites), list(model.sites.values())
        self.production = [Production(case, site) for site in self.sites]
        places = {name: number for number, name in enumerate(self.names)}
        self.below = [places.get(model.river.below[name] or "") for name in self.names]
        # Four digits, so that a delay of 0.166667 h means two steps of 5 min.
        self.lags = [
            spread_lags(model.river.travel_times(name), step_minutes / 60, 4) for name in self.names
        ]
        self.stores = np.array([site.stores for site in self.sites])
        self.initial_m3 = np.array([site.initial_m3 for site in self.sites])
        self.capacity_m3s = np.array([site.powerhouse.capacity_m3s for site in self.sites])
        self.ramp_m3s = np.array([s.outlet.ramp_m3s / s.seconds * self.seconds for s in self.sites])
        self.inflow_m3s = np.array([self.spread(site.reservoir.inflow_m3s) for site in self.sites])
        self.bypass_m3s = np.array([self.spread(site.outlet.bypass_m3s) for site in self.sites])
        self.least_m3s = np.array([self.spread(site.release.low) for site in self.sites])
        self.most_m3s = np.array([self._held(site.release.high) for site in self.sites])
        self.most_m3s = np.maximum(self.most_m3s, self.least_m3s)
        self.low_m3 = np.array([self._at_ends(site.reservoir.min_m3) for site in self.sites])
        self.high_m3 = np.array([self._at_ends(site.reservoir.max_m3) for site in self.sites])
        self.usual_m3s = self.natural_m3s(self.inflow_m3s.mean(axis=1)).clip(0)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def memory(self) -> int:
        """How many steps back a release can still be on its way."""
        return max(lags[-1][0] for lags in self.lags) + 1

    def natural_m3s(self, local_m3s: Floats) -> Floats:
        """Return the sum of each dam's local inflow and those of all the dams above it."""
        sums = local_m3s.copy()
        for dam, below in enumerate(self.below):
            if below is not None:
                sums[below] += sums[dam]
        return sums

    def spread(self, series: Floats) -> Floats:
        """Return the mean of one of the case's series over each step."""
        edges = np.arange(self.steps + 1) * self._ratio
        return resampled(self._extended(series), edges)

    def initial_m3s(self, otherwise: Floats) -> Floats:
        """Return each `release.initial`, where the case has one."""
        given = np.array([site.release_before_m3s for site in self.sites], np.float64)
        return np.where(np.isnan(given), otherwise, given)

    def earlier_m3s(self, otherwise: Floats) -> Floats:
        """Return the releases of the steps before the first, where the case has them."""
        rows, back = [], np.arange(-self.memory, 1) * self._ratio
        for site, steady_m3s in zip(self.sites, otherwise, strict=True):
            given_m3s = np.array(site.released_m3s or [steady_m3s])
            given_m3s = np.pad(given_m3s, (ceil(-back[0]), 0), "edge")
            rows.append(resampled(given_m3s, len(given_m3s) + back))
        return np.array(rows)

    def start(self) -> InitialFlows:
        """Return a start from the case's last releases, or else from the natural flow."""
        return InitialFlows(self.earlier_m3s(self.usual_m3s), self.initial_m3s(self.usual_m3s))

    def arriving_m3s(self, release_m3s: Floats) -> Floats:
        """Return what reaches each dam in each step of some releases, with none before them."""
        arriving = np.zeros_like(release_m3s)
        for dam, below in enumerate(self.below):
            if below is not None:
                arriving[below] += delayed(release_m3s[dam], self.lags[dam])
        return arriving

    def after_m3(self, volume_m3: Floats, net_m3s: Floats) -> Floats:
        """Return each dam's volume one step later."""
        return balance_m3(volume_m3, net_m3s[np.newaxis], self.seconds)[1] * self.stores

    def head_m(self, dam: int, volume_m3: Floats, release_m3s: Floats) -> Floats:
        """Return a dam's head, given every dam's volume and its own release."""
        below = self.below[dam]
        pond_m = None if below is None else self.sites[below].level_m(volume_m3[below])
        return self.production[dam].head_m(volume_m3[dam], release_m3s, pond_m)

    def _extended(self, series: Floats) -> Floats:
        steps = np.arange(ceil(self.steps * self._ratio) + 1)
        return series.take(steps, mode="wrap" if self.case.boundary == "cyclic" else "clip")

    def _held(self, series: Floats) -> Floats:
        middles = (np.arange(self.steps) + 0.5) * self._ratio
        return self._extended(series)[middles.astype(np.int64)]

    def _at_ends(self, series: Floats) -> Floats:
        """Join a limit that holds at the end of each of the case's steps by straight lines."""
        values = self._extended(series)
        ends = np.arange(1, self.steps + 1) * self._ratio
        return np.interp(ends, np.arange(1, len(values) + 1), values)
