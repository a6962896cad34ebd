"""What all figures share: colours, fonts, labels, step plots and rendering without a display."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from io import BytesIO
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure, SubFigure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch
from matplotlib.text import Text

from tailrace.app.drawing.axis_labels import make_legible
from tailrace.app.periods import per_period
from tailrace.core.arrays import Floats
from tailrace.core.errors import TailraceWarning
from tailrace.river.case.schema import Case

GREY = "#777777"
# Okabe and Ito's colour-blind-safe set, then Paul Tol's muted one.
_PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255"),
    *("#117733", "#999933", "#AA4499", "#44AA99", "#CC6677", "#661100", "#000000"),
)


class Plot(NamedTuple):
    """One figure of a kind of result."""

    draw: Callable[..., None]
    """Takes the axes, the result and, where there are panels, a panel's subject."""
    panels: Callable[[Any], Iterable[str]] | None = None
    """Finds the subjects, such as plants or rules, if each has a panel."""
    size: Callable[[Any], tuple[float, float]] | None = None
    """Gives the inches of the figure; with panels, the height is that of one."""
    when: Callable[..., object] = lambda *_: True
    """Says of the result, and a subject, whether there is anything worth showing."""
    caption: str = ""
    keeps_size: bool = False
    """Whether it cannot be drawn narrower for a phone."""
    leads: bool = False
    """Whether a page shows it on its first screen, and not among the other figures."""

    def inches(self, result: Any) -> tuple[float, float]:
        """Return the size of the figure, or of one panel."""
        return self.size(result) if self.size else (8, 2.1 if self.panels else 4.2)

    def draw_on(self, ax: Axes, result: Any, *subject: str) -> None:
        """Draw on some axes, with no box round them, and with ticks that can be read."""
        ax.spines[["top", "right"]].set_visible(False)
        with suppress(AttributeError):  # shared axes may already have our own tick labels
            ax.ticklabel_format(useOffset=False, style="plain")
        self.draw(ax, result, *subject)
        make_legible(ax)

    def figure(self, result: Any) -> Figure | None:
        """Draw the whole figure, if there is anything to show."""
        figure = self._with_panels(result, self.panels) if self.panels else self._single(result)
        if figure is not None:
            add_fallback_fonts(figure)
        return figure

    def _single(self, result: Any) -> Figure | None:
        if not self.when(result):
            return None
        figure = Figure(self.inches(result), layout="constrained")
        self.draw_on(figure.add_subplot(), result)
        return figure

    def _with_panels(self, result: Any, panels: Callable[[Any], Iterable[str]]) -> Figure | None:
        shown = [each for each in dict.fromkeys(panels(result)) if self.when(result, each)]
        if not shown:
            return None
        columns = 1 if len(shown) <= 3 else 2 if len(shown) <= 8 else 3
        rows = ceil(len(shown) / columns)
        size = max(8, 4.8 * columns), 0.9 + self.inches(result)[1] * rows
        figure = Figure(size, layout="constrained")
        for place, subject in enumerate(shown, start=1):
            self.draw_on(figure.add_subplot(rows, columns, place), result, subject)
        _add_shared_legend(figure)
        return figure


def owner_colours(owners: Iterable[str]) -> dict[str, str]:
    """Give each owner, listed from upstream down, its colour in every figure."""
    return {owner: _PALETTE[place % len(_PALETTE)] for place, owner in enumerate(owners)}


def plant_colour(case: Case, plant: str) -> str:
    """Return the colour of a plant's operator."""
    river = case.network()
    return owner_colours(river.owners)[river.owner[plant]]


def literal(text: str, width: int = 40) -> str:
    """Return a user's text as a label: on one line, not too long, and never read as maths."""
    text = " ".join(text.split())
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def stairs(ax: Axes, values: Floats, step_hours: float, **style: Any) -> None:
    """Draw one value a step against hours."""
    hours = np.arange(len(values) + 1) * step_hours
    ax.stairs(values, hours, **{"baseline": None, "linewidth": 1.6, **style})
    ax.set_xlim(0, hours[-1])


def shade(ax: Axes, values: Floats, step_hours: float, label: str) -> None:
    """Draw a price or a load as a grey area behind the lines."""
    stairs(ax, values, step_hours, fill=True, baseline=0, color="#E4E4E4", zorder=0, label=label)


def money_label(what: str, case: Case, per: str = "") -> str:
    """Return an axis label with the case's currency."""
    return f"{what} ({literal(case.currency, 12) or 'money'}{per})"


def gain_label(what: str, case: Case) -> str:
    """Return an axis label with the case's currency, and the time in which it is earned."""
    return money_label(what, case, f" {per_period(case)}")


def value_label(case: Case) -> str:
    """Return the axis label of a water value, short enough for a small panel."""
    return f"{literal(case.currency, 8) or 'Money'} per 1,000 m³"


