"""One contract: what it pays, that it holds the seller, and that a broken one is caught."""

from dataclasses import replace

import brute
import numpy as np
import pytest
import samples
from hypothesis import given

import tailrace
from tailrace import Case, InfeasibleError, InputError, Negotiation, Study, negotiate
from tailrace.app.negotiate.stability_description import verdict
from tailrace.market.contracts import tariffs
from tailrace.market.contracts.best_responses import regret, replanned
from tailrace.market.contracts.contract import Contract
from tailrace.market.equilibrium import contract_of
from tailrace.scenarios.montecarlo import commitment


def by_hand(tariff, metered_m3s, seconds=3600):
    """The formula of docs/explanation/contracts.md."""
    more_m3 = (np.array(metered_m3s) - tariff["release"]) * seconds
    charge = tariff["charge_per_m3"] * np.abs(more_m3).sum()
    return tariff["fee"] + more_m3 @ tariff["price_per_m3"] - charge


def net(payments, owner):
    return payments["amount"] @ ((payments["payee"] == owner) * 1 - (payments["payer"] == owner))


def test_metered_releases_are_paid_by_the_formula(summer):
    upper = summer.tariffs.iloc[0]
    metered_m3s = np.array(upper["release"]) + np.random.default_rng(0).uniform(0, 3, 24)
    due = summer.settle({"upper": metered_m3s})
    assert net(due, "Highland") == pytest.approx(by_hand(upper, metered_m3s))
    assert net(due, "Lowland") == pytest.approx(-summer.tariffs["fee"][1])
    with pytest.raises(InputError, match="'upper' has 23 readings"):
        summer.settle({"upper": [np.nan, *metered_m3s[1:]]})


@pytest.mark.parametrize("mechanism", ["chain", "pairwise", "prices"])
def test_keeping_the_schedule_pays_what_was_agreed_also_once_saved(mechanism, tmp_path):
    result = negotiate(tailrace.random_river(3, 3, 8), mechanism, "equal")
    assert "settlement" in set(result.payments["kind"])
    tailrace.save(result, tmp_path, draw=False)
    for each in (result, tailrace.load(tmp_path)):
        for owner, paid in result.owners["net_payments"].items():
            assert net(each.settle({}), owner) == pytest.approx(paid)
    assert result.tariffs.empty == (mechanism == "pairwise")


@given(samples.two_plants())
@pytest.mark.slow
def test_no_schedule_of_all_beats_the_agreed_one_under_its_tariff(data):
    try:
        result = negotiate(Case(**data))
    except InfeasibleError:
        return
    upper, seconds = data["plants"][0], 60 * data["step_minutes"]
    assert len(result.tariffs) == (result.gain > 1e-6)
    for tariff in result.tariffs.to_dict("records"):
        kept = result.agreed.plants["upper"].revenue + tariff["fee"]
        for release, revenue in brute.schedules(data, upper, brute.own_inflow(data, upper)):
            if not np.allclose(release, tariff["release"]):
                assert revenue + by_hand(tariff, release, seconds) < kept


def test_the_unrestricted_program_returns_the_agreed_schedule(summer):
    broker = Negotiation(summer.case).broker
    water = broker.river.water({n: plan.release_m3s for n, plan in summer.agreed.plants.items()})
    for name, clause in contract_of(summer).clauses.items():
        best = broker.plan(name, water[name], clause.terms)
        assert best.release_m3s.tolist() == summer.agreed.plants[name].release_m3s.tolist()


def test_a_tariff_with_its_charge_removed_is_caught(summer):
    model = Negotiation(summer.case)
    model.run_model()
    bare = contract_of(summer).without_charges()
    found = regret(model.scorer, model.broker.position, bare)
    left = replanned(summer.case.compile(), bare, summer.agreed).plants["upper"]
    tariff = summer.tariffs.iloc[0].to_dict() | {"charge_per_m3": 0}
    gain = left.revenue + by_hand(tariff, left.release_m3s) - summer.agreed.owners["Highland"]
    assert found["Highland"] == summer.temptation["Highland"] == pytest.approx(gain)
    assert gain > 1 and not summer.self_enforcing
    sentence = verdict(replace(summer, regret=found))[-1]
    assert f"no equilibrium: Highland would gain {gain:.2f} USD" in sentence


