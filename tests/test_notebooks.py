"""Run each worked notebook and check its text, and see that no answer reaches the students' copy.

In a notebook's text, a comment holds the Python that backs the words before it:

    The river earns 170<!-- deal.agreed.total -->, and Lower pays<!-- payment > 0 -->.

A figure, in digits or in words, must be that value, rounded as it is written. After "about" it may
be off by 5 %, and after "less than" or "more than" it is a bound. Any other comment must be true.
A figure with no comment fails, unless it is in code, a link or a unit, or is the 0, 1 or 2 of a
formula. Words are also free in a heading, in an example's name, and as the givens of an exercise.

To store new outputs: `jupyter execute --inplace notebooks/solutions/*.ipynb`. After any change, run
`python notebooks/solutions/make_students_copies.py`.
"""

import ast
import re
import runpy
import tomllib
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import tailrace

ROOT = Path(__file__).parents[1]
STUDENTS = ROOT / "notebooks"
FOLDER = STUDENTS / "solutions"
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")
COUNTS = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen"
PARTS = {"half": 2, "third": 3, "quarter": 4, "fifth": 5, "tenth": 10, "hundredth": 100}
WORDS = (
    {word: count for count, word in enumerate(COUNTS.split())}
    | {word: 1 / parts for word, parts in PARTS.items()}
    | {"twice": 2, "double": 2, "dozen": 12, "hundred": 100, "thousand": 1000, "million": 10**6}
)
WORD = "|".join(WORDS)
SPELT_OUT = re.compile(  # "one" is a pronoun, unless a unit follows
    rf"\b(?!ones?\b(?! (?:minute|hour|day|week|year)))(?:{WORD}|an hour"
    r"|(?:fif|six|seven|eigh|nine)teen|(?:twen|thir|for|fif|six|seven|eigh|nine)ty)s?\b",
    re.IGNORECASE,
)
CHECK = re.compile(
    r"(?:(about|less than|more than) )?(?:a )?"
    rf"(\d+/\d+|{NUMBER.pattern}|\b(?:{WORD}))?<!--(.+?)-->",
    re.IGNORECASE,
)
FREE_WORDS = re.compile(
    r"## Exercises(?s:.*)|^#.*|\b(?:on two plants|the three plants|the five owners)\b", re.I | re.M
)
FORMULA = re.compile(r"\$\$.+?\$\$|\$.+?\$")
LINK = re.compile(r"\[([^][]+)\]\(([^)#]+)(#\w+)?\)")
ITEM = re.compile(r"^(\d+)\. ", re.MULTILINE)

each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


def source(path, kind):
    return "\n\n".join(cell.source for cell in cells(path, kind))


def solutions_of(path):
    return FOLDER / f"{path.stem.replace('-', '_')}.py"


def unchecked_figures(text):
    for pattern in (CHECK, "`.+?`", LINK, ITEM, "1,000 m³"):
        text = re.sub(pattern, " ", text)
    in_formulas = re.findall(r"\d+(?:\.\d+)?", " ".join(FORMULA.findall(text)))
    in_words = NUMBER.findall(FORMULA.sub(" ", text))
    in_words += SPELT_OUT.findall(FREE_WORDS.sub(" ", text))
    return in_words + [figure for figure in in_formulas if figure not in ("0", "1", "2")]


def agrees(value, qualifier, figure):
    in_words = figure in WORDS
    quoted = WORDS[figure] if in_words else float(Fraction(figure.replace(",", "")))
    rounding = 1e-9 if in_words or "/" in figure else 0.5 * 10.0 ** -len(figure.partition(".")[2])
    return {
        "": abs(value - quoted) <= rounding,
        "about": abs(value - quoted) <= 0.05 * abs(quoted),
        "less than": value < quoted,
        "more than": value > quoted,
    }[qualifier]


