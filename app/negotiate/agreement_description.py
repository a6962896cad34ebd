"""Describe going alone, and an agreement: its gain, its payments, its tariffs and its verdict."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    Table,
    advice,
    detail,
    largest,
)
from tailrace.app.glossary import MEANINGS, meanings, rule_in_words
from tailrace.app.negotiate import stability_description as stability
from tailrace.app.negotiate.no_gain_at_prices import why_prices_won_nothing
from tailrace.app.net_payments import gross_payments, net_payments
from tailrace.app.periods import clock, during, spans_days
from tailrace.app.phrases import (
    all_digits,
    amount,
    counted,
    earned,
    figure,
    listed,
    measured_from,
    money,
    money_unit,
    river_name,
    river_size,
    tailwater_remark,
    unbalanced,
    unit,
)
from tailrace.app.shared_parts import MOST_OWNERS
from tailrace.market.contracts.payments import payment_name
from tailrace.market.equilibrium import Baseline, Equilibrium
from tailrace.planning.optimum.gain_share import GainShare
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT, Outcome

_OUTSIDE = "Someone outside the river"
_SET_OFF = "Sums that would go back and forth, or in a circle, are set off against each other."
_LARGE_PART = 0.2  # of the gain: if so much rests on ties, the first lines say so
_SCREEN_ROWS = 14  # shared by the payments and the two tables of owners
_FEWEST_PAYMENTS = 3
# A terminal lists the prices step by step only for a few tariffs and a day of hours.
_MOST_TARIFFS_PRICED = 4
_MOST_STEPS_PRICED = 25
_STEPS_A_LINE = 12


def describe_schedule(result: Baseline) -> Description:
    """Say what each plant earns with no payment."""
    case = result.case
    opening: list[Part] = [
        f"With no payments the river earns {earned(result.alone.total, case)}.",
        detail(
            "No agreement is proposed: each owner plans for itself, with the water that reaches it."
        ),
        shared_parts.period_and_currency(case),
    ]
    sections: dict[str, list[Part]] = {
        "What each plant earns": [
            _plant_table(case, result.alone),
            *_shareholders_incomes(case, result.alone),
            _internal_gain(result),
            tailwater_remark(case),
        ],
        "Figures": [Figures(result)],
        "Releases": [shared_parts.planned_releases(case, result.alone)],
    }
    size = river_size(case, result.flow_step, result.flow_steps)
    return Description(river_name(case), size, opening, sections)


def _plant_table(case: Case, outcome: Outcome) -> Table:
    river = case.network()
    headings = ["Plant", "Owner", "Revenue", "Energy (MWh)", f"Spill ({unit(case, 'm³')})"]
    rows = []
    for name, plan in outcome.plants.items():
        made_mwh = np.maximum(plan.power_mw, 0).sum() * case.step_hours
        spill = figure(round(plan.spill_m3s.sum() * case.step_hours * 3600), case, "m³")
        rows.append([name, river.owner[name], money(plan.revenue), f"{made_mwh:,.1f}", spill])
        if river.pump_m3s:
            bought_mwh = np.maximum(-plan.power_mw, 0).sum() * case.step_hours
            rows[-1].append(f"{bought_mwh:z,.1f}" if name in river.pump_m3s else "")
    return Table([*headings, "Pumping (MWh)"] if river.pump_m3s else headings, rows, labels=2)


def _shareholders_incomes(case: Case, outcome: Outcome) -> list[Part]:
    """Return each owner's income, where the plants' revenues do not show it."""
    shares = shared_parts.shares_table(case)
    if shares is None:
        return []
    rows = [[owner, money(income)] for owner, income in outcome.owners.items()]
    return [shares, Table(["Owner", "Income"], rows, key_rows=range(MOST_OWNERS))]


def describe_negotiation(result: Equilibrium) -> Description:
    """Say what is proposed, who earns and pays what, and whether anyone would leave."""
    case = result.case
    how = (
        f"Mechanism {result.mechanism}, rule {rule_in_words(result.rule, result.settings)}, "
        f"{counted(result.rounds, 'round')}."
    )
    opening = proposal(result)
    evidence = []
    if is_proposed(result):
        opening += stability.verdict(result)
        evidence = stability.evidence(result)
    else:
        opening += stability.without_agreement(result)
    sections: dict[str, list[Part]] = {
        "Who earns what": [*incomes(result), how, *context(result), _small_ties(result)],
        "Who pays whom": payments(result),
        "Does it hold?": evidence,
        "Tariffs": tariffs(result),
        "Releases": [meanings("Release"), detail(*releases(result))],
        "Figures": [Figures(result)],
        "Assumptions": [shared_parts.assumptions(case, result.settings, result.flow_step)],
        "The tariffs as billed": tariffs_as_billed(result),
    }
    size = river_size(case, result.flow_step, result.flow_steps)
    return Description(river_name(case), size, opening, sections, leading_figures(result))


def leading_figures(result: Equilibrium) -> Figures:
    """Return the chart of the releases, and the drawing of the river."""
    return Figures(result, ("changes", "map"))


def is_proposed(result: Equilibrium) -> bool:
    """Return whether the negotiation ended in anything to sign."""
    return abs(result.gain) > CENT or not result.payments.empty


def proposal(result: Equilibrium) -> list[Part]:
    """Say what is gained, who pays whom, and when."""
    case, alone, agreed = result.case, result.alone, result.agreed
    if not is_proposed(result):
        return [
            "No agreement is proposed: none was found that beats planning alone.",
            why_prices_won_nothing(result),
            f"Alone, the owners together earn {earned(alone.total, case)}.",
            shared_parts.period_and_currency(case),
        ]
    return [
        *shared_parts.gain_sentences(case, alone, agreed),
        _ties(result) if _rests_on_ties(result) else "",
        detail(shared_parts.between_owners(result.payments, case)),
        shared_parts.period_and_currency(case),
    ]


def context(result: Equilibrium) -> list[Part]:
    """Return sentences on what could have been gained, and on what the split starts from."""
    case = result.case
    sentences: list[Part] = []
    if result.possible_gain:
        sentences.append(GainShare.from_dict(result.possible_gain).sentence(case.currency))
    sentences += [_internal_gain(result), _room_to_trade(result)]
    if result.deficit:
        sentences.append(unbalanced("The rule", result.deficit, earned(abs(result.deficit), case)))
    sentences += [*_announcements(result), tailwater_remark(case)]
    return [sentence for sentence in sentences if sentence]


def _rests_on_ties(result: Equilibrium) -> bool:
    return (result.costless_gain or 0.0) >= _LARGE_PART * result.gain


def _small_ties(result: Equilibrium) -> Part:
    return None if _rests_on_ties(result) else detail(_ties(result))


def _ties(result: Equilibrium) -> str:
    """Say how much of the gain would be there if the sellers only broke their ties otherwise."""
    if not result.costless_gain or result.costless_gain < CENT:
        return ""
    if result.costless_gain > result.gain - CENT:
        part = "All of the gain"
    else:
        part = f"At least {amount(result.costless_gain, result.case)} of the gain"
    return f"{part} rests on ties: it costs the sellers nothing."


def _count_reaches(case: Case) -> tuple[int, int]:
    """Return how many reaches join two owners, and how many there are."""
    river = case.network()
    return len(river.handovers()), len(river.reach)


def _internal_gain(result: Baseline) -> str:
    between_owners, reaches = _count_reaches(result.case)
    gain = sum(result.internal_gain.values())
    if between_owners == reaches and gain < CENT:
        return ""
    gain_text = earned(gain, result.case)
    return f"Alone includes {gain_text} that owners gain by coordinating their own plants."


def _room_to_trade(result: Equilibrium) -> str:
    between_owners, reaches = _count_reaches(result.case)
    if result.case.network().has_shared_plants:
        return ""  # a shareholder may trade on any reach
    if not between_owners:
        return "No water passes between owners, so there is nothing to trade."
    if between_owners == reaches:
        return ""
    text = f"Water changes hands on only {between_owners} of {reaches} reaches"
    if result.gain < sum(result.internal_gain.values()):
        return f"{text}, so there is little to trade."
    return f"{text}."


def _announcements(result: Equilibrium) -> list[Part]:
    """Say what the split starts from, and which announcements the true plants do not bear out."""
    sentences: list[Part] = [
        f"{owner} announces a go-alone schedule that would cost it {earned(cost, result.case)} to "
        "keep: a threat, or the plan of another plant than its own."
        for owner, cost in result.announcement_cost.items()
    ]
    alone = result.alone.owners
    if any(abs(income - alone[owner]) > CENT for owner, income in result.no_deal.items()):
        sentences.append(measured_from(result.no_deal, result.natural_flow is not None))
    behaviours = {each["name"] for each in result.settings["behaviours"].values()}
    if result.announcement_cost and "rights" not in result.settings and behaviours != {"declare"}:
        sentences.append(advice("With --rights selfish, no threat counts."))
    if result.announced and (result.payments["kind"] == "deviation").any():
        sentences.append("A declared plant cannot deliver, so the owners replan under the tariffs.")
    return sentences


def incomes(result: Equilibrium) -> list[Part]:
    """Return each owner's income; and, if stored water has a value, its part in that."""
    case = result.case
    parts = [detail(f"In {money_unit(case)}:"), *shared_parts.incomes(result.owners)]
    shares = shared_parts.shares_table(case)
    if shares:
        parts.append(detail("An owner's revenue includes its part of each shared plant's.", shares))
    stored_alone = _stored_value(case, result.alone)
    stored_agreed = _stored_value(case, result.agreed)
    if not (any(stored_alone.values()) or any(stored_agreed.values())):
        return parts
    rows = []
    for owner, alone in result.alone.owners.items():
        cash_alone = alone - stored_alone[owner]
        cash_agreed = result.agreed.owners[owner] - stored_agreed[owner]
        sums = cash_alone, stored_alone[owner], cash_agreed, stored_agreed[owner]
        rows.append([owner, *map(money, sums)])
    headings = ["Owner", "Cash alone", "Stored alone", "Cash agreed", "Stored agreed"]
    table = Table(headings, rows, caption="The incomes' two parts:", key_rows=range(MOST_OWNERS))
    return [*parts, table, meanings("Stored")]


