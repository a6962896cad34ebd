"""Find out, before any terms are tried, that none can be worth a contract.

Runs that plan day by day differ by luck, so among many terms some would seem to gain. Hindsight has
no luck in it. Over a long run it sees what can be gained between days and seasons, and a sample of
weeks adds what can be gained between steps.
"""

from dataclasses import replace

import numpy as np

from tailrace.market.terms.fit_checks import next_buyer
from tailrace.planning.outlook.hindsight import MOST_BLOCKS, hindsight_gain
from tailrace.river.schedule import CENT
from tailrace.river.site import Site
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.assumptions import Assumptions

MIN_GAIN = 1e-4  # of the river's turnover; less may be an accident of the flow grid
SAMPLE_WEEKS = 12
WEEK = 7


def least_gain(alone: RunAccounts) -> float:
    """Return what terms must gain, to count as a gain."""
    return max(MIN_GAIN * alone.outcome.turnover, CENT)


def negligible_gain(assumed: Assumptions, alone: RunAccounts) -> float | None:
    """Return what hindsight finds, if that shows that no terms can help. Otherwise return None."""
    model, least = alone.model, least_gain(alone)
    if not any(next_buyer(model.river, name) for name in model.sites):
        return None  # nothing is searched in any case
    if any(map(_has_what_hindsight_leaves_out, model.sites.values())):
        return None
    gain = assumed.hindsight_gain
    if abs(gain) > least:
        return None
    is_by_step = len(model.sites) * model.time.steps <= MOST_BLOCKS
    if not is_by_step:
        gain += _gain_between_steps(assumed, alone)
    return gain if abs(gain) <= least else None


def sample_of(days: range) -> list[range]:
    """Return all of some days or, if they are too many, weeks spread evenly over them."""
    if len(days) <= SAMPLE_WEEKS * WEEK:
        return [days]
    middles = days.start + len(days) * (np.arange(SAMPLE_WEEKS) + 0.5) / SAMPLE_WEEKS
    return [range(first, first + WEEK) for first in np.rint(middles - WEEK / 2).astype(int)]


def _has_what_hindsight_leaves_out(site: Site) -> bool:
    outlet = site.outlet
    has_lumps = site.start_cost.any() or site.powerhouse.least_flow_m3s.any() or outlet.pumps
    return bool(has_lumps or np.isfinite(outlet.ramp_m3s) or outlet.by_level)


def _gain_between_steps(assumed: Assumptions, alone: RunAccounts) -> float:
    """Return hindsight's gain in weeks that begin and end as they did alone, scaled to the run."""
    model, days = alone.model, assumed.windows.days
    most_steps = max(MOST_BLOCKS // len(model.sites), 1)
    gain, steps = 0.0, 0
    for numbers in sample_of(range(len(days))):
        last_stop = days[numbers[-1]].stop
        for first in range(days[numbers[0]].first, last_stop, most_steps):
            stop = min(first + most_steps, last_stop)
            left_m3 = alone.stock(stop).volume_m3
            end = {
                name: replace(
                    site.end_with_same_transit, target_m3=left_m3[name], least_m3=None, curve=None
                )
                for name, site in model.sites.items()
            }
            state = alone.log.state_before(first, model)
            gain += hindsight_gain(model.window(state, first, stop, end))
            steps += stop - first
    return gain * model.time.steps / steps
