"""Choose the one series that is meant: its column of values and, in a long table, its rows."""

import re
from dataclasses import replace

from tailrace.core.errors import InputError, suggest
from tailrace.series.decimal_marks import is_missing, is_number
from tailrace.series.download.layout import Layout, counts_rows
from tailrace.series.download.values import is_gauge_remark
from tailrace.series.formats import Row
from tailrace.series.tables import Sheet, words

_NOT_A_VALUE = re.compile(
    r"\b(id|ptid|no|nbr|number|cd|code|flag|version|param|parameter|pos|group|quality|sym|index"
    r"|unnamed|status|valid|ok|qc|sequence)\b"
)
_NOT_A_KEY = re.compile(r"\b(cd|flag|dstflag|currency|units?|sym|quality|status|tz|time ?zone)\b")
_SUBJECT = re.compile(  # a heading over what a series is of
    r"(price ?|bidding )?(area|zone)|node|region( ?id)?|auction|(station|site|plant|reservoir|dam)( id| name)?"
)
_MOST_SHOWN = 24


def choose(layout: Layout, wanted: str | None, clock: list[int]) -> tuple[Sheet, int, list[str]]:
    """Return the series' rows, its column, and the names that picked its rows.

    `wanted` is a heading, a name in a column such as a zone, or several of these with commas.
    `clock` holds the columns that tell the time.
    """
    sheet = layout.sheet
    free = [n for n in range(len(sheet.heading.cells)) if n not in clock]
    numeric = [n for n in free if _holds_numbers(sheet, n)]
    keys = [
        n for n in free if n not in numeric and not _NOT_A_KEY.search(words(sheet.heading.cell(n)))
    ]
    column, picked = None, list[str]()
    for name in _names(wanted, sheet, free):
        if (found := _by_heading(sheet, name, free)) is not None and found not in keys:
            column = found
        elif rows := next(filter(None, (_rows_with(sheet, name, n) for n in free)), None):
            sheet, picked = replace(sheet, rows=rows), [*picked, name]
        elif found is not None:
            raise sheet.fault(
                sheet.rows[0],
                f"the column {name!r} holds no plain numbers: {sheet.rows[0].cell(found)[:40]!r}. "
                "Write them as 12.5, or name another column.",
            )
        else:
            known = [sheet.heading.cell(n) for n in numeric]
            known += [name for n in keys for name in _values(sheet, n)][:200]
            raise InputError(
                f"{sheet.path}: `column` {name}: nothing is called that. {suggest(name, known)}"
            )
    asked = list(picked)
    sheet = _filtered(layout, sheet, picked)
    if clock:
        _check_one_series(sheet, keys, clock, asked)
    return sheet, _default(layout, sheet, numeric, asked) if column is None else column, picked


def _filtered(layout: Layout, sheet: Sheet, picked: list[str]) -> Sheet:
    """Keep the rows that the publisher means, unless others have been asked for."""
    only = layout.publisher.only
    for heading, pattern in (layout.publisher.prefers | only).items():
        if heading not in sheet.heading.cells:
            continue
        column = sheet.heading.cells.index(heading)
        held = dict.fromkeys(row.cell(column) for row in sheet.rows)
        meant = [text for text in held if re.fullmatch(pattern, text, re.IGNORECASE)]
        if meant:
            if len(meant) < len(held):
                picked.append(f"{heading} {meant[0]}")
            sheet = replace(sheet, rows=tuple(r for r in sheet.rows if r.cell(column) in meant))
        elif heading in only and not any(_rows_with(sheet, name, column) for name in picked):
            other = next(iter(held))
            raise InputError(
                f"{sheet.path}: its rows have {other!r} under {heading}, which is not the usual "
                "series. Download that, or ask for this one, as in "
                f'`column="{",".join([*picked, other])}"`.'
            )
    return sheet


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    step = max(len(sheet.rows) // 500, 1)
    cells = [cell for row in sheet.rows[::step] if not is_missing(cell := row.cell(column))]
    cells = cells or [cell for row in sheet.rows if not is_missing(cell := row.cell(column))]
    return 2 * sum(is_number(cell) or is_gauge_remark(cell) for cell in cells) > len(cells)


def _names(wanted: str | None, sheet: Sheet, free: list[int]) -> list[str]:
    if not wanted or not wanted.strip():
        return []
    whole = _by_heading(sheet, wanted, free) is not None or any(
        _rows_with(sheet, wanted, n) for n in free
    )
    return [wanted] if whole else [name.strip() for name in wanted.split(",")]


def _by_heading(sheet: Sheet, name: str, free: list[int]) -> int | None:
    """Match a whole heading, or else the part before its unit."""
    for cut in (r"$^", r"\s*[(\[].*"):
        found = [n for n in free if words(re.sub(cut, "", sheet.heading.cell(n))) == words(name)]
        if len(found) > 1:
            both = " and ".join(repr(sheet.heading.cell(n)) for n in found)
            raise InputError(f"{sheet.path}: `column` {name} fits {both}. Name one in full.")
        if found and words(name):
            return found[0]
    return None


def _rows_with(sheet: Sheet, name: str, column: int) -> tuple[Row, ...]:
    name = name.casefold()
    return tuple(
        r for r in sheet.rows if name in (c := r.cell(column).casefold(), c.rpartition("|")[2])
    )


def _values(sheet: Sheet, column: int) -> list[str]:
    return [name for name in dict.fromkeys(row.cell(column) for row in sheet.rows) if name]


def _check_one_series(sheet: Sheet, keys: list[int], clock: list[int], picked: list[str]) -> None:
    """Refuse a long table in which several names share each time, or follow one another."""
    times = len({tuple(row.cell(n).partition(" - ")[0] for n in clock) for row in sheet.rows})
    several = []
    for column in keys:
        heading = words(sheet.heading.cell(column))
        names = _values(sheet, column)
        overlaps = heading == "resolution" and times < len(sheet.rows)
        if len(names) > 1 and (
            len(sheet.rows) >= 1.5 * times or overlaps or _SUBJECT.fullmatch(heading)
        ):
            several.append(names)
    if several:
        raise _several(sheet, max(several, key=len), picked)


def _default(layout: Layout, sheet: Sheet, numeric: list[int], picked: list[str]) -> int:
    """Narrow the columns of numbers by the publisher's habit, then to those that are no label."""
    headings, habit = sheet.heading.cells, layout.publisher.value
    for keep in (
        lambda n: habit and re.search(habit, headings[n], re.IGNORECASE),
        lambda n: not _NOT_A_VALUE.search(words(headings[n])) and not counts_rows(sheet, n),
    ):
        numeric = [n for n in numeric if keep(n)] or numeric
    if len(numeric) > 1:
        raise _several(sheet, [headings[n] for n in numeric], picked)
    if not numeric:
        cells = ", ".join(map(repr, sheet.rows[0].cells))[:120]
        raise sheet.fault(
            sheet.rows[0],
            f"no column holds plain numbers: {cells}. Add the values, written as 12.5.",
        )
    return numeric[0]


def _several(sheet: Sheet, names: list[str], picked: list[str]) -> InputError:
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return InputError(
        f"{sheet.path}: it holds several series: {'; '.join(names[:_MOST_SHOWN])}{more}. "
        f'Choose one, as in `column="{",".join([*picked, names[0]])}"`.'
    )
