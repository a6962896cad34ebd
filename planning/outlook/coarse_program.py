"""The linear program of some plants from one step to the run's end, by period and price block.

In each block, what reaches a plant is released or stored:

    inflow + arrivals = release + stored,    volume after = volume before + Σ seconds × stored.

The blocks of a period come again every day or two. So a reservoir can move its size that often
from one block to another, and no more. Water stays in its block on its way down the river.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.highs_solver import WarmStartSolver
from tailrace.planning.linear_program import ProgramBuilder
from tailrace.planning.outlook.coarse_plants import LIMIT_PENALTY, CoarsePlant, Pieces
from tailrace.planning.outlook.periods import Stepwise, arrivals
from tailrace.river.model import State
from tailrace.river.network import River
from tailrace.river.routing import delayed

_DEVEX = 1  # HiGHS's pricing rule that is the quickest here
_CYCLE_S = 2 * 86_400  # how often a pond can be filled in cheap hours and emptied in dear ones


@dataclass(frozen=True, eq=False)
class CoarseRiver:
    """The river over the periods that are left.

    Attributes
    ----------
    river : River
    plants : mapping of str to CoarsePlant
    edges : numpy.ndarray
        The steps at which the periods begin, and then the run's end.
    shares : numpy.ndarray
        Each block's share of a period.
    state : State
        The latest that is known. It gives the heads, and the water that is on its way.
    inflow_m3s : mapping of str to numpy.ndarray
        Each plant's local inflow, by flow year and period.
    dearness : float
        How many times as dear as the dearest block today's prices are, if they are dearer. The
        penalties rise by as much, so that no limit is sold.
    """

    river: River
    plants: Mapping[str, CoarsePlant]
    edges: Ints
    shares: Floats
    state: State
    inflow_m3s: Mapping[str, Floats]
    dearness: float = 1.0

    @cached_property
    def seconds(self) -> Floats:
        """The length of each period (rows) and block."""
        return np.outer(np.diff(self.edges) * self.river.step_seconds, self.shares)

    @cached_property
    def supply_m3s(self) -> dict[str, Floats]:
        """Each plant's inflow and the water now on its way, by flow year, period and block."""
        supply_m3s = dict(self.inflow_m3s)
        for name, reach in self.river.reach.items():
            earlier_m3s = self.state.released_m3s[name] or (0.0,)
            coming_m3s = delayed(np.zeros(reach.lags[-1][0] + 1), reach.lags, earlier_m3s)
            below = str(self.river.below[name])
            by_period_m3s = Stepwise(coming_m3s).means(self.edges - self.edges[0])
            supply_m3s[below] = supply_m3s[below] + by_period_m3s
        blocks = np.ones(len(self.shares))
        return {name: np.multiply.outer(each, blocks) for name, each in supply_m3s.items()}

    @cached_property
    def natural_m3s(self) -> dict[str, Floats]:
        """Each plant's release if nobody stored any water, by flow year, period and block."""
        natural_m3s: dict[str, Floats] = {}
        for name in self.river.order:
            natural_m3s[name] = self.reaching_m3s(name, natural_m3s).clip(0)
        return natural_m3s

    def reaching_m3s(self, plant: str, releases_m3s: Mapping[str, Floats]) -> Floats:
        """Return a plant's supply, and what it gets of some plants' releases."""
        reaching_m3s = self.supply_m3s[plant]
        for above in self.river.above[plant]:
            if above in releases_m3s:
                routing = self.routing(above)
                reaching_m3s = reaching_m3s + np.array([routing @ r for r in releases_m3s[above]])
        return reaching_m3s

    def routing(self, plant: str) -> sparse.coo_array:
        """Return the flow that reaches the next plant by period (rows), for each m³/s released."""
        released, arrived, flow_steps = arrivals(self.edges, self.river.reach[plant].lags)
        periods = len(self.seconds)
        in_time = arrived < periods
        parts = flow_steps[in_time] / np.diff(self.edges)[arrived[in_time]]
        return sparse.coo_array((parts, (arrived[in_time], released[in_time])), (periods, periods))

    @cached_property
    def steady_m3s(self) -> dict[str, float]:
        """The constant release that takes each plant, and all above it, to their end volumes."""
        spare_m3 = {
            name: self.state.volume_m3[name] - plant.site.least_end_m3
            for name, plant in self.plants.items()
        }
        steady_m3s = {}
        for name, natural_m3s in self.natural_m3s.items():
            passing_m3 = (natural_m3s.mean(axis=0) * self.seconds).sum()
            passing_m3 += sum(spare_m3[each] for each in (name, *self.river.all_above(name)))
            steady_m3s[name] = max(float(passing_m3 / self.seconds.sum()), 0.0)
        return steady_m3s

    def most_per_m3(self, plants: Iterable[str]) -> float:
        """Return the most that a m³ can earn in passing some plants."""
        return self.dearness * sum(self.plants[name].most_per_m3 for name in plants)

    def late_seconds(self, plant: str) -> Floats:
        """Return how much of each period and block is too late for a release to reach the next."""
        released, arrived, flow_steps = arrivals(self.edges, self.river.reach[plant].lags)
        periods = len(self.seconds)
        late_steps = np.bincount(released, np.where(arrived == periods, flow_steps, 0), periods)
        return np.outer(late_steps * self.river.step_seconds, self.shares)


