"""The summaries of going alone and of an agreement, each for one screen."""

import numpy as np

from tailrace.app.console import money, say, show_table
from tailrace.app.phrases import amount, counted, headline, listed, relative, step_ranges
from tailrace.market.equilibrium import CENT, Baseline, Equilibrium
from tailrace.planning.share import GainShare
from tailrace.river.network import River

MOST_OWNERS = 16
_ROWS = 18  # shared by the owners and the payments


def show_baseline(result: Baseline) -> None:
    """Print what each plant earns with no payment."""
    case = result.case
    say(headline(case, result.flow_step), "bold")
    say(f"With no payments the river earns {amount(result.alone.total, case)}.\n")
    rows = [
        [
            name,
            case.plant(name).owner_name,
            money(plan.revenue),
            f"{plan.power_mw.sum() * case.step_hours:,.1f}",
            f"{plan.spill_m3s.sum() * case.step_hours * 3600:,.0f}",
        ]
        for name, plan in result.alone.plants.items()
    ]
    show_table(["Plant", "Owner", "Revenue", "Energy (MWh)", "Spill (m³)"], rows, labels=2)
    _show_internal(result)


def show_equilibrium(result: Equilibrium) -> None:
    """Print the gain, each owner's part in it, who pays whom, and whether anyone would leave."""
    case = result.case
    say(headline(case, result.flow_step), "bold")
    say(
        f"Alone {money(result.alone.total)}, agreed {amount(result.agreed.total, case)}: a gain of "
        f"{money(result.gain)}{relative(result.gain, result.alone.total)}."
    )
    say(f"Mechanism {result.mechanism}, rule {result.rule}, {counted(result.rounds, 'round')}.")
    if result.possible_gain:
        say(str(GainShare.from_dict(result.possible_gain)))
    _show_internal(result)
    say()
    _show_owners(result)
    say()
    _show_payments(result, max(_ROWS - len(result.alone.owners), 3))
    say()
    _show_verdict(result)


def _show_internal(result: Baseline) -> None:
    river = River(result.case)
    crossing = sum(river.owner[a] != river.owner[b] for a, b in river.graph.edges)
    if crossing == len(river.graph.edges):
        return
    say(
        f"Alone includes {money(sum(result.internal_gain.values()))} that owners gain by "
        "coordinating their own neighbouring plants."
    )
    if isinstance(result, Equilibrium):
        little = (
            ", so there is little to trade"
            if result.gain < sum(result.internal_gain.values())
            else ""
        )
        say(
            f"Water changes hands on only {crossing} of {len(river.graph.edges)} reaches{little}."
            if crossing
            else "No water passes between owners, so there is nothing to trade."
        )


def _show_owners(result: Equilibrium) -> None:
    table = result.owners
    shown = table.loc[table.index.isin(table["gain"].abs().nlargest(MOST_OWNERS).index)]
    signs = {"alone": "", "revenue": "", "net_payments": "+", "income": "", "gain": "+"}
    rows = [
        [str(owner), *(money(row[name], sign) for name, sign in signs.items())]
        for owner, row in shown.iterrows()
    ]
    show_table(["Owner", "Alone", "Revenue", "Payments", "Income", "Gain"], rows)
    if len(shown) < len(table):
        say(f"and {counted(len(table) - len(shown), 'owner')} with smaller gains; --out saves all.")


def _show_payments(result: Equilibrium, most: int) -> None:
    """Print the largest sums, in the river's order, each with the steps that it is paid for."""
    if result.payments.empty:
        say("Nobody pays anybody.")
        return
    groups = result.payments.fillna({"plant": ""}).groupby(
        ["payer", "payee", "kind", "plant"], sort=False
    )
    sums = groups["amount"].sum()
    shown, rows = sums.nlargest(most).index, []
    for key, payments in groups:
        payer, payee, kind, plant = map(str, key)
        if key not in shown:
            continue
        reason = kind
        if kind == "offer":
            reason = f"{plant}'s release in {step_ranges(payments['step'])}"
        elif kind == "delivery":
            change_m3s = (
                result.agreed.plants[plant].release_m3s - result.alone.plants[plant].release_m3s
            )
            large = np.abs(change_m3s) > np.abs(change_m3s).max() / 4
            ways = {"more": large & (change_m3s > 0), "less": large & (change_m3s < 0)}
            parts = [
                f"{w} in {step_ranges(np.flatnonzero(at), 3)}" for w, at in ways.items() if at.any()
            ]
            reason = f"{plant} releases {'; '.join(parts) or 'as before'}"
        rows.append([payer, payee, reason, money(payments["amount"].sum())])
    show_table(["Payer", "Payee", "For (by step, from 0)", "Amount"], rows, labels=3)
    if len(sums) > most:
        say(f"and {counted(len(sums) - most, 'smaller sum')}; --out saves every payment.")


def _show_verdict(result: Equilibrium) -> None:
    regret, temptation = max(result.regret.values()), max(result.temptation.values())
    if not result.converged:
        say("The rounds were cut off, and more may be had. Raise --max-rounds.", "bold")
    if regret > CENT:
        leaver = max(result.regret, key=result.regret.__getitem__)
        say(f"This is no equilibrium: {leaver} would gain {money(regret)} by replanning.", "bold")
    elif result.self_enforcing:
        say("No owner gains by leaving the deal: every regret is 0.00, with no penalty.")
    else:
        tempted = [owner for owner, lure in result.temptation.items() if lure > CENT]
        say(
            f"No owner gains by leaving, given the penalties. The deal is not self-enforcing: "
            f"without them {listed(tempted)} would gain up to {money(temptation)}."
        )
    if result.below_alone:
        say(f"Worse off than alone under this rule: {listed(result.below_alone)}.", "bold")
    if result.settings["program"] != "exact":
        say(f"Plans and regret come from the inexact {result.settings['program']} program.")
