"""Run a horizon twice, alone and with an agreement, and settle the one against the other."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from tailrace.agents.behaviours import is_candid
from tailrace.core.errors import InputError
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame
from tailrace.market.contracts.payments import Payment
from tailrace.market.equilibrium import payments_of
from tailrace.market.games.game import Coalition
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import Settings, load_plugins
from tailrace.market.terms.schema import TermsSource, read_terms
from tailrace.planning.outlook.hindsight import interests_differ
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case
from tailrace.river.relaxed_limits import NoScheduleError
from tailrace.scenarios.arguments import SeriesLike
from tailrace.scenarios.backtest.accounts.comparison import recorded
from tailrace.scenarios.backtest.accounts.fees import daily_fees
from tailrace.scenarios.backtest.accounts.metered import (
    MeteredReleases,
    beside_alone,
    metered_releases_m3s,
)
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.backtest_result import TABLES, Backtest
from tailrace.scenarios.backtest.daily.policies import Negotiating, PlanningAlone, UnderTerms
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily.runner import Runner
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.guide_curve import Guide
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.negotiate import negotiate
from tailrace.scenarios.runs.digests import plugin_digests
from tailrace.scenarios.runs.store import PLUGIN_CODE

ALONE = "Going alone"
Runs = tuple[RunAccounts, RunAccounts, list[Payment]]
"""The run alone, the run with an agreement, and the payments."""

_LUMP_SUMS = ("settlement", "subsidy")


def backtest(
    case: CaseLike,
    look_ahead_h: float = 72,
    *,
    terms: TermsSource | None = None,
    mechanism: Any = None,
    rule: Any = None,
    parameters: Mapping[str, Any] | None = None,
    behaviours: Mapping[str, Any] | None = None,
    guide: Guide | None = None,
    season: Season | None = None,
    forward: SeriesLike | None = None,
    forecast_error: float = 0.0,
    metered: MeteredReleases | None = None,
    effort: str = "normal",
    max_seconds: float | None = None,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Run a river day by day through its horizon, with an agreement and without.

    The difference is what coordination would have earned. See docs/how-to/backtest.md and
    docs/explanation/backtests.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. `over_dates` puts it
        into other days, prices and flows.
    look_ahead_h : float
        How many hours each day's plan covers, counted from its start. Only the day itself is kept.
    terms : StandingTerms or path, optional
        Standing terms, as `read_terms` takes them, under which each owner plans for itself. Without
        them, the owners negotiate every day.
    mechanism : plug-in, optional
        How each day's deal is searched for. `chain` if absent.
    rule : plug-in, optional
        How daily deals are paid for: a deal rule or a settlement rule. `geometric` if absent.
    parameters : mapping of str to value, optional
        The parameters of the mechanism, the rule and the behaviours.
    behaviours : mapping of str to plug-in, optional
        How some owners act in the daily deals, as for `negotiate`. ``"declare"`` is refused.
    guide : path or mapping, optional
        End each plan on a guide curve, such as ``{"lake": {"1 Jan": "60 %", "1 May": "20 %"}}``.
    season : Season, optional
        In place of `guide`: value the water that each plan leaves at these water values. With
        neither, a coarse model of the rest of the run values it.
    forward : TimeSeries or path, optional
        A forward curve: the prices that the coarse model expects beyond the look-ahead. Without
        one, it knows each month's true prices.
    forecast_error : float
        The error of the prices and inflows that a plan expects after its first day, as a relative
        standard deviation: 0.1 is 10 %.
    metered : mapping of str to path, TimeSeries or array_like, optional
        By plant, the releases that really happened, in m³/s, to show beside going alone.
    effort : {"quick", "normal", "thorough"}
        How hard each day's negotiation searches. Going alone is the same at every effort.
    max_seconds : float, optional
        End each day's negotiation after this many seconds, with the best deal so far.
    seed : int
        The seed of the forecast's error.
    folder : path, optional
        The runs are saved here as they go, and the same call resumes them.
    workers : int, optional
        How many processes run the coalitions, if the rule needs any. All cores if absent.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    Backtest
        Both runs' schedules, the payments, and each owner's gain by day and month.

    See Also
    --------
    contract : Searches for standing terms.
    risk : Repeats a backtest in other years of flows and prices.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.backtest(tailrace.over_dates("peaker-year", days=3)).gain > 0
    True
    """
    planning = DailyPlanning(look_ahead_h, guide, season, forecast_error, seed, forward)
    assumed = Assumptions(as_case(case), planning)
    case = assumed.case
    metered_m3s = metered_releases_m3s(case, {} if metered is None else metered)
    worker_count(workers)
    if terms is not None:
        _refuse_beside_terms(
            mechanism=mechanism, rule=rule, parameters=parameters, behaviours=behaviours
        )
    plugins = load_plugins(
        assumed.windows.model.river.owners,
        "chain" if mechanism is None else mechanism,
        ["geometric" if rule is None else rule],
        parameters,
        behaviours,
        search=SearchEffort(effort, max_seconds),
    )
    if terms is None:
        sharing = Sharing(plugins)
        _refuse_declared_plants(sharing.settings)
        daily = sharing.negotiating.settings
        code = plugin_digests([daily.mechanism, daily.rule, *daily.behaviours.values()])
        search = daily.to_dict() | {PLUGIN_CODE: code}
        with assumed.runner("backtest", folder, progress, **search) as runner:
            runs = _single_day(case, runner, sharing, workers)
            alone, agreed, payments = runs or _daily_deals(runner, sharing, workers)
        given = sharing.settings.to_dict()
        assumed.settings |= {key: given[key] for key in ("effort", "mechanism", "behaviours")}
        result = recorded(assumed, alone, agreed, payments, sharing.rule)
    else:
        standing = read_terms(terms)
        policy = UnderTerms(standing, case, has_forecast=forecast_error > 0)
        with assumed.runner("backtest", folder, progress, terms=standing.to_dict()) as runner:
            alone = runner.accounts(PlanningAlone(), ALONE)
            agreed = runner.accounts(policy, "Under the terms")
        payments = policy.contract.settle(agreed.log.releases_m3s)
        result = recorded(assumed, alone, agreed, payments, standing)
    return replace(result, metered=frame(beside_alone(metered_m3s, alone), TABLES["metered"]))


