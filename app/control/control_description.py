"""Describe a run in real time."""

from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    Table,
    detail,
)
from tailrace.app.periods import moment, period_sentence
from tailrace.app.phrases import (
    counted,
    figure,
    money,
    money_unit,
    quantity,
    relative,
    river_name,
    unit,
)
from tailrace.core.results import rows_of
from tailrace.planning.mpc.control_result import RUNS, Control

CONTROLLED, BASELINE = RUNS
_MOST_EVENTS = 8
# By figure: its name, its digits, and whether a change in per cent has a meaning.
_FIGURES = {
    "water_m3_per_mwh": ("Water used (m³ per MWh)", 1, True),
    "hk_mw_per_m3s": ("H/K (MW per m³/s)", 4, True),
    "hk_last_day": ("H/K on the last day", 4, True),
    "energy_mwh": ("Energy made (MWh)", 1, True),
    "stored_mwh": ("Change in stored energy (MWh)", 1, False),
    "ramping_m3s_per_hour": ("Ramping (m³/s per hour)", 1, True),
    "spill_m3": ("Spill (m³)", 0, False),
    "tracking_mw": ("Error from the load, RMS (MW)", 2, False),
    "tracking_m3s": ("Error from the promise, RMS (m³/s)", 2, False),
}
_UNITS = {"m3": "m³", "m3s": "m³/s", "mw": "MW"}
_MEANINGS = {
    "H/K": "The power that one m³/s makes on its way through all the dams.",
    "RMS": "The root of the mean square: the typical size of an error.",
}
_EVENTS = {
    "level": "{plant}'s pond lay outside its limits in {steps}, by up to {m3}",
    "flow": "{plant}'s release lay outside its limits in {steps}, by up to {m3s}",
    "ramp": "{plant} ramped too fast in {steps}, by up to {m3s}",
    "load": "The load could not be met in {steps}, by up to {mw}; the water came first",
    "solver": "The solver failed in {steps}; the rest of the last plan was used",
}


def describe_control(result: Control) -> Description:
    """Say what steering the dams together saves, and whether it kept the limits."""
    settings = result.settings
    events = _events(result)
    if settings["follows"] == "load":
        followed = "a load"
        baseline = "In the baseline each dam takes a share of the load and minds its own pond."
        all_well = "The controller broke no limit, and met the load."
    else:
        followed = "an agreement"
        baseline = "In the baseline each dam runs its own agreed schedule, and does not look ahead."
        all_well = "The controller broke no limit."
    opening: list[Part] = [
        detail(f"In a simulation, one controller steered the dams.{_water_saved(result)}"),
        baseline,
        detail(period_sentence(result.case, settings["hours"])),
        detail("It did not keep to everything: the details are below.") if events else all_well,
    ]
    trouble: list[Part] = [events[:_MOST_EVENTS]]
    others = events[_MOST_EVENTS:]
    if others:
        trouble.append(Detail([others], short=[f"and {len(others):,} more; --out saves all."]))
    sections: dict[str, list[Part]] = {
        "Beside the baseline": [_score_table(result), _energy_gain(result), _MEANINGS],
        "Deliveries and incomes": [_delivery_table(result), _income_table(result)],
        "What went wrong": trouble,
        "Figures": [Figures(result)],
    }
    subtitle = (
        f"{counted(len(result.dams), 'dam')} following {followed} for {settings['hours']:g} h, in "
        f"steps of {settings['step_minutes']:g} min"
    )
    return Description(river_name(result.case), subtitle, opening, sections)


def _water_saved(result: Control) -> str:
    saved = result.water_saved
    if saved is None:
        return ""
    if not round(saved, 4):
        return " It used as much water per MWh as the baseline."
    way = "more" if saved < 0 else "less"
    return f" It used {100 * abs(saved):.2f} % {way} water per MWh than the baseline."


def _events(result: Control) -> list[str]:
    """Return a sentence on each kind of trouble: first the river's, and then each plant's."""
    case = result.case
    step_hours = result.settings["step_minutes"] / 60
    events = rows_of(result.events[result.events["run"] == CONTROLLED])
    sentences = []
    for event in sorted(events, key=lambda event: event["plant"] is not None):
        sizes = {name: quantity(event["most"] or 0, case, ours) for name, ours in _UNITS.items()}
        steps = counted(event["steps"], "step")
        text = _EVENTS[event["kind"]].format(plant=event["plant"], steps=steps, **sizes)
        sentences.append(f"{text}. The first was at {moment(case, event['first'] * step_hours)}.")
    return sentences


def _score_table(result: Control) -> Table:
    rows = []
    for row in rows_of(result.scores):
        if row["figure"] not in _FIGURES or None in row.values():
            continue
        if row["figure"] == "hk_last_day" and result.settings["hours"] <= 24:
            continue  # it would repeat the row above
        name, digits, compared = _FIGURES[row["figure"]]
        change = ""
        if compared and round(row[BASELINE], digits):
            change = f"{100 * (row[CONTROLLED] / row[BASELINE] - 1):+z.2f} %"
        rows.append([name, *(f"{row[run]:z,.{digits}f}" for run in RUNS), change])
    broken = result.scores.set_index("figure").filter(like="violations", axis=0)
    counts = [", ".join(f"{count:.0f}" for count in broken[run]) for run in RUNS]
    rows.append(["Violations of level, flow, ramp", *counts, ""])
    return Table(["", "Controlled", "Baseline", "Change"], rows)


def _energy_gain(result: Control) -> str:
    scores = result.scores.set_index("figure")
    made_mwh = scores[BASELINE]["energy_mwh"]
    if result.settings["follows"] != "load" or not made_mwh:
        return ""
    controlled_mwh, baseline_mwh = scores.loc[["energy_mwh", "stored_mwh"]].sum()
    gain_mwh = controlled_mwh - baseline_mwh
    return f"Energy made and stored changes by {gain_mwh:+z,.0f} MWh{relative(gain_mwh, made_mwh)}."


def _delivery_table(result: Control) -> Table | None:
    if result.deliveries.empty:
        return None
    rows = []
    for row in rows_of(result.deliveries):
        promised = figure(round(row["promised_m3"]), result.case, "m³")
        delivered = [f"{100 * row[run]:.2f} %" for run in RUNS]
        rows.append([row["plant"], row["buyer"], promised, *delivered])
    headings = ["Release of", "Promised to", unit(result.case, "m³"), "Delivered", "Baseline"]
    return Table(headings, rows, labels=2)


def _income_table(result: Control) -> Table | None:
    if result.owners.empty:
        return None
    controlled, baseline = (rows_of(result.owners[result.owners["run"] == run]) for run in RUNS)
    rows = [
        [
            row["owner"],
            money(row["agreed"]),
            money(row["net_payments"], "+"),
            money(row["income"]),
            money(row["water_left"], "+"),
            money(other["income"]),
        ]
        for row, other in zip(controlled, baseline, strict=True)
    ]
    headings = ["Owner", "Agreed income", "Payments", "Income", "Water left", "Baseline income"]
    return Table(headings, rows, caption=f"In {money_unit(result.case)}:")
