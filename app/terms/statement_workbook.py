"""A statement as a workbook, in which every sum is a formula that leads back to the readings.

Summary adds up Days, which rounds sums of Steps, whose formulas read their own row and Figures.
Each formula is stored with the value that was billed, for programs that do not recalculate.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from io import BytesIO
from itertools import groupby
from math import fsum
from textwrap import wrap
from typing import Any, NamedTuple

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

from tailrace.app.report.page import report
from tailrace.app.terms import statement_description as described
from tailrace.app.terms.statement_formulas import Calculation, calculations, rounded
from tailrace.core.migrations import FORMAT
from tailrace.core.results import rows_of
from tailrace.core.version import __version__
from tailrace.scenarios.settle.statement import Statement

_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "bold": {"bold": True},
    "heading": {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1},
    "text": {"text_wrap": True, "valign": "top"},
    "date": {"num_format": "yyyy-mm-dd", "align": "left"},
    "money": {"num_format": "#,##0.00"},
    "unrounded": {"num_format": "#,##0.0000"},
    "total": {"num_format": "#,##0.00", "bold": True, "top": 1},
}
_LINE_POINTS = 16
_SUMMARY_WIDTHS = [22, 22, 20, 14, 18]
_GUIDE = [
    "Each amount above is what the payer owes the payee. A minus is a credit.",
    "Days has the rounded sums, Steps the readings and what each step gives the seller, and "
    "Figures the numbers that hold for all steps. Click on a sum to see its formula.",
]
_TERMS_GUIDE = (
    "In Steps, the limit at which a charge begins includes the tolerance and any exception, and is "
    "blank where none applies. The fee is rounded as a running total, so that the statements of a "
    "contract year add up to it. A step that lacks a value adds 0."
)
Pair = tuple[str, str]


class Cell(NamedTuple):
    """A value with a style, and perhaps the formula that gives it."""

    value: Any
    style: str = "plain"
    formula: str = ""


class Entry(NamedTuple):
    """A row of Days: one clause's sum for a day, or for the whole period."""

    day: str
    amount: Cell
    unrounded: Cell | None = None
    accrued: Cell | None = None


class Release:
    """A calculation, and the cells and names that it has in the workbook."""

    def __init__(self, calculation: Calculation, number: int | None) -> None:
        self.calculation = calculation
        self.title = f"Steps {number}" if number else "Steps"
        suffix = f"_{number}" if number else ""
        self.names = {name: name + suffix for name in calculation.figures}
        self._letters = {name: xl_col_to_name(n) for n, name in enumerate(calculation.columns)}

    def sum_of(self, column: str, first: int, count: int) -> tuple[float, str]:
        """Return the sum of a column over some steps, and its formula."""
        letter, values = self._letters[column], self.calculation.columns[column].values
        cells = f"'{self.title}'!{letter}{first + 2}:{letter}{first + count + 1}"
        return fsum(values[first : first + count]), f"SUM({cells})"

    def days(self) -> Iterator[tuple[str, int, int]]:
        """Yield each day, its first step and its number of steps."""
        first = 0
        for day, steps in groupby(self.calculation.steps["day"]):
            count = len(list(steps))
            yield day, first, count
            first += count

    def rows(self) -> Iterator[list[Any]]:
        """Yield a row for each step, and then any in which only the index is given."""
        columns, references = self.calculation.columns, dict(self.names)
        for name, letter in self._letters.items():
            references[name] = letter + "{row}"
            references[f"{name}_above"] = letter + "{above}"
            references[f"{name}_all"] = f"${letter}$2:${letter}${len(columns[name].values) + 1}"
        first = [(c.first_formula or c.formula).format_map(references) for c in columns.values()]
        later = [column.formula.format_map(references) for column in columns.values()]
        for step in range(max(len(column.values) for column in columns.values())):
            row: list[Any] = []
            for column, formula in zip(columns.values(), later if step else first, strict=True):
                if step >= len(column.values):
                    row.append(None)
                elif formula:
                    style = "unrounded" if column.is_money else "plain"
                    on_row = formula.format(row=step + 2, above=step + 1)
                    row.append(Cell(column.values[step], style, on_row))
                else:
                    row.append(column.values[step])
            if step >= len(self.calculation.steps):
                row[0] = "after the period"
            yield row


class Book:
    """A workbook in which only a `Cell` can hold a formula, so that any text stays text."""

    def __init__(self, content: BytesIO) -> None:
        self.file = Workbook(content, {"in_memory": True})
        self._styles = {name: self.file.add_format(style) for name, style in _STYLES.items()}

    def add_sheet(self, title: str, widths: Sequence[float], rows: Iterable[Sequence[Any]]) -> Any:
        """Add a sheet that prints one page wide, and return it."""
        sheet = self.file.add_worksheet(title)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                value, style, formula = cell if isinstance(cell, Cell) else (cell, "plain", "")
                if formula:
                    sheet.write_formula(row, column, formula, self._styles[style], value)
                elif isinstance(value, str):
                    sheet.write_string(row, column, value, self._styles[style])
                elif value is not None:
                    sheet.write(row, column, value, self._styles[style])
        return sheet

    def add_table(
        self, title: str, columns: Sequence[tuple[str, float]], rows: Iterable[Sequence[Any]]
    ) -> None:
        """Add a sheet with a row of headings, from each column's heading and width."""
        headings = [Cell(heading, "heading") for heading, _ in columns]
        sheet = self.add_sheet(title, [width for _, width in columns], [headings, *rows])
        lines = max(len(wrap(heading, int(width))) for heading, width in columns)
        sheet.set_row(0, _LINE_POINTS * lines)
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)


