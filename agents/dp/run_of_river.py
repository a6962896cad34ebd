"""The program of a plant with no storage. It passes what it gets, and chooses only its units."""

import numpy as np
from numpy import inf

from tailrace.agents.dp import kernels
from tailrace.agents.dp.discretisation import release_limits_m3s
from tailrace.agents.dp.kernel_inputs import TIE_BREAK
from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import kernel
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.revenue import best_load
from tailrace.river.routing import Water
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import FLOW_TOLERANCE, Envelope

# For each combination of units: the flows and powers at the corners of its curve, its least power
# and its top power. Last comes the tolerance by which a flow may fall short of the first corner.
_PowerCurves = tuple[Floats, Floats, Floats, float]


class RunOfRiver:
    """Values any flows, whether or not they lie on the grid. Only its quotes use the grid step."""

    def __init__(self, site: Site, step_m3s: float, units: kernels.Units, scale: float) -> None:
        self._site = site
        self._step_m3s = step_m3s
        self._units = units
        self._tie_break = TIE_BREAK * scale
        self._limits_m3s = np.array(release_limits_m3s(site))
        self._level_m = site.level_m(np.zeros(1))[0]
        self._prices = site.hours * np.array([site.energy_price, site.regulation_price])
        head_varies = site.outlet.tailwater and site.outlet.tailwater.points
        self._curves = None if head_varies or not site.outlet.spills else self._power_curves()

    def best(self, water: Water) -> tuple[float, Floats, Ints]:
        """Return the reward (-inf if a limit is broken), the flows and the units' states."""
        flow_m3s = self._site.reservoir.inflow_m3s + water.arriving_m3s
        flow_m3s[np.abs(flow_m3s) < GRID_TOLERANCE * self._step_m3s] = 0.0
        values, states = self._values(flow_m3s.reshape(-1, 1))
        return float(values[0, 0]), flow_m3s, states

    def quote(
        self, flow_m3s: Floats, max_grid_steps: int, payments: tuple[Ints, Floats] | None
    ) -> Floats:
        """Return the reward with payments, if one step's flow changes by some grid steps.

        Rows are that step, and columns the change, from -`max_grid_steps` to `max_grid_steps`.
        """
        changes = np.arange(-max_grid_steps, max_grid_steps + 1)
        values, _ = self._values(flow_m3s[:, np.newaxis] + changes * self._step_m3s)
        if payments:
            origin, amount = payments
            if amount.shape != values.shape or set(origin.tolist()) != {-max_grid_steps}:
                columns = np.clip(changes - origin[:, np.newaxis], 0, amount.shape[1] - 1)
                amount = np.take_along_axis(amount, columns, axis=1)
            values += amount
        return values

    def by_step(self, flow_m3s: Floats) -> Floats:
        """Return what flows earn by step (rows) with their best units, if starts cost nothing."""
        allowed = self._units[0].T[..., np.newaxis]
        return np.asarray(np.where(allowed, self._rewards(flow_m3s), -inf).max(axis=0))

    def _power_curves(self) -> _PowerCurves:
        house = self._site.powerhouse
        head_m = self._level_m - self._site.tailwater_m(np.zeros(1))
        envelope = house.envelope(np.array([inf]), head_m)
        low_mw, best_mw, top_mw = (part[:, 0].copy() for part in envelope)
        corners = house.corners(head_m[0])
        corners[0, best_mw == -inf] = inf  # no flow lets these combinations run at this head
        return corners, low_mw, top_mw, FLOW_TOLERANCE * house.capacity_m3s

    def _values(self, flow_m3s: Floats) -> tuple[Floats, Ints]:
        """Value each flow (by step and column), while the other steps have the middle column's."""
        return kernels.choose_units(self._rewards(flow_m3s), self._units, self._tie_break)

    def _rewards(self, flow_m3s: Floats) -> Floats:
        """Return what each flow earns, by combination, step and column."""
        site = self._site
        if self._curves is not None:
            reward = _sales(flow_m3s, site.outlet.bypass_m3s, self._curves, self._prices)
        else:
            usable_m3s = np.maximum(flow_m3s - site.outlet.bypass_m3s[:, np.newaxis], 0).ravel()
            head_m = self._level_m - site.tailwater_m(np.maximum(flow_m3s, 0)).ravel()
            flat = site.outlet.envelope(usable_m3s, head_m)
            envelope = Envelope(*(part.reshape(-1, *flow_m3s.shape) for part in flat))
            prices = self._prices[..., np.newaxis]
            reward = best_load(envelope, *prices, spills=site.outlet.spills)[2]
        if site.release.low_price or site.release.high_price:
            reward -= site.release.cost(flow_m3s.T).T
        slack_m3s = GRID_TOLERANCE * self._step_m3s
        _forbid_breaches(reward, flow_m3s, self._limits_m3s, site.outlet.ramp_m3s, slack_m3s)
        return reward


@kernel
def _sales(flows: Floats, bypass: Floats, curves: _PowerCurves, prices: Floats) -> Floats:
    """Return the sales that `best_load` finds, at a fixed head, by combination, step and column."""
    corners, lows, tops, slack = curves
    steps, width = flows.shape
    last = corners.shape[2] - 1
    sales = np.empty((corners.shape[1], steps, width))
    for combination in range(len(sales)):
        low, top = lows[combination], tops[combination]
        corner = 0
        for t in range(steps):
            energy, regulation = prices[0, t], prices[1, t]
            # Regulation pays for room both ways, so it draws the load to the middle of the range.
            loading = 0.5 if energy >= regulation else 0.0
            loading += 0.5 if energy >= -regulation else 0.0
            wanted = low + loading * (top - low)
            for column in range(width):
                flow = max(flows[t, column] - bypass[t], 0.0)
                while corner > 0 and corners[0, combination, corner] > flow:
                    corner -= 1
                while corner < last and corners[0, combination, corner + 1] <= flow:
                    corner += 1
                corner_flow = corners[0, combination, corner]
                power = corners[1, combination, corner]
                past = flow - corner_flow
                if corner < last and past > 0:
                    part = past / (corners[0, combination, corner + 1] - corner_flow)
                    power += part * (corners[1, combination, corner + 1] - power)
                power = max(min(wanted, power), low)
                earned = energy * power + regulation * min(top - power, power - low)
                sales[combination, t, column] = earned if past >= -slack else -inf
    return sales


@kernel
def _forbid_breaches(
    reward: Floats, flows: Floats, limits: Floats, ramp: float, slack: float
) -> None:
    """Rule out the flows that break a hard limit, or the ramp to a neighbouring step's own flow."""
    steps, width = flows.shape
    for t in range(steps):
        least, most = limits[0, t], limits[1, t]
        for neighbour in (t - 1, t + 1):
            if 0 <= neighbour < steps:
                least = max(least, flows[neighbour, width // 2] - ramp)
                most = min(most, flows[neighbour, width // 2] + ramp)
        for column in range(width):
            if not least - slack <= flows[t, column] <= most + slack:
                for combination in range(len(reward)):
                    reward[combination, t, column] = -inf
