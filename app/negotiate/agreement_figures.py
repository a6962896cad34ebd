"""Figures of an agreement, beside its map: the price of water, the incomes and the rounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tailrace.app.drawing import schedule_plots
from tailrace.app.drawing.axis_labels import label_time
from tailrace.app.drawing.release_chart import RELEASE_CHART
from tailrace.app.drawing.style import (
    GREY,
    Plot,
    gain_label,
    literal,
    owner_colours,
    plant_colour,
    stairs,
    value_label,
)
from tailrace.app.negotiate.agreement_description import is_proposed
from tailrace.app.negotiate.river_map import map_size, plot_map
from tailrace.app.phrases import money, rounded
from tailrace.core.arrays import Floats
from tailrace.market.equilibrium import Equilibrium
from tailrace.river.schedule import CENT

_VISIBLE = 0.02  # of the largest value in a panel


def plot_tariff(ax: Axes, result: Equilibrium, plant: str) -> None:
    """Draw a tariff's price and charge, beside the private and the river-wide water value."""
    case, values, colour = result.case, result.water_values, plant_colour(result.case, plant)
    tariff = result.tariffs.set_index("plant").loc[plant].to_dict()
    price, charge = 1000 * np.array(tariff["price_per_m3"]), 1000 * tariff["charge_per_m3"]
    band = {"fill": True, "baseline": price - charge, "alpha": 0.25, "linewidth": 0}
    stairs(ax, price + charge, case.step_hours, color=colour, label="± the charge", **band)
    stairs(ax, price, case.step_hours, color=colour, label="Price of its release")
    rows = values[(values["plant"] == plant) & (values["outcome"] == "agreed")]
    for column, style, label in (
        ("own", ":", "Private value"),
        ("chain", "--", "River-wide value"),
    ):
        per_1000_m3 = 1000 * rows[f"{column}_per_m3"].to_numpy()
        stairs(ax, per_1000_m3, case.step_hours, color=GREY, linestyle=style, label=label)
    title = f"{literal(plant, 20)}, sold to {literal(tariff['buyer'], 20)}"
    ax.set(title=title, ylabel=value_label(case))
    label_time(ax, case)


def plot_posted_prices(ax: Axes, result: Equilibrium, plant: str) -> None:
    """Draw one release's posted prices, darker with each round, and mark the round that stands."""
    case, rounds = result.case, [1000 * np.array(each[plant]) for each in result.posted_prices]
    for number, prices in enumerate(rounds):
        label = {len(rounds) - 1: "Last round", 0: "First round"}.get(number, "")
        shade = str(0.85 - 0.6 * number / len(rounds))
        stairs(ax, prices, case.step_hours, color=shade, linewidth=0.8, label=label)
    stands = result.history["round"][result.history["stands"]].max()
    if stands:
        colour = plant_colour(case, plant)
        stairs(ax, rounds[stands - 1], case.step_hours, color=colour, label="The round that stands")
    ax.set(title=literal(plant), ylabel=value_label(case))
    label_time(ax, case)


def plot_incomes(ax: Axes, result: Equilibrium) -> None:
    """Draw each owner's gain over going alone, and the change of revenue before payments."""
    table, colours = result.owners, owner_colours(result.alone.owners)
    rows = np.arange(len(table))
    ax.barh(rows - 0.2, table["revenue"] - table["alone"], 0.38, color="#BBBBBB")
    bars = ax.barh(rows + 0.2, table["gain"], 0.38, color=list(colours.values()))
    ax.bar_label(bars, [rounded(gain, "+") for gain in table["gain"]], padding=4, fontsize=9)
    ax.set_yticks(rows, [literal(owner, 18) for owner in table.index])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.margins(x=0.25)
    ax.use_sticky_edges = False
    ax.invert_yaxis()
    ax.set_xlabel(gain_label("Change", result.case))
    ax.set_title("Before payments (grey),\nand after them (colour)", fontsize=10)


