"""Choose the series that is meant, and read its values.

A series is one column of values and, in a long table, some of the rows. A value is left out if it
is a code for no reading, or if a quality flag rejects it.
"""

import re
from collections import Counter
from dataclasses import replace
from math import nan

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, suggest
from tailrace.series.decimal_marks import is_missing, is_number
from tailrace.series.download.layout import Layout, counts_rows
from tailrace.series.formats import Row
from tailrace.series.heading_units import ColumnUnit
from tailrace.series.tables import Sheet, split_words, words
from tailrace.series.units import Kind

# Headings of columns whose numbers are labels, and not values.
_NOT_A_VALUE = re.compile(
    r"\b(id|ptid|no|nbr|number|cd|code|flag|version|param|parameter|pos|group|quality|sym|index"
    r"|unnamed|status|valid|ok|qc|sequence)\b"
)
# Headings of text columns that do not tell one series from another.
_NOT_A_KEY = re.compile(r"\b(cd|flag|dstflag|currency|units?|sym|quality|status|tz|time ?zone)\b")
_SUBJECT = re.compile(  # a heading over what a series is of
    r"(price ?|bidding )?(area|zone)|node|region( ?id)?|auction"
    r"|(station|site|plant|reservoir|dam)( id| name)?"
)
_MOST_SHOWN = 24
_NO_READING = {-9999.0, -99999.0, -999999.0}
# Numbers such as -999, -777.7 or -9998.
_LIKELY_CODE = re.compile(r"-(\d)\1{2,}(\.\1+)?|-999[78]")
_MISSING_WORDS = (
    r"missing|no.?data|no value|fill.?value|fehlwert|lücke|manglende|saknas|manquante|gaps?"
)
_CODE = r"(?<![\w.,-])(-\d+|9{3,})(?:[.,](\d+))?(?![\w-])"
# A code that a title declares, as in "missing values: -999" or "-999 = no data".
_DECLARED = re.compile(
    rf"(?i)(?:{_MISSING_WORDS})[^\d\n]{{0,30}}?{_CODE}|{_CODE}[^\d\n]{{0,15}}(?:{_MISSING_WORDS})"
)
# What a gauge writes in place of a number, such as ice or an equipment fault.
_GAUGE_REMARKS = {
    "ice",
    "eqp",
    "ssn",
    "dis",
    "rat",
    "mnt",
    "bkw",
    "fld",
    "pr",
    "***",
    "m",
    "brt",
    "art",
}
_DRY_BED = {"dry", "zfl"}

# A column of flags is headed by one of these, with only fillers or its value's name beside it.
_FLAG_WORDS = re.compile(
    r"\b(quality|qual|qc|qf|flags?|status|state|valid|validity|ok|kvalitet|qualität|qualité"
    r"|güte|grade|error|invalid|questionable|remarks?|comments?)\b"
)
_FLAG_FILLERS = {"data", "code", "value", "reading", "is", "opc", "of", "meter", "sensor", "signal"}
# The flags that reject a value, and those that need no mention.
_BAD = re.compile(
    r"(?i)(?<!no )\b(bad|poor|unusable|schlecht|invalid"
    r"|not (valid|ok|good|connected)|nok|err(or)?|fault\w*|fail\w*|missing"
    r"|no data|suspect|uncertain|questionable|doubtful|rejected|offline|time ?out|stale"
    r"|ungültig|gestört|fehler\w*|ugyldig|ogiltig|feil|fel|invalide|mauvais)"
)
_GOOD = re.compile(r"(?i)|good|ok|valid|normal|a|v|approved|gut|gültig|god|true|yes|y|1|0|192")
_NO = {"false", "no", "n", "0"}
_YES = {"true", "yes", "y", "1"}
_OPC_GOOD = "192"  # control systems number their qualities, and all below this are bad or uncertain
_MOST_FLAGS_NAMED = 4


