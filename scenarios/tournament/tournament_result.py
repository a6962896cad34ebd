"""The record of a tournament."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Result
from tailrace.scenarios.tournament.scores import RISK_COLUMNS, SCORE_COLUMNS, by_owners


@dataclass(frozen=True, eq=False, repr=False)
class Tournament(Result):
    """How the rules rank over many rivers. docs/how-to/tournament.md describes the columns.

    Attributes
    ----------
    settings : dict
    rivers : int
        How many were entered.
    scores : pandas.DataFrame
        By kind of owner, mechanism, rule and score: the mean, its 95 % interval and the rank.
    risks : pandas.DataFrame
        With several price scenarios: the spread of each owner's gain on each river.
    table : pandas.DataFrame
        A row for each river, scenario, mechanism, kind, rule and owner.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.tournament("two-plants", ["equal", "loss-only"], effort="quick")
    >>> result.means["least_share"].tolist()
    [1.0, 0.0]
    """

    COLUMNS = {"scores": SCORE_COLUMNS, "risks": RISK_COLUMNS}  # noqa: RUF012
    BULK = ("table",)

    settings: dict[str, Any]
    rivers: int
    scores: pd.DataFrame
    risks: pd.DataFrame
    table: pd.DataFrame

    @property
    def means(self) -> pd.DataFrame:
        """Each score (columns), by kind of owner, mechanism and rule (rows)."""
        entrant = ["kind", "mechanism", "rule"]
        return self.scores.pivot_table("mean", entrant, "score", sort=False)

    @property
    def by_owners(self) -> pd.DataFrame:
        """How often each rule passes the three tests, apart for each number of `owners`."""
        return by_owners(self.table)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        return super().tables() | {"by_owners": self.by_owners, "table": self.table}

    def __repr__(self) -> str:
        return f"Tournament({self.rivers} rivers, {len(self.settings['rules'])} rules)"

    def _repr_html_(self) -> str:
        return self.means.to_html(float_format="{:.0%}".format, na_rep="")
