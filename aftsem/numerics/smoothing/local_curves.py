"""Kaplan–Meier curves of residuals at the nodes of a grid, each from the rows near it (Beran 1981).

Rows are shared between their two nearest nodes, and the kernel acts between nodes. So the cost is
a pass over the rows and a table of nodes by knots, and never a sum over pairs of rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..risk_sets.sums import suffix_sums


@dataclass(frozen=True)
class GridIndices:
    """Where rows lie on a grid: the node below each, and its share of the node above."""

    below: np.ndarray
    share: np.ndarray
    size: int

    @classmethod
    def of(cls, positions: np.ndarray, size: int) -> GridIndices:
        """Node k is at position k. Positions off the grid go to its ends."""
        positions = np.clip(positions, 0, size - 1)
        below = np.minimum(positions.astype(np.intp), size - 2)
        return cls(below, positions - below, size)

    @classmethod
    def together(cls, count: int) -> GridIndices:
        """All rows at a single node."""
        return cls(np.zeros(count, np.intp), np.zeros(count), 1)

    def read(self, table: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """Interpolate a value for each node, or each row's column of a table of nodes."""
        if self.size == 1:
            return np.asarray(table.take(self.below if columns is None else self.below + columns))
        if columns is None:
            low, high = table[self.below], table[self.below + 1]
        else:
            cells = self.below * table.shape[1] + columns
            low, high = table.take(cells), table.take(cells + table.shape[1])
        return np.asarray(low + self.share * (high - low))

    def add(self, values: np.ndarray, columns: np.ndarray | int = 0, width: int = 1) -> np.ndarray:
        """The transpose of `read`: a table of nodes by columns, with the rows' values added up."""
        if self.size == 1:
            return np.bincount(self.below + columns, values, width)[None]
        cells, upper, count = self.below * width + columns, values * self.share, self.size * width
        sums = np.bincount(cells, values - upper, count) + np.bincount(cells + width, upper, count)
        return sums.reshape(self.size, width)

    def basis(self) -> np.ndarray:
        """Each row's shares of all nodes."""
        matrix, rows = np.zeros((len(self.below), self.size), order="F"), np.arange(len(self.below))
        matrix[rows, self.below], matrix[rows, self.below + 1] = 1 - self.share, self.share
        return matrix

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """``basis' W basis``, which has three diagonals."""
        across = np.bincount(self.below, weights * self.share * (1 - self.share), self.size - 1)
        matrix = np.diag(across, 1) + np.diag(across, -1)
        return np.asarray(matrix + np.diag(self.add(weights)[:, 0] - matrix.sum(axis=1)))


def _knots(residuals: np.ndarray, event: np.ndarray, most: int) -> np.ndarray:
    """The events' residuals and the two extremes. Thinning keeps more knots in the tails."""
    knots = np.unique(np.append(residuals[event], [residuals.min(), residuals.max()]))
    if len(knots) <= most:
        return knots
    ranks = np.sin(np.linspace(0, np.pi / 2, most)) ** 2 * (len(knots) - 1)
    return np.asarray(knots[np.unique(ranks.round().astype(np.intp))])


class LocalCurves:
    """Tables have a row for each node, and a column for each knot.

    `kernel` is symmetric and positive, and gives the weight of one node's rows at another. An
    event counts at its nearest knot, and a censored row is at risk up to the last knot that it
    reaches, so the errors of thinned knots cancel to first order.
    """

    def __init__(
        self,
        residuals: np.ndarray,
        event: np.ndarray,
        weights: np.ndarray,
        on_grid: GridIndices,
        kernel: np.ndarray,
        *,
        most_knots: int,
        tolerance: float,
    ) -> None:
        self.residuals, self.event, self.weights = residuals, event, weights
        self.on_grid, self.kernel, self.tolerance = on_grid, kernel, tolerance
        self.knots = knots = _knots(residuals, event, most_knots)
        index, size = self._last_reached(residuals), len(knots)
        above = knots[np.minimum(index + 1, size - 1)]
        self.time_index = index + (
            event & (above - residuals < residuals - knots[index]) & (index < size - 1)
        )

        ended = kernel @ on_grid.add(weights, self.time_index + size * event, 2 * size)
        censored, events = ended[:, :size], ended[:, size:]
        self.at_risk = suffix_sums(censored + events, axis=1)
        self.jumps = events / self.at_risk
        censored[:, :-1] += self.at_risk[:, 1:]  # the survivors, with no subtraction to round off
        self.levels = (censored / self.at_risk).cumprod(axis=1)

    def _last_reached(self, residuals: np.ndarray) -> np.ndarray:
        return np.maximum(self.knots.searchsorted(residuals + self.tolerance, "right") - 1, 0)

    def _means_beyond(self, power: int) -> np.ndarray:
        """The mean of a power of the residuals past each knot. The last has the remaining mass."""
        values, levels = self.knots**power, self.levels[:, :-1]
        means = np.zeros_like(self.levels)
        means[:, :-1] = suffix_sums(levels * np.diff(values), axis=1) / levels
        return np.asarray(means + values)

    def imputed(self, power: int = 1) -> np.ndarray:
        """A power of each residual, or its expected value where the row is censored."""
        expected = self.on_grid.read(self._means_beyond(power), self.time_index)
        return np.where(self.event, self.residuals**power, expected)

    def sensitivity(self, step: float) -> np.ndarray:
        """The derivative of each imputed residual in the observed one, by central differences."""
        means = self._means_beyond(1)
        low, high = (
            self.on_grid.read(means, self._last_reached(self.residuals + move))
            for move in (-step, step)
        )
        return np.where(self.event, 1.0, np.clip((high - low) / (2 * step), 0, 1))

    def cumulative_hazard(self) -> np.ndarray:
        """The Nelson–Aalen estimate of each row's local distribution, at its residual."""
        return self.on_grid.read(self.jumps.cumsum(axis=1), self.time_index)

    def scores(self, factors: np.ndarray, power: int = 1) -> np.ndarray:
        """The slope of ``Σ weights * factor * imputed`` in the logarithm of each row's weight.

        There is a column for each column of `factors`. A row counts through its imputed value, and
        through the jumps of the curves from which the censored rows before it are imputed.
        """
        size, on_grid, levels = len(self.knots), self.on_grid, self.levels[:, :-1]
        gain = levels * (self.knots**power - self._means_beyond(power))[:, 1:] / self.at_risk[:, 1:]
        scores = factors * self.imputed(power)[:, None]
        donors, cells = self.weights * ~self.event, self.time_index + size * self.event
        for factor, score in zip(factors.T, scores.T, strict=True):
            redistributed = on_grid.add(donors * factor, self.time_index, size)[:, :-1] / levels
            of_event = np.zeros_like(self.levels)
            of_event[:, 1:] = redistributed.cumsum(axis=1) * gain
            of_risk = (of_event * self.jumps).cumsum(axis=1)
            score += on_grid.read(self.kernel @ np.hstack([-of_risk, of_event - of_risk]), cells)
        return np.asarray(scores * self.weights[:, None])
