"""Score a simulation: how well it used the water, how smoothly, and which limits it broke."""

from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.mpc.dams import Dams
from tailrace.planning.mpc.simulator import AgreedFlows, Disturbances, Trajectory

LOAD_TOLERANCE = 1e-3  # of the largest load; a step that is further off has missed the load
_FLOW_TOLERANCE_M3S = 1e-6


class Violation(NamedTuple):
    """One kind of broken limit at one plant, or a missed load, which has no plant."""

    kind: str
    plant: str | None
    steps: int
    first_step: int
    largest_excess: float


def conversion_factors(trajectory: Trajectory, steps: slice = slice(None)) -> Floats:
    """Return each dam's H/K factor, which is its MW for each m³/s through its turbines."""
    turbine_m3s = (trajectory.release_m3s - trajectory.spill_m3s)[:, steps].sum(axis=1)
    power_mw = trajectory.power_mw[:, steps].sum(axis=1)
    return power_mw / np.where(turbine_m3s > 0, turbine_m3s, np.inf)


def scores(
    dams: Dams,
    actual: Disturbances,
    trajectory: Trajectory,
    mw_per_m3s: Floats,
    agreed: AgreedFlows | None,
) -> dict[str, float]:
    """Return a simulation's figures, with its water counted at the H/K factors `mw_per_m3s`.

    Water that is stored or on its way counts as the energy that it can still make (Hamann's
    Eq 2.32). The water used is then the mean of the dams' releases, weighted by their H/K.
    """
    steps = actual.steps
    hours = dams.seconds / 3600
    natural_m3s = dams.sum_upstream(actual.inflow_m3s[:, :steps].sum(axis=1))
    released_m3s = trajectory.release_m3s.sum(axis=1)
    turbine_m3s = trajectory.release_m3s - trajectory.spill_m3s
    energy_mwh = trajectory.power_mw.sum() * hours
    used_m3 = dams.seconds * mw_per_m3s @ released_m3s / (mw_per_m3s.sum() or np.nan)
    last_day = slice(-max(round(24 / hours), 1), None)
    figures = {
        "water_m3_per_mwh": used_m3 / (energy_mwh or np.nan),
        "hk_mw_per_m3s": conversion_factors(trajectory).sum(),
        "hk_last_day": conversion_factors(trajectory, last_day).sum(),
        "energy_mwh": energy_mwh,
        "stored_mwh": hours * mw_per_m3s @ (natural_m3s - released_m3s),
        "ramping_m3s_per_hour": np.abs(np.diff(turbine_m3s)).sum() / (steps * hours),
        "spill_m3": trajectory.spill_m3s.sum() * dams.seconds,
    }
    if actual.load_mw is not None:
        figures["tracking_mw"] = _rms(trajectory.power_mw.sum(axis=0) - actual.load_mw[:steps])
    if agreed:
        figures["tracking_m3s"] = _rms(trajectory.release_m3s - agreed.release_m3s[:, :steps])
    broken = violations(dams, actual, trajectory)
    for kind in ("level", "flow", "ramp"):
        figures[f"{kind}_violations"] = sum(each.steps for each in broken if each.kind == kind)
    return {name: float(value) for name, value in figures.items()}


def violations(dams: Dams, actual: Disturbances, trajectory: Trajectory) -> list[Violation]:
    """Return the limits of level, flow and ramping that were broken, and any missed load."""
    found = []

    def check(kind: str, plant: str | None, excess: Floats, tolerance: float) -> None:
        steps = np.flatnonzero(excess > tolerance)
        if len(steps):
            found.append(Violation(kind, plant, len(steps), int(steps[0]), float(excess.max())))

    simulated = slice(actual.steps)
    release_m3s = trajectory.release_m3s
    change_m3s = np.diff(release_m3s, prepend=actual.start.last_m3s[:, np.newaxis])
    ramp_m3s = dams.ramp_m3s[:, np.newaxis]
    tolerance_m3 = _FLOW_TOLERANCE_M3S * dams.seconds
    for kind, values, low, high, tolerance in (
        ("level", trajectory.volume_m3, dams.low_m3, dams.high_m3, tolerance_m3),
        ("flow", release_m3s, dams.min_m3s, dams.max_m3s, _FLOW_TOLERANCE_M3S),
        ("ramp", change_m3s, -ramp_m3s, ramp_m3s, _FLOW_TOLERANCE_M3S),
    ):
        excess = np.maximum(low[:, simulated] - values, values - high[:, simulated])
        for dam, name in enumerate(dams.names):
            check(kind, name, excess[dam], tolerance)
    if actual.load_mw is not None:
        missed_mw = np.abs(trajectory.power_mw.sum(axis=0) - actual.load_mw[simulated])
        check("load", None, missed_mw, LOAD_TOLERANCE * (actual.load_mw.max() or 1))
    return found


def _rms(error: Floats) -> float:
    return float(np.sqrt(np.mean(error**2)))
