"""Figures of an agreement: the river as a map, the price of water, the incomes and the rounds."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tailrace.app.drawing import schedule_plots
from tailrace.app.drawing.axis_labels import label_time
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
from tailrace.app.shared_parts import changes_m3s
from tailrace.market.equilibrium import Equilibrium
from tailrace.river.network import River

_WATER, _MONEY = "#8DB9D6", "#444444"
_LUMP_SUM_ROW = 0.45  # of the height between two plants
_CLEAR_OF_PLANTS = {"shrinkA": 9, "shrinkB": 9}
Place = tuple[float, float]


def map_size(result: Equilibrium) -> tuple[float, float]:
    """Return the inches that the map needs."""
    across, down = np.ptp(list(_places(result.case.network()).values()), axis=0)
    rows = down + _LUMP_SUM_ROW * len(_lump_sums(result))
    return max(3.6, 2.1 * (across + 1.1)), 1.5 + (0.9 if down < 6 else 0.65) * rows


def plot_map(ax: Axes, result: Equilibrium) -> None:
    """Draw each reach as wide as the water that the deal moves in time, and every payment."""
    river = result.case.network()
    places = _places(river)
    colours = owner_colours(river.owners)
    as_text = "{:z,.2f}".format if result.gain < 100 else "{:z,.0f}".format
    changes = changes_m3s(result.alone, result.agreed)
    moved = {name: np.abs(more_m3s).sum() for name, more_m3s in changes.items()}
    paid = _paid_for_releases(result)
    for name in river.reach:
        below = str(river.below[name])
        width = 1 + 7 * moved[name] / (max(moved.values()) or 1)
        water = {"arrowstyle": "-|>", "color": _WATER, "linewidth": width, **_CLEAR_OF_PLANTS}
        ax.annotate("", places[below], places[name], arrowprops=water)
        if name in paid:
            _draw_payment(ax, places[name], places[below], paid[name], as_text(abs(paid[name])))
    lump_sums = _lump_sums(result)
    for number, (parties, total) in enumerate(lump_sums.items(), start=1):
        _draw_lump_sum(ax, -0.2 - _LUMP_SUM_ROW * number, parties, as_text(total), colours)
    gains = result.owners["gain"]
    lowest_plant = {river.owner[name]: name for name in river.order}
    for name, place in places.items():
        owner = river.owner[name]
        ax.plot(*place, "o", markersize=13, color=colours[owner])
        label = literal(name, 20) + ("" if owner == name else f" ({literal(owner, 20)})")
        if name == lowest_plant[owner]:
            label += f"\ngains {as_text(gains[owner])}"
        is_confluence = len(river.above[name]) > 1
        _write(ax, label, place, (10, -14 if is_confluence else 0), "left")
    across, down = np.array(list(places.values())).T
    bottom = -0.4 - _LUMP_SUM_ROW * len(lump_sums)
    ax.set(xlim=(across.min() - 0.4, max(1, across.max() + 0.7)), ylim=(bottom, down.max() + 0.4))
    ax.axis("off")
    _add_map_legend(ax, gain_label("Sums", result.case), bool(lump_sums))


def _draw_payment(ax: Axes, seller: Place, buyer: Place, amount: float, text: str) -> None:
    """Draw an arc beside a reach, which points to whoever is paid."""
    straight = seller[0] == buyer[0]
    arrow = {
        "arrowstyle": "-|>" if amount > 0 else "<|-",
        "color": _MONEY,
        "connectionstyle": f"arc3,rad={-0.45 if straight else 0.12}",
        **_CLEAR_OF_PLANTS,
    }
    ax.annotate("", seller, buyer, arrowprops=arrow)
    if straight:
        _write(ax, text, np.mean([seller, buyer], axis=0), (-20, 0), "right")
    else:
        _write(ax, text, np.average([seller, buyer], axis=0, weights=(3, 1)), (4, -18), "left")


def _add_map_legend(ax: Axes, title: str, has_lump_sums: bool) -> None:
    keys = {
        "Water; wider where more is retimed": Line2D([], [], color=_WATER, linewidth=5),
        "Payment for it": Line2D([], [], color=_MONEY),
    }
    if has_lump_sums:
        keys["Lump sum"] = Line2D([], [], color=_MONEY, linestyle="--")
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9}
    ax.legend(
        keys.values(), keys, title=title, loc="lower center", bbox_to_anchor=(0.5, 1), **style
    )


def _paid_for_releases(result: Equilibrium) -> dict[str, float]:
    """Return what each plant's owner is paid for its release; negative if it pays."""
    paid: dict[str, float] = defaultdict(float)
    for row in result.payments.dropna(subset="plant").to_dict("records"):
        upwards = row["payee"] == result.case.plant(row["plant"]).owner_name
        paid[row["plant"]] += row["amount"] if upwards else -row["amount"]
    return dict(paid)


def _lump_sums(result: Equilibrium) -> dict[Any, float]:
    """Return the settlements and compensations, by payer and payee."""
    rows = result.payments[result.payments["plant"].isna()]
    return rows.groupby(["payer", "payee"], sort=False, dropna=False)["amount"].sum().to_dict()


