"""The rows' influence on the planes of censored quantile regression, with no refit.

With M a row's martingale residual, B the density of the events at the plane times ``x x'`` and C
that of the censored rows, the influence u follows the same recursion as the planes:

    B u(q) = -x M(q) - integral (B + C) u dq / (1 - q).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...numerics.quantile_path import QuantileRows
from ...numerics.symmetric import weighted_gram

_ON_THE_PLANE = 1e-9
_AS_WIDE = (5 / 3) ** 0.5  # Epanechnikov's kernel then has the variance of the plain window
# The fit put these rows on the plane, so they show no density. A trace keeps B invertible.
_SHARE_ON_THE_PLANE = 0.05


def _half_widths(grid: np.ndarray, heights: np.ndarray, count: float) -> np.ndarray:
    """Hall and Sheather's (1988) window of q, as a distance between the planes' centres."""
    z = special.ndtri(grid)
    shares = (1.96**2 * 1.5 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1) / count) ** (1 / 3)
    low, high = np.clip([grid - shares, grid + shares], grid[0], grid[-1])
    rises = np.interp(high, grid, heights) - np.interp(low, grid, heights)
    return np.asarray(rises * shares / np.maximum(high - low, 1e-9))


def influences(
    rows: QuantileRows, grid: np.ndarray, planes: np.ndarray, counts: np.ndarray
) -> Iterator[np.ndarray]:
    """For each plane after that of q = 0: a row for each coefficient, and a column for each row."""
    x, weights, event = np.ascontiguousarray(rows.x.T), rows.weights, rows.event
    size = weights.sum() ** 2 / (weights**2 @ (1 / counts))
    widths = _half_widths(grid[1:], np.maximum.accumulate(planes[1:, 0]), size) * _AS_WIDE
    widths[widths < _ON_THE_PLANE] = 0  # planes that coincide but for round-off
    excess, above = np.zeros(x.shape), np.ones(len(weights))
    seen, density_ratio = np.zeros(len(weights)), np.eye(len(x))
    for k, (plane, width) in enumerate(zip(planes[1:], widths, strict=True)):
        residuals, share = rows.y - plane @ x, (grid[k + 1] - grid[k]) / (1 - grid[k])
        on = np.abs(residuals) < _ON_THE_PLANE
        below = (residuals < 0) * ~on + on / 2
        excess = (np.eye(len(x)) - share * density_ratio) @ excess
        excess += x * (weights * (event * below - seen - share * above))
        seen, above = event * below, 1 - below
        near = np.flatnonzero(np.abs(residuals) < width)
        density = weights[near] * 0.75 * (1 - (residuals[near] / width) ** 2) / width
        density[on[near]] *= _SHARE_ON_THE_PLANE
        of_events = weighted_gram(x[:, near].T, density * event[near])
        inverse = np.linalg.pinv(of_events, hermitian=True)
        density_ratio = weighted_gram(x[:, near].T, density) @ inverse
        yield -inverse @ excess
