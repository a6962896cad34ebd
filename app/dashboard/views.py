"""The dashboard's views: one agreement, all rules, a Monte Carlo run, and a backtest."""

import shlex
from typing import Any

import streamlit as st

from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.fields import Fields
from tailrace.app.dashboard.page_text import plain, show, show_description, show_leading
from tailrace.app.dashboard.sidebar import Choices
from tailrace.app.description import in_full
from tailrace.app.glossary import MEANINGS, rule_in_words
from tailrace.app.negotiate import agreement_description as described
from tailrace.app.negotiate.stability_description import evidence, verdict
from tailrace.app.periods import long_date, per_period
from tailrace.app.phrases import amount, earned
from tailrace.app.result_kinds import describe
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.games.verdicts import FAILS, HOLDS
from tailrace.market.search_effort import MOST_OWNERS_TESTED
from tailrace.river.schedule import CENT

_FIGURES = {
    "Releases": "release",
    "Volumes": "volume",
    "Tariffs": "tariffs",
    "Water values": "water_values",
    "Incomes": "income",
    "Rounds": "rounds",
    "Map": "map",
}
_USUAL_DAYS = 28


def agreement(choices: Choices, desk: Desk) -> None:
    """Negotiate as soon as anything changes, and show the result."""
    deal = _deal(choices, desk)
    if deal is None:
        return
    fields = choices.fields
    answer = st.container()
    few = len(deal.case.network().owners) <= MOST_OWNERS_TESTED
    meaning = f"{MEANINGS['Holds']} The test negotiates every group of owners, so it takes longer."
    label = "Test whether the agreement holds"
    stability = fields.within(few)(st.checkbox, label, few, help=meaning)
    buttons = st.container(horizontal=True)
    with answer:
        result = desk.slow("The negotiation", tasks.negotiate, deal, stability)
        if result is not None:
            _show_totals(result)
            _show_answer(desk, result)
    with buttons:
        if result is not None:
            desk.downloads(result)
        if st.button("Run this on the command line"):
            fields.work.settings["case to download"] = deal, stability
    # The file is offered only after a click, which brings along any edit still being typed.
    if fields.work.settings.get("case to download") == (deal, stability):
        _offer_case(deal, stability)
    if result is None:
        return
    st.subheader("The river, round by round", anchor=False)
    at_round = _at_chosen_round(fields, desk, deal, result)
    if at_round:
        _show_round(fields, desk, at_round)
    show(evidence(result), "Does the final agreement hold?")
    if not result.tariffs.empty:
        with st.expander("Its tariffs"):
            show([*described.tariffs(result), *described.tariffs_as_billed(result)])
    with st.expander("Its releases, by the clock"):
        show(described.releases(result))


def _deal(choices: Choices, desk: Desk) -> tasks.Deal | None:
    """Return what is to be negotiated on the chosen day. None follows an error."""
    case = desk.quick(tasks.negotiated, choices.case, choices.prices, choices.day, choices.rate)
    return tasks.Deal(case, choices.mechanism, choices.rule) if case else None


def _show_totals(result: Equilibrium) -> None:
    totals = {"Alone": result.alone.total, "Agreed": result.agreed.total, "Gain": result.gain}
    with st.container(horizontal=True, key="totals"):
        for term, total in totals.items():
            label, value = f"{term}, {per_period(result.case)}", plain(amount(total, result.case))
            st.metric(label, value, help=MEANINGS[term], border=True)


def _show_answer(desk: Desk, result: Equilibrium) -> None:
    """Lead with the verdict; or, where there is no agreement to judge, with that."""
    proposal = in_full(described.proposal(result))
    if described.is_proposed(result):
        box = {HOLDS: st.success, FAILS: st.error}.get(result.verdict, st.info)
        box(plain(" ".join(map(str, in_full(verdict(result))))))
    else:
        st.info(plain(proposal.pop(0)))
    show_leading(described.leading_figures(result), desk.pictures)
    show([*proposal, *described.context(result)])
    rule = rule_in_words(result.rule, result.settings)
    st.caption(plain(f"Rule {rule}, mechanism {result.mechanism}."))


def _offer_case(deal: tasks.Deal, stability: bool) -> None:
    flags = ["--mechanism", deal.mechanism, "--rule", deal.rule]
    flags.append("--stability" if stability else "--no-stability")
    command = shlex.join(["tailrace", "negotiate", "case.toml", *flags])
    text = f"# The dashboard's answer: {command}\n{deal.case.to_toml()}"
    st.download_button("Download the case, with your changes", text, "case.toml", on_click="ignore")
    st.code(command, None, wrap_lines=True)


def rounds_with_a_change(result: Equilibrium) -> list[int]:
    """Return round 0, and each that changed the deal. The last stands for the final agreement."""
    standing = result.history[result.history["stands"]]
    return [0, *standing.loc[standing["gain"].diff().abs() > CENT, "round"].tolist()]


