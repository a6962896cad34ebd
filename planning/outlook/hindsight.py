"""What the coarse model gains by running a river as one, when it knows the whole run beforehand.

Two runs that plan day by day can differ by luck alone. These two plans cannot.
"""

from collections.abc import Collection, Mapping
from math import ceil

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.outlook.coarse_plants import CoarsePlant
from tailrace.planning.outlook.coarse_program import CoarseRiver
from tailrace.planning.outlook.periods import BLOCK_SHARES, ONE_BLOCK, Stepwise
from tailrace.planning.outlook.stretches import plan_in_turn
from tailrace.river.model import RiverModel

MOST_BLOCKS = 6_000  # of all plants and periods together; these take about a second
_EVEN_PARTS = 6  # without them, an owner who is indifferent would seem to harm those below
_PERIOD_HOURS = (24, 7 * 24, 28 * 24)


def hindsight_gain(model: RiverModel) -> float:
    """Return what the river earns as one, less what it earns when each owner plans alone.

    Examples
    --------
    >>> import tailrace
    >>> round(hindsight_gain(tailrace.read_case("two-plants").replace(boundary="open").compile()))
    5
    """
    if not model.river.handovers():
        return 0.0
    edges, shares = _periods(model)
    coarse = CoarseRiver(
        river=model.river,
        plants={
            name: CoarsePlant(site, edges, shares, even_parts=_EVEN_PARTS)
            for name, site in model.sites.items()
        },
        edges=edges,
        shares=shares,
        state=model.state,
        inflow_m3s={
            name: Stepwise(site.reservoir.inflow_m3s).means(edges)[np.newaxis]
            for name, site in model.sites.items()
        },
    )
    return _income(coarse, model.river.owners) - _income(coarse, ())


def _periods(model: RiverModel) -> tuple[Ints, Floats]:
    """Return the finest edges and blocks that are quick: steps, days, weeks or four weeks."""
    steps, plants = model.time.steps, len(model.sites)
    if plants * steps <= MOST_BLOCKS:
        return np.arange(steps + 1), ONE_BLOCK
    for hours in _PERIOD_HOURS:
        length = ceil(hours / model.time.hours)
        if plants * len(BLOCK_SHARES) * steps / length <= MOST_BLOCKS:
            break
    return np.r_[np.arange(0, steps, length), steps], BLOCK_SHARES


def _income(coarse: CoarseRiver, together: Collection[str]) -> float:
    starts_m3 = {name: np.array([volume_m3]) for name, volume_m3 in coarse.state.volume_m3.items()}
    plans = plan_in_turn(coarse, together, starts_m3)
    releases_m3s = {name: each[:, 0] for name, each in plans.release_m3s.items()}
    return sum(_plants_income(coarse, name, releases_m3s) for name in coarse.river.order)


def _plants_income(coarse: CoarseRiver, name: str, releases_m3s: Mapping[str, Floats]) -> float:
    """Return what one plant earns by the coarse model's own curves, without their penalties."""
    plant, edges, steady_m3s = coarse.plants[name], coarse.edges, coarse.steady_m3s[name]
    start_m3, release_m3s = coarse.state.volume_m3[name], releases_m3s[name][0]
    sales = plant.release_pieces(edges, start_m3, steady_m3s, 0.0).worth(release_m3s)
    income = float((sales * coarse.seconds).sum())

    net_m3s = coarse.reaching_m3s(name, releases_m3s)[0] - release_m3s
    volume_m3 = start_m3 + (net_m3s * coarse.seconds).sum(axis=1).cumsum()
    if plant.site.stores:
        income += plant.volume_pieces(edges, steady_m3s, 0.0).worth(volume_m3[:-1]).sum()
        income += plant.site.stored_value(volume_m3[-1])
    above = coarse.river.all_above(name)
    late_m3 = sum((releases_m3s[each][0] * coarse.late_seconds(each)).sum() for each in above)
    return income + float(plant.site.transit_credit(late_m3, volume_m3[-1]))
