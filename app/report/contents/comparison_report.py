"""The report of a comparison of rules. It ends in a recommendation and its terms."""

from collections.abc import Collection
from typing import Any

from tailrace.app.compare import comparison_summary as rules
from tailrace.app.console import TextTable, money
from tailrace.app.glossary import meanings
from tailrace.app.negotiate.stability_summary import WAYS_OUT
from tailrace.app.periods import period_sentence
from tailrace.app.phrases import amount, counted, listed, money_unit, period_and_currency
from tailrace.app.report.contents import schedule_terms as schedules
from tailrace.app.report.contents.assumptions import assumptions, idea_of
from tailrace.app.report.contents.who_pays import payers_and_payees
from tailrace.app.report.layout import Contents, Part
from tailrace.core.results import rows_of
from tailrace.market.games.verdicts import FAILS, HOLDS, NOT_TESTED, TOO_CLOSE
from tailrace.river.schedule import CENT
from tailrace.scenarios.compare import Comparison

_BEST_FIRST = [HOLDS, TOO_CLOSE, NOT_TESTED, FAILS]
_COLUMNS = {
    "Gains": "What the best way out would gain those who take it.",
    "Below alone": "How many owners the rule leaves worse off than with no agreement.",
    "Of the best known gain": "The agreement's gain, as a part of the best that any search found.",
}


def contents(result: Comparison) -> Contents:
    """Return who gets what under each rule, which rules hold, and which to choose."""
    case, unit, best = result.case, money_unit(result.case), best_rule(result)
    little = " The choice hardly matters, with so little to split." * rules.is_trifling(result)
    answer = [
        _advice(result, best),
        "By agreeing on when to release water, the owners together earn "
        f"{schedules.gain_in_words(case, result.alone, result.agreed)}. This report compares "
        f"{counted(len(result.rules), 'rule')} for dividing that gain.{little}",
    ]
    if best and _on_these_schedules(result, best):
        paid = payers_and_payees(_net_payments(result, best["rule"]), case)
        answer.append(f"Under {best['rule']}, {paid}.")
    answer.append(period_and_currency(case))
    verdicts = rules.verdict_table(result)
    headings = [" ".join(heading.split()) for heading in verdicts.headings]
    before: dict[str, list[Part]] = {
        "Who gets what": [
            f"Each owner's gain over planning alone, in {unit}. Add the first row for its income.",
            rules.gain_table(result, len(result.alone.owners)),
            *rules.opening(result)[1:],
            {rule: idea_of(rule) for rule in result.rules},
        ],
        "Which rules hold?": [
            f"Sums are in {unit}, and negative where the agreement is better than the way out.",
            verdicts,
            meanings("Holds", "Best way out", "Core", "Coalition")
            | {name: _COLUMNS[name] for name in headings if name in _COLUMNS},
            *rules.remarks(result),
        ],
    }
    after = {"Assumptions": assumptions(result), "Recommendation": _recommendation(result, best)}
    return Contents(answer, before, after)


def best_rule(result: Comparison, but: Collection[str] = ()) -> dict[str, Any] | None:
    """Return the rule with the best verdict, then the largest gain, then the least urge to leave.

    One that needs money from outside the river is passed over, and so is one that gains nothing.
    """
    verdicts = result.verdicts.set_index("rule").to_dict("index")
    found = rows_of(result.stability)
    shared = result.gains.sum(axis=1)
    candidates = [
        {**row, "river_gain": gain}
        for row in found
        if (gain := verdicts[row["rule"]]["gain"]) > CENT
        and row["rule"] not in but
        and abs(shared[str(row["rule"])] - gain) <= CENT
    ]
    return min(
        candidates,
        key=lambda row: (
            _BEST_FIRST.index(row["verdict"]),
            -round(row["river_gain"], 2) * (row["verdict"] == HOLDS),
            round(row["gain"], 2),
        ),
        default=None,
    )


def _advice(result: Comparison, best: dict[str, Any] | None) -> str:
    if best is None:
        return "Recommended: no agreement. No rule here gains anything without money from outside."
    return " ".join([_choice(result, best), *_cautions(result, best["rule"])])


