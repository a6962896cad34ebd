"""Describe a Monte Carlo run: what was varied, and what the gain then was."""

from datetime import date, timedelta

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    SmallPrint,
    Table,
    detail,
    small_print,
)
from tailrace.app.glossary import meanings, rule_in_words, rule_meanings, title_of
from tailrace.app.periods import date_range
from tailrace.app.phrases import (
    STAYING_OUT_NOT_TESTED,
    amount,
    counted,
    currency_sentence,
    earned,
    forecast_with_error,
    listed,
    money,
    money_unit,
    relative,
    river_name,
    river_size,
    unbalanced,
)
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.montecarlo.montecarlo_result import MonteCarlo, less_subsidies
from tailrace.scenarios.with_prices import days_in

_FEWEST_FOR_TAILS = 20  # with fewer, the worst 5 % is less than one scenario
_MOST_FAILURES = 20
_STATISTICS = ("Scenario", "Gain", "Mean", "± 95 %", "5 %, median, 95 %", "CVaR 5 %", "Below alone")


def describe_montecarlo(result: MonteCarlo) -> Description:
    """Say how the gain is spread, who bears the risk, and what the run leaves untested."""
    case = result.case
    rules = list(result.summary["rule"].unique())
    solved = result.scenarios - result.failed
    paid = _mean_payments(result)
    opening: list[Part] = [
        detail(_gain(result, solved)),
        _who_loses(result, rules[0], solved),
        detail(f"{_who_pays(result, rules[0], paid)} {currency_sentence(case)}"),
        SmallPrint(f"{counted(result.scenarios, 'price scenario')}: {_price_source(result)}."),
        _agreement(result),
        _releases(result),
        _first_failure(result),
        small_print(_what_was_varied(result), STAYING_OUT_NOT_TESTED),
    ]
    gains: list[Part] = [_gain_table(result, rule) for rule in rules]
    if solved < _FEWEST_FOR_TAILS:
        gains.append(
            detail("With so few scenarios, the 5 % and 95 % figures say little of rare days.")
        )
    sections: dict[str, list[Part]] = {
        "Who gains what": [*gains, meanings(*_STATISTICS), rule_meanings(rules, result.settings)],
        "Remarks": [*_remarks(result)],
        "Who pays whom": [detail(_payment_table(result, paid))],
        "The scenarios that failed": [detail(_failure_table(result))],
        "Figures": [Figures(result)],
        "Assumptions": [shared_parts.assumptions(case, result.settings, case.flow_step)],
    }
    spread = Figures(result, ("owners",))
    return Description(river_name(case), river_size(case), opening, sections, spread)


def _gain(result: MonteCarlo, solved: int) -> str:
    case, gains = result.case, river_gains(result)
    mean = result.gain["mean"] or 0.0
    text = (
        f"In {counted(solved, 'scenario')}, agreeing on when to release water "
        f"{'loses' if mean < -CENT else 'gains'} the owners {earned(abs(mean), case)} on average, "
        "against each planning alone."
    )
    if solved >= _FEWEST_FOR_TAILS:
        low, high = (result.gain[name] or 0.0 for name in ("p05", "p95"))
        text += f" In about nine in ten, the {_range(low, high, case)}."
    elif len(gains) > 1:
        text += f" The {_range(gains.min(), gains.max(), case)}."
    return text


def _range(low: float, high: float, case: Case) -> str:
    """Return "gain ranges from ... to ...", and call a loss a loss."""
    least, most = amount(abs(low), case), amount(abs(high), case)
    if low > -CENT:
        return f"gain ranges from {least} to {most}"
    if high < CENT:
        return f"loss ranges from {most} to {least}"
    return f"outcome ranges from a loss of {least} to a gain of {most}"