def documents(result: Statement) -> dict[str, bytes]:
    """Return the statement as a page to send and as a workbook, by the names of their files."""
    return {"statement.html": report(result).encode(), "statement.xlsx": workbook(result)}


def workbook(result: Statement) -> bytes:
    """Return the statement as xlsx."""
    found = calculations(result)
    releases = {
        each.plant: Release(each, number if len(found) > 1 else None)
        for number, each in enumerate(found, start=1)
    }
    unit = f" ({result.currency})" if result.currency else ""
    days, totals = _days_and_totals(result, releases)
    content = BytesIO()
    book = Book(content)
    book.add_sheet("Summary", _SUMMARY_WIDTHS, _summary_rows(result, totals, unit))
    labels = [("Day", 13), ("Release of", 20), ("Clause", 14), ("Payer", 22), ("Payee", 22)]
    sums = [("Before rounding", 18), ("Fee accrued in the year", 18), (f"Amount{unit}", 18)]
    book.add_table("Days", labels + sums, days)
    for release in releases.values():
        columns = [
            (column.heading, 24 if name == "time" or name.endswith("_reason") else 15)
            for name, column in release.calculation.columns.items()
        ]
        book.add_table(release.title, columns, release.rows())
    _add_figures(book, result, releases)
    if not result.waived.empty:
        labels = [("Release of", 20), ("Clause", 10), ("Because of", 34), ("From", 24), ("To", 24)]
        book.add_table("Waived", [*labels, (f"Waived{unit}", 18)], _waived_rows(result, releases))
    gaps = zip(described.GAP_HEADINGS, (20, 36, 24, 24, 10), strict=True)
    book.add_table("Gaps", list(gaps), result.gaps.to_numpy().tolist())
    book.add_table(
        "Sources", [("Series", 36), ("From", 30), ("How it was read", 80)], _source_rows(result)
    )
    terms = [
        [Cell(text, "text") for text in row]
        for table in described.provisions(result)
        for row in table.rows
    ]
    book.add_table("Terms", [("Clause", 18), ("Text", 110)], terms)
    book.file.close()
    return content.getvalue()


def _days_and_totals(
    result: Statement, releases: dict[str, Release]
) -> tuple[list[list[Any]], dict[Pair, list[list[Any]]]]:
    """Return the rows of Days, and for each pair of owners a row that adds up each clause."""
    signed = described.signed_lines(result)
    for clause in result.clauses.values():  # a pair that owes nothing can check that too
        pair = clause["buyer"], clause["seller"]
        if pair not in signed and pair[::-1] not in signed:
            signed[pair] = result.lines.iloc[:0].assign(net=0.0)
    days, totals = list[list[Any]](), dict[Pair, list[list[Any]]]()
    for pair, lines in signed.items():
        totals[pair] = []
        for (plant, name), sign in _accounts(result, releases, pair, lines).items():
            own = lines[(lines["plant"] == plant) & (lines["clause"] == name)]
            top = len(days) + 2
            if sign is None:
                entries = [
                    Entry(day, Cell(net, "money")) for day, net in own[["day", "net"]].values
                ]
            else:
                entries = list(_entries(releases[plant], name, sign, own, top))
            for day, amount, unrounded, accrued in entries:
                when = Cell(date.fromisoformat(day), "date") if day[0].isdecimal() else day
                days.append([when, plant, name, *pair, unrounded, accrued, amount])
            formula = f"SUM(Days!H{top}:H{len(days) + 1})"
            total = Cell(round(fsum(own["net"]), 2), "money", formula)
            totals[pair].append([*pair, plant, name, total])
    return days, totals


def _accounts(
    result: Statement, releases: dict[str, Release], pair: Pair, lines: pd.DataFrame
) -> dict[tuple[str, str], int | None]:
    """Return each plant and clause between two owners, with the sign of a sum to the seller.

    A lump sum has no sign, since it is not worked out from anything.
    """
    accounts = dict[tuple[str, str], int | None]()
    for plant, clause in result.clauses.items():
        if {clause["seller"], clause["buyer"]} == set(pair):
            fee = ["fee"] if clause["kind"] == "tariff" else []
            for name in (*fee, *releases[plant].calculation.billed):
                accounts[plant, name] = 1 if clause["seller"] == pair[1] else -1
    for account in zip(lines["plant"], lines["clause"], strict=True):
        accounts.setdefault(account, None)
    return accounts


