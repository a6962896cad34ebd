from dataclasses import replace

import numpy as np
import pytest
from seasons import WEEK_S, deterministic_equivalent, random_valley, year

from tailrace import Case, read_case, season
from tailrace.planning.river_system import RiverSystem
from tailrace.planning.sddp import owner_policies
from tailrace.planning.sddp.head_sensitivity import Evaluation
from tailrace.planning.sddp.policy import (
    Policy,
    StoppingRule,
    control_variates,
    estimate,
    pruned,
    train,
)
from tailrace.planning.sddp.stage_problem import Cuts, StageProblem
from tailrace.planning.sddp.stochastic_process import InflowModel, Scenarios
from tailrace.planning.sddp.weekly_model import weekly_model
from tailrace.river.turbines.production_function import Production


def weekly(case):
    system = RiverSystem(case.compile())
    production = {name: Production(case, site, True) for name, site in system.sites.items()}
    model = weekly_model(case, system, production)
    return replace(model, inflows=model.inflows.pooled(case.season.outcomes)), production


def trained(model, *_):
    policy = Policy(model)
    list(train(policy, [], StoppingRule(max_iterations=4), 0))
    return policy


def drawn(model, paths):
    return Scenarios.drawn(model.inflows, model.market, paths, np.random.default_rng(1))


