"""The worth of stored water between a backtest's days, and the fees that follow from it.

The river is `peaking_river`: steps of six hours, in which 1 m³/s makes 6 MWh at either plant.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

import tailrace
from tailrace import InputError
from tailrace.market.contracts.payments import Payment, incomes
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.rules.deal_rules import Geometric, LossOnly
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import load_plugins
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.accounts.fees import daily_fees, daily_gains, whole_receipts
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily.days import days_of
from tailrace.scenarios.backtest.daily.policies import DailyChain
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.plan_ends import Planners, WaterStock
from tailrace.scenarios.backtest.sharing import Sharing
from tests.support.long_runs import STEP_M3, line_of_owners, peaking_river, turbines

PRICES = [10, 20, 30, 40, 15, 50, -5, 35, 60, 25, 45, 12]


def three_days(**keys):
    return peaking_river(3, prices={"energy": PRICES}, **keys)


def day_by_day(case):
    """Windows of one day each, which are not lengthened by the travel time."""
    return replace(Assumptions(case, DailyPlanning()).windows, days=days_of(case.time, 24))


def stock(lake, in_reach=0):
    """In steps of 1 m³/s."""
    return WaterStock({"lake": lake * STEP_M3, "mill": 0}, {"lake": in_reach * STEP_M3, "mill": 0})


def most_sales(prices, turbines_m3s, water):
    """Solve for the best use of some water, in steps of 1 m³/s, that may be spilled."""
    found = linprog(
        -6.0 * np.array(prices), [np.ones(len(prices))], [water], bounds=(0, turbines_m3s)
    )
    return -found.fun


@pytest.mark.parametrize(("held", "in_reach"), [(9, 0), (3, 2), (6.5, -1), (12, 9)])
def test_stored_water_is_worth_what_a_linear_program_makes_of_it(held, in_reach):
    """The second day plans over 8 steps, with an inflow of 8 and a target of 6."""
    windows = Assumptions(three_days(), DailyPlanning(48)).windows
    worth = windows.end.extra_worth(windows.days[1], stock(held, in_reach), stock(5))
    ahead = PRICES[4:]
    assert worth == {
        "lake": pytest.approx(most_sales(ahead, 4, held + 2) - most_sales(ahead, 4, 7)),
        "mill": pytest.approx(most_sales(ahead, 2, held + in_reach + 2) - most_sales(ahead, 2, 7)),
    }


def test_water_that_is_lacking_for_the_target_costs_the_best_price():
    """The day has an inflow of 4 and a target of 6, so an empty lake lacks 2."""
    windows = day_by_day(three_days())
    worth = windows.end.extra_worth(windows.days[1], stock(0), stock(2))
    assert worth == pytest.approx({"lake": -2 * 6 * 50, "mill": -2 * 6 * 50})


def test_a_guide_curve_sets_the_targets_and_an_end_that_the_case_leaves_open():
    guide = {"lake": {"1 Jan": 6 * STEP_M3, "4 Jan": 9 * STEP_M3}}
    case = three_days(start="2025-01-01")
    assumed = Assumptions(case, DailyPlanning(24, guide))
    end = assumed.windows.end
    window = assumed.windows.of(assumed.windows.days[1], RunLog.empty(end.model), Planners())
    assert window.end["lake"].target_m3 == 8 * STEP_M3
    assert assumed.case.plant("lake").volume.final == 9 * STEP_M3
    # With a target of 8, a lake at 7 has 3 to release at 50, and one at 9 also has 1 for 35.
    worth = end.extra_worth(assumed.windows.days[1], stock(9), stock(7))
    assert worth["lake"] == pytest.approx(6 * (50 + 35))
    for own_end in ({"final": 2 * STEP_M3}, {"final_min": 2 * STEP_M3}):
        stated = case.replace_plant("lake", volume=own_end)
        assert Assumptions(stated, DailyPlanning(24, guide)).case == stated


@pytest.mark.parametrize(("aim", "final"), [(12, 10), (0, 3)])
def test_the_real_end_is_as_near_the_guide_curve_as_the_last_steps_limits_allow(aim, final):
    limits = {"min": [*11 * [0], 3 * STEP_M3], "max": [*11 * [12 * STEP_M3], 10 * STEP_M3]}
    case = three_days(start="2025-01-01").replace_plant("lake", volume=limits)
    guide = {"lake": {"1 Jan": aim * STEP_M3}}
    assumed = Assumptions(case, DailyPlanning(24, guide))
    assert assumed.case.plant("lake").volume.final == final * STEP_M3


@pytest.fixture(scope="module")
def seasonal():
    """A river in the last two days of week 1 and the first of week 2, and its water values."""
    history = {"first_year": 2000, "flow": [52 * [1 + year / 10] for year in range(6)]}
    season = {"weeks": 4, "outcomes": 2, "prices": {"mean": [40, 90, *50 * [20]]}}
    lake = {"volume": {"max": 200 * STEP_M3, "initial": 100 * STEP_M3}, "inflow": 0.25}
    case = three_days(lake=lake, start="2025-01-06", season=season | {"history": history})
    return case, tailrace.season(case, max_iterations=3, workers=1)


def worth_in_week(case, season, week, volume):
    """Return the lake's value of a volume and the mill's of a m³ above, as a day would get them."""
    valued = tailrace.with_water_values(case, season, week)
    curve = valued.plant("lake").volume.final_value
    return np.interp(volume * STEP_M3, curve.volume, curve.value), valued.plant("mill").above_value


@pytest.mark.parametrize("transit_value", [None, 0.002])
def test_with_a_season_stored_water_has_the_values_of_the_week_that_has_passed(
    seasonal, transit_value
):
    case, season = seasonal
    case = case.replace_plant("mill", transit_value=transit_value)
    windows = Assumptions(case, DailyPlanning(24, season=season)).windows
    worth = windows.end.extra_worth(windows.days[2], stock(130, 3), stock(100, 1))
    (more, above), (less, _) = (worth_in_week(case, season, 1, held) for held in (130, 100))
    arriving = transit_value * STEP_M3 if transit_value else 6 * np.mean(PRICES[8:])
    assert worth == pytest.approx(
        {"lake": more - less, "mill": above * 30 * STEP_M3 + 2 * arriving}
    )
    assert more > less and above > 0


@pytest.mark.parametrize(("stop", "week"), [(8, 1), (9, 2)])
def test_with_a_season_a_plan_ends_at_the_values_of_its_last_step(seasonal, stop, week):
    case, season = seasonal
    assumed = Assumptions(case, DailyPlanning(24, season=season))
    windows = assumed.windows
    day = windows.days[0]._replace(horizon=stop)
    ends = windows.of(day, RunLog.empty(windows.model), Planners()).end
    value, above = worth_in_week(case, season, week, 130)
    assert ends["lake"].curve.at(130 * STEP_M3) == pytest.approx(value)
    assert (ends["lake"].target_m3, ends["lake"].above_value) == (None, 0)
    assert (ends["mill"].target_m3, ends["mill"].above_value) == (0, above)
    assert assumed.case.plant("mill").above_value == worth_in_week(case, season, 2, 0)[1]
    assert assumed.case.name == case.name


def test_with_a_season_a_pond_is_worth_its_own_water_and_that_above_it(seasonal):
    case, _ = seasonal
    case = case.replace_plant(
        "mill", volume={"max": 50 * STEP_M3, "initial": 25 * STEP_M3}, units=turbines(20)
    )
    season = tailrace.season(case, max_iterations=2, workers=1)
    windows = Assumptions(case, DailyPlanning(24, season=season)).windows

    def worth(lake, mill):
        empty = {"lake": 0, "mill": 0}
        usual = WaterStock({"lake": 100 * STEP_M3, "mill": 25 * STEP_M3}, empty)
        other = WaterStock({"lake": lake * STEP_M3, "mill": mill * STEP_M3}, empty)
        return windows.end.extra_worth(windows.days[1], other, usual)["mill"]

    assert min(worth(130, 25), worth(100, 30)) > 0
    assert worth(130, 30) == pytest.approx(worth(130, 25) + worth(100, 30))


def test_with_a_season_an_owner_counts_its_own_water_above_only_once(seasonal):
    case = seasonal[0].replace_plant("mill", owner="Up")
    season = tailrace.season(case, max_iterations=1, workers=1)
    windows = Assumptions(case, DailyPlanning(24, season=season)).windows
    worth = windows.end.extra_worth(windows.days[1], stock(130), stock(100))
    assert worth["mill"] == 0 < worth["lake"]


def test_a_season_that_lacks_a_week_of_the_run_is_refused(seasonal):
    case, season = seasonal
    with pytest.raises(InputError, match="no values for week 5"):
        Assumptions(case.replace(start="2025-01-27"), DailyPlanning(24, season=season))


def run_of(windows, lake_m3s):
    log = RunLog.empty(windows.model)
    log.plants["lake"].release_m3s[:] = lake_m3s
    log.plants["mill"].release_m3s[1:] = lake_m3s[:-1]
    return RunAccounts(windows.model, log)


@pytest.fixture(scope="module")
def runs():
    """On the first day the agreed run holds 2 back. Each day it spreads a peak over two steps."""
    windows = day_by_day(three_days())
    alone = run_of(windows, [0, 0, 0, 4, 0, 4, 0, 0, 4, 0, 0, 0])
    agreed = run_of(windows, [0, 0, 2, 0, 2, 2, 0, 2, 2, 0, 0, 2])
    return windows, alone, agreed


# By day. The lake sells 4 × 40, 4 × 50 and 4 × 60 alone. The mill takes at most 2, a step later.
ALONE = {"lake": [160, 200, 240], "mill": [0, 2 * 15, 2 * 25]}
AGREED = {"lake": [60, 30 + 100 + 70, 120 + 24], "mill": [80, 100, 120 + 50]}
# Before day 2 the lake has 2 more, for its second best step at 35, and the reach has 4 fewer, so
# the mill has 6 and not 8 to pass, and would spill the rest. Before day 3 the reach has 2 more,
# for the mill's third best step at 25. At the end 2 are on their way, at the mean price.
STORED = {"lake": [70, -70, 0], "mill": [0, 50, 2 * np.mean(PRICES) - 50]}


def test_a_day_gains_its_revenue_and_the_change_in_the_worth_of_the_water(runs):
    gains = daily_gains(*runs)
    for found, expected in zip(gains, (ALONE, AGREED, STORED), strict=True):
        for plant in ("lake", "mill"):
            assert found[plant] / 6 == pytest.approx(expected[plant])
    assert gains.of("lake") / 6 == pytest.approx([-30, -70, -96])
    assert daily_gains(*runs, range(2)).of("lake") / 6 == pytest.approx([-30, -70])
    later = daily_gains(*runs, range(1, 3))
    assert later.agreed["mill"] / 6 == pytest.approx(AGREED["mill"][1:])
    assert later.stored["mill"] / 6 == pytest.approx(STORED["mill"][1:])


def test_a_run_gains_nothing_over_itself(runs):
    windows, _, agreed = runs
    assert not np.any([daily_gains(windows, agreed, agreed).of(plant) for plant in ALONE])


def plugins(owners=("Up", "Down"), rule="geometric", **more):
    return load_plugins(owners, "chain", [rule], **more)


def test_each_days_fee_covers_the_loss_and_half_of_the_gain(runs):
    """The mill gains 80, 120, and 70 with the water left. The lake loses 30, 70 and 96."""
    windows, alone, agreed = runs
    last_gain = 70 + 2 * np.mean(PRICES)
    fees = [6 * (30 + 80) / 2, 6 * (70 + 120) / 2, 6 * (96 + last_gain) / 2]
    assert list(daily_fees(windows, plugins().settings(), alone, agreed)) == [
        Payment("Down", "Up", step, pytest.approx(fee), "fee")
        for step, fee in zip((0, 4, 8), fees, strict=True)
    ]
    whole = whole_receipts(plugins().settings(), alone, agreed)
    assert whole == pytest.approx({"Up": sum(fees), "Down": -sum(fees)})


def test_a_seller_is_paid_only_on_the_days_on_which_it_moves():
    """At the lake's flat price its changes cost it nothing, and only the second day has any.

    The mill gets 1 + 1 m³/s at 50 and 35, where it got 2 at 35, and so gains 6 × 15.
    """
    case = three_days(lake={"prices": {"energy": 12 * [30]}})
    windows = day_by_day(case)
    alone = run_of(windows, [2, 2, 0, 0, 0, 0, 2, 0, 2, 2, 2, 0])
    agreed = run_of(windows, [2, 2, 0, 0, 1, 0, 1, 0, 2, 2, 2, 0])
    settings = plugins().settings()
    assert list(daily_fees(windows, settings, alone, agreed)) == [
        Payment("Down", "Up", 4, 45, "fee")
    ]
    assert whole_receipts(settings, alone, agreed) == {"Up": 45, "Down": -45}


def test_an_owner_whose_release_is_unchanged_that_day_is_no_party_to_its_deal():
    """On the second day the mill gains only by the first day's last water."""
    case = three_days(lake={"prices": {"energy": 12 * [30]}}, mill={"transit_value": 0})
    windows = day_by_day(case)
    alone = run_of(windows, [2, 0, 2, 0, 2, 2, 0, 0, 2, 2, 0, 0])
    agreed = run_of(windows, [2, 0, 0, 1, 2, 2, 0, 0, 2, 0, 2, 0])
    assert daily_gains(windows, alone, agreed).of("mill")[1] > 0
    fees = daily_fees(windows, plugins().settings(), alone, agreed)
    assert 4 not in [fee.step for fee in fees]


