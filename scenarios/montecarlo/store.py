"""A run's folder: its settings, and a Parquet file for each batch of finished scenarios.

A file appears under its name only when it is whole, so a kill at any moment loses at most the last
few seconds of work.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd
import pyarrow
from filelock import FileLock, Timeout
from pyarrow import parquet

from tailrace.scenarios.montecarlo.job import COLUMNS, Row
from tailrace.series.errors import InputError

FORMAT = 1
SETTINGS, PARTS = "run.json", "parts"
FLUSH_S = 2.0
_LOCK = ".tailrace-run.lock"
_TYPES = {int: pyarrow.int64(), float: pyarrow.float64(), str: pyarrow.string()}
_SCHEMA = pyarrow.schema(
    [(name, _TYPES[kind]) for name, kind in COLUMNS.items()], {"tailrace_format": str(FORMAT)}
)


class Store:
    """The finished scenarios of one run.

    Attributes
    ----------
    done : set of int
    """

    def __init__(self, parts: Path) -> None:
        self._parts, self._waiting, self._flushed = parts, list[Row](), monotonic()
        self.done: set[int] = set()
        for path in sorted(parts.glob("*.parquet")):
            try:
                self.done.update(parquet.read_table(path, columns=["scenario"])[0].to_pylist())
            except (pyarrow.ArrowException, OSError):
                raise InputError(
                    f"{path}: it is damaged. Delete it, and its scenarios are run again."
                ) from None

    def add(self, rows: list[Row]) -> None:
        """Take one scenario's rows."""
        self._waiting += rows
        self.done.add(rows[0][0])
        if monotonic() - self._flushed > FLUSH_S:
            self.flush()

    def flush(self) -> None:
        """Write what is waiting."""
        if self._waiting:
            table = pyarrow.table(list(zip(*self._waiting, strict=True)), schema=_SCHEMA)
            sink = pyarrow.BufferOutputStream()
            parquet.write_table(table, sink)
            _write(self._parts / f"{self._waiting[0][0]:07}.parquet", sink.getvalue().to_pybytes())
        self._waiting, self._flushed = [], monotonic()

    def table(self, scenarios: int) -> pd.DataFrame:
        """Return the rows of the first `scenarios`, in order."""
        parts = [parquet.ParquetFile(path).read() for path in self._parts.glob("*.parquet")]
        table = pyarrow.concat_tables(parts).to_pandas()
        return table[table["scenario"] < scenarios].sort_values(
            "scenario", kind="stable", ignore_index=True
        )


@contextmanager
def opened(folder: Path, settings: dict[str, Any]) -> Iterator[Store]:
    """Take a folder for a run: a new one, or one that a run with the same settings has begun."""
    settings = json.loads(json.dumps({"format": FORMAT, "kind": "montecarlo run", **settings}))
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        _check(folder, settings)
        folder.mkdir(parents=True, exist_ok=True)
        with lock:
            _check(folder, settings)
            if not (folder / SETTINGS).exists():
                _write(folder / SETTINGS, json.dumps(settings, indent=1).encode())
            (folder / PARTS).mkdir(exist_ok=True)
            store = Store(folder / PARTS)
            try:
                yield store
            finally:
                store.flush()
    except Timeout:
        raise InputError(
            f"{folder}: another run is using it. Wait for that, or choose another."
        ) from None
    except OSError as error:
        if not error.filename:
            raise
        raise InputError(
            f"{error.filename}: {error.strerror}. Choose another folder, or free it."
        ) from None


def _check(folder: Path, settings: dict[str, Any]) -> None:
    if not (folder / SETTINGS).exists():
        if taken := [name for name in (PARTS, "result.json") if (folder / name).exists()]:
            raise InputError(
                f"{folder}: it holds {taken[0]}, but no Monte Carlo run. Choose another."
            )
        return
    try:
        earlier = dict(json.loads((folder / SETTINGS).read_bytes()))
    except (ValueError, TypeError):
        earlier = {}
    if other := [name for name in settings if earlier.get(name) != settings[name]]:
        raise InputError(
            f"{folder}: it holds a run with other settings ({', '.join(other)}), and is left as it "
            "is. Repeat that run's command to resume it, or choose another folder."
        )


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.stem}.draft")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