def choose_series(
    layout: Layout, wanted: str | None, clock: list[int]
) -> tuple[Sheet, int, list[str]]:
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
    column = None
    picked = list[str]()
    for name in _names(wanted, sheet, free):
        found = _by_heading(sheet, name, free)
        if found is not None and found not in keys:
            column = found
            continue
        rows = next(filter(None, (_rows_with(sheet, name, n) for n in free)), None)
        if rows:
            sheet = replace(sheet, rows=rows)
            picked = [*picked, name]
        elif found is not None:
            raise sheet.fault(
                sheet.rows[0],
                f"the column {name!r} holds no plain numbers: {sheet.rows[0].cell(found)[:40]!r}. "
                "Write them as 12.5, or name another column.",
            )
        else:
            known = [sheet.heading.cell(n) for n in numeric]
            known += [name for n in keys for name in _distinct_cells(sheet, n)][:200]
            raise InputError(
                f"{sheet.path}: `column` {name}: nothing is called that. {suggest(name, known)}"
            )
    asked = list(picked)
    sheet = _publishers_rows(layout, sheet, picked)
    if clock:
        _check_one_series(sheet, keys, clock, asked)
    return (
        sheet,
        _default_column(layout, sheet, numeric, asked) if column is None else column,
        picked,
    )


