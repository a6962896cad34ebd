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

    `control` returns it. In its tables, a ``run`` is ``controlled`` or ``baseline``. See
    docs/how-to/real-time.md.

    Attributes
    ----------
    case : Case
        The river that was studied.
    settings : dict
        What it ``follows``, and the ``hours``, ``step_minutes``, ``horizon``, ``error`` and
        ``seed``.
    scores : pandas.DataFrame
        One row for each ``figure``, such as ``water_m3_per_mwh``, ``energy_mwh``, ``spill_m3`` and
        ``level_violations``, with its ``controlled`` and ``baseline`` value.
    events : pandas.DataFrame
        One row for each ``run``, ``plant`` and ``kind`` of trouble: a broken ``level`` (in m³),
        ``flow`` or ``ramp`` (in m³/s), a missed ``load`` (in MW), or a failure of the ``solver``.
        It has the number of ``steps`` affected, the ``first`` of them, and the largest excess
        (``most``).
    dams : pandas.DataFrame
        One row for each ``plant``: its ``weight`` by Equation 2.31 of Hamann (2015), and the number
        of ``sections`` and the relative ``fit_error`` of its fitted power.
    deliveries : pandas.DataFrame
        When an agreement is followed, one row for each ``plant`` that releases to another owner:
        its ``promised_m3``, and the share of that which came on time, ``controlled`` and in the
        ``baseline``.
    owners : pandas.DataFrame
        When an agreement is followed, one row for each ``run`` and ``owner``: its ``revenue``,
        ``net_payments`` and ``income``, beside the ``agreed`` income. ``water_left`` is the worth
        of ending with more water than was agreed, and is not income.
    steps : pandas.DataFrame
        One row for each ``run``, ``plant`` and ``step``: ``inflow_m3s``, ``release_m3s``,
        ``spill_m3s``, ``power_mw`` and ``head_m``; ``volume_m3`` and ``level_m`` at its end; and
        the ``promised_m3s`` or the ``river_load_mw``.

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
