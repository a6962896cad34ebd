"""Train the policies of one case: for the river as one, then for each owner.

A policy goes to the store after each iteration, as a NumPy archive, and its training resumes there.
"""

from dataclasses import asdict, replace
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.planning.river_system import RiverSystem
from tailrace.planning.sddp import owner_policies, season_tables
from tailrace.planning.sddp.head_sensitivity import Evaluation, head_varies
from tailrace.planning.sddp.owner_view import usual_division
from tailrace.planning.sddp.policy import (
    Iteration,
    Mapper,
    Policy,
    StoppingRule,
    random_stream,
    train,
)
from tailrace.planning.sddp.season_result import RIVER, TABLES, Season, policy_name
from tailrace.planning.sddp.stage_problem import Cuts
from tailrace.planning.sddp.stochastic_process import Scenarios
from tailrace.planning.sddp.weekly_model import WeeklyModel, weekly_model, weeks_of_year
from tailrace.river.case.keys.season_keys import WEEKS
from tailrace.river.case.schema import Case
from tailrace.river.turbines.production_function import Production
from tailrace.scenarios.runs.digests import digest
from tailrace.scenarios.runs.store import Store

LEARNING_PATHS = 200  # on which the head's price is found, and the owners learn of each other
TEST_PATHS = 400  # on which the policies are judged
HEAD_WEIGHTS = (1.0, 0.5, 0.25)
NOMINAL = 0.0  # the head weight of a policy that takes every head as nominal


class SeasonStudy:
    """Trains the policies of one case, and keeps the rows of the result's tables."""

    def __init__(self, case: Case, rule: StoppingRule, seed: int, progress: Progress) -> None:
        self.case = case
        self.rule = rule
        self.seed = seed
        self.progress = progress
        self.store = Store()
        self.mapper: Mapper = map
        self.system = RiverSystem(case.compile())
        self.production = {
            name: Production(case, site, True) for name, site in self.system.sites.items()
        }
        self.truth = weekly_model(case, self.system, self.production)
        self.river = replace(self.truth, inflows=self.truth.inflows.pooled(case.season.outcomes))
        self.weeks = weeks_of_year(case)[:WEEKS] + 1
        self.rows: dict[str, list[Any]] = {name: [] for name in TABLES}

    def run(self, by_owner: bool) -> Season:
        """Train and test the river's policy and, if `by_owner`, each owner's own."""
        learning = self._draw(LEARNING_PATHS, "learning")
        best, compared = self._solve(RIVER, self.river, learning)

        self.progress("Simulating scenarios that no policy has seen")
        unseen = self._draw(TEST_PATHS, "judging")
        evaluations = [self._evaluate(policy, unseen) for policy in compared]
        if len(evaluations) > 1:
            self.rows["heads"] += season_tables.head_comparison(self.river, *evaluations)
        evaluation = evaluations[compared.index(best)]

        plants = self.river.plants
        cuts = season_tables.cut_table(RIVER, best, self.weeks, len(plants))
        tables = season_tables.SeasonTables(plants, evaluation, self.weeks)
        self.rows["water_values"] += tables.water_values(cuts)
        self.rows["bands"] += tables.bands()
        self.rows["shortfalls"] += season_tables.shortfalls(
            RIVER, plants, evaluation.decisions, len(plants)
        )
        if by_owner and len(self.system.river.segments()) > 1:
            released = evaluation.decisions.release_m3s.mean(axis=(0, 1)) @ self.river.market.hours
            cuts = self._add_owners(learning, cuts, tables, usual_division(plants, released))

        settings = {**asdict(self.rule), "seed": self.seed, "by_owner": by_owner}
        frames = {name: frame(self.rows[name], columns) for name, columns in TABLES.items()}
        return Season(self.case, settings, cuts=cuts, **frames)

    def _add_owners(
        self,
        learning: Scenarios,
        cuts: pd.DataFrame,
        tables: season_tables.SeasonTables,
        division: Floats,
    ) -> pd.DataFrame:
        """Train each owner's own policy, add its rows, and return the `cuts` with its cuts."""
        river = self.system.river

        def solve(model: WeeklyModel, scenarios: Scenarios) -> Policy:
            best, _ = self._solve(self._planner_name(model), model, scenarios)
            return best

        segments = owner_policies.plan_segments(river, self.river, division, learning, solve)
        for segment in segments:
            model, decided = segment.policy.model, len(segment.indices)
            planner = self._planner_name(model)
            self.rows["shortfalls"] += season_tables.shortfalls(
                planner, model.plants, segment.decisions, decided
            )
            own_cuts = season_tables.cut_table(planner, segment.policy, self.weeks, decided)
            cuts = pd.concat([cuts, own_cuts], ignore_index=True)

        self.progress("Tracing stored water down the river")
        stored = owner_policies.stored_above(river, self.river, division, segments)
        if stored.by_entry:
            self.rows["externality"] += tables.externality(cuts, stored.to_others)
            self.rows["stored_above"] += tables.stored_above(stored.by_entry)
        return cuts

    def _draw(self, paths: int, purpose: str) -> Scenarios:
        rng = random_stream(self.seed, purpose)
        return Scenarios.drawn(self.truth.inflows, self.truth.market, paths, rng)

    def _evaluate(self, policy: Policy, scenarios: Scenarios) -> Evaluation:
        return Evaluation(policy.model, self.production, scenarios, policy.simulate(scenarios))

    def _planner_name(self, model: WeeklyModel) -> str:
        """Return an owner with its stretch of the river, as in ``Highland (Summit to Lake)``."""
        river, names = self.system.river, model.plants.name.tolist()
        segment = next(plants for plants in river.segments() if names[0] in plants)
        stretch = _stretch_name(segment)
        if len(names) > len(segment):
            stretch += f", counting {_stretch_name(names[len(segment) :])}"
        return f"{river.owner[names[0]]} ({stretch})"

    def _solve(
        self, planner: str, model: WeeklyModel, learning: Scenarios
    ) -> tuple[Policy, list[Policy]]:
        """Return the best policy, and a list of the nominal one and the best head-aware one.

        A head-aware policy is trained only if a head varies. Its price on the head is a tangent,
        and can overshoot, so the price is halved for as long as it loses income.
        """
        policies: dict[float, Policy] = {}
        logs: dict[float, list[Iteration]] = {}
        policies[NOMINAL], logs[NOMINAL] = self._train(planner, NOMINAL, model)
        values = {NOMINAL: 0.0}
        if head_varies(model, self.production):
            nominal = self._evaluate(policies[NOMINAL], learning)
            price = nominal.head_price()
            ratio = nominal.head_ratio()
            values[NOMINAL] = nominal.value()
            for weight in HEAD_WEIGHTS:
                plants = replace(
                    model.plants, head_price=weight * price, head_ratio=1 + weight * (ratio - 1)
                )
                head_aware = replace(model, plants=plants)
                policies[weight], logs[weight] = self._train(planner, weight, head_aware)
                values[weight] = self._evaluate(policies[weight], learning).value()
                if values[weight] > values[NOMINAL]:
                    break

        ranked = sorted(values, key=lambda weight: -values[weight])
        for weight, log in logs.items():
            self.rows["convergence"] += [(planner, weight, *iteration) for iteration in log]
            used = weight == ranked[0]
            self.rows["policies"].append((planner, weight, *log[-1], self.rule.verdict(log), used))
        best_head_aware = [policies[weight] for weight in ranked if weight != NOMINAL][:1]
        return policies[ranked[0]], [policies[NOMINAL], *best_head_aware]

    def _train(
        self, planner: str, head_weight: float, model: WeeklyModel
    ) -> tuple[Policy, list[Iteration]]:
        policy = Policy(model, self.mapper)
        key = _checkpoint_key(model)
        log = self.store.get(key, partial(_restore_checkpoint, policy)) or []
        for now in train(policy, log, self.rule, self.seed):
            self.store.put(key, _checkpoint(policy, log))
            self.progress(
                f"{policy_name(planner, head_weight)}, iteration {now.iteration}: bound "
                f"{now.bound:,.0f}, simulated {now.mean:,.0f} ± {now.high - now.mean:,.0f}"
            )
        return policy, log


