"""A table as a forest plot: its names to the left, and its other cells to the right."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .canvas import COLOURS, axes, plain, reference_line, wrapped
from .estimates import STRIPE, draw_intervals, label_ratios, set_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points.
_GAP, _INDENT, _PLOT_WIDTH, _LINE, _AROUND = 12, 10, 210, 13, 90
_NAME_WIDTH = 32  # characters


def _column(
    ax: Axes, heading: str, cells: list[str], align: str, bold: tuple[int, ...] = ()
) -> tuple[list[Any], float]:
    """Write a column at the edge of the axes, and return its texts and its width."""
    side = float(align == "right")
    style: dict[str, Any] = {"textcoords": "offset points", "ha": align, "fontsize": "small"}
    texts = [
        ax.annotate(
            plain(heading),
            (side, 1),
            (0, 4),
            xycoords="axes fraction",
            va="bottom",
            fontweight="bold",
            **style,
        )
    ]
    texts += [
        ax.annotate(
            plain(cell),
            (side, row),
            (0, 0),
            xycoords=ax.get_yaxis_transform(),
            va="center",
            fontweight="bold" if row in bold else "normal",
            **style,
        )
        for row, cell in enumerate(cells)
    ]
    return texts, max(text.get_window_extent().width for text in texts) * 72 / ax.figure.dpi


def draw_table(
    ax: Axes | None,
    header: list[str],
    body: list[tuple[bool, list[str]]],
    series: dict[str, np.ndarray],
    xlabel: str,
    null: float | None,
    titles: tuple[int, ...] = (),
) -> Axes:
    """Each of `series` has an estimate and its limits for each row. A `null` of 1 means ratios."""
    is_new, names = ax is None, [wrapped(cells[0], _NAME_WIDTH) for _, cells in body]
    ax = axes(ax, xlabel, "")
    ax.set(ylim=(len(body) - 0.5, -0.5), yticks=[])
    ax.spines["left"].set_visible(False)
    ends = set_range(ax, np.concatenate(list(series.values())), null)
    for index, (label, values) in enumerate(series.items()):
        heights = np.arange(len(body)) - 0.4 * (index - (len(series) - 1) / 2)
        style = {
            "color": COLOURS[index],
            "marker": "s",
            "label": label,
            "markerfacecolor": "white" if index else COLOURS[0],
        }
        draw_intervals(ax, heights, values, ends, style)
    for row in range(0, len(body), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=STRIPE, linewidth=0, zorder=-1)
    for row in titles[1:]:
        ax.axhline(row - 0.5, color="grey", linewidth=0.8)
    if null is not None:
        reference_line(ax, null, vertical=True)
    if null:
        label_ratios(ax.xaxis)
    if len(series) > 1:
        ax.legend(
            frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
        )

    texts, left = _column(ax, header[0], names, "left", titles)
    left, right = left + _INDENT + _GAP, 0.0
    for text, indented in zip(texts, [False, *(indent for indent, _ in body)], strict=True):
        text.set_x(_INDENT * indented - left)
    for k, heading in enumerate(header[1:], 1):
        cells = [row_cells[k] for _, row_cells in body]
        texts, width = _column(ax, wrapped(heading, max(12, *map(len, cells))), cells, "right")
        right += _GAP + width
        for text in texts:
            text.set_x(right)
    if is_new:
        depth = _LINE * (max(name.count("\n") for name in names) + 1) + 5 * len(series)
        figure: Any = ax.figure
        figure.set_size_inches(
            (left + _PLOT_WIDTH + right) / 72, (_AROUND + depth * len(body)) / 72
        )
    return ax
