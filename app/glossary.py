"""One line on each term and each plug-in that a report or the dashboard names."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import tailrace.market.settings  # noqa: F401 (it registers the built-in plug-ins)
from tailrace.agents.behaviours import BEHAVIOURS
from tailrace.core.plugin_loading import Registry, find, self_description
from tailrace.market.broker import MECHANISMS
from tailrace.market.protocols import DEAL_RULES, SETTLEMENT_RULES
from tailrace.scenarios.montecarlo.generators import GENERATORS

_REGISTRIES: tuple[Registry[Any], ...] = (
    MECHANISMS,
    DEAL_RULES,
    SETTLEMENT_RULES,
    BEHAVIOURS,
    GENERATORS,
)
_ROLES = ("mechanism", "deal_rule", "settlement_rule", "generator")
_KEYS = {
    "first_term": "sellers' first share",
    "ratio": "ratio of each share to the last",
    "delay_hours": "travel time in hours",
    "volume.min": "minimum storage",
    "volume.max": "maximum storage",
    "volume.initial": "starting storage",
    "volume.final": "end storage",
    "volume.final_min": "minimum end storage",
    "release.min": "minimum release",
    "release.max": "maximum release",
    "release.ramp": "ramp limit",
    "release.by_level": "release for the level",
    "must_run": "duty to run",
}

MEANINGS = {
    "Release": "The water that a plant lets down the river, through its turbines or past them.",
    "Water value": "What one more m³ in a plant's reservoir would earn.",
    "Alone": "What an owner earns if each plans for itself and nobody pays anybody.",
    "Agreed": "What the owners earn together under the agreement.",
    "Revenue": "What an owner's plants earn under the agreement, before any payment.",
    "Payments": "What an owner receives from the others, less what it pays them.",
    "Income": "Revenue plus payments.",
    "Gain": "Income less what would be earned alone.",
    "Stored": "The change in the value of the water that is kept for later. The rest is cash.",
    "Settlement": "A lump sum that brings each owner to its share under the rule.",
    "Compensation": "A lump sum that makes up for an owner's loss, or is a shareholder's part.",
    "Tariff": "The terms on which one plant's release passes to the next owner.",
    "Fee": "What the buyer pays the seller for the agreed release; if negative, the reverse.",
    "Price": "What water released beyond the schedule earns, and what water held back costs.",
    "Charge": "What the seller pays on top for any departure from the schedule, up or down.",
    "Holds": "No owner or group does better by leaving the agreement, or by staying out of it.",
    "Too close to call": (
        "A search may miss a small part of the river's revenue, so what owners could reach in "
        "other groups is uncertain. The incomes shown are exact for the schedules shown."
    ),
    "Replanning": "What an owner gains by changing its releases after signing (its regret).",
    "With no charge": "The same, if departing from the schedule were free (its temptation).",
    "Leaving": "What the owner's best group gains with no agreement, or with one of its own.",
    "Staying out": "What an owner gains if the others agree without it, and it pays nothing.",
    "Best way out": "Who comes nearest to doing better outside the agreement, and how.",
    "Core": "The splits of the gain from which no group of owners would break away.",
    "Coalition": "A group of owners who negotiate among themselves.",
    "Rule": "How the owners divide the gain.",
    "Mechanism": "How the owners search for better schedules.",
    "Round": "One exchange of offers between the owners.",
    "Scenario": "One set of prices, and perhaps inflows, for which the river is planned.",
    "Mean": "The average over the scenarios.",
    "± 95 %": "How far the mean may be off by the luck of the draw, at 95 % confidence.",
    "5 %, median, 95 %": "The gains below which 5, 50 and 95 % of the scenarios lie.",
    "CVaR 5 %": "The mean gain in the worst 5 % of the scenarios.",
    "Below alone": "The share of the scenarios that end worse than with no agreement.",
    "Backtest": "The river is run day by day through a period, with an agreement and without.",
    "Look-ahead": (
        "How far each day's plan sees in detail. Only its first day is carried out, and the water "
        "that it leaves is valued for the rest of the run."
    ),
    "Standing terms": "Prices and limits that stay in force, in place of a deal each day.",
}


def meanings(*terms: str) -> dict[str, str]:
    """Return some terms with their meanings, as a part of a page."""
    return {term: MEANINGS[term] for term in terms}


def idea_of(name: str, settings: Mapping[str, Any] | None = None) -> str:
    """Return one line on a plug-in. That of a user's own comes from a result's `settings`."""
    return _own_words(name, settings or {}).get("idea", "A plug-in of the user's own.")


def title_of(name: str, settings: Mapping[str, Any] | None = None) -> str:
    """Return a rule's plain title. If it has none, that is its name in words."""
    in_words = re.sub(r"[-_]|(?<=[a-z])(?=[A-Z])", " ", name).capitalize()
    return _own_words(name, settings or {}).get("title", in_words)


def rule_in_words(name: str, settings: Mapping[str, Any] | None = None) -> str:
    """Return "“Equal parts” (equal)": a rule's title, and the name by which it is chosen."""
    return f"“{title_of(name, settings)}” ({name})"


def rule_meanings(
    rules: Iterable[str], settings: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """Return some rules with their explanations, as a part of a page."""
    return {f"{title_of(rule, settings)} ({rule})": idea_of(rule, settings) for rule in rules}


def key_in_words(key: str) -> str:
    """Return what a page calls a parameter or a key of the case: "upper.delay_hours" in words."""
    for known, words in _KEYS.items():
        if f".{key}".endswith(f".{known}"):
            return key.removesuffix(known).replace(".", " ") + words
    *owners, last = key.split(".")
    return " ".join([*owners, last.replace("_", " ")])


def _own_words(name: str, settings: Mapping[str, Any]) -> Mapping[str, str]:
    """Return what a plug-in says of itself. A user's own is never loaded for a report."""
    recorded = [*settings.get("rules", {}).items(), *settings.get("mechanisms", {}).items()]
    for plugin in (*map(settings.get, _ROLES), *settings.get("behaviours", {}).values()):
        if isinstance(plugin, Mapping):
            recorded.append((plugin["name"], plugin))
    record = dict(recorded).get(name, {"name": name})
    for registry in _REGISTRIES:
        if record["name"] in registry.built_in() and "idea" not in record:
            words = self_description(find(record["name"], registry)[1])
            if record["name"] != name:  # the second of two, which keeps its number
                words.pop("title", None)
            return words
    return {key: str(record[key]) for key in ("title", "idea") if key in record}
