"""What a settlement rule may know of the river behind a game."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from tailrace.core.arrays import Floats
from tailrace.river.schedule import Schedule


class MeteredSchedule(NamedTuple):
    """One plant's flows and power by step, and its volume before the first step and after each.

    It has no revenue, since the broker knows that only as the owner reports it.
    """

    release_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    volume_m3: Floats


@dataclass(frozen=True, eq=False)
class RiverFacts:
    """The data behind the attributes of `Game` that have these names."""

    revenue_agreed: dict[str, float]
    plants: dict[str, tuple[str, ...]]
    schedules_alone: dict[str, MeteredSchedule]
    schedules_agreed: dict[str, MeteredSchedule]
    prices: dict[str, Floats]
    step_seconds: float


def as_metered(schedules: Mapping[str, Schedule]) -> dict[str, MeteredSchedule]:
    """Return each plant's schedule as a rule sees it."""
    return {
        name: MeteredSchedule(*(read_only(getattr(plan, key)) for key in MeteredSchedule._fields))
        for name, plan in schedules.items()
    }


def read_only(values: Floats) -> Floats:
    """Return a view of an array, through which a rule cannot change the result that it settles."""
    view = values.view()
    view.flags.writeable = False
    return view
