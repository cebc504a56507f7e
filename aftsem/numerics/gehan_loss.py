"""The Gehan loss ``sum_ij a_i w_j max(e_j - e_i, 0)`` with ``e = y - z b``, for one sort."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Point:
    beta: np.ndarray
    order: np.ndarray
    residuals: np.ndarray  # in that order
    loss: float
    gradient: np.ndarray

    def spread(self) -> float:
        count = len(self.residuals)
        quartiles = self.residuals[3 * count // 4] - self.residuals[count // 4]
        return float(quartiles / 1.35 or (self.residuals[-1] - self.residuals[0]) / 4)


def rank_multipliers(a: np.ndarray, w: np.ndarray) -> np.ndarray:
    """c of rows in residual order, for which the loss is ``c'e`` and its gradient ``-z'c``."""
    above = w.cumsum()
    np.subtract(above[-1], above, out=above)
    above += w
    above *= a
    multipliers = a.cumsum()
    multipliers *= w
    multipliers -= above
    return multipliers


@dataclass(frozen=True)
class GehanLoss:
    y: np.ndarray
    z: np.ndarray
    a: np.ndarray  # a row's weight as an event: zero if it is censored
    w: np.ndarray  # its weight in the risk sets

    def __getitem__(self, rows: slice | np.ndarray) -> GehanLoss:
        return GehanLoss(self.y[rows], np.asfortranarray(self.z[rows]), self.a[rows], self.w[rows])

    def at(self, beta: np.ndarray, near: Point | None = None) -> Point:
        """Evaluate. The order at a point `near` by, where ranks barely differ, speeds the sort."""
        residuals = self.y - self.z @ beta
        if near is None:
            order = residuals.argsort()
            ordered = residuals[order]
        else:
            ordered = residuals[near.order]
            shuffle = ordered.argsort(kind="stable")
            order, ordered = near.order[shuffle], ordered[shuffle]
        multipliers = rank_multipliers(self.a[order], self.w[order])
        residuals[order] = multipliers
        return Point(beta, order, ordered, float(multipliers @ ordered), -(residuals @ self.z))

    def pair_weight(self) -> float:
        return float(self.a.sum() * self.w.sum())
