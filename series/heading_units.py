"""Find a unit in the free text of a heading or a title, and the factor to ours.

A unit that is written but not understood is returned too, with no kind, so that it is never taken
for the lack of one.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from tailrace.series.units import (
    CURRENCY_CODES,
    CURRENCY_SIGNS,
    HUNDREDTHS,
    SHORT_CURRENCY_NAMES,
    SPELLINGS,
    Kind,
    currency_label,
    factor,
    measure,
    multiple_of,
    normalized,
    same_currency,
)

OUR_UNITS = {
    Kind.PRICE: "per MWh",
    Kind.FLOW: "m3/s",
    Kind.VOLUME: "m3",
    Kind.HEIGHT: "m",
    Kind.POWER: "MW",
    Kind.ENERGY: "MWh",
}
DOLLARS = {"$", "aud", "cad", "hkd", "mxn", "nzd", "sgd", "a$", "au$", "c$", "ca$", "nz$"}
PRICE_WORDS = r"price|preis|pris|prix|precio|prezzo|preço|hinta|lmp"


def _any_of(*patterns: Iterable[str]) -> str:
    return "(?:" + "|".join(pattern for group in patterns for pattern in group) + ")"


def _as_word(pattern: str) -> str:
    return rf"(?<![^\W\d]){pattern}(?![^\W\d])"


_FLOW, _VOLUME, _HEIGHT, _TIME, _POWER, _ENERGY = (
    _any_of(SPELLINGS[kind])
    for kind in (Kind.FLOW, Kind.VOLUME, Kind.HEIGHT, Kind.TIME, Kind.POWER, Kind.ENERGY)
)
# The "/" of a ratio, or the word for it in several languages.
_PER = r"\s*(?:/|\b(?:per|pro|par|por|pr\.?) )\s*"
# One or more divisors, as in "/MW/h" or "per 15 min".
_DIVISORS = rf"(?:{_PER}(?:{_ENERGY}\b|(?:\d+ ?)?[\w−-]+))+"

# A currency's code or sign makes a price wherever it stands. The short names are also words and
# parts of names, so they count only before a divisor.
_CODE = re.compile(_as_word(f"(?:{CURRENCY_CODES})"))
_SIGN = re.compile(_as_word(_any_of(CURRENCY_SIGNS)) + r"|[€$£]")
_MONEY = _any_of(HUNDREDTHS, [CURRENCY_CODES], CURRENCY_SIGNS, SHORT_CURRENCY_NAMES)
# Money and what it pays for, as in "EUR/MWh", "ct kWh" or "$/MMBtu".
_MONEY_PER = re.compile(
    rf"(?P<money>{_as_word(_MONEY)}|[€$£¢])(?:\W*(?P<energy>{_ENERGY})\b(?!{_PER})|{_DIVISORS})"
)
# Anything per unit of energy, with the word before the slash.
_PER_ENERGY = re.compile(rf"(?P<above>[^\s(\[]*){_PER}(?P<energy>{_ENERGY})\b")
# A flow, a volume, or a volume per time, as in "cfs", "Mm3" or "m3/15 min".
_WATER = re.compile(
    rf"(?<![^\W\d])(?:(?P<flow>{_FLOW})|(?P<volume>{_VOLUME})"
    rf"(?:(?:{_PER}(?:\d+ ?)?|\W+)(?P<time>{_TIME})(?:[-−]1)?)?)\b"
)
_PER_STEP = re.compile(rf"{_PER}(?:time ?)?(?:step|interval|period)\b")
# A further divisor after a flow, as in "l/s/km2" or "l s-1 km-2".
_FURTHER_DIVISOR = re.compile(rf"{_DIVISORS}|[ ·.]?(?:km|mi|m)[-−]?2\b|[ ·.]ha\b")
_ALSO_WORDS = {"af", "gl", "l", "mc", "taf", "maf"}  # a volume only before a time, or in brackets
# A power or an energy, at the end of a text or of a bracket.
_ELECTRIC = re.compile(rf"(?:^|(?<=[\s(\[,]))(?:{_ENERGY}(?:/h)?|{_POWER})(?=\W*$|[)\]])")
# A height at the end of a text, perhaps with its datum, as in "ft NGVD29".
_LEVEL = re.compile(
    rf"(?:^|(?<=[\s(\[])){_HEIGHT}(?=(?: (?:above|over|ü|nn|nhn|ngvd|navd|amsl|msl|asl).*)?\W*$)"
)

# A multiple stands just before its unit, or else is marked as one, as in "x1000" or "in thousands".
_MULTIPLE_WORDS = r"hundreds?|thousands?|tusen|tsd\.?|millions?|mill?\.|mio\.?"
_MULTIPLE_BEFORE = re.compile(
    rf"(?:(?:[(\[]|\bin )(?P<inside>[\d'][\d.,' e+−-]*s?|mill?)"
    rf"|(?<![\w.])(?P<outside>(?:1/)?1[, ]?000|10[369]|1?e[369]|k|{_MULTIPLE_WORDS}))(?: of)?\s*$"
)
_MULTIPLE_MARKED = re.compile(
    rf"(?:(?<![a-z])x|[×*÷]) ?(?P<number>\d[\d.,' e+−-]*)"
    rf"|(?:[(\[,] ?|\bin )(?P<word>{_MULTIPLE_WORDS}|1?[,']?000'?s|1,?000)(?=\s*(?:$|[)\](\[]))"
)
# A text with a slash, a sign of a unit or a multiplier, or else one short word.
_LOOKS_LIKE_UNIT = re.compile(r".*(?:[/^%°¢]|\bper\b).*|.*\b[x×] ?\d.*|(?:\d+ )?[^\W\d]{1,5}[23]?")
# Bidding zones, such as "NO2" or "DE-LU".
_BIDDING_ZONE = re.compile(r"[A-Z]{2}\d?(?:[/-][A-Z]{2})*")
# Short words that stand in brackets and are not units.
_REMARKS = re.compile(
    r"(?i)mean|avg|ave|average|min|max|sum|total|net|gross|daily|inst|obs|est|raw|calc|sim|spot"
    r"|day|real|model|gauge|meter|lake|dam|river|up|down|upper|lower|north|south|east|west|hub"
    r"|utc|cet|local|da|rt|lmp|sys|new|old|final|q|h|p|plan|fcst|base|peak|\d+ ?(?:min|h)"
)
# Units that are not converted. Unlike other unknown words, they are units wherever they stand.
_NOT_CONVERTED = re.compile(
    _as_word("(?:gp[mhd]|i?mgd|mld|lpm|cf[mhd]|gal(?:lon)?s?|(?:mm)?btu|therms?|dth|[gm]j)")
)


class ColumnUnit(NamedTuple):
    """The unit of a column of numbers.

    Attributes
    ----------
    written : str
        As the file has it.
    kind : Kind or None
        None if it is not understood.
    factor : float
        What the numbers are multiplied by, to be in our unit of that kind.
    money : str
        Of a price: the name of its money, such as ``eur`` or ``øre``, if it has one.
    names_energy : bool
        Of a price: whether the text says what it is paid for. If not, that is a MWh.
    """

    written: str
    kind: Kind | None
    factor: float = 1.0
    money: str = ""
    names_energy: bool = False

    @property
    def name(self) -> str:
        """Our name for the converted numbers, such as ``m3/s`` or ``EUR/MWh``."""
        if self.kind is None:
            return self.written
        currency = currency_label(self.money)
        return f"{currency}/MWh" if currency else OUR_UNITS[self.kind]

    @property
    def money_name(self) -> str:
        """A currency's code, or else the name of a coin or a crown as it is written."""
        known = measure(self.money) if self.money else None
        is_currency = known is not None and known.size == 1 and len(known.currencies) == 1
        return currency_label(self.money) if is_currency else self.money

    def agrees_with(self, other: "ColumnUnit") -> bool:
        """Return whether two texts may describe the same numbers."""
        any_dollar = "$" in (self.money, other.money) and {self.money, other.money} <= DOLLARS
        if self.kind != other.kind or not (any_dollar or same_currency(self.money, other.money)):
            return False
        if self.kind is Kind.PRICE and not (self.names_energy and other.names_energy):
            return True
        return abs(self.factor / other.factor - 1) < 1e-9


