"""Figures of strategic play."""

import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.compare.rule_figures import gains_size, plot_gains
from tailrace.app.drawing.style import Plot, gain_label, literal, owner_colours
from tailrace.app.glossary import title_of
from tailrace.scenarios.strategy.misreports import LIES
from tailrace.scenarios.strategy.strategy_result import Strategy


def _searches(result: Strategy) -> pd.Series:
    """Return the panel of each trial: its rule, and its kind of lie if that is not just `shade`."""
    rules, lies = result.trials["rule"], result.trials["lie"].fillna("shade")
    return rules if (lies == "shade").all() else rules + ", " + lies


def plot_misreports(ax: Axes, result: Strategy, search: str) -> None:
    """Draw what each factor earned an owner in its last turn, against all being truthful."""
    trials = result.trials[_searches(result) == search]
    lie = LIES[trials["lie"].fillna("shade").iloc[0]]
    colours = owner_colours(result.case.network().owners)
    for owner, rows in trials.groupby("owner", sort=False):
        last = rows[rows["turn"] == rows["turn"].max()]
        label = " " + literal(str(owner), 24)
        ax.plot(last["factor"], last["earned"], ".:", color=colours[str(owner)], label=label)
    ax.axhline(0, color="black", linewidth=0.8)
    rule = trials["rule"].iloc[0]
    title = title_of(rule, result.settings) + search.removeprefix(rule)
    ax.set(title=literal(title, 44), xlabel=f"{lie.factor_label}; {lie.truth:g} is the truth")
    ax.set_ylabel(gain_label("The lie earns", result.case).replace(" (", "\n(", 1))


def plot_earned(ax: Axes, result: Strategy) -> None:
    """Draw what each owner earns under each rule, against all being truthful."""
    earned = result.outcomes.pivot_table("earned", "rule", "owner", sort=False)
    earned = earned.rename(index=lambda rule: title_of(rule, result.settings))
    plot_gains(ax, earned, gain_label("Against all being truthful", result.case))


PLOTS = {
    "earned": Plot(
        plot_earned,
        size=lambda result: gains_size(*result.outcomes[["rule", "owner"]].nunique()),
        when=lambda result: (result.outcomes["behaviour"] != "truthful").any(),
        caption="What each owner wins or loses by these behaviours, under each rule.",
    ),
    "misreports": Plot(
        plot_misreports,
        _searches,
        caption="What a lie earns its owner. Only the dots were tried; it may jump between them.",
    ),
}
