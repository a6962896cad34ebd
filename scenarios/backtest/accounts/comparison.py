"""Set a run beside the run alone, in the tables of a `Backtest`."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.plugin_errors import name_of
from tailrace.core.plugin_loading import parameters_of
from tailrace.core.results import frame
from tailrace.market.contracts.payments import Payment, incomes
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.accounts.fees import daily_gains
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.backtest_result import TABLES, Backtest
from tailrace.scenarios.backtest.daily.windows import Windows


class OwnerDays(NamedTuple):
    """The amounts of `Backtest.days`, each by owner (rows) and day."""

    alone: Floats
    agreed: Floats
    stored: Floats
    payments: Floats
    gain: Floats


def recorded(
    assumed: Assumptions,
    alone: RunAccounts,
    agreed: RunAccounts,
    payments: list[Payment],
    paid_by: Any,
) -> Backtest:
    """Return the record of two runs. They are `paid_by` standing terms, or else by a rule."""
    terms = paid_by if isinstance(paid_by, StandingTerms) else None
    return Backtest(
        case=assumed.case,
        flow_step=alone.model.grid.step_m3s,
        alone=alone.outcome,
        agreed=Outcome(agreed.outcome.plants, incomes(agreed.outcome.owners, payments)),
        rule=None if terms else name_of(paid_by),
        terms=terms,
        settings=assumed.settings | {"parameters": {} if terms else parameters_of(paid_by)},
        notes=assumed.notes,
        hindsight_gain=assumed.hindsight_gain,
        payments=frame(payments, TABLES["payments"]),
        days=frame(_days(assumed.windows, alone, agreed, payments), TABLES["days"]),
        breaches=breaches_of(alone, agreed),
        water_left=frame(_water_left(alone, agreed), TABLES["water_left"]),
        metered=frame([], TABLES["metered"]),
    )


def breaches_of(alone: RunAccounts, agreed: RunAccounts) -> pd.DataFrame:
    """Return the table `Backtest.breaches` of two runs."""
    breaches = [("alone", *breach) for breach in alone.breaches()]
    breaches += [("agreed", *breach) for breach in agreed.breaches()]
    return frame(breaches, TABLES["breaches"])


def owner_days(
    windows: Windows,
    alone: RunAccounts,
    agreed: RunAccounts,
    payments: list[Payment],
    numbers: range | None = None,
) -> OwnerDays:
    """Compare two runs by owner and day: on all days, or on some that both begin alike."""
    numbers = numbers or range(len(windows.days))
    river, gains = alone.river, daily_gains(windows, alone, agreed, numbers)
    nothing = np.zeros(len(numbers))  # an operator may have no shares
    before, after, stored = (
        np.array([nothing + each for each in river.by_owner(part).values()]) for part in gains
    )
    received = {owner: np.zeros(len(numbers)) for owner in river.owners}
    firsts = [day.first for day in windows.days]
    for payment in payments:
        if payment.payer is None or payment.step is None:
            continue
        number = bisect_right(firsts, payment.step) - 1
        if number in numbers:
            received[payment.payer][number - numbers.start] -= payment.amount
            received[payment.payee][number - numbers.start] += payment.amount
    net = np.array([*received.values()])
    return OwnerDays(before, after, stored, net, after + stored + net - before)


def _days(
    windows: Windows, alone: RunAccounts, agreed: RunAccounts, payments: list[Payment]
) -> Iterator[tuple[Any, ...]]:
    amounts = np.array(owner_days(windows, alone, agreed, payments))
    for number, day in enumerate(windows.days):
        date = str(day.date) if day.date else None
        for row, owner in enumerate(alone.river.owners):
            yield number, date, day.first, owner, *amounts[:, row, number]


def _water_left(alone: RunAccounts, agreed: RunAccounts) -> Iterator[tuple[Any, ...]]:
    """In a reservoir with no value curve, water is worth its energy at the run's mean price."""
    river = alone.river
    before_m3, after_m3 = alone.stock(river.steps).volume_m3, agreed.stock(river.steps).volume_m3
    uncounted_m3 = agreed.uncounted_m3(alone)
    for name, site in alone.model.sites.items():
        counted = agreed.end_value(name) - alone.end_value(name)
        value = counted + alone.worth_to(name, uncounted_m3)
        yield name, site.owner, before_m3[name], after_m3[name], value, counted
