"""The share of the gain that the mechanisms and HiGHS reach on 30 random rivers.

HiGHS gets the CPU time that the chain took at normal effort, and 100 times as much, on one core and
not counting the building of its model. A share is of the most that any of them gained over going
alone. The chain was tuned on other seeds.
"""

from collections import defaultdict
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import highspy
from measure import heading, row

import tailrace
from tailrace.planning.optimum.planner import Planner

SEEDS = range(5000, 5030)


def negotiated(case: tailrace.Case, **options: Any) -> tuple[float, tailrace.Negotiation]:
    began = process_time()
    model = tailrace.Negotiation(case, **options)
    model.run_model()
    return process_time() - began, model


def solved(case: tailrace.Case, limit_s: float) -> tuple[list[tuple[float, float]], bool]:
    """Return the CPU time and total of each better schedule, and whether the last is proven."""
    highs, found = highspy.Highs(), []
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-8}.items():
        highs.setOptionValue(name, value)
    with TemporaryDirectory() as folder:
        (path := Path(folder, "river.mps")).write_bytes(Planner(case.compile()).mps())
        highs.readModel(str(path))
    began = process_time()
    highs.cbMipImprovingSolution.subscribe(
        lambda news: found.append((process_time() - began, news.data_out.objective_function_value))
    )
    highs.cbMipInterrupt.subscribe(lambda news: news.interrupt(process_time() - began > limit_s))
    highs.run()
    if proven := highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        found.append((process_time() - began, highs.getObjectiveValue()))
    return found, proven


negotiated(tailrace.random_river(6000, 4, 6))
shares: dict[str, dict[int, float]] = defaultdict(dict)
proofs, spent_s = 0, 0.0
for seed in SEEDS:
    case = tailrace.random_river(seed)
    seconds, model = negotiated(case)
    alone, gains = model.total - model.gain, {"`chain`, normal": model.gain}
    for effort in ("quick", "thorough"):
        gains[f"`chain`, {effort}"] = negotiated(case, effort=effort)[1].gain
    gains["`pairwise`"] = negotiated(case, mechanism="pairwise")[1].closing().agreed.total - alone
    found, proven = solved(case, 100 * seconds)
    for name, limit_s in (("the same time", seconds), ("100 times as much", 100 * seconds)):
        gains[f"HiGHS, {name}"] = max([0.0, *(t - alone for at, t in found if at <= limit_s)])
    proofs, spent_s, most = proofs + proven, spent_s + seconds, max(gains.values())
    for name, gain in gains.items():
        shares[name][seed] = 100 * gain / most if most > 0.005 else 100

print(f"The chain took {spent_s / len(SEEDS):.2f} s a river. HiGHS proved {proofs} optima.")
heading("Share of the best gain", "Median", "Mean", "Worst, with its seed")
for name, own in shares.items():
    worst = min(own, key=own.__getitem__)
    middle = (f"{average(own.values()):.1f} %" for average in (median, mean))
    row(name, *middle, f"{own[worst]:.1f} % ({worst})")
