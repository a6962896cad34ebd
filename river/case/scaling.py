"""Make a reservoir larger or smaller, with everything that is measured in its volume."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailrace.river.case.fields import Key, map_values
from tailrace.river.case.files.series_files import Origin
from tailrace.river.case.plant import Plant


def scaled_keys(plant: Plant, factor: float) -> dict[str, Any]:
    """Return a plant's keys with every volume multiplied. A m³ left at the end keeps its worth."""

    def scaled(value: Any, about: Key, where: str) -> Any:
        if about.unit == "m³" or where == "volume.final_value.value":
            return np.multiply(value, factor).tolist()
        return value

    return map_values(Plant, plant.to_dict(), scaled)


def scaled_origins(origins: Mapping[str, Origin], plant: str, factor: float) -> dict[str, Origin]:
    """Return the files of a plant's volumes, so that they are scaled on other dates too."""
    return {
        where: Origin(
            source.replace(factor=source.factor * factor), np.multiply(values, factor).tolist()
        )
        for where, (source, values) in origins.items()
        if where.startswith(f"plant {plant!r}, volume.")
    }
