"""The money of a backtest, its ways to end a plan, and its inputs."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace import InputError, StandingTerms, backtest, over_dates, read_series
from tailrace.app.result_kinds import KINDS
from tests.support.long_runs import STEP_M3, peaking_river, turbines

SALE = {"plant": "lake", "seller": "Up", "buyer": "Down"}
CAPPED = StandingTerms(releases=[SALE | {"limits": [{"cap": 2}], "breach_charge": 1}])
PRICED = StandingTerms(
    releases=[SALE | {"prices": [{"up_to": 2, "kwh_per_m3": 1 / 3.6}], "travel_hours": 6}]
)


@pytest.fixture(scope="module")
def river():
    return peaking_river(start="2025-01-29")


@pytest.fixture(scope="module")
def deals(river):
    return backtest(river)


def three_owners(river):
    weir = {"name": "weir", "owner": "Last", "units": turbines(3)}
    lake, mill = river.plants
    return river.replace(plants=[lake, mill.replace(downstream="weir"), weir])


def test_with_the_whole_horizon_in_sight_daily_deals_reach_the_optimum(river):
    result = backtest(river, 144)
    assert result.agreed.total == pytest.approx(tailrace.optimum(river).optimum.total)
    assert result.alone.total == pytest.approx(tailrace.schedule(river).alone.total)


def test_each_day_is_shared_by_the_rule_and_the_days_add_up(river):
    result = backtest(river, rule="fixed-share", parameters={"share": 0.3})
    by_owner = result.days.pivot(index="day", columns="owner", values="gain")
    assert by_owner["Up"].tolist() == pytest.approx((0.3 * result.daily_gain).tolist(), abs=0.01)
    assert result.owners["gain"].tolist() == pytest.approx([0.3 * result.gain, 0.7 * result.gain])
    assert list(result.months.index) == ["2025-01", "2025-02"]
    assert result.months.to_numpy().sum() == pytest.approx(result.gain) and result.gain > 100


def with_a_dear_day(river, days_of_water):
    """The top reservoir starts half full, and holds some days of its turbines' flow."""
    prices = np.array(river.prices.energy) * np.repeat([1, 1, 2, 1, 1, 1], 4)
    size_m3 = days_of_water * 86_400 * river.compile().sites["lake"].powerhouse.capacity_m3s
    river = river.replace_plant("lake", volume={"max": size_m3, "initial": size_m3 / 2})
    return river.replace(prices={"energy": prices}), prices


def gains_beyond_sales(deals, prices):
    """What the top owner gains each day, before payments, other than by selling more."""
    more_mw = deals.agreed.plants["lake"].power_mw - deals.alone.plants["lake"].power_mw
    sold = (6 * prices * more_mw).reshape(-1, 4).sum(axis=1)
    own = deals.days[deals.days["owner"] == "Up"]
    return (own["gain"] - own["payments"]).to_numpy() - sold


def test_a_ponds_stored_water_is_worth_what_it_would_earn_in_the_next_plan(river):
    river, prices = with_a_dear_day(river, days_of_water=2.5)
    deals = backtest(river)
    lake, before = deals.agreed.plants["lake"], deals.alone.plants["lake"]
    worth = np.zeros(7)
    for day in range(1, 6):
        for plan, sign in ((lake, 1), (before, -1)):
            volume = {"initial": plan.volume_m3[4 * day], "final": plan.volume_m3[0]}
            ahead = {"energy": prices[4 * day : 4 * day + 12]}
            case = river.replace(prices=ahead).replace_plant("lake", volume=volume)
            worth[day] += sign * tailrace.schedule(case).alone.owners["Up"]
    assert gains_beyond_sales(deals, prices) == pytest.approx(np.diff(worth), abs=1e-6)
    assert worth.any()


def test_a_lakes_stored_water_is_worth_the_runs_mean_price(river):
    river, prices = with_a_dear_day(river, days_of_water=4)
    deals = backtest(river)
    more_m3 = deals.agreed.plants["lake"].volume_m3 - deals.alone.plants["lake"].volume_m3
    worth = more_m3[::4] / 3600 * prices.mean()  # each m³/s makes 1 MW
    assert gains_beyond_sales(deals, prices) == pytest.approx(np.diff(worth), abs=1e-6)
    assert worth.any()


