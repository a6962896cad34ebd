"""One plant, as the case file describes it."""

from collections.abc import Mapping
from math import fsum
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, StrictBool, ValidationInfo, field_validator, model_validator

from tailrace.river.case.calendar.limit_keys import Limit
from tailrace.river.case.fields import HashableDict, Table, key
from tailrace.river.case.keys.level_keys import Level, Tailwater
from tailrace.river.case.keys.pump_keys import Pump
from tailrace.river.case.keys.release_keys import HARD, Delay, Release, SpillTo, SpreadDelay
from tailrace.river.case.keys.season_keys import PlantSeason
from tailrace.river.case.keys.share_keys import Shares
from tailrace.river.case.keys.turbine_keys import PlantCurve, Unit
from tailrace.river.case.ranges import Range, ranges_in
from tailrace.river.case.shorthand import expand_shorthand, with_volumes_in_m3
from tailrace.river.case.value_types import (
    Amount,
    Amounts,
    Name,
    Number,
    Numbers,
    Positive,
    Rising,
    Series,
    check_same_length,
    each,
)

Group = TypeVar("Group", Unit, Pump)
_FOR_SEVERAL = {
    "owner": "name the one that runs the plant. For several, add shares = { A = 0.6, B = 0.4 }.",
    "downstream": "name one plant. For a second way out, use spill_to, or a plant with intake.",
}


class PlantPrices(Table):
    """A plant's own prices, where they differ from the case's."""

    energy: Series | None = key("Price of energy", "per MWh", absent="the case's", by_step=True)
    regulation: Amounts | None = key(
        "Price of regulation", "per MW and hour", absent="the case's", by_step=True
    )


class ValueCurve(Table):
    """What the water left at the end is worth, linear between the points."""

    volume: Rising = key("Points that span the volumes allowed at the end", "m³")
    value: Numbers = key("Worth of each volume; the change from `initial` is revenue", "money")

    def check(self) -> None:
        check_same_length(volume=self.volume, value=self.value)


class Volume(Table):
    """The reservoir."""

    min: Amounts = key("Least volume at the end of each step", "m³", default=0.0, by_step=True)
    max: Amounts = key("Most volume at the end of each step", "m³", by_step=True)
    initial: Amount = key("Volume before the first step", "m³")
    final: Amount | None = key(
        "The end volume is the one on the grid, within the limits, that is nearest this",
        "m³",
        absent="`initial`, unless `final_min` or `final_value` is given",
    )
    final_min: Amount | None = key("Least end volume, in place of `final`", "m³", default=None)
    final_value: ValueCurve | None = key(
        "Value curve for the end volume, in place of `final`", default=None
    )
    min_price: Positive | None = key("Price of lying below `min`", "per m³ and hour", absent=HARD)
    max_price: Positive | None = key("Price of lying above `max`", "per m³ and hour", absent=HARD)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, data: Any) -> Any:
        return with_volumes_in_m3(data)

    @property
    def limits_m3(self) -> tuple[float, float]:
        """The lowest `min` and the highest `max` of any step."""
        return min(each(self.min)), max(each(self.max))

    @property
    def span_m3(self) -> tuple[float, float]:
        """The least and the most that the reservoir may hold at any time."""
        low_m3, high_m3 = self.limits_m3
        return min(low_m3, self.initial), max(high_m3, self.initial)

    @property
    def target(self) -> float | None:
        """The volume to end at, or None if the plant chooses it."""
        if self.final_min is not None or self.final_value is not None:
            return None
        return self.initial if self.final is None else self.final

    def check(self) -> None:
        if self.final is not None and self.target is None:
            raise ValueError("final fixes the end volume. Remove it, or final_min and final_value.")


