"""The one table of units, for the quantities of a case and the columns of a file.

A unit is a product of the simple ones below, such as ``m³/s per hour``. Letter case is ignored, so
``Mm3`` is a million m³ and ``ML`` a megalitre, as operators write them. A library such as pint
would double the time that reading a case takes.
"""

import re
import unicodedata
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple


class Kind(StrEnum):
    """What a unit measures, in the words of a message."""

    PRICE = "a price"
    FLOW = "a flow"
    VOLUME = "a volume"
    AREA = "an area"
    HEIGHT = "a height"
    TIME = "a time"
    POWER = "a power"
    ENERGY = "an energy"
    SHARE = "a share"


# Each kind's powers of length, time, power and money.
_DIMENSIONS = {
    Kind.PRICE: (0, -1, -1, 1),
    Kind.FLOW: (3, -1, 0, 0),
    Kind.VOLUME: (3, 0, 0, 0),
    Kind.AREA: (2, 0, 0, 0),
    Kind.HEIGHT: (1, 0, 0, 0),
    Kind.TIME: (0, 1, 0, 0),
    Kind.POWER: (0, 0, 1, 0),
    Kind.ENERGY: (0, 1, 1, 0),
    Kind.SHARE: (0, 0, 0, 0),
}
_MONEY_DIMENSION = (0, 0, 0, 1)

FOOT_M = 0.3048
_FT3 = FOOT_M**3
_ACRE_FT = 43_560 * _FT3
_METRES = "m|met(?:re|er)s?"
_FEET = "ft|feet|foot"
_ABOVE_SEA = r"m\.? ?(?:a\.?s\.?l|o\.?h|ö\.?h|ü\.? ?[am]|s\.?n\.?m|a[ho]d|nh?n|nap)\.?"
_CUBIC = r"cu(?:bic|\.)? ?"

# By kind, a pattern for each unit's spellings, and its size in m, s and MW.
SPELLINGS: dict[Kind, dict[str, float]] = {
    Kind.FLOW: {
        "m3s|cms|cumecs?": 1,
        "m3h": 1 / 3600,
        "m3d": 1 / 86_400,
        "ls|lps": 1e-3,
        "cfs|cusecs?|ft3s": _FT3,
        "kcfs": 1e3 * _FT3,
    },
    Kind.VOLUME: {
        "mm3|hm3|mcm|gl": 1e6,
        "km3": 1e9,
        "dam3|ml|megalit(?:re|er)s?": 1e3,
        f"m3|cbm|mc|{_CUBIC}(?:{_METRES})": 1,
        f"ft3|{_CUBIC}(?:{_FEET})": _FT3,
        f"ac(?:re)?.?(?:{_FEET})|af": _ACRE_FT,
        "[kt]af": 1e3 * _ACRE_FT,
        "maf": 1e6 * _ACRE_FT,
        "sfd": 86_400 * _FT3,
        "ksfd": 86_400e3 * _FT3,
        "l|lit(?:re|er)s?": 1e-3,
    },
    Kind.AREA: {
        "m2": 1,
        "km2": 1e6,
        "ha|hectares?": 1e4,
        "acres?": 43_560 * FOOT_M**2,
        "mi2|sq ?mi": (5280 * FOOT_M) ** 2,
    },
    Kind.HEIGHT: {f"{_METRES}|{_ABOVE_SEA}": 1, _FEET: FOOT_M, "cm": 0.01, "mm": 1e-3},
    Kind.TIME: {
        "s|secs?|seconds?": 1,
        "mins?|minutes?": 60,
        "h|hrs?|hours?|std": 3600,
        "d|days?|tag|døgn|dygn|día|jour": 86_400,
        "weeks?": 604_800,
    },
    Kind.POWER: {"mw": 1, "kw": 1e-3, "gw": 1e3},
    Kind.ENERGY: {
        "mwhr?|megawatt.?hours?": 3600,
        "kwh|kilowatt.?hours?": 3.6,
        "gwh": 3.6e6,
    },
    Kind.SHARE: {"%|per ?cent": 0.01, "pu": 1},
}

