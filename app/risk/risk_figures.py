"""Figures of a study of risk."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.drawing.style import GREY, Plot, literal, money_label, owner_colours
from tailrace.app.glossary import key_in_words
from tailrace.app.phrases import percent
from tailrace.app.risk.risk_description import fee_range, period_of, prices_vary
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, Risk, net_fees

_MOST_BARS = 8
_MOST_UPRIGHT_YEARS = 14


def plot_years(ax: Axes, result: Risk, owner: str) -> None:
    """Draw one owner's gain in each flow year, from the driest, with a dot for each scenario."""
    means, colour = result.years[owner], owner_colours(result.owners)[owner]
    places = {year: place for place, (year, _) in enumerate(means.index)}
    ax.bar(list(places.values()), means, 0.7, color=colour, alpha=0.55, label=None)
    if result.scenarios > len(places):
        own = result.gains[result.gains["owner"] == owner]
        _draw_scenarios(ax, own["year"].fillna(0).map(places), own)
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


def plot_prices(ax: Axes, result: Risk, owner: str) -> None:
    """Draw one owner's gain in each scenario against its mean price."""
    own = result.gains[result.gains["owner"] == owner]
    _draw_scenarios(ax, own["mean_price"], own)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(title=literal(owner), ylabel=_sum_label("Gain", result))
    ax.set_xlabel(money_label("Mean price", result.case, " per MWh"))


def _draw_scenarios(ax: Axes, places: "pd.Series[float]", own: pd.DataFrame) -> None:
    """Draw a dot for each of an owner's gains. That of an estimate is hollow."""
    full = own["full_run"]
    style: dict[str, Any] = {"color": "black", "markersize": 3, "markeredgewidth": 0.5}
    if not full.all():
        estimates = places[~full], own["gain"][~full]
        ax.plot(*estimates, "o", fillstyle="none", alpha=0.6, label="Estimated", **style)
        style["label"] = "Run by the hour"
    ax.plot(places[full], own["gain"][full], "o", **style)


def plot_sources(ax: Axes, result: Risk, owner: str) -> None:
    """Draw how far the prices, the flow year and the plants each move one owner's gain."""
    own = result.sources[result.sources["owner"] == owner]
    places = -np.arange(len(own))
    ax.barh(places, own["deviation"], 0.6, color=owner_colours(result.owners)[owner])
    ax.set_yticks(places, own["source"].str.capitalize())
    ax.set(title=literal(owner), xlabel=_sum_label("Standard deviation of the gain", result))


def plot_fees(ax: Axes, result: Risk) -> None:
    """Draw each side's chance of a loss against the fee."""
    assert result.terms
    release, colours = result.terms.releases[0], owner_colours(result.owners)
    before = result.gains.pivot_table("before_fee", "scenario", "owner")
    turns = {release.seller: -before[release.seller], release.buyer: before[release.buyer]}
    fee_in_terms = net_fees(result.terms, result.period_years)[release.seller]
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
    own = _swings(result, owner).nlargest(_MOST_BARS, "swing")
    places, least = -np.arange(len(own)), own[["at_low", "at_high"]].min(axis="columns")
    ax.use_sticky_edges = False
    ax.barh(places, own["swing"], 0.6, least, color=owner_colours(result.owners)[owner])
    ax.set_yticks(places, [literal(key_in_words(unknown), 32) for unknown in own["unknown"]])
    ax.set(title=literal(owner), xlabel=_sum_label("Gain", result))


def _swings(result: Risk, owner: str) -> pd.DataFrame:
    table = result.sensitivity
    return table[(table["owner"] == owner) & (table["unknown"] != FLOW_YEAR)]


def _sum_label(what: str, result: Risk) -> str:
    return money_label(what, result.case, f" {period_of(result).words}")


PLOTS = {
    "years": Plot(
        plot_years,
        lambda result: result.owners,
        lambda _: (8, 2.4),
        caption="The mean gain in each flow year, after all payments. Any dots are its scenarios.",
        leads=True,
    ),
    "prices": Plot(
        plot_prices,
        lambda result: result.owners,
        lambda _: (8, 2.4),
        when=lambda result, _: prices_vary(result),
        caption="The gain in each scenario, against its mean price.",
    ),
    "sources": Plot(
        plot_sources,
        lambda result: result.sources["owner"],
        lambda _: (8, 1.5),
        when=lambda result, owner: (
            result.sources["source"].nunique() > 1 and result.sources_of(owner)
        ),
        caption="What matters most: the spread that each would leave, if all else were known.",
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
        when=lambda result, owner: not _swings(result, owner).empty,
        caption="The gain as each unknown goes from its 10th to its 90th percentile.",
    ),
}
