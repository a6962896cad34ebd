"""Standing terms in plain sentences, for the term sheet and as the comments in their file."""

from calendar import month_name, monthrange
from datetime import date, datetime, time, timedelta
from math import inf
from typing import NamedTuple

from tailrace.market.terms.keys import AgreedLimit, FeeClause, ReleaseTerms, TermsKeys
from tailrace.river.case.calendar.limit_keys import InPeriod, Yearly
from tailrace.river.case.dates import on_local_clock

ALWAYS = "at all times"
_MOST_LIMITS_IN_A_SENTENCE = 2
_COMMON_YEAR = 2001  # in which February ends on the 28th


class Provision(NamedTuple):
    """One heading of the terms, what it says, and the keys that it spells out.

    Its `items` are a list under the text: each is a period, and what holds in it.
    """

    heading: str
    text: str
    keys: tuple[str, ...] = ()
    items: tuple[tuple[str, str], ...] = ()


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
        provisions += _price_provisions(release)
    if release.limits:
        charge = _money(release.breach_charge or 0, currency)
        ramp = ""
        if any(limit.ramp is not None for limit in release.limits):
            ramp = " A change beyond a ramp counts as that flow for one metering period."
        provisions += [
            _limits(release),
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
    first, last = vars(limit)["from"], vars(limit)["to"]
    dates = " ".join(f"{word} {day}" for word, day in (("from", first), ("to", last)) if day)
    when = [dates, limit.weekdays, f"in the hours {limit.hours}" if limit.hours else ""]
    return f"{_bounds(limit)}, {', '.join(filter(None, when)) or ALWAYS}"


def period_in_words(row: InPeriod) -> str:
    """Return when a price, a reference or a limit holds, in few words.

    Such as ``January``, ``October to March`` or ``Mon-Fri, 06-22``, or else `ALWAYS`.
    """
    return ", ".join(filter(None, (_dates_in_words(row), row.weekdays, row.hours))) or ALWAYS


def _dates_in_words(row: InPeriod) -> str:
    first, last, *_ = row.period
    if isinstance(first, Yearly) and isinstance(last, Yearly):
        ends = [f"{end.day} {month_name[end.month]}" for end in (first, last)]
        if first.day == 1 and last.day >= monthrange(_COMMON_YEAR, last.month)[1]:
            ends = [month_name[end.month] for end in (first, last)]
        return " to ".join(dict.fromkeys(ends))
    opening, closing = vars(row)["from"], vars(row)["to"]  # a time of day stays as it was written
    if isinstance(first, datetime) and _is_local_midnight(first):
        opening = day_in_words(first)
    if isinstance(last, datetime) and _is_local_midnight(last):
        closing = day_in_words(last - timedelta(1))
    if opening and closing:
        return " to ".join(dict.fromkeys((opening, closing)))
    if closing:
        return f"up to {closing}"
    return f"from {opening}" if opening else ""


def _is_local_midnight(moment: datetime) -> bool:
    return moment.tzinfo is None and moment.time() == time()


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


def _price_provisions(release: ReleaseTerms) -> list[Provision]:
    """Return the price, and then the reference profile if there is one."""
    by_period = _bands_by_period(release)
    items: tuple[tuple[str, str], ...] = ()
    if list(by_period) == [ALWAYS]:
        text = _price_at_all_times(release, by_period[ALWAYS])
    else:
        text = _price_by_period(release)
        items = tuple((period, _bands_in_words(bands)) for period, bands in by_period.items())
    later = f"{release.travel_hours:g} h after the release, when the water arrives"
    text += f" The index is that of {later if release.travel_hours else 'the time of release'}."
    usual = "the natural inflow"
    if release.reference_flow is not None:
        usual = f"a steady {_flow(release.reference_flow)}"
    if not release.references:
        if release.reference_flow != 0:
            text += f" {_deduction(release, usual)}"
        return [Provision("Price", text, ("travel_hours", "reference_flow", "prices"), items)]
    text += f" {_deduction(release, 'the reference flow')}"
    profile = (
        f"The reference flow is as listed below, and at any other time it is {usual}. Where two "
        "periods overlap, the later in the list counts."
    )
    flows = tuple((period_in_words(row), _flow(row.flow)) for row in release.references)
    return [
        Provision("Price", text, ("travel_hours", "prices"), items),
        Provision("Reference", profile, ("reference_flow", "references"), flows),
    ]


class _Band(NamedTuple):
    kwh_per_m3: float
    flows: str  # such as "up to 56 m³/s"

    @property
    def words(self) -> str:
        return f"{abs(self.kwh_per_m3):.10g} kWh for each m³ released {self.flows}"


def _bands_by_period(release: ReleaseTerms) -> dict[str, list[_Band]]:
    """Return the bands in which anything is due, by their period in words."""
    by_period: dict[str, list[_Band]] = {}
    for band, (bottom_m3s, top_m3s) in zip(release.prices, release.bands_m3s, strict=True):
        if top_m3s == inf:
            flows = f"above {_flow(bottom_m3s)}" if bottom_m3s else "at any flow"
        else:
            opening = f"from {bottom_m3s:,.10g}" if bottom_m3s else "up"
            flows = f"{opening} to {_flow(top_m3s)}"
        bands = by_period.setdefault(period_in_words(band), [])
        if band.kwh_per_m3:
            bands.append(_Band(band.kwh_per_m3, flows))
    return by_period


def _price_at_all_times(release: ReleaseTerms, bands: list[_Band]) -> str:
    seller, buyer = release.seller, release.buyer
    paid = "; ".join(band.words for band in bands if band.kwh_per_m3 > 0)
    charged = "; ".join(band.words for band in bands if band.kwh_per_m3 < 0)
    if not (paid or charged):
        return "Nothing is due at any flow."
    sentences = []
    if paid:
        sentences.append(f"{buyer} pays {seller} the value, at the index, of {paid}.")
    if charged:
        sentences.append(f"{seller} pays {buyer} a charge: the value, at the index, of {charged}.")
    if len(bands) < len(release.prices) or release.prices[-1].up_to:
        sentences.append("Nothing is due for the rest of the flow.")
    return " ".join(sentences)


def _price_by_period(release: ReleaseTerms) -> str:
    sides = []
    if any(band.kwh_per_m3 > 0 for band in release.prices):
        sides.append(f"{release.buyer} pays {release.seller} each price")
    if any(band.kwh_per_m3 < 0 for band in release.prices):
        sides.append(f"{release.seller} pays {release.buyer} each charge")
    if not sides:
        return "Nothing is due at any flow."
    return (
        f"{', and '.join(sides)}, as listed below. Each is the value of its energy at the index. "
        "Nothing is due for the rest of the flow, or at other times. A release belongs to each "
        "period in which any part of its metering period lies, and where periods overlap, the "
        "sums of both are due."
    )


def _bands_in_words(bands: list[_Band]) -> str:
    texts = [f"a {'price' if band.kwh_per_m3 > 0 else 'charge'} of {band.words}" for band in bands]
    return "; ".join(texts) or "nothing"


def _deduction(release: ReleaseTerms, flow: str) -> str:
    if all(band.kwh_per_m3 >= 0 for band in release.prices):
        return (
            f"What this would pay on {flow} is deducted, and where that is the larger sum, "
            f"{release.seller} pays the difference."
        )
    if all(band.kwh_per_m3 <= 0 for band in release.prices):
        return (
            f"What this would charge on {flow} is deducted, and where that is the larger sum, "
            f"{release.buyer} pays the difference."
        )
    return (
        f"What this would pay and charge on {flow} is deducted from each, and where that is the "
        "larger sum, the other party pays the difference."
    )


def _limits(release: ReleaseTerms) -> Provision:
    opening = f"{release.seller} keeps the release"
    if len(release.limits) <= _MOST_LIMITS_IN_A_SENTENCE:
        promises = "; ".join(map(limit_in_words, release.limits))
        return Provision("Limits", f"{opening} {promises}.", ("limits",))
    text = f"{opening} as is listed below. Where periods overlap, both limits hold."
    items = tuple((period_in_words(limit), _bounds(limit)) for limit in release.limits)
    return Provision("Limits", text, ("limits",), items)


def _bounds(limit: AgreedLimit) -> str:
    bounds = (
        ("at or over", limit.floor, ""),
        ("at or under", limit.cap, ""),
        ("from changing by more than", limit.ramp, " an hour"),
    )
    return " and ".join(
        f"{opening} {_flow(value)}{closing}"
        for opening, value, closing in bounds
        if value is not None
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
