"""The log-rank and Prentice scores, and the event weights that make Gehan's score equal to them."""

from __future__ import annotations

import numpy as np

from ..compiled import compiled, inner
from .loss import GehanLoss, Point


def rank_terms(
    loss: GehanLoss, point: Point, tolerance: float, by_survival: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's event weight times ``W / (weight at risk)``, and its factor of z in the score.

    W is 1, or with `by_survival` the Kaplan–Meier curve just before the row. Residuals no more
    than `tolerance` apart are tied.
    """
    terms = np.empty((2, len(loss.y)))
    rows = loss.a, loss.w, point.order, point.residuals
    _fill(*rows, loss.bounds, tolerance, by_survival, terms[0], terms[1])
    return terms[0], terms[1]


@compiled
def _fill(
    a: np.ndarray,
    w: np.ndarray,
    order: np.ndarray,
    residuals: np.ndarray,
    bounds: np.ndarray,
    tolerance: float,
    by_survival: bool,
    event_weights: np.ndarray,
    factors: np.ndarray,
) -> None:
    for stratum in range(len(bounds) - 1):
        first, end = bounds[stratum], bounds[stratum + 1]
        rows, ordered = order[first:end], residuals[first:end]
        _fill_stratum(a, w, rows, ordered, tolerance, by_survival, event_weights, factors)


@inner
def _fill_stratum(
    a: np.ndarray,
    w: np.ndarray,
    order: np.ndarray,
    residuals: np.ndarray,
    tolerance: float,
    by_survival: bool,
    event_weights: np.ndarray,
    factors: np.ndarray,
) -> None:
    count, at_risk = len(order), 0.0
    for rank in range(count - 1, -1, -1):  # from the top, so that small sums keep their digits
        at_risk += w[order[rank]]
        factors[order[rank]] = at_risk
    first, events, rank_weight, expected = 0, 0.0, 1.0, 0.0
    for rank in range(count):
        events += a[order[rank]]
        if rank + 1 < count and residuals[rank + 1] - residuals[rank] <= tolerance:
            continue
        share = rank_weight / factors[order[first]]
        expected += share * events
        for tied in range(first, rank + 1):
            row = order[tied]
            event_weights[row] = a[row] * share
            factors[row] = a[row] * rank_weight - w[row] * expected
        if by_survival:
            rank_weight -= share * events
        first, events = rank + 1, 0.0
