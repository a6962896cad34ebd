"""The record of a backtest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.market.contracts.payments import Payment
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT, Outcome
from tailrace.scenarios.backtest.accounts.metered import Metered
from tailrace.scenarios.backtest.accounts.run_accounts import Breach
from tailrace.scenarios.backtest.daily.days import month_of

BEST_DAYS = 20
NEXT_TO_NOTHING = 5e-4  # of the revenue alone
TABLES: dict[str, Columns] = {
    "payments": Payment.__annotations__,
    "days": {
        **{"day": int, "date": str | None, "step": int, "owner": str},
        **dict.fromkeys(("alone", "agreed", "stored", "payments", "gain"), float),
    },
    "breaches": {"outcome": str, **Breach.__annotations__},
    "water_left": {
        **{"plant": str, "owner": str},
        **dict.fromkeys(("alone_m3", "agreed_m3", "value", "counted"), float),
    },
    "metered": Metered.__annotations__,
}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """Two runs of one horizon, day by day: alone, and with daily deals or standing terms.

    `backtest <tailrace.backtest>` returns it. Start with `gain`, `owners` and `months`. Sums are in
    the case's currency, and steps count from 0. See docs/how-to/backtest.md.

    Attributes
    ----------
    case : Case
        The river over the whole horizon, with an open boundary. Both outcomes replay on it.
    flow_step : float
        The step of the flow grid, in m³/s.
    alone, agreed : Outcome
        The schedules and incomes over the whole horizon, without the agreement and with it.
    rule : str or None
        The name of the rule that paid for the daily deals. None under standing terms.
    terms : StandingTerms or None
        The standing terms. None with daily deals.
    settings : dict
        `look_ahead_h`, `plan_end`, `forecast_error`, `seed`, `effort` and the rule's `parameters`.
    notes : list of str
        The assumptions, in sentences.
    hindsight_gain : float or None
        What the coarse model gains by running the river as one, if it knows the whole run. A
        result of a release before 0.4 has none.
    payments : pandas.DataFrame
        One row for each payment, with the columns of an `Equilibrium`'s. ``step`` is the day's
        first. A last payment, which settles the whole run, has none.
    days : pandas.DataFrame
        One row for each ``day`` and ``owner``: the ``date``, its revenue ``alone`` and ``agreed``,
        its gain in ``stored`` value, its net ``payments``, and the ``gain`` that they make. With
        the last payment, an owner's days add up to its gain.
    breaches : pandas.DataFrame
        One row for each stretch in which a hard limit gave way: the ``outcome``, ``plant`` and
        ``limit``, the first ``step``, how many ``steps``, and the ``worst`` excess in its ``unit``.
    water_left : pandas.DataFrame
        One row for each ``plant``: its end volumes ``alone_m3`` and ``agreed_m3``, the ``value`` to
        it of the difference there and above, and how much of that its revenue has ``counted``.
    metered : pandas.DataFrame
        One row for each metered ``plant``: its sales less starts (``metered``, ``alone``) and its
        release (``metered_m3``, ``alone_m3``). It is no part of the gain.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.backtest(tailrace.over_dates("peaker-year", days=2))
    >>> result.days["date"].unique().tolist()
    ['2025-01-01', '2025-01-02']
    """

    COLUMNS = TABLES
    DERIVED = ("gain", "years", "deficit", "best_days_share", "below_alone")

    case: Case
    flow_step: float
    alone: Outcome
    agreed: Outcome
    rule: str | None
    terms: StandingTerms | None
    settings: dict[str, Any]
    notes: list[str]
    hindsight_gain: float | None
    payments: pd.DataFrame
    days: pd.DataFrame
    breaches: pd.DataFrame
    water_left: pd.DataFrame
    metered: pd.DataFrame

    @property
    def gain(self) -> float:
        """What the river earns beyond going alone."""
        return self.agreed.total - self.alone.total

    @property
    def has_little_to_gain(self) -> bool:
        """Whether even hindsight finds next to nothing, so that `gain` may be luck."""
        possible = self.hindsight_gain
        return possible is not None and abs(possible) <= NEXT_TO_NOTHING * abs(self.alone.total)

    @property
    def years(self) -> float:
        """The length of the horizon, in years."""
        return self.case.steps * self.case.step_hours / YEAR_HOURS

    @property
    def deficit(self) -> float:
        """What someone outside the river must pay in: 0, except under `vcg`."""
        return float(self.payments.loc[self.payments["payer"].isna(), "amount"].sum())

    @property
    def below_alone(self) -> list[str]:
        """The owners who end worse off than going alone."""
        return [owner for owner, gain in self.owners["gain"].items() if gain < -CENT]  # type: ignore[misc]

    @property
    def daily_gain(self) -> "pd.Series[float]":
        """A Series of the river's gain on each day, by the day's number."""
        return self.days.groupby("day")["gain"].sum()

    @property
    def best_days_share(self) -> float | None:
        """The part of the gain that the best 20 days make; None with no gain, or no other days."""
        daily = self.daily_gain
        if self.gain <= CENT or len(daily) <= BEST_DAYS:
            return None
        return float(daily.nlargest(BEST_DAYS).sum() / self.gain)

    @property
    def owners(self) -> pd.DataFrame:
        """A DataFrame with one row for each owner, indexed by its name.

        The columns are its income ``alone``, its agreed ``revenue``, the ``net_payments`` that it
        receives, their sum ``income``, and its ``gain``.
        """
        table = pd.DataFrame({"alone": self.alone.owners}).rename_axis("owner")
        table["revenue"] = pd.Series(Outcome.unpaid(self.agreed.plants, self.case.network()).owners)
        table["net_payments"] = pd.Series(self.agreed.owners) - table["revenue"]
        table["income"] = pd.Series(self.agreed.owners)
        table["gain"] = table["income"] - table["alone"]
        return table

    @property
    def months(self) -> pd.DataFrame:
        """A DataFrame of each owner's gain (columns) by month, with a row for any last payment."""
        month = pd.Series(map(month_of, self.days["day"], self.days["date"]), name="month")
        table = self.days.groupby([month, "owner"], sort=False)["gain"].sum().unstack(sort=False)
        table = table[list(self.alone.owners)]
        if self.payments["step"].isna().any():
            table.loc["Last payment"] = self.owners["gain"] - table.sum()
        return table

    @property
    def schedules(self) -> pd.DataFrame:
        """A DataFrame with one row for each outcome, plant and step.

        ``outcome`` is ``alone`` or ``agreed``. The other columns are those of `Outcome.table`.
        """
        return pd.concat(self._schedules_by_plant(), ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        return {**self._short_tables(), "schedules": self.schedules}

    def table_parts(self) -> dict[str, Iterable[pd.DataFrame]]:
        """Return the same tables, with the schedules a plant at a time."""
        short = {name: [table] for name, table in self._short_tables().items()}
        return {**short, "schedules": self._schedules_by_plant()}

    def _short_tables(self) -> dict[str, pd.DataFrame]:
        months = self.months.stack().rename("gain").reset_index()  # type: ignore[call-overload]
        return {"owners": self.owners.reset_index(), "months": months, **Result.tables(self)}

    def _schedules_by_plant(self) -> Iterator[pd.DataFrame]:
        for name, outcome in (("alone", self.alone), ("agreed", self.agreed)):
            for rows in outcome.plant_tables():
                rows.insert(0, "outcome", name)
                yield rows

    def __repr__(self) -> str:
        return f"Backtest({self.case.name!r}, {len(self.daily_gain)} days, gain={self.gain:.2f})"
