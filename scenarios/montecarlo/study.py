"""Set a Monte Carlo study up, run it, and replay any of its scenarios."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.core.atomic_write import RUN_SETTINGS
from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning
from tailrace.core.plugin_loading import parameters_of
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame
from tailrace.core.saving import read_run_settings
from tailrace.core.version import __version__
from tailrace.market.contracts.payments import deficit_of
from tailrace.market.equilibrium import TABLES, Equilibrium
from tailrace.market.protocols import DEAL_RULES
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import check_whole, described, load_plugins
from tailrace.market.splits import Splits
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place
from tailrace.river.time_grid import check_fits_one_plan
from tailrace.scenarios.arguments import SeriesLike, as_series
from tailrace.scenarios.montecarlo.generators import GENERATORS, History, on_forecast
from tailrace.scenarios.montecarlo.montecarlo_result import MonteCarlo, summarise
from tailrace.scenarios.montecarlo.scenario_job import Flows, MonteCarloJob
from tailrace.scenarios.negotiate import negotiate
from tailrace.scenarios.runs.digests import case_digest, plugin_digests, series_digest
from tailrace.scenarios.runs.executors import run_scenarios
from tailrace.scenarios.runs.store import PLUGIN_CODE, open_store
from tailrace.scenarios.with_prices import with_horizon
from tailrace.series.timeseries import GapError, TimeSeries
from tailrace.series.units import Kind

MAX_SCENARIOS = 1_000_000
USUAL_SCENARIOS = 100
MAX_INFLOW_SPREAD = 3
_PILOT_SCENARIOS = 200  # are drawn to learn how the mean price varies


class Study:
    """A Monte Carlo study of one period's agreement, over scenarios of prices and inflow.

    Making it runs nothing: call `run`. See docs/how-to/monte-carlo.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    prices : TimeSeries or path, optional
        A history of prices per MWh to draw from. Without it, the forecast is the case's prices.
    generator : plug-in, optional
        What draws the prices: ``"history"``, ``"sample"``, ``"bootstrap"``, ``"smooth"``,
        ``"mean-reverting"`` or your own. If absent, ``"history"`` with a file of several days, and
        else ``"smooth"``.
    day : date or str, optional
        The day of `prices` that is the forecast. Their mean day, if absent.
    rate : float, optional
        The exchange rate: units of the currency of `prices` to one of the case's.
    commit : bool
        Agree once, on the forecast, and settle on each scenario. Otherwise renegotiate in each.
    indexed : bool
        Scale the committed fees, prices and charges by the scenario's mean price over the
        forecast's.
    replan : bool
        Commit, but let each owner answer the scenario's prices under its tariffs.
    inflow : TimeSeries or path, optional
        A history of flows, paired with the prices by date. Each inflow is multiplied by that date's
        flow over the mean flow.
    inflow_spread : float
        In place of `inflow`: the standard deviation of the logarithm of a random factor on all
        inflows. 0.2 is about 20 %.
    inflow_correlation : float
        The correlation of that factor with the scenario's mean price, from -1 to 1.
    rules : iterable of plug-ins
        The rules that split the gain. All run on the same scenarios.
    mechanism, behaviours, max_seconds
        As for `negotiate`.
    parameters : mapping of str to value, optional
        The parameters of the generator and the other plug-ins, such as ``{"error": 0.2}``.
    seed : int
        The seed of the scenarios and the negotiations. With its number, it fixes a scenario.
    effort : {"quick", "normal", "thorough"}, optional
        As for `negotiate`. If absent, ``"normal"``, or that of the run that is resumed.

    See Also
    --------
    risk : Finds the spread of a whole year's gain.

    Examples
    --------
    >>> import tailrace
    >>> study = tailrace.Study("two-plants", parameters={"error": 0.2}, seed=1)
    >>> study.run(3, workers=1)
    MonteCarlo('Two plants, four hours', 3 scenarios, 0 failed)
    >>> study.replay(2).converged
    True
    """

    def __init__(
        self,
        case: CaseLike,
        prices: SeriesLike | None = None,
        generator: Any = None,
        *,
        day: date | str | None = None,
        rate: float | None = None,
        commit: bool = False,
        indexed: bool = False,
        replan: bool = False,
        inflow: SeriesLike | None = None,
        inflow_spread: float = 0.0,
        inflow_correlation: float = 0.0,
        rules: Iterable[Any] = ("geometric",),
        mechanism: Any = "chain",
        parameters: Mapping[str, Any] | None = None,
        behaviours: Mapping[str, Any] | None = None,
        seed: int = 0,
        effort: str | None = None,
        max_seconds: float | None = None,
    ) -> None:
        check_whole("seed", seed, 0)
        case = as_case(case, prices is not None)
        prices = as_series(prices, Kind.PRICE, usual_zone=case.timezone)
        inflow = as_series(inflow, Kind.FLOW, usual_zone=case.timezone)
        _check_inflow(inflow, inflow_spread, inflow_correlation)
        case, basis = on_forecast(case, prices, day, rate)
        check_fits_one_plan(case.time, place(case))
        basis = replace(basis, seed=seed)
        commit = commit or replan
        if indexed and not (commit and basis.forecast.mean() > 0):
            raise InputError(
                "`indexed` needs `commit=True`, and a forecast whose mean price is above 0."
            )
        if not generator:
            generator = "history" if len(basis.days) + len(basis.gaps) > 1 else "smooth"
        rules = [rules] if isinstance(rules, str) else rules
        plugins = load_plugins(
            case.network().owners,
            mechanism,
            rules,
            parameters,
            behaviours,
            [(GENERATORS, generator)],
            search=SearchEffort(effort or "normal", max_seconds),
        )
        flows = Flows(inflow) if inflow else None
        if flows:
            flows.check_pairs(basis)
        self._job = MonteCarloJob(
            case,
            basis,
            plugins.others[0],
            plugins,
            seed,
            indexed,
            replan,
            flows,
            inflow_spread,
            inflow_correlation,
        )
        self._commit = commit
        self._effort_is_given = effort is not None
        self._has_price_level = False
        self._has_agreement = False
        generator = self._job.generator
        self._count: int | None = generator.count(basis) if hasattr(generator, "count") else None

    @property
    def count(self) -> int | None:
        """How many scenarios the generator has, such as a history's days; None if it has no end."""
        return self._count

    def run(
        self,
        scenarios: int | None = None,
        folder: str | PathLike[str] | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> MonteCarlo:
        """Run the scenarios, and sum up their gains.

        Parameters
        ----------
        scenarios : int, optional
            How many to run, numbered from 0. If absent, every day of a history, or else 100.
        folder : path, optional
            Scenarios are written here as they finish, and those already there are not run again.
            See docs/how-to/long-runs.md.
        workers : int, optional
            How many local processes to use. All cores if absent.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers are used instead.
        progress : callable, optional
            Is called now and then with a line of text on what is going on.

        Returns
        -------
        MonteCarlo
            The statistics of each owner's gain, and the figures of every scenario.
        """
        if scenarios is None:
            scenarios = self._count or USUAL_SCENARIOS
        self._check_number("scenarios", scenarios, 1)
        worker_count(workers)
        self._check_generator()
        if folder is not None and not self._effort_is_given:
            self._take_effort_of(Path(folder))
        settings = self._settings()
        with open_store(folder, "montecarlo", settings, temporary=True) as store:
            job = self._with_agreement()
            table = run_scenarios(
                job, scenarios, store, workers=workers, scheduler=scheduler, progress=progress
            )
        if table["error"].notna().all():
            raise InfeasibleError(f"Every scenario failed. The first: {table['error'].iloc[0]}")

        dates = [str(day.day) for day in job.basis.days]
        dates += [str(day) for day, _ in job.basis.gaps]
        dates.sort()
        if isinstance(job.generator, History) and scenarios < len(dates):
            warnings.warn(
                f"these are the first {scenarios:,} of the history's {len(dates):,} scenarios, "
                f"{dates[0]} to {dates[scenarios - 1]}, and say little of the rest. "
                '`generator="sample"` spreads them over the whole history.',
                TailraceWarning,
                stacklevel=2,
            )
        history = {"days": len(dates), "first": dates[0], "last": dates[-1]} if dates else None
        predicted = next(iter(job.promised.values())).agreed.total if job.promised else None
        return summarise(job.case, settings, table.assign(release=__version__), predicted, history)

    def scenario(self, number: int) -> Case:
        """Return the case with one scenario's prices and inflows, for any other study.

        Parameters
        ----------
        number : int
            The scenario's number, counted from 0.

        Returns
        -------
        Case
            The river in that scenario.

        Examples
        --------
        >>> import tailrace
        >>> case = tailrace.Study("two-plants", seed=1).scenario(2)
        >>> case.prices.energy == tailrace.read_case("two-plants").prices.energy
        False
        """
        self._check_number("number", number, 0)
        job = self._with_agreement() if self._commit else self._with_price_level()
        return with_horizon(job.case, *job.draw(number))

    def replay(self, number: int) -> Equilibrium:
        """Return the full record of one scenario, under the first rule.

        If the agreement is committed to, its outcomes and payments are the scenario's, and its
        rounds, tariffs and regret are those of the forecast.

        Parameters
        ----------
        number : int
            The scenario's number, counted from 0.

        Returns
        -------
        Equilibrium
            Its schedules and payments, as `negotiate` returns them.
        """
        self._check_number("number", number, 0)
        job = self._with_agreement()
        prices, inflow = job.draw(number)
        case = with_horizon(job.case, prices, inflow)
        plugins = job.plugins
        name, rule = next(iter(plugins.rules.items()))
        base = {} if DEAL_RULES.accepts(rule) else parameters_of(plugins.base)
        result = negotiate(
            job.case if self._commit else case,
            plugins.mechanism,
            rule,
            parameters={f"geometric.{key}": value for key, value in base.items()},
            behaviours=plugins.behaviours,
            seed=job.seed,
            **vars(plugins.search),
            start=None if self._commit else job.start_for(case),
        )
        if not self._commit:
            return result
        split = job.commitment(case, inflow, job.replan).honoured(job.promised[name])
        return replace(
            result,
            case=case,
            settings=result.settings | {"scenario": number},
            alone=split.alone,
            agreed=split.agreed,
            payments=frame(split.payments, TABLES["payments"]),
            deficit=deficit_of(split.payments),
        )

    def _settings(self) -> dict[str, Any]:
        """Return all that a scenario's result depends on. Long inputs appear by their digests."""
        job = self._job
        return {
            **job.plugins.settings(seed=job.seed).to_dict(),
            "rules": {name: described(rule) for name, rule in job.plugins.rules.items()},
            "generator": described(job.generator),
            "commit": self._commit,
            "replan": job.replan,
            "indexed": job.indexed,
            "inflow_spread": job.inflow_spread,
            "inflow_correlation": job.inflow_correlation,
            "case": case_digest(job.case),
            "prices": series_digest(job.basis.history),
            "inflow": series_digest(job.flows.series if job.flows else None),
            PLUGIN_CODE: plugin_digests(job.all_plugins),
        }

    def _check_number(self, name: str, number: int, first: int) -> None:
        """Refuse a count of scenarios (from 1), or a scenario's number (from 0), out of range."""
        check_whole(name, number, first)
        last = first + (self._count or MAX_SCENARIOS) - 1
        if number > last:
            why = "that the price file has days for" if self._count else "that one run may have"
            raise InputError(
                f"`{name}` is {number:,}, past the {last:,} {why}. Use a lower number."
            )

    def _take_effort_of(self, folder: Path) -> None:
        """Search as hard as the run in a folder did, if it holds one."""
        if not (folder / RUN_SETTINGS).exists():
            return
        plugins = self._job.plugins
        effort = read_run_settings(folder).get("effort", plugins.search.effort)
        if effort != plugins.search.effort:
            plugins = plugins._replace(search=replace(plugins.search, effort=effort))
            self._job = replace(self._job, plugins=plugins)
            self._has_agreement = False

    def _check_generator(self) -> None:
        """Let a generator that cannot work say so, before a folder is made for it."""
        with suppress(GapError):
            with_horizon(self._job.case, *self._job.draw(0))

    def _with_price_level(self) -> MonteCarloJob:
        """Return the job, once it knows how the mean price varies, if the inflow follows that."""
        job = self._job
        if job.inflow_correlation and not self._has_price_level:
            last = (self._count or _PILOT_SCENARIOS) - 1
            levels = []
            for number in np.linspace(0, last, _PILOT_SCENARIOS).astype(int).tolist():
                with suppress(GapError):
                    horizon, _ = job.draw(number)
                    levels.append(horizon.prices.mean())
            deviation = float(np.std(levels)) or 1.0
            self._job = replace(job, price_level=(float(np.mean(levels)), deviation))
            self._has_price_level = True
        return self._job

    def _with_agreement(self) -> MonteCarloJob:
        """Return the job with the agreement on the forecast: to keep, or to start each search."""
        job = self._with_price_level()
        if self._has_agreement:
            return job
        if self._commit:
            splits = Splits(job.case, job.plugins, signed=True, seed=job.seed)
            promised = {rule: splits.under(rule) for rule in job.plugins.rules}
            job = replace(job, promised=promised, start=splits.base.agreed)
        else:
            with suppress(InfeasibleError):
                job = replace(job, start=Splits(job.case, job.plugins, seed=job.seed).base.agreed)
        self._job = job
        self._has_agreement = True
        return job


def _check_inflow(inflow: TimeSeries | None, spread: float, correlation: float) -> None:
    if not (0 <= spread <= MAX_INFLOW_SPREAD and -1 <= correlation <= 1):
        raise InputError(
            f"`inflow_spread` must be 0 to {MAX_INFLOW_SPREAD}, and `inflow_correlation` -1 to 1."
        )
    if inflow and (spread or correlation):
        raise InputError("Vary the inflow by a file, or by `inflow_spread`, not by both.")
    if correlation and not spread:
        raise InputError("`inflow_correlation` needs an `inflow_spread` above 0.")
