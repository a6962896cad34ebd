"""The controller's quadratic program, which is set up in PIQP once and updated in each step.

For each dam and each step k ahead, it chooses the spill s and the flow through each linear section
of the power curve. With the sections' sum q, the release r = q + s and the change in volume v,

    v[k] = v[k − 1] + inflow + Σ r_above[k − delay] − r[k]          (water balance)
    Σ over dams of (slopes · sections + head effect × v[k]) = load[k]   (power balance)

It minimises the weighted squares

    (q − target)²,  (s − target)²,  (r[k] − r[k − 1])²  and  m²,

where m is how far v has entered a margin inside its limits, plus linear costs on the sections and
on v. The limits of flow and ramping are hard. The load may be missed at a high price, and the
limits of volume broken at a higher one, so that the program is always feasible.

Flows are counted in a typical flow, and volumes in one step of that flow.
"""

from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.linear_program import ProgramBuilder, UpstreamRelease, add_water_balance
from tailrace.planning.mpc.dams import Dams
from tailrace.river.routing import Reach

LOAD_PRICE = 2e4  # for each unit of power that is missed
LEVEL_PRICE = 1e5  # for each unit of volume beyond a limit, in each step
_CONSTANT_DATA = ("P", "G")


class Weights(NamedTuple):
    """The weights of the objective's four squares, each by dam."""

    turbine: Floats
    spill: Floats
    ramping: Floats
    margin: Floats


class StepInputs(NamedTuple):
    """The data of one step's program, in its units. Unless noted, they are by dam and step ahead.

    Attributes
    ----------
    supply : numpy.ndarray
        The local inflow, plus the arrivals of past releases.
    low, high, margin : numpy.ndarray
        The limits on the change in volume from now, and the width of the margin inside each.
    min_release, max_release, bypass : numpy.ndarray
    last_release : numpy.ndarray
        By dam.
    slopes, section_price : list of numpy.ndarray
        By dam and section: the power and the cost of a unit of flow.
    head_effect : numpy.ndarray
        The change in the whole river's power for one more unit in the pond.
    load : numpy.ndarray or None
        By step.
    turbine_target, spill_target : numpy.ndarray
    volume_price : numpy.ndarray
        The cost of one more unit in the pond.
    """

    supply: Floats
    low: Floats
    high: Floats
    margin: Floats
    min_release: Floats
    max_release: Floats
    bypass: Floats
    last_release: Floats
    slopes: list[Floats]
    head_effect: Floats
    load: Floats | None
    turbine_target: Floats
    spill_target: Floats
    section_price: list[Floats]
    volume_price: Floats


class HorizonPlan(NamedTuple):
    """The planned flows by dam and step ahead, and the load that is missed in each step."""

    turbine: Floats
    spill: Floats
    missed: Floats

    def shifted(self) -> "HorizonPlan":
        """Return the plan as it stands one step later, with its last step repeated."""
        return HorizonPlan._make(
            np.concatenate([series[..., 1:], series[..., -1:]], axis=-1) for series in self
        )


