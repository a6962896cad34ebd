"""Put text on the page: a user's own, a message, and the description of a result."""

import re
from collections.abc import Callable, Iterable

import streamlit as st

from tailrace.app.description import Description, Figures, Part
from tailrace.app.report.page import Draw, opening_html, parts_html
from tailrace.app.report.pictures import pictures_of
from tailrace.core.errors import reworded

# The field that stands for each argument that a message may name.
_FIELDS = {
    "column": "Column",
    "date_order": "Date order",
    "day": "Day",
    "days": "Days",
    "fill": "Fill gaps",
    "look_ahead_h": "Look-ahead",
    "prices": "Prices from a file",
    "rate": "Exchange rate",
    "rule": "Rule",
    "scenarios": "Scenarios",
    "timezone": "Time zone",
}


def plain(text: object) -> str:
    """Escape a user's text, which Streamlit would read as Markdown."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", str(text)).replace("\n", "  \n")


def with_fields(message: str) -> str:
    """Let a message that names a Python argument name the page's field instead.

    The label stands where the argument stood, as a flag does on the command line, so that any
    sentence stays whole.
    """

    def spell(argument: str, value: str | None) -> str | None:
        if argument not in _FIELDS:
            return None
        setting = "" if value is None or value == "True" else " set to " + value.strip('"')
        return f"“{_FIELDS[argument]}”{setting}"

    return reworded(message, spell).replace("Add “", "Use “")


def show(parts: Iterable[Part], title: str = "", draw: Draw = pictures_of) -> None:
    """Show some parts as a report lays them out, under any title, unless they are all empty."""
    html = parts_html(parts, draw)
    if html and title:
        st.subheader(plain(title), anchor=False)
    if html:
        st.html(html)


def show_leading(figures: Figures | None, draw: Draw) -> None:
    """Show the figures of the first screen, side by side where there is room."""
    html = parts_html([figures], draw, side_by_side=True)
    if html:
        st.html(html)


def show_description(description: Description, draw: Draw, buttons: Callable[[], None]) -> None:
    """Show the first sentences in a box, any leading figures, some buttons, and every section."""
    with st.container(border=True):
        st.html(opening_html(description.opening))
    show_leading(description.leading, draw)
    buttons()
    for title, parts in description.sections.items():
        show(parts, title, draw)
