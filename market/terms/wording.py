"""Standing terms in plain sentences, for the term sheet and as the comments in their file."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from textwrap import wrap
from typing import Any, NamedTuple

import tomli_w

from tailrace.market.terms.keys import FORMAT, AgreedLimit, FeeClause, ReleaseTerms, TermsKeys
from tailrace.river.case.dates import on_local_clock
from tailrace.river.case.fields import Table, keys_of

_PREAMBLE = (
    "Standing terms. The keys are what Tailrace applies; the comments only spell them out. "
    "A key after a # is still to be agreed: fill it in, and remove the #."
)
_TO_AGREE = {  # what a contract needs, and a search cannot know
    "first_day": "YYYY-MM-DD",
    "last_day": "YYYY-MM-DD",
    "notice": '"3 months"',
    "metering_minutes": "60",
    "price_index": '"the market and the zone"',
    "meter": '"its name"',
}


class Provision(NamedTuple):
    """One heading of the terms, what it says, and the keys that it spells out."""

    heading: str
    text: str
    keys: tuple[str, ...] = ()


def general_provisions(terms: TermsKeys) -> list[Provision]:
    """Return what holds for every release."""
    opening = f"from {day_in_words(terms.first_day)}" if terms.first_day else "from signing"
    closing = f"to the end of {day_in_words(terms.last_day)}" if terms.last_day else "until ended"
    notice = (
        f"Either party may end them by notice of {terms.notice}."
        if terms.notice
        else "No period of notice has been agreed."
    )
    clock = f"the time zone {terms.timezone}" if terms.timezone else "the meter's time zone"
    negative = (
        "as zero" if terms.negative_prices == "zero" else "as it is, and reverses the payment"
    )
    minutes = terms.metering_minutes
    period = f"each metering period of {minutes:g} minutes" if minutes else "each metering period"
    provisions = [
        Provision(
            "Duration",
            f"These terms hold {opening} {closing}. {notice} Days and hours are those of {clock}.",
            ("first_day", "last_day", "notice", "timezone"),
        ),
        Provision(
            "Settlement",
            f"Prices and limits apply to the mean release in {period}. "
            f"Sums are {f'in {terms.currency}, and are ' if terms.currency else ''}worked out for "
            "each day and clause, rounded to two decimals (a half away from zero), and set off "
            "against each other. A missing reading is not estimated: its period stays open until "
            "the parties agree.",
            ("metering_minutes", "currency"),
        ),
    ]
    if any(release.prices for release in terms.releases):
        index = (
            f"The index is {terms.price_index or 'the spot price of electricity'}, per MWh. A "
            f"negative index counts {negative}. Water that arrives after the last published "
            "price is paid at that price."
        )
        provisions.append(Provision("Price index", index, ("price_index", "negative_prices")))
    if terms.shareholders:
        fees = [
            f"{each.shareholder} has a share in {each.plant}, which {each.operator} operates. "
            + _fee(each, terms)
            for each in terms.shareholders
        ]
        provisions.append(Provision("Shareholders", " ".join(fees), ("shareholders",)))
    provisions.append(Provision("Payment", _payment(terms.payment_days), ("payment_days",)))
    return provisions


def release_provisions(release: ReleaseTerms, terms: TermsKeys) -> list[Provision]:
    """Return what holds for one plant's release."""
    seller, buyer, currency = release.seller, release.buyer, terms.currency
    meter = f"the meter {release.meter}" if release.meter else "the plant's own meter"
    tolerance = ""
    if release.tolerance and release.limits:
        margin = _flow(release.tolerance)
        tolerance = f" A limit is broken only by what exceeds a tolerance of {margin}."
    provisions = [
        Provision(
            "Parties",
            f"{seller} (the seller) operates {release.plant}, whose water flows on to {buyer} (the "
            "buyer). Each goes on planning its own plants.",
            ("plant", "seller", "buyer"),
        ),
        Provision(
            "Metering",
            f"The release is the turbine flow plus the spill of {release.plant}, by {meter}. The "
            "natural inflow is what would reach the plant if no reservoir held water back. "
            f"{seller} gives {buyer} both for each statement.{tolerance}",
            ("meter", "tolerance"),
        ),
        Provision("Fee", _fee(release, terms), ("yearly_fee",)),
    ]
    if release.prices:
        keys = ("travel_hours", "reference_flow", "prices")
        provisions.append(Provision("Price", _price(release), keys))
    if release.limits:
        promises = "; ".join(map(limit_in_words, release.limits))
        charge = _money(release.breach_charge or 0, currency)
        ramp = ""
        if any(limit.ramp is not None for limit in release.limits):
            ramp = " A change beyond a ramp counts as that flow for one metering period."
        provisions += [
            Provision("Limits", f"{seller} keeps the release {promises}.", ("limits",)),
            Provision(
                "Breach",
                f"{seller} pays {buyer} {charge} for each m³ beyond a limit.{ramp}",
                ("breach_charge",),
            ),
            Provision("Exceptions", _exceptions(release)),
        ]
    return provisions


