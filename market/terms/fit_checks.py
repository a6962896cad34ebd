"""Refuse standing terms that are about another river, or in another currency."""

from tailrace.core.errors import InputError, suggest
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.series.units import same_currency


def check_fit(terms: StandingTerms, case: Case) -> None:
    """Refuse terms whose plants, owners or currency are not those of a case."""
    river = case.network()
    for release in terms.releases:
        place = f"{terms.place}release of {release.plant!r}"
        if release.plant not in river.owner:
            hint = suggest(release.plant, river.order)
            raise InputError(f"{place}, plant: the case has no such plant. {hint}")
        owner, below = river.owner[release.plant], river.below[release.plant]
        if release.seller != owner:
            raise InputError(f"{place}, seller: the plant belongs to {owner!r}. Name that owner.")
        if below is None or river.owner[below] == owner:
            fate = "leaves the river" if below is None else f"goes to {owner}'s own {below!r}"
            raise InputError(
                f"{place}: it {fate}. Name a plant whose water passes to another owner."
            )
        buyers = {river.owner[name] for name in river.all_below(release.plant)}
        if release.buyer not in buyers:
            hint = suggest(release.buyer, sorted(buyers - {owner}))
            raise InputError(f"{place}, buyer: {release.buyer!r} has no plant below it. {hint}")
    check_currency(terms, case.currency, "the case")


def check_currency(terms: StandingTerms, currency: str, whose: str) -> None:
    """Refuse prices in another currency than the terms', if both are known."""
    if not same_currency(terms.currency, currency):
        raise InputError(
            f"{terms.place}currency: the terms are in {terms.currency}, but {whose} is in "
            f"{currency}. Convert one of them."
        )
