"""The river in the short steps of real time, as arrays by dam from upstream down."""

from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.reservoir import balance_m3, slope
from tailrace.river.routing import delayed, spread_lags
from tailrace.river.turbines.production_function import Production
from tailrace.series.timeseries import resampled

_DELAY_DIGITS = 4  # few enough that a delay of 0.166667 h is two whole steps of 5 min


class InitialFlows(NamedTuple):
    """By dam: the releases whose water is on its way at the start, and the one to ramp from."""

    earlier_m3s: Floats
    last_m3s: Floats


class Dams:
    """The data of the river that the controller and the simulator share.

    Parameters
    ----------
    case : Case
        Beyond its model, it supplies the tailwaters that follow the pond below.
    step_minutes : float
    steps : int
        How far the series reach. Past its horizon, a cyclic case repeats and an open one keeps its
        last values.

    Attributes
    ----------
    below : list of int or None
        The index of the next dam.
    lags : list of Lags
        The travel time below each dam, as pairs of a number of steps and a share of the water.
    inflow_m3s, bypass_m3s, min_m3s, max_m3s, low_m3, high_m3 : numpy.ndarray
        By dam and step. The limits count as hard, even where the case gives them a price.
    ramp_m3s : numpy.ndarray
        The largest change of each dam's release in one step.
    natural_m3s : numpy.ndarray
        The mean natural flow past each dam.
    """

    def __init__(self, case: Case, step_minutes: float, steps: int) -> None:
        model = case.compile()
        _check_controllable(model)
        river = model.river
        self.steps = steps
        self.seconds = 60.0 * step_minutes
        self._cyclic = river.cyclic
        self._case_steps_per_step = self.seconds / (60 * model.time.minutes)

        self.names = list(model.sites)
        self.sites = sites = list(model.sites.values())
        self.production = [Production(case, site) for site in sites]
        index: dict[str | None, int] = {name: dam for dam, name in enumerate(self.names)}
        self.below = [index.get(river.below[name]) for name in self.names]
        self.lags = [
            spread_lags(river.travel_times(name), step_minutes / 60, _DELAY_DIGITS)
            for name in self.names
        ]
        self.stores = np.array([site.stores for site in sites])
        self.initial_m3 = np.array([site.initial_m3 for site in sites])
        self.capacity_m3s = np.array([site.powerhouse.capacity_m3s for site in sites])
        ramp_per_s = np.array([site.outlet.ramp_m3s / site.seconds for site in sites])
        self.ramp_m3s = ramp_per_s * self.seconds
        self.inflow_m3s = np.array([self.step_means(site.reservoir.inflow_m3s) for site in sites])
        self.bypass_m3s = np.array([self.step_means(site.outlet.bypass_m3s) for site in sites])
        self.min_m3s = np.array([self.step_means(site.release.low) for site in sites])
        max_m3s = np.array([self._at_step_middles(site.release.high) for site in sites])
        self.max_m3s = np.maximum(max_m3s, self.min_m3s)
        self.low_m3 = np.array([self._at_step_ends(site.reservoir.min_m3) for site in sites])
        self.high_m3 = np.array([self._at_step_ends(site.reservoir.max_m3) for site in sites])
        self.natural_m3s = self.sum_upstream(self.inflow_m3s.mean(axis=1)).clip(0)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def history_steps(self) -> int:
        """How many past releases must be remembered, since their water may still be on its way."""
        return max(self.longest_lag(dam) for dam in range(len(self))) + 1

    @property
    def mwh_per_m3_per_m(self) -> Floats:
        """The energy that a m³ makes at each dam for each m of head, at the best efficiency."""
        houses = [site.powerhouse for site in self.sites]
        return np.array([house.mwh_per_m3 / house.heads.reference_m for house in houses])

    def longest_lag(self, dam: int) -> int:
        """Return how many steps the slowest of a dam's release takes to reach the next dam."""
        steps, _ = self.lags[dam][-1]
        return steps

    def sum_upstream(self, local: Floats) -> Floats:
        """Return, for each dam, the sum of a quantity over it and all the dams above it."""
        sums = local.copy()
        for dam, below in enumerate(self.below):
            if below is not None:
                sums[below] += sums[dam]
        return sums

    def initial_flows(self) -> InitialFlows:
        """Return the case's last releases before the start, or else the natural flows."""
        return InitialFlows(self.earlier_m3s(self.natural_m3s), self.last_m3s(self.natural_m3s))

    def last_m3s(self, otherwise: Floats) -> Floats:
        """Return each dam's `release.initial`, where the case has one."""
        given_m3s = np.array([site.release_before_m3s for site in self.sites], np.float64)
        return np.where(np.isnan(given_m3s), otherwise, given_m3s)

    def earlier_m3s(self, otherwise: Floats) -> Floats:
        """Return the releases of the `history_steps` before the first, where the case has them."""
        edges = np.arange(-self.history_steps, 1) * self._case_steps_per_step
        rows = []
        for site, steady_m3s in zip(self.sites, otherwise, strict=True):
            given_m3s = np.array(site.released_m3s or [steady_m3s])
            given_m3s = np.pad(given_m3s, (ceil(-edges[0]), 0), "edge")
            rows.append(resampled(given_m3s, len(given_m3s) + edges))
        return np.array(rows)

    def arriving_m3s(self, release_m3s: Floats) -> Floats:
        """Return what some releases bring to each dam in each step, starting from empty reaches."""
        arriving_m3s = np.zeros_like(release_m3s)
        for dam, below in enumerate(self.below):
            if below is not None:
                arriving_m3s[below] += delayed(release_m3s[dam], self.lags[dam])
        return arriving_m3s

    def next_volume_m3(self, volume_m3: Floats, net_inflow_m3s: Floats) -> Floats:
        """Return each dam's volume one step later."""
        _, later_m3 = balance_m3(volume_m3, net_inflow_m3s[np.newaxis], self.seconds)
        return np.where(self.stores, later_m3, 0.0)

    def head_m(self, dam: int, volume_m3: Floats, release_m3s: Floats) -> Floats:
        """Return a dam's head, given every dam's volume and its own release."""
        below = self.below[dam]
        pond_m = None if below is None else self.sites[below].level_m(volume_m3[below])
        return self.production[dam].head_m(volume_m3[dam], release_m3s, pond_m)

    def head_per_m3(self, volume_m3: Floats, release_m3s: Floats) -> Floats:
        """Return what one more m³ in each pond (column) adds to each dam's head (row)."""

        def head_m(dam: int, pond: int, pond_m3: Floats) -> Floats:
            varied_m3 = np.where(np.arange(len(self)) == pond, pond_m3, volume_m3)
            return self.head_m(dam, varied_m3, release_m3s[dam])

        low_m3, high_m3 = self.low_m3.min(axis=1), self.high_m3.max(axis=1)
        slopes = np.zeros((len(self), len(self)))
        for dam, below in enumerate(self.below):
            if not self.sites[dam].outlet.level:
                continue
            for pond in [dam] if below is None else [dam, below]:
                span_m3 = (low_m3[pond], high_m3[pond])
                at_m3 = volume_m3[pond].clip(*span_m3)
                slopes[dam, pond] = slope(partial(head_m, dam, pond), at_m3, span_m3)
        return slopes

    def step_means(self, series: Floats) -> Floats:
        """Return the mean of one of the case's series over each step."""
        edges = np.arange(self.steps + 1) * self._case_steps_per_step
        return resampled(self._extended(series), edges)

    def _at_step_middles(self, series: Floats) -> Floats:
        """Sample a series that cannot be averaged, since it may be infinite."""
        middles = (np.arange(self.steps) + 0.5) * self._case_steps_per_step
        return self._extended(series)[middles.astype(np.int64)]

    def _at_step_ends(self, series: Floats) -> Floats:
        """Interpolate a limit that holds at the end of each of the case's steps."""
        values = self._extended(series)
        ends = np.arange(1, self.steps + 1) * self._case_steps_per_step
        return np.interp(ends, np.arange(1, len(values) + 1), values)

    def _extended(self, series: Floats) -> Floats:
        case_steps = np.arange(ceil(self.steps * self._case_steps_per_step) + 1)
        return series.take(case_steps, mode="wrap" if self._cyclic else "clip")


def _check_controllable(model: RiverModel) -> None:
    for site in model.sites.values():
        if site.outlet.by_level:
            raise InputError(
                f"{site.place}release.by_level: real-time control cannot keep a limit that follows "
                "the level. Put release.min and release.max in its place."
            )
