"""Reconcile one pond's measured level with its measured flows (Hamann 2015, section 3).

The level that the measured flows alone would give drifts away from the gauge. That difference
(Eq 3.7) is fitted by a cubic spline, whose slope is the *bias*: the flow that the gauges miss. The
spline passes through the mean of the first readings and of the last, so that the water balance
closes (Eq 3.15-3.16). Its curvature is limited by how much the outflow itself ramps (Eq 3.20-3.23).
Where a flow is missing, the volume that passed is one more unknown, so the spline need not take it.

The spline takes up only the slow drift. The quick moves that it leaves are those of the flows, and
they reveal the pond's area and the travel times from the dams above.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import piqp
from scipy import sparse
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

from tailrace.core.arrays import Flags, Floats
from tailrace.river.case.keys.level_keys import Level
from tailrace.river.reservoir import balance_m3
from tailrace.river.routing import delayed, lags_of
from tailrace.series.timeseries import bridged

LONGEST_DELAY_HOURS = 18.0  # well short of a day, at which a daily pattern would fit again
MIN_EXPLAINED = 0.15  # the R² below which no area is estimated
MIN_FELT = 0.05  # the part of the unexplained variance that a release's swings must remove
_TRIED_DELAYS = 72
_QUARTERS = 4
# These weigh a squared term of the fit against a reading's squared error.
_CURVATURE_WEIGHT = 1e-6
_BLIND_CURVATURE_WEIGHT = 1.0  # where most readings around a knot are missing
_GAP_WEIGHT = 1e-3  # on the volume that is missed during a gap in a flow


class Hydraulics(NamedTuple):
    """What the quick moves of a pond's level reveal.

    Attributes
    ----------
    area_m2 : float
        The pond's surface area, or NaN if the flows explain too little of the level.
    delay_steps : tuple of float
        The travel time from each dam above.
    explained : float
        The part of the variance of those moves that the flows explain.
    felt : tuple of bool
        Whether the level shows the swings in the release of each dam above.
    """

    area_m2: float
    delay_steps: tuple[float, ...]
    explained: float
    felt: tuple[bool, ...] = ()

    def known_delay(self, reach: int) -> float:
        """Return a travel time in steps, or NaN if the flows explain too little to tell it."""
        return self.delay_steps[reach] if self.felt[reach] and self.area_m2 > 0 else np.nan


class Estimate(NamedTuple):
    """The reconciled level, the `plain` level that the measured flows give, and the bias."""

    level_m: Floats
    plain_m: Floats
    bias_m3s: Floats


@dataclass(frozen=True, eq=False)
class Pond:
    """One dam's levels by instant, and its flows by the steps between. NaN is a missing reading.

    Attributes
    ----------
    seconds : float
        The length of a step.
    knot_hours : float
        About how far apart the spline's knots are.
    above_m3s : list of numpy.ndarray
        The releases of the dams that feed the pond.
    curve : Level or None
        The case's level curve, which is used in place of an estimated area.
    """

    seconds: float
    knot_hours: float
    level_m: Floats
    outflow_m3s: Floats
    inflow_m3s: Floats | None
    above_m3s: list[Floats]
    curve: Level | None

    def without(self, instants: Flags) -> Self:
        """Return the pond with some of its levels left out."""
        return replace(self, level_m=np.where(instants, np.nan, self.level_m))

    def hydraulics(self) -> Iterator[Hydraulics]:
        """Yield the area and travel times that fit all the data, and then each quarter alone."""
        delays = (0.0,) * len(self.above_m3s)
        for _ in range(2):  # the first pass's delays say which steps a gap above has spoilt
            spline = self._spline(delays)
            overall = self._search_delays(spline, slice(None), delays)
            delays = overall.delay_steps
        yield overall
        edges = np.linspace(0, spline.used.sum(), _QUARTERS + 1).astype(int)
        for quarter in range(_QUARTERS):
            yield self._search_delays(spline, slice(edges[quarter], edges[quarter + 1]), delays)

    def estimate(self, hydraulics: Hydraulics, ramp_limit: float) -> Estimate:
        """Reconcile the level. The bias may ramp by the part `ramp_limit` of the outflow's ramp."""
        area_m2 = hydraulics.area_m2
        spline = self._spline(hydraulics.delay_steps)
        hour_steps = max(round(3600 / self.seconds), 1)
        if np.isnan(area_m2):
            # There is no balance without an area. The level is smoothed, and held past its ends.
            smooth_m, _ = spline.fit(self.level_m, None, hour_steps)
            first, last = np.flatnonzero(spline.used)[[0, -1]]
            unknown = np.full(len(smooth_m), np.nan)
            return Estimate(
                smooth_m[np.arange(len(unknown)).clip(first, last)], unknown, unknown[1:]
            )

        depth_m = self._as_depth_m(self.level_m, area_m2)
        plain_m = self._volume_m3(hydraulics.delay_steps) / area_m2
        plain_m += (depth_m - plain_m)[spline.used][:hour_steps].mean()
        max_curvature = None
        if ramp_limit < np.inf and (self.above_m3s or self.inflow_m3s is not None):
            ramping_m3s = spline.ramping_at_knots(bridged(self.outflow_m3s), hour_steps)
            max_curvature = ramp_limit * ramping_m3s * self.seconds / area_m2
        drift_m, drift_per_step_m = spline.fit(depth_m - plain_m, max_curvature, hour_steps)
        return Estimate(
            level_m=self._as_level_m(plain_m + drift_m, area_m2),
            plain_m=self._as_level_m(plain_m, area_m2),
            bias_m3s=drift_per_step_m * area_m2 / self.seconds,
        )

    def _net_inflow_m3s(self, delay_steps: tuple[float, ...], bridge_gaps: bool) -> Floats:
        prepare: Callable[[Floats], Floats] = bridged if bridge_gaps else np.asarray
        inflow_m3s = 0 if self.inflow_m3s is None else prepare(self.inflow_m3s)
        net_m3s = inflow_m3s - prepare(self.outflow_m3s)
        for release_m3s, steps in zip(map(prepare, self.above_m3s), delay_steps, strict=True):
            earlier_m3s = release_m3s[0] if bridge_gaps else np.nan
            net_m3s += delayed(release_m3s, lags_of(steps), [earlier_m3s])
        return net_m3s

    def _volume_m3(self, delay_steps: tuple[float, ...]) -> Floats:
        """Return the change in volume since the start that the measured flows alone would give."""
        return balance_m3(0.0, self._net_inflow_m3s(delay_steps, bridge_gaps=True), self.seconds)

    def _spline(self, delay_steps: tuple[float, ...]) -> "_DriftSpline":
        no_flow = np.isnan(self._net_inflow_m3s(delay_steps, bridge_gaps=False))
        # A level inside a gap of a flow says nothing about the bias.
        inside_gap = np.r_[False, no_flow] & np.r_[no_flow, False]
        used = ~np.isnan(self.level_m) & ~inside_gap
        if used.sum() < 2 * _QUARTERS:
            raise ValueError(f"only {used.sum()} of its levels can be used. Give some days' worth.")
        return _DriftSpline(no_flow, used, max(3600 * self.knot_hours / self.seconds, 2))

    def _search_delays(
        self, spline: "_DriftSpline", readings: slice, delays: tuple[float, ...]
    ) -> Hydraulics:
        """Find the travel times with which the flows best explain the level's quick moves."""
        moves_m = spline.residual(self.level_m)[readings]

        def regress(pond: Pond, delay_steps: tuple[float, ...]) -> Hydraulics:
            moves_m3 = spline.residual(pond._volume_m3(delay_steps))[readings]
            return _regress_area(moves_m, moves_m3, delay_steps)

        def loss(others: tuple[float, ...], reach: int, steps: float) -> float:
            return -regress(self, _with_item(others, reach, steps)).explained

        # One reach is searched at a time, so several reaches need a second pass.
        longest = min(3600 * LONGEST_DELAY_HOURS / self.seconds, len(self.outflow_m3s) / 4)
        reaches = range(len(delays))
        for _ in range(1 if len(delays) == 1 else 2):
            for reach in reaches:
                best_steps = _minimise(partial(loss, delays, reach), longest)
                delays = _with_item(delays, reach, best_steps)

        best = regress(self, delays)
        felt = []
        for reach in reaches:
            steady = regress(self._with_steady_release(reach), delays)
            felt.append(1 - best.explained < (1 - MIN_FELT) * (1 - steady.explained))
        return best._replace(felt=tuple(felt))

    def _with_steady_release(self, reach: int) -> Self:
        flows_m3s = list(self.above_m3s)
        flows_m3s[reach] = np.full_like(flows_m3s[reach], np.nanmean(flows_m3s[reach]))
        return replace(self, above_m3s=flows_m3s)

    def _as_depth_m(self, level_m: Floats, area_m2: float) -> Floats:
        """Return the volume at each level, as the depth that it would have over a constant area."""
        if self.curve is None:
            return level_m
        return make_interp_spline(self.curve.elevation, self.curve.points, 1)(level_m) / area_m2

    def _as_level_m(self, depth_m: Floats, area_m2: float) -> Floats:
        """Undo `_as_depth_m`. The curve is extrapolated, since a drifting balance may leave it."""
        if self.curve is None:
            return depth_m
        return make_interp_spline(self.curve.points, self.curve.elevation, 1)(depth_m * area_m2)


