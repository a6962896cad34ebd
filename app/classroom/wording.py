"""How the pages spell money, flows, times and rounds."""

from collections.abc import Sequence

from tailrace.app.periods import during
from tailrace.app.phrases import money
from tailrace.river.case.schema import Case


class Labels:
    """A river's public labels: its name, its currency, and the time of each step."""

    def __init__(self, case: Case) -> None:
        self.name, self.currency = case.name or "The river", case.currency or "credits"
        self.step_hours, self.is_cyclic = case.step_hours, case.boundary == "cyclic"
        self.times = [
            during(case, [step])
            if case.start
            else f"{step * case.step_hours:.4g}–{(step + 1) * case.step_hours:.4g} h"
            for step in range(case.steps)
        ]

    def figure(self, amount: float, sign: str = "") -> str:
        """Return a sum for a table whose heading names the currency."""
        return money(amount, sign).replace("-", "−")

    def money(self, amount: float, sign: str = "") -> str:
        """Return a sum with its currency."""
        return f"{self.figure(amount, sign)}\N{NO-BREAK SPACE}{self.currency}"


def flow(flow_m3s: float) -> str:
    """Return a flow as it would be typed."""
    return f"{flow_m3s:z.8g}"


def flows(release_m3s: Sequence[float]) -> str:
    """Return "0, 70, 40"."""
    return ", ".join(map(flow, release_m3s))


def percent(share: float | None) -> str:
    """Return "94 %". Only the whole is called 100 %."""
    if share is None:
        return "–"
    whole = 99 if 0.995 <= share < 1 - 1e-9 else 100 * share
    return f"{whole:z.0f}\N{NO-BREAK SPACE}%".replace("-", "−")


def round_name(rounds: Sequence[str]) -> str:
    """Return the name of the last of some rounds."""
    names = {
        "planning": "Planning alone",
        "bargaining": f"Bargaining, round {rounds.count('bargaining')}",
        "prices": "Posted prices",
        "debrief": "Debrief",
    }
    return names[rounds[-1]] if rounds else "Waiting to begin"


def opening(rounds: Sequence[str], kind: str) -> str:
    """Return the words on the button that opens a round after some others."""
    if kind == "debrief":
        return "End the game and show the debrief"
    return f"Open {round_name([*rounds, kind]).lower()}"
