"""The pairs of rows whose residuals are near a tie, and their part in a Newton step.

No matrix of differences is formed. The pairs are the edges of a graph on the rows, and their
normal matrix is ``z' L z`` for that graph's weighted Laplacian L.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from .interior_point import Solver, cholesky_factor, cholesky_solver

_DENSE_ABOVE = 0.04  # the share of filled cells from which a dense product is the faster
_WIDE_ABOVE = 2  # columns for each row, from which systems are solved among the rows
_REFINEMENTS, _SOLVED_WITHIN = 2, 1e-6
_MOST_DIRECT_COLUMNS = 3000  # for the slower way, where that is not met


class NearPairs:
    """The pairs of sorted residuals, with at least one event, that are at most `radius` apart."""

    def __init__(self, residuals: np.ndarray, is_event: np.ndarray, radius: float) -> None:
        count = len(residuals)
        first, stop = np.arange(1, count + 1), residuals.searchsorted(residuals + radius, "right")
        # An event pairs with every later row, a censored row with later events only.
        self._partners = np.concatenate([np.arange(count), np.flatnonzero(is_event)])
        events_before = np.concatenate([[0], is_event.cumsum()]) + count
        first = np.where(is_event, first, events_before[first])
        self._stop = np.where(is_event, stop, events_before[stop])
        self._ends = (self._stop - first).cumsum()
        self.count = int(self._ends[-1])

    def ranks(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper rank of every pair, or of an even sample of `most` of them."""
        if self.count <= most:
            numbers = np.arange(self.count)
        else:
            edges = np.linspace(0, self.count, most + 1).astype(np.int64)
            numbers = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        lower = self._ends.searchsorted(numbers, "right")
        return lower, self._partners[numbers + (self._stop - self._ends)[lower]]


class PairRows:
    """The rows ``z[upper] - z[lower]``, then `rest`, then a unit row for each of `kinked`.

    `lower` is sorted. `rest` is the one row that stands for all other pairs.
    """

    def __init__(
        self,
        z: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        rest: np.ndarray,
        kinked: np.ndarray,
    ) -> None:
        paired = np.zeros(len(z), dtype=bool)
        paired[lower] = paired[upper] = True
        index = paired.cumsum() - 1
        self.z, self.lower, self.upper = np.ascontiguousarray(z[paired]), index[lower], index[upper]
        self.rest, self.kinked, self.pairs = rest, kinked, len(lower)
        self._starts = self.lower.searchsorted(np.arange(len(self.z) + 1))
        self._cells = self.lower * len(self.z) + self.upper
        self._openers = np.flatnonzero(np.diff(self._starts))

    def times(self, x: np.ndarray) -> np.ndarray:
        fitted = self.z @ x
        differences = fitted.take(self.upper) - fitted.take(self.lower)
        return np.concatenate([differences, [self.rest @ x], x[self.kinked]])

    def _by_row(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, count = values[: self.pairs], len(self.z)
        as_lower = np.zeros(count)
        as_lower[self._openers] = np.add.reduceat(values, self._starts[self._openers])
        return np.bincount(self.upper, values, count), as_lower

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        as_upper, as_lower = self._by_row(values)
        total = (as_upper - as_lower) @ self.z + values[self.pairs] * self.rest
        total[self.kinked] += values[self.pairs + 1 :]
        return np.asarray(total)

    def _half_laplacian(self, weights: np.ndarray) -> np.ndarray:
        """The upper triangular H, with ``L = H + H'``."""
        half = np.zeros((len(self.z), len(self.z)))
        half.ravel()[self._cells] = -weights[: self.pairs]
        np.fill_diagonal(half, np.add(*self._by_row(weights)) / 2)
        return half

    def normal_solver(self, weights: np.ndarray, ridge: np.ndarray) -> Solver:
        count, width = self.z.shape
        diagonal = ridge.copy()
        diagonal[self.kinked] += weights[self.pairs + 1 :]
        if width > _WIDE_ABOVE * count > 0 and ridge.all():
            return self._solver_among_rows(weights, diagonal)
        return self._solver_among_columns(weights, diagonal)

    def _solver_among_columns(self, weights: np.ndarray, diagonal: np.ndarray) -> Solver:
        from scipy.linalg.blas import dsyr, dsyr2k, dtrmm
        from scipy.sparse import csr_array

        z, (count, width) = self.z, self.z.shape
        # BLAS reads by columns, so it gets the transposes. It fills the lower triangle alone.
        if self.pairs > _DENSE_ABOVE * count**2:
            image = dtrmm(1.0, self._half_laplacian(weights).T, z.T, side=1, lower=True).T
        else:
            edges = csr_array((weights[: self.pairs], self.upper, self._starts), (count, count))
            image = (np.add(*self._by_row(weights)) / 2)[:, None] * z - edges @ z
        matrix = dsyr(weights[self.pairs], self.rest, lower=True)
        if count:
            matrix = dsyr2k(1.0, z.T, image.T, 1.0, matrix, lower=True, overwrite_c=True)
        matrix.flat[:: width + 1] += diagonal
        return cholesky_solver(matrix)

    def _solver_among_rows(self, weights: np.ndarray, diagonal: np.ndarray) -> Solver:
        """Woodbury's identity. It loses digits near the minimum, and refinement wins most back."""
        half = self._half_laplacian(weights)
        root = np.zeros((len(half) + 1, len(half) + 1))
        root[:-1, :-1] = cholesky_factor(half + half.T)
        root[-1, -1] = np.sqrt(weights[self.pairs])
        scaling = 1 / np.sqrt(diagonal)
        scaled = np.vstack([self.z, self.rest])
        scaled *= scaling
        inner = cholesky_solver(np.eye(len(root)) + root.T @ (scaled @ scaled.T) @ root)
        of_kinks = weights.copy()
        of_kinks[self.pairs + 1 :] = 0

        direct = cache(partial(self._solver_among_columns, weights, diagonal))

        def solve(right: np.ndarray) -> np.ndarray:
            x, left = np.zeros(len(right)), right
            for _ in range(1 + _REFINEMENTS):
                left = left * scaling
                x += scaling * (left - (root @ inner((scaled @ left) @ root)) @ scaled)
                left = right - diagonal * x - self.transposed_times(of_kinks * self.times(x))
            unsolved = np.abs(left).max() > _SOLVED_WITHIN * np.abs(right).max()
            return direct()(right) if unsolved and len(x) <= _MOST_DIRECT_COLUMNS else x

        return solve
