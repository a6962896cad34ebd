"""One week's linear program, which stays in HiGHS and is solved again for each state.

The state is the volumes v₀ at the start of the week and the week's flows q at the gauges. The
program chooses, for each price block, the spill and the flow through each piece of each power
curve. With the final volumes v and the future value θ, it is

    max  Σ price × hours × power − penalties + head price × v + θ
    s.t. v = v₀ + inflow + arrivals − release,
         θ ≤ a + b·v + c·q  for each cut.

v₀ and q are variables with fixed values, so their reduced costs are the slopes of a new cut. A
reservoir balances over the week, and a run-of-river plant in each block. Minimum and maximum flows
may be broken at a penalty, so that every state is feasible. For the same reason, water may be lost
from a reservoir whose outlets all have limits that no flood can break.

Pumps run at each of their points for some part of a block's hours, and the turbines have the rest.
Their power is negative, and their flow is a negative release. They can fill or empty a pond once a
day.

Inside HiGHS, flows are counted in the largest turbine capacity, volumes in a week of that flow, and
money in about what that volume earns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.highs_solver import WarmStartSolver
from tailrace.planning.linear_program import ProgramBuilder, Term
from tailrace.planning.sddp.weekly_model import WEEK_S, WeeklyModel

_STORAGE_REWARD = 1e-6  # breaks ties, so that no water is spilled sooner than it has to be
_DETOUR_COST = 1e-6  # breaks ties, so that spill takes a reservoir's own outlet if it can
_LOSS_COST = 3 * _DETOUR_COST  # and so that water is lost only if no outlet can take it
_CYCLES_A_WEEK = 7


class Cuts(NamedTuple):
    """Benders cuts: planes that lie above the future value, each with a slope by state variable.

    The state variables are each plant's volume in m³, and then each gauge's flow in m³/s.
    """

    intercept: Floats
    slope: Floats

    def at(self, states: Floats) -> Floats:
        """Return the height of each cut (last axis) at some states."""
        return states @ self.slope.T + self.intercept


class Decisions(NamedTuple):
    """What a policy does. Each array has a leading axis of paths and, in a simulation, of weeks.

    Attributes
    ----------
    earned : numpy.ndarray
        The week's objective, without the future value.
    volume_m3 : numpy.ndarray
        By plant, at the end of the week.
    turbine_m3s, release_m3s, pumped_m3s, bought_mw : numpy.ndarray
        By plant and price block. The last is the pumps' power.
    shortfall_m3s : numpy.ndarray
        By plant, the mean flow that a minimum release or a withdrawal lacks.
    value_per_m3 : numpy.ndarray
        By plant, the marginal value of water at the start of the week.
    """

    earned: Floats
    volume_m3: Floats
    turbine_m3s: Floats
    release_m3s: Floats
    pumped_m3s: Floats
    bought_mw: Floats
    shortfall_m3s: Floats
    value_per_m3: Floats


class StageProblem:
    """The variables and rows that all the weeks of a model share."""

    def __init__(self, model: WeeklyModel) -> None:
        self.model = model
        plants, market = model.plants, model.market
        self._unit_m3s = float(plants.piece_m3s.sum(axis=1).max()) or 1.0
        self._unit_m3 = self._unit_m3s * WEEK_S
        income_per_m3 = np.abs(market.price).mean() * plants.mwh_per_m3.mean()
        self._unit_money = float(income_per_m3 * self._unit_m3) or 1.0
        self._state_units = np.repeat([self._unit_m3, self._unit_m3s], plants.gauge_share.shape)
        self._block_share = market.hours / market.hours.sum()
        self._blocks = len(market.hours)

        builder = ProgramBuilder()
        self._state = builder.add_variables("state", len(self._state_units), 0, 0)
        self._volume = builder.add_variables(
            "volume", len(plants), plants.low_m3 / self._unit_m3, plants.high_m3 / self._unit_m3
        )
        self._future = builder.add_variables("future", 1, -np.inf)
        most_spill = np.where(plants.spills, np.inf, 0)[:, np.newaxis]
        self._spill = builder.add_variables("spill", (len(plants), self._blocks), 0, most_spill)
        self._pieces: list[Ints] = []
        self._shortfalls: list[tuple[int, Ints]] = []
        self._min_release_rows: dict[int, Ints] = {}
        for plant, piece_m3s in enumerate(plants.piece_m3s):
            widths = piece_m3s[piece_m3s > 0, np.newaxis] / self._unit_m3s
            shape = (len(widths), self._blocks)
            self._pieces.append(builder.add_variables("turbine", shape, 0, widths))
            self._add_release_limits(builder, plant)
            if plants.source[plant] != plant:
                builder.add_revenue(-_DETOUR_COST, [(1, self._spill[plant])])
        self._pumping: dict[int, Ints] = {}  # the part of the hours, by point and block
        self._pump_time_rows: dict[int, Ints] = {}
        for plant in np.flatnonzero(plants.pump_m3s.any(axis=1)).tolist():
            self._add_pumps(builder, plant)
        for plant in np.unique(plants.source):
            self._add_balance(builder, plant)
            self._add_daily_cycles(builder, plant)
        self._program = builder.build()

    def load(self, week: int, market_state: int, cuts: Cuts) -> WarmStartSolver:
        """Return a solver that holds the program of one week and state of the market."""
        plants, market = self.model.plants, self.model.market
        objective = self._program.objective.copy()
        per_mw = market.price[week, market_state] * market.hours * self._unit_m3s / self._unit_money
        for plant, columns in enumerate(self._pieces):
            slopes = plants.price_factor[plant] * plants.mw_per_m3s[plant, : len(columns)]
            objective[columns] = np.outer(slopes * plants.head_ratio[plant, week], per_mw)
        row_high = self._program.row_high.copy()
        for plant, columns in self._pumping.items():
            bought = plants.price_factor[plant] * plants.pump_mw[plant, : len(columns)]
            objective[columns] = -np.outer(bought / self._unit_m3s, per_mw)
            row_high[self._pump_time_rows[plant]] = plants.pump_time[plant, week]
        head_price = plants.head_price[:, week]
        objective[self._volume] = head_price * self._unit_m3 / self._unit_money + _STORAGE_REWARD
        objective[self._future] = 1
        constant = -float(head_price @ plants.nominal_m3) / self._unit_money
        row_low = self._program.row_low.copy()
        for plant, rows in self._min_release_rows.items():
            row_low[rows] = plants.min_m3s[plant, week] / self._unit_m3s
        program = replace(
            self._program,
            objective=objective,
            row_low=row_low,
            row_high=row_high,
            constant=constant,
        )

        solver = WarmStartSolver(program, self._state)
        cut_slopes = cuts.slope * self._state_units / self._unit_money
        solver.add_rows(
            np.r_[self._volume, self._state[len(plants) :], self._future],
            np.c_[-cut_slopes, np.ones(len(cut_slopes))],
            cuts.intercept / self._unit_money,
        )
        return solver

    def values(self, solver: WarmStartSolver, states: Floats) -> tuple[Floats, Floats]:
        """Return the optimal value at each of some states, and its slopes by state variable."""
        value, duals, _ = solver.solve_each(states / self._state_units)
        return value * self._unit_money, duals * (self._unit_money / self._state_units)

    def decisions(self, solver: WarmStartSolver, states: Floats) -> Decisions:
        """Return the optimal decisions at each of some states."""
        plant_count = len(self._pieces)
        value, duals, points = solver.solve_each(states / self._state_units, points=True)
        flows_m3s = points.clip(0) * self._unit_m3s
        by_plant = [flows_m3s[:, columns].sum(axis=1) for columns in self._pieces]
        turbine_m3s = np.stack(by_plant, axis=1)
        shortfall_m3s = np.zeros((len(points), plant_count))
        for plant, columns in self._shortfalls:
            shortfall_m3s[:, plant] += flows_m3s[:, columns] @ self._block_share
        plants = self.model.plants
        pumped_m3s, bought_mw = np.zeros((2, *turbine_m3s.shape))
        for plant, columns in self._pumping.items():
            time = points[:, columns].clip(0)
            pumped_m3s[:, plant] = plants.pump_m3s[plant, : len(columns)] @ time
            bought_mw[:, plant] = plants.pump_mw[plant, : len(columns)] @ time
        return Decisions(
            earned=(value - points[:, self._future[0]]) * self._unit_money,
            volume_m3=points[:, self._volume] * self._unit_m3,
            turbine_m3s=turbine_m3s,
            release_m3s=turbine_m3s + flows_m3s[:, self._spill],
            pumped_m3s=pumped_m3s,
            bought_mw=bought_mw,
            shortfall_m3s=shortfall_m3s,
            value_per_m3=duals[:, :plant_count] * self._unit_money / self._unit_m3,
        )

    def _release(self, plant: int) -> Ints:
        """Return the columns whose sum is a plant's release in each block."""
        return np.r_[self._pieces[plant], self._spill[plant : plant + 1]]

    def _lifted(self, plant: int, weight: Floats | float) -> Term:
        """Return the term for what a plant's pumps lift in each block, times a weight."""
        columns = self._pumping[plant]
        flows = self.model.plants.pump_m3s[plant, : len(columns), np.newaxis] / self._unit_m3s
        return weight * flows, columns

    def _pumps_at(self, reservoir: int) -> tuple[list[int], list[int]]:
        """Return the plants that pump into a reservoir, and those that pump out of it."""
        plants = self.model.plants
        into = [plant for plant in self._pumping if plants.source[plant] == reservoir]
        return into, [plant for plant in self._pumping if plants.below[plant] == reservoir]

    def _add_pumps(self, builder: ProgramBuilder, plant: int) -> None:
        plants, pieces = self.model.plants, self._pieces[plant]
        points = int(np.count_nonzero(plants.pump_m3s[plant]))
        time = self._pumping[plant] = builder.add_variables("pumping", (points, self._blocks))
        # `load` gives these rows each week's limit.
        self._pump_time_rows[plant] = builder.add_rows(
            "pump_time", self._blocks, [(1, time)], high=1
        )
        widths = plants.piece_m3s[plant, : len(pieces), np.newaxis] / self._unit_m3s
        in_turns: list[Term] = [(1, pieces), (widths, time[:, np.newaxis])]
        builder.add_rows("in_turns", pieces.shape, in_turns, high=widths)

    def _add_breach(
        self, builder: ProgramBuilder, price_per_m3: float, high: float = np.inf
    ) -> Ints:
        """Add a flow in each block by which a limit is broken, at a penalty."""
        breach = builder.add_variables("breach", self._blocks, 0, high)
        penalty = price_per_m3 * self._unit_m3 / self._unit_money
        builder.add_revenue(-penalty, [(self._block_share, breach)])
        return breach

    def _add_release_limits(self, builder: ProgramBuilder, plant: int) -> None:
        plants, blocks = self.model.plants, self._blocks
        release = (1, self._release(plant))
        bypass = plants.bypass_m3s[plant] / self._unit_m3s
        if plants.min_m3s[plant].any() or bypass:
            shortfall = self._add_breach(builder, plants.shortfall_price[plant])
            self._shortfalls.append((plant, shortfall))
            rows = builder.add_rows("min_release", blocks, [release, (1, shortfall)], low=0)
            self._min_release_rows[plant] = rows  # `load` gives them each week's minimum
            if bypass:
                spill = (1, self._spill[plant])
                builder.add_rows("bypass", blocks, [spill, (1, shortfall)], low=bypass)
        if plants.excess_price[plant]:
            excess = self._add_breach(builder, plants.excess_price[plant])
            maximum = plants.max_m3s[plant] / self._unit_m3s
            builder.add_rows("max_release", blocks, [release, (-1, excess)], high=maximum)
        elif plants.hard_max[plant]:
            maximum = plants.max_m3s[plant] / self._unit_m3s
            builder.add_rows("max_release", blocks, [release], high=maximum)

    def _add_balance(self, builder: ProgramBuilder, plant: int) -> None:
        plants = self.model.plants
        withdrawal = plants.withdrawal_m3s[plant] / self._unit_m3s
        row_count = 1 if plants.stores[plant] else self._blocks
        weight = self._block_share if plants.stores[plant] else 1.0
        change = [(1, self._volume[plant]), (-1, self._state[plant])]
        rows = builder.add_rows("balance", row_count, change, -withdrawal, -withdrawal)
        gauges = self._state[len(plants) :, np.newaxis]
        builder.add_term(rows, (-plants.gauge_share[plant, :, np.newaxis], gauges))
        for outlet in np.flatnonzero(plants.source == plant).tolist():
            builder.add_term(rows, (weight, self._release(outlet)))
        for above in np.flatnonzero(plants.below == plant).tolist():
            builder.add_term(rows, (-weight, self._release(above)))
        for above in np.flatnonzero(plants.beyond[:, plant]).tolist():
            share = plants.beyond[above, plant] * self._block_share
            for row in rows:  # each block gets the week's mean release
                builder.add_term(row, (-share, self._release(above)))
        for sign, pumps in zip((-1, 1), self._pumps_at(plant), strict=True):
            for pump in pumps:
                builder.add_term(rows, self._lifted(pump, sign * weight))
        outlets = plants.source == plant
        is_divided = not np.isnan(plants.division[plant])
        if is_divided or (plants.hard_max | ~plants.spills)[outlets].all():
            lost = builder.add_variables("lost", self._blocks)
            builder.add_term(rows, (weight, lost))
            builder.add_revenue(-_LOSS_COST, [(1, lost)])
            if is_divided:
                self._add_division(builder, np.flatnonzero(outlets).tolist(), lost)
        if withdrawal:
            unmet = self._add_breach(builder, plants.shortfall_price[plant], high=withdrawal)
            builder.add_term(rows, (-weight, unmet))
            self._shortfalls.append((plant, unmet))

    def _add_division(self, builder: ProgramBuilder, outlets: list[int], lost: Ints) -> None:
        """Let each outlet of a neighbour's fork pass at most its usual part of the water."""
        leaving = np.vstack([*map(self._release, outlets), lost])
        for outlet in outlets:
            part = self.model.plants.division[outlet]
            terms = [
                (self._block_share, self._release(outlet)),
                (-part * self._block_share, leaving),
            ]
            builder.add_rows("division", 1, terms, high=0)

    def _add_daily_cycles(self, builder: ProgramBuilder, reservoir: int) -> None:
        """Limit what is pumped to a daily filling or emptying, and the water that flows through.

        A week's balance alone would let the smallest pond shift any amount between the blocks.
        """
        plants, share = self.model.plants, self._block_share
        room = _CYCLES_A_WEEK * (plants.high_m3 - plants.low_m3)[reservoir] / self._unit_m3
        into, out_of = self._pumps_at(reservoir)
        if into:
            terms = [self._lifted(pump, share) for pump in into]
            terms += [self._lifted(pump, -share) for pump in out_of]
            for outlet in np.flatnonzero(plants.source == reservoir).tolist():
                if outlet not in into:
                    terms.append((-share, self._release(outlet)))
            withdrawal = plants.withdrawal_m3s[reservoir] / self._unit_m3s
            builder.add_rows("fillings", 1, terms, high=room + withdrawal)
        if out_of:
            terms = [self._lifted(pump, share) for pump in out_of]
            terms += [self._lifted(pump, -share) for pump in into]
            terms.append((-plants.gauge_share[reservoir], self._state[len(plants) :]))
            arriving = (plants.below == reservoir) + plants.beyond[:, reservoir]
            for above in np.flatnonzero(arriving).tolist():
                if above not in out_of:
                    terms.append((-arriving[above] * share, self._release(above)))
            builder.add_rows("emptyings", 1, terms, high=room)