def test_a_rule_that_needs_coalitions_uses_their_worths_over_the_whole_run(river):
    """Up and Down gain something by themselves, and Last nothing without both."""
    case = three_owners(river)
    result = backtest(case, rule="shapley", workers=1)
    pair = backtest(river).gain
    lone = case.replace_plant("mill", owner="Up", units=[])
    assert pair > 0 and backtest(lone).gain > 0
    gains = result.owners["gain"]
    assert gains.sum() == pytest.approx(result.gain) and "Last payment" in result.months.index
    assert gains["Up"] > gains["Down"] > gains["Last"] > 0
    assert gains["Up"] - gains["Last"] == pytest.approx(pair / 2)


def test_money_from_outside_is_a_deficit(river, deals):
    assert backtest(river, rule="vcg").deficit == pytest.approx(deals.gain)
    assert deals.deficit == 0


def test_going_alone_is_the_same_whatever_is_set_beside_it(river, deals):
    for other in (backtest(river, terms=CAPPED), backtest(river, effort="quick")):
        assert other.alone.to_dict() == deals.alone.to_dict()


def test_under_terms_each_owner_plans_for_itself(river):
    capped = backtest(river, terms=CAPPED)
    assert capped.agreed.plants["lake"].release_m3s.max() == 2
    assert capped.gain > 0 and capped.payments.empty and capped.below_alone == ["Up"]
    assert backtest(river, terms=StandingTerms(releases=[SALE])).gain == 0


def test_an_agreed_ramp_holds_across_midnight(river):
    terms = StandingTerms(releases=[SALE | {"limits": [{"ramp": 1 / 6}], "breach_charge": 1}])
    result = backtest(river, 24, terms=terms)
    assert np.abs(np.diff(result.agreed.plants["lake"].release_m3s)).max() == 1
    assert np.abs(np.diff(result.alone.plants["lake"].release_m3s)).max() > 1


def test_settling_the_releases_gives_the_payments_to_the_cent(river):
    limited = {"limits": [{"floor": 1}], "breach_charge": 0.001, "yearly_fee": 12_345}
    terms = PRICED.replace(releases=[PRICED.releases[0].replace(**limited)])
    result = backtest(river, terms=terms)
    metered = {"lake": result.agreed.plants["lake"].release_m3s}
    statement = tailrace.settle(terms, metered, case=river)
    columns = ["payer", "payee", "amount", "step"]
    assert statement.lines[columns].equals(result.payments[columns])
    assert set(result.payments["kind"]) == {"price", "floor", "fee"}


def test_a_forecast_error_changes_plans_but_not_the_accounts(river, deals):
    rough = [backtest(river, forecast_error=0.5, seed=seed) for seed in (0, 0, 1)]
    totals = [result.agreed.total for result in rough]
    assert totals[0] == totals[1] != totals[2] and max(totals) < deals.agreed.total
    lake = rough[0].agreed.plants["lake"]
    assert lake.revenue == pytest.approx(6 * lake.power_mw @ river.prices.energy)
    assert np.diff(lake.volume_m3) == pytest.approx((1 - lake.release_m3s) * STEP_M3)
    assert "50 %" in rough[0].notes[0] and "exactly" in deals.notes[0]


def test_terms_bring_no_foresight_and_hold_only_on_their_days(river):
    late = PRICED.replace(first_day="2025-02-03")
    level = {"lake": {"1 Jan": "50 %"}}  # water values would rightly save water for the terms
    result = backtest(river, 48, terms=late, guide=level, forecast_error=0.3)
    alone, agreed = (o.plants["lake"].release_m3s for o in (result.alone, result.agreed))
    assert agreed[:16].tolist() == alone[:16].tolist() and agreed.tolist() != alone.tolist()
    assert result.payments["step"].tolist() == [20]


def test_a_plan_ends_on_the_guide_curve(river):
    guide = {"lake": {"29 Jan": "50 %", "4 Feb": "0 %"}}
    result = backtest(river, 24, guide=guide)
    assert (result.alone.plants["lake"].volume_m3[::4] / STEP_M3).tolist() == [6, 5, 4, 3, 2, 1, 0]
    assert result.breaches.empty and "guide curve" in result.notes[1]


def test_water_that_the_accounts_do_not_value_is_valued_beside_them(river):
    volume = {"max": 12 * STEP_M3, "initial": 6 * STEP_M3, "final_min": 0}
    slow = river.replace_plant("lake", volume=volume, release={"max": 4})
    dry = StandingTerms(releases=[SALE | {"limits": [{"cap": 1}], "breach_charge": 1}])
    left = backtest(slow, terms=dry).water_left.set_index("plant")
    more = (left["agreed_m3"] - left["alone_m3"])["lake"] / STEP_M3
    assert more > 0 and left["counted"]["lake"] == 0
    uncounted = left["value"] - left["counted"]
    assert uncounted.tolist() == pytest.approx(2 * [more * 6 * np.mean(river.prices.energy)])


