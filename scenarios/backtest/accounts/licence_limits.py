"""Set the licence limits that a run breaks beside those that are broken when all go alone.

A limit that has a price is broken all the same, though the plant has paid for it. The volume at
which a run is to end is an assumption of the study, and no licence limit.
"""

from collections.abc import Iterator
from math import isclose
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.results import Columns, frame, rows_of
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.accounts.water_balance import WaterBalance
from tailrace.scenarios.backtest.backtest_result import Backtest

END_VOLUMES = ("volume.final", "volume.final_min")
WORSE = ("cause", "lengthen", "deepen", "shorten but deepen")
BETTER = ("avoid", "shorten", "lessen")
NO_EFFECT = "do not prevent"
EFFECTS = (*WORSE, *BETTER, NO_EFFECT)
"""What deals or terms can do to a breach, in the order in which a reader should hear of it."""

_ROUNDING = 1e-5  # of a step of the flow grid


class BrokenLimit(NamedTuple):
    """A limit, by its key in the case, that is broken in one run or in both.

    `effect` is one of `EFFECTS`. The worst excess is in `unit`. The costs are those of a `priced`
    limit, which the revenues count. A limit is `unavoidable` if it is proven that every schedule
    breaks it at some time; otherwise that is not known.
    """

    plant: str
    limit: str
    priced: bool
    effect: str
    alone_hours: float
    agreed_hours: float
    alone_worst: float
    agreed_worst: float
    unit: str
    alone_cost: float
    agreed_cost: float
    first_step: int
    unavoidable: bool


COLUMNS: Columns = BrokenLimit.__annotations__


class _Limit(NamedTuple):
    plant: str
    key: str
    priced: bool
    unit: str


class _Extent(NamedTuple):
    """How far one run breaks one limit."""

    steps: int = 0
    worst: float = 0.0
    cost: float = 0.0
    first_step: int = 0


def licence_limits(run: Backtest) -> pd.DataFrame:
    """Return a `BrokenLimit` for each limit that either run breaks, in the order of `EFFECTS`."""
    return broken_limits(run.case, {"alone": run.alone, "agreed": run.agreed}, run.breaches)


def broken_limits(case: Case, outcomes: dict[str, Outcome], breaches: pd.DataFrame) -> pd.DataFrame:
    """Return the `licence_limits` of the two `outcomes` that a table of breaches names."""
    hard = breaches[~breaches["limit"].isin(END_VOLUMES)]
    plans = [plan for outcome in outcomes.values() for plan in outcome.plants.values()]
    if hard.empty and not any(plan.accounts["breaches"] for plan in plans):
        return frame([], COLUMNS)

    model = case.compile()
    alone, agreed = (
        dict([*_hard_limits(hard[hard["outcome"] == name]), *_priced_limits(model, outcome)])
        for name, outcome in outcomes.items()
    )
    in_both = alone.keys() & agreed.keys()
    unavoidable = set()
    if in_both:
        balance = WaterBalance(model)
        unavoidable = {limit for limit in in_both if balance.rules_out(limit.plant, limit.key)}
    rows = [
        _compared(case, limit, alone.get(limit), agreed.get(limit), limit in unavoidable)
        for limit in alone | agreed
    ]
    return frame(sorted(rows, key=lambda row: EFFECTS.index(row.effect)), COLUMNS)


def _hard_limits(breaches: pd.DataFrame) -> Iterator[tuple[_Limit, _Extent]]:
    """Yield each limit in one run's rows of `Backtest.breaches`, with its stretches summed."""
    summed = breaches.groupby(["plant", "limit", "unit"], sort=False, as_index=False).agg(
        steps=("steps", "sum"), worst=("worst", "max"), step=("step", "min")
    )
    for row in rows_of(summed):
        limit = _Limit(row["plant"], row["limit"], False, row["unit"])
        yield limit, _Extent(row["steps"], row["worst"], 0.0, row["step"])


def _priced_limits(model: RiverModel, outcome: Outcome) -> Iterator[tuple[_Limit, _Extent]]:
    """Yield each limit that a run pays for breaking."""
    for name, step_m3s in model.grid.by_plant(model.river.order).items():
        site, plan = model.sites[name], outcome.plants[name]
        release, volume, volume_m3 = site.release, site.volume, plan.volume_m3[1:]
        rounding = {"m³/s": _ROUNDING * step_m3s, "m³": _ROUNDING * step_m3s * site.seconds}
        for key, unit, price, excess in (
            ("release.min", "m³/s", release.low_price, release.low - plan.release_m3s),
            ("release.max", "m³/s", release.high_price, plan.release_m3s - release.high),
            ("volume.min", "m³", volume.low_price, volume.low - volume_m3),
            ("volume.max", "m³", volume.high_price, volume_m3 - volume.high),
        ):
            steps = np.flatnonzero(excess > rounding[unit])
            if price and steps.size:
                cost = price * float(excess[steps].sum())
                extent = _Extent(steps.size, float(excess.max()), cost, int(steps[0]))
                yield _Limit(name, key, True, unit), extent


def _compared(
    case: Case, limit: _Limit, alone: _Extent | None, agreed: _Extent | None, unavoidable: bool
) -> BrokenLimit:
    first_step = min(extent.first_step for extent in (alone, agreed) if extent)
    alone, agreed = alone or _Extent(), agreed or _Extent()
    return BrokenLimit(
        plant=limit.plant,
        limit=limit.key,
        priced=limit.priced,
        effect=_effect(alone, agreed),
        alone_hours=alone.steps * case.step_hours,
        agreed_hours=agreed.steps * case.step_hours,
        alone_worst=alone.worst,
        agreed_worst=agreed.worst,
        unit=limit.unit,
        alone_cost=alone.cost,
        agreed_cost=agreed.cost,
        first_step=first_step,
        unavoidable=unavoidable,
    )


def _effect(alone: _Extent, agreed: _Extent) -> str:
    if not alone.steps:
        return "cause"
    if not agreed.steps:
        return "avoid"
    if agreed.steps > alone.steps:
        return "lengthen"
    as_deep = isclose(agreed.worst, alone.worst, rel_tol=1e-6)
    deeper = agreed.worst > alone.worst and not as_deep
    if agreed.steps < alone.steps:
        return "shorten but deepen" if deeper else "shorten"
    if as_deep:
        return NO_EFFECT
    return "deepen" if deeper else "lessen"