def _regress_area(moves_m: Floats, moves_m3: Floats, delay_steps: tuple[float, ...]) -> Hydraulics:
    """Regress the level on the volume through the origin. The slope is 1 over the area."""
    cross = float(moves_m3 @ moves_m)
    volume_squares = float(moves_m3 @ moves_m3)
    if cross <= 0 or volume_squares < len(moves_m) * 1e-6:
        return Hydraulics(np.nan, delay_steps, 0.0)
    explained = cross**2 / (volume_squares * float(moves_m @ moves_m))
    area_m2 = volume_squares / cross if explained >= MIN_EXPLAINED else np.nan
    return Hydraulics(area_m2, delay_steps, explained)


def _minimise(loss: Callable[[float], float], longest: float) -> float:
    """Return the delay up to `longest` with the least loss: the best of a grid, then refined."""
    grid = np.linspace(0, longest, _TRIED_DELAYS + 1)
    coarse = min(grid, key=loss)
    bounds = (max(coarse - grid[1], 0), min(coarse + grid[1], longest))
    refined = minimize_scalar(loss, bounds=bounds, method="bounded").x
    return float(min(coarse, refined, key=loss))


def _with_item(values: tuple[float, ...], index: int, value: float) -> tuple[float, ...]:
    return (*values[:index], value, *values[index + 1 :])


