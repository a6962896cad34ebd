"""A plant whose tailwater follows the pond below, as seen with that pond at one level."""

from collections.abc import Iterable

from tailrace.river.case.plant import Plant
from tailrace.river.turbines.unit_groups import reference_head_m


def follows_pond(plant: Plant) -> bool:
    """Return whether the pond below moves the plant's tailwater."""
    return plant.tailwater is not None and plant.tailwater.follows_pond


def pond_levels_m(plants: Iterable[Plant], plant: Plant) -> list[float]:
    """Return the initial, the lowest and the highest level of the pond below a plant."""
    below = next(other for other in plants if other.name == plant.downstream)
    assert below.level is not None  # check_pond_below
    if below.volume is None:
        return [below.level.elevation[0]] * 3
    volumes_m3 = (below.volume.initial, *below.volume.limits_m3)
    return [float(below.level.at(each_m3)) for each_m3 in volumes_m3]


def with_pond_at(plant: Plant, pond_m: float) -> Plant:
    """Return the plant with a plain tailwater curve, and its units rated as before."""
    assert plant.tailwater is not None
    changes = {"tailwater": plant.tailwater.held(pond_m), "head": reference_head_m(plant)}
    return plant.model_copy(update=changes)


def at_rest(plants: Iterable[Plant], plant: Plant) -> Plant:
    """Return the plant as agents and the planner see it: with the pond below where it starts."""
    return with_pond_at(plant, pond_levels_m(plants, plant)[0]) if follows_pond(plant) else plant
