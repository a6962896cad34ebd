"""Plan the whole river for the largest total revenue, after Gardini and Manicardi.

The exact method takes these steps:

1. Build the river's program (`river_program`). It has integer variables only where they are needed.
2. Solve it with HiGHS, from a starting schedule if one is given.
3. If any head varies, improve the plan by successive linear programming (`head_iteration`).
4. Among the schedules that earn as much, choose a steady one (`tie_break`).
5. Replay the plan by the agents' accounts, and read the water values off the duals.

The published methods are in `baselines`, and `limit_relaxation` explains an infeasible river.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError, InputError, suggest
from tailrace.core.results import frame
from tailrace.planning.highs_solver import (
    FINISHING_S,
    STRICT_TOLERANCES,
    Clock,
    Solution,
    SolverProgress,
    mps_bytes,
    solve,
)
from tailrace.planning.optimum import head_iteration
from tailrace.planning.optimum.baselines import AffineFit, affine_river, direct_outcome
from tailrace.planning.optimum.limit_relaxation import explain_infeasibility
from tailrace.planning.optimum.optimum_result import TABLES, Optimum
from tailrace.planning.optimum.river_program import RiverProgram
from tailrace.planning.optimum.tie_break import steadiest_point
from tailrace.planning.optimum.water_limits import broken_limit
from tailrace.planning.river_system import RiverSystem
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome
from tailrace.river.time_grid import check_fits_one_plan

METHODS = ("exact", "affine", "affine-head", "direct")
MAX_VARIABLES = 5_000_000
_PROVEN_GAP = 1e-6  # relative, between the bound and the replayed total
_TIE = 1e-9  # relative, between two totals that count as equal


@dataclass(frozen=True, eq=False)
class PlannerAnswer:
    """The best schedules found. `Optimum` explains `status`, `bound` and the water values."""

    outcome: Outcome
    status: str
    description: str
    bound: float | None = None
    water_values_per_m3: dict[str, Floats] = field(default_factory=dict)


class Planner:
    """The program for one river, built and ready to solve or to export.

    Parameters
    ----------
    model : RiverModel
    continuous : bool
        Whether to allow any flow, and not only those on the agents' grid.
    method : str
        One of `METHODS`.
    """

    def __init__(self, model: RiverModel, continuous: bool = False, method: str = "exact") -> None:
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
        if continuous and method == "direct":
            raise InputError("The direct method plans on the flow grid. Leave out `continuous`.")
        check_program_size(model)
        self._method = method
        self._system = RiverSystem(model, None if continuous else model.grid.by_plant(model.sites))
        self._fits: list[AffineFit] = []
        if method.startswith("affine"):
            affine, power, self._fits = affine_river(self._system, method == "affine-head")
            self.formulation = RiverProgram(affine, power)
        else:
            power = head_iteration.power_at_nominal_heads(self._system)
            if not self._system.fixed_heads:
                power = head_iteration.with_coarse_curves(power)
            self.formulation = RiverProgram(self._system, power)

    @property
    def benefits_from_start(self) -> bool:
        """Whether the answer may depend on the schedule from which the search begins."""
        is_hard = self.formulation.program.has_integers or not self._system.fixed_heads
        return self._method == "exact" and is_hard

    def mps(self) -> bytes:
        """Return the program in MPS format. If heads vary, it is the one at the nominal heads."""
        return mps_bytes(self.formulation.program)

    def solve(
        self, limit_s: float | None, start: Outcome | None, progress: SolverProgress | None = None
    ) -> PlannerAnswer:
        """Return the best schedules found in the time. The exact method never loses on `start`."""
        if self._method == "direct":
            outcome = direct_outcome(self._system)
            return PlannerAnswer(outcome, "baseline", "one dynamic program a plant")
        clock = Clock(limit_s)
        if self._method != "exact":
            found = self._search(clock, progress)
            if found.values is None:
                raise self._failure(found, clock)
            try:
                outcome = self._outcome_of(found, clock)
            except InfeasibleError as error:
                raise InputError(
                    f"{error} The fitted lines of the {self._method} method know no least loads. "
                    "Leave out `method`."
                ) from None
            return PlannerAnswer(outcome, "baseline", f"{self._description()}, on fitted lines")

        first_point = None
        if start:
            first_point, start = self._adopt_start(start, clock)
        # If heads vary, most of the time is kept for the iterations that follow.
        seconds = None if self._system.fixed_heads else clock.left_s / 3
        found = self._search(clock, progress, first_point, seconds)
        best = Solution(first_point) if found.values is None else found
        if best.values is None and start is None:
            raise self._failure(found, clock)
        searched = None if best.values is None else self._outcome_of(best, clock)
        outcome = _first_best(searched, start)
        if self._system.fixed_heads:
            return self._with_bound(outcome, best.values, found, clock)
        return self._iterate_heads(outcome, clock)

    def result(self, case: Case, answer: PlannerAnswer) -> Optimum:
        """Return an answer as the result that users get for the case behind the model."""
        model, on_grid = self._system.model, self._system.on_grid
        return Optimum(
            case=case,
            optimum=answer.outcome,
            bound=answer.bound,
            status=answer.status,
            method=self._method,
            model=answer.description,
            flow_step=model.grid.step_m3s if on_grid else None,
            water_values=frame(self._water_value_rows(answer), TABLES["water_values"]),
            fits=frame(self._fits, TABLES["fits"]),
            flow_steps=model.own_flow_steps_m3s if on_grid else {},
        )

    def _adopt_start(self, start: Outcome, clock: Clock) -> tuple[Floats | None, Outcome | None]:
        """Return the program's point for a starting schedule, and that schedule replayed here.

        Off the grid, a start from the grid may miss an end volume. Only its units are then used.
        """
        system = self._system
        try:
            plan = system.plan_of(start)
        except (KeyError, ValueError):
            raise self._unfit_start("it has other plants or units") from None
        if any(len(release) != system.river.steps for release in plan.release_m3s.values()):
            raise self._unfit_start("it has another number of steps")
        fault = broken_limit(system, plan.release_m3s)
        if fault and system.on_grid:
            raise self._unfit_start(fault)
        point = solve(self.formulation.with_integers_of(plan), clock, seconds=FINISHING_S).values
        return point, None if fault else system.replay(plan)

    def _search(
        self,
        clock: Clock,
        progress: SolverProgress | None,
        start: Floats | None = None,
        seconds: float | None = None,
    ) -> Solution:
        """Solve the program, and again strictly if HiGHS's tolerance lets it break a limit."""
        program = self.formulation.program
        found = solve(program, clock, seconds=seconds, start=start, progress=progress)
        if found.values is None:
            return found
        if not broken_limit(self._system, self.formulation.plan_at(found.values).release_m3s):
            return found
        seconds = min(max(clock.left_s, 1), seconds or np.inf)
        return solve(program, clock, seconds=seconds, start=start, **STRICT_TOLERANCES)

    def _outcome_of(self, best: Solution, clock: Clock) -> Outcome:
        """Return the schedules at a solution, or steadier ones that earn as much."""
        system, formulation = self._system, self.formulation
        program = formulation.program
        values = best.values
        assert values is not None
        if program.has_integers:
            # HiGHS's integers are only nearly whole. Round them, and solve for the rest again.
            polished = solve(program.with_integers_fixed(values), clock, seconds=FINISHING_S)
            if polished.values is not None:
                values = polished.values
            best = Solution(values)
        plan = formulation.plan_at(values)
        if self._method != "exact" or not system.fixed_heads:
            return system.replay_with_best_units(plan.release_m3s)
        if best.unique:
            return system.replay(plan)
        steady = steadiest_point(formulation, program, best, clock)
        return _first_best(self._replay_if_feasible(formulation, steady), system.replay(plan))

    def _replay_if_feasible(self, formulation: RiverProgram, values: Floats) -> Outcome | None:
        plan = formulation.plan_at(values)
        if broken_limit(self._system, plan.release_m3s):
            return None
        try:
            return self._system.replay(plan)
        except InfeasibleError:  # machines keep to their ranges more strictly than limits are kept
            return None

    def _with_bound(
        self, outcome: Outcome, values: Floats | None, found: Solution, clock: Clock
    ) -> PlannerAnswer:
        """Complete the answer for a river with fixed heads, which the program states exactly."""
        program = self.formulation.program
        bound = found.bound
        if bound is None and not clock.interrupted:
            # The search had no time to prove a bound, but the linear relaxation gives one.
            bound = solve(program.relaxed(), clock, seconds=FINISHING_S).bound
        status = "stopped"
        if bound is not None:
            bound = max(bound, outcome.total)
            _, _, money_unit = program.dimensionless()
            if bound - outcome.total <= _PROVEN_GAP * max(outcome.turnover, money_unit):
                status = "proven"
        water_values = {}
        if values is not None:
            water_values = self.formulation.water_values_per_m3(values, clock, found.duals)
        return PlannerAnswer(outcome, status, self._description(), bound, water_values)

    def _iterate_heads(self, outcome: Outcome, clock: Clock) -> PlannerAnswer:
        """Complete the answer for a river whose heads vary. It has no bound."""
        system = self._system
        outcome, converged = head_iteration.improve(system, outcome, clock)
        formulation = RiverProgram(system, head_iteration.power_linearised_at(system, outcome))
        plan = system.plan_of(outcome)
        values = solve(formulation.with_integers_of(plan), clock, seconds=FINISHING_S).values
        water_values = {}
        if values is not None:
            same_heads = formulation.with_heads_of(plan)
            steady = steadiest_point(formulation, same_heads, Solution(values), clock)
            outcome = _first_best(self._replay_if_feasible(formulation, steady), outcome)
            water_values = formulation.water_values_per_m3(values, clock)
        status = "local" if converged else "stopped"
        description = f"{self._description()}, linearised again and again at the heads"
        return PlannerAnswer(outcome, status, description, None, water_values)

    def _description(self) -> str:
        if not self.formulation.program.has_integers:
            return "linear program"
        return f"mixed-integer program, for {', '.join(sorted(self.formulation.integer_reasons))}"

    def _water_value_rows(self, answer: PlannerAnswer) -> Iterator[tuple[str, int, float, float]]:
        mwh_per_m3 = self._system.sum_downstream(lambda site: site.powerhouse.mwh_per_m3)
        for name, values in answer.water_values_per_m3.items():
            for step, per_m3 in enumerate(values.tolist()):
                yield name, step, per_m3, per_m3 / (mwh_per_m3[name] or np.nan)

    def _unfit_start(self, fault: str) -> InputError:
        return InputError(
            f"{self._system.model.place}the start is not a feasible schedule of this case: "
            f"{fault}. Negotiate the case as it is now, and start from that."
        )

    def _failure(self, found: Solution, clock: Clock) -> Exception:
        """Return the error for a search that found no schedule."""
        if found.finished:
            return InfeasibleError(explain_infeasibility(self._system))
        cause = "was stopped" if clock.interrupted else "ran out of time"
        return InputError(
            f"{self._system.model.place}the search {cause} before its first schedule, though "
            "there may be one. Raise `time_limit_s`, or give a saved result as `start`."
        )


def check_program_size(model: RiverModel) -> None:
    """Refuse a program that would be too large, before it is built."""
    check_fits_one_plan(model.time, model.place)
    any_head_m = np.ones(1)
    per_step = 0
    for site in model.sites.values():
        per_step += 3  # the release, the volume and the room for regulation
        pumps = site.outlet.pumps
        if pumps:
            per_step += len(pumps.running) + sum(len(pump.flow) + 1 for pump in pumps.groups)
        for bands in site.powerhouse.bands(any_head_m):
            per_step += sum(len(band.flow_m3s) + 1 for band in bands)
    variables = per_step * model.time.steps
    if variables > MAX_VARIABLES:
        raise InputError(
            f"{model.place}its program would have about {variables:,} variables, over the limit "
            f"of {MAX_VARIABLES:,}. {MAX_VARIABLES // per_step:,} steps would fit."
        )


def _first_best(*outcomes: Outcome | None) -> Outcome:
    """Return the first outcome that earns as much as any other."""
    given = [outcome for outcome in outcomes if outcome is not None]
    most = max(outcome.total for outcome in given)
    return next(outcome for outcome in given if outcome.total >= most - _TIE * outcome.turnover)