def unit_in(text: str) -> ColumnUnit | None:
    """Return the unit that a heading or a title names, if any.

    >>> unit_in("Flow (x1000 l/s)")[1:3], unit_in("Runoff (l/s/km²)").kind
    ((<Kind.FLOW: 'a flow'>, 1.0), None)
    """
    text = normalized(re.sub(r"(?<=[a-z])(?=[A-Z]{3}(?![a-z]))|_", " ", text))
    for find in (_money_per, _flow_or_volume, _power_or_energy, _money_alone, _level):
        found = find(text)
        if found:
            start, unit = found
            return _with_multiple(unit, text, start)
    return None


def unit_named(text: str) -> ColumnUnit:
    """Return the unit that a text is known to be, as in a column of units or after "Unit:"."""
    return unit_in(f"in {text}") or unit_in(f"({text})") or ColumnUnit(text, None)


def unit_in_heading(heading: str) -> ColumnUnit | None:
    """Return a heading's unit. Unlike `unit_in`, this also returns units that are not known."""
    known = unit_in(heading)
    if known:
        return known
    spaced = normalized(heading.replace("_", " "))
    is_price = re.search(PRICE_WORDS, spaced)
    unconverted = _NOT_CONVERTED.search(spaced)
    if is_price and not unconverted:
        unconverted = re.search(r"\b(?:øre|öre|pence|cents?)\b", spaced)  # of what is not said
    if unconverted:
        return ColumnUnit(unconverted[0], None)
    for text in re.findall(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]", heading):
        if is_price and text.isalpha() and not measure(text):
            continue  # a market or a product, as in "Price (PJM)"
        if (measure(text) or _LOOKS_LIKE_UNIT.fullmatch(text)) and not _is_name(text):
            return ColumnUnit(text, None)
    electric = re.search(rf"(?<!\d )\b(?:{_ENERGY}|{_POWER})\b", spaced)
    if electric:
        return _unit_spelt(electric[0], electric[0])
    per_time = re.search(rf"[^\s(\[]+(?:/| per ){_TIME}\b", normalized(heading))
    return ColumnUnit(per_time[0], None) if per_time else None


