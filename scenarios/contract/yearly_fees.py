"""The fees that give each owner its share under some terms, and those at which it breaks even."""

from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import timedelta
from functools import partial
from itertools import product
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np
from networkx.utils import UnionFind

from tailrace.core.arrays import Floats
from tailrace.market.contracts.payments import incomes
from tailrace.market.games.game import Coalition
from tailrace.market.terms.keys import FeeClause, ShareholderFee
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.network import River
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.study_years import StudyYear
from tailrace.scenarios.contract.sum_period import covers_a_year
from tailrace.scenarios.contract.trials import Trials, run_under
from tailrace.scenarios.runs.store import Store

WHOLE_FEES_ABOVE = 10_000  # with a larger yearly gain than this, fees have no cents

Clause = TypeVar("Clause", bound=FeeClause)


class Fee(NamedTuple):
    """A release's fee, the least that its seller can take and the most that its buyer can pay.

    All three are values for the key ``yearly_fee``, which is a rate however long the terms hold. In
    a shareholder's fee, the plant's operator is the seller.
    """

    plant: str
    seller: str
    buyer: str
    fee: float
    seller_break_even: float
    buyer_break_even: float


class Margin(NamedTuple):
    """One party's figures for a year, or for a shorter run. Gains are over going alone.

    Its `margin` is its `gain` under the terms, less its running cost, and less what it would gain
    if it chose to `stay_out` while the others kept their clauses.
    """

    owner: str
    gain: float
    stay_out: float
    running_cost: float
    margin: float


def shares_of_gain(
    trials: Trials, year: StudyYear, terms: StandingTerms, sharing: Sharing
) -> Floats:
    """Return the part of a year's gain under some terms that a rule gives each owner."""
    alone, agreed, workshop = trials.accounts(year), trials.accounts(year, terms), trials.workshop
    revenues = partial(_revenues_if_signed_by, workshop.store, year, terms, alone.outcome.owners)
    payments = sharing.last_payments(alone, agreed, [], revenues, workshop.workers)
    income = incomes(agreed.outcome.owners, payments)
    gains = np.array([income[owner] - alone.outcome.owners[owner] for owner in alone.river.owners])
    return gains / gains.sum()


def limited_to_run(terms: StandingTerms, case: Case) -> StandingTerms:
    """Return terms whose fee, if it was found on less than a year, is promised for no longer.

    They hold on the days of the run. An undated case has none, so their title gives its length.
    """
    if covers_a_year(case):
        return terms
    times = case.clock_times()
    if times is None:
        caution = f"fees found on only {case.steps * case.step_hours:,g} hours"
        return terms.replace(name=f"{terms.name or 'Standing terms'} ({caution})")
    return terms.replace(
        first_day=times[0].date(), last_day=(times[-1] - timedelta(seconds=1)).date()
    )


