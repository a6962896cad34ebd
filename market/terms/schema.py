"""Standing terms as a program uses them, and how they are read from their file."""

from collections.abc import Callable, Mapping
from numbers import Real
from os import PathLike
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from tailrace.core.errors import InputError, suggest
from tailrace.core.results import Result
from tailrace.core.text_files import read_text, shown_path, user_path
from tailrace.market.terms.keys import FORMAT, FeeClause, TermsKeys
from tailrace.market.terms.toml_text import as_toml
from tailrace.river.case.files.toml_file import in_file, parse_toml
from tailrace.river.case.written_units import with_written_units

TERMS_FILE = "terms.toml"


class StandingTerms(TermsKeys):
    """A contract under which each owner plans for itself, with no daily negotiation.

    It sets prices, limits and a yearly fee on releases. It is immutable, and each key is an
    attribute, as in ``terms.releases[0].yearly_fee``.

    Parameters
    ----------
    **keys
        The keys of a terms file, of which ``releases`` is required. Give a table as a dict. See
        docs/reference/standing-terms.md.

    Raises
    ------
    InputError
        If a key is unknown, missing or wrong. The message has one line for each fault.

    See Also
    --------
    read_terms : Reads terms from their file.
    contract : Searches for good terms.
    backtest : Tries them day by day.
    settle : Works out what is owed under them.

    Examples
    --------
    >>> import tailrace
    >>> sale = {"plant": "upper", "seller": "Upper", "buyer": "Lower", "yearly_fee": 5000}
    >>> terms = tailrace.StandingTerms(currency="EUR", releases=[sale])
    >>> terms.with_fees({"upper": 6000}).releases[0].yearly_fee
    6000.0
    """

    _source: str = PrivateAttr("")

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(data, dict):
            return validate(data)
        found = data.get("format", FORMAT)
        if found != FORMAT:
            raise InputError(
                f"format: {found!r} is not known to this Tailrace, which reads terms of format "
                f"{FORMAT}. Upgrade Tailrace, or write format = {FORMAT}."
            )
        filled = with_written_units(cls, data, "the contract")
        return validate({k: v for k, v in filled.items() if k in data or k == "currency"})

    def __eq__(self, other: object) -> bool:
        """Terms are equal if their keys are, wherever each was read from."""
        return isinstance(other, StandingTerms) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @property
    def fee_clauses(self) -> list[FeeClause]:
        """All that can carry a yearly fee: the releases, and then the shareholders' fees.

        :meta private:
        """
        return [*self.releases, *self.shareholders]

    @property
    def parties(self) -> list[str]:
        """The sellers, buyers and shareholders, in the order in which they are named."""
        sides = (name for each in self.fee_clauses for name in (each.seller, each.buyer))
        return list(dict.fromkeys(sides))

    @property
    def place(self) -> str:
        """The opening of a message about the terms: their file, if they have one."""
        return f"{self._source or 'terms'}: "

    def with_fees(self, yearly_fees: Mapping[str, float]) -> Self:
        """Return a copy with other yearly fees on its releases.

        Parameters
        ----------
        yearly_fees : mapping of str to float
            By plant, what the buyer pays the seller a year. Other releases keep their fees.

        Returns
        -------
        StandingTerms
            The validated copy.
        """
        fees = {each.plant: each.yearly_fee for each in self.releases}
        if isinstance(yearly_fees, Real | str):
            example = {next(iter(fees)): yearly_fees}
            raise InputError(f"{self.place}a fee goes by its plant, as in {example}.")
        yearly_fees = dict(yearly_fees)
        for name in yearly_fees:
            if name not in fees:
                raise InputError(
                    f"{self.place}a fee goes by its plant, and no release is of {name!r}. "
                    + suggest(name, fees)
                )
        fees |= yearly_fees
        return self.replace(releases=[r.replace(yearly_fee=fees[r.plant]) for r in self.releases])

    def without_fees(self) -> Self:
        """Return a copy with no yearly fee. Every plant plans under it as under these terms.

        :meta private:
        """
        terms = self.with_fees({release.plant: 0.0 for release in self.releases})
        return terms.replace(shareholders=None) if self.shareholders else terms

    def to_toml(self) -> str:
        """Return the text of a terms file, with each clause spelt out in a comment."""
        return as_toml(self)


TermsSource = StandingTerms | Mapping[str, Any] | Result | str | PathLike[str]


def read_terms(source: TermsSource) -> StandingTerms:
    """Read and validate a file of standing terms.

    Parameters
    ----------
    source : path, StandingTerms, mapping or result
        A terms file, or a folder with a terms.toml, such as a saved `ContractSearch`. Terms are
        returned as they are; a mapping has their keys; and a `ContractSearch`, `Backtest` or `Risk`
        gives its own.

    Returns
    -------
    StandingTerms
        The validated terms. See docs/reference/standing-terms.md for their keys.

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
        held = getattr(source, "terms", None)
        if isinstance(held, StandingTerms):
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
    terms._source = shown_path(path)
    return terms
