"""`risk`: try a contract in many years of flows and prices, with draws of what is only guessed."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from datetime import date
from math import ceil
from os import PathLike
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.process_pool import Progress, worker_count
from tailrace.market.settings import check_whole
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms, TermsSource, read_terms
from tailrace.market.terms.terms_calendar import years_of
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.library import CaseLike, case_with_ranges
from tailrace.river.case.schema import Case
from tailrace.scenarios.arguments import SeriesLike, as_series, check_between
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.forward_curve import forward_prices
from tailrace.scenarios.backtest.looking_ahead.guide_curve import Guide, read_guide
from tailrace.scenarios.contract.sum_period import period_years
from tailrace.scenarios.over_dates import in_study_currency
from tailrace.scenarios.risk.flow_years import Years
from tailrace.scenarios.risk.price_files import (
    StudyDays,
    has_price_years,
    price_years_in,
    study_days,
)
from tailrace.scenarios.risk.price_years import (
    NEAR_WEEKS,
    USUAL_SPREAD,
    PriceYears,
    has_weeks_to_draw,
)
from tailrace.scenarios.risk.risk_job import RiskJob
from tailrace.scenarios.risk.risk_result import Risk, net_fees, with_net_fee
from tailrace.scenarios.risk.risk_runs import RiskRunner, Runs
from tailrace.scenarios.risk.risk_tables import FEWEST_TO_CORRECT, tables_of
from tailrace.scenarios.risk.scenario_cases import check_scalable, scenario_cases, unknowns_of
from tailrace.scenarios.risk.scenario_plan import ScenarioPlan, affordable_runs
from tailrace.scenarios.runs.digests import case_digest, digest
from tailrace.scenarios.runs.store import open_store
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind

MAX_DRAWS = 1_000
MAX_SCENARIOS = 100_000
_CALENDAR_YEAR_HOURS = (365 * 24, 366 * 24)


def risk(
    case: CaseLike,
    terms: TermsSource | None = None,
    *,
    prices: SeriesLike | None = None,
    inflow: SeriesLike | None = None,
    years: Years = None,
    draws: int | None = None,
    scenarios: int | None = None,
    price_spread: float | None = None,
    dry_correlation: float = 0.0,
    full_runs: int | None = None,
    fee: float | None = None,
    day: date | str | None = None,
    days: int | None = None,
    rate: float | None = None,
    look_ahead_h: float = 72,
    guide: Guide | None = None,
    season: Season | None = None,
    forward: SeriesLike | None = None,
    forecast_error: float = 0.0,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Risk:
    """Find the spread of each owner's gain, over flow years, prices and a case's ranges.

    The sums are for a year, or for the days that are run if those are fewer.

    See docs/how-to/risk.md.

    Parameters
    ----------
    case : Case, path or str
        The river. Its ``{ low, likely, high }`` values are drawn independently, as triangular
        distributions.
    terms : StandingTerms or path, optional
        Standing terms, as `read_terms` takes them. They are tried as if in force throughout.
        Without them, the owners negotiate every day.
    prices, inflow, day, days, rate : optional
        As for `over_dates`. Without `inflow`, the flow years are those of the case's own files, or
        of its `season.history`. Each whole year of `prices` is a price year, if there are several.
    years : int or sequence of int, optional
        How many flow years to take, spread from dry to wet; or which. All, if absent.
    draws : int, optional
        How many draws of the prices and the ranges to make for each flow year and price year. If
        absent, there are enough for every percentile. With 0, nothing is drawn: every range keeps
        its likely value.
    scenarios : int, optional
        In place of `draws`: how many in all.
    price_spread : float, optional
        The standard deviation of the logarithm of a year's price level. It is 0.3 if absent, or 0
        with several price years. With 0, the prices stay as they are given.
    dry_correlation : float
        The correlation of that level with the dryness of the flow year. Above 0, dry years are
        dearer.
    full_runs : int, optional
        The most backtests to run; what the river's size affords, if absent. They correct the coarse
        model, which estimates the other scenarios.
    fee : float, optional
        A yearly fee in place of those in terms between two parties, paid by the first release's
        buyer. With `folder`, another fee runs nothing again.
    look_ahead_h, guide, season, forward, forecast_error, seed : optional
        As for `backtest`.
    folder, workers, scheduler, progress : optional
        As for `Study.run`. More scenarios or full runs add to those that are in the folder.

    Returns
    -------
    Risk
        Each owner's gain in every scenario, its spread, and what moves it most.

    See Also
    --------
    board_report : Sets this study before one owner's board.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.risk("peaker-year", years=2, draws=0, days=2, workers=1)
    >>> result.matters_most["Valley"]
    'the flow year'
    """
    _check_sizes(draws, scenarios, full_runs)
    worker_count(workers)
    written = case_with_ranges(case, gets_prices=prices is not None)
    prices = as_series(prices, Kind.PRICE, usual_zone=written.timezone)
    inflow = as_series(inflow, Kind.FLOW, usual_zone=written.timezone)
    standing = None if terms is None else read_terms(terms)
    if fee is not None:
        standing = with_net_fee(standing, fee)
    written = in_study_currency(written, prices, rate)
    price_file = prices if has_price_years(prices, days) else None
    spread = _price_spread(price_spread, dry_correlation, draws, price_file)
    dates = (
        study_days(written, price_file, day, days) if price_file else StudyDays(prices, day, days)
    )
    cases, flows = scenario_cases(written, dates.prices, inflow, years, dates.day, dates.days)
    unknowns = [] if draws == 0 else unknowns_of(written)
    check_scalable(written, unknowns, has_record=inflow is not None)

    dated = cases.dated
    planning = DailyPlanning(look_ahead_h, guide, season, forecast_error, seed, forward)
    assumed = Assumptions(cases.case(flows[len(flows) // 2], {}), planning)
    if guide is not None:  # a worker may not have the file
        planning = replace(planning, guide=read_guide(guide))
    expected = forward_prices(dated, forward) if guide is None and season is None else None
    given: dict[int | None, Floats] = {None: np.array(dated.prices.energy)}
    if price_file:
        given = price_years_in(price_file, dated)
    price_years = PriceYears(dated, given, spread, dry_correlation, expected)
    plan = ScenarioPlan(flows, price_years, unknowns, seed)
    count = _scenario_count(plan, draws, scenarios)
    job = RiskJob(cases, plan, _terms_to_try(standing, dated), replace(planning, forward=None))
    full_runs = full_runs or affordable_runs(dated, has_terms=standing is not None)
    fingerprint = _fingerprint(job) | assumed.fingerprint()
    with open_store(folder, "risk", fingerprint, temporary=True) as store:
        runs = RiskRunner(job, store, workers, scheduler, progress).runs(count, full_runs)

    middle = job.case_of(plan.middle)
    horizon_years = years_of(job.terms, middle) if job.terms else _length_in_years(middle)
    period = period_years(middle, horizon_years)
    tables = tables_of(plan, runs, horizon_years / period, net_fees(standing, period))
    settings = assumed.settings | {
        "years": [each.year for each in flows],
        "horizon_years": horizon_years,
        "draws": ceil(count / plan.crossings) if plan.has_draws else 0,
        "price_years": list(given),
        "price_spread": spread,
        "dry_correlation": float(dry_correlation),
    }
    notes = [*assumed.notes, *_price_notes(plan), *_other_notes(plan, runs)]
    return Risk(middle, standing, settings, notes, period, **tables)


def _check_sizes(draws: int | None, scenarios: int | None, full_runs: int | None) -> None:
    if draws is not None:
        check_whole("draws", draws, 0)
        if draws > MAX_DRAWS:
            raise InputError(
                f"`draws` is {draws:,}. Use {MAX_DRAWS:,} or fewer for each flow year."
            )
    if scenarios is not None:
        check_whole("scenarios", scenarios, 1)
        if draws is not None:
            raise InputError("`draws` and `scenarios` each set the size of the study. Keep one.")
        if scenarios > MAX_SCENARIOS:
            raise InputError(f"`scenarios` is {scenarios:,}. Use {MAX_SCENARIOS:,} or fewer.")
    if full_runs is not None:
        check_whole("full_runs", full_runs, FEWEST_TO_CORRECT)


def _price_spread(
    spread: float | None, dry_correlation: float, draws: int | None, price_file: TimeSeries | None
) -> float:
    """Return the spread of the price level. Several years of a file have a spread of their own."""
    if spread is None:
        spread = 0.0 if price_file or draws == 0 else USUAL_SPREAD
    check_between("price_spread", spread, 0, 1, "Use 0 to 1; about 30 % is 0.3.")
    check_between("dry_correlation", dry_correlation, -1, 1, "Use -1 to 1, such as 0.5.")
    if draws == 0 and (spread or dry_correlation):
        raise InputError("With `draws` at 0, no level of the prices is drawn. Remove `draws`.")
    if dry_correlation and not spread:
        raise InputError(
            "`dry_correlation` ties a drawn level of the prices to the flows, and none is drawn. "
            "Add a `price_spread` above 0."
        )
    return float(spread)


def _scenario_count(plan: ScenarioPlan, draws: int | None, scenarios: int | None) -> int:
    if plan.prices.dry_correlation and len(plan.years) == 1:
        raise InputError("`dry_correlation` needs several flow years. Add a record as `inflow`.")
    if scenarios is None:
        return plan.crossings * draws if draws and plan.has_draws else plan.usual_count
    if scenarios < len(plan.years):
        raise InputError(
            f"`scenarios` is {scenarios}, and there are {len(plan.years)} flow years. Ask for as "
            "many scenarios, or take fewer with `years`."
        )
    if scenarios > plan.crossings and not plan.has_draws:
        raise InputError(
            f"`scenarios` is {scenarios:,}, but nothing is drawn, so only {plan.crossings:,} "
            "differ. Ask for no more, or add a `price_spread` above 0."
        )
    return scenarios


def _terms_to_try(terms: StandingTerms | None, case: Case) -> StandingTerms | None:
    """Return terms with no fee, and in force throughout. An undated case keeps their first day."""
    if terms is None:
        return None
    tried = terms.without_fees()
    tried = tried.replace(first_day=None if case.start else terms.first_day, last_day=None)
    tried._source = terms._source
    contract_under(tried, case)  # refuses terms that do not fit, before any scenario is run
    return tried


def _length_in_years(case: Case) -> float:
    hours = case.steps * case.step_hours
    return 1.0 if hours in _CALENDAR_YEAR_HOURS else hours / YEAR_HOURS


def _fingerprint(job: RiskJob) -> dict[str, Any]:
    plan, prices = job.plan, job.plan.prices
    inflows = []
    for year in plan.years:
        from_files = {name: flow_m3s.tolist() for name, flow_m3s in year.from_files_m3s.items()}
        inflows.append([from_files, None if year.shape is None else year.shape.tolist()])
    ranges = [(each.plant, astuple(each.range)) for each in plan.unknowns]
    return {
        "terms": job.terms.to_dict() if job.terms else None,
        "years": [each.year for each in plan.years],
        "prices": digest([each.tolist() for each in prices.given.values()]),
        "price_spread": prices.spread,
        "dry_correlation": float(prices.dry_correlation),
        "inflow": digest(inflows),
        "draws": digest([ranges, case_digest(job.cases.written)]),
    }


def _price_notes(plan: ScenarioPlan) -> Iterator[str]:
    prices = plan.prices
    if not prices.vary:
        yield "All scenarios have the same prices, so the risk of others is not counted."
        return
    if len(prices.given) > 1:
        yield "Each price year is laid on the study's dates by the weekday and the clock."
    elif has_weeks_to_draw(prices.dated):
        yield (
            f"Each week of drawn prices is a week of the given ones, from at most {NEAR_WEEKS} "
            "weeks off. So the risk of other seasons or of wider daily swings is not counted."
        )
    else:
        yield (
            "Only the level of the prices is drawn, since the run is too short to draw its weeks. "
            "So the risk of other daily swings is not counted."
        )
    if prices.spread:
        yield (
            f"The level of the prices has a spread of {100 * prices.spread:g} %, and keeps their "
            "mean. That spread is an assumption, and not fitted to the market."
        )
    if prices.dry_correlation:
        yield f"That level has a correlation of {prices.dry_correlation:g} with a year's dryness."
    elif len(plan.years) > 1:
        yield "Prices and flows are independent. In truth a dry year tends to be dear."
    if prices.forward is not None:
        yield "The forward curve moves with each scenario's level, which the owners thus foresee."


def _other_notes(plan: ScenarioPlan, runs: Runs) -> Iterator[str]:
    from_history = any(each.from_history for each in plan.years)
    if from_history:
        yield "The flow years of the case's record are weekly means, which smooth short floods."
    if len(plan.years) == 1:
        yield "There is one flow year, so the risk of others is not counted."
    if not plan.unknowns:
        yield "Every plant is taken as exactly known."
    if plan.years[0].shape is None and not from_history:
        for unknown in plan.unknowns:
            if unknown.range.key == "season.inflow":
                yield (
                    f"The range of {unknown.name} changes nothing here. That key scales a record "
                    "of flows for the whole river, and none is given."
                )
    if runs.coarse is not None and not runs.probes.empty:
        yield "What matters most is found on the coarse model, corrected by the full runs."
