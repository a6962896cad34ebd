"""What the coarse model does with a river when it knows the whole run beforehand.

Two runs that plan day by day can differ by luck alone. Two of these plans cannot, and they take a
small part of the time.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats, Ints
from tailrace.planning.outlook.coarse_plants import coarse_plants
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.planning.outlook.periods import BLOCK_SHARES, ONE_BLOCK, Stepwise, by_step
from tailrace.planning.outlook.stretches import plan_in_turn
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.usual_division import reaches_above

MOST_BLOCKS = 6_000  # of all plants and periods together; these take about a second
_EVEN_PARTS = 6  # without them, an owner who is indifferent would seem to harm those below
_PERIOD_HOURS = (24, 7 * 24, 14 * 24, 28 * 24)


class HindsightRun(NamedTuple):
    """What the plants do, each by its name.

    Attributes
    ----------
    revenue : dict of str to float
        Before payments, with the worth of the water that is left and the prices of limits.
    release_m3s : dict of str to numpy.ndarray
        By step, less what is pumped. All the steps of a price block have the same.
    breach_m3 : float
        The water by which the whole river misses limits on its releases and volumes.
    """

    revenue: dict[str, float]
    release_m3s: dict[str, Floats]
    breach_m3: float


class Hindsight:
    """Plans a whole run at once, in the finest periods that make no more than `most_blocks`.

    Examples
    --------
    >>> import tailrace
    >>> hindsight = Hindsight(tailrace.read_case("two-plants").replace(boundary="open").compile())
    >>> hindsight.run().release_m3s["upper"].round(3).tolist()
    [0.0, 1.0, 1.0, 0.0]
    """

    def __init__(self, model: RiverModel, most_blocks: int = MOST_BLOCKS) -> None:
        self.model = model
        edges, shares = _periods(model, most_blocks)
        self._coarse = CoarseRiver(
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

    def run(
        self, terms: Mapping[str, StandingPrice] | None = None, together: Collection[str] = ()
    ) -> HindsightRun:
        """Plan from upstream down, with `terms` by plant, and with some owners as one."""
        coarse = self._coarse
        paid = {name: coarse.plants[name].under(each) for name, each in (terms or {}).items()}
        starts_m3 = {name: np.array([each]) for name, each in coarse.state.volume_m3.items()}
        plans = plan_in_turn(replace(coarse, plants={**coarse.plants, **paid}), together, starts_m3)
        releases_m3s = {name: each[:, 0] for name, each in plans.release_m3s.items()}
        pumped_m3s = {name: each[0, 0] for name, each in plans.pumped_m3s.items()}
        revenue: dict[str, float] = {}
        net_m3s: dict[str, Floats] = {}
        breach_m3 = 0.0
        for name, site in self.model.sites.items():
            by_block_m3s = releases_m3s[name][0] - pumped_m3s.get(name, 0.0)
            net_m3s[name] = by_step(by_block_m3s, site.energy_price, coarse.edges, coarse.shares)
            volume_m3 = _volumes_m3(coarse, coarse.river.source[name], releases_m3s, pumped_m3s)
            revenue[name] = _sales(coarse, name, releases_m3s, pumped_m3s, volume_m3)
            breach_m3 += coarse.plants[name].breach_m3(
                coarse.edges, releases_m3s[name][0], volume_m3
            )
            if name not in coarse.river.intake:
                revenue[name] += _worth_of_water(coarse, name, releases_m3s, volume_m3)
        return HindsightRun(revenue, net_m3s, breach_m3)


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
    hindsight = Hindsight(model)
    as_one, alone = hindsight.run(together=model.river.owners), hindsight.run()
    return sum(as_one.revenue.values()) - sum(alone.revenue.values())


def interests_differ(river: River) -> bool:
    """Return whether any plants that share water have different operators or shareholders."""
    return any(
        (river.owner[name], river.shares[name]) != (river.owner[basin[0]], river.shares[basin[0]])
        for basin in river.basins()
        for name in basin
    )


def _periods(model: RiverModel, most_blocks: int) -> tuple[Ints, Floats]:
    """Return the finest edges and blocks that are few enough: steps, days, or one to four weeks."""
    steps, plants = model.time.steps, len(model.sites)
    if plants * steps <= most_blocks:
        return np.arange(steps + 1), ONE_BLOCK
    for hours in _PERIOD_HOURS:
        length = ceil(hours / model.time.hours)
        if plants * len(BLOCK_SHARES) * steps / length <= most_blocks:
            break
    return np.r_[np.arange(0, steps, length), steps], BLOCK_SHARES


def _volumes_m3(
    coarse: CoarseRiver,
    name: str,
    releases_m3s: Mapping[str, Floats],
    pumped_m3s: Mapping[str, Floats],
) -> Floats:
    """Return what a reservoir holds after each period."""
    river = coarse.river
    net_m3s = coarse.reaching_m3s(name, releases_m3s)[0]
    net_m3s = net_m3s - sum(pumped_m3s.get(above, 0.0) for above in river.above[name])
    for outlet in river.outlets[name]:
        net_m3s = net_m3s - releases_m3s[outlet][0] + pumped_m3s.get(outlet, 0.0)
    return np.asarray(coarse.volume_m3(name) + (net_m3s * coarse.seconds).sum(axis=1).cumsum())


def _sales(
    coarse: CoarseRiver,
    outlet: str,
    releases_m3s: Mapping[str, Floats],
    pumped_m3s: Mapping[str, Floats],
    volume_m3: Floats,
) -> float:
    """Return what an outlet earns by the coarse model's curves, without penalties."""
    plant = coarse.plants[outlet]
    sales = coarse.release_pieces(outlet, 0.0).worth(releases_m3s[outlet][0])
    if outlet in pumped_m3s:
        sales += plant.pump_pieces(coarse.edges, 0.0).worth(pumped_m3s[outlet])
    # The pieces count the keeping of a least release as revenue, where its breach is a cost.
    least_m3s = Stepwise(plant.site.release.low).means(coarse.edges)[:, np.newaxis]
    sales -= plant.site.outlet.min_price * least_m3s
    by_head = plant.head_worth_per_m3(coarse.edges, coarse.steady_m3s[outlet])
    above_the_start_m3 = volume_m3[:-1] - coarse.volume_m3(outlet)
    return float((sales * coarse.seconds).sum() + by_head @ above_the_start_m3)


def _worth_of_water(
    coarse: CoarseRiver, name: str, releases_m3s: Mapping[str, Floats], volume_m3: Floats
) -> float:
    """Return what a reservoir gets for the water that is left, less the prices of its limits."""
    plant = coarse.plants[name]
    site, worth = plant.site, 0.0
    if site.stores:
        limits = plant.volume_pieces(coarse.edges, np.zeros(len(volume_m3) - 1), 0.0)
        at_the_limit_m3 = site.reservoir.min_m3[coarse.edges[1:-1] - 1]
        worth += (limits.worth(volume_m3[:-1]) - limits.worth(at_the_limit_m3)).sum()
        worth += site.stored_value(volume_m3[-1])
    above = reaches_above(coarse.river, name)
    late_m3 = sum((releases_m3s[each][0] * coarse.late_seconds(each)).sum() for each in above)
    return float(worth + site.transit_credit(late_m3, volume_m3[-1]))
