"""The share of the possible gain that each mechanism reaches on 30 random rivers.

The yardstick is the best that `optimum` finds in 20 s, starting from the chain's own agreement. The
chain was tuned on the seeds 1000 to 1047 and 2000 to 2129, and not on these.
"""

from statistics import mean

from measure import heading, row

import tailrace

shares: dict[str, dict[int, float]] = {"chain": {}, "pairwise": {}}
proven = 0
for seed in range(30):
    case = tailrace.random_river(seed)
    results = {mechanism: tailrace.negotiate(case, mechanism) for mechanism in shares}
    best = tailrace.optimum(case, time_limit_s=20, start=results["chain"].agreed)
    proven += best.status == "proven"
    for mechanism, result in results.items():
        possible = best.optimum.total - result.alone.total
        shares[mechanism][seed] = 100 * result.gain / possible if possible > 0.005 else 100

heading(
    f"Mechanism ({proven} of 30 optima proven)", "Mean share", "The three least, with their seeds"
)
for mechanism, own in shares.items():
    least = ", ".join(f"{own[seed]:.1f} % ({seed})" for seed in sorted(own, key=own.get)[:3])
    row(mechanism, f"{mean(own.values()):.1f} %", least)
