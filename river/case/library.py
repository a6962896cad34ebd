"""The bundled examples, and the lookup that lets a name stand for one."""

import os
import warnings
from os import PathLike
from pathlib import Path

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.files.toml_file import read_case_file
from tailrace.river.case.schema import Case

FOLDER = Path(__file__).parent / "examples"
SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods", ".csv", ".tsv")
CaseLike = Case | str | PathLike[str]


def examples() -> list[str]:
    """Return the names of the bundled cases, which `read_case` accepts in place of a path.

    Returns
    -------
    list of str
        The names, in alphabetical order. See docs/reference/examples.md for what each shows.

    Examples
    --------
    >>> import tailrace
    >>> "two-plants" in tailrace.examples()
    True
    """
    return sorted(path.stem for path in FOLDER.iterdir() if path.suffix in (".toml", ".xlsx"))


def example_files(name: str) -> list[Path]:
    """Return the file of a bundled case, then the data files that it names."""
    if name not in examples():
        raise InputError(f"There is no example {name!r}. {suggest(name, examples())}")
    case = FOLDER / f"{name}.xlsx"
    if case.exists():
        return [case, *sorted(FOLDER.glob(f"{name}-*.csv"))]
    case = FOLDER / f"{name}.toml"
    text = case.read_text(encoding="utf-8")
    return [case, *(path for path in sorted(FOLDER.glob("*.csv")) if f'"{path.name}"' in text)]


def read_case(source: str | PathLike[str]) -> Case:
    """Read a case file, or a bundled example by its name.

    Parameters
    ----------
    source : path or str
        A TOML file, a workbook, a CSV of plants, or the name of one of the `examples`. A file of
        that name wins over an example. See docs/reference/case-file.md and
        docs/how-to/spreadsheets.md.

    Returns
    -------
    Case
        The validated river, with the prices and flows of any files that it names.

    Raises
    ------
    InputError
        If the file has a fault. The message names the file, the plant, the key and what to change.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.read_case("two-plants").plant("upper").volume.max
    7200.0
    """
    return _read(case_path(source), gets_prices=False)


def case_path(source: str | PathLike[str]) -> Path:
    """Return the file that a path or an example's name stands for."""
    path = Path(source)
    if str(source) in examples() and not os.path.isfile(path):  # noqa: PTH113 (it never raises)
        return example_files(str(source))[0]
    if path.stem == str(source) and not os.path.exists(path):  # noqa: PTH110
        raise InputError(f"{path}: no such file or example. {suggest(path.name, examples())}")
    return path


def as_case(case: CaseLike, gets_prices: bool = False) -> Case:
    """Return a case as it is, or read the one that a path or a name stands for.

    A spreadsheet that `gets_prices` from elsewhere need name none, and then spans a day.
    """
    return case if isinstance(case, Case) else _read(case_path(case), gets_prices)


def case_with_ranges(case: CaseLike, gets_prices: bool = False) -> Case:
    """Return a case as `as_case` does, but with no warning about its ranges."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ranges are taken at their likely values")
        return as_case(case, gets_prices)


def _read(path: Path, gets_prices: bool) -> Case:
    if path.suffix.lower() in SPREADSHEETS:
        from tailrace.river.case.workbook.reading import read_workbook

        return read_workbook(path).priced(gets_prices).case()
    if path.parent == FOLDER:  # an example's heading says as much, and a listing reads them all
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*ranges are taken at their likely values")
            return read_case_file(path)
    return read_case_file(path)
