"""The Gehan loss ``sum_ij a_i w_j max(e_j - e_i, 0)`` with ``e = y - z b``, for one sort."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..compiled import compiled, plain
from ..risk_sets.resorting import resort
from ..risk_sets.sums import sort_with_order
from .sparse_rows import SparseRows

_NORMAL_QUARTILE_RANGE = 1.35
_NORMAL_RANGE = 4.0  # of a few dozen rows


@dataclass(slots=True)
class Point:
    beta: np.ndarray
    order: np.ndarray
    residuals: np.ndarray  # in that order
    loss: float
    gradient: np.ndarray

    def spread(self) -> float:
        count, at = len(self.residuals), self.residuals.item
        quartiles = at(3 * count // 4) - at(count // 4)
        return float(quartiles / _NORMAL_QUARTILE_RANGE or (at(-1) - at(0)) / _NORMAL_RANGE)


def rank_multipliers(a: np.ndarray, w: np.ndarray) -> np.ndarray:
    """c of rows in residual order, for which the loss is ``c'e`` and its gradient ``-z'c``."""
    values = np.zeros(len(a))  # tied rows keep their order
    _rank(values, np.empty(len(a)), np.arange(len(a)), plain(a), plain(w), float(w.sum()))
    return values


@compiled
def _rank(
    values: np.ndarray,
    ordered: np.ndarray,
    order: np.ndarray,
    a: np.ndarray,
    w: np.ndarray,
    at_risk: float,
) -> float:
    """Turn residuals into their multipliers, and give the loss; or NaN if `order` is far off."""
    if not resort(values, ordered, order):
        return np.nan
    events, loss = 0.0, 0.0
    for rank in range(len(order)):
        row = order[rank]
        events += a[row]
        values[row] = w[row] * events - a[row] * at_risk
        at_risk -= w[row]
        loss += values[row] * ordered[rank]
    return loss


@dataclass
class GehanLoss:
    y: np.ndarray
    z: np.ndarray
    a: np.ndarray  # a row's weight as an event: zero if it is censored
    w: np.ndarray  # its weight in the risk sets
    sparse: SparseRows | None = None  # z again

    def __post_init__(self) -> None:
        self.a, self.w = plain(self.a), plain(self.w)
        self._event_weight, self._row_weight = float(self.a.sum()), float(self.w.sum())

    def __getitem__(self, rows: slice | np.ndarray) -> GehanLoss:
        return GehanLoss(self.y[rows], np.asfortranarray(self.z[rows]), self.a[rows], self.w[rows])

    def at(self, beta: np.ndarray, near: Point | None = None) -> Point:
        """Evaluate. The order at a point `near` by, where ranks barely differ, speeds the sort."""
        values, ordered = self.y - self.z @ beta, np.empty(len(self.y))
        order = sort_with_order(values)[1] if near is None else near.order.copy()
        loss = _rank(values, ordered, order, self.a, self.w, self._row_weight)
        if near is not None and math.isnan(loss):
            order = sort_with_order(values)[1]
            loss = _rank(values, ordered, order, self.a, self.w, self._row_weight)
        return Point(beta, order, ordered, loss, -(values @ self.z))

    def pair_weight(self) -> float:
        return self._event_weight * self._row_weight
