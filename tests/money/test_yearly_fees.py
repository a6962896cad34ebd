"""The yearly fees of standing terms. Every figure is invented, and worked out by hand."""

from copy import copy

import numpy as np
import pytest

from tailrace import StandingTerms, backtest
from tailrace.market.settings import load_plugins
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.policies import PlanningAlone
from tailrace.scenarios.backtest.runner import Runner
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.trials import Trial, Trials
from tailrace.scenarios.contract.yearly_fees import (
    Fee,
    Margin,
    break_even_fees,
    margins_under,
    shares_of_gain,
    with_fees,
)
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
def trials():
    """Two days of a lake that is capped for the mill. The last plant has the mill's turbines."""
    river = peaking_river(2)
    lake, mill = river.plants
    last = {"name": "last", "owner": "Last", "units": turbines(2)}
    case = river.replace(plants=[lake, mill.replace(downstream="last"), last])
    runner = Runner(Assumptions(case, DailyPlanning()).windows)
    return Trials(Trial(case, runner, runner.accounts(PlanningAlone(), "Alone")), workers=1)


def test_terms_earn_and_pay_in_a_search_what_they_do_in_a_backtest(trials):
    """The fee is 1 an hour."""
    accounts, payments = trials.settle(THREE_PARTIES)
    run = backtest(trials.case, terms=THREE_PARTIES)
    assert accounts.outcome.total == run.agreed.total > run.alone.total
    assert [(each.kind, each.amount) for each in payments] == 2 * [("fee", 24)]


def test_a_margin_is_the_gain_less_the_running_cost_and_what_staying_out_would_gain(trials):
    """Last keeps its gain from the cap if it signs nothing. Without Up or Down there is no cap."""
    run = backtest(trials.case, terms=THREE_PARTIES).owners
    free_ride = run.loc["Last", "revenue"] - run.loc["Last", "alone"]
    income = (run["alone"] + [100, 200, 300]).to_dict()
    costs = {"Up": 1, "Down": 2, "Last": 3}
    up, down, last = margins_under(trials, THREE_PARTIES, income, costs, years=0.5)
    assert (up, down) == (Margin("Up", 100, 0, 0.5, 99.5), Margin("Down", 200, 0, 1, 199))
    assert last == Margin("Last", 300, free_ride, 1.5, 298.5 - free_ride) and free_ride > 0

    two_years = copy(trials)
    two_years.case = peaking_river(730)
    up, _, last = margins_under(two_years, THREE_PARTIES, income, costs, years=2)
    assert up == Margin("Up", 50, 0, 1, 49)
    assert last == Margin("Last", 150, free_ride / 2, 3, 147 - free_ride / 2)


def test_the_shares_of_the_gain_are_the_rules(trials):
    def shares(rule):
        sharing = Sharing(load_plugins(["Up", "Down", "Last"], "chain", [rule]))
        return shares_of_gain(trials, THREE_PARTIES, sharing, workers=1)

    assert shares("equal") == pytest.approx([1 / 3, 1 / 3, 1 / 3])
    # Last gets what it adds to the two above it, who keep the cap without it: its own gain.
    run = backtest(trials.case, terms=THREE_PARTIES).owners
    own_part = (run.loc["Last", "revenue"] - run.loc["Last", "alone"]) / run["gain"].sum()
    assert shares("downstream-incremental") == pytest.approx([0, 1 - own_part, own_part])