def wrong_statements(text, names):
    wrong = []
    for qualifier, figure, expression in CHECK.findall(text):
        tree = ast.parse(expression.strip(), mode="eval")
        value = eval(expression.strip(), names)
        if not any(isinstance(node, ast.Name) and node.id in names for node in ast.walk(tree)):
            wrong.append(f"{expression}uses nothing that the notebook computes.")
        # With no figure before it, a number is no claim: its figure has come adrift.
        elif not (
            agrees(value, qualifier.lower(), figure.lower()) if figure else str(value) == "True"
        ):
            wrong.append(f"The text says {qualifier} {figure or True}, but{expression}is {value}.")
    return wrong


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("2,225<!-- gain -->", "2,224<!-- gain -->"),
        ("2,224.9<!-- gain -->", "2,225.0<!-- gain -->"),
        ("about 2,200<!-- gain -->", "2,200<!-- gain -->"),
        ("about 2,300<!-- gain -->", "about 2,400<!-- gain -->"),
        ("-2,225<!-- -gain -->", "2,225<!-- -gain -->"),
        ("5/6<!-- 5 / days -->", "4/5<!-- 5 / days -->"),
        ("Six<!-- days --> days", "Seven<!-- days --> days"),
        ("a third<!-- 2 / days -->", "half<!-- 2 / days -->"),
        ("less than half<!-- 2 / days -->", "more than half<!-- 2 / days -->"),
        ("more than a tenth<!-- 1 / days -->", "more than a fifth<!-- 1 / days -->"),
        ("six<!-- days -->", "six<!-- 6 -->"),
        ("It gains<!-- gain > 0 -->", "It loses<!-- gain < 0 -->"),
        ("2,225<!-- gain --> USD", "2,000 USD<!-- gain -->"),
    ],
)
def test_a_wrong_statement_is_noticed(right, wrong):
    assert not wrong_statements(right, {"gain": 2224.9, "days": 6})
    assert wrong_statements(wrong, {"gain": 2224.9, "days": 6})


def test_a_figure_with_no_check_is_noticed():
    text = "1. With `seed=3`, [Coase (1960)](a.md) gains 5<!-- gain --> m³ of 170: $1 - x = 12.5$."
    assert unchecked_figures(text) == ["170", "12.5"]
    text = "# Two owners\nOn two plants, one gains twice in one day of forty, or six<!-- days -->."
    assert unchecked_figures(text + "\n## Exercises\nTry three.") == ["twice", "one", "forty"]


@each_notebook
def test_every_figure_in_the_text_has_a_check(path):
    assert unchecked_figures(source(path, "markdown")) == []


@each_notebook
def test_a_notebook_is_a_whole_lesson(path):
    text = source(path, "markdown")
    for part in ("## The model", "$$", "**The result", "**Predict.**", "## Conclusion"):
        assert part in text
    outputs = [output for cell in cells(path, "code") for output in cell.outputs]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert not re.search(r"Warning|/(tmp|home|root|Users)/", str([o.get("text") for o in outputs]))

    answers = re.split(r"^# \d+\.", solutions_of(path).read_text("utf-8"), flags=re.MULTILINE)[1:]
    assert len(answers) == len(ITEM.findall(text.partition("## Exercises")[2])) > 0
    assert all("assert " in answer for answer in answers)


def untagged_answers(notebook):
    """Return the text, outside `answer` cells, that states a finding or discusses an experiment."""
    found = []
    for before, cell in pairwise(notebook.cells):
        if cell.cell_type == "code" or "answer" in cell.metadata.get("tags", ()):
            continue
        first_paragraph = cell.source.partition("\n\n")[0]
        reads_a_result = before.cell_type == "code" and CHECK.search(first_paragraph)
        makes_a_claim = any(not figure for _, figure, _ in CHECK.findall(cell.source))
        if reads_a_result or makes_a_claim or "## Conclusion" in cell.source:
            found.append(cell.source)
    return found


@pytest.mark.parametrize(
    "text", ["It gains 5<!-- gain -->.", "## Next\n\nIt gains<!-- gain > 0 -->.", "## Conclusion"]
)
def test_an_answer_with_no_tag_is_noticed(text):
    answer = nbformat.v4.new_markdown_cell(text)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("gain = 5"), answer])
    assert untagged_answers(notebook) == [text]
    notebook.cells[1].metadata.tags = ["answer"]
    assert untagged_answers(notebook) == []