def _is_name(text: str) -> bool:
    """Return whether a short text in brackets is a zone, a remark or a name, and so no unit."""
    is_name = len(text) > 3 and text.isalpha() and (text.istitle() or text.isupper())
    return bool(_BIDDING_ZONE.fullmatch(text) or _REMARKS.fullmatch(text) or is_name)


_Found = tuple[int, ColumnUnit] | None  # where in the text a unit starts, and the unit


def _money_per(text: str) -> _Found:
    """Find ``EUR/MWh`` or ``ct kWh``. A price for capacity is for one hour."""
    found = _MONEY_PER.search(text)
    if not found:
        return None
    divisors = found["energy"] or re.sub(_PER, "/", text[found.end("money") : found.end()])
    ratio = f"{found['money']}/{divisors.lstrip('/')}"
    size = factor(ratio, "per MWh") or factor(ratio, "per MW")
    if size is None:
        is_word = re.fullmatch(_any_of(HUNDREDTHS, SHORT_CURRENCY_NAMES), found["money"])
        if is_word and len(found["money"]) < 3:  # as in "P/Q"
            return None
        return found.start(), ColumnUnit(found[0], None)
    # A code says more than a sign or a coin, as in "Price ($/MWh) CAD".
    money = found["money"]
    code = _CODE.search(text)
    if code and ("$" in money or same_currency(money, code[0])):
        money = code[0]
    return found.start(), ColumnUnit(found[0], Kind.PRICE, size, money, names_energy=True)


