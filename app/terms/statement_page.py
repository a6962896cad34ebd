"""A statement as a page to send."""

from tailrace.app.report.layout import Contents, Part
from tailrace.app.report.page import report
from tailrace.app.terms import statement_summary as summary
from tailrace.app.terms.statement_terms import provisions, step_prices
from tailrace.app.terms.statement_workbook import workbook
from tailrace.scenarios.settle.statement import Statement

_MOST_WAIVERS = 50


def documents(result: Statement) -> dict[str, bytes]:
    """Return the page and the workbook, by the names of their files."""
    return {"statement.html": report(result).encode(), "statement.xlsx": workbook(result)}


def contents(result: Statement) -> Contents:
    """Return who owes whom, by clause and by day, and the terms that say so."""
    totals, days = list[Part](), list[Part]()
    for pair, lines in summary.signed_lines(result).items():
        totals += [summary.sense(pair, result.currency), summary.clause_table(lines)]
        days += [summary.sense(pair, result.currency), summary.day_table(lines)]
    before: dict[str, list[Part]] = {
        "By clause": totals,
        "Charges that were waived": _waivers(result),
        "Gaps": [] if result.complete else [summary.gap_table(result)],
        "Notes": [result.notes] if result.notes else [],
    }
    sources = list[Part]()
    for source in result.sources:
        sources.append(summary.source_in_words(source))
        if source["notes"]:
            sources.append(source["notes"])
    after: dict[str, list[Part]] = {
        "By day": days,
        "How the data were read": sources,
        "The terms": [*provisions(result), *step_prices(result)],
    }
    period = ": ".join(filter(None, (result.name, summary.period_of(result))))
    first_lines = [*summary.answer(result), f"{period}.", *summary.issue_of(result)]
    return Contents([*first_lines, *summary.waivers_of(result)], before, after)


def _waivers(result: Statement) -> list[Part]:
    if result.waived.empty:
        return []
    unit = f", in {result.currency}" if result.currency else ""
    parts: list[Part] = [
        f"What the seller would have paid but for an exception in the terms{unit}:",
        summary.waiver_table(result, _MOST_WAIVERS),
    ]
    if len(result.waived) > _MOST_WAIVERS:
        parts.append(f"These are the largest. The workbook lists all {len(result.waived):,}.")
    return parts
