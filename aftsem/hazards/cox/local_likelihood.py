"""One covariate's function in the additive Cox model, estimated window by window."""

from __future__ import annotations

import numpy as np

from ...numerics.risk_sets.sums import blocks
from ..smoothing import nearest_distance

_NODES = 60


class LocalCurve:
    """The part of a function that its best straight line leaves, as values at fixed nodes."""

    def __init__(
        self,
        x: np.ndarray,
        event: np.ndarray,
        weights: np.ndarray,
        span: float,
        window: float | None,
        degree: int,
    ) -> None:
        self.weights, self.degree, self._ordered = weights, degree, np.sort(x)
        levels = np.linspace(0, 1, _NODES)
        self.nodes = np.unique(
            np.r_[self._quantiles(levels), np.linspace(x.min(), x.max(), _NODES)]
        )
        self.cell = np.clip(self.nodes.searchsorted(x, "right") - 1, 0, len(self.nodes) - 2)
        self.share = (x - self.nodes[self.cell]) / np.diff(self.nodes)[self.cell]
        self.observed = self._to_nodes(weights * event)
        # A broken line's mean and slope over the rows are weighted sums of its heights.
        self._mean_x = np.average(x, weights=weights)
        moments = weights * (x - self._mean_x)
        self._to_mean = self._to_nodes(weights) / weights.sum()
        self._to_slope = self._to_nodes(moments) / (moments @ (x - self._mean_x))
        events = np.sort(x[event])
        # However narrow a window is asked for, it must hold events at several values.
        distinct = events[np.diff(events, prepend=-np.inf) > 0]
        least = np.maximum(
            nearest_distance(events, self.nodes, min(10, len(events))),
            nearest_distance(distinct, self.nodes, min(3, len(distinct))),
        )
        asked = (
            nearest_distance(events, self.nodes, max(round(span * len(events)), 1))
            if window is None
            else window
        )
        widths = np.maximum(np.maximum(asked, 1.1 * least), np.diff(self.nodes).max())
        self.offsets = (self.nodes - self.nodes[:, None]) / widths[:, None]
        self.kernel = (
            np.maximum(1 - self.offsets**2, 0) if degree else (np.abs(self.offsets) <= 1) * 1.0
        )

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The least values at or below which these shares of the rows lie."""
        places = np.ceil(len(self._ordered) * levels).astype(np.intp) - 1
        return np.asarray(self._ordered[np.maximum(places, 0)])

    def _to_nodes(self, values: np.ndarray) -> np.ndarray:
        count = len(self.nodes)
        sums = np.zeros(count)
        for block in blocks(len(values)):
            cell, share = self.cell[block], self.share[block]
            sums += np.bincount(cell, values[block] * (1 - share), count)
            sums[1:] += np.bincount(cell, values[block] * share, count - 1)
        return sums

    def at_rows(self, heights: np.ndarray) -> np.ndarray:
        values, rises = np.empty(len(self.cell)), np.diff(heights)
        for block in blocks(len(values)):
            cell = self.cell[block]
            values[block] = heights[cell] + rises[cell] * self.share[block]
        return values

    def without_line(self, heights: np.ndarray) -> np.ndarray:
        line = self._to_mean @ heights + self._to_slope @ heights * (self.nodes - self._mean_x)
        return np.asarray(heights - line)

    def improved(self, heights: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Match each window's events to those expected without this curve.

        With a constant in each window that is Volf's iteration (4). A line in each window removes
        most of its bias at the ends of the range.
        """
        observed = self.kernel * self.observed
        exposure = self.kernel * (self._to_nodes(self.weights * expected) * np.exp(-heights))
        events, tilt, u = observed.sum(axis=1), np.zeros(len(heights)), self.offsets
        target, tilted = (observed * u).sum(axis=1) / events, exposure
        for _ in range(25 * self.degree):
            shares = tilted / tilted.sum(axis=1, keepdims=True)
            mean = (shares * u).sum(axis=1)
            # A slight ridge keeps the tilt finite where all events lie at a window's edge.
            ridge = 0.01 / events * self.weights.mean()
            step = (target - mean - ridge * tilt) / ((shares * u * u).sum(axis=1) - mean**2 + ridge)
            tilt += np.clip(step, -2, 2)
            tilted = exposure * np.exp(tilt[:, None] * np.clip(u, -1, 1))
            if np.abs(step).max() < 1e-9:
                break
        return self.without_line(np.log(events / tilted.sum(axis=1)))

    def basis(self, count: int) -> list[np.ndarray]:
        """The heights of broken lines, each less its straight part."""
        knots = np.unique(self._quantiles(np.arange(1, count + 1) / (count + 1)))
        knots = knots[(knots > self.nodes[0]) & (knots < self.nodes[-1])]
        return [self.without_line(np.maximum(self.nodes - knot, 0)) for knot in knots]
