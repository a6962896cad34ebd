"""The summaries of going alone and of an agreement, each for one screen."""

import numpy as np
import pandas as pd

from tailrace.app.console import TextTable, money, say, say_more, show_table
from tailrace.app.income_table import owner_table
from tailrace.app.negotiate import stability_summary, tariff_summary
from tailrace.app.periods import during
from tailrace.app.phrases import (
    counted,
    earned,
    figure,
    headline,
    measured_from,
    pond_remarks,
    relative,
    unbalanced,
    unit,
)
from tailrace.market.contracts.payments import payment_name
from tailrace.market.equilibrium import Baseline, Equilibrium
from tailrace.planning.optimum.gain_share import GainShare
from tailrace.river.schedule import CENT

MOST_OWNERS = 16
_ROWS = 14  # shared by the payments and the two tables of owners
_MOST_PRICE_ROWS = 4
CUT_OFF = "The rounds were cut off, and more may be gained. Raise --max-rounds."
_PAYMENT = ["payer", "payee", "kind", "plant"]


def show_baseline(result: Baseline) -> None:
    """Print what each plant earns with no payment."""
    case = result.case
    say(headline(case, result.flow_step, own_steps=result.flow_steps), "bold")
    say(f"With no payments the river earns {earned(result.alone.total, case)}.")
    say("\n".join([*context(result), ""]))
    rows = [
        [
            name,
            case.plant(name).owner_name,
            money(plan.revenue),
            f"{plan.power_mw.sum() * case.step_hours:,.1f}",
            figure(round(plan.spill_m3s.sum() * case.step_hours * 3600), case, "m³"),
        ]
        for name, plan in result.alone.plants.items()
    ]
    show_table(
        ["Plant", "Owner", "Revenue", "Energy (MWh)", f"Spill ({unit(case, 'm³')})"], rows, labels=2
    )


def show_equilibrium(result: Equilibrium) -> None:
    """Print the gain, each owner's part in it, who pays whom, and whether anyone would leave."""
    case, owners = result.case, len(result.alone.owners)
    say(headline(case, result.flow_step, own_steps=result.flow_steps), "bold")
    say(
        f"Alone {money(result.alone.total)}, agreed {money(result.agreed.total)}: a gain of "
        f"{earned(result.gain, case)}{relative(result.gain, result.alone.total)}."
    )
    say(f"Mechanism {result.mechanism}, rule {result.rule}, {counted(result.rounds, 'round')}.")
    say("\n".join([*context(result), ""]))
    show_table(*owner_table(result.owners, MOST_OWNERS))
    say_more(owners - MOST_OWNERS, "with smaller gains")
    say()
    if sheet := cash_table(result, MOST_OWNERS):
        show_table(*sheet)
        say()
    sums, most = len(result.payments[_PAYMENT].drop_duplicates()), max(_ROWS - 2 * owners, 3)
    show_table(*payment_table(result, most)) if sums else say("Nobody pays anybody.")
    say_more(sums - most, "smaller")
    _show_contract(result)
    say("\n".join(["", *verdict(result)]))


def _show_contract(result: Equilibrium) -> None:
    case, tariffs = result.case, tariff_summary.tariff_table(result)
    if tariffs.rows:
        say(f"\n{tariff_summary.tariff_legend(case)}")
        show_table(*tariffs._replace(rows=tariffs.rows[:MOST_OWNERS]))
        say_more(len(tariffs.rows) - MOST_OWNERS, "tariffs")
    for table in tariff_summary.price_tables(result):
        if 0 < len(tariffs.rows) <= _MOST_PRICE_ROWS and case.steps <= 25:
            say()
            show_table(*table)
    if posted := tariff_summary.posted_price_table(result):
        say("\nIf the last posted prices were simply paid, with no fee, charge or damping:")
        show_table(*posted._replace(rows=posted.rows[:MOST_OWNERS]))
    if len(result.alone.owners) > 1:
        say("\nWhat each owner would gain by not keeping the agreement:")
        questions = stability_summary.question_table(result)
        if result.tariffs.empty:  # there is no charge to remove
            headings = ["Owner", "Replanning (regret)", *questions.headings[3:]]
            questions = TextTable(headings, [[*row[:2], *row[3:]] for row in questions.rows])
        show_table(*questions._replace(rows=questions.rows[:MOST_OWNERS]))
        say_more(len(questions.rows) - MOST_OWNERS, "owners")


