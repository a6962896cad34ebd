"""The map of an agreement: the water that it moves, who owns what, and who pays whom."""

import re
from collections import defaultdict
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path

from tailrace.app.drawing.map_layout import Place, course, places_of
from tailrace.app.drawing.style import GREY, gain_label, literal, owner_colours
from tailrace.app.phrases import shares_in_words
from tailrace.app.shared_parts import changes_m3s
from tailrace.market.equilibrium import Equilibrium
from tailrace.river.network import River

_WATER, _MONEY = "#8DB9D6", "#444444"
_LUMP_SUM_ROW, _NOTE_ROW = 0.45, 0.25  # of the height between two plants
_LETTERS_A_LANE = 26
_PLANT_SIZE, _GATE_SIZE = 13, 8  # in points
_CLEAR_OF_PLANTS = {"shrinkA": 9, "shrinkB": 9}
_PUMP: dict[str, Any] = {"marker": "^", "color": "black", "linestyle": "", "markersize": 7}
_GATE: dict[str, Any] = {"marker": "s", "linestyle": "", "markersize": _GATE_SIZE}


def map_size(result: Equilibrium) -> tuple[float, float]:
    """Return the inches that the map needs."""
    river = result.case.network()
    across, down = np.ptp(list(places_of(river).values()), axis=0)
    rows = down + _LUMP_SUM_ROW * len(_sums_paid(result, river)[1])
    rows += _NOTE_ROW * len(_notes(result, river, across + 1))
    keys = len(_further_keys(result, river))
    return max(3.6, 2.1 * (across + 1.1)), 1.5 + 0.2 * keys + (0.9 if down < 6 else 0.65) * rows


def plot_map(ax: Axes, result: Equilibrium) -> None:
    """Draw each reach as wide as the water that the deal moves in time, and every payment."""
    river = result.case.network()
    places = places_of(river)
    across, down = np.array(list(places.values())).T
    colours = owner_colours(river.owners)
    _draw_reaches(ax, result, river, places)
    _draw_plants(ax, result, river, places)
    height = -0.3
    _, lump_sums = _sums_paid(result, river)
    for parties, total in lump_sums.items():
        height -= _LUMP_SUM_ROW
        _draw_lump_sum(ax, height, parties, _as_text(result, total), colours)
    for number, (owner, line) in enumerate(_notes(result, river, across.max() + 1)):
        height -= _NOTE_ROW if number else _LUMP_SUM_ROW
        if owner:
            ax.plot(-0.3, height, "o", markersize=7, color=colours[owner])
        _write(ax, line, (-0.3, height), (8, 0), "left")
    ax.set(xlim=(-0.4, max(1, across.max() + 0.7)), ylim=(height - 0.2, down.max() + 0.4))
    ax.axis("off")
    keys = {
        "Water; wider where more is retimed": Line2D([], [], color=_WATER, linewidth=5),
        "Payment for it": Line2D([], [], color=_MONEY),
    }
    if lump_sums:
        keys["Lump sum"] = Line2D([], [], color=_MONEY, linestyle="--")
    _add_legend(ax, gain_label("Sums", result.case), keys | _further_keys(result, river))


def _as_text(result: Equilibrium, amount: float) -> str:
    return f"{amount:z,.2f}" if result.gain < 100 else f"{amount:z,.0f}"


def _draw_reaches(ax: Axes, result: Equilibrium, river: River, places: dict[str, Place]) -> None:
    """Draw the water below each plant with the payment for it, and that to each further outlet."""
    changes = changes_m3s(result.alone, result.agreed)
    moved = {name: np.abs(more_m3s).sum() for name, more_m3s in changes.items()}
    widths = {name: 1 + 7 * moved[name] / (max(moved.values()) or 1) for name in moved}
    paid, _ = _sums_paid(result, river)
    for outlet, source in river.intake.items():
        _draw_water(ax, [places[source], places[outlet]], widths[outlet], "-")
    for name in river.reach:
        corners = course(places[name], places[str(river.below[name])])
        _draw_water(ax, corners, widths[name], "-|>")
        if name in paid:
            start, end = corners[0], corners[-1]
            if start[0] != end[0]:  # a reach that bends has it beside its first stretch
                end = corners[1]
            _draw_payment(ax, start, end, paid[name], _as_text(result, abs(paid[name])))


def _draw_water(ax: Axes, corners: list[Place], width: float, head: str) -> None:
    *before, start, end = corners
    water = {"arrowstyle": head, "color": _WATER, "linewidth": width, **_CLEAR_OF_PLANTS}
    if before:
        ax.annotate("", start, before[0], arrowprops=water | {"arrowstyle": "-", "shrinkB": 0})
        water["shrinkA"] = 0
    ax.annotate("", end, start, arrowprops=water)


