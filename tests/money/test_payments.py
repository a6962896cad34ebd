"""Who pays whom. Every figure is invented, and every answer is worked out by hand beside it."""

from dataclasses import replace

import numpy as np
import pytest

from tailrace import Bid, Case
from tailrace.agents.messages import WaterPrice
from tailrace.agents.standing_price import StandingPrice
from tailrace.market.contracts.contract import Contract, StandingOffers, Tariff, fee_of
from tailrace.market.contracts.payments import (
    Payment,
    compensation,
    deficit_of,
    incomes,
    payment_name,
    payments_for_deals,
    round_to_cents,
    transfers,
)
from tailrace.market.contracts.standing_clause import StandingClause
from tailrace.market.rounds import Share
from tailrace.scenarios.settle.statement import set_off
from tests.support.long_runs import line_of_owners, turbines


def flows(*values):
    return np.array(values, float)


def paid_for_deals(river, received, revenue_change, outsiders=(), mouth=None):
    shares = [Share(mouth or river.order[-1], owner, 0, amount) for owner, amount in received]
    return list(payments_for_deals(river, shares, revenue_change, set(outsiders), 0.001))


def test_half_a_cent_is_rounded_away_from_zero_whatever_its_binary_error():
    amounts = [1.005, -1.005, 2.675, 0.004999, 0.0049999999, -0.014, 0]
    assert round_to_cents(amounts).tolist() == [1.01, -1.01, 2.68, 0, 0.01, -0.01, 0]


@pytest.mark.parametrize(
    ("kind", "plant", "name"),
    [
        ("delivery", "lake", "fee"),
        ("compensation", "lake", "fee"),
        ("compensation", None, "compensation"),
        ("deviation", "lake", "deviation"),
    ],
)
def test_the_sum_for_an_agreed_release_is_called_a_fee(kind, plant, name):
    assert payment_name(kind, plant) == name


def test_money_goes_up_the_river_from_neighbour_to_neighbour():
    """A is due 30 and B 12 + 8 in two rounds, so C pays B 50, and B passes 30 on."""
    received = [("A", 30), ("B", 12), ("B", 8), ("C", -50)]
    change = {"p1": -10, "p2": 5, "p3": 90}
    assert paid_for_deals(line_of_owners("ABC").network(), received, change) == [
        Payment("B", "A", None, 30, "delivery", "p1"),
        Payment("C", "B", None, 50, "delivery", "p2"),
    ]


def test_an_upper_owner_that_gains_more_than_its_share_pays_downward():
    received, change = [("A", -0.5), ("B", 0.5)], {"p1": 9, "p2": 1}
    assert paid_for_deals(line_of_owners("AB").network(), received, change) == [
        Payment("A", "B", None, 0.5, "compensation", "p1")
    ]


def test_money_passes_over_an_outsider_and_a_negligible_sum_is_not_paid():
    river, change = line_of_owners("ABCD").network(), {"p1": 0, "p2": -10, "p3": 7, "p4": 40}
    received = [("A", 0.001), ("B", 0.499), ("D", -0.5)]
    assert paid_for_deals(river, received, change, outsiders="C") == [
        Payment("D", "B", None, pytest.approx(0.5), "delivery", "p2")
    ]


def test_an_owner_of_two_segments_is_made_whole_in_each():
    """A loses 10 above and gains 30 below, and is to keep 12: a quarter of that above.

    So its upper plant is due 10 + 3. B is due 8, and gets 13 + 8 from A's lower plant.
    """
    received, change = [("A", -8), ("B", 8)], {"p1": -10, "p2": 4, "p3": 30}
    assert paid_for_deals(line_of_owners("ABA").network(), received, change) == [
        Payment("B", "A", None, 13, "delivery", "p1"),
        Payment("A", "B", None, 21, "delivery", "p2"),
    ]


