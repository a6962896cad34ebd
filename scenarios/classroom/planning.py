"""The two rounds in which each owner sets its own releases: alone, and under posted prices.

Under posted prices, the next owner below pays an owner for each m³/s that it releases beyond its
plan of going alone, and is paid for each m³/s less. The payments therefore add up to zero.
"""

from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.core.errors import InputError
from tailrace.scenarios.classroom.class_river import (
    CannotRunError,
    ClassRiver,
    Delivery,
    Operation,
    Operations,
    StepValues,
)
from tailrace.scenarios.classroom.limits import (
    broken_limit,
    check_total_release,
    limit_broken_below,
)
from tailrace.scenarios.classroom.records import Group, Lesson, RoundKind


class PlanScore(NamedTuple):
    """An owner's plan and the best one, both on the water that it planned for.

    The incomes count any posted price of its own releases. They leave out what it pays for the
    water from above, which its plan does not change.
    """

    release_m3s: StepValues
    income: float
    best_m3s: StepValues
    best_income: float

    @property
    def loss(self) -> float:
        """How far the plan fell short of the best."""
        return self.best_income - self.income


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
            raise InputError(broken_limit(site, now.delivery, release_m3s, owner))
        try:
            self.operations({owner: release_m3s})
        except CannotRunError as error:
            below = self._river.sites[error.owner]
            raise InputError(limit_broken_below(below, error.delivery)) from None
        self._seats[owner].plans[self._kind] = release_m3s
        self._seats[owner].planned_for[self._kind] = now.delivery

    def score(self, owner: str) -> PlanScore:
        """Set an owner's plan beside the best. Later plans of the owners above change neither."""
        seat = self._seats[owner]
        plan_m3s = seat.plans.get(self._kind)
        planned = None
        if plan_m3s and self._kind in seat.planned_for:
            planned = self._river.exact_operation(owner, seat.planned_for[self._kind], plan_m3s)
        planned = planned or self.operations()[owner]
        best = self.best_operation(owner, planned.delivery) or planned
        return PlanScore(
            release_m3s=planned.release_m3s,
            income=planned.revenue + self._payment_to(owner, planned),
            best_m3s=best.release_m3s,
            best_income=best.revenue + self._payment_to(owner, best),
        )

    def net_payments(self, operations: Operations) -> dict[str, float]:
        """Return what each owner receives at this round's posted prices, less what it pays."""
        river = self._river
        received = dict.fromkeys(river.owners, 0.0)
        for seller in self.prices:
            payment = self._payment_to(seller, operations[seller])
            buyer = river.below[seller][0]
            received[seller] += payment
            received[buyer] -= payment
        return received

    def _payment_to(self, seller: str, operation: Operation) -> float:
        if seller not in self.prices:
            return 0.0
        extra_m3s = np.subtract(operation.release_m3s, self._river.alone[seller].release_m3s)
        return float(extra_m3s @ self.prices[seller])
