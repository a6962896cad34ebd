"""The view of one agreement: its gain, its verdict, its tariffs, and the river at any round."""

import shlex

import streamlit as st

from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.page_text import plain, section, show
from tailrace.app.dashboard.sidebar import Choices
from tailrace.app.glossary import MEANINGS
from tailrace.app.negotiate.agreement_summary import context
from tailrace.app.periods import per_period
from tailrace.app.phrases import amount, earned
from tailrace.app.report.contents import negotiation_report as words
from tailrace.app.report.contents.schedule_terms import release_schedule
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.games.stability_limit import MOST_OWNERS_TESTED
from tailrace.market.games.verdicts import FAILS, HOLDS
from tailrace.river.schedule import CENT

_FIGURES = {
    "Releases": "release",
    "Volumes": "volume",
    "Tariffs": "tariffs",
    "Water values": "water_values",
    "Incomes": "income",
    "Rounds": "rounds",
}


def agreement(choices: Choices, desk: Desk) -> None:
    """Negotiate as soon as anything changes, and show the result."""
    few = len({plant.owner_name for plant in choices.deal.case.plants}) <= MOST_OWNERS_TESTED
    meaning = f"{MEANINGS['Holds']} The test negotiates every group of owners, so it takes longer."
    stability = choices.fields(st.checkbox, "Test whether the agreement holds", few, help=meaning)
    _offer_case(choices, stability)
    if (result := desk.slow(tasks.negotiate, choices.deal, stability)) is None:
        return
    totals = {"Alone": result.alone.total, "Agreed": result.agreed.total, "Gain": result.gain}
    with st.container(horizontal=True):
        for term, total in totals.items():
            label, value = f"{term}, {per_period(result.case)}", plain(amount(total, result.case))
            st.metric(label, value, help=MEANINGS[term], width="content", border=True)
    _show_answer(result)
    desk.downloads(result)
    st.subheader("The river, round by round", anchor=False)
    if then := _at_chosen_round(choices, desk, result):
        _show_round(choices, desk, then)
    section("Does the final agreement hold?", words.evidence(result))
    section("Its tariffs", words.tariffs(result))
    with st.expander("Its releases, by the clock"):
        show(release_schedule(result.case, result.agreed))


def _show_answer(result: Equilibrium) -> None:
    """Lead with the verdict; or, where there is no agreement to judge, with that."""
    lines, verdict = words.first_lines(result), " ".join(words.verdict(result))
    if verdict in lines:
        lead, box = verdict, {HOLDS: st.success, FAILS: st.error}.get(result.verdict, st.info)
    else:
        lead, box = lines[0], st.info
    box(plain(lead))
    show([line for line in lines if line != lead] + context(result))


def _offer_case(choices: Choices, stability: bool) -> None:
    """The file is offered only after a click, which brings along any edit still being typed."""
    settings, asked = choices.fields.work.settings, (choices.deal, stability)
    if st.button("Run this on the command line"):
        settings["case to download"] = asked
    if settings.get("case to download") == asked:
        case, mechanism, rule = choices.deal
        flags = ["--mechanism", mechanism, "--rule", rule, f"--{'no-' * (not stability)}stability"]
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
    show(desk.quick(tasks.drawn, result, _FIGURES[figure]) or ["This deal has none."])
    show(words.incomes(result))
    with st.container(key="map"):  # dashboard.css lets it scroll on a phone
        show(desk.quick(tasks.drawn, result, "map") or [])
    show(words.payments(result))