def _entries(
    release: Release, clause: str, sign: int, lines: pd.DataFrame, top: int
) -> Iterator[Entry]:
    """Yield one clause's rows of Days, of which the first is row `top`."""
    figures, minus = release.calculation.figures, "-" if sign < 0 else ""
    billed = lines.groupby("day")["net"].sum().round(2).to_dict()
    if "tariff_fee" in figures:
        if clause == "fee":
            value, formula = figures["tariff_fee"].value or 0.0, release.names["tariff_fee"]
        else:
            value, formula = release.sum_of(clause, 0, len(release.calculation.steps))
        amount = Cell(billed.get(described.LUMP_SUM, 0.0), "money", rounded(f"F{top}"))
        yield Entry(described.LUMP_SUM, amount, Cell(sign * value, "unrounded", minus + formula))
        return
    accrued = None
    if clause == "fee":
        before = sign * (figures["fee_before"].value or 0.0)
        accrued = Cell(before, "unrounded", minus + release.names["fee_before"])
    earlier = accrued.formula if accrued else ""
    for row, (day, first, count) in enumerate(release.days(), start=top):
        value, formula = release.sum_of(clause, first, count)
        unrounded, to_cents = Cell(sign * value, "unrounded", minus + formula), rounded(f"F{row}")
        if accrued:
            accrued = Cell(accrued.value + unrounded.value, "unrounded", f"{earlier}+F{row}")
            to_cents = f"ROUND({rounded(f'G{row}')}-{rounded(earlier)},2)"
            earlier = f"G{row}"
        yield Entry(day, Cell(billed.get(day, 0.0), "money", to_cents), unrounded, accrued)


def _summary_rows(
    result: Statement, totals: dict[Pair, list[list[Any]]], unit: str
) -> list[list[Any]]:
    title = f"Statement: {result.name}" if result.name else "Statement"
    rows: list[list[Any]] = [[Cell(title, "bold")], ["Period", described.period_of(result)]]
    if result.issued and result.due:
        rows += [
            ["Number", result.number],
            ["Issued", Cell(date.fromisoformat(result.issued), "date")],
            ["Payment due", Cell(date.fromisoformat(result.due), "date")],
        ]
    rows += [[], *_paragraphs([*described.answer(result), described.waived_total(result)]), []]
    headings = ["Payer", "Payee", "Release of", "Clause", f"Amount{unit}"]
    rows.append([Cell(heading, "heading") for heading in headings])
    for pair, clauses in totals.items():
        if not clauses:
            continue
        formula = f"SUM(E{len(rows) + 1}:E{len(rows) + len(clauses)})"
        total = Cell(round(fsum(row[-1].value for row in clauses), 2), "total", formula)
        rows += [*clauses, [*(Cell(text, "total") for text in (*pair, "", "total")), total]]
    guide = [*_GUIDE, _TERMS_GUIDE] if result.terms else _GUIDE
    footer = f"Tailrace {__version__}, format {FORMAT}"
    return [*rows, [], *_paragraphs([*guide, *result.notes, footer])]


def _paragraphs(texts: list[str]) -> list[list[str]]:
    """Return rows of text that is no wider than the summary's table."""
    return [[line] for text in texts for line in wrap(text, sum(_SUMMARY_WIDTHS))]


def _add_figures(book: Book, result: Statement, releases: dict[str, Release]) -> None:
    """Add the sheet of figures, and give each the name by which formulas read it."""
    rows = list[list[Any]]()
    for plant, release in releases.items():
        if plant in result.clauses:
            rows.append([plant, "Seller", None, result.clauses[plant]["seller"]])
            rows.append([plant, "Buyer", None, result.clauses[plant]["buyer"]])
        for key, figure in release.calculation.figures.items():
            value = Cell(figure.value, formula=figure.formula.format_map(release.names))
            rows.append([plant, figure.label, release.names[key], value])
            book.file.define_name(release.names[key], f"=Figures!$D${len(rows) + 1}")
    columns = [("Release of", 20), ("Figure", 42), ("Name in formulas", 22), ("Value", 22)]
    book.add_table("Figures", columns, rows)


def _waived_rows(result: Statement, releases: dict[str, Release]) -> Iterator[list[Any]]:
    for row in rows_of(result.waived):
        release, column = releases[row["plant"]], f"{row['clause']}_waived"
        _, formula = release.sum_of(column, row["step"], row["steps"])
        labels = [row[name] for name in ("plant", "clause", "reason", "start", "end")]
        yield [*labels, Cell(row["amount"], "money", rounded(formula))]
    total = round(fsum(result.waived["amount"]), 2)
    labels = [Cell(text, "total") for text in ("Total", "", "", "", "")]
    yield [*labels, Cell(total, "total", f"SUM(F2:F{len(result.waived) + 1})")]


def _source_rows(result: Statement) -> Iterator[list[Cell]]:
    for source in result.sources:
        for note in source["notes"] or [""]:
            yield [Cell(text, "text") for text in (source["what"], source["source"], note)]
