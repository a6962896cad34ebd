"""One description serves the terminal, which shortens it, and the page, which shows it whole."""

import subprocess
import sys
from pathlib import Path

import pytest

from tailrace.app import console
from tailrace.app.description import Description, Detail, Table, advice, detail, largest
from tailrace.app.report.page import page

RESULTS = Path(__file__).parents[1] / "data" / "release-0.2.1" / "results"


@pytest.fixture
def shown(capsys):
    def both(*parts):
        description = Description("River", "2 plants", ["The answer."], {"Title": parts})
        console.show(description)
        return capsys.readouterr().out, page(description)

    return both


def test_detail_is_for_the_page_and_advice_for_the_terminal(shown):
    terminal, html = shown(
        detail("Background."), advice("Add --more."), Detail(["Long."], ["Short."]), {"Fee": "Sum."}
    )
    assert terminal.splitlines() == ["River: 2 plants", "The answer.", "", "Add --more.", "Short."]
    assert all(text in html for text in ("The answer.", "Background.", "Long.", "Sum."))
    assert "--more" not in html and "Short." not in html


def test_a_section_with_nothing_in_it_has_no_title(shown):
    terminal, html = shown(None, "", [], detail(None))
    assert terminal == "River: 2 plants\nThe answer.\n" and "Title" not in html


def test_a_terminal_counts_the_rows_and_columns_that_only_the_page_has(shown):
    rows = [["Ash", "1", "r1"], ["Birch", "9", "r2"], ["Cedar", "5", "r3"]]
    key = {"key_rows": largest([1, 9, 5], 2), "key_columns": [0, 1]}
    terminal, html = shown(Table(["Owner", "Gain", "Rest"], rows, **key))
    *_, birch, cedar, rest = terminal.splitlines()
    assert (birch.split(), cedar.split()) == (["Birch", "9"], ["Cedar", "5"])
    assert rest == "and 1 more row and 1 more column; --out saves all."
    assert all(f">{cell}</td>" in html for row in rows for cell in row)


def test_a_table_too_wide_for_the_terminal_loses_no_digit(shown):
    numbers = [f"{1_000_000 + n:,.2f}" for n in range(20)]
    terminal, _ = shown(Table(["Rule", *map(str, range(20))], [["equal", *numbers]]))
    assert set(numbers) < set(terminal.split())


def test_names_stay_text_in_every_part(shown):
    name = "<script>x()</script>"
    _, html = shown(name, [name], {name: name}, Table([name], [[name]], caption=name))
    assert "<script" not in html and html.count("&lt;script&gt;") == 7


@pytest.mark.slow
def test_printing_any_result_loads_nothing_that_draws_or_writes_pages():
    code = f"""
import pathlib, sys, tailrace
from tailrace.app import console
for folder in pathlib.Path({str(RESULTS)!r}).iterdir():
    console.show(tailrace.describe(tailrace.load(folder)))
assert not {{"matplotlib", "streamlit", "xlsxwriter"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
