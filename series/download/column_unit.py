"""Find a column's unit: in its cells, in a column beside it, in its heading or above the table."""

import re
from collections.abc import Iterator

from tailrace.core.errors import InputError
from tailrace.series.decimal_marks import is_missing
from tailrace.series.download.layout import Layout
from tailrace.series.download.publishers import CODED_UNITS
from tailrace.series.formats import Row
from tailrace.series.heading_units import (
    DOLLARS,
    PRICE_WORDS,
    ColumnUnit,
    unit_in,
    unit_in_heading,
    unit_named,
)
from tailrace.series.tables import Sheet, split_words, words
from tailrace.series.units import Kind

# The headings of a column of units, and of a column that says what is measured.
_UNIT_COLUMN = re.compile(
    r"currency|((.* )?measure(ment)?|eng|value|ts)? ?units?( ?(of measure\w*|name|code|symbol))?"
    r"|uom|\w*(einheit|enhet)|yksikkö|unité|unidad"
)
_PARAMETER_COLUMN = re.compile(
    r"(par(a?m|ameter)|variable|quantity|measure(ment)?|series|sensor|(mess)?gr[öo]sse|storhet)"
    r"( ?(cd|code|name|namn|navn|type|description|paramètre))?"
)
# A line such as "Unit: cfs", with the unit as its group.
_UNIT_LABEL = re.compile(
    r"(?i)(?:^|;\s*)\W*(?:units?(?: of measure\w*)?|\w*(?:einheit|enhet)|unité|unidad)"
    r"\s*[:;=]+\s*([^;]+)$"
)
_MENTIONS_UNIT = re.compile(r"(?i)\b(units?|einheit|enhet|unité|unidad)\b")
_LEVEL_WORDS = r"level|stage|elev|height|pegel|wasserstand|vannstand|vattenstånd|niveau|hauteur"
_KIND_BY_HEADING = {
    _LEVEL_WORDS: Kind.HEIGHT,
    r"flow|discharge|^q\b|abfluss|durchfluss|vannføring|vattenföring|débit|caudal": Kind.FLOW,
    PRICE_WORDS: Kind.PRICE,
    r"load|power|demand": Kind.POWER,
}
_WEATHER = re.compile(r"temp|precip|rain")
# A quantity at the end of a text, such as "50 MW", whose unit is not that of a column.
_QUANTITY_IN_TEXT = re.compile(
    r"(?<![\w^])(?!1,?000 |10\^?[369] )\d[\d.,]* ?[^\s\d]+\d?( \D{0,8})?$"
)


class UnitError(InputError):
    """A file's unit is not understood, or is not the only one that it names."""


def unit_of(layout: Layout, sheet: Sheet, column: int) -> ColumnUnit | None:
    """Return a column's unit, or None if the file names none. One that is unknown is refused."""
    heading = sheet.heading.cell(column)
    rows = [row for row in sheet.rows if not is_missing(row.cell(column))]
    cells = [layout.cell_units.get((row.line, column), "") for row in rows]
    in_cells = _one_unit(sheet, rows, cells)
    in_heading = unit_in_heading(heading)
    habits = _publishers_units(layout, heading)
    if habits and in_heading and in_heading.written == heading.casefold():
        in_heading = None  # CAISO heads its prices "MW"
    if in_cells and in_heading and not in_cells.agrees_with(in_heading):
        raise UnitError(
            f"{sheet.path}: the heading {heading!r} names one unit, but its cells are in "
            f"{in_cells.written}. Keep the one that is right."
        )
    if in_heading and in_heading.kind is not Kind.PRICE:
        named = [in_heading]  # a column of units may be about another column of values
    else:
        in_rows = _in_other_columns(sheet, rows)
        named = [unit for unit in (in_cells, *in_rows, in_heading, *habits) if unit]
        if in_heading:
            named = [unit for unit in named if unit.kind in (Kind.PRICE, None)]
    if not named:
        named = _above_the_table(sheet, heading, None) or _in_any_label(sheet, rows)
    elif named[0].kind is Kind.PRICE and not (named[0].money and named[0].names_energy):
        named += _above_the_table(sheet, heading, Kind.PRICE)
    if not named:
        return None
    unit = _whole_price(named) if named[0].kind is Kind.PRICE else named[0]
    if unit.kind is None:
        raise UnitError(
            f"{sheet.path}: the values under {heading!r} are in {unit.written[:40]!r}, which is "
            "not a known unit of price, flow, volume, level or power. Convert them, or write the "
            "unit in the heading as m3/s, cfs, EUR/MWh or the like."
        )
    return unit


def _whole_price(named: list[ColumnUnit]) -> ColumnUnit:
    """Return a price's unit, whose currency and energy may be named in different places."""
    telling = (unit for unit in named if unit.names_energy or unit.kind is None)
    per_energy = next(telling, named[0])
    monies = [unit.money for unit in named if unit.money]
    if monies[:1] == ["$"]:  # a bare sign says less than a code
        monies = [money for money in monies if money in DOLLARS - {"$"}] or monies
    return per_energy._replace(money=monies[0] if monies else "")


