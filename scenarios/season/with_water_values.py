"""Give a day's plants the seasons' value for the water that they leave, in place of a target."""

from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.planning.sddp.season_result import RIVER, SLOPE, FutureValue, Season
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place
from tailrace.river.network import River
from tailrace.river.reservoir import WaterValueCurve
from tailrace.river.turbines.concave_curves import main_points
from tailrace.scenarios.arguments import check_result
from tailrace.scenarios.unsupported import FORKS, refuse_features

_SAMPLES, _PIECES = 201, 24


def with_water_values(case: CaseLike, season: Season, week: int) -> Case:
    """Return a case in which each owner values the water left at the end as in a week of the year.

    Each reservoir gets a ``final_value`` curve in place of a final volume, with its owner's other
    reservoirs held at their initial volumes. A plant that gets water from another owner's reservoir
    also gets an ``above_value``. Over all of an owner's plants, these count each m³ once. The
    values of a shared plant are the whole plant's, of which each owner gets its share. See
    docs/how-to/seasons.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. It has the plants
        and owners that `season` was solved for. Volumes and prices may differ.
    season : Season
        The water values, as `tailrace.season` returns them.
    week : int
        The week of the year, counted from 1.

    Returns
    -------
    Case
        A copy with those values, for `negotiate` or any other study of one period.

    Examples
    --------
    >>> import tailrace
    >>> case = tailrace.read_case("snow-river").replace(season={"weeks": 3, "outcomes": 2})
    >>> values = tailrace.season(case, max_iterations=1)
    >>> day = tailrace.with_water_values(case, values, week=1)
    >>> day.plant("Lake").volume.final_value is None
    False
    """
    case = as_case(case)
    _check_fit(case, season, week)
    spans_m3 = valued_spans_m3(case, season)
    curves, above = water_values(
        case.network(), season, week, spans_m3, _initial_m3(case, spans_m3)
    )
    plants = []
    for plant in case.plants:
        changes: dict[str, Any] = {"above_value": above.get(plant.name)}
        if plant.name in curves:
            volume_m3, value = curves[plant.name]
            changes["volume"] = {
                "final": None,
                "final_value": {"volume": volume_m3, "value": value},
            }
        plants.append(plant.replace(**changes))
    return case.replace(plants=plants, name=f"{case.name}, week {week}".removeprefix(", "))


def water_values(
    river: River,
    season: Season,
    week: int,
    spans_m3: dict[str, Floats],
    volumes_m3: dict[str, float],
) -> tuple[dict[str, WaterValueCurve], dict[str, float]]:
    """Return each reservoir's curve in a week, and each plant's value of a m³ stored above it.

    Along a curve, the owner's other reservoirs are held at `volumes_m3`.
    """
    above, counted = _above_values(river, season, week)
    future, curves = FutureValue(season.cuts, week, whole_river=False), {}
    for name, (least_m3, most_m3) in spans_m3.items():
        volume_m3 = np.linspace(least_m3, most_m3, _SAMPLES)
        to_owner = future.along(name, volume_m3, volumes_m3) - counted[name] * volume_m3
        value = to_owner / _weight(river, name, name)
        kept = main_points(volume_m3, value, _PIECES, 1e-9 * float(np.ptp(value)))
        curves[name] = WaterValueCurve(volume_m3[kept], value[kept] - value[0])
    return curves, above


def marginal_values(case: Case, season: Season, week: int) -> pd.DataFrame:
    """Return what a m³ more in each reservoir is worth to its owner and to the river as one."""
    river, spans = case.network(), valued_spans_m3(case, season)
    initial_m3, names = _initial_m3(case, spans), [n for n in river.order if n in spans]
    values = {}
    for side in ("own", "river"):
        future = FutureValue(season.cuts, week, whole_river=side == "river")
        values[side] = {name: future.per_m3(name, initial_m3, spans[name]) for name in names}
    # As in the day's case: the slope of the reservoir's curve, and its owner's values below.
    above, counted = _above_values(river, season, week)
    for name in names:
        below = _part_of(above, river, name, river.all_below(name))
        values["own"][name] += below - counted[name]
    return pd.DataFrame(values)


def valued_spans_m3(case: Case, season: Season) -> dict[str, Floats]:
    """Return the least and the most volume of each reservoir that the season gives a value."""
    valued = (plant for plant in case.plants if SLOPE + plant.name in season.cuts)
    spans = {plant.name: np.array(plant.volume.span_m3) for plant in valued if plant.volume}
    return {name: span for name, span in sorted(spans.items()) if np.ptp(span)}


