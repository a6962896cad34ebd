"""The result of `risk`: each owner's gain in every scenario, and what moves it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.errors import InputError
from tailrace.core.results import Columns, Result
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest import licence_limits

FLOW_YEAR = "the flow year"
PERCENTILES = (5, 10, 50, 90, 95)
TABLES: dict[str, Columns] = {
    "gains": {
        "scenario": int,
        "year": int | None,
        "wetness": float,
        "draw": int,
        "owner": str,
        "alone": float,
        "before_fee": float,
        "gain": float,
        "breaches": int,
    },
    "sensitivity": {
        "unknown": str,
        "owner": str,
        "low": str,
        "high": str,
        "at_low": float,
        "at_high": float,
        "swing": float,
    },
    "draws": {"scenario": int, "unknown": str, "chance": float, "value": str},
    "failures": {"scenario": int, "year": int | None, "error": str},
    "limits": {"scenario": int, "year": int | None, **licence_limits.COLUMNS},
}


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Result):
    """The spread of a contract's gain. Sums are for one year, or for the run if it is shorter.

    Attributes
    ----------
    case : Case
        With the likely values, in the middle flow year.
    terms : StandingTerms or None
        None for daily negotiation.
    settings : dict
    notes : list of str
        The assumptions, in sentences.
    period_years : float
        The years that the sums are for. That part of a yearly fee is counted in.
    gains : pandas.DataFrame
        By scenario and owner. `wetness` is the year's inflow, as a part of the mean of all years.
    sensitivity : pandas.DataFrame
        By unknown and owner: the gain with that unknown at its 10th and its 90th percentile, and
        the rest as likely. For the flow year, it is those percentiles of the years' mean gains.
    draws, failures : pandas.DataFrame
    limits : pandas.DataFrame
        By scenario, each licence limit that is broken alone or agreed.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.risk("peaker-year", years=[2010], draws=0, days=2)
    >>> list(result.owners), result.scenarios
    (['Upland', 'Valley'], 1)
    """

    COLUMNS = TABLES
    DERIVED = ("scenarios", "failed", "gain", "owners", "matters_most")

    case: Case
    terms: StandingTerms | None
    settings: dict[str, Any]
    notes: list[str]
    period_years: float
    gains: pd.DataFrame
    sensitivity: pd.DataFrame
    draws: pd.DataFrame
    failures: pd.DataFrame
    limits: pd.DataFrame

    @property
    def scenarios(self) -> int:
        """How many combinations of a flow year and a draw the percentiles rest on."""
        return int(self.gains["scenario"].nunique())

    @property
    def failed(self) -> int:
        """How many scenarios could not be run."""
        return len(self.failures)

    @property
    def by_owner(self) -> pd.DataFrame:
        """Each owner's gain (columns) in each scenario."""
        return self.gains.pivot_table("gain", "scenario", "owner", sort=False)

    @property
    def gain(self) -> dict[str, float]:
        """The river's gain: its `mean`, percentiles such as `p10`, and `loss_chance`."""
        return _spread(self.by_owner.sum(axis="columns"))

    @property
    def owners(self) -> dict[str, dict[str, float]]:
        """The same for each owner, after all payments."""
        return {str(owner): _spread(gains) for owner, gains in self.by_owner.items()}

    @property
    def years(self) -> pd.DataFrame:
        """Each owner's mean gain (columns) by flow year and wetness, from the driest."""
        table = self.gains.fillna({"year": 0})
        table = table.pivot_table("gain", ["year", "wetness"], "owner", sort=False)
        return table.sort_index(level="wetness")

    @property
    def matters_most(self) -> dict[str, str]:
        """By owner, the unknown that moves its gain most."""
        ranked = self.sensitivity[self.sensitivity["swing"] > CENT].sort_values(
            "swing", kind="stable"
        )
        return dict(zip(ranked["owner"], ranked["unknown"], strict=True))

    def loss_chance(self, fee: float) -> dict[str, float]:
        """Return the part of the scenarios in which each owner loses, at another yearly fee.

        Parameters
        ----------
        fee : float
            From the buyer to the seller, as the key ``yearly_fee`` has it: a shorter run pays its
            part. The terms must be on one release.
        """
        if self.terms is None or len(self.terms.fee_clauses) > 1:
            raise InputError("`fee` needs terms on one release. Change the fees in their file.")
        release = self.terms.releases[0]
        table = self.by_owner
        more = (fee - release.yearly_fee) * self.period_years
        table[release.seller] += more
        table[release.buyer] -= more
        return {str(owner): _spread(gains)["loss_chance"] for owner, gains in table.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        owners = pd.DataFrame(self.owners).T.reset_index(names="owner")
        return {"owners": owners, **Result.tables(self)}

    def __repr__(self) -> str:
        return f"Risk({self.case.name!r}, {self.scenarios} scenarios, gain={self.gain['mean']:.0f})"


def _spread(gains: "pd.Series[float]") -> dict[str, float]:
    percentiles = {f"p{at:02}": float(np.percentile(gains, at)) for at in PERCENTILES}
    return {
        "mean": float(gains.mean()),
        **percentiles,
        "loss_chance": float((gains < -CENT).mean()),
    }
