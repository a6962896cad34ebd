"""Read numbers that are written with a decimal point or comma, and with any grouping of thousands.

Tables and the quantities of a case both read their numbers here.
"""

import re
from collections import Counter
from collections.abc import Sequence
from math import isfinite

EITHER_MARK = r"[1-9]\d{0,2}([.,])\d{3}"
"""A pattern for ``1,500`` or ``1.500``, whose mark may be decimal or may group thousands."""

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "--", "nat"}
_MISSING |= {"---", "missing", "nodata", "lücke", "?"}
_TO_ASCII = str.maketrans({"−": "-", "–": "-", " ": None, "'": None, "\u2019": None})
_AMBIGUOUS = re.compile(rf"[-+]?{EITHER_MARK}%?")
_NO_VALUE_CODE = re.compile(r"-999([.,])000")  # the code for no value shows the mark
# By decimal mark, the form of a number whose thousands may be grouped by the other mark.
_WITH_MARK = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?(e[-+]?\d+)?%?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?(e[-+]?\d+)?%?"),
}
_ENOUGH_VOTES = 1000


def plain_number(text: str) -> str:
    """Return a number's text in lower case, with a plain minus and no spaces or apostrophes."""
    return text.translate(_TO_ASCII).lower()


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, with either decimal mark."""
    text = plain_number(cell)
    return any(map(str.isdigit, text)) and bool(_fitting_marks(text))


def is_missing(cell: str) -> bool:
    """Return whether a cell is blank, or says that there is no value."""
    return plain_number(cell) in _MISSING


def is_ambiguous(text: str) -> bool:
    """Return whether a number's one mark may be decimal, or may group thousands."""
    return bool(_AMBIGUOUS.fullmatch(text))


def number_with(mark: str, text: str) -> float | None:
    """Return the finite number that a text spells with this decimal mark, if it spells one.

    >>> number_with(",", "1.250,5"), number_with(".", "93%"), number_with(".", "12,5")
    (1250.5, 0.93, None)
    """
    text = plain_number(text)
    if not _WITH_MARK[mark].fullmatch(text):
        return None
    digits = text.replace("," if mark == "." else ".", "").replace(mark, ".")
    try:
        value = float(digits.removesuffix("%"))
    except ValueError:
        return None
    if not isfinite(value):
        return None
    return round(value / 100, 14) if text.endswith("%") else value


def decimal_mark(
    heading: Sequence[str], rows: Sequence[Sequence[str]], preamble: Sequence[str]
) -> str | None:
    """Return the mark in most of a table's numbers that can be read only one way, if any can."""
    votes: Counter[str] = Counter(_NO_VALUE_CODE.findall(" ".join(preamble)))
    for cells in (heading, *rows):
        for text in map(plain_number, cells):
            fitting = _fitting_marks(text)
            if len(fitting) == 1:
                votes.update(fitting)
            elif fitting:
                votes.update(_NO_VALUE_CODE.findall(text))
        if votes.total() > _ENOUGH_VOTES:
            break
    if votes:
        return votes.most_common(1)[0][0]
    figures = (plain_number(cell) for line in preamble for cell in line.split(";"))
    if any(is_number(text) and _fitting_marks(text) == [","] for text in figures):
        return ","  # but a point above the table may be a version's or a coordinate's
    ambiguous = {cell for cells in rows[:50] for cell in cells if is_ambiguous(cell)}
    if len(ambiguous) > 3 and all(cell.endswith(".000") for cell in ambiguous):
        return "."  # readings are not all whole thousands
    return None


def _fitting_marks(text: str) -> list[str]:
    return [mark for mark, form in _WITH_MARK.items() if form.fullmatch(text)]
