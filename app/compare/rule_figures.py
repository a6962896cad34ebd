"""Figures that set rules side by side."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from tailrace.app.compare.game_description import marks_by_rule
from tailrace.app.compare.rule_shortlist import by_verdict, has_nothing_to_divide, marks_of
from tailrace.app.description import SIGNS
from tailrace.app.drawing.release_chart import RELEASE_CHART
from tailrace.app.drawing.style import Plot, gain_label, literal, owner_colours
from tailrace.app.glossary import title_of
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.market.games.game import members_of
from tailrace.scenarios.compare import Comparison
from tailrace.scenarios.solve_game import GameSolution

_CORNERS = np.array([[0.5, 0.75**0.5], [0, 0], [1, 0]])


def plot_gains(ax: Axes, gains: pd.DataFrame, label: str) -> None:
    """Draw a bar for each rule (row), in a part for each owner (column). Losses lie to the left."""
    right, left = np.zeros(len(gains)), np.zeros(len(gains))
    rows = np.arange(len(gains))
    bars = []
    for owner, colour in owner_colours(gains.columns).items():
        gain = gains[owner].to_numpy()
        bars.append(
            ax.barh(
                rows,
                gain,
                0.5,
                left=np.where(gain < 0, left, right),
                color=colour,
                edgecolor="white",
            )
        )
        right, left = right + gain.clip(min=0), left + gain.clip(max=0)
    for row, rule in zip(rows, gains.index, strict=True):  # over its bar, to fit a phone
        at = 0.01, row - 0.3
        ax.text(*at, literal(rule, 44), transform=ax.get_yaxis_transform(), fontsize=9.5)
    ax.set(xlabel=label, ylim=(len(gains) - 0.5, -0.8), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.vlines(np.zeros(len(rows)), rows - 0.27, rows + 0.27, color="black", linewidth=1)
    names = [literal(owner, 18) for owner in gains.columns]
    columns = 3 if max(map(len, names)) < 10 else 2
    ax.legend(bars, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False)


def gains_size(rules: int, owners: int) -> tuple[float, float]:
    """Return the inches that `plot_gains` needs."""
    return 8, 0.9 + 0.42 * rules + 0.12 * owners


def plot_core(ax: Axes, result: Comparison | GameSolution) -> None:
    """Draw three players' splits in the triangle of all that leave nobody below going alone."""
    gains, joint = _gains(result)
    if not _has_triangle(gains, joint):
        raise InputError("The core is drawn for three players with something to gain.")
    gains, everyone = gains[gains.sum(axis=1) > 0], frozenset(gains.columns)
    ax.add_patch(Polygon(_CORNERS, fill=False, linewidth=1))
    corners: list[Floats] = list(np.eye(3))
    for place, player in enumerate(gains.columns):
        corners = _clipped(corners, place, 1 - joint[everyone - {player}] / joint[everyone])
        offset = (0, 8) if place == 0 else (0, -16)
        name = f"All to {literal(player, 16)}"
        ax.annotate(name, _CORNERS[place], xytext=offset, textcoords="offset points", ha="center")
    if corners:
        ax.add_patch(
            Polygon(np.array(corners) @ _CORNERS, color="#CCCCCC", linewidth=2, label="The core")
        )
    parts = gains.div(gains.sum(axis=1), axis=0)
    markers = cycle("osD^vP*X<")
    for _, same in parts.groupby([parts[name].round(2) for name in parts.columns], sort=False):
        x, y = same.iloc[0].to_numpy() @ _CORNERS
        label = ",\n".join(literal(rule, 40) for rule in same.index)
        ax.plot(
            x,
            y,
            next(markers),
            markeredgecolor="black",
            markeredgewidth=0.5,
            markersize=8,
            label=label,
        )
    ax.set(aspect="equal", title="Splits of the gain" + ("" if corners else ": the core is empty"))
    ax.margins(0.15)
    ax.axis("off")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=9)


def _clipped(corners: list[Floats], place: int, most: float) -> list[Floats]:
    """Cut a convex polygon of splits to where one player's part is at most `most`."""
    kept = []
    for one, other in zip(corners, [*corners[1:], *corners[:1]], strict=True):
        over, next_over = one[place] - most - 1e-9, other[place] - most - 1e-9
        if over <= 0:
            kept.append(one)
        if over * next_over < 0:
            kept.append(one + (other - one) * over / (over - next_over))
    return kept


def _gains(result: Comparison | GameSolution) -> tuple[pd.DataFrame, dict[frozenset[str], float]]:
    """Return each player's gain by rule, and what each coalition gains over its members alone."""
    if isinstance(result, Comparison):
        worths, ranked = result.worths, by_verdict(result, result.rules)
        gains = ranked.gains[result.gains.columns]
        gains.index = pd.Index(
            f"{SIGNS[mark]} {title_of(rule, result.settings)}"
            for rule, mark in zip(gains.index, marks_of(ranked), strict=True)
        )
        return gains, dict(zip(map(frozenset, worths["members"]), worths["gain"], strict=True))
    given = {frozenset(members_of(k, result.players)): v for k, v in result.worths.items()}
    sign = -1 if result.costs else 1
    alone = pd.Series({name: given[frozenset([name])] for name in result.players})
    joint = {each: sign * (worth - alone[sorted(each)].sum()) for each, worth in given.items()}
    marked = {
        f"{SIGNS[mark]} {title_of(rule)}": result.shares[rule]
        for rule, mark in marks_by_rule(result).items()
    }
    shares = pd.DataFrame(marked, index=result.players).T
    return sign * (shares - alone), joint


def _has_triangle(gains: pd.DataFrame, joint: dict[frozenset[str], float]) -> bool:
    return len(gains.columns) == 3 and joint.get(frozenset(gains.columns), 0) > 0


def plot_splits(ax: Axes, result: Comparison | GameSolution) -> None:
    """Draw how each rule divides the gain."""
    label = "Gain over going alone"
    plot_gains(
        ax,
        _gains(result)[0],
        gain_label(label, result.case) if isinstance(result, Comparison) else label,
    )


GAME_PLOTS = {
    "gains": Plot(
        plot_splits,
        size=lambda result: gains_size(*_gains(result)[0].shape),
        when=lambda result: isinstance(result, GameSolution) or not has_nothing_to_divide(result),
        caption="How each rule divides the gain.",
    ),
    "core": Plot(
        plot_core,
        size=lambda result: (4.2, 3.7 + 0.19 * len(_gains(result)[0])),
        when=lambda result: _has_triangle(*_gains(result)),
        caption="Each rule's split. The nearer a corner, the more goes to its owner. No group "
        "would leave a split in the grey core, if there is one.",
    ),
}
PLOTS = {"changes": RELEASE_CHART, **GAME_PLOTS}
