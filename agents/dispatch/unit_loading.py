"""One powerhouse's best answer to one request.

A *set* says how many units of each group run. A *combination* also says in which band of load,
between the rough zones, each of them runs. The `Powerhouse` has already tabulated the best split of
load for every combination, so a request is one look-up in each, and needs no solver.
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
    """A net power to make at a gross head, and the room to raise it without starting a unit."""

    power_mw: float
    head_m: float
    up_margin_mw: float = 0.0


class _PowerRange(NamedTuple):
    """Each combination's range of gross power at one head."""

    head_m: float
    low_mw: Floats
    top_mw: Floats
    ceiling_mw: Floats  # the top power of the same units, in whichever bands


class Station:
    """A plant's units with their operating rules, over a range of gross head.

    Attributes
    ----------
    place : str
        The opening of a message about the plant.
    plant : Plant
    house : Powerhouse
    duties : list of Duty
        The operating rules of each group.
    must_run, in_service : numpy.ndarray
        How many units of each group have to run, and how many can.
    sets : numpy.ndarray
        The running units, by set and group.
    condensing_mw : numpy.ndarray
        By combination, the power that the idle units draw to run as synchronous condensers.
    """

    def __init__(self, case: Case, name: str, heads_m: Floats, step: int = 0) -> None:
        self.place = place(case, name)
        self.plant = plant_on_dates(case, case.plant(name))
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
        self.house = house = Powerhouse(plant.units, heads)
        self.duties = [group.units[0].dispatch for group in house.groups]

        in_service, must_run = [], []
        for group in house.groups:
            unit = group.units[0]
            count = group.count if unit.available is None else _in_step(unit.available, step)
            in_service.append(count)
            has_fixed_load = unit.dispatch.fixed_mw is not None
            must_run.append(count if has_fixed_load else _in_step(unit.must_run, step))
        self.in_service = np.array(in_service)
        self.must_run = np.array(must_run)

        idle = np.maximum(self.in_service - house.running, 0)
        self.condensing_mw = idle @ np.array([duty.condensing_mw for duty in self.duties])
        self.sets, set_of = np.unique(house.running, axis=0, return_inverse=True)
        self._set_of = set_of.ravel()  # by combination
        self._slack_mw = _SLACK * float(house.rated_mw @ [group.count for group in house.groups])
        self._last_range: _PowerRange | None = None

    def allowed(self, least: Ints | None = None, most: Ints | None = None) -> Flags:
        """Return which `sets` keep the priorities, and run `least` to `most` units of each group.

        By default those bounds are the units that must run, and those in service.
        """
        least = self.must_run if least is None else least
        most = self.in_service if most is None else most
        allowed = np.asarray(((self.sets >= least) & (self.sets <= most)).all(axis=1))
        priority = np.array([duty.priority for duty in self.duties])
        for level in np.unique(priority)[1:]:
            higher_one_waits = (self.sets < most)[:, priority >= level].any(axis=1)
            lower_one_runs = (self.sets > least)[:, priority < level].any(axis=1)
            allowed &= ~(higher_one_waits & lower_one_runs)
        return allowed

    def least_flows(self, request: Request) -> tuple[Floats, Ints]:
        """Return each set's least flow, ``inf`` if it cannot serve, and the combination for it."""
        low_mw, high_mw = self._net_range(request.head_m, request.up_margin_mw)
        able = np.flatnonzero(self._within(low_mw, request.power_mw, high_mw))
        gross_mw = request.power_mw + self.condensing_mw[able]
        flow_m3s = self.house.turbine_flow_m3s(able, gross_mw, np.array(request.head_m))
        by_flow = np.argsort(flow_m3s, kind="stable")
        sets, first = np.unique(self._set_of[able[by_flow]], return_index=True)
        least_m3s = np.full(len(self.sets), np.inf)
        least_m3s[sets] = flow_m3s[by_flow[first]]
        combinations = np.zeros(len(self.sets), np.int64)
        combinations[sets] = able[by_flow[first]]
        return least_m3s, combinations

    def most_power(self, flow_m3s: float, head_m: float, up_margin_mw: float = 0.0) -> float:
        """Return the most net power that a flow can make, or ``-inf`` if no allowed set can run."""
        low_mw, high_mw = self._net_range(head_m, up_margin_mw)
        best_mw = self.house.envelope(np.array([flow_m3s]), np.array([head_m])).best[:, 0]
        net_mw = np.minimum(best_mw - self.condensing_mw, high_mw)
        able = self.allowed()[self._set_of] & (net_mw >= low_mw - self._slack_mw)
        return float(net_mw[able].max(initial=-np.inf))

    def up_margin_mw(self, combination: int, request: Request) -> float:
        """Return how much more the running units could make."""
        ceiling_mw = self._gross_range(request.head_m).ceiling_mw[combination]
        return max(float(ceiling_mw - self.condensing_mw[combination] - request.power_mw), 0.0)

    def refusal(self, request: Request, where: str = "") -> InfeasibleError:
        """Return the error for a request that cannot be met, with the nearest that can."""
        low_mw, high_mw = self._net_range(request.head_m, request.up_margin_mw)
        usable = self.allowed()[self._set_of] & (low_mw <= high_mw)
        below_mw = high_mw[usable & (high_mw < request.power_mw)].max(initial=-np.inf)
        above_mw = low_mw[usable & (low_mw > request.power_mw)].min(initial=np.inf)

        def as_text(end_mw: float, rounding: Callable[[float], float]) -> str:
            able = usable & self._within(low_mw, end_mw, high_mw)
            return _rounded_text(
                end_mw, rounding, lambda mw: (able & self._within(low_mw, mw, high_mw)).any()
            )

        ends = (below_mw, np.floor), (above_mw, np.ceil)
        nearest = [as_text(mw, rounding) for mw, rounding in ends if 0 <= mw < np.inf]
        if len(nearest) == 2:
            cause = "lies in a rough zone, or between the loads that the units can carry"
        elif above_mw < np.inf:
            cause = "is below the least load"
        else:
            cause = "is above the capacity"
        asked = f"{request.power_mw:,.10g} MW{self.plant.at_head(request.head_m)}"
        if request.up_margin_mw:
            asked += f" with {request.up_margin_mw:g} MW of up-margin"
        advice = "Ask for less margin."
        if nearest:
            advice = f"The nearest feasible is {' or '.join(nearest)} MW."
        return InfeasibleError(f"{where or self.place}{asked} {cause}. {advice}")

    def flow_refusal(self, flow_m3s: float, head_m: float, up_margin_mw: float) -> InfeasibleError:
        """Return the error for a flow on which no allowed set can run."""
        low_mw, high_mw = self._net_range(head_m, up_margin_mw)
        usable = np.flatnonzero(self.allowed()[self._set_of] & (low_mw <= high_mw))
        if not len(usable):
            return self.refusal(Request(0.0, head_m, up_margin_mw))
        least_m3s = self.house.turbine_flow_m3s(usable, np.zeros(1), np.array(head_m)).min()
        nearest = _rounded_text(least_m3s, np.ceil, lambda flow: flow < 1.01 * least_m3s)
        return InfeasibleError(
            f"{self.place}{flow_m3s:,.10g} m³/s is too little for the units that have to run. The "
            f"nearest feasible is {nearest} m³/s."
        )

    def _within(self, low_mw: Floats, power_mw: float, high_mw: Floats) -> Flags:
        return (low_mw - self._slack_mw <= power_mw) & (power_mw <= high_mw + self._slack_mw)

    def _net_range(self, head_m: float, up_margin_mw: float) -> tuple[Floats, Floats]:
        """Return each combination's least net power, and the most that leaves the up-margin."""
        gross = self._gross_range(head_m)
        high_mw = np.minimum(gross.top_mw, gross.ceiling_mw - up_margin_mw)
        return gross.low_mw - self.condensing_mw, high_mw - self.condensing_mw

    def _gross_range(self, head_m: float) -> _PowerRange:
        if self._last_range is None or self._last_range.head_m != head_m:
            envelope = self.house.envelope(np.array([np.inf]), np.array([head_m]))
            low_mw, top_mw = envelope.low[:, 0], envelope.best[:, 0]
            ceiling_mw = np.full(len(self.sets), -np.inf)
            np.maximum.at(ceiling_mw, self._set_of, top_mw)
            self._last_range = _PowerRange(head_m, low_mw, top_mw, ceiling_mw[self._set_of])
        return self._last_range


def _in_step(series: float | tuple[float, ...], step: int) -> int:
    """Return one step's count of units, from a number or a series that repeats."""
    counts = each(series)
    return int(counts[step % len(counts)])


def _rounded_text(
    amount: float, rounding: Callable[[float], float], is_good: Callable[[float], Any]
) -> str:
    """Round an amount to three decimals, or as many more as it takes to leave it good."""
    for digits in range(3, 16):
        rounded = rounding(amount * 10**digits) / 10**digits
        if is_good(rounded):
            break
    return f"{rounded:,.{digits}f}"


def _with_fixed_loads(plant: Plant) -> Plant:
    """Return the plant with each fixed load as its unit's least and most power."""
    units = []
    for unit in plant.units:
        fixed_mw = unit.dispatch.fixed_mw
        limits = {"min_mw": fixed_mw, "max_mw": fixed_mw}
        units.append(unit.model_copy(update=limits) if fixed_mw else unit)
    return plant.model_copy(update={"units": tuple(units)})
