"""The summary of a Monte Carlo run."""

from datetime import date, timedelta

import pandas as pd

from tailrace.app.console import TextTable, money, say, show_table
from tailrace.app.periods import date_range
from tailrace.app.phrases import (
    counted,
    earned,
    forecast_with_error,
    headline,
    listed,
    money_unit,
    relative,
    unbalanced,
)
from tailrace.river.case.schema import Case
from tailrace.scenarios.montecarlo.montecarlo_result import MonteCarlo, less_subsidies
from tailrace.scenarios.with_prices import days_in


def show_montecarlo(result: MonteCarlo) -> None:
    """Print the spread of each owner's gain under each rule."""
    say(headline(result.case, None, dated=False), "bold")
    say("\n".join(opening(result)))
    for rule in result.summary["rule"].unique():
        say(f"\n{heading(result, rule)}")
        show_table(*gain_table(result, rule))
    if sentences := remarks(result):
        say("\n".join(["", *sentences]))


def heading(result: MonteCarlo, rule: str) -> str:
    """Return what a table of gains holds."""
    return f"Gain over going alone, in {money_unit(result.case)}, under {rule}"


def price_source(result: MonteCarlo) -> str:
    """Say where the prices come from; of a part of a history, say that it is only that."""
    generator, history = result.settings["generator"], result.history
    name, days = generator["name"], result.table["day"].dropna()
    if name == "smooth":
        return forecast_with_error(generator["parameters"]["error"])
    if name == "history" and len(days):
        taken = _dates(days.min(), days.max(), result.case)
        if history and result.scenarios < history["days"]:
            each = f" periods of {days_in(result.case)} days" * (days_in(result.case) > 1)
            return f"only {taken}, the first of the history's {history['days']:,}{each}"
        return taken
    source = {
        "sample": "days spread over",
        "bootstrap": "blocks of hours drawn from",
        "mean-reverting": "a mean-reverting model fitted to",
    }.get(name)
    if source and history:
        return f"{source} {_dates(history['first'], history['last'], result.case)}"
    return f"from the generator {name}"


def _dates(first: str, last: str, case: Case) -> str:
    end = date.fromisoformat(last) + timedelta(days_in(case) - 1)
    return date_range(date.fromisoformat(first), end)


def opening(result: MonteCarlo) -> list[str]:
    """Return sentences on what was run."""
    settings = result.settings
    payments = "indexed" if settings["indexed"] else "fixed"
    committed = f"agreed on the forecast, with {payments} payments"
    committed += ", and replanned on the day's prices" * settings.get("replan", False)
    sentences = [
        f"{counted(result.scenarios, 'price scenario')}: {price_source(result)}; "
        f"{committed if settings['commit'] else 'each renegotiated'}."
    ]
    if "release" in result.table and result.table["release"].nunique() > 1:
        made = result.table.groupby("release")["scenario"].nunique()
        sentences.append(f"Made by Tailrace {listed([f'{v} ({n:,})' for v, n in made.items()])}.")
    if result.failed:
        number, _, error = result.failures.iloc[0]
        sentences.append(
            f"{result.failed:,} failed, and are left out. The first is {number}: {error}"
        )
    return sentences


def gain_table(result: MonteCarlo, rule: str) -> TextTable:
    """Return the statistics of the river's gain and each owner's."""
    rows = []
    for row in result.summary[result.summary["rule"] == rule].to_dict("records"):
        half = row["mean_high"] - row["mean"]
        owner = "(the river)" if pd.isna(row["owner"]) else row["owner"]
        figures = row["mean"], half, row["p05"], row["p50"], row["p95"], row["cvar05"]
        amounts = ("" if pd.isna(figure) else money(figure) for figure in figures)
        rows.append([owner, *amounts, f"{100 * row['below_alone']:.1f} %"])
    return TextTable(
        ["Owner", "Mean", "± 95 %", "5 %", "Median", "95 %", "CVaR 5 %", "Below alone"], rows
    )


def remarks(result: MonteCarlo) -> list[str]:
    """Return sentences on money from outside, and on what committing to the forecast cost."""
    sentences = []
    for rule, rows in result.table.groupby("rule") if "subsidy" in result.table else ():
        if deficit := rows["subsidy"].sum() / rows["scenario"].nunique():
            size = f"{earned(abs(deficit), result.case)} on average"
            sentences.append(unbalanced(str(rule), deficit, size))
    if (cost := result.forecast_cost) and cost["mean"] is not None:
        predicted, spread = cost["predicted"] or 0.0, cost["std"] or 0.0
        sentences.append(
            f"The forecast's error costs the river {earned(cost['mean'], result.case)} on average"
            f"{relative(cost['mean'], predicted, '')}, with a standard deviation of {money(spread)}"
            f"{relative(spread, predicted, '')}."
        )
    if short := result.table.loc[result.table["shortfall_m3"] > 0, "scenario"].nunique():
        by_tariffs = result.table["deviation_m3"].notna().any()
        how = "the contract settled that" if by_tariffs else "was paid pro rata"
        sentences.append(f"In {counted(short, 'scenario')} a delivery fell short, and {how}.")
    return sentences + _deviations(result) if result.settings.get("replan") else sentences


def _deviations(result: MonteCarlo) -> list[str]:
    """Say whether the tariffs survive the forecast's error, and what leaving them costs whom."""
    table = _under_first_rule(result)
    by_owner, count = table.groupby("owner", sort=False), table["scenario"].nunique()
    left = by_owner["deviation_m3"].agg(lambda moved_m3: (moved_m3 > 0).sum())
    if not left.any():
        return ["Every seller keeps its schedule in every scenario."]
    leavers = [f"{owner} in {times:,}" for owner, times in left.items() if times]
    changes = [f"{o} {money(-cost, '+')}" for o, cost in by_owner["deviation_cost"].mean().items()]
    return [
        f"Of {counted(count, 'scenario')}, sellers leave their schedules: {listed(leavers, 8)}.",
        f"Against not replanning, that changes the mean incomes by: {listed(changes, 8)} "
        f"{money_unit(result.case)}.",
    ]


def river_gains(result: MonteCarlo) -> "pd.Series[float]":
    """Return the river's gain in each scenario, under the first rule, less money from outside."""
    return less_subsidies(_under_first_rule(result), "gain")


def _under_first_rule(result: MonteCarlo) -> pd.DataFrame:
    return result.table[result.table["rule"] == result.summary["rule"].iloc[0]]
