"""Small random cases, as dicts, for Hypothesis."""

from hypothesis import strategies as st

CURVES = [
    {"flow": [0, 2], "efficiency": [0.9, 0.9]},
    {"flow": [1, 1.5, 2.2], "efficiency": [0.85, 0.92, 0.88]},
    {"flow": [0.6, 1.2], "efficiency": [0.8, 0.9]},
]


def sometimes(draw, table, name, values, odds=3):
    if draw(st.integers(1, odds)) == odds:
        table[name] = draw(values)


def by_step(values, steps):
    return st.lists(values, min_size=steps, max_size=steps)


@st.composite
def units(draw, steps, zones):
    groups = []
    for number in range(draw(st.integers(0, 4)) % 3 if zones else draw(st.integers(1, 2))):
        count = draw(st.integers(1, 2))
        unit = {
            "name": f"g{number}",
            "count": count,
            "rated_mw": 1 + number,
            **draw(st.sampled_from(CURVES)),
        }
        unit["running"] = draw(st.integers(0, count))
        sometimes(draw, unit, "available", by_step(st.integers(0, count), steps), 5)
        if "available" not in unit:
            sometimes(draw, unit, "must_run", by_step(st.sampled_from([0, 0, 1]), steps), 6)
        if zones:
            sometimes(draw, unit, "rough_zones", st.just([[0.9, 1.3]]))
            sometimes(draw, unit, "min_mw", st.just(0.6), 5)
        groups.append(unit)
    return groups


@st.composite
def plants(draw, steps, step_m3, heads=True, storage=True):
    plant = {
        "name": "p",
        "head": 100,
        "inflow": draw(by_step(st.sampled_from([0, 0.3, 1, 1.45]), steps)),
    }
    plant["start_cost"] = draw(st.sampled_from([0, 2, 15]))
    varies = heads and storage and draw(st.booleans())
    plant["units"] = draw(units(steps, zones=not varies))
    release = plant["release"] = {}
    sometimes(draw, release, "max", st.sampled_from([2, 3.5]))
    sometimes(draw, release, "min", by_step(st.sampled_from([0, 0, 0.5, 1]), steps))
    sometimes(draw, release, "ramp", st.sampled_from([1, 2.5]))
    sometimes(draw, release, "initial", st.sampled_from([0, 1, 1.5]))
    sometimes(draw, release, "min_price", st.sampled_from([0.001, 0.1]))
    sometimes(draw, release, "max_price", st.just(0.002), 5)
    sometimes(draw, plant, "bypass", st.sampled_from([0.4, 1]), 5)
    if not storage:
        return plant
    most = step_m3 * draw(st.sampled_from([1, 2.3, 4]))
    volume = plant["volume"] = {"max": most, "initial": most * draw(st.sampled_from([0.3, 0.5, 1]))}
    sometimes(draw, volume, "min", st.just(0.2 * most), 4)
    sometimes(draw, volume, "min_price", st.just(0.003), 4)
    ending = draw(st.sampled_from(["same", "final", "final_min", "final_value"]))
    if ending == "final_value":
        middle = draw(st.sampled_from([10, 60]))
        volume[ending] = {"volume": [0, most / 2, most], "value": [0, middle, 80]}
    elif ending != "same":
        volume[ending] = most * draw(st.sampled_from([0.25, 0.7]))
    if varies:
        plant["level"] = {"volume": [0, 0.4 * most, most], "elevation": [180, 200, 207]}
        plant["tailwater"] = {"release": [0, 1, 20], "elevation": [100, 103, 112]}
    else:
        sometimes(draw, volume, "max_price", st.just(0.004), 5)
    return plant


@st.composite
def markets(draw, steps):
    prices = {"energy": draw(by_step(st.sampled_from([-12, 0, 20, 20, 35, 61]), steps))}
    sometimes(draw, prices, "regulation", by_step(st.sampled_from([0, 15, 40]), steps))
    return {"flow_step": 1, "step_minutes": draw(st.sampled_from([30, 60])), "prices": prices}


@st.composite
def one_plant(draw, heads=True):
    steps = draw(st.integers(1, 4))
    case = draw(markets(steps))
    return {**case, "plants": [draw(plants(steps, 60 * case["step_minutes"], heads))]}


@st.composite
def two_plants(draw):
    steps = draw(st.integers(2, 3))
    case = draw(markets(steps))
    upper = draw(plants(steps, 60 * case["step_minutes"], heads=False))
    lower = draw(plants(steps, 30 * case["step_minutes"], heads=False, storage=draw(st.booleans())))
    upper |= {
        "name": "upper",
        "downstream": "p",
        "delay_hours": draw(st.sampled_from([0, 0.25, 1])),
    }
    return {**case, "plants": [upper, {**lower, "inflow": 0}]}
