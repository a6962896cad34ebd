"""The record of strategic play, and its payoff tables in Gambit's file format."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from tailrace.agents.behaviours import label_of
from tailrace.core.distinct_names import distinct
from tailrace.core.errors import InputError, suggest
from tailrace.core.results import Columns, Result
from tailrace.river.case.schema import Case
from tailrace.scenarios.strategy.misreports import LIES

_SCORE_COLUMNS = {"income": float, "earned": float, "river_cost": float}
TABLES: dict[str, Columns] = {
    "outcomes": {
        "rule": str,
        "owner": str,
        "behaviour": str,
        **_SCORE_COLUMNS,
        "settled": bool,
        "earned_thorough": float | None,
        "announcement_cost": float | None,
    },
    "trials": {
        "rule": str,
        "turn": int,
        "owner": str,
        "factor": float,
        **_SCORE_COLUMNS,
        "lie": str | None,
    },
    "payoffs": {
        "rule": str,
        "profile": int,
        "owner": str,
        "strategy": str,
        "income": float,
        "best_reply": bool,
        "equilibrium": bool,
    },
}


@dataclass(frozen=True, eq=False, repr=False)
class Strategy(Result):
    """What strategic behaviour earns under each rule, as `strategy` returns it.

    Sums are true incomes in the case's currency, over its whole horizon.

    Attributes
    ----------
    case : Case
        The river that was studied.
    settings : dict
        The settings of the negotiations, and the owners in ``best_for``.
    outcomes : pandas.DataFrame
        One row for each ``rule`` and ``owner``: its final ``behaviour``, its ``income``, what it
        ``earned`` beyond its income when all are truthful, and the ``river_cost``. ``settled`` is
        False where the owners were still changing their lies. After a search, ``earned_thorough``
        is what it earned at the effort ``"thorough"``. ``announcement_cost`` is as in
        `Equilibrium`.
    trials : pandas.DataFrame
        One row for each ``factor`` of each kind of ``lie`` that an ``owner`` tried in its ``turn``
        under a ``rule``, with ``income``, ``earned`` and ``river_cost``.
    undefined : dict of str to str
        For each rule that has no answer on this river, the reason.
    payoffs : pandas.DataFrame
        One row for each ``rule``, ``profile`` of strategies and ``owner``: its ``strategy`` and
        ``income``, whether that is a ``best_reply``, and whether all are, which makes a Nash
        ``equilibrium``.

    Examples
    --------
    >>> import tailrace
    >>> choices = {"Upper": ["truthful", "overstate 1.4"], "Lower": ["truthful", "understate 1.4"]}
    >>> result = tailrace.strategy("two-plants", strategies=choices, rules=["geometric"])
    >>> result.payoff_table().loc["overstate 1.4", "truthful"].tolist()
    [94.5, 75.5]
    >>> result.nfg()[:7]
    'NFG 1 R'
    """

    COLUMNS = TABLES
    DERIVED = ("at_edge_of_search",)

    case: Case
    settings: dict[str, Any]
    outcomes: pd.DataFrame
    trials: pd.DataFrame
    undefined: dict[str, str]
    payoffs: pd.DataFrame

    @property
    def at_edge_of_search(self) -> list[dict[str, str]]:
        """The `rule`, `owner` and `behaviour` of each best lie that is the boldest one tried."""
        factors = self.settings.get("factors")
        boldest = set()
        for kind in self.trials["lie"].dropna().unique():
            lie = LIES[kind]._replace(grid=factors) if factors else LIES[kind]
            boldest |= {label_of(lie.at(edge)) for edge in lie.edges(continuous=not factors)}
        return [
            {name: row[name] for name in ("rule", "owner", "behaviour")}
            for row in self.outcomes.to_dict("records")
            if row["owner"] in self.settings["best_for"] and row["behaviour"] in boldest
        ]

    def payoff_table(self, rule: str | None = None) -> pd.DataFrame:
        """Return the payoff table of the ``strategies`` that were given.

        Parameters
        ----------
        rule : str, optional
            The rule's name. The first, if absent.

        Returns
        -------
        pandas.DataFrame
            Each player's income (columns) for each choice of strategies (rows).
        """
        rows = self.payoffs[self.payoffs["rule"] == self._tabulated_rule(rule)]
        players = list(rows["owner"].unique())
        strategies = rows.pivot(index="profile", columns="owner", values="strategy")[players]
        incomes = rows.pivot(index="profile", columns="owner", values="income")[players]
        table = incomes.set_axis(pd.MultiIndex.from_frame(strategies))
        return table.rename_axis(columns="income of")

    def nfg(self, rule: str | None = None) -> str:
        """Return `payoff_table`, to the cent, as the text of a file that Gambit opens.

        Parameters
        ----------
        rule : str, optional
            The rule's name. The first, if absent.
        """
        return nfg_text(self.payoff_table(rule), f"{self.case.name}: {self._tabulated_rule(rule)}")

    def _tabulated_rule(self, rule: str | None) -> str:
        rules = list(self.payoffs["rule"].unique())
        if not rules:
            raise InputError("This result has no payoff table. Give `strategies` to get one.")
        if rule is not None and rule not in rules:
            raise InputError(f"There is no payoff table under {rule!r}. {suggest(rule, rules)}")
        return rule or rules[0]


def nfg_files(result: Strategy) -> dict[str, bytes]:
    """Return a Gambit file for each rule that has a payoff table, by the file's name."""
    files = {}
    for rule in result.payoffs["rule"].unique():
        name = "".join(letter if letter.isalnum() else "-" for letter in rule)
        files[f"payoffs-{name}.nfg"] = result.nfg(rule).encode()
    return files


def nfg_text(table: pd.DataFrame, title: str) -> str:
    """Return a `Strategy.payoff_table` in Gambit's format for games in strategic form."""
    strategies = [list(table.index.unique(level)) for level in range(table.index.nlevels)]
    incomes = dict(zip(table.index, table.to_numpy(), strict=True))
    # In this format, the first player's strategy changes fastest.
    profiles = [labels[::-1] for labels in product(*reversed(strategies))]
    outcomes = []
    for profile in profiles:
        amounts = ", ".join(f"{to_cent(income):z.2f}" for income in incomes[profile])
        outcomes.append(f'{{ "" {amounts} }}')
    lines = [
        f"NFG 1 R {_quoted(_ascii_label(title))} {_label_list(table.columns)}",
        "",
        f"{{ {' '.join(map(_label_list, strategies))} }}",
        '""',
        "",
        "{",
        *outcomes,
        "}",
        " ".join(str(number + 1) for number in range(len(profiles))),
    ]
    return "\n".join(lines) + "\n"


def to_cent(amount: float) -> float:
    """Round an income as the Gambit file does, so that both find the same ties.

    The first rounding keeps floating-point noise from breaking a tie at half a cent.
    """
    return round(round(float(amount), 6), 2)


def _label_list(names: Iterable[str]) -> str:
    labels = distinct(_ascii_label(name) for name in names)
    return f"{{ {' '.join(map(_quoted, labels))} }}"


def _ascii_label(name: str) -> str:
    """Gambit 16 takes only printable ASCII with single spaces, and cannot escape a backslash."""
    decomposed = unicodedata.normalize("NFKD", name)
    without_accents = "".join(each for each in decomposed if not unicodedata.combining(each))
    text = " ".join(without_accents.split()).replace("\\", "/")
    return re.sub("[^ -~]", lambda found: f"<U+{ord(found[0]):04X}>", text)


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '\\"') + '"'