def limit_in_words(limit: AgreedLimit) -> str:
    """Return what follows "keeps the release": ``at or under 68 m³/s, Mon-Fri``."""
    bounds = [
        f"{opening} {_flow(value)}{closing}"
        for opening, value, closing in (
            ("at or over", limit.floor, ""),
            ("at or under", limit.cap, ""),
            ("from changing by more than", limit.ramp, " an hour"),
        )
        if value is not None
    ]
    first, last = vars(limit)["from"], vars(limit)["to"]
    dates = " ".join(f"{word} {day}" for word, day in (("from", first), ("to", last)) if day)
    when = [dates, limit.weekdays, f"in the hours {limit.hours}" if limit.hours else ""]
    return f"{' and '.join(bounds)}, {', '.join(filter(None, when)) or 'at all times'}"


def day_in_words(day: date) -> str:
    """Return a date as ``1 May 2025``."""
    return f"{day.day} {day:%B %Y}"


def payer_and_payee(release: FeeClause, to_seller: float) -> tuple[str, str]:
    """Return who pays a sum, and who gets it. A negative one goes from the seller to the buyer."""
    return (release.buyer, release.seller) if to_seller >= 0 else (release.seller, release.buyer)


def _payment(days: int) -> str:
    if days == 0:
        return "The balance of a statement is due on the day of its issue."
    later = "1 day" if days == 1 else f"{days} days"
    return f"The balance of a statement is due {later} after the day of its issue."


def _fee(release: FeeClause, terms: TermsKeys) -> str:
    fee = release.yearly_fee
    if not fee:
        return "There is no yearly fee."
    payer, payee = payer_and_payee(release, fee)
    rate = f"{_money(abs(fee), terms.currency)} a year"
    part = _part_of_a_year(terms)
    if part is None:
        return (
            f"{payer} pays {payee} {rate}, which accrues evenly over the hours of each contract "
            "year."
        )
    whole = _money(round(abs(fee) * part, 2), terms.currency)
    return (
        f"{payer} pays {payee} {whole} in all for the days on which these terms hold. It accrues "
        f"evenly over their hours, at the rate of {rate}, and nothing is due for any other day."
    )


def _part_of_a_year(terms: TermsKeys) -> float | None:
    """Return the part of their first contract year in which terms hold, if they end within it."""
    first, last = terms.first_day, terms.last_day
    if first is None or last is None or last.year > first.year + 1:
        return None
    anniversary = date(first.year + 1, first.month, 1) + timedelta(first.day - 1)
    begin, end, year_end = (
        on_local_clock(datetime.combine(day, time()), terms.timezone).timestamp()
        for day in (first, last + timedelta(1), anniversary)
    )
    return (end - begin) / (year_end - begin) if end < year_end else None


