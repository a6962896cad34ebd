"""One chart of what an agreement changes: the price, and under it a strip for each release."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tailrace.app.drawing.axis_labels import label_time
from tailrace.app.drawing.style import GREY, Plot, in_users_unit, literal, money_label, stairs
from tailrace.app.shared_parts import changed_plants
from tailrace.core.arrays import Floats

_MOST_STRIPS = 6
_STRIP_INCHES = 0.95
_FILLED = 0.68  # of a strip's height; its title has the rest
_MORE, _LESS, _PRICE = "#7DB7DE", "#F2BE8C", "#D5D5D5"
_ALONE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1.0}
_AGREED: dict[str, Any] = {"color": "#0D3B5E", "linewidth": 1.5}


def plot_changes(ax: Axes, result: Any) -> None:
    """Draw the releases that change most, alone and agreed, each on its own scale."""
    case, plants = result.case, _plants(result)
    size_m3s, unit = in_users_unit(case, "", "m³/s")
    ticks: dict[float, float] = {}

    def strip(number: int, title: str, *series: Floats) -> list[Floats]:
        """Label a strip, and return the heights of its zero and of some series."""
        low, high = float(np.min(series, initial=0)), float(np.max(series, initial=0))
        scale = _FILLED / (high - low or 1)
        ticks.update({-number: low, -number + scale * (high - low): high})
        zero = np.full(case.steps, -number - scale * low)
        ax.axhline(zero[0], color=GREY, linewidth=0.5)
        at = 0.005, -number + _FILLED + 0.06
        ax.text(*at, title, transform=ax.get_yaxis_transform(), fontsize=10, fontweight="bold")
        return [zero, *(zero + scale * each for each in series)]

    def fill(top: Floats, bottom: Floats, colour: str) -> None:
        stairs(ax, top, case.step_hours, baseline=bottom, fill=True, color=colour, linewidth=0)

    prices = np.full(case.steps, case.prices.energy)
    zero, price = strip(0, money_label("Price", case, "/MWh"), prices)
    fill(price, zero, _PRICE)
    for number, name in enumerate(plants, start=1):
        releases = (run.plants[name].net_release_m3s for run in (result.alone, result.agreed))
        title = f"{literal(name, 28)}{unit}"
        _, alone, agreed = strip(number, title, *(each / size_m3s for each in releases))
        fill(np.maximum(agreed, alone), alone, _MORE)
        fill(alone, np.minimum(agreed, alone), _LESS)
        stairs(ax, alone, case.step_hours, **_ALONE)
        stairs(ax, agreed, case.step_hours, **_AGREED)

    labels = [
        f"{value:z,.0f}" if abs(value) >= 100 else f"{value:z.3g}" for value in ticks.values()
    ]
    ax.set_yticks(list(ticks), labels, fontsize=9)
    ax.set_ylim(-len(plants) - 0.08, 1)
    ax.spines["left"].set_visible(False)
    label_time(ax, case)
    ax.grid(axis="x", color=_PRICE, linewidth=0.5)
    ax.set_axisbelow(True)
    _add_legend(ax)


def _add_legend(ax: Axes) -> None:
    keys: dict[str, Any] = {"Alone": Line2D([], [], **_ALONE), "Agreed": Line2D([], [], **_AGREED)}
    keys |= {"More": Patch(color=_MORE), "Less": Patch(color=_LESS)}
    look: dict[str, Any] = {"ncols": 4, "frameon": False, "columnspacing": 1, "handlelength": 1.5}
    ax.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(-0.03, 1), **look)


def _plants(result: Any) -> list[str]:
    """Return the plants whose changes matter most, from upstream down."""
    chosen = changed_plants(result.case, result.alone, result.agreed)[:_MOST_STRIPS]
    return [name for name in result.alone.plants if name in chosen]


RELEASE_CHART = Plot(
    plot_changes,
    size=lambda result: (5.3, 0.9 + _STRIP_INCHES * (1 + len(_plants(result)))),
    when=_plants,
    caption="The releases that the agreement changes most.",
    leads=True,
)
