"""Estimates with intervals, as a forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .canvas import axes, distinct_labels, line_style, plain, reference_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP*"
# Values beyond these run off the axis, which would otherwise squash the rest or overflow.
_RATIO_RANGE = (1e-12, 1e12)
_DIFFERENCE_RANGE = (-1e100, 1e100)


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
    blocks = [table.reindex(terms).to_numpy(float)[:, :3] for table in tables.values()]
    low, high = _set_range(ax, np.concatenate(blocks), ratios)
    for index, (label, values) in enumerate(zip(distinct_labels(tables, ax), blocks, strict=True)):
        heights = np.arange(len(terms)) + 0.7 * ((index + 0.5) / len(tables) - 0.5)
        colour = line_style(index)["color"]
        shown = np.clip(values, low, high)
        ax.hlines(heights, shown[:, 1], shown[:, 2], color=colour)
        ax.plot(
            np.where(shown[:, 0] == values[:, 0], values[:, 0], np.nan),
            heights,
            _MARKERS[index % len(_MARKERS)],
            color=colour,
            label=label,
            markersize=5,
        )
        for edge, arrow, beyond in ((low, "<", values < low), (high, ">", values > high)):
            if (rows := heights[beyond.any(axis=1)]).size:
                ax.plot(np.full(len(rows), edge), rows, arrow, color=colour, clip_on=False)
    ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    reference_line(ax, float(ratios), vertical=True)
    if ratios:
        _ratio_axis(ax)
    if len(tables) > 1:
        ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _set_range(ax: Axes, values: np.ndarray, ratios: bool) -> tuple[float, float]:
    """Fit the axis to the values that it can hold. Arrows at its ends stand for the others."""
    least, most = _RATIO_RANGE if ratios else _DIFFERENCE_RANGE
    held = np.append(values[(values >= least) & (values <= most)], float(ratios))
    if ratios:
        ax.set_xscale("log")
    if ax.has_data():
        held = np.append(held, ax.dataLim.intervalx)
        held = held[(held >= least) & (held <= most)]
    places = np.log(held) if ratios else held
    span = np.ptp(places) or 1.0
    margins = np.where([np.any(values < least), np.any(values > most)], 0.2, 0.05) * span
    ends = np.array([places.min() - margins[0], places.max() + margins[1]])
    low, high = np.exp(ends) if ratios else ends
    ax.set_xlim(low, high)
    return low, high


def _ratio_axis(ax: Axes) -> None:
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high / low < 10:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1e3 else (1,)))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
