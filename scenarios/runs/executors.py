"""Run a study's scenarios in this process, on the local cores, or on a Dask cluster.

Only a few scenarios are under way at a time, and their rows go to the store in Parquet batches as
they finish. So memory does not grow while a study runs, and a kill loses only its last few seconds.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from io import BytesIO
from itertools import islice
from time import monotonic
from typing import Any, Protocol

import cloudpickle
import pandas as pd
import pyarrow
from pyarrow import parquet

from tailrace.core.errors import InputError, TailraceWarning, missing_extra
from tailrace.core.plugin_errors import plugin_errors
from tailrace.core.process_pool import Progress, local_pool, worker_count
from tailrace.core.results import Columns
from tailrace.core.version import __version__
from tailrace.scenarios.runs.store import Store

MAX_RESTARTS = 3
CONNECT_S = 15
BATCH_S = 2.0  # finished scenarios wait at most about this long before they are stored
_SCENARIOS_PER_PROCESS = 2  # under way at a time
_SCENARIOS_PER_DASK_THREAD = 3
_SHOW_MINUTES_FROM_S = 90
_ARROW_TYPES = {
    int: pyarrow.int64(),
    float: pyarrow.float64(),
    bool: pyarrow.bool_(),
    str: pyarrow.string(),
}

Row = dict[str, Any]
"""Values by the names of their columns. A column that is left out is empty in that row."""


class Job(Protocol):
    """What a worker needs to run any scenario of a study."""

    @property
    def columns(self) -> Columns:
        """The columns of its rows. The first holds the scenario's number."""

    @property
    def all_plugins(self) -> Sequence[Any]:
        """The plug-ins in it, whose code may have to travel along."""

    def rows(self, number: int) -> list[Row]:
        """Run one scenario, and return at least one row."""


def run_scenarios(
    job: Job,
    count: int,
    store: Store,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    noun: str = "Scenario",
) -> pd.DataFrame:
    """Run those of the first `count` scenarios that a store lacks, and return the rows of all.

    The store must have a folder, if only a temporary one. `noun` is what `progress` is told that a
    scenario is called.
    """
    schema = _schema_of(job.columns)
    number_column = schema.names[0]
    done: set[int] = set()
    for batch in _stored_batches(store, schema):
        done.update(batch[number_column].to_pylist())
    todo = [number for number in range(count) if number not in done]

    waiting: list[Row] = []
    began = stored_at = monotonic()
    try:
        for finished, (_, rows) in enumerate(_run_anywhere(job, todo, workers, scheduler), start=1):
            waiting += rows
            if monotonic() - stored_at > BATCH_S:
                _store_batch(store, waiting, schema)
                waiting = []
                stored_at = monotonic()
            if progress:
                left = len(todo) - finished
                time_left = _duration((monotonic() - began) / finished * left)
                progress(f"{noun} {count - left:,} of {count:,}, {time_left} left")
    finally:
        if waiting:
            _store_batch(store, waiting, schema)

    table = pyarrow.concat_tables(_stored_batches(store, schema)).to_pandas()
    table = table[table[number_column] < count]
    return table.sort_values(number_column, kind="stable", ignore_index=True)


def _schema_of(columns: Columns) -> pyarrow.Schema:
    """Return the Arrow types of some columns. `float | None` is stored as `float` is."""
    types = _ARROW_TYPES | {kind | None: arrow for kind, arrow in _ARROW_TYPES.items()}
    return pyarrow.schema([(name, types[kind]) for name, kind in columns.items()])


def _store_batch(store: Store, rows: list[Row], schema: pyarrow.Schema) -> None:
    content = BytesIO()
    batch = pyarrow.Table.from_pylist(rows, schema)
    parquet.write_table(batch, content, write_page_checksum=True)
    first_number = rows[0][schema.names[0]]
    store.put(f"{first_number:07}.parquet", content.getvalue())


def _stored_batches(store: Store, schema: pyarrow.Schema) -> Iterator[pyarrow.Table]:
    def decode(content: bytes) -> pyarrow.Table:
        file = parquet.ParquetFile(pyarrow.BufferReader(content), page_checksum_verification=True)
        return file.read(use_threads=False).cast(schema)

    for key in store.keys("*.parquet"):
        batch = store.get(key, decode)
        if batch is not None:
            yield batch


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds > _SHOW_MINUTES_FROM_S else f"{seconds:.0f} s"


def _run_anywhere(
    job: Job, numbers: Sequence[int], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, list[Row]]]:
    """Yield each scenario's number and rows, in the order in which they finish."""
    processes = min(worker_count(workers), len(numbers))
    if scheduler is not None and numbers:
        return _run_on_cluster(_pickled(job), numbers, scheduler)
    if processes > 1:
        return _run_in_pool(_pickled(job), numbers, processes)
    return ((number, job.rows(number)) for number in numbers)


