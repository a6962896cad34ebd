"""Get the answers that a view needs, and show their progress, warnings and errors."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import streamlit as st

from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.jobs import Answer, Job
from tailrace.app.dashboard.page_text import plain, with_fields
from tailrace.app.dashboard.workspace import Task, Upload, Workspace

_QUICK_S = 1.0  # work that ends sooner shows no progress


class Desk:
    """Gets the answers for one drawing of the page, and shows each of their messages once."""

    def __init__(self, work: Workspace, folder: Path) -> None:
        self.work, self.folder = work, folder
        self._messages, self._shown = st.container(), set[str]()

    def quick(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the value of short work, or None after an error. An upload sets the folder."""
        uploads = [each.path.parent for each in arguments if isinstance(each, Upload)]
        task = Task(uploads[0] if uploads else self.folder, function, arguments)
        with st.spinner("Working"):
            return self._value(self.work.answer(task))

    def slow(self, function: Callable[..., Any], *arguments: Any, button: str = "") -> Any:
        """Return the value of long work, or show its progress. It waits for any `button`."""
        task = Task(self.folder, function, arguments)
        job = self.work.job(task)
        if job is None and not button:
            job = self.work.start(task)
        if job is None or job.cancelled:
            if job:
                st.info("Cancelled.")
            # A callback would start the task of the last drawing, without an edit that came with
            # the click.
            if st.button(button or "Start again", type="primary"):
                self.work.start(task)
                st.rerun()
            return None
        answer = job.wait(_QUICK_S)
        if answer:
            return self._value(answer)
        _show_progress(job)
        st.button("Cancel", on_click=job.cancel)
        return None

    def downloads(self, result: Any) -> None:
        """Offer a result as a report, and as the folder that `--out` would write."""
        files = {
            "a report": (tasks.report, "report.html"),
            "the results": (tasks.zipped, "results.zip"),
        }

        def made_by(function: Callable[..., Any]) -> Callable[[], Any]:
            return lambda: self.work.answer(Task(self.folder, function, (result,))).value

        with st.container(horizontal=True):
            for what, (function, name) in files.items():
                st.download_button(f"Download {what}", made_by(function), name, on_click="ignore")

    def _value(self, answer: Answer) -> Any:
        for text in answer.warnings:
            if text not in self._shown:
                self._messages.warning(plain(f"Warning: {with_fields(text)}"))
        self._shown.update(answer.warnings)
        if answer.error:
            self._messages.error(plain(with_fields(answer.error)))
        return answer.value


@st.fragment(run_every=0.7)
def _show_progress(job: Job) -> None:
    if job.wait(0):
        st.rerun()
    text = "Cancelled." if job.cancelled else job.progress
    count = re.search(r"(\d+) of ([1-9]\d*)", text.replace(",", ""))
    share = int(count[1]) / (int(count[2]) + 1) if count else 0.0  # never full while it runs
    st.progress(min(share, 1.0), plain(text))
