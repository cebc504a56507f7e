"""Exact limits for a Kaplan–Meier curve of residuals, where few rows lie to one side.

With d events among r rows at risk, the curve falls by a factor that is Beta(r - d + 1, d), as the
d-th of r uniform order statistics is. The upper limit is a quantile of the product of those
factors. The lower limit allows for the next event, which may come at once: one more factor, with
d = 1 (Fay, Brittain and Proschan 2013). The product is taken as the beta with its mean and
variance. Without censoring it is that beta, so the limits are Clopper and Pearson's for survival,
and order statistics for a quantile. They take the coefficients as known.
"""

from __future__ import annotations

import numpy as np

from ...numerics.risk_sets.sums import RiskSets

# From a Poisson count of this many on, a normal 2.5% limit of its logarithm fails at most 4.3% of
# the time. At a count of one it fails 13%, and at none there is no such limit.
_ENOUGH = 15 - 1e-6


def _log_moments(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """The logarithms of a factor's mean, and of its mean square over its squared mean."""
    left = at_risk - events + 1
    with np.errstate(divide="ignore"):
        return np.array([-np.log1p(events / left), np.log1p(events / (left * (at_risk + 2)))])


def _beta_quantile(moments: np.ndarray, share: float) -> np.ndarray:
    from scipy.special import betaincinv

    mean, rest = np.exp(moments[0]), -np.expm1(moments[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        size = rest / (mean * np.expm1(moments[1])) - 1
        quantile = betaincinv(mean * size, rest * size, share)
    return np.where((mean > 0) & (rest > 0), quantile, mean)


class ExactLimits:
    """A *position* is the number of distinct residuals that have been passed.

    `since` is the residual that a subject is known to have outlived. Results have the lower and the
    upper limit along a new first axis, and are NaN where there are enough rows to either side.
    """

    def __init__(
        self, residuals: np.ndarray, event: np.ndarray, counts: np.ndarray, tolerance: float
    ) -> None:
        risk = RiskSets(residuals, tolerance=tolerance)
        events, at_risk = risk.total(counts * event), risk.at_risk(counts)
        self.knots, self.tolerance = risk.times, tolerance
        self.events = np.r_[0, events.cumsum()]
        self.moments = np.pad(_log_moments(events, at_risk).cumsum(axis=1), [(0, 0), (1, 0)])
        self.beyond = np.r_[at_risk, 0]
        self.survivors = np.r_[at_risk[0], np.maximum(at_risk - events, 0)]  # on the knot itself

    def _position(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(self.knots.searchsorted(u + self.tolerance, "right"))

    def _is_thin(self, first: np.ndarray, position: np.ndarray, left: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(self.events[position] - self.events[first], left) < _ENOUGH)

    def _limits(
        self, first: np.ndarray, positions: np.ndarray, left: np.ndarray, alpha: float
    ) -> np.ndarray:
        """`positions` has those of the lower limit and of the upper. `left` is at the former."""
        lower, upper = (
            self.moments[:, position] - self.moments[:, first] for position in positions
        )
        lower = lower + _log_moments(np.ones(1), left)
        return np.array([_beta_quantile(lower, alpha / 2), _beta_quantile(upper, 1 - alpha / 2)])

    def survival(self, u: np.ndarray, since: np.ndarray, alpha: float) -> np.ndarray:
        position, first = np.broadcast_arrays(self._position(u), self._position(since))
        on_knot = u <= self.knots[position - 1] + self.tolerance
        left = np.where(on_knot, self.survivors[position], self.beyond[position])
        thin = (u > since) & self._is_thin(first, position, left)
        limits = np.full((2, *u.shape), np.nan)
        limits[:, thin] = self._limits(
            first[thin], np.array([position[thin]] * 2), left[thin], alpha
        )
        return limits

    def quantile(self, levels: np.ndarray, since: np.ndarray, alpha: float) -> np.ndarray:
        """The residuals at which the limits of survival fall to the levels, by bisection."""
        levels, first = np.broadcast_arrays(levels, self._position(since))
        last = len(self.knots)
        low, high = np.array([first, first]), np.full((2, *first.shape), last + 1)
        while (unsettled := low < high).any():
            middle = np.minimum((low + high) // 2, last)
            fallen = self._limits(first, middle, self.beyond[middle[0]], alpha) <= levels
            low, high = (
                np.where(unsettled & ~fallen, middle + 1, low),
                np.where(fallen, middle, high),
            )
        position = np.minimum(high, last)
        found = np.where(high == first, -np.inf, np.r_[-np.inf, self.knots, np.inf][high])
        return np.where(self._is_thin(first, position, self.beyond[position]), found, np.nan)