def _price_source(result: MonteCarlo) -> str:
    """Say where the prices come from; of a part of a history, say that it is only that."""
    generator, history = result.settings["generator"], result.history
    name, days = generator["name"], result.table["day"].dropna()
    if name == "smooth":
        return forecast_with_error(generator["parameters"]["error"])
    if name == "history" and len(days):
        taken = _dates(days.min(), days.max(), result.case)
        if history and result.scenarios < history["days"]:
            length = days_in(result.case)
            each = f" periods of {length} days" if length > 1 else ""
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


def _what_was_varied(result: MonteCarlo) -> str:
    settings, case = result.settings, result.case
    text = "What was varied: the energy prices"
    fixed = ["the plants", "their limits", "the starting volumes"]
    if any(plant.limits for plant in case.plants) and result.table["day"].nunique() > 1:
        text += ", with the limits that hold on each date"
        fixed.remove("their limits")
    if settings["inflow"]:
        text += ", and the inflows, by the flows recorded on the same dates"
    elif settings["inflow_spread"]:
        spread = settings["inflow_spread"]
        text += f", and all inflows together, by a random factor of about ±{100 * spread:g} %"
    else:
        fixed.insert(0, "the inflows")
    text += f". Nothing else was: {listed(fixed)} are the same in every scenario."
    if settings["generator"]["name"] != "smooth":
        return f"{text} The figures speak for those prices only."
    times = case.clock_times()
    if times and not result.history:
        period = date_range(times[0].date(), times[-2].date())
    elif result.history:
        first, last = (date.fromisoformat(result.history[end]) for end in ("first", "last"))
        period = f"one day's shape from the prices of {date_range(first, last)}"
    else:
        period = f"the case's own {case.steps * case.step_hours:,.6g} h, which have no date"
    return f"{text} All rest on {period}, and say nothing of other days or seasons."


def _agreement(result: MonteCarlo) -> str:
    settings = result.settings
    if not settings["commit"]:
        return (
            "The owners negotiate releases and payments anew in each scenario, knowing its prices."
        )
    paid = "payments that follow the mean price" if settings["indexed"] else "fixed payments"
    signed = f"The owners sign one agreement on the forecast, with {paid}"
    if settings["replan"]:
        return f"{signed}, and may replan on the day's prices, under its tariffs."
    if settings["inflow"] or settings["inflow_spread"]:
        return (
            f"{signed}. Where the inflow differs from the forecast, each owner replans for its own "
            "income, and the tariffs settle what is then released."
        )
    return f"{signed}, and keep to it."


def _releases(result: MonteCarlo) -> str:
    """Name the releases of Tailrace that made the scenarios, if there were several."""
    made = result.table.groupby("release")["scenario"].nunique()
    counts = [f"{release} ({count:,})" for release, count in made.items()]
    return f"Made by Tailrace {listed(counts)}." if len(counts) > 1 else ""


def _first_failure(result: MonteCarlo) -> str:
    if not result.failed:
        return ""
    number, _, error = result.failures.iloc[0]
    left_out = f"{result.failed:,} failed, and are left out of every figure."
    return f"{left_out} The first is {number}: {error}"


def _failure_table(result: MonteCarlo) -> Table | None:
    if not result.failed:
        return None
    first = result.failures.head(_MOST_FAILURES)
    rows = [[str(number), error] for number, _, error in first.to_numpy()]
    caption = f"The first {_MOST_FAILURES}:" if result.failed > _MOST_FAILURES else "All of them:"
    return Table(["Scenario", "Why it failed"], rows, labels=2, caption=caption)


def _mean_payments(result: MonteCarlo) -> pd.DataFrame | None:
    """Return the net payments by owner and rule, if they are known in every scenario."""
    table = result.table.dropna(subset="owner")
    if table["net_payments"].isna().any():
        return None
    return table.pivot_table("net_payments", "owner", "rule", sort=False)


def _payment_table(result: MonteCarlo, paid: pd.DataFrame | None) -> Table | None:
    if paid is None:
        return None
    rows = [[str(owner), *(money(net, "+") for net in own)] for owner, own in paid.iterrows()]
    caption = (
        "What each owner receives from the others, less what it pays them, under each rule. "
        f"These are means over the scenarios, in {money_unit(result.case)}:"
    )
    titles = [title_of(rule, result.settings) for rule in paid.columns]
    return Table(["Owner", *titles], rows, caption=caption)