def test_an_owner_whose_revenue_is_unchanged_has_its_gain_evenly_in_its_segments():
    received, change = [("A", 6), ("B", -6)], {"p1": 0, "p2": 12, "p3": 0}
    assert paid_for_deals(line_of_owners("ABA").network(), received, change) == [
        Payment("B", "A", None, 3, "delivery", "p1"),
        Payment("B", "A", None, 3, "compensation", "p2"),
    ]


def test_within_a_segment_nothing_is_paid():
    received, change = [("A", 15), ("B", -15)], {"p2": -10, "p3": 20}
    assert paid_for_deals(line_of_owners("AAB").network(), received, change) == [
        Payment("B", "A", None, 15, "delivery", "p2")
    ]


def test_owners_on_the_branches_above_an_outsider_settle_directly():
    plants = [
        {"name": "left", "owner": "A", "downstream": "mouth", "units": turbines(1)},
        {"name": "middle", "owner": "A", "downstream": "mouth", "units": turbines(1)},
        {"name": "right", "owner": "B", "downstream": "mouth", "units": turbines(1)},
        {"name": "mouth", "owner": "C", "units": turbines(1)},
    ]
    river = Case(prices={"energy": [1, 1]}, plants=plants).network()
    change = {"left": -1, "middle": -1, "right": 9, "mouth": 1}
    assert paid_for_deals(river, [("A", 5), ("B", -5)], change, outsiders="C") == [
        Payment("B", "A", None, 5, "compensation")
    ]


def test_a_loss_is_made_up_by_the_others_in_proportion_to_their_gains():
    assert compensation({"A": -0.8, "B": 0.6, "C": 1.8, "D": 0}, 0.001) == [
        Payment("B", "A", None, pytest.approx(0.2), "compensation"),
        Payment("C", "A", None, pytest.approx(0.6), "compensation"),
    ]
    assert compensation({"A": -4, "B": 4}, 0.001) == [Payment("B", "A", None, 4, "compensation")]


@pytest.mark.parametrize("gains", [{"A": -5, "B": 4}, {"A": -0.001, "B": 4}, {"A": 0, "B": 0}])
def test_no_loss_is_made_up_if_it_is_negligible_or_larger_than_the_gains(gains):
    assert compensation(gains, 0.001) == []


def test_transfers_give_each_owner_its_due_in_few_payments():
    due = {"A": 7, "B": -0.5, "C": 3, "D": -9.5}
    paid = list(transfers(due, "settlement"))
    assert [(each.payer, each.payee, each.amount) for each in paid] == [
        ("B", "A", 0.5),
        ("D", "A", 6.5),
        ("D", "C", 3),
    ]
    assert {(each.step, each.kind) for each in paid} == {(None, "settlement")}
    assert incomes(dict.fromkeys(due, 10), paid) == {"A": 17, "B": 9.5, "C": 13, "D": 0.5}


def test_the_rounding_error_of_large_dues_is_not_paid():
    assert len(list(transfers({"A": 1e6, "B": -1e6, "C": 1e-5, "D": -1e-5}, "fee"))) == 1


def test_a_subsidy_comes_from_outside():
    paid = [Payment(None, "A", None, 4, "subsidy"), Payment("A", "B", None, 1, "settlement")]
    assert incomes({"A": 10, "B": 20}, paid) == {"A": 13, "B": 21} and deficit_of(paid) == 4


def tariff(fee=100.0):
    """Steps of 10 s, an agreed release of 2 m³/s, prices of 3 and 1 a m³, and a charge of 0.5."""
    return Tariff("lake", "Up", "Down", fee, WaterPrice(10, flows(2, 2), flows(3, 1), 0.5))


def test_a_tariff_that_is_kept_pays_its_fee_alone():
    kept = flows(2, 2 + 1e-10)
    assert list(tariff().payments(kept)) == [Payment("Down", "Up", None, 100, "delivery", "lake")]
    assert next(tariff(0.25).payments(kept)).kind == "delivery"
    assert list(tariff(0).payments(kept)) == []
    assert list(tariff(-0.25).payments(kept)) == [
        Payment("Up", "Down", None, 0.25, "compensation", "lake")
    ]