@pytest.mark.slow
def test_with_a_season_water_is_kept_for_dearer_weeks():
    lake = {"volume": {"max": 200 * STEP_M3, "initial": 100 * STEP_M3}, "inflow": 0.25}
    prices = {"mean": [40, *51 * [400]]}
    history = {"first_year": 2000, "flow": [52 * [1 + year / 10] for year in range(6)]}
    season = {"weeks": 20, "prices": prices, "history": history}
    case = peaking_river(lake=lake, start="2025-01-01", season=season)
    values = tailrace.season(case, max_iterations=5, workers=1)
    result = backtest(case, 48, season=values)
    lake = result.agreed.plants["lake"]
    assert not lake.release_m3s.any() and lake.accounts["stored"] > 0
    assert result.daily_gain.sum() == pytest.approx(result.gain, abs=1e-6)
    with pytest.raises(InputError, match="no values for week 22"):
        backtest(case.replace(start="2025-06-01"), season=values)


def test_what_really_happened_stands_beside_going_alone(river, deals):
    result = backtest(river, metered={"lake": np.ones(24)})
    ((_, _, metered, alone, *released_m3),) = result.metered.to_numpy()
    assert metered == pytest.approx(6 * sum(river.prices.energy))
    assert alone == deals.alone.plants["lake"].revenue and released_m3 == 2 * [24 * STEP_M3]
    assert result.gain == deals.gain


def test_a_run_resumes_after_a_kill_with_the_same_result(river, deals, tmp_path, monkeypatch):
    monkeypatch.setattr("tailrace.scenarios.backtest.daily.runner.SAVE_EVERY_S", -1)

    def killed(text):
        if text == "Negotiating: day 4 of 6":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backtest(river, folder=tmp_path, progress=killed)
    told = []
    resumed = backtest(river, folder=tmp_path, progress=told.append)
    assert told == [f"Negotiating: day {day} of 6" for day in (4, 5, 6)]
    assert KINDS.as_json(resumed) == KINDS.as_json(deals)
    with pytest.raises(InputError, match=r"other settings .look_ahead_h"):
        backtest(river, 48, folder=tmp_path)
    next(tmp_path.glob("parts/*")).write_bytes(b"PK")
    with pytest.warns(tailrace.TailraceWarning, match="damaged"):
        assert backtest(river, folder=tmp_path).gain == deals.gain


def test_the_order_of_the_plants_changes_nothing(river, deals):
    assert backtest(river.replace(plants=river.plants[::-1])).days.equals(deals.days)


def write_series(path, heading, first, step, values):
    times = (datetime.fromisoformat(first) + number * step for number in range(len(values)))
    rows = (f"{time:%Y-%m-%dT%H:%M}Z,{value}" for time, value in zip(times, values, strict=True))
    Path(path).write_text("\n".join([f"Time,{heading}", *rows]))
    return read_series(path)


