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
from tailrace.app.phrases import listed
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
_LINES = 20  # of the key, from the top of a panel to its foot
_RING = np.array([0.08, 0.04])  # the room for a number, in parts of a panel's width and height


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
    rows = scores_of(result, kind)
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
    points, line = np.c_[other, holds], 1 / max(_LINES, len(groups))
    rings = ax.transLimits.inverted().transform(_apart(ax.transLimits.transform(points)))
    for place, names in enumerate(groups.values()):
        style: dict[str, Any] = {"color": colours[place], "va": "center"}
        ring = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": colours[place]}
        ax.plot(*np.c_[points[place], rings[place]], color=colours[place], linewidth=0.5)
        x, y = rings[place]
        ax.text(x, y, f"{place + 1:^2}", fontsize=7, ha="center", bbox=ring, **style)
        label = listed(list(names), 2) + (WITH_DEFICIT if outside[place] else "")
        key = f"{place + 1}  {literal(label, 30)}"
        ax.text(1.03, 1 - (place + 0.5) * line, key, fontsize=8, transform=ax.transAxes, **style)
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
    rows = scores_of(result, kind).query("score == @score").sort_values("rank", kind="stable")
    places, colours = np.arange(len(rows)), np.where(rows["near_best"], _BEST, GREY).tolist()
    ax.hlines(places, rows["low"], rows["high"], colors=colours)
    ax.scatter(rows["mean"], places, s=16, c=colours, zorder=3)
    marks = np.where(rows["by_construction"], " †", "")
    names = [literal(name, 30) + mark for name, mark in zip(rows["entrant"], marks, strict=True)]
    ax.set_yticks(places, names, fontsize=8)
    ax.set(xlabel=f"{literal(title)} ({_WAY[SCORES[score].best]})", ylim=(len(rows) - 0.4, -0.6))
    _in_per_cent(ax.xaxis)


def _in_per_cent(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(PercentFormatter(1, symbol=" %"))


PLOTS = {
    "trade_off": Plot(
        plot_trade_off,
        lambda result: _panels(result, _AGAINST_HOLDING),
        lambda _: (8, 4.2),
        caption="What a rule gives up to hold. No rule without a deficit beats a blue one on both "
        "scores. A number that would cover another is moved aside, on a line.",
    ),
    "ranking": Plot(
        plot_ranking,
        lambda result: _panels(result, SCORES),
        lambda result: (8, 0.7 + 0.17 * len(result.means.droplevel("kind").index.unique())),
        caption="Means with 95 % intervals. Blue is the best, or not clearly behind it; † is built "
        "for the score.",
    ),
}
