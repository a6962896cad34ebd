"""The size of the charge, and the share of the gain under `prices`.

python benchmarks/contracts.py [CASE ...]

With no case, it runs `random_river`'s seeds 0 to 29 for a day, and 100 to 111 for a week.
"""

import sys
from time import process_time

import numpy as np
from measure import heading, row

import tailrace
from tailrace.planning.river_system import RiverSystem


def charges(result: tailrace.Equilibrium) -> list[float]:
    """Return each charge over what a m³ earns in the plants below, at their mean price."""
    system = RiverSystem(result.case.compile())
    worth = system.sum_downstream(lambda s: np.abs(s.energy_price).mean() * s.powerhouse.mwh_per_m3)
    rows = result.tariffs.to_dict("records")
    return [each["charge_per_m3"] / worth[str(system.river.below[each["plant"]])] for each in rows]


def spread(values: list[float], worst: int) -> str:
    """Return the median and the worst, in per cent."""
    return f"{100 * np.median(values):.1f} % ({100 * sorted(values)[worst]:.1f} %)"


def measure(name: str, cases: list[tailrace.Case]) -> None:
    """Print one row of the table."""
    sizes, shares, seconds = [], [], []
    for case in cases:
        model = tailrace.Negotiation(case)
        model.run_model()
        began = process_time()
        model.closing(signed=True)
        seconds.append(process_time() - began)
        sizes += charges(result := model.result())
        if result.gain > 0:
            posted = tailrace.Negotiation(case, "prices")
            posted.run_model()
            shares.append((posted.closing().agreed.total - result.alone.total) / result.gain)
    timing = f"{np.median(seconds):.2f} s ({max(seconds):.2f} s)"
    row(name, len(shares), spread(sizes, -1), timing, spread(shares, 0))


if __name__ == "__main__":
    tailrace.negotiate("three-plants-summer")
    sets = {case.name: [case] for case in map(tailrace.read_case, sys.argv[1:])}
    sets = sets or {
        "30 random rivers, one day": [tailrace.random_river(seed) for seed in range(30)],
        "12 of three plants, one week": [tailrace.random_river(s, 3, 168) for s in range(100, 112)],
    }
    heading("Rivers", "With a gain", "Charge", "Drafting the tariffs", "`prices` against `chain`")
    for name, cases in sets.items():
        measure(name, cases)
