"""`owner_plan`: one day of a backtest under terms, for one owner and from what that owner knows."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from os import PathLike
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.results import frame
from tailrace.market.terms.fit_checks import check_currency
from tailrace.market.terms.schema import StandingTerms, TermsSource, read_terms
from tailrace.planning.reconcile.reconciliation_result import Reconciliation
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place
from tailrace.river.network import River
from tailrace.scenarios.arguments import SeriesLike, as_list, as_series, check_result
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.flow_record import other_years
from tailrace.scenarios.backtest.looking_ahead.forward_curve import forward_prices
from tailrace.scenarios.backtest.looking_ahead.outlook import Outlook
from tailrace.scenarios.owner_plan import plan_tables
from tailrace.scenarios.owner_plan.following import planned
from tailrace.scenarios.owner_plan.morning import Morning, measured, morning_of
from tailrace.scenarios.owner_plan.notices import read_notices
from tailrace.scenarios.owner_plan.own_river import own_river, run_by
from tailrace.scenarios.owner_plan.own_terms import OwnTerms
from tailrace.scenarios.owner_plan.plan_result import TABLES, OwnerPlan
from tailrace.scenarios.owner_plan.water_from_above import (
    NoticedExpectations,
    WaterFromAbove,
    covered_steps,
    water_from_above,
)
from tailrace.scenarios.settle.readings import Steps, on_steps
from tailrace.scenarios.with_prices import parse_day
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind, same_currency

NoticeFile = str | PathLike[str]


def owner_plan(
    case: CaseLike,
    terms: TermsSource,
    owner: str,
    *,
    day: date | str | None = None,
    prices: SeriesLike | None = None,
    notices: NoticeFile | Sequence[NoticeFile] = (),
    after: OwnerPlan | None = None,
    volumes: Mapping[str, float | str] | None = None,
    releases: Mapping[str, Any] | None = None,
    estimate: Reconciliation | None = None,
    look_ahead_h: float = 72,
) -> OwnerPlan:
    """Plan one owner's next days under standing terms, as a backtest plans each of its days.

    See docs/how-to/tomorrows-plan.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. It is dated, and
        runs to the end of the season. The owner's own plants are enough.
    terms : StandingTerms or path
        The standing terms in force, as `read_terms` takes them.
    owner : str
        The owner whose plants are planned.
    day : date or str, optional
        The first day of the plan. If absent, the day after that of `after`, or the case's first.
    prices : TimeSeries or path, optional
        A forecast of the prices per MWh, from that day on. The case's prices hold after its end.
    notices : path or sequence of paths
        What the neighbours above have sent: each one's notice.csv, and its outlook.csv if it sends
        that.
    after : OwnerPlan, optional
        An earlier plan, which is taken to have been followed.
    volumes : mapping of str to float or str, optional
        By plant, what it holds when the day begins: m³, or text such as ``"61 %"``.
    releases : mapping of str to float or sequence, optional
        By plant, its last release in m³/s, or those of its last steps with the oldest first.
    estimate : Reconciliation, optional
        Gauges that give such volumes and releases, as `reconcile` returns them.
    look_ahead_h : float
        How many hours the plan covers, counted from the start of the day.

    Returns
    -------
    OwnerPlan
        The releases, the payments that they bring, and the notice for the neighbours below.

    Examples
    --------
    >>> import tailrace
    >>> sale = {"plant": "lake", "seller": "Upland", "buyer": "Valley"}
    >>> terms = {"releases": [sale | {"prices": [{"up_to": 60, "kwh_per_m3": 0.2}]}]}
    >>> case = tailrace.over_dates("peaker-year", days=5)
    >>> first = tailrace.owner_plan(case, terms, "Upland")
    >>> tailrace.owner_plan(case, terms, "Upland", after=first, volumes={"lake": "49 %"})
    OwnerPlan('Upland', 2025-01-02, 72 steps)
    """
    case, standing = as_case(case), read_terms(terms)
    if case.start is None:
        raise InputError(
            f"{place(case)}a day's plan goes by the date, but the case has none. Add one at its "
            "top, as in start = 2025-01-01."
        )
    check_currency(standing, case.currency, "the case")
    _check_in_force(standing, case)
    known = [*(plant.name for plant in case.plants), *(each.plant for each in standing.releases)]
    read = read_notices(as_list(notices), case.timezone, known)
    case, notes = own_river(case, standing, owner, read.releases)
    forecast = as_series(prices, Kind.PRICE, usual_zone=case.timezone)
    case, forecast_prices = _with_forecast(case, forecast)

    assumed = Assumptions(case, DailyPlanning(look_ahead_h))
    case, model, days = assumed.case, assumed.windows.model, assumed.windows.days
    number = _number_of_day(case, days, owner, day, after)
    today = days[number]
    time = case.time.window(today.first, today.horizon)
    steps = Steps(time.start, time.minutes, time.steps)
    notes += _price_notes(case, forecast, forecast_prices, today, steps)
    above = water_from_above(read, model, owner, today, steps)
    held = model.river.held_by(owner)
    assert time.start is not None
    given = measured(case, held, time.start, estimate, volumes or {}, releases or {})
    morning = morning_of(model, today, owner, after.carried if after else None, given, above)

    outlook = _outlook(assumed, today, morning, above)
    own_terms = OwnTerms(standing, case, owner, above.natural_m3s)
    windows = replace(assumed.windows, end=outlook)
    window, paid = own_terms.window_and_prices(windows, today, morning)
    accounts = planned(window, owner, above.releases_m3s, paid, morning.planned_m3s(today))

    river, own = model.river, run_by(model.river, owner)
    provisional = [name for name in river.all_below(*above.awaited) if name in own]
    known_m3s = {**above.releases_m3s, **{name: accounts.log.releases_m3s[name] for name in own}}
    payments = own_terms.payments(days[number:], window, known_m3s)
    for_others = [name for name in _passed_on(river, own, own_terms) if name not in provisional]
    rows = {
        "steps": plan_tables.step_rows(accounts, owner, steps, provisional),
        "payments": plan_tables.payment_rows(payments, steps),
        "breaches": plan_tables.breach_rows(accounts, owner, steps),
        "noticed": plan_tables.notice_rows(accounts, for_others, steps, today, own_terms),
        "expected": plan_tables.outlook_rows(outlook, for_others, days[number:]),
    }
    notes += [*above.notes, *_payment_notes(own_terms, owner, above, today), _end_note(case, today)]
    period = {
        "day": str(today.date),
        "start": steps.name(0),
        "steps": steps.count,
        "kept_steps": today.steps,
        **_grid_of(case),
    }
    return OwnerPlan(
        case.name,
        standing.currency or case.currency,
        owner,
        standing,
        period,
        **{name: frame(rows[name], columns) for name, columns in TABLES.items()},
        notes=notes,
        carried=morning.carried(today, outlook.renewal_day(today), accounts),
    )


def _check_in_force(terms: StandingTerms, case: Case) -> None:
    """Refuse terms that hold on none of the case's days. Only a study may try those."""
    times = case.clock_times()
    assert times
    first, last = times[0].date(), times[-2].date()
    if (terms.last_day or last) < first or (terms.first_day or first) > last:
        raise InputError(
            f"{terms.place}the terms hold on none of the case's days, from {first} to {last}. "
            "Change their first_day or last_day, or give the terms that are in force."
        )


