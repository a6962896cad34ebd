"""The controller's program, written again in CVXPY from its description."""

import cvxpy as cp
import numpy as np

from tailrace.planning.mpc.quadratic_program import LEVEL_PRICE, LOAD_PRICE


def modelled(dams, controller, inputs):
    """Return the problem of one step, and its variables for turbine flow and spill."""
    (count, horizon), unit_m3s = inputs.supply.shape, controller.unit_m3s
    spill, near, beyond = (cp.Variable((count, horizon), nonneg=True) for _ in range(3))
    volume, missed = cp.Variable((count, horizon)), cp.Variable(horizon)
    sections = [cp.Variable((len(slopes), horizon), nonneg=True) for slopes in inputs.slopes]
    turbine = cp.vstack([cp.sum(own, axis=0) for own in sections])
    release = turbine + spill
    change = cp.diff(cp.hstack([inputs.last_release[:, np.newaxis], release]), axis=1)
    rules = [
        release >= inputs.min_release,
        spill >= inputs.bypass,
        near <= inputs.margin,
        volume >= inputs.low + inputs.margin - near - beyond,
        volume <= inputs.high - inputs.margin + near + beyond,
    ]
    cost = LEVEL_PRICE * cp.sum(beyond) + cp.sum(cp.multiply(inputs.volume_price, volume))
    power = cp.sum(cp.multiply(inputs.head_effect, volume), axis=0)
    for dam in range(count):
        kept = inputs.supply[dam] - release[dam]
        for above in (other for other, below in enumerate(dams.below) if below == dam):
            kept += (
                sum(part * np.eye(horizon, k=-lag) for lag, part in dams.lags[above])
                @ release[above]
            )
        rules.append(cp.diff(cp.hstack([np.zeros(1), volume[dam]])) == kept)
        rules.append(sections[dam] <= controller.planes[dam].widths_m3s[:, np.newaxis] / unit_m3s)
        if np.isfinite(inputs.max_release[dam]).all():
            rules.append(release[dam] <= inputs.max_release[dam])
        if np.isfinite(ramp := dams.ramp_m3s[dam] / unit_m3s):
            rules += [change[dam] <= ramp, change[dam] >= -ramp]
        power += inputs.slopes[dam] @ sections[dam]
        cost += cp.sum(inputs.section_price[dam] @ sections[dam])
    squared = turbine - inputs.turbine_target, spill - inputs.spill_target, change, near
    for weights, values in zip(controller.weights, squared, strict=True):
        cost += cp.sum_squares(cp.multiply(np.sqrt(weights)[:, np.newaxis], values))
    if inputs.load is not None:
        rules.append(power + missed == inputs.load)
        cost += LOAD_PRICE * cp.norm1(missed)
    return cp.Problem(cp.Minimize(cost), rules), turbine, spill