def test_a_day_long_case_runs_through_dated_files(tmp_path):
    day = peaking_river(1, lake={"release": {"min": [0, 1, 0, 0]}, "inflow": 2})
    prices = write_series(
        tmp_path / "p.csv", "EUR/MWh", "2025-03-01", timedelta(hours=6), range(12)
    )
    flows = write_series(tmp_path / "q.csv", "Flow (m3/s)", "2001-03-01", timedelta(1), [5, 10, 15])
    case = over_dates(day, prices, flows, 2001)
    assert case.prices.energy == tuple(range(12))
    assert case.plant("lake").inflow == (*4 * [1], *4 * [2], *4 * [3])
    assert case.plant("lake").release.min == 3 * (0, 1, 0, 0)
    assert over_dates(case, day="2025-03-02", days=1).plant("lake").inflow == 4 * (2,)
    with pytest.raises(InputError, match=r"does not cover 2025-03-01 to 2025-03-03.*`year`"):
        over_dates(day, prices, flows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"look_ahead_h": 12}, "24 hours or more"),
        ({"forecast_error": 10}, "10 % is 0.1"),
        ({"terms": CAPPED, "rule": "nash"}, "Remove `rule`"),
        ({"effort": "hard"}, "no `effort` 'hard'"),
        ({"guide": {"lake": {"1 May": "120 %"}}}, "'lake', 1 May: .* outside the reservoir's"),
        ({"guide": {"mill": {"1 May": 0}}}, "no reservoir"),
        ({"guide": {"lake": {"soon": 0}}}, "not a day"),
        ({"season": "values"}, "no season"),
        ({"metered": {"lake": [*5 * [1], np.nan, *18 * [1]]}}, "lacks 1 of .* 2025-01-30 06:00"),
        ({"metered": {"lakes": 24 * [1]}}, "no plant 'lakes'"),
    ],
)
def test_bad_input_is_explained(river, arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(river, **arguments)


def test_a_grid_that_is_too_fine_is_refused_before_any_work(river):
    with pytest.raises(InputError, match="would fit"):
        backtest(river.replace(flow_step=1e-7))


@pytest.mark.slow
def test_the_command_shows_saves_and_opens_a_backtest(run):
    drought = {"inflow": [*12 * [0], *120 * [1]], "release": {"min": 1}}
    Path("river.toml").write_text(peaking_river(33, lake=drought).to_toml(), encoding="utf-8")
    status, out, _ = run("backtest", "river.toml", "--out", "run")
    assert status == 0 and "The best 20 days make" in out and "foresight" in out
    assert "lake is below its minimum release for" in " ".join(out.split())
    record = json.loads(run("backtest", "river.toml", "--out", "run", "--json")[1])
    assert KINDS.as_json(tailrace.load("run")) == record
    assert {"gain.png", "months.png", "days.png", "days.csv"} <= {
        p.name for p in Path("run").iterdir()
    }
    assert run("report", "run")[0] == 0
    assert "--look-ahead is 3" in run("backtest", "river.toml", "--look-ahead", 3)[2]


def test_a_seller_that_overstates_its_loss_is_paid_by_its_word(river):
    result = backtest(river, behaviours={"Up": "overstate 1.5"})
    revenue_gain = result.owners["revenue"] - result.owners["alone"]
    assert revenue_gain["Up"] < 0 < result.gain
    fee = (1.5 * -revenue_gain["Up"] + revenue_gain["Down"]) / 2
    assert result.owners.loc["Up", "net_payments"] == pytest.approx(fee)
    assert result.settings["behaviours"]["Up"]["parameters"] == {"factor": 1.5}


@pytest.mark.parametrize("behaviour", ["stay-out", "threshold 1e9"])
def test_with_an_owner_that_will_not_deal_the_river_goes_alone(river, behaviour):
    result = backtest(river, behaviours={"Down": behaviour})
    assert result.agreed.to_dict() == result.alone.to_dict() and result.payments.empty


def test_a_threat_moves_the_fees_as_it_does_in_one_negotiation_of_all_the_days(deals):
    threat = {"Up": "threat 5"}
    result = backtest(deals.case, behaviours=threat)
    at_once = tailrace.negotiate(deals.case, behaviours=threat)
    assert result.alone.to_dict() == deals.alone.to_dict()
    assert result.agreed.owners == pytest.approx(at_once.agreed.owners)
    assert result.agreed.owners != pytest.approx(deals.agreed.owners)


def test_each_day_is_negotiated_by_the_mechanism_that_is_named(river, deals, tmp_path):
    class NoDeal:
        days = 0

        def rounds(self, broker):
            NoDeal.days += 1
            yield broker.strike(broker.position)

    result = backtest(river, mechanism=NoDeal)
    assert (NoDeal.days, result.gain) == (6, 0) and deals.gain > 0
    assert backtest(river, mechanism="prices", folder=tmp_path).gain > 0
    with pytest.raises(InputError, match=r"other settings \(mechanism"):
        backtest(river, folder=tmp_path)


@pytest.mark.parametrize("plugin", ["mechanism", "rule"])
def test_an_empty_name_is_not_taken_for_the_default(river, plugin):
    with pytest.raises(InputError, match=f"{plugin} ''"):
        backtest(river, **{plugin: ""})


def test_the_summary_names_the_mechanism_and_the_behaviours(run, river):
    Path("river.toml").write_text(river.to_toml(), encoding="utf-8")
    plugins = "--mechanism", "prices", "--behaviour", "Up=overstate 1.5"
    _, out, _ = run("backtest", "river.toml", "--days", "2", *plugins)
    assert "by the mechanism prices" in out
    assert "Up bargains with the behaviour overstate (factor: 1.5)." in out


def test_a_declared_plant_is_refused(river):
    with pytest.raises(InputError, match="Up declares other plants"):
        backtest(river, behaviours={"Up": "declare pond=0.5"})
