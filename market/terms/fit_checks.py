"""Refuse standing terms that are about another river, or in another currency."""

from tailrace.core.errors import InputError, suggest
from tailrace.market.terms.keys import ShareholderFee
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.network import River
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
            whose = "is run by" if river.is_shared(release.plant) else "belongs to"
            raise InputError(f"{place}, seller: the plant {whose} {owner!r}. Name that owner.")
        if next_buyer(river, release.plant) is None:
            fate = "leaves the river" if below is None else f"goes to {owner}'s own {below!r}"
            raise InputError(
                f"{place}: it {fate}. Name a plant whose water passes to another owner."
            )
        buyers = {each for name in river.all_below(release.plant) for each in river.holders(name)}
        if release.buyer not in buyers:
            hint = suggest(release.buyer, sorted(buyers - {owner}))
            raise InputError(f"{place}, buyer: {release.buyer!r} has no plant below it. {hint}")
    for fee in terms.shareholders:
        _check_shareholder(f"{terms.place}shareholders: {fee.plant!r}", fee, river)
    check_currency(terms, case.currency, "the case")


def next_buyer(river: River, plant: str) -> str | None:
    """Return the other owner to whom a plant's release passes, if there is one.

    That is the operator of the next plant. If one operator runs both for different shareholders, it
    is the largest other one below, unless the operator could pump the same water up to sell again.
    """
    below = river.below[plant]
    if below is None:
        return None
    if river.owner[below] != river.owner[plant]:
        return river.owner[below]
    if plant in river.pump_m3s or river.shares[below] == river.shares[river.source[plant]]:
        return None
    return next(iter(river.holders(below)[1:]), None)


def _check_shareholder(place: str, fee: ShareholderFee, river: River) -> None:
    if fee.plant not in river.owner:
        raise InputError(f"{place} is no plant of the case. {suggest(fee.plant, river.order)}")
    operator, *others = river.holders(fee.plant)
    if fee.operator != operator:
        raise InputError(f"{place} is run by {operator!r}. Name that owner as its operator.")
    if fee.shareholder not in others:
        hint = suggest(fee.shareholder, others) if others else "It is not shared."
        raise InputError(f"{place} gives {fee.shareholder!r} no share. {hint}")


def check_currency(terms: StandingTerms, currency: str, whose: str) -> None:
    """Refuse prices in another currency than the terms', if both are known."""
    if not same_currency(terms.currency, currency):
        raise InputError(
            f"{terms.place}currency: the terms are in {terms.currency}, but {whose} is in "
            f"{currency}. Convert one of them."
        )
