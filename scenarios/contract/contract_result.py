"""The record of a search for standing terms."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest.accounts import licence_limits
from tailrace.scenarios.backtest.backtest_result import Backtest
from tailrace.scenarios.contract.yearly_fees import Fee, Margin

BEST = "best"
SIMPLEST = "simplest"
SAFEST = "safest"
# What a search can find.
RECOMMENDED = "recommended"
NO_GAIN = "no gain"
BREACH = "breach"
LUCK = "luck"
TABLES: dict[str, Columns] = {
    "candidates": {
        "roles": str,
        "description": str,
        "gain": float,
        "gain_per_year": float | None,
        "share_of_negotiated": float | None,
        "mean_gain": float | None,
        "money_moved": float | None,
        "clauses": int | None,
    },
    "worst_periods": {"roles": str, "owner": str, "period": str, "gain": float},
    "fees": Fee.__annotations__,
    "margins": Margin.__annotations__,
    "trials": {
        "description": str,
        "clauses": int,
        "gain": float | None,
        "hourly_gain": float | None,
        "worsens_breach": bool | None,
    },
    "flow_years": {
        "year": int | None,
        "wetness": float,
        "left_out": bool,
        "owner": str,
        "alone": float,
        "gain": float,
    },
    "limits": {"year": int | None, **licence_limits.COLUMNS},
    "negotiated_limits": licence_limits.COLUMNS,
}


@dataclass(frozen=True, eq=False, repr=False)
class ContractSearch(Result):
    """The standing terms that were found, what they win, and the fees that both sides can bear.

    docs/how-to/finding-terms.md describes the tables' columns. If no contract is recommended,
    `terms` and `backtest` are None, and there are no candidates or fees.

    Attributes
    ----------
    case : Case
    finding : {"recommended", "no gain", "breach", "luck"}
        The last three say why no terms are: none gain, all that do worsen a licence breach, or the
        gain of the best cannot be told from luck.
    terms : StandingTerms or None
        The best, with the rule's fees. Found on less than a year, they hold only on the days of the
        run.
    backtest : Backtest or None
        The backtest of those terms, with the case's own flows.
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
        How the leading terms do in the flow years that were left out: those `years`, the mean
        `gain` with its standard `error`, and the mean of each of the `owners`.
    flow_years, limits : pandas.DataFrame
        Each owner's gain under the leading terms in each flow year, and the licence limits that are
        broken there. Those terms are the best, or else the ones that came nearest.
    trials : pandas.DataFrame
        All the terms that were tried.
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
    finding: str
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
    flow_years: pd.DataFrame
    limits: pd.DataFrame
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

    @property
    def gains_by_year(self) -> pd.DataFrame:
        """Each owner's gain (columns) by flow year, from the driest. An unknown year is 0."""
        table = self.flow_years.fillna({"year": 0})
        table = table.pivot_table("gain", ["year", "wetness", "left_out"], "owner", sort=False)
        return table.sort_index(level="wetness")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        of_backtest = self.backtest.tables() if self.backtest else {}
        names = [name for name in ("owners", "months", "days") if name in of_backtest]
        return Result.tables(self) | {name: of_backtest[name] for name in names}

    def __repr__(self) -> str:
        return f"ContractSearch({self.case.name!r}, gain={self.gain:.2f})"
