"""The result of dispatching a powerhouse."""

from dataclasses import dataclass

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.river.case.schema import Case

TABLES: dict[str, Columns] = {
    "requests": {
        "row": int,
        "hours": float,
        "head_m": float,
        "power_mw": float,
        "flow_m3s": float,
        "up_margin_mw": float,
        "equal_loading_extra_m3s": float,
        "logged_extra_m3s": float,
    },
    "units": {"row": int, "unit": str, "state": str, "power_mw": float, "flow_m3s": float},
    "curve": {"power_mw": float, "flow_m3s": float, "units_running": int | None},
}


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Result):
    """Which units run at what load for each request, as `dispatch` returns it.

    Attributes
    ----------
    case : Case
        The river that was studied.
    plant : str
        The name of the plant that was dispatched.
    requests : pandas.DataFrame
        One ``row`` for each request: its ``hours``, ``head_m``, ``power_mw``, ``flow_m3s`` and
        ``up_margin_mw``. ``equal_loading_extra_m3s`` is how much more flow equal loading of the
        units in their listed order would take, and ``logged_extra_m3s`` how much more the logged
        loads took. Those are NaN where such a load lies off a unit's data.
    units : pandas.DataFrame
        One row for each request (``row``) and ``unit``: its ``power_mw``, ``flow_m3s`` and
        ``state``, which is ``running``, ``condensing``, ``off`` or ``out``.
    curve : pandas.DataFrame
        One row for each ``power_mw``, at the first request's head: the least ``flow_m3s``, which is
        NaN where there is none, and the ``units_running``.
    untimed_water_m3 : float
        What the requests would take with no run and down times, which is a lower bound.
    skipped : list of str
        Why each row of a log that was left out could not be met.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.dispatch("two-plants", "upper", flow_m3s=1)
    >>> result.units[["state", "power_mw"]].values.tolist()
    [['running', 1.0]]
    """

    COLUMNS = TABLES
    DERIVED = ("water_m3",)

    case: Case
    plant: str
    requests: pd.DataFrame
    units: pd.DataFrame
    curve: pd.DataFrame
    untimed_water_m3: float
    skipped: list[str]

    @property
    def water_m3(self) -> float:
        """The water that all the requests take, in m³."""
        return self.volume_m3("flow_m3s")

    def volume_m3(self, column: str) -> float:
        """Return the volume in m³ that one of the requests' flows adds up to over time.

        Parameters
        ----------
        column : str
            A column of ``requests`` that is in m³/s, such as ``"logged_extra_m3s"``.
        """
        return float(3600 * (self.requests[column] * self.requests["hours"]).sum())

    def __repr__(self) -> str:
        return f"Dispatch({self.plant!r}, {len(self.requests)} requests, {self.water_m3:.0f} m³)"
