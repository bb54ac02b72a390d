"""The notebooks run, and are stored with their figures."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_a_notebook_runs_and_draws_the_figures_that_it_is_stored_with(file, tmp_path):
    """A notebook asserts that each restoration beats its input, so running it checks that."""
    notebook = nbformat.read(file, as_version=4)
    stored = figures(notebook)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert re.search(r"^ *assert ", code, re.M)
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    assert figures(notebook) == stored > 0
    assert not list(tmp_path.iterdir())


@each_notebook
def test_a_notebook_is_stored_without_errors_or_warnings(file):
    stored = outputs(nbformat.read(file, as_version=4))
    assert [o for o in stored if o.output_type == "error" or o.get("name") == "stderr"] == []
