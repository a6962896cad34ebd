"""Writing must not rest on what `tempfile` does on Linux."""

import errno
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from tailrace import InputError
from tailrace.core.atomic_write import check_writable, staging_in, write_file
from tailrace.scenarios.runs.store import open_store


def write_one(folder):
    write_file(folder / "a.csv", b"1")


def write_several(folder):
    with staging_in(folder) as staging:
        staging.write("a.csv", b"1")
        staging.commit([])


def begin_a_run(folder):
    with open_store(folder, "study", {}):
        pass


@pytest.mark.parametrize("write", [write_one, write_several])
def test_a_file_is_staged_in_a_folder_with_ordinary_permissions(write, tmp_path, monkeypatch):
    """On Windows, a file keeps the permissions of the folder in which it was made."""
    modes, replace = [], Path.replace

    def note_and_replace(draft, target):
        modes.append(draft.parent.stat().st_mode)
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", note_and_replace)
    folder = tmp_path / "ordinary"
    folder.mkdir()
    write(folder)
    assert modes == [folder.stat().st_mode]
    assert [path.name for path in folder.iterdir()] == ["a.csv"]


@pytest.mark.parametrize("write", [check_writable, write_one, begin_a_run])
def test_a_folder_that_windows_denies_is_refused_at_once(write, tmp_path, monkeypatch):
    """There, `os.access` calls such a folder writable, and `tempfile` then tries another name."""
    attempts = []

    def deny(path, *_, **__):
        attempts.append(path)
        assert len(attempts) < 10, "it tries again and again"
        raise PermissionError(errno.EACCES, "Access is denied", str(path))

    with monkeypatch.context() as windows:
        windows.setattr(os, "mkdir", deny)
        windows.setattr(os, "open", deny)
        windows.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
        with pytest.raises(InputError, match="cannot be written: Access is denied"):
            write(tmp_path)
