"""Make the pieces of several machines' curves fill in merit order, even where that earns less.

A program fills the most efficient piece first by itself wherever efficiency pays. At a negative
price it would rather waste: buy more for the water that it lifts, or make less of the water that it
may not spill. Machines share a flow efficiently whatever the price, so there a binary variable lets
each piece begin only once the one before it is full.
"""

from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.planning.linear_program import ProgramBuilder, Term

_SAME_MERIT = 1e-9  # relative


class Pieces(NamedTuple):
    """The linear pieces of the curve of some like machines. All broadcast to piece and step.

    Attributes
    ----------
    flow, running : numpy.ndarray
        The columns of the flow in each piece, and of how many of the machines run.
    width_m3s, merit : numpy.ndarray
        For one machine. The piece of the highest merit fills first.
    most : numpy.ndarray or int
        The most machines that can run.
    """

    flow: Ints
    running: Ints
    width_m3s: Floats
    merit: Floats
    most: Ints | int


def fill_in_merit_order(
    builder: ProgramBuilder, name: str, curves: list[Pieces], in_step: Flags
) -> bool:
    """Keep to the merit order in some steps. Return whether that took any integer variables."""
    if not curves:
        return False
    by_field = zip(*(np.broadcast_arrays(*curve) for curve in curves), strict=True)
    flow, running, width_m3s, merit, most = (np.concatenate(field) for field in by_field)
    best = np.where(width_m3s > 0, merit, -np.inf).max(axis=0, initial=-np.inf)
    worst = np.where(width_m3s > 0, merit, np.inf).min(axis=0, initial=np.inf)
    steps = np.flatnonzero(in_step & (best - worst > _SAME_MERIT * np.abs(best)))
    if not len(steps):
        return False

    ordered = np.argsort(-merit[:, steps], axis=0, kind="stable"), steps
    flow, running, width_m3s = flow[ordered], running[ordered], width_m3s[ordered]
    most_m3s = width_m3s * most[ordered]
    shape = (len(flow) - 1, len(steps))
    is_full = builder.add_variables(f"{name}_full", shape, 0, 1, integer=True)
    fills: list[Term] = [(1, flow[:-1]), (-width_m3s[:-1], running[:-1]), (-most_m3s[:-1], is_full)]
    builder.add_rows(f"{name}_fills", shape, fills, low=-most_m3s[:-1])
    builder.add_rows(f"{name}_waits", shape, [(1, flow[1:]), (-most_m3s[1:], is_full)], high=0)
    # The piece of a machine that stands still is both empty and full, so it passes on no order.
    in_turn = [(1, is_full[:-1]), (-1, is_full[1:])]
    builder.add_rows(f"{name}_in_turn", is_full[1:].shape, in_turn, low=0)
    return True
