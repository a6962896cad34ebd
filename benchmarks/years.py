"""A year's backtest beside rolling linear programs that make both runs. Takes case files."""

import resource
import sys
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

from measure import heading, row
from rolling_programs import rolling_runs

import tailrace


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = process_time()
    result = work()
    return process_time() - began, result


def millions(amount: float) -> str:
    return f"{amount / 1e6:.2f}"


for path in sys.argv[1:]:
    case = tailrace.read_case(path)
    tailrace.backtest(tailrace.over_dates(case, days=2))  # so that the kernels are loaded
    heading(case.name, "Going alone", "Gain", "CPU time", "Ours over that")
    ours_s, result = timed(partial(tailrace.backtest, case))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    row("`backtest`", millions(result.alone.total), millions(result.gain), f"{ours_s:.0f} s", "")
    for name, keep_basis in (("each solved afresh", False), ("from yesterday's basis", True)):
        seconds, (alone, joint) = timed(partial(rolling_runs, case, keep_basis))
        figures = millions(alone), millions(joint - alone), f"{seconds:.0f} s"
        row(f"Rolling programs, {name}", *figures, f"{ours_s / seconds:.1f}")
    print(f"\nHindsight gains {millions(result.hindsight_gain)}. Peak memory: {peak_mb:.0f} MB.")
    print(result.breaches.to_string() if len(result.breaches) else "No limit is broken.")
