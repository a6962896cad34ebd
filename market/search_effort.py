"""How much work a negotiation may take. This imports little, so that the help loads fast."""

from dataclasses import dataclass

from tailrace.core.errors import InputError, suggest
from tailrace.core.plugin_errors import is_finite_number
from tailrace.core.setting_fields import setting

EFFORT_NAMES = ("quick", "normal", "thorough")
MOST_OWNERS_TESTED = 4  # for stability, unless that is asked for: the coalitions double with each


@dataclass(frozen=True)
class SearchEffort:
    """The settings of the search for a deal, which every study that negotiates takes."""

    effort: str = setting(
        "normal", str, "NAME", "How hard the chain searches: quick, normal or thorough."
    )
    max_seconds: float | None = setting(
        None, float, "SECONDS", "End each negotiation's rounds then, with the best deal so far."
    )

    def __post_init__(self) -> None:
        if self.effort not in EFFORT_NAMES:
            hint = suggest(self.effort, EFFORT_NAMES)
            raise InputError(f"There is no `effort` {self.effort!r}. {hint}")
        seconds = self.max_seconds
        if seconds is not None and not (is_finite_number(seconds) and seconds > 0):
            raise InputError(f"`max_seconds` is {seconds!r}. Use a number of seconds above 0.")