@pytest.mark.parametrize("rule", ["geometric", "equal"])
def test_the_last_payment_is_what_the_fees_left_due(runs, rule):
    _, alone, agreed = runs
    due = 6 * (196 + 270 + 2 * np.mean(PRICES)) / 2
    sharing = Sharing(plugins(rule=rule))
    paid = [Payment("Down", "Up", 0, due + 0.01, "fee")]
    assert sharing.last_payments(alone, agreed, paid, None) == [
        Payment("Up", "Down", None, pytest.approx(0.01), "settlement")
    ]
    paid = [Payment("Down", "Up", 0, due + 0.0001, "fee")]
    assert sharing.last_payments(alone, agreed, paid, None) == []


def test_a_receiver_that_is_paid_for_a_bad_day_is_not_paid_on_balance():
    """On the first day the lake moves 2 m³/s, which earns it 30 more and the mill 10 less.

    On the second it spreads a peak at no cost, and the mill passes 2 more at 30. So the mill gains
    50 in all, and the lake is brought up from 30 to half of 80.
    """
    lake = {"prices": {"energy": [15, *11 * [30]]}}
    mill = {"prices": {"energy": [30, 35, *10 * [30]]}}
    windows = day_by_day(three_days(lake=lake, mill=mill))
    alone = run_of(windows, [2, 0, 2, 0, 4, 0, 0, 0, 2, 2, 0, 0])
    agreed = run_of(windows, [0, 2, 2, 0, 2, 2, 0, 0, 2, 2, 0, 0])
    sharing = Sharing(plugins())
    fees = list(daily_fees(windows, sharing.settings, alone, agreed))
    assert fees == [
        Payment("Up", "Down", 0, pytest.approx(6 * (10 + 20 / 2)), "fee"),
        Payment("Down", "Up", 4, pytest.approx(6 * 60 / 2), "fee"),
    ]
    paid = fees + sharing.last_payments(alone, agreed, fees, None)
    assert incomes({"Up": 0, "Down": 0}, paid) == pytest.approx({"Up": 6 * 10, "Down": -6 * 10})


