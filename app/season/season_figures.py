"""Figures of the seasons: water values, storage and generation, convergence and the externality."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from tailrace.app.drawing.style import (
    GREY,
    Plot,
    literal,
    money_label,
    plant_colour,
    value_label,
    volume_unit,
)
from tailrace.planning.sddp.season_result import RIVER, Season

_MONTHS = ("Jan", "Mar", "May", "Jul", "Sep", "Nov")


def _months(ax: Axes, first: float, last: float) -> None:
    if last - first < 26:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_xticks(0.5 + np.arange(6) * 52 / 6, _MONTHS)
    ax.set(xlim=(first - 0.5, last + 0.5), xlabel="Week of the year")


def plot_values(ax: Axes, result: Season, plant: str) -> None:
    """Draw one reservoir's water value against the week and its storage."""
    rows = result.water_values[result.water_values["plant"] == plant]
    grid = 1000 * rows.pivot_table("per_m3", "volume_m3", "week")
    first, last = rows["week"].min(), rows["week"].max()
    grid = grid.reindex(columns=range(first, last + 1))
    unit_m3, unit = volume_unit(result.case, grid.index.max())
    top = np.nanpercentile(grid, 97)  # a nearly empty reservoir's water can be priced as a breach
    mesh = ax.pcolormesh(grid.columns, grid.index / unit_m3, grid, vmax=top, cmap="viridis")
    ax.figure.colorbar(mesh, ax=ax, label=value_label(result.case), extend="max", pad=0.02)
    usual = result.bands[
        (result.bands["quantity"] == "volume_m3") & (result.bands["plant"] == plant)
    ]
    weeks = rows["week"].unique()
    median = (usual["p50"].to_numpy()[: len(weeks)] / unit_m3)[weeks.argsort()]
    edge = [withStroke(linewidth=3, foreground="black")]
    ax.plot(
        np.sort(weeks), median, color="white", lw=1.5, path_effects=edge, label="Median storage"
    )
    ax.set(title=literal(plant), ylabel=f"Storage ({unit})")
    _months(ax, first, last)


def _plot_bands(ax: Axes, result: Season, plant: str, quantity: str) -> None:
    rows = result.bands[result.bands["quantity"] == quantity]
    whole = plant not in set(rows["plant"])
    rows = rows[rows["plant"].isna() if whole else rows["plant"] == plant]
    colour = GREY if whole else plant_colour(result.case, plant)
    step: Literal["post"] | None
    if quantity == "volume_m3":
        size, unit = volume_unit(result.case, rows["p95"].max())
        weeks, step, label = np.arange(len(rows)) + 1, None, f"Storage ({unit})"
    else:
        rows = rows.iloc[[*range(len(rows)), -1]]  # the last week has an end too
        size, weeks, step, label = 1e3, np.arange(len(rows)), "post", "GWh a week"
    for low, high, name in (("p05", "p95", "5 to 95 %"), ("p25", "p75", "25 to 75 %")):
        alpha = 0.2 if low == "p05" else 0.4
        band = rows[low] / size, rows[high] / size
        ax.fill_between(weeks, *band, step=step, color=colour, alpha=alpha, lw=0, label=name)
    style = "steps-post" if step else "default"
    ax.plot(weeks, rows["p50"] / size, color="black", lw=1, drawstyle=style, label="Median")
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.3, 2.6, 5.2, 10], integer=True))
    ax.set(title=literal(plant), xlabel="Weeks from the start", ylabel=label, xlim=(0, weeks[-1]))


def plot_storage(ax: Axes, result: Season, plant: str) -> None:
    """Draw the percentiles of one reservoir's storage, or of the river's."""
    _plot_bands(ax, result, plant, "volume_m3")


def plot_generation(ax: Axes, result: Season, plant: str) -> None:
    """Draw the percentiles of one plant's generation, or of the river's."""
    _plot_bands(ax, result, plant, "energy_mwh")


def plot_convergence(ax: Axes, result: Season, planner: str) -> None:
    """Draw one planner's bound and simulated value, by iteration."""
    own = result.convergence[result.convergence["planner"] == planner]
    size, unit = (1e6, "million ") if own["bound"].abs().max() >= 2e6 else (1.0, "")
    weights = own["head_weight"]
    for aware, rows in own[weights.isin([0, weights.iloc[-1]])].groupby("head_weight"):
        colour, name = ("black", "head-aware") if aware else (GREY, "nominal heads")
        at, mean = rows["iteration"], rows["mean"] / size
        ax.plot(at, rows["bound"] / size, "--", color=colour, label=f"Bound, {name}")
        ax.plot(at, mean, ".-", color=colour, label=f"Simulated, {name}")
        ax.fill_between(at, rows["low"] / size, rows["high"] / size, color=colour, alpha=0.2, lw=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    label = money_label("Value", result.case).replace("(", f"({unit}", 1)
    ax.set(title=literal(planner), xlabel="Iteration", ylabel=label)


def plot_externality(ax: Axes, result: Season, plant: str) -> None:
    """Draw what a reservoir's water is worth to the river, to its owner, and to those below."""
    rows = result.externality[result.externality["plant"] == plant].sort_values("week")
    river, own, below = (1000 * rows[f"{side}_per_m3"] for side in ("river", "own", "below"))
    weeks, colour = rows["week"], plant_colour(result.case, plant)
    ax.fill_between(weeks, own, river, step="mid", color="#DDDDDD", label="Externality")
    ax.step(weeks, river, where="mid", color="black", label="To the river as one")
    ax.step(weeks, own, where="mid", color=colour, label="To its owner")
    if below.any():
        ax.step(
            weeks, own + below, ":", where="mid", color=GREY, label="To it and the owners below"
        )
    ax.set(title=literal(plant), ylabel=value_label(result.case))
    ax.set_ylim(bottom=min(0, own.min(), river.min()))
    _months(ax, weeks.min(), weeks.max())


def _banded(result: Season, quantity: str) -> list[str]:
    names = result.bands.loc[result.bands["quantity"] == quantity, "plant"].dropna().unique()
    return [RIVER, *names] if len(names) > 1 else list(names)


PLOTS = {
    "water_values": Plot(
        plot_values,
        lambda result: result.water_values["plant"],
        caption="What stored water is worth, by the week and by how much is in store.",
        leads=True,
    ),
    "storage": Plot(
        plot_storage,
        lambda result: _banded(result, "volume_m3"),
        caption="The storage, over the scenarios.",
    ),
    "generation": Plot(
        plot_generation,
        lambda result: _banded(result, "energy_mwh"),
        caption="The generation, over the scenarios.",
    ),
    "convergence": Plot(
        plot_convergence,
        lambda result: result.policies["planner"],
        caption="How near each policy came to the most that any could earn.",
    ),
    "externality": Plot(
        plot_externality,
        lambda result: result.externality["plant"],
        caption="What stored water is worth to its owner, and to the whole river. The "
        "externality is the difference.",
    ),
}
