"""Among the schedules that earn the most, choose a steady one, so that no water is wasted.

The agents break ties by the least sum of squared releases. A second program does the same here,
with the revenue held at its optimum. Each square is approximated by linear pieces. To settle the
remaining ties, an earlier release costs a little more than a later one.
"""

from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.highs_solver import FINISHING_S, Clock, Solution, solve
from tailrace.planning.linear_program import LinearProgram, ProgramBuilder
from tailrace.planning.optimum.river_program import RiverProgram

# Where the pieces of a square begin, as multiples of a plant's typical flow.
_BREAKPOINTS = np.r_[np.linspace(0, 1, 9), 1.25, 1.5, 2, 3, 5, 10, 30]
_EARLY_RELEASE_COST = 0.05  # less than the difference between the slopes of two pieces
_MAX_FREE_INTEGERS = 150  # with more, the running units are fixed
_MAX_NODES = 200
_MIN_SECONDS = 2.0
_REVENUE_TOLERANCE = 1e-10  # relative


def steadiest_point(
    formulation: RiverProgram, program: LinearProgram, best: Solution, clock: Clock
) -> Floats:
    """Return a point of `program` that earns as much as `best`, with steadier releases.

    The `program` is that of the `formulation`, perhaps with some of its variables fixed.
    """
    system = formulation.system
    values = best.values
    assert values is not None
    storing = [name for name in system.sites if system.draws_on_storage(name)]
    if not storing or clock.interrupted:
        return values
    if program.integer.sum() > _MAX_FREE_INTEGERS:
        releases = np.concatenate([formulation.water.release[name] for name in storing])
        program = program.with_integers_fixed(values, except_for=releases)

    if program.has_integers:
        builder = _earning_as_much(program, values)
    else:
        if not best.binding:
            best = solve(program, clock, seconds=FINISHING_S)
        if best.values is None:
            return values
        values = best.values
        if best.unique:
            return values
        builder = ProgramBuilder(_optimal_face(program, best))

    start = np.concatenate([values, *_add_squared_releases(builder, formulation, storing, values)])
    seconds = min(max(clock.left_s, _MIN_SECONDS), FINISHING_S)
    found = solve(builder.build(), clock, seconds=seconds, start=start, mip_max_nodes=_MAX_NODES)
    if found.values is None:
        return values
    values = found.values[: len(values)]
    if system.on_grid or not program.has_integers:
        return values
    # Continuous flows have used up the tolerance on revenue. With the units fixed, the optimal
    # face needs no tolerance, and wins that revenue back.
    fixed_units = program.with_integers_fixed(values)
    return steadiest_point(formulation, fixed_units, Solution(values), clock)


def _earning_as_much(program: LinearProgram, values: Floats) -> ProgramBuilder:
    """Begin a program that has the constraints of this one, and earns as much as `values`."""
    earned = float(program.objective @ values)
    turnover = float(np.abs(program.objective) @ np.abs(values))
    revenue = (program.objective[:, np.newaxis], np.arange(len(values))[:, np.newaxis])
    builder = ProgramBuilder(program)
    builder.add_rows("earned", 1, [revenue], low=earned - _REVENUE_TOLERANCE * turnover)
    return builder


def _optimal_face(program: LinearProgram, best: Solution) -> LinearProgram:
    """Restrict a linear program to its optima, by making every binding limit an equality."""
    assert best.values is not None
    assert best.binding is not None
    columns, rows = best.binding
    activity = program.matrix @ best.values
    at_high = np.abs(program.row_high - activity) < np.abs(program.row_low - activity)
    return replace(
        program.with_fixed(columns, best.values[columns]),
        row_low=np.where(rows & at_high, program.row_high, program.row_low),
        row_high=np.where(rows & ~at_high, program.row_low, program.row_high),
    )


def _add_squared_releases(
    builder: ProgramBuilder, formulation: RiverProgram, plants: list[str], values: Floats
) -> list[Floats]:
    """Charge for the plants' squared net releases, and return the new variables at a point."""
    system, water = formulation.system, formulation.water
    steps = system.river.steps
    piece_values = []
    for number, name in enumerate(plants):
        typical_m3s = system.typical_m3s[name]
        begins_m3s = typical_m3s * _BREAKPOINTS[:, np.newaxis]
        widths_m3s = np.diff(begins_m3s, axis=0, append=np.inf)
        shape = (len(_BREAKPOINTS), steps)
        pieces = builder.add_variables("piece", shape, 0, widths_m3s, unit=system.unit_m3s[name])
        rows = builder.add_rows("pieces", steps, [water.outflow_term(name), (-1, pieces)], 0, 0)
        if name in water.pumps:
            builder.add_term(rows, (1, water.pumps[name].lifted))
        # This cost differs from plant to plant too, so that no two plants tie.
        early = _EARLY_RELEASE_COST * (1 - np.arange(steps) / steps) ** 2 / np.sqrt(1 + number)
        builder.add_revenue(-(begins_m3s / typical_m3s + early) / typical_m3s, [(1, pieces)])
        release_m3s = np.abs(values[water.release[name]]) * water.column_m3s[name]
        piece_values.append((release_m3s - begins_m3s).clip(0, widths_m3s).ravel())
    return piece_values
