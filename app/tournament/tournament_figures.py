"""Figures of a tournament: what each rule gives up for what, and the ranking on each score."""

from collections.abc import Iterable
from itertools import product
from math import hypot
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, PercentFormatter

from tailrace.app.drawing.style import GREY, Plot, literal
from tailrace.app.rule_names import titles
from tailrace.app.tournament.tournament_description import (
    WITH_DEFICIT,
    scores_of,
    subsidised,
    varying_scores,
)
from tailrace.core.arrays import Floats
from tailrace.scenarios.tournament.scores import SCORES
from tailrace.scenarios.tournament.tournament_result import Tournament

_BEST = "#0072B2"
_AGAINST_HOLDING = ("least_share", "lie_earns", "risk", "share")
_WAY = {"high": "more is better", "low": "less is better", "zero": "0 is even"}
_LINE_INCHES = 0.18  # of a rule's name
_RING = np.array([0.065, 0.085])  # the room for a number, in parts of a panel's width and height


def _panels(result: Tournament, among: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the kind of owner and the score of each panel, by its title."""
    kinds = result.scores["kind"].unique()
    return {
        SCORES[score].title + (f", all {kind}" if len(kinds) > 1 else ""): (kind, score)
        for kind in kinds
        for score in among
        if score in varying_scores(result, kind)
    }


def plot_trade_off(ax: Axes, result: Tournament, title: str) -> None:
    """Draw how often each rule holds against another score. Blue rules are not beaten on both.

    A rule with a deficit beats no other, since its money comes from outside.
    """
    kind, score = _panels(result, _AGAINST_HOLDING)[title]
    rows = scores_of(result, kind, titles(result.settings).label)
    means, helped = rows.pivot_table("mean", "entrant", "score", sort=False), subsidised(rows)
    means = means.reindex(columns=[score, "holds"]).dropna().round(2)
    alike = means.assign(helped=means.index.isin(helped)).groupby(["helped", "holds", score])
    groups = dict(reversed(alike.groups.items()))
    outside, holds, other = np.array(list(groups), float).reshape(-1, 3).T
    good = other if SCORES[score].best == "high" else -other
    beaten = [
        ((outside == 0) & (holds >= h) & (good >= g) & ((holds > h) | (good > g))).any()
        for h, g in zip(holds, good, strict=True)
    ]
    colours = np.where(beaten, GREY, _BEST).tolist()
    ax.scatter(other, holds, s=4, c=colours)
    ax.margins(0.1)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    points = np.c_[other, holds]
    rings = ax.transLimits.inverted().transform(_apart(ax.transLimits.transform(points)))
    key = []
    for place, names in enumerate(groups.values()):
        colour, (x, y) = colours[place], rings[place]
        ring = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": colour}
        ax.plot(*np.c_[points[place], rings[place]], color=colour, linewidth=0.5)
        ax.text(x, y, f"{place + 1:^2}", size=8, ha="center", va="center", bbox=ring, color=colour)
        for name in names:
            label = literal(name, 42) + (WITH_DEFICIT if outside[place] else "")
            key.append((f"{place + 1}  {label}", "#444444" if beaten[place] else _BEST))
    under_axis: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    for line, (text, colour) in enumerate(key):
        down_points = 50 + 72 * _LINE_INCHES * line
        ax.annotate(text, (0, 0), (-30, -down_points), size=9, color=colour, **under_axis)
    ax.set(xlabel=f"{literal(title)} ({_WAY[SCORES[score].best]})", ylabel="The agreement holds")
    _in_per_cent(ax.xaxis)
    _in_per_cent(ax.yaxis)


def _apart(points: Floats) -> Floats:
    """Return a place for each point's number: its own, or else the nearest that covers no other."""
    moves = _RING * sorted(product(range(-4, 5), repeat=2), key=lambda move: hypot(*move))
    places: dict[int, Floats] = {}
    for move, (number, point) in product(moves, enumerate(points)):
        place = point + move
        clear = all(hypot(*(place - taken) / _RING) > 0.99 for taken in places.values())
        if number not in places and clear and abs(place - 0.5).max() < 0.48:
            places[number] = place
    return np.reshape([places.get(n, point) for n, point in enumerate(points)], points.shape)


def plot_ranking(ax: Axes, result: Tournament, title: str) -> None:
    """Draw each rule's mean and interval on one score, the best first."""
    kind, score = _panels(result, SCORES)[title]
    rows = scores_of(result, kind, titles(result.settings).label)
    rows = rows[rows["score"] == score].sort_values("rank", kind="stable")
    places, colours = np.arange(len(rows)), np.where(rows["near_best"], _BEST, GREY).tolist()
    ax.hlines(places, rows["low"], rows["high"], colors=colours)
    ax.scatter(rows["mean"], places, s=16, c=colours, zorder=3)
    marks = np.where(rows["by_construction"], " †", "")
    names = [literal(name, 40) + mark for name, mark in zip(rows["entrant"], marks, strict=True)]
    ax.set_yticks(places, names, fontsize=9)
    ax.set_title(f"{literal(title)} ({_WAY[SCORES[score].best]})", loc="right", fontsize=10.5)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    _in_per_cent(ax.xaxis)


def _in_per_cent(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def _height_of_names(result: Tournament) -> float:
    return _LINE_INCHES * len(result.means.droplevel("kind").index.unique())


PLOTS = {
    "trade_off": Plot(
        plot_trade_off,
        lambda result: _panels(result, _AGAINST_HOLDING),
        lambda result: (8, 3 + _height_of_names(result)),
        caption="What a rule gives up to hold. No rule without a deficit beats a blue one on both "
        "scores. A number that would cover another is moved aside, on a line.",
    ),
    "ranking": Plot(
        plot_ranking,
        lambda result: _panels(result, SCORES),
        lambda result: (8, 0.7 + _height_of_names(result)),
        caption="Means with 95 % intervals. Blue is the best, or not clearly behind it; † is built "
        "for the score.",
    ),
}