class CoarsePlans(NamedTuple):
    """The best plans of a program, by plant. The first axes are the flow years and the starts.

    Attributes
    ----------
    per_m3 : dict of str to numpy.ndarray
        What a m³ more at the plant, at the start, adds to the income of all who plan.
    release_m3s : dict of str to numpy.ndarray
        By period and block too.
    """

    per_m3: dict[str, Floats]
    release_m3s: dict[str, Floats]


class CoarseProgram:
    """Plans the `deciding` plants for their joint income. Other `plants` only pass water."""

    def __init__(self, coarse: CoarseRiver, plants: list[str], deciding: Collection[str]) -> None:
        self._coarse, self._plants = coarse, plants
        self._deciding = [name for name in plants if name in deciding]
        self._most_per_m3 = coarse.most_per_m3(self._deciding) or 1.0
        self._unit_m3s = max(coarse.steady_m3s[name] for name in plants) or 1.0
        self._unit_m3 = self._unit_m3s * coarse.seconds[0].sum()
        self._builder = builder = ProgramBuilder()
        self._start = builder.add_variables("start", len(plants), unit=self._unit_m3)
        shape = (len(plants), *coarse.seconds.shape)
        self._supply = builder.add_variables("supply", shape, unit=self._unit_m3s)
        self._release: dict[str, Ints] = {}
        for number, name in enumerate(plants):
            self._add_plant(name, self._start[number], self._supply[number])
        program = builder.build()
        self._unit = program.unit
        scaled, _, self._money_unit = program.dimensionless()
        fixed = np.r_[self._start, self._supply.ravel()]
        self._solver = WarmStartSolver(scaled, fixed, simplex_dual_edge_weight_strategy=_DEVEX)

    def solve(
        self, starts_m3: Mapping[str, Floats], from_outside_m3s: Mapping[str, Floats]
    ) -> CoarsePlans:
        """Plan each flow year from each of some starts, which give every plant a volume.

        `from_outside_m3s` has the releases of the plants that are not in the program.
        """
        coarse, plants = self._coarse, self._plants
        outside_m3s = {name: each for name, each in from_outside_m3s.items() if name not in plants}
        by_year = np.stack([coarse.reaching_m3s(name, outside_m3s) for name in plants], axis=1)
        by_start = np.stack([starts_m3[name] for name in plants], axis=1)
        given = np.array([[np.r_[start, year.ravel()] for start in by_start] for year in by_year])
        units = self._unit[: given.shape[-1]]
        by_years = []
        for number, year in enumerate(given / units):
            # Every other year goes backwards, so that each solve is near the one before it.
            order = slice(None, None, -1 if number % 2 else 1)
            _, year_slopes, year_points = self._solver.solve_each(year[order], points=True)
            by_years.append((year_slopes[order], year_points[order]))

        slopes = np.array([each for each, _ in by_years]) * self._money_unit / units
        points = np.array([each for _, each in by_years]) * self._unit
        per_m3: dict[str, Floats] = {}
        for name, start, supply in zip(plants, self._start, self._supply, strict=True):
            if self._stores(name):
                per_m3[name] = slopes[..., start]
            else:
                per_m3[name] = slopes[..., supply[0]].sum(axis=-1) / coarse.seconds[0].sum()
        releases = {name: points[..., each].sum(axis=2) for name, each in self._release.items()}
        return CoarsePlans(per_m3, releases)

    def _stores(self, name: str) -> bool:
        return name in self._deciding and self._coarse.plants[name].site.stores

    def _add_plant(self, name: str, start: Ints, supply: Ints) -> None:
        coarse, builder = self._coarse, self._builder
        shape, unit_m3s = coarse.seconds.shape, self._unit_m3s
        pieces = self._release_pieces(name)
        release = self._release[name] = builder.add_variables(
            "release", pieces.per_m3.shape, high=pieces.width[..., np.newaxis], unit=unit_m3s
        )
        builder.add_revenue(pieces.per_m3, [(coarse.seconds, release)])
        balance = builder.add_rows("balance", shape, [(1, supply), (-1, release)], 0, 0)
        for above in coarse.river.above[name]:
            if above in self._release:
                routing = coarse.routing(above)
                arriving = (routing.data[:, np.newaxis], self._release[above][:, routing.col])
                builder.add_term(balance[routing.row], arriving)
        if (coarse.supply_m3s[name] < 0).any():
            self._add_missed_withdrawal(name, balance)
        if self._stores(name):
            self._add_storage(name, start, balance)
        if name in self._deciding and coarse.plants[name].site.transit_value > 0:
            self._add_transit_value(name)

    def _release_pieces(self, name: str) -> Pieces:
        coarse = self._coarse
        if name not in self._deciding:
            endless = np.full((1, len(coarse.seconds)), np.inf)
            return Pieces(endless, np.zeros((1, *coarse.seconds.shape)))
        volume_m3, steady_m3s = coarse.state.volume_m3[name], coarse.steady_m3s[name]
        plant = coarse.plants[name]
        return plant.release_pieces(coarse.edges, volume_m3, steady_m3s, self._most_per_m3)

    def _add_transit_value(self, name: str) -> None:
        """Value the water that is still on its way to a plant at the end, as far as it counts."""
        coarse, builder, site = self._coarse, self._builder, self._coarse.plants[name].site
        usable_m3 = site.usable_transit_m3(site.least_end_m3)
        late = builder.add_variables("late", 1, high=usable_m3, unit=self._unit_m3)
        builder.add_revenue(site.transit_value, [(1, late)])
        row = builder.add_rows("late", 1, [(1, late)], high=0)
        for above in coarse.river.all_above(name):
            if above in self._release:
                builder.add_term(row, (-coarse.late_seconds(above), self._release[above]))

    def _add_missed_withdrawal(self, name: str, balance: Ints) -> None:
        coarse, builder = self._coarse, self._builder
        withdrawal_m3s = (-coarse.supply_m3s[name]).max(axis=0).clip(0)
        missed = builder.add_variables(
            "missed", balance.shape, high=withdrawal_m3s, unit=self._unit_m3s
        )
        builder.add_term(balance, (1, missed))
        if name in self._deciding:
            penalty = 2 * LIMIT_PENALTY * self._most_per_m3
            builder.add_revenue(-penalty, [(coarse.seconds, missed)])

    def _add_storage(self, name: str, start: Ints, balance: Ints) -> None:
        coarse, builder = self._coarse, self._builder
        plant, seconds = coarse.plants[name], coarse.seconds
        cycles = np.maximum(seconds.sum(axis=1, keepdims=True) / _CYCLE_S, 1)
        most_m3s = np.inf if plant.site.reservoir.max_price else plant.size_m3 * cycles / seconds
        stored = builder.add_variables(
            "stored", seconds.shape, -most_m3s, most_m3s, unit=self._unit_m3s
        )
        builder.add_term(balance, (-1, stored))
        periods = builder.add_rows("storage", len(seconds), [(seconds.T, stored.T)], 0, 0)
        builder.add_term(periods[:1], (1, start))

        between = plant.volume_pieces(coarse.edges, coarse.steady_m3s[name], self._most_per_m3)
        volumes = self._add_volumes(between)
        builder.add_term(periods[:-1], (-1, volumes))
        builder.add_term(periods[1:], (1, volumes))
        passed = [each for each in (name, *coarse.river.all_below(name)) if each in self._deciding]
        end = self._add_volumes(plant.end_pieces(coarse.most_per_m3(passed), self._most_per_m3))
        builder.add_term(periods[-1:], (-1, end))

    def _add_volumes(self, pieces: Pieces) -> Ints:
        volumes = self._builder.add_variables(
            "volume", pieces.width.shape, high=pieces.width, unit=self._unit_m3
        )
        self._builder.add_revenue(pieces.per_m3, [(1, volumes)])
        return volumes
