"""Standing terms in a line, for a table of candidates."""

from tailrace.market.terms.keys import ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.wording import limit_in_words


def describe(terms: StandingTerms) -> str:
    """Return the prices and limits of each release that has any."""
    releases = (release for release in terms.releases if release.prices or release.limits)
    return ". ".join(f"{each.plant}: {_clauses(each, terms.currency)}" for each in releases)


def _clauses(release: ReleaseTerms, currency: str) -> str:
    clauses = []
    if release.prices:
        bands = [
            f"{band.kwh_per_m3:g} kWh/m³"
            + (f" up to {band.up_to:g} m³/s" if band.up_to else " above" * bool(number))
            for number, band in enumerate(release.prices)
        ]
        later = f" {release.travel_hours:g} h later" * bool(release.travel_hours)
        clauses.append(f"paid {', '.join(bands)}, at the spot price{later}")
    for limit in release.limits:
        charge = f"{release.breach_charge:g} {currency}".strip()
        words = limit_in_words(limit).removesuffix(", at all times")
        clauses.append(f"kept {words}, or {charge} a m³")
    return "; ".join(clauses)