def test_the_last_payment_follows_a_liars_report_of_the_whole_run(runs):
    """Up says that it loses 1.25 times its 196, and gets that and half of what is left."""
    windows, alone, agreed = runs
    sharing = Sharing(plugins(behaviours={"Up": "overstate 1.25"}))
    fees = list(daily_fees(windows, sharing.settings, alone, agreed))
    paid = fees + sharing.last_payments(alone, agreed, fees, None)
    due = 6 * (1.25 * 196 + 270 + 2 * np.mean(PRICES)) / 2
    assert incomes({"Up": 0, "Down": 0}, paid)["Up"] == pytest.approx(due)


def received(case, gains, **more):
    """Price a run with these gains by plant. Sellers get their loss and a quarter of the gain."""
    model = case.compile()
    river = model.river
    alone, agreed = (run_earning(model, each) for each in (dict.fromkeys(gains, 0), gains))
    settings = plugins(river.owners, "fixed-share", parameters={"share": 0.25}, **more).settings()
    return whole_receipts(settings, alone, agreed)


def run_earning(model, revenues):
    run = RunAccounts(model, RunLog.empty(model))
    plants = run.outcome.plants
    plants = {name: replace(plants[name], accounts={"energy": revenues[name]}) for name in plants}
    run.outcome = Outcome.unpaid(plants, model.river)
    return run