def test_a_hurried_draft_holds_the_seller_with_a_larger_charge(summer, monkeypatch):
    monkeypatch.setattr(tariffs, "PATIENCE", {"normal": 0})
    monkeypatch.setattr(tariffs, "LEAST_PATIENCE", 0)
    hurried = negotiate(summer.case)
    assert max(hurried.regret.values()) == 0
    assert hurried.tariffs["charge_per_m3"].sum() > summer.tariffs["charge_per_m3"].sum()


def test_over_several_days_the_charge_stays_small_and_still_holds_the_sellers(monkeypatch):
    case = tailrace.random_river(3, 3, steps=120)

    def charges():
        result = negotiate(case)
        assert max(result.regret.values()) == 0 < max(result.temptation.values())
        return result.tariffs["charge_per_m3"] / result.tariffs["price_per_m3"].map(np.mean)

    assert charges().max() < 0.02
    monkeypatch.setattr(tariffs, "PATIENCE", {"normal": 0})
    assert charges().max() > 0.04


def test_a_seller_that_lies_is_held_all_the_same(summer):
    lying = negotiate(summer.case, behaviours={"Highland": "shade"}, parameters={"factor": 1.2})
    assert (lying.gain > 0, lying.regret["Highland"]) == (True, 0)


def test_ignoring_the_deal_costs_highland_the_same_in_every_account(summer):
    selfish, tariff = summer.alone.plants["upper"], summer.tariffs.iloc[0]
    ignoring = selfish.revenue + by_hand(tariff, selfish.release_m3s)
    assert ignoring < summer.agreed.owners["Highland"] - 100
    settled = summer.settle({"upper": selfish.release_m3s})
    assert selfish.revenue + net(settled, "Highland") == pytest.approx(ignoring)

    job = Study(summer.case, commit=True)._with_agreement()
    ignored = {"geometric": replace(job.promised["geometric"], agreed=summer.alone)}
    scenario = job.commitment(summer.case, 1.0, False).honoured(ignored["geometric"])
    assert scenario.agreed.owners["Highland"] == pytest.approx(ignoring)


@pytest.mark.slow
def test_ignoring_the_deal_in_real_time_costs_highland_by_the_same_tariff(summer):
    selfish, tariff = summer.alone.plants["upper"], summer.tariffs.iloc[0]
    run = tailrace.control(summer.case, follow=replace(summer, agreed=summer.alone), error=0)
    highland = run.owners.set_index(["run", "owner"]).loc["controlled", "Highland"]
    steps = run.steps.query("run == 'controlled' and plant == 'upper'")
    metered_m3s = steps["release_m3s"].to_numpy().reshape(24, -1).mean(axis=1)
    assert metered_m3s == pytest.approx(selfish.release_m3s, abs=4)
    assert highland["net_payments"] == pytest.approx(by_hand(tariff, metered_m3s))
    assert highland["income"] < summer.agreed.owners["Highland"] - 100


@pytest.mark.parametrize("merged", [{}, {"owner": "Highland"}])
def test_replanning_with_no_forecast_error_reproduces_the_agreement(summer, merged):
    case = summer.case.replace_plant("middle", **merged)
    table = Study(case, replan=True, parameters={"error": 0}).run(1, workers=1).table
    assert table["income"].tolist() == pytest.approx([*negotiate(case).agreed.owners.values()])
    assert table["deviation_m3"].max() == 0
    assert table["deviation_cost"].abs().max() < 1e-6


def test_a_seller_answers_the_days_prices_and_the_buyer_bears_it(two_plants):
    class DearLastHour:
        def prices(self, basis, number, rng):
            return basis.forecast + np.array([0, 0, 0, 100])

    study = Study(two_plants, None, DearLastHour(), replan=True)
    upper, lower = study.run(1).table.to_dict("records")
    assert study.replay(0).agreed.plants["upper"].release_m3s[3] == 1
    assert upper["deviation_m3"] == 7200 and upper["deviation_cost"] < 0 < lower["deviation_cost"]


