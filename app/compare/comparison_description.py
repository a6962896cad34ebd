"""Describe a comparison of rules on a river, which ends in a recommendation and its terms."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.compare.game_description import core_sentence, core_word
from tailrace.app.compare.rule_shortlist import (
    BEST_FIRST,
    Choice,
    best_rule,
    by_verdict,
    has_nothing_to_divide,
    marks_of,
    named_rules,
    shortlist,
    with_rules,
)
from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    Table,
    detail,
    largest,
    small_print,
)
from tailrace.app.glossary import meanings, rule_in_words, rule_meanings, title_of
from tailrace.app.negotiate.no_gain_at_prices import why_prices_won_nothing
from tailrace.app.negotiate.stability_description import WAYS_OUT, no_split_holds, tried_all
from tailrace.app.periods import period_sentence
from tailrace.app.phrases import (
    amount,
    counted,
    earned,
    gain_or_lose,
    listed,
    measured_from,
    money,
    money_unit,
    rights_sentence,
    river_name,
    river_size,
    unbalanced,
)
from tailrace.app.rule_names import AS_TYPED, MARKS_MEAN, RuleNames, for_page_and_terminal
from tailrace.core.errors import InputError
from tailrace.core.plugin_loading import Registry, find, parameters_of
from tailrace.market.games.verdicts import FAILS, HOLDS, NOT_TESTED, TOO_CLOSE
from tailrace.market.protocols import DEAL_RULES, SETTLEMENT_RULES
from tailrace.market.settings import NATURAL_FLOW
from tailrace.planning.optimum.gain_share import GainShare, per_cent
from tailrace.river.schedule import ALMOST_NOTHING, CENT
from tailrace.scenarios.compare import Comparison

_MOST_OWNERS = 5  # side by side in a terminal
_UNDER = {
    HOLDS: "holds",
    TOO_CLOSE: "is too close to call",
    NOT_TESTED: "was not tested",
    FAILS: "fails",
}
_COLUMN_MEANINGS = {
    "They\nwould": "What those who take the best way out would gain or lose by it.",
    "Below\nalone": "How many owners the rule leaves worse off than with no agreement.",
    "Of the best\nknown gain": "The agreement's gain, as a part of the best that any search found.",
}


def describe_comparison(result: Comparison) -> Description:
    """Say which rule to choose, and who gets what under the few that are worth considering."""
    if has_nothing_to_divide(result):
        return _describe_no_gain(result)
    return for_page_and_terminal(_describe, result, result.settings)


def _describe(result: Comparison, names: RuleNames) -> Description:
    case, best = result.case, best_rule(result)
    opening: list[Part] = [
        _advice(result, best),
        *shared_parts.gain_sentences(case, result.alone, result.agreed),
        small_print(
            f"This report compares {counted(len(result.rules), 'rule')} for dividing the gain."
        ),
    ]
    if _is_trifling(result):
        opening.append(
            "There is almost nothing to split, so the choice of rule hardly matters here."
        )
    if best and _has_its_schedules(result, best):
        paid = shared_parts.payers_and_payees(_net_payments(result, best["rule"]), case)
        opening.append(detail(f"Under {names.quoted(best['rule'])}, {paid}."))
    opening.append(shared_parts.period_and_currency(case))
    leading = shortlist(result)
    shown = by_verdict(result, [*leading, *named_rules(result)])
    verdicts = verdict_table(shown, names)
    columns = {name: text for name, text in _COLUMN_MEANINGS.items() if name in verdicts.headings}
    shows_all = shown.rules.keys() == result.rules.keys()
    sections: dict[str, list[Part]] = {
        "Who gets what": [
            _gain_table(shown, names),
            small_print(MARKS_MEAN),
            *_same_splits(leading, names),
            *_context(result),
            rule_meanings(shown.rules, result.settings),
        ],
        "Which rules hold?": [
            detail(f"Sums are in {money_unit(case)}."),
            verdicts,
            meanings("Holds", "Best way out", "Core", "Coalition") | columns,
            *remarks(shown, names),
            *_conclusion(result, list(leading), names),
            _other_rules(result, leading),
        ],
        "Figures": [Figures(result)],
        "Every rule": [] if shows_all else [_every_rule(result, names)],
        "Assumptions": [shared_parts.assumptions(case, result.settings, case.flow_step)],
        "Recommendation": [detail(_advice(result, best), *_terms(result, best))],
    }
    chart = Figures(result, ("changes",))
    return Description(river_name(case), river_size(case), opening, sections, chart)


def _describe_no_gain(result: Comparison) -> Description:
    case = result.case
    opening: list[Part] = [
        "No agreement was found that beats planning alone, so the rules have nothing to divide.",
        why_prices_won_nothing(result),
        *_possible_gain(result),
        detail(shared_parts.period_and_currency(case)),
    ]
    assumptions = shared_parts.assumptions(case, result.settings, case.flow_step)
    return Description(river_name(case), river_size(case), opening, {"Assumptions": [assumptions]})


def _same_splits(leading: dict[str, list[str]], names: RuleNames) -> list[str]:
    return [
        f"The same split as {names.quoted(rule)}: {names.listed(alike)}."
        for rule, alike in leading.items()
        if alike
    ]


def _other_rules(result: Comparison, leading: dict[str, list[str]]) -> Part:
    """Say how the agreement fares under the rules that the first tables leave out."""
    covered = set(leading).union(*leading.values())
    verdicts = Counter(result.stability.loc[~result.stability["rule"].isin(covered), "verdict"])
    if not verdicts:
        return None
    counts = [
        f"{_UNDER[verdict]} under {counted(verdicts[verdict], 'other rule')}"
        for verdict in BEST_FIRST
        if verdict in verdicts
    ]
    text = f"The agreement {listed(counts)}."
    return Detail(
        [f"{text} All the rules are listed after the figures."],
        short=[f"{text} Add --rule NAME to see one; --out saves all."],
    )


def _every_rule(result: Comparison, names: RuleNames) -> Detail:
    every = by_verdict(result, [*result.rules, *result.undefined])
    return detail(
        _gain_table(every, names),
        rule_meanings(every.rules, result.settings),
        verdict_table(every, names),
        *remarks(every, names),
    )


def requested_rules(result: Comparison, rules: Iterable[str]) -> Part:
    """Return the tables for those of some rules that have no row in the short description."""
    shown = {*shortlist(result), *named_rules(result)}
    missing = [rule for rule in dict.fromkeys(rules) if rule not in shown]
    requested = with_rules(result, missing)
    parts: list[Part] = [*AS_TYPED.unanswered(requested.undefined)]
    if requested.rules:
        parts = [_gain_table(requested, AS_TYPED), verdict_table(requested), *parts]
    if not parts or has_nothing_to_divide(result):
        return None
    return Detail([], short=parts)


def _is_trifling(result: Comparison) -> bool:
    gain = result.agreed.total - result.alone.total
    return not result.no_deal and gain <= ALMOST_NOTHING * abs(result.alone.total)


def _possible_gain(result: Comparison) -> list[str]:
    if not result.possible_gain:
        return []
    return [GainShare.from_dict(result.possible_gain).sentence(result.case.currency)]


def _context(result: Comparison) -> list[str]:
    """Say how much could have been gained, and what the splits are measured from."""
    sentences = _possible_gain(result)
    natural = result.settings.get("rights") == NATURAL_FLOW
    if not natural:
        sentences.append(rights_sentence(result.settings))
    if result.no_deal:
        sentences.append(measured_from(result.no_deal, natural))
    return sentences


def _gain_table(result: Comparison, names: RuleNames) -> Table:
    gains = result.gains
    rows = [["(income alone)", *(money(result.alone.owners[owner]) for owner in gains.columns)]]
    rows += [[names.label(str(rule)), *map(money, row)] for rule, row in gains.iterrows()]
    most_at_stake = largest(gains.abs().mean(), _MOST_OWNERS)
    return Table(
        ["Rule", *gains.columns],
        rows,
        caption=f"Each owner's gain over planning alone, in {money_unit(result.case)}. Add the "
        "first row for its income.",
        key_columns=[0, *(1 + place for place in most_at_stake)],
        marks=["", *marks_of(result)],
    )


def verdict_table(result: Comparison, names: RuleNames = AS_TYPED) -> Table:
    """Return each rule's verdict and best way out. Columns with nothing in them are left out."""
    rows = []
    for found, verdict in zip(
        result.stability.to_dict("records"), result.verdicts.to_dict("records"), strict=True
    ):
        in_core = core_word(verdict["in_core"])
        if found["verdict"] == FAILS and found["way"] != "out":  # even if others were not tested
            in_core = "no"
        rows.append(
            [
                names.label(found["rule"]),
                found["verdict"],
                f"{in_core}*" if verdict["close"] else in_core,
                f"{listed(found['owners'], 3)}: {WAYS_OUT[found['way']]}",
                gain_or_lose(found["gain"]),
                str(verdict["below_alone"] or ""),
                per_cent(verdict["share_high"]) if pd.notna(verdict["share_high"]) else "",
            ]
        )
    headings = ["Rule", "Verdict", "In the\ncore", "Best way out", *_COLUMN_MEANINGS]
    return Table(headings, rows, labels=4, marks=marks_of(result)).without_empty_columns()


