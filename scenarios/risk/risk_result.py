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
from tailrace.scenarios.backtest.accounts import licence_limits

PRICES, FLOW_YEAR, PLANTS = "the prices", "the flow year", "the plants"
SCENARIOS_FOR = {"p05": 40, "p10": 20, "p50": 4, "p90": 20, "p95": 40}
"""How many scenarios each percentile needs, for two of them to lie beyond it."""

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
        "breaches": int | None,
        "price_year": int | None,
        "mean_price": float | None,
        "full_run": bool,
        "scatter": float,
    },
    "sources": {"source": str, "owner": str, "deviation": float},
    "sensitivity": {
        "unknown": str,
        "owner": str,
        "low": str,
        "high": str,
        "at_low": float,
        "at_high": float,
        "swing": float,
    },
    "errors": {"owner": str | None, "of_one": float, "of_mean": float},
    "draws": {"scenario": int, "unknown": str, "chance": float, "value": str},
    "failures": {"scenario": int | None, "year": int | None, "error": str},
    "limits": {"scenario": int, "year": int | None, **licence_limits.COLUMNS},
}


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Result):
    """The spread of a contract's gain over flow years, prices and uncertain plants.

    `risk <tailrace.risk>` returns it. Start with `gain`, `owners` and `matters_most`. Sums are in
    the case's currency, for one year or for the run if it is shorter. See docs/how-to/risk.md.

    Attributes
    ----------
    case : Case
        With the likely values, in the middle flow year and at the middle prices.
    terms : StandingTerms or None
        The terms that were tried. None with daily deals.
    settings : dict
        The arguments of the study, such as the seed and the spread of the prices.
    notes : list of str
        The assumptions, in sentences.
    period_years : float
        The years that the sums are for. That part of a yearly fee is counted in.
    gains : pandas.DataFrame
        One row for each ``scenario`` and ``owner``. ``wetness`` is the year's inflow, as a part of
        the mean of all years. A row that is no ``full_run`` is an estimate. Its gains include a
        ``scatter``, like that of the full runs around their estimates, and its ``breaches`` are not
        known.
    sensitivity : pandas.DataFrame
        By unknown and owner: the gain with that unknown at its 10th and its 90th percentile, and
        the rest as likely. For the flow year, it is those percentiles of the years' mean gains.
    draws : pandas.DataFrame
        One row for each ``scenario`` and ``unknown``, with the ``value`` that was drawn for it.
    failures : pandas.DataFrame
        One row for each run that has no result, with its ``error``. The figures leave them out.
    limits : pandas.DataFrame
        By full run, each licence limit that is broken alone or agreed.
    sources : pandas.DataFrame
        By owner, for each of the prices, the flow year and the plants that varies: the standard
        deviation of the gain that would be left if the two others were known.
    errors : pandas.DataFrame
        By owner, and with no owner for the river: the standard error of one estimated gain, and
        that of the mean gain. It is empty if all scenarios are full runs.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.risk("peaker-year", years=[2010], draws=0, days=2)
    >>> list(result.owners), result.scenarios
    (['Upland', 'Valley'], 1)
    """

    COLUMNS = TABLES
    DERIVED = ("scenarios", "full_runs", "failed", "percentiles", "gain", "owners", "matters_most")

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
    sources: pd.DataFrame
    errors: pd.DataFrame

    @property
    def scenarios(self) -> int:
        """How many combinations of flows, prices and plants the figures rest on."""
        return int(self.gains["scenario"].nunique())

    @property
    def full_runs(self) -> int:
        """How many of them were run by the hour. Only these show breaches of licence limits."""
        return int(self.gains["scenario"][self.gains["full_run"]].nunique())

    @property
    def percentiles(self) -> list[str]:
        """The percentiles that there are scenarios enough for, such as ``p10``. Quote no others."""
        return [name for name, needed in SCENARIOS_FOR.items() if self.scenarios >= needed]

    @property
    def failed(self) -> int:
        """How many runs have no result."""
        return len(self.failures)

    @property
    def by_owner(self) -> pd.DataFrame:
        """Each owner's gain (columns) in each scenario."""
        return self.gains.pivot_table("gain", "scenario", "owner", sort=False)

    @property
    def gain(self) -> dict[str, float]:
        """The statistics of the river's gain.

        They are the ``mean``, the ``least`` and the ``most``, percentiles such as ``p10``, and the
        ``loss_chance``.
        """
        return _spread(self.by_owner.sum(axis="columns"))

    @property
    def owners(self) -> dict[str, dict[str, float]]:
        """The statistics of `gain` for each owner, after all payments."""
        return {str(owner): _spread(gains) for owner, gains in self.by_owner.items()}

    @property
    def years(self) -> pd.DataFrame:
        """Each owner's mean gain (columns) by flow year and wetness, from the driest."""
        table = self.gains.fillna({"year": 0})
        table["gain"] -= table["scatter"]
        table = table.pivot_table("gain", ["year", "wetness"], "owner", sort=False)
        return table.sort_index(level="wetness")

    @property
    def matters_most(self) -> dict[str, str]:
        """By owner, what moves its gain most: the prices, the flow year, or one of the unknowns.

        It is the unknown with the widest swing if the plants together are the largest source.
        """
        most = {}
        for owner in self.gains["owner"].unique():
            swings = self.sensitivity[self.sensitivity["owner"] == owner]
            swings = swings[swings["swing"] > CENT].set_index("unknown")["swing"]
            source = next(iter(self.sources_of(owner)), None)
            if source == PLANTS:
                swings = swings.drop(FLOW_YEAR, errors="ignore")
                most[owner] = PLANTS if swings.empty else str(swings.idxmax())
            elif source:
                most[owner] = source
            elif self.sources.empty and not swings.empty:
                most[owner] = str(swings.idxmax())
        return most

    def sources_of(self, owner: str) -> dict[str, float]:
        """Return the deviation that each source gives an owner's gain, the largest first.

        Parameters
        ----------
        owner : str
            The owner's name.
        """
        own = self.sources[(self.sources["owner"] == owner) & (self.sources["deviation"] > CENT)]
        own = own.sort_values("deviation", ascending=False, kind="stable")
        return dict(zip(own["source"], own["deviation"], strict=True))

    def loss_chance(self, fee: float) -> dict[str, float]:
        """Return the part of the scenarios in which each owner loses, at another yearly fee.

        Parameters
        ----------
        fee : float
            From the buyer to the seller of the first release, in place of all fees of the terms,
            which must have only those two parties. A shorter run pays its part.
        """
        terms = with_net_fee(self.terms, fee)
        table = self.gains.pivot_table("before_fee", "scenario", "owner", sort=False)
        for owner, received in net_fees(terms, self.period_years).items():
            table[owner] += received
        return {str(owner): _spread(gains)["loss_chance"] for owner, gains in table.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        owners = pd.DataFrame(self.owners).T.reset_index(names="owner")
        owners = owners.drop(columns=list(SCENARIOS_FOR.keys() - self.percentiles))
        return {"owners": owners, **Result.tables(self)}

    def __repr__(self) -> str:
        return f"Risk({self.case.name!r}, {self.scenarios} scenarios, gain={self.gain['mean']:.0f})"


def with_net_fee(terms: StandingTerms | None, fee: float) -> StandingTerms:
    """Return the terms of two parties with one yearly fee, on their first release."""
    if terms is None or len(terms.parties) > 2:
        raise InputError(
            "`fee` needs `terms` between two parties. With more, put the fees in their file."
        )
    return terms.without_fees().with_fees({terms.releases[0].plant: fee})


def net_fees(terms: StandingTerms | None, years: float) -> dict[str, float]:
    """Return the fees that each party receives in some years, less those that it pays."""
    if terms is None:
        return {}
    net = dict.fromkeys(terms.parties, 0.0)
    for clause in terms.fee_clauses:
        net[clause.seller] += clause.yearly_fee * years
        net[clause.buyer] -= clause.yearly_fee * years
    return net


def _spread(gains: "pd.Series[float]") -> dict[str, float]:
    percentiles = {name: float(np.percentile(gains, int(name[1:]))) for name in SCENARIOS_FOR}
    return {
        "mean": float(gains.mean()),
        "least": float(gains.min()),
        **percentiles,
        "most": float(gains.max()),
        "loss_chance": float((gains < -CENT).mean()),
    }