def _money_alone(text: str) -> _Found:
    """Find a currency that no unit of energy follows, or ``per kWh`` with no currency."""
    money = _CODE.search(text) or _SIGN.search(text)
    money = money or re.search(rf"(?<=[(\[]){_any_of(SHORT_CURRENCY_NAMES)}(?=[)\]])", text)
    per_energy = _PER_ENERGY.search(text)
    above = per_energy["above"] if per_energy and "/" in per_energy[0] else ""
    if per_energy and above and not re.search(rf"{PRICE_WORDS}|currency", above):
        return per_energy.start(), ColumnUnit(per_energy[0], None)
    energy = re.search(rf"\b{_ENERGY}\b", text)
    if not (money or per_energy or (energy and re.search(PRICE_WORDS, text))):
        return None
    unconverted = _NOT_CONVERTED.search(text)
    if unconverted and not energy:
        return unconverted.start(), ColumnUnit(unconverted[0], None)
    coin = re.search(rf"[(\[]({_any_of(HUNDREDTHS)})[)\]]", text)
    if coin and not energy:
        return coin.start(), ColumnUnit(coin[1], None)
    name = money[0] if money else ""
    if coin:
        name = coin[1]
    written = f"{name}/{energy[0] if energy else 'mwh'}"
    unit = ColumnUnit(written, Kind.PRICE, factor(written, "per MWh") or 1, name, bool(energy))
    return (money.start() if money else 0), unit


def _flow_or_volume(text: str) -> _Found:
    """Find a flow or, failing that, a volume."""
    candidates = [
        found
        for found in _WATER.finditer(text)
        if found["time"]
        or found["volume"] not in _ALSO_WORDS
        or re.search(r"(?:in |[(\[])$", text[: found.start()])
    ]
    if not candidates:
        return None
    found = max(candidates, key=lambda found: bool(found["flow"] or found["time"]))
    more = _FURTHER_DIVISOR.match(text, found.end())
    if more and not _PER_STEP.fullmatch(more[0]):
        return found.start(), ColumnUnit(text[found.start() : more.end()], None)
    if found["time"]:
        count = re.search(r"\d*\s*$", text[found.end("volume") : found.start("time")])
        spelt = f"{found['volume']}/{count[0] if count else ''}{found['time']}"
    else:
        spelt = found[0]
    return found.start(), _unit_spelt(text[found.start() : (more or found).end()], spelt)


def _power_or_energy(text: str) -> _Found:
    """Find a power or an energy, unless it is what a price is paid for."""
    found = _ELECTRIC.search(text)
    is_price = re.search(PRICE_WORDS, text) or _CODE.search(text) or _SIGN.search(text)
    if not found or (is_price and "h" in found[0]) or _PER_ENERGY.search(text):
        return None
    return found.start(), _unit_spelt(found[0], found[0])


def _level(text: str) -> _Found:
    found = _LEVEL.search(text)
    return (found.start(), _unit_spelt(found[0], found[0])) if found else None


def _unit_spelt(written: str, spelt: str) -> ColumnUnit:
    for kind, ours in OUR_UNITS.items():
        size = factor(spelt, ours)
        if size:
            return ColumnUnit(written, kind, size)
    return ColumnUnit(written, None)


def _with_multiple(unit: ColumnUnit, text: str, start: int) -> ColumnUnit:
    """Return a unit with the multiplier in its text, such as ``x1000`` or ``in thousands``.

    After a unit, ``x10`` may also mean that the numbers were multiplied, so that unit is not known.
    """
    found = _MULTIPLE_MARKED.search(text) or _MULTIPLE_BEFORE.search(text[:start])
    if not found or unit.kind is None:
        return unit
    number = next(filter(None, found.groupdict().values())).strip(" ,")
    size = multiple_of(number)
    if size is None and re.fullmatch(r"1|10+|0[.,]0*1", number):
        size = float(number.replace(",", "."))
    written = f"{found[0].strip('([, ')} {unit.written}"
    if size is None or "÷" in found[0] or (found.start() > start and size < 1000):
        return ColumnUnit(written, None)
    return unit._replace(written=written, factor=unit.factor * size)
