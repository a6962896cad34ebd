"""What one owner can expect of some terms, from whichever studies were made of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from tailrace.app.periods import SumPeriod
from tailrace.app.phrases import river_name
from tailrace.core.errors import InputError, suggest
from tailrace.market.terms.keys import FeeClause, ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import years_of
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.licence_limits import licence_limits
from tailrace.scenarios.backtest.backtest_result import Backtest
from tailrace.scenarios.contract.contract_result import ContractSearch
from tailrace.scenarios.contract.sum_period import period_years
from tailrace.scenarios.risk.risk_result import Risk

_SAME_LENGTH = 0.99  # the same days are a smaller part of a leap year


@dataclass(frozen=True)
class Outlook:
    """The evidence on some terms, of which any part may be missing. Sums are for `period`."""

    owner: str
    case: Case
    terms: StandingTerms
    search: ContractSearch | None
    run: Backtest | None
    risk: Risk | None

    @cached_property
    def period(self) -> SumPeriod:
        """The time that the sums are for: that of the study of risk, if there is one."""
        return SumPeriod(self.risk.case, self.risk.period_years) if self.risk else self.run_period

    @cached_property
    def run_period(self) -> SumPeriod:
        """The time that the backtest's sums are given for."""
        assert self.run
        return SumPeriod(self.run.case, period_years(self.run.case, self._run_years))

    @property
    def search_years(self) -> pd.DataFrame | None:
        """Each owner's gain (columns) in the search's flow years, if it had several."""
        table = self.search.gains_by_year if self.search else None
        return table.droplevel("left_out") if table is not None and len(table) > 1 else None

    @property
    def runs(self) -> int:
        """How many runs by the hour `run_limits` is of."""
        return int(bool(self.run)) if self.search_years is None else len(self.search_years)

    @cached_property
    def run_limits(self) -> pd.DataFrame | None:
        """The licence limits that are broken in the search's flow years, or in the backtest."""
        if self.search and self.search_years is not None:
            return self.search.limits.assign(scenario=self.search.limits["year"].fillna(0))
        return licence_limits(self.run) if self.run else None

    @property
    def effects(self) -> set[str]:
        """What the terms do to breaches of licence limits, in any of the studies."""
        tables = self.run_limits, self.risk.limits if self.risk else None
        return {effect for table in tables if table is not None for effect in table["effect"]}

    @property
    def gains(self) -> pd.DataFrame:
        """Each owner's gain (columns) in each scenario, after payments and before its own costs."""
        if self.risk:
            return self.risk.by_owner
        if self.search_years is not None:
            return self.search_years
        assert self.run
        return self.run.owners[["gain"]].T / self._run_periods

    @property
    def by_flow_year(self) -> "pd.Series[float] | None":
        """The owner's mean of `net_gains` by flow year and wetness, if there are several."""
        table = self.risk.years if self.risk else self.search_years
        if table is None or len(table) < 2:
            return None
        return table[self.owner] - sum(self.costs(self.owner))

    @property
    def revenue(self) -> float:
        """What the owner earns going alone."""
        if self.risk:
            return float(self.risk.gains.groupby("owner")["alone"].mean()[self.owner])
        assert self.run
        return self.run.alone.owners[self.owner] / self._run_periods

    @property
    def releases(self) -> list[ReleaseTerms]:
        """Those that the owner sells or buys."""
        return [each for each in self.fee_clauses if isinstance(each, ReleaseTerms)]

    @property
    def fee_clauses(self) -> list[FeeClause]:
        """Those releases, and the shareholders' fees that the owner pays or gets."""
        return [each for each in self.terms.fee_clauses if self.owner in (each.seller, each.buyer)]

    @property
    def neighbours(self) -> list[str]:
        """The owners that it would sign with."""
        sides = (side for each in self.fee_clauses for side in (each.seller, each.buyer))
        return [side for side in dict.fromkeys(sides) if side != self.owner]

    def paid_by_meter(self, release: ReleaseTerms) -> float | None:
        """Return what the price, less any charges, gave a seller in `run_period`."""
        if not (self.run and self.run.terms):
            return None
        rows = self.run.payments
        rows = rows[(rows["plant"] == release.plant) & (rows["kind"] != "fee")]
        signed = rows["amount"].where(rows["payee"] == release.seller, -rows["amount"])
        return float(signed.sum()) / self._run_periods

    def costs(self, owner: str) -> tuple[float, float]:
        """Return a party's running cost, and what it would gain by leaving the others to sign."""
        if self.search is None:
            return 0.0, 0.0
        running_cost, gain_outside = self._yearly_costs(owner)
        if self._search_is_shorter:
            gain_outside = 0.0
        return running_cost * self.period.years, gain_outside * self.period.years

    def uncounted_gain_outside(self, owner: str) -> float:
        """Return what a party gains in `run_period` by staying out, if `costs` leaves that out.

        It does so where the search ran for less than `period`, since no gain is multiplied up.
        """
        if self.search is None or not self._search_is_shorter:
            return 0.0
        return self._yearly_costs(owner)[1] * self.run_period.years

    def net_gains(self, owner: str) -> "pd.Series[float]":
        """Return a party's gain in each scenario, over the best that it can do without signing."""
        return self.gains[owner] - sum(self.costs(owner))

    def margin(self, owner: str) -> float:
        """Return the mean of `net_gains`."""
        return float(self.net_gains(owner).mean())

    def break_even(self, release: FeeClause, side: str) -> float:
        """Return the fee for the period, on a release, at which one side's margin is nothing."""
        fee, margin = release.yearly_fee * self.period.years, self.margin(side)
        return fee + margin if side == release.buyer else fee - margin

    @property
    def loss_chance(self) -> float | None:
        """The part of the scenarios in which the owner loses; None if there is only one."""
        gains = self.net_gains(self.owner)
        return float((gains < -CENT).mean()) if len(gains) > 1 else None

    @cached_property
    def _run_years(self) -> float:
        """How many yearly fees accrue in the backtest."""
        assert self.run and self.run.terms
        return years_of(self.run.terms, self.run.case)

    @property
    def _run_periods(self) -> float:
        return self._run_years / self.run_period.years

    @property
    def _search_is_shorter(self) -> bool:
        return self.run is not None and self.run_period.years < _SAME_LENGTH * self.period.years

    def _yearly_costs(self, owner: str) -> tuple[float, float]:
        """Return the search's running cost and gain by staying out, as rates by the year."""
        assert self.search
        own = self.search.margins.set_index("owner").to_dict("index")[owner]
        years = self.search.period_years
        return own["running_cost"] / years, max(own["stay_out"], 0.0) / years


