import pytest
from described import said

import tailrace
from tailrace import Case, negotiate


def two_owners(prices, delay_hours, upper_flow, lower_flow):
    """A lake with four hours of 1 m³/s to release, above a plant that cannot store."""
    upper = {
        "name": "upper",
        "downstream": "lower",
        "delay_hours": delay_hours,
        "volume": {"max": 14_400, "initial": 14_400, "final": 0},
        "units": [{"flow": upper_flow, "power": [2 * flow for flow in upper_flow]}],
    }
    lower = {"name": "lower", "units": [{"flow": lower_flow, "power": [3 * f for f in lower_flow]}]}
    return Case(flow_step=1, prices={"energy": prices}, plants=[upper, lower])


@pytest.fixture(scope="module")
def needs_a_jump():
    """The lower plant runs for two hours only if the lake sends all its water at once."""
    return two_owners([43, 71, 86, 50, 55, 13], 1.5, [1, 2], [2, 3])


@pytest.mark.parametrize("seed", [200, 204, 217, 223])
def test_a_search_that_comes_to_rest_begins_again(seed):
    """On these short rivers, the search first comes to rest with under a third of the gain."""
    case = tailrace.random_river(seed, 3, 6 + 2 * (seed % 4))
    assert negotiate(case, "prices").gain > 0.8 * negotiate(case).gain > 0


def test_an_owner_keeps_its_own_coordination():
    """One owner has all but the last plant, whose low prices leave only a little to trade."""
    case = tailrace.read_case("five-owners")
    for plant in case.plants:
        case = case.replace_plant(plant.name, owner="Neighbour" if plant.name == "weir" else "Us")
    case = case.replace_plant("weir", prices={"energy": [p / 10 for p in case.prices.energy]})
    result = negotiate(case, "prices", parameters={"price_rounds": 3})
    assert result.internal_gain["Us"] > 100 * result.gain > 0
    assert result.history["gain"].min() >= 0


def test_prices_that_win_nothing_say_why_and_that_chain_may_gain(needs_a_jump):
    posted = negotiate(needs_a_jump, "prices")
    assert posted.gain == 0 < negotiate(needs_a_jump).gain
    for result in (posted, tailrace.compare(needs_a_jump, ["equal"], "prices", workers=1)):
        assert "the least loads or start costs of upper and lower" in said(result)
        assert "chain tries whole schedules, and may gain" in said(result)


def test_prices_are_not_blamed_where_nothing_can_be_gained(two_plants):
    case = two_plants.replace_plant("upper", delay_hours=0)
    assert "may gain" in said(negotiate(case, "prices"))
    assert "may gain" not in said(negotiate(case, "prices", bound_s=5))
    assert "may gain" not in said(negotiate(case, "pairwise"))
    assert "may gain" not in said(negotiate(two_plants, "prices"))


def test_prices_are_not_blamed_for_a_refusal(two_plants):
    text = said(negotiate(two_plants, "prices", behaviours={"Upper": "threshold"}))
    assert "an owner refused the deal" in text and "may gain" not in text
