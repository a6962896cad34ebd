"""One owner's daily plan, against the backtest that it must reproduce. Every figure is invented."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import InputError
from tests.support.long_runs import (
    STEP_M3,
    forked_river,
    peaking_river,
    pumped_river,
    shared_river,
    turbines,
)
from tests.support.mornings import day_after_day, kept_days

DATED = {"start": "2025-01-29", "timezone": "UTC"}
SALE = {"plant": "lake", "seller": "Up", "buyer": "Down", "travel_hours": 6, "yearly_fee": 3650}
SALE["prices"] = [
    {"from": "Jan", "to": "Jan", "up_to": 2, "kwh_per_m3": 0.25},
    {"from": "Feb", "to": "Feb", "up_to": 2, "kwh_per_m3": 0},
    {"from": "Feb", "to": "Feb", "kwh_per_m3": -0.1},
]
TERMS = {"releases": [SALE]}
POND = {"volume": {"max": 2 * STEP_M3, "initial": STEP_M3}}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def river(days=6, **keys):
    """No two prices are alike, so that no plan turns on how a tie is broken."""
    prices = np.tile([20, 45, 60, 50], days) + np.random.default_rng(1).uniform(0, 10, 4 * days)
    return peaking_river(days, mill=POND, prices={"energy": prices.tolist()}, **DATED | keys)


def both_sides(days=6):
    """Up also owns the weir, one step below Down's mill."""
    case = river(days)
    weir = {"name": "weir", "owner": "Up", "units": turbines(3)} | POND
    mill = case.plant("mill").replace(downstream="weir", delay_hours=6)
    return case.replace(plants=[case.plant("lake"), mill, weir])


def only(case, *plants):
    return case.replace(plants=list(plants))


def sellers_own(case):
    return only(case, case.plant("lake").replace(downstream=None, delay_hours=None))


def assert_as_in_backtest(case, terms, plans):
    backtest = tailrace.backtest(case, terms=terms)
    paid = backtest.payments
    for owner, own_plans in plans.items():
        kept = kept_days(own_plans)
        assert not kept["provisional"].any()
        for plant, rows in kept.groupby("plant"):
            expected = backtest.agreed.plants[plant]
            assert rows["release_m3s"].tolist() == pytest.approx(expected.net_release_m3s), plant
            assert rows["power_mw"].tolist() == pytest.approx(expected.power_mw, abs=1e-5)
        net = paid["amount"][paid["payee"] == owner].sum()
        net -= paid["amount"][paid["payer"] == owner].sum()
        assert sum(plan.received for plan in own_plans) == pytest.approx(net)
    return backtest


@pytest.mark.parametrize("own_plants_only", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_seller_and_a_buyer_reproduce_the_backtest(own_plants_only, tmp_path):
    case = river(7)
    cases = {"Up": case, "Down": case}
    if own_plants_only:
        cases = {"Up": sellers_own(case), "Down": only(case, case.plant("mill"))}
    backtest = assert_as_in_backtest(case, TERMS, day_after_day(cases, TERMS, 7, tmp_path))
    alone, agreed = backtest.alone.plants["lake"], backtest.agreed.plants["lake"]
    assert (alone.release_m3s != agreed.release_m3s).any()


@pytest.mark.slow
def test_water_values_are_renewed_on_the_days_of_the_backtest(tmp_path):
    case = river(24, lake={"volume": {"max": 60 * STEP_M3, "initial": 30 * STEP_M3}})
    plans = day_after_day({"Up": case, "Down": case}, TERMS, 24, tmp_path)
    assert_as_in_backtest(case, TERMS, plans)
    assert [plan.carried["renewal"] for plan in plans["Up"][:7]] == [0, 0, 0, 0, 0, 20, 20]
    skipping = tailrace.owner_plan(case, TERMS, "Up", after=plans["Up"][3], day="2025-02-04")
    assert skipping.carried["renewal"] == skipping.carried["first"] == 24


@pytest.mark.parametrize("own_plants_only", [pytest.param(False, marks=pytest.mark.slow), True])
def test_an_owner_on_both_sides_reproduces_the_backtest(own_plants_only, tmp_path):
    case = both_sides(5)
    back = {"plant": "mill", "seller": "Down", "buyer": "Up", "travel_hours": 6}
    back |= {"prices": [{"kwh_per_m3": 0.05}], "limits": [{"ramp": 0.2}], "breach_charge": 0.001}
    terms, cases = {"releases": [SALE, back]}, {"Up": case, "Down": case}
    if own_plants_only:
        lake = case.plant("lake").replace(downstream="weir", delay_hours=12)
        mill = case.plant("mill").replace(downstream=None, delay_hours=None)
        cases = {"Up": only(case, lake, case.plant("weir")), "Down": only(case, mill)}
    plans = day_after_day(cases, terms, 5, tmp_path, ["Up", "Down", "Up"])
    assert_as_in_backtest(case, terms, plans)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        forked_river(**DATED),
        pumped_river(**DATED),
        shared_river(Down=0.7, Up=0.3).replace(**DATED),
        peaking_river(4, mill={"inflow": -1.5}, **DATED),
    ],
    ids=["fork", "pumps", "shares", "withdrawal"],
)
def test_other_rivers_reproduce_the_backtest(case, tmp_path):
    network = case.network()
    cases = {network.owner[name]: case for name in network.order}
    terms = {"releases": [SALE | {"travel_hours": 0}]}
    assert_as_in_backtest(case, terms, day_after_day(cases, terms, 4, tmp_path))


