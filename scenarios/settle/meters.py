"""Find each plant's release and natural inflow, among the columns of a file or in a mapping."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.errors import InputError, suggest
from tailrace.core.text_files import named_file
from tailrace.market.terms.keys import ReleaseTerms
from tailrace.river.case.schema import Case
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import heads_of
from tailrace.scenarios.settle.readings import Reading
from tailrace.series.download.column_unit import UnitError
from tailrace.series.download.layout import Layout, read_layout
from tailrace.series.heading_units import unit_in_heading
from tailrace.series.meters import metered_flow
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import advising_unit, series_in
from tailrace.series.tables import words
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind

Readings = str | PathLike[str] | TimeSeries | Mapping[str, Reading | PathLike[str]]
"""A file with a column for each plant; or by plant a file, a series or a number for each step."""

_INFLOW = re.compile(r"\b(inflow|natural|tilsig|zufluss)\b")
_RELEASE = re.compile(r"\b(release|outflow|discharge|flow)\b")
_PART = re.compile(r"\b(turbines?|spill|spillway|gen)\b")
_FLAG = re.compile(r"\b(quality|flag|status)\b")


@dataclass(frozen=True)
class Meters:
    """Where the readings are, and how they are read. Each file is parsed once.

    Attributes
    ----------
    known_m3s : mapping
        By each plant that is metered, the largest flow that it is known to deal in.
    highest_m3s : float or None
        Readings up to this are believed.
    plants : sequence of str
        All those of the river where it is known, or else those that are metered.
    """

    source: Readings
    options: ReadOptions = field(default_factory=ReadOptions)
    known_m3s: Mapping[str, float] = field(default_factory=dict)
    highest_m3s: float | None = None
    plants: Sequence[str] = ()
    _layouts: dict[Path, Layout] = field(default_factory=dict)

    def for_plants(
        self, terms: Mapping[str, ReleaseTerms | None], case: Case | None, zone: str | None
    ) -> "Meters":
        """Return the meters of some plants, with what their terms and their case say of them."""
        return replace(
            self,
            options=replace(self.options, usual_zone=zone),
            known_m3s={plant: _known_flow_m3s(plant, case, own) for plant, own in terms.items()},
            plants=[plant.name for plant in case.plants] if case else list(terms),
        )

    def check_names(self, settled: Sequence[str]) -> None:
        """Refuse readings that are given for any other plant."""
        for name in self.source if isinstance(self.source, Mapping) else ():
            if name not in settled:
                hint = suggest(name, settled)
                raise InputError(f"`metered`: no plant {name!r} is settled. {hint}")

    def release(self, plant: str, meter: str | None = None) -> Reading:
        """Return a plant's metered release."""
        found = self._find(plant, meter, inflow=False)
        assert found is not None
        return found

    def inflow(self, plant: str, required: bool) -> Reading | None:
        """Return a plant's natural inflow. Unless it is `required`, only a heading gives it."""
        return self._find(plant, None, inflow=True, required=required)

    def _find(
        self, plant: str, meter: str | None, inflow: bool, required: bool = True
    ) -> Reading | None:
        source: Any = self.source
        alone = len(self.known_m3s) == 1  # then the readings need not name their plant
        argument = "`inflow`" if inflow else "`metered`"
        if isinstance(source, Mapping):
            if plant not in source:
                raise InputError(f"{argument}: there is nothing for plant {plant!r}. Add it.")
            source, alone = source[plant], True
        if isinstance(source, str | PathLike):
            path = named_file(source, Path())
            source = self._in_file(path, plant, meter, inflow, required, alone)
        elif isinstance(source, pd.DataFrame):
            raise InputError(f"{argument}: save the table with to_csv, and give that file.")
        elif not alone:
            raise InputError(f"{argument}: several plants are metered. Give a series for each.")
        elif not required:
            return None
        if isinstance(source, TimeSeries):
            return metered_flow(source, self.known_m3s[plant], self.highest_m3s)
        return source

    def _in_file(
        self, path: Path, plant: str, meter: str | None, inflow: bool, required: bool, alone: bool
    ) -> TimeSeries | None:
        """Read a plant's release or `inflow`. If it is `alone`, no heading need name it."""
        if path not in self._layouts:
            self._layouts[path] = read_layout(path)
        layout = self._layouts[path]
        cells = layout.sheet.heading.cells
        others = {words(name) for name in self.plants if name != plant}
        if not inflow and any(_RELEASE.sub("", _bare(cell)).strip() in others for cell in cells):
            alone = False  # it holds another plant's release, so only the name can pick a column
        cells = _without_longer_names(cells, plant, meter, others)
        of_water = [cell for cell in cells if _may_be_water(cell)]
        fitting = _headings(of_water, [meter, plant], inflow, alone)
        if not fitting:  # a column of another kind is read, so that the error can say what it is
            fitting = _headings(cells, [meter, plant], inflow, alone)
        if not (fitting or required):
            return None
        what = f"the {'natural inflow' if inflow else 'release'} of {plant!r}"
        wanted = f"{plant} inflow" if inflow else meter or plant
        if len(fitting) > 1 or any(_is_part(cell, plant) for cell in fitting if cell != meter):
            raise InputError(
                f"{path}: it is not clear that {' or '.join(map(repr, fitting[:6]))} is {what}. "
                f"Head one column {wanted!r}{'' if inflow else ', with turbine flow plus spill'}."
            )
        top_cells = {cell.casefold() for row in layout.sheet.rows[:99] for cell in row.cells}
        in_long_table = wanted.casefold() in top_cells
        if not (fitting or alone or in_long_table):
            raise InputError(f"{path}: no column holds {what}. Head one {wanted!r}.")
        column = fitting[0] if fitting else None
        if column is None and in_long_table:
            column = wanted
        try:
            series = self._read(layout, column)
        except InputError as error:
            advice = f"Put {what} under the heading {wanted!r}."
            raise InputError(re.sub(r"Choose [^.]*`column.*", advice, str(error))) from None
        if not inflow and column is None and _INFLOW.search(words(series.heading)):
            raise InputError(
                f"{path}: it holds an inflow, but not {what}. Add a column {wanted!r}."
            )
        return series

    def _read(self, layout: Layout, column: str | None) -> TimeSeries:
        """Read a column. The user's `unit` serves all columns, so it only fills in what is open."""
        options, unit = replace(self.options, column=column), self.options.unit
        if unit is None:
            with advising_unit():
                return series_in(layout, options)
        try:
            series = series_in(layout, replace(options, unit=None))
        except UnitError:
            return series_in(layout, options)
        if series.kind is Kind.VOLUME:
            return replace(series, heading=f"{series.heading} ({unit})")
        return series if series.kind else series_in(layout, options)


