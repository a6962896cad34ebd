"""Turn the coarse model's plans into the values that end a day's plan.

A reservoir's water value is what a m³ more in it adds in the coarse model, as a mean over the flow
years. It is found at a low, a likely and a high volume: with all the small reservoirs low or high
together, and then with all the large ones.

A plant's program knows only its own income. So a plant values all the water above it at one price,
its own part of what that water will earn. A reservoir's curve has its water value, less the parts
of the plants below that count. Down the river these add up to the whole again.

At a fork, each outlet has a part of its own: the reservoir's water value, less the parts of the
plants below that outlet. So every way down adds up to the one value, and water is never counted
along two. The reservoir's own plant books the parts of all its outlets. Those who plan count that
plant's revenue by their stake, so the parts are divided by it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.outlook.coarse_plants import STEADINESS
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.planning.outlook.periods import Stepwise
from tailrace.planning.outlook.stretches import party_of, plan_in_turn
from tailrace.river.reservoir import EndValue, WaterValueCurve
from tailrace.river.site import Site
from tailrace.river.usual_division import passing_m3

LOW, LIKELY, HIGH = range(3)
# The volume of a small and of a large reservoir, in each start of the coarse model. From one to
# the next, the river holds a little more.
_SMALL_STARTS = [LIKELY, LOW, LIKELY, HIGH, LIKELY]
_LARGE_STARTS = [LOW, LIKELY, LIKELY, LIKELY, HIGH]
_LARGE = 0.2  # a large reservoir holds at least this part of what the largest does

# As parts of a reservoir's range. At a limit itself, water has no single value.
_OUTER_MARGIN = 0.02
_LIKELY_MARGIN = 0.2

_ABOVE_STEADY = 1.5  # a lake may be drawn down this many times as fast as steadily
_CURVE_POINTS = 17
_PULL = 10 * STEADINESS  # towards the steady volume, as a part of the most that a m³ can earn


class PlantValues(NamedTuple):
    """One plant's own part of what water is worth.

    Attributes
    ----------
    volume_m3, stored_per_m3 : numpy.ndarray
        Some volumes of its reservoir, and the value of a m³ more at each.
    above_per_m3 : float
        The value of a m³ that is stored or travelling above it, and is still to pass it.
    least_per_m3 : float
        With a lower value of its stored water, a plan would spill that for the plants below.
    drawdown_m3s : float
        How fast its reservoir may fall.
    outlets_per_m3 : dict of str to float
        What stands in the place of `above_per_m3` for each further outlet of its reservoir.
    """

    volume_m3: Floats
    stored_per_m3: Floats
    above_per_m3: float
    least_per_m3: float
    drawdown_m3s: float
    outlets_per_m3: dict[str, float]


@dataclass(frozen=True, eq=False)
class WaterValues:
    """The values of the `plants`, but for further outlets, and the most that a m³ can earn.

    `release_m3s` has what each plant is expected to release, by period and flow year.
    """

    plants: Mapping[str, PlantValues]
    most_per_m3: float
    release_m3s: Mapping[str, Stepwise]

    def end_of(self, site: Site, steps_left: int) -> EndValue:
        """Return the end of a plant's plan, which is the first part of some `steps_left`."""
        values = self.plants.get(site.name)
        if values is None:
            return EndValue(transit_value=0.0)
        per_m3 = values.above_per_m3
        end = EndValue(
            transit_value=per_m3, above_value=per_m3, outlet_values=values.outlets_per_m3
        )
        if not site.stores:
            return end
        return replace(end, target_m3=None, curve=self._curve(site, steps_left))

    def _curve(self, site: Site, steps_left: int) -> WaterValueCurve:
        """Return the worth of the volumes at which a plan may end.

        Where later days pay just what these do, a slight pull towards the straight way to the run's
        end keeps the release steady. Where the plants below value its water, holding it is always
        worth a little more, or a plan would spill it in its last hours for their sake.
        """
        values = self.plants[site.name]
        span_m3 = _span_m3(site, values.drawdown_m3s)
        steady_m3 = np.interp(site.steps, [0, steps_left], [site.initial_m3, site.least_end_m3])
        between_m3 = np.linspace(values.volume_m3[LOW], values.volume_m3[HIGH], _CURVE_POINTS)
        points_m3 = np.unique(np.r_[span_m3, between_m3, steady_m3].clip(*span_m3))
        middles_m3 = (points_m3[:-1] + points_m3[1:]) / 2
        per_m3 = np.interp(middles_m3, values.volume_m3, values.stored_per_m3)
        per_m3 += _PULL * self.most_per_m3 * np.sign(steady_m3 - middles_m3)
        per_m3 = np.maximum(per_m3, values.least_per_m3)
        return WaterValueCurve(points_m3, np.r_[0, np.cumsum(per_m3 * np.diff(points_m3))])


