"""Iterate a map that may end in a cycle instead of a point. Several runs advance together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# From the points of the active runs, and which runs those are, to their next points.
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]

_WINDOW = 12  # steps: cycles of up to twice this are found, and longer ones count as oscillation
_MOST_BROYDEN_STEPS = 40
_SWITCH_WITHIN = 10  # times the tolerance: the plain iteration takes the last steps
_LEAST_GAIN = 1e-6


@dataclass(frozen=True)
class FixedPoint:
    """One row for each run."""

    point: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    period: np.ndarray  # 1 for a fixed point
    width: np.ndarray  # of the cycle: its longest distance from its mean, doubled


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))


@dataclass(frozen=True)
class Tolerance:
    """A move is small if ``|move| < eps * (|point| + floor)``, after multiplying by `metric`."""

    eps: float
    floor: float
    metric: np.ndarray | None = None


class SmallMoves:
    """Several tolerances, judged in one product of matrices."""

    def __init__(self, tolerances: list[Tolerance], size: int) -> None:
        identity = np.eye(size)
        metrics = [identity if rule.metric is None else rule.metric for rule in tolerances]
        self.to_images = np.concatenate(metrics).T
        self._by_rule = np.eye(len(metrics)).repeat([len(metric) for metric in metrics], axis=0)
        self._eps, self._floor = np.array([(rule.eps, rule.floor) for rule in tolerances]).T

    def between(self, earlier: np.ndarray, images: np.ndarray) -> np.ndarray:
        """By step and run: whether a run's `earlier` image is near its present one."""
        limits = self._eps * (np.sqrt(np.square(images) @ self._by_rule) + self._floor)
        moves = np.square(earlier - images)
        squares = (moves.reshape(-1, moves.shape[2]) @ self._by_rule).reshape(-1, *limits.shape)
        return np.asarray((squares < limits * limits).all(axis=2))


def iterate(
    step: Step,
    start: np.ndarray,
    tolerances: list[Tolerance],
    limit: int,
    cycles: bool = True,
) -> FixedPoint:
    """Repeat ``step(points, runs)`` until a move is small by all the tolerances.

    A run that returns to an earlier point, or oscillates without drift, ends at its cycle's mean.
    """
    count = len(start)
    result = FixedPoint(
        start.copy(),
        np.full(count, limit),
        np.zeros(count, bool),
        np.ones(count, int),
        np.zeros(count),
    )
    runs, past = np.arange(count), start[None]  # the newest point first
    small = SmallMoves(tolerances, start.shape[1])
    past_images = past @ small.to_images
    for iteration in range(1, limit + 1):
        point = step(past[0], runs)
        images = point @ small.to_images
        returned = small.between(past_images[: None if cycles else 1], images)
        past = np.concatenate([point[None], past[: 2 * _WINDOW - 1]])
        past_images = np.concatenate([images[None], past_images[: 2 * _WINDOW - 1]])
        looks_for_drift = cycles and iteration >= 2 * _WINDOW and iteration % _WINDOW == 0
        if not (returned.any() or looks_for_drift or iteration == limit):
            continue
        period = (returned.argmax(axis=0) + 1) * returned.any(axis=0)
        if looks_for_drift:
            drift = _norm(past[:_WINDOW].mean(axis=0) - past[_WINDOW:].mean(axis=0))
            stride = _norm(np.diff(past[:_WINDOW], axis=0)).mean(axis=0)
            period[(period == 0) & (drift < stride)] = _WINDOW
        result.point[runs] = point
        for length in set(period.tolist()) - {0, 1}:
            cycle, ended = past[:length, period == length], runs[period == length]
            centre = cycle.sum(axis=0) / length
            result.point[ended], result.period[ended] = centre, length
            result.width[ended] = 2 * _norm(cycle - centre).max(axis=0)
        ended, active = runs[period > 0], period == 0
        result.iterations[ended], result.converged[ended] = iteration, True
        if len(ended) == len(runs):
            break
        runs, past, past_images = runs[active], past[:, active], past_images[:, active]
    return result


def approach_root(
    score: Callable[[np.ndarray], np.ndarray], point: np.ndarray, inverse: np.ndarray, eps: float
) -> tuple[np.ndarray, int]:
    """Broyden steps for as long as the score shrinks, and how many evaluations they took.

    `inverse` is a positive definite guess at the inverse slope.
    """
    metric, value = inverse, score(point)
    for count in range(1, _MOST_BROYDEN_STEPS):
        step = -inverse @ value
        if step @ step < (_SWITCH_WITHIN * eps) ** 2 * (point @ point):
            return point + step, count
        following = score(point + step)
        if not following @ metric @ following < (1 - _LEAST_GAIN) * (value @ metric @ value):
            break
        image = inverse @ (following - value)
        point, value = point + step, following
        if not step @ image > 0:
            break
        inverse = inverse + np.outer(step - image, step @ inverse) / (step @ image)
    return point, count + 1
