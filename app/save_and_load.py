"""Save any result as a folder, and open it again."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import pandas as pd

from tailrace.app.periods import time_after
from tailrace.app.result_kinds import KINDS
from tailrace.core.atomic_write import Content
from tailrace.core.results import csv_pieces

REPORT, BOARD_REPORT, TERM_SHEET = "report.html", "board-report.html", "term-sheet.html"


def save(result: Any, folder: str | PathLike[str], *, draw: bool = True) -> None:
    """Write a result into a folder: result.json, CSV tables and PNG figures.

    See docs/reference/results.md for the files and their keys.

    Parameters
    ----------
    result : result
        What any study returns, such as an `Equilibrium`, a `Backtest` or the table of `sweep`.
    folder : path
        Where to write. An earlier result there is replaced, with its report.html, and is left whole
        if the write fails or is interrupted. Other files, and any that were edited since, are left
        alone.
    draw : bool
        False leaves the figures out, which take most of the time.

    See Also
    --------
    load : Opens the folder again.
    report : Makes one HTML page of a result.

    Examples
    --------
    >>> import os, tailrace
    >>> tailrace.save(tailrace.schedule("two-plants"), "alone", draw=False)
    >>> sorted(name for name in os.listdir("alone") if not name.startswith("."))
    ['owners.csv', 'result.json', 'schedules.csv']
    """
    kind, result = KINDS.find(result)
    views: dict[str, Content] = {
        f"{name}.csv": csv_pieces(_with_times(parts, result))
        for name, parts in result.table_parts().items()
    }
    if kind.documents:
        views |= resolve_name(kind.documents)(result)
    if draw:
        from tailrace.app.drawing.plot import figures
        from tailrace.app.drawing.style import png_bytes

        views |= {f"{name}.png": png_bytes(figure) for name, figure in figures(result).items()}
    stale = [name for name in (REPORT, BOARD_REPORT, TERM_SHEET) if is_report(Path(folder, name))]
    KINDS.save(result, Path(folder), views, stale)


def is_report(path: Path) -> bool:
    """Return whether a file is a page that `report` has made."""
    with suppress(OSError):
        return b"<footer>Made by Tailrace " in path.read_bytes()[-300:]
    return False


def _with_times(parts: Iterable[pd.DataFrame], result: Any) -> Iterator[pd.DataFrame]:
    """Add the local time at which each row's step begins, if the case is dated."""
    case = getattr(result, "case", None)
    start = None if case is None else case.time.start
    if case is None or start is None:
        yield from parts
        return
    hours = getattr(result, "settings", {}).get("step_minutes", case.step_minutes) / 60

    @cache
    def time_of(step: int) -> str:
        return time_after(start, int(step) * hours).isoformat(" ")

    for part in parts:
        if "step" in part and "time" not in part:
            yield part.assign(time=part["step"].map(time_of, na_action="ignore"))
        else:
            yield part


def load(path: str | PathLike[str]) -> Any:
    """Open a saved result. This never runs a plug-in, or any code that the file names.

    Parameters
    ----------
    path : path
        A folder that `save` or a command's ``--out`` wrote, or its JSON file.

    Returns
    -------
    result
        The result, of the class that was saved. A sweep's table comes back as a `Sweep`. A Monte
        Carlo run, a study of risk or a tournament that another release left unfinished gives a
        DataFrame of its finished scenarios, with a warning.

    Raises
    ------
    InputError
        If there is no result, or it is damaged, or its format is from a later Tailrace.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.save(tailrace.negotiate("two-plants"), "agreement", draw=False)
    >>> tailrace.load("agreement").agreed.total
    170.0
    """
    return KINDS.load(Path(path))
