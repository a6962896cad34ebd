"""Say whether an agreement holds: would an owner replan, leave, or stay out?"""

from typing import Any

from tailrace.app.description import Part, Table, advice, detail
from tailrace.app.glossary import meanings, rule_in_words
from tailrace.app.phrases import amount, earned, listed, money, money_unit
from tailrace.app.shared_parts import MOST_OWNERS
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.games.verdicts import FAILS, HOLDS, TOO_CLOSE
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT

_NEAREST = "stay-out-first"  # the rule that holds if any does
WAYS_OUT = {
    "alone": "going alone",
    "together": "a deal of their own",
    "out": "staying out",
    "more": "better schedules",
}


def tried_all(settings: dict[str, Any]) -> str:
    """Say that a result is exact."""
    if settings["behaviours"]:
        return "Every schedule was tried, by the reports of the owners who take part."
    return "Every schedule was tried, so this is exact."


def verdict(result: Equilibrium) -> list[Part]:
    """Say whether any owner would rather not sign, or would not keep to what it has signed."""
    parts = _tested(result, result.stability) if result.stability else _untested(result)
    if result.exact and result.stability:
        parts.append(tried_all(result.settings))
    return [*parts, *_unrest(result)]


def without_agreement(result: Equilibrium) -> list[Part]:
    """Say what is known of a negotiation that ended in nothing to sign."""
    parts: list[Part] = []
    if result.exact and len(result.alone.owners) > 1:
        parts.append(tried_all(result.settings))
    found = result.stability
    if found and found["missed_gain"]:
        parts.append(_missed(found, result.case))
    elif found and found["verdict"] == FAILS:
        way = found["rests_on"]
        gain = earned(way["gain"], result.case)
        parts.append(
            f"But {listed(way['owners'], 3)} would gain {gain} by {WAYS_OUT[way['way']]}, at "
            "the others' cost."
        )
    return [*parts, *_unrest(result)]


def _unrest(result: Equilibrium) -> list[Part]:
    """Say whether an owner would replan, and whether the rounds had ended."""
    parts: list[Part] = []
    owner = max(result.regret, key=result.regret.__getitem__)
    if result.regret[owner] > CENT:
        gain = earned(result.regret[owner], result.case)
        parts.append(f"This is no equilibrium: {owner} would gain {gain} by replanning.")
    if not result.converged:
        cut_off = "The rounds were cut off, so more may be gained."
        limit = "--max-seconds" if result.settings["max_seconds"] else "--max-rounds"
        parts.append(advice(f"Raise {limit}.", after=cut_off))
    return parts


def _worse_off(result: Equilibrium) -> list[str]:
    losses = {
        owner: result.alone.owners[owner] - result.agreed.owners[owner]
        for owner in result.below_alone
    }
    largest_first = sorted(losses, key=losses.__getitem__, reverse=True)
    texts = [f"{owner} by {amount(losses[owner], result.case)}" for owner in largest_first]
    return [f"Worse off than going alone: {listed(texts)}."] if texts else []


def _untested(result: Equilibrium) -> list[Part]:
    losers = _worse_off(result)
    replayed = "scenario" in result.settings  # one scenario of a study, which has no such test
    if result.verdict == FAILS:
        return [*losers] if replayed and losers else ["The agreement fails.", *losers]
    untested = "Whether the agreement holds was not tested."
    parts: list[Part] = [
        untested if replayed else advice("--stability tests it.", after=untested),
        detail("An owner might do better by staying out of it, or with a smaller group."),
    ]
    if not losers:
        parts.append(detail("No owner is worse off than alone."))
    return [*parts, *losers]


def _tested(result: Equilibrium, found: dict[str, Any]) -> list[Part]:
    case = result.case
    if found["verdict"] == HOLDS:
        parts: list[Part] = [
            "The agreement holds: no owner or group does better by leaving or by staying out."
        ]
        if result.deficit > CENT:
            parts.append("That rests on the deficit being paid from outside.")
        return [*parts, *_worse_off(result)]
    parts = [_why_it_may_fail(found, case), *_worse_off(result)]
    if "rule_that_holds" in found:
        parts.append(f"It holds under the rule {rule_in_words(found['rule_that_holds'])}.")
    elif "stable_coalition" in found:
        parts += no_split_holds(found["stable_coalition"], case)
    elif found["missed_gain"]:
        already_said = found["rests_on"]["way"] == "more"
        parts.append(
            "More was to be had, so no split holds." if already_said else _missed(found, case)
        )
    elif found["verdict"] == FAILS:
        parts.append(f"No rule was shown to hold; {rule_in_words(_NEAREST)} comes nearest.")
    return parts


def _missed(found: dict[str, Any], case: Case) -> str:
    more = earned(found["missed_gain"], case)
    return f"More was to be had: better schedules would earn the river another {more}."


