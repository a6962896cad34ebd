"""The river as a map, on which water goes down and money goes up."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tailrace.app.drawing.style import gain_label, literal, owner_colours
from tailrace.market.equilibrium import Equilibrium
from tailrace.river.network import River

_WATER, _MONEY = "#8DB9D6", "#444444"
_LUMP_SUM_ROW = 0.45  # of the height between two plants


def map_size(result: Equilibrium) -> tuple[float, float]:
    """Return the inches that the map needs."""
    across, down = np.ptp(list(_places(result.case.network()).values()), axis=0)
    rows = down + _LUMP_SUM_ROW * len(_lump_sums(result))
    return max(3.6, 2.1 * (across + 1.1)), 1.5 + (0.9 if down < 6 else 0.65) * rows


def plot_map(ax: Axes, result: Equilibrium) -> None:
    """Draw each reach as wide as the water that the deal moves in time, and every payment."""
    case, river = result.case, result.case.network()
    places, colours, gains = _places(river), owner_colours(river.owners), result.owners["gain"]
    digits = 2 if result.gain < 100 else 0
    moved = {
        name: np.abs(result.agreed.plants[name].release_m3s - plan.release_m3s).sum() / 2
        for name, plan in result.alone.plants.items()
    }
    paid, lump_sums = _paid_for_releases(result), _lump_sums(result)
    for name in river.reach:
        below = str(river.below[name])
        width, ends = 1 + 7 * moved[name] / (max(moved.values()) or 1), {"shrinkA": 9, "shrinkB": 9}
        water = {"arrowstyle": "-|>", "color": _WATER, "linewidth": width, **ends}
        ax.annotate("", places[below], places[name], arrowprops=water)
        if name in paid:
            straight = places[name][0] == places[below][0]
            arc = f"arc3,rad={-0.45 if straight else 0.12}"
            head = "-|>" if paid[name] > 0 else "<|-"
            back = {"arrowstyle": head, "color": _MONEY, "connectionstyle": arc, **ends}
            ax.annotate("", places[name], places[below], arrowprops=back)
            middle = np.average([places[name], places[below]], 0, (1, 1) if straight else (3, 1))
            shift, side = ((-20, 0), "right") if straight else ((4, -18), "left")
            _write(ax, f"{abs(paid[name]):,.{digits}f}", middle, shift, side)
    homes = {river.owner[name]: places[name] for name in river.order}
    for number, (parties, total) in enumerate(lump_sums.items(), start=1):
        _draw_lump_sum(ax, -0.2 - _LUMP_SUM_ROW * number, parties, f"{total:,.{digits}f}", colours)
    for name, place in places.items():
        owner = river.owner[name]
        ax.plot(*place, "o", markersize=13, color=colours[owner])
        label = literal(name, 20) + ("" if owner == name else f" ({literal(owner, 20)})")
        last = place == homes[owner]
        _write(
            ax,
            label + f"\ngains {gains[owner]:z,.{digits}f}" * last,
            place,
            (10, -14 * (len(river.above[name]) > 1)),
            "left",
        )
    across, down = np.array(list(places.values())).T
    bottom = -0.4 - _LUMP_SUM_ROW * len(lump_sums)
    ax.set(xlim=(across.min() - 0.4, max(1, across.max() + 0.7)), ylim=(bottom, down.max() + 0.4))
    ax.axis("off")
    keys = {
        "Water; wider where more is retimed": Line2D([], [], color=_WATER, linewidth=5),
        "Payment for it": Line2D([], [], color=_MONEY),
    }
    if lump_sums:
        keys["Lump sum"] = Line2D([], [], color=_MONEY, linestyle="--")
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9}
    title = gain_label("Sums", case)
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


def _places(river: River) -> dict[str, tuple[float, float]]:
    """Give each spring a lane. A plant takes the first lane above it, a row over the next."""
    height: dict[str, float] = {}
    for name in reversed(river.order):
        height[name] = height[below] + 1 if (below := river.below[name]) else 0
    lane: dict[str, float] = {}
    waiting, lanes = [name for name in reversed(river.order) if not river.below[name]], 0
    while waiting:
        name = waiting.pop()
        lane[name] = lanes
        waiting += reversed(river.above[name])
        lanes += not river.above[name]
    return {name: (lane[name], height[name]) for name in river.order}
