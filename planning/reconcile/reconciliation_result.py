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

    `reconcile` returns it. See docs/how-to/reconcile.md.

    Attributes
    ----------
    settings : dict
        The settings of the fit, its ``step_minutes``, and the ``headings`` that were read.
    dams : pandas.DataFrame
        One row for each ``plant``: its pond's estimated ``area_km2``, the range of the estimates
        from each quarter of the data (``area_low``, ``area_high``), and the part of the level's
        quick moves that the flows have ``explained``. ``mean_bias_m3s`` closes the water balance,
        and ``bias_is`` an ungauged ``inflow`` or an error of the ``outflow``.
    reaches : pandas.DataFrame
        One row for each reach from a ``plant`` to its ``downstream``: the estimated
        ``delay_hours``, their range over the quarters (``low``, ``high``), and the hours ``used``.
    held_out : pandas.DataFrame
        One row for each ``plant``, with root mean square errors in m on levels that a second fit
        was not given: of the ``estimator``, of the ``plain`` balance of the measured flows, of that
        balance ``restarted`` at the last level given, and of a straight ``line`` between the levels
        given.
    tailwaters : pandas.DataFrame
        One row for each ``plant`` and tailwater ``model``: its ``error_m`` on the same held-out
        times, and whether it was ``chosen``.
    state : pandas.DataFrame
        One row for each ``plant``: its last ``level_m`` and ``release_m3s``, and the last day's
        mean ``inflow_m3s`` other than from measured dams.
    flags : pandas.DataFrame
        One row for each stretch of readings that was left out: the ``plant`` and ``gauge``, the
        ``kind`` of fault, its ``start`` in UTC, and how many ``readings``.
    case_lines : str
        The estimates, as lines of a case file.
    steps : pandas.DataFrame
        One row for each ``plant`` and instant: the level as measured (``measured_m``), as
        reconciled (``level_m``) and by the plain balance (``plain_m``); the ``residual_m``; and the
        ``outflow_m3s`` and ``bias_m3s`` of the step that begins there.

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
