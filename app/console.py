"""Write to the terminal: results on standard output, everything else on standard error.

Markup and emoji codes are off, so users' names print as they were typed.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from tailrace.app.description import Description, Part, Table, Verbatim, in_short
from tailrace.app.flags import with_flags

# Control characters other than the line feed print as spaces.
_CONTROLS = dict.fromkeys((*range(10), *range(11, 32), *range(127, 160)), " ")
_PADDING = 2  # between two columns
_ROOM_PER_COLUMN = 4  # for its padding, and for headings and numbers of more than one word
_PROGRESS_INTERVAL_S = 5


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 100)
    return console


def say(text: str = "", style: str = "", wrap: bool = True) -> None:
    """Print a part of the result; unwrapped, if it is to be copied."""
    _console().print(Text(with_flags(text).translate(_CONTROLS), style), soft_wrap=not wrap)


def tell(text: str) -> None:
    """Print an error, a warning or a remark, unwrapped."""
    _console(stderr=True).print(Text(with_flags(text).translate(_CONTROLS)), soft_wrap=True)


def show(description: Description) -> None:
    """Print a description in short. An empty line takes the place of each section's title."""
    say(description.headline, "bold")
    show_parts(description.opening)
    for section in description.sections.values():
        if in_short(section):
            say()
            show_parts(section)


def show_parts(parts: Iterable[Part]) -> None:
    """Print some sentences, lists and tables in short."""
    for place, part in enumerate(in_short(parts)):
        if isinstance(part, Table):
            if place > 0:
                say()
            show_table(part)
        elif isinstance(part, Verbatim):
            say(f"\n{part.text}", wrap=False)
        elif isinstance(part, list):
            say("\n".join(part))
        else:
            say(part)


def show_table(table: Table) -> None:
    """Print a table. One of numbers that is too wide is cut between its columns."""
    console = _console()
    if table.caption:
        say(table.caption)
    pieces = [table]
    if table.labels == 1:
        widths = [_PADDING + _widest(cells, "\n") for cells in _columns(table)]
        pieces = table.split(widths, console.width + _PADDING)
    for place, piece in enumerate(pieces):
        if place > 0:
            say()
        console.print(_rich_table(piece, console.width))


def _columns(table: Table) -> list[tuple[str, ...]]:
    return list(zip(table.headings, *table.rows, strict=True))


def _widest(cells: Iterable[str], separator: str | None) -> int:
    """Return the length of the longest line, or with no separator of the longest word."""
    return max((len(piece) for cell in cells for piece in cell.split(separator)), default=0)


def _rich_table(table: Table, width: int) -> rich.table.Table:
    """Numbers never wrap. Nor do one-word names, as long as every word has room."""
    drawn = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    columns = _columns(table)
    words_fit = sum(_widest(cells, None) + _ROOM_PER_COLUMN for cells in columns) <= width
    for place, cells in enumerate(columns):
        holds_numbers = place >= table.labels
        holds_names = words_fit and not any(" " in cell for cell in cells)
        drawn.add_column(
            Text(cells[0].translate(_CONTROLS)),
            justify="right" if holds_numbers else "left",
            no_wrap=holds_numbers or holds_names,
            overflow="fold",
        )
    for row in table.rows:
        drawn.add_row(*(Text(cell.translate(_CONTROLS)) for cell in row))
    return drawn


def show_json(data: dict[str, Any]) -> None:
    """Print one JSON object, in ASCII so that any console can carry it."""
    from tailrace.core.results import json_pieces  # the help loads without pandas

    sys.stdout.writelines(json_pieces(data))
    sys.stdout.write("\n")


@contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Show what long work is doing: a spinner on a terminal, else a line every few seconds."""
    console = _console(stderr=True)
    if console.is_terminal:
        spinner = "dots" if console.encoding.startswith("utf") else "line"
        with console.status(Text(first), spinner=spinner) as status:
            yield lambda text: status.update(Text(text.translate(_CONTROLS)))
        return
    latest = first
    began = monotonic()
    done = Event()

    def update(text: str) -> None:
        nonlocal latest
        latest = text

    def report() -> None:
        while not done.wait(_PROGRESS_INTERVAL_S):
            tell(f"[{monotonic() - began:.0f} s] {latest}")

    thread = Thread(target=report, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        done.set()
        thread.join()
