"""Some terms in a line or two, for a table of candidates. The term sheet has them in full."""

from collections.abc import Iterable

from tailrace.market.terms.keys import ReleaseTerms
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
        bends_m3s = [top for bottom, top in release.bands_m3s if not bottom and top < float("inf")]
        bands = f"{_span(band.kwh_per_m3 for band in release.prices)} kWh/m³ by month"
        if bends_m3s:
            bands += f", and less from {_span(bends_m3s)} m³/s"
    else:
        ends = [f" up to {band.up_to:g} m³/s" if band.up_to else "" for band in release.prices]
        if len(ends) > 1:
            ends[-1] = ends[-1] or " above"
        bands = ", ".join(
            f"{band.kwh_per_m3:g} kWh/m³{end}"
            for band, end in zip(release.prices, ends, strict=True)
        )
    later = f" {release.travel_hours:g} h later" if release.travel_hours else ""
    return f"paid {bands}, at the spot price{later}{_reference(release)}"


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
