"""Some terms in a line or two, for a table of candidates. The term sheet has them in full."""

from collections.abc import Iterable
from math import inf

from tailrace.market.terms.keys import PriceBand, ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.wording import limit_in_words

_LIMIT_WORDS = {"floor": "at or over", "cap": "at or under"}


def terms_in_one_line(terms: StandingTerms) -> str:
    """Return the prices and limits of each release that has any."""
    sentences = []
    for release in terms.releases:
        clauses = [_price(release), _limits(release, terms.currency)]
        if any(clauses):
            sentences.append(f"{release.plant}: {'; '.join(filter(None, clauses))}")
    return ". ".join(sentences)


def _price(release: ReleaseTerms) -> str:
    if not release.prices:
        return ""
    if any(band.period.first for band in release.prices):
        bands = _bands_by_month(release)
    else:
        bands = ", ".join(
            _band(band, is_first=band is release.prices[0]) for band in release.prices
        )
    later = f" {release.travel_hours:g} h later" if release.travel_hours else ""
    return f"{bands}, at the spot price{later}{_reference(release)}"


def _band(band: PriceBand, is_first: bool) -> str:
    flows = f" up to {band.up_to:g} m³/s" if band.up_to else " above"
    if is_first and not band.up_to:
        flows = ""
    if not band.kwh_per_m3:
        return f"paid nothing{flows}"
    verb = "paid" if band.kwh_per_m3 > 0 else "charged"
    return f"{verb} {abs(band.kwh_per_m3):g} kWh/m³{flows}"


def _bands_by_month(release: ReleaseTerms) -> str:
    kwh_per_m3 = [band.kwh_per_m3 for band in release.prices]
    extremes = {"paid": max(kwh_per_m3), "charged": -min(kwh_per_m3)}
    sums = [f"{verb} at most {each:g} kWh/m³" for verb, each in extremes.items() if each > 0]
    first_tops_m3s = [top for bottom, top in release.bands_m3s if not bottom and top < inf]
    ends = f" whose first ends at {_span(first_tops_m3s)} m³/s" if first_tops_m3s else ""
    return f"{' and '.join(sums)}, in monthly bands{ends}"


def _reference(release: ReleaseTerms) -> str:
    if release.references:
        return ", against a monthly reference"
    if release.reference_flow is None:
        return ", against the natural inflow"
    return f", against {release.reference_flow:g} m³/s" if release.reference_flow else ""


def _limits(release: ReleaseTerms, currency: str) -> str:
    if not release.limits:
        return ""
    if any(limit.period.first for limit in release.limits):
        bounds = []
        for name, words in _LIMIT_WORDS.items():
            flows_m3s = [getattr(limit, name) for limit in release.limits if getattr(limit, name)]
            if flows_m3s:
                bounds.append(f"{words} {_span(flows_m3s)} m³/s by month")
        if any(limit.ramp for limit in release.limits):
            bounds.append("within a ramp")
    else:
        bounds = [limit_in_words(each).removesuffix(", at all times") for each in release.limits]
    charge = f"{release.breach_charge:g} {currency}".strip()
    return f"kept {' and '.join(bounds)}, or {charge} a m³"


def _span(values: Iterable[float]) -> str:
    least, *others = sorted(set(values))
    return f"{least:g} to {others[-1]:g}" if others else f"{least:g}"
