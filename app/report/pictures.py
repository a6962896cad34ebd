"""Draw a figure for a page: a panel at a time, so that it can be read at any width."""

from base64 import b64encode
from typing import Any

from matplotlib.figure import Figure

from tailrace.app.description import Image, Picture
from tailrace.app.drawing.plot import plots_of
from tailrace.app.drawing.style import (
    Plot,
    add_fallback_fonts,
    add_legend,
    legend_entries,
    png_bytes,
)

_PANEL_INCHES = 4.6
_PHONE_INCHES = 4.4
_READ_ON_A_PHONE_INCHES = 5.0
_LEGEND_LETTERS = 40  # of three labels that stand side by side


def pictures_of(result: Any, *names: str) -> list[Picture]:
    """Draw some of a result's figures, as far as they show anything.

    With no names, they are all but those that lead the page.
    """
    plots = plots_of(result)
    chosen = names or [name for name in plots if not plots[name].leads]
    drawn = (picture(plots[name], result) for name in chosen)
    return [each for each in drawn if each is not None]


def picture(plot: Plot, result: Any) -> Picture | None:
    """Return one of a result's figures, if it has anything to show."""
    caption = plot.caption
    width, height = plot.inches(result)
    if plot.panels is None:
        if not plot.when(result):
            return None
        return Picture(caption, [_across_the_page(plot, (width, height), caption, result)])
    subjects = [each for each in dict.fromkeys(plot.panels(result)) if plot.when(result, each)]
    panels = [_drawn(plot, (_PANEL_INCHES, height + 0.3), result, each) for each in subjects]
    images = [
        Image(_encoded(panel), f"{each}: {caption}")
        for each, panel in zip(subjects, panels, strict=True)
    ]
    if len(images) == 1:  # it has the page's width to itself, except on a phone
        wide = _encoded(_drawn(plot, (width, height + 0.6), result, *subjects))
        images = [Image(wide, images[0].alt, images[0].png)]
    return Picture(caption, images, _legend(panels)) if images else None


def _across_the_page(plot: Plot, inches: tuple[float, float], alt: str, result: Any) -> Image:
    whole = _encoded(_drawn(plot, inches, result))
    if inches[0] <= _READ_ON_A_PHONE_INCHES or plot.keeps_size:
        return Image(whole, alt)
    return Image(whole, alt, _encoded(_drawn(plot, (_PHONE_INCHES, inches[1]), result)))


def _drawn(plot: Plot, inches: tuple[float, float], result: Any, *subject: str) -> Figure:
    figure = Figure(inches, layout="constrained")
    plot.draw_on(figure.add_subplot(), result, *subject)
    return figure


def _legend(panels: list[Figure]) -> Image | None:
    entries = legend_entries([ax for panel in panels for ax in panel.axes])
    if not entries:
        return None
    figure = Figure((_PANEL_INCHES, 0.3))
    columns = 3 if sum(sorted(map(len, entries))[-3:]) < _LEGEND_LETTERS else 2
    add_legend(figure, entries, loc="center", ncols=columns)
    return Image(_encoded(figure), f"Legend: {', '.join(entries)}")


def _encoded(figure: Figure) -> str:
    add_fallback_fonts(figure)
    return b64encode(png_bytes(figure)).decode()
