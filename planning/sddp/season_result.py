"""The result of a seasonal study, and the future value of water that its cuts describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.results import Columns, Result, rows_of
from tailrace.river.case.schema import Case

RIVER = "the river as one"
PERCENTILES = {"p05": 5, "p25": 25, "p50": 50, "p75": 75, "p95": 95}
SLOPE = "per_m3 "  # followed by a plant's name, it heads a column of slopes in the cuts
BEYOND = "beyond_per_m3 "  # the same, for a plant that a segment counts but does not decide
TABLES: dict[str, Columns] = {
    "policies": {
        "planner": str,
        "head_weight": float,
        "iterations": int,
        "bound": float,
        "mean": float,
        "low": float,
        "high": float,
        "cuts": int,
        "stopped": str,
        "used": bool,
    },
    "convergence": {
        "planner": str,
        "head_weight": float,
        "iteration": int,
        "bound": float,
        "mean": float,
        "low": float,
        "high": float,
        "cuts": int,
    },
    "water_values": {
        "plant": str,
        "week": int,
        "volume_m3": float,
        "per_m3": float,
        "per_mwh": float,
    },
    "externality": {
        "plant": str,
        "week": int,
        "volume_m3": float,
        "river_per_m3": float,
        "own_per_m3": float,
        "below_per_m3": float,
        "gap_per_m3": float,
    },
    "stored_above": {"plant": str, "week": int, "per_m3": float},
    "bands": {
        "quantity": str,
        "plant": str,
        "stage": int,
        "p05": float,
        "p25": float,
        "p50": float,
        "p75": float,
        "p95": float,
    },
    "heads": {
        "figure": str,
        "nominal": float,
        "aware": float,
        "change": float,
        "low": float,
        "high": float,
    },
    "shortfalls": {
        "planner": str,
        "plant": str,
        "chance": float,
        "weeks": float,
        "short_m3": float,
    },
}


@dataclass(frozen=True, eq=False, repr=False)
class Season(Result):
    """What stored water is worth in each week of the year, and the policies behind that.

    `season` returns it. A ``week`` is a week of the year, counted from 1, and its values are those
    of the water left at its end. A ``stage`` counts the weeks of the horizon from 0. A ``planner``
    is the whole river or one owner. Sums are in the case's currency. See
    docs/explanation/seasonal-water-values.md.

    Attributes
    ----------
    case : Case
        The river, with the inflow history and the prices in its ``season`` table.
    settings : dict
        The settings with which the policies were found, such as the seed.
    policies : pandas.DataFrame
        One row for each policy of each ``planner``: the upper ``bound``, the simulated ``mean``
        income with its 95 % interval from ``low`` to ``high``, and why it ``stopped`` (``gap``,
        ``stalled`` or ``iterations``). ``head_weight`` is the part of the head's price that it
        counts. Each planner's values come from the policy that is marked as ``used``.
    convergence : pandas.DataFrame
        The same bound and income, with one row for each policy and ``iteration``.
    water_values : pandas.DataFrame
        One row for each ``plant``, ``week`` and ``volume_m3``: the water's value to the whole
        river, ``per_m3`` and ``per_mwh``, with the other reservoirs at their median volumes.
    externality : pandas.DataFrame
        One row for each ``plant`` and ``week``, at the median volumes: the value of a m³ to the
        whole river (``river_per_m3``), to the owner who runs it (``own_per_m3``) and to the other
        owners (``below_per_m3``). ``gap_per_m3`` is the first less the second.
    stored_above : pandas.DataFrame
        One row for each ``plant`` and ``week``. ``per_m3`` is what water in other owners'
        reservoirs is worth to the owner who first receives it there, in all its plants from there
        down. On a river with shared plants, it is what water in any reservoir above is worth to
        that plant's segment, before it is shared out.
    bands : pandas.DataFrame
        One row for each ``quantity`` (``volume_m3`` or ``energy_mwh``), ``plant`` and ``stage``,
        with the simulated percentiles ``p05`` to ``p95``. The rows with no plant are the river's.
    heads : pandas.DataFrame
        One row for each yearly ``figure``, under the policies at ``nominal`` heads and ``aware`` of
        them, and the ``change`` with its interval from ``low`` to ``high``. It is empty if no head
        varies.
    shortfalls : pandas.DataFrame
        One row for each ``planner`` and ``plant`` whose minimum flow is ever broken: the ``chance``
        of that, and the mean number of ``weeks`` and of m³ (``short_m3``).
    cuts : pandas.DataFrame
        One row for each cut of the first year, at the mean inflow: its ``planner``, ``week``,
        market ``state`` and ``intercept``. It has a slope under ``per_m3 NAME`` for each reservoir
        that the planner decides, and under ``beyond_per_m3 NAME`` for each other plant whose income
        it counts.

    Examples
    --------
    >>> import tailrace
    >>> case = tailrace.read_case("snow-river").replace(season={"weeks": 3, "outcomes": 2})
    >>> values = tailrace.season(case, max_iterations=1, by_owner=False)
    >>> values.converged  # one iteration is too few
    False
    """

    COLUMNS = TABLES
    DERIVED = ("bound", "simulated", "converged")
    BULK = ("cuts",)

    case: Case
    settings: dict[str, Any]
    policies: pd.DataFrame
    convergence: pd.DataFrame
    water_values: pd.DataFrame
    externality: pd.DataFrame
    stored_above: pd.DataFrame
    bands: pd.DataFrame
    heads: pd.DataFrame
    shortfalls: pd.DataFrame
    cuts: pd.DataFrame

    @property
    def bound(self) -> float:
        """An upper bound on the whole river's expected income, at nominal heads."""
        return float(self.policies["bound"].iloc[0])

    @property
    def simulated(self) -> dict[str, float]:
        """The whole river's simulated income: the `mean`, and its interval from `low` to `high`."""
        return rows_of(self.policies[["mean", "low", "high"]])[0]

    @property
    def converged(self) -> bool:
        """Whether no policy was cut off by the limit on iterations."""
        return bool((self.policies["stopped"] != "iterations").all())

    @property
    def counted_from_above(self) -> list[str]:
        """The plants whose income is also in the cuts of a segment above, by an owner's share.

        :meta private:
        """
        return [name.removeprefix(BEYOND) for name in self.cuts.columns if name.startswith(BEYOND)]

    def __repr__(self) -> str:
        return f"Season({self.case.name!r}, {self.case.season.weeks} weeks, bound={self.bound:.0f})"


