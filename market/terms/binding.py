"""Work out what standing terms come to in each step, from the calendar, the index and the river."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import TailraceWarning
from tailrace.market.contracts.contract import Clause, Contract
from tailrace.market.contracts.payments import Payment, round_to_cents
from tailrace.market.contracts.standing_clause import StandingClause
from tailrace.market.terms.fit_checks import check_fit
from tailrace.market.terms.keys import LIMITS, ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.terms_calendar import Calendar, calendar_of_case
from tailrace.market.terms.wording import payer_and_payee
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, plant_on_dates
from tailrace.river.routing import lags_of
from tailrace.river.time_grid import TimeGrid
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import heads_of
from tailrace.river.usual_division import OutletRange, divided_m3s

OUTAGE = "an outage of a unit"
FLOOD = "a flood"
LICENCE = "a limit in the licence"
INFLOW_CHANGE = "a change in the natural inflow"
_NO_LIMIT = {"cap": np.inf, "floor": -np.inf, "ramp": np.inf}


class Circumstances(NamedTuple):
    """What the seller does not choose: the natural inflow, its licence and its outages.

    Each begins with the step before the first, from which a ramp is measured.
    """

    natural_m3s: Floats
    least_m3s: Floats
    most_m3s: Floats
    outage: Flags

    @classmethod
    def of(
        cls,
        steps: int,
        natural_m3s: ArrayLike = 0.0,
        least_m3s: ArrayLike = 0.0,
        most_m3s: ArrayLike = np.inf,
        outage: ArrayLike = False,
    ) -> Self:
        """Return them from values for all steps or for each. The first also holds before."""
        given = natural_m3s, least_m3s, most_m3s, outage
        return cls(*(np.pad(np.full(steps, each), (1, 0), "edge") for each in given))


class StandingContract(Contract):
    """A contract whose every clause is one of standing terms."""

    def terms(self, plant: str) -> StandingPrice | None:
        """Return what a plant plans against, over the whole horizon."""
        terms = super().terms(plant)
        return terms if isinstance(terms, StandingPrice) else None

    def incentives(self) -> dict[str, StandingPrice]:
        """Return, by plant, just what can change a plan: the prices and the limits.

        So terms that differ only in fees and references make the same plans, to the last digit.
        """
        incentives = {}
        for plant in self.clauses:
            price = self.terms(plant)
            if price and (price.bands_m3s or price.charge_per_m3):
                no_flow_m3s = np.zeros_like(price.reference_m3s)
                incentives[plant] = replace(price, reference_m3s=no_flow_m3s)
        return incentives


def contract_under(terms: StandingTerms, case: Case) -> StandingContract:
    """Return the contract that some terms make over a case's horizon, with its prices as index."""
    check_fit(terms, case)
    calendar, index = calendar_of_case(terms, case), np.array(case.prices.energy)
    if terms.metering_minutes not in (None, case.step_minutes):
        warnings.warn(
            f"{terms.place}the terms meter every {terms.metering_minutes:g} min, but they are "
            f"applied to the case's steps of {case.step_minutes:g} min.",
            TailraceWarning,
            stacklevel=1,
        )
    clauses: dict[str, Clause] = {}
    for release in terms.releases:
        facts, before_m3s = circumstances(case, release.plant), release_before(case, release.plant)
        clauses[release.plant] = clause_of(terms, release, calendar, index, facts, before_m3s)
    return StandingContract(clauses, tuple(shareholders_payments(terms, calendar)))


def shareholders_payments(terms: StandingTerms, calendar: Calendar) -> Iterator[Payment]:
    """Yield each day's part of the shareholders' fees, rounded as a running total."""
    years_by_day = np.add.reduceat(calendar.years, calendar.day_starts)
    years_so_far = np.r_[calendar.years_before, years_by_day].cumsum()
    for fee in terms.shareholders:
        by_day = round_to_cents(np.diff(round_to_cents(fee.yearly_fee * years_so_far)))
        for step, amount in zip(calendar.day_starts.tolist(), by_day.tolist(), strict=True):
            if amount:
                yield Payment(*payer_and_payee(fee, amount), step, abs(amount), "fee", None)


