"""What a plant may release, and how long that takes to arrive, as the case file describes it."""

from collections.abc import Mapping
from itertools import pairwise
from math import inf
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, TypeAdapter, model_validator

from tailrace.core.arrays import Floats
from tailrace.river.case.fields import Table, key
from tailrace.river.case.validation_errors import refuse_mistaken_keys
from tailrace.river.case.value_types import (
    Amount,
    Amounts,
    Name,
    NotNegative,
    Numbers,
    Positive,
    Rising,
    check_same_length,
)

HARD = "the limit is hard"
MAX_TRAVEL_TIMES = 200
SHARES_ROUNDING = 0.0015  # so that three times 0.333 will do
_NoneIfInfinite = BeforeValidator(lambda x: None if isinstance(x, float) and x == inf else x)
_Amounts = Annotated[Numbers, NotNegative]
_ONE_DELAY: TypeAdapter[float] = TypeAdapter(Amount)
_MISTAKEN_IN_SPILL_TO = {
    **dict.fromkeys(("to", "downstream", "name"), "Did you mean 'plant'?"),
    **dict.fromkeys(
        ("min", "max", "release"), "A spillway with limits is a plant of its own, with intake."
    ),
}


class SpreadDelay(Table):
    """A travel time that is not the same for all of the water."""

    hours: _Amounts = key("Travel times, if the water takes several", "h")
    share: _Amounts = key("The part of the water that takes each; they add up to 1", "0 to 1")

    def check(self) -> None:
        if not 1 <= len(self.hours) <= MAX_TRAVEL_TIMES:
            raise ValueError(f"hours has {len(self.hours)} values. Give 1 to {MAX_TRAVEL_TIMES}.")
        if len(self.share) != len(self.hours):
            raise ValueError(
                f"share has {len(self.share)} values but hours has {len(self.hours)}. Give one "
                "share for each travel time."
            )
        total = sum(self.share)
        if abs(total - 1) > SHARES_ROUNDING:
            cure = (
                'If in per cent, write "25 %" and so on.' if round(total) == 100 else "Make it 1."
            )
            raise ValueError(f"share adds up to {total:g}, but all the water arrives. {cure}")


def _as_delay(value: Any) -> Any:
    """Validate a delay as a number or as a table, so that only that form's errors are shown."""
    if isinstance(value, Mapping | SpreadDelay):
        return SpreadDelay.model_validate(value)
    if isinstance(value, list | tuple):
        raise ValueError("write one number, or { hours = [1, 2], share = [0.4, 0.6] }.")
    return _ONE_DELAY.validate_python(value)


Delay = Annotated[float | SpreadDelay, BeforeValidator(_as_delay)]


class SpillTo(Table):
    """Where a plant's spill goes."""

    plant: Name = key("The plant that gets the spill")
    delay_hours: Delay = key("Travel time to it, as for `downstream`", "h", default=0.0)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, data: Any) -> Any:
        if not isinstance(data, str | Mapping | SpillTo):
            raise ValueError(
                'name one plant: "falls", or { plant = "falls", delay_hours = 2 }. For more ways '
                "out, add plants with intake."
            )
        refuse_mistaken_keys(data, _MISTAKEN_IN_SPILL_TO)
        return {"plant": data} if isinstance(data, str) else data


class ByLevel(Table):
    """Hard limits of release against the reservoir's level, at a step's mean volume."""

    # This is shorthand: a plant turns it into `volume` before it validates this table.
    level: Numbers | None = key("The points, as levels", "m", absent="give `volume`")
    volume: Rising = key("The points. Limits are linear between them, and flat beyond", "m³")
    min: _Amounts | None = key("Least release at each point", "m³/s", absent="none")
    max: _Amounts | None = key("Most release at each point", "m³/s", absent="unlimited")

    def at(self, volume_m3: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most release at some volumes."""
        least = np.interp(volume_m3, self.volume, self.min or np.zeros(len(self.volume)))
        return least, np.interp(volume_m3, self.volume, self.max) if self.max else least + inf

    def check(self) -> None:
        limits = {"min": self.min, "max": self.max}
        given = {name: flows for name, flows in limits.items() if flows is not None}
        if not given:
            raise ValueError("it limits nothing. Add min or max, with a flow for each point.")
        check_same_length(volume=self.volume, **given)
        for name, flows in given.items():
            for before, after in pairwise(flows):
                if after < before:
                    raise ValueError(
                        f"{name} falls from {before:g} to {after:g} m³/s as the level rises. "
                        f"It may only rise: use {before:g} or more there."
                    )
        excess = np.subtract(*self.at(np.array(self.volume))).max()
        if excess > 0:
            raise ValueError(f"min is {excess:g} m³/s above max. Lower the one or raise the other.")


class Release(Table):
    """Limits on the release, which is turbine flow plus spill."""

    min: Amounts = key("Least release", "m³/s", default=0.0, by_step=True)
    max: Annotated[Amounts | None, _NoneIfInfinite] = key(
        "Most release", "m³/s", absent="unlimited", by_step=True
    )
    ramp: Annotated[Amount | None, _NoneIfInfinite] = key(
        "Largest change of release", "m³/s per hour", absent="unlimited"
    )
    initial: Amount | None = key(
        "Release before the first step",
        "m³/s",
        absent="the last of `history`; else the first ramp is free, and the reach starts empty",
    )
    min_price: Positive | None = key(
        "Price of water short of `min` or `bypass`", "per m³", absent=HARD
    )
    max_price: Positive | None = key("Price of water beyond `max`", "per m³", absent=HARD)
    history: _Amounts | None = key(
        "Open boundary: the releases of the last steps before the first, oldest first. The oldest "
        "also holds further back",
        "m³/s",
        absent="`initial`, all along",
    )
    by_level: ByLevel | None = key(
        "Further hard limits, which rise with the level at a step's mean volume", absent="none"
    )

    @property
    def earlier_m3s(self) -> tuple[float, ...]:
        """The releases before the first step, oldest first, if any are known."""
        return self.history or (() if self.initial is None else (self.initial,))

    def check(self) -> None:
        if self.history == ():
            raise ValueError(
                "history is empty. Give a release for each earlier step, or remove it."
            )
        if self.history and self.initial not in (None, self.history[-1]):
            raise ValueError(
                f"initial is {self.initial:g}, but history ends with {self.history[-1]:g}, and "
                "both are the release before the first step. Remove initial."
            )
