"""Come close to the minimum of the Gehan loss, by quasi-Newton (BFGS) steps."""

from __future__ import annotations

import math

import numpy as np

from .loss import GehanLoss, Point

LEAST_SPREAD = 1e-6  # of the response's: for residuals that an exact fit has made equal
_FIRST_INVERSE = 1.8  # times spread over pair weight: the root of pi, exact for normal errors
# The limits only stop a search that round-off has stalled. The exact step follows in any case.
_MOST_STEPS, _MORE_STEPS_A_COLUMN, _MOST_TRIALS = 60, 25, 40
_STILL_STEEP = 0.8  # of the first slope: the step is too short to show the curvature
_LENGTHEN = 4.0
_LOSS_DIGITS = 1e-13
_SUBSAMPLE_STRIDE = 17  # a prime, so that it matches no periodic pattern of the rows
_SUBSAMPLE_EVENTS_A_COLUMN = 50
_SUBSAMPLE_PRECISION = 0.2  # standard errors of the subsample's estimate
_CURVATURE_STEP = 0.05  # spreads: long enough to pass many kinks
_WORST_CONDITION = 1e-4


def approach(
    loss: GehanLoss, point: Point, inverse: np.ndarray | None, share: float, scale: float
) -> Point:
    """Go on until the steps shrink to `share` of the residuals' spread."""
    p = len(point.beta)
    if inverse is None:
        inverse = np.eye(p) * (_FIRST_INVERSE * (point.spread() or scale) / loss.pair_weight())
    for _ in range(_MOST_STEPS + _MORE_STEPS_A_COLUMN * p):
        direction = -(inverse @ point.gradient)
        shortest = share * max(point.spread(), LEAST_SPREAD * scale)
        length = math.sqrt(direction @ direction)
        if length <= shortest:
            break
        following = _line_search(loss, point, direction, shortest / length)
        step, change = following.beta - point.beta, following.gradient - point.gradient
        point, curvature = following, float(step @ change)
        if not curvature > 0:
            break
        image = inverse @ change
        half = ((1 + change @ image / curvature) / 2 * step - image)[:, None] * (step / curvature)
        inverse = inverse + half + half.T
    return point


def _line_search(loss: GehanLoss, point: Point, direction: np.ndarray, least: float) -> Point:
    """Weak Wolfe conditions, which suit a function with kinks (Lewis and Overton 2013)."""
    slope = point.gradient @ direction
    low, high, length, best = 0.0, math.inf, 1.0, point
    for _ in range(_MOST_TRIALS):
        trial = loss.at(point.beta + length * direction, point)
        ratio = trial.gradient @ direction / slope
        # At large n the loss has too few digits to judge a small step, and the slope decides.
        if ratio < 0 and trial.loss > point.loss * (1 + _LOSS_DIGITS):
            high = length
        elif ratio > _STILL_STEEP:
            low, best = length, trial
        else:
            return trial
        if high - low < least:
            return trial if best is point else best
        length = _LENGTHEN * low if high == math.inf else (low + high) / 2
    return best


def from_subsample(
    loss: GehanLoss, start: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """A start, and the inverse curvature there, from a few of the rows."""
    small = loss[::_SUBSAMPLE_STRIDE]
    p, events = len(start), np.count_nonzero(small.a)
    if events < _SUBSAMPLE_EVENTS_A_COLUMN * p:
        return start, None
    point = approach(small, small.at(start), None, _SUBSAMPLE_PRECISION / np.sqrt(events), scale)
    step = _CURVATURE_STEP * point.spread()
    slopes = np.array(
        [small.at(point.beta + step * axis, point).gradient - point.gradient for axis in np.eye(p)]
    )
    values, vectors = np.linalg.eigh(slopes + slopes.T)
    if not values[0] > _WORST_CONDITION * values[-1]:
        return start, None
    shrink = 2 * step * small.pair_weight() / loss.pair_weight()
    return point.beta, (vectors / values) @ vectors.T * shrink