def _initial_m3(case: Case, names: dict[str, Floats]) -> dict[str, float]:
    valued = (plant for plant in case.plants if plant.name in names)
    return {plant.name: plant.volume.initial for plant in valued if plant.volume}


def _above_values(
    river: River, season: Season, week: int
) -> tuple[dict[str, float], dict[str, float]]:
    """Return each `above_value`, and what its owner's plants below already count of a plant's m³.

    An `above_value` covers all the water above its plant, so it is taken off the values there
    that include that plant's income.
    """
    rows = season.stored_above[season.stored_above["week"] == week]
    wanted = dict(zip(rows["plant"], rows["per_m3"], strict=True))
    by_segment = river.has_shared_plants  # see `Season.stored_above`
    above: dict[str, float] = {}
    counted: dict[str, float] = {}
    for segment in reversed(river.segments()):
        included = {*segment, *season.counted_from_above}
        for name in reversed(segment):
            below = [other for other in river.all_below(name) if other in included]
            counted[name] = _part_of(above, river, name, below)
            if name in wanted:
                within = sum(above.get(other, 0.0) for other in below if other in segment)
                above[name] = wanted[name] - (within if by_segment else counted[name])
    return above, counted


def _weight(river: River, planned: str, plant: str) -> float:
    """Return the part of a plant's revenue that the cuts of the plant `planned` count."""
    if len(river.segments()) == 1:  # they are the whole river's
        return 1.0
    return river.planning_weight(plant, river.owner[planned])


def _part_of(values: dict[str, float], river: River, planned: str, plants: list[str]) -> float:
    """Return the part of some plants' values that goes to the operator of `planned`."""
    return sum(values[name] * _weight(river, planned, name) for name in plants if name in values)


def _check_fit(case: Case, season: Season, week: int) -> None:
    check_result("season", season, Season, "season", "a season")
    weeks = season.cuts["week"]
    if week not in set(weeks):
        first, last = weeks.iloc[0], weeks.iloc[-1]
        raise InputError(f"`week` is {week}, but the values run from week {first} to week {last}.")
    mine, theirs = ({p.name: _layout(p) for p in each.plants} for each in (case, season.case))
    other = sorted(name for name in mine | theirs if mine.get(name) != theirs.get(name))
    if other:
        raise InputError(
            f"{place(case, other[0])}the water values are for a river in which this plant is "
            "absent, or has another owner, place or storage, or other shares or pumps. Run "
            "`tailrace season` on this one."
        )
    for plant in case.plants:
        solved = season.case.plant(plant.name).volume
        if plant.volume and solved:
            (low, high), (least, most) = plant.volume.span_m3, solved.span_m3
            if low < least or high > most:
                raise InputError(
                    f"{place(case, plant.name)}volume: it may hold {low:,.0f} to {high:,.0f} m³, "
                    f"but the water values cover {least:,.0f} to {most:,.0f}. Narrow its limits, "
                    "or run `tailrace season` on this river."
                )
    if case.currency and season.case.currency not in ("", case.currency):
        raise InputError(
            f"{place(case)}its prices are in {case.currency}, but the water values are in "
            f"{season.case.currency}. Run `tailrace season` with prices in {case.currency}, or "
            f"give this day's in {season.case.currency}, with `prices` and `rate`."
        )
    if len(case.network().segments()) > 1 and (season.cuts["planner"] == RIVER).all():
        raise InputError(
            "`season`: the season holds no owner's own values. Run it again for the owners too."
        )
    if len(season.stored_above):
        receiver = season.stored_above["plant"].iloc[0]
        refuse_features(
            case,
            [FORKS],
            "a day cannot be planned with the seasons' values on this river. They give "
            f"{receiver!r} an above_value for the water that others store, and that "
            "cannot follow water where there are {feature}. Leave the seasons' values out. "
            "`tailrace backtest` then values stored water itself.",
        )


def _layout(plant: Plant) -> tuple[Any, ...]:
    """Return what must be the same in a day's plant as in the seasons'."""
    owners = plant.owner_name, plant.revenue_shares
    return owners, plant.downstream, plant.intake, bool(plant.volume), bool(plant.pumps)
