"""One planner for the whole river (Gardini and Manicardi), on the simplest exact model."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError, InputError, suggest
from tailrace.core.results import frame
from tailrace.planning.lp.highs_solver import (
    FINISHING_S,
    STRICT,
    Clock,
    Solution,
    SolverProgress,
    mps_bytes,
    solve,
)
from tailrace.planning.lp.time_limit import check_time_limit
from tailrace.planning.optimum import head_iteration
from tailrace.planning.optimum.affine_fits import fitted
from tailrace.planning.optimum.feasibility import broken_limit
from tailrace.planning.optimum.optimum_result import TABLES, Optimum
from tailrace.planning.optimum.river_program import RiverProgram
from tailrace.planning.optimum.tie_break import steadiest
from tailrace.planning.river_system import RiverSystem
from tailrace.river.case.schema import Case, check_negotiable, place, warn_of_no_water
from tailrace.river.schedule import Outcome

METHODS = ("exact", "affine", "affine-head", "direct")
MAX_VARIABLES = 5_000_000
_PROVEN_GAP = 1e-6  # relative, between the bound and the replayed total
_SAME = 1e-9  # relative, between two totals
_Duals = dict[str, Floats] | None


class Planner:
    """The program for one case, built and ready to solve or export."""

    def __init__(self, case: Case, continuous: bool = False, method: str = "exact") -> None:
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
        if continuous and method == "direct":
            raise InputError("The direct method plans on the flow grid. Leave out `continuous`.")
        warn_of_no_water(case)
        self._case, self._method = case, method
        if method == "direct":
            check_negotiable(case)
        river_model = case.compile()
        steps_m3s = None if continuous else river_model.grid.by_plant(river_model.sites)
        self._system = RiverSystem(river_model, steps_m3s)
        self._check_size()
        self._fits: list[Any] = []
        system, power = self._system, head_iteration.nominal(self._system)
        if method.startswith("affine"):
            system, power, self._fits = fitted(system, method == "affine-head")
        elif not system.linear:
            power = head_iteration.thinned(power)
        self.model = RiverProgram(system, power)

    @property
    def gains_by_a_start(self) -> bool:
        """Whether the answer may depend on where the search begins."""
        return self._method == "exact" and not (self.model.program.linear and self._system.linear)

    def mps(self) -> bytes:
        """Return the program in MPS format; where heads vary, the first, at nominal heads."""
        return mps_bytes(self.model.program)

    def solve(
        self, limit_s: float | None, start: Outcome | None, progress: SolverProgress | None = None
    ) -> Optimum:
        """Return the best schedules found in the time, and never worse ones than `start`."""
        check_time_limit(limit_s)
        system, model, clock = self._system, self.model, Clock(limit_s)
        if self._method == "direct":
            from tailrace.planning.optimum.direct_benchmark import direct

            outcome = direct(system)
            return self._record(outcome, None, "baseline", "one dynamic program a plant")
        exact = self._method == "exact"
        first, start = self._begin(start, clock) if start and exact else (None, None)
        share_s = clock.left_s / 3 if exact and not system.linear else None
        found = solve(model.program, clock, seconds=share_s, start=first, progress=progress)
        if found.values is not None and broken_limit(system, model.plan(found.values).release_m3s):
            # The solver's tolerance is looser than the agents', and it has made use of that.
            seconds = min(max(clock.left_s, 1), share_s or np.inf)
            found = solve(model.program, clock, seconds=seconds, start=first, **STRICT)
        values = first if found.values is None else found.values
        if values is None and start is None:
            raise self._failure(found.finished, clock)
        best = Solution(first) if found.values is None else found
        outcomes = [] if values is None else [self._outcome(best, clock)]
        outcome = _best(*outcomes, start)
        if not exact:
            return self._record(outcome, None, "baseline", f"{self._kind()}, on fitted lines")
        if not system.linear:
            return self._with_heads(outcome, clock)
        bound = found.bound
        if bound is None and not clock.interrupted:  # the search had no time to prove one
            bound = solve(model.program.relaxed(), clock, seconds=FINISHING_S).bound
        bound = None if bound is None else max(bound, outcome.total)
        scale = max(outcome.turnover, model.program.dimensionless()[2])
        met = bound is not None and bound - outcome.total <= _PROVEN_GAP * scale
        per_m3 = None if values is None else model.water_values_per_m3(values, clock, found.duals)
        return self._record(outcome, bound, "proven" if met else "stopped", self._kind(), per_m3)

    def _outcome(self, best: Solution, clock: Clock) -> Outcome:
        """Return the schedules at a point, or steadier ones that earn as much."""
        system, model, values = self._system, self.model, best.values
        assert values is not None
        if not model.program.linear:  # clear the solver's tolerance on whole numbers away
            settled = solve(model.program.holding(values), clock, seconds=FINISHING_S).values
            best = Solution(values := values if settled is None else settled)
        plan = model.plan(values)
        if self._method != "exact" or not system.linear:
            return system.replay(system.committed(plan.release_m3s))
        if best.unique:
            return system.replay(plan)
        steady = model.plan(steadiest(model, model.program, best, clock))
        kept = not broken_limit(system, steady.release_m3s)
        return _best(system.replay(steady) if kept else None, system.replay(plan))

    def _with_heads(self, outcome: Outcome, clock: Clock) -> Optimum:
        system = self._system
        outcome, local = head_iteration.improve(system, outcome, clock)
        model = RiverProgram(system, head_iteration.around(system, outcome))
        plan = system.plan_of(outcome)
        values = solve(model.following(plan), clock, seconds=FINISHING_S).values
        if values is not None:
            held = model.at_fixed_heads(plan)
            steady = model.plan(steadiest(model, held, Solution(values), clock))
            if not broken_limit(system, steady.release_m3s):
                outcome = _best(system.replay(steady), outcome)
        per_m3 = None if values is None else model.water_values_per_m3(values, clock)
        kind = f"{self._kind()}, linearised again and again at the heads"
        return self._record(outcome, None, "local" if local else "stopped", kind, per_m3)

    def _begin(self, start: Outcome, clock: Clock) -> tuple[Floats | None, Outcome | None]:
        """Return a point of the program for a start, and the start as this case scores it.

        Off the grid, a start from the grid may miss an end volume. Only its units then count.
        """
        system, plan = self._system, None
        with suppress(KeyError, ValueError):
            plan = system.plan_of(start)
        if plan is None or any(len(q) != system.river.steps for q in plan.release_m3s.values()):
            raise self._misfit("it has other plants, units or steps")
        if (fault := broken_limit(system, plan.release_m3s)) and system.on_grid:
            raise self._misfit(fault)
        point = solve(self.model.following(plan), clock, seconds=FINISHING_S).values
        return point, None if fault else system.replay(plan)

    def _misfit(self, fault: str) -> InputError:
        return InputError(
            f"{place(self._case)}the start is not a feasible schedule of this case: {fault}. "
            "Negotiate the case as it is now, and start from that."
        )

    def _failure(self, infeasible: bool, clock: Clock) -> Exception:
        if infeasible:
            from tailrace.planning.optimum.limit_relaxation import explain

            return InfeasibleError(explain(self._system))
        cause = "was stopped" if clock.interrupted else "ran out of time"
        return InputError(
            f"{place(self._case)}the search {cause} before its first schedule. That says nothing "
            "of whether there is one. Raise `time_limit_s`, or give a saved result as `start`."
        )

    def _kind(self) -> str:
        if self.model.program.linear:
            return "linear program"
        return f"mixed-integer program, for {', '.join(sorted(self.model.whole_for))}"

    def _check_size(self) -> None:
        probe_m = np.ones(1)
        per_step = sum(
            3 + sum(len(flow) + 1 for bands in site.powerhouse.bands(probe_m) for flow, _ in bands)
            for site in self._system.sites.values()
        )
        if per_step * self._case.steps > MAX_VARIABLES:
            raise InputError(
                f"{place(self._case)}its program would have about {per_step * self._case.steps:,} "
                f"variables, over the limit of {MAX_VARIABLES:,}. "
                f"{MAX_VARIABLES // per_step:,} steps would fit."
            )

    def _record(
        self, outcome: Outcome, bound: float | None, status: str, kind: str, per_m3: _Duals = None
    ) -> Optimum:
        values = frame(self._rows(per_m3 or {}), TABLES["water_values"])
        fits = frame(self._fits, TABLES["fits"])
        case, model, on_grid = self._case, self._system.model, self._system.on_grid
        step, own = (model.grid.step_m3s, model.own_flow_steps_m3s) if on_grid else (None, {})
        return Optimum(case, outcome, bound, status, self._method, kind, step, values, fits, own)

    def _rows(self, per_m3: dict[str, Floats]) -> Iterator[tuple[str, int, float, float]]:
        mwh_per_m3 = self._system.down_the_river(lambda site: site.powerhouse.mwh_per_m3)
        for name, values in per_m3.items():
            per_mwh = values / (mwh_per_m3[name] or np.nan)
            for step, pair in enumerate(zip(values.tolist(), per_mwh.tolist(), strict=True)):
                yield name, step, *pair


def _best(*outcomes: Outcome | None) -> Outcome:
    """Return the first outcome that earns as much as any."""
    given = [outcome for outcome in outcomes if outcome is not None]
    most = max(outcome.total for outcome in given)
    return next(each for each in given if each.total >= most - _SAME * each.turnover)
