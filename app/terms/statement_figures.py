"""The figure of a statement: what the meter read, against what it is compared with."""

from datetime import datetime

from matplotlib.axes import Axes

from tailrace.app.drawing.axis_labels import label_clock
from tailrace.app.drawing.style import GREY, Plot, literal, stairs
from tailrace.scenarios.settle.statement import Statement
from tailrace.series.timeseries import stretches
from tailrace.series.timestamps import zone_named


def plot_metered(ax: Axes, result: Statement, plant: str) -> None:
    """Draw one plant's metered release, its reference flow and limits, and the gaps."""
    rows, hours = result.steps[result.steps["plant"] == plant], result.period["step_minutes"] / 60
    lines = {
        "metered_m3s": ("Metered", "#0072B2", "-"),
        "reference_m3s": ("Reference flow" if result.terms else "Agreed", GREY, "-"),
        "cap_m3s": ("Cap", "#D55E00", "--"),
        "floor_m3s": ("Floor", "#009E73", "--"),
    }
    for column, (label, colour, dashes) in lines.items():
        if rows[column].notna().any():
            flow_m3s = rows[column].to_numpy()
            stairs(ax, flow_m3s, hours, label=label, color=colour, linestyle=dashes, linewidth=1)
    for first, count in stretches(rows["metered_m3s"].isna().to_numpy()):
        span = first * hours, (first + count) * hours
        ax.axvspan(*span, color="#E69F00", alpha=0.5, label="No reading")
    ax.set(title=literal(plant), ylabel="Release (m³/s)")
    start = result.period["start"]
    if start:
        start = datetime.fromisoformat(start).astimezone(zone_named(result.period["timezone"]))
    label_clock(ax, start, len(rows) * hours)


PLOTS = {
    "metered": Plot(
        plot_metered,
        lambda result: result.steps["plant"],
        lambda _: (8, 2.4),
        caption="The metered release. A limit is drawn where the charge begins.",
    )
}