def test_the_plants_below_a_neighbour_are_provisional_until_its_notice_comes(tmp_path):
    case = both_sides()
    first = tailrace.owner_plan(case, TERMS, "Up")
    assert set(first.steps.loc[first.steps["provisional"], "plant"]) == {"weir"}
    assert "weir is provisional" in " ".join(tailrace.describe(first).sentences)
    plans = day_after_day({"Up": case, "Down": case}, TERMS, 1, tmp_path, ["Up", "Down", "Up"])
    pd.testing.assert_frame_equal(plans["Up"][0].notice, first.notice)


def notice(flows_m3s, heading="lake (m3/s)", first="2025-01-29", **more):
    times = pd.date_range(first, periods=len(flows_m3s), freq="6h", tz="UTC", name="time")
    pd.DataFrame({heading: flows_m3s, **more}, times).to_csv("notice.csv")
    return "notice.csv"


@pytest.mark.parametrize(("owner", "other"), [("Up", "mill"), ("Down", "lake")])
def test_a_neighbours_plant_does_not_shape_the_plan(owner, other):
    case = both_sides().replace(flow_step=None)
    secrets = {"units": turbines(900), "volume": {"max": 5e8, "initial": 1e8}, "start_cost": 9}
    changed = case.replace_plant(other, **secrets, release={"min": 1}, prices={"energy": 500})
    notices = [notice(12 * [2], f"{other} (m3/s)")]
    plans = [tailrace.owner_plan(each, TERMS, owner, notices=notices) for each in (case, changed)]
    assert plans[0].to_dict() == plans[1].to_dict()


def test_the_notice_has_the_natural_inflow_only_where_the_terms_need_it():
    tailrace.save(tailrace.owner_plan(river(), TERMS, "Up"), "plan", draw=False)
    assert list(pd.read_csv("plan/notice.csv")) == ["time", "lake (m3/s)", "lake inflow (m3/s)"]
    assert list(pd.read_csv("plan/outlook.csv")) == ["day", "lake outlook 1 (m3/s)"]
    agreed = {"releases": [SALE | {"reference_flow": 1}]}
    assert list(tailrace.owner_plan(river(), agreed, "Up").notice) == ["time", "lake (m3/s)"]


def test_a_buyer_pays_by_the_notice_and_is_told_what_it_lacks():
    """1 m³/s for six hours at 0.25 kWh/m³ is 5.4 MWh, and the fee is 10 a day."""
    case = river().replace(prices={"energy": 24 * [10]})
    own = only(case, case.plant("mill"))
    file = notice([2, 3, 0, 2], **{"lake inflow (m3/s)": 1, "Remarks": "checked"})
    plan = tailrace.owner_plan(own, TERMS, "Down", notices=file)
    assert plan.received == -(1 + 1 - 1 + 1) * 54 - 10
    assert plan.steps["arriving_m3s"].tolist() == [0, *(3 * [2, 3, 0, 2])][:12]
    assert any("last day is taken to repeat" in note for note in plan.notes)
    bare = tailrace.owner_plan(own, TERMS, "Down", notices=notice([2, 3, 0, 2]))
    assert bare.received == -10 and any("leave out its price" in note for note in bare.notes)


