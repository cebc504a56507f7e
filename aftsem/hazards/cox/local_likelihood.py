"""One covariate's function in the additive Cox model, estimated window by window."""

from __future__ import annotations

import numpy as np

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
        self.x, self.weights, self.degree = x, weights, degree
        levels = np.linspace(0, 1, _NODES)
        self.nodes = np.unique(
            np.r_[
                np.quantile(x, levels, method="inverted_cdf"), np.linspace(x.min(), x.max(), _NODES)
            ]
        )
        self.cell = np.clip(self.nodes.searchsorted(x, "right") - 1, 0, len(self.nodes) - 2)
        self.share = (x - self.nodes[self.cell]) / np.diff(self.nodes)[self.cell]
        self.observed = self._to_nodes(weights * event)
        events = np.sort(x[event])
        # However narrow a window is asked for, it must hold events at several values.
        distinct = np.unique(events)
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

    def _to_nodes(self, values: np.ndarray) -> np.ndarray:
        count = len(self.nodes)
        return np.bincount(self.cell, values * (1 - self.share), count) + np.bincount(
            self.cell + 1, values * self.share, count
        )

    def at_rows(self, heights: np.ndarray) -> np.ndarray:
        return np.asarray(heights[self.cell] + np.diff(heights)[self.cell] * self.share)

    def without_line(self, heights: np.ndarray) -> np.ndarray:
        mean = np.average(self.x, weights=self.weights)
        values, weighted = self.at_rows(heights), self.weights * (self.x - mean)
        slope = weighted @ values / (weighted @ (self.x - mean))
        return np.asarray(
            heights - np.average(values, weights=self.weights) - slope * (self.nodes - mean)
        )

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

    def basis(self, count: int) -> np.ndarray:
        """Broken lines at the rows, each less its straight part."""
        knots = np.unique(
            np.quantile(self.x, np.arange(1, count + 1) / (count + 1), method="inverted_cdf")
        )
        knots = knots[(knots > self.nodes[0]) & (knots < self.nodes[-1])]
        bends = [
            self.at_rows(self.without_line(np.maximum(self.nodes - knot, 0))) for knot in knots
        ]
        return np.array([bend / bend.std() for bend in bends]).reshape(-1, len(self.x)).T
