"""Plan a river in the coarse model, one stretch after another, as its owners would.

A *stretch* is some neighbouring plants whose owners plan as one. Each plans for the water that
those above it have planned to send. It counts its own plants further down too, and takes any
neighbour's between as a delay.
"""

from collections.abc import Collection, Mapping

import networkx as nx

from tailrace.core.arrays import Floats
from tailrace.planning.outlook.coarse_program import CoarsePlans, CoarseProgram, CoarseRiver
from tailrace.river.network import River


def counted_below(river: River, plant: str, together: Collection[str]) -> list[str]:
    """Return the plants below one whose income counts in its plans, if some owners are together."""
    owner = river.owner[plant]
    party = together if owner in together else [owner]
    return [name for name in river.all_below(plant) if river.owner[name] in party]


def stretches(river: River, together: Collection[str]) -> list[list[str]]:
    """Return the stretches. Each comes after all that release to it."""
    joined: nx.Graph[str] = nx.Graph()
    joined.add_nodes_from(river.order)
    for name, below in river.below.items():
        if below is not None and below in counted_below(river, name, together):
            joined.add_edge(name, below)
    found = [sorted(plants, key=river.order.index) for plants in nx.connected_components(joined)]
    return sorted(found, key=lambda plants: river.order.index(plants[-1]))


def plan_in_turn(
    coarse: CoarseRiver, together: Collection[str], starts_m3: Mapping[str, Floats]
) -> CoarsePlans:
    """Return each plant's plans from some starts. Those below expect the plan of the middle one."""
    river = coarse.river
    expected_m3s = dict(coarse.natural_m3s)
    per_m3: dict[str, Floats] = {}
    release_m3s: dict[str, Floats] = {}
    for stretch in stretches(river, together):
        counted = counted_below(river, stretch[-1], together)
        path = river.all_below(stretch[-1])
        in_sight = path[: path.index(counted[-1]) + 1] if counted else []
        program = CoarseProgram(coarse, stretch + in_sight, stretch + counted)
        plans = program.solve(starts_m3, expected_m3s)
        # An owner's lower plants keep the values of its highest stretch. If they took the later
        # ones, its plans would gain by only moving water from one set of values to another.
        for name in stretch + counted:
            per_m3.setdefault(name, plans.per_m3[name])
        for name in stretch:
            release_m3s[name] = plans.release_m3s[name]
            expected_m3s[name] = release_m3s[name][:, len(starts_m3[name]) // 2]
    return CoarsePlans(per_m3, release_m3s)
