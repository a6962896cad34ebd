"""What a backtest and a search for terms both begin with: the open river, cut into days."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

from tailrace.core.errors import InputError
from tailrace.core.process_pool import Progress
from tailrace.market.settings import check_whole
from tailrace.river.case.schema import Case, check_negotiable
from tailrace.scenarios.arguments import check_between
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.days import days_of
from tailrace.scenarios.backtest.guide_curve import guide_volumes_m3
from tailrace.scenarios.backtest.plan_ends import PlanEnd, SeasonValues
from tailrace.scenarios.backtest.runner import Runner
from tailrace.scenarios.backtest.windows import Windows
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
        look_ahead_h, guide, season = planning.look_ahead_h, planning.guide, planning.season
        forecast_error, seed = planning.forecast_error, planning.seed
        check_negotiable(case)
        check_whole("seed", seed, 0)
        check_between("forecast_error", forecast_error, 0, 1, "Use 0 to 1; 10 % is 0.1.")
        if guide is not None and season is not None:
            raise InputError("`guide` and `season` each say how a plan ends. Keep one.")
        opened = case if case.boundary == "open" else case.replace(boundary="open")
        curves_m3 = {} if guide is None else guide_volumes_m3(opened, guide)
        end = PlanEnd(opened, curves_m3) if season is None else SeasonValues(opened, season)
        self.case, days = end.case, days_of(opened.time, look_ahead_h)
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
            end.note,
        ]
        if opened is not case:
            self.notes.append(
                "The case is cyclic, but these days do not repeat. At the start, each reach holds "
                "the flow that release.initial gives, or else no water."
            )
        self._ends = {name: m3.tolist() for name, m3 in curves_m3.items()}, season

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
        (curves, season), case = self._ends, self.case
        return {
            **self.settings,
            "case": digest([case_digest(case), case.start, case.timezone]),
            "end_values": digest([curves, season and season.cuts.to_numpy().tolist()]),
        }
