"""The registry of the kinds of result, which saves each as a folder and opens it again.

result.json holds the whole result, with its case and settings; only a table too long for that
lies beside it, as Parquet. The CSV tables and the figures are made from these, and never read back.
"""

import json
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.atomic_write import PARTS, RECORD, RUN_SETTINGS, Content, locked, staging_in
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.migrations import FORMAT, READABLE_FORMATS, finished_scenarios, migrate
from tailrace.core.results import REST_OF_RESULT, as_plain_data, json_pieces
from tailrace.core.text_files import read_bytes
from tailrace.core.version import __version__

_SUFFIXES = (".csv", ".png", ".parquet", ".xlsx", ".html", ".toml", ".nfg")
MAX_RECORD_BYTES = 2_000_000_000
_LONG_SERIES = 10_000  # steps; no format that needs a migration has more


class Kind(NamedTuple):
    """A kind of result. Each part but its name is a ``module:name``, imported when first needed."""

    name: str
    result: str
    """The subclass of `Result`."""
    describe: str
    """The function that describes it, for the terminal, the report and the dashboard."""
    plots: str
    """Its figures, by the names of their files."""
    documents: str | None = None
    """The function that makes its further files, by their names."""


class Kinds:
    """The known kinds. A stored file can only choose among them, so it never names code to run."""

    def __init__(self, *kinds: Kind) -> None:
        self._kinds = {kind.name: kind for kind in kinds}

    def find(self, result: Any) -> tuple[Kind, Any]:
        """Return a result's kind, and the result itself where only its table was given."""
        if isinstance(result, pd.DataFrame) and REST_OF_RESULT in result.attrs:
            stored = json.loads(result.attrs[REST_OF_RESULT])
            kind = self._kinds[stored["kind"]]
            return kind, resolve_name(kind.result).from_table(result, stored)
        by_class = {kind.result: kind for kind in self._kinds.values()}
        for cls in type(result).__mro__:
            name = f"{cls.__module__}:{cls.__name__}"
            if name in by_class:
                return by_class[name], result
        raise InputError(f"A {type(result).__name__} is not a result that can be saved or drawn.")

    def as_json(self, result: Any) -> dict[str, Any]:
        """Return the JSON object of a result, which names its format."""
        return {name: as_plain_data(value) for name, value in self.json_fields(result).items()}

    def json_fields(self, result: Any) -> dict[str, Any]:
        """Return the same keys with their values unconverted, for `json_pieces`."""
        kind, result = self.find(result)
        heading = {"tailrace": __version__, "format": FORMAT, "kind": kind.name}
        return heading | result.json_fields()

    def save(
        self, result: Any, folder: Path, views: Mapping[str, Content], stale: Iterable[str] = ()
    ) -> None:
        """Write a result and its tables and images into a folder, all or none.

        The files of an earlier result go, and so do the `stale` ones. No other is touched.
        """
        bulk = {f"{name}.parquet": _parquet(getattr(result, name)) for name in result.BULK}
        with locked(folder) as records, staging_in(folder) as staging:
            ours = {name for record in records for name in _unchanged_files(record, folder)}
            digests = {name: staging.write(name, each) for name, each in {**bulk, **views}.items()}
            for name, free in _free_names(folder, ours, digests, views).items():
                staging.rename(name, free)
                digests[free] = digests.pop(name)
            record = self.json_fields(result) | {"files": sorted(digests), "sha256": digests}
            staging.write(RECORD, map(str.encode, json_pieces(record)))
            staging.commit([*ours, *stale])

    def load(self, path: Path) -> Any:
        """Open a saved result of any release, from its folder or its JSON file."""
        file = path / RECORD if path.is_dir() else path
        if not file.exists() and (path / RUN_SETTINGS).exists():
            return _load_unfinished(path)
        record = _read(file)
        kind, found = record.get("kind"), record.get("format")
        if found not in READABLE_FORMATS or kind not in list(self._kinds):
            raise InputError(
                f"{file}: a {kind!r} result in format {found!r}, from Tailrace "
                f"{record['tailrace']}. This one reads formats up to {FORMAT}. Upgrade Tailrace."
            )
        cls = resolve_name(self._kinds[record["kind"]].result)
        try:
            for name in cls.BULK:
                record[name] = pd.read_parquet(file.with_name(f"{name}.parquet"))
            return cls.from_dict(migrate(record))
        except (LookupError, TypeError, ValueError, AttributeError, OSError, InputError) as error:
            fault = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{file}: the result is damaged: {fault}. Run it again.") from None


