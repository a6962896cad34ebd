"""The linear program of some plants from one step to the run's end, by period and price block.

In each block, what reaches a reservoir is released through its outlets or stored:

    inflow + arrivals = Σ (release − pumped) + stored,
    volume after = volume before + Σ seconds × stored.

The blocks of a period come again every day or two. So a reservoir can move its size that often
from one block to another, and no more. Water stays in its block on its way down the river. What is
pumped leaves the reservoir below at once.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.highs_solver import WarmStartSolver
from tailrace.planning.linear_program import ProgramBuilder
from tailrace.planning.outlook.coarse_plants import END_PENALTY, LIMIT_PENALTY, Pieces
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.river.usual_division import reaches_above

_DEVEX = 1  # HiGHS's pricing rule that is the quickest here
_CYCLE_S = 2 * 86_400  # how often a pond can be filled in cheap hours and emptied in dear ones


class CoarsePlans(NamedTuple):
    """The best plans of a program, by plant. The first axes are the flow years and the starts.

    Attributes
    ----------
    per_m3 : dict of str to numpy.ndarray
        What a m³ more at the plant's reservoir, at the start, adds to the income of all who plan.
    release_m3s, pumped_m3s : dict of str to numpy.ndarray
        By period and block too. Only the plants that may pump have the second.
    """

    per_m3: dict[str, Floats]
    release_m3s: dict[str, Floats]
    pumped_m3s: dict[str, Floats]


class CoarseProgram:
    """Plans some plants, from upstream down, for the joint income of the owners in a `party`.

    The plants that others run only pass water, and at a fork they divide it as usual. A pump takes
    no water from their reservoirs.
    """

    def __init__(self, coarse: CoarseRiver, plants: list[str], party: Collection[str]) -> None:
        self._coarse, self._plants = coarse, plants
        river = coarse.river
        self._deciding = {name for name in plants if river.owner[name] in party}
        self._stakes = {name: river.stake(name, party) for name in plants}
        if not any(self._stakes.values()):  # an operator with no shares runs its plants for theirs
            self._stakes |= dict.fromkeys(self._deciding, 1.0)
        self._counted = [name for name in plants if name in self._deciding or self._stakes[name]]
        self._most_per_m3 = coarse.most_per_m3(self._counted) or 1.0
        flows_m3s = [max(coarse.steady_m3s[name], river.pump_m3s.get(name, 0)) for name in plants]
        self._unit_m3s = max(flows_m3s) or 1.0
        self._unit_m3 = self._unit_m3s * coarse.seconds[0].sum()
        self._builder = builder = ProgramBuilder()
        self._start = builder.add_variables("start", len(plants), unit=self._unit_m3)
        shape = (len(plants), *coarse.seconds.shape)
        self._supply = builder.add_variables("supply", shape, unit=self._unit_m3s)
        self._is_drought = builder.add_variables("drought", int(coarse.has_drought))
        self._release: dict[str, Ints] = {}
        self._pumped: dict[str, Ints] = {}
        for number, name in enumerate(plants):
            if name not in river.intake:
                self._add_reservoir(name, self._start[number], self._supply[number])
        program = builder.build()
        self._unit = program.unit
        scaled, _, self._money_unit = program.dimensionless()
        fixed = np.r_[self._start, self._supply.ravel(), self._is_drought]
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
        if coarse.has_drought:
            given = np.pad(given, [(0, 0), (0, 0), (0, 1)])
            given[0, :, -1] = 1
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
            if name in coarse.river.intake:
                per_m3[name] = per_m3[coarse.river.intake[name]]
            elif self._stores(name):
                per_m3[name] = slopes[..., start]
            else:
                per_m3[name] = slopes[..., supply[0]].sum(axis=-1) / coarse.seconds[0].sum()
        releases = {name: points[..., each].sum(axis=2) for name, each in self._release.items()}
        pumped = {name: points[..., each].sum(axis=2) for name, each in self._pumped.items()}
        return CoarsePlans(per_m3, releases, pumped)

    def _stores(self, name: str) -> bool:
        return name in self._deciding and self._coarse.plants[name].site.stores

    def _may_pump(self, name: str) -> bool:
        river = self._coarse.river
        has_water = river.below[name] is None or river.below[name] in self._deciding
        return name in river.pump_m3s and name in self._deciding and has_water

    def _add_reservoir(self, name: str, start: Ints, supply: Ints) -> None:
        coarse, builder = self._coarse, self._builder
        outlets = coarse.river.outlets[name]
        for outlet in outlets:
            self._add_outlet(outlet)
        terms = [(1, supply), *((-1, self._release[each]) for each in outlets)]
        terms += [(1, self._pumped[each]) for each in outlets if each in self._pumped]
        balance = builder.add_rows("balance", coarse.seconds.shape, terms, 0, 0)
        for above in coarse.river.above[name]:
            if above in self._release:
                routing = coarse.routing(above)
                arriving = (routing.data[:, np.newaxis], self._release[above][:, routing.col])
                builder.add_term(balance[routing.row], arriving)
            if above in self._pumped:
                builder.add_term(balance, (-1, self._pumped[above]))
        if (coarse.supply_m3s[name] < 0).any():
            self._add_missed_withdrawal(name, balance)
        if self._stores(name):
            self._add_storage(name, start, balance)
        if name not in self._deciding:
            self._add_usual_division(outlets)
        if self._stakes[name] * coarse.plants[name].site.transit_value > 0:
            self._add_transit_value(name)

    def _add_outlet(self, name: str) -> None:
        coarse, stake = self._coarse, self._stakes[name]
        plant = coarse.plants[name]
        if name in self._deciding:
            pieces = coarse.release_pieces(name, self._most_per_m3, stake)
        elif stake:
            pieces = plant.shareholders_pieces(coarse.edges, coarse.volume_m3(name), stake)
        else:
            endless = np.full((1, len(coarse.seconds)), np.inf)
            pieces = Pieces(endless, np.zeros((1, *coarse.seconds.shape)))
        self._release[name] = self._add_flows("release", pieces)
        if self._may_pump(name):
            pump_pieces = plant.pump_pieces(coarse.edges, self._most_per_m3, stake)
            self._pumped[name] = self._add_flows("pumped", pump_pieces)
            self._share_the_time(name, pieces)

    def _add_flows(self, name: str, pieces: Pieces) -> Ints:
        flows = self._builder.add_variables(
            name, pieces.per_m3.shape, high=pieces.width[..., np.newaxis], unit=self._unit_m3s
        )
        self._builder.add_revenue(pieces.per_m3, [(self._coarse.seconds, flows)])
        return flows

    def _share_the_time(self, name: str, pieces: Pieces) -> None:
        """A plant never pumps and generates at once, so the two take turns within a block."""
        coarse = self._coarse
        capacity_m3s = coarse.plants[name].site.powerhouse.capacity_m3s
        if not capacity_m3s:
            return
        is_turbined = pieces.width.cumsum(axis=0) <= capacity_m3s * (1 + 1e-9)
        generating = (is_turbined[..., np.newaxis] / capacity_m3s, self._release[name])
        pumping = (1 / coarse.river.pump_m3s[name], self._pumped[name])
        self._builder.add_rows("time", coarse.seconds.shape, [generating, pumping], high=1)

    def _add_usual_division(self, outlets: list[str]) -> None:
        for outlet in outlets[1:]:
            part = self._coarse.natural_parts[outlet][:, np.newaxis]
            terms = [(float(each == outlet) - part, self._release[each]) for each in outlets]
            self._builder.add_rows("division", self._coarse.seconds.shape, terms, 0, 0)

    def _add_transit_value(self, name: str) -> None:
        """Value the water that is still on its way to a plant at the end, as far as it counts."""
        coarse, builder, site = self._coarse, self._builder, self._coarse.plants[name].site
        usable_m3 = site.usable_transit_m3(site.least_end_m3)
        late = builder.add_variables("late", 1, high=usable_m3, unit=self._unit_m3)
        builder.add_revenue(self._stakes[name] * site.transit_value, [(1, late)])
        row = builder.add_rows("late", 1, [(1, late)], high=0)
        for above in reaches_above(coarse.river, name):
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

        volumes = self._add_volumes(coarse.volume_pieces(name, self._most_per_m3, self._stakes))
        builder.add_term(periods[:-1], (-1, volumes))
        builder.add_term(periods[1:], (1, volumes))
        can_earn_per_m3 = coarse.most_per_m3(self._within_reach(name))
        end = plant.end_pieces(can_earn_per_m3, self._most_per_m3, self._stakes[name])
        builder.add_term(periods[-1:], (-1, self._add_volumes(end)))
        if coarse.has_drought:
            self._add_shortfall_in_drought(name, periods[-1:])

    def _add_shortfall_in_drought(self, name: str, last_period: Ints) -> None:
        """Let the drought miss a final volume at a price that follows months, and not peaks.

        It is far less likely than its weight among the years. At the full price, one dear week
        would make every plan hoard water for it.
        """
        coarse, builder, site = self._coarse, self._builder, self._coarse.plants[name].site
        most_m3 = max(site.least_end_m3 - site.reservoir.min_m3[-1], 0.0)
        short = builder.add_variables("short", 1, unit=self._unit_m3)
        builder.add_rows("short", 1, [(1, short), (-most_m3, self._is_drought)], high=0)
        builder.add_term(last_period, (1, short))
        per_m3 = sum(coarse.plants[each].most_mean_per_m3 for each in self._within_reach(name))
        builder.add_revenue(-END_PENALTY * coarse.dearness * per_m3, [(1, short)])

    def _within_reach(self, name: str) -> list[str]:
        """Return the plants that count and that a reservoir's water may pass, pumped or not."""
        river = self._coarse.river
        lifting = [each for each in self._plants if self._may_pump(each)]
        reached = set(river.outlets[name])
        for _ in range(len(lifting) + 1):
            reached.update(river.all_below(*reached))
            for each in lifting:
                if river.below[each] in reached:
                    reached.update(river.outlets[each])
        return [each for each in self._counted if each in reached]

    def _add_volumes(self, pieces: Pieces) -> Ints:
        volumes = self._builder.add_variables(
            "volume", pieces.width.shape, high=pieces.width, unit=self._unit_m3
        )
        self._builder.add_revenue(pieces.per_m3, [(1, volumes)])
        return volumes
