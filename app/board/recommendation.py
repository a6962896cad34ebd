"""The first page of a board report: what to do, and the figures that it rests on."""

from collections.abc import Iterator
from math import hypot

from tailrace.app.backtest.backtest_description import flow_year_sentence
from tailrace.app.backtest.limit_description import cost_of_breaches, limit_sentences
from tailrace.app.board.outlook import Outlook
from tailrace.app.description import Clauses
from tailrace.app.periods import SumPeriod
from tailrace.app.phrases import listed, percent, three_figures
from tailrace.app.risk.risk_description import (
    FEW_SCENARIOS,
    basis,
    prices_vary,
    range_in_words,
    what_matters,
)
from tailrace.app.shared_parts import fixed_fee
from tailrace.market.terms.keys import FeeClause, ReleaseTerms
from tailrace.market.terms.wording import day_in_words, payer_and_payee
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.licence_limits import BETTER, WORSE
from tailrace.scenarios.contract.sum_period import covers_a_year
from tailrace.scenarios.contract.yearly_fees import first_of_each_pair
from tailrace.scenarios.risk.risk_result import FLOW_YEAR

BEARABLE_LOSS_CHANCE = 0.2


def recommendation(outlook: Outlook) -> list[str]:
    """Return the advice, the limits at stake, who pays whom and when, the gain and its range."""
    money = [_payments(outlook), _expected(outlook), *_how_sure(outlook)]
    return [_advice(outlook), *_limits(outlook), *money]


def _advice(outlook: Outlook) -> str:
    them, own = listed(outlook.neighbours), outlook.margin(outlook.owner)
    unwilling = [name for name in outlook.terms.parties if outlook.margin(name) < -CENT]
    more_breaches = not outlook.effects.isdisjoint(WORSE)
    fewer_breaches = not outlook.effects.isdisjoint(BETTER)
    if sum(map(outlook.margin, outlook.terms.parties)) <= CENT:
        if fewer_breaches and not more_breaches:
            return (
                "Weigh these terms as the cost of keeping licence limits better: at no fee would "
                "every party gain money."
            )
        return "Do not pursue these terms: at no fee would every party gain."
    if more_breaches:
        return "Do not sign these terms as they stand: they cause or worsen a licence breach."
    if own <= CENT:
        return f"Do not sign at this fee. Other fees would suit both {outlook.owner} and {them}."
    if unwilling:
        return f"Offer these terms, but expect {listed(unwilling)} to refuse them at this fee."
    if (outlook.loss_chance or 0) > BEARABLE_LOSS_CHANCE:
        return f"Sign these terms with {them} only if {outlook.owner} can bear losing years."
    thin = len(outlook.gains) < FEW_SCENARIOS or not covers_a_year(outlook.period.case)
    may_stay_out = max(map(outlook.uncounted_gain_outside, outlook.terms.parties)) > CENT
    if thin or may_stay_out or _lost_out_of_sample(outlook):
        return f"Pursue these terms with {them}, and test them on more data before signing."
    return f"Sign these terms with {them}."


def _limits(outlook: Outlook) -> Iterator[str]:
    """Yield sentences on the limits that are broken in any run by the hour, or that none is."""
    risk, in_runs = outlook.risk, outlook.run_limits
    if not outlook.effects:
        runs = outlook.runs + (risk.full_runs if risk else 0)
        where = f"any of the {runs} runs by the hour" if runs > 1 else "the run"
        yield f"No licence limit is broken in {where}, with the terms or without."
    remarks = []
    if in_runs is not None:
        study = "the search" if outlook.runs > 1 else "the backtest"
        subject = f"In {study}, the terms" if risk else "The terms"
        yield from limit_sentences(in_runs, outlook.case, subject, outlook.runs)
        remarks.append(cost_of_breaches(in_runs))
    if risk:
        yield from limit_sentences(risk.limits, risk.case, "The terms", risk.full_runs)
        remarks.append(cost_of_breaches(risk.limits))
    if any(remarks):
        yield max(remarks, key=len)


