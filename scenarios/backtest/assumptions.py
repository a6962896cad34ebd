"""What a backtest and a search for terms both begin with: the open river, cut into days."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from typing import Any

from tailrace.core.errors import InputError
from tailrace.core.process_pool import Progress
from tailrace.market.settings import check_whole
from tailrace.planning.outlook.hindsight import hindsight_gain
from tailrace.river.case.schema import Case, check_negotiable, place
from tailrace.scenarios.arguments import check_between
from tailrace.scenarios.backtest.daily.days import Day, days_of
from tailrace.scenarios.backtest.daily.plan_size import check_daily_plans
from tailrace.scenarios.backtest.daily.runner import Runner
from tailrace.scenarios.backtest.daily.windows import Windows
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.expectations import Expectations
from tailrace.scenarios.backtest.looking_ahead.flow_record import (
    flow_year,
    other_years,
    with_flow_year,
)
from tailrace.scenarios.backtest.looking_ahead.forward_curve import forward_prices
from tailrace.scenarios.backtest.looking_ahead.guide_curve import guide_volumes_m3
from tailrace.scenarios.backtest.looking_ahead.outlook import Outlook
from tailrace.scenarios.backtest.looking_ahead.plan_ends import GuideCurves, PlanEnd, SeasonValues
from tailrace.scenarios.runs.digests import case_digest, digest
from tailrace.scenarios.runs.store import open_store


class Assumptions:
    """The windows of a case, and the assumptions behind them.

    Attributes
    ----------
    case : Case
        The one that is run: open, and with the real end that fits the plans' ends.
    windows : Windows
    settings : dict
    notes : list of str
    """

    def __init__(self, case: Case, planning: DailyPlanning) -> None:
        forecast_error, seed = planning.forecast_error, planning.seed
        check_negotiable(case)
        _check_operators_have_shares(case)
        check_whole("seed", seed, 0)
        check_between("forecast_error", forecast_error, 0, 1, "Use 0 to 1; 10 % is 0.1.")
        case = with_flow_year(case, flow_year(case))
        opened = case if case.boundary == "open" else case.replace(boundary="open")
        look_ahead_h = planning.look_ahead_h
        days = days_of(opened.time, look_ahead_h)
        needed_h = 24 + _longest_free_travel_h(opened)
        if planning.guide is None and planning.season is None and look_ahead_h < needed_h:
            look_ahead_h, days = needed_h, days_of(opened.time, needed_h)
        end, self._end_inputs = _plan_end(opened, days, planning)
        check_daily_plans(end.model, days)
        self.case = end.case
        self.windows = Windows(end.model, days, end, forecast_error, seed)
        self.settings: dict[str, Any] = {
            "look_ahead_h": float(look_ahead_h),
            "plan_end": end.name,
            "forecast_error": float(forecast_error),
            "seed": int(seed),
        }
        known = (
            f"Prices and inflows after that day have a random error of {100 * forecast_error:g} %."
            if forecast_error
            else "Its prices and inflows are known exactly."
        )
        self.notes = [
            f"Each plan looks {look_ahead_h:g} hours ahead, and its first day is kept. {known}",
            *end.notes,
        ]
        if look_ahead_h > planning.look_ahead_h:
            self.notes.append("The look-ahead was lengthened, to see that day's water arrive.")
        if opened is not case:
            self.notes.append(
                "The case is cyclic, but these days do not repeat. At the start, each reach holds "
                "the flow that release.initial gives, or else no water."
            )

    @cached_property
    def hindsight_gain(self) -> float:
        """What the coarse model gains by running the river as one, if it knows the whole run."""
        return hindsight_gain(self.windows.model)

    @contextmanager
    def runner(
        self,
        kind: str,
        folder: str | PathLike[str] | None,
        progress: Progress | None,
        **settings: Any,
    ) -> Iterator[Runner]:
        """Yield what makes the runs. A `folder` is held for runs with just these settings."""
        with open_store(folder, kind, settings | self.fingerprint()) as store:
            yield Runner(self.windows, store, progress)

    def fingerprint(self) -> dict[str, Any]:
        """Return what a folder must have been made with, for a run to resume it."""
        case = self.case
        return {
            **self.settings,
            "case": digest([case_digest(case), case.start, case.timezone]),
            "end_values": digest(self._end_inputs),
        }


def _check_operators_have_shares(case: Case) -> None:
    """What a plan leaves in a reservoir is in that plant's revenue, so its operator must see it."""
    river = case.network()
    for name, operator in river.owner.items():
        if case.plant(name).volume is None or river.stake(name, [operator]):
            continue
        passed = [*river.outlets[name], *river.all_below(*river.outlets[name])]
        earning = next((each for each in passed if river.stake(each, [operator])), None)
        if earning:
            raise InputError(
                f"{place(case, name)}shares: {operator!r} runs it for {earning!r} and has no share "
                "in it, so a daily plan cannot value the water that it stores. Give the operator a "
                "share, such as 0.1 %."
            )


def _longest_free_travel_h(case: Case) -> float:
    """Return the longest time that a release is on its way before any reservoir can hold it."""
    river, hours = case.network(), {}
    for name in reversed(river.order):
        below = river.below[name]
        hours[name] = 0.0
        if below is not None:
            hours[name] = river.reach[name].lags[-1][0] * case.step_hours
            if not case.plant(below).volume:
                hours[name] += max(hours[each] for each in river.outlets[below])
    from_storage = [name for name in river.order if case.plant(river.source[name]).volume]
    return max((hours[name] for name in from_storage), default=0.0)


def _plan_end(case: Case, days: list[Day], planning: DailyPlanning) -> tuple[PlanEnd, list[Any]]:
    """Return how the plans end, and the figures beside the case that this rests on."""
    ways = ("guide", "season", "forward")
    given = [f"`{name}`" for name in ways if getattr(planning, name) is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say how a plan ends. Keep one.")
    if planning.guide is not None:
        curves_m3 = guide_volumes_m3(case, planning.guide)
        return GuideCurves(case, curves_m3), [{n: m3.tolist() for n, m3 in curves_m3.items()}]
    if planning.season is not None:
        return SeasonValues(case, planning.season), planning.season.cuts.to_numpy().tolist()
    model = case.compile()
    record, forward = other_years(case), forward_prices(case, planning.forward)
    inputs = [each.tolist() for each in record.by_day_m3s.values()] if record else []
    if forward is not None:
        inputs.append(forward.tolist())
    return Outlook(case, model, days, Expectations(model, days, record, forward)), inputs
