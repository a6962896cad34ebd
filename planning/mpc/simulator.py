"""Simulate the true river in closed loop with an operator: the controller, or a simple baseline.

The simulator has the true power curves, heads and inflows. The operator sees only forecasts and
noisy gauges, and gives setpoints in each step.

Each dam's local automation has the last word on its release. It applies the ramp limit, then the
limits of flow, and then the limits of the level, each of which overrules those before it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.signal import fftconvolve

from tailrace.core.arrays import Floats
from tailrace.core.process_pool import Progress
from tailrace.planning.mpc.dams import Dams, InitialFlows

ERROR_HOURS = 3.0  # the correlation time of a forecast's error
GAUGE_ERROR = 0.1  # a gauge's error as a part of its pond's range, for each unit of forecast error
OBSERVER_MINUTES = 30.0  # the time in which the gauges correct the operator's own water balance


class Observation(NamedTuple):
    """What the operator knows at the start of a step.

    Attributes
    ----------
    step : int
    volume_m3 : numpy.ndarray
        The estimated volume at each dam.
    recent_m3s : numpy.ndarray
        By dam and past step, the releases whose water may still be on its way.
    last_m3s : numpy.ndarray
        The releases of the last step.
    load_mw : numpy.ndarray or None
        The forecast of the load for the steps ahead.
    """

    step: int
    volume_m3: Floats
    recent_m3s: Floats
    last_m3s: Floats
    load_mw: Floats | None


class Setpoints(NamedTuple):
    """The flows that each dam is asked for in one step, and the load that is given up."""

    turbine_m3s: Floats
    spill_m3s: Floats
    missed_mw: float = 0.0


Operator = Callable[[Observation], Setpoints]


class AgreedFlows(NamedTuple):
    """An agreement's flows, by dam and control step.

    `period` is the number of control steps in one step of the agreement, and `steps` that in all.
    """

    release_m3s: Floats
    spill_m3s: Floats
    period: int
    steps: int


class Trajectory(NamedTuple):
    """What each dam did, in one step or by step. The volume is that at the step's end."""

    volume_m3: Floats
    release_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    head_m: Floats


class Disturbances(NamedTuple):
    """The true inflow and load, and the operator's errors, by step. Every operator meets the same.

    The operator takes the case's inflow as its forecast. `load_error` is relative to the load.
    """

    steps: int
    inflow_m3s: Floats
    start: InitialFlows
    gauge_error_m3: Floats
    load_mw: Floats | None
    load_error: Floats


def draw_disturbances(
    dams: Dams, steps: int, start: InitialFlows, load_mw: Floats | None, error: float, seed: int
) -> Disturbances:
    """Draw the errors. Those of the forecasts drift, and those of the gauges are white noise."""
    # White noise that is smoothed by this kernel has the correlation of `_error_correlation`.
    half_width = int(2 * 3600 * ERROR_HOURS / dams.seconds)
    kernel = _error_correlation(dams, np.arange(-half_width, half_width + 1.0)) ** 2
    kernel /= np.linalg.norm(kernel)

    # There is one row of noise for the load, one for each inflow, and one for each gauge.
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((dams.steps + len(kernel) - 1, 2 * len(dams) + 1)).T
    forecast_noise, gauge_noise = np.split(noise, [len(dams) + 1])
    drift = error * fftconvolve(forecast_noise, kernel[np.newaxis], "valid", axes=1)
    range_m3 = dams.high_m3 - dams.low_m3
    return Disturbances(
        steps=steps,
        inflow_m3s=dams.inflow_m3s * (1 + drift[1:]).clip(0),
        start=start,
        gauge_error_m3=GAUGE_ERROR * error * range_m3 * gauge_noise[:, : dams.steps],
        load_mw=load_mw,
        load_error=drift[0],
    )


def _error_correlation(dams: Dams, steps_apart: Floats) -> Floats:
    return np.exp(-((steps_apart * dams.seconds / (3600 * ERROR_HOURS)) ** 2))


