"""Short fingerprints of what a run depends on, so that only the same study resumes its folder."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tailrace.core.plugin_errors import is_ours
from tailrace.core.plugin_loading import LOADED_SOURCES, labelled
from tailrace.river.case.schema import Case
from tailrace.series.timeseries import TimeSeries


def digest(data: Any) -> str:
    """Return a short fingerprint of what JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:16]


def case_digest(case: Case) -> str:
    """Return a case's fingerprint, whatever its name and the order of its plants."""
    data = case.to_dict()
    data["plants"].sort(key=lambda plant: plant["name"])
    if not any(plant.follows_calendar for plant in case.plants):  # the date changes no result
        data = {key: value for key, value in data.items() if key not in ("start", "timezone")}
    return digest({**data, "name": ""})


def series_digest(series: TimeSeries | None) -> str | None:
    """Return a fingerprint of a file's values and times."""
    if series is None:
        return None
    return digest(
        [series.start, series.step_minutes, series.values.tolist(), series.local_minutes.tolist()]
    )


def plugin_digests(plugins: Iterable[object]) -> dict[str, str | None]:
    """Return a fingerprint of the source of each plug-in that is not built in, by its name.

    It covers the files of the plug-in's class and of its base classes, but not their comments or
    layout. It is None if one of those classes has no file, as in a notebook.
    """
    digests: dict[str, str | None] = {}
    for name, plugin in labelled([each for each in plugins if not is_ours(each)]).items():
        classes = [cls for cls in type(plugin).__mro__ if not (is_ours(cls) or _is_standard(cls))]
        sources = [_source_of(cls) for cls in classes]
        if sources and None not in sources:
            digests[name] = digest([type(plugin).__qualname__, sources])
        else:
            digests[name] = None
    return digests


def _is_standard(cls: type) -> bool:
    """Return whether a class is Python's own. One from `exec` may only claim to be in builtins."""
    in_its_module = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
    return in_its_module and cls.__module__.partition(".")[0] in sys.stdlib_module_names


def _source_of(cls: type) -> str | None:
    """Return the code of the file that defines a class, or None if no file does."""
    source = LOADED_SOURCES.get(cls.__module__)
    try:
        if source is None:
            source = Path(sys.modules[cls.__module__].__file__ or "").read_bytes()
        statements = ast.parse(source).body
    except (KeyError, AttributeError, OSError, SyntaxError, ValueError):
        return None
    defining = [number for number, each in enumerate(statements) if _defines(each, cls)]
    if not defining:
        return None
    if cls.__module__ == "__main__":
        statements = _without_the_run(statements, defining[-1])
    return "\n".join(map(ast.unparse, statements))


def _defines(statement: ast.stmt, cls: type) -> bool:
    nodes = ast.walk(statement)
    return any(isinstance(node, ast.ClassDef) and node.name == cls.__name__ for node in nodes)


def _without_the_run(script: list[ast.stmt], class_number: int) -> list[ast.stmt]:
    """Return a script down to a class, and whatever below it sets a name that this part uses.

    The rest runs the study, and is left out so that it may ask for more scenarios next time.
    """
    kept = script[: class_number + 1]
    while True:
        used = {node.id for each in kept for node in ast.walk(each) if isinstance(node, ast.Name)}
        needed = [each for each in script if each not in kept and _names_set_by(each) & used]
        if not needed:
            return kept
        kept += needed


def _names_set_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}