def _rules_with(result: Comparison, verdict: str) -> list[str]:
    return list(result.stability.loc[result.stability["verdict"] == verdict, "rule"])


def remarks(result: Comparison, names: RuleNames = AS_TYPED) -> list[str]:
    """Return the sentences that go under the verdicts."""
    case, verdicts = result.case, result.verdicts
    errors = result.incomes.dropna().groupby("rule", sort=False)["standard_error"].max()
    sentences = [
        f"{names.quoted(str(rule))} is sampled, with standard errors of up to "
        f"{amount(error, case)}."
        for rule, error in errors.items()
    ]
    if _rules_with(result, TOO_CLOSE) or verdicts["close"].any():
        margin = amount(result.margin, case)
        sentences.append(f"* Too close to call: negotiated values are uncertain by {margin}.")
    if result.exact:
        sentences.append(tried_all(result.settings))
    if not verdicts["below_alone"].any():
        sentences.append("No rule in this table leaves an owner below going alone.")
    deficits = result.gains.sum(axis=1) - verdicts.set_index("rule")["gain"]
    for rule, deficit in deficits[deficits.abs() > CENT].items():
        sentences.append(unbalanced(names.quoted(str(rule)), deficit, earned(abs(deficit), case)))
    sentences.append(core_sentence(result.least_core, result.margin, case))
    if result.superadditive is False:
        sentences.append(
            "The game is not superadditive: some coalitions are worth more apart than together."
        )
    return sentences + names.unanswered(result.undefined)