def _at_chosen_round(
    fields: Fields, desk: Desk, deal: tasks.Deal, result: Equilibrium
) -> Equilibrium | None:
    rounds = rounds_with_a_change(result)
    if len(rounds) == 1:
        return result
    number = fields.within(hash(deal))(
        st.select_slider,
        "The deal as it stood after round",
        rounds[-1],
        options=rounds,
        help=f"{MEANINGS['Round']} Round 0 is going alone. Rounds that changed nothing are left "
        "out, and any settlement is paid after the last.",
    )
    if number == rounds[-1]:
        return result
    return desk.slow(f"Round {number}", tasks.after_round, deal, number)


def _show_round(fields: Fields, desk: Desk, result: Equilibrium) -> None:
    verb = "loses" if result.gain < -CENT else "gains"
    show([f"The river {verb} {earned(abs(result.gain), result.case)}."])
    look = {"horizontal": True, "help": f"Water value: {MEANINGS['Water value']}"}
    figure = fields(st.radio, "Figure", "Releases", options=list(_FIGURES), **look)
    show(desk.pictures(result, _FIGURES[figure]) or ["This deal has none."])
    show(described.incomes(result))
    show(described.payments(result))


def comparison(choices: Choices, desk: Desk) -> None:
    """Show every rule side by side."""
    st.caption(
        "Every rule for dividing the gain, side by side, and a recommendation. Each group of "
        "owners negotiates, so many owners take long."
    )
    deal = _deal(choices, desk)
    if deal:
        settings = deal.case, deal.mechanism
        result = desk.slow("The comparison", tasks.compare, *settings, button="Compare every rule")
        _show(desk, result)


def montecarlo(choices: Choices, desk: Desk) -> None:
    """Show the gain over scenarios around the case's prices."""
    st.caption("What the agreement gains when prices turn out other than forecast.")
    fields, (left, right) = choices.fields, st.columns(2)
    scale = {"min_value": 10, "max_value": 200, "step": 10}
    scenarios = fields(left.slider, "Scenarios", 20, help=MEANINGS["Scenario"], **scale)
    meaning = "How far each scenario's prices lie from the case's, on average."
    error = fields(right.slider, "Error of the forecast (%)", 10, max_value=50, help=meaning)
    meaning = "Sign once, on the case's prices. Otherwise the owners negotiate in each scenario."
    commit = fields(st.checkbox, "Commit to the forecast's agreement", False, help=meaning)
    deal = _deal(choices, desk)
    if deal:
        settings = deal, scenarios, error / 100, commit
        what = "The Monte Carlo run"
        _show(desk, desk.slow(what, tasks.montecarlo, *settings, button="Run the scenarios"))


def backtest(choices: Choices, desk: Desk) -> None:
    """Show what an agreement would have gained, day by day."""
    st.caption(f"{MEANINGS['Backtest']} It follows the rule, whichever mechanism is chosen.")
    fields, whole, (left, right) = choices.fields, choices.case, st.columns(2)
    most = len(choices.days) or round(whole.steps * whole.step_hours / 24)
    if most < 2:
        st.info(
            f"A backtest needs several days. {_why_no_more(choices)} Or try the river peaker-year."
        )
        return
    meaning = f"How many days to run. There are {most:,}, from the chosen one."
    asked = fields(left.number_input, "Days", _USUAL_DAYS, min_value=1, help=meaning)
    scale = {"min_value": 24, "max_value": 168, "step": 24}
    hours = fields(right.slider, "Look-ahead (h)", 72, help=MEANINGS["Look-ahead"], **scale)
    if asked > most:
        st.info(f"Only {most:,} of the {asked:,} days can be run. {_why_no_more(choices)}")
    file = fields.optional_file("Standing terms, if any", MEANINGS["Standing terms"])
    terms = desk.quick(tasks.read_terms, file) if file else None
    days = min(asked, most)
    case = desk.quick(tasks.over_days, whole, choices.prices, choices.day, days, choices.rate)
    if case and (terms or not file):
        settings = case, hours, choices.rule, terms
        _show(desk, desk.slow("The backtest", tasks.backtest, *settings, button="Run the backtest"))


def _why_no_more(choices: Choices) -> str:
    """Say where the prices end, and how to get more days."""
    if choices.days:
        return (
            f"The prices end on {long_date(choices.days[-1])}. Choose an earlier “Day”, or add "
            "longer “Prices from a file”."
        )
    hours = choices.case.steps * choices.case.step_hours
    return f"The case has prices for {hours:,g} hours. Add longer “Prices from a file”, with dates."


def _show(desk: Desk, result: Any) -> None:
    """Show a result's description, once there is a result."""
    if result is None:
        return
    show_description(describe(result), desk.pictures, lambda: desk.downloads(result))
