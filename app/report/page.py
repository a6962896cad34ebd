"""Show a description as HTML that fits a screen, a phone and a sheet of paper."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import jinja2

from tailrace.app.description import (
    SIGNS,
    Description,
    Figures,
    Part,
    Picture,
    SmallPrint,
    Table,
    in_full,
)
from tailrace.app.report.pictures import pictures_of
from tailrace.app.result_kinds import describe
from tailrace.core.version import __version__

PAGE_LETTERS = 108  # across A4, in the type that layout.css gives a printed table
PHONE_LETTERS = 47
_PADDING = 2
_BOLD = 1.15  # how much wider the letters of a heading are
_NARROWEST_TEXT = 9
_TEXT_WRAPS_AT = 14
_MOST_CARDS = 3  # a longer table is cut in pieces, if each has room for the rows' labels
_WIDEST_REPEATED = 32
Draw = Callable[..., list[Picture]]


def report(result: Any) -> str:
    """Lay a result out as one HTML page, which needs no network and runs no code.

    Parameters
    ----------
    result : result
        What any study returns, such as an `Equilibrium`, a `Backtest` or the table of `sweep`.

    Returns
    -------
    str
        The page's HTML, with the answer, its tables and its figures. Write it to a file as UTF-8.

    See Also
    --------
    board_report : Writes one owner's case for or against standing terms.
    describe : Gives the same sentences and tables as data.

    Examples
    --------
    >>> import tailrace
    >>> "<h1>Two plants" in tailrace.report(tailrace.schedule("two-plants"))
    True
    """
    return page(describe(result))


def page(description: Description) -> str:
    """Return a page that needs no network."""
    sections = {title: parts_html(parts) for title, parts in description.sections.items()}
    return rendered(
        "page.html",
        description=description,
        opening=opening_html(description.sentences),
        leading=parts_html([description.leading], side_by_side=True),
        sections=sections,
        version=__version__,
    )


def opening_html(sentences: Iterable[Part]) -> str:
    """Return the first sentences, with any small print after the others."""
    return parts_html(sorted(in_full(sentences), key=lambda part: isinstance(part, SmallPrint)))


def parts_html(parts: Iterable[Part], draw: Draw = pictures_of, side_by_side: bool = False) -> str:
    """Return some parts in full, or nothing if all are empty. `draw` draws a result's figures."""
    shown: list[Part] = []
    for part in in_full(parts):
        shown += draw(part.result, *part.names) if isinstance(part, Figures) else [part]
    return rendered("parts.html", parts=shown, side_by_side=side_by_side) if shown else ""


def column_widths(table: Table) -> list[int]:
    """Return the letters that each column needs. Headings and text wrap, and numbers do not."""
    widths = []
    for place, heading in enumerate(table.headings):
        longest_cell = max((len(row[place]) for row in table.rows), default=0)
        longest_word = max(map(len, heading.split()), default=0)
        width = max(longest_cell, round(_BOLD * longest_word))
        if place < table.labels:
            width = min(max(width, _NARROWEST_TEXT), _TEXT_WRAPS_AT)
        widths.append(_PADDING + width)
    return widths


def pieces(table: Table, letters: int) -> list[Table]:
    """Cut a table between its columns into pieces that are at most some letters wide."""
    return table.split(column_widths(table), letters)


def on_phone(table: Table) -> str:
    """Return how a phone shows a table: ``whole``, in narrow ``pieces``, or a row a ``card``."""
    widths = column_widths(table)
    if sum(widths) <= PHONE_LETTERS:
        return "whole"
    if table.labels <= 1:
        return "pieces"
    has_figures = table.labels < len(widths)
    labels_fit = sum(widths[: table.labels]) <= _WIDEST_REPEATED
    return "pieces" if len(table.rows) > _MOST_CARDS and has_figures and labels_fit else "card"


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("tailrace.app.report", "templates")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    templates.globals |= {
        "type_of": lambda part: type(part).__name__,
        "pieces": pieces,
        "SIGNS": SIGNS,
        "on_phone": on_phone,
        "PAGE_LETTERS": PAGE_LETTERS,
        "PHONE_LETTERS": PHONE_LETTERS,
    }
    return templates


def rendered(template: str, **values: Any) -> str:
    """Fill in one of the templates. Every value stays text."""
    return _templates().get_template(template).render(values)
