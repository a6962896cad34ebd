"""The program of a plant with no storage. It passes what it gets, and chooses only its units."""

import numpy as np
from numpy import inf

from tailrace.agents.dp import kernels
from tailrace.agents.dp.discretisation import release_limits_m3s
from tailrace.agents.dp.search_ranges import TIE_BREAK, TOLERANCE
from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import kernel
from tailrace.river.revenue import best_load
from tailrace.river.routing import Water
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import FLOW_TOLERANCE, Envelope

# By combination: its corners, and its least and top power; and the flow that it may be short of.
_Curves = tuple[Floats, Floats, Floats, float]


class RunOfRiver:
    """Values flows on the grid or off it. The grid step is only that of its quotes."""

    def __init__(self, site: Site, step_m3s: float, units: kernels.Units, scale: float) -> None:
        self._site, self._step_m3s, self._units = site, step_m3s, units
        self._tie_break, self._limits_m3s = TIE_BREAK * scale, np.array(release_limits_m3s(site))
        self._level_m = site.level_m(np.zeros(1))[0]
        self._prices = site.hours * np.array([site.energy_price, site.regulation_price])
        self._curves: _Curves | None = None
        if not (site.outlet.tailwater and site.outlet.tailwater.points):
            house, head_m = site.powerhouse, self._level_m - site.tailwater_m(np.zeros(1))
            low, best, top = (part[:, 0].copy() for part in house.envelope(np.array([inf]), head_m))
            corners = house.corners(head_m[0])
            corners[0, best == -inf] = inf
            self._curves = corners, low, top, FLOW_TOLERANCE * house.capacity_m3s

    def best(self, water: Water) -> tuple[float, Floats, Ints]:
        """Return the reward (-inf if the plant cannot cope), the flows and the units' states."""
        flow_m3s = self._site.reservoir.inflow_m3s + water.arriving_m3s
        flow_m3s[np.abs(flow_m3s) < TOLERANCE * self._step_m3s] = 0.0
        values, states = self._values(flow_m3s.reshape(-1, 1))
        return float(values[0, 0]), flow_m3s, states

    def quote(self, flow_m3s: Floats, reach: int, payments: tuple[Ints, Floats] | None) -> Floats:
        """Return the reward with payments if one step's flow is -`reach` to `reach` larger."""
        more = np.arange(-reach, reach + 1)
        values, _ = self._values(flow_m3s[:, np.newaxis] + more * self._step_m3s)
        if payments:
            origin, amount = payments
            if amount.shape != values.shape or set(origin.tolist()) != {-reach}:
                columns = np.clip(more - origin[:, np.newaxis], 0, amount.shape[1] - 1)
                amount = np.take_along_axis(amount, columns, axis=1)
            values += amount
        return values

    def _values(self, flow_m3s: Floats) -> tuple[Floats, Ints]:
        """Value each flow (by step and column), with the middle column's in the other steps."""
        site = self._site
        if self._curves is not None:
            reward = _earned(flow_m3s, site.outlet.bypass_m3s, self._curves, self._prices)
        else:
            usable_m3s = np.maximum(flow_m3s - site.outlet.bypass_m3s[:, np.newaxis], 0).ravel()
            head_m = self._level_m - site.tailwater_m(np.maximum(flow_m3s, 0)).ravel()
            flat = site.powerhouse.envelope(usable_m3s, head_m)
            envelope = Envelope(*(part.reshape(-1, *flow_m3s.shape) for part in flat))
            reward = best_load(envelope, *self._prices[..., np.newaxis])[2]
        if site.release.low_price or site.release.high_price:
            reward -= site.release.cost(flow_m3s.T).T
        _forbid(
            reward, flow_m3s, self._limits_m3s, site.outlet.ramp_m3s, TOLERANCE * self._step_m3s
        )
        return kernels.pass_on(reward, self._units, self._tie_break)


@kernel
def _earned(flows: Floats, bypass: Floats, curves: _Curves, prices: Floats) -> Floats:
    """Return what `best_load` does at a fixed head, by combination, step and column."""
    corners, lows, tops, slack = curves
    (steps, width), last = flows.shape, corners.shape[2] - 1
    reward = np.empty((corners.shape[1], steps, width))
    for m in range(len(reward)):
        low, top, at = lows[m], tops[m], 0
        for t in range(steps):
            energy, regulation = prices[0, t], prices[1, t]
            aim = low + ((energy >= regulation) * 0.5 + (energy >= -regulation) * 0.5) * (top - low)
            for j in range(width):
                flow = max(flows[t, j] - bypass[t], 0.0)
                while at > 0 and corners[0, m, at] > flow:
                    at -= 1
                while at < last and corners[0, m, at + 1] <= flow:
                    at += 1
                power, past = corners[1, m, at], flow - corners[0, m, at]
                if at < last and past > 0:
                    part = past / (corners[0, m, at + 1] - corners[0, m, at])
                    power += part * (corners[1, m, at + 1] - power)
                power = max(min(aim, power), low)
                earned = energy * power + regulation * min(top - power, power - low)
                reward[m, t, j] = earned if past >= -slack else -inf
    return reward


@kernel
def _forbid(reward: Floats, flows: Floats, limits: Floats, ramp: float, slack: float) -> None:
    """Rule out the flows that break a hard limit, or the ramp to the middle column's neighbours."""
    steps, width = flows.shape
    for t in range(steps):
        least, most = limits[0, t], limits[1, t]
        for other in (t - 1, t + 1):
            if 0 <= other < steps:
                least = max(least, flows[other, width // 2] - ramp)
                most = min(most, flows[other, width // 2] + ramp)
        for j in range(width):
            if not least - slack <= flows[t, j] <= most + slack:
                for m in range(len(reward)):
                    reward[m, t, j] = -inf
