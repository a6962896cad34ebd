"""One owner's reservoir with several outlets, drawn with every kind of key that a fork meets."""

import numpy as np
from pumped_rivers import CURVES, PUMPS

STEPS = 5


def forked_lake(seed, storage=True, coupled=False, heads=False):
    """Return a case's keys. With `coupled`, an outlet has a ramp or a limit by level."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    lake = {"name": "lake", "inflow": rng.uniform(0.5, 4, STEPS).round(1).tolist()}
    if storage:
        lake["volume"] = {"max": 6 * 3600, "initial": 3 * 3600}
        curve = {"volume": [0, 3 * 3600, 6 * 3600], "value": [0, 200, 300]}
        lake["volume"] |= pick({}, {"final_min": 3600}, {"final_value": curve})
    plants = [lake, *({"name": f"outlet {n}", "intake": "lake"} for n in range(rng.integers(1, 3)))]
    for plant in plants:
        plant["owner"] = "A"
        plant["prices"] = {"energy": rng.integers(-20, 90, STEPS).tolist()}
        is_last = plant is plants[-1]
        limits = [{}, {"max": 3, "max_price": 0.002}, {"min": [0, 1, 0, 0, 1], "min_price": 0.01}]
        plant["release"] = pick(*limits) if is_last else pick({"max": 2}, *limits)
        if is_last and rng.random() < 0.5:
            continue  # a bare spillway
        plant["units"] = [pick(*CURVES)]
        plant["spills"] = is_last or bool(rng.random() < 0.5)
        if storage:
            plant["start_cost"] = pick(0, 6)
            plant |= pick({}, {}, {"pumps": [pick(*PUMPS)]})
        if heads:
            level = {"volume": [0, 6 * 3600], "elevation": [90, pick(100, 130)]}
            plant |= {"level": level, "tailwater": 0, "head": 100}
    if coupled:
        by_level = {"volume": [0, 6 * 3600], "max": [1, 5]}
        pick(*plants)["release"] |= pick({"ramp": 1}, {"by_level": by_level})
    return {"flow_step": 1, "prices": {"energy": [0] * STEPS}, "plants": plants}
