"""A plant as the coarse model sees it: what each m³ of release or storage earns, by period.

Both are concave curves, cut into `Pieces` that a linear program fills in order. A limit is a steep
piece, so every program has a solution. Starts, ramps and limits by level are left out.

Those who plan count a plant's revenue by their `stake` in it. Its hard limits bind its operator in
full, and standing terms pay that operator alone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats, Ints
from tailrace.planning.outlook.periods import Stepwise, block_means
from tailrace.river.model import RiverModel
from tailrace.river.reservoir import slope
from tailrace.river.revenue import best_load
from tailrace.river.site import Site
from tailrace.river.turbines.concave_curves import concave_hull, rising_pieces

# What each m³ of a miss costs, as a multiple of the most that a m³ can earn down the river.
END_PENALTY = 2.0
LIMIT_PENALTY = 10.0
STEADINESS = 1e-5  # breaks a tie in favour of a steady release, as the plants' own programs do

_SAMPLED_FLOWS = 65
_POWER_PIECES = 3
_POWER_ERROR = 0.005  # of the largest power
_PAID_PIECES = 6  # where regulation or terms bend the curve too
_ANY_FLOOD_M3S = 1e6
_USUAL_PART = 0.025  # of the run: more than a week of a year, and less than a month


class Pieces(NamedTuple):
    """The `width` of each piece (first axis) by period, and what each m³ in it earns."""

    width: Floats
    per_m3: Floats

    def used(self) -> "Pieces":
        """Return the pieces that have a width in some period."""
        kept = self.width.any(axis=1)
        return Pieces(self.width[kept], self.per_m3[kept])

    def worth(self, amount: Floats) -> Floats:
        """Return what an amount earns in each period, and in each block if there are any."""
        total = np.zeros(amount.shape)
        for width, per_m3 in zip(*self, strict=True):
            filled = np.minimum(amount.T, width).T
            total += filled * per_m3
            amount = amount - filled
        return total


class CoarsePlant:
    """One plant through a whole run.

    Parameters
    ----------
    site : Site
        With the prices that are expected.
    price_edges : numpy.ndarray
        The periods, such as months, within which only the blocks of those prices are known.
    shares : numpy.ndarray
        Of the blocks.
    terms : StandingPrice, optional
        What others pay for its release.
    even_parts : int
        Ties go to the release that is below the steady one, and then to the one that fills the
        fewest of this many parts of the turbines. Each part makes the programs larger.
    source : Site, optional
        For a further outlet, the plant whose reservoir it draws from.

    Attributes
    ----------
    site : Site
    size_m3 : float
        How much its reservoir's volume can change.
    most_per_m3 : float
        What a m³ earns it in the dearest block, or costs to pump.
    most_mean_per_m3 : float
        What a m³ earns it on average in the dearest period.
    most_duty_m3s : float
        The most water that its least release and its withdrawal can call for.
    """

    def __init__(
        self,
        site: Site,
        price_edges: Ints,
        shares: Floats,
        terms: StandingPrice | None = None,
        even_parts: int = 1,
        source: Site | None = None,
    ) -> None:
        self.site = site
        self._price_edges, self._shares, self._terms = price_edges, shares, terms
        self._parts_m3s = np.arange(1, even_parts) * site.powerhouse.capacity_m3s / even_parts
        self._even_parts, self._source = even_parts, source
        source = source or site
        self._span_m3 = source.reservoir.span_m3(source.initial_m3)
        self._middle_m3 = sum(self._span_m3) / 2
        self.size_m3 = float(np.ptp(self._span_m3))
        self.most_duty_m3s = float(site.release.low.max() - min(site.reservoir.inflow_m3s.min(), 0))
        self._flows_m3s = self._corners_m3s(terms)
        per_m3 = self._revenue_per_m3(1.0, terms)
        self._per_m3 = {(1.0, terms is not None): Stepwise(per_m3, price_edges)}
        self.most_per_m3 = float(np.abs(per_m3[..., 0]).max())
        if terms is not None and terms.charge_per_m3:  # a charge that is avoided earns nothing
            per_m3 = self._revenue_per_m3(1.0, replace(terms, charge_per_m3=0.0))
        self.most_mean_per_m3 = float(np.abs(per_m3[..., 0] @ shares).max())
        if site.outlet.pumps:
            self._pump_widths_m3s, mw_per_m3s = _pump_curve(site)
            cost_per_m3 = np.multiply.outer(self._by_block(site.energy_price), mw_per_m3s / 3600)
            self._pump_cost_per_m3 = Stepwise(cost_per_m3, price_edges)
            self._may_pump = Stepwise((site.release.floor <= 0).astype(float))
            self.most_per_m3 = max(self.most_per_m3, float(np.abs(cost_per_m3).max()))
        self._least_m3s = Stepwise(site.release.low)
        # A step with no limit counts as one with a limit far beyond the turbines.
        self._is_limited = bool(np.isfinite(site.release.high).any())
        limits_m3s = site.release.high[np.isfinite(site.release.high)]
        far_m3s = 10 * max(self._flows_m3s[-1], limits_m3s.max(initial=0)) or _ANY_FLOOD_M3S
        self._most_m3s = Stepwise(np.minimum(site.release.high, far_m3s))
        self._availability = Stepwise(_availability(site))

    def under(self, terms: StandingPrice) -> "CoarsePlant":
        """Return the same plant under other terms."""
        return CoarsePlant(
            self.site, self._price_edges, self._shares, terms, self._even_parts, self._source
        )

    def breach_m3(self, edges: Ints, release_m3s: Floats, volume_m3: Floats) -> float:
        """Return the water by which it misses its limits, priced or not.

        The release is by period and block, and the volume is after each period.
        """
        site = self.site
        short_m3s = self._least_m3s.means(edges)[:, np.newaxis] - release_m3s
        over_m3s = release_m3s - self._most_m3s.means(edges)[:, np.newaxis]
        beyond_m3s = np.maximum(short_m3s, over_m3s if self._is_limited else 0.0).clip(0)
        breach_m3 = np.diff(edges) @ beyond_m3s @ self._shares * site.seconds
        if site.stores:
            last_steps = edges[1:] - 1
            within_m3 = volume_m3.clip(site.volume.low[last_steps], site.volume.high[last_steps])
            breach_m3 += np.abs(volume_m3 - within_m3).sum()
        return float(breach_m3)

    def release_pieces(
        self,
        edges: Ints,
        volume_m3: float,
        steady_m3s: float,
        river_per_m3: float,
        stake: float = 1.0,
    ) -> Pieces:
        """Return the pieces of its release in m³/s, with their revenue by period and block.

        Its head is that of `volume_m3`. `river_per_m3` is the most that a m³ can earn.
        """
        outlet, periods = self.site.outlet, len(edges) - 1
        availability = self._availability.means(edges)
        corners_m3s = np.outer(self._flows_m3s[1:], availability)
        least_m3s = self._least_m3s.means(edges)
        even_m3s = np.outer(np.r_[steady_m3s, self._parts_m3s], np.ones(periods))
        bounds_m3s = [np.zeros(periods), *corners_m3s, *even_m3s, least_m3s]
        most_m3s = passable_m3s = np.full(periods, np.inf)
        if self._is_limited:
            most_m3s = self._most_m3s.means(edges)
            bounds_m3s.append(most_m3s)
        if not outlet.spills:
            passable_m3s = self.site.powerhouse.capacity_m3s * availability
            bounds_m3s.append(passable_m3s)
        from_m3s = np.sort(bounds_m3s, axis=0)
        width_m3s = np.diff(from_m3s, axis=0, append=np.inf)

        # By piece, period and block: the revenue of the stretch of its curve that a piece lies on.
        passed_corners = (from_m3s[:, np.newaxis] >= corners_m3s).sum(axis=1)
        by_corner = self._slopes(stake, is_operator=True).means(edges)
        per_m3 = by_corner[np.arange(periods), :, passed_corners]
        penalty = LIMIT_PENALTY * river_per_m3
        added_per_m3 = (
            np.where(from_m3s < least_m3s, stake * outlet.min_price or penalty, 0.0)
            - np.where(from_m3s >= most_m3s, stake * outlet.max_price or penalty, 0.0)
            - np.where(from_m3s >= passable_m3s, penalty, 0.0)
            - STEADINESS * river_per_m3 * (from_m3s[:, np.newaxis] >= even_m3s).sum(axis=1)
        )
        per_m3 = self._head_ratio(volume_m3) * per_m3 + added_per_m3[..., np.newaxis]
        return Pieces(width_m3s, per_m3).used()

    def shareholders_pieces(self, edges: Ints, volume_m3: float, stake: float) -> Pieces:
        """Return the pieces of its release as those see them who have a stake and do not run it."""
        from_m3s = np.outer(np.r_[0, self._flows_m3s[1:]], self._availability.means(edges))
        per_m3 = np.moveaxis(self._slopes(stake, is_operator=False).means(edges), -1, 0)
        width_m3s = np.diff(from_m3s, axis=0, append=np.inf)
        return Pieces(width_m3s, self._head_ratio(volume_m3) * per_m3).used()

    def pump_pieces(self, edges: Ints, river_per_m3: float, stake: float = 1.0) -> Pieces:
        """Return the pieces of what it can pump in m³/s, with their revenue by period and block."""
        width_m3s = np.outer(self._pump_widths_m3s, self._may_pump.means(edges))
        cost_per_m3 = np.moveaxis(self._pump_cost_per_m3.means(edges), -1, 0)
        return Pieces(width_m3s, -stake * cost_per_m3 - STEADINESS * river_per_m3)

    def head_worth_per_m3(self, edges: Ints, steady_m3s: float) -> Floats:
        """Return what a stored m³ earns it by raising the head, in each period but the last."""
        seconds = np.diff(edges)[:-1] * self.site.seconds
        turbined_m3 = min(steady_m3s, self.site.powerhouse.capacity_m3s) * seconds
        gain_per_m3 = self._head_gain_per_m3()
        if not gain_per_m3:
            return np.zeros(len(seconds))
        sales_per_m3 = self._slopes(1.0, is_operator=False).means(edges)[:-1, :, 0] @ self._shares
        return np.asarray(gain_per_m3 * turbined_m3 * sales_per_m3)

    def volume_pieces(
        self, edges: Ints, by_head: Floats, river_per_m3: float, stake: float = 1.0
    ) -> Pieces:
        """Return the pieces of its volume after each period but the last, and their worth.

        Each m³ earns `by_head` in the turbines of all its outlets.
        """
        site, last_steps = self.site, edges[1:-1] - 1
        seconds = np.diff(edges)[:-1] * site.seconds
        most_m3 = site.reservoir.max_m3[last_steps]
        least_m3 = np.minimum(site.reservoir.min_m3[last_steps], most_m3)
        penalty = stake * site.reservoir.min_price * seconds / 3600
        if not site.reservoir.min_price:
            penalty += LIMIT_PENALTY * river_per_m3
        beyond_m3 = np.maximum(site.volume.ceiling[last_steps] - most_m3, 0)  # at a max_price
        charge = stake * site.reservoir.max_price * seconds / 3600
        width_m3 = np.array([least_m3, most_m3 - least_m3, beyond_m3])
        return Pieces(
            width_m3, by_head + np.array([penalty, np.zeros(len(seconds)), -charge])
        ).used()

    def end_pieces(
        self, downstream_per_m3: float, river_per_m3: float, stake: float = 1.0
    ) -> Pieces:
        """Return the pieces of the volume that it leaves at the run's end, and their worth.

        A miss costs by what the water can earn from here down. So nothing is gained by missing one
        reservoir's end volume to keep that of a lower one.
        """
        end, limits = self.site.end, self.site.volume
        least_m3 = limits.low[-1]
        most_m3 = limits.high[-1] if end.target_m3 is None else end.target_m3
        aim_m3 = self.site.least_end_m3
        wanted_m3 = [0, least_m3, aim_m3, most_m3, *(end.curve.volume_m3 if end.curve else ())]
        corners_m3 = np.unique(np.minimum(wanted_m3, most_m3))
        from_m3, width_m3 = corners_m3[:-1], np.diff(corners_m3)
        per_m3 = stake * np.diff(self.site.stored_value(corners_m3)) / width_m3
        per_m3 += np.where(from_m3 < aim_m3, END_PENALTY * downstream_per_m3, 0.0)
        if not self.site.reservoir.min_price:
            per_m3 += np.where(from_m3 < least_m3, LIMIT_PENALTY * river_per_m3, 0.0)
        return Pieces(width_m3[:, np.newaxis], per_m3[:, np.newaxis])

    def _slopes(self, stake: float, is_operator: bool) -> Stepwise:
        """Return `_revenue_per_m3` for some owners, and work it out only once."""
        terms = self._terms if is_operator else None
        key = stake, terms is not None
        if key not in self._per_m3:
            self._per_m3[key] = Stepwise(self._revenue_per_m3(stake, terms), self._price_edges)
        return self._per_m3[key]

    def _head_ratio(self, volume_m3: float) -> float:
        return self._head_m(volume_m3) / self._head_m(self._middle_m3)

    def _head_m(self, volume_m3: float) -> float:
        """Return the gross head at a volume and half load. Without a level curve it is 1."""
        site = self.site
        if site.outlet.level is None:
            return 1.0
        half_load_m3s = np.array(site.powerhouse.capacity_m3s / 2)
        return float(site.level_m(np.array(volume_m3)) - site.tailwater_m(half_load_m3s)) or 1.0

    def _head_gain_per_m3(self) -> float:
        """Return the part by which a m³ more in the reservoir raises the head."""
        rise_m = slope(self.site.level_m, np.array(self._middle_m3), self._span_m3, part=0.25)
        return float(rise_m) / self._head_m(self._middle_m3)

    def _hourly_revenue(self, flows_m3s: Floats, energy: Floats, regulation: Floats) -> Floats:
        """Return what the best units earn with each release (last axis) at each pair of prices."""
        site = self.site
        head_m = site.level_m(np.array(self._middle_m3)) - site.tailwater_m(flows_m3s)
        usable_m3s = np.maximum(flows_m3s - site.outlet.bypass_m3s.mean(), 0)
        envelope = site.powerhouse.envelope(usable_m3s, head_m)
        prices = (each[..., np.newaxis, np.newaxis] for each in (energy, regulation))
        return np.asarray(best_load(envelope, *prices)[2].max(axis=-2))

    def _corners_m3s(self, terms: StandingPrice | None) -> Floats:
        """Return the releases between which its revenue is taken as linear, from the bypass up."""
        site = self.site
        bypass_m3s = site.outlet.bypass_m3s.mean()
        full_m3s = site.powerhouse.capacity_m3s + bypass_m3s
        flows_m3s = np.unique(np.linspace(bypass_m3s, full_m3s, _SAMPLED_FLOWS))
        power_mw = self._hourly_revenue(flows_m3s, np.array(1.0), np.array(0.0))
        corners_m3s = [*rising_pieces(flows_m3s, power_mw, _POWER_PIECES, _POWER_ERROR)[0]]
        if site.regulation_price.any():
            corners_m3s += [*np.linspace(bypass_m3s, full_m3s, _PAID_PIECES + 1)]
        if terms is not None:
            corners_m3s += [top_m3s for _, top_m3s in terms.bands_m3s]
            corners_m3s += [*_usual_values(terms.cap_m3s), *_usual_values(terms.floor_m3s)]
        return np.unique([each for each in corners_m3s if bypass_m3s <= each < np.inf])

    def _by_block(self, values: Floats) -> Floats:
        return block_means(values, self.site.energy_price, self._price_edges, self._shares)

    def _revenue_per_m3(self, stake: float, terms: StandingPrice | None) -> Floats:
        """Return what a m³ more earns by period, block and corner that the release has passed."""
        site = self.site
        flows_m3s = np.r_[self._flows_m3s, 2 * self._flows_m3s[-1] + 1]
        energy = self._by_block(site.energy_price)
        hourly = self._hourly_revenue(
            self._flows_m3s, energy, self._by_block(site.regulation_price)
        )
        hourly = np.concatenate([hourly, hourly[..., -1:]], axis=-1)  # spill earns 0
        if not site.outlet.spills:  # so it makes power at a negative price too
            mw_per_m3s = 3600 * site.powerhouse.mwh_per_m3
            hourly += np.multiply.outer(np.minimum(energy, 0), mw_per_m3s * flows_m3s)
        per_second = stake * hourly / 3600
        if terms is not None:
            paid = terms.paid_by_step(flows_m3s[:, np.newaxis]).T
            per_second += self._by_block(paid) / site.seconds
        per_second = np.apply_along_axis(lambda row: concave_hull(flows_m3s, row), -1, per_second)
        return np.asarray(np.diff(per_second) / np.diff(flows_m3s))


def coarse_plants(
    model: RiverModel,
    price_edges: Ints,
    shares: Floats,
    terms: Mapping[str, StandingPrice] | None = None,
    even_parts: int = 1,
) -> dict[str, CoarsePlant]:
    """Return the `CoarsePlant` of each plant of a model, with any `terms` by plant."""
    plants = {}
    for name, site in model.sites.items():
        own_terms, source = (terms or {}).get(name), model.sites[model.river.source[name]]
        plants[name] = CoarsePlant(site, price_edges, shares, own_terms, even_parts, source)
    return plants


def _usual_values(limit_m3s: Floats) -> Floats:
    """Return the values that a limit has for some time, without those that a flood gives it."""
    values_m3s, steps = np.unique(limit_m3s, return_counts=True)
    return values_m3s[steps >= _USUAL_PART * len(limit_m3s)]


def _pump_curve(site: Site) -> tuple[Floats, Floats]:
    """Return the widths of the pieces of its pumps' flow, and the MW that each m³/s in them takes.

    A pump lifts less than its best flow by running for a part of the time.
    """
    widths_m3s, mw_per_m3s = [], []
    for group in site.outlet.pumps.groups:
        flows_m3s, first = np.unique([0, *group.flow], return_index=True)
        power_mw = -concave_hull(flows_m3s, -np.array([0, *group.power])[first])
        widths_m3s.append(group.count * np.diff(flows_m3s))
        mw_per_m3s.append(np.diff(power_mw) / np.diff(flows_m3s))
    widths, slopes = np.concatenate(widths_m3s), np.concatenate(mw_per_m3s)
    cheapest_first = np.argsort(slopes, kind="stable")
    return widths[cheapest_first], slopes[cheapest_first]


def _availability(site: Site) -> Floats:
    """Return the part of a plant's rated power that no outage takes away, in each step."""
    house = site.powerhouse
    all_mw = house.running.max(axis=0) @ house.rated_mw
    return site.outlet.available @ house.rated_mw / all_mw if all_mw else np.ones(site.steps)
