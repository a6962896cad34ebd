"""Describe a backtest."""

import warnings
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.backtest.limit_description import cost_of_breaches, limit_sentences, limit_table
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    detail,
    small_print,
)
from tailrace.app.glossary import rule_in_words
from tailrace.app.periods import date_range
from tailrace.app.phrases import (
    DAILY_DEALS,
    STANDING_TERMS,
    STAYING_OUT_NOT_TESTED,
    counted,
    listed,
    quantity,
    relative,
    river_name,
    river_size,
    rounded,
    rounded_amount,
    span,
    tailwater_remark,
)
from tailrace.core.errors import TailraceWarning
from tailrace.core.results import rows_of
from tailrace.market.terms.terms_calendar import calendar_of_case
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.licence_limits import END_VOLUMES, licence_limits
from tailrace.scenarios.backtest.backtest_result import BEST_DAYS, Backtest
from tailrace.scenarios.backtest.looking_ahead.flow_record import flow_year

_MOST_OWNERS_BY_MONTH = 5  # side by side in a terminal

_FAR_ABOVE_HINDSIGHT = 2  # times its gain


def describe_backtest(result: Backtest) -> Description:
    """Say which limits are broken, what was gained, by owner and month, and what it rests on."""
    case = result.case
    how = STANDING_TERMS if result.terms else DAILY_DEALS
    subject = "The standing terms" if result.terms else "Daily deals"
    limits = licence_limits(result)
    opening = [
        *limit_sentences(limits, case, subject),
        *beside_hindsight(f"{_gain(result, subject)} {cost_of_breaches(limits)}".rstrip(), result),
        _why_deals_lose(result),
        flow_year_sentence(case),
        _days_in_force(result),
        _best_days(result),
        small_print(
            "The river was run day by day, once with each owner planning alone, and once under "
            f"{how}."
        ),
        detail(
            f"Over the whole period: {shared_parts.between_owners(result.payments, case)}",
            shared_parts.period_and_currency(case),
        ),
        _worse_off(result),
        small_print(STAYING_OUT_NOT_TESTED),
    ]
    currency = f", in {case.currency}" if case.currency else ""
    sections: dict[str, list[Part]] = {
        "Licence limits": [limit_table(limits, case)],
        "Who earns what": [
            *shared_parts.incomes(result.owners, f"Over the whole period{currency}:", rounded),
            _month_table(result.months, f"Gain by month, with that in stored water{currency}:"),
            _metered_table(result),
        ],
        "Remarks": [*_bargaining(result), *_remarks(result), *missed_end_volumes(result)],
        "Figures": [Figures(result)],
        "The terms": [*shared_parts.clauses(result.terms)],
    }
    size = river_size(case, result.flow_step)
    return Description(river_name(case), size, opening, sections, Figures(result, ("gain",)))


def _gain(result: Backtest, subject: str) -> str:
    case, gain = result.case, result.gain
    period = span(case, len(result.daily_gain))
    if abs(gain) <= CENT:
        return f"{subject} gain nothing over going alone ({period})."
    size = f"{rounded_amount(abs(gain), case)}{relative(gain, result.alone.total)}"
    return f"{subject} {'gain' if gain > 0 else 'lose'} {size} against going alone ({period})."


def beside_hindsight(gain_sentence: str, result: Backtest) -> list[str]:
    """Return a sentence on a gain, and one on hindsight. That comes first if it finds nothing."""
    case, possible = result.case, result.hindsight_gain
    if possible is None:
        return [gain_sentence]
    if not result.has_little_to_gain:
        size = rounded_amount(abs(possible), case)
        verb = "gains" if possible > 0 else "loses"
        sentence = f"With hindsight, a coarse model of the river {verb} {size}."
        if result.gain > _FAR_ABOVE_HINDSIGHT * abs(possible):
            sentence += (
                " The rest may be luck, or come from hours that it is too coarse to see. Try other "
                "flow years before you count on it."
            )
        return [gain_sentence, sentence]
    found = f"only {rounded_amount(possible, case)}" if possible > CENT else "nothing"
    warning = (
        f"Even with hindsight, a coarse model of the river finds {found} to gain: nothing that is "
        "worth a contract."
    )
    if abs(result.gain) > CENT:
        warning += (
            " So the sum that follows may be luck, or come from what that model leaves out, such "
            "as starts, least loads and ramps."
        )
    return [warning, gain_sentence]


def _why_deals_lose(result: Backtest) -> str:
    """Return a sentence on daily deals that lose where hindsight gains."""
    could_gain = (result.hindsight_gain or 0) > 0 and not result.has_little_to_gain
    if result.terms or result.settings["plan_end"] != "outlook":
        return ""
    if not (could_gain and result.gain < -CENT):
        return ""
    return (
        "The loss may be luck, or the price of caution: a deal holds water back for every owner's "
        "limits in a drought, also where nobody would alone. Try other flow years."
    )


def flow_year_sentence(case: Case) -> str:
    """Return a sentence on the year of the inflows, if they are not those of the run's dates."""
    year = flow_year(case)
    return f"The inflows are those of the flow year {year}." if year else ""


