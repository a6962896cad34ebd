"""Find a column's unit in its heading, and the factor to ours: per MWh, m3/s, m or MW."""

import re
import unicodedata
from typing import NamedTuple

FOOT_M = 0.3048
FLOWS = {"m3s": 1.0, "cms": 1.0, "ls": 1e-3, "cfs": FOOT_M**3, "kcfs": 1e3 * FOOT_M**3}
LENGTHS = {"m": 1.0, "ft": FOOT_M, "feet": FOOT_M}
POWERS = {"mw": 1.0, "kw": 1e-3, "gw": 1e3}
_CODES = (
    "EUR USD GBP DKK NOK SEK CHF PLN CZK HUF RON BGN TRY AUD NZD CAD BRL CLP COP INR JPY CNY ZAR"
)
_SIGNS = {"A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD", "R$": "BRL"}
_SIGNS |= {"€": "EUR", "EURO": "EUR", "$": "USD", "£": "GBP", "ZŁ": "PLN"}
_MONEY = (  # a code says more than a sign
    rf"(?<![A-Z])({'|'.join(_CODES.split())}|EURO|ZŁ)(?![A-Z])",
    r"(?<![A-Z])(AU?|CA?|NZ|R)\$|[€$£]",
)
_HUNDREDTHS = r"((?<![A-Z])(ØRE|ÖRE|ORE|CTS?|CENTS?|C|P|PENCE|SNT|RP)|¢)\W*(PER\W*)?([KM]WH)"
_PER_MWH = {"KWH": 1e3, "MWH": 1.0, "GWH": 1e-3}
_VOLUMES_M3 = {
    r"MM\^?3|HM\^?3|MCM": 1e6,
    r"M\^?3|CU(BIC|\.)? M(ET(RE|ER)S?)?": 1.0,
    r"FT\^?3|CU(BIC|\.)? (FT|FEET|FOOT)": FOOT_M**3,
    r"ACRE.?(FT|FEET|FOOT)": 43_560 * FOOT_M**3,
    r"ML|MEGALIT(RE|ER)S?": 1e3,
    r"L(?= ?/)|LIT(RE|ER)S?": 1e-3,
}
_TIMES_S = {
    "S|SEC|SECOND": 1,
    "MIN|MINUTE": 60,
    "H|HR|HOUR": 3600,
    "D|DAY": 86_400,
    "WEEK": 604_800,
}


class Unit(NamedTuple):
    """Our name for a column's unit, and what its numbers are multiplied by."""

    name: str
    factor: float = 1.0


def unit_in(heading: str) -> Unit | None:
    """Return the unit that a heading or a title names, if any.

    A volume with no time to it is ``m3``, so that it is not taken for a flow.
    """
    text = unicodedata.normalize("NFKC", re.sub(r"(?<=[a-z])(?=[A-Z]{3}(?![a-z]))", " ", heading))
    text = text.upper().replace("_", " ")
    return _price(text) or _water(text) or _by_last_word(text)


def _price(text: str) -> Unit | None:
    text = re.sub(r"\b(EURO?)(?=CENT|CT)", r"\1 ", text).replace(" PRO ", " PER ")
    found = next(filter(None, (re.search(pattern, text) for pattern in _MONEY)), None)
    money = _SIGNS.get(found[0], found[0]) if found else ""
    if found := re.search(_HUNDREDTHS, text):
        return Unit(f"{money}/MWh", _PER_MWH[found[4]] / 100)
    found = re.search(r"([KMG]WH)" if money else r"(?:/|PER )([KMG]WH)", text)
    return Unit(f"{money}/MWh", _PER_MWH[found[1]] if found else 1.0) if money or found else None


def _water(text: str) -> Unit | None:
    times = 1e3 if re.search(r"(?<![\d.])1,?000 |\bTHOUSAND", text) else 1.0
    times = 1e6 if re.search(r"\bMILL?(ION|\.)? ", text) else times
    for word in re.findall(r"[a-z0-9]+", text.replace("CUMECS", "CMS").lower()):
        if word in FLOWS:
            return Unit("m3/s", times * FLOWS[word])
    for volume, m3 in _VOLUMES_M3.items():
        for time, seconds in _TIMES_S.items():
            if re.search(rf"\b({volume})\W*(PER\W*)?({time})\b", text):
                return Unit("m3/s", times * m3 / seconds)
        if re.search(rf"\b({volume})\b", text):
            return Unit("m3", times * m3)
    return None


def _by_last_word(text: str) -> Unit | None:
    words = re.findall(r"[A-Z0-9]+", text)
    last = words[-1].lower() if len(words) > 1 or text in ("M", "FT") else ""
    if last in POWERS and len(words) > 1:
        return Unit("MW", POWERS[last])
    factor = {**LENGTHS, "cm": 0.01, "mm": 0.001, "masl": 1.0, "moh": 1.0}.get(last)
    return Unit("m", factor) if factor else None
