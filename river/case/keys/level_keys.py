"""The water levels above and below a plant.

Below it, Hamann (2015) has three models. With release q and the level x of the next pond:

1. z = curve(q), his Eq 2.12;
2. z = curve(q) + share × (x − pond_level), Eq 2.13;
3. a blend of two such lines, free and encroached, by how far the water lies above the pond,
   Eq 2.15. The thesis reads that gap from a gauge. Here it is the free line's, which needs none.
"""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from tailrace.core.arrays import Floats
from tailrace.river.case.fields import Table, key
from tailrace.river.case.value_types import (
    Amount,
    Number,
    Numbers,
    Rising,
    as_number,
    check_same_length,
    is_list,
)

_BLEND_POINTS = 33


def _share(share: float) -> float:
    if share > 1:
        raise ValueError(f"{share:g} is above 1. If in per cent, write {share / 100:g}.")
    return share


Share = Annotated[Amount, AfterValidator(_share)]
Heights = Annotated[Numbers, BeforeValidator(lambda x: x if is_list(x) else [x])]


class Elevations(Table):
    """A water level that is one number, or a curve that never falls."""

    axis: ClassVar[str]
    elevation: Heights = key("Water level at each point, linear between", "m")

    @property
    def points(self) -> tuple[float, ...]:
        """The volumes or releases at which the elevations hold; none for a constant level."""
        return getattr(self, self.axis) or ()

    def at(self, amount: Floats | float) -> Floats:
        """Return the level at a volume or a release."""
        return np.asarray(np.interp(amount, self.points or (0.0,), self.elevation))

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, data: Any) -> Any:
        return {"elevation": as_number(data)} if isinstance(data, int | float | str) else data

    def check(self) -> None:
        if self.points or len(self.elevation) != 1:
            check_same_length(**{self.axis: self.points}, elevation=self.elevation)
        for point, (before, after) in zip(self.points[1:], pairwise(self.elevation), strict=True):
            if after < before:
                raise ValueError(
                    f"elevation falls from {before:g} to {after:g} m at {self.axis} "
                    f"{point:,.10g}. More water cannot lie lower: use {before:g} or more there."
                )


class Level(Elevations):
    """The reservoir's level against its volume."""

    axis: ClassVar[str] = "volume"
    volume: Rising | None = key("Points that span the volumes allowed", "m³", default=None)
    # These are shorthand: a plant turns them into its `volume` before it validates this table.
    min: Number | None = key("Lowest level, in place of `volume.min`", "m", absent="the curve's")
    max: Number | None = key("Highest level, in place of `volume.max`", "m", absent="the curve's")
    initial: Number | None = key("In place of `volume.initial`", "m", default=None)
    final: Number | None = key("In place of `volume.final`", "m", default=None)
    final_min: Number | None = key("In place of `volume.final_min`", "m", default=None)
    area: Number | None = key(
        "Of the surface, between `min` and `max`",
        "m²",
        absent="from the curve, or from `volume.max`",
    )


class Encroached(Table):
    """The tailwater when the pond below backs up into it."""

    elevation: Heights = key("At the same releases, with the pond at `pond_level`", "m")
    pond_share: Share = key("Its rise for each m that the pond rises", "0 to 1")
    gap: Numbers = key(
        "Two heights of the free tailwater over the pond. Under the first it is encroached, over "
        "the second free, and between them a blend",
        "m",
    )

    def check(self) -> None:
        if len(self.gap) != 2 or self.gap[0] >= self.gap[1]:
            raise ValueError(f"gap is {list(self.gap)}. Give two rising heights, as [0.5, 2].")


class Tailwater(Elevations):
    """The level below the plant against its release, and against the level of the next pond."""

    axis: ClassVar[str] = "release"
    release: Rising | None = key(
        "Points of the curve. The plant never releases outside them", "m³/s", default=None
    )
    pond_level: Number | None = key(
        "The level of the pond below at which `elevation` holds",
        "m",
        absent="that pond has no effect",
    )
    pond_share: Share = key("Its rise for each m that the pond rises", "0 to 1", default=0.0)
    encroached: Encroached | None = key("A second line, for a pond that backs up", default=None)

    @property
    def follows_pond(self) -> bool:
        """Whether the pond below has any effect."""
        return bool(self.pond_share or self.encroached)

    def over(self, release_m3s: Floats | float, pond_m: Floats | float) -> Floats:
        """Return the level at a release, with the pond below at `pond_m`."""
        rise_m = pond_m - (self.pond_level or 0.0)
        free_m = self.at(release_m3s) + self.pond_share * rise_m
        other = self.encroached
        if other is None:
            return free_m
        backed_m = np.interp(release_m3s, self.points or (0.0,), other.elevation)
        free = np.interp(free_m - pond_m, other.gap, (0, 1))
        return free * free_m + (1 - free) * (backed_m + other.pond_share * rise_m)

    def held(self, pond_m: float) -> Self:
        """Return the plain curve that holds while the pond below stays at one level."""
        points = np.array(self.points or (0.0,))
        if self.encroached and self.points:
            points = np.union1d(points, np.linspace(points[0], points[-1], _BLEND_POINTS))
        elevation = tuple(np.maximum.accumulate(self.over(points, pond_m)).tolist())
        release = {"release": tuple(points.tolist())} if self.points else {}
        return self.model_validate({"elevation": elevation, **release})

    def check(self) -> None:
        super().check()
        if self.follows_pond and self.pond_level is None:
            raise ValueError(
                "add pond_level, the level of the pond below at which elevation holds."
            )
        if self.encroached and len(self.encroached.elevation) != len(self.elevation):
            raise ValueError(
                f"encroached.elevation has {len(self.encroached.elevation)} values but elevation "
                f"has {len(self.elevation)}. Give one for each release."
            )
