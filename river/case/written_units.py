"""What the units in a case's text say of the whole case: its currency, and its user's habits."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator

from tailrace.core.errors import InputError
from tailrace.river.case.fields import Key, Table, key, map_values
from tailrace.river.case.value_types import Name, in_unit, unit_written
from tailrace.series.units import factor, measure, same_currency

_OURS = {"volume": "m³", "flow": "m³/s", "height": "m", "power": "MW"}


def _unit_like(ours: str) -> AfterValidator:
    def check(unit: str) -> str:
        in_unit({"values": 1, "unit": unit}, ours)
        return unit

    return AfterValidator(check)


class ShownUnits(Table):
    """The units in which summaries and figures speak."""

    volume: Annotated[Name, _unit_like("m³")] = key("Of volumes", default="m³")
    flow: Annotated[Name, _unit_like("m³/s")] = key("Of flows", default="m³/s")
    height: Annotated[Name, _unit_like("m")] = key("Of levels and heads", default="m")
    power: Annotated[Name, _unit_like("MW")] = key("Of power", default="MW")

    def unit_for(self, ours: str) -> tuple[str, float]:
        """Return the unit to show for m³, m³/s, m or MW, and how many of ours one of it is."""
        unit = next((getattr(self, name) for name in _OURS if _OURS[name] == ours), ours)
        return unit, factor(unit, ours) or 1.0


def with_written_units(case: type[Table], data: Any, whole: str = "the case") -> Any:
    """Fill in `shown_in` and `currency` from the quantities, and refuse a second currency."""
    if not isinstance(data, Mapping):
        return data
    counts: dict[str, Counter[str]] = {ours: Counter() for ours in _OURS.values()}
    filled: dict[str, Any] = {}

    def note(value: Any, about: Key, where: str) -> None:
        for unit in _units_in(value) if about.unit else ():
            if about.unit in counts and factor(unit, about.unit):
                counts[about.unit][unit] += 1
            found = measure(unit) if about.is_money else None
            if found and found.currencies:
                own = str(data.get("currency") or filled.get("currency") or "")
                if not any(same_currency(own, code) for code in found.currencies):
                    money = found.currency if len(found.currencies) == 1 else unit
                    raise InputError(
                        f"{where}: it is in {money}, but {whole} is in {own}. Convert it."
                    )
                if found.currency and not own:
                    filled["currency"] = found.currency

    map_values(case, data, note)
    usual = {
        name: counts[ours].most_common(1)[0][0] for name, ours in _OURS.items() if counts[ours]
    }
    shown = {name: unit for name, unit in usual.items() if factor(unit, _OURS[name]) != 1}
    if shown:
        filled["shown_in"] = data.get("shown_in", shown)
    return {**data, **filled}


def _units_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        with suppress(ValueError):  # it is reported under its key
            yield unit_written(value)
    elif isinstance(value, Mapping) and "unit" in value:
        yield str(value["unit"])
    elif isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        yield from {
            unit: None for item in items if not isinstance(item, float) for unit in _units_in(item)
        }
