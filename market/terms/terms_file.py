"""Read standing terms from TOML, and write them with each clause spelt out above its keys."""

from collections.abc import Iterator, Mapping
from datetime import date
from os import PathLike
from textwrap import wrap
from typing import Any

import tomli_w

from tailrace.core.errors import InputError
from tailrace.core.results import Result
from tailrace.core.text_files import read_text, user_path
from tailrace.market.terms.schema import FORMAT, StandingTerms
from tailrace.market.terms.wording import Provision, general_provisions, release_provisions
from tailrace.river.case.fields import Table, keys_of
from tailrace.river.case.files.toml_file import in_file, parse_toml

TermsSource = StandingTerms | Mapping[str, Any] | Result | str | PathLike[str]
TERMS_FILE = "terms.toml"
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


def read_terms(source: TermsSource) -> StandingTerms:
    """Read and validate a file of standing terms.

    Parameters
    ----------
    source : path, StandingTerms, mapping or result
        A file, or a folder with a terms.toml such as `contract` saves. Terms are returned as they
        are; a mapping has their keys; and a search, a backtest or a risk gives its own.

    Returns
    -------
    StandingTerms

    Examples
    --------
    >>> import pathlib, tailrace
    >>> sale = {"plant": "upper", "seller": "Upper", "buyer": "Lower", "tolerance": "500 l/s"}
    >>> text = tailrace.StandingTerms(releases=[sale]).to_toml()
    >>> _ = pathlib.Path("terms.toml").write_text(text, encoding="utf-8")
    >>> tailrace.read_terms("terms.toml").releases[0].tolerance
    0.5
    """
    if isinstance(source, StandingTerms):
        return source
    if isinstance(source, Mapping):
        return StandingTerms.model_validate(dict(source))
    if not isinstance(source, str | PathLike):
        if isinstance(held := getattr(source, "terms", None), StandingTerms):
            return held
        raise InputError(
            f"This {type(source).__name__} holds no standing terms. Give a terms file, or the "
            "result of a search that found some."
        )
    path = user_path(source)
    path = path / TERMS_FILE if path.is_dir() else path
    text = read_text(path)
    with in_file(path):
        data = parse_toml(text)
        if not data or "plants" in data:
            raise InputError(
                f"{'this is a case' if data else 'the file is empty'}. Standing terms have "
                "[[releases]]; `tailrace contract` writes some."
            )
        terms = StandingTerms.model_validate(data)
    terms._source = str(path)
    return terms


def as_toml(terms: StandingTerms) -> str:
    """Return the text of a file that reads back as these terms."""
    lines = [*_comment(_PREAMBLE), f"format = {FORMAT}", *_keys(terms, ("name",))]
    lines += _spelt_out(terms, general_provisions(terms))
    for release in terms.releases:
        provisions = release_provisions(release, terms.currency)
        lines += ["", "[[releases]]", *_spelt_out(release, provisions)]
    return "\n".join(lines) + "\n"


def _spelt_out(table: Table, provisions: list[Provision]) -> Iterator[str]:
    """Yield each provision and its keys, and then any key that is given but has no effect."""
    for heading, text, keys in provisions:
        yield from ("", *_comment(f"{heading}. {text}"), *_keys(table, keys))
    told = {"format", "name", "releases", *(name for each in provisions for name in each.keys)}
    yield from _keys(table, tuple(sorted(table.model_fields_set - told)))


def _keys(table: Table, names: tuple[str, ...]) -> Iterator[str]:
    for name in names:
        value, unit = getattr(table, name), keys_of(type(table))[name][0].unit
        if value in (None, "", ()):
            yield from [f"# {name} = {_TO_AGREE[name]}"] if name in _TO_AGREE else ()
            continue
        if isinstance(value, tuple):
            rows = (", ".join(_pair(*pair) for pair in row.to_dict().items()) for row in value)
            yield from (f"{name} = [", *(f"  {{ {row} }}," for row in rows), "]")
        else:
            yield _pair(name, value) + (f"  # {unit}" if unit not in ("", "money") else "")


def _pair(name: str, value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    plain: str | float | date = int(value) if whole else value
    return tomli_w.dumps({name: plain}).strip()


def _comment(text: str) -> list[str]:
    """A name cannot end the comment, whatever it holds."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in wrap(printable, 96, break_on_hyphens=False)]