@pytest.mark.parametrize(
    ("metered", "payer", "payee", "amount"),
    [
        ((3, 1), "Down", "Up", 3 * 10 - 1 * 10 - 0.5 * 20),
        ((1, 3), "Up", "Down", 3 * 10 - 1 * 10 + 0.5 * 20),
        ((2, 2.001), "Down", "Up", 1 * 0.01 - 0.5 * 0.01),
    ],
)
def test_a_deviation_is_paid_its_price_less_the_charge(metered, payer, payee, amount):
    _, deviation = tariff().payments(flows(*metered))
    assert deviation == Payment(payer, payee, None, pytest.approx(amount), "deviation", "lake")


def offers():
    bid = Bid(flows(0, 1), np.array([[0.0, 5, 8], [0, 1, 2]]), 0.5)
    return StandingOffers("mill", "Down", "Last", bid)


def test_offers_pay_each_step_by_its_release():
    assert list(offers().payments(flows(0, 1.5))) == [
        Payment("Last", "Down", 1, 1, "offer", "mill")
    ]


def contract():
    agreed = [
        Payment("Down", "Up", None, 100, "delivery", "lake"),
        Payment("Last", "Up", None, 7, "settlement"),
    ]
    return Contract.of([tariff(), offers()], agreed)


METERED = {"lake": flows(3, 1), "mill": flows(1, 1)}


def test_a_contract_pays_its_clauses_and_its_lump_sums_once():
    assert [each.amount for each in contract().settle(METERED)] == [100, 10, 8, 7]
    assert [each.amount for each in contract().scaled(3).settle(METERED)] == [300, 30, 24, 21]
    assert [each.amount for each in contract().without_charges().settle(METERED)] == [100, 20, 8, 7]
    assert contract().terms("lake").charge_per_m3 == 0.5 and contract().terms("other") is None


def test_the_deviations_are_what_the_meters_add_to_the_agreed_payments():
    agreed = {"lake": flows(2, 2), "mill": flows(1, 2)}
    assert list(contract().deviations(agreed, METERED)) == [
        Payment("Down", "Up", None, 10, "deviation", "lake"),
        Payment("Down", "Last", None, 2, "deviation", "mill"),
    ]


def test_a_fee_is_the_net_of_one_plants_payments():
    paid = [
        Payment("Down", "Up", None, 9, "delivery", "lake"),
        Payment("Up", "Down", None, 2, "compensation", "lake"),
        Payment("Down", "Up", None, 50, "settlement"),
    ]
    assert fee_of("lake", "Up", paid) == 7


def test_a_stored_clause_pays_what_it_did():
    names = "plant", "seller", "buyer", "fee", "release", "price_per_m3", "charge_per_m3"
    again = Tariff.from_row(dict(zip(names, tariff().row(), strict=True)), 10)
    assert list(again.payments(flows(3, 1))) == list(tariff().payments(flows(3, 1)))
    names = "plant", "seller", "buyer", "base_m3s", "flow_step", "amount"
    again = StandingOffers.from_row(dict(zip(names, offers().row(), strict=True)))
    assert list(again.payments(flows(1, 2))) == list(offers().payments(flows(1, 2)))


def standing_price(before_m3s=0.0):
    """Steps of 10 s. The first 2 m³/s get 3 a m³, and the next 2 get 1. The reference is 1 m³/s.

    The release is to stay from 1 to 4 m³/s and change by 2 a step, or pay 0.5 a m³.
    """
    steps = np.ones(4)
    prices = np.outer(steps, [3.0, 1.0])
    return StandingPrice(
        10, ((0, 2), (2, 4)), prices, steps, steps, steps, 4 * steps, 2 * steps, 0.5, before_m3s
    )


RELEASE = flows(3, 5, 0.5, 1)
PRICED = [30 + 10, 30 + 20, -15, 0]


