"""Scatter plots of residuals and influence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .canvas import COLOURS, GREY, reference_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 5000
_TIME_TICKS = 6


def _shown(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_POINTS) or 1)


def draw_residuals(ax: Axes, x: np.ndarray, y: np.ndarray, event: np.ndarray, trend: bool) -> Axes:
    """Events as dots and censored rows as open triangles. Large samples are thinned."""
    x_shown, y_shown, died = (values[_shown(len(x))] for values in (x, y, event))
    dots: dict[str, Any] = {"color": COLOURS[0], "markersize": 3.5, "alpha": 0.7}
    ax.plot(x_shown[died], y_shown[died], "o", label="event", **dots)
    if not died.all():
        triangles: dict[str, Any] = {"color": COLOURS[1], "markersize": 4.5, "alpha": 0.8}
        ax.plot(x_shown[~died], y_shown[~died], "^", mfc="none", label="censored", **triangles)
    if trend:
        _draw_trend(ax, x, y)
    reference_line(ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.7)
    return ax


def _draw_trend(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return
    x, y = x[known], y[known]
    edges = np.unique(np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) // 25, 2, 20)) + 1)))
    bins = np.searchsorted(edges[:-1], x, "right") if len(edges) > 3 else np.searchsorted(edges, x)
    counts = np.bincount(bins)
    means = [np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (x, y)]
    ax.plot(*means, color="black", linewidth=1.4, label="binned mean")


def draw_smoothed(
    ax: Axes, x: np.ndarray, y: np.ndarray, grid: np.ndarray, smooth: np.ndarray, margin: np.ndarray
) -> Axes:
    """Faint points behind a smooth and its band. Large samples are thinned."""
    shown = _shown(len(x))
    ax.plot(x[shown], y[shown], "o", color=GREY, markersize=3, alpha=0.5, markeredgewidth=0)
    ax.plot(grid, smooth, color=COLOURS[0], linewidth=1.8, label="smooth")
    ax.fill_between(
        grid, smooth - margin, smooth + margin, color=COLOURS[0], alpha=0.2, linewidth=0
    )
    ax.legend(fontsize="small", framealpha=0.7)
    return ax


def label_with_times(ax: Axes, x: np.ndarray, times: np.ndarray) -> None:
    """Put round times on an axis that shows `x`, a rising function of `times`."""
    x, times = np.sort(x), np.sort(times)
    even = np.interp(np.linspace(x[0], x[-1], 2 * _TIME_TICKS + 1)[1::2], x, times)
    ticks = np.unique([float(f"{time:.2g}") for time in even])
    ticks = ticks[(ticks >= times[0]) & (ticks <= times[-1])]
    if len(ticks) < 2:  # the times differ only in later digits
        ticks = np.unique(even)
    ax.set_xticks(np.interp(ticks, times, x), [f"{time:g}" for time in ticks])


def draw_leverage(ax: Axes, leverage: np.ndarray, flagged: np.ndarray, threshold: float) -> Axes:
    rows = np.arange(len(leverage))
    for mask, marker, colour, label in (
        (~flagged, ".", COLOURS[0], None),
        (flagged, "D", COLOURS[1], "influential"),
    ):
        shown = rows[mask][_shown(int(mask.sum()))]
        ax.plot(shown, leverage[shown], marker, color=colour, markersize=4, label=label)
    ax.axhline(threshold, color=GREY, linestyle="--", linewidth=1, label="2(p + 1)/events")
    ax.legend(fontsize="small", framealpha=0.7)
    return ax
