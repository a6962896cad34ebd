"""The parts that several kinds of result share: incomes, payments, releases and terms."""

from collections.abc import Callable, Mapping
from itertools import count, groupby
from typing import Any

import numpy as np
import pandas as pd

from tailrace.app.description import Clauses, Detail, Part, Table, detail, largest, small_print
from tailrace.app.glossary import idea_of, key_in_words, meanings, rule_in_words
from tailrace.app.net_payments import net_payments
from tailrace.app.periods import SumPeriod, clock_labels, period_sentence
from tailrace.app.phrases import (
    amount,
    counted,
    currency_sentence,
    earned,
    figure,
    listed,
    money,
    quantity,
    relative,
    rounded,
    shares_in_words,
    unit,
)
from tailrace.core.arrays import Floats
from tailrace.market.terms.keys import FeeClause
from tailrace.market.terms.schema import StandingTerms
from tailrace.market.terms.wording import (
    Provision,
    general_provisions,
    payer_and_payee,
    release_provisions,
)
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT, Outcome

MOST_OWNERS = 16  # in a terminal's table
_MOST_NAMED = 5  # in a sentence
_MOST_CHANGES = 2
_MOST_STEPS_LISTED = 200  # a week of hours is a few pages, and a year is a book
_NO_CHANGE_M3S = 1e-6
_ROLES = {
    "mechanism": "How schedules are found",
    "deal_rule": "How each deal is paid",
    "settlement_rule": "How the gain is divided",
    "generator": "How prices are drawn",
}


def period_and_currency(case: Case) -> Part:
    """Say for which dates a result is made, and in which money. A terminal gives only dates."""
    period = period_sentence(case)
    return Detail(
        [small_print(f"{period} {currency_sentence(case)}")], [period] if case.start else []
    )


def gain_sentences(case: Case, alone: Outcome, agreed: Outcome) -> list[str]:
    """Say what the owners earn by agreeing, and what they earn without."""
    gain = agreed.total - alone.total
    return [
        f"Agreeing on when to release water {'loses' if gain < -CENT else 'gains'} the owners "
        f"{earned(abs(gain), case)}{relative(gain, alone.total)}.",
        f"Together they earn {money(agreed.total)}, against {money(alone.total)} if each plans "
        "alone.",
    ]


def incomes(
    owners: pd.DataFrame, caption: str = "", as_text: Callable[[float, str], str] = money
) -> list[Part]:
    """Return each owner's income, alone and agreed, and what the columns mean."""
    signs = {"alone": "", "revenue": "", "net_payments": "+", "income": "", "gain": "+"}
    rows = [
        [str(owner), *(as_text(row[name], sign) for name, sign in signs.items())]
        for owner, row in owners.iterrows()
    ]
    headings = ["Alone", "Revenue", "Payments", "Income", "Gain"]
    most_at_stake = largest(owners["gain"].abs(), MOST_OWNERS)
    return [
        Table(["Owner", *headings], rows, caption=caption, key_rows=most_at_stake),
        meanings(*headings),
    ]


def shares_table(case: Case) -> Table | None:
    """Return who runs each shared plant, and who gets its revenue."""
    river = case.network()
    rows = [
        [name, river.owner[name], shares_in_words(river, name)]
        for name in river.order
        if river.is_shared(name) and (case.plant(name).groups or name not in river.intake)
    ]
    return Table(["Shared plant", "Run by", "Revenue goes to"], rows, labels=3) if rows else None


def between_owners(payments: pd.DataFrame, case: Case) -> str:
    """Return the largest net sums that pass between owners, and then any deficit."""
    net = {pair: paid for pair, paid in net_payments(payments).items() if None not in pair}
    pairs = sorted(net, key=net.__getitem__, reverse=True)
    texts = [f"{a} pays {b} {amount(net[a, b], case)}" for a, b in pairs[:_MOST_NAMED]]
    sentences = [f"{listed(texts, _MOST_NAMED)}."] if texts else []
    if len(pairs) > _MOST_NAMED:
        sentences.append("The other payments are smaller.")
    outside = payments.loc[payments["payer"].isna(), "amount"].sum()
    if abs(outside) >= CENT:
        way = "pay in" if outside > 0 else "be paid"
        sentences.append(f"Someone outside the river must {way} {amount(abs(outside), case)}.")
    return " ".join(sentences) or "Nobody pays anybody."


