"""One plant's dynamic program against HiGHS, on finer grids, and with a varying head."""

import numpy as np
from measure import heading, once, peak_mb, row, warm

import tailrace
from tailrace.agents.dp.dynamic_program import SEARCHES, Program
from tailrace.river.routing import Water


def revenue(case: tailrace.Case, search: str = "exact") -> float:
    """Plan the first plant from nothing but the case, so that building its tables counts."""
    program = Program(case.compile().sites[case.plants[0].name], case.flow_step)
    return SEARCHES[search](program).best(Water(np.zeros(case.steps))).revenue


case = tailrace.read_case("one-plant")
ours_s, earned = warm(lambda: revenue(case), 21)
highs_s, proof = once(lambda: tailrace.optimum(case, start=None, time_limit_s=None))
assert proof.status == "proven" and abs(proof.optimum.total - earned) < 1e-3
level = {"volume": [0, 1e6, 2.2e6], "elevation": [146, 151, 154]}
varying = case.replace_plant(
    "upper", level=level, tailwater={"release": [0, 40], "elevation": [100, 102]}
)
head_s, _ = warm(lambda: revenue(varying), 21)
many = tailrace.read_case("mid-columbia-day")
heading("One plant", "Time", "Ratio")
row("HiGHS proves one-plant's optimum", f"{highs_s:.1f} s", "")
row(
    "The dynamic program finds it",
    f"{1e3 * ours_s:.1f} ms",
    f"{highs_s / ours_s:,.0f} times as fast",
)
row(
    "The same with a varying head",
    f"{1e3 * head_s:.1f} ms",
    f"{head_s / ours_s:.1f} times the fixed head's",
)
row("Grand Coulee's 24 units", f"{1e3 * warm(lambda: revenue(many))[0]:.0f} ms", "")

fine = case.replace(flow_step=0.1)
heading("`--program` at `flow_step` 0.1", "Time", "Revenue lost", "Peak memory of the process")
best = revenue(fine)
for name in SEARCHES:
    seconds, earned = warm(lambda name=name: revenue(fine, name), 3)
    code = "case = tailrace.read_case('one-plant').replace(flow_step=0.1)"
    code += f"; tailrace.schedule(case, program='{name}')"
    row(
        name,
        f"{1e3 * seconds:.0f} ms",
        f"{100 * (1 - earned / best):.3f} %",
        f"{peak_mb(code):.0f} MB",
    )
