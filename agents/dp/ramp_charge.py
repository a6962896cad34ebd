"""Plan against a ramp that may be broken at a charge.

The dynamic program takes a hard ramp, and payments that depend on one step's release. A charge on
the change of release is neither. So the plant starts from the better of two plans: the one that
ignores the ramp, and the one that keeps its tightest value throughout. It then replans against a
charge by step that is never below the true one, and equals it at the plan in hand, until that gains
nothing (majorisation-minimisation).

This is the best plan if the ramp is the same in every step, and the charge either deters every
breach or none. Otherwise it is a local search.
"""

from dataclasses import replace

import numpy as np

from tailrace.agents.dp.dynamic_program import PaymentTable, Plan, Program
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats

MOST_PASSES = 12


def best_under_ramp(program: Program, free: Plan, terms: StandingPrice, amount: Floats) -> Plan:
    """Return the best plan found, given the one that ignores the ramp.

    `amount` is all that the terms pay but for the ramp, by step and grid release from 0.
    """
    if not (terms.charge_per_m3 and terms.breaches_m3(free.release_m3s)["ramp"][1:].any()):
        return free

    def worth(plan: Plan | None) -> float:
        return plan.revenue + float(terms.paid(plan.release_m3s).sum()) if plan else -np.inf

    origin, outlet = np.zeros(len(amount), np.int64), program.site.outlet
    tightest_m3s = min(outlet.ramp_m3s, float(terms.ramp_m3s[1:].min()))
    site = replace(program.site, outlet=replace(outlet, ramp_m3s=tightest_m3s))
    kept = Program(site, program.flow_step_m3s).best(free.water, PaymentTable(origin, amount))
    best = kept if kept and worth(kept) >= worth(free) else free
    grid_m3s = program.flow_step_m3s * np.arange(amount.shape[1])
    idle = 0
    for number in range(MOST_PASSES):
        charge = _charge_by_step(terms, best.release_m3s, grid_m3s, number % 2)
        plan = program.best(free.water, PaymentTable(origin, amount - charge))
        idle += 1
        if plan and worth(plan) > worth(best) + 1e-9 * abs(worth(best)):
            best, idle = plan, 0
        if idle == 2:
            break
    return best


def _charge_by_step(terms: StandingPrice, held_m3s: Floats, grid_m3s: Floats, turn: int) -> Floats:
    """Return a bound on the ramp's charge, by step and release.

    Of each two neighbouring steps one may use all the room that the ramp leaves, and the other pays
    for any move. The steps take turns.
    """
    charge_m3s = np.zeros((len(held_m3s), len(grid_m3s)))
    later = np.flatnonzero(np.isfinite(terms.ramp_m3s[1:])) + 1
    moving = later - (later + turn) % 2
    resting = 2 * later - 1 - moving
    apart_m3s = np.abs(grid_m3s - held_m3s[resting, np.newaxis])
    np.add.at(charge_m3s, moving, np.maximum(apart_m3s - terms.ramp_m3s[later, np.newaxis], 0))
    np.add.at(charge_m3s, resting, apart_m3s)
    return terms.charge_per_m3 * terms.step_seconds * charge_m3s
