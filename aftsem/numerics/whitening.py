"""Centre and whiten covariates, so that no solver sees their units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_EPS = float(np.finfo(float).eps)


class RankDeficient(Exception):
    """A column that is a combination of `partners`, or constant if there are none."""

    def __init__(self, column: int, partners: list[int]) -> None:
        self.column, self.partners = column, partners


@dataclass(frozen=True)
class Whitening:
    """``z = (x - center) @ matrix``, so that coefficients of x are ``matrix @`` those of z."""

    center: np.ndarray
    matrix: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, weights: np.ndarray | None) -> tuple[Whitening, np.ndarray]:
        share = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
        # Subtracting a row first is exact for a large mean with a small sd.
        centered = x - x[0]
        mean = share @ centered
        centered -= mean
        center = x[0] + mean
        scaled = centered * np.sqrt(share)[:, None]
        gram = scaled.T @ scaled
        sd = np.sqrt(gram.diagonal())
        if (constant := sd <= 4 * _EPS * np.abs(center)).any():
            raise RankDeficient(int(np.argmax(constant)), [])
        root = _well_conditioned_root(gram / (sd[:, None] * sd))
        if root is None:
            root = np.asarray(np.linalg.qr(scaled / sd, mode="r"))
            root *= np.where(np.diag(root) < 0, -1, 1)[:, None]
            _refuse_collinear(root, np.abs(center) / sd)
        matrix = np.linalg.inv(root) / sd[:, None]
        return cls(center, matrix), (matrix.T @ centered.T).T

    def apply(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((x - self.center) @ self.matrix)

    def covariance(self, of_whitened: np.ndarray) -> np.ndarray:
        covariance = self.matrix @ of_whitened @ self.matrix.T
        return np.asarray((covariance + covariance.T) / 2)


def _well_conditioned_root(correlation: np.ndarray) -> np.ndarray | None:
    """Cholesky's factor, where squaring the condition number leaves enough digits."""
    try:
        root = np.linalg.cholesky(correlation).T
    except np.linalg.LinAlgError:
        return None
    return root if root.diagonal().min() > 1e-2 else None


def _refuse_collinear(root: np.ndarray, offsets: np.ndarray) -> None:
    # The floor catches a sum that was stored as float32.
    # A column far from zero carries its round-off as if it were signal.
    noise = np.maximum(5e-7, 10 * _EPS * np.maximum.accumulate(offsets))
    dependent = np.abs(np.diag(root)) < noise[: len(root)]
    if dependent.any():
        column = int(np.argmax(dependent))
        mix = np.abs(np.linalg.solve(root[:column, :column], root[:column, column]))
        raise RankDeficient(column, np.flatnonzero(mix > 1e-4 * mix.max(initial=0)).tolist())