@pytest.mark.parametrize(
    ("random_inflow", "random_price", "published"),
    [(False, False, 835), (True, False, 838.33), (False, True, 851.8), (True, True, 855)],
)
def test_the_hydro_valley_of_sddp_jl(random_inflow, random_price, published):
    """Dowson's example. A unit of its water is a m³/s for a week, and of its energy a MW."""
    plants = []
    for name, flows in (("upper", (0, 20, 50)), ("lower", (0, 0, 20))):
        history = {"first_year": 2000, "flow": [year(0, flow * random_inflow) for flow in flows]}
        plants.append(
            {
                "name": name,
                "volume": {"max": 200 * WEEK_S, "initial": 200 * WEEK_S},
                "units": [{"flow": [0, 50, 60, 70], "power": [0, 55, 65, 70]}],
                "season": {"history": history},
            }
        )
    plants[0]["downstream"] = "lower"
    prices = {"mean": 1 / 168, "states": [year(1, 2, 3), year(1, 1, 4)], "start": 1}
    prices["transition"] = [[0.6, 0.4], [0.3, 0.7]] if random_price else np.eye(2)
    given = {"weeks": 3, "inflow_model": "historical", "prices": prices, "final_price": 0}
    result = season(Case(prices={"energy": [1]}, plants=plants, season=given), by_owner=False)
    assert result.bound == pytest.approx(published, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_falls_to_the_deterministic_equivalent(seed):
    data = random_valley(seed)
    model = weekly(Case(**data))[0]
    exact = deterministic_equivalent(data, model.inflows)
    log = list(train(Policy(model), [], StoppingRule(1e-9, 12), 0))
    bounds = np.array([each.bound for each in log])
    assert bounds[-1] == pytest.approx(exact, rel=1e-4)
    assert np.diff(bounds).max() <= 1e-7 * abs(exact)  # HiGHS's own tolerance
    assert abs(log[-1].mean - exact) <= 2 * (log[-1].high - log[-1].mean) + 1e-4 * abs(exact)


def test_pruning_keeps_the_lowest_cut_at_every_trial():
    rng = np.random.default_rng(0)
    cuts, trials = Cuts(rng.normal(size=60), rng.normal(size=(60, 3))), rng.normal(size=(20, 3))
    kept = pruned(cuts, trials)
    assert len(kept.intercept) < 20
    assert kept.at(trials).min(axis=1) == pytest.approx(cuts.at(trials).min(axis=1))


def test_the_inflow_model_recovers_a_planted_persistence():
    rng, flows = np.random.default_rng(0), [np.full((4000, 1), 10.0)]
    for _ in range(12):
        flows.append((4 + 0.6 * flows[-1]) * rng.gamma(20, 1 / 20, (4000, 1)))
    flows = np.stack(flows, axis=1)
    model = InflowModel.fitted(flows[:, 5:], flows[:, 4:-1], True)
    assert model.persistence == pytest.approx(0.6, abs=0.04)
    assert model.sample(4000, rng)[:, -1].std() == pytest.approx(flows[:, -1].std(), rel=0.05)


def test_a_sampled_inflow_is_never_negative_and_keeps_the_mean():
    rng = np.random.default_rng(0)
    flows = (
        rng.gamma(0.3, 50, (8, 1, 2)) * rng.gamma(0.5, 1, (8, 53, 2)) * (rng.random((53, 1)) > 0.3)
    )
    model = InflowModel.fitted(flows[:, 1:], flows[:, :-1], True)
    for each in (model, model.pooled(3)):
        paths = each.sample(20_000, rng)
        assert paths.min() >= 0
        assert paths.mean() == pytest.approx(flows[:, 1:].mean(), rel=0.02)


def short_snow_river(**season_keys):
    return read_case("snow-river").replace(season={"weeks": 10, "outcomes": 3, **season_keys})


@pytest.mark.slow
def test_the_controls_narrow_the_interval_and_keep_its_cover():
    model = weekly(short_snow_river(first_week=18, outcomes=None))[0]
    policy, scenarios = trained(model), drawn(model, 4000)
    decisions = policy.simulate(scenarios)
    values = decisions.earned.sum(axis=1) + decisions.volume_m3[:, -1] @ model.plants.final_value
    controls = control_variates(policy, scenarios, decisions)
    assert controls.shape == (4000, 4)
    assert np.abs(controls.mean(axis=0)).max() < 3 / np.sqrt(4000)
    whole, plain = estimate(values, controls), estimate(values)
    assert plain.low <= whole.mean <= plain.high
    assert whole.high - whole.low < (plain.high - plain.low) / 4
    parts = map(estimate, np.split(values, 40), np.split(controls, 40))
    assert sum(part.low <= whole.mean <= part.high for part in parts) >= 34


def test_cuts_from_pooled_outcomes_lie_above_the_value_with_all_of_them():
    data = random_valley(3)
    model = weekly(Case(**data))[0]
    exact, trials = deterministic_equivalent(data, model.inflows), trained(model).trials
    pooled, whole = Policy(model), Policy(model)
    pooled.backward_pass(trials, 1)
    whole.backward_pass(trials)
    assert pooled.bound() > whole.bound() + 1e-4 * abs(exact)
    assert whole.bound() >= exact - 1e-7 * abs(exact)


def test_the_head_price_is_what_a_stored_m3_adds_to_the_true_income():
    tailwater = {"elevation": 640, "pond_level": 620, "pond_share": 0.8}
    model, production = weekly(short_snow_river().replace_plant("Summit", tailwater=tailwater))
    scenarios = drawn(model, 20)
    decisions = trained(model).simulate(scenarios)
    decisions = decisions._replace(volume_m3=0.1 * model.plants.high_m3 + 0.8 * decisions.volume_m3)
    price = Evaluation(model, production, scenarios, decisions).head_price()
    for lake, week in ((0, 3), (1, 4), (1, 9)):
        more_m3 = decisions.volume_m3.copy()
        more_m3[:, week, lake] += 1000
        before, after = (
            Evaluation(model, production, scenarios, each).income.sum() / 20
            for each in (decisions, decisions._replace(volume_m3=more_m3))
        )
        assert price[lake, week] == pytest.approx((after - before) / 1000, rel=0.01)


@pytest.mark.slow
def test_water_stored_above_is_worth_what_it_adds_below():
    """Against the plain way: put more water in, and simulate both owners again."""
    case = short_snow_river(weeks=20, first_week=10).replace_plant(
        "Lake", volume=None, level=None, tailwater=None, head=70
    )
    model = weekly(case)[0]
    scenarios, river, division = drawn(model, 48), case.network(), np.ones(3)
    upper, lower = owner_policies.plan_segments(river, model, division, scenarios, trained)
    worth = owner_policies.stored_above(river, model, division, [upper, lower]).by_entry[1][0, 0]

    def earned_below(more_m3):
        jumps_m3 = np.full(upper.decisions.volume_m3.shape, np.nan)
        jumps_m3[:, 0] = upper.decisions.volume_m3[:, 0] + more_m3
        decisions = upper.policy.simulate(upper.scenarios, jumps_m3)
        inflow_m3s = lower.scenarios.inflow_m3s.copy()
        inflow_m3s[..., -1] = decisions.release_m3s[:, :, 0] @ model.market.hours / 168
        earned = lower.policy.simulate(Scenarios(inflow_m3s, scenarios.market_state)).earned.sum(
            axis=1
        )
        return (earned + decisions.volume_m3[:, -1, 0] * model.plants.final_value[1]).mean()

    assert worth == pytest.approx((earned_below(2e6) - earned_below(0)) / 2e6, rel=0.05)


@pytest.mark.parametrize(
    ("transition", "chances"),
    [
        ([[0.9999, 0.0001], [0.0003, 0.9997]], [0.75, 0.25]),
        ([[1, 1e-18], [3e-18, 1]], [0.75, 0.25]),
        ([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]], [0.25, 0.5, 0.25]),
        ([[1, 0, 0], [1e-6, 1 - 4e-6, 3e-6], [0, 0, 1]], [5 / 12, 0, 7 / 12]),
    ],
)
def test_a_price_chain_starts_at_its_long_run_chances(transition, chances):
    prices = {"states": [1.0] * len(chances), "transition": transition, "start": None}
    assert weekly(short_snow_river(prices=prices))[0].market.first == pytest.approx(chances)


def test_a_fresh_start_leaves_the_later_solves_warm():
    model = weekly(short_snow_river())[0]
    solver = StageProblem(model).load(9, 0, Policy(model).cuts[9][0])
    solver._start_afresh()
    assert solver._highs.getOptions().presolve == "off"
