"""Whether an agreement holds: would an owner replan, leave, or stay out?"""

from typing import Any

from tailrace.app.console import TextTable, money
from tailrace.app.phrases import amount, earned, listed
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.games.verdicts import FAILS, HOLDS, TOO_CLOSE
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT

WAYS_OUT = {"alone": "going alone", "together": "a deal of their own", "out": "staying out"}


def question_table(result: Equilibrium) -> TextTable:
    """Return what each owner would gain by each way of not keeping the agreement."""
    income, groups = result.agreed.owners, (result.stability or {}).get("best_group", {})
    rows = []
    for owner, alone in result.no_deal.items():
        group = groups.get(owner, {"owners": [owner], "gain": alone - income[owner]})
        partners = [each for each in group["owners"] if each != owner]
        outside = (result.stay_out or {}).get(owner)
        rows.append(
            [
                owner,
                money(result.regret[owner]),
                money(result.temptation[owner]),
                money(group["gain"], "+"),
                f"with {listed(partners, 2)}" if partners else "alone",
                "not tested" if outside is None else money(outside - income[owner], "+"),
            ]
        )
    replanning = ["Replanning\n(regret)", "With no charge\n(temptation)"]
    return TextTable(["Owner", *replanning, "Leaving", "", "Staying out"], rows)


def keeping(result: Equilibrium) -> list[str]:
    """Return sentences on what keeps the owners to their schedules, once they have signed."""
    case, regret, temptation = result.case, result.regret, result.temptation
    if result.tariffs.empty and result.standing_offers.empty and result.payments["plant"].any():
        return ["Tailrace 0.1 stored this result with no tariffs. Negotiate again to get them."]
    most_first = sorted(temptation, key=temptation.__getitem__, reverse=True)
    tempted = [f"{o} {amount(temptation[o], case)}" for o in most_first if temptation[o] > CENT]
    if regret[leaver := max(regret, key=regret.__getitem__)] > CENT:
        first = (
            f"This is no equilibrium: {leaver} would gain {earned(regret[leaver], case)} by "
            "replanning."
        )
    elif tempted:
        first = (
            f"The charge keeps the schedules. Without it, replanning would gain {listed(tempted)}."
        )
    else:
        first = (
            "No owner gains by replanning" + ", even with no charge" * len(result.tariffs[:1]) + "."
        )
    owners = [plant.owner_name for plant in case.plants]
    several = [owner for owner in regret if owners.count(owner) > 1]
    sentences = [first]
    if several:
        sentences.append(
            f"For {listed(several)}, with several plants, the best response is a search, so these "
            "gains are lower bounds."
        )
    if (program := result.settings["program"]) != "exact":
        sentences.append(f"Plans and regret come from the inexact {program} program.")
    return sentences


def verdict(result: Equilibrium) -> list[str]:
    """Return sentences on whether the agreement holds and, if not, on what would."""
    case, found, alone = result.case, result.stability, result.alone.owners
    losses = {owner: alone[owner] - result.agreed.owners[owner] for owner in result.below_alone}
    short = [f"{o} by {amount(losses[o], case)}" for o in sorted(losses, key=lambda o: -losses[o])]
    sentences = [f"Worse off than going alone: {listed(short)}."] * bool(short)
    if "scenario" in result.settings:
        return sentences
    if found is None:
        untested = "Whether the agreement holds is not tested; --stability tests it."
        return ["The agreement fails." if result.verdict == FAILS else untested, *sentences]
    way, uncertainty = found["rests_on"], amount(found["uncertainty"], case)
    who, how = listed(way["owners"], 3), WAYS_OUT[way["way"]]
    if found["verdict"] == HOLDS:
        holds = "The agreement holds: no owner or group does better by leaving or by staying out."
        subsidised = ["That rests on the deficit being paid from outside."] * (
            result.deficit > CENT
        )
        return [holds, *subsidised, *sentences]
    if found["verdict"] == FAILS:
        first = f"The agreement fails: {who} would gain {earned(way['gain'], case)} by {how}."
    elif found["verdict"] == TOO_CLOSE:
        would = "lose only" if way["gain"] < -CENT else "gain"
        first = (
            f"Too close to call: {who} would {would} {amount(abs(way['gain']), case)} by {how}, "
            f"and negotiated values are uncertain by {uncertainty}."
        )
    else:
        first = "No way out that was tested pays, but the coalitions are too many to test them all."
    if rule := found.get("rule_that_holds"):
        sentences.append(f"It holds under the rule {rule}.")
    elif coalition := found.get("stable_coalition"):
        sentences += no_split_holds(coalition, case)
    elif found["verdict"] == FAILS:
        sentences.append("No rule was shown to hold; stay-out-first comes nearest.")
    return [first, *sentences]


def no_split_holds(coalition: dict[str, Any], case: Case) -> list[str]:
    """Return sentences on what is left where every split fails."""
    owners, opening = (
        coalition["owners"],
        "No split passes both tests; stay-out-first is the nearest.",
    )
    if len(owners) == 1:
        return [opening, "No coalition with a gain would keep all its members."]
    return [
        opening,
        f"The best coalition that no member would leave singly, and no outsider join, is "
        f"{listed(owners, 8)}, with a gain of {earned(coalition['gain'], case)}.",
    ]
