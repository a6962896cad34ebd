"""No worker outlives the process that started it."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

WORK = """
import os, pathlib, time

def work():
    print(os.getpid(), flush=True)
    while True:
        pass
"""
STARTS = {
    "study": "from tailrace.core.process_pool import local_pool; local_pool(2).submit(work)",
    "dashboard": "from tailrace.app.dashboard.jobs import Job; job = Job(work, pathlib.Path())",
}


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("signal", ["kill", "terminate"])
@pytest.mark.parametrize("start", STARTS)
def test_busy_and_idle_workers_end_with_a_killed_parent(start, signal, tmp_path):
    command = [sys.executable, "-c", f"{WORK}\n{STARTS[start]}\ntime.sleep(120)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as parent:
        busy = int(parent.stdout.readline())
        children = psutil.Process(parent.pid).children(recursive=True)
        getattr(parent, signal)()
    deadline = time.monotonic() + 15
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    survivors = list(filter(is_alive, children))
    for process in survivors:
        process.kill()
    assert busy in [process.pid for process in children]
    assert survivors == []