def _publishers_rows(layout: Layout, sheet: Sheet, picked: list[str]) -> Sheet:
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
    """Return whether most of a column's cells are numbers, judged by a sample if that has any."""

    def filled_cells(rows: tuple[Row, ...]) -> list[str]:
        return [row.cell(column) for row in rows if not is_missing(row.cell(column))]

    sample = sheet.rows[:: max(len(sheet.rows) // 500, 1)]
    cells = filled_cells(sample) or filled_cells(sheet.rows)
    return 2 * sum(is_number(cell) or _is_gauge_remark(cell) for cell in cells) > len(cells)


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
    """Return the rows that have a name in a column, alone or as in ``BZN|NO2``."""
    wanted = name.casefold()
    cells = {row.cell(column) for row in sheet.rows}
    fitting = {
        cell for cell in cells if wanted in (cell.casefold(), cell.casefold().rpartition("|")[2])
    }
    return tuple(row for row in sheet.rows if row.cell(column) in fitting)


def _distinct_cells(sheet: Sheet, column: int) -> list[str]:
    return [name for name in dict.fromkeys(row.cell(column) for row in sheet.rows) if name]


def _check_one_series(sheet: Sheet, keys: list[int], clock: list[int], picked: list[str]) -> None:
    """Refuse a long table in which several names share each time, or follow one another."""
    times = len({tuple(row.cell(n).partition(" - ")[0] for n in clock) for row in sheet.rows})
    several = []
    for column in keys:
        heading = words(sheet.heading.cell(column))
        names = _distinct_cells(sheet, column)
        overlaps = heading == "resolution" and times < len(sheet.rows)
        if len(names) > 1 and (
            len(sheet.rows) >= 1.5 * times or overlaps or _SUBJECT.fullmatch(heading)
        ):
            several.append(names)
    if several:
        raise _several_series_error(sheet, max(several, key=len), picked)


def _default_column(layout: Layout, sheet: Sheet, numeric: list[int], picked: list[str]) -> int:
    """Narrow the columns of numbers by the publisher's habit, then to those that are no label."""
    headings = sheet.heading.cells
    habit = layout.publisher.value
    for keep in (
        lambda n: habit and re.search(habit, headings[n], re.IGNORECASE),
        lambda n: not _NOT_A_VALUE.search(words(headings[n])) and not counts_rows(sheet, n),
    ):
        numeric = [n for n in numeric if keep(n)] or numeric
    if len(numeric) > 1:
        raise _several_series_error(sheet, [headings[n] for n in numeric], picked)
    if not numeric:
        cells = ", ".join(map(repr, sheet.rows[0].cells))[:120]
        raise sheet.fault(
            sheet.rows[0],
            f"no column holds plain numbers: {cells}. Add the values, written as 12.5.",
        )
    return numeric[0]


def _several_series_error(sheet: Sheet, names: list[str], picked: list[str]) -> InputError:
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return InputError(
        f"{sheet.path}: it holds several series: {'; '.join(names[:_MOST_SHOWN])}{more}. "
        f'Choose one, as in `column="{",".join([*picked, names[0]])}"`.'
    )


def _is_gauge_remark(cell: str) -> bool:
    """Return whether a cell holds a gauge's remark in place of a number."""
    return cell.lower() in _GAUGE_REMARKS | _DRY_BED


def values_in(sheet: Sheet, column: int, unit: ColumnUnit | None) -> tuple[Floats, list[str]]:
    """Return a column in our unit, with NaN for no value, and notes on the codes that it held."""
    dry = 0.0 if unit is None or unit.kind is Kind.FLOW else nan
    remarks = dict.fromkeys(_GAUGE_REMARKS, nan) | dict.fromkeys(_DRY_BED, dry)
    cells = [row.cell(column).lower() for row in sheet.rows]
    remarks |= {cell: nan for cell in set(cells) if cell[:1].isalpha() and _BAD.search(cell)}
    flagged, notes = _flagged_as_bad(sheet, column)
    values = np.full(len(cells), nan)
    for place, (row, cell) in enumerate(zip(sheet.rows, cells, strict=True)):
        if not flagged[place]:
            known = cell in remarks
            values[place] = remarks[cell] if known else sheet.number(row, column, optional=True)
    codes = _codes_for_no_value(sheet, values, unit)
    notes += [f"{code:g} stands for no value." for code in codes if code in values]
    if dry == 0 and not _DRY_BED.isdisjoint(cells):
        notes.append("A dry bed is a flow of 0.")
    values[np.isin(values, codes)] = nan
    return values * (unit.factor if unit else 1), notes


def _codes_for_no_value(sheet: Sheet, values: Floats, unit: ColumnUnit | None) -> list[float]:
    """Return the usual codes, those that the file declares, and -999 or its like on their own."""
    codes = _NO_READING | {
        float(f"{found[1] or found[3]}.{found[2] or found[4] or 0}")
        for found in _DECLARED.finditer("\n".join(sheet.preamble))
    }
    negative = set(values[values < 0].tolist()) - codes  # among others, -999 may be a price
    is_water = unit is not None and unit.kind is not Kind.PRICE
    if all(_LIKELY_CODE.fullmatch(f"{x:g}") or (is_water and x == -99) for x in negative):
        codes |= negative
    return sorted(codes)


def _flagged_as_bad(sheet: Sheet, column: int) -> tuple[list[bool], list[str]]:
    """Mark the rows whose quality flag rejects their value, and name every flag but a good one."""
    flag_column = _flag_column(sheet, column)
    if flag_column is None:
        return [False] * len(sheet.rows), []
    heading = sheet.heading.cell(flag_column)
    flags = [row.cell(flag_column) for row in sheet.rows]
    counts = Counter(flags)
    bad = _bad_flags(heading, set(counts))
    usual = counts.most_common(1)[0][0]
    notes = [
        f"Values marked {flag[:20]!r} under {heading!r} are "
        f"{'left out' if flag in bad else 'used'}: {count:,}."
        for flag, count in counts.most_common()
        if flag in bad or not _GOOD.fullmatch(flag) or (flag != usual and flag.isdecimal())
    ]
    return [flag in bad for flag in flags], notes[:_MOST_FLAGS_NAMED]


def _bad_flags(heading: str, flags: set[str]) -> set[str]:
    """Return those flags of a column that reject a value. Its heading says how to read them."""
    bad = {flag for flag in flags if _BAD.search(flag)}
    if re.search("remark|comment", words(heading)):  # these may be about the plant instead
        bad = {flag for flag in bad if set(words(_BAD.sub("", flag)).split()) <= _FLAG_FILLERS}
    if re.search(r"\b(valid|validity|ok)\b", split_words(heading)):
        bad |= {flag for flag in flags if flag.lower() in _NO}
    if _BAD.search(heading) and {flag.lower() for flag in flags} <= {*_YES, *_NO, ""}:
        bad |= {flag for flag in flags if flag.lower() in _YES}
    if flags - {""} == {"G", "B"}:
        bad.add("B")
    if _OPC_GOOD in flags:
        bad |= {flag for flag in flags if flag.isdecimal() and int(flag) < int(_OPC_GOOD)}
    return bad


def _flag_column(sheet: Sheet, column: int) -> int | None:
    """Return the column of a value's flags: the next that names no other column of values."""
    own_words = set(split_words(sheet.heading.cell(column)).split()) | _FLAG_FILLERS
    fitting = [
        place
        for place, heading in enumerate(map(split_words, sheet.heading.cells))
        if place != column
        and _FLAG_WORDS.search(heading)
        and set(_FLAG_WORDS.sub("", heading).split()) <= own_words
    ]
    cells = sheet.heading.cells
    fitting = [n for n in fitting if not re.search("(?i)remark|comment|grade", cells[n])] or fitting
    return next((place for place in fitting if place > column), max(fitting, default=None))