def test_indexing_scales_the_fee_the_prices_and_the_charge(summer):
    metered = {name: plan.release_m3s + 1 for name, plan in summer.agreed.plants.items()}
    plain, doubled = (contract_of(summer).scaled(index).settle(metered) for index in (1, 2))
    assert [2 * payment.amount for payment in plain] == pytest.approx([p.amount for p in doubled])
    assert len(plain) == 4 and Contract({}).settle(metered) == []


def test_each_round_of_prices_holds_the_damped_best_responses():
    units = [{"flow": [1, 3], "efficiency": [0.9, 0.8], "rated_mw": 2.4, "count": 1}]
    pond = {"volume": {"max": 4 * 3600, "initial": 2 * 3600}, "release": {"max": 3}}
    plant = {"units": units, "head": 100, "start_cost": 1, **pond}
    upper = plant | {"name": "upper", "downstream": "lower", "delay_hours": 1, "inflow": 1}
    lower = plant | {"name": "lower", "volume": {"max": 3600, "initial": 0}}
    data = {"flow_step": 1, "step_minutes": 60, "prices": {"energy": [30, 20, 60, 35, 10]}}
    data["plants"] = [upper, lower]
    model = Negotiation(Case(**data), "prices", parameters={"price_rounds": 8})
    model.run_model()
    result, rounds = model.result(), model.rounds
    span = max(each.release_m3s.max() for each in rounds[0].position.values()) / 2
    options = list(brute.schedules(data, upper, brute.own_inflow(data, upper)))
    seen, strength = [], 0.125
    widest = 2 * span
    for before, held, posted in zip(rounds, rounds[1:], result.posted_prices, strict=False):
        price, last = 3600 * np.array(posted["upper"]), before.position["upper"].release_m3s
        damping = strength * np.abs(price).mean() / max(span, 1)
        values = {
            tuple(q): revenue + price @ q - damping * np.square(q - last).sum()
            for q, revenue in options
        }
        assert values[tuple(held.position["upper"].release_m3s)] == pytest.approx(
            max(values.values())
        )
        releases = [each.release_m3s.tolist() for each in held.position.values()]
        if releases not in seen:
            span *= 0.9
        elif span > 1:
            span /= 2
        else:
            span, strength = widest, strength / 4
        seen.append(releases)
    assert (len(result.posted_prices), len(result.moves), result.gain > 0) == (8, 0, True)
    assert result.agreed.total == pytest.approx(result.history["total"].max())

    revenue = dict(options)
    paid = {q: amount + price @ q for q, amount in revenue.items()}
    income = paid[tuple(rounds[-1].position["upper"].release_m3s)]
    expected = {"income": income, "regret": max(paid.values()) - income}
    assert result.at_last_prices["upper"] == pytest.approx(expected)


def test_prices_pass_through_an_owner_that_stays_out(summer):
    result = negotiate(summer.case, "prices", behaviours={"Midvale": "stay-out"})
    assert result.tariffs[["seller", "buyer"]].to_numpy().tolist() == [["Highland", "Lowland"]]
    assert set(result.posted_prices[0]) == {"upper"}
    assert result.owners["net_payments"]["Midvale"] == 0 < result.owners["gain"].min()
    assert max(result.regret.values()) == 0


def test_settlement_rules_share_one_replanning_and_keep_their_own_payments(two_plants, monkeypatch):
    calls, replanned = [], commitment.replanned
    monkeypatch.setattr(
        commitment, "replanned", lambda *a, **k: calls.append(1) or replanned(*a, **k)
    )
    rules, options = ["equal", "downstream-incremental", "shapley"], {"replan": True, "seed": 3}
    together = Study(two_plants, rules=rules, **options).run(1, workers=1).table
    assert len(calls) == 2  # going alone, and the agreement
    for rule in rules:
        apart = Study(two_plants, rules=[rule], **options).run(1, workers=1).table
        assert together[together["rule"] == rule].reset_index(drop=True).equals(apart)
    assert together["income"].nunique() == 4
