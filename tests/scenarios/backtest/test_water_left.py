"""A run that ends a reservoir too low gains nothing by the water that it took from there."""

import pytest

from tailrace import StandingTerms, backtest
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.contract.study_years import StudyYears
from tailrace.scenarios.contract.trials import Trials, Workshop
from tailrace.scenarios.runs.store import Store
from tests.support.long_runs import STEP_M3, peaking_river, turbines

STEP_VALUE = 6 * 50  # of 1 m³/s for one step, at one plant
SALE = {"plant": "lake", "seller": "Up", "buyer": "Down"}
STEADY = StandingTerms(releases=[SALE | {"limits": [{"cap": 1}], "breach_charge": 1}])


def late_peak(lake=(), volume=(), **mill):
    """The lake's own price makes it send 4 of its 8 steps of water in the last step."""
    lake = {"prices": {"energy": 7 * [50] + [51]}, "release": {"initial": 1}} | dict(lake)
    mill["volume"] = {"max": 12 * STEP_M3, "initial": 6 * STEP_M3} | dict(volume)
    return peaking_river(2, lake, mill, prices={"energy": 8 * [50]})


@pytest.mark.parametrize("volume", [{}, {"final_min": 6 * STEP_M3}])
def test_a_pond_pays_for_ending_short_while_its_water_is_credited_in_transit(volume):
    """The mill must pass 1 m³/s. It gets 5 steps of water in time, and takes 3 from its pond."""
    result = backtest(late_peak(volume=volume, release={"min": 1}), terms=STEADY)
    alone, agreed = result.alone.plants["mill"], result.agreed.plants["mill"]
    assert alone.volume_m3[-1] == pytest.approx(3 * STEP_M3)
    assert alone.accounts["transit"] == pytest.approx(4 * STEP_VALUE)
    assert alone.accounts["stored"] == pytest.approx(-3 * STEP_VALUE)
    assert agreed.accounts["stored"] == 0
    assert (alone.revenue, agreed.revenue) == pytest.approx((9 * STEP_VALUE, 9 * STEP_VALUE))
    assert result.daily_gain.sum() == pytest.approx(result.gain)
    assert result.water_left["value"].tolist() == pytest.approx([0, 0], abs=1e-6)


def test_the_plants_below_pay_too_even_if_water_in_transit_has_no_value():
    case = late_peak(release={"min": 1})
    lake, mill = case.to_dict()["plants"]
    weir = {"name": "weir", "owner": "Down", "units": turbines(2), "transit_value": 0}
    case = case.replace(plants=[lake, mill | {"downstream": "weir"}, weir])
    weir = backtest(case, terms=STEADY).alone.plants["weir"]
    assert weir.revenue == pytest.approx((8 - 3) * STEP_VALUE)


def test_a_search_for_terms_knows_what_the_grid_takes_from_a_pond():
    """Under the terms 7.75 steps of water arrive in time, and the mill releases 8."""
    case = late_peak(lake={"delay_hours": 1.5, "release": {"initial": 0}})
    year, trials = StudyYears(case, DailyPlanning()).own, Trials(Workshop(Store(), 1, workers=1))
    agreed = trials.accounts(year, STEADY)
    assert agreed.outcome.plants["mill"].accounts["stored"] == 0
    assert trials.uncharged_drawdown(year, STEADY) == pytest.approx(0.25 * STEP_VALUE)
