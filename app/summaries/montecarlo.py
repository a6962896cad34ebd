"""The summary of a Monte Carlo run."""

import pandas as pd

from tailrace.app.console import money, say, show_table
from tailrace.app.phrases import amount, counted, headline, relative
from tailrace.scenarios.montecarlo.record import MonteCarlo


def show_montecarlo(result: MonteCarlo) -> None:
    """Print the spread of each owner's gain under each rule."""
    case, settings = result.case, result.settings
    payments = "indexed" if settings["indexed"] else "fixed"
    question = (
        f"agreed on the forecast, with {payments} payments"
        if settings["commit"]
        else "each renegotiated"
    )
    say(headline(case, None), "bold")
    say(
        f"{counted(result.scenarios, 'scenario')} from {settings['generator']['name']}, {question}."
    )
    if result.failed:
        first = result.failures.iloc[0]
        say(
            f"{result.failed:,} failed, and are left out. The first is {first['scenario']}: "
            f"{first['error']}",
            "bold",
        )
    for rule, rows in result.summary.groupby("rule", sort=False):
        say(f"\nGain over going alone{f' in {case.currency}' * bool(case.currency)}, under {rule}")
        headings = ["Owner", "Mean", "± 95 %", "5 %", "Median", "95 %", "CVaR 5 %", "Below alone"]
        show_table(headings, [_row(row) for _, row in rows.iterrows()])
    if (cost := result.forecast_cost) and cost["mean"] is not None:
        predicted, spread = cost["predicted"] or 0.0, cost["std"] or 0.0
        say(
            f"\nThe forecast's error costs the river {amount(cost['mean'], case)} on average"
            f"{relative(cost['mean'], predicted, '')}, with a standard deviation of {money(spread)}"
            f"{relative(spread, predicted, '')}."
        )
    short = result.table.loc[result.table["shortfall_m3"] > 0, "scenario"].nunique()
    if short:
        say(f"In {counted(short, 'scenario')} a promised delivery fell short; its payment was cut.")


def _row(row: "pd.Series[float]") -> list[str]:
    half = row["mean_high"] - row["mean"]
    return [
        "(the river)" if pd.isna(row["owner"]) else str(row["owner"]),
        money(row["mean"]),
        "" if pd.isna(half) else money(half),
        *(money(row[name]) for name in ("p05", "p50", "p95", "cvar05")),
        f"{100 * row['below_alone']:.1f} %",
    ]
