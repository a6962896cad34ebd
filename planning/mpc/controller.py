"""The model predictive controller (Hamann 2015, section 2).

In each step it linearises the dams' power at the present levels, solves a `QuadraticProgram` over
its horizon, and gives the plan's first step as the setpoints. It has one of two aims:

- To *meet a load* with the least water. Turbine flow is weighted by Eq 2.31, and the power that is
  lost beyond best efficiency, or later by a lower head, has a price.
- To *follow an agreement*. The flows track the agreed ones, and make up for any shortfall within
  the same step of the agreement.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from tailrace.core.arrays import Floats
from tailrace.planning.mpc.dams import Dams
from tailrace.planning.mpc.quadratic_program import (
    HorizonPlan,
    QuadraticProgram,
    StepInputs,
    Weights,
)
from tailrace.planning.mpc.simulator import AgreedFlows, Observation, Setpoints
from tailrace.river.turbines.concave_curves import rising_pieces
from tailrace.river.turbines.production_function import Production

# For meeting a load. These are in the program's units, and were tuned on the mid-columbia example.
TURBINE_WEIGHT = 0.1  # times Hamann's weights
RAMPING_WEIGHT = 200.0
SPILL_WEIGHT = 10.0
SPILL_TARGET = -20.0  # a target below 0 puts a price on the very first m³ of spill
LOSS_PRICE = 100.0  # for each unit of power lost beyond best efficiency, or later by a lower head
HEAD_HOURS = 24.0  # for how long past the horizon a change of head is counted
MARGIN = 0.1  # the part of each pond's range, inside each limit, that the plan should stay out of
MARGIN_WEIGHT = 20.0  # half the marginal price of using all of that margin

# For following an agreement.
TRACKING_WEIGHT = 10.0
RUN_OF_RIVER_SPILL_WEIGHT = 0.1
TRACKING_RAMPING_WEIGHT = 0.01
TRACKING_LOSS_PRICE = 1e-3  # only enough to fill the sections in order
UNAGREED_SPILL_TARGET = -1.0

LAST_DAM_WEIGHT = 100.0  # Hamann's weight for a dam with no pond below; no weight is larger
MAX_SECTIONS = 4
_SECTION_ERROR = 0.001  # of the largest power
_NEGLIGIBLE_SPILL = 1e-5  # in the program's units


class PowerPlanes:
    """One plant's power as a concave, piecewise linear function of flow, at each tabulated head.

    The flows are cut into a few sections. At each head, the power at the sections' ends is fitted
    by least squares, rising and concave. Hamann keeps one set of planes for all heads. Here each
    control step reads them at the present levels, which leaves a smaller error.

    Parameters
    ----------
    production : Production
    head_m : numpy.ndarray
        The usual head at each of the tabulated flows, for which the sections are chosen.

    Attributes
    ----------
    ends_m3s : numpy.ndarray
        The flow at which each section ends. A plant with no turbine has no section.
    error : float
        The fit's root mean square error, as a part of the largest power.
    """

    def __init__(self, production: Production, head_m: Floats) -> None:
        self._heads_m = production.heads_m
        flow_m3s, table_mw = production.flows_m3s, production.table_mw
        if not table_mw.any():
            self.ends_m3s: Floats = np.zeros(0)
            self._power_mw = np.zeros((len(table_mw), 0))
            self.error = 0.0
            return
        usual_mw = production.power_mw(flow_m3s, head_m)
        corners_m3s, _ = rising_pieces(flow_m3s, usual_mw, MAX_SECTIONS, _SECTION_ERROR)
        self.ends_m3s = corners_m3s[1:]
        # Any non-negative sum of the functions min(flow, end) is rising and concave.
        basis = np.minimum.outer(flow_m3s, self.ends_m3s)
        weights = np.array([nnls(basis, power_mw)[0] for power_mw in table_mw])
        self._power_mw = weights @ np.minimum.outer(self.ends_m3s, self.ends_m3s)
        self.error = float(np.sqrt(np.mean((weights @ basis.T - table_mw) ** 2)) / table_mw.max())

    @property
    def widths_m3s(self) -> Floats:
        """The width of each section."""
        return np.diff(self.ends_m3s, prepend=0)

    def slopes(self, head_m: Floats) -> Floats:
        """Return each section's MW per m³/s, given the head at the flow where it ends."""
        power_mw = [
            np.interp(at_m, self._heads_m, by_head_mw)
            for at_m, by_head_mw in zip(head_m, self._power_mw.T, strict=True)
        ]
        return np.minimum.accumulate(np.diff(power_mw, prepend=0) / self.widths_m3s)


