"""Write the students' notebooks, in the folder above, from the worked ones in this folder.

A student's copy has no outputs, no cell that is tagged `answer`, and none of the hidden comments
that check the text.
"""

import re
from pathlib import Path

import nbformat

WORKED = Path(__file__).parent


def students_copy(worked: Path) -> nbformat.NotebookNode:
    """Return a worked notebook without its answers, and with paths for the folder above."""
    notebook = nbformat.read(worked, as_version=4)
    notebook.cells = [c for c in notebook.cells if "answer" not in c.metadata.get("tags", ())]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
            cell.metadata = {}
        else:
            cell.source = re.sub("<!--.+?-->", "", cell.source).replace("../..", "..")
    return notebook


if __name__ == "__main__":
    for path in WORKED.glob("*.ipynb"):
        nbformat.write(students_copy(path), WORKED.parent / path.name)
