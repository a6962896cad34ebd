"""What one plant does and earns, and the same for a whole river."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import fsum
from typing import Any, Self

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats, Ints
from tailrace.river.network import River

CENT = 0.005  # a difference in money below this rounds to nothing
ALMOST_NOTHING = 5e-4  # a gain below this part of what the river earns alone is not worth splitting
_SERIES = ("release_m3s", "spill_m3s", "power_mw", "volume_m3")  # in JSON, without their units


@dataclass(frozen=True, eq=False)
class Schedule:
    """One plant's operation over the horizon, as `Outcome` holds it for each plant.

    Attributes
    ----------
    release_m3s : numpy.ndarray
        The flow that leaves the plant in each step, through the turbines or as spill.
    spill_m3s : numpy.ndarray
        The part of that release which passes no turbine.
    power_mw : numpy.ndarray
        The power in each step.
    volume_m3 : numpy.ndarray
        The stored volume before the first step and after each, so one more than there are steps.
    running : dict of str to numpy.ndarray
        How many units of each group run in each step.
    accounts : dict of str to float
        The parts of the revenue: ``energy``, ``regulation``, ``starts``, ``breaches`` of priced
        limits, water in ``transit`` and the change in ``stored`` value. Costs are negative.
    pumped_m3s : numpy.ndarray or None
        What its pumps lift in each step, if it has any. The power is then negative, and `running`
        counts the pumps too.

    Examples
    --------
    >>> import tailrace
    >>> upper = tailrace.optimum("two-plants").optimum.plants["upper"]
    >>> upper.release_m3s.tolist(), upper.revenue
    ([1.0, 1.0, 0.0, 0.0], 80.0)
    """

    release_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    volume_m3: Floats
    running: dict[str, Ints]
    accounts: dict[str, float]
    pumped_m3s: Floats | None = None

    @property
    def net_release_m3s(self) -> Floats:
        """The release less what is pumped. It is what planners decide, and tariffs meter."""
        return self.release_m3s if self.pumped_m3s is None else self.release_m3s - self.pumped_m3s

    @property
    def revenue(self) -> float:
        """What the plant earns before payments, in the case's currency: the sum of its accounts."""
        return fsum(self.accounts.values())

    @property
    def running_by_step(self) -> Ints:
        """How many units run, by step and name.

        :meta private:
        """
        counts = np.array(list(self.running.values()), np.int64)
        return counts.reshape(len(self.running), len(self.release_m3s)).T

    def to_dict(self) -> dict[str, Any]:
        """Return the schedule with the keys of the JSON results."""
        series = _SERIES if self.pumped_m3s is None else (*_SERIES, "pumped_m3s")
        return {
            "revenue": self.revenue,
            **{name.split("_")[0]: getattr(self, name).tolist() for name in series},
            "running": {name: counts.tolist() for name, counts in self.running.items()},
            "accounts": dict(self.accounts),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        release, spill, power, volume = (np.asarray(data[n.split("_")[0]], float) for n in _SERIES)
        running = {name: np.array(counts, np.int64) for name, counts in data["running"].items()}
        pumped = np.asarray(data["pumped"], float) if "pumped" in data else None
        return cls(release, spill, power, volume, running, dict(data["accounts"]), pumped)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Every plant's schedule, and every owner's income after payments.

    Results hold one as their ``alone``, ``agreed`` or ``optimum``.

    Attributes
    ----------
    plants : dict of str to Schedule
        Each plant's schedule, by its name.
    owners : dict of str to float
        Each owner's income over the horizon, in the case's currency.

    Examples
    --------
    >>> import tailrace
    >>> outcome = tailrace.optimum("two-plants").optimum
    >>> outcome.total, outcome.owners
    (170.0, {'Upper': 80.0, 'Lower': 90.0})
    """

    plants: dict[str, Schedule]
    owners: dict[str, float]

    @classmethod
    def unpaid(cls, plants: dict[str, Schedule], river: River) -> Self:
        """Return the outcome in which each owner keeps its share of the plants' revenue.

        :meta private:
        """
        return cls(plants, river.by_owner({name: plan.revenue for name, plan in plants.items()}))

    @property
    def total(self) -> float:
        """What all the plants earn over the horizon, in the case's currency."""
        return fsum(schedule.revenue for schedule in self.plants.values())

    @property
    def turnover(self) -> float:
        """All that is earned and paid, without signs. Tolerances on money are parts of this.

        :meta private:
        """
        return fsum(abs(x) for plan in self.plants.values() for x in plan.accounts.values())

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with one row for each ``plant`` and ``step``.

        It has ``release_m3s``, ``spill_m3s``, ``power_mw``, ``volume_m3`` at the step's end, and
        ``units_running``. A river with pumps also has ``pumped_m3s``.
        """
        return pd.concat(self.plant_tables(), ignore_index=True)

    def plant_tables(self) -> Iterator[pd.DataFrame]:
        """Yield each plant's rows of `table`. On a river with pumps, all have `pumped_m3s`.

        :meta private:
        """
        has_pumps = any(plan.pumped_m3s is not None for plan in self.plants.values())
        for name, plan in self.plants.items():
            steps = len(plan.release_m3s)
            series = {key: getattr(plan, key)[-steps:] for key in _SERIES}
            if has_pumps:
                series["pumped_m3s"] = plan.release_m3s - plan.net_release_m3s
            rows = pd.DataFrame({"plant": name, "step": np.arange(steps), **series})
            yield rows.assign(units_running=sum(plan.running.values()))

    def to_dict(self) -> dict[str, Any]:
        """Return the outcome with the keys of the JSON results."""
        plants = {name: schedule.to_dict() for name, schedule in self.plants.items()}
        return self.json_fields() | {"plants": plants}

    def json_fields(self) -> dict[str, Any]:
        """Return the same keys, with the schedules still unconverted."""
        return {"total": self.total, "owners": dict(self.owners), "plants": self.plants}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        plants = {name: Schedule.from_dict(plant) for name, plant in data["plants"].items()}
        return cls(plants, dict(data["owners"]))

    def _repr_html_(self) -> str:
        incomes = pd.Series(self.owners, name="income").to_frame()
        return incomes.to_html(float_format="{:,.2f}".format)

    def __repr__(self) -> str:
        return f"Outcome(total={self.total:.2f}, owners={self.owners})"
