"""What the coarse model gains by running a river as one, when it knows the whole run beforehand.

Two runs that plan day by day can differ by luck alone. These two plans cannot.
"""

from collections.abc import Collection, Mapping
from math import ceil

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.outlook.coarse_plants import coarse_plants
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.planning.outlook.periods import BLOCK_SHARES, ONE_BLOCK, Stepwise
from tailrace.planning.outlook.stretches import plan_in_turn
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.usual_division import reaches_above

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
    if not interests_differ(model.river):
        return 0.0
    edges, shares = _periods(model)
    coarse = CoarseRiver(
        river=model.river,
        plants=coarse_plants(model, edges, shares, even_parts=_EVEN_PARTS),
        edges=edges,
        shares=shares,
        state=model.state,
        inflow_m3s={
            name: Stepwise(site.reservoir.inflow_m3s).means(edges)[np.newaxis]
            for name, site in model.sites.items()
        },
    )
    return _income(coarse, model.river.owners) - _income(coarse, ())


def interests_differ(river: River) -> bool:
    """Return whether any plants that share water have different operators or shareholders."""
    return any(
        (river.owner[name], river.shares[name]) != (river.owner[basin[0]], river.shares[basin[0]])
        for basin in river.basins()
        for name in basin
    )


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
    pumped_m3s = {name: each[0, 0] for name, each in plans.pumped_m3s.items()}
    return sum(
        _reservoirs_income(coarse, name, releases_m3s, pumped_m3s)
        for name in coarse.river.order
        if name not in coarse.river.intake
    )


def _reservoirs_income(
    coarse: CoarseRiver,
    name: str,
    releases_m3s: Mapping[str, Floats],
    pumped_m3s: Mapping[str, Floats],
) -> float:
    """Return what a reservoir's outlets earn by the coarse model's curves, without penalties."""
    river, site = coarse.river, coarse.plants[name].site
    income = 0.0
    net_m3s = coarse.reaching_m3s(name, releases_m3s)[0]
    net_m3s = net_m3s - sum(pumped_m3s.get(above, 0.0) for above in river.above[name])
    for outlet in river.outlets[name]:
        sales = coarse.release_pieces(outlet, 0.0).worth(releases_m3s[outlet][0])
        net_m3s = net_m3s - releases_m3s[outlet][0]
        if outlet in pumped_m3s:
            sales += coarse.plants[outlet].pump_pieces(coarse.edges, 0.0).worth(pumped_m3s[outlet])
            net_m3s = net_m3s + pumped_m3s[outlet]
        income += float((sales * coarse.seconds).sum())

    volume_m3 = coarse.volume_m3(name) + (net_m3s * coarse.seconds).sum(axis=1).cumsum()
    if site.stores:
        in_full = dict.fromkeys(river.outlets[name], 1.0)
        income += coarse.volume_pieces(name, 0.0, in_full).worth(volume_m3[:-1]).sum()
        income += site.stored_value(volume_m3[-1])
    above = reaches_above(river, name)
    late_m3 = sum((releases_m3s[each][0] * coarse.late_seconds(each)).sum() for each in above)
    return income + float(site.transit_credit(late_m3, volume_m3[-1]))
