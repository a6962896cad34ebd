"""Describe one owner's plan: what to release, what it earns, and what the terms will pay."""

from datetime import date

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.description import Description, Figures, Part, Table, detail
from tailrace.app.glossary import key_in_words
from tailrace.app.periods import long_date
from tailrace.app.phrases import counted, listed, money
from tailrace.core.results import rows_of
from tailrace.scenarios.owner_plan.plan_result import OwnerPlan

_MOST_PLANTS_BY_STEP = 4  # in a terminal's table


def describe_plan(result: OwnerPlan) -> Description:
    """Give the first day in full, and the days after it as sums."""
    period = result.period
    day = long_date(date.fromisoformat(period["day"]))
    today = result.steps[result.steps["day"] == period["day"]]
    hours = period["step_minutes"] / 60
    terms = "The terms pay it" if result.received >= 0 else "Under the terms it pays"
    opening = [
        f"On {day}, the plants of {result.owner} make {today['power_mw'].sum() * hours:,.0f} MWh "
        f"and earn {_amount(result, result.revenue)}.",
        f"{terms} {_amount(result, abs(result.received))} for that day.",
        _broken_limits(result),
        _provisional(result),
    ]
    sections: dict[str, list[Part]] = {
        "The first day": [_plant_table(result, today), _step_table(today)],
        "By day": [_day_table(result), detail(_payment_table(result))],
        "Limits that cannot be kept": [_breach_table(result)],
        "Notes": [[*_notice(result), *result.notes]],
        "The terms": [*shared_parts.clauses(result.terms)],
    }
    title = f"{result.name}: the plan of {result.owner}" if result.name else result.owner
    subtitle = (
        f"{period['steps'] * hours:g} hours from {day} ({period['timezone']}), in steps of "
        f"{period['step_minutes']:g} min"
    )
    return Description(title, subtitle, opening, sections, Figures(result, ("plan",)))


def _amount(result: OwnerPlan, value: float) -> str:
    return f"{money(value)} {result.currency}".rstrip()


def _flow(flow_m3s: float) -> str:
    return f"{round(flow_m3s, 2) + 0.0:,.6g}"


def _broken_limits(result: OwnerPlan) -> str:
    if result.breaches.empty:
        return ""
    broken = result.breaches[["limit", "plant"]].drop_duplicates().to_numpy()
    limits = [f"the {key_in_words(limit)} of {plant}" for limit, plant in broken]
    return f"No plan was found that keeps every limit. This one breaks {listed(limits)}."


def _provisional(result: OwnerPlan) -> str:
    plants = list(result.steps.loc[result.steps["provisional"], "plant"].unique())
    if not plants:
        return ""
    return (
        f"The plan of {listed(plants)} is provisional: it takes the neighbour above to pass its "
        "water straight on. Plan again when that neighbour's notice has come."
    )


def _notice(result: OwnerPlan) -> list[str]:
    if result.noticed.empty:
        return []
    has_inflow = result.noticed["natural_m3s"].notna().any()
    what = "release and natural inflow" if has_inflow else "release"
    plants = listed(list(result.noticed["plant"].unique()))
    notes = [f"The saved notice.csv is for the neighbour below. It holds the {what} of {plants}."]
    if not result.expected.empty:
        notes.append(
            "outlook.csv has the releases that are expected for the rest of the season. Send it "
            "too, if you are willing. The other files are private."
        )
    return notes


def _plant_table(result: OwnerPlan, today: pd.DataFrame) -> Table:
    hours = result.period["step_minutes"] / 60
    rows = [
        [
            str(plant),
            *map(_flow, (own["release_m3s"].mean(), own["release_m3s"].max())),
            _flow(own["spill_m3s"].mean()),
            f"{own['power_mw'].sum() * hours:,.0f}",
            f"{own['volume_m3'].iloc[-1] / 1e6:,.3f}",
        ]
        for plant, own in today.groupby("plant", sort=False)
    ]
    headings = ["Plant", "Mean m³/s", "Most m³/s", "Spill m³/s", "MWh", "Ends at Mm³"]
    return Table(headings, rows)


def _step_table(today: pd.DataFrame) -> Part:
    """Return a row for each time at which a release changes."""
    plants = list(today["plant"].unique())
    rows: list[list[str]] = []
    for _, step in today.groupby("step"):
        cells = [*map(_flow, step["release_m3s"]), f"{step['power_mw'].sum():,.1f}"]
        if not rows or cells != rows[-1][1:]:
            rows.append([step["time"].iloc[0][11:16], *cells])
    caption = "Each plant's release in m³/s, and their power together. A row holds until the next:"
    table = Table(["From", *plants, "MW"], rows, caption=caption)
    return table if len(plants) <= _MOST_PLANTS_BY_STEP else detail(table)


def _day_table(result: OwnerPlan) -> Table:
    hours, due = result.period["step_minutes"] / 60, result.payments
    sold = due["plant"].isin(result.steps["plant"])
    signed = due["amount"].where(due["payee"] == result.owner, -due["amount"])
    sides = {"As seller": sold, "As buyer": due["plant"].notna() & ~sold}
    sides = {name: rows for name, rows in sides.items() if rows.any()}
    if due["plant"].isna().any():
        sides["For shares"] = due["plant"].isna()
    rows = []
    for day, own in result.steps.groupby("day", sort=False):
        received = [signed[side & (due["day"] == day)].sum() for side in sides.values()]
        revenue = own["revenue"].sum()
        sums = [money(revenue), *(money(x, "+") for x in received), money(revenue + sum(received))]
        rows.append([str(day), f"{own['power_mw'].sum() * hours:,.0f}", *sums])
    currency = f", in {result.currency}" if result.currency else ""
    caption = f"What the plants earn and the terms pay{currency}. Later days are planned again:"
    return Table(["Day", "MWh", "Revenue", *sides, "Together"], rows, caption=caption)


def _payment_table(result: OwnerPlan) -> Table | None:
    rows = [
        [
            row["day"],
            row["plant"] or "",
            row["clause"],
            row["payer"],
            row["payee"],
            money(row["amount"]),
        ]
        for row in rows_of(result.payments)
    ]
    headings = ["Day", "Release of", "Clause", "Payer", "Payee", "Amount"]
    return Table(headings, rows, labels=5) if rows else None


def _breach_table(result: OwnerPlan) -> Table | None:
    rows = [
        [
            row["plant"],
            key_in_words(row["limit"]).capitalize(),
            row["time"][:16],
            counted(row["steps"], "step"),
            f"{row['worst']:,.2f} {row['unit']}",
        ]
        for row in rows_of(result.breaches)
    ]
    return Table(["Plant", "Limit", "From", "For", "By at most"], rows, labels=3) if rows else None
