"""Numbers, sums of money and short sentences, as every description writes them."""

from collections.abc import Callable, Mapping, Sequence
from math import floor, log10
from typing import Any

import numpy as np

from tailrace.app.periods import date_range, per_period
from tailrace.market.settings import NATURAL_FLOW, SELFISH
from tailrace.river.case.schema import Case
from tailrace.river.network import River
from tailrace.river.schedule import CENT
from tailrace.river.tailwater import follows_pond

NAMELESS_RIVER = "a river with no name"
STANDING_TERMS = "standing terms, which are prices and limits on the water that stay in force"
DAILY_DEALS = "daily deals, in which the owners agree each day on when to release water"
STAYING_OUT_NOT_TESTED = "Whether an owner would do better by staying out was not tested."
_SHORTEST_DAY_H = 23
_RIGHTS = {
    SELFISH: "Splits are measured from the selfish schedules. No threat counts, but a declared "
    "plant's schedule does.",
    NATURAL_FLOW: "Splits are measured from the natural flow, which no threat or report moves.",
}


def counted(number: int, noun: str) -> str:
    """Return "1 plant" or "3 plants"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return "A, B and C", or the first few and a count of the rest."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    if len(names) > 1:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return "".join(names)


def money(value: float, sign: str = "") -> str:
    """Return a sum to the cent, and never "-0.00"."""
    return f"{value:{sign}z,.2f}"


def rounded(value: float, sign: str = "") -> str:
    """Return a sum of a long run: in whole units, unless it is small."""
    decimals = 0 if abs(value) >= 100 else 2
    return f"{value:{sign}z,.{decimals}f}"


def gain_or_lose(change: float, size: Callable[[float], str] = money) -> str:
    """Return "gain 5.00" or "lose 5.00", and never a negative gain."""
    return f"{'lose' if change <= -CENT / 2 else 'gain'} {size(abs(change))}"


def three_figures(value: float) -> str:
    """Return an estimate to three figures, and at most to the cent: "1,090,000"."""
    decimals = min(2 - floor(log10(abs(value))), 2) if value else 0
    return f"{round(value, decimals):z,.{max(decimals, 0)}f}"


def all_digits(value: float) -> str:
    """Return a term of a tariff with enough digits to reproduce a bill to the cent."""
    return np.format_float_positional(value + 0.0, precision=12, fractional=False, trim="-")


def percent(share: float) -> str:
    """Return "15 %"."""
    return f"{100 * share:z.0f} %"


def rounded_amount(value: float, case: Case) -> str:
    """Return "58,169 EUR"."""
    return f"{rounded(value)} {case.currency}".rstrip()


def amount(value: float, case: Case, sign: str = "") -> str:
    """Return a sum of money with the case's currency."""
    return f"{money(value, sign)} {case.currency}".rstrip()


def money_unit(case: Case) -> str:
    """Return "EUR a day": what a table's sums are in, and for what time."""
    return f"{case.currency or 'money'} {per_period(case)}"


def earned(value: float, case: Case) -> str:
    """Return "5,583.68 EUR a day"."""
    return f"{amount(value, case)} {per_period(case)}"


def figure(value: float, case: Case, ours: str) -> str:
    """Return a volume, a flow, a height or a power as a number of the user's own unit."""
    shown = value / case.shown_in.unit_for(ours)[1]
    return f"{shown:z,.0f}" if abs(shown) >= 1e5 else f"{round(shown, 6):z,.5g}"


def quantity(value: float, case: Case, ours: str) -> str:
    """Return the same with that unit, as "190 Mm3"."""
    return f"{figure(value, case, ours)} {unit(case, ours)}"


def unit(case: Case, ours: str) -> str:
    """Return the name of the user's own unit for m³, m³/s, m or MW."""
    return case.shown_in.unit_for(ours)[0]


def relative(gain: float, base: float, sign: str = "+") -> str:
    """Return " (+8.20 %)", or nothing where a part of the base has no meaning."""
    return f" ({100 * gain / base:{sign}z.2f} %)" if base > 0 else ""


def forecast_with_error(error: float) -> str:
    """Return what the generator `smooth` makes of the prices."""
    return f"the forecast with a random error of {100 * error:g} %"


def unbalanced(rule: str, deficit: float, size: str) -> str:
    """Return a sentence on the money that a rule needs from outside the river, or leaves over."""
    if deficit > 0:
        return f"{rule} is unbalanced: someone outside the river must pay in a deficit of {size}."
    return f"{rule} is unbalanced: it leaves {size} over, which must go outside the river."


def measured_from(incomes: Mapping[str, float], natural: bool) -> str:
    """Return a sentence on the incomes that a split starts from, where those are not `alone`."""
    what = "the natural flow, which earns" if natural else "the announced schedules, which earn"
    each = listed([f"{owner} {money(income)}" for owner, income in incomes.items()], 6)
    return f"The split is measured from {what} {each}. The gains shown are over going alone."


def rights_sentence(settings: Mapping[str, Any]) -> str:
    """Say what splits are measured from. The usual rights are not stored, and go unsaid."""
    return _RIGHTS.get(settings.get("rights", ""), "")


def river_name(case: Case) -> str:
    """Return the title of a description of a case."""
    return case.name or "The river"


def river_size(
    case: Case, flow_step: float | None = None, own_steps: Mapping[str, float] | None = None
) -> str:
    """Return "3 plants, 3 owners, 24 steps of 60 min". `own_steps` are plants' finer grids."""
    parts = [
        counted(len(case.plants), "plant"),
        counted(len(case.network().owners), "owner"),
        f"{counted(case.steps, 'step')} of {case.step_minutes:g} min",
    ]
    if flow_step is not None:
        parts.append(f"flow step {flow_step:g}{'' if case.flow_step else ' (chosen)'}")
    parts += [f"{step:g} at {name}" for name, step in (own_steps or {}).items()]
    if not case.currency:
        parts.append("no currency named")
    return ", ".join(parts)


def shares_in_words(river: River, plant: str) -> str:
    """Return "North 70 %, South 30 %": who gets a plant's revenue, its operator first."""
    shares = river.shares[plant]
    holders = [owner for owner in river.holders(plant) if owner in shares]
    return ", ".join(f"{owner} {100 * shares[owner]:.4g} %" for owner in holders)


def span(case: Case, days: int) -> str:
    """Return "28 days, 1 to 28 October 2024"."""
    times = case.clock_times()
    dates = f", {date_range(times[0].date(), times[-2].date())}" if times else ""
    hours = case.steps * case.step_hours
    if days == 1 and hours < _SHORTEST_DAY_H:
        return f"{hours:g} h{dates}"
    return counted(days, "day") + dates


def tailwater_remark(case: Case) -> str:
    """Return a sentence on the tailwaters that a plan takes as fixed, if there are any."""
    names = sorted(plant.name for plant in case.plants if follows_pond(plant))
    if not names:
        return ""
    return f"For the tailwater, the pond below {listed(names)} is taken at its initial level."


def currency_sentence(case: Case) -> str:
    """Return the sentence that names the currency."""
    if case.currency:
        return f"All sums are in {case.currency}."
    return "The case names no currency: sums are in that of its prices."
