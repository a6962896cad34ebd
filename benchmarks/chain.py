"""How the chain's CPU time and memory grow with the effort, the steps and the plants."""

from statistics import mean, median
from time import process_time

from measure import heading, peak_mb, row

import tailrace

SIZES = (4, 24), (4, 240), (40, 24)  # plants and steps


def seconds(case: tailrace.Case, effort: str = "normal") -> float:
    began = process_time()
    tailrace.Negotiation(case, effort=effort).run_model()
    return process_time() - began


for seed in range(6000, 6005):  # loads the compiled programs
    seconds(tailrace.random_river(seed))

rivers = [tailrace.random_river(seed) for seed in range(5000, 5030)]
by_effort = {
    effort: [seconds(river, effort) for river in rivers]
    for effort in ("quick", "normal", "thorough")
}
heading("30 random rivers", "Median", "Worst", "Total, against normal")
for effort, times in by_effort.items():
    ratio = sum(times) / sum(by_effort["normal"])
    row(f"`{effort}`", f"{median(times):.2f} s", f"{max(times):.2f} s", f"{ratio:.1f}")

by_size = {
    size: mean(seconds(tailrace.random_river(seed, *size)) for seed in range(5000, 5010))
    for size in SIZES
}
heading("At normal effort, mean of 10", "Time", "Ratio", "Peak memory")
for (plants, steps), took in by_size.items():
    ratio = took / by_size[SIZES[0]]
    river = f"tailrace.random_river(5000, {plants}, {steps})"
    memory_mb = peak_mb(f"tailrace.Negotiation({river}).run_model()")
    row(f"{plants} plants, {steps} steps", f"{took:.2f} s", f"{ratio:.1f}", f"{memory_mb:.0f} MB")
