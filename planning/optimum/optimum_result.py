"""The result of planning a whole river centrally."""

from dataclasses import dataclass

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.river.case.schema import Case
from tailrace.river.schedule import Outcome

TABLES: dict[str, Columns] = {
    "water_values": {"plant": str, "step": int, "per_m3": float, "per_mwh": float},
    "fits": {
        "plant": str,
        "constant_mw": float,
        "mw_per_m3s": float,
        "mw_per_m": float,
        "largest_error_mw": float,
    },
}


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Result):
    """The best schedules that one planner found for the whole river, as `optimum` returns them.

    Sums are in the case's currency, over its whole horizon.

    Attributes
    ----------
    case : Case
        The river that was studied.
    optimum : Outcome
        The schedules and each owner's revenue, by the same accounts as a negotiation's.
    bound : float or None
        An upper bound on the total revenue. There is none where power depends on the head.
    status : str
        ``proven`` if the total meets the bound, ``local`` for an optimum among nearby schedules,
        ``stopped`` if the time ran out, or ``baseline`` for a method that seeks no optimum.
    method, model : str
        The method asked for, and the program that was solved, in words.
    flow_step : float or None
        The step of the flow grid in m³/s, or None if any flow was allowed.
    water_values : pandas.DataFrame
        One row for each ``plant`` and ``step``: what one more m³ of inflow adds to the river's
        total, with the running units fixed (``per_m3``), and the same for each MWh that it could
        make at this plant and all below (``per_mwh``).
    fits : pandas.DataFrame
        Under the affine methods, one row for each ``plant``: its fitted ``constant_mw``,
        ``mw_per_m3s`` and ``mw_per_m`` of head, and the fit's ``largest_error_mw``.
    flow_steps : dict of str to float
        The flow step, in m³/s, of each plant that has a finer grid of its own.

    Examples
    --------
    >>> import tailrace
    >>> best = tailrace.optimum("four-reservoirs", continuous=True)
    >>> round(best.bound, 1), best.model
    (401.3, 'linear program')
    """

    COLUMNS = TABLES

    case: Case
    optimum: Outcome
    bound: float | None
    status: str
    method: str
    model: str
    flow_step: float | None
    water_values: pd.DataFrame
    fits: pd.DataFrame
    flow_steps: dict[str, float]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        filled = {name: table for name, table in super().tables().items() if len(table)}
        return {"schedules": self.optimum.table, **filled}

    def __repr__(self) -> str:
        return f"Optimum({self.case.name!r}, {self.optimum.total:.2f}, {self.status})"
