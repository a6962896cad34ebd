"""Make a finalist ready to sign, with its reference and its fees, and say what each owner gets."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.market.contracts.payments import incomes
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import years_of
from tailrace.scenarios.backtest.accounts.comparison import owner_days
from tailrace.scenarios.backtest.daily.days import Day, month_of
from tailrace.scenarios.contract.prospects import WEEK
from tailrace.scenarios.contract.study_years import StudyYear
from tailrace.scenarios.contract.trials import Trials
from tailrace.scenarios.contract.yearly_fees import limited_to_run, with_fees

_DAYS_FOR_MONTHS = 90  # a shorter horizon has weeks or days as its periods


class Offer:
    """Some terms, with fees that give each owner its part in `shares` in a mean flow year.

    Attributes
    ----------
    terms : StandingTerms
    years : float
        How many yearly fees accrue in one run.
    """

    def __init__(
        self, trials: Trials, chosen: Sequence[StudyYear], terms: StandingTerms, shares: Floats
    ) -> None:
        self._trials, self._chosen, own = trials, chosen, chosen[0]
        dated = limited_to_run(terms, own.case)
        self.years = years_of(dated, own.case)
        before_fees = np.mean([self._gains_under(dated, year) for year in chosen], axis=0)
        self.terms = with_fees(dated, own.model.river, before_fees, shares, self.years)

    def gains(self, year: StudyYear) -> dict[str, float]:
        """Return each owner's gain in a flow year, after all payments."""
        gains = self._gains_under(self.terms, year).tolist()
        return dict(zip(year.model.river.owners, gains, strict=True))

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """Each owner's gain (columns) in each of the choosing years."""
        names = [f"Year {year.year or 'of the case'}" for year in self._chosen]
        return pd.DataFrame([self.gains(year) for year in self._chosen], names)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """The same if there are several years. Otherwise it is by month, week or day."""
        if len(self._chosen) > 1:
            return self.by_year
        own, trials = self._chosen[0], self._trials
        windows, payments = own.assumed.windows, trials.payments(own, self.terms)
        runs = trials.accounts(own), trials.accounts(own, self.terms)
        by_day = pd.DataFrame(
            owner_days(windows, *runs, payments).gain.T, columns=self.by_year.columns
        )
        return by_day.groupby(np.array(_period_names(windows.days)), sort=False).sum()

    @property
    def worst_gain(self) -> float:
        """The least gain in any period of any owner whom the terms affect."""
        gains = self.by_period.to_numpy()
        return float(gains[:, gains.any(axis=0)].min())

    @property
    def money_moved(self) -> float:
        """The fees, and what each pair of owners settles each month by meter, in a mean run."""
        fees = sum(abs(clause.yearly_fee) for clause in self.terms.fee_clauses) * self.years
        by_meter = 0.0
        for year in self._chosen:
            balances: dict[tuple[str, ...], Floats] = {}
            for payment in self._trials.payments(year, self.terms.without_fees()):
                pair = tuple(sorted((str(payment.payer), payment.payee)))
                owed = payment.amount if payment.payee == pair[0] else -payment.amount
                balances.setdefault(pair, np.zeros(12))[year.month_of_step[payment.step]] += owed
            by_meter += float(np.abs([*balances.values()]).sum())
        return fees + by_meter / len(self._chosen)

    def _gains_under(self, terms: StandingTerms, year: StudyYear) -> Floats:
        trials = self._trials
        alone, agreed = trials.accounts(year).outcome, trials.accounts(year, terms).outcome
        income = incomes(agreed.owners, trials.payments(year, terms))
        return np.array([income[owner] - alone.owners[owner] for owner in year.model.river.owners])


def _period_names(days: list[Day]) -> list[str]:
    """Name each day's period: its month or, in a short horizon, its week or the day itself."""
    if len(days) >= _DAYS_FOR_MONTHS:
        return [month_of(number, day.date) for number, day in enumerate(days)]
    if len(days) >= 2 * WEEK:
        return [f"Week {number // WEEK + 1}" for number in range(len(days))]
    return [f"Day {number + 1}" for number in range(len(days))]
