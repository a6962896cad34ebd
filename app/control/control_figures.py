"""Figures of a run in real time: ponds, releases, power and efficiency, beside the baseline's."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.drawing.axis_labels import label_time
from tailrace.app.drawing.style import (
    GREY,
    Plot,
    in_users_unit,
    literal,
    plant_colour,
    shade,
    stairs,
    volume_unit,
)
from tailrace.planning.mpc.control_result import Control

_RIVER = "The river"
_EFFICIENCY_HOURS = 6


def _runs(result: Control, plant: str | None) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    rows = result.steps if plant is None else result.steps[result.steps["plant"] == plant]
    colour = "black" if plant is None else plant_colour(result.case, plant)
    styles = {"baseline": ("#AAAAAA", 1.0), "controlled": (colour, 1.2)}
    return [
        (rows[rows["run"] == run], {"color": ink, "linewidth": width, "label": run.capitalize()})
        for run, (ink, width) in styles.items()
    ]


def _hours(result: Control) -> float:
    return result.settings["step_minutes"] / 60


def plot_pond(ax: Axes, result: Control, plant: str) -> None:
    """Draw one pond's level or, with no level curve, its volume, between its widest limits."""
    table = result.case.plant(plant)
    assert table.volume is not None
    limits = np.array(table.volume.limits_m3)
    column, (size, unit), name = "volume_m3", volume_unit(result.case, limits[1]), "Volume"
    if table.level and table.level.points:
        column, name, limits = "level_m", "Level", table.level.at(limits)
        unit, size = result.case.shown_in.unit_for("m")
    for rows, style in _runs(result, plant):
        ax.plot((rows["step"] + 1) * _hours(result), rows[column] / size, **style)
    ax.hlines(limits / size, 0, result.settings["hours"], GREY, ":", label="Limits")
    ax.set(title=literal(plant), ylabel=f"{name} ({unit})")
    label_time(ax, result.case, result.settings["hours"])


def plot_release(ax: Axes, result: Control, plant: str) -> None:
    """Draw one dam's release, and what was promised of it."""
    size_m3s, label = in_users_unit(result.case, "Release", "m³/s")
    for rows, style in _runs(result, plant):
        stairs(ax, rows["release_m3s"].to_numpy() / size_m3s, _hours(result), **style)
    if result.settings["follows"] == "agreement":
        promised: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}
        stairs(
            ax,
            rows["promised_m3s"].to_numpy() / size_m3s,
            _hours(result),
            label="Promised",
            **promised,
        )
    ax.set(title=literal(plant), ylabel=label)
    label_time(ax, result.case, result.settings["hours"])


def plot_power(ax: Axes, result: Control, _: str) -> None:
    """Draw the river's power, and the load."""
    size_mw, label = in_users_unit(result.case, "The river's power", "MW")
    for rows, style in _runs(result, None):
        stairs(
            ax, rows.groupby("step")["power_mw"].sum().to_numpy() / size_mw, _hours(result), **style
        )
    if result.settings["follows"] == "load":
        load_mw = rows.groupby("step")["river_load_mw"].first().to_numpy()
        shade(ax, load_mw / size_mw, _hours(result), "Load")
    ax.set(ylabel=label)
    label_time(ax, result.case, result.settings["hours"])


def plot_efficiency(ax: Axes, result: Control, _: str) -> None:
    """Draw the sum of the dams' H/K, over blocks of some hours."""
    block = max(round(min(_EFFICIENCY_HOURS, result.settings["hours"] / 8) / _hours(result)), 1)
    for rows, style in _runs(result, None):
        by = [rows["step"] // block, rows["plant"]]
        turbine_m3s = (rows["release_m3s"] - rows["spill_m3s"]).groupby(by).sum()
        ratio = rows["power_mw"].groupby(by).sum() / turbine_m3s.where(turbine_m3s > 0)
        stairs(ax, ratio.groupby(level=0).sum().to_numpy(), block * _hours(result), **style)
    ax.set(ylabel="H/K (MW per m³/s)")
    label_time(ax, result.case, result.settings["hours"])


def _ponds(result: Control) -> list[str]:
    return [name for name in result.dams["plant"] if result.case.plant(name).volume]


PLOTS = {
    "ponds": Plot(plot_pond, _ponds, caption="Each pond, between its limits."),
    "release": Plot(
        plot_release, lambda result: result.dams["plant"], caption="Each dam's release."
    ),
    "power": Plot(plot_power, lambda _: [_RIVER], caption="The power of all dams together."),
    "efficiency": Plot(
        plot_efficiency,
        lambda _: [_RIVER],
        caption="The power that the river makes of each m³/s. Higher is better.",
    ),
}
