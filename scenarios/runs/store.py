"""The keyed store from which every long study resumes.

A study's folder holds run.json, with the release and the settings that the study depends on, and
parts/, with one file for each key. A file appears under its name only when it is whole, so a kill
at any moment loses only the work that had not been put yet.
"""

import json
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from zipfile import BadZipFile

from filelock import FileLock, Timeout

from tailrace.core.atomic_write import (
    PARTS,
    RECORD,
    RUN_SETTINGS,
    check_writable,
    explaining_write_faults,
    write_file,
)
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.saving import read_run_settings
from tailrace.core.version import __version__

Part = TypeVar("Part")

PLUGIN_CODE = "plugin_code"
"""The setting that holds `plugin_digests`, in a study that can use plug-ins."""

_LOCK = ".tailrace-run.lock"
# What NumPy and Arrow raise for bytes that are not a whole file of theirs.
_DAMAGE = (ValueError, LookupError, EOFError, OSError, NotImplementedError, BadZipFile, zlib.error)


@dataclass(frozen=True)
class Store:
    """The finished parts of one study. A key is a file's name, with its suffix.

    With no folder it keeps nothing. It can be sent to another process on the same machine.
    """

    parts: Path | None = None

    @property
    def has_folder(self) -> bool:
        """Whether it keeps anything, so that a part is worth encoding."""
        return self.parts is not None

    def get(self, key: str, decode: Callable[[bytes], Part]) -> Part | None:
        """Return what `decode` makes of a part, or None if that part has to be worked out.

        A part that cannot be decoded is removed, with a warning.
        """
        if self.parts is None or not (self.parts / key).exists():
            return None
        file = self.parts / key
        with explaining_write_faults(file):
            content = file.read_bytes()
            try:
                return decode(content)
            except _DAMAGE:
                file.unlink(missing_ok=True)
        warnings.warn(
            f"{file}: it is damaged, so its work is done again.", TailraceWarning, stacklevel=2
        )
        return None

    def put(self, key: str, content: bytes) -> None:
        """Add or replace a part, in a single step."""
        if self.parts is not None:
            write_file(self.parts / key, content)

    def keys(self, pattern: str) -> list[str]:
        """Return the keys that match a pattern such as ``*.npz``, in order."""
        if self.parts is None:
            return []
        return sorted(file.name for file in self.parts.glob(pattern))


@contextmanager
def open_store(
    folder: str | PathLike[str] | None,
    kind: str,
    settings: dict[str, Any],
    *,
    temporary: bool = False,
) -> Iterator[Store]:
    """Claim a folder for a study: a new one, or one that the same study has begun.

    Parameters
    ----------
    folder : path or None
        With None, the store keeps nothing.
    kind : str
        The study, such as ``montecarlo``.
    settings : dict
        All that the parts depend on. A folder with other settings, or of another release, is
        refused and left as it is.
    temporary : bool
        With no folder, use a temporary one. This is for a study that reads its own parts back.
    """
    if folder is not None:
        with _claim(Path(folder), {"kind": f"{kind} run", **settings}):
            yield Store(Path(folder, PARTS))
    elif temporary:
        with TemporaryDirectory() as scratch:
            yield Store(Path(scratch))
    else:
        yield Store()


@contextmanager
def _claim(folder: Path, settings: dict[str, Any]) -> Iterator[None]:
    """Lock a folder for one study, and record the settings there if it is new."""
    text = json.dumps({"tailrace": __version__, **settings}, indent=1)
    settings = json.loads(text)  # as they will be read back, with lists for tuples
    lock = FileLock(folder / _LOCK, timeout=0)
    with explaining_write_faults(folder):
        _check_resumable(folder, settings)  # before the lock's file is made in it
        check_writable(folder)  # on Windows, a lock that cannot be made looks like one in use
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{folder}: another run is using it. Wait for that, or choose another."
            ) from None
    try:
        _check_resumable(folder, settings)  # another run may have begun it meanwhile
        if not (folder / RUN_SETTINGS).exists():
            unchecked = _plugins_without_source(settings)
            if unchecked:
                warnings.warn(
                    f"{folder}: this run cannot be resumed or extended. {unchecked}",
                    TailraceWarning,
                    stacklevel=2,
                )
            write_file(folder / RUN_SETTINGS, text.encode())
        yield
    finally:
        lock.release()


def _check_resumable(folder: Path, settings: dict[str, Any]) -> None:
    if not (folder / RUN_SETTINGS).exists():
        for name in (PARTS, RECORD):
            if (folder / name).exists():
                raise InputError(
                    f"{folder}: it holds {name}, but no run to resume. Choose another."
                )
        return
    stored = read_run_settings(folder)
    if stored["tailrace"] != __version__:
        raise InputError(
            f"{folder}: it holds a run of Tailrace {stored['tailrace']}, whose figures may differ "
            f"from those of {__version__}, and is left as it is. Choose another folder, or resume "
            f"it with Tailrace {stored['tailrace']}."
        )
    differing = [name for name in settings | stored if stored.get(name) != settings.get(name)]
    if differing:
        named = "kind" if "kind" in differing else ", ".join(differing)
        raise InputError(
            f"{folder}: it holds a run with other settings ({named}), and is left as it is. "
            "Repeat that run's command to resume it, or choose another folder."
        )
    unchecked = _plugins_without_source(settings)
    if unchecked:
        raise InputError(
            f"{folder}: its run cannot be resumed, and is left as it is. Choose another folder. "
            f"{unchecked}"
        )


def _plugins_without_source(settings: dict[str, Any]) -> str:
    """Return sentences on the plug-ins whose edits could not be noticed, if there are any."""
    names = [name for name, digest in settings.get(PLUGIN_CODE, {}).items() if digest is None]
    if not names:
        return ""
    return (
        f"There is no source file for {', '.join(names)}, so an edit would go unnoticed. For a "
        "run that resumes, put the class in a file and name it as FILE.py:CLASS."
    )
