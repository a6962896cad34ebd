"""What the format of a workbook's cell adds to its number: a unit, a scale, or a date's parts."""

import re
from dataclasses import dataclass

from openpyxl.styles.numbers import is_date_format, is_timedelta_format

from tailrace.series.units import measure

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|[Ee][-+]|.', re.IGNORECASE | re.DOTALL)
_DIGITS = {"0", "#", "?", "general"}
_MULTIPLIERS = {
    1e3: r"thousands?|tsd\.?|k",
    1e6: r"millions?|mill?\.?|mio\.?|mn|mm|m",
    1e9: r"billions?|mrd\.?|bn|b",
}
# Signs that several currencies share, by the locale that follows them, as in [$kr-414].
_LOCAL_CURRENCIES = {
    r"kr\.?-0*(414|814|n[bn]-NO)": "NOK",
    r"kr\.?-0*(41D|sv-SE)": "SEK",
    r"kr\.?-0*(406|da-DK)": "DKK",
    r"\$-0*(C09|en-AU)": "AUD",
    r"\$-0*(1009|C0C|(en|fr)-CA)": "CAD",
    r"\$-0*(1409|en-NZ)": "NZD",
}


@dataclass(frozen=True, slots=True)
class NumberWithUnit:
    """A number as its cell shows it, with the unit that the cell's format puts beside it."""

    number: float
    unit: str

    def __str__(self) -> str:
        return f"{self.number:.15g} {self.unit}"


@dataclass(frozen=True)
class NumberFormat:
    """The meaning of a format. `codes` has its letters for dates and times, as ``yyyy-mm-dd``."""

    unit: str = ""
    divisor: float = 1.0
    codes: str = ""
    is_time: bool = False  # a date, a time of day or a duration
    is_duration: bool = False  # its hours count on past 24

    @property
    def shows_date(self) -> bool:
        """Whether it shows a day, a month's name or a year."""
        return "d" in self.codes or "y" in self.codes or "mmm" in self.codes

    def shown(self, number: float) -> float | NumberWithUnit:
        """Return a number as this format shows it, but with all its digits."""
        if self.divisor != 1:
            number = float(f"{number / self.divisor:.15g}")
        return NumberWithUnit(number, self.unit) if self.unit else number


def number_format(text: str) -> NumberFormat:
    """Return what a format means. Its first section, that of positive numbers, speaks for all.

    >>> print(number_format('0.0,," Mm3"').shown(2_000_000), number_format("0%").shown(0.6))
    2 Mm3 60 %
    """
    tokens = _TOKEN.findall(text)
    if ";" in tokens:
        tokens = tokens[: tokens.index(";")]
    codes = "".join(token for token in tokens if len(token) == 1).casefold()
    digits = [place for place, token in enumerate(tokens) if token.casefold() in _DIGITS]
    if is_date_format(text):
        return NumberFormat(codes=codes, is_time=True, is_duration=is_timedelta_format(text))
    if not digits:
        return NumberFormat()
    before, after = _literal(tokens[: digits[0]]), _literal(tokens[digits[-1] + 1 :])
    scaling = re.search(r"[0#?](,+)(?![,0#?])", codes)
    divisor = 1000.0 ** len(scaling[1]) if scaling else 1.0
    if divisor in _MULTIPLIERS:  # 2,000,000 shown as 2 M, or as 2 M€, is still two million
        multiplier = re.match(rf"({_MULTIPLIERS[divisor]})(?!\w)\s*", after, re.IGNORECASE)
        if multiplier:
            after, divisor = after[multiplier.end() :], 1.0
    if "%" in tokens:
        divisor /= 100
    unit = before + after if _is_money(before) else after  # other text there is a label: Hour 7
    return NumberFormat(unit if re.search(r"[^\W\d]|[%€$£¥¢]", unit) else "", divisor)


def _is_money(text: str) -> bool:
    found = measure(text)
    return bool((found and found.currency) or re.search(r"[€$£¥]|\bkr\b", text))


def _literal(tokens: list[str]) -> str:
    """Return the text that these parts of a format print, without padding and colours."""
    parts = []
    for token in tokens:
        if token.startswith("[$"):
            parts.append(_currency(token[2:-1]))
        elif token[0] in '"\\':
            parts.append(token[1:].removesuffix('"'))
        elif token[0] not in "[_*,.":
            parts.append(token)
    text = " ".join("".join(parts).split()).strip("+- ")
    return text[1:-1] if re.fullmatch(r"\([^()]*\)|\[.*\]", text) else text


def _currency(sign_and_locale: str) -> str:
    for pattern, code in _LOCAL_CURRENCIES.items():
        if re.fullmatch(pattern, sign_and_locale, re.IGNORECASE):
            return code
    return sign_and_locale.partition("-")[0]
