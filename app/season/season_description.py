"""Describe the seasons' water values."""

from collections.abc import Iterator

import pandas as pd

from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    Table,
    advice,
    detail,
    largest,
    small_print,
)
from tailrace.app.phrases import (
    amount,
    counted,
    currency_sentence,
    figure,
    listed,
    river_name,
    unit,
)
from tailrace.core.results import rows_of
from tailrace.planning.sddp.head_sensitivity import scored_weeks
from tailrace.planning.sddp.season_result import RIVER, Season, policy_name

_MOST_ROWS = 8
_STOPS = {"gap": "near bound", "stalled": "stalled", "iterations": "cut off"}
_FIGURES = {
    "income": ("Income", 1.0),
    "income_and_stored": ("With the change in stored water", 1.0),
    "energy_mwh": ("Generation (GWh)", 1e3),
    "fill_percent": ("Mean storage (% of the room)", 1.0),
    "spill_m3": ("Spill (million m³)", 1e6),
}
_MEANINGS = {
    "Policy": "A rule for each week's releases, for the river as one or for one owner.",
    "Bound": "The most that any policy could expect. Simulated is what this one earned.",
    "Head-aware": "Counting that a fuller reservoir makes more power of the same water.",
}


def describe_season(result: Season) -> Description:
    """Say what stored water is worth, how near each policy is to its bound, and what head adds."""
    case, given = result.case, result.case.season
    typical = 1000 * result.water_values.groupby("plant", sort=False)["per_m3"].median()
    worth = listed([f"{amount(value, case)} in {name}" for name, value in typical.items()], 5)
    opening: list[Part] = [
        detail(
            f"1,000 m³ kept in store are typically worth {worth}.",
            "Water is worth releasing when it earns more than its value, which changes with the "
            f"week and the storage. The values are for {counted(given.weeks, 'week')} of uncertain "
            "inflows and prices, with the river run as one. No payment is proposed.",
        ),
        small_print(currency_sentence(case)),
    ]
    if not result.converged:
        cut_off = "Some policies were cut off, so their values may be off."
        opening.append(advice("Raise --max-iterations; with --out the run goes on.", after=cut_off))
    sections: dict[str, list[Part]] = {
        "The policies": [*_policies(result), _MEANINGS],
        "Water values": [_value_table(result)],
        "What the head adds": _heads(result),
        "Least flows": [_shortfalls(result)],
        "Figures": [Figures(result)],
    }
    subtitle = (
        f"{counted(len(case.plants), 'plant')}, {counted(given.weeks, 'week')}, "
        f"{given.inflow_model} inflow, {counted(len(given.prices.states), 'price state')}"
    )
    values = Figures(result, ("water_values",))
    return Description(river_name(case), subtitle, opening, sections, values)


def _policies(result: Season) -> Iterator[Part]:
    rows = [
        [
            policy_name(row["planner"], row["head_weight"]),
            _STOPS[row["stopped"]],
            str(row["iterations"]),
            f"{row['bound']:,.0f}",
            f"{row['mean']:,.0f} ± {row['high'] - row['mean']:,.0f}",
        ]
        for row in rows_of(result.policies)
    ]
    bound = f"Bound ({result.case.currency})" if result.case.currency else "Bound"
    headings = ["Policy", "Stopped", "Iterations", bound, "Simulated"]
    yield Table(headings, rows, labels=2, key_rows=range(_MOST_ROWS))
    if len(rows) > 1:
        yield "Each row counts stored water and head in its own way, so rows do not compare."
    if result.counted_from_above:
        yield (
            "An owner also counts its plants beyond a neighbour's, as if the neighbour passed the "
            "water straight on. Such a row includes what it expects those plants to earn."
        )
    river = result.case.network()
    if (result.policies["planner"] != RIVER).any():
        if river.has_shared_plants:
            yield "An owner's row counts its own share of each plant, whoever runs that plant."
        drawn_from = {name: river.below[name] or name for name in river.pump_m3s}
        barred = [
            name for name, pond in drawn_from.items() if river.owner[pond] != river.owner[name]
        ]
        if barred:
            yield (
                f"The pumps of {listed(barred, 5)} draw from a neighbour's pond, so they run only "
                "in the policy for the river as one."
            )


