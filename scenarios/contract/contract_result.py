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

    `contract` returns it. If no contract is recommended, ``terms`` and ``backtest`` are None, and
    there are no candidates or fees. Sums are in the case's currency. See
    docs/how-to/finding-terms.md for more on the columns.

    Attributes
    ----------
    case : Case
        The river that was studied.
    finding : {"recommended", "no gain", "breach", "luck"}
        Whether terms are recommended, or else why not: none gain, all that do worsen a licence
        breach, or the gain of the best cannot be told from luck.
    terms : StandingTerms or None
        The best, with the rule's fees. Found on less than a year, they hold only on the days of the
        run.
    backtest : Backtest or None
        The backtest of those terms, with the case's own flows.
    alternatives : dict of str to dict
        The ``simplest`` and the ``safest`` terms with their fees, as keys that `read_terms` takes.
    rule : str
        The name of the rule that set the fees.
    years : float
        How many yearly fees accrue over the horizon.
    period_years : float
        The years that `margins` are for: 1, or `years` if the horizon is shorter than a year.
    negotiated_gain : float
        What daily deals gain over the horizon.
    negotiated_limits : pandas.DataFrame
        One row for each licence limit that is broken alone or under daily deals, with the columns
        of ``limits`` but for the year.
    candidates : pandas.DataFrame
        One row each for the best, the simplest and the safest terms, where they differ: their
        ``roles``, ``description``, ``gain``, and ``share_of_negotiated`` gain.
    worst_periods : pandas.DataFrame
        One row for each candidate and ``owner``: its worst ``period``, and its ``gain`` in that.
    fees : pandas.DataFrame
        One row for each yearly ``fee``: the ``plant``, ``seller`` and ``buyer``, the least that the
        seller can take (``seller_break_even``) and the most that the buyer can pay
        (``buyer_break_even``).
    margins : pandas.DataFrame
        One row for each ``owner``: its ``gain``, what it would gain if it chose to ``stay_out``,
        its ``running_cost``, and the ``margin`` that is left after those two.
    out_of_sample : dict or None
        How the leading terms do in the flow years that were left out: those `years`, the mean
        `gain` with its standard `error`, and the mean of each of the `owners`.
    flow_years : pandas.DataFrame
        One row for each flow ``year`` and ``owner``: its revenue ``alone`` and its ``gain`` under
        the leading terms, which are the best or else those that came nearest. It has the year's
        ``wetness``, and whether it was ``left_out`` of the choice.
    limits : pandas.DataFrame
        One row for each flow ``year`` and licence ``limit`` that is broken in it, with the
        ``plant`` and the ``effect`` of the leading terms. See docs/how-to/risk.md for the other
        columns.
    trials : pandas.DataFrame
        One row for all terms that were tried: their ``description``, their mean ``gain`` on the
        coarse model, a finalist's ``hourly_gain``, and ``worsens_breach``.
    settings : dict
        The settings of the backtests, the rule's ``parameters``, and the number of ``days``.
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
        """A DataFrame of each owner's gain (columns) by flow year, from the driest.

        An unknown year is 0.
        """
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
