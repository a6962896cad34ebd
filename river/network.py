"""The river as everyone knows it: a NetworkX graph that delivers each release after its delay.

Reservoirs are the nodes, and the outlets through which they release are the edges. A plant of the
case is a reservoir and an outlet, both of its name. Without storage its reservoir holds nothing,
and with an `intake` it is only a further outlet of another plant's reservoir.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import networkx as nx
import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.case.plant import Plant
from tailrace.river.routing import Reach, Water, spread_lags
from tailrace.river.time_grid import TimeGrid

SEA = ""  # the node that takes the water which leaves the river; no plant has an empty name


class River:
    """The plants' names, owners and travel times, over some steps.

    Attributes
    ----------
    graph : networkx.MultiDiGraph
        Each edge has its outlet's name as its key. Its data are the ``operator`` who decides its
        release, the ``shares`` in which owners get its revenue, and its ``travel_times`` with
        their ``mean_delay_hours``.
    time : TimeGrid
    cyclic : bool
        Whether the water that is still travelling at the end arrives at the start.
    order : list of str
        The plants from upstream down, whatever their order in the case.
    owner, below, above : dict
        By plant: its operator, the next plant or None, and the plants that release to it.
    intake : dict of str to str
        For each further outlet of a reservoir, the plant whose water it draws.
    reach : dict of str to Reach
        By the plant at its upper end.
    """

    def __init__(self, plants: Iterable[Plant], time: TimeGrid, cyclic: bool) -> None:
        plants = sorted(plants, key=lambda plant: plant.name)
        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        for plant in plants:
            self.graph.add_edge(
                plant.intake or plant.name,
                plant.downstream or SEA,
                key=plant.name,
                operator=plant.owner_name,
                shares={plant.owner_name: 1.0},
                travel_times=plant.travel_times,
                mean_delay_hours=plant.mean_delay_hours,
            )
        edges = sorted(self.graph.edges(keys=True, data=True), key=lambda edge: edge[2])
        self._outlets: dict[str, dict[str, Any]] = {name: data for _, _, name, data in edges}
        self.intake: dict[str, str] = {
            name: source for source, _, name, _ in edges if name != source
        }
        targets = {name: target for _, target, name, _ in edges}

        # A plant comes after those that release to it, and a further outlet after its reservoir.
        follows: nx.DiGraph[str] = nx.DiGraph()
        follows.add_nodes_from(targets)
        follows.add_edges_from((name, target) for name, target in targets.items() if target != SEA)
        follows.add_edges_from((source, name) for name, source in self.intake.items())
        self.order: list[str] = list(nx.lexicographical_topological_sort(follows))
        self.owner: dict[str, str] = {name: self._outlets[name]["operator"] for name in self.order}
        self.below: dict[str, str | None] = {name: targets[name] or None for name in self.order}
        self.above: dict[str, list[str]] = {name: [] for name in self.order}
        for name, target in targets.items():
            if target != SEA:
                self.above[target].append(name)
        self._lags = {
            name: spread_lags(self.travel_times(name), time.hours)
            for name, target in targets.items()
            if target != SEA
        }
        self._longest_travel_hours: dict[str, float] = {}
        for name in self.order:
            from_above_hours = [
                self._longest_travel_hours[above] + hours
                for above in self.above[name]
                for hours, _ in self.travel_times(above)
            ]
            self._longest_travel_hours[name] = max(from_above_hours, default=0.0)
        self._lay_reaches(time, cyclic, {plant.name: plant.release.earlier_m3s for plant in plants})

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

    @property
    def owners(self) -> list[str]:
        """The owners, from upstream down."""
        return list(dict.fromkeys(self.owner.values()))

    def by_owner(self, by_plant: Mapping[str, Any]) -> dict[str, Any]:
        """Give each plant's revenue to its shareholders, and return what each owner gets in all.

        The values may be numbers or arrays. An owner of none of these plants gets 0.
        """
        sums: dict[str, Any] = dict.fromkeys(self.owners, 0.0)
        for name, amount in by_plant.items():
            for owner, share in self._outlets[name]["shares"].items():
                sums[owner] = sums[owner] + share * amount
        return sums

    def travel_times(self, plant: str) -> list[tuple[float, float]]:
        """Return each travel time below a plant in hours, with the share of the water."""
        return self._outlets[plant]["travel_times"]

    def mean_delay_hours(self, plant: str) -> float:
        """Return the mean time that a plant's release takes to reach the next plant."""
        return self._outlets[plant]["mean_delay_hours"]

    def longest_travel_hours(self, plant: str) -> float:
        """Return the longest time that any release above a plant takes to reach it."""
        return self._longest_travel_hours[plant]

    def all_below(self, plant: str) -> list[str]:
        """Return the plants that a plant's release passes, from upstream down."""
        path = []
        below = self.below[plant]
        while below is not None:
            path.append(below)
            below = self.below[below]
        return path

    def own_below(self, plant: str, farthest: int | None = None) -> list[str]:
        """Return the plants of a plant's owner among the `farthest` that its release passes."""
        below = self.all_below(plant)[:farthest]
        return [name for name in below if self.owner[name] == self.owner[plant]]

    def all_above(self, plant: str) -> list[str]:
        """Return the plants whose release reaches a plant, sorted by name."""
        found = list(self.above[plant])
        for name in found:
            found += self.above[name]
        return sorted(found)

    def handovers(self) -> list[tuple[str, str]]:
        """Return each pair of a plant and the next below it that have different owners."""
        pairs = ((name, self.below[name]) for name in self.reach)
        return [(a, b) for a, b in pairs if b is not None and self.owner[a] != self.owner[b]]

    def segments(self) -> list[list[str]]:
        """Split the river into segments of neighbouring plants with one owner.

        Each is in order from upstream down, and comes after every segment that releases to it.
        """
        segments = {name: [name] for name in self.order}
        for name in self.order:
            below = self.below[name]
            if below is not None and self.owner[below] == self.owner[name]:
                segments[below] = segments.pop(name) + segments[below]
        return [sorted(segment, key=self.order.index) for segment in segments.values()]

    def turns(self) -> list[list[str]]:
        """Return the segments in the order in which they plan: those furthest up in time first."""
        hours_to_mouth: dict[str | None, float] = {None: 0.0}
        for name in reversed(self.order):
            below = self.below[name]
            own_hours = self.mean_delay_hours(name) if below else 0.0
            hours_to_mouth[name] = own_hours + hours_to_mouth[below]
        return sorted(self.segments(), key=lambda segment: -hours_to_mouth[segment[-1]])

    def basins(self) -> list[list[str]]:
        """Split the plants by the mouth that their water leaves by, each from upstream down."""
        mouth: dict[str, str] = {}
        for name in reversed(self.order):
            below = self.below[name]
            mouth[name] = name if below is None else mouth[below]
        mouths = [name for name in self.order if mouth[name] == name]
        return [[name for name in self.order if mouth[name] == each] for each in mouths]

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