def _outlook(assumed: Assumptions, day: Day, morning: Morning, above: WaterFromAbove) -> Outlook:
    """Return the outlook that values the water left at the end of the plan.

    The water values are renewed when a backtest's would be, or today if that day was missed.
    """
    case, model, days = assumed.case, assumed.windows.model, assumed.windows.days
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        record, forward = other_years(case), forward_prices(case, None)
    expected = NoticedExpectations(model, days, record, forward, above)
    since_renewal = [each for each in days if each.first >= morning.renewed_at]
    outlook = Outlook(case, model, since_renewal, expected)
    if outlook.renewal_day(day).first in morning.states:
        return outlook
    return Outlook(case, model, days[days.index(day) :], expected)


def _grid_of(case: Case) -> dict[str, Any]:
    start = case.time.start
    assert start is not None
    return {
        "step_minutes": case.step_minutes,
        "timezone": str(start.tzinfo),
        "case_start": start.isoformat(" ", "minutes"),
    }


def _with_forecast(case: Case, forecast: TimeSeries | None) -> tuple[Case, Floats]:
    """Return the case with a forecast's prices where it has any, and those by step, or NaN."""
    if forecast is None:
        return case, np.full(case.steps, np.nan)
    if forecast.start is None:
        raise InputError(f"`prices`: {forecast.place}it has no dates. Add a column of times.")
    if not same_currency(case.currency, forecast.money):
        raise InputError(
            f"`prices`: {forecast.place}it is in {forecast.money}, but the case is in "
            f"{case.currency}. Convert it."
        )
    values = on_steps(forecast, Steps(case.time.start, case.step_minutes, case.steps), "`prices`")
    energy = np.where(np.isnan(values), case.prices.energy, values)
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        return case.replace(prices={"energy": energy.tolist()}), values