def _stretch_name(plants: list[str]) -> str:
    return f"{plants[0]} to {plants[-1]}" if len(plants) > 1 else plants[0]


def _checkpoint_key(model: WeeklyModel) -> str:
    """Name a policy after what the policies of one study differ in."""
    plants = model.plants
    facts = [plants.name.tolist(), plants.head_price.tolist(), model.inflows.mean_m3s.tolist()]
    return f"cuts-{digest(facts)}.npz"


def _checkpoint(policy: Policy, log: list[Iteration]) -> bytes:
    cuts = [of_state for week in policy.cuts for of_state in week]
    content = BytesIO()
    np.savez(
        content,
        count=[len(each.intercept) for each in cuts],
        intercept=np.concatenate([each.intercept for each in cuts]),
        slope=np.concatenate([each.slope for each in cuts]),
        trials=policy.trials,
        log=np.array(log),
    )
    return content.getvalue()


def _restore_checkpoint(policy: Policy, content: bytes) -> list[Iteration]:
    """Put stored cuts into a new policy, and return their log. A damaged file changes nothing."""
    with np.load(BytesIO(content), allow_pickle=False) as archive:
        stored = {name: archive[name] for name in ("count", "intercept", "slope", "trials", "log")}
    ends = stored["count"].cumsum()[:-1]
    cuts = map(Cuts, np.split(stored["intercept"], ends), np.split(stored["slope"], ends))
    policy.cuts = [[next(cuts) for _ in week] for week in policy.cuts]
    policy.trials = stored["trials"]
    return [
        Iteration(int(number), bound, mean, low, high, int(cut_count))
        for number, bound, mean, low, high, cut_count in stored["log"].tolist()
    ]
