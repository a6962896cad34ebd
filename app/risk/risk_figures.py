"""Figures of a study of risk."""

import numpy as np
from matplotlib.axes import Axes

from tailrace.app.drawing.style import GREY, Plot, literal, money_label, owner_colours
from tailrace.app.phrases import percent
from tailrace.app.risk.risk_description import fee_range, period_of
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, Risk

_MOST_BARS = 8
_MOST_UPRIGHT_YEARS = 14


def plot_years(ax: Axes, result: Risk, owner: str) -> None:
    """Draw one owner's gain in each flow year, from the driest, with a dot for each draw."""
    means, colour = result.years[owner], owner_colours(result.owners)[owner]
    places = {year: place for place, (year, _) in enumerate(means.index)}
    ax.bar(list(places.values()), means, 0.7, color=colour, alpha=0.75, label=None)
    if result.settings["draws"]:
        own = result.gains[result.gains["owner"] == owner]
        ax.plot(own["year"].fillna(0).map(places), own["gain"], ".", color="black", markersize=4)
    axis_label = "Flow year, from the driest"
    crowded = len(places) > _MOST_UPRIGHT_YEARS
    if crowded:
        labels = [str(year or "") for year, _ in means.index]
    else:
        labels = [f"{year or ''}\n{percent(wetness)}" for year, wetness in means.index]
        axis_label += ", and its inflow against the mean"
    ax.set_xticks(list(places.values()), labels, rotation=90 if crowded else 0, fontsize=8)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(title=literal(owner), ylabel=_sum_label("Gain", result))
    ax.set_xlabel(axis_label)


def plot_fees(ax: Axes, result: Risk) -> None:
    """Draw each side's chance of a loss against the fee."""
    assert result.terms
    release, colours = result.terms.releases[0], owner_colours(result.owners)
    before = result.gains.pivot_table("before_fee", "scenario", "owner")
    turns = {release.seller: -before[release.seller], release.buyer: before[release.buyer]}
    fee_in_terms = release.yearly_fee * result.period_years
    every = np.r_[np.concatenate([*turns.values()]), fee_in_terms]
    margin = 0.05 * np.ptp(every) or 1
    for owner, fees in turns.items():
        edges = np.r_[every.min() - margin, np.sort(fees), every.max() + margin]
        chance = np.linspace(0, 100, len(fees) + 1)[:: -1 if owner == release.seller else 1]
        label = f" {literal(owner, 24)} loses"
        ax.stairs(chance, edges, baseline=None, color=colours[owner], linewidth=1.8, label=label)
    ax.axvline(fee_in_terms, color=GREY, linestyle="--", label="The fee in the terms")
    ax.set_xlabel(_sum_label(f"Fee to {literal(release.seller, 24)}", result))
    ax.set_ylabel("Chance of a loss (%)")
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def plot_unknowns(ax: Axes, result: Risk, owner: str) -> None:
    """Draw the span of one owner's gain as each unknown goes from low to high."""
    own = result.sensitivity[result.sensitivity["owner"] == owner].nlargest(_MOST_BARS, "swing")
    colour = owner_colours(result.owners)[owner]
    colours = [GREY if unknown == FLOW_YEAR else colour for unknown in own["unknown"]]
    places, least = -np.arange(len(own)), own[["at_low", "at_high"]].min(axis="columns")
    ax.use_sticky_edges = False
    ax.barh(places, own["swing"], 0.6, least, color=colours)
    ax.set_yticks(places, [literal(unknown, 32) for unknown in own["unknown"]])
    ax.set(title=literal(owner), xlabel=_sum_label("Gain", result))


def _sum_label(what: str, result: Risk) -> str:
    return money_label(what, result.case, f" {period_of(result).words}")


PLOTS = {
    "years": Plot(
        plot_years,
        lambda result: result.owners,
        lambda _: (8, 2.4),
        caption="The gain in each flow year, after all payments. Any dots are single draws.",
    ),
    "fees": Plot(
        plot_fees,
        size=lambda _: (8, 3.2),
        when=fee_range,
        caption="How the fee moves the risk from one side to the other.",
    ),
    "unknowns": Plot(
        plot_unknowns,
        lambda result: result.sensitivity["owner"],
        when=lambda result, _: result.settings["draws"],
        caption="The gain as each unknown goes from its 10th to its 90th percentile.",
    ),
}
