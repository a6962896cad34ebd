"""Describe reconciled gauges."""

from collections.abc import Iterator
from math import isnan
from typing import Any

import pandas as pd

from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    Verbatim,
    advice,
    detail,
)
from tailrace.app.phrases import (
    counted,
)
from tailrace.core.results import rows_of
from tailrace.planning.reconcile.reconciliation_result import Reconciliation

_FLAGS = {"gap": "missing", "repeat": "repeated", "stuck": "stuck", "spike": "in spikes"}
_MEANINGS = {
    "Explained": "The part of the level's changes that the measured flows account for.",
    "Bias": "The flow that must be added to close the pond's water balance.",
    "Residual": "How far a reading typically lies from the reconciled level.",
}
_METHODS = {
    "Estimator": "The reconciled level. The other three are simpler ways, for comparison.",
    "Plain balance": "Where the measured flows alone would lead.",
    "Restarted balance": "The same, from the last level that was given.",
    "Straight line": "A line between the levels that were given.",
}


def describe_reconciliation(result: Reconciliation) -> Description:
    """Give the estimates, how well they predict, what was left out, and lines for a case."""
    times = result.steps["time"]
    subtitle = (
        f"{counted(len(result.dams), 'dam')}, from {times.min():%Y-%m-%d %H:%M} to "
        f"{times.max():%Y-%m-%d %H:%M} UTC, in steps of {result.settings['step_minutes']:g} min"
    )
    opening: list[Part] = [
        detail(
            "Measured levels and flows were made to agree. That gives each pond's area, the flow "
            "that its gauges miss, and the water's travel times."
        ),
        *_travel_times(result),
    ]
    sections: dict[str, list[Part]] = {
        "The ponds": [
            _dam_table(result),
            "In brackets is the range of what each quarter of the data gives.",
            _MEANINGS,
        ],
        "How well it predicts": [
            _error_table(result),
            None if result.held_out.empty else _METHODS,
            *_tailwaters(result),
        ],
        "Readings that were left out": [*_left_out(result)],
        "For a case file": [advice("For a case file:"), Verbatim(result.case_lines)],
        "Figures": [Figures(result)],
    }
    return Description("Reconciliation", subtitle, opening, sections)


def _dam_table(result: Reconciliation) -> Table:
    rows = [
        [
            row["plant"],
            _area(row),
            f"{100 * row['explained']:.0f} %",
            _bias(row),
            f"{100 * row['residual_m']:.1f}",
        ]
        for row in rows_of(result.dams)
    ]
    return Table(["Dam", "Area (km²)", "Explained", "Mean bias (m³/s)", "Residual (cm)"], rows)


def _error_table(result: Reconciliation) -> Table | None:
    if result.held_out.empty:
        return None
    rows = [
        [str(name), *("" if isnan(error) else f"{100 * error:,.1f}" for error in errors)]
        for name, _, *errors in result.held_out.to_numpy()
    ]
    headings = ["Dam", "Estimator", "Plain balance", "Restarted balance", "Straight line"]
    caption = "Error on levels that were left out of a second fit (cm, RMS):"
    return Table(headings, rows, caption=caption)


def _tailwaters(result: Reconciliation) -> Iterator[str]:
    for name, models in result.tailwaters.groupby("plant", sort=False):
        errors = [
            f"{100 * model['error_m']:.1f}{' (chosen)' if model['chosen'] else ''}"
            for model in rows_of(models)
        ]
        yield f"{name}'s tailwater, error by model, the simplest first (cm): {', '.join(errors)}."


def _left_out(result: Reconciliation) -> Iterator[str]:
    if result.flags.empty:
        yield "No reading was left out."
    for (plant, gauge), own in result.flags.groupby(["plant", "gauge"], sort=False):
        counts = own.groupby("kind", sort=False)["readings"].sum()
        kinds = ", ".join(f"{count:,} {_FLAGS[str(kind)]}" for kind, count in counts.items())
        first = f"{pd.Timestamp(own['start'].min()):%Y-%m-%d %H:%M} UTC"
        yield f"Left out of {plant}'s {gauge}: {kinds}; the first at {first}."


def _travel_times(result: Reconciliation) -> Iterator[str]:
    """Yield a sentence for each reach."""
    for row in rows_of(result.reaches):
        delay = _ranged(row, "delay_hours", "low", "high", ".2f", " h")
        yield f"From {row['plant']} to {row['downstream']}, the travel time is {delay}."


def _ranged(row: dict[str, Any], value: str, low: str, high: str, form: str, unit: str = "") -> str:
    if row[value] is None:
        return "unknown"
    return f"{row[value]:{form}}{unit} ({row[low]:{form}} to {row[high]:{form}})"


def _area(row: dict[str, Any]) -> str:
    found = _ranged(row, "area_km2", "area_low", "area_high", ".3g")
    if row["area_used_km2"] in (None, row["area_km2"]):
        return found
    given = f"{row['area_used_km2']:.3g} given"
    return given if row["area_km2"] is None else f"{given}; fits {found}"


def _bias(row: dict[str, Any]) -> str:
    if row["mean_bias_m3s"] is None:
        return "unknown"
    source = "outflow gauge" if row["bias_is"] == "outflow" else row["bias_is"]
    return f"{row['mean_bias_m3s']:+z,.1f} {source}"
