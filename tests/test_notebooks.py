"""Each notebook is stored with its outputs, and runs."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SOLUTIONS = sorted((ROOT / "notebooks" / "solutions").glob("*.ipynb"))
FRESH_START = """import warnings
warnings.showwarning = warnings._showwarning_orig
%reset -f"""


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


@pytest.fixture(scope="module")
def kernel():
    """Starting one takes as long as running a notebook."""
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel(cwd=ROOT / "notebooks", env=environment | {"PYTHONPATH": paths})
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize(
    "path", NOTEBOOKS + SOLUTIONS, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_notebook(path, kernel):
    notebook = nbformat.read(path, as_version=4)

    def pictures_and_cautions():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        texts = "".join(output.get("text", "") for output in outputs)
        assert "Warning" not in texts
        return sum("image/png" in output.get("data", {}) for output in outputs), texts.count(
            "Caution:"
        )

    stored = pictures_and_cautions()
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FRESH_START))
    client = NotebookClient(notebook, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert pictures_and_cautions() == stored
    assert stored[0] > 0
