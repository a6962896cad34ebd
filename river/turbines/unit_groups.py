"""Which of a plant's units are alike, which share a penstock, and the heads that they work at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Ints
from tailrace.river.case.keys.level_keys import Level, Tailwater
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant
from tailrace.river.case.value_types import each
from tailrace.river.turbines.load_bands import Runner, shape_of

Kinds = tuple[tuple[Unit, int], ...]
"""For each group, one unit with only the keys that shape its curve, and the count."""


@dataclass(frozen=True)
class Group:
    """Units that are alike in all but name, so that only their number matters."""

    units: tuple[Unit, ...]

    @property
    def count(self) -> int:
        return sum(unit.count for unit in self.units)

    @property
    def running(self) -> int:
        """How many run before the first step."""
        return sum(unit.running for unit in self.units)

    def by_name(self, running: Ints, before: Mapping[str, int]) -> dict[str, Ints]:
        """Share out the group's running units among its names, with no needless start.

        `before` says how many of each name ran before the first step.
        """
        counts = {str(unit.name): unit.count for unit in self.units}
        shares = {name: np.zeros_like(running) for name in counts}
        already_running = [(name, before[name]) for name in counts]
        idle = [(name, count - before[name]) for name, count in counts.items()]
        for name, room in already_running + idle:
            taken = np.minimum(running, room)
            shares[name] += taken
            running = running - taken
        return shares


def groups_of(units: Sequence[Unit]) -> list[Group]:
    """Collapse a plant's identical units. Units with outages or must-run duty stay apart."""
    alike: dict[object, list[Unit]] = {}
    for unit in units:
        keys = dict(vars(unit))
        if unit.available is None and unit.must_run == 0:
            del keys["name"], keys["count"], keys["running"]
        alike.setdefault(tuple(keys.values()), []).append(unit)
    return [Group(tuple(members)) for members in alike.values()]


def kinds_of(groups: Sequence[Group]) -> Kinds:
    """Return each group's curve and count, which is all that its tables depend on."""
    return tuple((shape_of(group.units[0]), group.count) for group in groups)


def blocks_of(units: Sequence[Unit]) -> list[list[int]]:
    """Return the places of the units that share each penstock; any other stands alone."""
    blocks: dict[object, list[int]] = {}
    for place, unit in enumerate(units):
        blocks.setdefault(unit.penstock.name if unit.penstock else place, []).append(place)
    return list(blocks.values())


class Heads(NamedTuple):
    """The head at which plain curves are stated, and a range of gross head."""

    reference_m: float
    low_m: float
    high_m: float


def reference_head_m(plant: Plant) -> float:
    """Return the head at which the plant's curves are stated, rated and valued."""
    if plant.head is None and plant.level and plant.tailwater:
        return plant.level.elevation[-1] - plant.tailwater.elevation[0]
    return plant.head or 1.0


def heads_of(plant: Plant) -> Heads:
    """Return the gross heads that the plant's hard limits of volume and release leave open."""
    reference_m = reference_head_m(plant)
    if plant.level is None or plant.tailwater is None:
        return Heads(reference_m, reference_m, reference_m)
    volumes_m3, releases_m3s = [0.0, np.inf], [0.0, np.inf]
    volume = plant.volume
    if volume:
        if not volume.min_price:
            volumes_m3[0] = min(*each(volume.min), volume.initial)
        if not volume.max_price:
            volumes_m3[1] = max(*each(volume.max), volume.initial)
    if not plant.release.min_price:
        releases_m3s[0] = min(each(plant.release.min))
    if not plant.release.max_price and plant.release.max is not None:
        releases_m3s[1] = max(each(plant.release.max))
    return gross_heads(reference_m, plant.level, plant.tailwater, volumes_m3, releases_m3s)


def gross_heads(
    reference_m: float,
    level: Level,
    tailwater: Tailwater,
    volumes_m3: Sequence[float],
    releases_m3s: Sequence[float],
) -> Heads:
    """Return the heads that lie between a least and a most volume, and a least and most release."""
    level_m = np.interp(volumes_m3, level.points or (0.0,), level.elevation)
    below_m = np.interp(releases_m3s, tailwater.points or (0.0,), tailwater.elevation)
    return Heads(reference_m, float(level_m[0] - below_m[1]), float(level_m[1] - below_m[0]))


def junction_heads(kinds: Kinds, heads: Heads) -> Heads:
    """Return the heads that are left to a block's units, after any shared penstock's loss."""
    penstock = kinds[0][0].penstock
    if penstock is None:
        return heads
    runners = [Runner(unit, heads.reference_m) for unit, _ in kinds]
    counts = np.array([count for _, count in kinds])
    gross_m = head_m = np.array([heads.high_m, heads.low_m])
    for _ in range(8):  # the loss changes the flows only a little
        flows_m3s = np.array([runner.allowed_m3s(head_m)[:2] for runner in runners])
        lightest_and_fullest = np.array([flows_m3s[:, 0, 0].min(), counts @ flows_m3s[:, 1, 1]])
        head_m = np.maximum(gross_m - penstock.loss * lightest_and_fullest**2, gross_m / 100)
    return Heads(heads.reference_m, float(head_m.min()), float(head_m.max()))
