"""What the benchmarks share. Each prints a Markdown table, for docs/performance.md."""

import subprocess
import sys
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

_PEAK = "; print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e3)"


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that one call takes, and its result."""
    began = perf_counter()
    result = work()
    return perf_counter() - began, result


def warm(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """Return the median seconds of some calls after a first, and the first one's result."""
    result = work()
    return median(once(work)[0] for _ in range(repeats)), result


def peak_mb(code: str) -> float:
    """Return the peak memory of a fresh Python that runs some code. Linux only."""
    command = [sys.executable, "-c", f"import tailrace; {code}{_PEAK}"]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


def heading(*names: str) -> None:
    """Begin a table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    """Print one row."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
