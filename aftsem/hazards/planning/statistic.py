"""The distribution of a weighted log-rank statistic under an alternative.

The test's statistic is Z = U / sqrt(V). The score U and its variance estimate V, each divided by
n, are smooth functions of the shares of subjects with each outcome. So the delta method gives the
variance of Z, which is 1 only under the null hypothesis. The terms of order 1 / sqrt(n), a bias
and a skewness, matter when the arms are unequal, and enter by an Edgeworth expansion.

Arrays of outcomes are indexed as in `outcome_probabilities`: by status, arm and time.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

_ARM = np.array([[0.0], [1.0]])
_NEGLIGIBLE = 1e-100  # keeps empty risk sets from dividing by zero


def _before(values: np.ndarray) -> np.ndarray:
    """Sums over earlier intervals of time. Half of an interval precedes its midpoint."""
    return values.cumsum(axis=-1) - values / 2


def _after(values: np.ndarray) -> np.ndarray:
    return _before(values[..., ::-1])[..., ::-1]


class ExpectedTest:
    """The test's sums for each subject of an infinitely large trial."""

    def __init__(self, outcomes: np.ndarray, method: str) -> None:
        self.method, self.events = method, outcomes[0]
        self.at_risk = _after(outcomes.sum(axis=0)) + _NEGLIGIBLE
        self.all_at_risk = self.at_risk.sum(axis=0)
        self.treated = self.at_risk[1] / self.all_at_risk
        self.pooled_hazard = self.events.sum(axis=0) / self.all_at_risk
        self.weight = {
            "logrank": np.ones_like(self.treated),
            "gehan": self.all_at_risk,
            "prentice": np.exp(-_before(self.pooled_hazard)),
        }[method]
        # What one event adds to U and to V, by arm and time.
        self.score_step = self.weight * (_ARM - self.treated)
        self.variance_step = self.weight**2 * self.treated * (1 - self.treated)
        self.score = float(np.sum(self.score_step * self.events))
        self.variance = float(np.sum(self.variance_step * self.events))

    @property
    def standardised(self) -> float:
        return float(self.score / np.sqrt(self.variance))

    def gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of U and of V with respect to the probability of each outcome."""
        events = self.events.sum(axis=0)
        score_terms = np.sum(self.score_step * self.events, axis=0)
        variance_slope = self.weight**2 * (1 - 2 * self.treated) * events
        return (
            self._gradient(self.score_step, -self.weight * events, score_terms),
            self._gradient(self.variance_step, variance_slope, 2 * self.variance_step * events),
        )

    def _gradient(
        self, by_event: np.ndarray, by_treated: np.ndarray, by_log_weight: np.ndarray
    ) -> np.ndarray:
        """The chain rule: a subject is in each earlier risk set, and so moves its weight too."""
        by_at_risk = by_treated * (_ARM - self.treated) / self.all_at_risk
        if self.method == "gehan":
            by_at_risk += by_log_weight / self.all_at_risk
        elif self.method == "prentice":
            by_hazard = -_after(by_log_weight) / self.all_at_risk
            by_event = by_event + by_hazard
            by_at_risk -= by_hazard * self.pooled_hazard
        censored = _before(by_at_risk)
        return np.array([censored + by_event, censored])

    def finite_sample_means(self, n: float) -> tuple[float, float]:
        """The means of U / n and V / n, given that the numbers at risk are binomial."""
        hazards = self.events / self.at_risk
        gone = 1 - self.at_risk / self.at_risk[:, :1]
        balance = self.treated * (1 - self.treated)
        count = n * self.all_at_risk
        if self.method != "logrank":
            # These weights cancel the divisor of U, which is then unbiased.
            excess = self.variance_step * np.sum(gone * hazards, axis=0) * -np.expm1(-count)
            return self.score, self.variance + float(excess.sum()) / n
        # The treated share of a risk set has the variance balance * spread / count. The factor
        # `occupied` makes the mean of U exact where few are left, and their number is Poisson.
        spread = self.treated * gone[0] + (1 - self.treated) * gone[1]
        occupied = -np.expm1(-count)
        loss, difference = balance * spread * occupied, hazards[1] - hazards[0]
        tilt = balance * spread * (1 - 2 * self.treated) * (1 - occupied / count)
        return (
            self.score - float(loss @ difference) / n,
            self.variance + float(tilt @ difference - loss @ self.pooled_hazard) / n,
        )


class StatisticDistribution:
    """The moments of Z that do not depend on n, from which the power follows for any n."""

    def __init__(self, outcomes: np.ndarray, method: str) -> None:
        self.test = test = ExpectedTest(outcomes, method)
        score, variance = (_centred(gradient, outcomes) for gradient in test.gradients())
        score, variance = score / np.sqrt(test.variance), variance / test.variance
        influence = score - test.standardised * variance / 2
        self.sd = float(np.sqrt(np.sum(outcomes * influence**2)))
        # The mean of the second-order terms of U / sqrt(V), times sqrt(n).
        self.bias = float(
            np.sum(outcomes * variance * (3 / 8 * test.standardised * variance - score / 2))
        )
        step = 0.01 / np.abs(influence[outcomes > 0]).max()
        up, down = (ExpectedTest(outcomes * (1 + s * influence), method) for s in (step, -step))
        curvature = (up.standardised - 2 * test.standardised + down.standardised) / step**2
        # The skewness of Z, times sqrt(n).
        self.skewness = float(np.sum(outcomes * influence**3) + 3 * curvature) / self.sd**3

    def power(self, n: float, alpha: float) -> float:
        score, variance = self.test.finite_sample_means(n)
        mean = np.sqrt(n / variance) * score
        critical = -ndtri(alpha / 2)
        power = 0.0
        for sign in 1, -1:
            margin = (sign * mean - critical) / self.sd
            correction = self.bias / self.sd + self.skewness * (margin**2 - 1) / 6
            density = np.exp(-(margin**2) / 2) / np.sqrt(2 * np.pi)
            power += ndtr(margin) + sign * density * correction / np.sqrt(n)
        return float(np.clip(power, 0, 1))


def _centred(values: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The arms' sizes are fixed, so only the variation within an arm counts."""
    sums, shares = (np.sum(a, axis=(0, 2), keepdims=True) for a in (values * outcomes, outcomes))
    return values - sums / shares