def test_standing_terms_price_each_band_and_charge_each_breach():
    breaches = {name: m3.tolist() for name, m3 in standing_price().breaches_m3(RELEASE).items()}
    assert breaches == {"cap": [0, 10, 0, 0], "floor": [0, 0, 5, 0], "ramp": [10, 0, 25, 0]}
    assert standing_price().priced(RELEASE).tolist() == PRICED
    assert standing_price().paid(RELEASE).tolist() == [40 - 5, 50 - 5, -15 - 15, 0]


def test_a_plant_plans_with_the_first_ramp_and_counts_the_others_apart():
    assert standing_price().paid_by_step(RELEASE).tolist() == [40 - 5, 50 - 5, -15 - 2.5, 0]
    assert standing_price().paid_by_step(flows(1, 4, 4, 4)).tolist() == [0, 50, 50, 50]


def test_the_first_ramp_is_free_only_if_the_release_before_is_unknown():
    assert standing_price(None).breaches_m3(RELEASE)["ramp"].tolist() == [0, 0, 25, 0]
    rising = replace(standing_price(), index=np.arange(1.0, 5.0))
    assert rising.window(1, 3, 0.0).paid(flows(3, 3)).tolist() == [2 * 40 - 5, 3 * 40]
    assert rising.window(1, 3).paid(flows(3, 3)).tolist() == [2 * 40, 3 * 40]


def standing_clause():
    """Two days of two steps. A third of a unit accrues each day, and one day's had before."""
    fee, day_starts = np.full(4, 1 / 6), np.array([0, 2])
    return StandingClause("lake", "Up", "Down", standing_price(), fee, day_starts, 1 / 3)


def to_seller(clause, release_m3s):
    paid = list(clause.payments(release_m3s))
    assert all({each.payer, each.payee} == {"Up", "Down"} and each.amount > 0 for each in paid)
    assert {each.plant for each in paid} == {"lake"}
    return {(p.step, p.kind): p.amount if p.payee == "Up" else -p.amount for p in paid}


def test_standing_terms_are_paid_by_day_and_the_fee_is_rounded_as_a_running_total():
    """The fee's total goes from 0.33 to 0.67 and 1.00."""
    assert to_seller(standing_clause(), RELEASE) == {
        (0, "price"): 90,
        (0, "cap"): -5,
        (0, "ramp"): -5,
        (0, "fee"): 0.34,
        (2, "price"): -15,
        (2, "floor"): -2.5,
        (2, "ramp"): -12.5,
        (2, "fee"): 0.33,
    }


def test_a_step_with_no_reading_pays_only_its_fee():
    paid = to_seller(standing_clause(), flows(2, np.nan, 1, 1))
    assert paid == {(0, "price"): 30, (0, "fee"): 0.34, (2, "fee"): 0.33}


def test_standing_terms_can_be_indexed_or_freed_of_their_charge():
    """Doubled, the fee's total goes from 0.67 to 1.33 and 2.00."""
    doubled = to_seller(standing_clause().scaled(2), RELEASE)
    assert [doubled[0, kind] for kind in ("price", "cap", "fee")] == [180, -10, 0.66]
    assert doubled[2, "fee"] == 0.67
    free = to_seller(standing_clause().without_charge(), RELEASE)
    assert {kind for _, kind in free} == {"price", "fee"}


def test_a_statement_sets_off_what_each_pair_owes_the_other():
    owed = [("A", "B", 0.1), ("A", "B", 0.2), ("B", "C", 5), ("C", "B", 5.25), ("C", "A", 1.111)]
    owed += [("A", "D", 2), ("D", "A", 2)]
    lines = [{"payer": payer, "payee": payee, "amount": amount} for payer, payee, amount in owed]
    assert set_off(lines) == [
        {"payer": "A", "payee": "B", "amount": 0.3},
        {"payer": "C", "payee": "B", "amount": 0.25},
        {"payer": "C", "payee": "A", "amount": 1.11},
    ]
