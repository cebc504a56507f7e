"""The exact minimum of the Gehan loss, without forming all pairs.

Quasi-Newton steps come close. There, only the pairs near a tie can change order, and the others
are a linear term: what is left is a small median regression (after Portnoy and Koenker 1997).
If its solution keeps every row inside the window that chose the pairs, convexity makes it the
global minimum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .gehan_loss import GehanLoss, Point
from .median_regression import Hinges, minimise

_SUBSAMPLE_ABOVE = 30_000
_MAX_PAIR_CELLS = 3_000_000


@dataclass(frozen=True)
class Minimum:
    beta: np.ndarray
    rounds: int
    certified: bool


def minimise_gehan(
    loss: GehanLoss, start: np.ndarray, target: np.ndarray, warm: bool = False
) -> Minimum:
    """Where several points share the minimum, return the one nearest to `target`."""
    count, p = loss.z.shape
    scale = float(loss.y.std()) or 1.0
    events = np.count_nonzero(loss.a)
    wanted = max(120 * p, count // 8)
    # A radius of this times the residuals' spread holds about `wanted` pairs.
    share = wanted / (events * (count - events / 2) * np.sqrt(p))
    inverse = None
    if count > _SUBSAMPLE_ABOVE and not warm:
        start, inverse = _from_subsample(loss, start, scale)
    point, _ = _approach(loss, loss.at(start), inverse, share / 4, scale)
    radius = share * max(point.spread(), 1e-6 * scale)
    reach = np.sqrt(np.einsum("ij,ij->i", loss.z, loss.z))
    for rounds in range(1, 60):
        noise = 1e-14 * (scale + np.abs(point.beta).sum())
        window = radius * reach + 10 * noise
        hinges = _near_ties(loss, point, window, noise, max(16 * wanted, _MAX_PAIR_CELLS // p))
        if hinges is None:
            break
        step, solved = minimise(hinges, target - point.beta)
        overshoot = float((np.abs(loss.z @ step) / window).max())
        if solved and overshoot < 1:
            return Minimum(point.beta + step, rounds, True)
        point = loss.at(point.beta + step / max(overshoot, 1), point)
        radius *= 3
    beta, certified = _cutting_planes(
        loss, point, max(min(radius, 1e-3 * scale), 1e-6 * scale), scale
    )
    return Minimum(beta, rounds, certified)


def _from_subsample(
    loss: GehanLoss, start: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """A start, and the inverse curvature there, from every 17th row."""
    small = loss[::17]
    p, events = len(start), np.count_nonzero(small.a)
    if events < 50 * p:
        return start, None
    point, _ = _approach(small, small.at(start), None, 0.2 / np.sqrt(events), scale)
    step = 0.05 * point.spread()
    slopes = np.array(
        [small.at(point.beta + step * axis).gradient - point.gradient for axis in np.eye(p)]
    )
    values, vectors = np.linalg.eigh(slopes + slopes.T)
    if not values[0] > 1e-4 * values[-1]:
        return start, None
    shrink = 2 * step * small.pair_weight() / loss.pair_weight()
    return point.beta, (vectors / values) @ vectors.T * shrink


def _approach(
    loss: GehanLoss, point: Point, inverse: np.ndarray | None, share: float, scale: float
) -> tuple[Point, np.ndarray]:
    """BFGS until the steps shrink to `share` of the residuals' spread."""
    count, p = loss.z.shape
    if inverse is None:
        inverse = np.eye(p) * 1.8 * (point.spread() or scale) / loss.pair_weight()
    for _ in range(60 + 25 * p):
        direction = -inverse @ point.gradient
        spread = max(point.spread(), 1e-6 * scale)
        length = np.sqrt(direction @ direction)
        if length <= share * spread:
            break
        following = _line_search(
            loss, point, direction, share * spread / length, length * count < 30 * spread
        )
        step, change = following.beta - point.beta, following.gradient - point.gradient
        point, curvature = following, step @ change
        if not curvature > 0:
            break
        image = inverse @ change
        half = ((1 + change @ image / curvature) / 2 * step - image)[:, None] * (step / curvature)
        inverse = inverse + half + half.T
    return point, inverse


