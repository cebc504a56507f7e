"""Panels of observed values beside fitted ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .canvas import axes, folded, line_style, panels, plain

_LABEL_WIDTH = 44  # characters


@dataclass(frozen=True)
class Comparison:
    title: str
    xlabel: str
    ylabel: str
    x: np.ndarray
    groups: dict[str, tuple[np.ndarray, np.ndarray]]  # observed and fitted, by label


def draw_comparisons(comparisons: list[Comparison], given: Any) -> np.ndarray:
    grid = panels(len(comparisons), given)
    for ax, shown in zip(grid, comparisons, strict=True):
        axes(ax, shown.xlabel, shown.ylabel, shown.title)
        for index, (label, (observed, fitted)) in enumerate(shown.groups.items()):
            style = line_style(index)
            ax.plot(
                shown.x,
                observed,
                "o",
                color=style["color"],
                markersize=4,
                label=plain(folded(label, _LABEL_WIDTH)),
            )
            ax.plot(shown.x, fitted, **style)
        if len(shown.groups) > 1:
            ax.legend(frameon=False, fontsize="small")
    return np.array(grid)
