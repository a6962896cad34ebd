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
_SIGNS = {"€": "EUR", "EURO": "EUR", "$": "USD", "£": "GBP", "ZŁ": "PLN"}
_MONEY = rf"(?<![A-Z])({'|'.join(_CODES.split())}|EURO|ZŁ)(?![A-Z])|[€$£]"
_HUNDREDTHS = r"(?<![A-Z])(ØRE|ÖRE|ORE|CT|CENTS?|C|P|PENCE|SNT|RP)\W*(PER\W*)?KWH"


class Unit(NamedTuple):
    """Our name for a column's unit, and what its numbers are multiplied by."""

    name: str
    factor: float = 1.0


def unit_in(heading: str, money_only: bool = False) -> Unit | None:
    """Return the unit that a heading or a title names, if any."""
    text = unicodedata.normalize("NFKC", re.sub(r"(?<=[a-z])(?=[A-Z]{3}(?![a-z]))", " ", heading))
    text = text.upper().replace("_", " ")
    found = re.search(_MONEY, text)
    money = _SIGNS.get(found[0], found[0]) if found else ""
    if re.search(_HUNDREDTHS, text):
        return Unit(f"{money}/MWh", 10.0)
    if money or re.search(r"(/|PER )[KM]WH", text):
        return Unit(f"{money}/MWh", 1000.0 if "KWH" in text else 1.0)
    if money_only:
        return None
    words = re.findall(r"[A-Z0-9]+", re.sub(r"\b(M|FT)\^?3\W*S(EC|-1)?\b", r"\g<1>3S", text))
    spelt = {"FT3S": "CFS", "CUMECS": "CMS"}
    for word in [*(spelt.get(word, word).lower() for word in words), *["ls"] * ("L/S" in text)]:
        if word in FLOWS:
            return Unit("m3/s", FLOWS[word])
    last = words[-1].lower() if len(words) > 1 or text.islower() or text in ("M", "FT") else ""
    if last in POWERS and len(words) > 1:
        return Unit("MW", POWERS[last])
    factor = {**LENGTHS, "cm": 0.01, "masl": 1.0, "moh": 1.0}.get(last)
    return Unit("m", factor) if factor else None
