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
from tailrace.river.case.files.toml_file import case_from, parse_toml
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import FORMAT, Case
from tailrace.river.case.workbook.reading import read_workbook
from tailrace.river.case.workbook.writing import GUIDE, workbook_bytes

_STRING_OR_COMMENT = re.compile(r'''"""(?s:.*?)"""|"(?:\\.|[^"\\])*"|'[^']*'|#+ ?(.*)''')
_LABELS = ("name", "owner", "downstream", "intake", "column", "sheet", "unit")


def convert(case: library.CaseLike | None, target: str | PathLike[str]) -> None:
    """Write a case as a workbook or as TOML, with its units, ranges, files and notes as they were.

    Parameters
    ----------
    case : Case, path, name of an example, or None
        None writes an empty workbook, with every column and a note on each.
    target : path
        It ends in .xlsx or .toml, and must not exist.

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
    keys, notes = (case.to_dict(), []) if isinstance(case, Case) else _as_written(case, target)
    keys = {"format": FORMAT, "name": original.name, **keys}
    with (
        replacing(target) as draft,
        warnings.catch_warnings(action="ignore", category=TailraceWarning),
    ):
        if target.suffix.lower() == ".toml":
            comments = "".join(f"# {' '.join(note.split())}".rstrip() + "\n" for note in notes)
            draft.write_text(comments + tomli_w.dumps(keys), encoding="utf-8")
            written = parse_toml(read_text(draft))
        else:
            draft.write_bytes(workbook_bytes(keys, notes))
            written = read_workbook(draft).keys
        _check_same(original, case_from(written, target), target)


def _as_written(source: str | PathLike[str], target: Path) -> tuple[dict[str, Any], list[str]]:
    """Return a file's keys and notes. The files that it names are counted from the new folder."""
    path = library.case_path(source)
    if path.suffix.lower() in library.SPREADSHEETS:
        with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once
            _, keys, _, notes = read_workbook(path)
    else:
        keys = parse_toml(text := read_text(path))
        notes = [found[1] for found in _STRING_OR_COMMENT.finditer(text) if found[1]]
    if path.parent != library.FOLDER:
        return _moved(keys, path.parent, target.parent), notes
    for file in library.example_files(path.stem)[1:]:  # an example's data come along
        if not (copy := target.with_name(file.name)).exists():
            write_file(copy, file.read_bytes())
    return keys, notes


def _moved(value: Any, old: Path, new: Path) -> Any:
    if isinstance(value, dict):
        return {k: inner if k in _LABELS else _moved(inner, old, new) for k, inner in value.items()}
    if isinstance(value, list):
        return [_moved(item, old, new) for item in value]
    if not (isinstance(value, str) and names_a_file(value)) or user_path(value).is_absolute():
        return value
    try:
        return Path(os.path.relpath(old.resolve() / value, new.resolve())).as_posix()
    except ValueError:  # on another of Windows's drives
        return (old.resolve() / value).as_posix()


def _check_same(original: Case, copy: Case, target: Path) -> None:
    olds: list[Plant | Case] = [*original.plants, original]
    for old, new in zip(olds, [*copy.plants, copy], strict=False):
        before, after = (each.model_dump(exclude={"written", "plants"}) for each in (old, new))
        changed = [key for key in before if before[key] != after.get(key)]
        if changed or len(original.plants) != len(copy.plants):
            raise InputError(
                f"{target}: not written, since {(changed or ['plants'])[0]} of {old.name!r} would "
                "not read back as it is. Keep the case in its present form."
            )
