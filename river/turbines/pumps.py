"""What each combination of a plant's pumps buys in order to lift a flow."""

from collections.abc import Sequence

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.keys.pump_keys import Pump

_FLOW_TOLERANCE = 1e-7  # of the capacity


class Pumps:
    """A plant's pumps, whatever the step and the prices. Most plants have none.

    A *combination* says how many pumps of each group run. They share a flow so as to buy the least.
    Where their least flow is not on the grid, they may also lift the grid flow just below it. They
    then run for that part of the step, and buy that part of the power.

    Parameters
    ----------
    groups : sequence of Pump
    start_cost_per_mw : float
        For the groups that have none of their own.
    flow_step_m3s : float, optional
        The plant's grid.

    Attributes
    ----------
    running : numpy.ndarray
        For each combination, how many pumps of each group run. The first runs none.
    curves : list of numpy.ndarray
        For each combination, two rows: the flows and the powers at the corners of its curve.
    part_time_m3s : numpy.ndarray
        For each combination, the grid flow at or just below its least.
    start_cost : numpy.ndarray
        Of one pump, by group.
    capacity_m3s, largest_mw : float
        With all of them at full speed.
    """

    def __init__(
        self,
        groups: Sequence[Pump] = (),
        start_cost_per_mw: float = 0.0,
        flow_step_m3s: float | None = None,
    ) -> None:
        self.groups = tuple(groups)
        self._start_cost_per_mw = start_cost_per_mw
        counts = sorted(np.ndindex(*(group.count + 1 for group in groups)), key=sum)
        self.running: Ints = np.array(counts, np.int64).reshape(len(counts), len(groups))
        self.curves = [_curve(self.groups, each) for each in self.running]
        self.capacity_m3s, self.largest_mw = map(float, self.curves[-1][:, -1])
        self.start_cost = np.array([_start_cost(group, start_cost_per_mw) for group in groups])
        self.part_time_m3s = np.array([curve[0, 0] for curve in self.curves])
        if flow_step_m3s:
            steps = np.floor(self.part_time_m3s / flow_step_m3s + _FLOW_TOLERANCE)
            self.part_time_m3s = steps * flow_step_m3s

    def __bool__(self) -> bool:
        return bool(self.groups)

    def on_grid(self, flow_step_m3s: float) -> "Pumps":
        """Return the same pumps, for a plant on this grid."""
        return Pumps(self.groups, self._start_cost_per_mw, flow_step_m3s)

    def power_mw(self, flow_m3s: Floats) -> Floats:
        """Return what each combination (rows) buys to lift each flow; ``inf`` where it cannot."""
        slack_m3s = _FLOW_TOLERANCE * self.capacity_m3s
        power_mw = np.full((len(self.running), len(flow_m3s)), np.inf)
        power_mw[0, flow_m3s <= slack_m3s] = 0.0
        for row, (flows_m3s, powers_mw) in enumerate(self.curves[1:], start=1):
            lifts = flow_m3s > slack_m3s
            part_time = lifts & (np.abs(flow_m3s - self.part_time_m3s[row]) <= slack_m3s)
            power_mw[row, part_time] = powers_mw[0] * flow_m3s[part_time] / (flows_m3s[0] or 1)
            within = (flows_m3s[0] - slack_m3s <= flow_m3s) & (
                flow_m3s <= flows_m3s[-1] + slack_m3s
            )
            power_mw[row, lifts & within] = np.interp(
                flow_m3s[lifts & within], flows_m3s, powers_mw
            )
        return power_mw

    def commit(self, earned: Floats, running_before: Ints) -> Ints:
        """Return the combination to run in each step, which earns the most after start costs.

        `earned` is by combination and step, and ``-inf`` where a combination cannot run.
        """
        if not self.start_cost.any():
            return np.asarray(earned.argmax(axis=0))
        switch_cost = np.maximum(self.running[:, np.newaxis] - self.running, 0) @ self.start_cost
        best = earned[:, 0] - np.maximum(self.running - running_before, 0) @ self.start_cost
        came_from = []
        for in_step in earned.T[1:]:
            after_starts = best - switch_cost
            came_from.append(after_starts.argmax(axis=1))
            best = after_starts.max(axis=1) + in_step
        chosen = [int(best.argmax())]
        for earlier in reversed(came_from):
            chosen.append(int(earlier[chosen[-1]]))
        return np.array(chosen[::-1])


def _start_cost(group: Pump, otherwise_per_mw: float) -> float:
    per_mw = otherwise_per_mw if group.start_cost is None else group.start_cost
    return per_mw * (group.rated_mw or group.power[-1])


def _curve(groups: Sequence[Pump], counts: Ints) -> Floats:
    """Return the corners of the least power for each flow: the cheapest further m³/s goes first."""
    least = np.zeros((2, 1))
    stretches = [np.zeros((2, 0))]
    for group, count in zip(groups, counts, strict=True):
        if count:
            points = count * np.array([group.flow, group.power])
            least += points[:, :1]
            stretches.append(np.diff(points))
    rises = np.hstack(stretches)
    in_merit_order = rises[:, np.argsort(rises[1] / rises[0], kind="stable")]
    return np.hstack([least, in_merit_order]).cumsum(axis=1)
