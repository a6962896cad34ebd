"""Run each piece of work in a process that does nothing else meanwhile.

Python's warning filters and Matplotlib are process-wide, while Streamlit gives each visitor only a
thread. In a process of its own, a job's warnings are its own, and it can be ended at any moment.
"""

import os
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, Full, LifoQueue
from tempfile import NamedTemporaryFile
from threading import Lock, Timer
from time import monotonic
from typing import Any, NamedTuple

from loky import ProcessPoolExecutor

from tailrace.core.errors import TailraceError, TailraceWarning
from tailrace.core.process_pool import Progress, single_worker
from tailrace.core.text_files import confined_to

_IDLE_S = 900
_spare: LifoQueue[ProcessPoolExecutor] = LifoQueue(4)  # a new process takes seconds to start
_OUR_FAULT = "Tailrace failed, through no fault of yours. The server's log says where."
_DIED = "The work ended early, perhaps for lack of memory. Use a larger flow_step or fewer steps."


class Answer(NamedTuple):
    """What a job gave: a value or else an error, and its warnings."""

    value: Any = None
    error: str = ""
    warnings: tuple[str, ...] = ()


def answer_of(work: Callable[[], Any], folder: Path) -> Answer:
    """Do some work that may read only the files in a folder, and tell nobody where that is."""

    def shown(message: object) -> str:
        return str(message).replace(f"{folder}{os.sep}", "").replace(str(folder), "the case")

    value, error = None, ""
    with warnings.catch_warnings(record=True, action="always") as caught, confined_to(folder):
        try:
            value = work()
        except TailraceError as fault:
            error = shown(fault)
        except MemoryError:
            error = _DIED
        except Exception:
            traceback.print_exc()
            error = _OUR_FAULT
    texts = [shown(each.message) for each in caught if each.category is TailraceWarning]
    return Answer(value, error, tuple(dict.fromkeys(texts)))


def _write_progress(file: Path, text: str) -> None:
    file.write_text(text, encoding="utf-8")


class Job:
    """One call, started at once. Given `scratch`, a folder, it is also passed `progress`.

    Attributes
    ----------
    answer : Answer or None
        None until the call has ended, and for ever if it is cancelled.
    title : str
        What the page calls the work.
    """

    def __init__(
        self, work: Callable[..., Any], folder: Path, scratch: Path | None = None, title: str = ""
    ) -> None:
        self.title = title
        self.answer: Answer | None = None
        self.cancelled = False
        self._began = monotonic()
        self._lock = Lock()
        self._progress_file = None
        if scratch:
            with NamedTemporaryFile(dir=scratch, delete=False) as file:
                self._progress_file = Path(file.name)
            progress: Progress = partial(_write_progress, self._progress_file)
            work = partial(work, progress=progress)
        try:
            self._pool = _spare.get_nowait()
            self._future = self._pool.submit(answer_of, work, folder)
        except (Empty, RuntimeError):  # none is spare, or it has died
            self._pool = single_worker(_IDLE_S)
            self._future = self._pool.submit(answer_of, work, folder)

    @property
    def running(self) -> bool:
        """Whether the call has neither ended nor been cancelled."""
        return not self.cancelled and self.wait(0) is None

    @property
    def progress(self) -> str:
        """What the call last said that it was doing, and for how long it has run."""
        text = self._progress_file.read_text("utf-8", "ignore") if self._progress_file else ""
        return f"{text or 'Starting'} ({monotonic() - self._began:.0f} s)"

    def wait(self, seconds: float | None = None) -> Answer | None:
        """Return the answer, if it comes within some seconds."""
        wait([self._future], seconds)
        with self._lock:
            if self._future.done() and self.answer is None and not self.cancelled:
                died = self._future.exception() is not None
                self.answer = Answer(error=_DIED) if died else self._future.result()
                self._release()
        return self.answer

    def cancel(self, grace_s: float = 0.0) -> None:
        """End the call. If it ends by itself within `grace_s`, its process is used again."""
        with self._lock:
            if self.answer is None and not self.cancelled:
                self.cancelled = True
                timer = Timer(grace_s, self._release)
                timer.daemon = True
                timer.start()

    def _release(self) -> None:
        if self._future.done() and self._future.exception() is None:
            with suppress(Full):
                return _spare.put_nowait(self._pool)
        self._pool.shutdown(wait=False, kill_workers=True)
