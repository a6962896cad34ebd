"""Read a case from a workbook or a CSV of plants, and name the cell of any fault in it."""

import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.core.text_files import read_bytes
from tailrace.river.case.checks import MAX_PLANTS, check_plant_count
from tailrace.river.case.files.toml_file import case_from, in_file
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.case.validation_errors import is_name_for_key, row_label
from tailrace.river.case.value_types import as_number, in_unit
from tailrace.river.case.workbook.cells import Worksheet, csv_sheets, decimal_marks, workbook_sheet
from tailrace.river.case.workbook.columns import is_remark, row_tables
from tailrace.river.case.workbook.sheets import (
    Entry,
    heading_row,
    read_entries,
    read_series_sheet,
    read_settings,
)
from tailrace.series.workbooks import XlsxFile

_USUAL_ROLES = ("case", "plants", *row_tables(Plant), "series")
_ROLES = (*_USUAL_ROLES, "prices", "written")
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|average|mean)\W*", re.IGNORECASE)
_MOST_ROWS = 2 * MAX_PLANTS  # with captions and sums
_OTHER_TITLES = {"settings": "case", "general": "case", "time series": "series"}


class Workbook(NamedTuple):
    """What a file says: the keys of a TOML case, where each stood, and the user's notes."""

    path: Path
    keys: dict[str, Any]
    places: dict[str, str]
    """By what a message calls the key, as in ``plant 'upper', volume.max``."""
    notes: list[str]

    def priced(self, later: bool) -> "Workbook":
        """Refuse a case with no prices. If those come `later`, a day of zeros stands in."""
        prices = self.keys.get("prices", {})
        if "energy" in prices:
            return self
        if not later:
            where = (
                "above the headings, or on the sheet Case"
                if self.path.suffix == ".xlsx"
                else "above the headings"
            )
            raise InputError(
                f"{self.path}: it names no prices. Add a row {where}, with prices.energy in its "
                "first cell and the name of a file of prices in the next."
            )
        try:
            steps = round(1440 / as_number(in_unit(self.keys.get("step_minutes", 60), "min")))
        except (ValueError, ZeroDivisionError):  # it is reported under its key
            steps = 1
        zeros = [0] * min(max(steps, 1), 1440)
        return self._replace(keys=self.keys | {"prices": prices | {"energy": zeros}})

    def case(self) -> Case:
        """Validate the keys. Every fault is reported with its sheet and cell."""
        try:
            return case_from(self.keys, self.path)
        except InputError as error:
            lines = (line.removeprefix(f"{self.path}: ") for line in str(error).split("\n"))
            raise InputError("\n".join(map(self._with_cell, lines))) from None

    def _with_cell(self, line: str) -> str:
        """Return a line of an error with the sheet and cell of the key that it is about."""
        opening = [key for key in self.places if re.match(rf"{re.escape(key)}($|[:,. ])", line)]
        key = max(opening, key=len, default="")
        if key and not line.startswith(f"{key}: missing"):
            inner = {k: k[len(key) :].lstrip(",. ") for k in self.places if k.startswith(key)}
            words = re.findall(r"[\w.]*\w", line[len(key) :])
            key = next((k for word in words for k, name in inner.items() if name == word), key)
        return f"{self.path}: {self.places[key]}: {line}" if key else f"{self.path}: {line}"


def read_workbook(path: Path) -> Workbook:
    """Return the keys that a workbook or a CSV of plants holds, not yet validated."""
    readers, hidden = _sheet_readers(path)
    with in_file(path):
        titles = _titles_by_role(readers)
        sheets = {role: readers[title]() for role, title in titles.items() if role != "prices"}
        case, plants = _entries(sheets, path)
        if "prices" in titles and "energy" not in case.keys.get("prices", {}):
            case.put("prices.energy.sheet", titles["prices"], f"sheet {titles['prices']}")
        others = [
            title
            for title in readers
            if titles.get("prices") == title or title not in titles.values()
        ]
        notes = [
            " ".join(map(str, cells.values()))
            for title in filter(is_remark, others)
            for cells in readers[title]().rows.values()
        ]
    keys = case.keys | {"plants": [plant.keys for plant in plants]}
    _warn_of_sheets(path, keys, others, hidden)
    for sheet in sheets.values():
        for note in (*sheet.notes, *_notes_on_hidden_rows(sheet, plants)):
            _warn(path, note)
    places = {key: place for key, place in _places("", case) if key}
    for number, plant in enumerate(plants):
        places |= _places(row_label("plants", plant.keys, number), plant)
    notes += [note for sheet in sheets.values() for note in _remarks(sheet)]
    return Workbook(path, keys, places, notes)


def _sheet_readers(path: Path) -> tuple[dict[str, Callable[[], Worksheet]], list[str]]:
    """Return what reads each sheet that holds something, visible ones first; and those hidden."""
    if path.suffix.lower() in (".csv", ".tsv"):
        headed = next((sheet for sheet in csv_sheets(path) if heading_row(sheet, Plant)), None)
        return {"": lambda: headed or next(csv_sheets(path))}, []
    content = read_bytes(path)
    with in_file(path):
        book = XlsxFile(content)
        titles = [title for title in book.titles if not book.is_empty(title)]
    titles.sort(key=lambda title: title in book.hidden)
    readers = {title: cache(partial(workbook_sheet, book, title)) for title in titles}
    return dict(readers), [title for title in titles if title in book.hidden]


