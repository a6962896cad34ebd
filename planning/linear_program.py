"""Build a linear or mixed-integer program from whole arrays of variables and rows at a time.

Variables are known by their column numbers, and constraints by their row numbers. Both come in
NumPy arrays, so that one call states a constraint for every step. Some formulations that several
planners share are here too: a piecewise linear curve, start costs, and a reservoir's water balance.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.river.routing import Reach
from tailrace.river.turbines.concave_curves import concave_stretches

Term = tuple[ArrayLike, Ints]
"""Coefficients and the columns that they multiply. The two broadcast against each other."""
Terms = Iterable[Term]
Shape = int | tuple[int, ...]
Bound = Floats | Ints | Flags | float

_NEGLIGIBLE_COST = 1e-12  # relative to the objective's largest coefficient


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Maximise ``objective @ x + constant`` subject to ``row_low <= matrix @ x <= row_high``.

    Attributes
    ----------
    low, high, integer : numpy.ndarray
        Each variable's bounds, and whether it must be an integer.
    unit : numpy.ndarray
        A small but significant amount of each variable, used for scaling. It is 1 for an integer.
    column_blocks, row_blocks : list of (str, tuple)
        The name and shape of each block of variables or rows, in order.
    """

    objective: Floats
    constant: float
    low: Floats
    high: Floats
    integer: Flags
    unit: Floats
    matrix: sparse.csc_array
    row_low: Floats
    row_high: Floats
    column_blocks: list[tuple[str, tuple[int, ...]]]
    row_blocks: list[tuple[str, tuple[int, ...]]]

    @property
    def has_integers(self) -> bool:
        """Whether this is a mixed-integer program."""
        return bool(self.integer.any())

    def dimensionless(self) -> tuple[Self, Floats, float]:
        """Return the program in its variables' units, with the units of its rows and of money.

        A solver's tolerances are absolute. On the scaled program they mean the same whatever the
        units of the case, and for a small plant as for a large one.
        """
        matrix = self.matrix @ sparse.diags_array(self.unit)
        row_unit = abs(matrix).max(axis=1).toarray().ravel()
        row_unit[row_unit == 0] = 1
        objective = self.objective * self.unit
        sizes = np.abs(objective)
        sizes = sizes[sizes > _NEGLIGIBLE_COST * sizes.max()]
        money_unit = float(np.median(sizes)) / 10 if len(sizes) else 1.0
        program = replace(
            self,
            objective=objective / money_unit,
            constant=self.constant / money_unit,
            low=self.low / self.unit,
            high=self.high / self.unit,
            matrix=sparse.csc_array(sparse.diags_array(1 / row_unit) @ matrix),
            row_low=self.row_low / row_unit,
            row_high=self.row_high / row_unit,
        )
        return program, row_unit, money_unit

    def with_bounds(self, columns: Ints | Flags, low: Bound, high: Bound) -> Self:
        """Return a copy with tighter bounds on some variables. No bound is ever widened."""
        new_low, new_high = self.low.copy(), self.high.copy()
        new_low[columns] = np.clip(low, self.low[columns], self.high[columns])
        new_high[columns] = np.clip(high, self.low[columns], self.high[columns])
        return replace(self, low=new_low, high=new_high)

    def with_fixed(self, columns: Ints | Flags, values: Bound) -> Self:
        """Return a copy with some variables fixed, as near to `values` as their bounds allow."""
        return self.with_bounds(columns, values, values)

    def with_integers_fixed(self, values: Floats, except_for: Ints | None = None) -> Self:
        """Return the program that is left when the integer variables keep their `values`."""
        fixed = self.integer.copy()
        if except_for is not None:
            fixed[except_for] = False
        program = self.with_fixed(fixed, np.round(values[fixed]))
        return replace(program, integer=self.integer & ~fixed)

    def relaxed(self) -> Self:
        """Return the linear relaxation, in which no variable has to be an integer."""
        return replace(self, integer=np.zeros_like(self.integer))


