"""Estimates with intervals, as a forest plot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, check_choice
from .canvas import axes, distinct_labels, folded, line_style, plain, reference_line
from .number_column import draw_number_column, interval_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MARKERS = "osD^vP*"
STRIPE = "#F3F3F3"
# Values beyond these run off the axis, which would otherwise squash the rest or overflow.
_RATIO_RANGE = (1e-12, 1e12)
_DIFFERENCE_RANGE = (-1e100, 1e100)


def forest(
    ax: Axes | None,
    tables: dict[str, pd.DataFrame],
    xlabel: str,
    ratios: bool,
    ylabel: str = "Term",
    *,
    terms: str | Iterable[str] | None = None,
    numbers: bool = False,
    term_columns: Iterable[Mapping[str, slice]] = (),
) -> Axes:
    """Each table has a row for each coefficient, and begins with the estimate and its limits.

    `terms` chooses terms or coefficients, and `numbers` prints the values beside the lines.
    `term_columns` holds each table's ``coding.term_columns``. Without it, the only terms that
    can be told from their coefficients' names are calls, such as ``factor(stage)``.
    """
    terms = _chosen_rows(list(tables.values()), terms, list(term_columns))
    lines = []
    depth = max(0.3 + 0.13 * len(tables), *(0.2 * len(folded(term).split("\n")) for term in terms))
    ax = axes(ax, xlabel, ylabel, height=max(2.4, 1.2 + len(terms) * depth))
    blocks = [table.reindex(terms).to_numpy(float)[:, :3] for table in tables.values()]
    ends = set_range(ax, np.concatenate(blocks), float(ratios))
    for index, (label, values) in enumerate(zip(distinct_labels(tables, ax), blocks, strict=True)):
        heights = np.arange(len(terms)) + 0.7 * ((index + 0.5) / len(tables) - 0.5)
        colour = line_style(index)["color"]
        lines += [
            (height, interval_text(row, 2, float(ratios)), colour if len(tables) > 1 else "black")
            for height, row in zip(heights, values, strict=True)
            if not np.isnan(row[0])
        ]
        style = {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "label": label}
        draw_intervals(ax, heights, values, ends, style)
    ax.set_yticks(range(len(terms)), [plain(folded(term)) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    reference_line(ax, float(ratios), vertical=True)
    if ratios:
        label_ratios(ax.xaxis)
    if numbers:
        draw_number_column(ax, lines)
        for row in range(0, len(terms), 2):  # stripes lead the eye from a name to its numbers
            ax.axhspan(row - 0.5, row + 0.5, color=STRIPE, linewidth=0, zorder=-1)
    if len(tables) > 1 and numbers:
        ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    elif len(tables) > 1:
        ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def draw_intervals(
    ax: Axes,
    heights: np.ndarray,
    values: np.ndarray,
    ends: tuple[float, float],
    style: dict[str, Any],
) -> None:
    (low, high), colour, shown = ends, style["color"], np.clip(values, *ends)
    ax.hlines(heights, shown[:, 1], shown[:, 2], color=colour)
    points = np.where(shown[:, 0] == values[:, 0], values[:, 0], np.nan)
    ax.plot(points, heights, linestyle="", markersize=5, **style)
    for edge, arrow, beyond in ((low, "<", values < low), (high, ">", values > high)):
        if (rows := heights[beyond.any(axis=1)]).size:
            ax.plot(np.full(len(rows), edge), rows, arrow, color=colour, clip_on=False)


def _chosen_rows(
    tables: list[pd.DataFrame],
    terms: str | Iterable[str] | None,
    term_columns: list[Mapping[str, slice]],
) -> list[str]:
    names = list(dict.fromkeys(name for table in tables for name in table.index))
    if not names:
        raise AftsemError("This model has no coefficients to draw. Add a covariate to its formula.")
    if terms is None:
        return names
    members: dict[str, list[str]] = {}
    for table, columns_by_term in zip(tables, term_columns, strict=False):
        for term, columns in columns_by_term.items():
            members.setdefault(term, []).extend(table.index[columns])
    for name in names:
        if not term_columns and ")" in name and ":" not in name:
            members.setdefault(name[: name.rindex(")") + 1], []).append(name)
    members = {**{name: [name] for name in names}, **members}
    wanted = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    if not wanted:
        raise AftsemError("terms is empty. Name at least one term, or leave it out to draw all.")
    for term in wanted:
        check_choice("term", term, members)
    return list(dict.fromkeys(name for term in wanted for name in members[term]))


def set_range(ax: Axes, values: np.ndarray, null: float | None) -> tuple[float, float]:
    """Fit the axis to the values that it can hold. Arrows at its ends stand for the others."""
    ratios = null == 1
    least, most = _RATIO_RANGE if ratios else _DIFFERENCE_RANGE
    in_range = np.append(values[(values >= least) & (values <= most)], null or 0.0)
    if ratios:
        ax.set_xscale("log")
    if ax.has_data():
        in_range = np.append(in_range, ax.dataLim.intervalx)
        in_range = in_range[(in_range >= least) & (in_range <= most)]
    positions = np.log(in_range) if ratios else in_range
    span = np.ptp(positions) or 1.0
    margins = np.where([np.any(values < least), np.any(values > most)], 0.2, 0.05) * span
    ends = np.array([positions.min() - margins[0], positions.max() + margins[1]])
    low, high = np.exp(ends) if ratios else ends
    ax.set_xlim(low, high)
    return low, high


def label_ratios(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 10:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1e3 else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())
