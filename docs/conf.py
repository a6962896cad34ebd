"""How Sphinx builds the manual. Run `make docs`.

The project's root is the source folder, so that the notebooks and the changelog are pages where
they lie, and every link works in the repository too.
"""

import re
from dataclasses import is_dataclass
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS
from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import tailrace

CLASSES = [name for name in tailrace.__all__ if name[0].isupper()]

project = "Tailrace"
release = tailrace.__version__

root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/solutions/*.ipynb", "CHANGELOG.md"]
exclude_patterns = [".*", "build", "docs/templates"]
templates_path = [str(Path(__file__).with_name("templates"))]

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinxcontrib.mermaid",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # or the text between two currency signs would be a formula
myst_fence_as_directive = ["mermaid"]
myst_heading_anchors = 3
mermaid_height = "auto"
mermaid_fullscreen = False
smartquotes_action = "qe"  # leave the two dashes of an option as they are
nb_execution_mode = "off"  # the tests run the notebooks, and compare their stored outputs

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
# Words such as "iterable" would link to Python's manual, which a build with no network lacks.
numpydoc_xref_aliases = {word: word for word in DEFAULT_LINKS}
numpydoc_xref_aliases |= {name: f"tailrace.{name}" for name in CLASSES}
numpydoc_xref_ignore = "all"
# `Risk` and `risk` would be one file on Windows and macOS.
autosummary_filename_map = {f"tailrace.{name}": f"tailrace.{name}-class" for name in CLASSES}
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

copybutton_prompt_text = r"\$ |>>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "furo"
html_title = f"Tailrace {release}"
html_theme_options = {"light_css_variables": {"code-font-size": "0.73rem"}}
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_additional_pages = {"index": "to-first-page.html"}

NAMED_BLOCK = re.compile(r'^```(\w+) title="(.+?)"$', re.MULTILINE)
PAGE_PATH = re.compile(r"\b(docs/[\w/-]+)\.md")


def caption_files(app: Sphinx, page: str, source: list[str]) -> None:
    """Show the name of each block that the reader is to save as a file."""
    source[0] = NAMED_BLOCK.sub(r"```{code-block} \1\n:caption: \2", source[0])


def link_pages(
    app: Sphinx, kind: str, name: str, item: object, options: object, lines: list[str]
) -> None:
    """Make a link of each page that a docstring names by its path."""
    lines[:] = [PAGE_PATH.sub(r":doc:`/\1`", line) for line in lines]


def hide_constructors(
    app: Sphinx, kind: str, name: str, item: object, *signature: object
) -> tuple[str, None] | None:
    """Leave out the signature of a record that Tailrace makes, and users only read."""
    if kind == "class" and is_dataclass(item) and "Parameters" not in (item.__doc__ or ""):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    """Register the steps above, and show CSV as plain text."""
    app.connect("autodoc-process-signature", hide_constructors, priority=400)
    app.connect("source-read", caption_files)
    app.connect("autodoc-process-docstring", link_pages)
    app.add_lexer("csv", TextLexer)
