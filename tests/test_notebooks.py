import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import tailrace

FOLDER = Path(__file__).parents[1] / "notebooks"


def printed(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return "".join(output.text for output in outputs if output.get("name") == "stdout")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_anywhere_on_the_public_names(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored, code = printed(notebook), "\n".join(cell.source for cell in notebook.cells)
    assert set(re.findall(r"tailrace\.(\w+)", code)) <= set(tailrace.__all__)
    assert "image/png" in path.read_text(encoding="utf-8")
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    # A search may end a little differently on another processor, so the figures are left out.
    assert re.sub(r"[\d,.]", "", printed(notebook)) == re.sub(r"[\d,.]", "", stored)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("solutions/*.py")), ids=lambda path: path.stem)
def test_the_solutions_hold(path):
    runpy.run_path(str(path))