def _known_flow_m3s(plant: str, case: Case | None, terms: ReleaseTerms | None) -> float:
    """Return the largest flow that some terms name, or that the case lets a plant expect."""
    flows: list[float | None] = [0.0]
    if terms:
        flows += [terms.reference_flow, *(band.up_to for band in terms.prices)]
        flows += [row.flow for row in terms.references]
        flows += [flow for limit in terms.limits for flow in (limit.cap, limit.floor, limit.ramp)]
    if case:
        plant, river = case.plant(plant).name, case.network()  # which refuses an unknown name
        for own in map(case.plant, river.outlets[plant]):
            flows += [Powerhouse(own.units, heads_of(own)).capacity_m3s]
        flows += [river.pump_m3s.get(plant)]
        flows += [float(np.max(each.inflow)) for each in case.plants]
    return max(flow for flow in flows if flow is not None)


def _without_longer_names(
    cells: Sequence[str], plant: str, meter: str | None, other_plants: Collection[str]
) -> tuple[str, ...]:
    """Drop the headings of other plants whose names hold this one's, such as "lake spillway"."""
    longer = [name for name in other_plants if _holds(name, plant)]
    return tuple(
        cell for cell in cells if cell == meter or not any(_holds(cell, name) for name in longer)
    )


def _headings(
    cells: Sequence[str], names: list[str | None], inflow: bool, alone: bool
) -> list[str]:
    """Return the headings that fit best: by the whole name, by holding it, or by their kind."""
    cells = [cell for cell in cells if not _FLAG.search(words(cell))]
    of_kind = [cell for cell in cells if bool(_INFLOW.search(words(cell))) == inflow]
    for name in map(words, filter(None, names)):
        exact = [] if inflow else [cell for cell in cells if _bare(cell) == name]
        holding = [cell for cell in of_kind if _holds(cell, name)]
        flows = [cell for cell in holding if _RELEASE.search(words(cell))]
        if exact or holding:
            return _likeliest(exact or flows or holding)
    if not alone:
        return []
    return _likeliest(of_kind if inflow else [c for c in of_kind if _RELEASE.search(words(c))])


def _holds(heading: str, name: str) -> bool:
    return f" {words(name)} " in f" {words(heading)} "


def _is_part(heading: str, plant: str) -> bool:
    """Return whether a heading names only a part of a release. A spillway may be a plant."""
    return bool(_PART.search(f" {words(heading)} ".replace(f" {words(plant)} ", " ")))


def _may_be_water(heading: str) -> bool:
    unit = unit_in_heading(heading)
    return unit is None or unit.kind in (Kind.FLOW, Kind.VOLUME, None)


def _likeliest(headings: list[str]) -> list[str]:
    """Prefer the whole release to a part of it, and a flow to a volume beside it."""
    headings = [each for each in headings if not _PART.search(words(each))] or headings
    units = {each: unit_in_heading(each) for each in headings}
    return [each for each, unit in units.items() if unit and unit.kind is Kind.FLOW] or headings


def _bare(heading: str) -> str:
    """Return the words of a heading, without its unit."""
    return words(re.sub(r"\s*[(\[].*", "", heading))
