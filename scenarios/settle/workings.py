"""Gather the readings, gaps and notes behind some payments, and lay them out as a statement."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.results import frame
from tailrace.market.contracts.payments import Payment, payment_name, round_to_cents
from tailrace.market.terms.keys import PAYMENT_DAYS
from tailrace.market.terms.schema import StandingTerms
from tailrace.scenarios.settle.readings import Reading, Steps
from tailrace.scenarios.settle.statement import TABLES, Statement
from tailrace.series.timeseries import TimeSeries


class Issue(NamedTuple):
    """The day on which a statement is issued, and its number if the user gave one."""

    day: date
    number: str | None


@dataclass
class Workings:
    """What a statement shows beside its payments. `by_step` has each plant's columns."""

    steps: Steps
    metered_m3s: dict[str, Floats] = field(default_factory=dict)
    by_step: dict[str, dict[str, Floats]] = field(default_factory=dict)
    clauses: dict[str, dict[str, Any]] = field(default_factory=dict)
    gaps: list[tuple[Any, ...]] = field(default_factory=list)
    waived: list[tuple[Any, ...]] = field(default_factory=list)
    sources: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    days: list[str] = field(init=False)  # the day to which each step is billed

    def __post_init__(self) -> None:
        self.days = [self.steps.day(step) for step in range(self.steps.count)]

    def note_source(self, what: str, reading: Reading) -> None:
        """Say which file a series is from and how it was read, so that the other side can check."""
        if isinstance(reading, TimeSeries) and reading.place:
            file = Path(reading.place.removesuffix(": ")).name
            self.sources.append({"what": what, "source": file, "notes": list(reading.notes)})

    def statement(
        self,
        name: str,
        currency: str,
        terms: StandingTerms | None,
        due: list[Payment],
        issue: Issue,
    ) -> Statement:
        """Return the statement of what is `due`, with these workings."""
        steps = self.steps
        times = [steps.name(step) if steps.times else None for step in range(steps.count + 1)]
        period = {
            "start": times[0],
            "end": times[-1],
            "steps": steps.count,
            "step_minutes": steps.minutes,
            "timezone": steps.start and str(steps.start.tzinfo),
        }
        payment_days = terms.payment_days if terms else PAYMENT_DAYS
        return Statement(
            name,
            currency,
            terms,
            period,
            lines=frame(map(self._line, due), TABLES["lines"]),
            steps=frame(self._step_rows(times), TABLES["steps"]),
            gaps=frame(self.gaps, TABLES["gaps"]),
            notes=self.notes,
            number=issue.number or self._default_number(name, period),
            issued=issue.day.isoformat(),
            due=(issue.day + timedelta(days=payment_days)).isoformat(),
            waived=frame(self.waived, TABLES["waived"]),
            sources=self.sources,
            clauses=self.clauses,
        )

    def _default_number(self, name: str, period: dict[str, Any]) -> str:
        """Return the first day and a code that only the title, parties and period decide."""
        sales = sorted((plant, c["seller"], c["buyer"]) for plant, c in self.clauses.items())
        code = sha256(json.dumps([name, sales, period]).encode()).hexdigest()[:6].upper()
        return f"{self.steps.times[0]:%Y%m%d}-{code}" if self.steps.times else f"S-{code}"

    def _line(self, due: Payment) -> tuple[Any, ...]:
        day = None if due.step is None else self.days[due.step]
        clause, amount = payment_name(due.kind, due.plant), float(round_to_cents(due.amount))
        return day, due.plant, clause, due.payer, due.payee, amount, due.step

    def _step_rows(self, times: list[str | None]) -> Iterator[dict[str, Any]]:
        for plant, columns in self.by_step.items():
            finite = (np.where(np.isfinite(x), x + 0.0, np.nan).tolist() for x in columns.values())
            for step, values in enumerate(zip(*finite, strict=True)):
                figures = dict(zip(columns, values, strict=True))
                when = {"step": step, "time": times[step], "day": self.days[step]}
                yield {"plant": plant, **when, **figures}
