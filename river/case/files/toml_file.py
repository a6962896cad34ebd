"""Read a case from TOML."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tailrace.core.errors import InputError
from tailrace.core.text_files import read_text, shown_path
from tailrace.river.case.schema import Case
from tailrace.river.plausibility import warn_of_doubts

MAX_CASE_BYTES = 40_000_000  # the longest horizon, with about 25 series written out

# Patterns for the usual mistakes in a line that is not valid TOML, each with its advice.
_HINTS = (
    ("^```", "Remove the lines of backticks around the text."),
    ("[\u00a0\u202f\u200b]", "It holds a no-break or invisible space. Retype its spaces."),
    ("[“”‘’]", 'Replace the curly quotes with straight ones, ".'),  # noqa: RUF001
    ("[−–—]", "Replace the dash with a plain minus, -."),
    (r"^\s*shares\s*=", 'Put quotes round names and per cent: { "A B" = 0.7, C = "30 %" }.'),
    (r"^[^\[{#\"]*=\s*-?\d+,\d", "Write numbers with a decimal point and no commas: 1234.5."),
    (r"=\s*-?[\d.]+\s*[^\W\d_]|\d ?%", 'Put a number and its unit in quotes: "190 Mm3".'),
    (r"[\d\]]\s*;", "Separate values with commas, not semicolons."),
    (r"\d[ \t\u00a0\u202f]+\d", "Put commas between values, and no spaces inside a number."),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'Put text in quotes: name = "upper".'),
    (r'"[^"]*\\', "In a path, write / for each backslash."),
    (r"[=,\[]\s*-?\.\d", "Write a 0 before the decimal point: 0.5."),
)


def read_case_file(path: Path) -> Case:
    """Read and validate a case file. Every fault is reported with the file's name."""
    text = read_text(path, MAX_CASE_BYTES)
    with in_file(path):
        data = parse_toml(text)
        if not data:
            raise InputError(
                "the file is empty. A case needs [prices] and [[plants]]; "
                "`tailrace examples two-plants` copies one out to start from."
            )
    return case_from(data, path)


def case_from(data: dict[str, Any], path: Path) -> Case:
    """Return the case that a file's keys make, and warn of what is implausible in it."""
    with in_file(path):
        case = Case.model_validate({"name": path.stem, **data}, context={"folder": path.parent})
    case._source = shown_path(path)
    warn_of_doubts(case)
    return case


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Put the file's name before each line of a fault."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def parse_toml(text: str) -> dict[str, Any]:
    """Return what a TOML text holds, or say where it is broken and how that is usually mended."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}.{_advice(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError("brackets nest too deeply, or a number is too long.") from None


def _advice(text: str, complaint: str) -> str:
    """Quote the line that the parser stopped at, and name the usual cause."""
    found = re.search(r"line (\d+), column (\d+)", complaint)
    if not found:
        return " A bracket or a quote is still open on the last line; close it."
    line = text.split("\n")[int(found[1]) - 1]
    shown = line[max(0, int(found[2]) - 60) :][:100].strip()
    if "overwrite" in complaint or "twice" in complaint:
        hint = "A key or heading is repeated."
        if "plants" in text:
            hint += " Start each plant with [[plants]]."
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f" The line reads: {shown!r}. {hint or 'Look for a missing comma, quote or bracket.'}"
