"""The terms to which one owner is a party: what its plan counts, and what they will pay."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import TailraceWarning
from tailrace.market.contracts.payments import Payment
from tailrace.market.contracts.standing_clause import StandingClause
from tailrace.market.terms.binding import (
    natural_inflows_m3s,
    shareholders_payments,
    steps_on_natural_inflow,
)
from tailrace.market.terms.keys import ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import calendar_of_case
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.policies import UnderTerms
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily.windows import Windows
from tailrace.scenarios.backtest.looking_ahead.plan_ends import Planners

_ROUNDING_M3S = 1e-9


class OwnTerms:
    """The sales and purchases of one owner, on its own view of the river.

    Parameters
    ----------
    terms : StandingTerms
        They may be of the whole river.
    case : Case
    owner : str
    noticed_natural_m3s : mapping of str to numpy.ndarray
        By a neighbour's plant, its natural inflow in each of the case's steps; NaN if not noticed.

    Attributes
    ----------
    releases : list of ReleaseTerms
    """

    def __init__(
        self,
        terms: StandingTerms,
        case: Case,
        owner: str,
        noticed_natural_m3s: Mapping[str, Floats],
    ) -> None:
        self._terms, self._owner, self._river = terms, owner, case.network()
        self._calendar = calendar_of_case(terms, case)
        self._case = _with_natural_inflows(case, noticed_natural_m3s)
        self._noticed_natural = set(noticed_natural_m3s)
        self.releases = [each for each in terms.releases if owner in (each.seller, each.buyer)]
        self._policy = None
        if self.releases:
            own = terms.model_copy(update={"releases": tuple(self.releases), "shareholders": ()})
            self._policy = UnderTerms(own, self._case, has_forecast=False)

    def window_and_prices(
        self, windows: Windows, day: Day, log: RunLog
    ) -> tuple[RiverModel, dict[str, StandingPrice]]:
        """Return the model that is planned on a day, and what the terms pay in it, by plant."""
        if self._policy is None:
            return windows.of(day, log, Planners()), {}
        return self._policy.window_and_prices(windows, day, log)

    def natural_m3s(self, plant: str) -> Floats | None:
        """Return a plant's natural inflow in each of the case's steps, if it is known.

        It is not, where water comes from a neighbour for which neither case nor notice gives any.
        """
        river = self._river
        for name in (plant, *river.all_above(plant)):
            is_handover = name == plant or river.owner[str(river.below[name])] == self._owner
            if is_handover and river.owner[name] != self._owner and not self._has_inflow(name):
                return None
        return natural_inflows_m3s(self._case)[plant]

    def _has_inflow(self, plant: str) -> bool:
        above = (plant, *self._river.all_above(plant))
        return any(n in self._noticed_natural or np.any(self._case.plant(n).inflow) for n in above)

    def payments(
        self,
        days: list[Day],
        window: RiverModel,
        releases_m3s: Mapping[str, Floats],
    ) -> Iterator[Payment]:
        """Yield what is due in the plan of the first of some days, for releases that are known.

        Steps count from the plan's first. Without a natural inflow, only what needs none is given.
        """
        first, stop = days[0].first, days[0].horizon
        day_starts = np.array([day.first - first for day in days if day.first < stop])
        for release in self.releases:
            assert self._policy
            whole = self._policy.contract.clauses[release.plant]
            assert isinstance(whole, StandingClause)
            before_m3s = window.sites[release.plant].release_before_m3s
            clause = replace(
                whole,
                terms=whole.terms.window(first, stop, before_m3s),
                fee=whole.fee[first:stop],
                day_starts=day_starts,
                fee_before=whole.fee_before + float(whole.fee[:first].sum()),
            )
            unknown_m3s = np.full(stop - first, np.nan)
            left_out = self.left_out(release, days[0])
            for due in clause.payments(releases_m3s.get(release.plant, unknown_m3s)):
                if due.kind not in left_out:
                    yield due
        for due in shareholders_payments(self._terms, self._calendar):
            step = due.step or 0
            if self._owner in (due.payer, due.payee) and first <= step < stop:
                yield due._replace(step=step - first)

    def left_out(self, release: ReleaseTerms, day: Day) -> list[str]:
        """Return the clauses that cannot be worked out on a day, for want of a natural inflow."""
        if self.natural_m3s(release.plant) is not None:
            return []
        return self._clauses_on_inflow(release, day)

    def need_natural_inflow(self, day: Day) -> bool:
        """Return whether any release on the river is settled by its natural inflow on a day."""
        return any(self._clauses_on_inflow(each, day) for each in self._terms.releases)

    def _clauses_on_inflow(self, release: ReleaseTerms, day: Day) -> list[str]:
        by_clause = steps_on_natural_inflow(release, self._calendar)
        return [name for name, steps in by_clause.items() if steps[day.first : day.horizon].any()]


def _with_natural_inflows(case: Case, noticed_m3s: Mapping[str, Floats]) -> Case:
    """Return the case in which some plants' local inflows give them the natural ones noticed."""
    for name in case.network().reservoirs:
        if name in noticed_m3s:
            more_m3s = np.nan_to_num(noticed_m3s[name] - natural_inflows_m3s(case)[name])
            if np.abs(more_m3s).max() > _ROUNDING_M3S:
                inflow_m3s = (case.plant(name).inflow + more_m3s).tolist()
                with warnings.catch_warnings(action="ignore", category=TailraceWarning):
                    case = case.replace_plant(name, inflow=inflow_m3s)
    return case
