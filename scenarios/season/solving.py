"""Find a river's water values: for the river as one, then for each owner."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailrace.market.workers import Progress, evenly_mapped, worker_count
from tailrace.planning.basin import Basin
from tailrace.planning.season import heads, owners, tables
from tailrace.planning.season.chance import Scenarios
from tailrace.planning.season.coarsen import valley_of, weeks_of_year
from tailrace.planning.season.policy import Mapper, Policy
from tailrace.planning.season.record import RIVER, TABLES, Season
from tailrace.planning.season.training import Rule, stream, train
from tailrace.planning.season.valley import Valley
from tailrace.river.case import Case
from tailrace.river.histories import WEEKS, fitted_prices, weekly_years
from tailrace.river.production import Production
from tailrace.river.records import frame
from tailrace.river.seriesfiles import check_kind
from tailrace.scenarios import runs
from tailrace.scenarios.library import CaseLike, as_case
from tailrace.scenarios.repricing import in_currency_of
from tailrace.scenarios.season import checkpoints
from tailrace.series.errors import InputError
from tailrace.series.timeseries import TimeSeries

LEARNING_PATHS, JUDGING_PATHS = 200, 400
MAX_ITERATIONS = 1000
_WORTH_A_POOL = 1000  # programs in one backward pass along one path


def season(
    case: CaseLike,
    inflow: TimeSeries | None = None,
    prices: TimeSeries | None = None,
    *,
    rate: float | None = None,
    by_owner: bool = True,
    tolerance: float = Rule.tolerance,
    max_iterations: int = Rule.max_iterations,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Season:
    """Value stored water week by week, over years of uncertain inflow and price.

    Parameters
    ----------
    case : Case, path or name of an example
        Its `season` table sets the horizon and the models of inflow and price.
    inflow, prices : TimeSeries, optional
        In place of `season.history` and `season.prices`: years of flows, and a year of prices.
    rate : float, optional
        Units of the prices' currency to one of the case's.
    by_owner : bool
        Whether also to find each owner's own values, which a negotiation needs.
    tolerance : float
        Stop once the simulated value is within this part of the bound, with 97.5 % confidence.
    max_iterations : int
        For each policy.
    seed : int
    folder : path, optional
        Keep the cuts here after each iteration, and resume from those that are here.
    workers : int, optional
        Processes. All cores if absent.
    progress : callable, optional
        Is called with the bound and the simulated value after each iteration.
    """
    case = _with_series(as_case(case), inflow, prices, rate)
    rule = _checked(tolerance, max_iterations, seed)
    study = _Study(case, rule, seed, progress or (lambda _: None))
    with ExitStack() as stack:
        if folder is not None:
            settings = {"case": runs.case_digest(case), "seed": seed, "tolerance": tolerance}
            study.parts = stack.enter_context(runs.taken(Path(folder), "season", settings))
        river, count = study.river, worker_count(workers)
        if count > 1 and river.weeks * river.states * len(river.inflows.chances) > _WORTH_A_POOL:
            study.mapper = partial(evenly_mapped, workers=count)
        return study.run(by_owner)


def _with_series(
    case: Case, inflow: TimeSeries | None, prices: TimeSeries | None, rate: float | None
) -> Case:
    changes = {}
    if inflow is not None:
        check_kind(inflow, "a flow")
        changes["history"] = weekly_years(inflow)
    if prices is not None:
        case = in_currency_of(case, prices, rate)
        changes["prices"] = {**fitted_prices(prices), "start": None}
    elif rate is not None:
        raise InputError("--rate is about a price file. Add --prices FILE.")
    return case.replace(season=case.season.replace(**changes)) if changes else case


def _checked(tolerance: float, max_iterations: int, seed: int) -> Rule:
    if not 0 < tolerance < 1:
        raise InputError(f"--tolerance is {tolerance:g}. Give a part above 0: 0.01 is 1 %.")
    if not 1 <= max_iterations <= MAX_ITERATIONS:
        raise InputError(f"--max-iterations is {max_iterations}. Use 1 to {MAX_ITERATIONS:,}.")
    if seed < 0:
        raise InputError(f"--seed is {seed}. Use 0 or more.")
    return Rule(tolerance, max_iterations)


class _Study:
    """Trains the policies of one case, and keeps the rows of their progress."""

    def __init__(self, case: Case, rule: Rule, seed: int, progress: Progress) -> None:
        self.case, self.rule, self.seed, self.progress = case, rule, seed, progress
        self.parts: Path | None = None
        self.mapper: Mapper = map
        self.basin = Basin(case)
        self.production = {n: Production(case, s, True) for n, s in self.basin.sites.items()}
        self.truth = valley_of(self.basin, self.production)
        self.river = replace(self.truth, inflows=self.truth.inflows.pooled(case.season.outcomes))
        self.weeks = weeks_of_year(case)[:WEEKS] + 1
        self.rows: dict[str, list[Any]] = {name: [] for name in TABLES}

    def run(self, by_owner: bool) -> Season:
        plants, rows, weeks = self.river.plants, self.rows, self.weeks
        learning = self.drawn(LEARNING_PATHS, "learning")
        policies = self.solved(RIVER, self.river, learning)
        self.progress("Simulating scenarios that no policy has seen")
        unseen, judged = self.drawn(JUDGING_PATHS, "judging"), []
        for policy in policies:
            done = policy.simulate(unseen)
            judged.append(
                tables.Judged(done, heads.true_yield(self.river, self.production, unseen, done))
            )
        if len(judged) > 1:
            rows["heads"] += tables.head_comparison(self.river, *judged)
        done, cuts = judged[-1].done, tables.cut_table(RIVER, policies[-1], weeks)
        rows["water_values"] += tables.water_values(plants, cuts, done, weeks)
        rows["bands"] += tables.bands(plants, judged[-1])
        rows["shortfalls"] += tables.shortfalls(plants, done)
        if by_owner and len(self.basin.river.runs()) > 1 and not self.basin.river.intake:
            apart = self.apart(learning)
            own = [tables.cut_table(self.planner(r.policy.valley), r.policy, weeks) for r in apart]
            cuts = pd.concat([cuts, *own], ignore_index=True)
            self.progress("Tracing stored water down the river")
            if above := owners.stored_above(self.river, apart):
                rows["externality"] += tables.externality(plants, cuts, done, weeks, above)
                rows["stored_above"] += tables.stored_above(plants, weeks, above)
        settings = {**asdict(self.rule), "seed": self.seed, "by_owner": by_owner}
        frames = {name: frame(rows[name], columns) for name, columns in TABLES.items()}
        return Season(self.case, settings, cuts=cuts, **frames)

    def drawn(self, paths: int, purpose: str) -> Scenarios:
        rng = stream(self.seed, purpose)
        return Scenarios.drawn(self.truth.inflows, self.truth.market, paths, rng)

    def planner(self, valley: Valley) -> str:
        first, *others = valley.plants.name
        return f"{self.basin.river.owner[first]} ({' to '.join([first, *others[-1:]])})"

    def apart(self, learning: Scenarios) -> list[owners.Run]:
        river = self.basin.river
        places = [np.array([river.order.index(name) for name in run]) for run in river.runs()]

        def solve(valley: Valley, scenarios: Scenarios) -> Policy:
            return self.solved(self.planner(valley), valley, scenarios)[-1]

        return owners.planned_apart(self.river, places, learning, solve)

    def solved(self, planner: str, valley: Valley, learning: Scenarios) -> list[Policy]:
        """Return the policy at nominal heads and, if a head varies, the one that knows it."""
        policies = [self.trained(planner, False, valley)]
        if heads.head_varies(valley, self.production):
            done = policies[0].simulate(learning)
            aware = heads.head_aware(valley, self.production, learning, done)
            policies.append(self.trained(planner, True, aware))
        return policies

    def trained(self, planner: str, head_aware: bool, valley: Valley) -> Policy:
        policy = Policy(valley, self.mapper)
        file = self.parts and checkpoints.file_of(policy, self.parts)
        log = checkpoints.restore(policy, file) if file and file.exists() else []
        for now in train(policy, log, self.rule, self.seed):
            if file:
                checkpoints.store(policy, log, file)
            self.progress(
                f"{planner}{', head-aware' * head_aware}, iteration {now.iteration}: bound "
                f"{now.bound:,.0f}, simulated {now.mean:,.0f} ± {now.high - now.mean:,.0f}"
            )
        self.rows["convergence"] += [(planner, head_aware, *each) for each in log]
        self.rows["policies"].append((planner, head_aware, *log[-1], self.rule.verdict(log)))
        return policy