def in_users_unit(case: Case, what: str, ours: str) -> tuple[float, str]:
    """Return the size of the unit that a case shows in place of ours, and an axis label."""
    unit, size = case.shown_in.unit_for(ours)
    return size, f"{what} ({literal(unit)})"


def volume_unit(case: Case, largest_m3: float) -> tuple[float, str]:
    """Return the size and the name of the user's unit, or else of one that suits some volumes."""
    unit, size_m3 = case.shown_in.unit_for("m³")
    if size_m3 != 1:
        return size_m3, literal(unit)
    return (1e6, "million m³") if largest_m3 >= 2e6 else (1e3, "1,000 m³")


def legend_entries(panels: list[Axes]) -> dict[str, tuple[Artist, ...]]:
    """Return what some panels have drawn: each label once, with a key for each of its colours."""
    entries: dict[str, dict[str, Artist]] = {}
    for ax in reversed(panels):
        for key, label in zip(*ax.get_legend_handles_labels(), strict=True):
            plain = _plain_key(key)
            entries.setdefault(label, {})[_colour_of(plain)] = plain
    return {label: tuple(reversed(keys.values())) for label, keys in entries.items()}


def _colour_of(key: Artist) -> str:
    if isinstance(key, Line2D):
        return to_hex(key.get_color())
    return to_hex(key.get_facecolor()) if isinstance(key, Patch) else ""


def _plain_key(key: Artist) -> Artist:
    """Return a key that can stand beside others, in the legend of another figure."""
    if isinstance(key, StepPatch) and key.get_hatch():
        return Patch(fill=False, hatch=key.get_hatch(), edgecolor=key.get_edgecolor(), linewidth=0)
    if isinstance(key, StepPatch) and not key.get_fill():
        look: dict[str, Any] = {"linestyle": key.get_linestyle(), "linewidth": key.get_linewidth()}
        return Line2D([], [], color=key.get_edgecolor(), **look)
    if isinstance(key, PolyCollection):
        return Patch(facecolor=tuple(to_rgba_array(key.get_facecolor())[0]), linewidth=0)
    return key


def add_legend(figure: Figure, entries: dict[str, tuple[Artist, ...]], **place: Any) -> None:
    """Give a figure a legend. A line that has its owner's colour in each panel shows them all."""
    keys: list[Any] = [each if len(each) > 1 else each[0] for each in entries.values()]
    side_by_side: Any = {tuple: HandlerTuple(ndivide=None, pad=0)}
    figure.legend(keys, entries, frameon=False, handler_map=side_by_side, **place)


def _add_shared_legend(figure: Figure) -> None:
    """Put one legend above the panels."""
    entries = legend_entries(figure.axes)
    if entries:
        add_legend(figure, entries, loc="outside upper center", ncols=4)


def png_bytes(figure: Figure, dots_per_inch: int = 110) -> bytes:
    """Render a figure. Of letters that no font has, `add_fallback_fonts` has warned once."""
    buffer = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=dots_per_inch, bbox_inches="tight")
    return buffer.getvalue()


def add_fallback_fonts(figure: Figure | SubFigure) -> None:
    """Give each text of a figure the fonts that it needs beside its own."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = _letters(font_manager.findfont(text.get_fontproperties()))
        lacking = {letter for letter in text.get_text() if letter.isprintable()} - own
        families = {_family_with(letter) for letter in lacking}
        if families:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, families))])
            if None in families:
                _advise_a_font()


@cache
def _letters(file: str) -> frozenset[str]:
    return frozenset(map(chr, font_manager.get_font(file).get_charmap()))


@cache
def _family_with(letter: str) -> str | None:
    """Ask the system, since matplotlib's stored list lacks the fonts installed after it."""
    for file in sorted(font_manager.findSystemFonts(), key=_plain_first):
        with suppress(OSError, RuntimeError, NotImplementedError):  # damaged, or only bitmaps
            font = font_manager.get_font(file)
            placeholders = font.family_name.replace(" ", "").endswith("LastResort")
            if font.get_char_index(ord(letter)) and not placeholders:
                if file not in {entry.fname for entry in font_manager.fontManager.ttflist}:
                    font_manager.fontManager.addfont(file)
                return font.family_name
    return None


def _plain_first(file: str) -> tuple[bool, bool, str]:
    return "Sans" not in file, "Regular" not in file, file


@cache
def _advise_a_font() -> None:
    warnings.warn(
        "no installed font has all the letters of your names, so the figures show boxes. For "
        "Chinese, Japanese and Korean, install Noto Sans CJK (on Debian and Ubuntu: apt install "
        "fonts-noto-cjk); for another script, its Noto Sans.",
        TailraceWarning,
        stacklevel=2,
    )
