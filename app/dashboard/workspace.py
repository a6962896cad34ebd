"""A visitor's settings, uploads and results. The page's address names them, for a reload."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from os.path import realpath
from pathlib import Path
from secrets import token_urlsafe
from tempfile import TemporaryDirectory, mkdtemp
from threading import Lock
from typing import Any, NamedTuple

from tailrace.app.dashboard.jobs import Answer, Job

MOST_VISITORS = 200
_MOST_JOBS = 80
_GRACE_S = 3.0


class Upload(NamedTuple):
    """An uploaded file, in a folder of its own.

    `version` counts the changes to that folder, and `edition` is the last that replaced the file.
    """

    path: Path
    version: int = 0
    edition: int = 0


class Task(NamedTuple):
    """A call that may read only the files in `folder`. Equal tasks have the same answer."""

    folder: Path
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
        self._root = Path(realpath(self._directory.name))
        self._jobs: OrderedDict[Task, Job] = OrderedDict()
        self._latest: dict[Callable[..., Any], Job] = {}
        self._lock = Lock()

    def store(self, role: str, name: str, content: bytes, beside: bool = False) -> None:
        """Keep a file as the upload for some role, or `beside` that upload."""
        earlier = self.uploads.get(role)
        folder = earlier.path.parent if earlier else Path(mkdtemp(dir=self._root))
        path = folder / (Path(name).name.strip(".") or "upload")
        path.write_bytes(content)
        version = earlier.version + 1 if earlier else 0
        if earlier and beside:
            self.uploads[role] = earlier._replace(version=version)
        else:
            self.uploads[role] = Upload(path, version, version)

    def job(self, task: Task) -> Job | None:
        """Return the job that was started for a task, if any."""
        with self._lock:
            if task in self._jobs:
                self._jobs.move_to_end(task)
            return self._jobs.get(task)

    def start(self, task: Task) -> Job:
        """Start long work, in place of any of its kind that still runs."""
        work = partial(task.function, *task.arguments)
        earlier = self._latest.get(task.function)
        if earlier and earlier.running:
            earlier.cancel(_GRACE_S)
            with self._lock:
                self._jobs = OrderedDict(
                    item for item in self._jobs.items() if item[1] is not earlier
                )
        job = Job(work, task.folder, self._root)
        self._latest[task.function] = job
        return self._kept(task, job)

    def answer(self, task: Task) -> Answer:
        """Return the answer of short work, and do it only once."""
        work = partial(task.function, *task.arguments)
        return (self.job(task) or self._kept(task, Job(work, task.folder))).wait() or Answer()

    def _kept(self, task: Task, job: Job) -> Job:
        with self._lock:
            self._jobs[task] = job
            short = (t for t, each in self._jobs.items() if each not in self._latest.values())
            if len(self._jobs) > _MOST_JOBS:
                self._jobs.pop(next(short)).cancel()
        return job


_workspaces: OrderedDict[str, Workspace] = OrderedDict()
_lock = Lock()


def workspace_of(token: str | None) -> Workspace:
    """Return the workspace that a token names, or else a new one. The longest unused is dropped."""
    with _lock:
        found = _workspaces.pop(token or "", None) or Workspace()
        _workspaces[found.token] = found
        if len(_workspaces) > MOST_VISITORS:
            _workspaces.popitem(last=False)
        return found
