"""Plan a river in the coarse model, one stretch after another, as its owners would.

A *stretch* is some neighbouring plants whose operators plan as one. Each plans for the water that
those above it have planned to send. It counts all that it has a share in further down too, and
takes any plant that a neighbour runs as a delay.
"""

from collections.abc import Collection, Mapping

import networkx as nx

from tailrace.core.arrays import Floats
from tailrace.planning.outlook.coarse_program import CoarsePlans, CoarseProgram
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.river.network import River


def party_of(river: River, plant: str, together: Collection[str]) -> Collection[str]:
    """Return the owners for whose income a plant is run, if some are together."""
    return together if river.owner[plant] in together else [river.owner[plant]]


def stretches(river: River, together: Collection[str]) -> list[list[str]]:
    """Return the stretches. Each comes after all that release to it.

    So a stretch is cut where one of its branches passes a neighbour and comes back.
    """
    first_of = dict(river.source)  # each plant's stretch, by one of its plants
    for name, below in river.below.items():
        if below is not None and river.owner[below] in party_of(river, name, together):
            joining, kept = first_of[below], first_of[name]
            joined = {each: kept if first == joining else first for each, first in first_of.items()}
            if not river.intake or nx.is_directed_acyclic_graph(
                river.graph_of(_members(river, joined))
            ):
                first_of = joined
    return river.in_turn(_members(river, first_of), lambda plants: river.order.index(plants[-1]))


def _members(river: River, first_of: Mapping[str, str]) -> list[list[str]]:
    """Return the plants of each stretch, from upstream down."""
    members: dict[str, list[str]] = {}
    for name in river.order:
        members.setdefault(first_of[name], []).append(name)
    return list(members.values())


def plan_in_turn(
    coarse: CoarseRiver, together: Collection[str], starts_m3: Mapping[str, Floats]
) -> CoarsePlans:
    """Return each plant's plans from some starts. Those below expect the plan of the middle one."""
    river = coarse.river
    expected_m3s = dict(coarse.natural_m3s)
    found = CoarsePlans({}, {}, {})
    for stretch in stretches(river, together):
        party = party_of(river, stretch[0], together)
        below = [name for name in river.all_below(*stretch) if name not in stretch]
        counted = [name for name in below if river.owner[name] in party or river.stake(name, party)]
        in_sight = river.leading_to(counted).intersection(below)
        plants = [name for name in river.order if name in stretch or name in in_sight]
        plans = CoarseProgram(coarse, plants, party).solve(starts_m3, expected_m3s)
        # An owner's lower plants keep the values of its highest stretch. If they took the later
        # ones, its plans would gain by only moving water from one set of values to another.
        for name in plants:
            if river.owner[name] in party:
                found.per_m3.setdefault(name, plans.per_m3[name])
        for name in stretch:
            found.release_m3s[name] = plans.release_m3s[name]
            expected_m3s[name] = plans.release_m3s[name][:, len(starts_m3[name]) // 2]
            if name in plans.pumped_m3s:
                found.pumped_m3s[name] = plans.pumped_m3s[name]
    return found
