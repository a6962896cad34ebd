"""Make the case of one scenario: the case that its drawn values would give if they were written.

A draw goes into the case as it was written, where its ranges have their meaning. Only then is the
plant moved to the study's dates and given the year's flows, once, as `over_dates` would do it. No
file is read for that, since a worker may have none. So the case also carries the records whose
other years its backtest plans on.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, get_args

import numpy as np

from tailrace.core.arrays import Ints
from tailrace.core.errors import InputError
from tailrace.river.case.draws import with_drawn
from tailrace.river.case.fields import Key, Table, keys_of, map_values
from tailrace.river.case.keys.season_keys import InflowRecord
from tailrace.river.case.plant import Plant
from tailrace.river.case.ranges import Range
from tailrace.river.case.schema import Case, place
from tailrace.river.case.value_types import Counts
from tailrace.scenarios.backtest.looking_ahead.flow_record import with_flow_year
from tailrace.scenarios.inflow_files import (
    inflow_files,
    read_inflow_files,
    weekly_record,
    without_inflow_files,
)
from tailrace.scenarios.over_dates import (
    inflow_with_shape,
    on_days,
    record_shapes,
    record_with_shapes,
)
from tailrace.scenarios.risk.flow_years import FlowYear, Years, flow_years, in_year_of_history
from tailrace.series.timeseries import TimeSeries

_WHOLE_NUMBERS = (int, get_args(Counts)[-1])  # what marks a count, and a series of counts


class Unknown(NamedTuple):
    """One of a plant's keys that is written as a range."""

    plant: str
    range: Range

    @property
    def name(self) -> str:
        """As in ``gorge: volume.max``."""
        key = re.sub(r"^unit '(.*)', (\w+), value (\d+)$", r"\2 of \1 (point \3)", self.range.key)
        return f"{self.plant}: {key}"

    @property
    def unit(self) -> str:
        """The unit that it was written in, or else its key's own."""
        table, name = self._declared()
        return self.range.unit or keys_of(table)[name][0].unit.replace("0 to 1", "")

    def value(self, chance: float) -> Any:
        """Return its value at a chance from 0 to 1, as a case takes it. A count is rounded."""
        table, name = self._declared()
        field = table.model_fields[name]
        value = self.range.quantile(chance)
        types = _nested_types([field.annotation, *field.metadata])
        if any(each in _WHOLE_NUMBERS for each in types):
            return np.rint(value).tolist()
        return value

    def _declared(self) -> tuple[type[Table], str]:
        """Return the table that declares its key, and the key's name there."""
        table: type[Table] | None = Plant
        found: tuple[type[Table], str] = Plant, "name"
        without_names = re.sub(r"(['\"]).*?\1", "", self.range.key)
        for word in re.findall(r"\w+", without_names):
            if table is None:
                break
            keys = keys_of(table)
            name = word if word in keys else f"{word}s"  # "unit 'a'" is an entry of `units`
            if name in keys:
                found = table, name
                table = keys[name][1]
        return found


def unknowns_of(case: Case) -> list[Unknown]:
    """Return a case's ranges, in an order that does not depend on that of its plants."""
    plants = sorted(case.plants, key=lambda plant: plant.name)
    return [Unknown(plant.name, given) for plant in plants for given in plant.ranges]


def _nested_types(annotations: Any) -> Iterator[Any]:
    for annotation in annotations:
        yield annotation
        yield from _nested_types(get_args(annotation))


