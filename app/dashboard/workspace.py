"""A visitor's settings, uploads and results. The page's address names them, for a reload."""

import os
import re
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from itertools import count
from pathlib import Path
from secrets import token_urlsafe
from shutil import rmtree
from tempfile import TemporaryDirectory, mkdtemp
from threading import Lock
from typing import Any, NamedTuple

from tailrace.app.dashboard.jobs import Answer, Job

MOST_VISITORS = 200
_MOST_JOBS = 80
_GRACE_S = 3.0


class Upload(NamedTuple):
    """An uploaded file, in a folder of its own.

    `version` rises with each change to that folder, and `edition` is the last to replace the file.
    """

    path: Path
    version: int = 0
    edition: int = 0

    def side_files(self) -> list[str]:
        """Return the names of the files that were uploaded beside this one."""
        return sorted(path.name for path in self.path.parent.iterdir() if path != self.path)


class Task(NamedTuple):
    """A call that may read only the files in the folder of `source`, as they are in its version.

    Equal tasks have the same answer.
    """

    source: Upload
    function: Callable[..., Any]
    arguments: tuple[Hashable, ...]


class Workspace:
    """All that one visitor has done.

    Attributes
    ----------
    settings : dict
        The value of each field, whether or not it is on the page now.
    uploads : dict of str to Upload
        By what each is for.
    """

    def __init__(self) -> None:
        self.token = token_urlsafe(16)
        self.settings: dict[str, Any] = {}
        self.uploads: dict[str, Upload] = {}
        self._directory = TemporaryDirectory(prefix="tailrace-")
        self._root = Path(os.path.realpath(self._directory.name))
        self._jobs: OrderedDict[Task, Job] = OrderedDict()
        self._latest: dict[Callable[..., Any], Job] = {}
        self._lock = Lock()
        self._versions = count(1)

    def store(self, role: str, name: str, content: bytes, beside: bool = False) -> None:
        """Keep a file as the upload for some role, or `beside` that upload."""
        earlier = self.uploads.get(role)
        folder = earlier.path.parent if earlier else Path(mkdtemp(dir=self._root))
        path = folder / (Path(name).name.strip(".") or "upload")
        path.write_bytes(content)
        version = next(self._versions)
        if earlier and beside:
            self.uploads[role] = earlier._replace(version=version)
        else:
            self.uploads[role] = Upload(path, version, version)

    def remove(self, role: str) -> None:
        """Delete the upload for some role, with the files beside it."""
        upload = self.uploads.pop(role, None)
        if upload:
            rmtree(upload.path.parent, ignore_errors=True)

    def remove_side_file(self, role: str, name: str) -> None:
        """Delete one of the files beside an upload."""
        upload = self.uploads.get(role)
        if upload and name in upload.side_files():
            upload.path.with_name(name).unlink()
            self.uploads[role] = upload._replace(version=next(self._versions))

    def without_folders(self, message: str) -> str:
        """Return a message that names each uploaded file as the visitor knows it."""
        separator = re.escape(os.sep)
        return re.sub(rf"{re.escape(str(self._root))}{separator}\w+{separator}?", "", message)

    def running(self) -> list[Job]:
        """Return the long work that has neither ended nor been cancelled."""
        return [job for job in list(self._latest.values()) if job.running]

    def job(self, task: Task) -> Job | None:
        """Return the job that was started for a task, if any."""
        with self._lock:
            if task in self._jobs:
                self._jobs.move_to_end(task)
            return self._jobs.get(task)

    def start(self, task: Task, title: str) -> Job:
        """Start long work, in place of any of its kind that still runs."""
        work = partial(task.function, *task.arguments)
        earlier = self._latest.get(task.function)
        if earlier and earlier.running:
            earlier.cancel(_GRACE_S)
            with self._lock:
                self._jobs = OrderedDict(
                    item for item in self._jobs.items() if item[1] is not earlier
                )
        job = Job(work, task.source.path.parent, self._root, title)
        self._latest[task.function] = job
        return self._kept(task, job)

    def answer(self, task: Task) -> Answer:
        """Return the answer of short work, and do it only once."""
        work = partial(task.function, *task.arguments)
        job = self.job(task) or self._kept(task, Job(work, task.source.path.parent))
        return job.wait() or Answer()

    def _kept(self, task: Task, job: Job) -> Job:
        with self._lock:
            self._jobs[task] = job
            short = (t for t, each in self._jobs.items() if each not in self._latest.values())
            if len(self._jobs) > _MOST_JOBS:
                self._jobs.pop(next(short)).cancel()
        return job


_workspaces: OrderedDict[str, Workspace] = OrderedDict()
_lock = Lock()


def workspace_of(*tokens: str | None) -> Workspace:
    """Return the first workspace that is named, or a new one. The longest unused is dropped."""
    with _lock:
        known = [token for token in tokens if token and token in _workspaces]
        found = _workspaces.pop(known[0]) if known else Workspace()
        _workspaces[found.token] = found
        if len(_workspaces) > MOST_VISITORS:
            _workspaces.popitem(last=False)
        return found
