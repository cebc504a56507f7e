"""Each notebook is stored with its outputs, and runs."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SOLUTIONS = sorted((ROOT / "notebooks" / "solutions").glob("*.ipynb"))


def test_the_readme_links_every_notebook():
    linked = re.findall(r"\((notebooks/.+?\.ipynb)\)", (ROOT / "README.md").read_text("utf-8"))
    assert NOTEBOOKS
    assert {ROOT / link for link in linked} == set(NOTEBOOKS)


@pytest.mark.parametrize(
    "lesson", [path for path in NOTEBOOKS if path.name[0].isdigit()], ids=lambda path: path.stem
)
def test_every_exercise_has_a_solution(lesson):
    asked, solved = (
        re.findall(r"Exercise (\d\.\d)", path.read_text("utf-8"))
        for path in (lesson, lesson.parent / "solutions" / lesson.name)
    )
    assert asked == solved
    assert len(asked) >= 4


@pytest.mark.parametrize(
    "path", NOTEBOOKS + SOLUTIONS, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_notebook(path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)

    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert not any("Warning" in output.get("text", "") for output in outputs)
        return sum("image/png" in output.get("data", {}) for output in outputs)

    stored = pictures()
    NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": ROOT / "notebooks"}}
    ).execute()
    assert pictures() == stored > 0