def _draw_lump_sum(
    ax: Axes, height: float, parties: tuple[str, str], text: str, colours: dict[str, str]
) -> None:
    """Draw a row under the river, from the payer to the payee. Either may be outside it."""
    arrow = {"arrowstyle": "-|>", "color": _MONEY, "linestyle": "--", "shrinkA": 5, "shrinkB": 5}
    ax.annotate("", (0.5, height), (0.1, height), arrowprops=arrow)
    _write(ax, text, (0.3, height), (0, 8), "center")
    for party, across, shift, side in zip(
        parties, (0.1, 0.5), (-7, 7), ("right", "left"), strict=True
    ):
        ax.plot(across, height, "o", markersize=7, color=colours.get(party, _MONEY))
        name = literal(party, 16) if party in colours else "Outside"
        _write(ax, name, (across, height), (shift, 0), side)


def _write(ax: Axes, text: str, place: Any, shift: tuple[int, int], side: str) -> None:
    ax.annotate(text, place, shift, textcoords="offset points", ha=side, va="center", fontsize=9)


def _places(river: River) -> dict[str, Place]:
    """Give each spring a lane. A plant takes the first lane above it, a row over the next."""
    height: dict[str, float] = {}
    for name in reversed(river.order):
        below = river.below[name]
        height[name] = height[below] + 1 if below else 0
    lane: dict[str, float] = {}
    waiting = [name for name in reversed(river.order) if not river.below[name]]
    lanes = 0
    while waiting:
        name = waiting.pop()
        lane[name] = lanes
        waiting += reversed(river.above[name])
        if not river.above[name]:
            lanes += 1
    return {name: (lane[name], height[name]) for name in river.order}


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
    parties = f"{literal(tariff['buyer'], 20)} pays {literal(tariff['seller'], 20)}"
    ax.set(title=f"{literal(plant, 20)}: {parties}", ylabel=value_label(case))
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
    labels = [f"{row.alone:,.0f} → {row.income:,.0f}" for row in table.itertuples()]
    ax.bar_label(bars, labels, padding=4, fontsize=8)
    ax.set_yticks(rows, [literal(owner, 24) for owner in table.index])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.margins(x=0.3)
    ax.use_sticky_edges = False
    ax.invert_yaxis()
    ax.set_xlabel(gain_label("Change from going alone", result.case))
    ax.set_title(
        "Revenue before payments (grey), and income after them (colour)\n"
        "The labels give the income alone → with the agreement",
        fontsize=11,
    )


def plot_rounds(ax: Axes, result: Equilibrium) -> None:
    """Draw the river's gain after each round, and mark the round that stands."""
    history = result.history
    ax.plot(history["round"], history["gain"], marker=".", color=GREY, label="After each round")
    last = history[history["stands"]].iloc[-1]
    ax.plot(last["round"], last["gain"], "o", color="black", label="Agreed")
    if result.possible_gain:
        best = result.possible_gain["optimum"] - result.alone.total
        label = "Optimum" if result.possible_gain["proven"] else "Best schedule known"
        ax.axhline(best, color="black", linestyle=":", linewidth=1, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Round", ylabel=gain_label("Gain over going alone", result.case))
    ax.legend(frameon=False, loc="lower right")


def plot_water_values(ax: Axes, result: Equilibrium, plant: str) -> None:
    """Draw what 1,000 m³ more are worth to one plant, and to it and all below, before and after."""
    case, values = result.case, result.water_values
    colour = plant_colour(case, plant)
    for outcome, shade in (("alone", GREY), ("agreed", colour)):
        rows = values[(values["plant"] == plant) & (values["outcome"] == outcome)]
        for column, style, whom in (("chain", "-", "the chain"), ("own", ":", "the plant")):
            per_1000_m3 = 1000 * rows[f"{column}_per_m3"].to_numpy()
            label = f"To {whom}, {outcome}"
            stairs(ax, per_1000_m3, case.step_hours, color=shade, linestyle=style, label=label)
    ax.set(title=literal(plant), ylabel=value_label(case))
    label_time(ax, case)


PLOTS = {
    "map": Plot(
        plot_map,
        size=map_size,
        caption="Water goes down the river, and money up it.",
        keeps_size=True,
    ),
    **schedule_plots.PLOTS,
    "tariffs": Plot(
        plot_tariff,
        lambda result: result.tariffs["plant"],
        caption="What a m³ released is paid, beside what a m³ arriving is worth to the plant "
        "itself (private), and to it and all below (river-wide).",
    ),
    "posted_prices": Plot(
        plot_posted_prices,
        lambda result: result.posted_prices[0] if result.posted_prices else (),
        caption="The posted prices, as they settle.",
    ),
    "income": Plot(
        plot_incomes,
        size=lambda result: (8, 1.6 + 0.5 * len(result.alone.owners)),
        caption="What the agreement does to each owner, before and after the payments.",
    ),
    "rounds": Plot(
        plot_rounds, size=lambda _: (8, 3.2), caption="The river's gain, round by round."
    ),
    "water_values": Plot(
        plot_water_values,
        schedule_plots.plants_of,
        caption="Water's worth to the plant and to the chain. Payments price the gap.",
    ),
}
