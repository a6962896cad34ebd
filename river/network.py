"""The river as everyone knows it: a NetworkX graph that delivers each release after its delay.

Reservoirs are the nodes, and the outlets through which they release are the edges. A plant of the
case is a reservoir and an outlet, both of its name. Without storage its reservoir holds nothing,
and with an `intake` it is only a further outlet of another plant's reservoir. A reservoir with
several outlets is a *fork*. Pumping is a negative release.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import networkx as nx
import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.case.plant import Plant
from tailrace.river.routing import Reach, Water, spread_lags
from tailrace.river.time_grid import TimeGrid

SEA = ""  # the node that takes the water which leaves the river; no plant has an empty name

Segment = list[str]
"""Neighbouring plants that one owner runs for the same shareholders, from upstream down."""


class River:
    """The plants' names, owners and travel times, over some steps.

    Attributes
    ----------
    graph : networkx.MultiDiGraph
        Each edge has its outlet's name as its key. Its data are the ``operator`` who decides its
        release, the ``shares`` in which owners get its revenue, the ``pump_m3s`` that it can lift,
        and its ``travel_times`` with their ``mean_delay_hours``.
    time : TimeGrid
    cyclic : bool
        Whether the water that is still travelling at the end arrives at the start.
    order : list of str
        The plants from upstream down, whatever their order in the case. A further outlet comes
        right after the plant that it draws from.
    reservoirs : list of str
        The plants that are nodes, from upstream down: all but the further outlets.
    forks : list of str
        Those reservoirs that have several outlets.
    owners : list of str
        The operators and the shareholders, from upstream down.
    owner, below, above : dict
        By plant: its operator, the next plant or None, and the plants that release to it. Whoever
        runs a reservoir runs all of its outlets.
    shares : dict
        By plant, the part of its revenue that each shareholder gets.
    intake : dict of str to str
        For each further outlet of a reservoir, the plant whose water it draws.
    source, outlets : dict
        By plant: the plant whose reservoir it releases from, and all outlets of that reservoir.
    pump_m3s : dict of str to float
        The most that each plant with pumps can lift.
    reach : dict of str to Reach
        By the plant at its upper end.
    """

    def __init__(self, plants: Iterable[Plant], time: TimeGrid, cyclic: bool) -> None:
        by_name = {plant.name: plant for plant in sorted(plants, key=lambda plant: plant.name)}
        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        for name, plant in by_name.items():
            source = by_name[plant.intake or name]
            self.graph.add_edge(
                source.name,
                plant.downstream or SEA,
                key=name,
                operator=source.owner_name,
                shares=_shares_of(plant, source),
                pump_m3s=sum(pump.count * pump.flow[-1] for pump in plant.pumps),
                travel_times=plant.travel_times,
                mean_delay_hours=plant.mean_delay_hours,
            )
        self._read_graph()
        self._lags = {
            name: spread_lags(self.travel_times(name), time.hours)
            for name in by_name
            if self.below[name]
        }
        self._longest_travel_hours = self._longest_hours_from_above()
        self._segments = self._joined_where_possible()
        hours_to_mouth = self._hours_to_mouth()
        self._turns = self.in_turn(self._segments, lambda segment: -hours_to_mouth[segment[-1]])
        self._basins = self.connected(self.order)
        released_m3s = {name: plant.release.earlier_m3s for name, plant in by_name.items()}
        self._lay_reaches(time, cyclic, released_m3s)

    def _read_graph(self) -> None:
        """Put what the graph holds into dicts by plant, which are faster to read."""
        self.order: list[str] = []
        self.source: dict[str, str] = {}
        self.outlets: dict[str, list[str]] = {}
        self.below: dict[str, str | None] = {}
        self._edges: dict[str, dict[str, Any]] = {}
        for source in nx.lexicographical_topological_sort(self.graph):
            edges = list(self.graph.out_edges(source, keys=True, data=True))
            edges.sort(key=lambda edge: (edge[2] != source, edge[2]))
            for _, target, name, data in edges:
                self.order.append(name)
                self.source[name] = source
                self.outlets[name] = [edge[2] for edge in edges]
                self.below[name] = target or None
                self._edges[name] = data
        self.intake = {name: source for name, source in self.source.items() if name != source}
        self.reservoirs = [name for name in self.order if name not in self.intake]
        self.forks = [name for name in self.reservoirs if len(self.outlets[name]) > 1]
        self.above: dict[str, list[str]] = {name: [] for name in self.order}
        for name, below in sorted(self.below.items()):
            if below:
                self.above[below].append(name)
        data = self._edges
        self.owner: dict[str, str] = {name: data[name]["operator"] for name in data}
        self.shares: dict[str, dict[str, float]] = {name: data[name]["shares"] for name in data}
        self.pump_m3s = {name: data[name]["pump_m3s"] for name in data if data[name]["pump_m3s"]}
        holders = [owner for name in self.order for owner in self.holders(name)]
        self.owners = list(dict.fromkeys(holders))

    def _longest_hours_from_above(self) -> dict[str, float]:
        """Return the longest time that any release above each plant takes to reach it."""
        longest_hours: dict[str, float] = {}
        for name in self.order:
            from_above_hours = [
                longest_hours[above] + hours
                for above in self.above[name]
                for hours, _ in self.travel_times(above)
            ]
            longest_hours[name] = max(from_above_hours, default=0.0)
        return longest_hours

    def _lay_reaches(
        self, time: TimeGrid, cyclic: bool, released_m3s: Mapping[str, Sequence[float]]
    ) -> None:
        self.time, self.cyclic = time, cyclic
        self.steps, self.step_seconds = time.steps, time.seconds
        self.reach = {
            name: Reach(lags, time.steps, time.seconds, None if cyclic else released_m3s[name])
            for name, lags in self._lags.items()
        }
        self._dry = Water(np.zeros(time.steps))

    def window(self, time: TimeGrid, released_m3s: Mapping[str, Sequence[float]]) -> "River":
        """Return the river over other steps, with the water of each plant's last releases in it."""
        river = copy(self)
        river._lay_reaches(time, False, released_m3s)
        return river

    # Who gets the revenue.

    def holders(self, plant: str) -> list[str]:
        """Return a plant's operator, and then its other shareholders from the largest down."""
        shares, operator = self.shares[plant], self.owner[plant]
        others = sorted(shares.keys() - {operator}, key=lambda owner: (-shares[owner], owner))
        return [operator, *others]

    def is_shared(self, plant: str) -> bool:
        """Return whether anyone but its operator gets a part of a plant's revenue."""
        return self.operator_share(plant) != 1

    @property
    def has_shared_plants(self) -> bool:
        """Whether anyone gets revenue from a plant that another runs."""
        return any(map(self.is_shared, self.order))

    def stake(self, plant: str, owners: Collection[str]) -> float:
        """Return the part of a plant's revenue that some owners get."""
        return sum(share for owner, share in self.shares[plant].items() if owner in owners)

    def operator_share(self, plant: str) -> float:
        """Return the part of a plant's revenue that its operator gets."""
        return self.stake(plant, [self.owner[plant]])

    def planning_weight(self, plant: str, owner: str) -> float:
        """Return the part of a plant's revenue that an owner plans for.

        That is its share. An operator with no share in a plant is taken to run it as its own.
        """
        share = self.stake(plant, [owner])
        return 1.0 if share == 0 and self.owner[plant] == owner else float(share)

    def held_by(self, owner: str, plants: Iterable[str] | None = None) -> list[str]:
        """Return those of some plants, or of all, that an owner runs or has a share in."""
        plants = self.order if plants is None else plants
        return [name for name in plants if self.owner[name] == owner or owner in self.shares[name]]

    def by_owner(self, by_plant: Mapping[str, Any]) -> dict[str, Any]:
        """Give each plant's revenue to its shareholders, and return what each owner gets in all.

        The values may be numbers or arrays. An owner of none of these plants gets 0.
        """
        sums: dict[str, Any] = dict.fromkeys(self.owners, 0.0)
        for name, amount in by_plant.items():
            for owner, share in self.shares[name].items():
                sums[owner] = sums[owner] + share * amount
        return sums

    # Where the water goes.

    def travel_times(self, plant: str) -> list[tuple[float, float]]:
        """Return each travel time below a plant in hours, with the share of the water."""
        return self._edges[plant]["travel_times"]

    def mean_delay_hours(self, plant: str) -> float:
        """Return the mean time that a plant's release takes to reach the next plant."""
        return self._edges[plant]["mean_delay_hours"]

    def longest_travel_hours(self, plant: str) -> float:
        """Return the longest time that any release above a plant takes to reach it."""
        return self._longest_travel_hours[plant]

    def reservoirs_among(self, plants: Iterable[str]) -> list[str]:
        """Return some plants without the further outlets, in the order given."""
        return [name for name in plants if name not in self.intake]

    def all_below(self, *plants: str) -> list[str]:
        """Return the plants that the release of any of these may pass, from upstream down."""
        found: set[str] = set()
        waiting = list(plants)
        while waiting:
            below = self.below[waiting.pop()]
            if below and below not in found:
                found.update(self.outlets[below])
                waiting += self.outlets[below]
        return [name for name in self.order if name in found]

    def all_above(self, *plants: str) -> list[str]:
        """Return the plants whose release may reach any of these, sorted by name."""
        found: set[str] = set()
        waiting = list(plants)
        while waiting:
            new = set(self.above[self.source[waiting.pop()]]) - found
            found |= new
            waiting += new
        return sorted(found)

    def leading_to(self, plants: Iterable[str]) -> set[str]:
        """Return some plants, all those above them, and the other outlets of their reservoirs."""
        plants = list(plants)
        return {each for name in (*plants, *self.all_above(*plants)) for each in self.outlets[name]}

    def exits(self, plants: Collection[str]) -> list[str]:
        """Return those of some plants whose release goes to none of them."""
        return [name for name in plants if self.below[name] not in plants]

    def lowest(self, plants: Collection[str]) -> list[str]:
        """Return the reservoirs among some plants whose outlets all lead to none of them."""
        exits = set(self.exits(plants))
        return [name for name in self.reservoirs_among(plants) if exits >= set(self.outlets[name])]

    def own_below(self, segment: Segment, farthest: int | None = None) -> list[str]:
        """Return what a segment's operator holds, among the `farthest` plants below its exits."""
        below = self.all_below(*self.exits(segment))[:farthest]
        return self.held_by(self.owner[segment[0]], below)

    def handovers(self) -> list[tuple[str, str]]:
        """Return each pair of a plant and the next below it that have different owners."""
        pairs = ((name, self.below[name]) for name in self.reach)
        return [(a, b) for a, b in pairs if b is not None and self.owner[a] != self.owner[b]]

    def basins(self) -> list[list[str]]:
        """Split the plants into rivers that share no water, each from upstream down."""
        return [list(basin) for basin in self._basins]

    def connected(self, plants: Iterable[str]) -> list[list[str]]:
        """Split some plants into groups of neighbours, in the order of their last plants."""
        return self._groups(plants, lambda name, below: True)

    # Who plans together.

    def segments(self) -> list[Segment]:
        """Split the river into segments. Each comes after every segment that releases to it.

        So a holding is cut where one of its branches leaves it and comes back.
        """
        return [list(segment) for segment in self._segments]

    def holdings(self) -> list[Segment]:
        """Split the river into the largest segments there are, whatever lies between branches."""
        return self._groups(self.order, self.is_run_alike)

    def turns(self) -> list[Segment]:
        """Return the segments in the order in which they plan: those furthest up in time first."""
        return [list(segment) for segment in self._turns]

    def _hours_to_mouth(self) -> dict[str, float]:
        """Return the longest mean travel time from each plant's reservoir to a mouth."""
        hours: dict[str, float] = {}
        for name in reversed(self.order):
            ways = ((each, self.below[each]) for each in self.outlets[name])
            by_way = (self.mean_delay_hours(each) + hours[below] for each, below in ways if below)
            hours[name] = max(by_way, default=0.0)
        return hours

    def is_run_alike(self, plant: str, other: str) -> bool:
        """Return whether two plants have one operator and the same shares."""
        return self.owner[plant] == self.owner[other] and self.shares[plant] == self.shares[other]

    def _groups(self, plants: Iterable[str], joins: Callable[[str, str], bool]) -> list[list[str]]:
        """Group some plants with their reservoirs, and with the plant below where that `joins`."""
        given = set(plants)
        groups: nx.utils.UnionFind[str] = nx.utils.UnionFind(given)
        for name in given:
            below = self.below[name]
            groups.union(*given.intersection(self.outlets[name]))
            if below in given and joins(name, below):
                groups.union(name, below)
        in_order = (sorted(group, key=self.order.index) for group in groups.to_sets())
        return sorted(in_order, key=lambda group: self.order.index(group[-1]))

    def _joined_where_possible(self) -> list[Segment]:
        """Return the holdings, joined reach by reach for as long as they can take turns."""
        if not self.intake:
            return self.holdings()
        joined: set[str] = set()

        def segments_with(reaches: set[str]) -> list[Segment]:
            return self._groups(self.order, lambda name, below: name in reaches)

        for name, below in self.below.items():
            if below and self.is_run_alike(name, below):
                # Two outlets may lead to the same reservoir.
                more = {each for each in self.outlets[name] if self.below[each] == below}
                if nx.is_directed_acyclic_graph(self.graph_of(segments_with(joined | more))):
                    joined |= more
        return self.in_turn(segments_with(joined), lambda segment: 0.0)

    def graph_of(self, segments: list[Segment]) -> "nx.DiGraph[int]":
        """Return which of the segments, by their numbers, release to which."""
        number_of = {name: number for number, each in enumerate(segments) for name in each}
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(segments)))
        for name, below in self.below.items():
            if below and number_of[name] != number_of[below]:
                graph.add_edge(number_of[name], number_of[below])
        return graph

    def in_turn(self, segments: list[Segment], key: Callable[[Segment], float]) -> list[Segment]:
        """Sort the segments by a key, as far as each then follows those that release to it."""
        numbers = nx.lexicographical_topological_sort(
            self.graph_of(segments), key=lambda number: key(segments[number])
        )
        return [segments[number] for number in numbers]

    # What arrives.

    def arriving(self, plant: str, sent: Callable[[str], tuple[Floats, float]]) -> Water:
        """Return what the reaches that end at a plant bring it.

        `sent` gives a plant's release in m³/s, and the m³ still travelling above it at the end.
        """
        parts = [self.reach[above].deliver(*sent(above)) for above in self.above[plant]]
        return sum(parts[1:], parts[0]) if parts else self._dry

    def water(self, releases_m3s: dict[str, Floats]) -> dict[str, Water]:
        """Return what each plant gets, given every plant's release.

        An outlet gets what it releases, and the plant that it draws from gets that much less.
        """
        water: dict[str, Water] = {}
        for name in self.order:
            water[name] = self.arriving(name, lambda n: (releases_m3s[n], water[n].travelling_m3))
        for name, source in self.intake.items():
            water[name] += Water(releases_m3s[name])
            water[source] += Water(-releases_m3s[name])
        return water


def _shares_of(plant: Plant, source: Plant) -> dict[str, float]:
    """Return who gets a plant's revenue. An outlet that names nobody is a part of its dam."""
    return (plant if plant.owner or plant.shares else source).revenue_shares
