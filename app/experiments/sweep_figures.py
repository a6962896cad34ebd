"""Figures of a sweep."""

from functools import partial
from itertools import cycle
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.drawing.style import Plot, literal, owner_colours
from tailrace.app.experiments.sweep_description import sweep_unit
from tailrace.app.glossary import key_in_words, title_of
from tailrace.market.games.verdicts import FAILS
from tailrace.river.schedule import CENT
from tailrace.scenarios.sweep import Sweep

MOST_PANELS = 24
# Two owners often gain the same, so each has a line and a mark that the other's leave visible.
_LOOKS = (("-", "o"), ("--", "x"), ("-.", "^"), (":", "+"))


def _varying(result: Sweep) -> list[str]:
    """Return what varies. The first goes along the axis, and the others make the panels."""
    table = result.table.loc[lambda rows: rows["error"].isna()]
    several = [name for name in ("rule", "mechanism", "case") if table[name].nunique() > 1]
    return [*result.varied, *several] or ["rule"]


def _sweep_panels(result: Sweep) -> dict[str, pd.DataFrame]:
    """Return the rows of each panel, by the name that chooses it."""
    table, others = result.table.loc[lambda rows: rows["error"].isna()], _varying(result)[1:]
    names = [", ".join(f"{k} {row[k]}" for k in others) for row in table.to_dict("records")]
    groups = list(table.groupby(pd.Series(names, table.index), sort=False))[:MOST_PANELS]
    return {str(name): rows for name, rows in groups}


def _value_in_words(key: str, value: object) -> str:
    return title_of(str(value)) if key == "rule" else str(value)


def _title(result: Sweep, run: "pd.Series[Any]") -> str:
    """Return what sets a run's panel apart from the others."""
    parts = []
    for key in _varying(result)[1:]:
        value = _value_in_words(key, run[key])
        parts.append(value if key in ("rule", "case") else f"{key_in_words(key)} {value}")
    return fill(literal(", ".join(parts), 76), 38)


def plot_sweep(ax: Axes, result: Sweep, panel: str, column: str = "gain") -> None:
    """Draw each owner's gain or change of income, and their sum, against what varies first."""
    against, table = _varying(result)[0], _sweep_panels(result)[panel].round({column: 6})
    colours = owner_colours(result.table["owner"].dropna().unique())
    looks = dict(zip(colours, cycle(_LOOKS)))
    numeric = pd.api.types.is_numeric_dtype(table[against])
    table = table.sort_values(against, kind="stable") if numeric else table
    x = table[against]
    if not numeric:
        x = x.map(lambda value: fill(literal(_value_in_words(against, value), 32), 12))
    first = ~x.duplicated()
    total = table.groupby(x)[column].transform("sum")
    ax.plot(x[first], total[first], "ks-" if numeric else "ks", markersize=5, label=" All owners")
    fails = first & (table["verdict"] == FAILS)
    if fails.any():
        ring: dict[str, Any] = {"markersize": 11, "fillstyle": "none", "label": " It does not hold"}
        ax.plot(x[fails], total[fails], "ko", **ring)
    ax.axhline(0, color="black", linewidth=0.8)
    for owner, rows in table.groupby("owner", sort=False):
        label = " " + literal(str(owner), 24)  # matplotlib drops a label that starts with _
        line, mark = looks[str(owner)]
        style: dict[str, Any] = {"color": colours[str(owner)], "markersize": 5.5, "label": label}
        ax.plot(x[rows.index], rows[column], mark + line if numeric else mark, **style)
    if not numeric:
        _fit_names(ax, int(first.sum()))
    what = "Gain over going alone" if column == "gain" else "Change in income"
    ax.set(title=_title(result, table.iloc[0]), xlabel=literal(key_in_words(against)))
    ax.set_ylabel(f"{what}\n({literal(sweep_unit(result))})")


def _fit_names(ax: Axes, count: int) -> None:
    """Leave room for the names along the axis. More than three are turned on end."""
    ax.set_xlim(-0.5, count - 0.5)
    ax.tick_params(axis="x", labelsize=9)
    if count > 3:
        names = [" ".join(label.get_text().split()) for label in ax.get_xticklabels()]
        ax.set_xticks(range(count), names, rotation=90)


def _size(result: Sweep) -> tuple[float, float]:
    along = result.table[_varying(result)[0]]
    has_names_on_end = not pd.api.types.is_numeric_dtype(along) and along.nunique() > 3
    return 8, 4.8 if has_names_on_end else 3


def _changes_an_income(result: Sweep, panel: str) -> bool:
    return bool(_sweep_panels(result)[panel]["income_change"].abs().max() >= CENT / 2)


PLOTS = {
    "sweep": Plot(
        plot_sweep,
        _sweep_panels,
        _size,
        caption="What the agreement gains in each run.",
        leads=True,
    ),
    "income_change": Plot(
        partial(plot_sweep, column="income_change"),
        _sweep_panels,
        _size,
        when=_changes_an_income,
        caption="What each change to the case does to the incomes under the agreement.",
    ),
}
