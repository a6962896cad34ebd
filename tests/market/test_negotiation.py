import brute
import numpy as np
import pytest
import samples
from audit import assert_sound
from hypothesis import given, settings
from hypothesis import strategies as st

from tailrace import Case, Deal, InfeasibleError, Negotiation, negotiate, random_river, read_case
from tailrace.market.rules.deal_rules import Geometric

MECHANISMS = ["chain", "pairwise"]
QUICK = {"idle_rounds": 1}


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_the_dissertations_two_plants(two_plants, mechanism):
    result = negotiate(two_plants, mechanism)
    assert (result.alone.total, result.agreed.total) == (165, 170)
    assert result.agreed.owners == {"Upper": 92.5, "Lower": 77.5}


def test_figure_6s_payments():
    deals = [Deal(("Upper",), ("Lower",), loss=3, gain=4, grid_steps=k) for k in (1, 2, 3, 4)]
    assert [Geometric().payment(deal) for deal in deals] == [5, 6, 6.5, 6.75]


def test_pairwise_records_its_probe_and_pays_for_the_hour(two_plants):
    result = negotiate(two_plants, "pairwise")
    assert result.probes.to_numpy().tolist() == [[1, "upper", 0, 1, 10, 5]]
    assert result.payments.to_numpy().tolist() == [["Lower", "Upper", 0, 12.5, "offer", "upper"]]


@pytest.mark.parametrize("mechanism", MECHANISMS)
@settings(max_examples=15)
@given(
    seed=st.integers(0, 10_000),
    owners=st.lists(st.sampled_from("ABC"), min_size=6, max_size=6),
    is_open=st.booleans(),
)
def test_water_and_money_are_conserved(mechanism, seed, owners, is_open):
    case = random_river(seed, steps=6)
    plants = [plant.replace(owner=owner) for plant, owner in zip(case.plants, owners, strict=False)]
    case = case.replace(plants=plants, boundary="open" if is_open else "cyclic")
    assert_sound(negotiate(case, mechanism, parameters=QUICK))


@pytest.mark.parametrize("mechanism", MECHANISMS)
@given(samples.two_plants())
def test_an_agreement_keeps_every_kind_of_limit(mechanism, data):
    try:
        result = negotiate(Case(**data), mechanism, parameters=QUICK)
    except InfeasibleError:
        return
    assert_sound(result)
    for plant in data["plants"]:
        plan = result.agreed.plants[plant["name"]]
        supply = plan.release_m3s + np.diff(plan.volume_m3) / (60 * data["step_minutes"])
        assert plan.revenue == pytest.approx(
            brute.revenue(data, plant, supply, plan.release_m3s), abs=1e-6
        )


@pytest.mark.parametrize(
    ("name", "mechanism", "best", "share"),
    [
        ("three-plants-summer", "chain", 29354.959, 0.999),
        ("three-plants-winter", "chain", 22165.783, 0.99),
        ("confluence", "chain", 48075.011, 0.98),
        ("four-reservoirs", "chain", 401.3, 0.999),
        ("three-plants-summer", "pairwise", 29354.959, 0.5),
        ("three-plants-winter", "pairwise", 22165.783, 0.35),
    ],
)
def test_the_share_of_what_a_solver_found(name, mechanism, best, share):
    result = negotiate(name, mechanism)
    assert_sound(result)
    assert result.gain >= share * (best - result.alone.total)


def test_later_rounds_leave_a_local_optimum():
    """The first release's far longer search gained 542.0."""
    quick, normal = (Negotiation(random_river(6007), effort=each) for each in ("quick", "normal"))
    quick.run_model(), normal.run_model()
    assert quick.gain < 0.98 * 542.0 < normal.gain


def test_a_lone_bid_finds_what_others_miss_across_a_fractional_delay():
    """Bids for whole changes leave this river at 71 % of the 91.08 that HiGHS finds."""
    assert negotiate(random_river(2122)).gain > 0.95 * 91.08


def test_a_third_owner_who_is_harmed_is_compensated(two_plants):
    third = two_plants.plant("lower").replace(
        name="mouth", owner="Third", prices={"energy": [0, 0, 0, 2]}
    )
    case = two_plants.replace(plants=[*two_plants.plants, third]).replace_plant(
        "lower", downstream="mouth"
    )
    result = negotiate(case, "pairwise")
    assert_sound(result)
    paid = result.payments[result.payments["kind"] == "compensation"]
    assert (set(paid["payee"]), paid["amount"].sum()) == ({"Third"}, pytest.approx(2))


def test_going_alone_is_the_same_whatever_is_chosen_and_in_any_order():
    case = read_case("five-owners").replace_plant("gorge", owner="Alder")
    one, other = negotiate(case, seed=1), negotiate(case, "pairwise", "loss-only", seed=2)
    assert one.alone.to_dict() == other.alone.to_dict()
    assert one.internal_gain["Alder"] > 100
    turned = negotiate(case.replace(plants=case.plants[::-1]), seed=1)
    assert turned.agreed.to_dict() == one.agreed.to_dict()


def test_an_owner_keeps_its_own_lower_plant_feasible(two_plants):
    case = two_plants.replace_plant("lower", release={"min": [0, 1, 0, 0]})
    with pytest.raises(InfeasibleError, match="timing"):
        negotiate(case)
    assert negotiate(case.replace_plant("lower", owner="Upper")).alone.total == 170


def test_a_plant_that_is_fined_pays_the_one_above_for_help(two_plants):
    result = negotiate(
        two_plants.replace_plant("lower", release={"min": [1, 0, 0, 0], "min_price": 0.1})
    )
    assert [
        outcome.plants["lower"].accounts["breaches"] for outcome in (result.alone, result.agreed)
    ] == [-360, 0]
    assert result.payments[["payer", "payee"]].to_numpy().tolist() == [["Lower", "Upper"]]


def test_it_works_with_hill_charts_heads_and_regulation():
    result = negotiate("real-plants", parameters=QUICK)
    assert_sound(result)
    assert result.gain > 0.02 * result.alone.total


def test_separate_rivers_make_separate_deals(two_plants):
    upper, lower = two_plants.plants
    twins = [
        upper.replace(name="u2", owner="U2", downstream="l2", delay_hours=0),
        lower.replace(name="l2", owner="L2"),
    ]
    result = negotiate(two_plants.replace(plants=[upper, lower, *twins]))
    assert result.owners["gain"].to_dict() == {"U2": 0, "L2": 0, "Upper": 2.5, "Lower": 2.5}


def test_water_values_of_the_worked_example(two_plants):
    """Alone, the upper plant would sell a third hour of water at 35, and the lower plant at 30."""
    values = (
        negotiate(two_plants).water_values.set_index(["outcome", "plant", "step"]).sort_index()
        * 3600
    )
    assert values.loc["alone", "upper", 3].tolist()[0] == pytest.approx(35)
    assert values["own_per_m3"]["alone", "lower"].tolist() == pytest.approx([30, 50, 0, 0])
    assert values["externality_per_m3"]["alone", "lower"].tolist() == [0] * 4
    assert values["externality_per_m3"]["alone", "upper", 3] == pytest.approx(30)


def test_rounds_that_are_cut_off_say_so():
    assert not negotiate("three-plants-summer", "pairwise", max_rounds=2).converged