def simulate(
    dams: Dams, actual: Disturbances, operator: Operator, progress: Progress | None = None
) -> Trajectory:
    """Return what each dam (row) does in each step under an operator."""
    simulator = Simulator(dams, actual.inflow_m3s, actual.start)
    horizon = dams.steps - actual.steps
    correlation = _error_correlation(dams, np.arange(horizon, dtype=float))
    observer_gain = min(dams.seconds / (60 * OBSERVER_MINUTES), 1)
    estimated_m3 = dams.initial_m3
    history = []
    for step in range(actual.steps):
        if progress:
            progress(f"Step {step:,} of {actual.steps:,}")
        load_mw = forecast_mw = None
        if actual.load_mw is not None:
            load_mw = float(actual.load_mw[step])
            # The present error is known, so the forecast is corrected by its correlated part.
            ahead = slice(step, step + horizon)
            correction = actual.load_error[step] * correlation
            forecast_mw = actual.load_mw[ahead] * (1 + actual.load_error[ahead] - correction)
        observed = Observation(
            step, estimated_m3, simulator.recent_m3s, simulator.last_m3s, forecast_mw
        )
        history.append(simulator.advance(operator(observed), load_mw))

        # The operator carries its own water balance forward, and pulls it toward the gauges.
        supply_m3s = dams.inflow_m3s[:, step] + dams.arriving_m3s(simulator.recent_m3s)[:, -1]
        estimated_m3 = dams.next_volume_m3(estimated_m3, supply_m3s - simulator.last_m3s)
        gauged_m3 = simulator.volume_m3 + actual.gauge_error_m3[:, step]
        estimated_m3 += observer_gain * (gauged_m3 - estimated_m3)
    return Trajectory._make(np.stack(field, axis=1) for field in zip(*history, strict=True))


def uncoordinated(dams: Dams, agreed: AgreedFlows | None) -> Operator:
    """Return the baseline operator, under which no dam knows of another or looks ahead."""
    return partial(_follow_schedule, agreed) if agreed else partial(_follow_level, dams)


def _follow_schedule(agreed: AgreedFlows, observed: Observation) -> Setpoints:
    spill_m3s = agreed.spill_m3s[:, observed.step]
    return Setpoints(agreed.release_m3s[:, observed.step] - spill_m3s, spill_m3s)


def _follow_level(dams: Dams, observed: Observation) -> Setpoints:
    """Release the natural flow, and more or less in proportion to how far the pond has moved.

    The simulator's trim then shares out the load.
    """
    step = observed.step
    range_m3 = np.maximum(dams.high_m3[:, step] - dams.low_m3[:, step], 1)
    release_m3s = dams.natural_m3s * (1 + (observed.volume_m3 - dams.initial_m3) / range_m3)
    turbine_m3s = (release_m3s - dams.bypass_m3s[:, step]).clip(0, dams.capacity_m3s)
    return Setpoints(turbine_m3s, (release_m3s - turbine_m3s).clip(0))


