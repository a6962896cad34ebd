"""The two rounds in which each owner sets its own releases: alone, and under posted prices.

Under posted prices, the next owner below pays an owner for each m³/s that it releases beyond its
plan of going alone, and is paid for each m³/s less. The payments therefore add up to zero.
"""

from collections.abc import Mapping
from math import fsum

import numpy as np

from tailrace.core.errors import InputError
from tailrace.river.site import Site
from tailrace.scenarios.classroom.class_river import (
    FLOW_TOLERANCE_M3S,
    CannotRunError,
    ClassRiver,
    Delivery,
    Operation,
    Operations,
    StepValues,
)
from tailrace.scenarios.classroom.records import Group, Lesson, RoundKind


class Planning:
    """One group's round of the kind ``planning`` or ``prices``."""

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group, kind: RoundKind) -> None:
        self._river = river
        self._seats = group.seats
        self._kind = kind
        self.prices = lesson.reference.prices if kind == "prices" else {}

    def starting_plan(self, owner: str) -> StepValues:
        """Return a steady release or, under posted prices, the plan of going alone."""
        alone_m3s = self._river.alone[owner].release_m3s
        if self._kind == "prices":
            return alone_m3s
        return (fsum(alone_m3s) / len(alone_m3s),) * len(alone_m3s)

    def best_operation(self, owner: str, delivery: Delivery) -> Operation | None:
        """Return the dynamic program's plan, which is both the hint and the computer's choice."""
        return self._river.best_operation(owner, delivery, self.prices.get(owner))

    def operations(self, trial_plans: Mapping[str, StepValues | None] | None = None) -> Operations:
        """Operate the river by the seats' plans, or by `trial_plans` for the owners that have one.

        A plan of None stands for the best one. A plan that is infeasible with the water that now
        comes from above is replaced by the nearest feasible one.
        """

        def choose(owner: str, delivery: Delivery) -> Operation | None:
            if trial_plans and owner in trial_plans:
                plan = trial_plans[owner]
            else:
                plan = self._seats[owner].plans.get(self._kind, self.starting_plan(owner))
            if plan is None:
                return self.best_operation(owner, delivery)
            return self._river.nearest_operation(owner, delivery, plan)

        try:
            return self._river.operate(choose)
        except CannotRunError:
            if trial_plans:
                raise
            return self._river.alone  # the hard limits of a plant below rule out the starting plans

    def set_plan(self, owner: str, release_m3s: StepValues) -> None:
        """Store a student's releases, or raise an `InputError` that names the limit they break."""
        now = self.operations()[owner]
        if self._river.exact_operation(owner, now.delivery, release_m3s) is None:
            site = self._river.sites[owner]
            check_total_release(site, now, release_m3s)
            raise InputError(_broken_limit(site, now.delivery, release_m3s))
        self.operations({owner: release_m3s})  # raises if a plant below could not keep its limits
        self._seats[owner].plans[self._kind] = release_m3s

    def net_payments(self, operations: Operations) -> dict[str, float]:
        """Return what each owner receives at this round's posted prices, less what it pays."""
        river = self._river
        received = dict.fromkeys(river.owners, 0.0)
        for seller, price in self.prices.items():
            extra_m3s = np.subtract(operations[seller].release_m3s, river.alone[seller].release_m3s)
            payment = float(extra_m3s @ price)
            buyer = river.below[seller][0]
            received[seller] += payment
            received[buyer] -= payment
        return received


def check_total_release(site: Site, now: Operation, release_m3s: StepValues) -> None:
    """Refuse releases that would miss the volume at which the reservoir must end."""
    asked_m3s = fsum(release_m3s)
    due_m3s = fsum(now.release_m3s)
    if site.end.target_m3 is not None and abs(asked_m3s - due_m3s) >= FLOW_TOLERANCE_M3S:
        raise InputError(
            f"These releases add up to {asked_m3s:g} m³/s, and must add up to {due_m3s:g} m³/s. "
            "Water can be moved from one step to another, but the reservoir's last level is fixed."
        )


def _broken_limit(site: Site, delivery: Delivery, plan_m3s: StepValues) -> str:
    """Return a message about the first limit that an infeasible plan breaks."""
    release_m3s = np.array(plan_m3s)
    volume_m3 = site.volumes_m3(delivery.water(), release_m3s)[1:]
    breaches = [
        ("the reservoir would run dry", "less", (site.volume.floor - volume_m3) / site.seconds),
        ("the release is over the plant's limit", "less", release_m3s - site.release.ceiling),
        ("the reservoir would overflow", "more", (volume_m3 - site.volume.ceiling) / site.seconds),
        ("the release is under the plant's minimum", "more", site.release.floor - release_m3s),
    ]
    for step in range(site.steps):
        for fault, direction, excess_m3s in breaches:
            if excess_m3s[step] > FLOW_TOLERANCE_M3S:
                return (
                    f"In step {step + 1} {fault}. "
                    f"Release at least {excess_m3s[step]:.4g} m³/s {direction} by then."
                )
    return (
        "These releases change too fast for the plant, or leave its reservoir at a level at which "
        "it may not end. Try a steadier plan."
    )
