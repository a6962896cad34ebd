"""The first page of a board report: what to do, and the figures that it rests on."""

from collections.abc import Iterator
from math import hypot

from tailrace.app.board.outlook import Outlook
from tailrace.app.description import Clauses
from tailrace.app.phrases import counted, listed, three_figures
from tailrace.app.risk.risk_description import FEW_SCENARIOS, basis, what_matters
from tailrace.app.shared_parts import yearly_fee
from tailrace.market.terms.keys import ReleaseTerms
from tailrace.market.terms.wording import day_in_words, payer_and_payee
from tailrace.river.schedule import CENT
from tailrace.scenarios.risk.risk_result import FLOW_YEAR

BEARABLE_LOSS_CHANCE = 0.2
WHOLE_YEAR = 0.99


def recommendation(outlook: Outlook) -> list[str]:
    """Return the advice, who pays whom and for how long, the gain and its range."""
    return [_advice(outlook), _payments(outlook), _expected(outlook), *_how_sure(outlook)]


def _advice(outlook: Outlook) -> str:
    them, own = listed(outlook.neighbours), outlook.margin(outlook.owner)
    unwilling = [name for name in outlook.terms.parties if outlook.margin(name) < -CENT]
    if sum(map(outlook.margin, outlook.terms.parties)) <= CENT:
        return "Do not pursue these terms: at no fee would every party gain."
    if own <= CENT:
        return f"Do not sign at this fee. Other fees would suit both {outlook.owner} and {them}."
    if unwilling:
        return f"Offer these terms, but expect {listed(unwilling)} to refuse them at this fee."
    if (outlook.loss_chance or 0) > BEARABLE_LOSS_CHANCE:
        return f"Sign these terms with {them} only if {outlook.owner} can bear losing years."
    thin = len(outlook.gains) < FEW_SCENARIOS or horizon_years(outlook) < WHOLE_YEAR
    if thin or _lost_out_of_sample(outlook):
        return f"Pursue these terms with {them}, and test them on more data before signing."
    return f"Sign these terms with {them}."


def _payments(outlook: Outlook) -> str:
    terms = outlook.terms
    sentences = []
    for release in outlook.releases:
        if release.yearly_fee:
            sentences.append(f"{yearly_fee(release, terms.currency)} as a fee.")
        paid = outlook.paid_by_meter(release)
        if paid:
            payer, payee = payer_and_payee(release, paid)
            sentences.append(
                f"By the meter, {payer} paid {payee} {yearly(abs(paid), outlook)} in the backtest."
            )
    start = day_in_words(terms.first_day) if terms.first_day else "signing"
    end = f"to {day_in_words(terms.last_day)}" if terms.last_day else "until they are ended"
    return f"{' '.join(sentences) or 'There is no fee.'} The terms hold from {start} {end}."


def _expected(outlook: Outlook) -> str:
    margin = outlook.margin(outlook.owner)
    running_cost, gain_outside = outlook.costs(outlook.owner)
    verb = "gain" if margin >= 0 else "lose"
    text = f"{outlook.owner} can expect to {verb} {yearly(abs(margin), outlook)}"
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
    if chance is None or outlook.risk is None:
        yield "That is one run, so it has no range. A study of risk would give one."
    else:
        low, high = gains.quantile([0.1, 0.9])
        losses = f"{round(chance * len(gains)) or 'none'} of the {len(gains)} scenarios"
        if len(gains) < FEW_SCENARIOS:
            losses += ", too few to be sure"
        yield (
            f"In eight scenarios of ten the gain lies between {three_figures(low)} and "
            f"{yearly(high, outlook)}. "
            f"It is a loss in {losses}."
        )
    lost = _lost_out_of_sample(outlook)
    if lost:
        yield (
            f"Terms and a fee that were chosen on the first half of the days lost {outlook.owner} "
            f"{three_figures(lost)} on the second."
        )
    years = horizon_years(outlook)
    if years < WHOLE_YEAR:
        days = counted(round(365 * years), "day")
        yield f"These sums are scaled up from {days}, and lack the other seasons."


def _lost_out_of_sample(outlook: Outlook) -> float:
    test = outlook.search.out_of_sample if outlook.search else None
    if test is None or not test["owners"]:
        return 0.0
    gain = test["owners"].get(outlook.owner, 0.0)
    return float(-gain) if gain < -CENT else 0.0


def key_figures(outlook: Outlook) -> Clauses:
    """Return what the owner signs up to, and its room to bargain."""
    terms, owner = outlook.terms, outlook.owner
    rows = [row for release in outlook.releases for row in _of_release(outlook, release)]
    rows.append(("Notice", f"{terms.notice or 'Still to be agreed'}."))
    risk = outlook.risk
    if risk:
        worst = float(outlook.net_gains(owner).min())
        kind = f"a {'gain' if worst >= 0 else 'loss'} of {yearly(abs(worst), outlook)}"
        rows.append(("Downside", f"The worst scenario is {kind}."))
        rows.append(("Evidence", f"Backtests of {basis(risk)}. {what_matters(risk, owner)}"))
    return Clauses(rows)


def _of_release(outlook: Outlook, release: ReleaseTerms) -> Iterator[tuple[str, str]]:
    """Yield the duties on one release, and the fee at which each side would lose."""
    yield "The deal", " ".join([*_duties(release), "Each goes on planning for itself."])
    for side in sorted((release.seller, release.buyer), key=lambda side: side != outlook.owner):
        fee = outlook.break_even(release, side)
        most_paid = fee if side == release.buyer else -fee
        size = yearly(abs(most_paid), outlook)
        text = f"pays more than {size}" if most_paid >= 0 else f"gets less than {size}"
        if side == outlook.owner:
            yield "Our limit", f"{side} loses on average if it {text} as a fee."
        else:
            doubt = _doubt(outlook, side)
            yield "Their limit", f"{side} loses on average if it {text}, by our model.{doubt}"


def _duties(release: ReleaseTerms) -> Iterator[str]:
    limits = [
        kind
        for kind in ("cap", "floor", "ramp")
        if any(getattr(row, kind) is not None for row in release.limits)
    ]
    if limits:
        yield f"{release.seller} keeps a {listed(limits)} on the release of {release.plant}."
    if release.prices:
        yield (
            f"{release.buyer} pays {release.seller} by the m³ for the timing of the release of "
            f"{release.plant}, at a price that follows the spot price."
        )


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


def yearly(amount: float, outlook: Outlook) -> str:
    """Return "218,000 EUR a year"."""
    return " ".join(filter(None, (three_figures(amount), outlook.terms.currency, "a year")))


def horizon_years(outlook: Outlook) -> float:
    """Return the length of the runs that the yearly sums come from."""
    case = outlook.risk.case if outlook.risk else outlook.case
    return case.steps * case.step_hours / 8760
