"""The record of a search for standing terms."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest import licence_limits
from tailrace.scenarios.backtest.backtest_result import Backtest
from tailrace.scenarios.contract.yearly_fees import Fee, Margin

BEST = "best"
SIMPLEST = "simplest"
SAFEST = "safest"
TABLES: dict[str, Columns] = {
    "candidates": {
        "roles": str,
        "description": str,
        "gain": float,
        "gain_per_year": float | None,
        "share_of_negotiated": float | None,
    },
    "worst_periods": {"roles": str, "owner": str, "period": str, "gain": float},
    "fees": Fee.__annotations__,
    "margins": Margin.__annotations__,
    "trials": {"description": str, "clauses": int, "gain": float},
    "negotiated_limits": licence_limits.COLUMNS,
}


@dataclass(frozen=True, eq=False, repr=False)
class ContractSearch(Result):
    """The standing terms that were found, what they win, and the fees that both sides can bear.

    docs/finding-terms.md describes the tables' columns. If no terms help, `terms` and `backtest`
    are None, and only `trials` and `negotiated_limits` can have rows.

    Attributes
    ----------
    case : Case
    terms : StandingTerms or None
        The best by total gain, with the rule's fees. Found on less than a year, they hold only on
        the days of the run.
    backtest : Backtest or None
        The backtest of those terms.
    alternatives : dict
        The keys of the `simplest` and the `safest` terms, with their fees.
    rule : str
    years : float
        How many yearly fees accrue over the horizon.
    period_years : float
        The years that `margins` are for: 1, or `years` if the horizon is shorter than a year.
    negotiated_gain : float
        What daily deals gain over the horizon.
    negotiated_limits : pandas.DataFrame
        The licence limits that are broken alone or under daily deals.
    candidates, worst_periods : pandas.DataFrame
        The best, the simplest and the safest terms, and each owner's worst period under them.
    fees, margins : pandas.DataFrame
        Each ``yearly_fee`` with its break-even values, and each party's margin.
    out_of_sample : dict or None
        How terms that are chosen on the first half of the days do on the second.
    trials : pandas.DataFrame
        All the terms that were tried, with their gain on the sample.
    settings : dict
    notes : list of str
        The assumptions, in sentences.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.contract("one-plant").terms is None
    True
    """

    COLUMNS = TABLES
    DERIVED = ("gain", "can_be_signed")

    case: Case
    terms: StandingTerms | None
    backtest: Backtest | None
    alternatives: dict[str, dict[str, Any]]
    rule: str
    years: float
    period_years: float
    negotiated_gain: float
    negotiated_limits: pd.DataFrame
    candidates: pd.DataFrame
    worst_periods: pd.DataFrame
    fees: pd.DataFrame
    margins: pd.DataFrame
    out_of_sample: dict[str, Any] | None
    trials: pd.DataFrame
    settings: dict[str, Any]
    notes: list[str]

    @property
    def gain(self) -> float:
        """What the river earns under the best terms, beyond going alone."""
        return self.backtest.gain if self.backtest else 0.0

    @property
    def negligible_gain(self) -> float | None:
        """What a coarse model finds with hindsight, if so little that no terms were tried."""
        return self.settings.get("negligible_gain")

    @property
    def can_be_signed(self) -> bool:
        """Whether some fees leave every owner at its break-even or better."""
        return self.terms is not None and bool(self.margins["margin"].sum() >= 0)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        of_backtest = self.backtest.tables() if self.backtest else {}
        names = [name for name in ("owners", "months", "days") if name in of_backtest]
        return Result.tables(self) | {name: of_backtest[name] for name in names}

    def __repr__(self) -> str:
        return f"ContractSearch({self.case.name!r}, gain={self.gain:.2f})"
