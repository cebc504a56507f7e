"""Small symmetric matrices, where NumPy's general routines cost more than the arithmetic."""

from __future__ import annotations

import numpy as np

_WIDE = 40  # columns

_NEGLIGIBLE = 1e-15  # of the largest eigenvalue, as in np.linalg.pinv


def pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """``np.linalg.pinv(matrix, hermitian=True)``."""
    values, vectors = np.linalg.eigh(matrix)
    values[np.abs(values) <= _NEGLIGIBLE * max(-values[0], values[-1])] = np.inf
    return np.asarray((vectors / values) @ vectors.T)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root. Directions that round-off has made negative count as zero."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def weighted_gram(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``(rows * weights) @ rows.T``. BLAS takes half the time for a matrix times its transpose."""
    if len(rows) < _WIDE:
        return np.asarray((rows * weights) @ rows.T)
    sign = 1 if 2 * np.count_nonzero(weights < 0) < len(weights) else -1
    scaled = rows * np.sqrt(np.abs(weights))
    others = scaled[:, sign * weights < 0]
    return np.asarray(sign * (scaled @ scaled.T - 2 * (others @ others.T)))
