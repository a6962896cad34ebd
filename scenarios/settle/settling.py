"""`settle`: turn metered releases into a statement, through the one contract interface."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import inf
from os import PathLike

from tailrace.core.errors import InputError
from tailrace.market.contracts.contract import Contract
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.terms.fit_checks import check_fit
from tailrace.market.terms.schema import TermsSource, read_terms
from tailrace.river.case.dates import as_day, as_moment
from tailrace.river.case.library import CaseLike, as_case
from tailrace.scenarios.arguments import SeriesLike, as_series, check_between
from tailrace.scenarios.settle import period
from tailrace.scenarios.settle.meters import Meters, Readings
from tailrace.scenarios.settle.statement import Statement
from tailrace.scenarios.settle.under_agreement import statement_of_agreement
from tailrace.scenarios.settle.under_terms import Bookkeeping
from tailrace.scenarios.settle.workings import Issue
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import read_files
from tailrace.series.units import Kind


def settle(
    agreement: TermsSource | Equilibrium,
    metered: Readings,
    prices: SeriesLike | None = None,
    *,
    inflow: Readings | None = None,
    case: CaseLike | None = None,
    month: str | None = None,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    excused: Sequence[str] = (),
    timezone: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    stamps: str | None = None,
    highest_flow_m3s: float | None = None,
    issued: date | str | None = None,
    number: str | None = None,
) -> Statement:
    """Work out who owes whom for metered releases. A gap is named, and never filled.

    See docs/how-to/settle.md.

    Parameters
    ----------
    agreement : Equilibrium, StandingTerms or path
        What was signed: the result of `negotiate`, or standing terms as `read_terms` takes them.
    metered : path, TimeSeries or mapping
        The metered releases. A file has a column named after each plant or its meter. A mapping
        gives each plant's file, series, or mean release in m³/s in each step of the case.
    prices : TimeSeries or path, optional
        The price index of standing terms, per MWh. The case's prices, if absent.
    inflow : path, TimeSeries or mapping, optional
        The natural inflow, given as `metered` is. If absent, a column such as ``lake inflow`` among
        the readings, or else the case's.
    case : Case, path or str, optional
        The river, for standing terms. It must span the period. Its licence limits and outages
        override the limits of the terms.
    month : str, optional
        The month to settle, as ``"2025-03"``.
    first_day, last_day : date or str, optional
        In place of `month`: the first and the last day to settle. With no period, all that was
        metered is settled.
    excused : sequence of str
        Further periods in which no limit applied, each a day or ``FROM/TO``.
    timezone, date_order : str, optional
        How to read the files' times, as for `read_series`. The zone is that of the terms, if
        absent.
    unit : str, optional
        The unit of readings whose heading leaves it open, such as ``"cfs"``, ``"m3 per step"`` or
        ``"m3 cumulative"``.
    stamps : {"start", "end"}, optional
        Whether the times of the readings start or end their steps.
    highest_flow_m3s : float, optional
        Readings up to this flow are billed, even where they are over ten times any other.
    issued : date or str, optional
        The day of issue, from which the days to pay are counted. Today, if absent.
    number : str, optional
        The statement's number. If absent, one that is the same for the same parties and period.

    Returns
    -------
    Statement
        The ``balances`` that are owed, the payments of each day and clause, and any gaps.

    Examples
    --------
    >>> import tailrace
    >>> sale = {"plant": "upper", "seller": "Upper", "buyer": "Lower", "breach_charge": 0.01}
    >>> terms = tailrace.StandingTerms(releases=[sale | {"limits": [{"cap": 1}]}])
    >>> tailrace.settle(terms, {"upper": [2, 0, 0, 0]}, case="two-plants")
    Statement(Upper owes Lower 36.00)
    """
    days = period.asked_days(month, first_day, last_day)
    if highest_flow_m3s is not None:
        check_between("highest_flow_m3s", highest_flow_m3s, 0, inf, "Give a flow of 0 or more.")
    how = ReadOptions(timezone=timezone, date_order=date_order)
    meters = Meters(metered, replace(how, unit=unit, stamps=stamps), highest_m3s=highest_flow_m3s)
    issue = _issue(issued, number)
    if isinstance(agreement, Equilibrium):
        _refuse_beside_agreement(prices=prices, inflow=inflow, case=case, month=month)
        _refuse_beside_agreement(last_day=last_day, excused=excused or None)
        return statement_of_agreement(agreement, meters, days[0], issue)
    terms, river = read_terms(agreement), None if case is None else as_case(case)
    if river:
        check_fit(terms, river)
    zone = terms.timezone or (river.timezone if river else None)
    if isinstance(prices, str | PathLike):
        prices = read_files(prices, replace(how, usual_zone=zone))
    index = as_series(prices, Kind.PRICE)
    meters = meters.for_plants({each.plant: each for each in terms.releases}, river, zone)
    meters.check_names([release.plant for release in terms.releases])
    inflows = meters if inflow is None else replace(meters, source=inflow)
    read = [
        period.on_dates_of(river, meters.release(r.plant, r.meter), f"the release of {r.plant!r}")
        for r in terms.releases
    ]
    steps = period.steps_under(terms, read, river, days)
    periods = [excused] if isinstance(excused, str) else list(map(str, excused))
    books = Bookkeeping(terms, steps, index, river, periods)
    clauses = [
        books.clause(release, meter, inflows.inflow(release.plant, required=inflow is not None))
        for release, meter in zip(terms.releases, read, strict=True)
    ]
    contract = Contract.of(clauses, books.shareholders_payments())
    case_name, case_currency = (river.name, river.currency) if river else ("", "")
    currency = terms.currency or (index.currency if index else "") or case_currency
    due = contract.settle(books.workings.metered_m3s)
    return books.workings.statement(terms.name or case_name, currency, terms, due, issue)


def _issue(issued: date | str | None, number: str | None) -> Issue:
    try:
        day = date.today() if issued is None else as_moment(as_day(issued)).date()
    except ValueError as error:
        raise InputError(f"`issued`: {error}") from None
    if number is None:
        return Issue(day, None)
    if not str(number).strip():
        raise InputError("The statement's number is blank. Give one, such as 2025-017, or none.")
    return Issue(day, str(number).strip())


def _refuse_beside_agreement(**arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(
                f"`{name}` is for standing terms; an agreement has its own. Remove it."
            )
