"""The Gehan loss ``sum_ij a_i w_j max(e_j - e_i, 0)`` with ``e = y - z b``, for one sort.

With strata, the sum is over the pairs within each.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..compiled import compiled, plain
from ..risk_sets.resorting import resort_strata
from ..risk_sets.strata import grouped_by_stratum, stratum_bounds
from ..risk_sets.sums import sort_with_order
from .sparse_rows import SparseRows

_NORMAL_QUARTILE_RANGE = 1.35
_NORMAL_RANGE = 4.0  # of a few dozen rows
_ROWS_FOR_SPREAD = 500


@dataclass(slots=True)
class Point:
    beta: np.ndarray
    order: np.ndarray
    residuals: np.ndarray  # in that order
    loss: float
    gradient: np.ndarray
    stratified: bool = False  # the order is then by stratum first

    def spread(self) -> float:
        residuals = self.residuals
        if self.stratified:
            residuals = np.sort(residuals[:: len(residuals) // _ROWS_FOR_SPREAD | 1])
        count, at = len(residuals), residuals.item
        quartiles = at(3 * count // 4) - at(count // 4)
        return float(quartiles / _NORMAL_QUARTILE_RANGE or (at(-1) - at(0)) / _NORMAL_RANGE)


def rank_multipliers(a: np.ndarray, w: np.ndarray) -> np.ndarray:
    """c of rows in residual order, for which the loss is ``c'e`` and its gradient ``-z'c``."""
    values = np.zeros(len(a))  # tied rows keep their order
    one_stratum = stratum_bounds(None, len(a)), np.array([w.sum()], float)
    _rank(values, np.empty(len(a)), np.arange(len(a)), plain(a), plain(w), *one_stratum)
    return values


@compiled
def _rank(
    values: np.ndarray,
    ordered: np.ndarray,
    order: np.ndarray,
    a: np.ndarray,
    w: np.ndarray,
    bounds: np.ndarray,
    stratum_weights: np.ndarray,
) -> float:
    """Turn residuals into their multipliers, and give the loss; or NaN if `order` is far off."""
    if not resort_strata(values, ordered, order, bounds):
        return np.nan
    loss = 0.0
    for stratum in range(len(stratum_weights)):
        events, at_risk = 0.0, stratum_weights[stratum]
        for rank in range(bounds[stratum], bounds[stratum + 1]):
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
    strata: np.ndarray | None = None  # codes from 0 without gaps; y and z are centred within them

    def __post_init__(self) -> None:
        self.a, self.w = plain(self.a), plain(self.w)
        self.bounds = stratum_bounds(self.strata, len(self.y))
        self._event_weights, self._row_weights = self._totals(self.a), self._totals(self.w)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        if self.strata is None:
            return np.array([values.sum()], float)
        return np.bincount(self.strata, values)

    def __getitem__(self, rows: slice | np.ndarray) -> GehanLoss:
        assert self.strata is None
        return GehanLoss(self.y[rows], np.asfortranarray(self.z[rows]), self.a[rows], self.w[rows])

    def at(self, beta: np.ndarray, near: Point | None = None) -> Point:
        """Evaluate. The order at a point `near` by, where ranks barely differ, speeds the sort."""
        values, ordered = self.y - self.z @ beta, np.empty(len(self.y))
        weights = self.a, self.w, self.bounds, self._row_weights
        order = self._order(values) if near is None else near.order.copy()
        loss = _rank(values, ordered, order, *weights)
        if near is not None and math.isnan(loss):
            order = self._order(values)
            loss = _rank(values, ordered, order, *weights)
        return Point(beta, order, ordered, loss, -(values @ self.z), self.strata is not None)

    def _order(self, residuals: np.ndarray) -> np.ndarray:
        return grouped_by_stratum(sort_with_order(residuals)[1], self.strata)

    def pair_weight(self) -> float:
        return float(self._event_weights @ self._row_weights)

    def pair_count(self) -> float:
        """About how many pairs have an event."""
        events = self._totals(self.a > 0)
        return float(events @ (np.diff(self.bounds) - events / 2))
