"""Candidate terms come from the river's own figures. Every sum here is worked out by hand."""

import numpy as np
import pytest

from tailrace import StandingTerms
from tailrace.market.terms.binding import contract_under
from tailrace.planning.outlook.hindsight import Hindsight
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.contract.appraisal import (
    NATURAL,
    NO_REFERENCE,
    PROFILE,
    Effect,
    appraise,
    with_reference,
)
from tailrace.scenarios.contract.families import Choice, build_terms
from tailrace.scenarios.contract.one_line import terms_in_one_line
from tailrace.scenarios.contract.sales import sales_of
from tailrace.scenarios.contract.screening import Screening
from tailrace.scenarios.contract.study_years import StudyYears
from tailrace.scenarios.contract.trials import Workshop
from tailrace.scenarios.runs.store import Store
from tests.support.long_runs import STEP_M3, line_of_owners, peaking_river, turbines

KWH_PER_M3 = 1 / 3.6  # of turbines that make one MW for each m³/s
DATED = {"start": "2025-01-01", "timezone": "UTC"}


def terms_of(case, *choices, dealt_m3s=1.0):
    years = StudyYears(case, DailyPlanning())
    dealt = {plant.name: np.resize(dealt_m3s, case.steps) for plant in case.plants}
    return build_terms(case, sales_of(years, dealt), choices)


def bands(terms):
    return [(band.up_to, band.kwh_per_m3) for band in terms.releases[0].prices]


def test_a_full_price_follows_the_curve_of_the_plant_below_less_its_other_water():
    unit = {"flow": [0, 4, 8], "power": [0, 3.6, 5.4]}
    terms = terms_of(
        peaking_river(mill={"units": [unit], "inflow": 1}), Choice(0.5, level=1, on_arrival=True)
    )
    assert bands(terms) == [(3, 0.125), (7, pytest.approx(0.0625, abs=0.001))]
    assert terms.releases[0].travel_hours == 6


def test_the_lowest_level_charges_for_a_surge_and_makes_the_same_plans():
    """Up to 2 m³/s the water makes twice as much, so the seller should get half as much above."""
    case = peaking_river(lake={"delay_hours": 0})
    charge, price = (terms_of(case, Choice(1, level=level)) for level in (0, 1))
    assert bands(charge) == [(2, 0), (None, pytest.approx(-KWH_PER_M3 / 2, abs=0.001))]
    assert terms_in_one_line(charge) == (
        "lake: paid nothing up to 2 m³/s, charged 0.139 kWh/m³ above, at the spot price"
    )
    assert bands(price) == [(2, pytest.approx(KWH_PER_M3, abs=0.001))]
    hindsight = Hindsight(case.compile())
    one, other = (hindsight.run(contract_under(t, case).incentives()) for t in (charge, price))
    assert one.release_m3s["lake"] == pytest.approx(other.release_m3s["lake"])
    assert one.release_m3s["lake"].max() == pytest.approx(2)


def test_the_seller_is_not_paid_for_its_own_plants_below():
    lake, mill = peaking_river().plants
    weir = {"name": "weir", "owner": "Up", "units": turbines(2)}
    case = peaking_river().replace(plants=[lake, mill.replace(downstream="weir"), weir])
    terms = terms_of(case, Choice(1, level=1), Choice())
    assert bands(terms) == [(2, pytest.approx(KWH_PER_M3, abs=0.001))]


def test_bands_and_caps_leave_room_for_the_buyers_own_flood_by_month():
    flood = np.repeat(np.where((np.arange(365) >= 120) & (np.arange(365) < 181), 2, 0), 4)
    mill = {"units": turbines(3), "inflow": flood.tolist()}
    terms = terms_of(peaking_river(365, mill=mill, **DATED), Choice(1, 1, cap=1, by_month=True))
    (release,) = terms.to_dict()["releases"]
    assert release["limits"] == [
        {"from": "Jul", "to": "Apr", "cap": 3},
        {"from": "May", "to": "Jun", "cap": 1},
    ]
    assert [(band["from"], band["up_to"]) for band in release["prices"]] == [("Jul", 3), ("May", 1)]
    assert "kept at or under 1 to 3 m³/s by month" in terms_in_one_line(terms)


def test_limits_pass_on_the_buyers_licence_less_its_own_inflow():
    licence = {"min": 2.5, "max": 4.5, "ramp": 0.25, "min_price": 0.5}
    case = peaking_river(mill={"units": turbines(9), "inflow": 0.5, "release": licence})
    (release,) = terms_of(case, Choice(floor=1, cap=1, ramp=1)).releases
    assert release.limits[0].to_dict() == {"floor": 2, "cap": 4, "ramp": 0.25}
    assert release.breach_charge == 2 * 0.5


