"""Write a set of files into a folder, all or none."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

from filelock import FileLock

from tailrace.core.errors import InputError

Content = bytes | Iterable[bytes]
"""What a file holds: all at once, or in pieces that are made as they are written."""

RECORD = "result.json"
RUN_SETTINGS = "run.json"  # a long study writes this first, and its record last
PARTS = "parts"  # the subfolder in which a long study keeps its finished work
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LOCK = ".tailrace.lock"
_LOCK_TIMEOUT_S = 60
_DRAFT = ".tailrace-draft-"
_STAGING = ".tailrace-writing-"


def write_fault(error: OSError, path: object) -> InputError:
    """Return the message for a write that failed."""
    if error.errno in DISK_FULL:
        return InputError(
            f"{path}: cannot be written, because the disk is full ({os.strerror(error.errno)}). "
            "Free some space and run this again. A long run that has a folder then resumes."
        )
    return InputError(
        f"{path}: cannot be written: {error.strerror or error}. Close any program that has it "
        "open, or choose another place."
    )


@contextmanager
def explaining_write_faults(path: Path) -> Iterator[None]:
    """Turn an OSError into a message that names the path and says what to do."""
    try:
        yield
    except OSError as error:
        raise write_fault(error, path) from None


@contextmanager
def _staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a new folder with ordinary permissions, and remove it afterwards.

    `tempfile` will not do on Windows. Its folders are private, and a file stays so when it is moved
    out of one. And where writing is denied, it tries other names without end.
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a place for a draft, which replaces the file in a single step if all goes well."""
    with explaining_write_faults(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _staging_folder(path.parent, _DRAFT) as staging:
            draft = staging / path.name
            yield draft
            with draft.open("ab") as file:
                os.fsync(file.fileno())
            draft.replace(path)


def write_file(path: Path, content: bytes) -> None:
    """Replace one file in a single step."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written, before any long work is done for it."""
    with explaining_write_faults(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file. Name a folder for the result.")
        with _staging_folder(nearest, _DRAFT) as staging:
            (staging / RECORD).touch()


@contextmanager
def locked(folder: Path) -> Iterator[list[Path]]:
    """Keep other writers out of a folder. Yields its record, and any that a killed write left."""
    check_writable(folder)
    with explaining_write_faults(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK, timeout=_LOCK_TIMEOUT_S):
            abandoned = list(folder.glob(f"{_STAGING}*"))
            yield [path / RECORD for path in (folder, *abandoned)]
            for path in abandoned:
                shutil.rmtree(path, ignore_errors=True)


class Staging:
    """Files that wait on the disk, beside the `locked` folder's own, until all are whole."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._names: set[str] = set()

    def write(self, name: str, content: Content) -> str:
        """Add a file, and return its SHA-256."""
        self._names.add(name)
        return _write_and_sync(self._path / name, content)

    def rename(self, name: str, new_name: str) -> None:
        """Give a file another name."""
        (self._path / name).rename(self._path / new_name)
        self._names = self._names - {name} | {new_name}

    def commit(self, obsolete: Iterable[str]) -> None:
        """Move the files into the folder, and remove the `obsolete` ones.

        A failure puts the old ones back. The record, from which the other files can be made again,
        is replaced last and in one step.
        """
        names = sorted({*self._names, *obsolete}, key=lambda name: (name == RECORD, name))
        _swap(self._path, self._path.parent, names)


@contextmanager
def staging_in(folder: Path) -> Iterator[Staging]:
    """Yield a place for the files of a `locked` folder. Without a commit, nothing is touched."""
    with _staging_folder(folder, _STAGING) as path:
        yield Staging(path)


def _write_and_sync(path: Path, content: Content) -> str:
    digest = sha256()
    with path.open("wb") as file:
        for piece in [content] if isinstance(content, bytes) else content:
            file.write(piece)
            digest.update(piece)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def _swap(staging: Path, folder: Path, names: list[str]) -> None:
    """Move the staged files into the folder, and remove the other names. Undo it on a failure."""
    for name in names:
        if (folder / name).exists():
            shutil.copy2(folder / name, staging / f"{name}.old")
    begun = []
    try:
        for name in names:
            begun.append(name)
            if (staging / name).exists():
                (staging / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
    except BaseException:
        for name in begun:
            if (staging / name).exists():
                continue
            if (staging / f"{name}.old").exists():
                (staging / f"{name}.old").replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        raise
