"""The dashboard's views: one agreement, all rules, a Monte Carlo run, and a backtest."""

import shlex
from typing import Any

import streamlit as st

from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.page_text import plain, show, show_description
from tailrace.app.dashboard.sidebar import Choices
from tailrace.app.description import in_full
from tailrace.app.glossary import MEANINGS
from tailrace.app.negotiate import agreement_description as described
from tailrace.app.negotiate.stability_description import evidence, verdict
from tailrace.app.periods import per_period
from tailrace.app.phrases import amount, earned
from tailrace.app.report.pictures import pictures_of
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
}
_USUAL_DAYS = 28


def agreement(choices: Choices, desk: Desk) -> None:
    """Negotiate as soon as anything changes, and show the result."""
    few = len(choices.deal.case.network().owners) <= MOST_OWNERS_TESTED
    meaning = f"{MEANINGS['Holds']} The test negotiates every group of owners, so it takes longer."
    stability = choices.fields(st.checkbox, "Test whether the agreement holds", few, help=meaning)
    _offer_case(choices, stability)
    result = desk.slow(tasks.negotiate, choices.deal, stability)
    if result is None:
        return
    totals = {"Alone": result.alone.total, "Agreed": result.agreed.total, "Gain": result.gain}
    with st.container(horizontal=True):
        for term, total in totals.items():
            label, value = f"{term}, {per_period(result.case)}", plain(amount(total, result.case))
            st.metric(label, value, help=MEANINGS[term], width="content", border=True)
    _show_answer(result)
    desk.downloads(result)
    st.subheader("The river, round by round", anchor=False)
    at_round = _at_chosen_round(choices, desk, result)
    if at_round:
        _show_round(choices, desk, at_round)
    show(evidence(result), "Does the final agreement hold?")
    show(described.tariffs(result), "Its tariffs")
    with st.expander("Its releases, by the clock"):
        show(described.releases(result))


def _show_answer(result: Equilibrium) -> None:
    """Lead with the verdict; or, where there is no agreement to judge, with that."""
    proposal = in_full(described.proposal(result))
    if described.is_proposed(result):
        box = {HOLDS: st.success, FAILS: st.error}.get(result.verdict, st.info)
        box(plain(" ".join(map(str, in_full(verdict(result))))))
    else:
        st.info(plain(proposal.pop(0)))
    show([*proposal, *described.context(result)])


def _offer_case(choices: Choices, stability: bool) -> None:
    """The file is offered only after a click, which brings along any edit still being typed."""
    settings, asked = choices.fields.work.settings, (choices.deal, stability)
    if st.button("Run this on the command line"):
        settings["case to download"] = asked
    if settings.get("case to download") == asked:
        case, mechanism, rule = choices.deal
        flags = [
            "--mechanism",
            mechanism,
            "--rule",
            rule,
            "--stability" if stability else "--no-stability",
        ]
        command = shlex.join(["tailrace", "negotiate", "case.toml", *flags])
        text = f"# The dashboard's answer: {command}\n{case.to_toml()}"
        st.download_button(
            "Download the case, with your changes", text, "case.toml", on_click="ignore"
        )
        st.code(command, None, wrap_lines=True)


def rounds_with_a_change(result: Equilibrium) -> list[int]:
    """Return round 0, and each that changed the deal. The last stands for the final agreement."""
    standing = result.history[result.history["stands"]]
    return [0, *standing.loc[standing["gain"].diff().abs() > CENT, "round"].tolist()]


def _at_chosen_round(choices: Choices, desk: Desk, result: Equilibrium) -> Equilibrium | None:
    rounds = rounds_with_a_change(result)
    if len(rounds) == 1:
        return result
    number = choices.fields.within(hash(choices.deal))(
        st.select_slider,
        "The deal as it stood after round",
        rounds[-1],
        options=rounds,
        help=f"{MEANINGS['Round']} Round 0 is going alone. Rounds that changed nothing are left "
        "out, and any settlement is paid after the last.",
    )
    return result if number == rounds[-1] else desk.slow(tasks.after_round, choices.deal, number)


def _show_round(choices: Choices, desk: Desk, result: Equilibrium) -> None:
    show([f"The river gains {earned(result.gain, result.case)}."])
    look = {"horizontal": True, "help": f"Water value: {MEANINGS['Water value']}"}
    figure = choices.fields(st.radio, "Figure", "Releases", options=list(_FIGURES), **look)
    show(desk.quick(pictures_of, result, _FIGURES[figure]) or ["This deal has none."])
    show(described.incomes(result))
    with st.container(key="map"):  # dashboard.css lets it scroll on a phone
        show(desk.quick(pictures_of, result, "map") or [])
    show(described.payments(result))


def comparison(choices: Choices, desk: Desk) -> None:
    """Show every rule side by side."""
    st.caption(
        "Every rule for dividing the gain, side by side, and a recommendation. Each group of "
        "owners negotiates, so many owners take long."
    )
    case, mechanism, _ = choices.deal
    _show(desk, desk.slow(tasks.compare, case, mechanism, button="Compare every rule"))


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
    settings = choices.deal, scenarios, error / 100, commit
    _show(desk, desk.slow(tasks.montecarlo, *settings, button="Run the scenarios"))


def backtest(choices: Choices, desk: Desk) -> None:
    """Show what an agreement would have gained, day by day."""
    st.caption(f"{MEANINGS['Backtest']} It follows the rule, whichever mechanism is chosen.")
    fields, whole, (left, right) = choices.fields, choices.whole, st.columns(2)
    most = len(choices.days) or round(whole.steps * whole.step_hours / 24)
    if most < 2:
        st.info(
            "A backtest needs several days. Pick the river peaker-year, or add “Prices from a "
            "file” that cover them, and choose the first under “Day”."
        )
        return
    meaning = f"How many days to run. There are {most:,}, from the chosen one."
    asked = fields(left.number_input, "Days", _USUAL_DAYS, min_value=1, help=meaning)
    if asked > most:
        left.caption(f"There are only {most:,} days from the chosen one, and those are run.")
    scale = {"min_value": 24, "max_value": 168, "step": 24}
    hours = fields(right.slider, "Look-ahead (h)", 72, help=MEANINGS["Look-ahead"], **scale)
    file = fields.optional_file("Standing terms, if any", MEANINGS["Standing terms"])
    terms = desk.quick(tasks.read_terms, file) if file else None
    first = choices.days[0] if choices.days else None
    case = desk.quick(tasks.over_days, whole, choices.prices, first, min(asked, most), choices.rate)
    if case and (terms or not file):
        settings = case, hours, choices.deal.rule, terms
        _show(desk, desk.slow(tasks.backtest, *settings, button="Run the backtest"))


def _show(desk: Desk, result: Any) -> None:
    """Show a result's description, once there is a result."""
    if result is None:
        return
    show_description(
        describe(result),
        draw=lambda result: desk.quick(pictures_of, result) or [],
        buttons=lambda: desk.downloads(result),
    )
