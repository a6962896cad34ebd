"""Train the policies of one case: for the river as one, then for each owner."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.planning.river_system import RiverSystem
from tailrace.planning.sddp import owner_policies, season_tables
from tailrace.planning.sddp.head_sensitivity import Evaluation, head_varies
from tailrace.planning.sddp.policy import Mapper, Policy
from tailrace.planning.sddp.season_result import RIVER, TABLES, Season, policy_name
from tailrace.planning.sddp.stochastic_process import Scenarios
from tailrace.planning.sddp.training import Iteration, StoppingRule, stream, train
from tailrace.planning.sddp.weekly_river import WeeklyModel
from tailrace.planning.sddp.weekly_steps import weekly_model, weeks_of_year
from tailrace.river.case.files.histories import WEEKS
from tailrace.river.case.schema import Case
from tailrace.river.turbines.production_function import Production
from tailrace.scenarios.season import checkpoints

LEARNING_PATHS, TEST_PATHS = 200, 400
HEAD_WEIGHTS = (1.0, 0.5, 0.25)


class SeasonStudy:
    """Trains the policies of one case, and keeps the rows of their progress."""

    def __init__(self, case: Case, rule: StoppingRule, seed: int, progress: Progress) -> None:
        self.case, self.rule, self.seed, self.progress = case, rule, seed, progress
        self.parts: Path | None = None
        self.mapper: Mapper = map
        self.system = RiverSystem(case.compile())
        self.production = {n: Production(case, s, True) for n, s in self.system.sites.items()}
        self.truth = weekly_model(case, self.system, self.production)
        self.river = replace(self.truth, inflows=self.truth.inflows.pooled(case.season.outcomes))
        self.weeks = weeks_of_year(case)[:WEEKS] + 1
        self.rows: dict[str, list[Any]] = {name: [] for name in TABLES}
        self._logs: dict[tuple[str, float], list[Iteration]] = {}

    def run(self, by_owner: bool) -> Season:
        plants, rows, weeks = self.river.plants, self.rows, self.weeks
        learning = self.drawn(LEARNING_PATHS, "learning")
        used, *policies = self.solved(RIVER, self.river, learning)
        self.progress("Simulating scenarios that no policy has seen")
        unseen = self.drawn(TEST_PATHS, "judging")
        tested = [self.evaluated(policy, unseen) for policy in policies]
        if len(tested) > 1:
            rows["heads"] += season_tables.head_comparison(self.river, *tested)
        shown = tested[policies.index(used)]
        done, cuts = shown.done, season_tables.cut_table(RIVER, used, weeks)
        tables = season_tables.SeasonTables(plants, shown, weeks)
        rows["water_values"] += tables.water_values(cuts)
        rows["bands"] += tables.bands()
        rows["shortfalls"] += season_tables.shortfalls(RIVER, plants, done)
        if by_owner and len(self.system.river.segments()) > 1 and not self.system.river.intake:
            apart = self.apart(learning)
            for run in apart:
                own, planner = run.policy.model.plants, self.planner(run.policy.model)
                rows["shortfalls"] += season_tables.shortfalls(planner, own, run.done)
                own_cuts = season_tables.cut_table(planner, run.policy, weeks)
                cuts = pd.concat([cuts, own_cuts], ignore_index=True)
            self.progress("Tracing stored water down the river")
            if above := owner_policies.stored_above(self.river, apart):
                owners = list(self.system.river.owner.values())
                rows["externality"] += tables.externality(cuts, above, owners)
                rows["stored_above"] += tables.stored_above(above)
        settings = {**asdict(self.rule), "seed": self.seed, "by_owner": by_owner}
        frames = {name: frame(rows[name], columns) for name, columns in TABLES.items()}
        return Season(self.case, settings, cuts=cuts, **frames)

    def drawn(self, paths: int, purpose: str) -> Scenarios:
        rng = stream(self.seed, purpose)
        return Scenarios.drawn(self.truth.inflows, self.truth.market, paths, rng)

    def evaluated(self, policy: Policy, scenarios: Scenarios) -> Evaluation:
        return Evaluation(policy.model, self.production, scenarios, policy.simulate(scenarios))

    def planner(self, model: WeeklyModel) -> str:
        first, *others = model.plants.name
        return f"{self.system.river.owner[first]} ({' to '.join([first, *others[-1:]])})"

    def apart(self, learning: Scenarios) -> list[owner_policies.OwnerPolicy]:
        river = self.system.river
        places = [np.array([river.order.index(name) for name in run]) for run in river.segments()]

        def solve(model: WeeklyModel, scenarios: Scenarios) -> Policy:
            return self.solved(self.planner(model), model, scenarios)[0]

        return owner_policies.planned_apart(self.river, places, learning, solve)

    def solved(self, planner: str, model: WeeklyModel, learning: Scenarios) -> tuple[Policy, ...]:
        """Return the policy to use; and if a head varies, the nominal and the head-aware one.

        The head's price is a tangent, and can overshoot. It is halved while it loses income.
        """
        policies = {0.0: self.trained(planner, 0.0, model)}
        value = {0.0: 0.0}
        if head_varies(model, self.production):
            nominal = self.evaluated(policies[0], learning)
            price, ratio, value[0] = nominal.head_price(), nominal.head_ratio(), nominal.value()
            for weight in HEAD_WEIGHTS:
                scaled = 1 + weight * (ratio - 1)
                aware = replace(model.plants, head_price=weight * price, head_ratio=scaled)
                policies[weight] = self.trained(planner, weight, replace(model, plants=aware))
                value[weight] = self.evaluated(policies[weight], learning).value()
                if value[weight] > value[0]:
                    break
        ranked = sorted(value, key=lambda weight: -value[weight])
        for weight in policies:
            log = self._logs[planner, weight]
            self.rows["convergence"] += [(planner, weight, *each) for each in log]
            last = *log[-1], self.rule.verdict(log), weight == ranked[0]
            self.rows["policies"].append((planner, weight, *last))
        compared = [policies[0], *(policies[weight] for weight in ranked if weight)][:2]
        return policies[ranked[0]], *compared

    def trained(self, planner: str, head_weight: float, model: WeeklyModel) -> Policy:
        policy = Policy(model, self.mapper)
        file = self.parts and checkpoints.file_of(policy, self.parts)
        log = checkpoints.restore(policy, file) if file and file.exists() else []
        self._logs[planner, head_weight] = log
        for now in train(policy, log, self.rule, self.seed):
            if file:
                checkpoints.store(policy, log, file)
            self.progress(
                f"{policy_name(planner, head_weight)}, iteration {now.iteration}: bound "
                f"{now.bound:,.0f}, simulated {now.mean:,.0f} ± {now.high - now.mean:,.0f}"
            )
        return policy