def _conclusion(result: Comparison, shown: list[str], names: RuleNames) -> list[Part]:
    """Say which of the rules shown hold or, if no split can, what is left."""
    holding = _rules_with(result, HOLDS)
    if holding:
        rules = [rule for rule in shown if rule in holding] or holding
        return [f"The agreement holds under {names.listed(rules)}."]
    rest = no_split_holds(result.stable_coalition, result.case) if result.stable_coalition else []
    return ["The agreement was not shown to hold under any rule that was compared.", *rest]


def _advice(result: Comparison, best: Choice | None) -> str:
    if best is None:
        return "Recommended: no agreement. No rule here gains anything without money from outside."
    return " ".join([_recommendation(result, best), *_cautions(result, best["rule"])])


def _recommendation(result: Comparison, best: Choice) -> str:
    rule, verdict = rule_in_words(best["rule"], result.settings), best["verdict"]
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
    change = gain_or_lose(best["gain"], lambda size: amount(size, result.case))
    way = f"{listed(best['owners'], 3)} would {change} by {WAYS_OUT[best['way']]}"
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
    case = result.case
    sentences = []
    losing = result.gains < -CENT
    losers = [owner for owner in losing.columns if losing.at[rule, owner]]
    if losers:
        loss = sum(result.alone.owners[owner] - result.rules[rule][owner] for owner in losers)
        sentences.append(
            f"It leaves {listed(losers, 3)} worse off than alone, by {amount(loss, case)} in all."
        )
        other = best_rule(result, but=list(losing.index[losing.any(axis=1)]))
        if other:
            named = rule_in_words(other["rule"], result.settings)
            sentences.append(f"Of the rules that leave nobody so, the best is {named}.")
    error = result.incomes.loc[result.incomes["rule"] == rule, "standard_error"].max()
    if error > 0:
        sentences.append(
            f"Its shares are sampled, with standard errors of up to {amount(error, case)}."
        )
    return sentences


