"""The columns that a sheet may have, taken from the schema, and the headings that mean them."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_origin

from tailrace.core.errors import nearest, suggest
from tailrace.river.case.fields import Table, keys_of
from tailrace.river.case.files.series_source import SeriesFile
from tailrace.river.case.plant import Plant
from tailrace.river.case.ranges import POINTS
from tailrace.river.case.validation_errors import is_name_for_key, suggest_key
from tailrace.series.units import factor

FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""Turns the digits, letters and signs of East Asian keyboards into ASCII."""
# A name, and then its unit in round or square brackets.
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])", re.DOTALL)
# Headings of the user's own notes.
_REMARK = re.compile(
    r"#.*|(notes?|comments?|remarks?|sources?|read ?me)\b.*", re.IGNORECASE | re.DOTALL
)
# What a table's name alone means.
_LEADING = {"volume": "volume.max", "prices": "prices.energy", "spill_to": "spill_to.plant"}
_PLANT_HEADINGS = {"plant", "plant name", "station", "power plant", "power station"}


class Column(NamedTuple):
    """One key, by its path from the row's table, as in ``volume.max``."""

    path: str
    unit: str = ""
    note: str = ""
    is_text: bool = False
    choices: tuple[Any, ...] = ()
    by_step: bool = False
    usual: bool = True
    """False for the parts of a range or of a file's table, which a template leaves out."""


PLANT = Column("plant", note="The plant that this row belongs to", is_text=True)
SHARES = Column(
    "shares",
    note="Who gets the plant's revenue, as in North 70 %; South 30 %. If empty: owner gets all.",
)


def row_tables(model: type[Table]) -> dict[str, type[Table]]:
    """Return the keys that hold a list of tables. Each has a sheet of its own."""
    return {
        name: inner
        for name, (_, inner) in keys_of(model).items()
        if inner and Ellipsis in get_args(model.model_fields[name].annotation)
    }


@cache
def columns_of(model: type[Table]) -> dict[str, Column]:
    """Return every column of the sheet that has a row for each such table."""
    found = {PLANT.path: PLANT} if model in row_tables(Plant).values() else {}
    for column in _columns(model, ""):
        found.setdefault(column.path, column)
        for point in POINTS if column.unit else ():
            path, note = f"{column.path}.{point}", f"The {point} value of a range"
            found[path] = column._replace(path=path, note=note, usual=False)
    return found


def _columns(model: type[Table], prefix: str) -> Iterator[Column]:
    for name, (about, inner) in keys_of(model).items():
        if name in row_tables(model):
            continue
        field = model.model_fields[name]
        path = prefix + name
        if path == SHARES.path:
            yield SHARES
            continue
        absent = about.absent
        if not absent and not field.is_required() and field.default is not None:
            absent = str(field.default).removesuffix(".0")
        note = f"{field.description}. If empty: {absent}." if absent else f"{field.description}."
        kinds = list(_kinds(field.annotation))
        yield Column(
            path,
            about.unit,
            note.replace("`", ""),
            is_text=str in kinds and not {tuple, dict} & set(kinds),
            choices=tuple(kind for kind in kinds if isinstance(kind, str)),
            by_step=about.by_step,
            usual=dict not in kinds and (inner is None or bool(about.unit)),
        )
        if inner:
            yield from _columns(inner, f"{path}.")
        if model is not SeriesFile and (about.by_step or name == "history"):
            yield from (each._replace(usual=False) for each in _columns(SeriesFile, f"{path}."))


def _kinds(annotation: Any) -> Iterator[Any]:
    """Yield the types that an annotation allows, and the words that it allows."""
    yield get_origin(annotation) or annotation
    for argument in get_args(annotation):
        if get_origin(annotation) is Literal:
            yield argument
        elif isinstance(argument, type) or get_origin(argument):
            yield from _kinds(argument)


def is_remark(heading: object) -> bool:
    """Return whether a column, a row or a sheet is headed as the user's own notes."""
    return bool(_REMARK.fullmatch(str(heading)))


def split_unit(heading: str) -> tuple[str, str]:
    """Return a heading without what stands in brackets at its end, and that."""
    found = _NAME_AND_UNIT.fullmatch(heading.strip())
    return (found[1], (found[2] or found[3] or "").strip()) if found else (heading.strip(), "")


def column_for_heading(heading: object, model: type[Table]) -> tuple[Column, str] | None:
    """Return the column that a heading means, and the unit that it names."""
    name, unit = split_unit(" ".join(str(heading).translate(FULL_WIDTH).split())[:200].rstrip(":"))
    column = _column_named(name, model, exactly=True)
    if column:
        return column, unit
    for gap in () if unit else re.finditer(r"(?i)[\s,_]+(in )?", name):  # as in "Storage, Mm3"
        column = _column_named(name[: gap.start()], model)
        last = name[gap.end() :]
        if column and column.unit and factor(last, column.unit):
            return column, last
    column = _column_named(name, model)
    return (column, unit) if column else None


def _spelling(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


@cache
def _by_spelling(model: type[Table]) -> dict[str, Column]:
    columns = columns_of(model)
    spelt = {_spelling(path): column for path, column in columns.items()}
    own = columns["name"] if model is Plant else columns.get("plant")
    if own:
        spelt = dict.fromkeys(_PLANT_HEADINGS, own) | spelt
    return spelt


def _column_named(name: str, model: type[Table], exactly: bool = False) -> Column | None:
    columns = columns_of(model)
    column = columns.get(name.casefold()) or _by_spelling(model).get(_spelling(name))
    if column is None and not exactly:
        whole = (path for path in columns if path.rpartition(".")[2] not in POINTS)
        column = next((columns[path] for path in whole if is_name_for_key(name, path)), None)
    if column and column.path in _LEADING:
        return columns.get(_LEADING[column.path], column)
    return column


def unknown_heading_message(heading: object, model: type[Table]) -> str:
    """Return the complaint about a heading, with what may have been meant."""
    name = split_unit(str(heading))[0]
    usual = [p for p, c in columns_of(model).items() if c.usual]
    advice = suggest_key(name, [model])
    if not advice.startswith("Did you mean"):
        template = "`tailrace convert` writes a template with every key."
        advice = suggest(name, usual) if nearest(name, usual) else template
    return f"{str(heading)[:60]!r} is no key. {advice} To keep it as a note, put a # before it."
