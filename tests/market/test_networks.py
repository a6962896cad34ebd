"""Negotiations on rivers with forks, pumps and shared plants. All figures are invented."""

from pathlib import Path

import numpy as np
import pytest
from pumped_rivers import enumerated_optimum, tiny_river

import tailrace
from tailrace import Case, InputError, Negotiation, negotiate, optimum, random_river, schedule

pytestmark = pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")

NETWORKS = Path(__file__).parents[1] / "data" / "networks"
FEATURES = {"forks": True, "pumps": True, "shares": True}


def network(name):
    return tailrace.read_case(NETWORKS / f"{name}.toml")


def assert_water_balances(case, outcome):
    """Follow every m³ of a cyclic river through its branches and pumps, without the product."""
    plans = outcome.plants
    gained = {plant.name: np.zeros(case.steps) + plant.inflow for plant in case.plants}
    for plant in case.plants:
        plan = plans[plant.name]
        pumped = plan.pumped_m3s if plant.pumps else 0
        assert plan.release_m3s.min() >= 0
        assert not (plan.release_m3s * pumped).any()
        gained[plant.intake or plant.name] += pumped - plan.release_m3s
        if plant.downstream:
            whole, part = divmod(plant.delay_hours, 1)
            early, late = (np.roll(plan.release_m3s, int(whole) + more) for more in (0, 1))
            gained[plant.downstream] += (1 - part) * early + part * late - pumped
    for name, plan in plans.items():
        assert np.diff(plan.volume_m3) == pytest.approx(3600 * gained[name], abs=1e-3)


def assert_money_balances(result):
    income = dict.fromkeys(result.agreed.owners, 0.0)
    for plant in result.case.plants:
        for owner, share in (plant.shares or {plant.owner_name: 1}).items():
            if plant.units:
                income[owner] += share * result.agreed.plants[plant.name].revenue
    for payment in result.payments.itertuples():
        income[payment.payer] -= payment.amount
        income[payment.payee] += payment.amount
    assert result.agreed.owners == pytest.approx(income, abs=1e-5)
    assert not result.below_alone


@pytest.mark.parametrize("seed", [3, 4, 11])
def test_water_and_money_balance_and_nobody_regrets(seed):
    case = random_river(seed, plants=3, **FEATURES)
    result = negotiate(case, effort="quick", stability=False)
    assert result.gain > 0
    assert_water_balances(case, result.alone)
    assert_water_balances(case, result.agreed)
    assert_money_balances(result)
    assert max(result.regret.values()) < 0.005
    reported = result.deals.groupby("owner")[["reported", "received"]].sum().sum(axis=1)
    assert (result.owners["gain"][reported.index] >= reported - 0.01).all()


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_the_agreement_on_a_tiny_river_is_the_best_of_all_schedules(seed):
    data = tiny_river(seed)
    for plant in data["plants"]:
        plant["owner"] = "B" if plant["name"] == "pond" else "A"
    model = Negotiation(Case(**data), effort="quick")
    model.run_model()
    assert model.total == pytest.approx(enumerated_optimum(data))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_whole_share_or_an_outlet_of_no_capacity_changes_nothing(seed):
    case = random_river(seed, plants=2, steps=12)
    plain = negotiate(case, stability=False)
    whole = case.replace(plants=[plant.replace(shares={plant.name: 1}) for plant in case.plants])
    assert negotiate(whole, stability=False).agreed.to_dict() == plain.agreed.to_dict()

    shut = {"name": "gate", "intake": "p1", "downstream": "p2", "release": {"max": 0}}
    forked = negotiate(case.replace(plants=[*case.plants, shut]), stability=False)
    assert forked.alone.owners == pytest.approx(plain.alone.owners)
    assert forked.agreed.total == pytest.approx(plain.agreed.total)


@pytest.mark.parametrize("name", ["tunnel", "spill-elsewhere"])
def test_each_outlet_to_another_owner_has_a_tariff_that_holds_it(name):
    result = negotiate(network(name), stability=False)
    assert (result.alone.owners["A"], result.agreed.total) == pytest.approx((1940, 3970))
    sold = result.tariffs[result.tariffs["seller"] == "A"]
    assert sold["buyer"].tolist() == ["C", "B"]
    assert result.regret["A"] == 0
    assert not result.exact


