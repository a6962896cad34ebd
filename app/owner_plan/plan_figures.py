"""The figure of one owner's plan: each plant's release and the water from above, by the price."""

from datetime import datetime

from matplotlib.axes import Axes

from tailrace.app.drawing.axis_labels import label_clock
from tailrace.app.drawing.style import GREY, Plot, literal, shade, stairs
from tailrace.scenarios.owner_plan.plan_result import OwnerPlan
from tailrace.series.timestamps import zone_named


def plot_plan(ax: Axes, result: OwnerPlan, plant: str) -> None:
    """Draw one plant's release, and mark the end of the day that is kept."""
    period, rows = result.period, result.steps[result.steps["plant"] == plant]
    hours = period["step_minutes"] / 60
    stairs(ax, rows["release_m3s"].to_numpy(), hours, label="Release", color="#0072B2")
    if rows["arriving_m3s"].any():
        dashed = {"color": "#D55E00", "linestyle": "--", "linewidth": 1}
        stairs(ax, rows["arriving_m3s"].to_numpy(), hours, label="From above", **dashed)
    ax.axvline(period["kept_steps"] * hours, color="black", linewidth=0.8, linestyle=":")
    ax.axhline(0, linewidth=0)  # the axis starts from nothing, or a small change would look large
    behind = ax.twinx()
    shade(behind, rows["price"].to_numpy(), hours, "Price")
    behind.set_ylabel(f"Price ({literal(result.currency, 12) or 'money'}/MWh)", color=GREY, size=8)
    behind.tick_params(colors=GREY, labelsize=8)
    behind.spines[:].set_visible(False)
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    remark = " (provisional)" if rows["provisional"].any() else ""
    ax.set(title=literal(plant, 26) + remark, ylabel="Flow (m³/s)")
    start = datetime.fromisoformat(period["start"]).astimezone(zone_named(period["timezone"]))
    label_clock(ax, start, len(rows) * hours)


PLOTS = {
    "plan": Plot(
        plot_plan,
        lambda result: result.steps["plant"],
        caption="Each plant's planned release. The days after the dotted line are planned again.",
        leads=True,
    )
}
