"""Each notebook is stored with its outputs, and runs."""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    "name", ["3-stanford", "2-from-the-start", "4-simulation-study", "5-beyond-aft"]
)
def test_notebook(name, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)

    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert not any("Warning" in output.get("text", "") for output in outputs)
        return sum("image/png" in output.get("data", {}) for output in outputs)

    stored = pictures()
    NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": ROOT / "notebooks"}}
    ).execute()
    assert pictures() == stored > 0
