"""The result of reconciling a river's measured levels and flows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result

TABLES: dict[str, Columns] = {
    "dams": {
        "plant": str,
        "area_km2": float,
        "area_low": float,
        "area_high": float,
        "explained": float,
        "area_used_km2": float,
        "bias_is": str,
        "mean_bias_m3s": float,
        "residual_m": float,
    },
    "reaches": {
        "plant": str,
        "downstream": str,
        "delay_hours": float,
        "low": float,
        "high": float,
        "used": float,
    },
    "held_out": {
        "plant": str,
        "readings": int,
        "estimator": float,
        "plain": float,
        "restarted": float,
        "line": float,
    },
    "tailwaters": {"plant": str, "model": int, "error_m": float, "chosen": bool},
    "state": {"plant": str, "level_m": float, "release_m3s": float, "inflow_m3s": float},
    "flags": {"plant": str, "gauge": str, "kind": str, "start": str, "readings": int},
}


@dataclass(frozen=True, eq=False, repr=False)
class Reconciliation(Result):
    """Levels and flows that agree with each other, and what they show of the river.

    Attributes
    ----------
    settings : dict
    dams : pandas.DataFrame
        Each pond's estimated area, with the range of the estimates from each quarter of the data,
        and the part of the level's quick moves that the flows explain. The bias is the flow that
        closes the water balance: either an ungauged ``inflow``, or an error of the ``outflow``.
    reaches : pandas.DataFrame
        The estimated travel times, with their ranges over the quarters.
    held_out : pandas.DataFrame
        Root mean square errors in m, on levels that a second fit was not given: of the
        `estimator`, of the `plain` balance of the measured flows, of that balance `restarted` at
        the last level given, and of a straight `line` between the levels given.
    tailwaters : pandas.DataFrame
        Each tailwater model's error on the same held-out times.
    state : pandas.DataFrame
        The last level and release, and the last day's mean inflow other than from measured dams.
    flags : pandas.DataFrame
        Each stretch of readings that was left out, from its `start` in UTC.
    case_lines : str
        The estimates, as lines of a case file.
    steps : pandas.DataFrame
        By plant and instant: the measured, smooth and plain levels and the residual, and the
        outflow and the bias in the step that begins there.

    Examples
    --------
    >>> import tailrace
    >>> from pathlib import Path
    >>> rows = [f"2025-01-{1 + n // 24:02} {n % 24:02}:00,{100 + n / 1000},5" for n in range(96)]
    >>> _ = Path("dam.csv").write_text("\\n".join(["time,level (m),outflow (m3/s)", *rows]))
    >>> gauges = tailrace.reconcile({"dam": "dam.csv"}, areas_km2={"dam": 3.6}, timezone="UTC")
    >>> gauges.state["level_m"].round(1).tolist()
    [100.1]
    """

    COLUMNS = TABLES
    BULK = ("steps",)

    settings: dict[str, Any]
    dams: pd.DataFrame
    reaches: pd.DataFrame
    held_out: pd.DataFrame
    tailwaters: pd.DataFrame
    state: pd.DataFrame
    flags: pd.DataFrame
    case_lines: str
    steps: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        return {**super().tables(), "steps": self.steps}

    def __repr__(self) -> str:
        return f"Reconciliation({', '.join(self.dams['plant'])})"