def negotiated_run(runner: Runner, policy: Negotiating, alone: RunAccounts) -> RunAccounts:
    """Return the run with daily deals. Where all want the same of the water, there are none."""
    return runner.accounts(policy, "Negotiating") if interests_differ(alone.river) else alone


def _refuse_beside_terms(**arguments: Any) -> None:
    given = [f"`{name}`" for name, value in arguments.items() if value]
    if given:
        raise InputError(
            f"`terms` say what is paid, and nothing is negotiated. Remove {' and '.join(given)}."
        )


def _refuse_declared_plants(settings: Settings) -> None:
    for owner, behaviour in settings.behaviours.items():
        if hasattr(behaviour, "declares"):
            raise InputError(
                f"`behaviours`: {owner} declares other plants, whose water a backtest cannot carry "
                "from one day to the next. Choose another behaviour, or use `tailrace negotiate`."
            )


def _daily_deals(runner: Runner, sharing: Sharing, workers: int | None) -> Runs:
    """The fees are measured from going alone as the owners announce it, threats included."""
    behaviours = sharing.settings.behaviours
    alone = announced = runner.accounts(PlanningAlone(), ALONE)
    if not all(map(is_candid, behaviours.values())):
        announced = runner.accounts(PlanningAlone(behaviours), "Carrying out the threats")
    agreed = negotiated_run(runner, sharing.negotiating, announced)
    fees = list(daily_fees(runner.windows, sharing.settings, announced, agreed))
    coalition_run = partial(_coalition_run, replace(runner, progress=None), sharing.negotiating)
    last = sharing.last_payments(announced, agreed, fees, coalition_run, workers, runner.progress)
    return alone, agreed, fees + last


def _coalition_run(runner: Runner, everyone: Negotiating, members: Coalition) -> dict[str, float]:
    policy = Negotiating(everyone.settings.among(members))
    return runner.accounts(policy, f"Coalition {sorted(members)}").outcome.owners


def _single_day(case: Case, runner: Runner, sharing: Sharing, workers: int | None) -> Runs | None:
    """With one day, both runs start alike and nothing carries over: it is `negotiate` itself.

    Returns None if there are more days, or if limits have to be relaxed.
    """
    model, day = runner.windows.model, runner.windows.days[0]
    if not day.is_only:
        return None
    arguments = sharing.settings.arguments() | {"rule": sharing.rule}
    try:
        deal = negotiate(case, **arguments, workers=workers, progress=runner.progress)
    except NoScheduleError:
        return None
    alone, agreed = RunLog.empty(model), RunLog.empty(model)
    alone.keep(day, deal.alone, {}, {})
    agreed.keep(day, deal.agreed, {}, {})
    payments = [
        payment if payment.kind in _LUMP_SUMS else payment._replace(step=0)
        for payment in payments_of(deal)
    ]
    return RunAccounts(model, alone), RunAccounts(model, agreed), payments