def plot_rounds(ax: Axes, result: Equilibrium) -> None:
    """Draw the river's gain after each round, and the gain that is signed.

    That can be larger than any round's, since drawing up the tariffs may find better schedules.
    """
    history = result.history
    ax.plot(history["round"], history["gain"], marker=".", color=GREY, label="After each round")
    last = history[history["stands"]].iloc[-1]
    if abs(result.gain - last["gain"]) > CENT:
        step = [last["round"]] * 2, [last["gain"], result.gain]
        ax.plot(*step, "--", color=GREY, label="Drawing up the tariffs")
    signed = f"Agreed: {money(result.gain)}"
    ax.plot(last["round"], result.gain, "o", color="black", label=signed)
    if result.possible_gain:
        best = result.possible_gain["optimum"] - result.alone.total
        label = "Optimum" if result.possible_gain["proven"] else "Best schedule known"
        ax.axhline(best, color="black", linestyle=":", linewidth=1, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Round", ylabel=gain_label("Gain", result.case))
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=9)


def plot_water_values(ax: Axes, result: Equilibrium, plant: str) -> None:
    """Draw what 1,000 m³ more are worth to one plant, and to it and all below, before and after."""
    case, values = result.case, result.water_values
    colour = plant_colour(case, plant)
    for outcome, shade in (("alone", GREY), ("agreed", colour)):
        rows = values[(values["plant"] == plant) & (values["outcome"] == outcome)]
        for column, style, whom in (("chain", "-", "River-wide"), ("own", ":", "Private")):
            per_1000_m3 = 1000 * rows[f"{column}_per_m3"].to_numpy()
            label = f"{whom}, {outcome}"
            stairs(ax, per_1000_m3, case.step_hours, color=shade, linestyle=style, label=label)
    ax.set(title=literal(plant), ylabel=value_label(case))
    label_time(ax, case)


def _water_value_changes(result: Equilibrium, plant: str) -> bool:
    """Leave out a further outlet, which has its reservoir's values, and values that stand still."""
    values = result.water_values
    own = values.loc[values["plant"] == plant, ["own_per_m3", "chain_per_m3"]]
    return not result.case.plant(plant).intake and _visibly_changes(own.to_numpy())


def _price_changes(result: Equilibrium, plant: str) -> bool:
    prices = result.tariffs.set_index("plant")["price_per_m3"][plant]
    return _visibly_changes(np.array(prices)) or _water_value_changes(result, plant)


def _visibly_changes(per_m3: Floats) -> bool:
    """Return whether any column of some values would be drawn as more than a level line."""
    least = max(_VISIBLE * np.abs(per_m3).max(initial=0), CENT / 1000)
    return len(per_m3) > 0 and bool(np.ptp(per_m3, axis=0).max() >= least)


def _of_changes(plot: Plot) -> Plot:
    return plot._replace(caption=f"{plot.caption} {schedule_plots.UNCHANGED_LEFT_OUT}")


PLOTS = {
    "changes": RELEASE_CHART,
    "map": Plot(
        plot_map,
        size=map_size,
        caption="The river, and who pays whom.",
        keeps_size=True,
        leads=True,
    ),
    **{name: _of_changes(plot) for name, plot in schedule_plots.PLOTS.items()},
    "tariffs": Plot(
        plot_tariff,
        lambda result: result.tariffs["plant"],
        when=_price_changes,
        caption="The price of each release. Beside it is what water that arrives is worth to the "
        "plant itself (private), and to it and all below (river-wide). Where all three stand "
        "still, there is no panel.",
    ),
    "posted_prices": Plot(
        plot_posted_prices,
        lambda result: result.posted_prices[0] if result.posted_prices else (),
        caption="The posted prices, as they settle.",
    ),
    "income": Plot(
        plot_incomes,
        size=lambda result: (8, 1.6 + 0.5 * len(result.alone.owners)),
        when=is_proposed,
        caption="What the agreement does to each owner's income, against going alone.",
    ),
    "rounds": Plot(
        plot_rounds,
        size=lambda _: (8, 3.2),
        when=lambda result: result.history["gain"].abs().max() > CENT,
        caption="The river's gain over going alone, round by round.",
    ),
    "water_values": Plot(
        plot_water_values,
        schedule_plots.plants_of,
        when=_water_value_changes,
        caption="What more water is worth to each plant (private), and to it and all below "
        "(river-wide). Payments price the gap. Values that stand still have no panel.",
    ),
}
