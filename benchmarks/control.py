"""A control step against a modelling layer and against other solvers (the `benchmark` extra).

Then five days of the seven dams, beside the baseline.
"""

import sys
from pathlib import Path
from statistics import median

import clarabel
import numpy as np
import osqp
from measure import heading, once, row
from scipy import sparse

import tailrace
from tailrace.planning.mpc.controller import Controller
from tailrace.planning.mpc.dams import Dams
from tailrace.planning.mpc.simulator import Observation, Setpoints, draw_disturbances, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from modelled import modelled

STEPS, HORIZON = 40, 48


def stacked(data: dict) -> tuple[sparse.csc_matrix, np.ndarray, np.ndarray]:
    """Return all of the program's constraints as one matrix between two bounds."""
    rows = sparse.vstack([data["A"], data["G"], sparse.identity(len(data["c"]))], format="csc")
    return rows, *(np.r_[data["b"], data[f"h_{side}"], data[f"x_{side}"]] for side in "lu")


class Osqp:
    """Set up once, updated and warm-started."""

    solver = None

    def solve(self, data: dict) -> np.ndarray:
        rows, low, high = stacked(data)
        if self.solver is None:
            self.solver = osqp.OSQP()
            self.solver.setup(data["P"], data["c"], rows, low, high, verbose=False, eps_rel=1e-5)
        self.solver.update(q=data["c"], l=low, u=high, Ax=rows.data)
        return self.solver.solve(raise_error=False).x


class Clarabel:
    """Set up once, and updated."""

    solver = None

    def solve(self, data: dict) -> np.ndarray:
        rows, low, high = stacked(data)
        equal = np.arange(len(low)) < len(data["b"])
        below, above = (np.isfinite(side) & ~equal for side in (high, low))
        matrix = sparse.vstack([rows[equal], rows[below], -rows[above]], format="csc")
        limits = np.r_[low[equal], high[below], -low[above]]
        if self.solver is None:
            settings = clarabel.DefaultSettings()
            settings.verbose = settings.presolve_enable = False
            cones = (
                clarabel.ZeroConeT(equal.sum()),
                clarabel.NonnegativeConeT(len(limits) - equal.sum()),
            )
            self.solver = clarabel.DefaultSolver(
                data["P"], data["c"], matrix, limits, cones, settings
            )
        self.solver.update(q=data["c"], b=limits, A=matrix.data)
        return np.array(self.solver.solve().x)


case = tailrace.read_case("mid-columbia")
dams = Dams(case, 5, STEPS + HORIZON)
controller, others = Controller(dams, HORIZON), {"OSQP": Osqp(), "Clarabel": Clarabel()}
OURS, LAYER = "PIQP, with the step's own work", "CVXPY on Clarabel, built afresh"
found: dict[str, list[tuple[float, float]]] = {name: [] for name in (OURS, *others, LAYER)}


def operator(observed: Observation) -> Setpoints:
    inputs = controller.inputs(observed)
    seconds, order = once(lambda: controller.setpoints(observed))

    def afresh() -> np.ndarray:
        problem, turbine, _ = modelled(dams, controller, inputs)
        problem.solve("CLARABEL")
        return turbine.value[:, 0] * controller.unit_m3s

    layer_s, turbine_m3s = once(afresh)
    found[LAYER].append((layer_s, 0.0))
    found[OURS].append((seconds, np.abs(order.turbine_m3s - turbine_m3s).max()))
    for name, solver in others.items():
        seconds, point = once(lambda solver=solver: solver.solve(controller.program.data))
        first_m3s = controller.program.plan_at(point).turbine[:, 0] * controller.unit_m3s
        found[name].append((seconds, np.abs(first_m3s - turbine_m3s).max()))
    return order


load_mw = dams.step_means(np.array(case.load))
simulate(dams, draw_disturbances(dams, STEPS, dams.initial_flows(), load_mw, 0.02, 0), operator)
heading("One step, median", "Time", "Ratio", "Largest difference from CVXPY's flows")
ours_s = median(seconds for seconds, _ in found[OURS])
for name, runs in found.items():
    seconds, errors = zip(*runs, strict=True)
    row(
        name,
        f"{1000 * median(seconds):.0f} ms",
        f"{median(seconds) / ours_s:.1f}",
        f"{max(errors):.2g} m³/s",
    )

seconds, result = once(lambda: tailrace.control(case))
heading(f"Five days, {seconds:.0f} s", "Controlled", "Baseline")
for name, *values in result.scores.to_numpy():
    row(name, *(f"{value:,.7g}" for value in values))
