"""Put the dams' gauges on one clock, estimate each dam in turn, and gather the record's rows."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.planning.reconcile.pond_estimate import Estimate, Hydraulics, Pond
from tailrace.planning.reconcile.reconciliation_result import TABLES
from tailrace.planning.reconcile.tailwater_fit import fitted_tailwaters, simplest_good
from tailrace.river.case.keys.level_keys import Level, Tailwater
from tailrace.river.case.schema import Case
from tailrace.river.routing import delayed, spread_lags
from tailrace.series.gauges import Gauges
from tailrace.series.timeseries import TimeSeries, bridged, means_between, step_of

MIN_STEPS = 24
MAX_STEPS = 200_000
HELD_OUT_HOURS = 3  # the length of a block of levels that the second fit is not given
HELD_OUT_EVERY = 5  # one block in this many is held out
STALE_HOURS = 2  # a gauge whose last reading is this long before the end gets a warning
_LOCAL_INFLOW_HEADING = re.compile("local|side|tributar|natural", re.IGNORECASE)


class CommonClock:
    """The coarsest step of some dams' gauges, over the time that they all cover.

    Levels are read at its instants, and flows are averaged over the steps between them.
    """

    def __init__(self, dams: Iterable[Gauges]) -> None:
        levels = []
        outflows = []
        for dam in dams:
            levels.append(dam.series["level"])
            outflows.append(dam.series["outflow"])
        self.step = max(step_of(series) for series in levels + outflows)
        self.seconds = self.step.total_seconds()

        begin = max(series.whole_span[0] for series in levels + outflows)
        coarsest = max(levels, key=step_of)
        begin += (coarsest.whole_span[0] - begin) % step_of(coarsest)  # to its next reading
        last_levels = [level.whole_span[1] - step_of(level) for level in levels]
        end = min(last_levels + [outflow.whole_span[1] for outflow in outflows])
        self.steps = (end - begin) // self.step
        if not MIN_STEPS <= self.steps <= MAX_STEPS:
            spans = "; ".join(_span_in_words(level) for level in levels)
            raise InputError(
                f"The files share {max(self.steps, 0):,} steps ({spans}). Give {MIN_STEPS} to "
                f"{MAX_STEPS:,} steps of the same period."
            )
        self.times = pd.date_range(begin, periods=self.steps + 1, freq=self.step)

    def steps_in(self, hours: float) -> int:
        """Return the whole number of steps that is nearest to some hours, and at least one."""
        return max(round(3600 * hours / self.seconds), 1)

    def levels_m(self, series: TimeSeries) -> Floats:
        """Return the level at each instant, or NaN where a reading on either side is missing."""
        readings = np.arange(len(series.values))
        return np.interp(self._positions(series), readings, series.values, np.nan, np.nan)

    def flows_m3s(self, series: TimeSeries) -> Floats:
        """Return a flow's mean over each step, or NaN where a part of the step is missing."""
        return means_between(series.values, self._positions(series))

    def _positions(self, series: TimeSeries) -> Floats:
        """Return the clock's instants, counted in steps of a series from its start."""
        return ((self.times - series.whole_span[0]) / step_of(series)).to_numpy().round(9)