def _payments(outlook: Outlook) -> str:
    terms = outlook.terms
    sentences = []
    for release in outlook.fee_clauses:
        if release.yearly_fee:
            sentences.append(f"{fixed_fee(release, terms.currency, outlook.period)} as a fee.")
        paid = outlook.paid_by_meter(release) if isinstance(release, ReleaseTerms) else None
        if paid:
            payer, payee = payer_and_payee(release, paid)
            size = in_period(abs(paid), outlook, outlook.run_period)
            sentences.append(f"In the backtest, {payer} paid {payee} {size} by the meter.")
    start = day_in_words(terms.first_day) if terms.first_day else "signing"
    end = f"to {day_in_words(terms.last_day)}" if terms.last_day else "until they are ended"
    text = f"{' '.join(sentences) or 'There is no fee.'} The terms hold from {start} {end}."
    if outlook.risk and terms.first_day and terms.last_day:
        days = (terms.last_day - terms.first_day).days + 1
        if days < round(365 * outlook.period.years):
            text += " The sums here are for longer, as if the terms were extended at the same rate."
    return text


def _expected(outlook: Outlook) -> str:
    margin = outlook.margin(outlook.owner)
    running_cost, gain_outside = outlook.costs(outlook.owner)
    verb = "gain" if margin >= 0 else "lose"
    text = f"{outlook.owner} can expect to {verb} {in_period(abs(margin), outlook)}"
    if outlook.revenue > 0:
        text += f", {100 * abs(margin) / outlook.revenue:.1f} % of its revenue"
    text += ", after all payments"
    if running_cost:
        text += " and its running cost"
    if gain_outside > CENT:
        text += ", against leaving the others to sign"
    return f"{text}."


def _how_sure(outlook: Outlook) -> Iterator[str]:
    gains, chance = outlook.net_gains(outlook.owner), outlook.loss_chance
    if chance is None:
        one_run = "That is one run, so it has no range. A study of risk would give one."
        yield f"{one_run} {flow_year_sentence(outlook.period.case)}".rstrip()
    else:
        losses = f"{round(chance * len(gains)) or 'none'} of the {len(gains)} scenarios"
        if len(gains) < FEW_SCENARIOS:
            losses += ", too few to be sure"
        unit = f"{outlook.terms.currency} {outlook.period.words}".lstrip()
        text = f"{range_in_words(gains, unit)} It is a loss in {losses}."
        if not (outlook.risk and prices_vary(outlook.risk)):
            text += " All have the same prices."
        yield text
    yield from _worst_year(outlook)
    lost = _lost_out_of_sample(outlook)
    if lost:
        yield f"Tested out of sample, the terms lost {outlook.owner} {three_figures(lost)}."
    for party in outlook.terms.parties:
        outside = outlook.uncounted_gain_outside(party)
        if outside > CENT:
            yield (
                f"By leaving the others to sign, {party} would gain "
                f"{in_period(outside, outlook, outlook.run_period)}. The search ran no longer, so "
                "these sums do not count that."
            )
    if outlook.period.caution:
        yield outlook.period.caution


def _worst_year(outlook: Outlook) -> Iterator[str]:
    gains = outlook.by_flow_year
    if gains is None:
        return
    year, wetness = gains.index[int(gains.argmin())]
    name = f"that of {year}" if year else "the case's own"
    text = f"The worst of the {len(gains)} flow years is {name}, with {percent(wetness)} of the "
    text += f"mean inflow: {_gain_or_loss(gains.min(), outlook)}"
    if len(outlook.gains) > len(gains):
        text += " on average"
    yield f"{text}."


def _gain_or_loss(gain: float, outlook: Outlook) -> str:
    return f"a {'gain' if gain >= 0 else 'loss'} of {in_period(abs(gain), outlook)}"


