"""Find the standing terms that win the most on a river, with the fees that share the gain."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from numbers import Real
from os import PathLike
from typing import Any

import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import name_of
from tailrace.core.plugin_loading import parameters_of
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame
from tailrace.market.rules.settlement_rules import is_balanced
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import check_owners, load_plugins
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import years_of
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.schedule import CENT
from tailrace.scenarios.arguments import SeriesLike
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.backtesting import ALONE, negotiated_run
from tailrace.scenarios.backtest.comparison import owner_days, recorded
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.guide_curve import Guide
from tailrace.scenarios.backtest.licence_limits import licence_limits
from tailrace.scenarios.backtest.policies import PlanningAlone
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.contract_result import BEST, TABLES, ContractSearch
from tailrace.scenarios.contract.families import count_clauses, terms_in_one_line
from tailrace.scenarios.contract.prospects import negligible_gain
from tailrace.scenarios.contract.search import Search, Shortlist, best_among
from tailrace.scenarios.contract.sum_period import covers_a_year, period_years
from tailrace.scenarios.contract.trials import Trial, Trials, sample_of
from tailrace.scenarios.contract.yearly_fees import (
    break_even_fees,
    limited_to_run,
    margins_under,
    shares_of_gain,
    with_fees,
)

SAMPLE_WEEKS = 12
OUT_OF_SAMPLE_WEEKS = 6  # the sample on which the out-of-sample test chooses its terms
OUT_OF_SAMPLE_MIN_DAYS = 4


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
    """Search for the standing terms that win the most, and work out their fees.

    Parameters
    ----------
    case, look_ahead_h, guide, season, forward, forecast_error, effort, max_seconds, seed
        As for `backtest`.
    folder, progress : optional
        As for `backtest`.
    rule : plug-in, optional
        A deal rule or a settlement rule, which sets the fees. `geometric` if absent.
    parameters : mapping, optional
        The parameters of that rule.
    running_cost : float, or mapping of owner to float
        What the contract costs each party to run for a year. It narrows the break-even fees, and a
        shorter run bears its part.
    workers : int, optional
        How many processes run the trials. All cores if absent.

    Returns
    -------
    ContractSearch

    Examples
    --------
    >>> import tailrace
    >>> found = tailrace.contract("two-plants")
    >>> found.fees[["seller", "buyer"]].to_numpy().tolist()
    [['Upper', 'Lower']]
    """
    planning = DailyPlanning(look_ahead_h, guide, season, forecast_error, seed, forward)
    assumed = Assumptions(as_case(case), planning)
    windows = assumed.windows
    owners = windows.model.river.owners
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
    with assumed.runner("contract", folder, progress, search=vars(daily_search)) as runner:
        worker_count(workers)  # refuses a bad number before the long work begins
        alone = runner.accounts(PlanningAlone(), ALONE)
        with_deals = negotiated_run(runner, sharing.negotiating, alone)
        negotiated_by_day = owner_days(windows, alone, with_deals, []).gain.sum(axis=0)
        limits = licence_limits(recorded(assumed, alone, with_deals, [], sharing.rule))

        trials = Trials(Trial(assumed.case, runner, alone), workers)
        days = range(len(windows.days))
        sample = sample_of(days, SAMPLE_WEEKS)
        negligible = negligible_gain(assumed, alone, sample)
        search = Search(trials, days, sample if negligible is None else ())
        shortlist = Shortlist(trials, search)
        negotiated_gain = float(negotiated_by_day.sum())
        result = _result_without_terms(assumed, sharing, search, negotiated_gain, limits)
        if negligible is not None:
            return replace(result, settings=result.settings | {"negligible_gain": negligible})
        if shortlist.best is None:
            return result

        shares = shares_of_gain(trials, shortlist.best, sharing, workers)
        result = _with_terms(result, assumed, trials, shortlist, shares, running_costs)
        best_by_day = shortlist.gains[shortlist.best].sum(axis=0)
        test = _test_out_of_sample(trials, shares, best_by_day, negotiated_by_day)
        return replace(result, out_of_sample=test)


def _result_without_terms(
    assumed: Assumptions,
    sharing: Sharing,
    search: Search,
    negotiated_gain: float,
    negotiated_limits: pd.DataFrame,
) -> ContractSearch:
    """Return the record of the search itself, which is all there is if no terms help."""
    time = assumed.windows.model.time
    years = time.steps * time.hours / YEAR_HOURS
    tried = [
        (terms_in_one_line(terms), count_clauses(terms), search.gains[terms].sum())
        for terms in search.ranked()
    ]
    settings = {
        **assumed.settings,
        "parameters": parameters_of(sharing.rule),
        "days": len(assumed.windows.days),
        "sampled_days": sum(len(stretch) for stretch in search.sample),
    }
    return ContractSearch(
        case=assumed.case,
        terms=None,
        backtest=None,
        alternatives={},
        rule=name_of(sharing.rule),
        years=years,
        period_years=period_years(assumed.case, years),
        negotiated_gain=negotiated_gain,
        negotiated_limits=negotiated_limits,
        candidates=frame([], TABLES["candidates"]),
        worst_periods=frame([], TABLES["worst_periods"]),
        fees=frame([], TABLES["fees"]),
        margins=frame([], TABLES["margins"]),
        out_of_sample=None,
        trials=frame(tried, TABLES["trials"]),
        settings=settings,
        notes=assumed.notes,
    )


def _with_terms(
    result: ContractSearch,
    assumed: Assumptions,
    trials: Trials,
    shortlist: Shortlist,
    shares: Floats,
    running_costs: Mapping[str, float],
) -> ContractSearch:
    """Add the best terms with their fees and their backtest, and the alternatives to them."""
    roles_of = shortlist.roles(shares)
    case = result.case
    years = years_of(limited_to_run(next(iter(roles_of)), case), case)
    period = period_years(case, years)
    candidates = []
    worst_periods = []
    by_role: dict[str, StandingTerms] = {}
    for terms, roles in roles_of.items():
        label = ", ".join(roles)
        owner_gains = shortlist.gains[terms].sum(axis=1)
        gain = float(owner_gains.sum())
        share = gain / result.negotiated_gain if result.negotiated_gain > CENT else None
        per_year = gain / years if covers_a_year(case) else None
        candidates.append((label, terms_in_one_line(terms), gain, per_year, share))
        worst_periods += [(label, *row) for row in shortlist.worst_periods(terms, shares)]
        for role in roles:
            by_role[role] = with_fees(terms, trials.alone.river, owner_gains, shares, years)

    # Dates change no plan, so the runs that the search has made serve for the dated terms too.
    agreed, _ = trials.settle(by_role[BEST])
    offered = {role: limited_to_run(terms, case) for role, terms in by_role.items()}
    best = offered.pop(BEST)
    payments = contract_under(best, case).settle(agreed.log.releases_m3s)
    backtest = recorded(assumed, trials.alone, agreed, payments, best)
    margins = margins_under(trials, by_role[BEST], backtest.agreed.owners, running_costs, years)
    return replace(
        result,
        terms=best,
        backtest=backtest,
        alternatives={role: terms.to_dict() for role, terms in offered.items()},
        years=years,
        period_years=period,
        candidates=frame(candidates, TABLES["candidates"]),
        worst_periods=frame(worst_periods, TABLES["worst_periods"]),
        fees=frame(break_even_fees(best, margins, period), TABLES["fees"]),
        margins=frame(margins, TABLES["margins"]),
    )


def _test_out_of_sample(
    trials: Trials, shares: Floats, best_by_day: Floats, negotiated_by_day: Floats
) -> dict[str, Any] | None:
    """Choose terms and fees on the first half of the days, and see how they do on the second.

    They are compared with the river's gains under the recommended terms and under daily deals.
    Returns None if there are too few days for the test.
    """
    days = len(trials.windows.days)
    if days < OUT_OF_SAMPLE_MIN_DAYS:
        return None
    half = days // 2
    test: dict[str, Any] = {
        "chosen_on_days": half,
        "tested_on_days": days - half,
        "best_gain": float(best_by_day[half:].sum()),
        "negotiated_gain": float(negotiated_by_day[half:].sum()),
        "negotiated_gain_before": float(negotiated_by_day[:half].sum()),
    }
    terms = _best_terms_on(trials, range(half))
    if terms is None:
        return test | {"description": None, "gain_before": 0.0, "gain": 0.0, "owners": {}}
    gains = trials.daily_gains(terms)
    before = gains[:, :half].sum(axis=1)
    after = gains[:, half:].sum(axis=1)
    fees = (shares * before.sum() - before) * (days - half) / half
    return test | {
        "description": terms_in_one_line(terms),
        "gain_before": float(before.sum()),
        "gain": float(after.sum()),
        "owners": dict(zip(trials.alone.river.owners, (after + fees).tolist(), strict=True)),
    }


def _best_terms_on(trials: Trials, days: range) -> StandingTerms | None:
    """Return the terms that a search on only these days would choose, if any gain."""
    finalists = Search(trials, days, sample_of(days, OUT_OF_SAMPLE_WEEKS)).finalists()
    if not finalists:
        return None
    gains = dict(zip(finalists, trials.gains((days,), finalists), strict=True))
    best = best_among(gains)
    return best if gains[best].sum() > 0 else None


def _running_costs(given: float | Mapping[str, float], owners: list[str]) -> dict[str, float]:
    named = dict(given) if isinstance(given, Mapping) else dict.fromkeys(owners, given)
    check_owners(named, owners, "`running_cost`")
    for cost in named.values():
        if not (isinstance(cost, Real) and 0 <= cost < inf):
            raise InputError(f"`running_cost` is {cost!r}. Give a yearly sum, 0 or more.")
    return {owner: float(named.get(owner, 0)) for owner in owners}
