"""Fields whose values outlive a reload and a change of view, as Streamlit's own do not."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from tailrace.app.dashboard.page_text import plain
from tailrace.app.dashboard.workspace import Upload, Workspace


class Fields:
    """Draws the fields of one scope, such as a river, and keeps their values in a workspace."""

    def __init__(self, work: Workspace, scope: str = "") -> None:
        self.work, self._scope = work, scope

    def within(self, scope: object) -> "Fields":
        """Return the fields of a narrower scope."""
        return Fields(self.work, self.name(f"{scope}/"))

    def name(self, label: str) -> str:
        """Return what a field or an upload is kept under."""
        return f"{self._scope}{label}"

    def __call__(self, widget: Callable[..., Any], label: str, default: Any, **options: Any) -> Any:
        """Draw a Streamlit widget, and return its value."""
        key, choices = self.name(label), options.get("options")
        value = st.session_state.get(key, self.work.settings.get(key, default))
        if choices is not None and value not in choices:
            value = default
        if key not in st.session_state or st.session_state[key] != value:
            st.session_state[key] = value  # only then, or it would undo what is being typed
        self.work.settings[key] = value
        return widget(label, key=key, **options)

    def choice(self, label: str, options: Sequence[Any], default: Any = None, **more: Any) -> Any:
        """Draw a list to choose from. The first entry is the default, unless one is given."""
        return self(st.selectbox, label, default or options[0], options=options, **more)

    def upload(self, label: str, keep: Callable[[str, bytes], None], **options: Any) -> None:
        """Draw a place to drop files. Each is handed to `keep`, and the place is emptied again.

        This uses no callback, since Streamlit drops those of a run that another interrupts.
        """
        counter = self.name(f"{label} uploads")
        count = self.work.settings.get(counter, 0)
        files = st.session_state.get(f"{counter} {count}")
        if files:
            for file in files if isinstance(files, list) else [files]:
                try:
                    keep(file.name, file.getvalue())
                except OSError as error:
                    st.error(f"The file could not be kept: {error.strerror}. Try a plainer name.")
            count += 1
            self.work.settings[counter] = count
        st.file_uploader(label, key=f"{counter} {count}", **options)

    def optional_file(self, label: str, meaning: str) -> Upload | None:
        """Offer to upload one file; or name the one that was uploaded, and offer to remove it."""
        uploads, role = self.work.uploads, self.name(label)

        if role not in uploads:
            self.upload(label, partial(self.work.store, role), help=meaning)
            if role in uploads:
                st.rerun()
            return None
        offer_removal(uploads[role].path.name, role, partial(self.work.remove, role))
        return uploads[role]


def offer_removal(name: str, role: str, remove: Callable[[], None]) -> None:
    """Name an uploaded file, on a button that removes it."""
    st.button(f"Remove {plain(name)}", f"remove {role} {name}", on_click=remove, width="stretch")