def payers_and_payees(net: Mapping[str, float], case: Case) -> str:
    """Return "A pays 5.00 USD; B receives 5.00 USD", from what each receives less what it pays."""
    largest_first = sorted(net, key=lambda owner: -abs(net[owner]))
    sides = []
    for sign, verb in ((-1, "pay"), (1, "receive")):
        owners = [owner for owner in largest_first if sign * net[owner] >= CENT]
        named = owners if len(owners) <= _MOST_NAMED else owners[: _MOST_NAMED - 1]
        texts = [f"{owner} {verb}s {amount(abs(net[owner]), case)}" for owner in named]
        others = owners[len(named) :]
        if others:
            total = amount(sum(abs(net[owner]) for owner in others), case)
            texts.append(f"{len(others)} others {verb} {total} in all")
        sides.append(listed(texts, _MOST_NAMED))
    return "; ".join(filter(None, sides)) or "nobody pays anybody"


def fixed_fee(release: FeeClause, currency: str, period: SumPeriod) -> str:
    """Return "Valley pays Upland 20,000 EUR a year", or what it pays in a shorter period."""
    payer, payee = payer_and_payee(release, release.yearly_fee)
    fee = f"{rounded(abs(release.yearly_fee) * period.years)} {currency}".strip()
    return f"{payer} pays {payee} {fee} {period.words}"


def fixed_fees(terms: StandingTerms, period: SumPeriod) -> str:
    """Say who pays whom in a period under some terms, the largest fee first."""
    fees = [
        f"{fixed_fee(release, period.case.currency, period)} for the release of {release.plant}"
        for release in sorted(terms.releases, key=lambda release: -abs(release.yearly_fee))
        if release.yearly_fee
    ]
    fees += [
        f"{fixed_fee(fee, period.case.currency, period)} for the share in {fee.plant}"
        for fee in terms.shareholders
        if fee.yearly_fee
    ]
    return f"As a fixed fee, {listed(fees, _MOST_NAMED)}." if fees else "There is no fixed fee."


def clauses_by_title(terms: StandingTerms) -> dict[str, Clauses]:
    """Return the numbered clauses on each release, and then those on all."""
    groups = {
        f"The release of {release.plant}": release_provisions(release, terms)
        for release in terms.releases
    }
    groups["General"] = general_provisions(terms)
    numbers = count(1)
    return {
        title: Clauses([row for each in provisions for row in _numbered(next(numbers), each)])
        for title, provisions in groups.items()
    }


def _numbered(number: int, provision: Provision) -> list[tuple[str, str]]:
    """Return a provision's row, and then one for each period that it lists."""
    rows = [(f"{number}. {provision.heading}", provision.text)]
    for place, (period, words) in enumerate(provision.items, start=1):
        rows.append((f"{number}.{place} {period}", words))
    return rows


def clauses(terms: StandingTerms | None) -> list[Clauses]:
    """Return the clauses of some terms, if there are any, with no titles between them."""
    return list(clauses_by_title(terms).values()) if terms else []


def changes_m3s(alone: Outcome, agreed: Outcome) -> dict[str, Floats]:
    """Return how much more each plant releases than alone. Pumping is a negative release."""
    return {
        name: agreed.plants[name].net_release_m3s - plan.net_release_m3s
        for name, plan in alone.plants.items()
    }


def change_in_words(case: Case, more_m3s: Floats) -> str:
    """Return "12 m³/s more from 06:00 to 13:00 and ...": the largest rise and the largest cut."""
    signs = np.where(np.abs(more_m3s) > _NO_CHANGE_M3S, np.sign(more_m3s), 0)
    runs = [list(steps) for sign, steps in groupby(range(len(signs)), signs.__getitem__) if sign]
    if not runs:
        return "as it would alone"
    by_volume = sorted(runs, key=lambda run: abs(more_m3s[run].sum()))
    largest_by_sign = {signs[run[0]]: run for run in by_volume}
    times = clock_labels(case)
    texts = []
    for run in sorted(largest_by_sign.values()):
        sizes_m3s = np.abs(more_m3s[run])
        size = quantity(sizes_m3s.max(), case, "m³/s")
        if np.ptp(sizes_m3s) > _NO_CHANGE_M3S:
            size = f"up to {size}"
        way = "more" if signs[run[0]] > 0 else "less"
        texts.append(f"{size} {way} from {times[run[0]]} to {times[run[-1] + 1]}")
    if len(runs) > len(texts):
        return f"{listed(texts)}, with {counted(len(runs) - len(texts), 'other change')}"
    return listed(texts)


def change_of_plant(case: Case, alone: Outcome, agreed: Outcome, plant: str) -> str:
    """Return "releases 12 m³/s more from ...", and likewise what a plant pumps."""
    before, after = alone.plants[plant], agreed.plants[plant]
    changes = {"releases": after.release_m3s - before.release_m3s}
    if after.pumped_m3s is not None and before.pumped_m3s is not None:
        changes = {"pumps": after.pumped_m3s - before.pumped_m3s, **changes}
    verbs = [verb for verb in changes if np.abs(changes[verb]).max() > _NO_CHANGE_M3S]
    texts = (f"{verb} {change_in_words(case, changes[verb])}" for verb in verbs or ["releases"])
    return ", and ".join(texts)


