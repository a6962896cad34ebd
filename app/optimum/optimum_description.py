"""Describe the planner's answer."""

from math import isnan

from tailrace.app import shared_parts
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    advice,
    detail,
)
from tailrace.app.phrases import (
    earned,
    money,
    river_name,
    river_size,
    tailwater_remark,
)
from tailrace.planning.optimum.optimum_result import Optimum
from tailrace.river.network import River


def describe_optimum(result: Optimum) -> Description:
    """Say what one planner would earn, what is proven of that, and what water is worth."""
    case = result.case
    stopped = result.status not in ("proven", "local", "baseline")
    opening: list[Part] = [
        detail(f"One planner who ran every plant could earn {earned(result.optimum.total, case)}."),
        _what_is_proven(result),
        advice("--time-limit allows longer.") if stopped else None,
        detail(
            "That is a measure for agreements, and not a proposal: nobody pays anybody, and an "
            "owner may earn less than it would alone."
        ),
        shared_parts.period_and_currency(case),
    ]
    model = f"Model: {result.model}{'' if result.flow_step else ', any flow'}."
    sections: dict[str, list[Part]] = {
        "What each plant earns": [
            _plant_table(result),
            _value_meaning(result),
            model,
            tailwater_remark(case),
        ],
        "The fitted planes": [_fit_table(result)],
        "Figures": [Figures(result)],
        "Releases": [shared_parts.planned_releases(case, result.optimum)],
    }
    size = river_size(case, result.flow_step, result.flow_steps)
    return Description(river_name(case), size, opening, sections)


def _plant_table(result: Optimum) -> Table:
    values = result.water_values.groupby("plant")[["per_m3", "per_mwh"]].mean()
    river = result.case.network()
    rows = []
    for name, plan in result.optimum.plants.items():
        row = [name, _shareholders(river, name), money(plan.revenue)]
        if len(values):
            per_m3, per_mwh = values.loc[name].to_numpy()
            row += [f"{per_m3:.4g}", "" if isnan(per_mwh) else money(per_mwh)]
        rows.append(row)
    headings = ["Plant", "Owner", "Revenue", "Mean value\nper m³", "Mean value\nper MWh"]
    return Table(headings[: len(rows[0])], rows, labels=2)


def _value_meaning(result: Optimum) -> Part:
    if result.water_values.empty:
        return None
    return {"Mean value": "What more water at a plant would add to the whole river's revenue."}


def _shareholders(river: River, plant: str) -> str:
    """Return who gets a plant's revenue, with each one's part if there are several."""
    shares = river.shares[plant]
    holders = [owner for owner in river.holders(plant) if owner in shares]
    if len(holders) == 1:
        return holders[0]
    return ", ".join(f"{owner} {100 * shares[owner]:.3g} %" for owner in holders)


def _fit_table(result: Optimum) -> Table | None:
    if result.fits.empty:
        return None
    rows = [[str(name), *(f"{x:.4g}" for x in terms)] for name, *terms in result.fits.to_numpy()]
    return Table(["Fit", "MW", "MW per m³/s", "MW per m", "Largest error (MW)"], rows)


def _what_is_proven(result: Optimum) -> str:
    """Return the total, and what is proven of it."""
    total = earned(result.optimum.total, result.case)
    if result.status == "proven":
        return f"The optimum is {total}, and that is proven."
    if result.status == "local":
        return f"A local optimum is {total}. Power depends on the head, so there is no bound."
    if result.status == "baseline":
        return f"The {result.method} baseline earns {total}. It is not the optimum."
    if result.bound is None:
        return f"The search was stopped at {total}, with no bound."
    return (
        f"The search was stopped at {total}. No schedule earns more than {money(result.bound)}, "
        f"which is {money(result.bound - result.optimum.total)} above."
    )