def _stored_value(case: Case, outcome: Outcome) -> dict[str, float]:
    """Return the change in the value of each owner's stored water."""
    stored = {name: plan.accounts["stored"] for name, plan in outcome.plants.items()}
    return case.network().by_owner(stored)


def payments(result: Equilibrium) -> list[Part]:
    """Return every sum that is paid, net, and what it buys."""
    net, gross = net_payments(result.payments), gross_payments(result.payments)
    if not net:
        return ["Nobody pays anybody."]
    paid = result.payments.fillna({"plant": "", "payer": _OUTSIDE, "payee": _OUTSIDE})
    paid["kind"] = list(map(payment_name, paid["kind"], paid["plant"]))
    rows: list[tuple[str, str, str, float]] = []
    for pair, total in net.items():
        payer, payee = (_OUTSIDE if party is None else party for party in pair)
        own = paid[(paid["payer"] == payer) & (paid["payee"] == payee)]
        if abs(total - gross.get(pair, 0.0)) >= CENT:
            rows.append((payer, payee, _net_purpose(own), total))
            continue
        for key, items in own.groupby(["kind", "plant"], sort=False):
            kind, plant = map(str, key)
            purpose = _purpose(result, kind, plant, items["step"])
            rows.append((payer, payee, purpose, items["amount"].sum()))
    room = max(_SCREEN_ROWS - 2 * len(result.alone.owners), _FEWEST_PAYMENTS)
    table = Table(
        ["Payer", "Payee", "For", "Amount"],
        [[*words, money(total)] for *words, total in rows],
        labels=3,
        key_rows=largest((row[-1] for row in rows), room),
    )
    is_set_off = any(abs(total - net.get(pair, 0.0)) >= CENT for pair, total in gross.items())
    lump_sums = [kind for kind in paid["kind"].str.capitalize().unique() if kind in MEANINGS]
    return [
        detail(f"In {money_unit(result.case)}:"),
        table,
        advice("payments.csv has every item.", after=_SET_OFF) if is_set_off else None,
        meanings(*lump_sums),
    ]


