"""Lay a planned window out as the rows of an `OwnerPlan`."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from tailrace.market.contracts.payments import Payment
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.looking_ahead.outlook import Outlook
from tailrace.scenarios.owner_plan.own_river import run_by
from tailrace.scenarios.owner_plan.own_terms import OwnTerms
from tailrace.scenarios.settle.readings import Steps

Row = tuple[Any, ...]


def step_rows(
    accounts: RunAccounts, owner: str, steps: Steps, provisional: Collection[str]
) -> Iterator[Row]:
    """Yield each of the owner's plants in each step."""
    water = accounts.river.water(accounts.log.releases_m3s)
    for name in run_by(accounts.river, owner):
        plan = accounts.outcome.plants[name]
        outlets = accounts.river.outlets[name][1:] if name not in accounts.river.intake else []
        drawn_m3s = sum(accounts.log.releases_m3s[each] for each in outlets)
        figures = np.c_[
            plan.net_release_m3s,
            plan.spill_m3s,
            plan.power_mw,
            plan.volume_m3[1:],
            water[name].arriving_m3s + drawn_m3s,
            accounts.model.sites[name].energy_price,
            accounts.earned[name],
        ]
        for step, values in enumerate((figures.round(6) + 0.0).tolist()):
            yield name, step, steps.name(step), steps.day(step), *values, name in provisional


def payment_rows(payments: Iterable[Payment], steps: Steps) -> Iterator[Row]:
    """Yield the payments in the order of their days."""
    for due in sorted(payments, key=lambda due: due.step or 0):
        yield steps.day(due.step or 0), due.plant, due.kind, due.payer, due.payee, due.amount


def breach_rows(accounts: RunAccounts, owner: str, steps: Steps) -> Iterator[Row]:
    """Yield each stretch in which one of the owner's plants breaks a hard limit."""
    for plant, limit, first, count, worst, unit in accounts.breaches():
        if accounts.river.owner[plant] == owner:
            yield plant, first, steps.name(first), limit, count, worst, unit


def notice_rows(
    accounts: RunAccounts, plants: Iterable[str], steps: Steps, day: Day, terms: OwnTerms
) -> Iterator[Row]:
    """Yield some plants' releases, beginning with those whose water is still on its way."""
    for name in plants:
        earlier_m3s = accounts.model.state.released_m3s[name]
        releases_m3s = np.r_[earlier_m3s, accounts.log.releases_m3s[name]].clip(0)
        natural_m3s = terms.natural_m3s(name) if terms.need_natural_inflow(day) else None
        longer = steps.widened(len(earlier_m3s), 0)
        for row, release_m3s in enumerate(releases_m3s.tolist()):
            step = row - len(earlier_m3s)
            inflow_m3s = None
            if natural_m3s is not None:
                inflow_m3s = round(float(natural_m3s[max(day.first + step, 0)]), 9)
            yield name, step, longer.name(row), round(release_m3s, 9), inflow_m3s


def outlook_rows(outlook: Outlook, plants: Iterable[str], days: list[Day]) -> Iterator[Row]:
    """Yield what some plants are expected to release on each day to the end of the season."""
    edges = np.array([*(day.first for day in days), days[-1].stop])
    expected_m3s = outlook.expected_releases_m3s()
    for name in plants if expected_m3s else ():
        by_year_m3s = expected_m3s[name].means(edges).T.clip(0).round(3)
        for flow_year, flows_m3s in enumerate(by_year_m3s.tolist(), start=1):
            for day, flow_m3s in zip(days, flows_m3s, strict=True):
                yield name, flow_year, str(day.date), flow_m3s
