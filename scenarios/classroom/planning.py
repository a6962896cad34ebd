"""The two rounds in which each owner sets its own releases: alone, and under posted prices.

Under posted prices an owner is paid, by the next one below, for each m³/s that it releases beyond
its plan of going alone, and pays for each fewer. The payments therefore add up to nothing.
"""

from collections.abc import Mapping
from math import fsum

import numpy as np

from tailrace.core.errors import InputError
from tailrace.scenarios.classroom.class_river import (
    CannotRunError,
    ClassRiver,
    Delivery,
    Operation,
    Operations,
    Series,
)
from tailrace.scenarios.classroom.records import Group, Lesson, RoundKind


class Planning:
    """One group's round of the kind ``planning`` or ``prices``."""

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group, kind: RoundKind) -> None:
        self._river, self._seats, self._kind = river, group.seats, kind
        self.prices = lesson.reference.prices if kind == "prices" else {}

    def first_plan(self, owner: str) -> Series:
        """Return what a student starts from: a steady release, or later the plan of going alone."""
        alone = self._river.alone[owner].release_m3s
        return alone if self._kind == "prices" else (fsum(alone) / len(alone),) * len(alone)

    def best(self, owner: str, delivery: Delivery) -> Operation | None:
        """Return the dynamic program's plan, which is the hint and the computer's choice."""
        return self._river.best(owner, delivery, self.prices.get(owner))

    def operations(self, instead: Mapping[str, Series | None] | None = None) -> Operations:
        """Run the plans. One that no longer fits its water gives way to the nearest that does."""

        def choose(owner: str, delivery: Delivery) -> Operation | None:
            seat = self._seats[owner]
            plan = seat.plans.get(self._kind, self.first_plan(owner))
            if (plan := (instead or {}).get(owner, plan)) is None:
                return self.best(owner, delivery)
            return self._river.nearest(owner, delivery, plan)

        try:
            return self._river.operate(choose)
        except CannotRunError:
            if instead:
                raise
            return self._river.alone  # hard limits below rule out even the first plans

    def set_plan(self, owner: str, release_m3s: Series) -> None:
        """Keep a student's releases, or say which limit they break."""
        delivery = self.operations()[owner].delivery
        if self._river.exactly(owner, delivery, release_m3s) is None:
            raise InputError(self._fault(owner, delivery, release_m3s))
        self.operations({owner: release_m3s})
        self._seats[owner].plans[self._kind] = release_m3s

    def _fault(self, owner: str, delivery: Delivery, release_m3s: Series) -> str:
        site, release = self._river.sites[owner], np.array(release_m3s)
        if fault := total_fault(self._river, owner, self.operations()[owner], release_m3s):
            return fault
        volume = site.volumes_m3(delivery.water(), release)[1:]
        too_much_m3s = {
            "the reservoir would run dry": (site.volume.floor - volume) / site.seconds,
            "the release is over the plant's limit": release - site.release.ceiling,
        }
        too_little_m3s = {
            "the reservoir would overflow": (volume - site.volume.ceiling) / site.seconds,
            "the release is under the plant's minimum": site.release.floor - release,
        }
        for step in range(site.steps):
            for faults, cure in ((too_much_m3s, "less"), (too_little_m3s, "more")):
                for fault, excess_m3s in faults.items():
                    if excess_m3s[step] > 1e-6:
                        return (
                            f"In step {step + 1} {fault}. "
                            f"Release at least {excess_m3s[step]:.4g} m³/s {cure} by then."
                        )
        return "The plant cannot change its release so fast, or end so. Try a steadier plan."


def total_fault(river: ClassRiver, owner: str, now: Operation, release_m3s: Series) -> str | None:
    """Return why some releases use too much or too little water in all, if they do."""
    asked, due = fsum(release_m3s), fsum(now.release_m3s)
    if river.sites[owner].end.target_m3 is None or abs(asked - due) < 1e-6:
        return None
    return (
        f"These releases add up to {asked:g} m³/s, and must add up to {due:g} m³/s. "
        "Water can be moved from one step to another, but the reservoir's last level is fixed."
    )


def posted_payments(
    river: ClassRiver, prices: Mapping[str, Series], operations: Operations
) -> dict[str, float]:
    """Return what each owner receives under posted prices, less what it pays."""
    received = dict.fromkeys(river.owners, 0.0)
    for seller, price in prices.items():
        more_m3s = np.subtract(operations[seller].release_m3s, river.alone[seller].release_m3s)
        received[seller] += float(more_m3s @ price)
        received[river.below(seller)[0]] -= float(more_m3s @ price)
    return received