def _net_purpose(items: pd.DataFrame) -> str:
    """Say what a payer's items were for, before other sums were set off against them."""
    plants = [plant for plant in items["plant"].unique() if plant]
    purposes = [f"the release of {listed(plants)}"] if plants else []
    purposes += [f"a {kind}" for kind in items.loc[items["plant"] == "", "kind"].unique()]
    return f"Net, for {listed(purposes)}" if purposes else "Net"


def _purpose(result: Equilibrium, kind: str, plant: str, steps: "pd.Series[int]") -> str:
    if not plant:
        return kind.capitalize()
    if kind == "deviation":
        return f"A departure from the schedule of {plant}"
    if kind == "offer":
        when = during(result.case, steps)
        if not result.case.start:
            when = f"steps {when}" if len(steps) > 1 else f"step {when}"
        return f"The release of {plant} in {when}"
    return f"{kind.capitalize()}: {_change(result, plant)}"


def _change(result: Equilibrium, plant: str) -> str:
    change = shared_parts.change_of_plant(result.case, result.alone, result.agreed, plant)
    return f"{plant} {change}"


def releases(result: Equilibrium) -> list[Part]:
    """Return the agreed releases, and how those change that are paid for step by step."""
    plants = result.payments.loc[result.payments["kind"] == "offer", "plant"].unique()
    changes = [f"Plant {_change(result, plant)}." for plant in plants]
    if changes and not result.case.start:
        changes.append("The payments count the steps from 0.")
    main = shared_parts.main_changes(result.case, result.alone, result.agreed)
    return [changes or main, shared_parts.release_schedule(result.case, result.agreed)]


