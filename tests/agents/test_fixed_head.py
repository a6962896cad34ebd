"""The fast program for a fixed head must give just what the general one does, ties included."""

from copy import copy

import numpy as np
import pytest

from tailrace import Case, random_river
from tailrace.agents.dp import fixed_head_kernels
from tailrace.agents.dp.dynamic_program import FREE, Bands, PaymentTable, Program
from tailrace.river.routing import Water


def assert_same(fast, water, payments, max_grid_steps):
    general = copy(fast)
    general._fixed_head = None
    assert fast._fixed_head
    plan = general.best(water)
    for around, bands in ((None, FREE), (plan, Bands(max_grid_steps, 5 * max_grid_steps))):
        found, expected = (each.best(water, payments, around, bands) for each in (fast, general))
        assert found.release.tolist() == expected.release.tolist()
        assert found.states.tolist() == expected.states.tolist()
        assert (found.revenue, found.value) == pytest.approx((expected.revenue, expected.value))
    found, expected = (
        each.quote(plan, payments, max_grid_steps, bands) for each in (fast, general)
    )
    assert found == pytest.approx(expected, abs=1e-10 * fast.scale)


@pytest.mark.parametrize("seed", range(12))
def test_plants_with_starts_and_ramps(seed):
    case, rng = random_river(seed, 3, 12), np.random.default_rng(seed)
    for plant in filter(lambda plant: plant.volume, case.plants):
        water = Water(rng.uniform(0, 8, 12) * (plant.inflow < 2))
        payments = PaymentTable(rng.integers(0, 8, 12), rng.normal(0, 10, (12, 9)))
        assert_same(
            Program(case.compile().sites[plant.name], 0.5),
            water,
            payments,
            int(rng.integers(1, 12)),
        )


@pytest.mark.parametrize("seed", range(12))
def test_concave_plants_with_many_ties(seed):
    """Rows this long are merged. Few prices and straight curves make ties of every kind."""
    rng = np.random.default_rng(seed)
    volume = {"max": 3600 * rng.integers(60, 400), "initial": 3600 * 50}
    volume |= [
        {},
        {"min": 3600 * 45, "min_price": 0.001},
        {"final_value": {"volume": [0, 1e5, 2e6], "value": [0, 900, 9000]}},
    ][seed % 3]
    plant = {"name": "p", "inflow": rng.choice([20, 47.3], 16).tolist(), "volume": volume}
    plant["units"] = [{"flow": [0, 60, 90], "power": [0, 60, 75]}]
    case = Case(prices={"energy": rng.choice([-5, 20, 20, 40], 16).tolist()}, plants=[plant])
    tariff = np.outer(rng.choice([0, 20], 16), np.arange(2000)) - abs(np.arange(2000.0) - 30)
    program = Program(case.compile().sites[case.plants[0].name], 1.0)
    assert_same(program, Water(np.zeros(16)), PaymentTable(np.zeros(16, int), tariff), 30)


def test_a_long_row_is_merged_if_concave_and_else_left_to_the_general_program():
    plant = {"name": "p", "inflow": 900, "volume": {"max": 1e7, "initial": 5e6}}
    for least, merged in ((0, True), (500, False)):
        plant["units"] = [{"flow": [least, 1500], "power": [least, 1500]}]
        case = Case(prices={"energy": [30, 50, 20, 40]}, plants=[plant])
        program, water = Program(case.compile().sites[case.plants[0].name], 1.0), Water(np.zeros(4))
        space = program._search_space(water, program.unpaid, None, FREE)
        assert space.releases > fixed_head_kernels.LONGEST_CONVOLUTION
        assert (program._fixed_head.solve(space, *program.unpaid) is not None) == merged
        assert_same(program, water, None, 3)
