"""Small symmetric matrices, where NumPy's general routines cost more than the arithmetic."""

from __future__ import annotations

import numpy as np

from .risk_sets.sums import blocks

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


def weighted_gram(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum of ``w x x'`` over the rows, in blocks that stay in the processor's cache."""
    gram = np.zeros((x.shape[1], x.shape[1]))
    for block in blocks(len(x)):
        rows, w = x[block], weights[block]
        if x.shape[1] < _WIDE:
            gram += (rows.T * w) @ rows
            continue
        # BLAS takes half the time for a matrix times its own transpose.
        sign = 1 if 2 * np.count_nonzero(w < 0) < len(w) else -1
        scaled = rows.T * np.sqrt(np.abs(w))
        others = scaled[:, sign * w < 0]
        gram += sign * (scaled @ scaled.T - 2 * (others @ others.T))
    return gram