def policy_name(planner: str, head_weight: float) -> str:
    """Return what a policy is called, such as "the river as one, head-aware"."""
    if head_weight <= 0:
        return planner
    if head_weight < 1:
        return f"{planner}, head-aware × {head_weight:g}"
    return f"{planner}, head-aware"


class FutureValue:
    """The expected future value of the water left after one week, read from `Season.cuts`.

    It uses the cuts of the whole river, or else those of the owners, if they have any.
    """

    def __init__(self, cuts: pd.DataFrame, week: int, whole_river: bool) -> None:
        rows = cuts[cuts["week"] == week]
        of_river = rows["planner"] == RIVER
        self._rows = rows[of_river] if whole_river or of_river.all() else rows[~of_river]

    def along(self, plant: str, volume_m3: Floats, others_m3: dict[str, float]) -> Floats:
        """Return the value at each of a plant's volumes, with the other reservoirs fixed.

        It is the lowest cut in each state of the market, weighted by the states' probabilities.
        """
        rows = self._rows[self._rows[SLOPE + plant].notna()]
        fixed_m3 = {**others_m3, plant: 0.0}
        slopes = rows[[SLOPE + name for name in fixed_m3]].fillna(0).to_numpy()
        at_empty = rows["intercept"].to_numpy() + slopes @ list(fixed_m3.values())
        for name, fixed in fixed_m3.items():
            if BEYOND + name in rows:
                at_empty += rows[BEYOND + name].fillna(0).to_numpy() * fixed
        heights = at_empty + np.outer(volume_m3, rows[SLOPE + plant])
        first_of_state = np.flatnonzero(np.diff(rows["state"], prepend=-1))
        lowest_by_state = np.minimum.reduceat(heights, first_of_state, axis=1)
        return lowest_by_state @ rows["chance"].to_numpy()[first_of_state]

    def per_m3(self, plant: str, volumes_m3: dict[str, float], span_m3: Floats) -> float:
        """Return a plant's water value: the slope over a twentieth of its range, `span_m3`."""
        half_width_m3 = np.ptp(span_m3) / 40
        ends_m3 = (volumes_m3[plant] + np.array([-half_width_m3, half_width_m3])).clip(*span_m3)
        lower, upper = self.along(plant, ends_m3, volumes_m3)
        return float((upper - lower) / np.ptp(ends_m3))