def _has_its_schedules(result: Comparison, best: Choice) -> bool:
    """A deal rule negotiates anew, and a comparison keeps the schedules of only one agreement."""
    return bool(abs(result.alone.total + best["river_gain"] - result.agreed.total) <= CENT)


def _net_payments(result: Comparison, rule: str) -> dict[str, float]:
    """Return what each owner receives under a rule, less what it pays."""
    by_plant = {name: plan.revenue for name, plan in result.agreed.plants.items()}
    revenue = result.case.network().by_owner(by_plant)
    return {owner: income - revenue[owner] for owner, income in result.rules[rule].items()}


def _terms(result: Comparison, best: Choice | None) -> list[Part]:
    """Return why a rule is recommended, and its incomes, payments and releases."""
    if best is None:
        return []
    case, rule = result.case, best["rule"]
    parts: list[Part] = [rule_meanings([rule], result.settings)]
    if best["verdict"] == HOLDS:
        parts.append(
            "Of the rules that hold, it gains the river most, and then leaves the widest margin "
            "against the best way out."
        )
    paid = _net_payments(result, rule)
    rows = []
    for owner, alone in result.alone.owners.items():
        income = result.rules[rule][owner]
        gain = money(income - alone, "+")
        rows.append([owner, money(alone), money(paid[owner], "+"), money(income), gain])
    caption = f"Its terms, in {money_unit(case)}. {period_sentence(case)}"
    table = Table(["Owner", "Alone", "Payments", "Income", "Gain"], rows, caption=caption)
    releases: list[Part]
    if _has_its_schedules(result, best):
        releases = [
            shared_parts.release_schedule(case, result.agreed),
            "A negotiation under this rule gives the tariffs that keep each owner to them.",
        ]
    else:
        table = table.with_columns([0, 1, 3, 4])  # the payments depend on the schedules
        releases = ["Its schedules are its own: negotiate under it to get them."]
    income_meaning = {"Income": "What an owner's plants earn, plus its payments."}
    return [*parts, table, meanings(*table.headings[1:]) | income_meaning, *releases]


def plugin_table(registry: Registry[Any]) -> Table:
    """Return the idea of each rule or other plug-in of one kind, and its parameters' defaults."""
    rows = []
    for name, idea in registry.ideas().items():
        try:
            defaults = parameters_of(find(name, registry)[1])
        except InputError:
            defaults = {}
        settings = (
            f"{key}.OWNER" if value == {} else f"{key}={value}" for key, value in defaults.items()
        )
        title = f"{title_of(name)}. " if registry in (DEAL_RULES, SETTLEMENT_RULES) else ""
        rows.append([name, title + idea, "\n".join(settings)])
    return Table([registry.kind.capitalize(), "Idea", "--set"], rows, labels=3)
