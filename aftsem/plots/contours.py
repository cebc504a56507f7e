"""Optimisation paths over the contours of a likelihood."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .canvas import GREY, axes, line_style, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_optimisation(
    ax: Axes | None,
    height: Callable[[np.ndarray], float],
    paths: dict[str, np.ndarray],
    best: pd.Series,
) -> Axes:
    xlabel, ylabel = (f"Coefficient of {name}" for name in best.index[:2])
    ax = axes(ax, xlabel, ylabel, "Log partial likelihood")
    points = np.concatenate(list(paths.values()))
    margin = 0.2 * np.ptp(points, axis=0) + 1e-9
    x, y = np.linspace(points.min(axis=0) - margin, points.max(axis=0) + margin, 30).T
    drop = height(best.to_numpy()) - np.array([[height(np.array([a, b])) for a in x] for b in y])
    # The square root spaces the contours of a quadratic evenly.
    ax.contour(x, y, np.sqrt(np.maximum(drop, 0)), levels=14, colors=GREY, linewidths=0.6)
    for index, (label, path) in enumerate(paths.items()):
        style = {**line_style(index), "marker": "o" if len(path) <= 60 else ""}
        ax.plot(*path.T, markersize=3.5, linewidth=1.3, label=plain(label), **style)
    ax.plot(*best, "*", color="black", markersize=11, label="maximum")
    ax.legend(fontsize="small", framealpha=0.8)
    return ax