def test_a_buyer_keeps_its_water_only_if_the_outlook_is_dry():
    lake = {"volume": {"max": 40 * STEP_M3, "initial": 20 * STEP_M3}}
    case = river(12).replace_plant("mill", **lake)
    days = pd.date_range("2025-01-29", periods=12, name="day")
    released = []
    for flow_m3s in (0, 4):
        pd.DataFrame({"Lake outlook (m3/s)": flow_m3s}, days).to_csv("outlook.csv")
        plan = tailrace.owner_plan(case, TERMS, "Down", notices=[notice(12 * [1]), "outlook.csv"])
        released.append(plan.steps["release_m3s"].mean())
    assert released[0] < 1 and released[1] == 2


def forecast(prices, first="2025-01-31", unit="EUR/MWh"):
    times = pd.date_range(first, periods=len(prices), freq="6h", tz="UTC", name="time")
    pd.DataFrame({f"Price ({unit})": prices}, times).to_csv("forecast.csv")
    return "forecast.csv"


MORNING = {"day": "2025-01-31", "volumes": {"lake": "25 %"}, "releases": {"lake": 3}}


def test_a_later_day_starts_from_the_given_volume_and_follows_a_short_forecast():
    case = river()
    plan = tailrace.owner_plan(case, TERMS, "Up", prices=forecast([900, 1, 1, 1]), **MORNING)
    assert plan.steps["price"].tolist() == pytest.approx([900, 1, 1, 1, *case.prices.energy[12:20]])
    assert plan.steps["release_m3s"].tolist()[:3] == [4, 0, 0]
    assert plan.steps["volume_m3"].iloc[0] == (3 + 1 - 4) * STEP_M3
    assert plan.revenue == 4 * 6 * 900
    assert plan.notice.iloc[0].tolist()[:2] == ["2025-01-30 18:00+00:00", 3]


def test_a_measured_volume_overrides_the_saved_plan_of_the_day_before():
    tailrace.save(tailrace.owner_plan(river(), TERMS, "Up"), "first", draw=False)
    after = tailrace.load("first")
    first = tailrace.owner_plan(river(), TERMS, "Up", after=after, volumes={"lake": 9 * STEP_M3})
    step = first.steps.iloc[0]
    assert step["day"] == "2025-01-30"
    assert step["volume_m3"] == (9 + 1 - step["release_m3s"]) * STEP_M3


def gauges(last):
    times = pd.date_range(end=last, periods=96, freq="h", tz="UTC", name="time")
    flows = {"level (m)": 100.405 + np.arange(96) / 1000, "outflow (m3/s)": 3}
    pd.DataFrame(flows, times).to_csv("lake.csv")
    return tailrace.reconcile({"lake": "lake.csv"}, areas_km2={"lake": 0.2592})


def test_gauges_give_the_volume_and_the_release_unless_they_are_of_another_time():
    levels = {"level": {"volume": [0, 12 * STEP_M3], "elevation": [100, 101]}, "tailwater": 50}
    case = river(lake=levels | {"head": 50})
    estimate = gauges("2025-01-31")
    plan = tailrace.owner_plan(case, TERMS, "Up", day="2025-01-31", estimate=estimate)
    step = plan.steps.iloc[0]
    assert step["volume_m3"] == pytest.approx((6 + 1 - step["release_m3s"]) * STEP_M3, abs=500)
    assert plan.notice["lake (m3/s)"].iloc[0] == 3
    with pytest.raises(InputError, match="gauges of 'lake' end at 2025-01-31"):
        tailrace.owner_plan(case, TERMS, "Up", day="2025-02-02", estimate=estimate)


def test_a_limit_that_cannot_be_kept_is_named():
    case = river(lake={"release": {"min": 2}, "volume": {"max": 2e5, "initial": 0}})
    plan = tailrace.owner_plan(case, TERMS, "Up")
    assert set(plan.breaches["limit"]) == {"release.min"}
    assert "breaks the minimum release of lake" in " ".join(tailrace.describe(plan).sentences)
    assert tailrace.owner_plan(river(), TERMS, "Up").breaches.empty


