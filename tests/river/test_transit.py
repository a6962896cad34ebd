"""Water that is still travelling at the end counts only as far as it could be used."""

from math import inf

import numpy as np
import pytest

import tailrace
from tailrace import Case
from tailrace.agents.dp.dynamic_program import Program
from tailrace.agents.messages import LateCap, Quote
from tailrace.agents.search.bids import bid_from
from tailrace.river.natural_flow import with_natural_flow
from tailrace.river.routing import Reach, Water
from tests.support import brute
from tests.support.long_runs import turbines

HOUR_M3 = 3600


def flat_river(price=50, delay_hours=2, **mill):
    """A lake passes its 3 m³/s for 24 hours to a mill that takes 2. Each makes 1 MW per m³/s."""
    lake = {"name": "lake", "downstream": "mill", "delay_hours": delay_hours, "inflow": 3}
    lake |= {"volume": {"max": 60 * HOUR_M3, "initial": 30 * HOUR_M3}, "units": turbines(10)}
    plants = [lake | {"release": {"initial": 3}}, {"name": "mill", "units": turbines(2)} | mill]
    return Case(flow_step=1, boundary="open", prices={"energy": 24 * [price]}, plants=plants)


def pond(most, initial, **keys):
    return {"max": most * HOUR_M3, "initial": initial * HOUR_M3, **keys}


@pytest.mark.parametrize(
    ("keys", "credit"),
    [
        ({}, 50 * 2 * 2),
        ({"delay_hours": 1.5}, 50 * 2 * 1.5),
        ({"delay_hours": {"hours": [1, 2], "share": [0.5, 0.5]}}, 50 * 2 * 2),
        ({"volume": pond(5, 4)}, 50 * (2 * 2 + 1)),
        ({"volume": pond(9, 4)}, 50 * 3 * 2),
        ({"transit_value": 0.01}, 0.01 * 3 * 2 * HOUR_M3),
        ({"price": -50}, -50 * 2 * 2),
    ],
)
def test_the_credit_is_for_what_the_turbines_pass_and_the_pond_has_room_for(keys, credit):
    mill = tailrace.schedule(flat_river(**keys)).alone.plants["mill"]
    assert mill.accounts["transit"] == pytest.approx(credit)


@pytest.mark.parametrize("mechanism", ["chain", "prices", "pairwise"])
def test_more_water_on_its_way_to_a_full_mill_is_no_gain(mechanism):
    result = tailrace.negotiate(flat_river(), mechanism=mechanism)
    by_hand = 50 * (24 * 3 + 24 * 2 + 2 * 2)
    assert (result.alone.total, result.agreed.total) == pytest.approx((by_hand, by_hand))


@pytest.mark.parametrize("continuous", [False, True])
def test_the_optimum_finds_no_such_gain_either(continuous):
    best = tailrace.optimum(flat_river(), continuous=continuous)
    assert (best.optimum.total, best.bound) == pytest.approx(2 * (50 * (24 * 3 + 24 * 2 + 2 * 2),))


@pytest.mark.parametrize("mechanism", ["chain", "prices", "pairwise"])
def test_a_deal_sends_late_water_up_to_the_cap(mechanism):
    """The lake would rather shut in the last two hours, which are a little cheaper for it."""
    own_prices = {"energy": 22 * [50] + [49, 49]}
    case = flat_river().replace_plant("lake", prices=own_prices, release={"initial": 3, "max": 4})
    result = tailrace.negotiate(case, mechanism=mechanism)
    assert result.alone.plants["lake"].release_m3s[-2:].sum() == 0
    assert result.agreed.plants["lake"].release_m3s[-2:].sum() == 4
    assert result.gain == pytest.approx(4 * 50 - 4 * 1)


def test_a_plant_that_chooses_its_end_makes_room_for_the_water_on_its_way():
    """Stored water is worth 60 to it, 10 more than selling it. Room for late water is worth 50."""
    worth = {"volume": [0, 9 * HOUR_M3], "value": [0, 9 * 60]}
    site = flat_river(volume=pond(9, 9, final_value=worth)).compile().sites["mill"]
    plan = Program(site, 1).best(Water(np.zeros(24), travelling_m3=7 * HOUR_M3))
    assert plan.release_m3s.sum() == 3
    assert plan.revenue == pytest.approx(3 * 50 - 3 * 60 + 7 * 50)


@pytest.mark.parametrize(
    ("spare", "amounts"),
    [
        (5, [-8, -4, 0, 4, 8]),
        (1, [-8, -4, 0, 4, 5]),
        (0, [-8, -4, 0, 1, 2]),
        (-1, [-5, -1, 0, 1, 2]),
    ],
)
def test_a_bid_for_late_water_bends_at_the_cap(spare, amounts):
    """Of a price of 4, one plant's 3 are capped."""
    quote = Quote(np.zeros((2, 5)), 4.0, 1.0, (LateCap(3.0, spare),))
    bid = bid_from(quote, Reach([(1, 1.0)], steps=2, seconds=1), np.zeros(2), 1.0, 2)
    assert bid.amount.tolist() == [5 * [0], amounts]


def test_a_window_and_the_natural_flow_value_late_water_as_the_whole_river_does():
    case = flat_river(volume=pond(5, 4), prices={"energy": 12 * [70] + 12 * [30]})
    model = case.compile()
    window = model.window(model.state, 12, 24)
    natural = with_natural_flow(model, tailrace.schedule(case).alone, ["lake", "mill"])
    assert window.sites["mill"].transit_credit(inf, 4 * HOUR_M3) == pytest.approx(50 * 5)
    assert natural.sites["mill"].transit_credit(inf, 0) == pytest.approx(50 * 5)


def small_open_line(seed):
    """Return a lake above a pond and a mill. The pond's kind of end goes round with the seed."""
    rng = np.random.default_rng(seed)
    worth = {"volume": [0, 2 * HOUR_M3], "value": [0, int(rng.integers(20, 200))]}
    ends = [{}, {"final_min": 0}, {"final_value": worth}, {"final_min": 0, "max_price": 0.001}]
    plants = [
        {"name": "lake", "downstream": "pond", "volume": pond(4, 4, final=0)},
        {"name": "pond", "downstream": "mill", "volume": pond(2, 1, **ends[seed % 4])},
        {"name": "mill"},
    ]
    for plant in plants:
        unit = {"name": "turbine", "count": 1, "rated_mw": 1, "efficiency": [0.9, 0.9]}
        unit["flow"] = [0, 4 if plant["name"] == "lake" else 1]
        plant |= {"head": int(rng.integers(50, 150)), "units": [unit]}
        if "downstream" in plant:
            plant["delay_hours"] = float(rng.choice([0.5, 1, 1, 2]))
            plant["release"] = {"initial": int(rng.integers(0, 2))}
    prices = rng.integers(10, 90, 3) - (70 if seed % 3 == 0 else 0)
    prices = {"energy": prices.tolist()}
    return {"flow_step": 1, "boundary": "open", "prices": prices, "plants": plants}


@pytest.mark.parametrize("seed", range(24))
def test_the_agents_and_the_optimum_agree_with_trying_every_schedule(seed):
    case = small_open_line(seed)
    best = brute.open_line_optimum(case)
    found = tailrace.optimum(Case(**case), start=None)
    assert (found.optimum.total, found.bound) == pytest.approx((best, best))
    assert tailrace.negotiate(Case(**case)).agreed.total == pytest.approx(best)
