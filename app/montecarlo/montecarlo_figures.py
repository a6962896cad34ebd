"""Figures of a Monte Carlo run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tailrace.app.drawing.style import GREY, Plot, gain_label, literal, owner_colours
from tailrace.app.glossary import title_of
from tailrace.app.montecarlo.montecarlo_description import river_gains
from tailrace.scenarios.montecarlo.montecarlo_result import MonteCarlo


def plot_river_gain(ax: Axes, result: MonteCarlo) -> None:
    """Draw how often the river gains how much, under the first rule."""
    gains = river_gains(result).round(2)
    ax.hist(
        gains, bins=min(max(round(len(gains) ** 0.5), 5), 50), color="#BBBBBB", edgecolor="white"
    )
    for name, label, style in (("mean", "Mean", "-"), ("p05", "5 %", ":"), ("p95", "95 %", "--")):
        ax.axvline(result.gain[name] or 0, color="black", linestyle=style, linewidth=1, label=label)
    ax.set(xlabel=gain_label("The river's gain", result.case), ylabel="Scenarios")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def plot_owner_gains(ax: Axes, result: MonteCarlo, rule: str) -> None:
    """Draw each owner's gain under one rule: a bar from 5 to 95 %, the mean, and the CVaR."""
    every = result.summary.dropna(subset="owner")
    rows = every[every["rule"] == rule]
    places, colours = np.arange(len(rows)), list(owner_colours(rows["owner"]).values())
    ax.barh(places, rows["p95"] - rows["p05"], 0.55, rows["p05"], color=colours)
    ax.plot(rows["mean"], places, "o", color="white", markeredgecolor="black", label="Mean")
    ax.plot(rows["cvar05"], places, "<", color="black", label="Mean of the worst 5 %")
    ax.axvline(0, color=GREY, linewidth=0.8)
    low, high = min(every["cvar05"].min(), 0), max(every[["mean", "p95"]].max().max(), 0)
    margin = 0.05 * (high - low) or 1
    ax.set_xlim(low - margin, high + margin)  # one scale for all rules
    ax.set_yticks(places, [literal(owner, 18) for owner in rows["owner"]])
    ax.set(title=literal(title_of(rule, result.settings)), ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlabel(gain_label("Gain, 5 to 95 %", result.case))


PLOTS = {
    "river": Plot(plot_river_gain, caption="How often the river gains how much."),
    "owners": Plot(
        plot_owner_gains,
        lambda result: result.summary["rule"],
        lambda result: (8, max(2.1, 0.4 * len(result.owners))),
        caption="The spread of each owner's gain. A bar runs from the 5th to the 95th percentile.",
        leads=True,
    ),
}