class Estimator:
    """Estimates the dams one by one from upstream down, since each needs the releases above it.

    Parameters
    ----------
    dams : dict of str to Gauges
    above : dict of str to list of str
        For each dam, the measured dams that release to it.
    case : Case or None
        Its level curves and travel times are used in place of the estimated ones.
    known_areas_m2 : dict of str to float
    knot_hours, ramp_limit, gauge_bias
        As for `reconcile`.

    Attributes
    ----------
    clock : CommonClock
    rows : dict of str to list
        The rows so far of each table of the `Reconciliation`, except `steps`.
    step_tables : list of pandas.DataFrame
        Each dam's part of `steps`.
    tailwaters : dict of str to Tailwater
        The chosen model, for each dam that has a tailwater gauge.
    """

    def __init__(
        self,
        dams: dict[str, Gauges],
        above: dict[str, list[str]],
        case: Case | None,
        known_areas_m2: dict[str, float],
        knot_hours: float,
        ramp_limit: float,
        gauge_bias: bool,
    ) -> None:
        self._dams = dams
        self._above = above
        self._case = case
        self._known_areas_m2 = known_areas_m2
        self._knot_hours = knot_hours
        self._ramp_limit = ramp_limit
        self._gauge_bias = gauge_bias

        self.clock = CommonClock(dams.values())
        self._levels_m = {
            name: self.clock.levels_m(dam.series["level"]) for name, dam in dams.items()
        }
        self._released_m3s: dict[str, Floats] = {}
        self._held_out = _held_out_instants(self.clock)
        self.rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in TABLES}
        self.step_tables: list[pd.DataFrame] = []
        self.tailwaters: dict[str, Tailwater] = {}

    def add_dam(self, name: str) -> None:
        """Estimate one dam and add its rows. Raises `ValueError` if its readings are too few."""
        pond = self._pond(name)
        fits = list(pond.hydraulics())  # of all the data, and then of each quarter
        used = self._with_known_values(name, pond.curve, fits[0])
        estimate = self._estimate(name, pond, used)
        has_area = not np.isnan(used.area_m2)
        if not has_area:
            _warn(
                f"{name}: the measured flows do not explain its level, so that is only smoothed, "
                "and it has no area and no bias. Add the file of the dam above, or its area with "
                f'`areas_km2={{"{name}": KM2}}`; or check the order of the files.'
            )
        bias_is_outflow = self._gauge_bias and bool(pond.above_m3s) and has_area
        gauge_error_m3s = estimate.bias_m3s if bias_is_outflow else 0
        self._released_m3s[name] = pond.outflow_m3s - gauge_error_m3s

        self.rows["dams"].append(
            (
                name,
                *_with_range([fit.area_m2 / 1e6 for fit in fits]),
                fits[0].explained,
                used.area_m2 / 1e6,
                "outflow" if bias_is_outflow else "inflow",
                estimate.bias_m3s.mean(),
                _root_mean_square(pond.level_m - estimate.level_m),
            )
        )
        self._add_reaches(name, fits, used)
        self._add_flags(name)
        self._add_held_out(name, pond)
        self._add_state(name, pond, estimate, bias_is_outflow)
        self._warn_of_stale_gauges(name, pond)
        self._add_tailwater(name)
        self._add_steps(name, pond, estimate)

    def _pond(self, name: str) -> Pond:
        """Return a dam's measurements on the common clock."""
        dam = self._dams[name]
        above = self._above[name]
        gauges = [gauge for gauge in ("outflow", "inflow") if gauge in dam.series]
        flows_m3s = {gauge: self.clock.flows_m3s(dam.series[gauge]) for gauge in gauges}
        if (
            "inflow" in gauges
            and above
            and not _LOCAL_INFLOW_HEADING.search(dam.headings["inflow"])
        ):
            # A total inflow includes the release from above, which would then count twice.
            del flows_m3s["inflow"]
            del dam.headings["inflow"]
        for gauge, flow_m3s in flows_m3s.items():
            if np.isnan(flow_m3s).all():
                raise ValueError(f"its {gauge} has no reading in the time that the files share.")
        return Pond(
            seconds=self.clock.seconds,
            knot_hours=self._knot_hours,
            level_m=self._levels_m[name],
            outflow_m3s=flows_m3s["outflow"],
            inflow_m3s=flows_m3s.get("inflow"),
            above_m3s=[self._released_m3s[other] for other in above],
            curve=self._level_curve(name),
        )

    def _level_curve(self, name: str) -> Level | None:
        """Return the case's level curve, if it rises throughout and no area was given instead."""
        if self._case is None or name in self._known_areas_m2:
            return None
        curve = self._case.plant(name).level
        return curve if curve and curve.points and np.diff(curve.elevation).all() else None

    def _with_known_values(self, name: str, curve: Level | None, fit: Hydraulics) -> Hydraulics:
        """Return a fit with the area and the travel times that are known, in place of its own."""
        if self._case:
            hours = [self._case.plant(other).mean_delay_hours for other in self._above[name]]
            fit = fit._replace(delay_steps=tuple(3600 * h / self.clock.seconds for h in hours))
        if curve:
            return fit._replace(area_m2=float(np.ptp(curve.points) / np.ptp(curve.elevation)))
        return fit._replace(area_m2=self._known_areas_m2.get(name, fit.area_m2))

    def _estimate(self, name: str, pond: Pond, hydraulics: Hydraulics) -> Estimate:
        """Estimate the level and the bias.

        A `Pond` knows one travel time for each reach. Where the case spreads a release over
        several, it is routed here, and the pond gets it with no delay.
        """
        above_m3s = list(pond.above_m3s)
        delay_steps = list(hydraulics.delay_steps)
        for reach, other in enumerate(self._above[name]):
            travel_times = self._case.plant(other).travel_times if self._case else []
            if len(travel_times) > 1:
                lags = spread_lags(travel_times, self.clock.seconds / 3600)
                above_m3s[reach] = delayed(above_m3s[reach], lags, [np.nan])
                delay_steps[reach] = 0.0
        hydraulics = hydraulics._replace(delay_steps=tuple(delay_steps))
        return replace(pond, above_m3s=above_m3s).estimate(hydraulics, self._ramp_limit)

    def _add_reaches(self, name: str, fits: list[Hydraulics], used: Hydraulics) -> None:
        step_hours = self.clock.seconds / 3600
        for reach, other in enumerate(self._above[name]):
            delays_h = [step_hours * fit.known_delay(reach) for fit in fits]
            used_h = step_hours * used.delay_steps[reach]
            self.rows["reaches"].append((other, name, *_with_range(delays_h), used_h))
            if fits[0].area_m2 > 0 and not fits[0].felt[reach]:
                _warn(
                    f"{name}: its level does not show the swings of {other}'s release, so there "
                    "is no travel time. Unless that release is steady, check the files' order."
                )

    def _add_flags(self, name: str) -> None:
        dam = self._dams[name]
        for flag in dam.flags:
            if flag.gauge in dam.headings:
                start = f"{flag.start:%Y-%m-%dT%H:%M:%SZ}"
                self.rows["flags"].append((name, flag.gauge, flag.kind, start, flag.readings))

    def _add_held_out(self, name: str, pond: Pond) -> None:
        """Fit again without some levels, and record how near each method comes to those."""
        training = pond.without(self._held_out)
        is_scored = self._held_out & ~np.isnan(pond.level_m)
        try:
            used = self._with_known_values(name, pond.curve, next(training.hydraulics()))
            estimate = self._estimate(name, training, used)
        except ValueError:
            estimate = None
        if estimate is None or not is_scored.any():
            _warn(f"{name}: it has too few levels to hold some out, so its fit is not tested.")
            return
        instants = np.arange(len(is_scored))
        last_known = np.maximum.accumulate(np.where(np.isnan(training.level_m), 0, instants))
        restarted_m = estimate.plain_m + (training.level_m - estimate.plain_m)[last_known]
        straight_line_m = bridged(training.level_m)
        errors_m = [
            _root_mean_square((predicted_m - pond.level_m)[is_scored])
            for predicted_m in (estimate.level_m, estimate.plain_m, restarted_m, straight_line_m)
        ]
        self.rows["held_out"].append((name, int(is_scored.sum()), *errors_m))

    def _add_state(self, name: str, pond: Pond, estimate: Estimate, bias_is_outflow: bool) -> None:
        """Record the last level and release, and the mean local inflow of the last day."""
        if pond.inflow_m3s is None:
            unknown_m3s = np.full(self.clock.steps, np.nan)
            local_m3s = unknown_m3s if bias_is_outflow else estimate.bias_m3s
        else:
            gauged_m3s = bridged(pond.inflow_m3s)
            local_m3s = gauged_m3s if bias_is_outflow else gauged_m3s + estimate.bias_m3s
        inflow_m3s = local_m3s[-self.clock.steps_in(24) :].mean()
        release_m3s = max(bridged(self._released_m3s[name])[-1], 0)
        self.rows["state"].append((name, estimate.level_m[-1], release_m3s, inflow_m3s))

    def _warn_of_stale_gauges(self, name: str, pond: Pond) -> None:
        for gauge, values in (("level", pond.level_m), ("outflow", pond.outflow_m3s)):
            missing_at_end = np.isnan(values[::-1]).argmin()
            hours = missing_at_end * self.clock.seconds / 3600
            if hours >= STALE_HOURS:
                _warn(
                    f"{name}: its last good {gauge} is {hours:g} h before the end, so its final "
                    "state is carried on from then, and is less sure."
                )

    def _add_tailwater(self, name: str) -> None:
        series = self._dams[name].series.get("tailwater")
        if series is None:
            return
        below = next((other for other, above in self._above.items() if name in above), None)
        pond_below_m = None if below is None else self._levels_m[below][1:]
        tailwater_m = self.clock.levels_m(series)[1:]
        release_m3s = self._released_m3s[name]
        fits = fitted_tailwaters(tailwater_m, release_m3s, pond_below_m, self._held_out[1:])
        if fits:
            best = simplest_good(fits)
            self.tailwaters[name] = best.tailwater
            self.rows["tailwaters"] += [(name, fit.model, fit.error_m, fit is best) for fit in fits]

    def _add_steps(self, name: str, pond: Pond, estimate: Estimate) -> None:
        columns = {
            "plant": name,
            "time": self.clock.times,
            "measured_m": pond.level_m,
            "level_m": estimate.level_m,
            "plain_m": estimate.plain_m,
            "residual_m": pond.level_m - estimate.level_m,
            "outflow_m3s": np.append(pond.outflow_m3s, np.nan),  # no step follows the last instant
            "bias_m3s": np.append(estimate.bias_m3s, np.nan),
        }
        self.step_tables.append(pd.DataFrame(columns))


def _held_out_instants(clock: CommonClock) -> Flags:
    """Return which instants to hold out: the middle block of every few, but never the last."""
    block = np.arange(clock.steps + 1) // clock.steps_in(HELD_OUT_HOURS)
    return (block % HELD_OUT_EVERY == HELD_OUT_EVERY // 2) & (block < block[-1])


def _span_in_words(series: TimeSeries) -> str:
    begin, end = series.whole_span
    return f"{series.place}{begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _warn(text: str) -> None:
    warnings.warn(text, TailraceWarning, stacklevel=4)


def _root_mean_square(errors: Floats) -> float:
    """Return the root mean square of the errors that are not NaN."""
    return float(np.sqrt((pd.Series(errors) ** 2).mean()))


def _with_range(estimates: list[float]) -> tuple[float, float, float]:
    """Return the first estimate, and then the least and the largest of all that are not NaN."""
    if np.isnan(estimates[0]):
        return np.nan, np.nan, np.nan
    return estimates[0], np.nanmin(estimates), np.nanmax(estimates)
