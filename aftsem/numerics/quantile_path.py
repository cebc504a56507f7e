"""The planes of censored quantile regression, after Peng and Huang (2008).

The events below the plane at q must equal their expected number among the rows at risk up to q:

    sum(w x [event, below]) = target(q),   d target = sum(w x [above]) dq / (1 - q).

Each step of a grid is thus a median regression on the events, with a linear term. The events above
the plane are all events less the target, so rows that lie on it need no fractional weight, and
without censoring the planes are those of ordinary quantile regression, exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .gehan.median_regression import Hinges, minimise

_FEWEST_NEAR = 60  # rows for each column
_NEAR_FOR_A_CROSSING = 3
_GROWTH = 4
_ROUND_OFF = 1e-11


@dataclass(frozen=True)
class QuantileRows:
    """The first column of x is 1, and the others are whitened. y has about unit size."""

    y: np.ndarray
    x: np.ndarray
    event: np.ndarray
    weights: np.ndarray

    @cached_property
    def events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """y, x, the weights and the lengths of x."""
        x = np.asfortranarray(self.x[self.event])
        return self.y[self.event], x, self.weights[self.event], np.linalg.norm(x, axis=1)

    def solve(self, target: np.ndarray, plane: np.ndarray, step: float) -> np.ndarray | None:
        """The solution for `target` nearest to `plane`, whose quantile is about `step` away.

        Only rows near `plane` can change sides. Returns None if no plane meets the target.
        """
        y, x, weights, lengths = self.events
        residuals = y - x @ plane
        below, distances = residuals < 0, np.abs(residuals) / lengths
        gradient, noise = (weights * below) @ x - target, _ROUND_OFF * weights.sum()
        count = int(_FEWEST_NEAR * len(plane) + _NEAR_FOR_A_CROSSING * step * len(self.y))
        while True:
            near, reach = np.arange(len(y)), np.inf
            if count < len(y):
                order = distances.argpartition(count)
                near, reach = order[:count], distances[order[count]]
            d = x[near] * np.where(below[near], -1, 1)[:, None]
            hinges = Hinges(d, np.abs(residuals[near]), weights[near], gradient, noise, _ROUND_OFF)
            move, bounded = minimise(hinges, np.zeros(len(plane)))
            if reach == np.inf:
                return plane + move if bounded else None
            if bounded and np.linalg.norm(move) < reach:
                return np.asarray(plane + move)
            count *= _GROWTH


def quantile_path(rows: QuantileRows, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A plane and a target for each q, from 0 up to the first that is not identified."""
    _, x, weights, _ = rows.events
    of_events = weights @ x
    y, x, weights = (part[~rows.event] for part in (rows.y, rows.x, rows.weights))
    planes = [np.r_[rows.y.min() - 1, np.zeros(x.shape[1] - 1)]]
    targets = [np.zeros(x.shape[1])]
    for last, q in pairwise(grid):
        # Counting the censored at the step's start would bias a large sample by half a step.
        middle = planes[-1] + (planes[-1] - planes[-2]) / 2 if len(planes) > 2 else planes[-1]
        at_risk = of_events - targets[-1] + (weights * (y >= x @ middle)) @ x
        target = targets[-1] + at_risk * (q - last) / (1 - last)
        if (plane := rows.solve(target, planes[-1], q - last)) is None:
            break
        planes.append(plane)
        targets.append(target)
    return np.array(planes), np.array(targets)
