"""Axes, colours and labels that all plots share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import AftsemError, check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#888888"
_DASHES = ("-", "--", ":", "-.")


def line_style(index: int) -> dict[str, Any]:
    dash = _DASHES[index // len(COLOURS) % len(_DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dash}


def plain(text: Any) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    text = str(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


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
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    if title:
        ax.set_title(plain(title), fontsize="medium")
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


def panels_for(term: str | None, terms: list[str], given: Any) -> tuple[list[str], list[Axes]]:
    """The one term asked for, or all of them, with axes for each."""
    if term is not None:
        check_choice("term", term, terms)
    names = terms if term is None else [term]
    return names, panels(len(names), given)


def reference_line(ax: Axes, level: float = 0.0, vertical: bool = False) -> None:
    (ax.axvline if vertical else ax.axhline)(level, color=GREY, linewidth=0.8, zorder=0)
