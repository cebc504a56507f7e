"""A hazard rate from the jumps of a cumulative hazard, by kernel smoothing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, check_choice, check_count, check_positive
from ..formula.design import Design
from ..inference.times import as_times, curve_table
from ..plots.curves import Curve, draw_curves
from .follow_up import time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 200
_BINS = 2000


@dataclass(frozen=True)
class Jumps:
    """One curve's distinct times, with its jumps and the numbers of rows behind them."""

    origin: float
    times: np.ndarray
    sizes: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray

    def supported_until(self) -> float:
        """The last time with ten rows at risk: later the estimate is mostly noise."""
        return float(self.times[self.at_risk >= min(10, self.at_risk.max() / 2)][-1])

    def _boundary_line(self, at: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line by which the kernel is multiplied so that, cut off, it still fits a line."""
        ends = np.clip([(self.origin - at) / width, (self.times[-1] - at) / width], -1, 1)
        m0, m1, m2 = (
            0.75 * np.diff(ends ** (k + 1) / (k + 1) - ends ** (k + 3) / (k + 3), axis=0)[0]
            for k in range(3)
        )
        return m2 / (m0 * m2 - m1**2), -m1 / (m0 * m2 - m1**2)

    def smoothed(self, at: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Epanechnikov's kernel, corrected at the ends of follow-up. NaN outside them."""
        rates = np.full(len(at), np.nan)
        inside = np.flatnonzero((at >= self.origin) & (at <= self.times[-1]))
        intercepts, slopes = self._boundary_line(at[inside], width[inside])
        for index, intercept, slope in zip(inside, intercepts, slopes, strict=True):
            t, h = at[index], width[index]
            near = slice(*self.times.searchsorted([t - h, t + h]))
            u = (self.times[near] - t) / h
            rates[index] = 0.75 * ((1 - u * u) * (intercept + slope * u)) @ self.sizes[near] / h
        return np.maximum(rates, 0)

    def neighbour_widths(self, at: np.ndarray, count: int | None) -> np.ndarray:
        """The distance from each time to its `count`-th nearest event."""
        events = np.repeat(self.times, self.events.astype(int))
        count = min(count or round(len(events) ** 0.75), len(events))
        widths = nearest_distance(events, at, count)
        return np.maximum(widths, 1.5 * np.median(np.diff(np.r_[self.origin, self.times])))

    def cross_validated_width(self) -> float:
        """Least squares, weighted by the number at risk, leaving out one time after another."""
        span = self.times[-1] - self.origin
        coarse = self._binned()
        grid = np.linspace(self.origin, self.times[-1], 2 * _GRID)
        exposure = np.diff(np.r_[self.origin, coarse.times]) * coarse.at_risk
        middles = (np.r_[self.origin, coarse.times[:-1]] + coarse.times) / 2

        def criterion(width: float) -> float:
            rates = coarse.smoothed(grid, np.full(len(grid), width))
            intercept, _ = coarse._boundary_line(coarse.times, np.array(width))
            others = np.interp(coarse.times, grid, rates) - 0.75 * intercept * coarse.sizes / width
            squares = exposure @ np.interp(middles, grid, rates) ** 2
            return float(squares - 2 * others @ (coarse.sizes * coarse.at_risk))

        return float(min(np.geomspace(span / 50, span / 2, 20), key=criterion))

    def _binned(self) -> Jumps:
        if len(self.times) <= _BINS:
            return self
        edges = np.linspace(self.origin, self.times[-1], _BINS + 1)[1:]
        bins = edges.searchsorted(self.times)
        sizes, events = (np.bincount(bins, values, _BINS) for values in (self.sizes, self.events))
        return Jumps(
            self.origin, edges, sizes, self.at_risk[self.times.searchsorted(edges)], events
        )


def nearest_distance(ordered: np.ndarray, at: np.ndarray, count: int) -> np.ndarray:
    """The distance from each of `at` to its `count`-th nearest among sorted values."""
    low, high = ordered[: len(ordered) - count + 1], ordered[count - 1 :]
    run = np.searchsorted((low + high) / 2, at)
    runs = np.clip([run - 1, run], 0, len(low) - 1)
    return np.asarray(np.maximum(at - low[runs], high[runs] - at).min(axis=0))


def smoothed_hazards(
    curves: dict[str, Jumps], times: Any, bandwidth: float | str, neighbours: int | None
) -> pd.DataFrame:
    if neighbours is not None:
        check_count("neighbours", neighbours, 2)
        if not isinstance(bandwidth, str):
            raise AftsemError("Give either a fixed bandwidth or neighbours, not both.")
        bandwidth = "neighbours"
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("cv", "neighbours"))
    else:
        check_positive("bandwidth", bandwidth)
    first = min(c.origin for c in curves.values())
    last = max(c.supported_until() for c in curves.values())
    at = np.linspace(first, last, _GRID) if times is None else as_times("times", times)
    rates = np.zeros((len(at), len(curves)))
    for column, curve in zip(rates.T, curves.values(), strict=True):
        if curve.times[-1] <= curve.origin:
            column[:] = np.nan
        elif bandwidth == "neighbours" and curve.events.any():
            column[:] = curve.smoothed(at, curve.neighbour_widths(at, neighbours))
        else:
            width = curve.cross_validated_width() if isinstance(bandwidth, str) else bandwidth
            column[:] = curve.smoothed(at, np.full(len(at), float(width)))
        if times is None:
            column[at > curve.supported_until()] = np.nan
    return curve_table([rates], at, list(curves))


def draw_hazards(design: Design, ax: Axes | None, ylabel: str, rates: pd.DataFrame) -> Axes:
    ax, times = time_axes(design, ax, ylabel), rates.index.to_numpy()
    curves = [Curve(str(name), times, column.to_numpy()) for name, column in rates.items()]
    draw_curves(ax, curves, steps=False).set_ylim(bottom=0)
    return ax