@pytest.mark.parametrize("below_falls", [None, "sea"])
def test_each_branch_pays_for_its_own_water_and_no_money_runs_in_a_circle(below_falls):
    case = network("tunnel").replace_plant("falls", downstream=below_falls)
    result = negotiate(case, stability=False)
    sold = result.tariffs[result.tariffs["seller"] == "A"]
    fees = dict(zip(sold["buyer"], sold["fee"], strict=True))
    assert fees == pytest.approx(dict(-result.owners["net_payments"][["B", "C"]]))
    assert len(result.payments) == 2


def test_the_right_to_pump_from_a_neighbours_pond_is_bought():
    result = negotiate(network("pump-two-owners"), stability=True)
    assert (result.alone.total, result.agreed.total) == pytest.approx((520, 1170))
    assert not result.alone.plants["upper"].pumped_m3s.any()
    assert result.exact
    assert result.costless_gain == 0
    assert min(result.tariffs["release"][0]) == -2
    assert result.stay_out["B"] == pytest.approx(520)
    assert schedule(network("pump-one-owner")).alone.total == pytest.approx(1170)


@pytest.mark.parametrize("behaviour", ["truthful", "threat"])
def test_no_search_pumps_from_a_neighbour_without_a_deal(behaviour):
    """The owner has a plant below the pond too, and the horizon is too long to enumerate."""
    case = network("pump-two-owners").replace(prices={"energy": [10, 14, 90, 70, 12, 100] * 4})
    mill = {"name": "mill", "owner": "A", "units": [{"flow": [0, 2], "power": [0, 1]}]}
    upper, lower = case.plants
    case = case.replace(plants=[upper, lower.replace(downstream="mill"), mill])
    model = Negotiation(case, behaviours={"A": behaviour}, effort="quick")
    assert model.rounds[0].position["upper"].release_m3s.min() == 0
    model.run_model()
    assert model.standing.position["upper"].release_m3s.min() == -2

    outside = Negotiation(case, behaviours={"B": "stay-out"}, effort="quick")
    outside.run_model()
    assert outside.standing.position["upper"].release_m3s.min() == 0


@pytest.mark.parametrize("owner", ["A", "B"])
@pytest.mark.parametrize("pump", [{"flow": 10, "power": 12.5}, {"flow": [5, 10], "power": [7, 13]}])
def test_a_closed_loop_pumps_within_the_room_of_its_lower_basin(owner, pump):
    upper = {"name": "upper", "owner": "A", "downstream": "lower", "pumps": [pump]}
    upper |= {"volume": {"max": 288_000, "initial": 72_000}, "max_flow": 14, "max_mw": 14}
    lower = {"name": "lower", "owner": owner, "volume": {"max": 130_000, "initial": 100_000}}
    prices = 3 * [20, 12, 10, 15, 70, 90, 60, 40]
    case = Case(flow_step=1, prices={"energy": prices}, plants=[upper, lower])
    model = Negotiation(case, effort="quick")
    model.run_model()
    assert model.total == pytest.approx(optimum(case, start=None).optimum.total)


def test_what_is_pumped_leaves_the_pond_at_once_and_comes_back_late():
    case = network("pump-two-owners").replace_plant("upper", delay_hours=1.5)
    case = case.replace(prices={"energy": [10, 14, 90, 70, 12, 100] * 3})
    result = negotiate(case, stability=False)
    assert_water_balances(case, result.agreed)
    assert result.agreed.total == pytest.approx(optimum(case, start=None).optimum.total, rel=0.01)


@pytest.mark.parametrize(("name", "upper", "gain"), [("share-50", 127.5, 5), ("share-80", 152, 0)])
def test_an_owner_counts_its_part_of_a_plant_below(name, upper, gain):
    result = negotiate(network(name))
    assert (result.alone.owners["Upper"], result.gain) == pytest.approx((upper, gain))
    assert result.exact


def test_a_search_counts_that_part_too():
    """Six days of the same four hours, which are too many to enumerate."""
    gains = []
    for name in ("share-50", "share-80"):
        case = network(name).replace(prices={"energy": [30, 50, 40, 35] * 6})
        volume = {"max": 43_200, "initial": 43_200}
        result = negotiate(case.replace_plant("upper", volume=volume), stability=False)
        gains.append(result.gain)
    assert gains == pytest.approx([30, 0])


