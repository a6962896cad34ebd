"""The fees that give each owner its share under some terms, and those at which it breaks even."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.market.contracts.payments import Payment, incomes
from tailrace.market.games.game import Coalition
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.scenarios.backtest.run_accounts import RunAccounts
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.search import clauses_in
from tailrace.scenarios.contract.trials import Trial, Trials


class Fee(NamedTuple):
    """One release's yearly fee; the least that its seller can take, and the most for its buyer."""

    plant: str
    seller: str
    buyer: str
    fee: float
    seller_break_even: float
    buyer_break_even: float


def settled(trials: Trials, terms: StandingTerms) -> tuple[RunAccounts, list[Payment]]:
    """Return the run under some terms, and what they pay for it."""
    (log,) = trials.runs([terms.without_fees()])
    payments = contract_under(terms, trials.case).settle(log.releases_m3s)
    return RunAccounts(trials.windows.model, log), payments


def shares_of_gain(
    trials: Trials, terms: StandingTerms, sharing: Sharing, workers: int | None
) -> Floats:
    """Return the part of the gain under some terms that a rule gives each owner."""
    alone, (agreed, _) = trials.alone, settled(trials, terms)
    among = partial(incomes_among, trials.trial, terms)
    due = sharing.last_payments(alone, agreed, [], among, workers)
    income = incomes(agreed.outcome.owners, due)
    gains = np.array([income[owner] - alone.outcome.owners[owner] for owner in alone.river.owners])
    return gains / gains.sum()


def incomes_among(trial: Trial, terms: StandingTerms, members: Coalition) -> dict[str, float]:
    """Return each owner's revenue, if only the clauses between some of them are signed."""
    kept = [release for release in terms.releases if {release.seller, release.buyer} <= members]
    if not kept or not clauses_in(among := terms.replace(releases=kept)):
        return trial.alone.outcome.owners
    return RunAccounts(trial.alone.model, trial.whole(among)).outcome.owners


def with_fees(
    terms: StandingTerms, owners: list[str], gains: Floats, shares: Floats, years: float
) -> StandingTerms:
    """Return terms with the fees that turn each owner's gain, in some years, into its share.

    Money passes from neighbour to neighbour, so an owner passes on what those above it are due.
    """
    passing = fee_matrix(terms, owners)
    fees = np.linalg.lstsq(passing, (shares * gains.sum() - gains) / years, rcond=None)[0]
    digits = 0 if gains.sum() / years > 10_000 else 2
    plants = (release.plant for release in terms.releases)
    return terms.with_fees(dict(zip(plants, (fees.round(digits) + 0.0).tolist(), strict=True)))


def fee_matrix(terms: StandingTerms, owners: list[str]) -> Floats:
    """Return what each owner (rows) gets of each release's fee."""
    return np.array(
        [[(r.seller == o) - (r.buyer == o) for r in terms.releases] for o in owners], float
    )


def staying_out(trials: Trials, terms: StandingTerms) -> dict[str, float]:
    """Return each party's revenue if it signs nothing, while the others keep their clauses."""
    everyone = frozenset(terms.parties)
    return {o: incomes_among(trials.trial, terms, everyone - {o})[o] for o in terms.parties}


def break_even(terms: StandingTerms, yearly_margin: Mapping[str, float]) -> Iterator[Fee]:
    """Yield each fee, and where it leaves a side no margin while the other fees stay."""
    for each in terms.releases:
        least = each.yearly_fee - yearly_margin[each.seller]
        most = each.yearly_fee + yearly_margin[each.buyer]
        yield Fee(each.plant, each.seller, each.buyer, each.yearly_fee, least, most)