def with_fees(
    terms: StandingTerms, river: River, gains: Floats, shares: Floats, years: float
) -> StandingTerms:
    """Return the terms with the fees that turn each owner's gain over some years into its share.

    Each pair of owners has one net fee. Money passes from neighbour to neighbour, so an owner
    passes on what those above it are due. A shareholder whom no release reaches settles with the
    plant's operator.
    """
    shareholders = list(_shareholders_to_link(terms, river))
    releases = first_of_each_pair(terms.releases)
    clauses: list[FeeClause] = [*releases, *shareholders]
    receives = np.zeros((len(river.owners), len(clauses)))  # of each clause's fee
    for column, clause in enumerate(clauses):
        receives[river.owners.index(clause.seller), column] += 1
        receives[river.owners.index(clause.buyer), column] -= 1
    due_a_year = (shares * gains.sum() - gains) / years
    fees = np.linalg.lstsq(receives, due_a_year, rcond=None)[0]
    digits = 0 if gains.sum() / years > WHOLE_FEES_ABOVE else 2
    rounded = iter((fees.round(digits) + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0
    terms = terms.with_fees({release.plant: next(rounded) for release in releases})
    if not shareholders:
        return terms
    return terms.replace(shareholders=[s.replace(yearly_fee=next(rounded)) for s in shareholders])


def first_of_each_pair(clauses: Sequence[Clause]) -> list[Clause]:
    """Return the clauses that carry the fees: the first between any two owners."""
    first: dict[frozenset[str], Clause] = {}
    for clause in clauses:
        first.setdefault(frozenset((clause.seller, clause.buyer)), clause)
    return list(first.values())


def _shareholders_to_link(terms: StandingTerms, river: River) -> Iterator[ShareholderFee]:
    """Yield a fee of nothing for each shareholder that no other fee links to a plant's operator."""
    linked: UnionFind[str] = UnionFind()
    for release in terms.releases:
        linked.union(release.seller, release.buyer)
    for plant in river.order:
        operator, *others = river.holders(plant)
        for other in others:
            if linked[operator] != linked[other]:
                linked.union(operator, other)
                yield ShareholderFee(
                    plant=plant, operator=operator, shareholder=other, yearly_fee=0.0
                )


def gains_by_staying_out(
    trials: Trials, years: Sequence[StudyYear], terms: StandingTerms
) -> dict[str, float]:
    """Return what each party gains in a mean run, if only the others keep their clauses."""
    without = {owner: _signed_by(terms, set(terms.parties) - {owner}) for owner in terms.parties}
    trials.run_all(product(years, without.values()), "Running the terms without each party")

    def gain(year: StudyYear, owner: str) -> float:
        alone, others = trials.accounts(year), trials.accounts(year, without[owner])
        return others.outcome.owners[owner] - alone.outcome.owners[owner]

    return {owner: fmean(gain(year, owner) for year in years) for owner in terms.parties}


def margins_of(
    gains: Mapping[str, float],
    staying_out: Mapping[str, float],
    running_costs: Mapping[str, float],
    years: float,
    period: float,
) -> list[Margin]:
    """Return each party's margin in a `period`, from its gains in a run of some `years`.

    The `running_costs` are for a year, and a shorter period bears its part of them.
    """
    periods = years / period
    margins = []
    for owner, outside in staying_out.items():
        gain, stay_out = gains[owner] / periods, outside / periods
        running_cost = running_costs[owner] * period
        margin = gain - max(stay_out, 0) - running_cost
        margins.append(Margin(owner, gain, stay_out, running_cost, margin))
    return margins


def break_even_fees(terms: StandingTerms, margins: list[Margin], years: float) -> Iterator[Fee]:
    """Yield each fee with the fees at which a side has no margin left, if the others stay put.

    The margins are for some `years`.
    """
    margin_of = {each.owner: each.margin / years for each in margins}
    for release in first_of_each_pair(terms.fee_clauses):
        yield Fee(
            plant=release.plant,
            seller=release.seller,
            buyer=release.buyer,
            fee=release.yearly_fee,
            seller_break_even=release.yearly_fee - margin_of[release.seller],
            buyer_break_even=release.yearly_fee + margin_of[release.buyer],
        )


def _signed_by(terms: StandingTerms, members: Set[str]) -> StandingTerms | None:
    """Return the prices and limits between some of the owners, if there are any."""
    releases = [each for each in terms.releases if {each.seller, each.buyer} <= members]
    if not any(each.prices or each.limits for each in releases):
        return None
    return terms.replace(releases=releases)


def _revenues_if_signed_by(
    store: Store, year: StudyYear, terms: StandingTerms, alone: dict[str, float], members: Coalition
) -> dict[str, float]:
    """Return each owner's revenue if only the clauses between some of the owners are signed."""
    signed = _signed_by(terms, members)
    if signed is None:
        return alone
    return RunAccounts(year.model, run_under(store, year, signed)).outcome.owners
