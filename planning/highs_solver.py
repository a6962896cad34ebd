"""Hand a program to HiGHS: solve it within a time limit, re-solve it warm, or write it as MPS."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event, Thread
from time import monotonic
from typing import Any

import highspy
import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.errors import InputError
from tailrace.planning.linear_program import LinearProgram

FINISHING_S = 60.0  # allowed for a linear program that completes an answer after the time is up
STRICT_TOLERANCES: dict[str, Any] = {
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
_MIP_GAP = 1e-8  # relative
_POLL_S = 0.05
_STOP_WAIT_S = 1.0
_SMALLEST_COEFFICIENT = 1e-9  # HiGHS drops smaller ones
_DUAL_TOLERANCE = 1e-7  # HiGHS's own
_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED_EARLY = (
    _Status.kTimeLimit,
    _Status.kSolutionLimit,
    _Status.kObjectiveTarget,
    _Status.kInterrupt,
)

SolverProgress = Callable[[float | None, float | None], None]
"""A function that is told the best objective so far and the bound. Each is None until found."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of one solve.

    Attributes
    ----------
    values : numpy.ndarray or None
        The best feasible point found.
    duals : numpy.ndarray or None
        For a solved linear program, the gain from raising each row's limit by one.
    bound : float or None
        An upper bound on the objective.
    finished : bool
        Whether the point is proven optimal or, if there is no point, the program infeasible.
    binding : (numpy.ndarray, numpy.ndarray) or None
        For a solved linear program, which columns and which rows have a dual other than zero.
    unique : bool
        Whether the point is known to be the only optimum.
    """

    values: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None
    finished: bool = False
    binding: tuple[Flags, Flags] | None = None
    unique: bool = False


@dataclass
class Clock:
    """A time limit that a series of solves shares.

    Attributes
    ----------
    limit_s : float or None
    solver_s : float
        The time spent inside HiGHS so far.
    interrupted : bool
        Whether Ctrl-C has stopped a solve, after which no time is left.
    """

    limit_s: float | None = None
    solver_s: float = 0.0
    interrupted: bool = False
    _began: float = field(default_factory=monotonic)

    @property
    def left_s(self) -> float:
        """The time that is left."""
        if self.interrupted:
            return 0.0
        if self.limit_s is None:
            return np.inf
        return max(self._began + self.limit_s - monotonic(), 0)


def solve(
    program: LinearProgram,
    clock: Clock,
    *,
    seconds: float | None = None,
    start: Floats | None = None,
    progress: SolverProgress | None = None,
    **options: float | str,
) -> Solution:
    """Solve a program in the time left on the clock, or in `seconds` whatever the clock says.

    `start` is a feasible point for a mixed-integer search, and `options` go to HiGHS. Ctrl-C ends
    the solve as the time limit does, and is noted on the clock.
    """
    dimensionless, row_unit, money_unit = program.dimensionless()
    highs = _load(dimensionless)
    limit_s = clock.left_s if seconds is None else seconds
    for name, value in {"mip_rel_gap": _MIP_GAP, "time_limit": float(limit_s), **options}.items():
        highs.setOptionValue(name, value)
    if start is not None and program.has_integers:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / program.unit)

    thread = _SolverThread(highs, progress, money_unit)
    began = monotonic()
    try:
        thread.wait_then_stop(limit_s)
    except KeyboardInterrupt:
        clock.interrupted = True
        thread.wait_then_stop(0)
    clock.solver_s += monotonic() - began

    if thread.done.is_set():
        found = _read_solution(highs, dimensionless)
    else:
        found = Solution(thread.values, bound=thread.bound)
    return replace(
        found,
        values=None if found.values is None else found.values * program.unit,
        duals=None if found.duals is None else found.duals * money_unit / row_unit,
        bound=None if found.bound is None else found.bound * money_unit,
    )


class _SolverThread:
    """Runs HiGHS in a thread of its own, so that the main thread can receive Ctrl-C.

    HiGHS checks its time limit and requests to stop only now and then. If it is slow to stop, the
    thread is left to wind down, and the last `values` and `bound` that it reported are used.
    """

    def __init__(self, highs: Any, progress: SolverProgress | None, money_unit: float) -> None:
        self.values: Floats | None = None
        self.bound: float | None = None
        self.done = Event()
        self._stop = Event()
        self._highs = highs
        self._progress = progress
        self._money_unit = money_unit
        highs.cbMipInterrupt.subscribe(self._on_search)
        highs.cbMipImprovingSolution.subscribe(self._on_better_point)
        highs.cbIpmInterrupt.subscribe(self._stop_if_asked)
        highs.cbSimplexInterrupt.subscribe(self._stop_if_asked)
        Thread(target=self._run, daemon=True).start()

    def wait_then_stop(self, limit_s: float) -> None:
        deadline = monotonic() + limit_s
        while monotonic() < deadline:
            if self.done.wait(_POLL_S):
                return
        self._stop.set()
        self.done.wait(_STOP_WAIT_S)
        self._progress = None

    def _run(self) -> None:
        try:
            self._highs.run()
            self._highs.clearCallbacks()
        finally:
            self.done.set()

    def _stop_if_asked(self, event: Any) -> None:
        if self._stop.is_set():
            event.interrupt()

    def _on_search(self, event: Any) -> None:
        self._stop_if_asked(event)
        best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        self.bound = _if_finite(bound)
        progress = self._progress  # read once, since the main thread may clear it
        if progress:
            progress(_if_finite(best * self._money_unit), _if_finite(bound * self._money_unit))

    def _on_better_point(self, event: Any) -> None:
        self.values = np.array(event.data_out.mip_solution)


class WarmStartSolver:
    """A linear program that stays in HiGHS, so that each solve starts from the last one's basis.

    Parameters
    ----------
    program : LinearProgram
    fixed_columns : numpy.ndarray
        The first columns of the program, which each solve fixes at new values.
    **options
        For HiGHS.
    """

    def __init__(self, program: LinearProgram, fixed_columns: Ints, **options: int) -> None:
        self._fixed_columns = fixed_columns.astype(np.int32)
        self._highs = _load(program)
        for name, value in {"presolve": "off", "simplex_scale_strategy": 0, **options}.items():
            self._highs.setOptionValue(name, value)

    def add_rows(self, columns: Ints, coefficients: Floats, high: Floats) -> None:
        """Add the rows ``coefficients @ x[columns] <= high``."""
        rows, positions = np.nonzero(np.abs(coefficients) > _SMALLEST_COEFFICIENT)
        row_starts = np.searchsorted(rows, np.arange(len(high)))
        self._highs.addRows(
            len(high),
            np.full(len(high), -np.inf),
            high,
            len(rows),
            row_starts.astype(np.int32),
            columns[positions].astype(np.int32),
            coefficients[rows, positions],
        )

    def solve_each(self, values: Floats, points: bool = False) -> tuple[Floats, Floats, Floats]:
        """Solve once for each row of `values`, with the fixed columns at those values.

        Returns the optimal objectives, the reduced costs of the fixed columns and, if `points` is
        set, the optimal points.
        """
        highs = self._highs
        count = len(self._fixed_columns)
        objectives, reduced_costs, solutions = [], [], []
        for row in values:
            highs.changeColsBounds(count, self._fixed_columns, row, row)
            highs.run()
            if highs.getModelStatus() != _Status.kOptimal:
                self._start_afresh()
            solution = highs.getSolution()
            objectives.append(highs.getObjectiveValue())
            reduced_costs.append(solution.col_dual[:count])
            if points:
                solutions.append(solution.col_value)
        return np.array(objectives), np.array(reduced_costs), np.array(solutions)

    def _start_afresh(self) -> None:
        """Solve without the last basis, since nearly parallel rows can spoil a warm start."""
        self._highs.clearSolver()
        self._highs.setOptionValue("presolve", "on")
        self._highs.run()
        self._highs.setOptionValue("presolve", "off")
        if self._highs.getModelStatus() != _Status.kOptimal:
            raise _unexpected_status(self._highs)


def mps_bytes(program: LinearProgram) -> bytes:
    """Return the program in free MPS format, with names such as ``p0_release_17``."""
    highs = _load(program)
    for column, name in enumerate(_element_names(program.column_blocks)):
        highs.passColName(column, name)
    for row, name in enumerate(_element_names(program.row_blocks)):
        highs.passRowName(row, name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.mps")
        highs.writeModel(str(path))
        return path.read_bytes()


def _element_names(blocks: list[tuple[str, tuple[int, ...]]]) -> Iterator[str]:
    for name, shape in blocks:
        for index in np.ndindex(shape):
            yield "_".join([name, *map(str, index)])


def _load(program: LinearProgram) -> Any:
    highs = highspy.Highs()
    highs.silent()
    matrix = program.matrix
    row_count, column_count = matrix.shape
    status = highs.passModel(
        column_count,
        row_count,
        matrix.nnz,
        highspy.MatrixFormat.kColwise,
        highspy.ObjSense.kMaximize,
        program.constant,
        program.objective,
        program.low,
        program.high,
        program.row_low,
        program.row_high,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise InputError(
            "Some of the case's numbers are too large or too small for HiGHS. Check their units."
        )
    return highs


def _read_solution(highs: Any, program: LinearProgram) -> Solution:
    status = highs.getModelStatus()
    if status in _INFEASIBLE:
        return Solution(finished=True)
    optimal = status == _Status.kOptimal
    if not optimal and status not in _STOPPED_EARLY:
        raise _unexpected_status(highs)
    info = highs.getInfo()
    point = highs.getSolution()
    feasible = optimal or info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = np.array(point.col_value) if feasible else None
    if program.has_integers:
        return Solution(values, bound=_if_finite(info.mip_dual_bound), finished=optimal)
    if not optimal:
        return Solution(values)
    duals = np.array(point.row_dual)
    binding = np.abs(point.col_dual) > _DUAL_TOLERANCE, np.abs(duals) > _DUAL_TOLERANCE
    return Solution(
        values,
        duals,
        bound=info.objective_function_value,
        finished=True,
        binding=binding,
        unique=_is_unique(highs.getBasis(), program, np.concatenate(binding)),
    )


def _is_unique(basis: Any, program: LinearProgram, binding: Flags) -> bool:
    """Return whether every non-basic column or row that is free to move has a cost of moving."""
    statuses = np.array([*basis.col_status, *basis.row_status], int)
    basic = statuses == int(highspy.HighsBasisStatus.kBasic)
    fixed = np.r_[program.low == program.high, program.row_low == program.row_high]
    return bool(basis.valid and (basic | fixed | binding).all())


def _unexpected_status(highs: Any) -> RuntimeError:
    status = highs.modelStatusToString(highs.getModelStatus())
    return RuntimeError(f"HiGHS ended with the status {status!r}")


def _if_finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