def _value_table(result: Season) -> Table:
    values = result.water_values
    sizes = values.groupby("plant", sort=False)["volume_m3"].agg(lambda v: v.max() - v.min())
    gaps = result.externality.groupby("plant")[["river_per_m3", "own_per_m3"]].mean()
    rows = []
    for name in sizes.index:
        own = values[values["plant"] == name]
        middle = own.groupby("week")["per_m3"].median() * 1000
        ends = (f"{middle[at]:,.2f} in week {at}" for at in (middle.idxmax(), middle.idxmin()))
        rows.append([str(name), *ends])
        if len(gaps):
            river, owner = 1000 * gaps.loc[name].to_numpy()
            rows[-1] += [f"{river:,.2f}", f"{owner:,.2f}"]
    caption = f"What 1,000 m³ in store are worth, in {result.case.currency or 'money'}:"
    headings = [
        "Reservoir",
        "Half full:\ndearest",
        "Half full:\ncheapest",
        "Usually, to\nthe river",
        "Usually, to\nits owner",
    ]
    return Table(headings[: len(rows[0])], rows, 1, caption, key_rows=largest(sizes, _MOST_ROWS))


def _heads(result: Season) -> list[Part]:
    if result.heads.empty:
        return []
    rows = []
    for row in rows_of(result.heads):
        name, size = _FIGURES[row["figure"]]
        form = ",.0f" if row["figure"].startswith("income") else ",.1f"
        nominal, aware, change, high = (
            row[n] / size for n in ("nominal", "aware", "change", "high")
        )
        part = ""
        if nominal > 0 and "percent" not in row["figure"]:
            part = f"{100 * change / nominal:+z.2f} %"
        spread = f"{change:+z{form}} ± {high - change:{form}}"
        rows.append([name, f"{nominal:{form}}", f"{aware:{form}}", spread, part])
    year = scored_weeks(result.case.season.weeks)
    caption = (
        f"Weeks {year.start + 1} to {year.stop}, at the true heads, in scenarios not trained on:"
    )
    table = Table(["", "Nominal heads", "Head-aware", "Change", ""], rows, caption=caption)
    if not result.policies["used"].iloc[0]:
        return [table]
    return [
        table,
        "The head's price gains nothing here, so the water values are those at nominal heads.",
    ]


def _shortfalls(result: Season) -> Part:
    if result.shortfalls.empty:
        return "No least flow is broken in any scenario."
    rows = [
        [
            row["plant"],
            "as one" if row["planner"] == RIVER else "by owner",
            f"{100 * row['chance']:.3g} %",
            f"{row['weeks']:.2g}",
            figure(round(row["short_m3"]), result.case, "m³"),
        ]
        for row in rows_of(
            result.shortfalls.sort_values("short_m3", ascending=False, kind="stable")
        )
    ]
    headings = ["Plant", "Planned", "Scenarios", "Mean weeks", f"Mean {unit(result.case, 'm³')}"]
    caption = "Where water is short of a least flow or a withdrawal:"
    table = Table(headings, rows, 2, caption, key_rows=range(_MOST_ROWS))
    return Detail([table], short=[table, "release.min_price puts a price on that."])


def externality_table(values: pd.DataFrame, week: int, currency: str) -> Table:
    """Return what each reservoir's water is worth to its owner and to the river, in one week."""
    rows = [
        [str(name), *(f"{1000 * value:z,.2f}" for value in (own, river, river - own))]
        for name, own, river in values.itertuples()
    ]
    headings = ["Reservoir", "To its owner", "To the river as one", "Externality"]
    caption = f"What 1,000 m³ left in store are worth after week {week}, in {currency or 'money'}:"
    return Table(headings, rows, caption=caption)
