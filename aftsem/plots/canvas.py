"""Axes, colours and labels that all plots share."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import AftsemError, check_choice
from .labelling import shown, shown_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#888888"
# In characters.
_LINE_WIDTH = 64
_LABEL_WIDTH = 28
_DASHES = ("-", "--", ":", "-.")


def line_style(index: int) -> dict[str, Any]:
    dash = _DASHES[index // len(COLOURS) % len(_DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dash}


def plain(text: Any) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    text = str(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def folded(text: Any, width: int = _LABEL_WIDTH) -> str:
    """Replace a name by its label, and wrap it."""
    return wrapped(shown(str(text)), width)


def wrapped(text: str, width: int) -> str:
    """Break a text into lines that fit inside a figure."""
    half = width // 2 - 1
    lines = re.sub(rf"(\w{{{half}}})\w{{3,}}(\w{{{half}}})", r"\1…\2", text).split("\n")
    return "\n".join(line if len(line) <= width else textwrap.fill(line, width) for line in lines)


def name_levels(ax: Axes, variable: str, levels: Sequence[str]) -> None:
    """Below the axis: side by side while they fit, and otherwise slanted."""
    levels = [shown_level(variable, level) for level in levels]
    width = _LINE_WIDTH // len(levels)
    slanted = max(len(word) for level in levels for word in level.split() or [""]) > width
    texts = [plain(wrapped(level, _LABEL_WIDTH if slanted else width)) for level in levels]
    style: dict[str, Any] = {"rotation": 40, "ha": "right"} if slanted else {}
    ax.set_xticks(range(len(levels)), texts, **style)


def distinct_labels(labels: Iterable[Any], ax: Axes | None = None) -> list[str]:
    """Plain labels, numbered where they repeat each other or those already on `ax`."""
    texts = [plain(label) for label in labels]
    taken = {text.strip() for text in ax.get_legend_handles_labels()[1]} if ax else set()
    uses = Counter([*taken, *(text.strip() for text in texts)])
    distinct = []
    for text in texts:
        label, number = text, 1 + (text.strip() in taken)
        while text and (uses[label.strip()] > (label == text)):
            label, number = f"{text} ({number})", number + 1
        if label != text:
            uses[label.strip()] += 1
        distinct.append(label)
    return distinct


def axes(ax: Axes | None, xlabel: str, ylabel: str, title: str = "", height: float = 4.2) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.set_xlabel(plain(folded(xlabel, _LINE_WIDTH * 3 // 4)))
    ax.set_ylabel(plain(folded(ylabel, max(int(11 * height), _LABEL_WIDTH))))
    if title:
        ax.set_title(plain(folded(title, _LINE_WIDTH * 3 // 4)), fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, given: Any = None) -> list[Axes]:
    """`count` axes: those given, or a new figure of them."""
    if given is not None:
        found = list(np.ravel(given))
        if len(found) < count:
            raise AftsemError(f"This plot needs {count} axes, but ax= holds {len(found)}.")
        return found[:count]
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    size = (6.4, 4.2) if count == 1 else (min(4.6 * columns, 12), 3.4 * rows)
    grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    for spare in grid.ravel()[count:]:
        spare.remove()
    return list(grid.ravel()[:count])


def panels_for(
    term: str | None, names: list[str], given: Any, members: Mapping[str, list[str]] | None = None
) -> tuple[list[str], list[Axes]]:
    """The one name or term asked for, or all of them, with axes for each."""
    if term is not None:
        known = {**(members or {}), **{name: [name] for name in names}}
        check_choice("term", term, known)
        names = known[term]
    return names, panels(len(names), given)


def reference_line(ax: Axes, level: float = 0.0, vertical: bool = False) -> None:
    (ax.axvline if vertical else ax.axhline)(level, color=GREY, linewidth=0.8, zorder=0)
