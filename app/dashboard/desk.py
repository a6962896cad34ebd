"""Get the answers that a view needs, and show their progress, warnings and errors."""

import re
from collections.abc import Callable
from typing import Any

import streamlit as st

from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.jobs import Answer, Job
from tailrace.app.dashboard.page_text import plain, with_fields
from tailrace.app.dashboard.workspace import Task, Upload, Workspace
from tailrace.app.description import Picture
from tailrace.app.report.pictures import pictures_of

_QUICK_S = 1.0  # work that ends sooner shows no progress


class Desk:
    """Gets the answers for one drawing of the page, and shows each of their messages once.

    Attributes
    ----------
    name, file
        Of the chosen river. Work may read only the files beside that one.
    """

    def __init__(self, work: Workspace, name: str, file: Upload) -> None:
        self.work, self.name, self.file = work, name, file
        self._other_work = st.container()
        self._messages = st.container()
        self._shown: set[str] = set()
        self._on_page: list[Job] = []

    def quick(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the value of short work, or None after an error. An upload sets the folder."""
        uploads = [each for each in arguments if isinstance(each, Upload)]
        task = Task(uploads[0] if uploads else self.file, function, arguments)
        with st.spinner("Working"):
            return self._value(self.work.answer(task))

    def slow(
        self, what: str, function: Callable[..., Any], *arguments: Any, button: str = ""
    ) -> Any:
        """Return the value of long work, or show its progress. It waits for any `button`."""
        task = Task(self.file, function, arguments)
        title = f"{what} of {self.name}"
        job = self.work.job(task)
        if job is None and not button:
            job = self.work.start(task, title)
        if job is None or job.cancelled:
            if job:
                st.info("Cancelled.")
            # A callback would start the task of the last drawing, without an edit that came with
            # the click.
            if st.button(button or "Start again", type="primary"):
                self.work.start(task, title)
                st.rerun()
            return None
        answer = job.wait(_QUICK_S)
        if answer:
            return self._value(answer)
        self._on_page.append(job)
        _show_progress(job)
        _offer_cancel(job)
        return None

    def show_other_work(self) -> None:
        """Show the work that goes on for another river, view or setting, with a way to end it."""
        for job in self.work.running():
            if job not in self._on_page:
                with self._other_work.container(border=True):
                    st.markdown(plain(f"{job.title} is still running."))
                    _show_progress(job)
                    _offer_cancel(job)

    def pictures(self, result: Any, *names: str) -> list[Picture]:
        """Return some of a result's figures, or all. They are drawn in another process."""
        return self.quick(pictures_of, result, *names) or []

    def downloads(self, result: Any) -> None:
        """Offer a result as a report, and as the folder that `--out` would write."""
        files = {
            "a report": (tasks.report, "report.html"),
            "the results": (tasks.zipped, "results.zip"),
        }

        def made_by(function: Callable[..., Any]) -> Callable[[], Any]:
            return lambda: self.work.answer(Task(self.file, function, (result,))).value

        with st.container(horizontal=True, width="content"):
            for what, (function, name) in files.items():
                st.download_button(f"Download {what}", made_by(function), name, on_click="ignore")

    def _value(self, answer: Answer) -> Any:
        for text in answer.warnings:
            if text not in self._shown:
                self._messages.warning(plain(f"Warning: {self._for_page(text)}"))
        self._shown.update(answer.warnings)
        if answer.error:
            self._messages.error(plain(self._for_page(answer.error)))
        return answer.value

    def _for_page(self, message: str) -> str:
        """Prices and terms lie in folders of their own, of which the work knows nothing."""
        return with_fields(self.work.without_folders(message))


def _offer_cancel(job: Job) -> None:
    st.button("Cancel", f"cancel {id(job)}", on_click=job.cancel)


@st.fragment(run_every=0.7)
def _show_progress(job: Job) -> None:
    if job.wait(0):
        st.rerun()
    text = "Cancelled." if job.cancelled else job.progress
    count = re.search(r"(\d+) of ([1-9]\d*)", text.replace(",", ""))
    share = int(count[1]) / (int(count[2]) + 1) if count else 0.0  # never full while it runs
    st.progress(min(share, 1.0), plain(text))
