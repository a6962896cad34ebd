"""`risk`: backtest a contract in many flow years, with draws of what is only guessed."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from datetime import date
from os import PathLike
from typing import Any

from tailrace.core.errors import InfeasibleError, InputError
from tailrace.core.process_pool import Progress, worker_count
from tailrace.market.settings import check_whole
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms, TermsSource, read_terms
from tailrace.market.terms.terms_calendar import years_of
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.library import CaseLike, case_with_ranges
from tailrace.river.case.schema import Case
from tailrace.scenarios.arguments import SeriesLike, as_series
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.forward_curve import read_forward
from tailrace.scenarios.backtest.guide_curve import Guide, read_guide
from tailrace.scenarios.contract.sum_period import period_years
from tailrace.scenarios.over_dates import in_study_currency
from tailrace.scenarios.risk.flow_years import Years
from tailrace.scenarios.risk.risk_job import RiskJob, tables_of
from tailrace.scenarios.risk.risk_result import Risk
from tailrace.scenarios.risk.scenario_cases import check_scalable, scenario_cases, unknowns_of
from tailrace.scenarios.runs.digests import case_digest, digest
from tailrace.scenarios.runs.executors import run_scenarios
from tailrace.scenarios.runs.store import open_store
from tailrace.series.units import Kind

MAX_DRAWS = 1_000
_CALENDAR_YEAR_HOURS = (365 * 24, 366 * 24)


def risk(
    case: CaseLike,
    terms: TermsSource | None = None,
    *,
    prices: SeriesLike | None = None,
    inflow: SeriesLike | None = None,
    years: Years = None,
    draws: int = 2,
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
    """Find the spread of each owner's gain, over flow years and a case's ranges.

    The sums are for a year, or for the days that are run if those are fewer.

    Parameters
    ----------
    case : Case, path or name of an example
        Its ``{ low, likely, high }`` values are drawn independently, as triangular distributions.
    terms : whatever `read_terms` takes, optional
        They are tried as if in force throughout. Without them, the owners negotiate every day.
    prices, inflow, day, days, rate : optional
        As for `over_dates`. Without `inflow`, the flow years are those of the case's own files.
    years : int or sequence of int, optional
        How many flow years to take, spread from dry to wet; or which. All, if absent.
    draws : int
        For each flow year. With 0, every range keeps its likely value.
    fee : float, optional
        A yearly fee in place of that in the terms. With `folder`, another fee runs nothing again.
    look_ahead_h, guide, season, forward, forecast_error, seed : optional
        As for `backtest`.
    folder, workers, scheduler, progress : optional
        As for `Study.run`. More draws add to the scenarios that are in the folder.

    Returns
    -------
    Risk

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.risk("peaker-year", years=2, draws=0, days=2, workers=1)
    >>> result.matters_most["Valley"]
    'the flow year'
    """
    check_whole("draws", draws, 0)
    if draws > MAX_DRAWS:
        raise InputError(f"`draws` is {draws:,}. Use {MAX_DRAWS:,} or fewer for each flow year.")
    worker_count(workers)
    written = case_with_ranges(case, gets_prices=prices is not None)
    prices = as_series(prices, Kind.PRICE, usual_zone=written.timezone)
    inflow = as_series(inflow, Kind.FLOW, usual_zone=written.timezone)
    standing = None if terms is None else read_terms(terms)
    standing = _with_fee(standing, fee)
    written = in_study_currency(written, prices, rate)
    cases, flows = scenario_cases(written, prices, inflow, years, day, days)
    middle = cases.case(flows[len(flows) // 2], {})
    planning = DailyPlanning(look_ahead_h, guide, season, forecast_error, seed, forward)
    assumed = Assumptions(middle, planning)
    unknowns = unknowns_of(written) if draws else []
    check_scalable(written, unknowns, has_record=inflow is not None)
    if guide is not None:  # a worker may not have the file
        planning = replace(planning, guide=read_guide(guide))
    if forward is not None:
        planning = replace(planning, forward=read_forward(middle, forward))
    job = RiskJob(cases, _terms_to_try(standing, middle), flows, unknowns, planning)
    count = 2 * len(unknowns) + len(flows) * (draws if unknowns else 1)
    fingerprint = _fingerprint(job) | assumed.fingerprint()
    with open_store(folder, "risk", fingerprint, temporary=True) as store:
        if progress:
            progress("Running the backtests")
        results = run_scenarios(
            job,
            count,
            store,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            noun="Backtest",
        )

    horizon_years = years_of(job.terms, middle) if job.terms else _length_in_years(middle)
    period = period_years(middle, horizon_years)
    tables = tables_of(job, results, horizon_years / period, _net_fees(standing, period))
    if tables["gains"].empty:
        raise InfeasibleError(
            f"Every scenario failed. The first: {results['error'].dropna().iloc[0]}"
        )
    settings = assumed.settings | {
        "years": [each.year for each in flows],
        "horizon_years": horizon_years,
        "draws": draws if unknowns else 0,
    }
    notes = [*assumed.notes, *_notes(job)]
    return Risk(middle, standing, settings, notes, period, **tables)


def _with_fee(terms: StandingTerms | None, fee: float | None) -> StandingTerms | None:
    if fee is None:
        return terms
    if terms is None or len(terms.fee_clauses) > 1:
        raise InputError(
            "`fee` needs `terms` on one release, with no shareholders' fees. Otherwise, put the "
            "fees in their file."
        )
    return terms.with_fees({terms.releases[0].plant: fee})


def _terms_to_try(terms: StandingTerms | None, case: Case) -> StandingTerms | None:
    """Return terms with no fee, and in force throughout. An undated case keeps their first day."""
    if terms is None:
        return None
    tried = terms.without_fees()
    tried = tried.replace(first_day=None if case.start else terms.first_day, last_day=None)
    tried._source = terms._source
    contract_under(tried, case)  # refuses terms that do not fit, before any scenario is run
    return tried


def _net_fees(terms: StandingTerms | None, years: float) -> dict[str, float]:
    """Return the fees that each owner receives in some years, less those that it pays."""
    if terms is None:
        return {}
    net = dict.fromkeys(terms.parties, 0.0)
    for release in terms.fee_clauses:
        net[release.seller] += release.yearly_fee * years
        net[release.buyer] -= release.yearly_fee * years
    return net


def _length_in_years(case: Case) -> float:
    hours = case.steps * case.step_hours
    return 1.0 if hours in _CALENDAR_YEAR_HOURS else hours / YEAR_HOURS


def _fingerprint(job: RiskJob) -> dict[str, Any]:
    inflows = []
    for year in job.years:
        from_files = {name: flow_m3s.tolist() for name, flow_m3s in year.from_files_m3s.items()}
        inflows.append([from_files, None if year.shape is None else year.shape.tolist()])
    ranges = [(each.plant, astuple(each.range)) for each in job.unknowns]
    return {
        "terms": job.terms.to_dict() if job.terms else None,
        "years": [each.year for each in job.years],
        "inflow": digest(inflows),
        "draws": digest([ranges, case_digest(job.cases.written)]),
    }


def _notes(job: RiskJob) -> Iterator[str]:
    if len(job.years) > 1:
        yield (
            "Every flow year meets the same prices. In truth a dry year tends to be dear, and the "
            "risk of another price year is not counted."
        )
    else:
        yield "There is one flow year and one price year, so the risk of others is not counted."
    if not job.unknowns:
        yield "Every plant is taken as exactly known."
    if job.years[0].shape is None:
        for unknown in job.unknowns:
            if unknown.range.key == "season.inflow":
                yield (
                    f"The range of {unknown.name} changes nothing here. That key scales a record "
                    "of flows for the whole river, and none is given."
                )
