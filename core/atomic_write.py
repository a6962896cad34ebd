"""Write a set of files into a folder, all or none."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from tailrace.core.errors import InputError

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


def write_files(folder: Path, files: dict[str, bytes], obsolete: Iterable[str]) -> None:
    """Put the files into a `locked` folder, and remove the `obsolete` ones.

    Nothing is touched until all are on the disk, and a failure after that puts the old ones back.
    The record, from which the other files can be made again, is replaced last and in one step.
    """
    with _staging_folder(folder, _STAGING) as staging:
        for name, content in files.items():
            _write_and_sync(staging / name, content)
        names = sorted({*files, *obsolete}, key=lambda name: (name == RECORD, name))
        _swap(staging, folder, names)


def _write_and_sync(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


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
