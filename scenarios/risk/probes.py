"""The runs that only find what moves the gain, and what they say of each source of risk.

How far a source moves a gain is its total effect: the standard deviation that would be left if the
two other sources were known. Random pairs of runs would need hundreds to tell it, so the runs are
laid out evenly, and are the same however large the study is.

The flow years (rows) and some draws of the plants (columns) make a table, at one set of prices. Its
gains are fitted as a row's effect plus a column's. A source's variance is that of its own effects,
plus that of what the fit leaves. If all cells are run, that is exactly the table's mean variance
along that source.

The prices are tried in pairs that differ in nothing else. With g and g' the gains of a pair, their
variance is mean (g − g')² / 2.

The level of the prices is not drawn here. If its standard deviation is d, a pair has the levels
1 ± d/√2, and the table has the root of the level's mean square. Both are exact for a gain that is
proportional to the prices, and the pairs for any gain that is linear in them.
"""

from itertools import chain, product, zip_longest
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import qmc

from tailrace.core.arrays import Floats
from tailrace.scenarios.risk.price_years import PriceDraw
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, PLANTS, PRICES
from tailrace.scenarios.risk.scenario_plan import Scenario, ScenarioPlan

LOW, HIGH = 0.1, 0.9  # the quantiles between which an unknown is varied by itself
_PAIRS = 24
_CELLS = 48  # or as many as it takes to have each flow year and each draw of the plants
_FEWEST_PLANT_DRAWS = 15
_PROBES_PER_SCENARIO = 6  # a very small study takes no more than this
_STREAM = 3  # keeps these random numbers apart from the scenarios'


class Probe(NamedTuple):
    """A scenario, and its place in the table or among the pairs."""

    scenario: Scenario
    row: int | None = None
    column: int | None = None
    pair: int | None = None


def probes_of(plan: ScenarioPlan, scenarios: int) -> list[Probe]:
    """Return the probes of a study of some scenarios. They begin with those of a smaller one.

    The first have each unknown low and then high, in the middle scenario. A single source needs no
    others, since it makes all the spread of the scenarios.
    """
    by_itself = [
        Probe(plan.middle._replace(chances={index: chance}))
        for index in range(len(plan.unknowns))
        for chance in (LOW, HIGH)
    ]
    if len(plan.sources) < 2:
        return by_itself
    deviation = plan.prices.level_deviation([each.wetness for each in plan.years])
    pairs = _pairs(plan, deviation) if plan.prices.vary else []
    in_turn = chain.from_iterable(zip_longest(_table(plan, deviation), pairs))
    return by_itself + [probe for probe in in_turn if probe][: _PROBES_PER_SCENARIO * scenarios]


def total_effects(probes: list[Probe], gains: pd.DataFrame) -> dict[str, Floats]:
    """Return each source's effect on some gains, which are by probe and owner (columns).

    The probes that failed have no gains. A source that is left with too few has no effect here.
    """
    places = pd.DataFrame(probes, columns=Probe._fields).loc[gains.index]
    variances = {}
    of_pairs = gains.groupby(places["pair"]).var().dropna()
    if not of_pairs.empty:
        variances[PRICES] = of_pairs.mean().to_numpy()
    cells = places[places["row"].notna()]
    if not cells.empty:
        variances |= _variances_in_table(cells, gains.loc[cells.index].to_numpy())
    return {source: np.sqrt(variance) for source, variance in variances.items()}


def _table(plan: ScenarioPlan, level_deviation: float) -> list[Probe]:
    """Return some cells. Every year meets the median plants, and then some draws in turn."""
    rows = len(plan.years)
    draws = max(_CELLS // rows - 1, _FEWEST_PLANT_DRAWS) if plan.unknowns else 0
    columns = [[0.5] * len(plan.unknowns), *_even_chances(draws, len(plan.unknowns), plan.seed)]
    prices = plan.prices.typical(level_deviation)
    cells = []
    for number in range(min(rows * len(columns), max(_CELLS, rows + draws))):
        turn, row = divmod(number, rows)
        column = 1 + (turn - 1 + row * ceil(draws / rows)) % draws if turn else 0
        flows, chances = plan.years[plan.year_order[row]], dict(enumerate(columns[column]))
        cells.append(Probe(Scenario(flows, prices, chances), row, column))
    return cells


def _pairs(plan: ScenarioPlan, level_deviation: float) -> list[Probe]:
    """Return pairs that are spread evenly over the flow years, the price years and the plants."""
    sizes = plan.prices.given_sizes
    couples = sorted(product(range(len(sizes)), repeat=2), key=lambda two: np.ptp(sizes[list(two)]))
    probes = []
    for pair, draw in enumerate(_even_chances(_PAIRS, 2 + len(plan.unknowns), plan.seed)):
        wetness, how_unlike, *chances = draw
        flows = plan.years[int(wetness * len(plan.years))]
        for side, source in enumerate(couples[int(how_unlike * len(couples))]):
            level = 1 + (-1) ** (pair + side) * level_deviation / sqrt(2)
            prices = PriceDraw(source, level, (plan.seed, _STREAM, pair, side))
            probes.append(Probe(Scenario(flows, prices, dict(enumerate(chances))), pair=pair))
    return probes


def _even_chances(count: int, dimensions: int, seed: int) -> list[list[float]]:
    """Return a Latin hypercube: each column has the middles of `count` equal parts of 0 to 1."""
    rng = np.random.default_rng([seed, _STREAM])
    design = qmc.LatinHypercube(dimensions, scramble=False, optimization="random-cd", rng=rng)
    return list(design.random(count).tolist())


def _variances_in_table(cells: pd.DataFrame, gains: Floats) -> dict[str, Floats]:
    """Return the variance along the flow years and along the plants, if there are several."""
    rows, columns = (pd.get_dummies(cells[name]).to_numpy(float) for name in ("row", "column"))
    effects = np.linalg.lstsq(np.c_[rows, columns], gains)[0]
    left = np.square(gains - np.c_[rows, columns] @ effects).mean(axis=0)
    of_years, of_plants = np.split(effects, [rows.shape[1]])
    own = {FLOW_YEAR: of_years, PLANTS: of_plants[1:]}  # the median plants are no draw
    return {source: each.var(axis=0) + left for source, each in own.items() if len(each) > 1}