def _number_of_day(
    case: Case, days: list[Day], owner: str, day: date | str | None, after: OwnerPlan | None
) -> int:
    """Return the place of the day to plan. An earlier plan must reach as far as its start."""
    dates = [each.date for each in days]
    wanted = dates[0] if day is None else parse_day(day)
    if after is not None:
        check_result("after", after, OwnerPlan, "plan", "`owner_plan`")
        if after.owner != owner:
            raise InputError(f"`after`: this is the plan of {after.owner}. Give one of {owner}.")
        if not _grid_of(case).items() <= after.period.items():
            raise InputError(
                "`after`: it was made for a case with another start or step. Begin afresh, with "
                "`volumes` and `releases`."
            )
        if day is None:
            wanted = date.fromordinal(parse_day(after.period["day"]).toordinal() + 1)
    if wanted not in dates:
        raise InputError(
            f"{place(case)}it runs from {dates[0]} to {dates[-1]}, and lacks {wanted}. Choose "
            "another `day`, or lengthen the case."
        )
    number = dates.index(wanted)
    if after and not 0 <= days[number].first - after.carried["first"] <= after.period["steps"]:
        raise InputError(
            f"`after`: the plan of {after.period['day']} does not lead up to {wanted}. Give a "
            "plan of the days before, or begin afresh with `volumes` and `releases`."
        )
    return number


def _price_notes(
    case: Case, forecast: TimeSeries | None, values: Floats, day: Day, steps: Steps
) -> Iterator[str]:
    """Refuse a forecast that lacks a part of the day, and say where the case's prices are used."""
    if forecast is None:
        yield "No forecast was given, so the prices are the case's."
        return
    lack = f"`prices`: {forecast.place}it has no price"
    known = covered_steps(values[day.first : day.horizon], steps, day.steps, lack)
    if known < steps.count:
        yield f"The forecast ends at {steps.name(known)}. The prices after that are the case's."
    for plant in case.plants:
        if plant.prices.energy is not None:
            yield f"{plant.name} has prices of its own in the case, which no forecast changes."


def _passed_on(river: River, own: list[str], terms: OwnTerms) -> list[str]:
    """Return the owner's plants whose release is sold, or goes to a neighbour's plant.

    If there are none, the case may leave out the neighbour below, so they are its last plants.
    """
    sold = {release.plant for release in terms.releases}
    passed_on = [name for name in own if name in sold or river.below[name] not in (None, *own)]
    return passed_on or river.exits(own)


def _payment_notes(terms: OwnTerms, owner: str, above: WaterFromAbove, day: Day) -> Iterator[str]:
    for release in terms.releases:
        plant, left_out = release.plant, terms.left_out(release, day)
        if release.buyer == owner and plant not in above.releases_m3s:
            yield f"There is no notice of {plant}, so only the fee for its release is counted."
        elif left_out:
            yield (
                f"The natural inflow of {plant} is not known, so the payments leave out its "
                f"{' and '.join(left_out)}. A notice can give the inflow of the plant above."
            )
        elif release.buyer == owner and release.limits:
            yield f"An outage or the licence may lift a charge that is shown for {plant}."


def _end_note(case: Case, day: Day) -> str:
    last = case.time.window(case.steps - 1, case.steps).start
    if day.horizon < case.steps:
        return f"The water that is left has its worth up to {last:%Y-%m-%d}, where the case ends."
    return (
        f"The case ends on {last:%Y-%m-%d}, so this plan ends at the case's final volumes. "
        "Lengthen the case, unless that is meant."
    )
