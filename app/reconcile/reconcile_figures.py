"""Figures of reconciled gauges: levels, the bias that closes the balance, and the residuals."""

import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.drawing.axis_labels import label_dates
from tailrace.app.drawing.style import GREY, Plot, literal, owner_colours
from tailrace.planning.reconcile.reconciliation_result import Reconciliation


def _framed(ax: Axes, result: Reconciliation, plant: str, label: str) -> tuple[pd.DataFrame, str]:
    label_dates(ax)
    ax.set(title=literal(plant), xlabel="Time (UTC)", ylabel=label)
    return result.steps[result.steps["plant"] == plant], owner_colours(result.dams["plant"])[plant]


def plot_level(ax: Axes, result: Reconciliation, plant: str) -> None:
    """Draw one pond's readings, its smooth level, and where the measured flows alone would lead."""
    rows, colour = _framed(ax, result, plant, "Level (m)")
    ax.plot(rows["time"], rows["measured_m"], ".", color="black", markersize=2, label="Measured")
    ax.plot(rows["time"], rows["level_m"], color=colour, linewidth=1, label="Reconciled")
    ax.set_ylim(ax.get_ylim())
    ax.plot(
        rows["time"], rows["plain_m"], "--", color=GREY, linewidth=1, label="Measured flows alone"
    )


def plot_bias(ax: Axes, result: Reconciliation, plant: str) -> None:
    """Draw the flow that closes one pond's balance."""
    blamed = result.dams.set_index("plant")["bias_is"][plant] == "outflow"
    label = "Outflow read high (m³/s)" if blamed else "Unseen inflow (m³/s)"
    rows, colour = _framed(ax, result, plant, label)
    ax.plot(rows["time"], rows["bias_m3s"], color=colour, linewidth=1.2)
    ax.axhline(0, color="black", linewidth=0.5)


def plot_residuals(ax: Axes, result: Reconciliation, plant: str) -> None:
    """Draw one pond's readings less its smooth level."""
    rows, colour = _framed(ax, result, plant, "Residual (cm)")
    ax.plot(rows["time"], 100 * rows["residual_m"], ".", color=colour, markersize=2)
    ax.axhline(0, color="black", linewidth=0.5)


PLOTS = {
    "levels": Plot(
        plot_level,
        lambda result: result.dams["plant"],
        caption="Each pond's level, as measured and as reconciled.",
    ),
    "bias": Plot(
        plot_bias,
        lambda result: result.dams.dropna(subset="mean_bias_m3s")["plant"],
        caption="The flow that the gauges miss.",
    ),
    "residuals": Plot(
        plot_residuals,
        lambda result: result.dams["plant"],
        caption="How far each reading lies from the reconciled level.",
    ),
}
