"""Read the files in which a neighbour says what it will release.

A notice has the time and, for each plant, its release and perhaps its natural inflow. Those are the
columns that `settle` reads from a meter's file. An outlook has the mean release that the neighbour
expects for the rest of the season, in one flow year or in several.
"""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

from tailrace.core.errors import InputError
from tailrace.core.text_files import user_path
from tailrace.series.download.layout import read_layout
from tailrace.series.download.time_columns import TimeColumns
from tailrace.series.heading_units import unit_in_heading
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import series_in
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind

_OUTLOOK = re.compile(r"(.+) outlook(?: (\d))?", re.IGNORECASE)
_INFLOW = re.compile(r"(.+) inflow", re.IGNORECASE)


class Notices(NamedTuple):
    """What some notices say, by plant. An outlook has a series for each numbered flow year."""

    releases: dict[str, TimeSeries]
    natural_inflows: dict[str, TimeSeries]
    outlooks: dict[str, dict[int, TimeSeries]]


def read_notices(
    sources: Iterable[str | PathLike[str]], zone: str | None, known: Iterable[str]
) -> Notices:
    """Read the files of notices and outlooks. A `known` plant may have other capitals."""
    notices = Notices({}, {}, {})
    spelling = {name.casefold(): name for name in known}
    for source in sources:
        if not isinstance(source, str | PathLike):
            raise InputError("`notices`: give each as the path of its file.")
        path = user_path(source)
        layout = read_layout(path)
        times = TimeColumns.of(layout).all
        cells = layout.sheet.heading.cells
        headings = [cell for column, cell in enumerate(cells) if cell and column not in times]
        if not (times and headings):
            raise InputError(
                f"{path}: this is no notice. It needs a column of times, and one for each plant, "
                "with a heading such as 'lake (m3/s)'."
            )
        for heading in headings:
            names_a_plant = any(name in heading.casefold() for name in spelling)
            if not (names_a_plant or unit_in_heading(heading)):  # such as remarks
                continue
            series = series_in(layout, ReadOptions(column=heading, usual_zone=zone))
            if series.kind not in (None, Kind.FLOW):
                raise InputError(f"{path}: {heading!r} is no flow. A notice holds only flows.")
            table, key = _place_of(notices, _without_unit(heading), spelling)
            if key in table:
                raise InputError(f"{path}: {heading!r} is given twice. Keep the latest notice.")
            table[key] = series
    return notices


def _place_of(
    notices: Notices, name: str, spelling: Mapping[str, str]
) -> tuple[dict[Any, TimeSeries], str | int]:
    """Return the table in which a column belongs, and its key there."""
    outlook, inflow = _OUTLOOK.fullmatch(name), _INFLOW.fullmatch(name)
    found = outlook or inflow
    if found is None or name.casefold() in spelling:
        return notices.releases, spelling.get(name.casefold(), name)
    plant = spelling.get(found[1].casefold(), found[1])
    if outlook:
        return notices.outlooks.setdefault(plant, {}), int(outlook[2] or 1)
    return notices.natural_inflows, plant


def _without_unit(heading: str) -> str:
    """Return a heading's name. A saved table has an apostrophe before what looks like a formula."""
    name = re.sub(r"\s*[(\[][^(\[]*$", "", heading) if unit_in_heading(heading) else heading
    return re.sub(r"^'(?=[=+@-])", "", name).strip()
