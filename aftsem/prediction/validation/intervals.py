"""Who was alive at a time, as far as left- and interval-censored rows tell."""

from __future__ import annotations

import numpy as np

from ...formula.design import Design
from ...numerics.risk_sets.turnbull import turnbull


class IntervalCurve:
    """Each mass lies evenly in time over its interval. Arguments are on the response's scale."""

    def __init__(self, design: Design) -> None:
        self.lower, self.upper = design.ends
        self.to_time = design.recipe.scale.to_time
        self.left, self.right, self.masses = turnbull(self.lower, self.upper, design.weights)

    def reaches(self, at: float) -> bool:
        return bool(at <= self.left[-1] or self.right[-1] < np.inf)

    def survival(self, at: np.ndarray | float) -> np.ndarray:
        passed = self.right.searchsorted(at, "right")
        beyond = np.r_[self.masses[::-1].cumsum()[::-1], 0][passed]
        cell = np.minimum(passed, len(self.masses) - 1)
        left, right = self.to_time(self.left[cell]), self.to_time(self.right[cell])
        with np.errstate(divide="ignore", invalid="ignore"):  # exact times, and open ends
            share = np.clip(np.nan_to_num((self.to_time(at) - left) / (right - left)), 0, 1)
        return np.asarray(np.maximum(beyond - share * self.masses[cell], 0))

    def alive(self, at: float) -> np.ndarray:
        """For each row, the chance of having lived past `at`, given its interval."""
        alive = (at < self.upper).astype(float)
        unknown = (self.lower < at) & (at < self.upper)
        first, upper = self.survival(self.lower[unknown]), self.upper[unknown]
        last = np.where(upper < np.inf, self.survival(upper), 0)
        alive[unknown] = (self.survival(at) - last) / (first - last)
        return alive
