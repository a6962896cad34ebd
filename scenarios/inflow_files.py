"""The dated files that a case's inflows came from, and their whole years as weekly means."""

import warnings
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from math import ceil, floor
from pathlib import Path

import numpy as np

from tailrace.core.errors import TailraceWarning
from tailrace.river.case.files.series_source import SeriesFile, read_source, yearly_mean
from tailrace.river.case.keys.season_keys import InflowRecord, week_edges
from tailrace.river.case.schema import Case
from tailrace.series.timeseries import TimeSeries, resampled, step_of
from tailrace.series.units import Kind


def inflow_place(plant: str) -> str:
    """Return the place of a plant's `inflow` in a case."""
    return f"plant {plant!r}, inflow"


def inflow_files(case: Case) -> dict[str, SeriesFile]:
    """Return, by plant, the dated files that the inflows came from."""
    origins = {plant.name: case._origins.get(inflow_place(plant.name)) for plant in case.plants}
    return {name: origin.source for name, origin in origins.items() if origin}


def without_inflow_files(case: Case) -> Case:
    """Return a case that no longer knows its inflows' files, since other flows take their place."""
    places = set(map(inflow_place, inflow_files(case)))
    copy = case.model_copy()
    copy._origins = {where: each for where, each in case._origins.items() if where not in places}
    return copy


def read_inflow_files(files: dict[str, SeriesFile], zone: str | None) -> dict[str, TimeSeries]:
    """Return all the flows of each plant's file, scaled. A gauge that they share is read once."""
    gauges: dict[SeriesFile, TimeSeries] = {}
    flows = {}
    for name, source in files.items():
        unscaled = source.replace(mean=None, factor=None, year=None)
        if unscaled not in gauges:
            with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once
                gauges[unscaled] = read_source(unscaled, Path(), Kind.FLOW, zone)
        gauge = gauges[unscaled]
        if gauge.start:
            factor = source.factor if source.mean is None else source.mean / yearly_mean(gauge)
            flows[name] = replace(gauge, values=gauge.values * factor)
    return flows


def weekly_record(flows: TimeSeries, case: Case) -> InflowRecord:
    """Return the years of some flows that have no gap, on the clock of a case.

    No year holds anything of another. A reading that spans New Year gives way to the nearest one
    that lies wholly within the year.
    """
    begin, end = flows.whole_span
    step = step_of(flows)
    zone: tzinfo | None = case.time.start.tzinfo if case.time.start else UTC
    if step >= timedelta(days=1):
        zone = timezone(timedelta(minutes=flows.local_minutes[0]))
    weeks_m3s = {}
    for year in range(begin.year, end.year + 1):
        edges = np.round([(edge - begin) / step for edge in week_edges(year, zone)], 9)
        first = max(ceil(edges[0]), 0)
        last = min(floor(edges[-1]), len(flows.values)) - 1
        lacks_a_week = edges[1] <= 0 or edges[-2] >= len(flows.values)
        if lacks_a_week or last < first:
            continue
        touched = np.arange(floor(edges[0]), ceil(edges[-1]))
        flow_m3s = flows.values[touched.clip(first, last)]
        if not np.isnan(flow_m3s).any():
            weeks_m3s[year] = resampled(flow_m3s, edges - touched[0]).round(10).tolist()
    return InflowRecord(years=tuple(weeks_m3s), flow=tuple(weeks_m3s.values()))