def _why_it_may_fail(found: dict[str, Any], case: Case) -> str:
    way = found["rests_on"]
    who, how = listed(way["owners"], 3), WAYS_OUT[way["way"]]
    if found["verdict"] == FAILS:
        return f"The agreement fails: {who} would gain {earned(way['gain'], case)} by {how}."
    if found["verdict"] == TOO_CLOSE:
        verb = "lose only" if way["gain"] < 0 else "gain"
        size = abs(way["gain"])
        would = f"{verb} {amount(size, case)}" if size >= CENT else "do just as well"
        return (
            f"Too close to call: {who} would {would} by {how}, "
            f"and negotiated values are uncertain by {amount(found['uncertainty'], case)}."
        )
    return "No way out that was tested pays, but the coalitions are too many to test them all."


def no_split_holds(coalition: dict[str, Any], case: Case) -> list[str]:
    """Return sentences on what is left where every split fails."""
    first = f"No split passes both tests; {rule_in_words(_NEAREST)} is the nearest."
    if len(coalition["owners"]) == 1:
        return [first, "No coalition with a gain would keep all its members."]
    return [
        first,
        f"The best coalition that no member would leave singly, and no outsider join, is "
        f"{listed(coalition['owners'], 8)}, with a gain of {earned(coalition['gain'], case)}.",
    ]


def evidence(result: Equilibrium) -> list[Part]:
    """Return what each owner would gain by each way of not keeping the agreement."""
    table = _ways_out(result)
    untested = "No group was tested, so leaving here means going alone."
    return [
        table if len(result.alone.owners) > 1 else detail(table),
        detail(untested) if result.stability is None else None,
        meanings("Holds", "Replanning", "With no charge", "Leaving", "Staying out"),
        meanings("Too close to call") if result.verdict == TOO_CLOSE else None,
        *keeping(result),
        _at_posted_prices(result),
    ]


def _ways_out(result: Equilibrium) -> Table:
    incomes = result.agreed.owners
    best_groups = result.stability["best_group"] if result.stability else {}
    stay_out = result.stay_out or {}
    rows = []
    for owner, no_deal in result.no_deal.items():
        group = best_groups.get(owner, {"owners": [owner], "gain": no_deal - incomes[owner]})
        partners = [each for each in group["owners"] if each != owner]
        rows.append(
            [
                owner,
                money(result.regret[owner]),
                money(result.temptation[owner]),
                money(group["gain"], "+"),
                f"with {listed(partners, 2)}" if partners else "alone",
                money(stay_out[owner] - incomes[owner], "+") if owner in stay_out else "not tested",
            ]
        )
    has_charges = not result.tariffs.empty
    regret = "Replanning\n(regret)" if has_charges else "Replanning (regret)"
    table = Table(
        ["Owner", regret, "With no charge\n(temptation)", "Leaving", "Best group", "Staying out"],
        rows,
        caption="What each owner would gain (+) or lose (-) by not keeping the agreement, in "
        f"{money_unit(result.case)}:",
        key_rows=range(MOST_OWNERS),
    )
    return table if has_charges else table.with_columns([0, 1, 3, 4, 5])


def keeping(result: Equilibrium) -> list[str]:
    """Return sentences on what keeps the owners to their schedules, and how sure that is."""
    case, temptation = result.case, result.temptation
    sentences = []
    if max(result.regret.values()) <= CENT:  # or else the verdict has said who would replan
        tempted = [
            f"{owner} {amount(temptation[owner], case)}"
            for owner in sorted(temptation, key=temptation.__getitem__, reverse=True)
            if temptation[owner] > CENT
        ]
        if tempted:
            sentences.append(
                "The charge keeps the schedules. Without it, replanning would gain "
                f"{listed(tempted)}."
            )
        elif result.tariffs.empty:
            sentences.append("No owner gains by replanning.")
        else:
            sentences.append("No owner gains by replanning, even with no charge.")
    river = case.network()
    reservoirs = {river.source[name]: owner for name, owner in river.owner.items()}
    operators = list(reservoirs.values())
    with_several = [owner for owner in result.regret if operators.count(owner) > 1]
    if with_several:
        sentences.append(
            f"For {listed(with_several)}, with several plants, the best response is a search, so "
            "these gains are lower bounds."
        )
    program = result.settings["program"]
    if program != "exact":
        sentences.append(f"Plans and regret come from the inexact {program} program.")
    return sentences


def _at_posted_prices(result: Equilibrium) -> Table | None:
    if not result.at_last_prices:
        return None
    rows = []
    for owner, own in result.at_last_prices.items():
        gain = own["income"] - result.alone.owners[owner]
        rows.append([owner, money(own["income"]), money(gain, "+"), money(own["regret"])])
    caption = (
        "If the last posted prices were simply paid, with no fee, charge or damping, in "
        f"{money_unit(result.case)}:"
    )
    headings = ["Owner", "Income", "Gain", "Regret"]
    return Table(headings, rows, caption=caption, key_rows=range(MOST_OWNERS))
