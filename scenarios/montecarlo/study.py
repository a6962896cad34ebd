"""Set a Monte Carlo study up, run it, and replay any of its scenarios."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning
from tailrace.core.plugin_loading import parameters_of
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame
from tailrace.market.contracts.payments import deficit_of
from tailrace.market.equilibrium import TABLES, Equilibrium
from tailrace.market.protocols import DEAL_RULES
from tailrace.market.settings import check_whole, load_plugins
from tailrace.market.splits import Splits
from tailrace.river.case.files.series_source import FLOW, PRICE
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case
from tailrace.scenarios.arguments import SeriesLike, as_series
from tailrace.scenarios.montecarlo.basis import Flows, on_forecast
from tailrace.scenarios.montecarlo.generators import GENERATORS, History
from tailrace.scenarios.montecarlo.montecarlo_result import MonteCarlo, summarise
from tailrace.scenarios.montecarlo.scenario_job import COLUMNS, Job
from tailrace.scenarios.montecarlo.stored_settings import as_stored, defaults_of, settings_of
from tailrace.scenarios.negotiate import negotiate
from tailrace.scenarios.runs.run_folder import claim_folder, stored_settings
from tailrace.scenarios.runs.scenario_store import Store
from tailrace.scenarios.with_prices import repriced
from tailrace.series.timeseries import GapError, TimeSeries

MAX_SCENARIOS = 1_000_000
USUAL_SCENARIOS = 100
_PILOT = 200


class Study:
    """Scenarios of prices and inflow for one river, and the question put to each.

    Parameters
    ----------
    case : Case, path or name of an example
    prices : TimeSeries or path, optional
        History to draw from. The forecast is then its `day`, or else its mean day. Without it,
        the forecast is the case's prices.
    generator : plug-in, optional
        ``history`` with a file of several days, else ``smooth``. ``history`` takes the days in
        order; for fewer scenarios than days, ``sample`` spreads them over the file.
    commit : bool
        Agree once, on the forecast, and settle on each scenario. Otherwise renegotiate in each.
    indexed : bool
        Scale the committed fees, prices and charges by the scenario's mean price over the
        forecast's.
    replan : bool
        Commit, but let each owner answer the scenario's prices under its tariffs.
    inflow : TimeSeries or path, optional
        Flows, paired with the prices by date. Each inflow is multiplied by flow over mean flow.
    inflow_spread, inflow_correlation : float
        Otherwise, the standard deviation of the logarithm of one factor on all inflows, and its
        correlation with the scenario's mean price.
    rules : iterable of plug-ins
        All run on the same scenarios.
    effort : {"quick", "normal", "thorough"}, optional
        If absent, normal; but a resumed run keeps its own, which for one of 0.1 is thorough.
    rate : float, optional
        As in `with_prices`. The other arguments are those of `negotiate`.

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
        prices = as_series(prices, PRICE, usual_zone=case.timezone)
        inflow = as_series(inflow, FLOW, usual_zone=case.timezone)
        _check_inflow(inflow, inflow_spread, inflow_correlation)
        case, basis = on_forecast(case, prices, day, rate)
        basis = replace(basis, seed=seed)
        commit = commit or replan
        if indexed and not (commit and basis.forecast.mean() > 0):
            raise InputError(
                "`indexed` needs `commit=True`, and a forecast whose mean price is above 0."
            )
        generator = generator or ("history" if len(basis.days) + len(basis.gaps) > 1 else "smooth")
        rules = [rules] if isinstance(rules, str) else rules
        plugins = load_plugins(
            case.network().owners,
            mechanism,
            rules,
            parameters,
            behaviours,
            [(GENERATORS, generator)],
            effort=effort or "normal",
            max_seconds=max_seconds,
        )
        flows = Flows(inflow) if inflow else None
        if flows:
            flows.check_pairs(basis)
        job = Job(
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
        self._job, self._commit, self._effort = job, commit, effort
        self._ready = self._levelled = False
        self._count: int | None = getattr(job.generator, "count", lambda _: None)(basis)

    @property
    def count(self) -> int | None:
        """How many scenarios there are, if the generator has only so many."""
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
        """Run scenarios 0 to `scenarios` - 1: by default every day of a history, or 100.

        Parameters
        ----------
        folder : path, optional
            Scenarios are written here as they finish. Those already there are not run again.
        workers : int, optional
            Local processes; all cores if absent.
        scheduler : str, optional
            The address of a Dask scheduler to use instead.
        """
        scenarios = (self._count or USUAL_SCENARIOS) if scenarios is None else scenarios
        self._check_number("scenarios", scenarios, 1)
        worker_count(workers)
        earlier = stored_settings(Path(folder)) if folder else {}
        effort = self._effort or earlier.get("effort", "thorough" if earlier else "normal")
        if effort != self._job.plugins.effort:
            plugins = self._job.plugins._replace(effort=effort)
            self._job, self._ready = replace(self._job, plugins=plugins), False
        settings = settings_of(self._job, self._commit)
        with ExitStack() as stack:
            path = Path(folder or stack.enter_context(TemporaryDirectory()))
            self._try_first()
            stored, defaults = as_stored(settings, earlier), defaults_of(self._job)
            parts = stack.enter_context(claim_folder(path, "montecarlo", stored, defaults))
            store, job = Store(parts, COLUMNS, self._commit), self._prepared()
            table = store.run(job, scenarios, workers, scheduler, "Scenario", progress)
        if table["error"].notna().all():
            raise InfeasibleError(f"Every scenario failed. The first: {table['error'].iloc[0]}")
        predicted = next(iter(job.promised.values())).agreed.total if job.promised else None
        dates = sorted(
            [str(day.day) for day in job.basis.days] + [str(d) for d, _ in job.basis.gaps]
        )
        history = {"days": len(dates), "first": dates[0], "last": dates[-1]} if dates else None
        result = replace(summarise(job.case, settings, table, predicted), history=history)
        if isinstance(job.generator, History) and scenarios < len(dates):
            warnings.warn(
                f"these are the first {scenarios:,} of the history's {len(dates):,} scenarios, "
                f"{dates[0]} to {dates[scenarios - 1]}, and say little of the rest. "
                '`generator="sample"` spreads them over the whole history.',
                TailraceWarning,
                stacklevel=2,
            )
        return result

    def scenario(self, number: int) -> Case:
        """Return the case with one scenario's prices and inflows, for any other study.

        Examples
        --------
        >>> import tailrace
        >>> case = tailrace.Study("two-plants", seed=1).scenario(2)
        >>> case.prices.energy == tailrace.read_case("two-plants").prices.energy
        False
        """
        self._check_number("number", number, 0)
        job = self._prepared() if self._commit else self._with_price_level()
        return repriced(job.case, *job.draw(number))

    def replay(self, number: int) -> Equilibrium:
        """Return the full record of one scenario, under the first rule.

        If the agreement is committed to, its outcomes and payments are the scenario's, and its
        rounds, tariffs and regret are those of the forecast.
        """
        self._check_number("number", number, 0)
        job = self._prepared()
        prices, inflow = job.draw(number)
        case, plugins = repriced(job.case, prices, inflow), job.plugins
        name, rule = next(iter(plugins.rules.items()))
        base = {} if DEAL_RULES.accepts(rule) else parameters_of(plugins.base)
        result = negotiate(
            job.case if self._commit else case,
            plugins.mechanism,
            rule,
            parameters={f"geometric.{key}": value for key, value in base.items()},
            behaviours=plugins.behaviours,
            seed=job.seed,
            effort=plugins.effort,
            max_seconds=plugins.max_seconds,
            start=None if self._commit else job.start_for(case),
        )
        if not self._commit:
            return result
        split = job.commitment(case, inflow, job.replan).honoured(job.promised[name])
        payments = frame(split.payments, TABLES["payments"])
        settings, deficit = result.settings | {"scenario": number}, deficit_of(split.payments)
        result = replace(result, case=case, settings=settings, deficit=deficit)
        return replace(result, alone=split.alone, agreed=split.agreed, payments=payments)

    def _check_number(self, name: str, number: int, first: int) -> None:
        check_whole(name, number, first)
        if number > (most := (self._count or MAX_SCENARIOS) - 1 + first):
            why = "that the price file has days for" if self._count else "that one run may have"
            raise InputError(
                f"`{name}` is {number:,}, past the {most:,} {why}. Use a lower number."
            )

    def _try_first(self) -> None:
        """Let a generator that cannot work say so, before a folder is made for it."""
        with suppress(GapError):
            repriced(self._job.case, *self._job.draw(0))

    def _with_price_level(self) -> Job:
        """Return the job, once it knows how the mean price varies, if the inflow follows that."""
        job = self._job
        if job.inflow_correlation and not self._levelled:
            levels = []
            for number in np.linspace(0, (self._count or _PILOT) - 1, _PILOT).astype(int).tolist():
                with suppress(GapError):
                    levels.append(job.draw(number)[0].prices.mean())
            level = float(np.mean(levels)), float(np.std(levels)) or 1.0
            self._job, self._levelled = replace(job, price_level=level), True
        return self._job

    def _prepared(self) -> Job:
        """Return the job with the agreement on the forecast: to keep, or to start each search."""
        job = self._with_price_level()
        if not self._ready and self._commit:
            splits = Splits(job.case, job.plugins, signed=True, seed=job.seed)
            promised = {rule: splits.under(rule) for rule in job.plugins.rules}
            job = replace(job, promised=promised, start=splits.base.agreed)
        elif not self._ready:
            with suppress(InfeasibleError):
                job = replace(job, start=Splits(job.case, job.plugins, seed=job.seed).base.agreed)
        self._job, self._ready = job, True
        return job


def _check_inflow(inflow: TimeSeries | None, spread: float, correlation: float) -> None:
    if not (0 <= spread <= 3 and -1 <= correlation <= 1):
        raise InputError("`inflow_spread` must be 0 to 3, and `inflow_correlation` -1 to 1.")
    if inflow and (spread or correlation):
        raise InputError("Vary the inflow by a file, or by `inflow_spread`, not by both.")
    if correlation and not spread:
        raise InputError("`inflow_correlation` needs an `inflow_spread` above 0.")
