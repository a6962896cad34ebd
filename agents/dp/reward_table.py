"""Turn a plant's physics and prices into the tables that the kernels read."""

import numpy as np

from tailrace.agents.dp import kernels
from tailrace.agents.dp.discretisation import level_knots_m
from tailrace.agents.dp.kernel_inputs import Pond, RewardTable
from tailrace.core.arrays import Floats
from tailrace.river.revenue import best_load
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Envelope

_CHUNK_CELLS = 1_000_000


def pond_of(site: Site, flow_step_m3s: float) -> Pond:
    """Return the reservoir in the kernels' units."""
    unit_m3, limits = flow_step_m3s * site.seconds, site.volume

    def by_boundary(volume_m3: Floats) -> Floats:
        return np.concatenate([[0], (volume_m3 - site.initial_m3) / unit_m3])

    def curve(points_m3: Floats, values: Floats) -> Floats:
        return np.array([(points_m3 - site.initial_m3) / unit_m3, values])

    knots_m = level_knots_m(site)
    end_m3 = site.end.curve.volume_m3 if site.end.curve else np.zeros(0)
    level_m3 = np.array(site.outlet.level.points if site.outlet.level else ())
    spacing_m = knots_m[1] - knots_m[0] if len(knots_m) > 1 else 1.0
    if len(knots_m) > 1:  # keep to the volumes allowed, so that no position lies off the knots
        ends_m3 = limits.floor.min(), limits.ceiling.max(), site.initial_m3
        level_m3 = np.unique(np.clip(level_m3, min(ends_m3), max(ends_m3)))

    def by_level(side: str) -> Floats:
        given = site.outlet.by_level
        if not given or not (flows_m3s := getattr(given, side)):
            return np.zeros((2, 0))
        return curve(np.array(given.volume), np.divide(flows_m3s, flow_step_m3s))[::-1].copy()

    return Pond(
        floor=by_boundary(limits.floor),
        low=by_boundary(limits.low),
        high=by_boundary(limits.high),
        ceiling=by_boundary(limits.ceiling),
        low_price=float(limits.low_price * unit_m3),
        high_price=float(limits.high_price * unit_m3),
        target=np.nan
        if site.end.target_m3 is None
        else (site.end.target_m3 - site.initial_m3) / unit_m3,
        end_value=curve(end_m3, site.stored_value(end_m3)),
        level=curve(level_m3, (site.level_m(level_m3) - knots_m[0]) / spacing_m),
        least=by_level("min"),
        most=by_level("max"),
    )


def scale_of(site: Site, flow_step_m3s: float) -> float:
    """Return the size of the sums of money that a plant's program forms."""
    house, volume = site.powerhouse, site.volume
    largest_mw = house.mwh_per_m3 * 3600 * house.capacity_m3s
    prices = np.abs(site.energy_price) + site.regulation_price
    end_values = pond_of(site, flow_step_m3s).end_value
    per_step = np.abs(np.diff(end_values[1]) / np.diff(end_values[0])).max(initial=0)
    per_step += flow_step_m3s * (site.release.low_price + site.release.high_price)
    per_step += flow_step_m3s * site.seconds * (volume.low_price + volume.high_price)
    moved = site.steps * max(house.capacity_m3s / flow_step_m3s, 1)
    standing = volume.cost(np.full(site.steps, site.initial_m3)).sum()
    return float(site.hours * largest_mw * prices.sum() + per_step * moved + standing)


class RewardTableMaker:
    """Prices releases for one plant. Groups with no start cost are left out of the state."""

    def __init__(self, site: Site, flow_step_m3s: float) -> None:
        self._site = site
        self._slope = float(-site.release.high_price * flow_step_m3s)
        self._knots_m = level_knots_m(site)
        self._allowed = site.allowed()
        self.costly = site.start_cost > 0
        groups = [
            g for g, costly in zip(site.powerhouse.groups, self.costly, strict=True) if costly
        ]
        shape = [group.count + 1 for group in groups]
        place_values = np.array([np.prod(shape[g + 1 :]) for g in range(len(shape))], np.int64)
        self.counts = np.array(list(np.ndindex(*shape)), np.int64)
        self._state_of = site.powerhouse.running[:, self.costly] @ place_values
        self._initial_state = int(site.groups_running_before[self.costly] @ place_values)
        self._start_cost = site.start_cost[self.costly]
        self.units = (
            self._allowed,
            self._state_of,
            self.counts,
            self._start_cost,
            self._initial_state,
        )

    def make(self, release_m3s: Floats) -> RewardTable:
        """Return the table for these releases, which are the same in every step."""
        site, width = self._site, len(release_m3s)
        cells = len(self._state_of) * width * len(self._knots_m)
        breaches = site.release.cost(release_m3s[:, np.newaxis]).T
        releases_m3s = np.broadcast_to(release_m3s, (site.steps, width))
        steady = np.ptp(site.outlet.bypass_m3s) == 0
        shared = self._envelope(releases_m3s[:1], site.outlet.bypass_m3s[:1]) if steady else None
        parts = []
        signed = None
        if shared and not site.regulation_price.any():  # the load then follows the price's sign
            signed = best_load(shared, np.array([-1.0, 1.0])[:, None, None], np.zeros(1))[2]
        for begin in range(0, site.steps, chunk := max(_CHUNK_CELLS // cells, 1)):
            steps = slice(begin, begin + chunk)
            prices = site.energy_price[steps, None, None], site.regulation_price[steps, None, None]
            if signed is None:
                envelope = shared or self._envelope(
                    releases_m3s[steps], site.outlet.bypass_m3s[steps]
                )
                reward = site.hours * best_load(envelope, *prices)[2]
            else:
                reward = signed.take(site.energy_price[steps] >= 0, axis=1)
                reward *= np.maximum(site.hours * np.abs(prices[0]), 1e-100)  # 0 would spoil -inf
            reward -= breaches[steps, :, None]
            parts.append(
                kernels.prune(
                    np.ascontiguousarray(reward),
                    self._allowed[steps],
                    self._state_of,
                    self.counts,
                    self._start_cost,
                )
            )
        entries, state, reward = (np.concatenate(part) for part in zip(*parts, strict=True))
        return RewardTable(
            width=width,
            first=np.concatenate([[0], np.cumsum(entries)]),
            state=state,
            reward=reward,
            slope=self._slope if np.isfinite(site.release.high[0]) else 0.0,
            counts=self.counts,
            start_cost=self._start_cost,
            initial_state=self._initial_state,
        )

    def _envelope(self, release_m3s: Floats, bypass_m3s: Floats) -> Envelope:
        """Return the envelope by combination, step, release and knot."""
        head_m = self._knots_m - self._site.tailwater_m(release_m3s)[..., None]
        usable_m3s = np.maximum(release_m3s - bypass_m3s[:, None], 0)
        flat = self._site.powerhouse.envelope(
            np.repeat(usable_m3s.ravel(), len(self._knots_m)), head_m.ravel()
        )
        return Envelope(*(part.reshape(-1, *head_m.shape) for part in flat))