def _draw_plants(ax: Axes, result: Equilibrium, river: River, places: dict[str, Place]) -> None:
    """Draw each plant in its shareholders' colours. An operator's gain is at its lowest plant."""
    colours, gates = owner_colours(river.owners), _gates(result, river)
    gains = result.owners["gain"]
    lowest_plant = {river.owner[name]: name for name in river.order if name not in river.intake}
    for name, place in places.items():
        owner = river.owner[name]
        label = literal(name, 20)
        if name in gates:
            ax.plot(*place, color=colours[owner], **_GATE)
        else:
            _draw_pie(ax, place, [(colours[o], part) for o, part in river.shares[name].items()])
            label += "" if owner == name else f" ({literal(owner, 20)})"
        if name in river.pump_m3s:
            ax.plot(*place, markeredgecolor="white", markeredgewidth=0.6, **_PUMP)
        if name == lowest_plant[owner]:
            label += f"\ngains {_as_text(result, gains[owner])}"
        _write(ax, label, place, _label_shift(river, places, name), "left")


def _label_shift(river: River, places: dict[str, Place], plant: str) -> tuple[int, int]:
    """Return where a plant's label begins, clear of the lines that join or leave on its right."""
    lane, source = places[plant][0], river.source[plant]
    joins = len(river.above[plant]) > 1 or places[source][0] > lane
    leaves = plant == source and any(places[each][0] > lane for each in river.outlets[plant])
    if joins and leaves:
        return 42, 0
    if leaves:
        return 10, 12
    return 10, -14 if joins else 0


def _draw_pie(ax: Axes, place: Place, parts: list[tuple[str, float]]) -> None:
    angle = 90.0
    for colour, part in parts:
        marker: Any = "o" if part == 1 else Path.wedge(angle, angle + 360 * part)
        size = _PLANT_SIZE if part == 1 else _PLANT_SIZE * np.abs(marker.vertices).max()
        ax.plot(*place, marker=marker, markersize=size, color=colour)
        angle += 360 * part


def _gates(result: Equilibrium, river: River) -> set[str]:
    """Return the further outlets that have no machine."""
    return {name for name in river.intake if not result.case.plant(name).groups}


def _notes(result: Equilibrium, river: River, lanes: float) -> list[tuple[str | None, str]]:
    """Return the lines under the map: on owners that run no plant, and on each shared plant."""
    lines: list[tuple[str | None, str]] = []
    for owner in river.owners:
        if owner not in river.owner.values():
            gain = _as_text(result, result.owners["gain"][owner])
            lines.append((owner, f"{literal(owner, 20)} (runs no plant) gains {gain}"))
    gates = _gates(result, river)
    for name in river.order:
        if river.is_shared(name) and name not in gates:
            unbroken = re.sub("(?<!,) ", "\u00a0", shares_in_words(river, name))
            text = f"Shares in {name}: {unbroken}"
            width = int(_LETTERS_A_LANE * max(lanes, 1.7))
            lines += [(None, literal(line, width)) for line in wrap(text, width)]
    return lines


def _further_keys(result: Equilibrium, river: River) -> dict[str, Line2D]:
    keys = {}
    if _gates(result, river):
        keys["Gate or spillway"] = Line2D([], [], color=GREY, **_GATE)
    if river.pump_m3s:
        keys["Plant with pumps"] = Line2D([], [], **_PUMP)
    return keys


def _add_legend(ax: Axes, title: str, keys: dict[str, Line2D]) -> None:
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9}
    ax.legend(
        keys.values(), keys, title=title, loc="lower center", bbox_to_anchor=(0.5, 1), **style
    )


def _draw_payment(ax: Axes, seller: Place, buyer: Place, amount: float, text: str) -> None:
    """Draw an arc beside a reach, which points to whoever is paid."""
    straight = seller[0] == buyer[0]
    bend = -0.45 / (seller[1] - buyer[1]) if straight else 0.12 / (seller[0] - buyer[0])
    arrow = {
        "arrowstyle": "-|>" if amount > 0 else "<|-",
        "color": _MONEY,
        "connectionstyle": f"arc3,rad={bend}",
        **_CLEAR_OF_PLANTS,
    }
    ax.annotate("", seller, buyer, arrowprops=arrow)
    if straight:
        _write(ax, text, np.mean([seller, buyer], axis=0), (-20, 0), "right")
    else:
        _write(ax, text, np.average([seller, buyer], axis=0, weights=(3, 1)), (4, -18), "left")


def _sums_paid(result: Equilibrium, river: River) -> tuple[dict[str, float], dict[Any, float]]:
    """Return the sums that go along a reach by its plant, and the others by payer and payee.

    A sum along a reach is negative if the plant's operator pays it. The others are settlements,
    compensations, and fees from a shareholder that runs no plant below.
    """
    along: dict[str, float] = defaultdict(float)
    others: dict[Any, float] = defaultdict(float)
    runs_below = {name: {river.owner[n] for n in river.all_below(name)} for name in river.order}
    for row in result.payments.fillna({"payer": "", "payee": ""}).to_dict("records"):
        plant, payer, payee = row["plant"], row["payer"], row["payee"]
        upwards = payee == river.owner.get(plant)
        if (payer if upwards else payee) in runs_below.get(plant, ()):
            along[plant] += row["amount"] if upwards else -row["amount"]
        else:
            others[payer, payee] += row["amount"]
    return dict(along), dict(others)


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
