"""Figures of the planner's answer."""

from matplotlib.axes import Axes

from tailrace.app.drawing import schedule_plots
from tailrace.app.drawing.axis_labels import label_time
from tailrace.app.drawing.style import (
    Plot,
    literal,
    money_label,
    plant_colour,
    stairs,
    value_label,
)
from tailrace.planning.optimum.optimum_result import Optimum


def plot_duals(ax: Axes, result: Optimum, plant: str) -> None:
    """Draw what 1,000 m³ more at one plant add to the river's total, and that per MWh."""
    case, rows = result.case, result.water_values[result.water_values["plant"] == plant]
    colour = plant_colour(case, plant)
    per_1000_m3 = 1000 * rows["per_m3"].to_numpy()
    stairs(ax, per_1000_m3, case.step_hours, color=colour)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set(title=literal(plant), ylabel=value_label(case))
    label_time(ax, case)
    ratio = rows["per_mwh"].abs().max() / (abs(per_1000_m3).max() or 1)
    if ratio > 0:
        right = ax.secondary_yaxis("right", functions=(lambda x: x * ratio, lambda x: x / ratio))
        right.set_ylabel(money_label("Value", case, "/MWh"))


PLOTS = {
    **schedule_plots.PLOTS,
    "water_values": Plot(
        plot_duals,
        lambda result: result.water_values["plant"],
        caption="What more water at each plant would add to the river's revenue.",
    ),
}