def context(result: Baseline) -> list[str]:
    """Return sentences on what could have been gained, and on what owners gain by themselves."""
    river, internal = result.case.network(), sum(result.internal_gain.values())
    possible = getattr(result, "possible_gain", None)
    sentences = [GainShare.from_dict(possible).sentence(result.case.currency)] if possible else []
    reaches = len(river.reach)
    crossing = len(river.handovers())
    if crossing < reaches:
        sentences.append(
            f"Alone includes {earned(internal, result.case)} that owners gain by coordinating "
            "their own neighbouring plants."
        )
    if isinstance(result, Equilibrium) and not crossing:
        sentences.append("No water passes between owners, so there is nothing to trade.")
    elif isinstance(result, Equilibrium) and crossing < reaches:
        little = ", so there is little to trade" if result.gain < internal else ""
        sentences.append(f"Water changes hands on only {crossing} of {reaches} reaches{little}.")
    if deficit := getattr(result, "deficit", 0.0):
        sentences.append(unbalanced("The rule", deficit, earned(abs(deficit), result.case)))
    if isinstance(result, Equilibrium):
        sentences += _announcements(result)
    return sentences + pond_remarks(result.case)


def _announcements(result: Equilibrium) -> list[str]:
    """Say what the split starts from, and which announcements the true plants do not bear out."""
    sentences = [
        f"{owner} announces a go-alone schedule that would cost it {earned(cost, result.case)} to "
        "keep: a threat, or the plan of another plant than its own."
        for owner, cost in result.announcement_cost.items()
    ]
    if any(abs(own - result.alone.owners[o]) > CENT for o, own in result.no_deal.items()):
        sentences.append(measured_from(result.no_deal, result.natural_flow is not None))
    acting = {each["name"] for each in result.settings["behaviours"].values()}
    if result.announcement_cost and "rights" not in result.settings and acting != {"declare"}:
        sentences.append("With --rights selfish, no threat counts.")
    if result.announced and (result.payments["kind"] == "deviation").any():
        sentences.append("A declared plant cannot deliver, so the owners replan under the tariffs.")
    return sentences


def cash_table(result: Equilibrium, most: int) -> TextTable | None:
    """Return each income as cash and as the change in stored value, if there is any of that."""
    parts = []
    for outcome in (result.alone, result.agreed):
        stored = pd.Series({name: plan.accounts["stored"] for name, plan in outcome.plants.items()})
        stored = stored.groupby(result.case.network().owner.get, sort=False).sum()
        parts += [pd.Series(outcome.owners) - stored, stored]
    if not (parts[1].any() or parts[3].any()):
        return None
    rows = [[owner, *(money(part[owner]) for part in parts)] for owner in result.alone.owners]
    return TextTable(
        ["Owner", "Cash alone", "Stored alone", "Cash agreed", "Stored agreed"], rows[:most]
    )


def payment_table(result: Equilibrium, most: int) -> TextTable:
    """Return the largest sums, in the river's order, each with the steps that it is paid for."""
    groups = result.payments.fillna({"plant": "", "payer": "(outside)"}).groupby(
        _PAYMENT, sort=False
    )
    shown = groups["amount"].sum().nlargest(most).index
    rows = [
        [str(key[0]), str(key[1]), _reason(result, payments), money(payments["amount"].sum())]
        for key, payments in groups
        if key in shown
    ]
    purpose = "For" if result.case.start else "For (by step, from 0)"
    return TextTable(["Payer", "Payee", purpose, "Amount"], rows, 3)


def _reason(result: Equilibrium, payments: pd.DataFrame) -> str:
    kind, plant = payments["kind"].iloc[0], payments["plant"].iloc[0]
    if kind == "offer":
        return f"{plant}'s release in {during(result.case, payments['step'])}"
    if payment_name(kind, plant) != "fee":
        return f"{kind} of {plant}" if kind == "deviation" else kind
    change_m3s = result.agreed.plants[plant].release_m3s - result.alone.plants[plant].release_m3s
    large = np.abs(change_m3s) > np.abs(change_m3s).max() / 4
    ways = {"more": large & (change_m3s > 0), "less": large & (change_m3s < 0)}
    parts = [
        f"{way} in {during(result.case, np.flatnonzero(at), 3)}"
        for way, at in ways.items()
        if at.any()
    ]
    return f"fee: {plant} releases {'; '.join(parts) or 'as before'}"


def verdict(result: Equilibrium) -> list[str]:
    """Return sentences on whether the rounds ended, the schedules are kept, and the deal holds."""
    unfinished = [] if result.converged else [CUT_OFF]
    return [*unfinished, *stability_summary.keeping(result), *stability_summary.verdict(result)]
