"""Draw the manual's pictures: python docs/_site/draw_figures.py

A picture that follows a block of Python is the figure of the last `ax` in that block.
"""

from __future__ import annotations

import doctest
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

DOCS = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"```python\n([^\0]*?)```\n(?:\n!\[[^]]*\]\(([^)]+)\))?")


def draw(page: Path) -> None:
    names: dict[str, Any] = {}
    for code, picture in EXAMPLE.findall(page.read_text("utf-8")):
        exec(doctest.script_from_examples(code), names)
        if picture:
            figure = np.ravel(names.pop("ax"))[0].figure
            figure.savefig(page.parent / picture, dpi=90, metadata={"Software": None})
        plt.close("all")


if __name__ == "__main__":
    for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        if "![" in page.read_text("utf-8"):
            draw(page)
