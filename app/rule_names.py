"""What rules are called: a page gives their plain titles, a terminal the names that are typed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tailrace.app.description import Description, Detail
from tailrace.app.glossary import title_of
from tailrace.app.phrases import listed
from tailrace.market.games.verdicts import FAILS, HOLDS

_MARKS = {HOLDS: "yes", FAILS: "no"}
MARKS_MEAN = "✓ The agreement holds. ✗ It fails. ? Too close to call, or not tested."


@dataclass(frozen=True)
class RuleNames:
    """One of the two ways of calling rules. A result's `settings` have a user's own titles."""

    on_page: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)

    def label(self, rule: str) -> str:
        """Return what a rule is called in a table or a figure."""
        return title_of(rule, self.settings) if self.on_page else rule

    def quoted(self, rule: str) -> str:
        """Return what a rule is called in a sentence."""
        return f"“{self.label(rule)}”" if self.on_page else rule

    def listed(self, rules: Iterable[str], most: int | None = None) -> str:
        """Return some rules in a sentence: all, or the first few and a count of the rest."""
        names = [self.quoted(rule) for rule in rules]
        return listed(names, most or len(names))

    def unanswered(self, undefined: Mapping[str, str]) -> list[str]:
        """Return a sentence for each reason for which some rules have no answer."""
        rules: dict[str, list[str]] = {}
        for rule, reason in undefined.items():
            rules.setdefault(reason, []).append(rule)
        return [f"No answer from {self.listed(each, 6)}: {why}" for why, each in rules.items()]


AS_TYPED = RuleNames()


def titles(settings: Mapping[str, Any] | None = None) -> RuleNames:
    """Return the way of a page, for a result with some settings."""
    return RuleNames(True, settings or {})


def for_page_and_terminal(
    describe: Callable[[Any, RuleNames], Description],
    result: Any,
    settings: Mapping[str, Any] | None = None,
) -> Description:
    """Describe a result in both ways, so that each reader gets the names that suit it."""
    page, terminal = describe(result, titles(settings)), describe(result, AS_TYPED)
    sections = {
        title: [Detail(parts, short=terminal.sections[title])]
        for title, parts in page.sections.items()
    }
    return replace(page, opening=[Detail(page.opening, short=terminal.opening)], sections=sections)


def mark_of(verdict: str) -> str:
    """Return the mark of a verdict, as a `Table` takes it."""
    return _MARKS.get(verdict, "unsure")
