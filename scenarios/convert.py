"""Convert a case between TOML and a workbook, or write an empty workbook to fill in."""

import os
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from tailrace.core.atomic_write import replacing, write_file
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.text_files import read_text, user_path
from tailrace.river.case import library
from tailrace.river.case.files.series_source import names_a_file
from tailrace.river.case.files.toml_file import MAX_CASE_BYTES, case_from, parse_toml
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import FORMAT, Case
from tailrace.river.case.workbook.reading import read_workbook
from tailrace.river.case.workbook.writing import GUIDE, workbook_bytes

# Strings are matched too, so that a # inside one is not taken for a comment.
_STRING_OR_COMMENT = re.compile(r'''"""(?s:.*?)"""|"(?:\\.|[^"\\])*"|'[^']*'|#+ ?(.*)''')
# The values of these keys are never files, even if they look like one.
_LABEL_KEYS = {"name", "owner", "shares", "downstream", "intake", "spill_to"}
_LABEL_KEYS |= {"column", "sheet", "unit"}


def convert(case: library.CaseLike | None, target: str | PathLike[str]) -> None:
    """Write a case as a workbook or as TOML, with its units, ranges, files and notes as they were.

    See docs/how-to/spreadsheets.md for the layout of a workbook.

    Parameters
    ----------
    case : Case, path, str or None
        A `Case`, a case file, or the name of one of the `examples`. None writes an empty workbook,
        with every column and a note on each.
    target : path
        The file to write. Its name ends in .xlsx or .toml, and it must not exist.

    Raises
    ------
    InputError
        If the case has a fault, or the new file would not read back as the same case.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.convert("two-plants", "river.xlsx")
    >>> tailrace.read_case("river.xlsx").plant("upper").volume.max
    7200.0
    """
    target = Path(target)
    allowed = (".xlsx",) if case is None else (".xlsx", ".toml")
    if target.suffix.lower() not in allowed:
        raise InputError(f"{target}: name a file that ends in {' or '.join(allowed)}.")
    if target.exists():
        raise InputError(f"{target}: it exists, and is left as it is. Name another file.")
    if case is None:
        write_file(target, workbook_bytes({"format": FORMAT}, GUIDE, template=True))
        return
    original = library.as_case(case)
    notes: list[str] = []
    if isinstance(case, Case):
        keys = case.to_dict()
    else:
        keys, notes = _keys_and_notes(case, target)
    keys = {"format": FORMAT, "name": original.name, **keys}
    with (
        replacing(target) as draft,
        warnings.catch_warnings(action="ignore", category=TailraceWarning),
    ):
        if target.suffix.lower() == ".toml":
            comments = "".join(f"# {' '.join(note.split())}".rstrip() + "\n" for note in notes)
            draft.write_text(comments + tomli_w.dumps(keys), encoding="utf-8")
            written = parse_toml(read_text(draft, MAX_CASE_BYTES))
        else:
            draft.write_bytes(workbook_bytes(keys, notes))
            written = read_workbook(draft).keys
        _check_reads_back(original, case_from(written, target), target)


def _keys_and_notes(source: str | PathLike[str], target: Path) -> tuple[dict[str, Any], list[str]]:
    """Return a case file's keys and notes, with its paths made relative to the target's folder."""
    path = library.case_path(source)
    if path.suffix.lower() in library.SPREADSHEETS:
        # Reading the case has given these warnings already.
        with warnings.catch_warnings(action="ignore", category=TailraceWarning):
            _, keys, _, notes = read_workbook(path)
    else:
        text = read_text(path, MAX_CASE_BYTES)
        keys = parse_toml(text)
        notes = [found[1] for found in _STRING_OR_COMMENT.finditer(text) if found[1]]
    if path.parent != library.FOLDER:
        return _with_moved_paths(keys, path.parent, target.parent), notes
    for file in library.example_files(path.stem)[1:]:  # copy an example's data files too
        copy = target.with_name(file.name)
        if not copy.exists():
            write_file(copy, file.read_bytes())
    return keys, notes


def _with_moved_paths(value: Any, old_folder: Path, new_folder: Path) -> Any:
    """Return a value of a case file, with each relative path in it starting from a new folder."""
    if isinstance(value, dict):
        return {
            key: inner if key in _LABEL_KEYS else _with_moved_paths(inner, old_folder, new_folder)
            for key, inner in value.items()
        }
    if isinstance(value, list):
        return [_with_moved_paths(item, old_folder, new_folder) for item in value]
    if not (isinstance(value, str) and names_a_file(value)) or user_path(value).is_absolute():
        return value
    file = old_folder.resolve() / value
    try:
        return Path(os.path.relpath(file, new_folder.resolve())).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return file.as_posix()


def _check_reads_back(original: Case, copy: Case, target: Path) -> None:
    """Refuse a converted file that reads back as a different case."""

    def refusal(key: str, name: str) -> InputError:
        return InputError(
            f"{target}: not written, since {key} of {name!r} would not read back as it is. "
            "Keep the case in its present form."
        )

    if len(original.plants) != len(copy.plants):
        raise refusal("plants", original.name)
    pairs: list[tuple[Plant | Case, Plant | Case]] = [
        *zip(original.plants, copy.plants, strict=True),
        (original, copy),
    ]
    for old, new in pairs:
        before = old.model_dump(exclude={"written", "plants"})
        after = new.model_dump(exclude={"written", "plants"})
        for key in before:
            if before[key] != after.get(key):
                raise refusal(key, old.name)
