"""What a user can say of a file, where the file itself leaves it open."""

from dataclasses import dataclass

from tailrace.core.errors import InputError
from tailrace.series.heading_units import unit_named
from tailrace.series.timestamps import zone_named

_DAY_FIRST = {None: None, "day-first": True, "month-first": False}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a series. `read_series` describes the first five.

    Attributes
    ----------
    sheet : str or None
        Of a workbook.
    usual_zone : str or None
        The time zone of the case or the terms. It serves where neither `timezone` nor the file
        names one.
    dates_need_zone : bool
        False where bare dates are laid on a case's own calendar.
    """

    column: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    unit: str | None = None
    stamps: str | None = None
    sheet: str | None = None
    usual_zone: str | None = None
    dates_need_zone: bool = True

    def __post_init__(self) -> None:
        if self.date_order not in _DAY_FIRST:
            raise InputError(
                f"`date_order` is {self.date_order!r}. Write day-first or month-first."
            )
        if self.timezone:
            zone_named(self.timezone)
        if self.stamps not in (None, "start", "end"):
            raise InputError(f"`stamps` is {self.stamps!r}. Write start or end.")
        if self.unit and unit_named(self.unit).kind is None:
            raise InputError(
                f"`unit`: the unit {self.unit!r} is not known. Write one like cfs or EUR/MWh."
            )

    @property
    def day_first(self) -> bool | None:
        """Whether the day comes before the month, if that was said."""
        return _DAY_FIRST[self.date_order]