def _who_pays(result: MonteCarlo, rule: str, paid: pd.DataFrame | None) -> str:
    if paid is None:
        return "This run did not record who pays whom."
    net = dict(zip(paid.index, paid[rule], strict=True))
    who = shared_parts.payers_and_payees(net, result.case)
    return f"On average under “{title_of(rule, result.settings)}”, {who}."


def _who_loses(result: MonteCarlo, rule: str, solved: int) -> Part:
    """Say who ends worse off than alone, how often, and by how much at worst and on average."""
    case, under = result.case, f"Under the rule {rule_in_words(rule, result.settings)}"
    shares = {owner: figures["below_alone"] or 0.0 for owner, figures in result.owners.items()}
    losers = sorted((o for o in shares if shares[o]), key=shares.__getitem__, reverse=True)
    if not losers:
        return detail(f"{under}, no owner ends worse off than alone in these scenarios.")
    gains = _under_first_rule(result).groupby("owner")["gain"]
    worst, means = gains.min(), gains.mean()
    counts = [
        f"{owner} in {round(shares[owner] * solved):,} of {solved:,} "
        f"(by up to {amount(-worst[owner], case)})"
        for owner in losers
    ]
    text = f"{under}, these end worse off than alone: {listed(counts, 5)}."
    on_average = [f"{o} loses {amount(-means[o], case)}" for o in losers if means[o] < -CENT]
    return f"{text} On average, {listed(on_average, 5)}." if on_average else text


def _gain_table(result: MonteCarlo, rule: str) -> Table:
    """Return the statistics of the river's gain and each owner's."""
    rows = []
    for row in result.summary[result.summary["rule"] == rule].to_dict("records"):
        half = row["mean_high"] - row["mean"]
        owner = "(the river)" if pd.isna(row["owner"]) else row["owner"]
        figures = row["mean"], half, row["p05"], row["p50"], row["p95"], row["cvar05"]
        amounts = ("" if pd.isna(each) else money(each) for each in figures)
        rows.append([owner, *amounts, f"{100 * row['below_alone']:.1f} %"])
    headings = ["Owner", "Mean", "± 95 %", "5 %", "Median", "95 %", "CVaR 5 %", "Below alone"]
    named = rule_in_words(rule, result.settings)
    caption = f"Gain over going alone, in {money_unit(result.case)}, under {named}:"
    return Table(headings, rows, caption=caption)


def _remarks(result: MonteCarlo) -> list[str]:
    """Return sentences on money from outside, and on what committing to the forecast cost."""
    sentences = []
    for rule, rows in result.table.groupby("rule"):
        deficit = rows["subsidy"].sum() / rows["scenario"].nunique()
        if deficit:
            mean = f"{earned(abs(deficit), result.case)} on average"
            named = rule_in_words(str(rule), result.settings)
            sentences.append(unbalanced(named, deficit, mean))
    cost = result.forecast_cost
    if cost and cost["mean"] is not None:
        predicted, spread = cost["predicted"] or 0.0, cost["std"] or 0.0
        verb, size = "earns" if cost["mean"] < -CENT else "costs", abs(cost["mean"])
        sentences.append(
            f"The forecast's error {verb} the river {earned(size, result.case)} on average"
            f"{relative(size, predicted, '')}, with a standard deviation of {money(spread)}"
            f"{relative(spread, predicted, '')}."
        )
    short = result.table.loc[result.table["shortfall_m3"] > 0, "scenario"].nunique()
    if short:
        by_tariffs = result.table["deviation_m3"].notna().any()
        how = "the contract settled that" if by_tariffs else "was paid pro rata"
        sentences.append(f"In {counted(short, 'scenario')} a delivery fell short, and {how}.")
    if result.settings["replan"]:
        sentences += _deviations(result)
    return sentences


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
