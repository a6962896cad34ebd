"""Figures of a search for terms."""

import numpy as np
from matplotlib.axes import Axes

from tailrace.app.backtest.backtest_figures import draw_months, plot_release_duration, spans_months
from tailrace.app.contract.contract_description import year_name
from tailrace.app.drawing.style import GREY, Plot, gain_label, literal, money_label, owner_colours
from tailrace.app.periods import SumPeriod
from tailrace.app.phrases import percent
from tailrace.scenarios.contract.contract_result import ContractSearch


def plot_candidates(ax: Axes, result: ContractSearch) -> None:
    """Draw the gain of the best, the simplest and the safest terms beside that of daily deals."""
    names = [*result.candidates["roles"].str.capitalize(), "Daily deals"]
    colours = ["#0072B2"] * len(result.candidates) + ["#BBBBBB"]
    bars = ax.barh(names, [*result.candidates["gain"], result.negotiated_gain], 0.6, color=colours)
    ax.bar_label(bars, fmt="{:,.0f}", padding=3)
    ax.margins(x=0.15)
    ax.invert_yaxis()
    ax.set_xlabel(gain_label("Gain over going alone", result.case))


def plot_fees(ax: Axes, result: ContractSearch) -> None:
    """Draw each side's margin against the fee of one release: the first."""
    period = SumPeriod(result.case, result.period_years)
    plant, seller, buyer, *rates = result.fees.iloc[0]
    fee, least, most = (rate * period.years for rate in rates)
    room = max(abs(most - least), abs(fee - least), abs(fee - most), 1) / 4
    fees = np.array([min(least, most, fee) - room, max(least, most, fee) + room])
    colours = owner_colours(result.backtest.alone.owners if result.backtest else ())
    if least <= most:
        ax.axvspan(least, most, color="#E4E4E4", label="Both break even")
    ax.plot(fees, fees - least, color=colours[seller], label=f" {literal(seller, 24)} (sells)")
    ax.plot(fees, most - fees, color=colours[buyer], label=f" {literal(buyer, 24)} (buys)")
    ax.axvline(fee, color="black", linestyle=":", label="The rule's fee")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel(money_label(f"Fee for {literal(plant, 24)}", result.case, f" {period.words}"))
    ax.set_ylabel(money_label("Beyond breaking even", result.case, f" {period.words}"))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def plot_flow_years(ax: Axes, result: ContractSearch, owner: str | None = None) -> None:
    """Draw the river's gain, or one owner's, in each flow year from the driest to the wettest."""
    table = result.gains_by_year
    gains = table.sum(axis="columns") if owner is None else table[owner]
    names = [f"{year_name(year)}\n{percent(wetness)}" for year, wetness, _ in table.index]
    places = np.arange(len(table))
    is_left_out = np.array([left_out for *_, left_out in table.index])
    for kept, colour, label in (
        (~is_left_out, "#BBBBBB", "Chose the terms"),
        (is_left_out, "#0072B2", "Left out, to test them"),
    ):
        if kept.any():
            ax.bar(places[kept], gains[kept], 0.6, color=colour, label=label)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xticks(places, names)
    ax.set_xlabel("Flow year, and its inflow as a part of the mean")
    period = SumPeriod(result.case, result.period_years)
    ax.set_ylabel(money_label("Gain", result.case, f" {period.words}"))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def plot_trials(ax: Axes, result: ContractSearch) -> None:
    """Draw the gain of all the terms that were tried, against their number of rows."""
    trials = result.trials
    ax.plot(trials["clauses"], trials["gain"], "o", color="#BBBBBB", label="Screened")
    if trials["hourly_gain"].notna().any():
        ax.plot(trials["clauses"], trials["hourly_gain"], "D", color="#0072B2", label="By the hour")
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="Rows of prices and limits", ylabel=money_label("Mean gain", result.case))
    ax.locator_params("x", integer=True)


def _metered_plants(result: ContractSearch) -> list[str]:
    return [release.plant for release in result.terms.releases] if result.terms else []


PLOTS = {
    "candidates": Plot(
        plot_candidates,
        size=lambda _: (8, 2.4),
        caption="Standing terms beside daily deals.",
        leads=True,
    ),
    "years": Plot(
        plot_flow_years,
        when=lambda result: len(result.gains_by_year) > 1,
        size=lambda _: (8, 3.4),
        caption="The river's gain in each flow year.",
    ),
    "fees": Plot(
        plot_fees,
        when=lambda result: len(result.fees),
        caption="The fees that both sides can bear.",
    ),
    "months": Plot(
        lambda ax, result: draw_months(ax, result.backtest.months, result.case),
        when=lambda result: result.backtest and spans_months(result.backtest),
        caption="Each owner's gain in each month, under the best terms.",
    ),
    "release": Plot(
        lambda ax, result, plant: plot_release_duration(ax, result.backtest, plant),
        _metered_plants,
        caption="How the best terms change each metered release.",
    ),
    "trials": Plot(
        plot_trials, when=lambda result: len(result.trials), caption="What more clauses add."
    ),
}
