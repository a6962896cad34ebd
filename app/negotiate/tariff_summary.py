"""What the owners sign: each tariff's fee, prices and charge."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tailrace.app.console import TextTable, money
from tailrace.app.periods import clock, spans_days
from tailrace.market.equilibrium import Equilibrium
from tailrace.river.case.schema import Case

_STEPS_A_LINE = 12


def price_unit(case: Case) -> str:
    """Return "USD per 1,000 m³"."""
    return f"{case.currency or 'money'} per 1,000 m³"


def in_full(value: float) -> str:
    """Return a term of a tariff with enough digits to reproduce a bill to the cent."""
    return np.format_float_positional(value + 0.0, precision=12, fractional=False, trim="-")


def _per_1000_m3(per_m3: Any, largest_per_m3: float) -> list[str]:
    """Return prices as text, with three figures of the largest."""
    digits = max(2 - int(np.floor(np.log10(1000 * largest_per_m3 or 1))), 0)
    return [f"{1000 * price:z,.{digits}f}" for price in per_m3]


def _step_names(case: Case) -> tuple[str, list[str]]:
    """Return a heading, and when each step begins: by the clock, if the case is dated."""
    if times := case.clock_times():
        return "From", [clock(time, spans_days(times)) for time in times[:-1]]
    return "Hour" if case.step_minutes == 60 else "Step", [str(n) for n in range(case.steps)]


def tariff_table(result: Equilibrium) -> TextTable:
    """Return each tariff's parties, fee, range of prices and charge."""
    rows = []
    for row in result.tariffs.to_dict("records"):
        prices, charge = np.array(row["price_per_m3"]), row["charge_per_m3"]
        low, high = _per_1000_m3([prices.min(), prices.max()], np.abs(prices).max())
        parties = row["plant"], row["seller"], row["buyer"]
        span = low if low == high else f"{low} to {high}"
        rows.append([*parties, money(row["fee"]), span, *_per_1000_m3([charge], charge)])
    return TextTable(["Release of", "Seller", "Buyer", "Fee", "Price", "Charge"], rows, 3)


def tariff_legend(case: Case) -> str:
    """Return the sentence that says how a tariff pays."""
    return (
        "The fee pays for the agreed release. Each m³ more earns its step's price, each m³ less "
        f"costs it, and both cost the charge; these are in {price_unit(case)}.\n"
        "They are rounded here. The report, tariffs.csv and tariff_prices.csv have them as billed."
    )


def prices_by_plant(result: Equilibrium) -> dict[str, list[str]]:
    """Return each tariff's price in each step, as text."""
    prices = zip(result.tariffs["plant"], result.tariffs["price_per_m3"], strict=True)
    return {plant: _per_1000_m3(each, np.abs(each).max()) for plant, each in prices}


def price_tables(result: Equilibrium) -> Iterator[TextTable]:
    """Yield the prices for a terminal, a few steps at a time."""
    (heading, names), texts = _step_names(result.case), prices_by_plant(result)
    for at in range(0, len(names), _STEPS_A_LINE):
        steps = slice(at, at + _STEPS_A_LINE)
        yield TextTable([heading, *names[steps]], [[p, *t[steps]] for p, t in texts.items()])


def posted_price_table(result: Equilibrium) -> TextTable | None:
    """Return each owner's income and regret, if the last posted prices were simply paid."""
    rows = [
        [
            owner,
            money(at["income"]),
            money(at["income"] - result.alone.owners[owner], "+"),
            money(at["regret"]),
        ]
        for owner, at in (result.at_last_prices or {}).items()
    ]
    return TextTable(["Owner", "Income", "Gain", "Regret"], rows) if rows else None
