"""The sample of full runs, the correction of the coarse model by it, and its errors."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.scenarios.risk.correction import Correction
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.price_years import PriceYears
from tailrace.scenarios.risk.scenario_plan import ScenarioPlan


def plan_of(count):
    mill = {"name": "mill", "inflow": 1, "max_flow": 2, "energy_equivalent": 1}
    case = tailrace.Case(prices={"energy": [1.0]}, plants=[mill])
    prices = PriceYears(case, {None: np.ones(1)}, 0.3, 0.0, None)
    years = [FlowYear(2000 + n, {}, wetness=0.6 + 0.8 * n / count) for n in range(count)]
    return ScenarioPlan(years, prices, [], seed=0)


def of_one_year(sizes):
    return pd.DataFrame({"size": sizes, "year": 2000, "wetness": 1.0})


@pytest.mark.parametrize(("years", "runs"), [(25, 12), (25, 24), (7, 17), (1, 6)])
def test_no_flow_year_gets_another_full_run_while_one_has_fewer(years, runs):
    plan = plan_of(years)
    sample = plan.sample(plan.usual_count, runs)
    taken = [plan.scenario(number).flows for number in sample]
    counts = Counter(each.year for each in taken)
    assert len(set(sample)) == runs and sample[:4] == plan.sample(plan.usual_count, 4)
    assert taken[:2] == [plan.years[0], plan.years[-1]]
    assert {counts[each.year] for each in plan.years} <= {runs // years, runs // years + 1}


@pytest.mark.parametrize("runs", [4, 12])
def test_two_standard_errors_cover_misses_that_go_with_the_flow_year(runs):
    """The coarse model is too hopeful at both ends, and half its other miss is the year's."""
    plan, rng = plan_of(25), np.random.default_rng(0)
    scenarios = [plan.scenario(number) for number in range(200)]
    rows = [(each.prices.level, each.flows.year, each.flows.wetness) for each in scenarios]
    traits = pd.DataFrame(rows, columns=["size", "year", "wetness"])
    sample = plan.sample(50, runs)
    means, singles = [], []
    for _ in range(60):
        coarse = traits["size"] * rng.normal(100 * traits["wetness"], 20)
        of_year = rng.normal(0, 10, 25)[traits["year"] - 2000] - 150 * (traits["wetness"] - 1) ** 2
        full = coarse + traits["size"] * rng.normal(of_year, 10)
        fit = Correction(coarse.to_frame("Up"), full[sample].to_frame("Up"), traits)
        missed = fit.estimates["Up"] - full.drop(sample)
        of_one, of_mean = fit.standard_errors()
        means.append(abs(missed.sum()) / len(full) / of_mean[0])
        singles.extend(missed.abs() / of_one[0])
    for in_errors in (np.array(means), np.array(singles)):
        assert np.mean(in_errors < 2) >= 0.9
        assert np.mean(in_errors < 0.5) <= 0.6  # nor are the errors needlessly wide


def test_the_driest_and_the_wettest_year_count_less_than_in_a_mean_of_the_sample():
    wetness = np.linspace(0.6, 1.4, 25)
    traits = pd.DataFrame({"size": 1.0, "year": range(25), "wetness": wetness})
    full = pd.DataFrame({"Up": -100 * (wetness - 1) ** 4})
    sample = full.loc[[0, 24, 12, 6, 18, 3]]
    rest = full.drop(sample.index)["Up"].mean()
    missed = Correction(0 * full, sample, traits).estimates["Up"].mean() - rest
    assert abs(missed) < 0.7 * abs(sample["Up"].mean() - rest)


def test_a_flow_year_is_corrected_by_its_own_full_runs():
    traits = pd.DataFrame({"size": 1.0, "year": [2001, 2002] * 10, "wetness": 1.0})
    coarse = pd.DataFrame({"Up": np.zeros(20)})
    fit = Correction(coarse, pd.DataFrame({"Up": [15.0, 5.0] * 4}), traits)
    assert fit.estimates["Up"].tolist() == pytest.approx([14, 6] * 6)  # 4 runs against a ridge of 1


def test_the_correction_finds_a_known_line_and_a_known_noise():
    rng = np.random.default_rng(0)
    sizes = pd.Series(rng.lognormal(0, 0.3, 1000))
    per_size = pd.DataFrame(rng.normal(100, 20, (1000, 2)), columns=["Up", "Down"])
    coarse = per_size.mul(sizes, axis="index")
    noise = rng.normal(0, [3, 4], (1000, 2))
    full = (0.7 * per_size + 5 + noise).mul(sizes, axis="index")
    fit = Correction(coarse, full[:100], of_one_year(sizes))
    missed = fit.estimates - full[100:]
    of_one, of_mean = fit.standard_errors()
    assert of_one == pytest.approx(np.array([3, 4, 5]) * np.sqrt(np.mean(sizes**2)), rel=0.2)
    assert missed.std().tolist() == pytest.approx(of_one[:2], rel=0.2)
    assert (missed.mean().abs() < 2.5 * of_mean[:2]).all() and (of_mean < of_one / 6).all()
    scatter = fit.scatter(seed=0)
    assert scatter.mean().tolist() == pytest.approx([0, 0], abs=1e-9)
    assert scatter.std().tolist() == pytest.approx(of_one[:2], rel=0.1)


def test_what_only_passes_between_owners_leaves_the_rivers_estimate_alone():
    rng = np.random.default_rng(0)
    paid, noise = rng.normal(0, 100, (2, 30))
    coarse = pd.DataFrame({"Up": paid, "Down": 10 - paid})
    full = pd.DataFrame({"Up": paid + noise, "Down": 8 - paid - noise})
    fit = Correction(coarse, full[:6], of_one_year(np.ones(30)))
    assert (fit.estimates + fit.scatter(0)).sum(axis="columns").tolist() == pytest.approx([8] * 24)
    assert fit.standard_errors()[0][-1] == pytest.approx(0, abs=1e-9)
