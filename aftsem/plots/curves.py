"""Curves with bands: survival, hazards, cumulative coefficients and smooth effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .canvas import COLOURS, GREY, distinct_labels, line_style, reference_line, wrapped
from .labelling import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_WIDTH = 44  # characters
_SLIGHT_FALL = 0.2


@dataclass(frozen=True)
class Curve:
    label: str
    x: np.ndarray
    y: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    marks: np.ndarray | None = None  # a mask of the points to tick, such as censorings

    def complement(self) -> Curve:
        limits = [None if part is None else 1 - part for part in (self.upper, self.lower)]
        return Curve(self.label, self.x, 1 - self.y, *limits)


def _folded(label: str) -> str:
    """A long label on several lines, broken between its variables."""
    first, *parts = shown(label).split(", ")
    lines = [first]
    for part in parts:
        if len(lines[-1]) + len(part) > _LEGEND_WIDTH:
            lines.append(part)
        else:
            lines[-1] += ", " + part
    return wrapped(",\n".join(lines), _LEGEND_WIDTH + 3)


def draw_curves(
    ax: Axes, curves: list[Curve], steps: bool = True, legend: bool = False, dash: int = 0
) -> Axes:
    """`dash` picks the kind of line, to tell these curves from others in the same colours."""
    labels = distinct_labels((_folded(str(curve.label)) for curve in curves), ax)
    for index, curve in enumerate(curves):
        style = line_style(index + dash * len(COLOURS))
        drawstyle = "steps-post" if steps else "default"
        ax.plot(curve.x, curve.y, drawstyle=drawstyle, label=labels[index], **style)
        if curve.lower is not None and curve.upper is not None:
            x, limits = curve.x, np.array([curve.lower, curve.upper])
            if steps:  # each with both its ends, or a missing limit would take the step before it
                x, limits = x.repeat(2)[1:], limits.repeat(2, axis=1)[:, :-1]
            ax.fill_between(x, *limits, color=style["color"], alpha=0.15, linewidth=0)
        if curve.marks is not None:
            ax.plot(
                curve.x[curve.marks], curve.y[curve.marks], "|", color=style["color"], markersize=7
            )
    if legend or 1 < len(curves) <= 14:
        ax.legend(frameon=False, fontsize="small")
    return ax


def draw_survival(ax: Axes, curves: list[Curve], legend: bool = False) -> Axes:
    scale_to_survival(ax, curves)
    return draw_curves(ax, curves, legend=legend)


def scale_to_survival(ax: Axes, curves: list[Curve]) -> None:
    """From 0 to 1, unless all the curves would then be one line along the top."""
    values = np.concatenate(
        [[1], *(c.y if c.lower is None else np.fmin(c.y, c.lower) for c in curves)]
    )
    fall = 1 - min(np.nanmin(values), ax.dataLim.ymin if ax.has_data() else 1)
    span = 1.2 * fall if 0 < fall < _SLIGHT_FALL else 1
    ax.set_ylim(1 - span, 1 + 0.03 * span)


def draw_medians(ax: Axes, origin: float, medians: np.ndarray) -> None:
    for median in medians[np.isfinite(medians)]:
        x, y = [origin, median, median], [0.5, 0.5, 0]
        ax.plot(x, y, linestyle=(0, (4, 3)), color=GREY, linewidth=0.9, gid="median", zorder=1)


def draw_paths(ax: Axes, x: np.ndarray, observed: np.ndarray, resampled: np.ndarray) -> Axes:
    """An observed process among paths drawn under the model."""
    lines = ax.plot(x, resampled.T, drawstyle="steps-post", color=GREY, alpha=0.3, linewidth=0.6)
    lines[0].set_label("under the model")
    ax.plot(x, observed, drawstyle="steps-post", color=COLOURS[1], linewidth=1.8, label="observed")
    reference_line(ax)
    ax.legend(frameon=False, fontsize="small")
    return ax