class Simulator:
    """The true river, which carries out setpoints one step at a time.

    Attributes
    ----------
    step : int
        The next step to be made.
    volume_m3, last_m3s : numpy.ndarray
        Each dam's present volume, and its release in the last step.
    """

    def __init__(self, dams: Dams, inflow_m3s: Floats, start: InitialFlows) -> None:
        self.step = 0
        self.volume_m3 = dams.initial_m3
        self.last_m3s = start.last_m3s
        self._dams = dams
        self._inflow_m3s = inflow_m3s
        self._history_steps = dams.history_steps
        self._released_m3s = np.c_[start.earlier_m3s, np.zeros_like(inflow_m3s)]
        # The dams share a trim in proportion to their natural flows, so that it empties no pond.
        self._trim_shares_m3s = np.maximum(dams.natural_m3s, dams.capacity_m3s / 10)

    @property
    def recent_m3s(self) -> Floats:
        """The releases of the steps whose water may still be on its way."""
        return self._released_m3s[:, self.step : self.step + self._history_steps]

    def advance(self, setpoints: Setpoints, load_mw: float | None = None) -> Trajectory:
        """Make one step. With a load, all the turbines are trimmed together until it is met."""
        if load_mw is None:
            result = self._try_step(setpoints)
        else:
            result = self._meet_load(setpoints, load_mw)
        self._released_m3s[:, self.step + self._history_steps] = result.release_m3s
        self.step += 1
        self.volume_m3 = result.volume_m3
        self.last_m3s = result.release_m3s
        return result

    def _meet_load(self, setpoints: Setpoints, load_mw: float) -> Trajectory:
        """Search for the trim that meets the load, as automatic generation control would.

        A trim of 1 opens every turbine fully, and −1 shuts them all. From there down to −2, more
        and more of the water that a dam must still release is spilled.
        """
        full_trim = (self._dams.capacity_m3s / np.maximum(self._trim_shares_m3s, 1e-9)).max()
        tried: dict[float, Trajectory] = {}

        def surplus_mw(trim: float) -> float:
            if trim not in tried:
                change_m3s = max(trim, -1) * full_trim * self._trim_shares_m3s
                trimmed = Setpoints(setpoints.turbine_m3s + change_m3s, setpoints.spill_m3s)
                tried[trim] = self._try_step(trimmed, turbine_share=min(2 + trim, 1))
            return tried[trim].power_mw.sum() + setpoints.missed_mw - load_mw

        near = 0.0
        brackets = (0.01, 1.0) if surplus_mw(0.0) < 0 else (-0.01, -1.0, -2.0)
        for far in brackets:
            if surplus_mw(near) * surplus_mw(far) <= 0:
                brentq(surplus_mw, near, far, xtol=1e-7)  # it leaves its trials in `tried`
                break
            near = far
        return tried[min(tried, key=lambda trim: abs(surplus_mw(trim)))]

    def _try_step(self, setpoints: Setpoints, turbine_share: float = 1.0) -> Trajectory:
        """Return what the setpoints would do in this step, without making it."""
        dams = self._dams
        release_m3s, supply_m3s = self._limited_releases_m3s(setpoints)
        # A withdrawal takes only the water that is there.
        volume_m3 = dams.next_volume_m3(self.volume_m3, supply_m3s - release_m3s).clip(0)
        mean_m3 = (self.volume_m3 + volume_m3) / 2
        spill_m3s = np.maximum(setpoints.spill_m3s, dams.bypass_m3s[:, self.step])
        turbine_m3s = turbine_share * (release_m3s - spill_m3s).clip(0, dams.capacity_m3s)
        head_m, power_mw = np.empty(len(dams)), np.empty(len(dams))
        for dam, production in enumerate(dams.production):
            head_m[dam] = dams.head_m(dam, mean_m3, release_m3s[dam])
            power_mw[dam] = production.power_mw(turbine_m3s[dam], head_m[dam])
        # Water that makes no power counts as spilled.
        spill_m3s = np.where(power_mw > 0, release_m3s - turbine_m3s, release_m3s)
        return Trajectory(volume_m3, release_m3s, spill_m3s, power_mw, head_m)

    def _limited_releases_m3s(self, setpoints: Setpoints) -> tuple[Floats, Floats]:
        """Return the releases that the dams' automation allows, and what reaches each dam."""
        dams, step = self._dams, self.step
        release_m3s = setpoints.turbine_m3s.clip(0, dams.capacity_m3s) + setpoints.spill_m3s
        release_m3s = release_m3s.clip(self.last_m3s - dams.ramp_m3s, self.last_m3s + dams.ramp_m3s)
        release_m3s = release_m3s.clip(dams.min_m3s[:, step], dams.max_m3s[:, step])

        spare_m3s = (self.volume_m3 - dams.low_m3[:, step]) / dams.seconds
        room_m3s = (dams.high_m3[:, step] - self.volume_m3) / dams.seconds
        supply_m3s = self._inflow_m3s[:, step].copy()
        now = step + self._history_steps
        for dam, below in enumerate(dams.below):
            not_overfull_m3s = max(release_m3s[dam], supply_m3s[dam] - room_m3s[dam])
            release_m3s[dam] = max(min(not_overfull_m3s, supply_m3s[dam] + spare_m3s[dam]), 0.0)
            self._released_m3s[dam, now] = release_m3s[dam]
            if below is not None:
                for lag, share in dams.lags[dam]:
                    supply_m3s[below] += share * self._released_m3s[dam, now - lag]
        return release_m3s, supply_m3s