def clause_of(
    terms: StandingTerms,
    release: ReleaseTerms,
    calendar: Calendar,
    index: Floats,
    facts: Circumstances,
    before_m3s: float | None,
) -> StandingClause:
    """Return one release's clause. The `index` starts with the calendar, and may run on past it."""
    arrival = index_on_arrival(terms, release, calendar.time, index)
    price = StandingPrice(
        60 * calendar.step_minutes,
        release.bands_m3s,
        _mwh_per_m3(release, calendar),
        np.where(calendar.in_force, arrival, 0),
        _reference_m3s(release, calendar, facts),
        *_limits_m3s(release, calendar, facts),
        release.breach_charge or 0.0,
        before_m3s,
    )
    return StandingClause(
        release.plant,
        release.seller,
        release.buyer,
        price,
        release.yearly_fee * calendar.years,
        calendar.day_starts,
        release.yearly_fee * calendar.years_before,
    )


def _mwh_per_m3(release: ReleaseTerms, calendar: Calendar) -> Floats:
    """Return the energy that a m³ is paid as, by step (rows) and band."""
    mwh_per_m3 = np.zeros((calendar.time.steps, len(release.prices)))
    for column, band in enumerate(release.prices):
        mwh_per_m3[calendar.steps_of(band), column] = band.kwh_per_m3 / 1000
    return mwh_per_m3


def _reference_m3s(release: ReleaseTerms, calendar: Calendar, facts: Circumstances) -> Floats:
    """Return the flow whose price is deducted in each step."""
    usual_m3s = facts.natural_m3s[1:] if release.reference_flow is None else release.reference_flow
    reference_m3s = np.where(calendar.in_force, usual_m3s, 0.0)
    for row in release.references:
        reference_m3s[calendar.steps_of(row)] = row.flow
    return reference_m3s


def steps_on_natural_inflow(release: ReleaseTerms, calendar: Calendar) -> dict[str, Flags]:
    """Mark, by clause, the steps whose natural inflow is deducted or can ease a limit."""
    covered = calendar.steps_of_any(release.references) | (release.reference_flow is not None)
    capped = calendar.steps_of_any(each for each in release.limits if each.cap is not None)
    ramped = calendar.steps_of_any(each for each in release.limits if each.ramp is not None)
    return {
        "price": calendar.steps_of_any(release.prices) & ~covered,
        "cap": capped,
        "ramp": ramped | np.r_[ramped[1:], False],  # a change is from the step before
    }


def index_on_arrival(
    terms: StandingTerms, release: ReleaseTerms, time: TimeGrid, index: Floats
) -> Floats:
    """Return the index at which each step's release is priced. Its last value holds after it."""
    index = np.maximum(index, 0) if terms.negative_prices == "zero" else index
    steps = np.arange(time.steps)
    lags = lags_of(60 * release.travel_hours / time.minutes)
    return np.sum([share * index.take(steps + lag, mode="clip") for lag, share in lags], axis=0)


def agreed_limits_m3s(release: ReleaseTerms, calendar: Calendar) -> dict[str, Floats]:
    """Return each step's cap, floor and ramp as the terms give them, before any exception.

    The ramp is the change from one step to the next. A limit that does not hold is infinite.
    """
    steps = len(calendar.in_force)
    agreed = {name: np.full(steps, _NO_LIMIT[name]) for name in LIMITS}
    for limit in release.limits:
        held = calendar.steps_of(limit)
        for name, values in agreed.items():
            value = getattr(limit, name)
            if value is not None:
                stricter = np.maximum if name == "floor" else np.minimum
                values[held] = stricter(values[held], value)
    agreed["ramp"] = agreed["ramp"] * calendar.step_minutes / 60
    return agreed


def exceptions(agreed: dict[str, Floats], facts: Circumstances) -> dict[str, NDArray[np.str_]]:
    """Return why each of the `agreed` limits is eased in each step, or "" where it is not."""
    natural_m3s, least_m3s, most_m3s, outage = facts
    natural_change_m3s, least_rise_m3s = np.abs(np.diff(natural_m3s)), np.diff(least_m3s)
    causes = {  # the first that applies is the one that sets the limit in `_limits_m3s`
        "cap": [
            (natural_m3s[1:] > np.maximum(agreed["cap"], least_m3s[1:]), FLOOD),
            (least_m3s[1:] > agreed["cap"], LICENCE),
        ],
        "floor": [(most_m3s[1:] < agreed["floor"], LICENCE)],
        "ramp": [
            (most_m3s[1:] < most_m3s[:-1], LICENCE),
            (natural_change_m3s > np.maximum(agreed["ramp"], least_rise_m3s), INFLOW_CHANGE),
            (least_rise_m3s > agreed["ramp"], LICENCE),
        ],
    }
    reasons = {}
    for name, own in causes.items():
        applies, texts = zip((outage[1:], OUTAGE), *own, strict=True)
        reasons[name] = np.select(applies, texts, default="")
    return reasons