def water_values(
    coarse: CoarseRiver, together: Collection[str], seconds_away: float
) -> WaterValues:
    """Return the values at the coarse model's start, if some owners plan `together`."""
    river = coarse.river
    largest_m3 = max(plant.size_m3 for plant in coarse.plants.values())
    large = {name for name, plant in coarse.plants.items() if plant.size_m3 >= _LARGE * largest_m3}
    starts = {name: _LARGE_STARTS if name in large else _SMALL_STARTS for name in river.order}
    volume_m3 = {
        name: _volumes_m3(coarse, river.source[name], seconds_away) for name in river.order
    }
    starts_m3 = {name: volume_m3[name][starts[name]] for name in river.order}
    plans = plan_in_turn(coarse, together, starts_m3)

    most_per_m3 = coarse.most_per_m3(river.order) or 1.0
    plants: dict[str, PlantValues] = {}
    for name in reversed(river.order):
        if name in river.intake:
            continue
        by_start = plans.per_m3[name].mean(axis=0)
        own_starts = [starts[name].index(LOW), len(by_start) // 2, starts[name].index(HIGH)]
        by_volume = np.sort(by_start[own_starts])[::-1]  # more water is never worth more a m³
        arriving_per_m3 = by_volume[LIKELY]
        if name not in large:
            # The value of water on its way to a small plant is a floor under that of the lake which
            # it left. So it counts as if the lakes were high.
            arriving_per_m3 = min(arriving_per_m3, by_start[_LARGE_STARTS.index(HIGH)])
        party = party_of(river, name, together)
        below = {each: _parts_below(coarse, each, party, plants) for each in river.outlets[name]}
        spilled_per_m3 = max((below[each] for each in _spillways(coarse, name)), default=0.0)
        least_per_m3 = -np.inf
        if spilled_per_m3 > _PULL * most_per_m3:
            least_per_m3 = spilled_per_m3 - below[name] + STEADINESS * most_per_m3
        stake = river.stake(name, party) or 1.0
        parts_per_m3 = {each: (arriving_per_m3 - below[each]) / stake for each in below}
        plants[name] = PlantValues(
            volume_m3=volume_m3[name],
            stored_per_m3=(by_volume - below[name]) / stake,
            above_per_m3=parts_per_m3.pop(name),
            least_per_m3=least_per_m3 / stake,
            drawdown_m3s=_swing_m3s(coarse, name),
            outlets_per_m3=parts_per_m3,
        )
    release_m3s = {
        name: Stepwise((each[:, len(_LARGE_STARTS) // 2] @ coarse.shares).T, coarse.edges)
        for name, each in plans.release_m3s.items()
    }
    return WaterValues(plants, most_per_m3, release_m3s)


def _parts_below(
    coarse: CoarseRiver, outlet: str, party: Collection[str], values: Mapping[str, PlantValues]
) -> float:
    """Return what some owners' plants below an outlet get for each m³ that is still to pass it."""
    river = coarse.river
    first_parts = {name: float(parts[0]) for name, parts in coarse.natural_parts.items()}
    passing = passing_m3(river, first_parts, {str(river.below[outlet]): 1.0})
    total_per_m3 = 0.0
    for name in river.all_below(outlet):
        source = river.source[name]
        per_m3 = values[source].outlets_per_m3.get(name, values[source].above_per_m3)
        total_per_m3 += passing[name] * river.stake(source, party) * per_m3
    return total_per_m3


def _spillways(coarse: CoarseRiver, name: str) -> list[str]:
    """Return the outlets by which a reservoir would let water go. At a fork, they have no limit."""
    outlets = coarse.river.outlets[name]
    if len(outlets) == 1:
        return outlets
    return [each for each in outlets if np.isinf(coarse.plants[each].site.release.ceiling).any()]


def _volumes_m3(coarse: CoarseRiver, name: str, seconds: float) -> Floats:
    """Return a low, a likely and a high volume that a reservoir may have in some time.

    A pond may be anywhere by then, and a lake is still near its present volume. Towards the run's
    end, both are near their end volumes.
    """
    plant, step = coarse.plants[name], coarse.edges[0] - 1
    site, now_m3 = plant.site, coarse.state.volume_m3[name]
    swing_m3 = seconds * _swing_m3s(coarse, name)
    limits_m3 = site.volume.floor[step], site.volume.ceiling[step]
    least_m3, most_m3 = np.clip([now_m3 - swing_m3, now_m3 + swing_m3], *limits_m3)
    likely_m3 = now_m3 if plant.size_m3 > 2 * swing_m3 else (least_m3 + most_m3) / 2
    if site.end.target_m3 is not None:
        likely_m3 += (site.end.target_m3 - likely_m3) * seconds / (seconds + coarse.seconds.sum())
    margin_m3 = (most_m3 - least_m3) * np.array([_OUTER_MARGIN, _LIKELY_MARGIN, _OUTER_MARGIN])
    volumes_m3 = np.array([least_m3, likely_m3, most_m3])
    return volumes_m3.clip(least_m3 + margin_m3, most_m3 - margin_m3)


def _swing_m3s(coarse: CoarseRiver, name: str) -> float:
    """Return how fast a reservoir's volume may change, short of spilling for no purpose."""
    river, plants = coarse.river, coarse.plants
    outlets = river.outlets[name]
    released_m3s = max(
        sum(plants[each].site.powerhouse.capacity_m3s for each in outlets),
        sum(float(coarse.natural_m3s[each][:, 0].mean()) for each in outlets),
        _ABOVE_STEADY * sum(coarse.steady_m3s[each] for each in outlets),
        sum(plants[each].most_duty_m3s for each in (*outlets, *river.all_below(*outlets))),
        _turbines_beyond_m3s(coarse, name),
    )
    lifted_in_m3s, lifted_out_m3s = (
        sum(river.pump_m3s.get(each, 0.0) for each in pumping)
        for pumping in (outlets, river.above[name])
    )
    return max(released_m3s + lifted_out_m3s, lifted_in_m3s)


def _turbines_beyond_m3s(coarse: CoarseRiver, name: str) -> float:
    """Return the flow that fills the next turbines on all the branches of a fork, or else 0."""
    river = coarse.river
    if len(river.outlets[name]) == 1:
        return 0.0
    total_m3s = 0.0
    for outlet in river.outlets[name]:
        passed = [outlet, *river.all_below(outlet)]
        capacities_m3s = (coarse.plants[each].site.powerhouse.capacity_m3s for each in passed)
        next_m3s = next(filter(None, capacities_m3s), 0.0)
        total_m3s += min(next_m3s, coarse.plants[outlet].site.release.ceiling.max())
    return total_m3s


def _span_m3(site: Site, drawdown_m3s: float) -> Floats:
    """Return the least and the most volume that a plan may end at.

    A lake could spill far more, but its value is not known there, and its program would be slow.
    """
    swing_m3 = drawdown_m3s * site.steps * site.seconds
    least_m3 = min(site.initial_m3, site.reservoir.max_m3.min()) - swing_m3
    most_m3 = site.reservoir.span_m3(site.initial_m3)[1]
    if site.reservoir.max_price:
        most_m3 += swing_m3
    return np.array([max(least_m3, 0), most_m3 + 1])  # a curve needs two points
