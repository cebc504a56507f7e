"""One group's survival curve, from times that are known to lie in intervals."""

from __future__ import annotations

import numpy as np

from ...formula.design import Design
from ...numerics.risk_sets.sums import suffix_sums
from ...numerics.risk_sets.turnbull import turnbull

_SAME_LEVEL = 1e-7  # wider than the error with which the masses are found


class TurnbullCurve:
    """The curve falls by `mass` between `left` and `right`, and is level elsewhere.

    The data do not say how it falls within such a cell, so it is taken to fall in a line.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        lower, upper, weights = *design.ends, design.row_weights
        if design.recipe.surv.rounded:
            lower, upper, weights = _split_censorings(lower, upper, weights)
        left, self.right, self.mass = turnbull(lower, upper, weights)
        self.origin = float(min(0, design.time.min(), lower[np.isfinite(lower)].min(initial=0)))
        self.left = np.maximum(left, self.origin)
        self.before = suffix_sums(self.mass)
        self.after = np.r_[self.before[1:], 0]
        self.closed = np.isfinite(self.right)
        # The time after which the curve is unknown. One that has reached zero stays there.
        self.end = np.inf if self.closed[-1] else float(self.left[-1])

    def survival(self, times: np.ndarray) -> np.ndarray:
        """Past its end, the curve keeps its last value."""
        cell = np.minimum(self.right.searchsorted(times, side="right"), len(self.mass) - 1)
        left, right = self.left[cell], self.right[cell]
        inside = (left < times) & (times < right) & self.closed[cell]
        fallen = ((times >= right) & self.closed[cell]).astype(float)
        fallen[inside] = (times - left)[inside] / (right - left)[inside]
        return np.asarray(self.after[cell] + (1 - fallen) * self.mass[cell])

    def quantile(self, q: float) -> tuple[float, float, float]:
        """The estimate, and the ends of the stretch in which the curve reaches ``1 - q``."""
        cell = int(np.argmax(self.after <= 1 - q + _SAME_LEVEL))
        left, right = self.left[cell], self.right[cell]
        if not self.closed[cell]:
            return np.inf, left, np.inf
        if cell + 1 < len(self.mass) and self.after[cell] >= 1 - q - _SAME_LEVEL:
            # The curve rests on the level: the middle of the rest, as for Kaplan and Meier's.
            return (right + self.left[cell + 1]) / 2, left, self.left[cell + 1]
        share = min((self.before[cell] - (1 - q)) / self.mass[cell], 1)
        return left + share * (right - left), left, right

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The points between which the curve is straight."""
        times = np.column_stack([self.left, self.right]).ravel()
        levels = np.column_stack([self.before, self.after]).ravel()
        known = np.isfinite(times)
        return np.r_[self.origin, times[known]], np.r_[1, levels[known]]

    def restricted_mean(self, tau: float) -> float:
        """The mean of the lesser of the time and `tau`, with each mass even over its cell."""
        left, right = np.minimum(self.left, tau), np.minimum(self.right, tau)
        width = self.right - self.left
        share = np.divide(right - left, width, out=np.ones(len(width)), where=width > 0)
        return float(self.mass @ (share * (left + right) / 2 + (1 - share) * tau))


def _split_censorings(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put half of a rounded censoring at each end of its step, which gives the life table.

    Left at the middle, it would let the likelihood move all the step's events behind it, and so
    count as never at risk in that step. The hazard would be too high, however many the rows.
    """
    event = np.isfinite(upper)
    begins, first = np.unique(lower[event], return_index=True)
    if not begins.size:
        return lower, upper, weights
    ends = upper[event][first]
    step = np.maximum(begins.searchsorted(lower) - 1, 0)
    split = ~event & (begins[step] < lower) & (lower < ends[step])
    return (
        np.r_[np.where(split, begins[step], lower), ends[step[split]]],
        np.r_[upper, upper[split]],
        np.r_[np.where(split, weights / 2, weights), weights[split] / 2],
    )
