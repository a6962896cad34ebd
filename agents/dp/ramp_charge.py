"""Plan against a ramp that may be broken at a charge.

The dynamic program takes a hard ramp, and payments that depend on one step's release. A charge on
the change of release is neither. So the plant starts from the better of two plans: the one that
ignores the ramp, and the one that keeps its tightest value throughout. It then replans against a
charge by step that is never below the true one, and equals it at the plan in hand, until that gains
nothing (majorisation-minimisation).

This finds the best plan if the ramp is the same in every step, and the charge deters either every
breach or none. Otherwise it is a local search.
"""

from dataclasses import replace

import numpy as np

from tailrace.agents.dp.dynamic_program import PaymentTable, PlantPlan, Program
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats

MOST_PASSES = 12
_ROUNDING = 1e-9  # a pass that adds less than this part of the plan's value has added nothing


def best_under_ramp(
    program: Program, free: PlantPlan, terms: StandingPrice, payments: PaymentTable
) -> PlantPlan:
    """Return the best plan found, given the `free` one that ignores the ramp.

    `payments` are what the terms pay without the ramp's charge. All steps have the same origin.
    """
    if not (terms.charge_per_m3 and terms.breaches_m3(free.release_m3s)["ramp"][1:].any()):
        return free

    def value(plan: PlantPlan) -> float:
        return plan.revenue + float(terms.paid(plan.release_m3s).sum())

    origin, amount = payments
    outlet = program.site.outlet
    tightest_m3s = min(outlet.ramp_m3s, float(terms.ramp_m3s[1:].min()))
    site = replace(program.site, outlet=replace(outlet, ramp_m3s=tightest_m3s))
    strict = Program(site, program.flow_step_m3s).best(free.water, payments)
    best = strict if strict and value(strict) >= value(free) else free

    grid_m3s = program.flow_step_m3s * (origin[0] + np.arange(amount.shape[1]))
    idle_passes = 0
    for number in range(MOST_PASSES):
        charge = _charge_by_step(terms, best.release_m3s, grid_m3s, number % 2)
        plan = program.best(free.water, PaymentTable(origin, amount - charge))
        if plan and value(plan) > value(best) + _ROUNDING * abs(value(best)):
            best = plan
            idle_passes = 0
        else:
            idle_passes += 1
        if idle_passes == 2:  # neither the even steps nor the odd ones can do better
            break
    return best


def _charge_by_step(
    terms: StandingPrice, held_m3s: Floats, grid_m3s: Floats, parity: int
) -> Floats:
    """Return an upper bound on the ramp's charge, by step and release.

    Of each two neighbouring steps, the one with this `parity` may use all the room that the ramp
    leaves. The other pays for any move from its held release.
    """
    charged_m3s = np.zeros((len(held_m3s), len(grid_m3s)))
    later = np.flatnonzero(np.isfinite(terms.ramp_m3s[1:])) + 1
    moving = later - (later + parity) % 2
    resting = 2 * later - 1 - moving
    apart_m3s = np.abs(grid_m3s - held_m3s[resting, np.newaxis])
    np.add.at(charged_m3s, moving, np.maximum(apart_m3s - terms.ramp_m3s[later, np.newaxis], 0))
    np.add.at(charged_m3s, resting, apart_m3s)
    return terms.charge_per_m3 * terms.step_seconds * charged_m3s