def test_terms_can_hold_the_seller_to_the_flows_of_daily_deals():
    choice = Choice(floor=1, cap=1, as_dealt=True)
    (release,) = terms_of(peaking_river(), choice, dealt_m3s=[1, 1, 3, 3, 1, 3, 4, 1]).releases
    assert release.limits[0].to_dict() == {"floor": 1, "cap": 3}


@pytest.mark.parametrize(
    ("owners", "priced", "kept"),
    [
        ("ABA", ["p1"], ["p1"]),
        ("ABA", ["p2"], ["p2"]),
        ("ABA", ["p1", "p2"], ["p1", "p2"]),
        ("ABC", ["p1"], ["p1", "p2"]),
        ("ABAC", ["p2"], ["p2", "p3"]),
    ],
)
def test_a_release_with_no_clause_stays_only_if_a_fee_needs_it(owners, priced, kept):
    choices = [Choice(float(f"p{number}" in priced)) for number in range(1, len(owners))]
    terms = terms_of(line_of_owners(owners), *choices)
    assert [release.plant for release in terms.releases] == kept


def test_a_finalist_loses_a_clause_that_never_binds_and_keeps_one_that_gains():
    years = StudyYears(peaking_river(2), DailyPlanning())
    sales = sales_of(years, {"lake": np.ones(8)})
    screening = Screening(sales, years.chosen, Workshop(Store(), 1, workers=1), least_gain=1)
    padded = (Choice(1, cap=1.6, on_arrival=True),)
    screening._try([padded])
    (release,) = screening.pruned(screening.terms_of(padded)).releases
    assert screening.terms_of(padded).releases[0].limits and release.prices and not release.limits


SALE = {"plant": "lake", "seller": "Up", "buyer": "Down", "reference_flow": 0}
PRICED = StandingTerms(releases=[SALE | {"prices": [{"up_to": 3, "kwh_per_m3": 1}]}])


def effect(paid, on_natural, on_alone):
    """Up loses 10 and Down gains 30, so a net payment of 20 shares the gain."""
    sums = (np.array([[amount]], float) for amount in (paid, on_natural, on_alone))
    return Effect(np.array([-10.0, 30.0]), *sums, worsens_breach=False)


@pytest.mark.parametrize(
    ("effects", "reference", "money_moved"),
    [
        # The price itself pays just what is due.
        ([effect(20, 500, 900)], NO_REFERENCE, 20),
        # It pays for peaking that would happen anyway, and a fee would have to take 980 back.
        ([effect(1000, 100, 990)], PROFILE, 10 + 10),
        # It pays for rain, which a fixed profile cannot take out.
        ([effect(520, 500, 510), effect(1520, 1500, 1510)], NATURAL, 20),
    ],
)
def test_the_reference_is_the_one_under_which_least_money_moves(effects, reference, money_moved):
    appraisal = appraise(PRICED, ["Up", "Down"], effects)
    assert (appraisal.gain, appraisal.reference) == (20, reference)
    assert appraisal.money_moved == pytest.approx(money_moved)


def test_terms_under_which_the_meters_share_the_gain_carry_less_price_risk():
    """By the meter each has 10 of the 20. With a fee of 20, they have -10 and 30 before it."""
    by_meter, by_fee = (appraise(PRICED, ["Up", "Down"], [effect(x, 9e9, 9e9)]) for x in (20, 0))
    costs = 0.03 * 20 + 0.01 * 20
    assert by_meter.merit == pytest.approx(20 - costs - 0.25 * 0.3 * np.hypot(10, 10))
    assert by_fee.merit == pytest.approx(20 - costs - 0.25 * 0.3 * np.hypot(10, 30))


def test_a_profile_is_the_flow_that_is_paid_what_going_alone_would_be():
    case = peaking_river(365, prices={"energy": 1460 * [50]}, **DATED)
    year = StudyYears(case, DailyPlanning()).own
    steps = np.bincount(year.month_of_step)
    flows_m3s = np.where(np.arange(12) == 1, 2.5, 1.0)
    on_alone = (flows_m3s * steps * STEP_M3 * 50 / 1000)[np.newaxis]
    effects = [Effect(np.zeros(2), on_alone, on_alone, on_alone, False)]
    (release,) = with_reference(PRICED, PROFILE, year, effects).releases
    assert [(vars(row)["from"], row.flow) for row in release.references] == [
        ("Mar", pytest.approx(1, abs=0.01)),
        ("Feb", pytest.approx(2.5, abs=0.01)),
    ]
