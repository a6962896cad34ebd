"""One line on each term and each built-in plug-in that a report or the dashboard names."""

import inspect
from typing import Any

import tailrace.market.settings  # noqa: F401 (it registers the built-in plug-ins)
from tailrace.agents.behaviours import BEHAVIOURS
from tailrace.core.plugin_loading import Registry, find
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


def idea_of(name: str) -> str:
    """Return one line on a built-in plug-in. A user's own is never loaded for a report."""
    for registry in _REGISTRIES:
        if name in registry.built_in():
            return (inspect.getdoc(find(name, registry)[1]) or "").partition("\n")[0]
    return "A plug-in of the user's own."