@each_notebook
def test_every_answer_is_tagged(path):
    assert untagged_answers(nbformat.read(path, as_version=4)) == []


@each_notebook
def test_the_students_copy_is_up_to_date_and_gives_nothing_away(path):
    copy = STUDENTS / path.name
    students_copy = runpy.run_path(str(FOLDER / "make_students_copies.py"))["students_copy"]
    assert nbformat.read(copy, as_version=4) == students_copy(path)

    text, code = source(copy, "markdown"), source(copy, "code")
    assert not any(cell.outputs for cell in cells(copy, "code"))
    assert not re.search(r"<!--|\.py\b|solutions/|## Conclusion", text) and "assert " not in code
    assert text.count("**Predict.**") == source(path, "markdown").count("**Predict.**")
    assert "## Exercises" in text and code == source(path, "code")
    answers = re.findall(r"^# \d+\. (.{20,})", solutions_of(path).read_text("utf-8"), re.MULTILINE)
    assert [answer for answer in answers if answer in text + code] == []


def test_the_students_folder_holds_only_their_copies():
    files = {path.name for path in STUDENTS.iterdir() if path.is_file()}
    assert files == {path.name for path in FOLDER.glob("*.ipynb")}


@each_notebook
@pytest.mark.parametrize("folder", [FOLDER, STUDENTS], ids=["worked", "students"])
def test_its_links_sources_and_install_line_lead_somewhere(path, folder):
    path = folder / path.name
    text, course = source(path, "markdown"), (ROOT / "docs/how-to/course.md").read_text("utf-8")
    links = LINK.findall(CHECK.sub("", text))
    assert [target for _, target, _ in links if not (folder / target).exists()] == []
    cited = {name for name, _, anchor in links if anchor == "#sources"}
    assert cited
    assert cited <= set(re.findall(r"^- \*\*(.+?)\*\*", course, re.MULTILINE))
    assert f"/{path.name})" in course

    project = folder / re.search(r"`%pip install (\S+)`", text)[1] / "pyproject.toml"
    assert tomllib.loads(project.read_text("utf-8"))["project"]["name"] == "tailrace"


@each_notebook
def test_it_uses_only_public_names(path):
    code = source(path, "code") + solutions_of(path).read_text("utf-8")
    assert set(re.findall(r"tailrace\.(\w+)", code)) <= set(tailrace.__all__)
    assert not re.search(r"from tailrace|\._[a-z]", code)


def assert_alike(found, stored):
    """A search may end a little differently on another processor: allow 1 %, or a last decimal."""
    assert NUMBER.sub("#", found).split() == NUMBER.sub("#", stored).split()
    for new, old in zip(NUMBER.findall(found), NUMBER.findall(stored), strict=True):
        last_decimal = 1.01 * 10.0 ** -len(old.partition(".")[2]) if "." in old else 0
        assert float(new.replace(",", "")) == pytest.approx(
            float(old.replace(",", "")), rel=0.01, abs=last_decimal
        )


@pytest.mark.parametrize("found", ["3 rounds gain 1,334.5", "4 rounds gain 1,234.5", "3 rounds"])
def test_another_printed_figure_is_noticed(found):
    assert_alike("3 rounds gain 1,235.0", "3 rounds gain 1,234.5")
    with pytest.raises(AssertionError):
        assert_alike(found, "3 rounds gain 1,234.5")


@each_notebook
@pytest.mark.slow
def test_a_notebook_computes_what_it_says(path, tmp_path, monkeypatch, capsys):
    """The cells run in this process, since a kernel takes longer to start than most take to run."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names, stored = {"__name__": "__main__"}, ""
    for cell in cells(path, "code"):
        exec(cell.source, names)
        plt.close("all")
        stored += "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
    wrong = wrong_statements(source(path, "markdown"), names)
    assert not wrong, "\n".join(wrong)
    assert_alike(capsys.readouterr().out, stored)


@pytest.mark.slow
def test_the_first_notebook_draws_in_a_real_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(FOLDER / "1-two-plants.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "image/png" in nbformat.writes(notebook)


@each_notebook
@pytest.mark.slow
def test_the_solutions_hold(path):
    runpy.run_path(str(solutions_of(path)))
