"""SDDP at the scale of Gjelsvik and Haugstad's cases, and what the head's price adds.

The river has six reservoirs, 156 weeks, three states of the market and 50 inflows a week.
"""

import time
from collections.abc import Callable
from functools import partial

import highspy
import numpy as np
from measure import heading, once, row

import tailrace
from tailrace.core.process_pool import parallel_map_in_chunks, worker_count
from tailrace.planning.highs_solver import WarmStartSolver
from tailrace.planning.sddp import policy as policies
from tailrace.planning.sddp.policy import StoppingRule, train
from tailrace.scenarios.season.season_study import SeasonStudy


def six_reservoirs() -> tailrace.Case:
    """Return snow-river with a second such branch, and two more lakes below their confluence."""
    case = tailrace.read_case("snow-river")
    summit, lake = case.plant("Summit"), case.plant("Lake")
    large = {"units": [lake.units[0].replace(count=4)], "release": None, "season": {"inflow": 8}}
    plants = [
        summit,
        lake.replace(downstream="Fork"),
        summit.replace(name="Glacier", downstream="Tarn", season={"inflow": 18}),
        lake.replace(name="Tarn", downstream="Fork", season={"inflow": 10}),
        lake.replace(name="Fork", downstream="Mouth", **large),
        lake.replace(name="Mouth", downstream=None, **large),
    ]
    transition = [[0.85, 0.15, 0], [0.1, 0.8, 0.1], [0, 0.15, 0.85]]
    prices = {"states": [0.75, 1, 1.25], "transition": transition}
    return case.replace(plants=plants, season={"outcomes": None, "prices": prices})


SPENT_S = dict.fromkeys(("run", "passModel", "addRows", "changeColsBounds", "getSolution"), 0.0)


def timed(name: str) -> Callable[..., object]:
    """Return a method of HiGHS that adds its time to `SPENT_S`."""
    method = getattr(highspy.Highs, name)

    def call(*given: object) -> object:
        began = time.perf_counter()
        answer = method(*given)
        SPENT_S[name] += time.perf_counter() - began
        return answer

    return call


Timed = type("Timed", (highspy.Highs,), {name: timed(name) for name in SPENT_S})


class Rebuilt:
    """A stage's program that is loaded afresh for every solve."""

    def __init__(self, *given: object) -> None:
        self._given, self._rows = given, ()

    def add_rows(self, *rows: object) -> None:
        self._rows = rows

    def solve_each(self, values: np.ndarray, points: bool = False) -> list[np.ndarray]:
        found = []
        for each in values:
            solver = WarmStartSolver(*self._given)
            solver.add_rows(*self._rows)
            found.append(solver.solve_each(each[np.newaxis], points))
        return [np.concatenate(part) for part in zip(*found, strict=True)]


def backward_pass_s(trained: policies.Policy) -> float:
    """Time one more pass along two of the trial paths, with every inflow, in this process."""
    policy = policies.Policy(trained.model)
    policy.cuts, policy.trials = [list(week) for week in trained.cuts], trained.trials
    return once(lambda: policy.backward_pass(trained.trials[-2:]))[0]


if __name__ == "__main__":
    from tailrace.planning.sddp import stage_problem as stage

    cores, model = worker_count(None), SeasonStudy(six_reservoirs(), StoppingRule(), 0, print).river
    policy = policies.Policy(
        model, partial(parallel_map_in_chunks, workers=cores) if cores > 1 else map
    )
    plain, highspy.Highs = highspy.Highs, Timed
    seconds, log = once(lambda: list(train(policy, [], StoppingRule(), 0)))
    highspy.Highs = plain
    warm_s = backward_pass_s(policy)
    stage.WarmStartSolver = Rebuilt
    rebuilt_s = backward_pass_s(policy)
    stage.WarmStartSolver = WarmStartSolver
    heading(f"On {cores} cores", "Figure")
    row("To a gap of 1 %", f"{seconds:.0f} s, {len(log)} iterations, gap {100 * log[-1].gap:.2f} %")
    row("The main process's time inside HiGHS", f"{100 * sum(SPENT_S.values()) / seconds:.0f} %")
    row("In its solves alone", f"{100 * SPENT_S['run'] / seconds:.0f} %")
    row("A backward pass, rebuilding for each solve", f"{rebuilt_s / warm_s:.1f} times as long")

    seconds, result = once(lambda: tailrace.season("snow-river"))
    heading(f"snow-river, {seconds:.0f} s with its owners", "Change", "95 % interval")
    for figure, nominal, _, *change in result.heads.to_numpy():
        mean, low, high = (f"{100 * each / nominal:+.2f} %" for each in change)
        row(figure, mean, f"{low} to {high}")
