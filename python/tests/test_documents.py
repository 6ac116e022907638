"""The examples in the manual, the docstrings and the notebook."""

import doctest
import importlib
import pkgutil
from pathlib import Path

import nbclient
import nbformat
import pytest

import branchhmm

PYTHON = Path(__file__).parents[1]


def test_the_manual_shows_what_its_examples_print():
    failed, tried = doctest.testfile(str(PYTHON.parent / "docs/python.md"), False, encoding="utf-8")
    assert not failed and tried > 10


@pytest.mark.parametrize("name", ["", *(f".{module.name}" for module in pkgutil.iter_modules(branchhmm.__path__))])
def test_the_docstrings_show_what_their_examples_print(name):
    assert not doctest.testmod(importlib.import_module("branchhmm" + name)).failed


def test_the_notebook_runs_and_draws():
    notebook = nbformat.read(PYTHON / "examples/tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<svg" in data.get("text/html", "") for data in outputs)
    assert sum("image/png" in data for data in outputs) == 2