def _days_in_force(result: Backtest) -> str:
    """Return a sentence on terms that hold on only some of the days."""
    terms, times = result.terms, result.case.clock_times()
    if terms is None or times is None:
        return ""
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # the run has warned
        steps = np.flatnonzero(calendar_of_case(terms, result.case).in_force)
    if len(steps) == result.case.steps:
        return ""
    dates = date_range(times[steps[0]].date(), times[steps[-1]].date())
    return f"Of those days, the terms cover only {dates}, from their first day to their last."


def _best_days(result: Backtest) -> str:
    if result.best_days_share is None:
        return ""
    losing_days = int((result.daily_gain < -CENT).sum())
    return (
        f"The best {BEST_DAYS} days make {100 * result.best_days_share:.0f} % of the gain. "
        f"{counted(losing_days, 'day')} ended with a loss."
    )


def _worse_off(result: Backtest) -> Part:
    if not result.below_alone:
        return detail("No owner ends worse off than alone.")
    cure = " Another yearly fee would cure that." if result.terms and result.gain > 0 else ""
    return f"Worse off than alone: {listed(result.below_alone)}.{cure}"


def month_name(month: str) -> str:
    """Return "Mar 2025" for ``2025-03``, and any other label as it is."""
    return f"{date.fromisoformat(f'{month}-01'):%b %Y}" if month[0].isdigit() else month


def _month_table(months: pd.DataFrame, caption: str) -> Table | None:
    """Return the river's gain in each month, and each owner's."""
    if len(months) < 2:
        return None
    rows = [
        [month_name(str(month)), *(rounded(gain, "+") for gain in (gains.sum(), *gains))]
        for month, gains in months.iterrows()
    ]
    key_columns = [0, 1] if len(months.columns) > _MOST_OWNERS_BY_MONTH else None
    headings = ["Month", "The river", *months.columns]
    return Table(headings, rows, caption=caption, key_columns=key_columns)


def _metered_table(result: Backtest) -> Table | None:
    """Return each metered plant's sales and water, beside those of going alone."""
    if result.metered.empty:
        return None
    rows = [
        [
            plant,
            rounded(real),
            rounded(alone),
            rounded(real - alone, "+"),
            f"{real_m3 - alone_m3:+z,.0f}",
        ]
        for plant, _, real, alone, real_m3, alone_m3 in result.metered.to_numpy().tolist()
    ]
    headings = ["Plant", "Metered", "Alone", "Difference", "More released (m³)"]
    caption = "What really happened, beside going alone. The difference is no part of the gain."
    return Table(headings, rows, caption=caption)


def _bargaining(result: Backtest) -> Iterator[str]:
    """Yield sentences on how the daily deals were made, and on each owner who was not truthful."""
    if result.terms:
        return
    mechanism, behaviours = result.settings["mechanism"], result.settings["behaviours"]
    named = shared_parts.with_parameters(mechanism["name"], mechanism)
    yield f"Each day is negotiated by the mechanism {named}."
    for owner, behaviour in behaviours.items():
        named = shared_parts.with_parameters(behaviour["name"], behaviour)
        yield f"{owner} bargains with the behaviour {named}."
    if behaviours and len(result.payments):
        yield "The fees rest on what the owners say. The revenues shown are the true ones."


def _remarks(result: Backtest) -> Iterator[str]:
    """Yield sentences on the payments, the water left and the assumptions."""
    case, left = result.case, result.water_left
    last = result.payments.loc[result.payments["step"].isna(), "amount"].sum()
    if result.rule and len(result.payments):
        closing = f", with a last payment of {rounded_amount(last, case)}" if last > CENT else ""
        yield f"The fees follow the rule {rule_in_words(result.rule, result.settings)}{closing}."
    if abs(result.deficit) > CENT:
        yield f"Someone outside the river must pay in {rounded_amount(result.deficit, case)}."
    value, counted_in = left["value"].sum(), left["counted"].sum()
    if max(abs(value), abs(counted_in)) > CENT:
        share = f"{rounded(counted_in, '+')} of that"
        yield (
            f"The water left is worth {rounded_amount(abs(value), case)} "
            f"{'more' if value > 0 else 'less'} than alone; the gain counts "
            f"{'that' if abs(value - counted_in) <= CENT else share} in."
        )
    yield from result.notes
    yield tailwater_remark(case)


def missed_end_volumes(result: Backtest) -> Iterator[str]:
    """Yield a sentence for each run in which reservoirs end away from their final volumes."""
    missed = result.breaches[result.breaches["limit"].isin(END_VOLUMES)]
    runs = {"alone": "The run alone", "agreed": "The agreed run"}
    for outcome, rows in missed.groupby("outcome", sort=False):
        plants = [
            f"{row['plant']} by {quantity(row['worst'], result.case, 'm³')}"
            for row in rows_of(rows)
        ]
        yield f"{runs[str(outcome)]} misses the final volume of {listed(plants)}."
