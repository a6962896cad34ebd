"""The result of `owner_plan`: one owner's next days, their payments, and its notice."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.market.terms.schema import StandingTerms

_WHEN: Columns = {"plant": str, "step": int, "time": str}
_FIGURES = ("release_m3s", "spill_m3s", "power_mw", "volume_m3", "arriving_m3s", "price", "revenue")
TABLES: dict[str, Columns] = {
    "steps": {**_WHEN, "day": str, **dict.fromkeys(_FIGURES, float), "provisional": bool},
    "payments": {
        "day": str,
        "plant": str | None,
        **dict.fromkeys(("clause", "payer", "payee"), str),
        "amount": float,
    },
    "breaches": {**_WHEN, "limit": str, "steps": int, "worst": float, "unit": str},
    "noticed": {**_WHEN, "release_m3s": float, "natural_m3s": float | None},
    "expected": {"plant": str, "flow_year": int, "day": str, "release_m3s": float},
}


@dataclass(frozen=True, eq=False, repr=False)
class OwnerPlan(Result):
    """What one owner is to release in its next days, under standing terms.

    `owner_plan` returns it. See docs/how-to/tomorrows-plan.md.

    Attributes
    ----------
    name : str
        The case's name.
    currency : str
        The currency of all sums.
    owner : str
        The owner whose plan it is.
    terms : StandingTerms
        The terms under which it was made.
    period : dict
        The `day` that is planned; the `start` of the plan and the `case_start`, on the clock of the
        `timezone`; its `steps`, the `kept_steps` of its first day, and `step_minutes`.
    steps : pandas.DataFrame
        One row for each ``plant`` and ``step``: its ``time``, ``release_m3s`` less what is pumped,
        ``spill_m3s``, ``power_mw``, ``volume_m3`` at the step's end, ``arriving_m3s`` from other
        plants, ``price`` and ``revenue``. A row is ``provisional`` if the plant's water passes a
        neighbour whose notice has not come.
    payments : pandas.DataFrame
        One row for each ``day`` and ``clause`` under which the owner will pay or be paid:
        ``plant``, ``payer``, ``payee`` and ``amount``.
    breaches : pandas.DataFrame
        One row for each stretch in which a ``plant`` cannot keep a ``limit`` of the case: its first
        ``time``, how many ``steps``, and the ``worst`` excess in its ``unit``.
    noticed : pandas.DataFrame
        `notice` in long form: ``release_m3s`` and ``natural_m3s`` by ``plant`` and ``step``. Steps
        before the plan's first are negative.
    expected : pandas.DataFrame
        `outlook` in long form: ``release_m3s`` by ``plant``, ``flow_year`` and ``day``.
    notes : list of str
        The assumptions, in sentences.
    carried : dict
        What the next day's plan goes on from. Its form may change between releases.

    Examples
    --------
    >>> import tailrace
    >>> sale = {"plant": "lake", "seller": "Upland", "buyer": "Valley", "yearly_fee": 8760}
    >>> case = tailrace.over_dates("peaker-year", days=5)
    >>> plan = tailrace.owner_plan(case, {"releases": [sale]}, "Upland")
    >>> plan.received, list(plan.notice)
    (24.0, ['time', 'lake (m3/s)'])
    """

    COLUMNS = TABLES
    DERIVED = ("revenue", "received")

    name: str
    currency: str
    owner: str
    terms: StandingTerms
    period: dict[str, Any]
    steps: pd.DataFrame
    payments: pd.DataFrame
    breaches: pd.DataFrame
    noticed: pd.DataFrame
    expected: pd.DataFrame
    notes: list[str]
    carried: dict[str, Any]

    @property
    def revenue(self) -> float:
        """What the plants that it runs earn on the first day, before payments and shares."""
        return float(self.steps.loc[self.steps["day"] == self.period["day"], "revenue"].sum())

    @property
    def received(self) -> float:
        """What the terms pay the owner for the first day, less what it pays."""
        return self.received_on(self.period["day"])

    def received_on(self, day: str) -> float:
        """Return what the terms pay the owner for a day, less what it pays.

        Parameters
        ----------
        day : str
            A day of the plan, as ``"2025-03-31"``.
        """
        due = self.payments[self.payments["day"] == day]
        signed = due["amount"].where(due["payee"] == self.owner, -due["amount"])
        return round(float(signed.sum()), 2)

    @property
    def notice(self) -> pd.DataFrame:
        """The table for the neighbours: the time, and each release that passes to one of them.

        It has the natural inflow too, where the terms are settled by it.
        """
        times = self.noticed.drop_duplicates("step").set_index("step")["time"].sort_index()
        columns = {"time": times}
        for plant, rows in self.noticed.set_index("step").groupby("plant", sort=False):
            columns[f"{plant} (m3/s)"] = rows["release_m3s"]
            if rows["natural_m3s"].notna().any():
                columns[f"{plant} inflow (m3/s)"] = rows["natural_m3s"]
        return pd.DataFrame(columns).reset_index(drop=True)

    @property
    def outlook(self) -> pd.DataFrame:
        """What those plants are expected to release to the season's end, as means by day.

        Where the case has a record of flows, each has five columns, from a drought to a wet year.
        """
        rows = self.expected
        headings = [f"{row.plant} outlook {row.flow_year} (m3/s)" for row in rows.itertuples()]
        table = rows.assign(heading=headings).pivot(
            index="day", columns="heading", values="release_m3s"
        )
        return table.rename_axis(columns=None).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file. The last two are for the neighbours."""
        own = {"plan": self.steps, "payments": self.payments, "breaches": self.breaches}
        shared = {"notice": self.notice, "outlook": self.outlook}
        return own | {name: table for name, table in shared.items() if not table.empty}

    def __repr__(self) -> str:
        return f"OwnerPlan({self.owner!r}, {self.period['day']}, {self.period['steps']} steps)"