def _line_search(
    loss: GehanLoss, point: Point, direction: np.ndarray, least: float, near: bool
) -> Point:
    """Weak Wolfe conditions, which suit a function with kinks (Lewis and Overton 2013)."""
    slope = point.gradient @ direction
    low, high, length, best = 0.0, np.inf, 1.0, point
    for _ in range(40):
        trial = loss.at(point.beta + length * direction, point if near else None)
        ratio = trial.gradient @ direction / slope
        # At large n the loss has too few digits to judge a small step, and the slope decides.
        if ratio < 0 and trial.loss > point.loss * (1 + 1e-13):
            high = length
        elif ratio > 0.8:
            low, best = length, trial
        else:
            return trial
        if high - low < least:
            return trial if best is point else best
        length = 4 * low if high == np.inf else (low + high) / 2
    return best


def _near_ties(
    loss: GehanLoss, point: Point, window: np.ndarray, noise: float, most: int
) -> Hinges | None:
    """The pairs, with at least one event, whose windows overlap. None if there are over `most`."""
    residuals, width = point.residuals, window[point.order]
    ranks = (residuals - width).argsort(kind="stable")  # by the windows' left ends
    left, right = (residuals - width)[ranks], (residuals + width)[ranks]
    is_event = loss.a[point.order[ranks]] > 0
    openers = (left[1:] <= right[:-1]).nonzero()[0]
    first, stop = openers + 1, left.searchsorted(right[openers], "right")
    # An event pairs with every later row, a censored row with later events only.
    partners = np.concatenate([np.arange(len(left)), is_event.nonzero()[0]])
    events_before = np.concatenate([[0], is_event.cumsum()]) + len(left)
    censored = ~is_event[openers]
    first[censored], stop[censored] = events_before[first[censored]], events_before[stop[censored]]
    counts = stop - first
    if counts.sum() > most:
        return None
    one = ranks[openers.repeat(counts)]
    other = ranks[partners[np.arange(len(one)) + (stop - counts.cumsum()).repeat(counts)]]
    below, above = np.minimum(one, other), np.maximum(one, other)
    i, j = point.order[below], point.order[above]
    return Hinges(
        d=(loss.z.T.take(j, axis=1) - loss.z.T.take(i, axis=1)).T,
        gap=residuals[above] - residuals[below],
        weight=loss.a[i] * loss.w[j] + loss.a[j] * loss.w[i],
        gradient=point.gradient,
        slope_noise=min(1e-11, 1e-3 / len(left) ** 2 + 1e-15) * loss.pair_weight(),
        gap_noise=noise,
    )


def _cutting_planes(
    loss: GehanLoss, center: Point, box: float, scale: float
) -> tuple[np.ndarray, bool]:
    """Kelley's method in a box, for ties too many to list: each sort gives one facet."""
    from scipy.optimize import linprog

    p = len(center.beta)
    gradients, values = center.gradient[None], np.zeros(1)  # the facets, relative to the centre
    cost = np.r_[np.zeros(p), 1.0]
    for _ in range(300 + 200 * p):
        unit = np.abs(gradients).max() * box
        if unit == 0:
            return center.beta, True
        model = linprog(
            cost,
            A_ub=np.column_stack([gradients * (box / unit), -np.ones(len(values))]),
            b_ub=-values / unit,
            bounds=[(-1, 1)] * p + [(None, None)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if model.x is None:
            break
        step, promised = model.x[:p] * box, -model.fun * unit
        if promised <= max(1e-14 * loss.pair_weight() * scale, 1e-9 * unit):
            if box <= 1e-5 * scale:
                return center.beta, True
            box = 1e-5 * scale
            continue
        trial = loss.at(center.beta + step)
        gain = center.loss - trial.loss
        gradients = np.vstack([gradients, trial.gradient])[-60 * p :]
        values = np.r_[values, -gain - trial.gradient @ step][-60 * p :]
        if gain > 0:
            center, values = trial, values + gradients @ step + gain
            box *= 2 if gain > promised / 2 else 1
    return center.beta, False
