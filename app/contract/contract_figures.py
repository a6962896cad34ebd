"""Figures of a search for terms."""

import numpy as np
from matplotlib.axes import Axes

from tailrace.app.backtest.backtest_figures import draw_months, plot_release_duration
from tailrace.app.drawing.style import GREY, Plot, gain_label, literal, money_label, owner_colours
from tailrace.app.periods import SumPeriod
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


def plot_trials(ax: Axes, result: ContractSearch) -> None:
    """Draw the gain of all the terms that were tried, against their number of clauses."""
    ax.plot(result.trials["clauses"], result.trials["gain"], "o", color="#0072B2", alpha=0.5)
    ax.axhline(0, color=GREY, linewidth=0.8)
    days = f" in {result.settings['sampled_days']} days"
    ax.set(xlabel="Price bands, limits and periods", ylabel=money_label("Gain", result.case, days))
    ax.locator_params("x", integer=True)


def _metered_plants(result: ContractSearch) -> list[str]:
    return [release.plant for release in result.terms.releases] if result.terms else []


PLOTS = {
    "candidates": Plot(
        plot_candidates, size=lambda _: (8, 2.8), caption="Standing terms beside daily deals."
    ),
    "fees": Plot(
        plot_fees,
        when=lambda result: len(result.fees),
        caption="The fees that both sides can bear.",
    ),
    "months": Plot(
        lambda ax, result: draw_months(ax, result.backtest.months, result.case),
        when=lambda result: result.backtest and len(result.backtest.months) > 1,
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
