"""Run all that a study of risk needs, by the hour as far as it can afford."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from tailrace.core.process_pool import Progress
from tailrace.scenarios.risk.probes import Probe, probes_of
from tailrace.scenarios.risk.risk_job import RiskJob
from tailrace.scenarios.runs.executors import run_scenarios
from tailrace.scenarios.runs.store import Store


class Runs(NamedTuple):
    """The rows of a study's runs, with the columns of a `RiskJob`.

    Attributes
    ----------
    full : pandas.DataFrame
        Of the scenarios that were run by the hour.
    coarse : pandas.DataFrame or None
        Of all scenarios. None if all scenarios and probes were run by the hour.
    probes : pandas.DataFrame
        On the coarse model, if that is used at all.
    probing : list of Probe
        What the numbers of the probes stand for.
    """

    full: pd.DataFrame
    coarse: pd.DataFrame | None
    probes: pd.DataFrame
    probing: list[Probe]


@dataclass(frozen=True)
class RiskRunner:
    """Runs a study's lists of scenarios. Each resumes from a folder of its own in the store."""

    job: RiskJob
    store: Store
    workers: int | None
    scheduler: str | None
    progress: Progress | None

    def runs(self, count: int, full_runs: int) -> Runs:
        """Run `count` scenarios and their probes, with no more than `full_runs` backtests."""
        job, probing = self.job, probes_of(self.job.plan, count)
        if count <= full_runs:
            full = self._run(job, count, "", "Backtest")
        else:
            among = min(count, job.plan.usual_count)
            sample = job.plan.sample(among, full_runs)
            of_sample = replace(job, listed=[job.plan.scenario(number) for number in sample])
            full = self._run(of_sample, full_runs, f"sample-{among}", "Backtest")
            full["scenario"] = [sample[place] for place in full["scenario"]]

        coarse, probes = None, full.iloc[:0]
        if count + len(probing) > full_runs:
            job = replace(job, by_the_hour=False)
            coarse = self._run(job, count, "coarse", "Coarse run")
        if probing:
            folder = "probes" if job.by_the_hour else "coarse-probes"
            of_probes = replace(job, listed=[probe.scenario for probe in probing])
            probes = self._run(of_probes, len(probing), folder, "What matters: run")
        return Runs(full, coarse, probes, probing)

    def _run(self, job: RiskJob, count: int, folder: str, noun: str) -> pd.DataFrame:
        assert self.store.parts
        if self.progress:
            self.progress(f"{noun} 0 of {count:,}")
        return run_scenarios(
            job,
            count,
            Store(self.store.parts / folder),
            workers=self.workers,
            scheduler=self.scheduler,
            progress=self.progress,
            noun=noun,
        )
