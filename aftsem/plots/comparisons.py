"""Panels of observed values beside fitted ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .canvas import GREY, axes, folded, line_style, name_levels, panels, plain

_LABEL_WIDTH = 44  # characters
_FLAG_COLOUR = "#b2182b"
_DODGE = 0.06  # between the groups at one tick


@dataclass(frozen=True)
class Comparison:
    title: str
    xlabel: str
    ylabel: str
    x: np.ndarray
    groups: dict[str, tuple[np.ndarray, np.ndarray]]  # observed and fitted, by label
    limits: dict[str, np.ndarray] | None = None  # of the observed values: a lower and an upper row
    found: tuple[str, ...] = ()  # the checks whose findings the panel shows
    ticks: tuple[str, ...] = ()  # the names of the values of x, if they are groups


def _draw_comparison(ax: Any, shown: Comparison) -> None:
    axes(ax, shown.xlabel, shown.ylabel, shown.title)
    if shown.found:
        title = f"{ax.get_title()}\nFOUND: {', '.join(shown.found)}"
        ax.set_title(title, fontsize="medium", fontweight="bold", color=_FLAG_COLOUR)
    for index, (label, (observed, fitted)) in enumerate(shown.groups.items()):
        style, x = line_style(index), shown.x
        if shown.ticks:
            x = x + _DODGE * (index - (len(shown.groups) - 1) / 2)
        name = plain(folded(label, _LABEL_WIDTH))
        ax.plot(x, observed, "o", color=style["color"], markersize=4, label=name)
        ax.plot(shown.x, fitted, **({"color": GREY} if shown.ticks else style))
        if shown.limits is not None:
            ax.vlines(x, *shown.limits[label], color=style["color"], linewidth=1, alpha=0.6)
    if shown.ticks:
        name_levels(ax, shown.xlabel, shown.ticks)
    if len(shown.groups) > 1:
        ax.legend(frameon=False, fontsize="small")


def draw_comparisons(comparisons: list[Comparison], given: Any) -> np.ndarray:
    grid = panels(len(comparisons), given)
    for ax, shown in zip(grid, comparisons, strict=True):
        _draw_comparison(ax, shown)
    return np.array(grid)
