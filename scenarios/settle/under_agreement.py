"""Settle a negotiated agreement by its tariffs or offers, against the agreed release."""

from collections.abc import Iterable
from datetime import date, datetime, time

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.market.contracts.contract import StandingOffers, Tariff
from tailrace.market.equilibrium import Equilibrium, contract_of
from tailrace.river.case.dates import on_local_clock
from tailrace.river.case.schema import Case
from tailrace.scenarios.settle import period
from tailrace.scenarios.settle.meters import Meters
from tailrace.scenarios.settle.readings import Reading, Steps, on_steps
from tailrace.scenarios.settle.statement import Statement
from tailrace.scenarios.settle.workings import Issue, Workings
from tailrace.series.timeseries import TimeSeries

GRID_DECIMALS = 9  # later decimals of a count of grid steps are floating-point error


def statement_of_agreement(
    agreement: Equilibrium, meters: Meters, day: date | None, issue: Issue
) -> Statement:
    """Return the statement. A step with no reading adds no deviation, and is paid no offer.

    What a plant pumps is a negative reading. At a plant with no pumps, that is no reading.
    """
    case, contract = agreement.case, contract_of(agreement)
    meters = meters.for_plants(dict.fromkeys(contract.clauses), case, case.timezone)
    meters.check_names([plant.name for plant in case.plants])
    read = {plant: meters.release(plant) for plant in contract.clauses}
    steps = Steps(_start(case, read.values(), day), case.step_minutes, case.steps)
    workings = Workings(steps)
    for plant, clause in contract.clauses.items():
        period.check_fine_enough(read[plant], steps.minutes)
        read_m3s = on_steps(read[plant], steps, f"the release of {plant!r}")
        agreed_m3s = agreement.agreed.plants[plant].net_release_m3s
        missing = np.isnan(read_m3s) if case.plant(plant).pumps else ~(read_m3s >= 0)
        if missing.all():
            raise InputError(
                f"`metered`: {plant!r} has no reading from {steps.name(0)} to "
                f"{steps.name(steps.count)}, when the agreement held. Export those."
            )
        workings.note_source(f"The release of {plant}", read[plant])
        workings.gaps += steps.gaps(plant, "meter reading", missing)
        read_m3s = np.where(missing, np.nan, read_m3s)
        if isinstance(clause, StandingOffers):
            _enter_offers(workings, clause, read_m3s, agreed_m3s)
        else:
            assert isinstance(clause, Tariff)
            _enter_tariff(workings, clause, read_m3s)
    due = [
        each
        for each in contract.settle(workings.metered_m3s)
        if each.step is None
        or not np.isnan(workings.by_step[str(each.plant)]["metered_m3s"][each.step])
    ]
    return workings.statement(case.name, case.currency, None, due, issue)


def _enter_tariff(workings: Workings, tariff: Tariff, read_m3s: Floats) -> None:
    """Keep a tariff's figures, and what its price and its charge come to in each step."""
    plant, terms = tariff.plant, tariff.terms
    price = tariff.without_charge().terms.paid(read_m3s)
    deviation = terms.paid(read_m3s)
    workings.metered_m3s[plant] = np.where(np.isnan(read_m3s), terms.release_m3s, read_m3s)
    workings.by_step[plant] = {
        "metered_m3s": read_m3s,
        "reference_m3s": terms.release_m3s,
        "price_per_m3": terms.price_per_m3,
        "price": price,
        "charge": deviation - price,
        "deviation": deviation,
    }
    workings.clauses[plant] = {
        "kind": "tariff",
        "seller": tariff.seller,
        "buyer": tariff.buyer,
        "fee": tariff.fee,
        "charge_per_m3": terms.charge_per_m3,
    }


def _enter_offers(
    workings: Workings, offers: StandingOffers, read_m3s: Floats, agreed_m3s: Floats
) -> None:
    """Keep the standing offers, and what they pay in each step."""
    plant, bid, missing = offers.plant, offers.terms, np.isnan(read_m3s)
    assert bid.flow_step_m3s
    # A reading midway between two offers must not be decided by floating-point error.
    above = (np.where(missing, agreed_m3s, read_m3s) - bid.base_m3s) / bid.flow_step_m3s
    on_grid_m3s = bid.base_m3s + np.rint(above.round(GRID_DECIMALS)) * bid.flow_step_m3s
    workings.metered_m3s[plant] = on_grid_m3s
    workings.by_step[plant] = {
        "metered_m3s": read_m3s,
        "reference_m3s": agreed_m3s,
        "price": np.where(missing, np.nan, bid.paid(on_grid_m3s)),
    }
    workings.clauses[plant] = {
        "kind": "offers",
        "seller": offers.seller,
        "buyer": offers.buyer,
        "flow_step_m3s": bid.flow_step_m3s,
        "base_m3s": bid.base_m3s.tolist(),
        "amounts": bid.amount.tolist(),
    }


def _start(case: Case, meters: Iterable[Reading], day: date | None) -> datetime | None:
    """Return when the agreement began. One with no date takes the `day`, or else the meter's."""
    dated = next((m for m in meters if isinstance(m, TimeSeries) and m.start), None)
    if day and (case.start or not dated):
        raise InputError(
            "`first_day` picks an undated agreement's day from dated readings. Remove it."
        )
    if case.start or not dated:
        return case.start and on_local_clock(case.start, case.timezone)
    if day:
        return on_local_clock(datetime.combine(day, time()), dated.timezone)
    if len(dated.values) * (dated.step_minutes or 0) > case.steps * case.step_minutes:
        raise InputError(
            f"{dated.place}it is longer than the agreement, which has no date. Say when that "
            "began, with `first_day`."
        )
    return on_local_clock(dated.whole_span[0], dated.timezone)
