"""The result of a Monte Carlo run, and its statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, nan, sqrt
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.results import Columns, Result, frame, rows_of
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT

TAIL = 0.05  # the worst part of the scenarios, whose mean is the conditional value at risk
FIGURES = ("mean", "mean_low", "mean_high", "p05", "p50", "p95", "cvar05", "below_alone")
TABLES: dict[str, Columns] = {
    "summary": {"rule": str, "owner": str, **dict.fromkeys(FIGURES, float)},
    "failures": {"scenario": int, "day": str, "error": str},
}


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Result):
    """What an agreement is worth over many scenarios, as `Study.run` returns it.

    Sums are in the case's currency, over the horizon of one scenario.

    Attributes
    ----------
    case : Case
        The river, with the forecast as its prices.
    settings : dict
        The generator, rules, seed and other arguments of the `Study`.
    scenarios : int
        How many scenarios were run, including those that failed.
    summary : pandas.DataFrame
        The gain over going alone, with one row for each ``rule`` and ``owner``, and one with no
        owner for the river. It has the ``mean`` with its 95 % confidence interval (``mean_low``,
        ``mean_high``), the percentiles ``p05``, ``p50`` and ``p95``, the mean of the worst 5 %
        (``cvar05``), and the share of scenarios that end ``below_alone``.
    failures : pandas.DataFrame
        One row for each ``scenario`` that has no result, with its ``day`` and the ``error``. The
        summary leaves them out.
    forecast_cost : dict or None
        If the agreement was committed to: how much more renegotiating would have earned, as a
        `mean`, `mean_absolute` and standard deviation `std`; and the `predicted` total.
    table : pandas.DataFrame
        One row for each ``scenario``, ``rule`` and ``owner``: the ``day``, ``mean_price`` and
        ``inflow_factor``; the owner's income ``alone``, its ``income``, ``gain`` and
        ``net_payments``; and the ``release`` of Tailrace that ran it.
    history : dict or None
        How many `days` the price file offers, and the `first` and `last` of them.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.Study("two-plants", parameters={"error": 0}).run(2, workers=1)
    >>> result.gain["mean"]
    5.0
    """

    COLUMNS = TABLES
    DERIVED = ("failed", "gain", "owners")
    BULK = ("table",)

    case: Case
    settings: dict[str, Any]
    scenarios: int
    summary: pd.DataFrame
    failures: pd.DataFrame
    forecast_cost: dict[str, float | None] | None
    table: pd.DataFrame
    history: dict[str, Any] | None

    @property
    def failed(self) -> int:
        """How many scenarios have no result."""
        return len(self.failures)

    @property
    def gain(self) -> dict[str, float | None]:
        """The whole river's row of ``summary`` under the first rule, as in ``gain["mean"]``."""
        return self._first_rule()[None]

    @property
    def owners(self) -> dict[str, dict[str, float | None]]:
        """Each owner's row of ``summary`` under the first rule, as in ``owners[name]["p05"]``."""
        return {
            owner: figures for owner, figures in self._first_rule().items() if owner is not None
        }

    def _first_rule(self) -> dict[Any, dict[str, float | None]]:
        rows = rows_of(self.summary[self.summary["rule"] == self.summary["rule"].iloc[0]])
        return {row["owner"]: {name: row[name] for name in FIGURES} for row in rows}

    def __repr__(self) -> str:
        return f"MonteCarlo({self.case.name!r}, {self.scenarios} scenarios, {self.failed} failed)"

    def _repr_html_(self) -> str:
        table = self.summary.fillna({"owner": "(the river)"})
        return table.to_html(index=False, float_format="{:,.2f}".format)


def summarise(
    case: Case,
    settings: dict[str, Any],
    table: pd.DataFrame,
    predicted_total: float | None,
    history: dict[str, Any] | None,
) -> MonteCarlo:
    """Return the record of a table of scenarios, of which at least one has a result.

    `predicted_total` is that of the agreement on the forecast, if it was committed to.
    """
    failed = table["error"].notna()
    solved = table[~failed]
    return MonteCarlo(
        case,
        settings,
        scenarios=table["scenario"].nunique(),
        summary=frame(_summary_rows(solved), TABLES["summary"]),
        failures=frame(rows_of(table[failed]), TABLES["failures"]),
        forecast_cost=None if predicted_total is None else _forecast_cost(solved, predicted_total),
        table=table,
        history=history,
    )


def less_subsidies(rows: pd.DataFrame, column: str) -> "pd.Series[float]":
    """Return the owners' sum of a column in each scenario, less money from outside the river."""
    return (rows[column] - rows["subsidy"].fillna(0.0)).groupby(rows["scenario"]).sum()


def _forecast_cost(table: pd.DataFrame, predicted_total: float) -> dict[str, float | None]:
    """Return how much more renegotiating in each scenario would have earned than the first rule."""
    rows = table[table["rule"] == table["rule"].iloc[0]]
    with_foresight = rows.groupby("scenario")["foresight_total"].first()
    lost = (with_foresight - less_subsidies(rows, "income")).dropna()
    figures = {"mean": lost.mean(), "mean_absolute": lost.abs().mean(), "std": lost.std()}
    cost = {name: None if pd.isna(value) else float(value) for name, value in figures.items()}
    return cost | {"predicted": predicted_total}


def _summary_rows(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for rule, rows in table.groupby("rule", sort=False):
        river_gains = less_subsidies(rows, "gain").to_numpy()
        yield {"rule": rule, "owner": None} | _statistics(river_gains)
        for owner, own in rows.groupby("owner", sort=False):
            yield {"rule": rule, "owner": owner} | _statistics(own["gain"].to_numpy())


def _statistics(gains: Floats) -> dict[str, Any]:
    from scipy.special import stdtrit

    count = len(gains)
    mean = float(gains.mean())
    half_width = nan
    if count > 1:
        half_width = stdtrit(count - 1, 0.975) * gains.std(ddof=1) / sqrt(count)
    p05, p50, p95 = np.percentile(gains, [5, 50, 95])
    worst = np.sort(gains)[: ceil(TAIL * count)]
    weights = np.minimum(TAIL * count - np.arange(len(worst)), 1)  # the last may count in part
    return {
        "mean": mean,
        "mean_low": mean - half_width,
        "mean_high": mean + half_width,
        "p05": p05,
        "p50": p50,
        "p95": p95,
        "cvar05": np.average(worst, weights=weights),
        "below_alone": np.mean(gains < -CENT),
    }