def _publishers_units(layout: Layout, heading: str) -> list[ColumnUnit]:
    """Return the units that the publisher leaves unsaid, or says by a parameter's code."""
    usual = layout.publisher.units
    texts = [unit for pattern, unit in usual.items() if re.search(pattern, heading, re.IGNORECASE)]
    codes = re.findall(r"(?<!\d)\d{5}(?!\d)", heading)
    texts += [CODED_UNITS[code] for code in codes if code in CODED_UNITS]
    return [unit_named(text) for text in texts]


def _in_other_columns(sheet: Sheet, rows: list[Row]) -> Iterator[ColumnUnit | None]:
    """Yield the unit in each column of units, and in each that says what is measured."""
    for column, heading in enumerate(map(split_words, sheet.heading.cells)):
        if _UNIT_COLUMN.fullmatch(heading):
            texts = [row.cell(column) for row in rows]
            named = _one_unit(sheet, rows, texts)
            # A column headed "Unit" may as well hold the name of a turbine.
            if not (named and named.kind is None and re.fullmatch(r"\D{0,8}\d+", named.written)):
                yield named
        elif _PARAMETER_COLUMN.fullmatch(heading):
            texts = [row.cell(column) for row in rows]
            units = {text: _unit_of_parameter(text, heading) for text in set(texts)}
            yield _one_unit(sheet, rows, [units[text] for text in texts])


def _in_any_label(sheet: Sheet, rows: list[Row]) -> list[ColumnUnit]:
    """Return the units in columns that repeat one text, such as ``cfs`` or ``Stage (ft)``."""
    units = []
    for column, label in enumerate(rows[0].cells if rows else ()):
        unit = unit_in(label)
        if (
            unit is None or len(label) < 3 or _QUANTITY_IN_TEXT.search(label)
        ):  # not "LS" or "Dam (50 MW)"
            continue
        is_plain = unit.kind in (Kind.FLOW, Kind.ENERGY) or unit.names_energy or "(" in label
        if is_plain and all(row.cell(column) == label for row in rows):
            units.append(unit)
    return units


def _unit_of_parameter(text: str, heading: str) -> str:
    """Return the text that gives a parameter's unit, if its name or its code has one."""
    if text.isdecimal():
        has_short_codes = heading in ("param", "parameter paramètre")  # USGS's have five digits
        return CODED_UNITS.get(text if has_short_codes else text.zfill(5), "")
    unit = unit_in_heading(text)
    if unit is None:
        return ""
    return text if unit.kind else unit.written


def _one_unit(sheet: Sheet, rows: list[Row], texts: list[str]) -> ColumnUnit | None:
    """Return the unit that some rows name, and refuse one that changes between them."""
    units = {text: unit_named(text) for text in dict.fromkeys(texts) if not is_missing(text)}
    if not units:
        return None
    first = next(iter(units))
    for text, unit in units.items():
        if not unit.agrees_with(units[first]):
            raise sheet.fault(
                rows[texts.index(text)],
                f"the unit changes from {first} to {text}. Convert the rows to one unit, or "
                "keep only those in one of them.",
            )
    return units[first]


def _above_the_table(sheet: Sheet, heading: str, kind: Kind | None) -> list[ColumnUnit]:
    """Return the units in the titles and comments that are likeliest to be this column's."""
    about = (own for form, own in _KIND_BY_HEADING.items() if re.search(form, words(heading)))
    kind = kind or next(about, None)
    if kind is None and _WEATHER.search(words(heading)):
        return []
    ranked: dict[int, list[ColumnUnit]] = {}
    for line in sheet.preamble:
        for rank, unit in _units_in_line(line, heading, kind):
            ranked.setdefault(rank, []).append(unit)
    best = ranked[max(ranked)] if ranked else []
    if not all(unit.agrees_with(other) for unit in best for other in best):
        raise UnitError(
            f"{sheet.path}: the lines above the table name several units: "
            f"{'; '.join(unit.written[:60] for unit in best[:4])}. Write the one that is meant in "
            f"the heading, as '{heading} ({best[0].written})'."
        )
    return best


def _units_in_line(line: str, heading: str, kind: Kind | None) -> Iterator[tuple[int, ColumnUnit]]:
    """Yield each unit in a line that may be a column's, with a rank: the higher, the likelier."""
    name = words(re.sub(r"[(\[].*", "", heading))
    names_column = bool(name) and name in words(line)
    is_labelled = bool(_MENTIONS_UNIT.search(line))
    parts = re.split(r";|, (?=\w+ in )|\band\b", line)
    units = {part: unit_in(f"x {part}") for part in parts}
    label = _UNIT_LABEL.search(line)
    if label and not any(units.values()):
        units = {"": unit_in_heading(f"({label[1]})")}
    for part, unit in units.items():
        if unit is None or (kind and unit.kind not in (kind, None)):
            continue
        says_level = re.search(_LEVEL_WORDS, words(part)) and not re.search(r"\d", part)
        is_likely = unit.kind in (Kind.FLOW, None) or kind is Kind.POWER or says_level
        is_likely = is_likely or is_labelled or names_column
        if unit.kind is Kind.PRICE or (is_likely and not _QUANTITY_IN_TEXT.search(part)):
            rank = 0 if unit.kind is None else 1
            rank += 2 if is_labelled else 0
            rank += 4 if names_column else 0
            rank += 8 if kind is None and unit.kind not in (Kind.HEIGHT, None) else 0
            yield rank, unit
