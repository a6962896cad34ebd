"""How far the search errs where it cannot try every schedule, and how often a verdict is wrong.

There are two independent answers. Rugged rivers of 7 to 10 steps are too large for Tailrace's exact
path, but `tests/support/enumerated.py` solves their whole game. On random rivers of 12 and 24
steps, HiGHS searches on from the agreement, and proves some optima.

    python benchmarks/verdicts.py [FIRST_SEED] [EFFORT] [RUGGED_RIVERS]

The search was tuned on the seeds below 200, and the uncertainty was set on rivers from the seeds
1000 and 2000 on. So the default seeds are new to both.
"""

import sys
from argparse import ArgumentParser
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import heading, row

import tailrace
from tailrace.core.process_pool import parallel_map
from tailrace.market.games.uncertainty import has_owner_on_both_sides, lump
from tailrace.market.rules.settlement_rules import balanced_rules
from tailrace.river.schedule import CENT

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from enumerated import TrueGame, too_large_for_tailrace

RANDOM_RIVERS = 20  # of each length
SOLVER_S = 4


def on_rugged_river(effort: str, seed: int) -> dict[str, Any]:
    """Judge every rule's split, and hold each verdict against the true game."""
    river = too_large_for_tailrace(seed)
    truth = TrueGame(river)
    case = tailrace.Case.model_validate(river)
    found = tailrace.compare(case, ["geometric", *balanced_rules()], effort=effort, workers=1)
    errors = [truth.stay_out(owner) - income for owner, income in found.stay_out.items()]
    for members, worth in zip(found.worths["members"], found.worths["worth"], strict=True):
        errors.append(truth.worth(members) - worth)
    verdicts = dict(zip(found.stability["rule"], found.stability["verdict"], strict=True))
    return {
        "lump": lump(case.compile(), found.alone),
        "revenue": found.alone.total,
        "missed": truth.worth(truth.owners) - found.agreed.total,
        "error": max(errors),
        "both_sides": has_owner_on_both_sides(case.compile()),
        "verdicts": verdicts,
        "true_gain": {
            rule: max(truth.ways_out(incomes).values()) for rule, incomes in found.rules.items()
        },
    }


def on_random_river(effort: str, steps: int, seed: int) -> dict[str, Any]:
    """Compare an agreement with the best schedules that the solver finds from it."""
    case = tailrace.random_river(seed, 3, steps)
    found = tailrace.negotiate(case, effort=effort)
    best = tailrace.negotiate(case, bound_s=SOLVER_S).possible_gain
    return {
        "lump": lump(case.compile(), found.alone),
        "revenue": found.alone.total,
        "missed": best["optimum"] - found.agreed.total,
        "proven": best["proven"],
    }


def error_row(name: str, rivers: list[dict[str, Any]], key: str) -> None:
    """Print the median, the 95th and 99th percentiles and the worst of an error, on both scales."""
    errors = np.array([max(river[key], 0) for river in rivers])
    cells = []
    for unit, factor, digits in (("revenue", 100, 2), ("lump", 100, 1)):
        sizes = np.array([river[unit] for river in rivers])
        figures = np.percentile(factor * errors / sizes, [50, 95, 99, 100])
        cells.append(", ".join(f"{figure:.{digits}f}" for figure in figures))
    row(name, len(rivers), f"{np.mean(errors <= CENT):.0%}", *cells)


def verdict_row(name: str, rivers: list[dict[str, Any]], only: str | None = None) -> None:
    counts: Counter[str] = Counter()
    for river in rivers:
        for rule, verdict in river["verdicts"].items():
            if only in (None, rule):
                breaks = river["true_gain"][rule] > CENT
                counts.update([verdict, "all"])
                counts["false holds"] += verdict == "holds" and breaks
                counts["false fails"] += verdict == "fails" and not breaks
    shares = (
        f"{counts[each] / counts['all']:.1%}" for each in ("holds", "too close to call", "fails")
    )
    wrong = (f"{counts[f'false {each}']} of {counts[each]:,}" for each in ("holds", "fails"))
    row(name, *shares, *wrong)


def main(first_seed: int, effort: str, count: int) -> None:
    seeds = range(first_seed, first_seed + count)
    rugged = list(parallel_map(partial(on_rugged_river, effort), seeds, None))
    heading("Error", "Rivers", "None", "In % of the revenue", "In % of a lump")
    error_row("Rugged: the agreement", rugged, "missed")
    ordinary = [river for river in rugged if not river["both_sides"]]
    both_sides = [river for river in rugged if river["both_sides"]]
    error_row("Rugged: the largest in any worth or stay-out income", ordinary, "error")
    error_row("The same, with an owner on both sides", both_sides, "error")
    for steps in (12, 24):
        negotiate = partial(on_random_river, effort, steps)
        rivers = list(parallel_map(negotiate, seeds[:RANDOM_RIVERS], None))
        proven = sum(river["proven"] for river in rivers)
        error_row(f"Random, {steps} steps: the agreement ({proven} proven)", rivers, "missed")
    heading("Verdicts", "Holds", "Too close", "Fails", "False holds", "False fails")
    verdict_row("`stay-out-first`", rugged, "stay-out-first")
    verdict_row("`geometric`", rugged, "geometric")
    verdict_row("All rules", rugged)
    verdict_row("All rules, with no owner on both sides", ordinary)
    verdict_row("All rules, with one", both_sides)


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("first_seed", nargs="?", type=int, default=3000)
    parser.add_argument("effort", nargs="?", default="normal")
    parser.add_argument("count", nargs="?", type=int, default=240)
    main(**vars(parser.parse_args()))