def _limits_m3s(
    release: ReleaseTerms, calendar: Calendar, facts: Circumstances
) -> tuple[Floats, Floats, Floats]:
    """Return the floor, cap and ramp beyond which the charge is due."""
    agreed = agreed_limits_m3s(release, calendar)
    for name, values in agreed.items():
        values[facts.outage[1:]] = _NO_LIMIT[name]
    natural_m3s, least_m3s, most_m3s, _ = facts
    cap_m3s = np.maximum(agreed["cap"], np.maximum(least_m3s, natural_m3s)[1:])
    floor_m3s = np.minimum(agreed["floor"], most_m3s[1:])
    forced_m3s = np.maximum(np.abs(np.diff(natural_m3s)), np.diff(least_m3s))
    ramp_m3s = np.maximum(agreed["ramp"], forced_m3s)
    ramp_m3s[most_m3s[1:] < most_m3s[:-1]] = np.inf  # it may have to drop from any release
    # An unknown inflow leaves open only the limits that hold.
    cap_m3s[np.isinf(agreed["cap"])], ramp_m3s[np.isinf(agreed["ramp"])] = np.inf, np.inf
    return floor_m3s - release.tolerance, cap_m3s + release.tolerance, ramp_m3s + release.tolerance


def release_before(case: Case, name: str) -> float | None:
    """Return a plant's release before the first step, if the case gives it."""
    release = case.plant(name).release
    return release.history[-1] if release.history else release.initial


def circumstances(case: Case, name: str) -> Circumstances:
    """Return a plant's natural inflow, licence limits and outages, as a case has them.

    An outage at any outlet of its reservoir counts, since the water must then go another way.
    """
    river = case.network()
    outage = np.zeros(case.steps, bool)
    for outlet in river.outlets[name]:
        for unit in plant_on_dates(case, case.plant(outlet)).units:
            outage |= unit.available is not None and np.less(unit.available, unit.count)
    plant = plant_on_dates(case, case.plant(name))
    return Circumstances.of(
        case.steps, natural_inflows_m3s(case)[name], *_licence_m3s(plant), outage
    )


def natural_inflows_m3s(case: Case) -> dict[str, Floats]:
    """Return what would reach each plant if no reservoir held water back.

    An outlet of a fork has its part of that under the usual division.
    """
    river, natural_m3s = case.network(), dict[str, Floats]()
    for source in river.reservoirs:
        flow_m3s = np.full(case.steps, case.plant(source).inflow, float)
        for above in river.above[source]:
            for lag, share in river.reach[above].lags:
                flow_m3s += share * natural_m3s[above].take(
                    np.arange(case.steps) - lag, mode="clip"
                )
        outlets = river.outlets[source]
        natural_m3s[source] = flow_m3s
        if len(outlets) > 1:
            ranges = [_range_of(plant_on_dates(case, case.plant(each))) for each in outlets]
            natural_m3s.update(zip(outlets, divided_m3s(flow_m3s, ranges), strict=True))
    return natural_m3s


def _licence_m3s(plant: Plant) -> tuple[Floats, Floats | float]:
    """Return the least and the most that a plant may release."""
    most_m3s = np.inf if plant.release.max is None else np.array(plant.release.max)
    return np.maximum(plant.release.min, plant.bypass), most_m3s


def _range_of(plant: Plant) -> OutletRange:
    least_m3s, most_m3s = _licence_m3s(plant)
    capacity_m3s = Powerhouse(plant.units, heads_of(plant)).capacity_m3s
    if not plant.spills:
        most_m3s = np.minimum(most_m3s, capacity_m3s)
    return OutletRange(least_m3s, np.add(capacity_m3s, plant.bypass), most_m3s)
