"""Draw up the clauses of standing terms from the readings, the index and the case."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from math import ceil

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError
from tailrace.market.contracts.payments import Payment, round_to_cents
from tailrace.market.contracts.standing_clause import StandingClause
from tailrace.market.terms import binding
from tailrace.market.terms.binding import Circumstances
from tailrace.market.terms.fit_checks import check_currency
from tailrace.market.terms.keys import ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import calendar_of, calendar_of_case
from tailrace.river.case.dates import on_local_clock
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.settle.period import excused_steps
from tailrace.scenarios.settle.readings import Reading, Steps, on_steps
from tailrace.scenarios.settle.workings import Workings
from tailrace.series.timeseries import TimeSeries, stretches

EXCUSED = "an outage or other excused period"


class Bookkeeping:
    """Lays the readings, the index and the case on a statement's steps, and notes the gaps."""

    def __init__(
        self,
        terms: StandingTerms,
        steps: Steps,
        prices: TimeSeries | None,
        case: Case | None,
        excused: Sequence[str],
    ) -> None:
        self._terms, self._steps, self._prices, self._case = terms, steps, prices, case
        self.workings, self._excused = Workings(steps), excused_steps(excused, steps)
        if steps.start:
            self._calendar = calendar_of(terms, steps.start, steps.minutes, steps.count)
        elif case:
            self._calendar = calendar_of_case(terms, case)
            days = np.searchsorted(self._calendar.day_starts, np.arange(steps.count), side="right")
            self.workings.days = [f"day {day}" for day in days]
        if not self._calendar.in_force.any():
            raise InputError(
                f"{terms.place}the terms hold on none of the case's days. Change them."
            )
        index = f"The index ({terms.price_index or 'the spot price'})"
        if prices:
            check_currency(terms, prices.money, "the price file")
            self.workings.note_source(index, prices)
        elif case and any(release.prices for release in terms.releases):
            source = f"the prices of the case {case.name}".strip()
            self.workings.sources.append({"what": index, "source": source, "notes": []})
        if self._excused.any():
            self.workings.notes.append(f"No limit applied in: {', '.join(excused)}.")

    def clause(
        self, release: ReleaseTerms, meter: Reading, inflow: Reading | None
    ) -> StandingClause:
        """Return one release's clause, and keep its readings."""
        plant, steps, in_force = release.plant, self._steps, self._calendar.in_force
        read_m3s = on_steps(meter, steps, f"the release of {plant!r}", before=1)
        before_m3s, metered_m3s = read_m3s[0], np.where(read_m3s[1:] < 0, np.nan, read_m3s[1:])
        if not before_m3s >= 0:
            before_m3s = self._release_before_case(plant)
        index, facts = self._index(release), self._circumstances(release, inflow)
        natural_m3s, needs_inflow = facts.natural_m3s[1:], self._needs_inflow(release)
        unneeded = np.isnan(facts.natural_m3s) & ~np.r_[True, needs_inflow]
        facts = facts._replace(natural_m3s=np.where(unneeded, 0.0, facts.natural_m3s))
        priced = self._calendar.steps_of_any(release.prices)
        clause = binding.clause_of(self._terms, release, self._calendar, index, facts, before_m3s)
        price = clause.terms
        arrival = binding.index_on_arrival(self._terms, release, self._calendar.time, index)
        missing = {
            "meter reading": np.isnan(read_m3s[1:]),
            "valid meter reading (it is negative)": read_m3s[1:] < 0,
            "natural inflow": np.isnan(natural_m3s) & needs_inflow,
            "index price for the water's arrival": np.isnan(arrival) & priced,
        }
        for what, flags in missing.items():
            self.workings.gaps += steps.gaps(plant, what, flags & in_force)
        self.workings.metered_m3s[plant] = metered_m3s
        self.workings.note_source(f"The release of {plant}", meter)
        columns = {
            "metered_m3s": metered_m3s,
            "floor_m3s": price.floor_m3s,
            "cap_m3s": price.cap_m3s,
            "ramp_m3s": price.ramp_m3s,
            "year_hours": self._year_hours(),
        }
        if release.prices:
            columns["reference_m3s"] = np.where(priced, price.reference_m3s, np.nan)
            columns |= {"published_index": index[: steps.count], "index": arrival}
        if needs_inflow.any() and (inflow is not None or self._case):
            columns["natural_m3s"] = natural_m3s
        columns |= clause.by_step(metered_m3s)
        self.workings.by_step[plant] = columns | self._waivers(release, clause, facts, metered_m3s)
        year_hours = float(columns["year_hours"][in_force][0])
        self.workings.clauses[plant] = {
            "kind": "terms",
            "seller": release.seller,
            "buyer": release.buyer,
            "before_m3s": None if before_m3s is None else float(before_m3s),
            "year_hours": year_hours,
            "hours_before": round(self._calendar.years_before * year_hours, 9),
            "index_after": [None if np.isnan(x) else x for x in index[steps.count :].tolist()],
        }
        if any(any(band.period) for band in release.prices):
            self.workings.clauses[plant]["band_stretches"] = [
                [[int(first), int(count)] for first, count in stretches(held)]
                for held in map(self._calendar.steps_of, release.prices)
            ]
        return clause

    def shareholders_payments(self) -> list[Payment]:
        """Return what accrues of the shareholders' fees on each day."""
        return list(binding.shareholders_payments(self._terms, self._calendar))

    def _needs_inflow(self, release: ReleaseTerms) -> Flags:
        by_clause = binding.steps_on_natural_inflow(release, self._calendar)
        return np.logical_or.reduce(list(by_clause.values()))

    def _year_hours(self) -> Floats:
        """Return the length of each step's contract year, or NaN where the terms do not hold."""
        years = np.where(self._calendar.in_force, self._calendar.years, np.nan)
        return np.round(self._steps.minutes / 60 / years, 6)

    def _waivers(
        self,
        release: ReleaseTerms,
        clause: StandingClause,
        facts: Circumstances,
        metered_m3s: Floats,
    ) -> dict[str, Floats]:
        """List the charges that exceptions lifted. Return them and the agreed limits, by step."""
        agreed = binding.agreed_limits_m3s(release, self._calendar)
        strict = replace(
            clause.terms,
            cap_m3s=agreed["cap"] + release.tolerance,
            floor_m3s=agreed["floor"] - release.tolerance,
            ramp_m3s=agreed["ramp"] + release.tolerance,
        )
        beyond_m3 = strict.breaches_m3(metered_m3s)
        charged_m3 = clause.terms.breaches_m3(metered_m3s)
        columns, rows = dict[str, Floats](), []
        for limit, reasons in binding.exceptions(agreed, facts).items():
            if np.isinf(agreed[limit]).all():
                continue
            waived = np.nan_to_num(strict.charge_per_m3 * (beyond_m3[limit] - charged_m3[limit]))
            columns |= {f"agreed_{limit}_m3s": agreed[limit], f"{limit}_waived": waived}
            reasons = np.where(self._excused, EXCUSED, reasons)
            for reason in np.unique(reasons[waived > 0]).tolist():
                for first, count in stretches(reasons == reason):
                    amount = float(round_to_cents(waived[first : first + count].sum()))
                    if amount:
                        rows.append((first, count, limit, reason, amount))
        for first, count, limit, reason, amount in sorted(rows):
            span = self._steps.name(first), self._steps.name(first + count)
            self.workings.waived.append((release.plant, limit, reason, *span, amount, first, count))
        return columns

    def _release_before_case(self, plant: str) -> float | None:
        """Return the release before the statement, if a case begins with it and gives one."""
        if self._case and self._first_step_of_case(self._case) == 0:
            return binding.release_before(self._case, plant)
        return None

    def _index(self, release: ReleaseTerms) -> Floats:
        """Return the index from the first step until the last water arrives, or it ends."""
        steps, case = self._steps, self._case
        if not release.prices:
            return np.zeros(steps.count)
        after = ceil(round(release.travel_hours * 60 / steps.minutes, 9))
        if self._prices:
            index = on_steps(self._prices, steps, "the index", after=after)
        elif case:
            index = np.array(case.prices.energy)[self._first_step_of_case(case) :]
            index = np.r_[index, np.full(after, np.nan)][: steps.count + after]
        else:
            raise InputError(
                f"{self._terms.place}the terms have a price. Give its index as `prices`."
            )
        if np.isnan(index).all():
            source = self._prices.place if self._prices else ""
            raise InputError(f"{source}it has no price from {steps.name(0)} on. Download those.")
        published = int(np.flatnonzero(~np.isnan(index))[-1]) + 1
        if steps.count <= published < len(index):
            self.workings.notes.append(
                f"The last water from {release.plant} arrives after the last price that was given, "
                "and is paid at that price. Prices for the next day would correct this."
            )
        return index[: max(published, steps.count)]

    def _circumstances(self, release: ReleaseTerms, inflow: Reading | None) -> Circumstances:
        plant, count, notes = release.plant, self._steps.count, self.workings.notes
        priced = binding.steps_on_natural_inflow(release, self._calendar)["price"]
        facts, case = Circumstances.of(count), self._case
        if case:
            first = self._first_step_of_case(case)
            whole = binding.circumstances(case, plant)
            facts = Circumstances._make(each[first : first + count + 1] for each in whole)
        elif release.limits:
            notes.append(f"No case was given, so {plant}'s licence limits and outages are unknown.")
        if not self._needs_inflow(release).any():
            facts = facts._replace(natural_m3s=np.zeros(count + 1))
        elif inflow is not None:
            natural_m3s = on_steps(inflow, self._steps, f"the inflow of {plant!r}", before=1)
            natural_m3s[0] = natural_m3s[1 if np.isnan(natural_m3s[0]) else 0]
            facts = facts._replace(natural_m3s=natural_m3s)
            self.workings.note_source(f"The natural inflow of {plant}", inflow)
        elif case:
            notes.append(f"The natural inflow of {plant} is the case's.")
        elif priced.any():
            where = ""
            if release.references:
                where = f" No reference covers {self._steps.name(int(priced.argmax()))}."
            raise InputError(
                f"The price on {plant!r} is paid on its release less its natural inflow, which was "
                f"not given.{where} Add a column '{plant} inflow' to the readings, `inflow` or "
                "`case`."
            )
        else:
            notes.append(f"No natural inflow was given, so no flood at {plant} is excused.")
        return facts._replace(outage=facts.outage | np.r_[False, self._excused])

    def _first_step_of_case(self, case: Case) -> int:
        steps = self._steps
        if not (case.start and steps.start):
            return 0
        start = on_local_clock(case.start, case.timezone)
        first = (steps.start.astimezone(UTC) - start) / timedelta(minutes=steps.minutes)
        if (
            case.step_minutes != steps.minutes
            or first % 1
            or not 0 <= first <= case.steps - steps.count
        ):
            raise InputError(
                f"{place(case)}its {case.steps:,} steps of {case.step_minutes:g} min from "
                f"{start:%Y-%m-%d %H:%M} do not hold those settled, of {steps.minutes:g} min from "
                f"{steps.name(0)} to {steps.name(steps.count)}. Date the case so, or leave it out."
            )
        return int(first)
