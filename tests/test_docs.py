"""Follow each page as a reader would: save its files, run its code, and type its commands."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import tailrace

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\S+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def marked(page):
    """The pages that run something are slow, but for the README."""
    runs = page.stem != "README" and re.search(
        r"^```(python|console)", page.read_text("utf-8"), re.M
    )
    return pytest.param(page, id=page.stem, marks=[pytest.mark.slow] if runs else [])


@pytest.mark.parametrize("page", [marked(page) for page in PAGES])
def test_a_page_does_what_it_says(page, run):
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, names)
        elif language not in ("sh", "mermaid", "{toctree}", "{eval-rst}"):
            assert language == "console"
            for command, *shown in (part.splitlines() for part in body.split("$ tailrace ")[1:]):
                status, out, err = run(*shlex.split(command))
                assert status == 0, err
                printed = [line.split() for line in out.splitlines()]
                assert [line for line in shown if line.split() not in printed] == []


def test_the_reference_tables_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "Run python docs/generate.py"


def test_the_python_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"~tailrace\.(\w+)", text)) == sorted(tailrace.__all__)


def test_every_bundled_example_is_described():
    text = (ROOT / "docs" / "reference" / "examples.md").read_text(encoding="utf-8")
    assert [name for name in tailrace.examples() if f"`{name}`" not in text] == []


def public_callables():
    """Yield each public function and class, and each method that the reference shows."""
    for name in tailrace.__all__:
        item = getattr(tailrace, name)
        yield name, item
        if inspect.isclass(item):
            for member, method in inspect.getmembers(item, inspect.isfunction):
                is_ours = method.__module__.startswith("tailrace") and not member.startswith("_")
                if is_ours and method.__doc__ and ":meta private:" not in method.__doc__:
                    yield f"{name}.{member}", method


def undescribed(item):
    """Return the arguments or fields that a docstring leaves out, or gives no words."""
    if inspect.isclass(item) and issubclass(item, Exception):
        return set()
    docstring = NumpyDocString(inspect.getdoc(item))
    entries = [entry for entry in docstring["Parameters"] + docstring["Attributes"] if entry.desc]
    described = {name.strip(" *") for entry in entries for name in entry.name.split(",")}
    if "keys" in described:  # the keys of a case or of terms have a page of their own
        return set()
    return set(inspect.signature(item).parameters) - described - {"self"}


def test_every_public_argument_and_field_is_described():
    lacking = {name: undescribed(item) for name, item in public_callables()}
    assert {name: names for name, names in lacking.items() if names} == {}
