"""Find a river's water values, from a case and its histories to the record."""

import warnings
from functools import partial
from os import PathLike

from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.process_pool import Progress, parallel_map_in_chunks, worker_count
from tailrace.market.settings import check_whole
from tailrace.planning.sddp.policy import StoppingRule
from tailrace.planning.sddp.season_result import Season
from tailrace.river.case.calendar.applying import weekly_min_release
from tailrace.river.case.keys.season_keys import fitted_prices, weekly_years
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.money import ENERGY, SEASON_PRICES
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.arguments import SeriesLike, as_series, check_rate_has_prices
from tailrace.scenarios.runs.digests import case_digest
from tailrace.scenarios.runs.store import open_store
from tailrace.scenarios.season.season_study import SeasonStudy
from tailrace.scenarios.with_prices import in_currency_of
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind

MAX_ITERATIONS = 1000
_WORTH_A_POOL = 1000  # workers pay off above this many programs in a backward pass


def season(
    case: CaseLike,
    inflow: SeriesLike | None = None,
    prices: SeriesLike | None = None,
    *,
    rate: float | None = None,
    by_owner: bool = True,
    tolerance: float = StoppingRule.tolerance,
    max_iterations: int = StoppingRule.max_iterations,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Season:
    """Value stored water week by week, over years of uncertain inflow and price.

    It uses stochastic dual dynamic programming (SDDP). See docs/how-to/seasons.md and
    docs/explanation/seasonal-water-values.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. Its ``season`` table
        sets the horizon and the models of inflow and price.
    inflow : TimeSeries or path, optional
        Five or more whole years of flows, in place of the case's ``season.history``.
    prices : TimeSeries or path, optional
        A year or more of prices per MWh, to which ``season.prices`` is fitted.
    rate : float, optional
        The exchange rate: units of the currency of `prices` to one of the case's.
    by_owner : bool
        Whether also to find each owner's own values, which a negotiation needs.
    tolerance : float
        Stop once the simulated value is within this part of the bound, with 97.5 % confidence.
    max_iterations : int
        The most iterations for each policy: the whole river's, and each owner's.
    seed : int
        The seed of the sampled inflows and prices.
    folder : path, optional
        Keep the cuts here after each iteration, and resume from those that are here.
    workers : int, optional
        How many processes to use. All cores if absent.
    progress : callable, optional
        Is called after each iteration with a line of text on the bound and the simulated value.

    Returns
    -------
    Season
        The water values by plant, week and volume, and the evidence that they have converged.

    See Also
    --------
    with_water_values : Gives one week's values to a day's case.

    Examples
    --------
    >>> import tailrace
    >>> case = tailrace.read_case("snow-river").replace(season={"weeks": 3, "outcomes": 2})
    >>> values = tailrace.season(case, max_iterations=1, by_owner=False)
    >>> values.water_values.columns.tolist()
    ['plant', 'week', 'volume_m3', 'per_m3', 'per_mwh']
    """
    case = as_case(case)
    prices = as_series(prices, Kind.PRICE, usual_zone=case.timezone)
    inflow = as_series(inflow, Kind.FLOW, usual_zone=case.timezone)
    case = _with_series(_in_weeks(case), inflow, prices, rate)
    rule = _stopping_rule(tolerance, max_iterations)
    check_whole("seed", seed, 0)
    study = SeasonStudy(case, rule, seed, progress or (lambda _: None))
    river = study.river
    processes = worker_count(workers)
    if (
        processes > 1
        and river.weeks * river.market_states * len(river.inflows.chances) > _WORTH_A_POOL
    ):
        study.mapper = partial(parallel_map_in_chunks, workers=processes)
    settings = {"case": case_digest(case), "seed": seed, "tolerance": tolerance}
    with open_store(folder, "season", settings) as store:
        study.store = store
        return study.run(by_owner)


def _in_weeks(case: Case) -> Case:
    """Return an undated case, with each yearly least release as `season.min_release`."""
    plants = []
    for plant in case.plants:
        weekly, left_out = weekly_min_release(plant)
        if left_out:
            warnings.warn(
                f"{place(case, plant.name)}limits: the seasons leave out {', '.join(left_out)}. "
                "They keep only a min_release that holds in every year.",
                TailraceWarning,
                stacklevel=3,
            )
        season = {} if weekly is None else {"season": {"min_release": weekly}}
        plants.append(plant.replace(limits=None, **season) if plant.limits else plant)
    dated = case.start or any(plant.limits for plant in case.plants)
    return case.replace(plants=plants, start=None, timezone=None) if dated else case


def _with_series(
    case: Case, inflow: TimeSeries | None, prices: TimeSeries | None, rate: float | None
) -> Case:
    changes = {}
    if inflow is not None:
        changes["history"] = weekly_years(inflow)
    if prices is not None:
        case = in_currency_of(case, prices, rate, replaced=(ENERGY, SEASON_PRICES))
        changes["prices"] = {**fitted_prices(prices), "start": None}
    check_rate_has_prices(rate, prices)
    return case.replace(season=case.season.replace(**changes)) if changes else case


def _stopping_rule(tolerance: float, max_iterations: int) -> StoppingRule:
    if not 0 < tolerance < 1:
        raise InputError(f"`tolerance` is {tolerance:g}. Give a part above 0: 0.01 is 1 %.")
    if not 1 <= max_iterations <= MAX_ITERATIONS:
        raise InputError(f"`max_iterations` is {max_iterations}. Use 1 to {MAX_ITERATIONS:,}.")
    return StoppingRule(tolerance, max_iterations)