def _run_in_pool(
    pickled_job: bytes, numbers: Sequence[int], processes: int
) -> Iterator[tuple[int, list[Row]]]:
    left = dict.fromkeys(numbers)
    task = partial(_run_one, pickled_job)
    window = _SCENARIOS_PER_PROCESS * processes
    for _ in range(MAX_RESTARTS):
        try:
            for number, rows in _in_window(local_pool(processes), lambda: window, task, list(left)):
                del left[number]
                yield number, rows
            return
        except BrokenExecutor:
            continue
    raise InputError(
        f"A worker was lost {MAX_RESTARTS} times, perhaps for lack of memory. Use fewer `workers`; "
        "with `folder`, the same run resumes."
    )


def _run_on_cluster(
    pickled_job: bytes, numbers: Sequence[int], scheduler: str
) -> Iterator[tuple[int, list[Row]]]:
    task = partial(_task_that_checks_the_release(), pickled_job)
    with _cluster(scheduler) as (executor, threads):
        answers = _in_window(
            executor, lambda: _SCENARIOS_PER_DASK_THREAD * threads(), task, numbers
        )
        for number, answer in answers:
            if isinstance(answer, str):
                raise InputError(
                    f"`scheduler` {scheduler}: {answer}, and this is {__version__}. Install this "
                    "release there, or stop that worker. With `folder`, the run then resumes."
                )
            yield number, answer


def _in_window(
    executor: Executor,
    window: Callable[[], int],
    task: Callable[[int], Any],
    numbers: Sequence[int],
) -> Iterator[tuple[int, Any]]:
    """Yield each number with the task's answer. At most `window()` are under way at a time."""
    coming = iter(numbers)
    pending: dict[Future[Any], int] = {}
    try:
        while True:
            room = max(window() - len(pending), 0)
            for number in islice(coming, room):
                pending[executor.submit(task, number)] = number
            if not pending:
                return
            # On Windows, Ctrl-C is noticed only between waits.
            done, _ = wait(pending, timeout=1.0, return_when=FIRST_COMPLETED)
            for future in done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def _run_one(pickled_job: bytes, number: int) -> list[Row]:
    return _unpickled(pickled_job).rows(number)


_unpickled: Callable[[bytes], Job] = lru_cache(maxsize=2)(cloudpickle.loads)


def _task_that_checks_the_release() -> Callable[[bytes, int], list[Row] | str]:
    """Return a task that runs a scenario, or else says which other release its worker has.

    It is nested so that it travels by value, and so runs whatever the worker has installed.
    """
    release = __version__
    this_module = __name__

    def run(pickled_job: bytes, number: int) -> list[Row] | str:
        from importlib import import_module

        from distributed import get_worker

        try:
            found = f"Tailrace {import_module('tailrace').__version__}"
        except ImportError:
            found = "no Tailrace"
        if found != f"Tailrace {release}":
            return f"the worker at {get_worker().address} has {found}"
        return import_module(this_module)._run_one(pickled_job, number)

    return run


def _pickled(job: Job) -> bytes:
    """Pickle the job with the code of the user's plug-ins, which a worker may not have."""
    with ExitStack() as stack:
        for plugin in job.all_plugins:
            module = sys.modules.get(type(plugin).__module__)
            by_value = cloudpickle.list_registry_pickle_by_value()
            name = module.__name__ if module else "__main__"
            if name.partition(".")[0] not in ("tailrace", "__main__") and name not in by_value:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            with plugin_errors(plugin):
                cloudpickle.dumps(plugin)
        return cloudpickle.dumps(job)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yield an executor on a Dask scheduler, and a count of its workers' threads."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("`scheduler`", "dask[distributed]>=2024.1") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"`scheduler` {address}: no scheduler answers there ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    waiting = False

    def threads() -> int:
        nonlocal waiting
        count = sum(client.nthreads().values())
        if not (count or waiting):
            warnings.warn(
                f"waiting for a worker: the scheduler at {address} has none. Start one with "
                f"`dask worker {address}`, and the run goes on.",
                TailraceWarning,
                stacklevel=2,
            )
        waiting = not count
        return max(count, 1)

    with client:
        try:
            yield client.get_executor(pure=False), threads
        except (distributed.KilledWorker, CancelledError, OSError, ImportError) as error:
            raise InputError(
                f"`scheduler` {address}: the cluster failed: {error!r}. Each worker needs this "
                "version of Tailrace. With `folder`, the same run resumes."
            ) from None