def _warn_of_sheets(path: Path, keys: dict[str, Any], others: list[str], hidden: list[str]) -> None:
    """Warn of each sheet that is not read, and of each hidden one that is.

    The `others` are read only if a key names them.
    """
    named = {sheet.casefold() for sheet in _own_sheets(keys, path.name)}
    for title in others:
        if title.casefold() not in named and not is_remark(title):
            hint = suggest(title, map(str.title, _USUAL_ROLES))
            _warn(
                path,
                f"the sheet {title!r} is not read. {hint} To keep it as a note, begin its name "
                "with #.",
            )
    for title in hidden:
        if title.casefold() in named or title not in others:
            _warn(path, f"the sheet {title!r} is hidden, and is read all the same.")


def _warn(path: Path, text: str) -> None:
    warnings.warn(f"{path}: {text}", TailraceWarning, stacklevel=3)


def _notes_on_hidden_rows(sheet: Worksheet, plants: list[Entry]) -> Iterator[str]:
    """Name each hidden plant, and count the other hidden rows."""
    names = {plant.places[""]: plant.keys.get("name") for plant in plants}
    others = []
    for place in map(sheet.place, sorted(sheet.hidden_rows)):
        if place in names:
            yield f"{place}: the plant {names[place]!r} is hidden, and is read all the same."
        else:
            others.append(place)
    if others:
        yield f"{others[0]}: it is hidden, but hidden rows are read too ({len(others):,} here)."


def _titles_by_role(readers: dict[str, Callable[[], Worksheet]]) -> dict[str, str]:
    titles = list(readers)
    found = dict[str, str]()
    for title in titles:
        name = _OTHER_TITLES.get(title.strip().casefold(), title)
        role = next((role for role in _ROLES if is_name_for_key(name, role)), None)
        if role:
            if role in found:
                raise InputError(
                    f"the sheets {found[role]!r} and {title!r} are of one kind. Join them."
                )
            found[role] = title
    unnamed = [title for title in titles if title not in found.values() and not is_remark(title)]
    if "plants" not in found and not unnamed:
        raise InputError("it has no sheet of plants. Add one named Plants, with a row for each.")
    if "plants" not in found:
        headed = (title for title in unnamed if heading_row(readers[title](), Plant))
        found["plants"] = next(headed, unnamed[0])
    return found


def _entries(sheets: dict[str, Worksheet], path: Path) -> tuple[Entry, list[Entry]]:
    """Return the case's own keys, and each plant's with its units, limits and series."""
    marks = decimal_marks(sheets.values())
    case = Entry({}, {})
    plants = _plants(sheets["plants"], marks, path)
    if "case" in sheets:
        read_settings(sheets["case"], case, marks)
    else:
        read_settings(sheets["plants"], case, marks, heading_row(sheets["plants"], Plant))
    by_name = {plant.keys["name"]: plant for plant in plants if "name" in plant.keys}
    _unify_spellings(plants, by_name)
    for role, model in row_tables(Plant).items():
        if role in sheets:
            _add_rows_to_plants(role, read_entries(sheets[role], model, marks), by_name)
    if "series" in sheets:
        read_series_sheet(sheets["series"], path.name, case, by_name, marks)
    if "written" in sheets:
        _add_written(sheets["written"], by_name)
    if "prices" not in case.keys:
        _move_shared_prices(plants, case)
    return case, plants


def _unify_spellings(plants: list[Entry], names: Iterable[str]) -> None:
    """Spell each link as the plant's own name is spelt, and each owner as on its first row."""
    owners: list[str] = []
    for plant in plants:
        for table, link in _links(plant):
            table[link] = _spelt_as(table[link], names)
        if "owner" in plant.keys:
            plant.keys["owner"] = _spelt_as(plant.keys["owner"], owners)
            owners.append(plant.keys["owner"])
    owners += [p.keys["name"] for p in plants if "name" in p.keys and "owner" not in p.keys]
    for plant in plants:
        shares = plant.keys.get("shares")
        if isinstance(shares, dict):
            respelt = {_spelt_as(owner, owners): part for owner, part in shares.items()}
            if len(respelt) < len(shares):
                raise InputError(f"{plant.places['shares']}: shares: an owner is named twice.")
            plant.keys["shares"] = respelt
            owners += respelt


def _links(plant: Entry) -> list[tuple[dict[str, Any], str]]:
    """Return each key of a plant that names another, with the table that holds it."""
    keys = plant.keys
    links = [(keys, "downstream"), (keys, "intake"), (keys.get("spill_to", {}), "plant")]
    return [(table, name) for table, name in links if name in table]