def fund_below(share=0.8):
    """One operator runs both plants, and would favour the one that is all its own."""
    case = network("share-50")
    return case.replace_plant("lower", owner="Upper", shares={"Upper": 1 - share, "Fund": share})


def test_a_shareholder_with_no_plant_buys_the_release_and_is_a_party():
    result = negotiate(fund_below(), rule="shapley")
    assert result.alone.owners == pytest.approx({"Upper": 105, "Fund": 60})
    assert result.agreed.owners == pytest.approx({"Upper": 107.5, "Fund": 62.5})
    assert result.tariffs[["plant", "seller", "buyer"]].values.tolist() == [
        ["upper", "Upper", "Fund"]
    ]
    assert max(result.regret.values()) == 0


def test_a_shareholder_that_stays_out_does_not_count():
    result = negotiate(fund_below(), behaviours={"Fund": "stay-out"}, stability=False)
    assert result.gain == 0


def test_an_outlet_that_earns_for_another_owner_gets_water_only_by_a_deal():
    line = {"flow": [0, 2], "power": [0, 2]}
    dam = {"name": "dam", "owner": "A", "inflow": 2, "volume": {"max": 7200, "initial": 0}}
    tunnel = {"name": "tunnel", "owner": "B", "intake": "dam"}
    plants = [dam | {"units": [line]}, tunnel | {"units": [line | {"power": [0, 6]}]}]
    result = negotiate(Case(flow_step=1, prices={"energy": [10, 20]}, plants=plants))
    assert result.alone.owners == pytest.approx({"A": 60, "B": 0})
    assert result.agreed.total == pytest.approx(180)
    assert result.tariffs["buyer"].tolist() == ["B"]
    assert result.regret["A"] == 0


def test_branches_that_rejoin_at_the_forks_own_owner():
    case = network("tunnel").replace_plant("sea", owner="A")
    assert case.network().turns() == [["dam", "gate"], ["falls"], ["sea"]]
    result = negotiate(case, stability=False)
    assert result.agreed.total == pytest.approx(3970)
    assert result.tariffs["plant"].tolist() == ["falls", "gate"]
    assert max(result.regret.values()) == 0
    assert_money_balances(result)


@pytest.mark.parametrize("name", ["tunnel", "pump-two-owners", "share-50"])
def test_posted_prices_gain_where_pairwise_and_the_natural_flow_say_why_not(name):
    case = network(name)
    if case.plants[0].pumps:  # a price cannot say that a pond would run dry
        case = case.replace_plant("lower", volume={"max": 36_000, "initial": 18_000})
    assert negotiate(case, mechanism="prices", stability=False).gain > 0
    with pytest.raises(InputError, match="pairwise trades one release"):
        negotiate(case, mechanism="pairwise")
    with pytest.raises(InputError, match="one outlet, one owner and no pumps"):
        negotiate(case, rights="natural-flow")


def test_pairwise_takes_pumps_that_draw_on_no_neighbour():
    upper, lower = tailrace.read_case("two-plants").plants
    pumps = [{"flow": [1], "power": [2]}]
    lower = lower.replace(volume={"max": 1, "initial": 0}, pumps=pumps)
    case = tailrace.read_case("two-plants").replace(plants=[upper, lower])
    assert negotiate(case, mechanism="pairwise", stability=False).gain == pytest.approx(5)


def test_the_rules_that_need_a_tree_say_where_there_is_none():
    assert negotiate(network("tunnel"), rule="average-tree", stability=False).gain > 0
    apart = network("tunnel").replace_plant("falls", downstream=None)
    with pytest.raises(tailrace.TailraceError, match="take different branches"):
        negotiate(apart, rule="average-tree", stability=False)
    with pytest.raises(tailrace.TailraceError, match="Fund runs no plant"):
        negotiate(fund_below(), rule="myerson", stability=False)


def test_a_sweep_counts_the_income_of_a_shareholder_who_drops_out():
    rows = tailrace.sweep(fund_below(), {"lower.shares.Fund": [0]}, stability=False)
    assert rows["owner"].tolist() == ["Upper", "Fund"]
    assert rows["income_change"].sum() == pytest.approx(0)


def test_a_student_is_offered_a_deal_on_pumping():
    assert tailrace.Play(network("pump-two-owners"), "A").offer.revenue_change > 0
