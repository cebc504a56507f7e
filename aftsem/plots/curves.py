"""Curves with bands: survival, hazards, cumulative coefficients and smooth effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .canvas import COLOURS, GREY, line_style, plain, reference_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Curve:
    label: str
    x: np.ndarray
    y: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    marks: np.ndarray | None = None  # a mask of the points to tick, such as censorings


def draw_curves(ax: Axes, curves: list[Curve], steps: bool = True, legend: bool = False) -> Axes:
    for index, curve in enumerate(curves):
        style = line_style(index)
        drawstyle = "steps-post" if steps else "default"
        ax.plot(curve.x, curve.y, drawstyle=drawstyle, label=plain(curve.label), **style)
        if curve.lower is not None and curve.upper is not None:
            ax.fill_between(
                curve.x, curve.lower, curve.upper, step="post" if steps else None,
                color=style["color"], alpha=0.15, linewidth=0,
            )  # fmt: skip
        if curve.marks is not None:
            ax.plot(
                curve.x[curve.marks], curve.y[curve.marks], "|", color=style["color"], markersize=7
            )
    if legend or 1 < len(curves) <= 14:
        ax.legend(frameon=False, fontsize="small")
    return ax


def draw_survival(ax: Axes, curves: list[Curve], legend: bool = False) -> Axes:
    ax.set_ylim(0, 1.03)
    return draw_curves(ax, curves, legend=legend)


def draw_at_risk(ax: Axes, times: np.ndarray, counts: dict[str, np.ndarray]) -> None:
    """A row of numbers for each group, below the axis."""

    def write(text: str, x: float, coordinates: Any, row: int, dx: int = 0, **style: Any) -> None:
        ax.annotate(
            text, (x, 0), (dx, -44 - 13 * row), xycoords=coordinates, textcoords="offset points",
            fontsize="small", va="center", annotation_clip=False, **style,
        )  # fmt: skip

    write("Number at risk", 0, "axes fraction", 0, ha="left")
    for index, (label, numbers) in enumerate(counts.items()):
        colour = line_style(index)["color"]
        write(plain(label), 0, "axes fraction", index + 1, -14, ha="right", color=colour)
        for time, count in zip(times, numbers, strict=True):
            write(
                f"{count:.0f}",
                time,
                ("data", "axes fraction"),
                index + 1,
                ha="center",
                color=colour,
            )


def draw_paths(ax: Axes, x: np.ndarray, observed: np.ndarray, resampled: np.ndarray) -> Axes:
    """An observed process among paths drawn under the model."""
    lines = ax.plot(x, resampled.T, drawstyle="steps-post", color=GREY, alpha=0.3, linewidth=0.6)
    lines[0].set_label("under the model")
    ax.plot(x, observed, drawstyle="steps-post", color=COLOURS[1], linewidth=1.8, label="observed")
    reference_line(ax)
    ax.legend(frameon=False, fontsize="small")
    return ax
