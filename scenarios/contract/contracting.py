"""Find standing terms that a river's owners would sign, with the fees that share the gain.

Terms are made from the river's own figures (`sales`, `families`), screened on the coarse model in
several flow years (`screening`), run by the hour and tested on years that were left out
(`finalists`), and given their fees (`offers`).
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from numbers import Real
from os import PathLike
from statistics import fmean
from typing import Any

from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import name_of
from tailrace.core.plugin_loading import parameters_of
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame, rows_of
from tailrace.market.rules.settlement_rules import is_balanced
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import check_owners, load_plugins
from tailrace.market.terms.schema import StandingTerms
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.schedule import CENT
from tailrace.scenarios.arguments import SeriesLike
from tailrace.scenarios.backtest.accounts.comparison import recorded
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.guide_curve import Guide
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.appraisal import count_clauses
from tailrace.scenarios.contract.contract_result import (
    BEST,
    RECOMMENDED,
    SAFEST,
    SIMPLEST,
    TABLES,
    ContractSearch,
)
from tailrace.scenarios.contract.finalists import Finalists, standard_error
from tailrace.scenarios.contract.offers import Offer
from tailrace.scenarios.contract.one_line import terms_in_one_line
from tailrace.scenarios.contract.prospects import least_gain, negligible_gain
from tailrace.scenarios.contract.sales import sales_of
from tailrace.scenarios.contract.screening import Screening
from tailrace.scenarios.contract.study_years import StudyYear, StudyYears
from tailrace.scenarios.contract.sum_period import covers_a_year, period_years
from tailrace.scenarios.contract.trials import Trials, Workshop, limits_beside
from tailrace.scenarios.contract.yearly_fees import (
    break_even_fees,
    gains_by_staying_out,
    margins_of,
    shares_of_gain,
)
from tailrace.scenarios.runs.store import open_store


def contract(
    case: CaseLike,
    look_ahead_h: float = 72,
    *,
    rule: Any = None,
    parameters: Mapping[str, Any] | None = None,
    running_cost: float | Mapping[str, float] = 0.0,
    guide: Guide | None = None,
    season: Season | None = None,
    forward: SeriesLike | None = None,
    forecast_error: float = 0.0,
    effort: str = "normal",
    max_seconds: float | None = None,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> ContractSearch:
    """Search for standing terms that all owners can bear, and work out their fees.

    Where the case has a record of flows, the terms are chosen on several of its years and tested on
    others. None are recommended that worsen a licence breach, or whose gain may be luck.

    See docs/how-to/finding-terms.md and docs/explanation/search-for-terms.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. `over_dates` puts it
        into other days, prices and flows.
    look_ahead_h, guide, season, forward, forecast_error, effort, max_seconds, seed
        As for `backtest`.
    rule : plug-in, optional
        A deal rule or a settlement rule, which sets the fees. `geometric` if absent.
    parameters : mapping of str to value, optional
        The parameters of that rule.
    running_cost : float, or mapping of str to float
        What the contract costs each party to run for a year, in the case's currency: one sum for
        each, or sums by owner. It narrows the break-even fees, and a shorter run bears its part.
    folder : path, optional
        The search is saved here as it goes, and the same call resumes it. Another `rule` or
        `running_cost` needs no new search.
    workers : int, optional
        How many processes run the trials. All cores if absent.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    ContractSearch
        The best ``terms`` with their fees and their backtest, or the reason for recommending none.

    See Also
    --------
    risk : Finds how sure the gain of those terms is.
    board_report, term_sheet : Lay the terms out for a board and for the neighbour.

    Examples
    --------
    >>> import tailrace
    >>> found = tailrace.contract("two-plants")
    >>> found.fees[["seller", "buyer"]].to_numpy().tolist()
    [['Upper', 'Lower']]
    """
    planning = DailyPlanning(look_ahead_h, guide, season, forecast_error, seed, forward)
    years = StudyYears(as_case(case), planning)
    own = years.own
    owners = own.model.river.owners
    running_costs = _running_costs(running_cost, owners)
    daily_search = SearchEffort(effort, max_seconds)
    plugins = load_plugins(
        owners, "chain", ["geometric" if rule is None else rule], parameters, search=daily_search
    )
    sharing = Sharing(plugins)
    if not is_balanced(sharing.rule):
        raise InputError(
            f"The rule {name_of(sharing.rule)!r} needs money from outside the river, which no fee "
            "between owners can bring. Choose another rule."
        )
    worker_count(workers)  # refuses a bad number before the long work begins
    fingerprint = {"search": vars(daily_search)} | years.fingerprint()
    with open_store(folder, "contract", fingerprint) as store:
        size = len(own.model.sites) * len(own.assumed.windows.days)
        trials = Trials(Workshop(store, size, workers, progress))
        deals = trials.run_deals(years.chosen, sharing.negotiating)
        alone = trials.accounts(own)
        negligible = negligible_gain(own.assumed, alone)
        sales = sales_of(years, deals.log.releases_m3s) if negligible is None else []
        screening = Screening(sales, years.chosen, trials.workshop, least_gain(alone))
        finalists = Finalists(trials, years, screening)
        result = _search_record(own, trials, deals, sharing, screening, finalists)
        if negligible is not None:
            result.settings["negligible_gain"] = negligible
        if finalists.leading is None:
            return result

        typical = _typical_year(trials, years.chosen, finalists.leading)
        shares = shares_of_gain(trials, typical, finalists.leading, sharing)
        is_recommended = finalists.finding == RECOMMENDED
        offers = [
            Offer(trials, years.chosen, finalists.with_reference(terms), shares)
            for terms in (finalists.alternatives() if is_recommended else [finalists.leading])
        ]
        result = _with_flow_years(result, trials, years, offers[0])
        if is_recommended:
            return _with_terms(result, trials, years.chosen, offers, running_costs)
        return result


def _search_record(
    own: StudyYear,
    trials: Trials,
    deals: RunAccounts,
    sharing: Sharing,
    screening: Screening,
    finalists: Finalists,
) -> ContractSearch:
    """Return the record of the search itself, which is all there is if no terms gain."""
    alone = trials.accounts(own)
    years = own.case.steps * own.case.step_hours / YEAR_HOURS
    tried = []
    for terms in dict.fromkeys([*finalists.appraisals, *screening.ranked()]):
        coarse, hourly = screening.appraisals.get(terms), finalists.appraisals.get(terms)
        tried.append(
            {
                "description": terms_in_one_line(terms),
                "clauses": count_clauses(terms),
                "gain": coarse and coarse.gain,
                "hourly_gain": hourly and hourly.gain,
                "worsens_breach": (hourly or screening.appraisals[terms]).worsens_breach,
            }
        )
    settings = {"parameters": parameters_of(sharing.rule), "days": len(own.assumed.windows.days)}
    tables = {name: frame([], columns) for name, columns in TABLES.items()}
    tables["trials"] = frame(tried, TABLES["trials"])
    tables["negotiated_limits"] = limits_beside(own, alone, deals)
    return ContractSearch(
        case=own.case,
        finding=finalists.finding,
        terms=None,
        backtest=None,
        alternatives={},
        rule=name_of(sharing.rule),
        years=years,
        period_years=period_years(own.case, years),
        negotiated_gain=deals.outcome.total - alone.outcome.total,
        out_of_sample=None,
        settings=own.assumed.settings | settings,
        notes=own.assumed.notes,
        **tables,
    )


def _typical_year(trials: Trials, chosen: list[StudyYear], terms: StandingTerms) -> StudyYear:
    """Return the year whose gain is nearest the mean, of those in which there is one to share."""
    gains = {year: trials.gain(year, terms) for year in chosen}
    mean = fmean(gains.values())
    return min((year for year in chosen if gains[year] > 0), key=lambda y: abs(gains[y] - mean))


def _with_flow_years(
    result: ContractSearch, trials: Trials, years: StudyYears, offer: Offer
) -> ContractSearch:
    """Add what the leading terms do in each flow year that they were run in."""
    period = period_years(result.case, offer.years)
    periods = offer.years / period
    left_out = [year for year in years.left_out if trials.has_run(year, offer.terms)]
    rows, limits = [], []
    for year in (*years.chosen, *left_out):
        alone = trials.accounts(year).outcome.owners
        for owner, gain in offer.gains(year).items():
            sums = alone[owner] / periods, gain / periods
            rows.append((year.year, year.wetness, year in left_out, owner, *sums))
        limits += [{"year": year.year, **row} for row in rows_of(trials.limits(year, offer.terms))]
    flow_years = frame(rows, TABLES["flow_years"])
    test = None
    if left_out:
        tested = flow_years[flow_years["left_out"]]
        by_year = tested.groupby("year")["gain"].sum().to_numpy()
        test = {
            "years": [year.year for year in left_out],
            "gain": float(by_year.mean()),
            "error": standard_error(by_year),
            "owners": tested.groupby("owner", sort=False)["gain"].mean().to_dict(),
        }
    return replace(
        result,
        years=offer.years,
        period_years=period,
        flow_years=flow_years,
        limits=frame(limits, TABLES["limits"]),
        out_of_sample=test,
    )


def _with_terms(
    result: ContractSearch,
    trials: Trials,
    chosen: list[StudyYear],
    offers: list[Offer],
    running_costs: Mapping[str, float],
) -> ContractSearch:
    """Add the first of some offers as the best, with its backtest, and the alternatives to it."""
    own, best = chosen[0], offers[0]
    years, period = result.years, result.period_years
    by_role = {
        BEST: best,
        SIMPLEST: min(offers, key=lambda offer: count_clauses(offer.terms)),
        SAFEST: max(offers, key=lambda offer: offer.worst_gain),
    }
    candidates, worst_periods = [], []
    for offer in dict.fromkeys(by_role.values()):
        roles = ", ".join(role for role in by_role if by_role[role] is offer)
        gain, daily = trials.gain(own, offer.terms), result.negotiated_gain
        candidates.append(
            {
                "roles": roles,
                "description": terms_in_one_line(offer.terms),
                "gain": gain,
                "gain_per_year": gain / years if covers_a_year(own.case) else None,
                "share_of_negotiated": gain / daily if daily > CENT else None,
                "mean_gain": offer.by_year.mean().sum() * period / years,
                "money_moved": offer.money_moved * period / years,
                "clauses": count_clauses(offer.terms),
            }
        )
        by_period = offer.by_period * (period / years if len(chosen) > 1 else 1)
        worst_periods += [
            (roles, name, each.idxmin(), each.min()) for name, each in by_period.items()
        ]
    runs = trials.accounts(own), trials.accounts(own, best.terms)
    mean_gains = {str(owner): float(gain) for owner, gain in best.by_year.mean().items()}
    staying_out = gains_by_staying_out(trials, chosen, best.terms)
    margins = margins_of(mean_gains, staying_out, running_costs, years, period)
    return replace(
        result,
        terms=best.terms,
        backtest=recorded(own.assumed, *runs, trials.payments(own, best.terms), best.terms),
        alternatives={role: by_role[role].terms.to_dict() for role in (SIMPLEST, SAFEST)},
        candidates=frame(candidates, TABLES["candidates"]),
        worst_periods=frame(worst_periods, TABLES["worst_periods"]),
        fees=frame(break_even_fees(best.terms, margins, period), TABLES["fees"]),
        margins=frame(margins, TABLES["margins"]),
    )


def _running_costs(given: float | Mapping[str, float], owners: list[str]) -> dict[str, float]:
    named = dict(given) if isinstance(given, Mapping) else dict.fromkeys(owners, given)
    check_owners(named, owners, "`running_cost`")
    for cost in named.values():
        if not (isinstance(cost, Real) and 0 <= cost < inf):
            raise InputError(f"`running_cost` is {cost!r}. Give a yearly sum, 0 or more.")
    return {owner: float(named.get(owner, 0)) for owner in owners}