def _price(release: ReleaseTerms) -> str:
    bands = []
    bottom = 0.0
    for band in release.prices:
        if band.up_to is None:
            part = f"above {_flow(bottom)}" if bottom else "at any flow"
        else:
            opening = f"from {bottom:g}" if bottom else "up"
            part = f"{opening} to {_flow(band.up_to)}"
        bands.append(f"{band.kwh_per_m3:.10g} kWh for each m³ released {part}")
        bottom = band.up_to or 0.0
    later = f"{release.travel_hours:g} h after the release, when the water arrives"
    text = (
        f"{release.buyer} pays {release.seller} the value, at the index, of {'; '.join(bands)}"
        f"{'; and nothing for the flow above that' if bottom else ''}. The index is that of "
        f"{later if release.travel_hours else 'the time of release'}."
    )
    if release.reference_flow == 0:
        return text
    reference = release.reference_flow
    flow = "the natural inflow" if reference is None else f"a steady {_flow(reference)}"
    return (
        f"{text} What this would pay on {flow} is deducted, and where that is the larger sum, "
        f"{release.seller} pays the difference."
    )


def _exceptions(release: ReleaseTerms) -> str:
    text = "No charge is due for a release that the plant's licence requires; "
    if any(limit.cap is not None for limit in release.limits):
        text += "for passing on a flood, which is a natural inflow above the cap; "
    if any(limit.ramp is not None for limit in release.limits):
        text += "for following a change in the natural inflow; "
    text += "or while a unit of the plant, or of any other outlet of its dam, is out of service."
    if any(limit.floor is not None for limit in release.limits):
        text += " A drought does not excuse a floor."
    return text


def _flow(flow_m3s: float) -> str:
    return f"{flow_m3s:,.10g} m³/s"


def _money(amount: float, currency: str) -> str:
    cents = amount % 1 and round(amount, 2) == amount
    return f"{amount:{',.2f' if cents else ',.15g'}} {currency}".strip()


def as_toml(terms: TermsKeys) -> str:
    """Return the text of a file that reads back as these terms."""
    lines = [*_comment(_PREAMBLE), f"format = {FORMAT}", *_key_lines(terms, ("name",))]
    lines += _commented_keys(terms, general_provisions(terms))
    for release in terms.releases:
        provisions = release_provisions(release, terms)
        lines += ["", "[[releases]]", *_commented_keys(release, provisions)]
    return "\n".join(lines) + "\n"


def _commented_keys(table: Table, provisions: list[Provision]) -> Iterator[str]:
    """Yield each provision and its keys, and then any key that is given but has no effect."""
    for heading, text, keys in provisions:
        yield from ("", *_comment(f"{heading}. {text}"), *_key_lines(table, keys))
    told = {"format", "name", "releases", *(name for each in provisions for name in each.keys)}
    yield from _key_lines(table, tuple(sorted(table.model_fields_set - told)))


def _key_lines(table: Table, names: tuple[str, ...]) -> Iterator[str]:
    for name in names:
        value = getattr(table, name)
        unit = keys_of(type(table))[name][0].unit
        if value in (None, "", ()):
            if name in _TO_AGREE:
                yield f"# {name} = {_TO_AGREE[name]}"
            continue
        if isinstance(value, tuple):
            rows = (", ".join(_toml_pair(*pair) for pair in row.to_dict().items()) for row in value)
            yield from (f"{name} = [", *(f"  {{ {row} }}," for row in rows), "]")
        else:
            yield _toml_pair(name, value) + (f"  # {unit}" if unit not in ("", "money") else "")


def _toml_pair(name: str, value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    plain: str | float | date = int(value) if whole else value
    return tomli_w.dumps({name: plain}).strip()


def _comment(text: str) -> list[str]:
    """Return a text as comment lines. No character in a name can break out of them."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in wrap(printable, 96, break_on_hyphens=False)]