# The names of money are patterns too, in lower case.
CURRENCY_CODES = (
    "eur|usd|gbp|dkk|nok|sek|isk|chf|pln|czk|huf|ron|bgn|rsd|uah|try|aud|nzd|cad|mxn|brl|clp|cop"
    "|inr|jpy|cny|krw|zar|rub|sgd|hkd|php|thb|myr|idr|vnd|pkr|kzt|mkd"
)
_CROWNS = "DKK ISK NOK SEK"
# Other names of money, and the currencies that each may belong to.
CURRENCY_SIGNS = {
    r"au?\$": "AUD",
    r"ca?\$": "CAD",
    r"nz\$": "NZD",
    r"r\$": "BRL",
    r"sg?\$": "SGD",
    r"hk\$": "HKD",
    r"(?:us)?\$": "USD",
    "€|euros?": "EUR",
    "£": "GBP",
    "zł": "PLN",
    "kč": "CZK",
    "kronor": "SEK",
    "kroner": "DKK NOK",
}
SHORT_CURRENCY_NAMES = {
    r"kr\.?": _CROWNS,
    "dkr": "DKK",
    "nkr": "NOK",
    "skr": "SEK",
    "tl": "TRY",
    "lei": "RON",
    r"rs\.?": "INR PKR",
    "¥": "CNY JPY",
}
# Coins that are a hundredth of a currency, and the currencies that each may belong to.
HUNDREDTHS = {
    "(?:euro?|€) ?(?:cents?|cts?|c)|ct? ?€|snt": "EUR",
    "us ?(?:cents?|c|¢)": "USD",
    "øre": "DKK NOK",
    "öre": "SEK",
    "oe?re": _CROWNS,
    "pence|gbx|p": "GBP",
    r"rappen|rp\.?": "CHF",
    "cents?|cts?|c|¢": "AUD BRL CAD CHF EUR MXN NZD USD ZAR",
}

# Once a text is normalized, 10³ and 10^3 are both 103.
_MULTIPLES = {
    r"hundreds?": 1e2,
    r"1[,.' ]?000s?|'?000'?s?|thousands?|tusen|tsd\.?|k": 1e3,
    r"1(?:[,.' ]?000){2}|mill?(?:ions?)?\.?|mio\.?": 1e6,
}
_POWER_OF_TEN = r"(?:10|1?e\+?)([-−]?[1-9])"
# Units of case keys, in spellings that `measure` understands.
_KEY_UNITS = {"0 to 1": "pu", "per rated MW": "per MW", "money": "EUR"}


class Measure(NamedTuple):
    """A unit's size in m, s, MW and money, its power of each, and the currencies it may be in."""

    size: float
    powers: tuple[int, ...]
    currencies: frozenset[str] = frozenset()

    def per(self, other: "Measure") -> "Measure":
        """Return this unit divided by another."""
        powers = tuple(a - b for a, b in zip(self.powers, other.powers, strict=True))
        return Measure(self.size / other.size, powers, self.currencies or other.currencies)

    @property
    def kind(self) -> Kind | None:
        """What it measures, if that has a name."""
        return next((kind for kind, own in _DIMENSIONS.items() if own == self.powers), None)

    @property
    def currency(self) -> str:
        """The label of its money: a code, ``kr`` for one of the crowns, or else nothing."""
        if len(self.currencies) == 1:
            return min(self.currencies)
        return "kr" if "NOK" in self.currencies else ""


def normalized(text: str) -> str:
    """Return text in lower case, with ``m3`` for ``m³`` and ``m^3``."""
    text = text.replace("GBp", "GBX")  # pence, which only their case tells from pounds
    return re.sub(r"\^|\*\*", "", unicodedata.normalize("NFKC", text)).casefold().strip()


