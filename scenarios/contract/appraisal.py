"""Weigh what some terms do in the flow years, whichever model has run them.

Their merit is the river's mean gain, less a little for the money that changes hands, for the
owners' risk, and for the length of the contract. The fees are taken to share the gain equally, so
that the choice of terms does not depend on the rule.

An owner's gain varies with the flow year, and with the level of prices, which moves all of it but
the fee. The risk is the root of the sum of the owners' variances. So it is least where the meters
share the gain, and no owner pays a fixed fee for a gain that may not come.

A reference changes no plan, so the best one is found afterwards, with no further run.
"""

from collections.abc import Mapping, Sequence
from io import BytesIO
from math import sqrt
from typing import NamedTuple, Self

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.market.terms.binding import StandingContract, contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.schedule import CENT
from tailrace.scenarios.contract.families import by_month, significant
from tailrace.scenarios.contract.study_years import StudyYear

MONEY_COST = 0.03  # of each unit that changes hands
RISK_COST = 0.25  # of each unit of risk
PRICE_SPREAD = 0.3  # the standard deviation of the level of prices
CLAUSE_COST = 0.01  # of the gain, times the root of the number of rows

# What a price may be paid against: nothing, the natural inflow, or a profile of going alone.
NO_REFERENCE, NATURAL, PROFILE = "none", "natural", "profile"
_PROFILE_FLOWS = 400  # among which that of each month is chosen


class Effect(NamedTuple):
    """What some terms do in one flow year, before any reference or fee.

    Attributes
    ----------
    gains : numpy.ndarray
        The change in each owner's revenue.
    paid, paid_on_natural, paid_on_alone : numpy.ndarray
        By release (rows) and month: what the seller gets, and what the price would pay on the
        natural inflow and on the release of going alone.
    worsens_breach : bool
    """

    gains: Floats
    paid: Floats
    paid_on_natural: Floats
    paid_on_alone: Floats
    worsens_breach: bool

    def to_bytes(self) -> bytes:
        """Return it as a NumPy archive."""
        archive = BytesIO()
        np.savez(archive, *self)
        return archive.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        """Undo `to_bytes`."""
        with np.load(BytesIO(content)) as archive:
            gains, paid, on_natural, on_alone, worsens_breach = archive.values()
        return cls(gains, paid, on_natural, on_alone, bool(worsens_breach))


class Outcomes(NamedTuple):
    """One run, by plant."""

    revenue: Mapping[str, float]
    release_m3s: Mapping[str, Floats]


def effect_of(
    year: StudyYear, contract: StandingContract, alone: Outcomes, agreed: Outcomes, worsens: bool
) -> Effect:
    """Set a run under a contract with no reference beside the run alone."""
    more = {name: agreed.revenue[name] - before for name, before in alone.revenue.items()}
    sums = []
    for plant in contract.clauses:
        price = contract.terms(plant)
        assert price
        by_step = (
            price.paid(agreed.release_m3s[plant]),
            price.priced(year.natural_m3s[plant]),
            price.priced(alone.release_m3s[plant]),
        )
        sums.append([np.bincount(year.month_of_step, amounts) for amounts in by_step])
    gains = np.array([*year.model.river.by_owner(more).values()], float)
    paid, on_natural, on_alone = np.swapaxes(sums, 0, 1)
    return Effect(gains, paid, on_natural, on_alone, worsens)


class Appraisal(NamedTuple):
    """Some terms in all the flow years. The sums are means of one run.

    Attributes
    ----------
    gain : float
    money_moved : float
        The fees, and what each pair of owners settles by the meters each month.
    merit : float
    reference : str
        `NO_REFERENCE`, `NATURAL` or `PROFILE`, whichever has the most merit.
    worsens_breach : bool
        Whether they cause or worsen a breach of a licence limit, in any year.
    """

    gain: float
    money_moved: float
    merit: float
    reference: str
    worsens_breach: bool


