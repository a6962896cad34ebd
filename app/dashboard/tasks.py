"""The work that the dashboard hands to other processes. Nothing here knows of the page.

Each task keeps to its one process: further workers would not be confined to the visitor's files.
"""

from datetime import date
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import tailrace
from tailrace.app.dashboard.workspace import Upload
from tailrace.core.process_pool import Progress
from tailrace.market.protocols import DEAL_RULES
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.library import as_case
from tailrace.river.case.schema import Case
from tailrace.scenarios.with_prices import on_day, own_prices
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import read_files
from tailrace.series.timeseries import TimeSeries, require_kind
from tailrace.series.units import Kind

_LONGEST_NEGOTIATED_H = 7 * 24 + 1


class Edit(NamedTuple):
    """Changes to one plant. A pond is scaled as a whole, so that it stays as full as it was."""

    plant: str
    owner: str
    delay_hours: float | None = None
    pond_scale: float = 1.0


class Deal(NamedTuple):
    """What is to be negotiated, and how."""

    case: Case
    mechanism: str
    rule: str


def read_case(file: Upload, gets_prices: bool) -> Case:
    """Read a case file or a workbook."""
    return as_case(file.path, gets_prices)


def read_prices(
    file: Upload,
    column: str | None,
    zone: str | None,
    date_order: str | None,
    case_zone: str | None,
    fill: bool,
) -> TimeSeries:
    """Read a download of prices."""
    options = ReadOptions(column, zone, date_order, usual_zone=case_zone)
    prices = require_kind(read_files(file.path, options), Kind.PRICE)
    return prices.filled() if fill else prices


def read_terms(file: Upload) -> StandingTerms:
    """Read a file of standing terms."""
    return tailrace.read_terms(file.path)


def edited(case: Case, edits: tuple[Edit, ...]) -> Case:
    """Return a case with its plants changed."""
    for edit in edits:
        plant, changes = case.plant(edit.plant), dict[str, Any]()
        if edit.owner != plant.owner_name:
            changes["owner"] = edit.owner
        if edit.delay_hours not in (None, plant.delay_hours):
            changes["delay_hours"] = edit.delay_hours
        if changes:
            case = case.replace_plant(edit.plant, **changes)
        if edit.pond_scale != 1:
            case = case.scale_reservoir(edit.plant, edit.pond_scale)
    return case


def _is_long(case: Case) -> bool:
    """Return whether a case is dated and so long that one day of it is negotiated at a time."""
    return bool(case.start) and case.steps * case.step_hours > _LONGEST_NEGOTIATED_H


def first_day(case: Case) -> date | None:
    """Return the day on which a case begins, if it is dated."""
    return case.time.start.date() if case.time.start else None


def days_on_offer(case: Case) -> list[date]:
    """Return the days of a case and of its file of prices; none if it is only run as it is."""
    times = case.clock_times() or []
    own = {time.date() for time in times[:-1]}
    prices = own_prices(case)
    days = own if prices is None else own | prices.days.keys()
    return sorted(days) if days != own or _is_long(case) else []


def negotiated(case: Case, prices: TimeSeries | None, day: date | None, rate: float | None) -> Case:
    """Return the case that is negotiated: at the chosen prices, on the chosen day."""
    if _is_long(case):
        return tailrace.over_dates(case, prices, day=day, days=1, rate=rate)
    if prices is not None:
        return tailrace.with_prices(case, prices, day, rate=rate)
    return case if day is None or day == first_day(case) else on_day(case, day)


def negotiate(deal: Deal, stability: bool, progress: Progress) -> tailrace.Equilibrium:
    """Negotiate to the end."""
    return tailrace.negotiate(*deal, stability=stability, workers=1, progress=progress)


def after_round(deal: Deal, number: int, progress: Progress) -> tailrace.Equilibrium:
    """Return the deal as it stood after some rounds. A settlement comes only after the last."""
    rule = deal.rule if deal.rule in DEAL_RULES.names() else "geometric"
    model = tailrace.Negotiation(deal.case, deal.mechanism, rule)
    for done in range(number):
        progress(f"Round {done + 1} of {number}")
        model.step()
    return model.result()


def compare(case: Case, mechanism: str, progress: Progress) -> tailrace.Comparison:
    """Set every rule side by side."""
    return tailrace.compare(case, None, mechanism, workers=1, progress=progress)


def montecarlo(
    deal: Deal, scenarios: int, error: float, commit: bool, progress: Progress
) -> tailrace.MonteCarlo:
    """Run scenarios around the case's prices."""
    how: dict[str, Any] = {"rules": [deal.rule], "mechanism": deal.mechanism, "commit": commit}
    study = tailrace.Study(deal.case, parameters={"error": error}, **how)
    return study.run(scenarios, workers=1, progress=progress)


def over_days(
    case: Case, prices: TimeSeries | None, day: date | None, days: int, rate: float | None
) -> Case:
    """Return the case that a backtest runs through."""
    return tailrace.over_dates(case, prices, day=day, days=days, rate=rate)


def backtest(
    case: Case, look_ahead_h: int, rule: str, terms: StandingTerms | None, progress: Progress
) -> tailrace.Backtest:
    """Run day by day: under standing terms if there are any, and else with a deal each day."""
    return tailrace.backtest(
        case, look_ahead_h, terms=terms, rule=None if terms else rule, workers=1, progress=progress
    )


def report(result: Any) -> str:
    """Return a result's report."""
    return tailrace.report(result)


def zipped(result: Any) -> bytes:
    """Return the folder that `--out` would write, as a zip file."""
    buffer = BytesIO()
    with TemporaryDirectory() as folder, ZipFile(buffer, "w", ZIP_DEFLATED) as archive:
        tailrace.save(result, folder)
        for path in sorted(Path(folder).glob("[a-z]*")):
            archive.write(path, path.name)
    return buffer.getvalue()
