"""The term sheet: the terms and nothing else, so that it can be handed to the neighbour."""

from itertools import count

from tailrace.app.console import TextTable
from tailrace.app.phrases import listed
from tailrace.app.report.layout import Part, Signatures, page
from tailrace.market.terms.schema import StandingTerms, TermsSource, read_terms
from tailrace.market.terms.wording import general_provisions, release_provisions


def term_sheet(terms: TermsSource) -> str:
    """Lay standing terms out as one HTML page, which holds no gain, revenue or plant data.

    Parameters
    ----------
    terms : StandingTerms, or the path of their file

    Returns
    -------
    str

    Examples
    --------
    >>> import tailrace
    >>> sale = {"plant": "upper", "seller": "Upper", "buyer": "Lower", "yearly_fee": 5000}
    >>> terms = tailrace.StandingTerms(currency="EUR", releases=[sale])
    >>> "Lower pays Upper 5,000 EUR a year" in tailrace.term_sheet(terms)
    True
    """
    terms = read_terms(terms)
    sections: dict[str, list[Part]] = {title: [table] for title, table in clauses(terms).items()}
    sections["Signatures"] = [Signatures(list(terms.parties))]
    subtitle = ". ".join(filter(None, (terms.name, f"Between {listed(terms.parties, 99)}")))
    return page("Term sheet", [], sections, f"{subtitle}. A draft, subject to contract.")


def clauses(terms: StandingTerms) -> dict[str, TextTable]:
    """Return the numbered clauses on each release, and then those on all, by their titles."""
    groups = {
        f"The release of {release.plant}": release_provisions(release, terms.currency)
        for release in terms.releases
    }
    groups["General"], numbers = general_provisions(terms), count(1)
    return {
        title: TextTable([], [[f"{next(numbers)}. {p.heading}", p.text] for p in provisions], 2)
        for title, provisions in groups.items()
    }