class _LinearPower(NamedTuple):
    """The dams' power, linearised at the present levels.

    Attributes
    ----------
    slopes : list of numpy.ndarray
        By dam and section, in the program's units.
    per_m : numpy.ndarray
        By dam and step ahead, what one more m of head adds at the expected flows, in those units.
    offset_mw : float
        What the true curves make beyond the planes, at the flows expected in this step.
    """

    slopes: list[Floats]
    per_m: Floats
    offset_mw: float


class Controller:
    """Plans `horizon` steps ahead, to follow the `agreed` flows or else to meet a load.

    Attributes
    ----------
    unit_m3s : float
        The program's unit of flow.
    planes : list of PowerPlanes
    weights : Weights
    program : QuadraticProgram
    failures : list of int
        The steps in which the solver gave no answer, and the rest of the last plan was used.
    """

    def __init__(self, dams: Dams, horizon: int, agreed: AgreedFlows | None = None) -> None:
        self._dams = dams
        self._horizon = horizon
        self._agreed = agreed
        self.unit_m3s = float(max(dams.capacity_m3s.mean(), dams.natural_m3s.max())) or 1.0
        self._unit_m3 = self.unit_m3s * dams.seconds
        mwh_per_m3 = sum(site.powerhouse.mwh_per_m3 for site in dams.sites)
        self._unit_mw = 3600 * self.unit_m3s * mwh_per_m3 or 1.0

        self.planes = [
            PowerPlanes(production, dams.head_m(dam, dams.initial_m3, production.flows_m3s))
            for dam, production in enumerate(dams.production)
        ]
        self._margin = (0 if agreed else MARGIN) * (dams.high_m3 - dams.low_m3) / self._unit_m3
        self.weights = self._tracking_weights() if agreed else self._load_weights()
        widths = [planes.widths_m3s / self.unit_m3s for planes in self.planes]
        ramp = dams.ramp_m3s / self.unit_m3s
        self.program = QuadraticProgram(dams, widths, ramp, self.weights, horizon)

        self.failures: list[int] = []
        self._last_plan: HorizonPlan | None = None
        self._owed_m3s = np.zeros(len(dams))

    def setpoints(self, observed: Observation) -> Setpoints:
        """Plan ahead, and return the first step of the plan."""
        inputs = self.inputs(observed)
        plan = self.program.solve(inputs)
        if plan is None:
            self.failures.append(observed.step)
            plan = self._expected_plan(inputs.last_release)
        self._last_plan = plan
        spill = np.where(plan.spill[:, 0] > _NEGLIGIBLE_SPILL, plan.spill[:, 0], 0)
        turbine = plan.turbine[:, 0] + plan.spill[:, 0] - spill
        missed_mw = float(plan.missed[0]) * self._unit_mw
        return Setpoints(turbine * self.unit_m3s, spill * self.unit_m3s, missed_mw)

    def inputs(self, observed: Observation) -> StepInputs:
        """Return the data of the program for one step."""
        dams, horizon = self._dams, self._horizon
        ahead = slice(observed.step, observed.step + horizon)
        past_releases_m3s = np.pad(observed.recent_m3s, ((0, 0), (0, horizon)))
        supply_m3s = dams.inflow_m3s[:, ahead] + dams.arriving_m3s(past_releases_m3s)[:, -horizon:]
        last_release = observed.last_m3s / self.unit_m3s
        power = self._linearise(observed, self._expected_plan(last_release))
        head_per_unit = dams.head_per_m3(observed.volume_m3, observed.last_m3s) * self._unit_m3
        load = None
        if observed.load_mw is not None:
            load = (observed.load_mw - power.offset_mw) / self._unit_mw

        low_m3, high_m3 = dams.low_m3[:, ahead], dams.high_m3[:, ahead]
        volume_price = np.zeros_like(low_m3)
        if self._agreed:
            min_m3s = dams.min_m3s[:, ahead]
            turbine_target, spill_target = self._agreed_targets(self._agreed, observed)
            loss_price = TRACKING_LOSS_PRICE
            # Past the agreement's end the limits of volume are put out of reach, so that no water
            # is kept back for that time.
            past_the_end = np.arange(ahead.start, ahead.stop) >= self._agreed.steps
            widening_m3 = np.where(past_the_end, 10 * horizon * self._unit_m3, 0.0)
            low_m3, high_m3 = low_m3 - widening_m3, high_m3 + widening_m3
        else:
            min_m3s = _min_releases_to_feed_dams_below(dams, ahead)
            turbine_target = np.zeros_like(low_m3)
            spill_target = np.full_like(low_m3, SPILL_TARGET)
            loss_price = LOSS_PRICE
            volume_price[:, -1] = -LOSS_PRICE * self._power_past_horizon(head_per_unit)

        now_m3 = observed.volume_m3[:, np.newaxis]
        return StepInputs(
            supply=supply_m3s / self.unit_m3s,
            low=(low_m3 - now_m3) / self._unit_m3,
            high=(high_m3 - now_m3) / self._unit_m3,
            margin=self._margin[:, ahead],
            min_release=min_m3s / self.unit_m3s,
            max_release=dams.max_m3s[:, ahead] / self.unit_m3s,
            bypass=dams.bypass_m3s[:, ahead] / self.unit_m3s,
            last_release=last_release,
            slopes=power.slopes,
            head_effect=head_per_unit.T @ power.per_m,
            load=load,
            turbine_target=turbine_target,
            spill_target=spill_target,
            section_price=[loss_price * (slopes[:1] - slopes) for slopes in power.slopes],
            volume_price=volume_price,
        )

    def _load_weights(self) -> Weights:
        count = len(self._dams)
        return Weights(
            turbine=TURBINE_WEIGHT * hamann_weights(self._dams),
            spill=np.full(count, SPILL_WEIGHT),
            ramping=np.full(count, RAMPING_WEIGHT),
            margin=MARGIN_WEIGHT / self._horizon / np.maximum(self._margin.mean(axis=1), 1e-3),
        )

    def _tracking_weights(self) -> Weights:
        """Return the weights for following an agreement.

        A run-of-river plant cannot choose its release, so its turbine flow has no target.
        """
        stores = self._dams.stores
        return Weights(
            turbine=np.where(stores, TRACKING_WEIGHT, 0.0),
            spill=np.where(stores, TRACKING_WEIGHT, RUN_OF_RIVER_SPILL_WEIGHT),
            ramping=np.full(len(stores), TRACKING_RAMPING_WEIGHT),
            margin=np.ones(len(stores)),
        )

    def _expected_plan(self, last_release: Floats) -> HorizonPlan:
        """Return the rest of the last plan or, before the first, the last releases held steady."""
        if self._last_plan is not None:
            return self._last_plan.shifted()
        steady = np.tile(last_release[:, np.newaxis], self._horizon)
        return HorizonPlan(steady, np.zeros_like(steady), np.zeros(self._horizon))

    def _linearise(self, observed: Observation, expected: HorizonPlan) -> _LinearPower:
        dams, unit_m3s = self._dams, self.unit_m3s
        slopes, per_m = [], []
        offset_mw = 0.0
        for dam, planes in enumerate(self.planes):
            turbine = expected.turbine[dam]
            spill_m3s = expected.spill[dam, 0] * unit_m3s
            heads_m = dams.head_m(dam, observed.volume_m3, planes.ends_m3s + spill_m3s)
            slopes.append(planes.slopes(heads_m) * unit_m3s / self._unit_mw)
            corners = np.r_[0, planes.ends_m3s] / unit_m3s
            power = np.cumsum(slopes[-1] * planes.widths_m3s) / unit_m3s
            per_m.append(np.interp(turbine, corners, np.r_[0, power / heads_m]))

            turbine_m3s = turbine[0] * unit_m3s
            head_m = dams.head_m(dam, observed.volume_m3, turbine_m3s + spill_m3s)
            offset_mw += float(dams.production[dam].power_mw(turbine_m3s, head_m))
            offset_mw -= np.interp(turbine[0], corners, np.r_[0, power]) * self._unit_mw
        return _LinearPower(slopes, np.array(per_m), offset_mw)

    def _power_past_horizon(self, head_per_unit: Floats) -> Floats:
        """Return the power that one more unit in each pond adds by its head, over `HEAD_HOURS`.

        It assumes the natural flow. At the plan's own flow, this price would chase its own effect.
        """
        dams = self._dams
        flow_m3s = np.minimum(dams.natural_m3s, dams.capacity_m3s)
        power_per_m = 3600 * dams.mwh_per_m3_per_m * flow_m3s / self._unit_mw
        return head_per_unit.T @ power_per_m * HEAD_HOURS * 3600 / dams.seconds

    def _agreed_targets(self, agreed: AgreedFlows, observed: Observation) -> tuple[Floats, Floats]:
        """Return the targets for turbine flow and spill, and note what the last step still owes.

        What a period of the agreement lacks so far is spread over the rest of that period.
        """
        steps_into_period = observed.step % agreed.period
        if steps_into_period:
            self._owed_m3s += agreed.release_m3s[:, observed.step - 1] - observed.last_m3s
        else:
            self._owed_m3s = np.zeros(len(self._dams))
        ahead = slice(observed.step, observed.step + self._horizon)
        spill_m3s = agreed.spill_m3s[:, ahead]
        turbine_m3s = agreed.release_m3s[:, ahead] - spill_m3s
        steps_left = agreed.period - steps_into_period
        turbine_m3s[:, :steps_left] += self._owed_m3s[:, np.newaxis] / steps_left
        spill_is_agreed = spill_m3s > self._dams.bypass_m3s[:, ahead] + 1e-6
        spill_target = np.where(spill_is_agreed, spill_m3s / self.unit_m3s, UNAGREED_SPILL_TARGET)
        return turbine_m3s.clip(0) / self.unit_m3s, spill_target