class ProgramBuilder:
    """Collects blocks of variables and rows, and joins them into one sparse `LinearProgram`.

    It may begin with the variables and rows of a `base` program, whose objective it leaves out.
    """

    def __init__(self, base: LinearProgram | None = None) -> None:
        self.constant = 0.0
        self._columns = _Blocks()
        self._rows = _Blocks()
        self._integer: list[Flags] = []
        self._units: list[Floats] = []
        self._objective: list[tuple[Ints, Floats]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        if base:
            self._columns.add("base", len(base.low), base.low, base.high)
            self._rows.add("base", len(base.row_low), base.row_low, base.row_high)
            entries = base.matrix.tocoo()
            self._entries.append((entries.row, entries.col, entries.data))
            self._integer.append(base.integer)
            self._units.append(base.unit)

    def add_variables(
        self,
        name: str,
        shape: Shape,
        low: Bound = 0.0,
        high: Bound = np.inf,
        *,
        integer: bool = False,
        unit: float = 1.0,
    ) -> Ints:
        """Add a block of variables, and return their columns in that shape."""
        columns = self._columns.add(name, shape, low, high)
        self._integer.append(np.full(columns.size, integer))
        self._units.append(np.full(columns.size, unit))
        return columns

    def add_rows(
        self, name: str, shape: Shape, terms: Terms, low: Bound = -np.inf, high: Bound = np.inf
    ) -> Ints:
        """Add a block of rows, ``low <= sum of terms <= high``, and return their numbers.

        A term with more axes than the block is summed over its leading axes.
        """
        rows = self._rows.add(name, shape, low, high)
        for term in terms:
            self.add_term(rows, term)
        return rows

    def add_term(self, rows: Ints, term: Term) -> None:
        """Add a term to rows that already exist."""
        coefficients = np.asarray(term[0], np.float64)
        rows, columns, coefficients = np.broadcast_arrays(rows, term[1], coefficients)
        self._entries.append((rows.ravel(), columns.ravel(), coefficients.ravel()))

    def add_revenue(self, price: ArrayLike, terms: Terms) -> None:
        """Add ``price × terms`` to the objective. A cost has a negative price."""
        for coefficients, columns in terms:
            revenue, columns = np.broadcast_arrays(np.multiply(price, coefficients), columns)
            self._objective.append((columns.ravel(), revenue.ravel()))

    def build(self) -> LinearProgram:
        """Return the program. Coefficients that were given for the same place are summed."""
        objective = np.zeros(self._columns.size)
        if self._objective:
            columns, revenue = map(np.concatenate, zip(*self._objective, strict=True))
            objective += np.bincount(columns, revenue, objective.size)
        rows, columns, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        shape = (self._rows.size, self._columns.size)
        matrix = sparse.csc_array((coefficients, (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return LinearProgram(
            objective=objective,
            constant=self.constant,
            low=np.concatenate(self._columns.low),
            high=np.concatenate(self._columns.high),
            integer=np.concatenate(self._integer),
            unit=np.concatenate(self._units),
            matrix=matrix,
            row_low=np.concatenate(self._rows.low),
            row_high=np.concatenate(self._rows.high),
            column_blocks=self._columns.names,
            row_blocks=self._rows.names,
        )


class _Blocks:
    """Named blocks of consecutively numbered columns or rows, with their bounds."""

    def __init__(self) -> None:
        self.size = 0
        self.names: list[tuple[str, tuple[int, ...]]] = []
        self.low: list[Floats] = []
        self.high: list[Floats] = []

    def add(self, name: str, shape: Shape, low: Bound, high: Bound) -> Ints:
        shape = shape if isinstance(shape, tuple) else (shape,)
        self.names.append((name, shape))
        self.low.append(np.full(shape, low, np.float64).ravel())
        self.high.append(np.full(shape, high, np.float64).ravel())
        first = self.size
        self.size += prod(shape)
        return np.arange(first, self.size).reshape(shape)


def scaled(factor: ArrayLike, terms: Terms) -> list[Term]:
    """Return the terms, each multiplied by `factor`."""
    return [(np.multiply(factor, coefficients), columns) for coefficients, columns in terms]


class PiecewiseCurve(NamedTuple):
    """A curve in a program. `rise` is how far it lies above its value at its first point."""

    rise: Term
    needs_integers: bool


def add_piecewise_curve(
    builder: ProgramBuilder,
    name: str,
    steps: int,
    argument: Terms,
    points: Floats,
    values: Floats,
    unit: float,
) -> PiecewiseCurve:
    """Add a piecewise linear function of `argument` in each step. It need not be concave.

    This is the incremental formulation: the argument is the first point plus one variable for each
    piece, and so stays within the points. The result may lie below the curve but never above it,
    which is exact wherever more is better. The pieces of a concave stretch then fill in order by
    themselves. A binary variable lets each further stretch begin only once the last one is full.
    """
    widths = np.diff(points)[:, np.newaxis]
    pieces = builder.add_variables(f"{name}_piece", (len(widths), steps), 0, widths, unit=unit)
    builder.add_rows(f"{name}_at", steps, [*argument, (-1, pieces)], points[0], points[0])
    stretches = [slice(begin, end) for begin, end in concave_stretches(points, values)]
    for number in range(1, len(stretches)):
        before, after = stretches[number - 1], stretches[number]
        is_full = builder.add_variables(f"{name}_full{number}", steps, 0, 1, integer=True)
        fills: Terms = [(1, pieces[before]), (-widths[before], is_full)]
        builder.add_rows(f"{name}_fills{number}", pieces[before].shape, fills, low=0)
        waits: Terms = [(1, pieces[after]), (-widths[after], is_full)]
        builder.add_rows(f"{name}_waits{number}", pieces[after].shape, waits, high=0)
    slopes = np.diff(values)[:, np.newaxis] / widths
    return PiecewiseCurve(rise=(slopes, pieces), needs_integers=len(stretches) > 1)


def add_start_costs(
    builder: ProgramBuilder, name: str, steps: int, running: list[Term], before: int, cost: float
) -> None:
    """Charge for the starts of like machines, with ``starts[t] >= running[t] - running[t - 1]``."""
    starts = builder.add_variables(f"{name}_starts", steps)
    builder.add_revenue(-cost, [(1, starts)])
    low = np.zeros(steps)
    low[0] = -before
    rows = builder.add_rows(f"{name}_start", steps, [(1, starts), *scaled(-1, running)], low)
    for coefficients, columns in running:
        builder.add_term(rows[1:], (coefficients, columns[..., :-1]))


class UpstreamRelease(NamedTuple):
    """The columns of a release into a `reach`, and the flow that 1 in those columns stands for."""

    reach: Reach
    unit: float
    columns: Ints


def add_water_balance(
    builder: ProgramBuilder,
    name: str,
    stored: Ints,
    inflow: Floats,
    releases: Terms,
    upstream: list[UpstreamRelease],
) -> Ints:
    """Add a reservoir's water balance, and return its rows.

        stored[t] − stored[t − 1] + releases[t] − arrivals[t] = inflow[t]

    `stored` is the change in volume since the start, counted in one step of a unit flow. Water
    that is already in the reaches at the start counts as inflow.
    """
    supply = inflow + sum(release.reach.filled_m3s for release in upstream)
    rows = builder.add_rows(name, len(stored), [(1, stored), *releases], supply, supply)
    builder.add_term(rows[1:], (-1, stored[:-1]))
    for reach, unit, columns in upstream:
        for share, arrival_step in reach.shares:
            in_time = arrival_step < len(stored)
            builder.add_term(rows[arrival_step[in_time]], (-share * unit, columns[in_time]))
    return rows
