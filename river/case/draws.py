"""Put other values in the place of a case's ranges, as a study of what is not known does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.plant import Plant
from tailrace.river.case.ranges import replace_ranges
from tailrace.river.case.schema import Case


def with_drawn(case: Case, values: Mapping[str, Mapping[str, Any]]) -> Case:
    """Return the case with values, by plant and by the key of a `Range`, for some of its ranges.

    What follows from a value changes with it, such as a start in per cent of `volume.max`. Keys
    that no range touches stay as they now are.
    """
    drawn = {name: _drawn(case.plant(name), own) for name, own in values.items()}
    return case.replace(plants=[drawn.get(plant.name, plant) for plant in case.plants])


def _drawn(plant: Plant, values: Mapping[str, Any]) -> Plant:
    known = [each.key for each in plant.ranges]
    unknown = sorted(set(values) - set(known))
    if unknown:
        hint = suggest(unknown[0], known) if known else "It has none."
        raise InputError(f"plant {plant.name!r}: {unknown[0]} is no range. {hint}")

    def built(chosen: Mapping[str, Any]) -> dict[str, Any]:
        keys = replace_ranges(plant.written, lambda key, given: chosen.get(key, given["likely"]))
        return Plant.model_validate(keys).to_dict()

    return Plant.model_validate(_with_changes(built({}), built(values), plant.to_dict()))


def _with_changes(likely: Any, drawn: Any, now: Any) -> Any:
    """Return a plant's keys as they are `now`, with what a draw changes from the `likely` ones.

    A program may have changed the plant since its ranges were written. A value that it has set
    then varies in proportion to the draw, and one that it has removed stays removed.
    """
    if likely == drawn:
        return now
    if likely == now:
        return drawn
    if likely is None or now is None:
        return now
    if all(isinstance(keys, dict) for keys in (likely, drawn, now)):
        return {name: _with_changes(likely.get(name), drawn.get(name), now[name]) for name in now}
    if isinstance(drawn, list) and isinstance(drawn[0], dict):
        return [*map(_with_changes, likely, drawn, now), *now[len(drawn) :]]
    if any(isinstance(value, dict) for value in (drawn, now)):  # a number has replaced a table
        return now
    if np.mean(likely) == 0:
        return np.add(now, np.mean(drawn)).tolist()
    return np.multiply(now, np.mean(drawn) / np.mean(likely)).tolist()