def outlook_of(result: Any, owner: str, risk: Risk | None) -> Outlook:
    """Join a result and a study of risk, which must be of the same prices and limits."""
    if isinstance(result, Risk) and risk is None:
        result, risk = None, result
    if not isinstance(result, ContractSearch | Backtest | None):
        raise InputError(
            "A board report is of a saved contract or backtest, perhaps with `risk`; or of a saved "
            "risk by itself. Remove `owner` for the report of any other result."
        )
    if not isinstance(risk, Risk | None):
        raise InputError("`risk` is no study of risk. Name what `tailrace risk` has saved.")
    studies = [each for each in (result, risk) if each]
    terms = [each.terms for each in studies if each.terms]
    if len(terms) < len(studies):
        raise InputError(
            "A board report is about standing terms, and this result has none. `tailrace contract` "
            "finds some; run the backtest or the risk with them."
        )
    if _clauses(terms[0]) != _clauses(terms[-1]):
        raise InputError("`risk` is a study of other prices or limits. Run it with these terms.")
    check_same_river(studies[0].case, studies[-1].case)
    if owner not in terms[-1].parties:
        raise InputError(
            f"`owner` {owner} is no party to the terms. {suggest(owner, terms[-1].parties)}"
        )
    search = result if isinstance(result, ContractSearch) else None
    run = result.backtest if isinstance(result, ContractSearch) else result
    currency = terms[-1].currency or studies[0].case.currency
    return Outlook(owner, studies[0].case, terms[-1].replace(currency=currency), search, run, risk)


def check_same_river(case: Case, of_risk: Case) -> None:
    """Refuse a study of risk that has another river's name, currency, plants or owners."""

    def marks(each: Case) -> tuple[object, ...]:
        return each.name, each.currency, each.network().shares

    if marks(case) != marks(of_risk):
        raise InputError(
            f"`risk` is a study of another river than {river_name(case)}, or in another currency. "
            "Run it on the same case."
        )


def _clauses(terms: StandingTerms) -> list[dict[str, Any]]:
    """Return what shapes the plans: dates, names and fees may have been filled in since."""
    return [release.model_dump(exclude={"yearly_fee", "meter"}) for release in terms.releases]
