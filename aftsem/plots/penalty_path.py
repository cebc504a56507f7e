"""Coefficients and validation losses against the penalty."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .canvas import COLOURS, GREY, distinct_labels, folded, line_style, reference_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 1.15  # a factor, beyond the penalties at both ends


def draw_path(
    ax: Axes,
    penalties: np.ndarray,
    named: dict[str, np.ndarray],
    others: np.ndarray,
    marks: dict[str, float],
) -> Axes:
    """`others` has a column for each line that gets neither a name nor a colour."""
    from matplotlib.collections import LineCollection

    lines = [np.column_stack([penalties, values]) for values in others.T]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.5, alpha=0.5))
    marker = "o" if len(penalties) == 1 else None
    for k, (label, values) in enumerate(
        zip(distinct_labels(map(folded, named)), named.values(), strict=True)
    ):
        ax.plot(penalties, values, label=label, marker=marker, **line_style(k))
    reference_line(ax)
    return _with_penalty_axis(ax, penalties, marks)


def draw_validation(
    ax: Axes, penalties: np.ndarray, loss: np.ndarray, se: np.ndarray, marks: dict[str, float]
) -> Axes:
    ax.fill_between(penalties, loss - se, loss + se, color=COLOURS[0], alpha=0.15, lw=0)
    ax.plot(penalties, loss, color=COLOURS[0], marker=".")
    return _with_penalty_axis(ax, penalties, marks)


def _with_penalty_axis(ax: Axes, penalties: np.ndarray, marks: dict[str, float]) -> Axes:
    """Penalties fall to the right, so that the model grows as one reads."""
    largest, smallest = penalties.max(), penalties.min()
    if largest > 0:
        ax.set_xlim(_MARGIN * largest, smallest / _MARGIN)
    if smallest > 0:
        ax.set_xscale("log")
    elif largest > 0:
        ax.set_xscale("symlog", linthresh=penalties[penalties > 0].min())
    for (label, penalty), dash in zip(marks.items(), ("--", ":"), strict=False):
        ax.axvline(penalty, color="black", linestyle=dash, linewidth=0.9, label=label)
    ax.autoscale_view(scalex=False)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax
