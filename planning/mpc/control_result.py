"""The result of operating a river in real time."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result, rows_of
from tailrace.river.case.schema import Case

RUNS = ("controlled", "baseline")  # the two simulations, as the tables name them
TABLES: dict[str, Columns] = {
    "scores": {"figure": str, "controlled": float, "baseline": float},
    "events": {"run": str, "kind": str, "plant": str, "steps": int, "first": int, "most": float},
    "dams": {"plant": str, "weight": float, "sections": int, "fit_error": float},
    "deliveries": {
        "plant": str,
        "seller": str,
        "buyer": str,
        "promised_m3": float,
        "controlled": float,
        "baseline": float,
    },
    "owners": {
        "run": str,
        "owner": str,
        "agreed": float,
        "revenue": float,
        "net_payments": float,
        "income": float,
        "water_left": float,
    },
}


@dataclass(frozen=True, eq=False, repr=False)
class Control(Result):
    """What the controller did, beside a baseline in which the dams are not coordinated.

    Attributes
    ----------
    case : Case
    settings : dict
    scores : pandas.DataFrame
        Efficiency, energy, ramping, spill, tracking error and violations, for both runs.
    events : pandas.DataFrame
        Each `kind` of trouble: a broken ``level`` (in m³), ``flow`` or ``ramp`` (in m³/s), a
        missed ``load`` (in MW), or a failure of the ``solver``. Each row has the number of steps
        affected, the `first` of them, and the largest excess (`most`).
    dams : pandas.DataFrame
        Each dam's weight by Hamann's Eq 2.31, and the relative error of its fitted power.
    deliveries : pandas.DataFrame
        When an agreement is followed: the share of each promised release that was made on time.
    owners : pandas.DataFrame
        When an agreement is followed: each owner's income after payments, beside the `agreed` one.
        `water_left` is the worth of ending with more water than was agreed, and is not income.
    steps : pandas.DataFrame
        One row for each run, plant and step. The volume and the level are those at its end.

    Examples
    --------
    >>> import tailrace
    >>> agreement = tailrace.negotiate("two-plants")
    >>> run = tailrace.control("two-plants", follow=agreement, step_minutes=30, horizon=4, error=0)
    >>> run.deliveries["controlled"].round(2).tolist()
    [1.0]
    """

    COLUMNS = TABLES
    DERIVED = ("water_saved",)
    BULK = ("steps",)

    case: Case
    settings: dict[str, Any]
    scores: pd.DataFrame
    events: pd.DataFrame
    dams: pd.DataFrame
    deliveries: pd.DataFrame
    owners: pd.DataFrame
    steps: pd.DataFrame

    @property
    def water_saved(self) -> float | None:
        """The part of the baseline's water per MWh that the controller saves."""
        used = rows_of(self.scores[self.scores["figure"] == "water_m3_per_mwh"])[0]
        controlled, baseline = (used[run] for run in RUNS)
        return 1 - controlled / baseline if controlled is not None and baseline else None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        filled = {name: table for name, table in super().tables().items() if len(table)}
        return {**filled, "steps": self.steps}

    def __repr__(self) -> str:
        return f"Control({self.case.name!r}, {self.settings['hours']:g} h)"