def tariffs(result: Equilibrium) -> list[Part]:
    """Return the terms on which water passes between owners, and their prices over time."""
    case = result.case
    signed = result.tariffs.to_dict("records")
    if not signed:
        return []
    rows = []
    for tariff in signed:
        prices = tariff["price_per_m3"]
        low, high = _per_1000_m3([min(prices), max(prices)])
        price = low if low == high else f"{low} to {high}"
        [charge] = _per_1000_m3([tariff["charge_per_m3"]])
        parties = [tariff["plant"], tariff["seller"], tariff["buyer"]]
        rows.append([*parties, money(tariff["fee"]), price, charge])
    caption = (
        "The fee pays for the agreed release. Each m³ more earns its step's price, each m³ less "
        f"costs it, and both cost the charge; these are in {_price_unit(case)}."
    )
    if any(case.plant(tariff["plant"]).pumps for tariff in signed):
        caption += " Pumping counts as a negative release."
    headings = ["Release of", "Seller", "Buyer", "Fee", "Price", "Charge"]
    return [
        Table(headings, rows, 3, caption, key_rows=range(MOST_OWNERS)),
        _beside_the_fees(result),
        Detail(
            [f"Fees are in {money_unit(case)}. Prices and charges are rounded here."],
            short=_rounded_prices(case, signed),
        ),
        meanings("Tariff", "Fee", "Price", "Charge"),
        advice(
            "They are rounded here. The report, tariffs.csv and tariff_prices.csv have them as "
            "billed."
        ),
    ]


def _beside_the_fees(result: Equilibrium) -> str:
    """Name the lump sums that belong to no tariff, without which the fees would not add up."""
    others = result.payments[result.payments["plant"].isna()]
    if not net_payments(others):
        return ""
    paid = shared_parts.between_owners(others, result.case)
    return f"Beside these fees, there are lump sums: {paid}"


def tariffs_as_billed(result: Equilibrium) -> list[Part]:
    """Return each tariff's releases and prices, with the digits that a bill is made from."""
    tables = [_billed_prices(result.case, tariff) for tariff in result.tariffs.to_dict("records")]
    why = "These have every digit that a bill is made from. Each row holds until the next."
    return [detail(why, *tables)] if tables else []


def _price_unit(case: Case) -> str:
    return f"{case.currency or 'money'} per 1,000 m³"


def _per_1000_m3(prices_per_m3: Iterable[float]) -> list[str]:
    """Return prices as text, with as many decimals as three figures of the largest need."""
    prices = 1000 * np.array(prices_per_m3)
    decimals = max(2 - int(np.floor(np.log10(np.abs(prices).max() or 1))), 0)
    return [f"{price:z,.{decimals}f}" for price in prices]


def _billed_prices(case: Case, tariff: dict[Any, Any]) -> Table:
    """Return one tariff's releases and prices with all their digits."""
    columns = {"Agreed release (m³/s)": [all_digits(flow) for flow in tariff["release"]]}
    prices = [all_digits(1000 * price) for price in tariff["price_per_m3"]]
    fixed = f"a charge of {all_digits(1000 * tariff['charge_per_m3'])}"
    if len(set(prices)) > 1:
        columns[f"Price ({_price_unit(case)})"] = prices
    else:
        fixed = f"a price of {prices[0]} and {fixed}"
    caption = f"The release of {tariff['plant']}, with {fixed} {_price_unit(case)}:"
    return shared_parts.by_clock(case, columns, caption)


def _rounded_prices(case: Case, signed: list[dict[Any, Any]]) -> list[Table]:
    """Return every tariff's prices in a few lines, with the steps across."""
    if len(signed) > _MOST_TARIFFS_PRICED or case.steps > _MOST_STEPS_PRICED:
        return []
    times = case.clock_times()
    if times:
        headings = ["From", *(clock(time, spans_days(times)) for time in times[:-1])]
    else:
        headings = ["Hour" if case.step_minutes == 60 else "Step", *map(str, range(case.steps))]
    rows = [[tariff["plant"], *_per_1000_m3(tariff["price_per_m3"])] for tariff in signed]
    steps = range(1, len(headings))
    return [
        Table(headings, rows).with_columns([0, *steps[first : first + _STEPS_A_LINE]])
        for first in range(0, len(steps), _STEPS_A_LINE)
    ]
