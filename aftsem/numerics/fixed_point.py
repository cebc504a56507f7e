"""Iterate a map that may end in a cycle instead of a point. Several runs go side by side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# From the points of the runs still going, and which runs those are, to their next points.
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]

_WINDOW = 12


@dataclass(frozen=True)
class Settled:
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

    def small(self, moves: np.ndarray, point: np.ndarray) -> np.ndarray:
        if self.metric is not None:
            moves, point = moves @ self.metric.T, point @ self.metric.T
        return np.asarray(_norm(moves) < self.eps * (_norm(point) + self.floor))


def iterate(
    step: Step,
    start: np.ndarray,
    tolerances: list[Tolerance],
    limit: int,
    cycles: bool = True,
) -> Settled:
    """Repeat ``step(points, runs)`` until a move is small by all the tolerances.

    A run that returns to an earlier point, or wanders about one place, ends at its cycle's mean.
    """
    count = len(start)
    result = Settled(
        start.copy(),
        np.full(count, limit),
        np.zeros(count, bool),
        np.ones(count, int),
        np.zeros(count),
    )
    runs, past = np.arange(count), start[None]  # the newest point first
    for iteration in range(1, limit + 1):
        point = step(past[0], runs)
        moves = past[: None if cycles else 1] - point
        returned = np.logical_and.reduce([rule.small(moves, point) for rule in tolerances])
        past = np.concatenate([point[None], past[: 2 * _WINDOW - 1]])
        period = np.where(returned.any(axis=0), returned.argmax(axis=0) + 1, 0)
        if cycles and iteration >= 2 * _WINDOW and iteration % _WINDOW == 0:
            drift = _norm(past[:_WINDOW].mean(axis=0) - past[_WINDOW:].mean(axis=0))
            stride = _norm(np.diff(past[:_WINDOW], axis=0)).mean(axis=0)
            period[(period == 0) & (drift < stride)] = _WINDOW
        result.point[runs] = point
        if not period.any():
            continue
        for length in np.unique(period[period > 1]):
            cycle, ended = past[:length, period == length], runs[period == length]
            result.point[ended], result.period[ended] = cycle.mean(axis=0), length
            result.width[ended] = 2 * _norm(cycle - cycle.mean(axis=0)).max(axis=0)
        result.iterations[runs[period > 0]], result.converged[runs[period > 0]] = iteration, True
        runs, past = runs[period == 0], past[:, period == 0]
        if not runs.size:
            break
    return result


def approach_root(
    score: Callable[[np.ndarray], np.ndarray], point: np.ndarray, inverse: np.ndarray, eps: float
) -> tuple[np.ndarray, int]:
    """Broyden steps for as long as the score shrinks, and how many evaluations they took.

    `inverse` is a positive definite guess at the inverse slope.
    """
    metric, value = inverse, score(point)
    for count in range(1, 40):
        step = -inverse @ value
        if _norm(step) < 10 * eps * _norm(point):
            return point + step, count
        following = score(point + step)
        if not following @ metric @ following < (1 - 1e-6) * (value @ metric @ value):
            break
        image = inverse @ (following - value)
        point, value = point + step, following
        if not step @ image > 0:
            break
        inverse = inverse + np.outer(step - image, step @ inverse) / (step @ image)
    return point, count + 1
