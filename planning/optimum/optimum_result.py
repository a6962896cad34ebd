"""The record of one planner's answer."""

from dataclasses import dataclass

import pandas as pd

from tailrace.core.results import Columns, Result
from tailrace.river.case.schema import Case
from tailrace.river.schedule import Outcome

_FIT = ("constant_mw", "mw_per_m3s", "mw_per_m", "largest_error_mw")
TABLES: dict[str, Columns] = {
    "water_values": {"plant": str, "step": int, "per_m3": float, "per_mwh": float},
    "fits": {"plant": str, **dict.fromkeys(_FIT, float)},
}


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Result):
    """The best schedules that one planner found for the whole river.

    Attributes
    ----------
    case : Case
    optimum : Outcome
        Scored by the same accounts as the agents' schedules.
    bound : float or None
        No schedule earns more. There is none where power depends on the head.
    status : str
        ``proven``; ``local``, an optimum among nearby schedules; ``stopped`` by the time limit; or
        ``baseline``, for a method that does not look for the optimum.
    method, model : str
        The method asked for, and the program that was solved, in words.
    flow_step : float or None
        The grid, unless any flow was allowed.
    water_values : pandas.DataFrame
        What a m³ more inflow adds to the river's total, with the running units held. It is also
        given per MWh that the m³ could make at this plant and all below.
    fits : pandas.DataFrame
        The coefficients of the affine methods.
    flow_steps : dict of str to float
        The grids of the plants that have a finer one of their own.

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
        own = {name: table for name, table in super().tables().items() if len(table)}
        return {"schedules": self.optimum.table, **own}

    def __repr__(self) -> str:
        return f"Optimum({self.case.name!r}, {self.optimum.total:.2f}, {self.status})"
