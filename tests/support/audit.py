"""What must hold of every agreement."""

from collections import Counter

import numpy as np
import pytest

from tailrace.agents.dp.dynamic_program import PaymentTable, Program
from tailrace.market.protocols import Deal
from tailrace.market.rules.deal_rules import DEAL_RULES


def assert_sound(result, below_alone=()):
    case, river = result.case, result.case.network()
    for outcome in (result.alone, result.agreed):
        water = river.water({name: plan.release_m3s for name, plan in outcome.plants.items()})
        for plant in case.plants:
            plan = outcome.plants[plant.name]
            kept = np.add(plant.inflow, water[plant.name].arriving_m3s) - plan.release_m3s
            assert np.diff(plan.volume_m3) == pytest.approx(kept * case.step_minutes * 60, abs=1e-3)
    income = Counter()
    for plant in case.plants:
        income[plant.owner_name] += result.agreed.plants[plant.name].revenue
    for payment in result.payments.itertuples():
        income[payment.payer] -= payment.amount
        income[payment.payee] += payment.amount
    assert -income.pop(None, 0) == pytest.approx(result.deficit)
    assert result.agreed.owners == pytest.approx(dict(income), abs=1e-5)
    assert sum(result.agreed.owners.values()) == pytest.approx(
        result.agreed.total + result.deficit, abs=1e-5
    )
    assert result.below_alone == list(below_alone)
    assert result.converged
    assert max(result.regret.values()) < 0.005
    assert_nobody_would_leave(result, water)


def assert_nobody_would_leave(result, water):
    """Plan each selling plant afresh under the recorded terms, whatever regret is stated."""
    case = result.case
    for plant in case.plants:
        below = plant.downstream and case.plant(plant.downstream)
        if not plant.volume or (below and below.owner_name == plant.owner_name):
            continue
        is_paid = plant.name in {*result.tariffs["plant"], *result.standing_offers["plant"]}
        if case.network().own_below([plant.name]) and not is_paid:
            continue  # it goes alone for its owner's lower plants too
        agreed = result.agreed.plants[plant.name]
        step_m3s = getattr(result, "flow_steps", {}).get(plant.name, result.flow_step)
        table = paid_by_release(result, plant.name, step_m3s)
        kept = table[np.arange(case.steps), np.rint(agreed.release_m3s / step_m3s).astype(int)]
        program = Program(case.compile().sites[plant.name], step_m3s)
        best = program.best(water[plant.name], PaymentTable(np.zeros(case.steps, np.int64), table))
        tolerance = 1e-4 * abs(best.revenue) if program.interpolates else 0.005
        assert best.value <= agreed.revenue + kept.sum() + tolerance


def paid_by_release(result, plant, step_m3s):
    """Return what the recorded tariff or offers pay a plant, by step and release on the grid."""
    agreed = result.agreed.plants[plant]
    most_m3s = agreed.release_m3s.sum() + agreed.volume_m3[-1] / (60 * result.case.step_minutes)
    releases = np.arange(min(round(most_m3s / step_m3s), 4000) + 65)
    table = np.zeros((result.case.steps, len(releases)))
    for tariff in result.tariffs[result.tariffs["plant"] == plant].itertuples():
        more = (releases * step_m3s - np.c_[tariff.release]) * 60 * result.case.step_minutes
        table += np.c_[tariff.price_per_m3] * more - tariff.charge_per_m3 * np.abs(more)
    offers, stood = result.offers, result.history["round"][result.history["stands"]].max()
    for offer in offers[(offers["round"] == stood) & (offers["plant"] == plant)].itertuples():
        stated = result.settings["deal_rule"]
        rule = DEAL_RULES.load(stated["name"], stated["parameters"])
        moved = offer.direction * (releases - round(offer.base_m3s / step_m3s))
        deals = (Deal(("seller",), ("buyer",), offer.loss, offer.gain, k) for k in range(1, 65))
        table[offer.step] += np.take([0, *map(rule.payment, deals)], moved, mode="clip")
    return table
