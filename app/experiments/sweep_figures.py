"""Figures of a sweep."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.drawing.style import Plot, literal, owner_colours
from tailrace.app.experiments.sweep_description import sweep_unit
from tailrace.app.glossary import key_in_words
from tailrace.market.games.verdicts import FAILS
from tailrace.scenarios.sweep import Sweep

MOST_PANELS = 24


def _sweep_panels(result: Sweep) -> tuple[str, dict[str, pd.DataFrame]]:
    """Return the first thing that varies, and the rows of each combination of the others."""
    table = result.table.loc[lambda rows: rows["error"].isna()]
    several = [name for name in ("rule", "mechanism", "case") if table[name].nunique() > 1]
    against, *others = [*result.varied, *several] or ["rule"]
    titles = [", ".join(f"{k} {row[k]}" for k in others) for row in table.to_dict("records")]
    groups = list(table.groupby(pd.Series(titles, table.index), sort=False))[:MOST_PANELS]
    return against, {str(title): rows for title, rows in groups}


def plot_sweep(ax: Axes, result: Sweep, title: str, column: str = "gain") -> None:
    """Draw each owner's gain or change of income, and their sum, against what varies first."""
    against, panels = _sweep_panels(result)
    table, colours = panels[title], owner_colours(result.table["owner"].dropna().unique())
    numeric = pd.api.types.is_numeric_dtype(table[against])
    table = table.sort_values(against, kind="stable") if numeric else table
    x = table[against] if numeric else table[against].map(lambda value: literal(str(value), 22))
    line = "-" if numeric else ""
    first = ~x.duplicated()
    total = table.groupby(x)[column].transform("sum")
    ax.plot(x[first], total[first], f"ks{line}", markersize=4, label=" All owners")
    fails = first & (table["verdict"] == FAILS)
    if fails.any():
        ring: dict[str, Any] = {"markersize": 11, "fillstyle": "none", "label": " It does not hold"}
        ax.plot(x[fails], total[fails], "ko", **ring)
    ax.axhline(0, color="black", linewidth=0.8)
    for owner, rows in table.groupby("owner", sort=False):
        label = " " + literal(str(owner), 24)  # matplotlib drops a label that starts with _
        colour = colours[str(owner)]
        ax.plot(x[rows.index], rows[column], f"o{line}", markersize=4, color=colour, label=label)
    what = "Gain over going alone" if column == "gain" else "Income against the unchanged case"
    ax.set(title=literal(title.replace("_", " "), 50), xlabel=literal(key_in_words(against)))
    ax.set_ylabel(f"{what}\n({literal(sweep_unit(result))})")


_GAINS = Plot(plot_sweep, lambda result: _sweep_panels(result)[1], lambda _: (8, 3))
PLOTS = {
    "sweep": _GAINS._replace(caption="What the agreement gains in each run."),
    "income_change": _GAINS._replace(
        draw=partial(plot_sweep, column="income_change"),
        when=lambda result, _: result.table["income_change"].notna().any(),
        caption="What each change to the case does to the incomes under the agreement.",
    ),
}