@lru_cache(maxsize=1024)
def measure(unit: str) -> Measure | None:
    """Return what a unit's text stands for, or None if it is not known."""
    text = normalized(_KEY_UNITS.get(unit, unit)).replace("(m3/s)2", "m3s/m3s")
    text = re.sub(r"[ ·.](s|h|d)[-−]1$", r"/\1", text)  # "m3 s-1" is "m3/s"
    text = re.sub(r"per ?cent", "%", text)
    first, *divisors = (part.strip() for part in re.split(r"/|\bper\b|\band\b", text))
    found = _with_multiple(first) if first or not divisors else Measure(1, _MONEY_DIMENSION)
    for divisor in map(_divisor, divisors):
        if found is None or divisor is None:
            return None
        found = found.per(divisor)
    return found


def multiple_of(text: str) -> float | None:
    """Return the number that ``1,000``, ``millions`` or ``106`` (from ``10⁶``) stands for."""
    power = re.fullmatch(_POWER_OF_TEN, text)
    if power:
        return 10.0 ** int(power[1].replace("−", "-"))
    return next((size for form, size in _MULTIPLES.items() if re.fullmatch(form, text)), None)


def _with_multiple(text: str) -> Measure | None:
    """Read ``cfs``, ``x1000 cfs`` or ``million m3``."""
    simple = _simple_unit(text)
    if simple:
        return simple
    for form in (*_MULTIPLES, _POWER_OF_TEN):
        found = re.fullmatch(rf"(?:[x×*] ?)?(?P<multiple>{form})(?: of)? ?(?P<unit>.+)", text)
        inner = _simple_unit(found["unit"]) if found else None
        if found and inner:
            return inner._replace(size=inner.size * (multiple_of(found["multiple"]) or 1))
    return None


def _divisor(text: str) -> Measure | None:
    """Read what follows a slash, which may be any length of time, as in ``m3/15 min``."""
    found = re.fullmatch(r"([1-9]\d*) ?(.+)", text)
    time = _simple_unit(found[2]) if found else None
    if found and time and time.kind is Kind.TIME:
        return time._replace(size=time.size * int(found[1]))
    return _with_multiple(text)


def _simple_unit(text: str) -> Measure | None:
    for kind, spellings in SPELLINGS.items():
        for pattern, size in spellings.items():
            if re.fullmatch(pattern, text):
                return Measure(size, _DIMENSIONS[kind])
    if re.fullmatch(CURRENCY_CODES, text):
        return Measure(1, _MONEY_DIMENSION, frozenset([text.upper()]))
    for size, names in ((1, CURRENCY_SIGNS), (1, SHORT_CURRENCY_NAMES), (0.01, HUNDREDTHS)):
        for pattern, codes in names.items():
            if re.fullmatch(pattern, text):
                return Measure(size, _MONEY_DIMENSION, frozenset(codes.split()))
    return None


def factor(unit: str, ours: str) -> float | None:
    """Return how many of `ours` one `unit` is; None if it is unknown, or measures something else.

    >>> factor("Mm³", "m³"), factor("min", "h") * 60, factor("cfs", "m")
    (1000000.0, 1.0, None)
    """
    given, wanted = measure(unit), measure(ours)
    if given and wanted and given.powers == wanted.powers:
        return given.size / wanted.size
    return None


def same_currency(first: str, second: str) -> bool:
    """Return whether two names of money may be of one currency. An empty name fits any.

    >>> same_currency("øre", "NOK"), same_currency("øre", "EUR"), same_currency("€", "eur")
    (True, False, True)
    """
    return not (first and second) or bool(_currencies(first) & _currencies(second))


def currency_label(money: str) -> str:
    """Return what sums are said to be in, if prices are in some money: ``SEK`` for ``öre``."""
    known = measure(money) if money else None
    return known.currency if known else money


def _currencies(name: str) -> frozenset[str]:
    known = measure(name)
    return known.currencies if known and known.currencies else frozenset([name.upper()])
