"""The share of the gain that the chain wins on 30 random rivers with forks, pumps and shares.

A share is of the best known gain: the chain's at any effort, or that of HiGHS if it finds more in
ten seconds from there. The search was tuned on other seeds.
"""

import warnings
from statistics import mean, median
from time import process_time

from measure import heading, row

import tailrace

SEEDS = range(7000, 7030)
FEATURES = {"forks": True, "pumps": True, "shares": True}
EFFORTS = ("quick", "normal", "thorough")
HIGHS_S = 10

warnings.simplefilter("ignore", tailrace.TailraceWarning)
tailrace.Negotiation(tailrace.random_river(100, 2, **FEATURES), effort="quick").run_model()
shares: dict[str, dict[int, float]] = {effort: {} for effort in EFFORTS}
seconds: dict[str, list[float]] = {effort: [] for effort in EFFORTS}
proofs = 0
for seed in SEEDS:
    case = tailrace.random_river(seed, **FEATURES)
    alone = tailrace.schedule(case).alone
    agreed = {}
    for effort in EFFORTS:
        began = process_time()
        model = tailrace.Negotiation(case, effort=effort, alone=alone, collect=False)
        model.run_model()
        seconds[effort].append(process_time() - began)
        agreed[effort] = model.outcome(model.standing.position)
    start = max(agreed.values(), key=lambda outcome: outcome.total)
    best = tailrace.optimum(case, start=start, time_limit_s=HIGHS_S)
    proofs += best.status == "proven"
    most = best.optimum.total - alone.total
    for effort, outcome in agreed.items():
        shares[effort][seed] = 100 * (outcome.total - alone.total) / most if most > 0.005 else 100

print(f"HiGHS proved {proofs} optima.")
heading(
    "Share of the best gain", "Median", "Mean", "Worst, with its seed", "CPU time: median, worst"
)
for effort, own in shares.items():
    worst = min(own, key=own.__getitem__)
    middle = (f"{average(own.values()):.1f} %" for average in (median, mean))
    times = f"{median(seconds[effort]):.1f} s, {max(seconds[effort]):.1f} s"
    row(f"`chain`, {effort}", *middle, f"{own[worst]:.1f} % ({worst})", times)
