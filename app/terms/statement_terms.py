"""The terms by which a statement is worked out, in words: standing terms, tariffs or offers."""

from typing import Any

from tailrace.app.board.term_sheet import clauses
from tailrace.app.console import TextTable, money
from tailrace.app.negotiate.tariff_summary import in_full
from tailrace.app.report.layout import Part
from tailrace.core.results import rows_of
from tailrace.scenarios.settle.statement import Statement


def provisions(result: Statement) -> list[TextTable]:
    """Return tables of clauses, each with a heading and a text."""
    if result.terms:
        return list(clauses(result.terms).values())
    tables = []
    for plant, clause in result.clauses.items():
        if clause["kind"] == "tariff":
            rows = _tariff(plant, clause, result.currency)
        else:
            rows = _offers(plant, clause)
        tables.append(TextTable([], rows, 2))
    return tables


def _tariff(plant: str, clause: dict[str, Any], currency: str) -> list[list[str]]:
    seller, buyer = clause["seller"], clause["buyer"]
    payer, payee = (buyer, seller) if clause["fee"] >= 0 else (seller, buyer)
    fee = f"{money(abs(clause['fee']))} {currency}".rstrip()
    charge = f"{in_full(1000 * clause['charge_per_m3'])} {currency}".rstrip()
    return [
        ["Fee", f"{payer} pays {payee} {fee} for the agreed release of {plant}."],
        [
            "Deviation",
            f"{buyer} pays {seller} the step's price for water beyond the agreed release, and "
            f"{seller} pays it for water short of that. Either way, {seller} also pays a charge "
            f"of {charge} per 1,000 m³. The sum for the whole period is rounded to two decimals.",
        ],
    ]


def _offers(plant: str, clause: dict[str, Any]) -> list[list[str]]:
    text = (
        f"In each step, {clause['buyer']} pays {clause['seller']} what it has offered for the "
        f"release of {plant} that is nearest to the reading, rounded to two decimals. The offers "
        f"lie {in_full(clause['flow_step_m3s'])} m³/s apart, and the workbook lists them all. They "
        "are numbered from 0, and a reading midway between two takes the even one."
    )
    return [["Offers", text]]


def step_prices(result: Statement) -> list[Part]:
    """Return each tariff's agreed release and price in each step, beside the reading."""
    unit = f"{result.currency} per 1,000 m³".strip()
    headings = ["From", "Agreed (m³/s)", "Metered (m³/s)", f"Price ({unit})"]
    parts = list[Part]()
    for plant, clause in result.clauses.items():
        if clause["kind"] != "tariff":
            continue
        rows = [
            [
                row["time"] or f"step {row['step']}",
                in_full(row["reference_m3s"]),
                "" if row["metered_m3s"] is None else in_full(row["metered_m3s"]),
                in_full(1000 * row["price_per_m3"]),
            ]
            for row in rows_of(result.steps[result.steps["plant"] == plant])
        ]
        parts += [f"The release of {plant}, and its prices:", TextTable(headings, rows)]
    return parts
