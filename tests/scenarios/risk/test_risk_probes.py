"""What matters most, against a full factorial of invented gains."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.price_years import PriceYears
from tailrace.scenarios.risk.probes import probes_of, total_effects
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, PLANTS, PRICES
from tailrace.scenarios.risk.scenario_plan import ScenarioPlan

MILL = {"name": "mill", "inflow": 1, "max_flow": 2, "energy_equivalent": 1}
CHANCES = (np.arange(30) + 0.5) / 30


def plan_of(years, unknowns, prices=(1.0,), spread=0.3, seed=0):
    case = tailrace.Case(prices={"energy": [1.0]}, plants=[MILL])
    given = {2020 + place: np.array([price]) for place, price in enumerate(prices)}
    flows = [FlowYear(2000 + n, {}, wetness=w) for n, w in enumerate(np.linspace(0.7, 1.3, years))]
    return ScenarioPlan(flows, PriceYears(case, given, spread, 0.0, None), [None] * unknowns, seed)


def gain(price, wetness, first=0.5, second=0.5):
    """Curved, uneven from year to year, and with a part that does not follow the prices."""
    water = wetness * (0.7 + 0.6 * first) + 0.05 * np.sin(40 * wetness)
    return 100 * price * water**1.5 * (0.9 + 0.2 * second) - 10 * water


def gains_of(plan, probes):
    scenarios = [probe.scenario for probe in probes]
    return pd.DataFrame(
        gain(plan.prices.mean_price(each.prices), each.flows.wetness, *each.chances.values())
        for each in scenarios
    )


def full_factorial(plan):
    levels = 1 + np.tanh(plan.prices.spread * np.random.default_rng(0).normal(size=300))
    prices = np.outer(list(plan.prices.given.values()), np.r_[levels, 2 - levels]).reshape(-1, 1, 1)
    wetness = np.array([each.wetness for each in plan.years])[:, np.newaxis]
    plants = np.array(list(product(CHANCES[1::3], repeat=len(plan.unknowns)))).T
    gains = gain(prices, wetness, *plants)
    sources = enumerate((PRICES, FLOW_YEAR, PLANTS))
    return {name: gains.var(axis).mean() ** 0.5 for axis, name in sources if name in plan.sources}


@pytest.mark.parametrize(
    ("design", "within"),
    [
        ({"years": 3, "unknowns": 1}, 0.05),
        ({"years": 25, "unknowns": 0}, 0.05),
        ({"years": 1, "unknowns": 2}, 0.05),
        ({"years": 5, "unknowns": 1, "spread": 0}, 0.05),
        ({"years": 25, "unknowns": 2}, 0.12),
        ({"years": 4, "unknowns": 0, "prices": (1, 2, 1.2), "spread": 0}, 0.1),
    ],
)
def test_each_effect_is_that_of_a_full_factorial(design, within):
    truth = full_factorial(plan_of(**design))
    for seed in range(4):
        plan = plan_of(**design, seed=seed)
        probes = probes_of(plan, plan.usual_count)
        effects = total_effects(probes, gains_of(plan, probes))
        assert {name: each[0] for name, each in effects.items()} == pytest.approx(truth, rel=within)
        assert len(probes) <= 2 * len(plan.unknowns) + 96


def test_a_source_that_moves_nothing_has_no_effect_though_some_probes_fail():
    plan = plan_of(years=7, unknowns=1)
    probes = probes_of(plan, 42)
    gains = pd.DataFrame(gain(1, probe.scenario.flows.wetness) for probe in probes)
    effects = total_effects(probes, gains.drop([2, 3, 20, 41]))
    of_years = np.std([gain(1, each.wetness) for each in plan.years])
    assert np.ravel(list(effects.values())) == pytest.approx([0, of_years, 0], abs=1e-9)
    assert total_effects(probes, gains[:2]) == {}


def test_a_larger_study_begins_with_the_probes_of_a_smaller():
    few, many = (probes_of(plan_of(years=3, unknowns=2), count) for count in (3, 300))
    assert len(few) < len(many) and few == many[: len(few)]
