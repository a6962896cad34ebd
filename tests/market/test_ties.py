"""How much of a gain costs the sellers nothing."""

from pathlib import Path

import pytest
from described import said, sentences

import tailrace
from tailrace import Case, negotiate

RIVERS = Path(__file__).parents[1] / "data" / "small-rivers"


def first_lines(result):
    return " ".join(sentences(tailrace.describe(result).opening))


def lake_and_mill(prices, hours_of_water):
    turbine = [{"name": "turbine", "flow": [0, 1], "power": [0, 1]}]
    volume = {"max": 3600 * hours_of_water, "initial": 3600 * hours_of_water, "final": 0}
    lake = {"name": "lake", "downstream": "mill", "delay_hours": 1, "volume": volume}
    plants = [{**lake, "units": turbine}, {"name": "mill", "units": turbine}]
    return Case(flow_step=1, prices={"energy": prices}, plants=plants)


def test_a_gain_that_is_all_a_tie_says_so_in_the_first_lines():
    """A earns 50 in either of two hours, and B earns 50 or 10 an hour later."""
    result = negotiate(RIVERS / "tie.toml")
    assert (result.gain, result.costless_gain) == (40, 40)
    assert "All of the gain rests on ties" in first_lines(result)


def test_the_same_river_an_hour_on_has_no_gain_and_prints_no_verdict_on_it():
    result = negotiate(RIVERS / "tie-rotated.toml", stability=True)
    assert (result.gain, result.costless_gain) == (0, 0)
    assert "ties" not in said(result) and "agreement holds" not in said(result)


def test_a_gain_that_costs_the_seller_something_rests_on_no_tie():
    result = negotiate("two-plants")
    assert (result.gain, result.costless_gain) == (5, 0)
    assert "ties" not in said(result)


def test_giving_up_a_threat_is_no_tie():
    result = negotiate("three-plants-summer", behaviours={"Highland": "threat"}, effort="quick")
    assert result.announcement_cost["Highland"] > 0
    assert result.costless_gain == 0 and "ties" not in said(result)


@pytest.mark.parametrize(("below", "is_large"), [(55, True), (59.75, False)])
def test_a_tie_is_told_apart_from_the_rest_of_a_gain(below, is_large):
    """The lake has two hours of water. Alone it takes the hour at 90, and the later one at 60.

    The earlier one costs it nothing, and gives the mill 60 for `below`. To go an hour before the 90
    costs it 40, and gives the mill 90 for 40.
    """
    result = negotiate(lake_and_mill([60, 60, below, 1, 50, 90, 40, 1] + [1] * 16, 2))
    assert result.costless_gain == pytest.approx(60 - below)
    assert result.gain > result.costless_gain
    assert "rests on ties" in said(result)
    assert ("rests on ties" in first_lines(result)) is is_large
