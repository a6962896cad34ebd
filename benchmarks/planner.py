"""The planner's overhead over HiGHS, and the planner against PyPSA (the `benchmark` extra).

A case file may be named for the first; otherwise it is the river of the second.
"""

import logging
import sys
import warnings

import numpy as np
import pypsa
from measure import heading, row, warm

import tailrace
from tailrace.planning.highs_solver import Clock, solve
from tailrace.planning.optimum.planner import Planner


def linear_river() -> tailrace.Case:
    """Return 15 plants over a week, with straight curves and no travel time, as PyPSA needs."""
    case = tailrace.random_river(0, 15, 168)
    plants = []
    for plant in case.plants:
        most_m3s = plant.units[0].flow[-1] * plant.units[0].count
        line = {"flow": [0, most_m3s], "power": [0, 9e-3 * plant.head * most_m3s]}
        plants.append(plant.replace(units=[line], delay_hours=0, start_cost=0, release=None))
    return case.replace(plants=plants)


def with_pypsa(case: tailrace.Case) -> float:
    """Water is PyPSA's power, in m³/s, and a turbine is a link whose cost is minus its revenue."""
    network, steps = pypsa.Network(), case.steps
    network.set_snapshots(range(steps))
    names = [plant.name for plant in case.plants]
    below = [plant.downstream or "sea" for plant in case.plants]
    network.add("Bus", [*names, "sea"])
    network.add("Generator", "sink", bus="sea", p_nom=1e6, p_min_pu=-1, p_max_pu=0)
    network.add("Load", names, bus=names, p_set=[-plant.inflow for plant in case.plants])
    network.add("Link", names, " spill", bus0=names, bus1=below, p_nom=1e6)
    units = [plant.units[0] for plant in case.plants]
    cost = -np.outer(case.prices.energy, [unit.power[-1] / unit.flow[-1] for unit in units])
    network.add(
        "Link", names, bus0=names, bus1=below, p_nom=[u.flow[-1] for u in units], marginal_cost=cost
    )
    ponds = {plant.name: plant.volume for plant in case.plants if plant.volume}
    low, high = np.zeros((steps, len(ponds))), np.ones((steps, len(ponds)))
    low[-1] = high[-1] = [pond.initial / pond.max for pond in ponds.values()]
    sizes = {
        "e_nom": [p.max / 3600 for p in ponds.values()],
        "e_initial": [p.initial / 3600 for p in ponds.values()],
    }
    network.add("Store", list(ponds), bus=list(ponds), e_min_pu=low, e_max_pu=high, **sizes)
    network.optimize(solver_options={"output_flag": False}, io_api="direct", progress=False)
    return -network.objective


def highs_s(case: tailrace.Case) -> float:
    clock = Clock()
    solve(Planner(case.compile(), continuous=True).formulation.program, clock)
    return clock.solver_s


logging.disable(logging.WARNING)
warnings.simplefilter("ignore", FutureWarning)
river = linear_river()
source = sys.argv[1] if len(sys.argv) > 1 else river
whole_s, found = warm(lambda: tailrace.optimum(source, continuous=True))
ours_s, ours = warm(lambda: tailrace.optimum(river, continuous=True))
theirs_s, theirs = warm(lambda: with_pypsa(river), 3)
assert abs(theirs / ours.optimum.total - 1) < 1e-7
heading("From case to answer", "Tailrace", "Peer")
row(found.case.name, f"{whole_s:.2f} s", f"HiGHS alone, {highs_s(found.case):.2f} s")
row(
    "A linear river of 15 plants and 168 steps",
    f"{ours_s:.2f} s",
    f"PyPSA, {theirs_s:.2f} s: {theirs_s / ours_s:.0f} times as long",
)