def appraise(terms: StandingTerms, owners: list[str], effects: Sequence[Effect]) -> Appraisal:
    """Weigh the effects of some terms in several years."""
    gains = np.array([effect.gains for effect in effects])
    paid = np.array([effect.paid for effect in effects])
    deducted = {
        NO_REFERENCE: 0.0,
        NATURAL: np.array([effect.paid_on_natural for effect in effects]),
        PROFILE: np.mean([effect.paid_on_alone for effect in effects], axis=0),
    }
    gain = float(gains.sum(axis=1).mean())
    worsens_breach = any(effect.worsens_breach for effect in effects)
    appraisals = []
    for reference, amount in deducted.items():
        money_moved, risk = _money_and_risk(terms, owners, gains, paid - amount)
        cost = MONEY_COST * money_moved + RISK_COST * risk
        rows = count_clauses(terms) + (paid.shape[-1] if reference == PROFILE else 0)
        merit = gain - cost - CLAUSE_COST * abs(gain) * sqrt(rows)
        appraisals.append(Appraisal(gain, money_moved, merit, reference, worsens_breach))
    return max(appraisals, key=lambda appraisal: appraisal.merit)


def _money_and_risk(
    terms: StandingTerms, owners: list[str], gains: Floats, paid: Floats
) -> tuple[float, float]:
    """Return the money that moves in a mean year, and the owners' risk.

    `gains` are by year and owner, and what is `paid` to the sellers is by year, release and month.
    """
    receives = np.array(
        [
            [(each.seller == owner) - (each.buyer == owner) for each in terms.releases]
            for owner in owners
        ]
    )
    by_month = np.einsum("or,yrm->yom", receives, paid)
    before_fees = gains + by_month.sum(axis=2)
    means = before_fees.mean(axis=0)
    is_affected = np.abs([gains, before_fees]).max(axis=(0, 1)) > CENT
    fees = np.where(is_affected, means.sum() / max(is_affected.sum(), 1) - means, 0.0)
    # What one owner receives another pays, so each sum is counted twice.
    money_moved = (np.abs(fees).sum() + np.abs(by_month).sum(axis=(1, 2)).mean()) / 2
    variances = before_fees.var(axis=0) + (PRICE_SPREAD * means) ** 2
    return float(money_moved), sqrt(variances.sum())


def count_clauses(terms: StandingTerms) -> int:
    """Count the rows of prices and of limits."""
    return sum(len(release.prices) + len(release.limits) for release in terms.releases)


def with_reference(
    terms: StandingTerms, reference: str, year: StudyYear, effects: Sequence[Effect]
) -> StandingTerms:
    """Return terms whose prices are paid against a reference flow.

    A profile is such that, in each month of a mean year, going alone would be paid nothing.
    """
    if reference == NO_REFERENCE:
        return terms
    contract = contract_under(terms, year.case)
    paid_on_alone = np.mean([effect.paid_on_alone for effect in effects], axis=0)
    releases = []
    for release, by_month_alone in zip(terms.releases, paid_on_alone, strict=True):
        price = contract.terms(release.plant)
        keys: dict[str, object] = {}
        if price and release.prices:
            keys = {"reference_flow": None}
            if reference == PROFILE:
                keys = _profile_keys(release.plant, price, year, by_month_alone)
        releases.append(release.replace(**keys))
    return terms.replace(releases=releases)


def _profile_keys(
    plant: str, price: StandingPrice, year: StudyYear, wanted: Floats
) -> dict[str, object]:
    """Return the keys of the steady flows on which a price pays the `wanted` sum in each month."""
    site = year.model.sites[plant]
    most_m3s = max(site.powerhouse.capacity_m3s, float(year.natural_m3s[plant].max()))
    flows_m3s = [significant(each) for each in np.linspace(0, most_m3s, _PROFILE_FLOWS)]
    paid = [np.bincount(year.month_of_step, price.priced(np.array(each))) for each in flows_m3s]
    nearest = np.abs(np.array(paid) - wanted).argmin(axis=0)
    rows = by_month([[{"flow": flows_m3s[index]}] for index in nearest])
    return {"references": rows} if len(rows) > 1 else {"reference_flow": rows[0]["flow"]}