@pytest.mark.parametrize(
    ("owner", "arguments", "said"),
    [
        ("Upp", dict, "Did you mean 'Up'"),
        ("Up", lambda: {"day": "2025-01-31"}, "the volume of lake, the last release of lake"),
        ("Up", lambda: {"day": "2026-01-31"}, "lacks 2026-01-31"),
        ("Up", lambda: {"volumes": {"mill": 5}}, "has no plant 'mill'"),
        ("Up", lambda: {"volumes": {"lake": "9 Mm3"}}, "its volume.max is 259,200"),
        ("Up", lambda: {"volumes": {"lake": "full"}}, "`volumes`: for 'lake'"),
        ("Up", lambda: {"releases": {"lake": -1}}, "`releases`: for 'lake'"),
        ("Up", lambda: {"prices": forecast([1, 2, 3, 4])}, "no price for 2025-01-29 00:00"),
        ("Up", lambda: {"prices": forecast([1, 2], unit="NOK/MWh")}, "it is in NOK"),
        ("Up", lambda: {"after": "monday"}, "a path is no plan"),
        ("Down", dict, "comes from 'lake', of which there is no notice"),
        ("Down", lambda: {"notices": notice([1, 1, 1])}, "no release of 'lake' for 2025-01-29 18"),
        ("Down", lambda: {"notices": notice([1, 1, 1, 1, None, 1])}, "leave no gap"),
        ("Down", lambda: {"notices": notice([1, -1, 1, 1])}, "negative release"),
        ("Down", lambda: {"notices": notice(4 * [1], "lake (MW)")}, "is no flow"),
        ("Down", lambda: {"notices": notice(4 * [1], "tarn (m3/s)")}, "where the water of 'tarn'"),
        ("Down", lambda: {"notices": 2 * [notice(4 * [1])]}, "given twice"),
    ],
)
def test_a_fault_is_named(owner, arguments, said):
    with pytest.raises(InputError, match=said):
        tailrace.owner_plan(river(), TERMS, owner, **arguments())


def test_an_earlier_plan_must_lead_up_to_the_day():
    case = river()
    first = tailrace.owner_plan(case, TERMS, "Up")
    for changed, arguments, said in (
        (case, {"after": replace(first, owner="Down")}, "the plan of Down"),
        (case, {"after": first, "day": "2025-02-02"}, "does not lead up to 2025-02-02"),
        (case.replace(start="2025-01-28"), {"after": first}, "another start"),
        (both_sides(), {"after": first}, "has no plant 'weir'"),
        (case.replace(start=None), {}, "the case has none"),
    ):
        with pytest.raises(InputError, match=said):
            tailrace.owner_plan(changed, TERMS, "Up", **arguments)


def test_a_name_that_looks_like_a_formula_passes_through_a_saved_notice():
    case = river()
    case = only(case, case.plant("lake").replace(name="=lake (upper)"), case.plant("mill"))
    terms = {"releases": [SALE | {"plant": "=lake (upper)"}]}
    seller = tailrace.owner_plan(case, terms, "Up")
    tailrace.save(seller, "up", draw=False)
    assert "time,'=lake" in Path("up/notice.csv").read_text("utf-8-sig")
    buyer = tailrace.owner_plan(case, terms, "Down", notices=["up/notice.csv", "up/outlook.csv"])
    assert buyer.received == -seller.received != 0


def test_the_command_passes_its_options_on_and_refuses_those_that_would_do_nothing(run):
    Path("river.toml").write_text(river().to_toml(), encoding="utf-8")
    Path("terms.toml").write_text(tailrace.read_terms(TERMS).to_toml(), encoding="utf-8")
    command = "schedule", "river.toml", "--terms", "terms.toml"
    morning = "--owner", "Up", "--day", "2025-01-31", "--prices", forecast([900, 1, 1, 1])
    status, out, _ = run(*command, *morning, "--volume", "lake=25 %", "--release", "lake=3")
    assert status == 0 and "earn 21,600.00 EUR" in out
    for arguments, said in (
        ((*command, *morning), "Add --after with the plan of the day before, or --volume"),
        (command, "Add --owner NAME"),
        (("schedule", "river.toml", "--owner", "Up"), "add --terms FILE"),
    ):
        status, _, err = run(*arguments)
        assert status == 2 and said in " ".join(err.split())


def test_terms_that_have_ended_are_not_operated_under():
    sale = {"plant": "lake", "seller": "Up", "buyer": "Down", "prices": [{"kwh_per_m3": 1}]}
    terms = {"releases": [sale], "last_day": "2025-03-05"}
    with pytest.raises(InputError, match="hold on none of the case's days, from 2025-04-07"):
        tailrace.owner_plan(peaking_river(3, start="2025-04-07"), terms, "Up")
