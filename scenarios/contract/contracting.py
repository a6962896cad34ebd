"""From a case to the terms that can be signed."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from numbers import Real
from os import PathLike
from typing import Any

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import name_of
from tailrace.core.plugin_loading import parameters_of
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame
from tailrace.market.rules.settlement_rules import is_balanced
from tailrace.market.settings import check_owners, load_plugins
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import years_of
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.backtesting import ALONE, negotiated_run
from tailrace.scenarios.backtest.comparison import owner_days, recorded
from tailrace.scenarios.backtest.guide_curve import Guide
from tailrace.scenarios.backtest.policies import GoingAlone
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.contract_result import BEST, TABLES, ContractSearch
from tailrace.scenarios.contract.descriptions import describe
from tailrace.scenarios.contract.out_of_sample import out_of_sample
from tailrace.scenarios.contract.search import Search, clauses_in
from tailrace.scenarios.contract.shortlist import Shortlist
from tailrace.scenarios.contract.trials import Trial, Trials, sample_of
from tailrace.scenarios.contract.yearly_fees import (
    break_even,
    settled,
    shares_of_gain,
    staying_out,
    with_fees,
)

SAMPLE_WEEKS = 12


def contract(
    case: CaseLike,
    look_ahead_h: float = 72,
    *,
    rule: Any = None,
    parameters: Mapping[str, Any] | None = None,
    running_cost: float | Mapping[str, float] = 0.0,
    guide: Guide | None = None,
    season: Season | None = None,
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
    case, look_ahead_h, guide, season, forecast_error, effort, max_seconds, seed, folder, progress
        As for `backtest`.
    rule : plug-in, optional
        A deal rule or a settlement rule, which sets the fees. `geometric` if absent.
    parameters : mapping, optional
        Of that rule.
    running_cost : float, or mapping of owner to float
        What the contract costs each party to run for a year. It narrows the break-even fees.
    workers : int, optional
        Processes for the trials. All cores if absent.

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
    assumed = Assumptions(as_case(case), look_ahead_h, guide, season, forecast_error, seed)
    windows, case = assumed.windows, assumed.case
    owners = windows.model.river.owners
    costs = _running_costs(running_cost, owners)
    rules = [rule or "geometric"]
    sharing = Sharing(
        load_plugins(owners, "chain", rules, parameters, effort=effort, max_seconds=max_seconds)
    )
    if not is_balanced(sharing.rule):
        raise InputError(
            f"The rule {name_of(sharing.rule)!r} needs money from outside the river, which no fee "
            "between owners can bring. Choose another rule."
        )
    with assumed.runner("contract", folder, progress, effort=[effort, max_seconds]) as runner:
        worker_count(workers)
        alone = runner.accounts(GoingAlone(), ALONE)
        with_deals = negotiated_run(runner, sharing.negotiating, alone)
        negotiated = owner_days(windows, alone, with_deals, []).gain.sum(axis=0)
        trials, days = Trials(Trial(case, runner, alone), workers), range(len(windows.days))
        sample = sample_of(days, SAMPLE_WEEKS)
        search = Search(trials, days, sample)
        shortlist, sampled = Shortlist(trials, search, sample), sum(map(len, sample))
        tried = ((describe(t), clauses_in(t), search.found[t].sum()) for t in search.ranked())
        result = ContractSearch(
            case=case,
            terms=None,
            backtest=None,
            alternatives={},
            rule=name_of(sharing.rule),
            years=case.steps * case.step_hours / YEAR_HOURS,
            negotiated_gain=float(negotiated.sum()),
            out_of_sample=None,
            settings=assumed.settings
            | {
                "parameters": parameters_of(sharing.rule),
                "days": len(days),
                "sampled_days": sampled,
            },
            notes=assumed.notes,
            **{name: frame(tried if name == "trials" else [], TABLES[name]) for name in TABLES},
        )
        if shortlist.best is None:
            return result
        shares = shares_of_gain(trials, shortlist.best, sharing, workers)
        result = _with_terms(result, assumed, trials, shortlist, shares, costs)
        best = shortlist.gains[shortlist.best].sum(axis=0)
        return replace(result, out_of_sample=out_of_sample(trials, shares, best, negotiated))


def _with_terms(
    result: ContractSearch,
    assumed: Assumptions,
    trials: Trials,
    shortlist: Shortlist,
    shares: Floats,
    costs: Mapping[str, float],
) -> ContractSearch:
    """Add the best terms with their fees and their backtest, and the alternatives beside them."""
    alone, roles = trials.alone, shortlist.roles(shares)
    years = years_of(next(iter(roles)), result.case)
    candidates, worst, priced = [], [], dict[str, StandingTerms]()
    for terms, names in roles.items():
        gains, label = shortlist.gains[terms].sum(axis=1), ", ".join(names)
        gain, daily = float(gains.sum()), result.negotiated_gain
        share = gain / daily if daily > CENT else None
        candidates.append((label, describe(terms), gain, gain / years, share))
        worst += [(label, *row) for row in shortlist.worst_periods(terms, shares)]
        priced |= dict.fromkeys(names, with_fees(terms, alone.river.owners, gains, shares, years))
    best = priced.pop(BEST)
    run = recorded(assumed, alone, *settled(trials, best), best)
    margins = []
    for owner, outside in staying_out(trials, best).items():
        gain, stay_out = (
            x - alone.outcome.owners[owner] for x in (run.agreed.owners[owner], outside)
        )
        margin = (gain - max(stay_out, 0)) / years - costs[owner]
        margins.append((owner, gain / years, stay_out / years, costs[owner], margin))
    return replace(
        result,
        terms=best,
        backtest=run,
        alternatives={role: terms.to_dict() for role, terms in priced.items()},
        years=years,
        candidates=frame(candidates, TABLES["candidates"]),
        worst_periods=frame(worst, TABLES["worst_periods"]),
        fees=frame(break_even(best, {row[0]: row[-1] for row in margins}), TABLES["fees"]),
        margins=frame(margins, TABLES["margins"]),
    )


def _running_costs(given: float | Mapping[str, float], owners: list[str]) -> dict[str, float]:
    named = dict(given) if isinstance(given, Mapping) else dict.fromkeys(owners, given)
    check_owners(named, owners, "`running_cost`")
    for cost in named.values():
        if not (isinstance(cost, Real) and 0 <= cost < inf):
            raise InputError(f"`running_cost` is {cost!r}. Give a yearly sum, 0 or more.")
    return {owner: float(named.get(owner, 0)) for owner in owners}