def changed_plants(case: Case, alone: Outcome, agreed: Outcome) -> list[str]:
    """Return the plants whose release changes: first those that sell it, by the water moved."""
    sellers = {name for name, _ in case.network().handovers()}
    changes = changes_m3s(alone, agreed)
    names = [name for name in changes if np.abs(changes[name]).max() > _NO_CHANGE_M3S]
    return sorted(names, key=lambda name: (name not in sellers, -np.abs(changes[name]).sum()))


def main_changes(case: Case, alone: Outcome, agreed: Outcome) -> str:
    """Return sentences on the changes that matter most."""
    names = changed_plants(case, alone, agreed)
    shown = names[:_MOST_CHANGES]
    texts = [f"Plant {name} {change_of_plant(case, alone, agreed, name)}." for name in shown]
    others = [name for name in names if name not in shown]
    if others:
        texts.append(f"The releases of {listed(others)} change too.")
    return " ".join(texts) or "No release changes."


def by_clock(case: Case, columns: dict[str, list[str]], caption: str) -> Table:
    """Return a table with a row for each time at which any of the columns changes."""
    rows: list[list[str]] = []
    for step, time in enumerate(clock_labels(case)[:-1]):
        cells = [column[step] for column in columns.values()]
        if not rows or cells != rows[-1][1:]:
            rows.append([time, *cells])
    return Table(["From", *columns], rows, caption=caption)


def release_schedule(case: Case, outcome: Outcome, kind: str = "agreed") -> Table:
    """Return every plant's releases."""
    columns = {
        name: [figure(flow_m3s, case, "m³/s") for flow_m3s in plan.net_release_m3s]
        for name, plan in outcome.plants.items()
    }
    caption = (
        f"The {kind} release of each plant, in {unit(case, 'm³/s')}. Each row holds until the "
        f"next, and the last until {clock_labels(case)[-1]}."
    )
    if any(plant.pumps for plant in case.plants):
        caption += " A negative release is pumped."
    return by_clock(case, columns, caption)


def planned_releases(case: Case, outcome: Outcome) -> Part:
    """Return the releases of a plan that nobody signs, unless they are too many to list."""
    if case.steps > _MOST_STEPS_LISTED:
        return None
    return detail(release_schedule(case, outcome, "planned"))


def assumptions(case: Case, settings: Mapping[str, Any], flow_step: float | None) -> Part:
    """Return the model's assumptions, and the plug-ins with their parameters."""
    plugins = {role: settings.get(key) for key, role in _ROLES.items()}
    plugins |= {f"How {owner} bargains": each for owner, each in settings["behaviours"].items()}
    rows = [
        (role, _plugin_in_words(plugin, settings)) for role, plugin in plugins.items() if plugin
    ]
    ends = (
        "arrives at the start, as if the period repeated"
        if case.boundary == "cyclic"
        else "is credited at a stated value"
    )
    owners = len(case.network().owners)
    grid = f", and releases in steps of {quantity(flow_step, case, 'm³/s')}" if flow_step else ""
    return detail(
        f"The river has {counted(len(case.plants), 'plant')} and {counted(owners, 'owner')}. It is "
        f"planned in {counted(case.steps, 'step')} of {case.step_minutes:g} min{grid}.",
        "Every owner takes the prices as given, and plans as if it knew them and the inflows for "
        "the whole period. Water takes a fixed time to travel; what is still on its way at the end "
        f"{ends}.",
        Clauses([*rows, ("Random seed", str(settings["seed"]))]),
    )


def _plugin_in_words(plugin: dict[str, Any], settings: Mapping[str, Any]) -> str:
    name = plugin["name"]
    is_rule = plugin in (settings.get("deal_rule"), settings.get("settlement_rule"))
    called = rule_in_words(name, settings) if is_rule else name
    return with_parameters(f"{called}: {idea_of(name, settings)}", plugin)


def with_parameters(text: str, plugin: dict[str, Any]) -> str:
    """Return some words on a plug-in, followed by those of its parameters that have a value."""
    parameters = []
    for name, value in plugin["parameters"].items():
        if isinstance(value, dict):
            value = listed([f"{key} {each}" for key, each in value.items()], len(value))
        if value not in (None, ""):
            parameters.append(f"{key_in_words(name)}: {value}")
    return f"{text} ({'; '.join(parameters)})" if parameters else text
