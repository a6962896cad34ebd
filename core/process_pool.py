"""Spread calls over the local cores, on any platform, with users' classes sent along by value."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from math import ceil
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from threading import Thread
from time import perf_counter
from typing import TYPE_CHECKING, TypeVar

from tailrace.core.errors import InputError, TailraceWarning

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str], None]
"""A callback that gets a short description of what a long task is doing."""

START_UP_S = 3.0  # what a worker needs to import Tailrace and load its kernels
MAX_WORKERS = 256
IDLE_S = 20  # a pool's workers end after this long without work

# Workers wait on the reading end of this pipe, to which nothing is ever written. The system closes
# the writing end when this process ends, even by a kill that runs no handler.
_lifeline, _lifeline_writer = Pipe(duplex=False)


def worker_count(workers: int | None) -> int:
    """Return the number asked for, or else that of the cores that this process may use."""
    from loky import cpu_count

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"`workers` is {workers}. Use 1 to {MAX_WORKERS}.")
    return workers or cpu_count()


def local_pool(workers: int) -> Executor:
    """Return a pool of processes. They end with this one, or after they have idled for a while."""
    from loky import get_reusable_executor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return get_reusable_executor(
        workers, timeout=IDLE_S, initializer=_start_worker, initargs=(_lifeline,), env=one_thread
    )


def single_worker(idle_s: float) -> "ProcessPoolExecutor":
    """Return a new pool of one process. It ends with this one, or after `idle_s` without work."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        1, timeout=idle_s, initializer=_end_with_parent, initargs=(_lifeline,)
    )


def _start_worker(lifeline: Connection) -> None:
    _end_with_parent(lifeline)
    warnings.simplefilter("ignore", TailraceWarning)  # the parent has already shown them


def _end_with_parent(lifeline: Connection) -> None:
    """Make this worker exit when its parent is gone, even in the middle of a call."""

    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv_bytes()
        os._exit(1)

    Thread(target=watch, name="end with parent", daemon=True).start()


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None
) -> Iterator[Result]:
    """Yield the results in order. A pool is started only if the remaining calls are long."""
    count = worker_count(workers)
    began = perf_counter()
    for done, item in enumerate(items):
        left_s = (perf_counter() - began) / done * (len(items) - done) if done else 0.0
        if count > 1 and len(items) - done > 1 and left_s > 2 * START_UP_S:
            yield from local_pool(count).map(function, items[done:])
            return
        yield function(item)


def parallel_map_in_chunks(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    """Return the results of short calls of equal length, in order. This process takes a share."""
    size = ceil(len(items) / workers)
    pool = local_pool(workers - 1)
    others = pool.map(function, items[size:], chunksize=size)
    return [*map(function, items[:size]), *others]