class QuadraticProgram:
    """The program for one river.

    Parameters
    ----------
    dams : Dams
    widths : list of numpy.ndarray
        By dam, the width of each section of its power curve.
    ramp : numpy.ndarray
        By dam, the largest change of release in one step.
    weights : Weights
    horizon : int

    Attributes
    ----------
    data : dict
        The last program solved, by PIQP's names: minimise ``x P x / 2 + c x`` subject to
        ``A x = b``, ``h_l <= G x <= h_u`` and ``x_l <= x <= x_u``.
    """

    def __init__(
        self, dams: Dams, widths: list[Floats], ramp: Floats, weights: Weights, horizon: int
    ) -> None:
        self._weights = weights
        self._ramp = ramp
        self._solver: piqp.SparseSolver | None = None
        builder = ProgramBuilder()
        shape = (len(dams), horizon)
        self._sections = [
            builder.add_variables("section", (len(width), horizon), 0, width[:, np.newaxis])
            for width in widths
        ]
        self._spill = builder.add_variables("spill", shape)
        self._release = builder.add_variables("release", shape)
        beyond_limit = builder.add_variables("beyond_limit", shape)
        self._in_margin = builder.add_variables("in_margin", shape)
        self._volume = builder.add_variables("volume", shape, -np.inf)
        self._missed = builder.add_variables("missed", horizon)
        surplus = builder.add_variables("surplus", horizon)
        builder.add_revenue(-LEVEL_PRICE, [(1, beyond_limit)])
        builder.add_revenue(-LOAD_PRICE, [(1, self._missed), (1, surplus)])

        # The equalities come first. `_update` puts in the power balance's true coefficients.
        self._balance_rows = self._add_water_balances(builder, dams)
        power = [(1, columns) for columns in (*self._sections, self._volume, self._missed)]
        self._load_rows = builder.add_rows("load", horizon, [*power, (-1, surplus)], 0, 0)
        equalities = int(self._load_rows[-1]) + 1

        # The inequalities are numbered as the rows of G.
        volume = (1, self._volume)
        slack = np.stack([self._in_margin, beyond_limit])
        self._low_rows = builder.add_rows("low", shape, [volume, (1, slack)]) - equalities
        self._high_rows = builder.add_rows("high", shape, [volume, (-1, slack)]) - equalities
        limited = np.isfinite(ramp)
        later, earlier = self._release[limited, 1:], self._release[limited, :-1]
        limit = ramp[limited, np.newaxis]
        builder.add_rows("ramp", later.shape, [(1, later), (-1, earlier)], -limit, limit)

        program = builder.build()
        matrix = sparse.csr_matrix(program.matrix)
        self._penalties = -program.objective
        self.data = {
            "P": self._hessian(len(program.objective)),
            "c": self._penalties,
            "A": sparse.csc_matrix(matrix[:equalities]),
            "b": np.zeros(equalities),
            "G": sparse.csc_matrix(matrix[equalities:]),
            "h_l": program.row_low[equalities:],
            "h_u": program.row_high[equalities:],
            "x_l": program.low,
            "x_u": program.high,
        }
        # The power balance has the last rows of A, so a column's last entry is the one in it.
        self._power_entry = self.data["A"].indptr[1:] - 1

    def solve(self, inputs: StepInputs) -> HorizonPlan | None:
        """Return the best plan, or None if the solver fails."""
        self._update(inputs)
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            self._solver.settings.eps_abs = 1e-5
            self._solver.settings.eps_duality_gap_abs = 1e-5
            self._solver.settings.eps_duality_gap_rel = 1e-7
            self._solver.setup(**self.data)
        else:
            changed = {key: value for key, value in self.data.items() if key not in _CONSTANT_DATA}
            self._solver.update(**changed)
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return None
        return self.plan_at(self._solver.result.x)

    def plan_at(self, point: Floats) -> HorizonPlan:
        """Return the plan at a point of the program."""
        spill = point[self._spill].clip(0)
        return HorizonPlan((point[self._release] - spill).clip(0), spill, point[self._missed])

    def _add_water_balances(self, builder: ProgramBuilder, dams: Dams) -> Ints:
        """Define each release and add each water balance, whose rows are returned."""
        release = self._release
        horizon = release.shape[1]
        for dam, sections in enumerate(self._sections):
            terms = [(1, sections), (1, self._spill[dam]), (-1, release[dam])]
            builder.add_rows("release", horizon, terms, 0, 0)
        rows = []
        for dam, volume in enumerate(self._volume):
            upstream = [
                UpstreamRelease(Reach(dams.lags[above], horizon, dams.seconds), 1.0, release[above])
                for above, below in enumerate(dams.below)
                if below == dam
            ]
            own = [(1.0, release[dam])]
            rows.append(
                add_water_balance(builder, "balance", volume, np.zeros(horizon), own, upstream)
            )
        return np.array(rows)

    def _hessian(self, size: int) -> sparse.csc_matrix:
        """Return the upper triangle of P."""

        def selecting(columns: Ints) -> sparse.csr_matrix:
            return sparse.identity(size, format="csr")[columns.ravel()]

        dam_count, horizon = self._spill.shape
        release, spill = selecting(self._release), selecting(self._spill)
        step_before = sparse.kron(sparse.identity(dam_count), sparse.eye(horizon, k=-1))
        squares = [
            (release - spill, self._weights.turbine),
            (spill, self._weights.spill),
            (release - step_before @ release, self._weights.ramping),
            (selecting(self._in_margin), self._weights.margin),
        ]
        hessian = sum(
            2 * matrix.T @ sparse.diags(np.repeat(weight, horizon)) @ matrix
            for matrix, weight in squares
        )
        return sparse.csc_matrix(sparse.triu(hessian))

    def _update(self, inputs: StepInputs) -> None:
        """Write one step's inputs into `data`."""
        data = self.data
        data["b"][self._balance_rows] = inputs.supply
        data["h_l"][self._low_rows] = inputs.low + inputs.margin
        data["h_u"][self._high_rows] = inputs.high - inputs.margin
        data["x_u"][self._in_margin] = inputs.margin
        min_release, max_release = _reachable_limits(inputs, self._ramp)
        data["x_l"][self._release] = min_release
        data["x_u"][self._release] = max_release
        data["x_l"][self._spill] = np.minimum(inputs.bypass, min_release)
        data["c"] = self._linear_costs(inputs)

        # Without a load, the power balance is switched off by zeros.
        has_load = inputs.load is not None
        entries = data["A"].data
        for columns, slopes in zip(self._sections, inputs.slopes, strict=True):
            entries[self._power_entry[columns]] = slopes[:, np.newaxis] if has_load else 0.0
        entries[self._power_entry[self._volume]] = inputs.head_effect if has_load else 0.0
        data["b"][self._load_rows] = inputs.load if has_load else 0.0

    def _linear_costs(self, inputs: StepInputs) -> Floats:
        """Return c. A square w (x − target)² adds −2 w × target to the cost of x."""
        weights = self._weights
        costs = self._penalties.copy()
        for columns, price in zip(self._sections, inputs.section_price, strict=True):
            costs[columns] = price[:, np.newaxis]
        turbine_pull = 2 * weights.turbine[:, np.newaxis] * inputs.turbine_target
        spill_pull = 2 * weights.spill[:, np.newaxis] * inputs.spill_target
        costs[self._release] -= turbine_pull  # the turbine flow is the release less the spill
        costs[self._spill] += turbine_pull - spill_pull
        costs[self._release[:, 0]] -= 2 * weights.ramping * inputs.last_release
        costs[self._volume] += inputs.volume_price
        return costs


def _reachable_limits(inputs: StepInputs, ramp: Floats) -> tuple[Floats, Floats]:
    """Return the limits of release, or the nearest that ramping from the last release can reach."""
    min_release, max_release = np.empty_like(inputs.min_release), np.empty_like(inputs.max_release)
    low = high = inputs.last_release
    for step in range(min_release.shape[1]):
        lowest, highest = low - ramp, high + ramp
        low = inputs.min_release[:, step].clip(lowest, highest)
        high = inputs.max_release[:, step].clip(lowest, highest)
        min_release[:, step] = low
        max_release[:, step] = high
    return min_release, max_release
