"""One powerhouse's best answer to one request.

Every combination's best split of load is in the agents' tables already, so a request is a look-up
in each of them, and needs no solver.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.river.case.checks import check_powerhouse
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place, plant_on_dates
from tailrace.river.case.value_types import each
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import Heads, heads_of

_SLACK = 1e-9  # of the rated power


class Request(NamedTuple):
    """A net power to make, at a gross head, with room to raise it and no further start."""

    power_mw: float
    head_m: float
    up_margin_mw: float = 0.0


class Station:
    """A plant's units with their operating rules, over a range of gross head.

    Attributes
    ----------
    house : Powerhouse
    least, most : numpy.ndarray
        By group, the units that must run and those that are in service.
    """

    def __init__(self, case: Case, name: str, heads_m: Floats, step: int = 0) -> None:
        self.place, self.plant = place(case, name), plant_on_dates(case, case.plant(name))
        if not self.plant.units:
            raise InputError(f"{self.place}it has no units to dispatch. Name another plant.")
        if not 0 <= step < case.steps:
            raise InputError(f"{self.place}there is no step {step}. Use 0 to {case.steps - 1}.")
        heads = Heads(heads_of(self.plant).reference_m, float(heads_m.min()), float(heads_m.max()))
        plant = _with_fixed_loads(self.plant)
        try:
            check_powerhouse(plant, heads)
        except ValueError as error:
            raise InputError(f"{self.place}{error}") from None
        self.house = house = Powerhouse(plant.units, heads or heads_of(plant))
        units = [group.units[0] for group in house.groups]
        self._slack_mw = _SLACK * float(house.rated_mw @ [group.count for group in house.groups])
        self.duties = [unit.dispatch for unit in units]

        def now(series: float | tuple[float, ...]) -> int:
            return int(each(series)[step % len(each(series))])

        counts = zip(units, (group.count for group in house.groups), strict=True)
        self.most = np.array([n if u.available is None else now(u.available) for u, n in counts])
        fixed = np.array([duty.fixed_mw is not None for duty in self.duties])
        self.least = np.where(fixed, self.most, [now(unit.must_run) for unit in units])
        idle = np.maximum(self.most - house.running, 0)
        self.draw_mw = idle @ np.array([duty.condensing_mw for duty in self.duties])
        self.sets, which = np.unique(house.running, axis=0, return_inverse=True)
        self._set_of = which.ravel()
        self._ranges: tuple[float, tuple[Floats, Floats, Floats]] | None = None

    def allowed(self, least: Ints | None = None, most: Ints | None = None) -> Flags:
        """Return which `sets` of running units lie within bounds and keep the priorities."""
        least, most = self.least if least is None else least, self.most if most is None else most
        fits = np.asarray(((self.sets >= least) & (self.sets <= most)).all(axis=1))
        priority = np.array([duty.priority for duty in self.duties])
        for level in np.unique(priority)[1:]:
            waiting = (self.sets < most)[:, priority >= level].any(axis=1)
            fits &= ~(waiting & (self.sets > least)[:, priority < level].any(axis=1))
        return fits

    def least_flows(self, request: Request) -> tuple[Floats, Ints]:
        """Return each set's least flow, ``inf`` if it cannot serve, and the combination for it."""
        low_mw, high_mw = self._net_range(request.head_m, request.up_margin_mw)
        rows = np.flatnonzero(self._within(low_mw, request.power_mw, high_mw))
        gross_mw = request.power_mw + self.draw_mw[rows]
        flow_m3s = self.house.turbine_flow_m3s(rows, gross_mw, np.array(request.head_m))
        order = np.argsort(flow_m3s, kind="stable")
        sets, first = np.unique(self._set_of[rows[order]], return_index=True)
        flows, combinations = np.full(len(self.sets), np.inf), np.zeros(len(self.sets), np.int64)
        flows[sets], combinations[sets] = flow_m3s[order[first]], rows[order[first]]
        return flows, combinations

    def most_power(self, flow_m3s: float, head_m: float, up_margin_mw: float = 0.0) -> float:
        """Return the most net power that a flow can make; ``-inf`` if no allowed set can run."""
        low_mw, high_mw = self._net_range(head_m, up_margin_mw)
        best_mw = self.house.envelope(np.array([flow_m3s]), np.array([head_m])).best[:, 0]
        net_mw = np.minimum(best_mw - self.draw_mw, high_mw)
        fits = self.allowed()[self._set_of] & (net_mw >= low_mw - self._slack_mw)
        return float(net_mw[fits].max(initial=-np.inf))

    def up_margin_mw(self, combination: int, request: Request) -> float:
        """Return how much more the running units could make."""
        ceiling_mw = self._gross_range(request.head_m)[2][combination]
        return max(float(ceiling_mw - self.draw_mw[combination] - request.power_mw), 0.0)

    def refusal(self, request: Request, where: str = "") -> InfeasibleError:
        """Return the error for a request that cannot be met, with the nearest that can."""
        low_mw, high_mw = self._net_range(request.head_m, request.up_margin_mw)
        fits = self.allowed()[self._set_of] & (low_mw <= high_mw)
        below = high_mw[fits & (high_mw < request.power_mw)].max(initial=-np.inf)
        above = low_mw[fits & (low_mw > request.power_mw)].min(initial=np.inf)

        def quoted(end_mw: float, way: Callable[[float], float]) -> str:
            own = fits & self._within(low_mw, end_mw, high_mw)
            return _quoted(end_mw, way, lambda mw: (own & self._within(low_mw, mw, high_mw)).any())

        ends = (below, np.floor), (above, np.ceil)
        nearest = [quoted(mw, way) for mw, way in ends if 0 <= mw < np.inf]
        cause = "lies in a rough zone, or between the loads that the units can carry"
        if len(nearest) < 2:
            cause = "is below the least load" if above < np.inf else "is above the capacity"
        margin = f" with {request.up_margin_mw:g} MW of up-margin" if request.up_margin_mw else ""
        cure = f"The nearest feasible is {' or '.join(nearest)} MW."
        return InfeasibleError(
            f"{where or self.place}{request.power_mw:,.10g} MW{self.plant.at_head(request.head_m)}"
            f"{margin} {cause}. {cure if nearest else 'Ask for less margin.'}"
        )

    def flow_refusal(self, flow_m3s: float, head_m: float, up_margin_mw: float) -> InfeasibleError:
        """Return the error for a flow on which no allowed set can run."""
        low_mw, high_mw = self._net_range(head_m, up_margin_mw)
        rows = np.flatnonzero(self.allowed()[self._set_of] & (low_mw <= high_mw))
        if not len(rows):
            return self.refusal(Request(0.0, head_m, up_margin_mw))
        least_m3s = self.house.turbine_flow_m3s(rows, np.zeros(1), np.array(head_m)).min()
        nearest = _quoted(least_m3s, np.ceil, lambda flow: flow < 1.01 * least_m3s)
        return InfeasibleError(
            f"{self.place}{flow_m3s:,.10g} m³/s is too little for the units that have to run. The "
            f"nearest feasible is {nearest} m³/s."
        )

    def _within(self, low_mw: Floats, power_mw: float, high_mw: Floats) -> Flags:
        return (low_mw - self._slack_mw <= power_mw) & (power_mw <= high_mw + self._slack_mw)

    def _net_range(self, head_m: float, up_margin_mw: float) -> tuple[Floats, Floats]:
        low_mw, top_mw, ceiling_mw = self._gross_range(head_m)
        return low_mw - self.draw_mw, np.minimum(top_mw, ceiling_mw - up_margin_mw) - self.draw_mw

    def _gross_range(self, head_m: float) -> tuple[Floats, Floats, Floats]:
        """Return each combination's least and top power, and the top of its units in any band."""
        if self._ranges is None or self._ranges[0] != head_m:
            envelope = self.house.envelope(np.array([np.inf]), np.array([head_m]))
            low_mw, top_mw = envelope.low[:, 0], envelope.best[:, 0]
            ceiling_mw = np.full(len(self.sets), -np.inf)
            np.maximum.at(ceiling_mw, self._set_of, top_mw)
            self._ranges = head_m, (low_mw, top_mw, ceiling_mw[self._set_of])
        return self._ranges[1]


def _quoted(amount: float, way: Callable[[float], float], fits: Callable[[float], Any]) -> str:
    """Round an amount one way, to three decimals or as many more as it takes to fit."""
    for digits in range(3, 16):
        if fits(shown := way(amount * 10**digits) / 10**digits):
            break
    return f"{shown:,.{digits}f}"


def _with_fixed_loads(plant: Plant) -> Plant:
    """A fixed load is a band of one point."""
    loads = ((unit, unit.dispatch.fixed_mw) for unit in plant.units)
    units = [u.model_copy(update={"min_mw": mw, "max_mw": mw}) if mw else u for u, mw in loads]
    return plant.model_copy(update={"units": tuple(units)})
