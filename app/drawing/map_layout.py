"""Where each plant of a river stands on its drawing.

Each plant has a row of its own, so that its label has the page's width to itself. Every plant
releases to one other, so the plants form trees, in which a further outlet is a spring. Each spring
has a lane of its own, and a reach keeps to its lane until just above its end. So no line passes
through a plant. Only the link from a reservoir to a further outlet can cross another line, and the
lanes are ordered so that few do.
"""

from itertools import islice, permutations
from typing import NamedTuple

import networkx as nx

from tailrace.river.network import SEA, River

_MOST_ORDERS = 24  # that are tried for the branches of one confluence
_MOST_PLANTS_ORDERED = 80
_PASSES = 2


class Place(NamedTuple):
    """A plant's lane from the left, and its row from the top."""

    lane: int
    row: int


def places_of(river: River) -> dict[str, Place]:
    """Return the plants from the top down. A plant takes the lane of the first branch above it."""
    branches = {name: list(river.above[name]) for name in river.order}
    branches[SEA] = [name for name in river.order if not river.below[name]]
    is_diverted: dict[str, bool] = {}
    for name in river.order:
        above = [is_diverted[each] for each in river.above[name]]
        is_diverted[name] = name in river.intake or (bool(above) and all(above))
    for names in branches.values():  # the main stream is on the left
        names.sort(key=lambda name: (is_diverted[name], -len(river.all_above(name))))

    if river.intake and len(river.order) <= _MOST_PLANTS_ORDERED:
        confluences = [name for name in branches if len(branches[name]) > 1]
        for name in confluences * _PASSES:
            orders = islice(permutations(branches[name]), _MOST_ORDERS)
            tried = (branches | {name: list(order)} for order in orders)
            branches = min(tried, key=lambda each: _untidiness(river, _placed(river, each)))
    return _placed(river, branches)


def _placed(river: River, branches: dict[str, list[str]]) -> dict[str, Place]:
    """Put the branches above a plant one after the other, and a further outlet under its dam."""
    upstream: nx.DiGraph[str] = nx.DiGraph()
    for name, names in branches.items():
        upstream.add_edges_from((name, river.source[above]) for above in names)
    *reservoirs, _sea = nx.dfs_postorder_nodes(upstream, SEA)
    from_the_top = [name for reservoir in reservoirs for name in river.outlets[reservoir]]
    lanes = _lanes(branches)
    return {name: Place(lanes[name], row) for row, name in enumerate(from_the_top)}


def _lanes(branches: dict[str, list[str]]) -> dict[str, int]:
    lanes: dict[str, int] = {}
    waiting = [SEA]
    count = 0
    while waiting:
        name = waiting.pop()
        lanes[name] = count
        waiting += reversed(branches[name])
        if not branches[name]:
            count += 1
    return lanes


def _untidiness(river: River, places: dict[str, Place]) -> tuple[int, int, int]:
    """Return how often the links to outlets cross a reach, how many go left, and their width."""
    links = [(places[source], places[outlet]) for outlet, source in river.intake.items()]
    reaches = [(places[name], places[str(river.below[name])]) for name in river.reach]
    crossings = 0
    for dam, outlet in links:
        for top, bottom in reaches:
            is_between = (dam.lane - top.lane) * (outlet.lane - top.lane) < 0
            crossings += is_between and top.row < dam.row < bottom.row
    shifts = [outlet.lane - dam.lane for dam, outlet in links]
    return crossings, sum(shift < 0 for shift in shifts), sum(map(abs, shifts))