def read_run_settings(folder: Path) -> dict[str, Any]:
    """Return the settings of the study in a folder. `tailrace` is the release that began it."""
    file = folder / RUN_SETTINGS
    try:
        settings = dict(json.loads(read_bytes(file)))
    except (ValueError, TypeError):
        raise InputError(f"{file}: it is damaged. Run the study in another folder.") from None
    return {"tailrace": "0.1.0"} | settings  # the first release did not name itself


def _load_unfinished(folder: Path) -> pd.DataFrame:
    """Return the finished scenarios of a study that this release cannot resume."""
    release = read_run_settings(folder)["tailrace"]
    if release == __version__:
        raise InputError(f"{folder}: its run has not finished. Repeat that command to resume it.")
    advice = f"Finish it with Tailrace {release}, or run it again in another folder."
    try:
        table = finished_scenarios(folder / PARTS)
    except (LookupError, TypeError, ValueError, OSError) as error:
        raise InputError(f"{folder / PARTS}: a file in it is damaged ({error}). {advice}") from None
    if table.empty:
        raise InputError(f"{folder}: its run has not finished, and holds no result yet. {advice}")
    warnings.warn(
        f"{folder}: its run has not finished, so this is only the table of its finished "
        f"scenarios. {advice}",
        TailraceWarning,
        stacklevel=4,
    )
    return table


def _parquet(table: pd.DataFrame) -> bytes:
    table = table.copy(deep=False)
    table.attrs["tailrace_format"] = FORMAT
    return table.to_parquet(index=False)


def _read(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(
            read_bytes(file, MAX_RECORD_BYTES), object_hook=_with_long_series_packed
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: not a whole JSON file ({error}). Run it again.") from None
    if not isinstance(record, dict) or "tailrace" not in record:
        raise InputError(f"{file}: not a Tailrace result. Name the folder of a saved result.")
    return record


def _with_long_series_packed(table: dict[str, Any]) -> dict[str, Any]:
    """Turn a long schedule's lists into arrays as soon as it is read, at a quarter of the size."""
    series = {name: table.get(name) for name in ("release", "spill", "power", "volume")}
    if all(isinstance(each, list) and len(each) > _LONG_SERIES for each in series.values()):
        with suppress(TypeError, ValueError):  # `load` reports the damage
            return table | {name: np.array(each, float) for name, each in series.items()}
    return table


def _digest_of(file: Path) -> str:
    with file.open("rb") as content:
        return file_digest(content, "sha256").hexdigest()


def _unchanged_files(record_file: Path, folder: Path) -> list[str]:
    """Return the files that a record lists as its own, and that nobody has edited since."""
    try:
        record = _read(record_file)
    except InputError:
        return [RECORD] if record_file.parent == folder and _begins_as_ours(record_file) else []
    listed, digests = record.get("files"), record.get("sha256")

    def is_unchanged(path: Path) -> bool:
        # Release 0.1 kept no digests. A Parquet file is part of the result, even if it is damaged.
        if not isinstance(digests, dict) or path.suffix == ".parquet":
            return True
        return digests.get(path.name) == _digest_of(path)

    own = [RECORD] if record_file.parent == folder else []
    if isinstance(listed, list):
        for path in folder.iterdir():
            is_listed = path.name in listed and path.suffix in _SUFFIXES and path.is_file()
            if is_listed and is_unchanged(path):
                own.append(path.name)
    return own


def _begins_as_ours(file: Path) -> bool:
    """Return whether a file is a damaged result, which may be replaced as `load` advises."""
    if not file.is_file():
        return False
    with file.open("rb") as record:
        return record.read(200).lstrip(b"{ \r\n").startswith(b'"tailrace"')


def _free_names(
    folder: Path, ours: set[str], digests: Mapping[str, str], views: Collection[str]
) -> dict[str, str]:
    """Return another name for each table or image that has a user's file in its way."""

    def is_users(name: str) -> bool:
        path = folder / name
        if name in ours or not os.path.lexists(path):
            return False
        return not (path.is_file() and _digest_of(path) == digests.get(name))

    needed = [RECORD, *(name for name in digests if name not in views)]
    if not ours:  # the folder holds no result yet, so it may have been named by mistake
        needed += views
    taken = [name for name in needed if is_users(name)]
    if taken:
        raise InputError(
            f"{folder}: it holds {', '.join(taken)}, but no Tailrace result has written "
            f"{'them' if len(taken) > 1 else 'it'}. Move what is there, or choose another folder."
        )
    renamed = {}
    for name in views:
        free = name
        while is_users(free):
            free = f"{Path(free).stem}.tailrace{Path(free).suffix}"
        if free != name:
            warnings.warn(
                f"{folder / name} is yours or was edited, so it stays. The result's is {free}.",
                TailraceWarning,
                stacklevel=4,
            )
            renamed[name] = free
    return renamed
