"""Draw the figures of any result: all of them, or one on given axes."""

from pkgutil import resolve_name
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailrace.app.drawing.style import Plot, add_fallback_fonts
from tailrace.app.result_kinds import KINDS
from tailrace.core.errors import InputError, suggest


def plots_of(result: Any) -> dict[str, Plot]:
    """Return how each figure of a result is drawn, by the name of its file."""
    kind, _ = KINDS.find(result)
    return resolve_name(kind.plots)


def figures(result: Any) -> dict[str, Figure]:
    """Draw every figure of a result, with no need of a display.

    Parameters
    ----------
    result : result
        What any study returns, such as an `Equilibrium`, a `Backtest` or the table of `sweep`.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures, by the names that `save` gives their files.

    See Also
    --------
    plot : Draws one of them on your own axes.

    Examples
    --------
    >>> import tailrace
    >>> list(tailrace.figures(tailrace.schedule("two-plants")))
    ['release', 'volume']
    """
    _, result = KINDS.find(result)
    drawn = {name: each.figure(result) for name, each in plots_of(result).items()}
    return {name: figure for name, figure in drawn.items() if figure is not None}


def plot(result: Any, name: str, of: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one figure of a result, or one panel of it.

    Parameters
    ----------
    result : result
        What any study returns, such as an `Equilibrium`, a `Backtest` or the table of `sweep`.
    name : str
        The figure's name, such as ``"release"`` or ``"core"``: one of the keys of `figures`.
    of : str, optional
        The plant or the rule, where a figure has a panel for each. The first, if absent.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If absent, a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.plot(tailrace.schedule("two-plants"), "release", of="lower").get_ylabel()
    'Release (m³/s)'
    """
    _, result = KINDS.find(result)
    plots = plots_of(result)
    if name not in plots:
        raise InputError(f"This result has no figure {name!r}. {suggest(name, plots)}")
    chosen = plots[name]
    subject = []
    if chosen.panels:
        known = list(dict.fromkeys(chosen.panels(result)))
        if not known:
            raise InputError(f"This result has nothing to show in the figure {name!r}.")
        if of is not None and of not in known:
            raise InputError(f"The figure {name!r} has no panel {of!r}. {suggest(of, known)}")
        subject = [known[0] if of is None else of]
    if ax is None:
        from matplotlib import pyplot

        width, height = chosen.inches(result)
        size = width, max(height, 3.2)
        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    chosen.draw_on(ax, result, *subject)
    if ax.get_legend() is None and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8, framealpha=0.7, edgecolor="none")
    add_fallback_fonts(ax.figure)
    return ax