def hamann_weights(dams: Dams) -> Floats:
    """Return each dam's weight on turbine flow, by Hamann's Eq 2.31.

    It is the squared ratio of a dam's efficiency per area of pond to that of the next dam. Where a
    pond has no level curve, the ratio is taken as 1.
    """
    per_area = np.diag(dams.head_per_m3(dams.initial_m3, dams.natural_m3s))
    efficiency_per_area = per_area * dams.mwh_per_m3_per_m
    weights = np.ones(len(dams))
    for dam, below in enumerate(dams.below):
        if not efficiency_per_area[dam]:
            continue
        if below is None:
            weights[dam] = LAST_DAM_WEIGHT
        elif efficiency_per_area[below]:
            ratio = efficiency_per_area[dam] / efficiency_per_area[below]
            weights[dam] = np.clip(ratio**2, 1 / LAST_DAM_WEIGHT, LAST_DAM_WEIGHT)
    return weights


def _min_releases_to_feed_dams_below(dams: Dams, ahead: slice) -> Floats:
    """Return the minimum releases, with the last ones raised to supply the minimum flows below.

    The water of those last steps arrives after the horizon, so nothing else would keep a plan from
    starving the dams below. Dams that feed the same pond share the duty by their natural flows.
    """
    min_m3s = dams.min_m3s[:, ahead].copy()
    horizon = min_m3s.shape[1]
    for dam in reversed(range(len(dams))):
        below = dams.below[dam]
        natural_m3s = dams.natural_m3s[dam]
        if below is None or not natural_m3s:
            continue
        all_feeders_m3s = dams.natural_m3s[[other == below for other in dams.below]].sum()
        needed_m3s = min_m3s[below, -1] - dams.inflow_m3s[below, ahead.stop - 1]
        duty_m3s = min(needed_m3s * natural_m3s / all_feeders_m3s, natural_m3s)
        last_steps = slice(max(horizon - dams.longest_lag(dam) - 1, 1), None)
        min_m3s[dam, last_steps] = np.maximum(min_m3s[dam, last_steps], duty_m3s)
    return np.minimum(min_m3s, dams.max_m3s[:, ahead])
