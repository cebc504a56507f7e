"""Estimates with intervals, as a forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .canvas import axes, line_style, plain, reference_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP*"


def forest(
    ax: Axes | None,
    tables: dict[str, pd.DataFrame],
    xlabel: str,
    ratios: bool,
    ylabel: str = "Term",
) -> Axes:
    """Each table has a row for each term, and the estimate and its limits as its first columns."""
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    ax = axes(ax, xlabel, ylabel, height=max(2.4, 1.2 + len(terms) * (0.3 + 0.13 * len(tables))))
    for index, (label, table) in enumerate(tables.items()):
        values = table.reindex(terms).to_numpy(float)[:, :3]
        values = np.where(np.isfinite(values) & ((values > 0) | (not ratios)), values, np.nan)
        heights = np.arange(len(terms)) + 0.7 * ((index + 0.5) / len(tables) - 0.5)
        colour = line_style(index)["color"]
        ax.hlines(heights, values[:, 1], values[:, 2], color=colour)
        ax.plot(
            values[:, 0],
            heights,
            _MARKERS[index % len(_MARKERS)],
            color=colour,
            label=plain(label),
            markersize=5,
        )
    ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    reference_line(ax, float(ratios), vertical=True)
    if ratios:
        _ratio_axis(ax)
    if len(tables) > 1:
        ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _ratio_axis(ax: Axes) -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 10:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1e3 else (1,)))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