def _add_written(sheet: Worksheet, plants: dict[str, Entry]) -> None:
    """Give each plant of a saved case its record of ranges. Bars guard the ends of the pieces."""
    pieces = [str(cells.get(1, ""))[1:-1] for number, cells in sheet.rows.items() if number > 1]
    try:
        written = dict(json.loads("".join(pieces)))
    except (ValueError, TypeError, RecursionError):
        written = None
    if written is None or not written.keys() <= plants.keys():
        raise InputError(
            f"sheet {sheet.title}: it holds the ranges of a saved case, and no longer fits the "
            "plants. Delete the sheet to go on with the likely values."
        )
    for name, keys in written.items():
        plants[name].put("written", keys, f"sheet {sheet.title}")


def _move_shared_prices(plants: list[Entry], case: Entry) -> None:
    """Give the case the prices that a CSV file names beside its plants, if they all agree."""
    first = next((plant for plant in plants if plant.keys.get("prices")), None)
    if first is None:
        return
    prices = first.keys["prices"]
    if all(plant.keys.get("prices") in (None, prices) for plant in plants):
        case.keys["prices"] = prices
        case.places.update({k: at for k, at in first.places.items() if k.startswith("prices")})
        for plant in plants:
            plant.keys.pop("prices", None)


def _plants(sheet: Worksheet, marks: str, path: Path) -> list[Entry]:
    """Return the plants of a sheet. One with far too many is refused before the rest is read."""
    rows = list(islice(read_entries(sheet, Plant, marks), _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        top = heading_row(sheet, Plant) or 0
        count = sum(number > top for number in sheet.rows)
        raise InputError(f"plants: there are {count:,} rows. Give 1 to {MAX_PLANTS} plants.")
    plants = _without_captions(rows, path)
    if not plants:
        raise InputError("it has no plants. Give each a row, under the headings.")
    check_plant_count(len(plants))
    return plants


def _without_captions(rows: list[Entry], path: Path) -> list[Entry]:
    """Return the rows that are plants. A total or a lone text is none, unless it is linked."""
    linked = {str(table[link]).casefold() for row in rows for table, link in _links(row)}
    plants = []
    for row in rows:
        text = str(row.keys.get("name", next(iter(row.keys.values()))))
        joined = text.casefold() in linked or ("downstream" in row.keys and len(row.keys) > 1)
        if joined or (len(row.keys) > 1 and not _TOTALS.fullmatch(text)):
            plants.append(row)
        elif not is_remark(text):
            _warn(
                path,
                f"{row.places['']}: {text[:40]!r} is taken for a caption or a sum, and not for a "
                "plant.",
            )
    return plants


def _spelt_as(name: str, known: Iterable[str]) -> str:
    """Return the known name that differs only in letter case, form or a last point, if any does."""
    alike = [each for each in known if _folded(str(each)) == _folded(str(name))]
    return name if name in alike or not alike else alike[0]


@lru_cache(maxsize=4 * MAX_PLANTS)
def _folded(name: str) -> str:
    return " ".join(normalize("NFKC", name).casefold().split()).rstrip(".")


def _add_rows_to_plants(role: str, rows: Iterable[Entry], plants: dict[str, Entry]) -> None:
    """Give each row to its plant. One that names none belongs to the plant of the row above."""
    name = ""
    for row in rows:
        name = _spelt_as(row.keys.pop("plant", name), plants)
        if not row.keys:
            continue
        if name not in plants:
            raise InputError(
                f"{row.places['plant']}: there is no plant {name!r}. {suggest(name, plants)}"
            )
        own = plants[name].keys.setdefault(role, [])
        for label in (
            row_label(role, row.keys, len(own)),
            f"{role[:-1]} '{role[:-1]} {len(own) + 1}'",
        ):
            plants[name].places.update(_places(label, row))
        own.append(row.keys)


def _places(label: str, entry: Entry) -> Iterator[tuple[str, str]]:
    """Yield each key's cell. A table that has no cell gets that of its first filled key."""
    for path, place in entry.places.items():
        yield ", ".join(filter(None, (label, path))), place
    for path, place in reversed(entry.places.items()):
        table = entry.keys
        parts = path.split(".")
        for depth, part in enumerate(parts[:-1], start=1):
            table = table.get(part) if isinstance(table, dict) else None  # type: ignore[assignment]
            if isinstance(table, dict) and parts[depth] in table:
                yield ", ".join(filter(None, (label, ".".join(parts[:depth])))), place


def _own_sheets(keys: Any, file: str) -> Iterator[str]:
    """Yield the sheets that series are taken from; one that names no file is in this workbook."""
    if isinstance(keys, dict):
        if "sheet" in keys and keys.setdefault("file", file) == file:
            yield str(keys["sheet"])
        keys = list(keys.values())
    if isinstance(keys, list):
        for inner in keys:
            yield from _own_sheets(inner, file)


def _remarks(sheet: Worksheet) -> Iterator[str]:
    """Yield what stands in the user's own columns of notes, after the first cell of its row."""
    own: list[int] = []
    for cells in sheet.rows.values():
        yield from (f"{cells[min(cells)]}: {cells[at]}" for at in own if at in cells)
        own = own or [at for at, cell in cells.items() if is_remark(cell) and len(cells) > 1]
