"""Read a column's values, and leave out those that a code or a quality flag marks as no value."""

import re
from collections import Counter
from math import nan

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.series.heading_units import ColumnUnit
from tailrace.series.tables import Sheet, split_words, words
from tailrace.series.units import Kind

_NO_READING = {-9999.0, -99999.0, -999999.0}
_LIKELY_CODE = re.compile(r"-(\d)\1{2,}(\.\1+)?|-999[78]")
_MISSING = r"missing|no.?data|no value|fill.?value|fehlwert|lücke|manglende|saknas|manquante|gaps?"
_CODE = r"(?<![\w.,-])(-\d+|9{3,})(?:[.,](\d+))?(?![\w-])"
_DECLARED = re.compile(
    rf"(?i)(?:{_MISSING})[^\d\n]{{0,30}}?{_CODE}|{_CODE}[^\d\n]{{0,15}}(?:{_MISSING})"
)
_REMARKS = {"ice", "eqp", "ssn", "dis", "rat", "mnt", "bkw", "fld", "pr", "***", "m", "brt", "art"}
_NO_FLOW = {"dry", "zfl"}

_FLAG_WORDS = re.compile(
    r"\b(quality|qual|qc|qf|flags?|status|state|valid|validity|ok|kvalitet|qualität|qualité"
    r"|güte|grade|error|invalid|questionable|remarks?|comments?)\b"
)
_FLAG_FILLERS = {"data", "code", "value", "reading", "is", "opc", "of", "meter", "sensor", "signal"}
_BAD = re.compile(
    r"(?i)(?<!no )\b(bad|poor|unusable|schlecht|invalid|not (valid|ok|good|connected)|nok|err(or)?|fault\w*|fail\w*|missing"
    r"|no data|suspect|uncertain|questionable|doubtful|rejected|offline|time ?out|stale"
    r"|ungültig|gestört|fehler\w*|ugyldig|ogiltig|feil|fel|invalide|mauvais)"
)
_GOOD = re.compile(r"(?i)|good|ok|valid|normal|a|v|approved|gut|gültig|god|true|yes|y|1|0|192")
_NO = {"false", "no", "n", "0"}
_YES = {"true", "yes", "y", "1"}
_OPC_GOOD = "192"  # control systems number their qualities, and all below this are bad or uncertain
_MOST_FLAGS_NAMED = 4


def is_gauge_remark(cell: str) -> bool:
    """Return whether a cell holds a gauge's remark in place of a number."""
    return cell.lower() in _REMARKS | _NO_FLOW


def values_in(sheet: Sheet, column: int, unit: ColumnUnit | None) -> tuple[Floats, list[str]]:
    """Return a column in our unit, with NaN for no value, and notes on the codes that it held."""
    dry = 0.0 if unit is None or unit.kind is Kind.FLOW else nan
    remarks = dict.fromkeys(_REMARKS, nan) | dict.fromkeys(_NO_FLOW, dry)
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
    if dry == 0 and not _NO_FLOW.isdisjoint(cells):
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
    bad = {flag for flag in counts if _BAD.search(flag)}
    if re.search("remark|comment", words(heading)):  # these may be about the plant instead
        bad = {flag for flag in bad if set(words(_BAD.sub("", flag)).split()) <= _FLAG_FILLERS}
    if re.search(r"\b(valid|validity|ok)\b", split_words(heading)):
        bad |= {flag for flag in counts if flag.lower() in _NO}
    if _BAD.search(heading) and {flag.lower() for flag in counts} <= {*_YES, *_NO, ""}:
        bad |= {flag for flag in counts if flag.lower() in _YES}
    if set(counts) - {""} == {"G", "B"}:
        bad.add("B")
    if _OPC_GOOD in counts:
        bad |= {flag for flag in counts if flag.isdecimal() and int(flag) < int(_OPC_GOOD)}
    usual = counts.most_common(1)[0][0]
    notes = [
        f"Values marked {flag[:20]!r} under {heading!r} are "
        f"{'left out' if flag in bad else 'used'}: {count:,}."
        for flag, count in counts.most_common()
        if flag in bad or not _GOOD.fullmatch(flag) or (flag != usual and flag.isdecimal())
    ]
    return [flag in bad for flag in flags], notes[:_MOST_FLAGS_NAMED]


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
