"""What must hold of every agreement."""

from collections import Counter

import numpy as np
import pytest

from tailrace.river.network import River


def assert_sound(result, below_alone=()):
    case, river = result.case, River(result.case)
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
    assert result.agreed.owners == pytest.approx(dict(income), abs=1e-5)
    assert sum(result.agreed.owners.values()) == pytest.approx(result.agreed.total, abs=1e-5)
    assert result.below_alone == list(below_alone)
    assert result.converged
    assert max(result.regret.values()) < 0.005
