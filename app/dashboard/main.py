"""The script that Streamlit runs, again after every change on the page."""

from pathlib import Path

import streamlit as st

from tailrace.app.dashboard import sidebar, views
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.fields import Fields
from tailrace.app.dashboard.page_text import plain
from tailrace.app.dashboard.workspace import Workspace, workspace_of
from tailrace.app.report.page import rendered
from tailrace.river.case.library import FOLDER

VIEWS = {
    "Agreement": views.agreement,
    "Compare rules": views.comparison,
    "Monte Carlo": views.montecarlo,
    "Backtest": views.backtest,
}


def _workspace() -> Workspace:
    token = st.query_params.get("work")
    work = workspace_of(token)
    if work.token != token:
        st.query_params["work"] = work.token
        if token:
            st.toast("The server no longer has the work at this address, so the page starts anew.")
    return work


if __name__ == "__main__":
    st.set_page_config(page_title="Tailrace", layout="wide")
    own_style = Path(__file__).with_name("dashboard.css").read_text("utf-8")
    st.html(f"<style>{rendered('layout.css')}{own_style}</style>")
    page, title = Fields(_workspace()), st.empty()
    title.header("Tailrace", anchor=False)
    look = {"horizontal": True, "label_visibility": "collapsed"}
    view = page(st.radio, "View", "Agreement", options=list(VIEWS), **look)
    desk = Desk(page.work, FOLDER)
    with st.sidebar:
        choices = sidebar.choices(page, desk)
    if choices:
        title.header(plain(choices.deal.case.name or "Tailrace"), anchor=False)
        VIEWS[view](choices, desk)
