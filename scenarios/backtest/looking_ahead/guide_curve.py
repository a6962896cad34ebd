"""Read a guide curve: the volume that each reservoir aims for, by the day of the year.

    [lake]
    "1 Jan" = "60 %"
    "1 May" = "2 Mm3"

The curve is straight between its points, and runs on from the last to the first of the next year.
"""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from os import PathLike
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.text_files import read_text, user_path
from tailrace.river.case.calendar.limit_keys import Yearly, as_text, parse_period_end
from tailrace.river.case.files.toml_file import in_file, parse_toml
from tailrace.river.case.schema import Case
from tailrace.river.case.value_types import as_number, in_unit, split_quantity

Guide = Mapping[str, Mapping[str, float | str]] | str | PathLike[str]


def read_guide(guide: Guide) -> Mapping[str, Mapping[str, float | str]]:
    """Return each plant's points, from a file if one is named."""
    if isinstance(guide, Mapping):
        return guide
    if not isinstance(guide, str | PathLike):
        raise InputError('`guide`: name a file, or give points: {"lake": {"1 May": "20 %"}}.')
    path = user_path(guide)
    text = read_text(path)
    with in_file(path):
        return parse_toml(text)


def guide_volumes_m3(case: Case, guide: Guide) -> dict[str, Floats]:
    """Return, for each plant that has a curve, its volume before the first step and after each."""
    where = "`guide`" if isinstance(guide, Mapping) else str(guide)
    curves = read_guide(guide)
    try:
        if not curves:
            raise InputError(
                'it is empty. Write [plant], and under it points like "1 May" = "20 %".'
            )
        times = case.clock_times()
        if times is None:
            raise InputError(
                "it follows the calendar, but the case has no date. Add one at the case's top, as "
                "in start = 2025-01-01."
            )
        return {name: _curve_m3(case, name, points, times) for name, points in curves.items()}
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _curve_m3(case: Case, name: str, points: Any, times: list[datetime]) -> Floats:
    if not (isinstance(points, Mapping) and points):
        raise InputError(f'{name!r} has no points. Write [plant], and under it "1 May" = "20 %".')
    volume = case.plant(name).volume
    if volume is None:
        raise InputError(f"plant {name!r} has no reservoir. Remove its curve.")
    low_m3, high_m3 = volume.limits_m3
    by_day: dict[Yearly, float] = {}
    for day, given in points.items():
        try:
            yearly = parse_period_end(as_text(day), closing=False)
            if not isinstance(yearly, Yearly):
                raise ValueError("a curve holds in every year. Write the day as 15 May.")
            if yearly in by_day:
                raise ValueError("this day is given twice. Keep one.")
            by_day[yearly] = aim_m3 = _volume_m3(given, high_m3)
            if not low_m3 <= aim_m3 <= high_m3:
                raise ValueError(
                    f"{aim_m3:,.0f} m³ is outside the reservoir's limits. Use {low_m3:,.0f} to "
                    f"{high_m3:,.0f} m³."
                )
        except ValueError as error:
            raise InputError(f"plant {name!r}, {day}: {error}") from None
    knots = sorted(
        ((date(year, month, 1) + timedelta(day - 1)).toordinal(), aim_m3)
        for year in range(times[0].year - 1, times[-1].year + 2)
        for (month, day), aim_m3 in by_day.items()
    )
    days = [time.toordinal() + (time.hour + time.minute / 60) / 24 for time in times]
    return np.interp(days, *np.transpose(knots))


def _volume_m3(given: Any, full_m3: float) -> float:
    parts = split_quantity(given) if isinstance(given, str) else None
    if parts and parts[1] == "%":
        return parts[0] / 100 * full_m3
    volume_m3 = as_number(in_unit(given, "m³"))
    if not isinstance(given, str) and 0 < volume_m3 < full_m3 / 1000:
        raise ValueError(
            f"{volume_m3:g} has no unit, and in m³ it would all but empty the reservoir. Write it "
            'with one, as in "50 %" or "1.5 Mm3".'
        )
    return volume_m3
