"""The releases that an agreement asks for, told by the clock."""

from collections.abc import Collection
from itertools import groupby

import numpy as np

from tailrace.app.console import TextTable
from tailrace.app.periods import clock_labels, per_period
from tailrace.app.phrases import amount, counted, figure, listed, quantity, relative, unit
from tailrace.app.report.layout import Part
from tailrace.core.arrays import Floats
from tailrace.river.case.schema import Case
from tailrace.river.schedule import Outcome

_NO_CHANGE_M3S = 1e-6
_MOST_CHANGES = 2


def gain_in_words(case: Case, alone: Outcome, agreed: Outcome) -> str:
    """Return "5.00 USD more a day (+3.03 %) than if each plans alone"."""
    gain = agreed.total - alone.total
    return (
        f"{amount(abs(gain), case)} {'less' if gain < 0 else 'more'} {per_period(case)}"
        f"{relative(gain, alone.total)} than if each plans alone"
    )


def changes_m3s(alone: Outcome, agreed: Outcome) -> dict[str, Floats]:
    """Return how much more each plant releases than alone, for those that change."""
    changes = {n: agreed.plants[n].release_m3s - p.release_m3s for n, p in alone.plants.items()}
    return {name: more for name, more in changes.items() if np.abs(more).max() > _NO_CHANGE_M3S}


def change_in_words(case: Case, more_m3s: Floats) -> str:
    """Return "12 m³/s more from 06:00 to 13:00 and ...": the largest rise and the largest cut."""
    signs = np.sign(more_m3s) * (np.abs(more_m3s) > _NO_CHANGE_M3S)
    runs = [list(steps) for sign, steps in groupby(range(len(signs)), signs.__getitem__) if sign]
    by_volume = sorted(runs, key=lambda run: abs(more_m3s[run].sum()))
    shown = sorted({signs[run[0]]: run for run in by_volume}.values())
    times, texts = clock_labels(case), []
    for run in shown:
        sizes_m3s = np.abs(more_m3s[run])
        size = "up to " * bool(np.ptp(sizes_m3s) > _NO_CHANGE_M3S)
        size += quantity(sizes_m3s.max(), case, "m³/s")
        way = "more" if signs[run[0]] > 0 else "less"
        texts.append(f"{size} {way} from {times[run[0]]} to {times[run[-1] + 1]}")
    rest = len(runs) - len(shown)
    return (listed(texts) or "as it would alone") + f", with {counted(rest, 'other change')}" * (
        rest > 0
    )


def main_changes(
    case: Case, alone: Outcome, agreed: Outcome, paid_for: Collection[str] = ()
) -> str:
    """Return sentences on the largest changes: first in releases that are paid for, or sold."""
    river, changes = case.network(), changes_m3s(alone, agreed)

    def weight(name: str) -> tuple[int, float]:
        sold = (below := river.below[name]) and river.owner[below] != river.owner[name]
        return bool(sold) + (name in paid_for), np.abs(changes[name]).sum()

    names = sorted(changes, key=weight, reverse=True)
    shown = [name for name in names[:_MOST_CHANGES] if weight(name)[0]] or names[:1]
    texts = [f"Plant {name} releases {change_in_words(case, changes[name])}." for name in shown]
    if others := [name for name in names if name not in shown]:
        texts.append(f"The releases of {listed(others)} change too.")
    return " ".join(texts) or "No release changes."


def by_step(case: Case, columns: dict[str, list[str]]) -> TextTable:
    """Return a row for each time at which any of the columns changes."""
    steps = zip(clock_labels(case), zip(*columns.values(), strict=True), strict=False)
    rows = [[next(same)[0], *cells] for cells, same in groupby(steps, lambda step: step[1])]
    return TextTable(["From", *columns], rows)


def release_schedule(case: Case, outcome: Outcome, kind: str = "agreed") -> list[Part]:
    """Return every plant's releases."""
    columns = {
        name: [figure(flow_m3s, case, "m³/s") for flow_m3s in plan.release_m3s]
        for name, plan in outcome.plants.items()
    }
    return [
        f"The {kind} release of each plant, in {unit(case, 'm³/s')}. Each row holds until the "
        f"next, and the last until {clock_labels(case)[-1]}.",
        by_step(case, columns),
    ]
