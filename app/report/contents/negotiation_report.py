"""The report of a negotiation: what is proposed, its terms, and whether it holds."""

from tailrace.app.console import TextTable, money
from tailrace.app.glossary import MEANINGS, meanings
from tailrace.app.income_table import owner_table
from tailrace.app.negotiate import agreement_summary as agreement
from tailrace.app.negotiate import stability_summary, tariff_summary
from tailrace.app.phrases import listed, money_unit, period_and_currency
from tailrace.app.report.contents import schedule_terms as schedules
from tailrace.app.report.contents.assumptions import assumptions
from tailrace.app.report.contents.who_pays import between_owners
from tailrace.app.report.layout import Contents, Part
from tailrace.market.contracts.payments import payment_name
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.games.verdicts import FAILS
from tailrace.river.schedule import CENT

_OUTSIDE = "Someone outside the river"


def contents(result: Equilibrium) -> Contents:
    """Return the proposal, the money, the evidence, and then the schedules in full."""
    before = {
        "Who earns what": [*incomes(result), *agreement.context(result)],
        "Who pays whom": payments(result),
        "Does it hold?": evidence(result),
        "Tariffs": tariffs(result),
        "Releases": [meanings("Release"), *schedules.release_schedule(result.case, result.agreed)],
    }
    return Contents(first_lines(result), before, {"Assumptions": assumptions(result)})


def first_lines(result: Equilibrium) -> list[str]:
    """Return what is proposed, who pays whom, when, in which currency, and whether it holds."""
    case, gain = result.case, result.gain
    when = period_and_currency(case)
    if abs(gain) <= CENT and result.payments.empty:
        return ["No agreement is proposed: none was found that beats planning alone.", when]
    return [
        f"Proposed: the owners agree on when to release water, and together earn "
        f"{schedules.gain_in_words(case, result.alone, result.agreed)}.",
        schedules.main_changes(case, result.alone, result.agreed, set(result.payments["plant"])),
        between_owners(result.payments, case),
        when,
        " ".join(verdict(result)),
    ]


def verdict(result: Equilibrium) -> list[str]:
    """Return sentences on whether any owner would rather not sign, or not keep to it."""
    sentences = stability_summary.verdict(result)
    if result.stability is None and result.verdict != FAILS:
        losers = listed(result.below_alone) or "No owner"
        sentences = [
            f"{losers} would be worse off than alone. Whether the agreement holds was not tested: "
            "an owner might do better by staying out of it, or with a smaller group."
        ]
    if max(result.regret.values()) > CENT:
        sentences.append(stability_summary.keeping(result)[0])
    return sentences + ["The rounds were cut off, so more may be gained."] * (not result.converged)


def incomes(result: Equilibrium) -> list[Part]:
    """Return each owner's income, alone and agreed."""
    owners = len(result.alone.owners)
    parts: list[Part] = [
        f"In {money_unit(result.case)}:",
        owner_table(result.owners, owners),
        meanings("Alone", "Revenue", "Payments", "Income", "Gain"),
    ]
    if cash := agreement.cash_table(result, owners):
        parts += [
            f"The incomes' two parts, in {money_unit(result.case)}:",
            cash,
            meanings("Stored"),
        ]
    return parts


def payments(result: Equilibrium) -> list[Part]:
    """Return every sum that is paid, and what it buys."""
    case, rows = result.case, []
    if result.payments.empty:
        return ["Nobody pays anybody."]
    paid = result.payments.fillna({"plant": "", "payer": _OUTSIDE, "payee": _OUTSIDE})
    paid["kind"] = list(map(payment_name, paid["kind"], paid["plant"]))
    sums = paid.groupby(["payer", "payee", "kind", "plant"], sort=False, as_index=False)[["amount"]]
    for payer, payee, kind, plant, total in sums.sum().to_numpy():
        purpose = kind.capitalize()
        if kind == "deviation":
            purpose = f"A departure from the schedule of {plant}"
        elif plant:
            more = result.agreed.plants[plant].release_m3s - result.alone.plants[plant].release_m3s
            purpose = f"{plant} releases {schedules.change_in_words(case, more)}"
            if kind == "fee":
                purpose = f"Fee: {purpose}"
        rows.append([payer, payee, purpose, money(total)])
    lump_sums = [kind for kind in paid["kind"].str.capitalize().unique() if kind in MEANINGS]
    headings = ["Payer", "Payee", "For", f"Amount ({money_unit(case)})"]
    return [TextTable(headings, rows, 3), meanings(*lump_sums)]


def evidence(result: Equilibrium) -> list[Part]:
    """Return what each owner would gain by each way of not keeping the agreement."""
    table, unit = stability_summary.question_table(result), money_unit(result.case)
    headings = ["Owner", "Replanning", "With no charge", "Leaving", "Staying out"]
    parts: list[Part] = [
        f"What each owner would gain by not keeping the agreement, in {unit}. A figure is negative "
        "where the agreement is better.",
        TextTable(headings, [[*row[:4], row[5]] for row in table.rows]),
    ]
    if groups := [f"{row[0]} {row[4]}" for row in table.rows if row[4] != "alone"]:
        parts.append(f"The best groups for leaving: {'; '.join(groups)}.")
    if result.stability is None:
        parts.append("No group was tested, so leaving here means going alone.")
    parts += [meanings("Holds", *headings[1:]), " ".join(stability_summary.keeping(result))]
    if posted := tariff_summary.posted_price_table(result):
        parts += [f"If the last posted prices were paid with no fee or charge, in {unit}:", posted]
    return parts


def tariffs(result: Equilibrium) -> list[Part]:
    """Return the terms on which water passes between owners, and their prices by the clock."""
    if result.tariffs.empty:
        return []
    case, table = result.case, tariff_summary.tariff_table(result)
    per_volume = tariff_summary.price_unit(case)
    units = [f"Fee ({money_unit(case)})", f"Price ({per_volume})", f"Charge ({per_volume})"]
    parts: list[Part] = [
        table._replace(headings=[*table.headings[:3], *units]),
        meanings("Tariff", "Fee", "Price", "Charge"),
    ]
    parts.append(
        "That table rounds the prices and charges. Those below are the ones that are billed. Each "
        "row holds until the next."
    )
    in_full = tariff_summary.in_full
    for tariff in result.tariffs.to_dict("records"):
        columns = {"Agreed release (m³/s)": [in_full(flow) for flow in tariff["release"]]}
        prices = [in_full(1000 * price) for price in tariff["price_per_m3"]]
        fixed = f"a charge of {in_full(1000 * tariff['charge_per_m3'])}"
        if len(set(prices)) > 1:
            columns[f"Price ({per_volume})"] = prices
        else:
            fixed = f"a price of {prices[0]} and {fixed}"
        parts += [
            f"The release of {tariff['plant']}, with {fixed} {per_volume}:",
            schedules.by_step(case, columns),
        ]
    return parts