class Plant(Table):
    """One ``[[plants]]`` table. docs/reference/case-file.md lists the keys."""

    name: Name = key("Any text, unique in the case")
    owner: Name | None = key(
        "Any text. It runs the plant", absent="the plant's name; an outlet belongs to its dam"
    )
    shares: Shares | None = key(
        "Who gets the plant's revenue, as `{ OWNER = part, ... }`. The parts add up to 1",
        absent="`owner` gets all",
    )
    downstream: Name | None = key("The plant that gets the release", absent="it leaves the river")
    delay_hours: Delay = key(
        "Travel time to `downstream`: a number, or `hours` and `share` to spread it. Between whole "
        "steps, water is split linearly over the two",
        "h",
        default=0.0,
    )
    intake: Name | None = key(
        "The plant whose water this one draws, as a further outlet or a spillway of it. "
        "That plant's owner runs it",
        absent="the plant has water of its own",
    )
    # This is shorthand, which the case turns into `spills` and a further outlet.
    spill_to: SpillTo | None = key(
        "Where the spill and the `bypass` go: a plant's name, or a table. Only the turbines' water "
        "then goes `downstream`, and the limits under `release` are on that",
        absent="spill goes with the rest",
    )
    spills: StrictBool = key(
        "`false` lets no water pass but through the turbines, as at the end of a canal",
        default=True,
    )
    inflow: Series = key(
        "Local inflow; negative is a withdrawal", "m³/s", default=0.0, by_step=True
    )
    head: Positive | None = key(
        "Fixed head. With `level`, the head at which a `power` curve holds",
        "m",
        absent="needed with `efficiency`, unless `level` is given",
    )
    level: Level | None = key(
        "Level above the plant: a number or a curve. A step's head is the level at its mean "
        "volume, less `tailwater`",
        "m",
        absent="the head is fixed",
    )
    tailwater: Tailwater | None = key(
        "Level below the plant: a number or a curve", "m", absent="needed with `level`"
    )
    # These four are shorthand, which `expand_shorthand` turns into `units`.
    curve: PlantCurve | None = key(
        "The whole plant's measured curve, concave or not, in place of `units`", default=None
    )
    max_mw: Positive | None = key(
        "The plant's largest power. Any two of this and the next two stand for `units`",
        "MW",
        default=None,
    )
    max_flow: Positive | None = key("The turbines' largest flow", "m³/s", default=None)
    energy_equivalent: Positive | None = key("Energy from each m³", "kWh/m³", default=None)
    bypass: Amounts = key(
        "Environmental flow that must pass beside the turbines. It counts as spill",
        "m³/s",
        default=0.0,
        by_step=True,
    )
    start_cost: Amount = key("Cost of starting a unit", "per rated MW", default=0.0)
    transit_value: Number | None = key(
        "Open boundary: what water still travelling anywhere above the plant adds to its revenue",
        "per m³",
        absent="mean energy price × its best MWh per m³, on no more water than its turbines pass "
        "in the longest travel time from above, plus its free storage at the end",
    )
    above_value: Number | None = key(
        "What a rise in the water stored anywhere above the plant adds to its revenue",
        "per m³",
        absent="`0`",
    )
    prices: PlantPrices = key("The plant's own prices", default=PlantPrices(), absent="the case's")
    volume: Volume | None = key(
        "The reservoir", absent="the plant passes what arrives, on the grid or off it"
    )
    release: Release = key("Limits on turbine flow plus spill", default=Release(), absent="none")
    units: tuple[Unit, ...] = key("Groups of turbines", default=(), absent="a dam with no turbine")
    pumps: tuple[Pump, ...] = key(
        "Groups of pumps, which lift water from the reservoir of `downstream`, or from outside the "
        "river if there is none",
        default=(),
        absent="none",
    )
    limits: tuple[Limit, ...] = key("Limits by the calendar", default=(), absent="none")
    season: PlantSeason = key(
        "For `tailrace season`", default=PlantSeason(), absent="the year is like the case's period"
    )

    written: Annotated[dict[str, Any], AfterValidator(HashableDict)] | None = key(
        "Filled in for a plant with ranges: its keys as they were written", default=None
    )

    @model_validator(mode="before")
    @classmethod
    def _read(cls, data: Any) -> Any:
        return expand_shorthand(data)

    @field_validator("owner", "downstream", mode="before")
    @classmethod
    def _refuse_several(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, list | tuple | Mapping):
            raise ValueError(_FOR_SEVERAL[str(info.field_name)])
        return value

    @property
    def ranges(self) -> list[Range]:
        """The keys that were written as ranges. The plant holds the likely value of each."""
        return list(ranges_in(self.written))

    @property
    def owner_name(self) -> str:
        """The owner, who is the plant itself if none is named."""
        return self.owner or self.name

    @property
    def groups(self) -> tuple[Unit | Pump, ...]:
        """Its groups of turbines, and then those of pumps."""
        return *self.units, *self.pumps

    @property
    def revenue_shares(self) -> dict[str, float]:
        """The part of its revenue that each shareholder gets."""
        shares = self.shares or {self.owner_name: 1.0}
        total = fsum(shares.values())
        return {owner: share / total for owner, share in shares.items() if share}

    @property
    def travel_times(self) -> list[tuple[float, float]]:
        """Each travel time to `downstream` in hours, with the share of the water that takes it."""
        spread = self.delay_hours
        if not isinstance(spread, SpreadDelay):
            return [(spread, 1.0)]
        pairs = zip(spread.hours, spread.share, strict=True)
        return sorted((hours, share / fsum(spread.share)) for hours, share in pairs if share)

    @property
    def mean_delay_hours(self) -> float:
        """The mean travel time to `downstream`."""
        return fsum(hours * share for hours, share in self.travel_times)

    @property
    def has_head(self) -> bool:
        """Whether its head is known. Without one, its curves give power by flow alone."""
        return self.head is not None or self.level is not None

    def at_head(self, head_m: float) -> str:
        """Return the words " at a head of 95 m" for a message; none if the head is not known."""
        return f" at a head of {head_m:.5g} m" if self.has_head else ""

    @property
    def follows_calendar(self) -> bool:
        """Whether any of its limits depends on the date."""
        return bool(self.limits) or self.season.min_release is not None

    @field_validator("units", "pumps")
    @classmethod
    def _name_groups(cls, groups: tuple[Group, ...]) -> tuple[Group, ...]:
        return tuple(
            group.model_copy(update={"name": group.name or _default_name(group, number)})
            for number, group in enumerate(groups, start=1)
        )

    def check(self) -> None:
        names = [group.name for group in self.groups]
        twice = next((name for name in names if names.count(name) > 1), None)
        if twice:
            raise ValueError(f"two groups are named {twice!r}. Rename one, or use count.")
        if self.intake is not None and (
            self.volume or any(each(self.inflow)) or self.season.inflow or self.season.history
        ):
            raise ValueError(
                f"intake draws the water of {self.intake!r}, so volume and inflow belong to that "
                "plant. Move them there, or remove intake."
            )
        if self.release.by_level and self.volume is None and self.intake is None:
            raise ValueError("release.by_level needs a reservoir. Add volume, or use release.max.")
        if len(self.units) > 1 and not all(unit.concave for unit in self.units):
            raise ValueError(
                "concave = false is for a whole plant's curve. Remove the other units."
            )
        if (self.level is None) != (self.tailwater is None):
            raise ValueError("the head is level less tailwater, so give both, or only head.")
        if self.level and self.tailwater:
            low = self.level.elevation[0]
            high = self.tailwater.elevation[-1]
            if low <= high:
                raise ValueError(
                    f"tailwater reaches {high:g} m, and level starts at {low:g} m, which leaves "
                    "no head. Measure both from one datum, or shorten the curves."
                )
            if self.level.points and self.volume is None and self.intake is None:
                raise ValueError("level is a curve, but there is no volume. Use one number.")


def _default_name(group: Unit | Pump, number: int) -> str:
    return f"pump {number}" if isinstance(group, Pump) else f"unit {number}"