@pytest.mark.parametrize(
    ("owners", "gains", "expected"),
    [
        ("AB", [-10, 50], {"A": 20, "B": -20}),
        ("AB", [50, -10], {"A": -20, "B": 20}),
        ("AB", [-10, 0.004], {"A": 0, "B": 0}),  # B is untouched, so there is no deal
        ("AAB", [-15, 5, 50], {"A": 20, "B": -20}),
        ("ABA", [-1, -10, 51], {"A": -20, "B": 20}),
    ],
)
def test_an_owner_deals_with_the_sum_of_its_plants_gains(owners, gains, expected):
    case = line_of_owners(owners)
    by_plant = dict(zip(case.network().order, gains, strict=True))
    assert received(case, by_plant) == pytest.approx(expected)


def test_an_owner_on_two_rivers_is_paid_on_each():
    first = line_of_owners("AB")
    second = [plant.replace(name=f"other {plant.name}") for plant in first.plants]
    second[0] = second[0].replace(downstream="other p2")
    case = first.replace(plants=[*first.plants, *second])
    gains = {"p1": -10, "p2": 30, "other p1": 5, "other p2": -1}
    assert received(case, gains) == {"A": 15 - 2, "B": -15 + 2}


def test_a_settlement_rule_takes_each_coalitions_worth_from_its_run():
    """All three gain 60, A and B gain 30, and other pairs nothing: Shapley gives 25, 25 and 10."""
    pond = {"max": 3600, "initial": 0}
    case = line_of_owners("ABC").replace_plant("p1", volume=pond).replace_plant("p2", volume=pond)
    model = case.compile()

    def accounts(*revenues):
        outcome = replace(idle.outcome, owners=dict(zip("ABC", revenues, strict=True)))
        return SimpleNamespace(model=model, outcome=outcome)

    def coalition_run(members):
        return {"A": 90, "B": 140, "C": 107} if members == {"A", "B"} else dict.fromkeys("ABC", 100)

    idle = RunAccounts(model, RunLog.empty(model))
    alone, agreed = accounts(100, 100, 100), accounts(90, 120, 150)
    paid = Sharing(plugins("ABC", "shapley")).last_payments(alone, agreed, [], coalition_run, 1)
    assert incomes(agreed.outcome.owners, paid) == pytest.approx({"A": 125, "B": 125, "C": 110})
    with pytest.raises(InputError, match="'rubinstein' has no answer for this run: it is for two"):
        Sharing(plugins("ABC", "rubinstein")).last_payments(alone, agreed, [], coalition_run, 1)


