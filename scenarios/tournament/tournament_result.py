"""The record of a tournament."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Result
from tailrace.scenarios.tournament.scores import RISK_COLUMNS, SCORE_COLUMNS, by_owners


@dataclass(frozen=True, eq=False, repr=False)
class Tournament(Result):
    """How the rules rank over many rivers, as `tournament` returns it.

    Start with `means`. Scores count money as a part of each river's possible gain. See
    docs/how-to/tournament.md for what each means.

    Attributes
    ----------
    settings : dict
        The rivers, rules, mechanisms, kinds of owner, lies and seed that were played.
    rivers : int
        How many rivers were entered.
    scores : pandas.DataFrame
        One row for each ``kind`` of owner, ``mechanism``, ``rule`` and ``score``: the ``mean``, its
        95 % interval from ``low`` to ``high``, the number of ``observations``, and the ``rank``.
    risks : pandas.DataFrame
        With several price scenarios, one row for each kind, mechanism, rule, ``river`` and
        ``owner``: the ``mean``, ``std`` and ``worst`` of its gain, and how often it ends
        ``below_alone``.
    table : pandas.DataFrame
        One row for each ``river``, ``scenario``, ``mechanism``, ``kind``, ``rule`` and ``owner``:
        its ``income`` and ``gain``, the ``river_gain``, the ``possible_gain``, each test, and its
        best ``lie``.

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
        """A DataFrame of each mean score (columns), by kind of owner, mechanism and rule (rows)."""
        entrant = ["kind", "mechanism", "rule"]
        return self.scores.pivot_table("mean", entrant, "score", sort=False)

    @property
    def by_owners(self) -> pd.DataFrame:
        """A DataFrame with a row for each kind, mechanism, rule and number of ``owners``.

        It has the number of ``rivers``, and how often the rule passes the tests ``in_core``,
        ``nobody_stays_out`` and ``holds``.
        """
        return by_owners(self.table)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        return super().tables() | {"by_owners": self.by_owners, "table": self.table}

    def __repr__(self) -> str:
        return f"Tournament({self.rivers} rivers, {len(self.settings['rules'])} rules)"

    def _repr_html_(self) -> str:
        return self.means.to_html(float_format="{:.0%}".format, na_rep="")
