"""Figures of a dispatch."""

import numpy as np
from matplotlib.axes import Axes

from tailrace.agents.dispatch.dispatch_result import Dispatch
from tailrace.app.dispatch.dispatch_description import at_head
from tailrace.app.drawing.style import Plot, literal


def plot_curve(ax: Axes, result: Dispatch) -> None:
    """Draw the powerhouse curve: the best power per flow at each load, and the first request."""
    curve, first = result.curve[result.curve["power_mw"] > 0], result.requests.iloc[0]
    ax.plot(
        curve["power_mw"],
        curve["power_mw"] / curve["flow_m3s"],
        ".-",
        markersize=2,
        label="Best dispatch",
    )
    if first.flow_m3s > 0:
        ax.plot(first.power_mw, first.power_mw / first.flow_m3s, "ko", label="Request")
    ax.set(xlabel="Net power (MW)", ylabel="Power per flow (MW per m³/s)")
    ax.set_title(literal(result.plant) + at_head(result))
    ax.legend(frameon=False, loc="lower center")


def plot_loads(ax: Axes, result: Dispatch) -> None:
    """Draw each unit's load over the requests; an idle unit is blank."""
    names = list(dict.fromkeys(result.units["unit"]))
    loads_mw = result.units["power_mw"].to_numpy().reshape(-1, len(names)).T
    hours = np.r_[0, result.requests["hours"].cumsum()]
    mesh = ax.pcolormesh(hours, np.arange(len(names) + 1), np.ma.masked_less_equal(loads_mw, 0))
    ax.figure.colorbar(mesh, ax=ax, label="Load (MW)")
    ax.set_yticks(np.arange(len(names)) + 0.5, [literal(name, 20) for name in names], fontsize=8)
    ax.set(xlabel="Hours from the first request", ylim=(len(names), 0))


PLOTS = {
    "curve": Plot(plot_curve, caption="The most power that each m³/s can make, at every load."),
    "loads": Plot(
        plot_loads,
        size=lambda result: (9, 2 + 0.16 * result.units["unit"].nunique()),
        when=lambda result: len(result.requests) > 1,
        caption="Each unit's load. An idle unit is blank.",
    ),
}
