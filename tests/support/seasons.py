"""Small rivers for the seasons, and their optimum over the whole scenario tree as one program."""

from itertools import product

import numpy as np
from scipy.optimize import linprog

WEEK_S = 604_800


def year(*weeks):
    return [*weeks, *[weeks[-1]] * (52 - len(weeks))]


def random_valley(seed):
    """Return a case's keys: a line of two or three plants, over three or four weeks."""
    rng = np.random.default_rng(seed)
    plants = []
    for number in range(count := rng.integers(2, 4)):
        most, slope = rng.uniform(20, 60), rng.uniform(0.5, 1.5)
        curve = {"flow": [0, most / 2, most], "power": [0, slope * most / 2, 0.9 * slope * most]}
        plant = {"name": f"p{number}", "owner": "one", "units": [curve]}
        plant["season"] = {"inflow": rng.uniform(2, 25)}
        if number == 0 or rng.random() < 0.7:
            size = WEEK_S * rng.uniform(20, 120)
            plant["volume"] = {"max": size, "initial": size * rng.random()}
        if rng.random() < 0.5:
            plant["release"] = {"min": rng.uniform(5, 20), "min_price": 0.03}
        plants.append(plant | ({"downstream": f"p{number + 1}"} if number + 1 < count else {}))
    stay = rng.uniform(0.2, 0.9, 2)
    season = {
        "weeks": int(rng.integers(3, 5)),
        "history": {"first_year": 2000, "flow": rng.gamma(2, 1, (5, 1)) * rng.gamma(6, 1, (5, 52))},
        "inflow_model": "autoregressive" if seed % 2 else "historical",
        "outcomes": 2,
        "final_price": rng.uniform(10, 50),
        "prices": {
            "mean": rng.uniform(-5, 70, 52),
            "states": [0.7, 1.4],
            "transition": [[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]],
            "start": 1,
            "block_hours": [100, 68],
            "block_factor": [0.8, 1.3],
        },
    }
    return {"prices": {"energy": [30]}, "season": season, "plants": plants}


def deterministic_equivalent(data, inflows):
    """Return the optimum of such a case. Only the fitted model of the inflow is the product's."""
    season, plants, prices = data["season"], data["plants"], data["season"]["prices"]
    gains, bounds, equal, at_least = [], [], [], []
    ratios = [p["units"][0]["power"][1] / p["units"][0]["flow"][1] for p in plants]
    final = season["final_price"] * 168 * np.cumsum(ratios[::-1])[::-1]
    initial = [p.get("volume", {}).get("initial", 0) / WEEK_S for p in plants]

    def variable(gain, low=0, high=None):
        gains.append(gain), bounds.append((low, high))
        return len(gains) - 1

    def week(number, state, chance, flow, before):
        after, above = [], [[], []]
        for place, plant in enumerate(plants):
            (_, half, most), (_, middle, top) = plant["units"][0].values()
            inflow = flow * plant["season"]["inflow"] / np.mean(season["history"]["flow"])
            released = []
            for hours, factor in zip(prices["block_hours"], prices["block_factor"], strict=True):
                worth = chance * hours * factor * prices["mean"][number] * prices["states"][state]
                slopes = middle / half, (top - middle) / (most - half)
                released.append([*(variable(worth * s, 0, half) for s in slopes), variable(0)])
                if limit := plant.get("release"):
                    short = variable(-chance * hours * 3600 * limit["min_price"])
                    at_least.append((dict.fromkeys([*released[-1], short], 1), limit["min"]))
            blocks = [
                dict.fromkeys(r, 1) | dict.fromkeys(a, -1)
                for r, a in zip(released, above, strict=True)
            ]
            last = chance * final[place] * (number + 1 == season["weeks"])
            after.append(variable(last, 0, plant.get("volume", {}).get("max", 0) / WEEK_S))
            if "volume" in plant:
                pairs = zip(blocks, prices["block_hours"], strict=True)
                row = {v: sign * hours / 168 for block, hours in pairs for v, sign in block.items()}
                blocks = [row | {after[-1]: 1, before[place]: -1}]
            equal.extend((block, inflow) for block in blocks)
            above = released
        if number + 1 < season["weeks"]:
            branch(number + 1, prices["transition"][state], chance, flow, after)

    def branch(number, chances, chance, flow, before):
        forecast = inflows.base_m3s[number, 0] + inflows.persistence[number, 0] * flow
        for state, outcome in product(np.flatnonzero(chances), range(len(inflows.chances))):
            both = chance * chances[state] * inflows.chances[outcome]
            week(number, state, both, forecast * inflows.noise[number, outcome, 0], before)

    def matrix(rows):
        found = np.zeros((len(rows), len(gains)))
        for number, (row, _) in enumerate(rows):
            found[number, list(row)] = list(row.values())
        return found, np.array([limit for _, limit in rows])

    branch(0, [1, 0], 1.0, inflows.before_m3s[0], [variable(0, v, v) for v in initial])
    upper = [-part for part in matrix(at_least)] if at_least else (None, None)
    return -linprog(-np.array(gains), *upper, *matrix(equal), bounds).fun - final @ initial
