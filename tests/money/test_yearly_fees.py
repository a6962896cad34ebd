"""The yearly fees of standing terms. Every figure is invented, and worked out by hand."""

import numpy as np
import pytest

from tailrace import StandingTerms, backtest
from tailrace.market.settings import load_plugins
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.study_years import StudyYears
from tailrace.scenarios.contract.trials import Trials, Workshop
from tailrace.scenarios.contract.yearly_fees import (
    Fee,
    Margin,
    break_even_fees,
    gains_by_staying_out,
    margins_of,
    shares_of_gain,
    with_fees,
)
from tailrace.scenarios.runs.store import Store
from tests.support.long_runs import line_of_owners, peaking_river, turbines

TERMS = StandingTerms(
    releases=[
        {"plant": "p1", "seller": "A", "buyer": "B"},
        {"plant": "p2", "seller": "B", "buyer": "C"},
    ]
)


def fees(gains, years):
    shares = np.array([0.5, 0.25, 0.25])
    terms = with_fees(TERMS, line_of_owners("ABC").network(), np.array(gains), shares, years)
    return [release.yearly_fee for release in terms.releases]


def test_a_fee_passes_on_what_those_above_are_due():
    """In half a year the river gains 100. A is due 50 + 20, and B 25 − 30."""
    assert fees([-20, 30, 90], years=0.5) == [140, 130]


def test_each_pair_of_owners_has_one_net_fee():
    """A and B sell to each other three times. B owes A 70 in all, and C owes B 65."""
    river = line_of_owners("ABABC").network()
    sales = [("p1", "A", "B"), ("p2", "B", "A"), ("p3", "A", "B"), ("p4", "B", "C")]
    keys = [dict(zip(("plant", "seller", "buyer"), sale, strict=True)) for sale in sales]
    gains, shares = np.array([-20, 30, 90]), np.array([0.5, 0.25, 0.25])
    terms = with_fees(StandingTerms(releases=keys), river, gains, shares, years=1)
    assert [release.yearly_fee for release in terms.releases] == [70, 0, 0, 65]
    margins = [Margin(owner, 0, 0, 0, 0) for owner in "ABC"]
    assert [fee.plant for fee in break_even_fees(terms, margins, years=1)] == ["p1", "p4"]


@pytest.mark.parametrize(
    ("gains", "years", "expected"),
    [
        ([0, 0, 1000], 3, [166.67, 250]),
        ([0, 0, 20_000], 3, [3333.33, 5000]),
        ([0, 0, 40_000], 3, [6667, 10_000]),
    ],
)
def test_a_large_fee_is_in_whole_units_and_a_small_one_in_cents(gains, years, expected):
    assert fees(gains, years) == expected


def test_a_side_breaks_even_where_the_fee_has_used_up_its_margin():
    terms = TERMS.with_fees({"p1": 140, "p2": 130})
    margins = [
        Margin(owner, 0, 0, 0, margin) for owner, margin in {"A": 100, "B": 50, "C": -5}.items()
    ]
    assert list(break_even_fees(terms, margins, years=1)) == [
        Fee("p1", "A", "B", 140, 40, 190),
        Fee("p2", "B", "C", 130, 80, 125),
    ]
    # A margin of 100 in half a year is used up by a rate that is 200 lower.
    assert next(break_even_fees(terms, margins, years=0.5)) == Fee("p1", "A", "B", 140, -60, 240)


CAPPED = {"plant": "lake", "seller": "Up", "buyer": "Down", "limits": [{"cap": 2}]}
CAPPED |= {"breach_charge": 1, "yearly_fee": 8760}
PASSED_ON = {"plant": "mill", "seller": "Down", "buyer": "Last"}
THREE_PARTIES = StandingTerms(releases=[CAPPED, PASSED_ON])


@pytest.fixture(scope="module")
def year():
    """Two days of a lake that is capped for the mill. The last plant has the mill's turbines."""
    river = peaking_river(2)
    lake, mill = river.plants
    last = {"name": "last", "owner": "Last", "units": turbines(2)}
    case = river.replace(plants=[lake, mill.replace(downstream="last"), last])
    return StudyYears(case, DailyPlanning()).own


@pytest.fixture(scope="module")
def trials():
    return Trials(Workshop(Store(), size=6, workers=1))


def test_terms_earn_and_pay_in_a_search_what_they_do_in_a_backtest(trials, year):
    """The fee is 1 an hour."""
    run = backtest(year.case, terms=THREE_PARTIES)
    assert trials.accounts(year, THREE_PARTIES).outcome.total == run.agreed.total > run.alone.total
    payments = trials.payments(year, THREE_PARTIES)
    assert [(each.kind, each.amount) for each in payments] == 2 * [("fee", 24)]


def test_an_owner_who_stays_out_keeps_what_the_others_clauses_give_it(trials, year):
    """Last keeps its gain from the cap if it signs nothing. Without Up or Down there is no cap."""
    run = backtest(year.case, terms=THREE_PARTIES).owners
    free_ride = run.loc["Last", "revenue"] - run.loc["Last", "alone"]
    staying_out = gains_by_staying_out(trials, [year], THREE_PARTIES)
    assert staying_out == {"Up": 0, "Down": 0, "Last": free_ride} and free_ride > 0


def test_a_margin_is_the_gain_less_the_running_cost_and_what_staying_out_would_gain():
    gains, staying_out, costs = {"A": 100, "B": 300}, {"A": -8, "B": 40}, {"A": 1, "B": 3}
    in_half_a_year = margins_of(gains, staying_out, costs, years=0.5, period=0.5)
    assert in_half_a_year == [Margin("A", 100, -8, 0.5, 99.5), Margin("B", 300, 40, 1.5, 258.5)]
    in_each_of_two = margins_of(gains, staying_out, costs, years=2, period=1)
    assert in_each_of_two == [Margin("A", 50, -4, 1, 49), Margin("B", 150, 20, 3, 127)]


def test_the_shares_of_the_gain_are_the_rules(trials, year):
    def shares(rule):
        sharing = Sharing(load_plugins(["Up", "Down", "Last"], "chain", [rule]))
        return shares_of_gain(trials, year, THREE_PARTIES, sharing)

    assert shares("equal") == pytest.approx([1 / 3, 1 / 3, 1 / 3])
    # Last gets what it adds to the two above it, who keep the cap without it: its own gain.
    run = backtest(year.case, terms=THREE_PARTIES).owners
    own_part = (run.loc["Last", "revenue"] - run.loc["Last", "alone"]) / run["gain"].sum()
    assert shares("downstream-incremental") == pytest.approx([0, 1 - own_part, own_part])