def _lost_out_of_sample(outlook: Outlook) -> float:
    test = outlook.search.out_of_sample if outlook.search else None
    if test is None or not test["owners"]:
        return 0.0
    gain = test["owners"].get(outlook.owner, 0.0)
    return float(-gain) if gain < -CENT else 0.0


def key_figures(outlook: Outlook) -> Clauses:
    """Return what the owner signs up to, and its room to bargain."""
    terms, owner = outlook.terms, outlook.owner
    duties = [duty for clause in outlook.fee_clauses for duty in _duties(clause)]
    rows = [("The deal", " ".join([*duties, "Each goes on planning for itself."]))]
    for clause in first_of_each_pair(outlook.fee_clauses):
        rows += _break_even_fees(outlook, clause)
    rows.append(("Notice", f"{terms.notice or 'Still to be agreed'}."))
    risk = outlook.risk
    if risk:
        worst = _gain_or_loss(float(outlook.net_gains(owner).min()), outlook)
        rows.append(("Downside", f"The worst scenario is {worst}."))
        rows.append(("Evidence", f"A study of {basis(risk)}. {what_matters(risk, owner)}"))
    elif outlook.runs > 1:
        text = f"{outlook.runs} flow years, run by the hour. The fee was set on those that chose."
        rows.append(("Evidence", text))
    return Clauses(rows)


def _break_even_fees(outlook: Outlook, release: FeeClause) -> Iterator[tuple[str, str]]:
    """Yield the fee between two owners at which each of them would lose."""
    for side in sorted((release.seller, release.buyer), key=lambda side: side != outlook.owner):
        fee = outlook.break_even(release, side)
        most_paid = fee if side == release.buyer else -fee
        size = in_period(abs(most_paid), outlook)
        text = f"pays more than {size}" if most_paid >= 0 else f"gets less than {size}"
        if side == outlook.owner:
            other = release.buyer if side == release.seller else release.seller
            yield "Our limit", f"{side} loses on average if it {text} as the fee with {other}."
        else:
            doubt = _doubt(outlook, side)
            yield "Their limit", f"{side} loses on average if it {text}, by our model.{doubt}"


def _duties(release: FeeClause) -> Iterator[str]:
    if not isinstance(release, ReleaseTerms):
        yield (
            f"{release.shareholder} has a share in {release.plant}, and settles its part of the "
            f"gain with {release.operator}, who runs it."
        )
        return
    limits = [
        kind
        for kind in ("cap", "floor", "ramp")
        if any(getattr(row, kind) is not None for row in release.limits)
    ]
    if limits:
        yield f"{release.seller} keeps a {listed(limits)} on the release of {release.plant}."
    kwh_per_m3 = [band.kwh_per_m3 for band in release.prices]
    deeds = []
    if max(kwh_per_m3, default=0) > 0:
        deeds.append(f"{release.buyer} pays {release.seller} by the m³ for water that it can use")
    if min(kwh_per_m3, default=0) < 0:
        deeds.append(f"{release.seller} pays {release.buyer} by the m³ for a surge")
    if deeds:
        yield f"On the release of {release.plant}, {', and '.join(deeds)}, by the spot price."


def _doubt(outlook: Outlook, side: str) -> str:
    """Return how far the guesses together move a side's mean gain, taking them as independent."""
    if outlook.risk is None:
        return ""
    table = outlook.risk.sensitivity
    swings = table["swing"][(table["owner"] == side) & (table["unknown"] != FLOW_YEAR)]
    if not swings.any():
        return ""
    doubt = three_figures(hypot(*swings) / 2)
    return f" Our guesses leave that uncertain by about {doubt} either way."


def in_period(amount: float, outlook: Outlook, period: SumPeriod | None = None) -> str:
    """Return "218,000 EUR a year", for the outlook's period unless another is given."""
    words = (period or outlook.period).words
    return " ".join(filter(None, (three_figures(amount), outlook.terms.currency, words)))
