"""The script that Streamlit runs, again after every change on the page."""

from pathlib import Path

import streamlit as st

from tailrace.app.dashboard import sidebar, views
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.fields import Fields
from tailrace.app.dashboard.page_text import plain
from tailrace.app.dashboard.workspace import Workspace, workspace_of
from tailrace.app.periods import long_date
from tailrace.app.report.page import rendered

PURPOSE = (
    "See what the owners of hydro plants on one river gain by agreeing on when to release water, "
    "who pays whom, and whether the deal holds."
)
VIEWS = {
    "Agreement": views.agreement,
    "Compare rules": views.comparison,
    "Monte Carlo": views.montecarlo,
    "Backtest": views.backtest,
}


def _workspace() -> Workspace:
    """Return the work that the address names, or else this tab's: Back leads to a bare address."""
    token, earlier = st.query_params.get("work"), st.session_state.get("work")
    work = workspace_of(token, earlier)
    if work.token != token:
        st.query_params["work"] = work.token
    if token and work.token not in (token, earlier):
        st.toast("The server no longer has the work at this address, so the page starts anew.")
    st.session_state["work"] = work.token
    return work


def _draw_page() -> None:
    st.set_page_config(page_title="Tailrace", layout="wide")
    own_style = Path(__file__).with_name("dashboard.css").read_text("utf-8")
    st.html(f"<style>{rendered('layout.css')}{own_style}</style>")
    st.html(f'<div class="masthead"><h1>Tailrace</h1><p>{PURPOSE}</p></div>')
    page = Fields(_workspace())
    look = {"required": True, "label_visibility": "collapsed"}
    view = page(st.segmented_control, "View", "Agreement", options=list(VIEWS), **look)
    title = st.container()
    with st.sidebar:
        name, file = sidebar.river(page)
    desk = Desk(page.work, name, file)
    with st.sidebar:
        choices = sidebar.choices(page, desk)
    if choices:
        title.header(plain(_title(choices)), anchor=False)
        if choices.departures:
            title.caption(plain(choices.departures))
        VIEWS[view](choices, desk)
    desk.show_other_work()


def _title(choices: sidebar.Choices) -> str:
    day = long_date(choices.day) if choices.day else ""
    return ", ".join(filter(None, (choices.case.name, day)))


if __name__ == "__main__":
    _draw_page()