@pytest.mark.parametrize(
    ("effort", "chain"), [("quick", DailyChain()), ("normal", DailyChain()), ("thorough", Chain())]
)
def test_the_daily_search_follows_the_effort_and_not_the_rule(effort, chain):
    sharing = Sharing(plugins(rule="loss-only", search=SearchEffort(effort, 9)))
    daily = sharing.negotiating.settings
    assert (daily.mechanism, daily.search, daily.rule) == (
        chain,
        SearchEffort(effort, 9),
        Geometric(),
    )
    assert sharing.settings.rule == LossOnly()


def test_an_owner_that_may_refuse_a_deal_is_offered_it_under_the_rule():
    sharing = Sharing(plugins(rule="loss-only", behaviours={"Up": "threshold"}))
    assert sharing.negotiating.settings.rule == LossOnly()


def test_fees_follow_what_the_owners_report():
    """A says that it loses 20, so it gets that and a quarter of the other 30."""
    behaviours = {"A": "overstate 2"}
    paid = received(line_of_owners("AB"), {"p1": -10, "p2": 50}, behaviours=behaviours)
    assert paid == {"A": 27.5, "B": -27.5}


def test_an_owner_that_stays_out_keeps_its_gain_and_pays_nothing():
    gains = {"p1": -10, "p2": 7, "p3": 50}
    paid = received(line_of_owners("ABC"), gains, behaviours={"B": "stay-out"})
    assert paid == {"A": 20, "B": 0, "C": -20}
