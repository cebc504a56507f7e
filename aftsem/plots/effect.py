"""An effect along a variable: curves with bands, or a point for each level."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .canvas import GREY, distinct_labels, folded, line_style, name_levels, reference_line
from .curves import Curve, draw_curves
from .estimates import label_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RUG_TICKS = 500
_SHORT_LABEL = 18  # characters: three fit side by side
_RUG_HEIGHT = 0.015  # of the axes
_LEGEND_MARGIN = 0.2  # of the range of the values
_LEVEL_WIDTH = 0.5  # that the points of one level share


def draw_effect(
    ax: Axes,
    curves: list[Curve],
    *,
    ratios: bool,
    variable: str,
    levels: list[str],
    rug: np.ndarray | None,
    legend: bool,
) -> Axes:
    if ratios:
        ax.set_yscale("log")
    if levels:
        _draw_levels(ax, curves, levels)
        name_levels(ax, variable, levels)
    else:
        draw_curves(ax, curves, steps=False)
    if legend and levels:  # matplotlib's automatic position ignores the intervals
        ax.margins(y=_LEGEND_MARGIN)
        ax.legend(
            frameon=False,
            fontsize="small",
            loc="upper center",
            ncols=3 - (len(max((c.label for c in curves), key=len)) > _SHORT_LABEL),
        )
    elif legend:
        ax.legend(frameon=False, fontsize="small")
    reference_line(ax, float(ratios))
    if rug is not None:
        ranks = np.linspace(0, len(rug) - 1, min(len(rug), _MOST_RUG_TICKS)).astype(int)
        ticks, heights = np.sort(rug)[ranks], np.full(len(ranks), _RUG_HEIGHT)
        transform = ax.get_xaxis_transform()
        ax.plot(ticks, heights, "|", color=GREY, alpha=0.5, transform=transform, gid="rug")
    if ratios:
        label_ratios(ax.yaxis)
    return ax


def _draw_levels(ax: Axes, curves: list[Curve], levels: list[str]) -> None:
    labels = distinct_labels((folded(curve.label) for curve in curves), ax)
    for index, curve in enumerate(curves):
        x = curve.x + _LEVEL_WIDTH * ((index + 0.5) / len(curves) - 0.5)
        colour = line_style(index)["color"]
        ax.plot(x, curve.y, "o", color=colour, label=labels[index])
        if curve.lower is not None and curve.upper is not None:
            ax.vlines(x, curve.lower, curve.upper, color=colour)
    ax.set_xlim(-0.5, len(levels) - 0.5)