class _DriftSpline:
    """A least-squares model of slow drift: a cubic spline, plus an offset after each gap in a flow.

    Parameters
    ----------
    no_flow : numpy.ndarray
        By step, whether a flow is missing.
    used : numpy.ndarray
        By instant, whether the level is to be fitted.
    knot_steps : float
        About how many steps apart the knots are.
    """

    def __init__(self, no_flow: Flags, used: Flags, knot_steps: float) -> None:
        self.used = used
        steps = len(no_flow)
        # The knots span the record, less any long stretch at either end that has no data.
        beside_a_flow = np.r_[False, ~no_flow] | np.r_[~no_flow, False]
        informative = np.flatnonzero(used & beside_a_flow)
        first = informative[0] if informative[0] > knot_steps / 4 else 0
        last = informative[-1] if steps - informative[-1] > knot_steps / 4 else steps
        intervals = max(round((last - first) / knot_steps), 1)
        self._knots, self._spacing = np.linspace(first, last, intervals + 1, retstep=True)

        self._basis = _cubic_basis(self._knots, steps)
        offsets = _gap_offsets(no_flow)
        self._design = sparse.hstack([self._basis, offsets], format="csr")
        self._used_design = self._design[np.flatnonzero(used)]

        # On even knots, the second derivative at each is the coefficients' second difference.
        size, gaps = self._basis.shape[1], offsets.shape[1]
        self._curvature = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (size - 2, size + gaps), "lil")
        jumps = sparse.lil_matrix((gaps, size + gaps))
        jumps[np.arange(gaps), size + np.arange(gaps)] = 1
        jumps[np.arange(1, gaps), size + np.arange(gaps - 1)] = -1
        coverage = uniform_filter1d(used.astype(float), round(2 * self._spacing) + 1)
        blind = coverage[self._knots.astype(int)] < 0.5
        weights = sparse.diags(np.where(blind, _BLIND_CURVATURE_WEIGHT, _CURVATURE_WEIGHT))
        penalty = self._curvature.T @ weights @ self._curvature + _GAP_WEIGHT * jumps.T @ jumps
        self._normal_matrix = sparse.csc_matrix(self._used_design.T @ self._used_design + penalty)
        self._factors = splu(self._normal_matrix)

    def residual(self, values: Floats) -> Floats:
        """Return what an unconstrained fit leaves of some values, at the instants that are used."""
        values = values[self.used] - values[self.used].mean()
        return values - self._used_design @ self._factors.solve(self._used_design.T @ values)

    def fit(
        self, drift_m: Floats, max_curvature: Floats | None, end_readings: int
    ) -> tuple[Floats, Floats]:
        """Return the fitted drift at each instant, and the spline's own change in each step.

        The fit keeps the mean of the first and of the last `end_readings`. `max_curvature` limits
        its second derivative at each knot, in m per step².
        """
        values = drift_m[self.used]
        count = min(end_readings, len(values) // 4)
        end_means = np.zeros((2, len(values)))
        end_means[0, :count] = end_means[1, -count:] = 1 / count
        # The straight line between the ends is taken out first, which keeps the numbers small.
        instants = np.flatnonzero(self.used)
        trend = (values[-1] - values[0]) / (instants[-1] - instants[0])
        line = values[0] + trend * (np.arange(len(drift_m)) - instants[0])
        detrended = values - line[self.used]

        limit = np.full(len(self._knots), np.inf)
        if max_curvature is not None:
            limit = max_curvature * self._spacing**2
        limited = np.isfinite(limit)
        solver = piqp.SparseSolver()
        solver.setup(
            P=self._normal_matrix,
            c=-(self._used_design.T @ detrended),
            A=sparse.csc_matrix(end_means @ self._used_design),
            b=end_means @ detrended,
            G=sparse.csc_matrix(self._curvature)[limited],
            h_l=-limit[limited],
            h_u=limit[limited],
        )
        status = solver.solve()
        if status != piqp.PIQP_SOLVED:
            raise RuntimeError(f"PIQP ended with {status}")
        coefficients = solver.result.x
        spline = self._basis @ coefficients[: self._basis.shape[1]]
        return line + self._design @ coefficients, trend + np.diff(spline)

    def ramping_at_knots(self, outflow_m3s: Floats, hour_steps: int) -> Floats:
        """Return the hourly mean outflow's mean change per step, on each knot's calmer side."""
        hourly_m3s = uniform_filter1d(outflow_m3s, hour_steps, mode="nearest")
        changes_m3s = np.abs(np.diff(hourly_m3s, append=hourly_m3s[-1]))
        total_m3s = np.r_[0, np.cumsum(changes_m3s)]
        at_knots_m3s = np.interp(self._knots, np.arange(len(total_m3s)), total_m3s)
        between = np.diff(at_knots_m3s) / self._spacing
        return np.minimum(np.r_[between[0], between], np.r_[between, between[-1]])


def _cubic_basis(knots: Floats, steps: int) -> sparse.csr_array:
    """Return the B-spline basis at each instant. Past the knots it keeps the end's mean slope."""
    spacing = knots[1] - knots[0]
    instants = np.arange(steps + 1.0)
    padded_knots = knots[0] + spacing * np.arange(-3, len(knots) + 3)

    def basis_at(points: Floats) -> sparse.csr_array:
        return BSpline.design_matrix(points, padded_knots, 3, extrapolate=True)

    outward_change = basis_at(knots[[0, -1]]) - basis_at(knots[[1, -2]])
    intervals_beyond = np.c_[knots[0] - instants, instants - knots[-1]].clip(0) / spacing
    inside = basis_at(instants.clip(knots[0], knots[-1]))
    return inside + sparse.csr_array(intervals_beyond) @ outward_change


def _gap_offsets(no_flow: Flags) -> sparse.csr_array:
    """Return columns that are each 1 from one gap to the next, and slope across those gaps."""
    edges = np.flatnonzero(np.diff(no_flow, prepend=False, append=False))
    if not len(edges):
        return sparse.csr_array((len(no_flow) + 1, 0))
    gaps_passed = np.interp(np.arange(len(no_flow) + 1), edges, (np.arange(len(edges)) + 1) // 2)
    hat_functions = BSpline.design_matrix(gaps_passed, np.arange(-1.0, len(edges) // 2 + 2), 1)
    return hat_functions[:, 1:]
