"""Write standing terms as the text of their file, with each clause spelt out in a comment."""

from collections.abc import Iterator
from datetime import date
from textwrap import wrap
from typing import Any

import tomli_w

from tailrace.market.terms.keys import FORMAT, TermsKeys
from tailrace.market.terms.wording import Provision, general_provisions, release_provisions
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
    for heading, text, keys, items in provisions:
        yield from ("", *_comment(f"{heading}. {text}"))
        for period, words in items:
            yield from _comment(f"- {period}: {words}", later_indent="  ")
        yield from _key_lines(table, keys)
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


def _comment(text: str, later_indent: str = "") -> list[str]:
    """Return a text as comment lines. No character in a name can break out of them."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    lines = wrap(printable, 96, subsequent_indent=later_indent, break_on_hyphens=False)
    return [f"# {line}" for line in lines]