def _choice(result: Comparison, best: dict[str, Any]) -> str:
    rule, verdict = best["rule"], best["verdict"]
    if verdict == HOLDS:
        return (
            f"Recommended: agree, and divide the gain by the rule {rule}. It holds: no owner or "
            "group does better by leaving or by staying out."
        )
    if verdict == NOT_TESTED:
        return (
            f"Recommended, with care: the rule {rule}. No owner is worse off than alone, but it "
            "was not shown to hold, since not every way out of it was tested."
        )
    if "way" not in best:
        return f"No rule is recommended: each, {rule} too, leaves an owner worse off than alone."
    gain = amount(best["gain"], result.case, "+" * (verdict == TOO_CLOSE))
    way = f"{listed(best['owners'], 3)} would gain {gain} by {WAYS_OUT[best['way']]}"
    if verdict == TOO_CLOSE:
        return (
            f"Recommended, with care: the rule {rule}. Whether it holds is too close to call: "
            f"{way}, and that is uncertain by {amount(result.margin, result.case)}."
        )
    return (
        f"None of these rules holds. If all owners will commit all the same, {rule} comes "
        f"nearest: under it, {way}."
    )


def _cautions(result: Comparison, rule: str) -> list[str]:
    """Return what an owner should know before signing under a rule, beyond its verdict."""
    case, sentences, losing = result.case, [], result.gains < -CENT
    if losers := [owner for owner in losing.columns if losing.at[rule, owner]]:
        loss = amount(-sum(result.rules[rule][o] - result.alone.owners[o] for o in losers), case)
        sentences.append(f"It leaves {listed(losers, 3)} worse off than alone, by {loss} in all.")
        if other := best_rule(result, but=list(losing.index[losing.any(axis=1)])):
            sentences.append(f"Of the rules that leave nobody so, the best is {other['rule']}.")
    if (error := result.incomes.loc[result.incomes["rule"] == rule, "standard_error"].max()) > 0:
        sentences.append(
            f"The shares under {rule} are sampled, with standard errors of up to "
            f"{amount(error, case)}."
        )
    return sentences


def _on_these_schedules(result: Comparison, best: dict[str, Any]) -> bool:
    """A deal rule negotiates anew, and a comparison keeps the schedules of only one agreement."""
    return bool(abs(result.alone.total + best["river_gain"] - result.agreed.total) <= CENT)


def _net_payments(result: Comparison, rule: str) -> dict[str, float]:
    """Return what each owner receives under a rule, less what it pays."""
    net = dict(result.rules[rule])
    for plant in result.case.plants:
        net[plant.owner_name] -= result.agreed.plants[plant.name].revenue
    return net


def _recommendation(result: Comparison, best: dict[str, Any] | None) -> list[Part]:
    parts: list[Part] = [_advice(result, best)]
    if best is None:
        return parts
    case, rule, alone = result.case, best["rule"], result.alone.owners
    why = (
        " Of the rules that hold, it gains the river most, and then leaves the widest margin "
        "against the best way out."
    )
    parts += [" ".join(rules.conclusion(result)) + why * (best["verdict"] == HOLDS)]
    columns = {"Alone": alone, "Payments": _net_payments(result, rule)}
    columns["Income"] = result.rules[rule]
    columns["Gain"] = {owner: income - alone[owner] for owner, income in result.rules[rule].items()}
    if not (known := _on_these_schedules(result, best)):
        del columns["Payments"]
    rows = [
        [
            o,
            *(
                money(sums[o], "+" * (name in ("Payments", "Gain")))
                for name, sums in columns.items()
            ),
        ]
        for o in alone
    ]
    parts += [
        {rule: idea_of(rule)},
        f"Its terms, in {money_unit(case)}. {period_sentence(case)}",
        TextTable(["Owner", *columns], rows),
        meanings(*columns) | {"Income": "What an owner's plants earn, plus its payments."},
    ]
    if not known:
        return [*parts, f"Its schedules are its own: negotiate under {rule} to get them."]
    return [
        *parts,
        schedules.main_changes(case, result.alone, result.agreed),
        *schedules.release_schedule(case, result.agreed),
        f"For the tariffs that keep each owner to these releases, negotiate under {rule}.",
    ]