@dataclass(frozen=True, eq=False)
class ScenarioCases:
    """Makes the case of any flow year and draw.

    Attributes
    ----------
    written : Case
        On its own dates and with its own inflows, in the currency of the study's prices.
    dated : Case
        The same on the study's dates and prices. Both hold the likely value of each range.
    source_steps : numpy.ndarray
        For each step of `dated`, the step of `written` whose values it has.
    file_records : dict of str to InflowRecord
        The likely flows in all years, of each plant that names a file of its own.
    shapes : InflowRecord or None
        In place of those: the one record for the whole river, as parts of its mean.
    """

    written: Case
    dated: Case
    source_steps: Ints
    file_records: dict[str, InflowRecord]
    shapes: InflowRecord | None

    def case(self, flows: FlowYear, values: Mapping[str, Mapping[str, Any]]) -> Case:
        """Return the case in a flow year, with values by plant and key for some of its ranges."""
        drawn = with_drawn(self.written, values)
        plants = [self._on_study_dates(plant, flows) for plant in drawn.plants]
        case = self.dated.replace(plants=plants)
        if flows.from_history:
            return in_year_of_history(case, flows)
        return with_flow_year(case, flows.year)

    def _on_study_dates(self, drawn: Plant, flows: FlowYear) -> dict[str, Any]:
        """Return the keys of a drawn plant on the study's dates, with the year's inflow."""
        likely = self.written.plant(drawn.name)
        likely_series = _series(likely)
        dated_series = _series(self.dated.plant(drawn.name))

        def on_dates(value: Any, about: Key, where: str) -> Any:
            if not (about.by_step and isinstance(value, list)):
                return value
            if where in likely_series and where in dated_series:
                before, after = likely_series[where], dated_series[where]
                if (
                    self._at_source_steps(before) != after
                ):  # its file was read again for the new dates
                    return _scaled(after, value, before)
            return self._at_source_steps(value)

        keys: dict[str, Any] = map_values(Plant, drawn.to_dict(), on_dates)
        if flows.shape is not None and self.shapes is not None:
            keys["inflow"] = inflow_with_shape(drawn, flows.shape)
            record = record_with_shapes(drawn, self.shapes)
        elif drawn.name in flows.from_files_m3s:
            keys["inflow"] = _scaled(flows.from_files_m3s[drawn.name], drawn.inflow, likely.inflow)
            record = self.file_records[drawn.name].scaled(_ratio(drawn.inflow, likely.inflow))
        else:
            return keys
        keys["season"] = keys.get("season", {}) | {"record": record}
        return keys

    def _at_source_steps(self, series: list[float]) -> Any:
        return np.take(series, self.source_steps, mode="clip").tolist()


def _scaled(values: Any, drawn: Any, likely: Any) -> Any:
    """Scale other dates of a file as a draw of its `factor` or `mean` scales the case's own."""
    return np.multiply(values, _ratio(drawn, likely)).tolist()


def _ratio(drawn: Any, likely: Any) -> float:
    return 1.0 if drawn == likely else float(np.abs(drawn).mean() / np.abs(likely).mean())


def check_scalable(case: Case, unknowns: list[Unknown], has_record: bool) -> None:
    """Refuse a range on a file whose likely values are all 0, and so tell nothing of its scale."""
    for plant, given in unknowns:
        from_file = f"plant {plant!r}, {given.key}" in case._origins
        if from_file and not np.any(given.likely) and not (has_record and given.key == "inflow"):
            raise InputError(
                f"{place(case, plant)}{given.key}: its likely value is 0 in every step, so a draw "
                "cannot scale other dates of its file. Raise the likely factor, or name a year in "
                "which the file is not 0."
            )


def scenario_cases(
    written: Case,
    prices: TimeSeries | None,
    record: TimeSeries | None,
    years: Years,
    day: date | str | None,
    days: int | None,
) -> tuple[ScenarioCases, list[FlowYear]]:
    """Return what makes a study's cases, and its flow years. The case has the prices' currency."""
    awaiting_flows = (
        [plant.name for plant in written.plants] if record else [*inflow_files(written)]
    )
    dated, source_steps = on_days(written, prices, day, days, awaiting_flows)
    dated = without_inflow_files(dated)
    files = {} if record else read_inflow_files(inflow_files(written), written.timezone)
    flows = flow_years(written, dated, record, files, years)
    file_records = {name: weekly_record(file, dated) for name, file in files.items()}
    shapes = record_shapes(record, dated) if record else None
    return ScenarioCases(written, dated, source_steps, file_records, shapes), flows


def _series(plant: Plant) -> dict[str, list[float]]:
    """Return, by their places, a plant's keys that have a value for each step."""
    found = {}

    def note(value: Any, about: Key, where: str) -> None:
        if about.by_step and isinstance(value, list):
            found[where] = value

    map_values(Plant, plant.to_dict(), note)
    return found
