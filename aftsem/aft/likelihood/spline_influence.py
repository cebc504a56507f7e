"""The rows' influence on a spline fit. Its covariances are those of all the parameters."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...inference.sandwich import Influence
from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import weighted_gram
from .log_likelihood import Likelihood, standardised
from .log_terms import with_ones
from .maximise import LikelihoodMaximum
from .problem import LikelihoodProblem
from .spline_fit import fits_at_smoothing_limits

_DIFFERENCE = 1e-6  # of the error's scale
_EVENTS_FOR_THE_COST = 1000  # with twice as many it is about 1% of the variance: a sample will do
_NORMAL_REACH = 1.96


class SplineInfluence(Influence):
    """The efficient scores of the slopes, with all other parameters profiled out."""

    def __init__(
        self,
        problem: LikelihoodProblem,
        maximum: LikelihoodMaximum,
        estimated_smoothing: float | None = None,
    ) -> None:
        self._estimated_smoothing = estimated_smoothing
        self._likelihood, self._maximum, data = Likelihood(problem.data), maximum, problem.data
        self.slopes, self._events = slice(1, problem.scale_index), float(data.weights @ data.event)
        self.cluster, self.to_user = problem.cluster, problem.reduced.matrix
        self.single_weights = data.weights
        self.residual_df = max(self._events - maximum.effective_size, 1.0)

    @property
    def bread(self) -> np.ndarray:
        return self._maximum.inverse[self.slopes, self.slopes]

    @cached_property
    def _gradients(self) -> np.ndarray:
        return self._likelihood.contributions(self._maximum.params, self._maximum.distribution)[1]

    @cached_property
    def _on_all(self) -> np.ndarray:
        return np.asarray(self._gradients * self.single_weights[:, None] @ self._maximum.inverse)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._gradients[:, 0]

    @cached_property
    def model_meat(self) -> np.ndarray:
        return np.linalg.inv(self.bread)

    @cached_property
    def scores(self) -> np.ndarray:
        return np.asarray(-self._on_all[:, self.slopes] @ self.model_meat)

    @cached_property
    def masses(self) -> np.ndarray:
        """A censored subject informs about as much as it was likely to have had the event."""
        data, maximum = self._likelihood.data, self._maximum
        passed = 1 - maximum.distribution.survival(standardised(data, data.lower, maximum.params))
        if data.cure is not None:  # or else it is probably cured, and says nothing of the speed
            log_odds = maximum.params[self._likelihood.of_cure] @ with_ones(data.cure)
            passed *= (1 - passed) / (1 - passed + np.exp(log_odds))
        return np.asarray(data.weights * np.where(data.event, 1, passed))

    @cached_property
    def shares(self) -> np.ndarray:
        x, masses = self._likelihood.data.x, self.masses
        shares = np.sqrt(masses)[:, None] * (x - np.average(x, axis=0, weights=masses))
        return np.asarray(shares @ (_power(shares.T @ shares, -0.5) @ _power(self.model_meat, 0.5)))

    @property
    def of_units(self) -> np.ndarray:
        """Their squares hold the distribution's noise already."""
        units = group_sums(self._on_all, self.cluster)
        units = units * np.sqrt(len(units) / max(len(units) - 1, 1))
        units[:, self.slopes] = super().of_units
        return np.asarray(units)

    @property
    def hidden(self) -> np.ndarray:
        hidden = np.zeros_like(self._maximum.inverse)
        hidden[self.slopes, self.slopes] = super().hidden
        return hidden

    @property
    def model_covariance(self) -> np.ndarray:
        left = max(self._events - self._likelihood.linear_size + 1, 1)  # as in least squares
        covariance = self._maximum.inverse + self._cost_of_the_distribution()
        return np.asarray(covariance * (self._events / left))

    def adjusted(self, covariance: np.ndarray) -> np.ndarray:
        if not self._likelihood.data.spread.shape[1]:
            return covariance
        of_median = covariance - _given(covariance, slice(0, 1))
        return np.asarray(covariance + (self._median_stretch() ** 2 - 1) * of_median)

    def observed(self, robust_covariance: np.ndarray | None) -> np.ndarray | None:
        """The slopes' largest mean squared error over the smoothing that the data allow.

        Under misfit the slopes move with the density, and the curvature at one density says too
        little about that. Let another fit have the sandwich S and lie at a distance d, whose
        variance is C. Under a true model the reported fit is efficient, so S - C is its variance
        too (Hausman 1978), and d is noise. So the error is taken as S - C plus the square of d,
        which is first shrunk by the share of its squared length that C explains.
        """
        largest, maximum = super().observed(robust_covariance), self._maximum
        if self._estimated_smoothing is None or not maximum.converged:
            return largest
        reported = group_sums(self._on_all[:, self.slopes], self.cluster)
        for fit in fits_at_smoothing_limits(self._likelihood, maximum, self._estimated_smoothing):
            gradients = self._likelihood.contributions(fit.params, fit.distribution)[1]
            of_rows = gradients @ fit.inverse[:, self.slopes] * self.single_weights[:, None]
            units = group_sums(of_rows, self.cluster)
            distance, of_distance = (fit.params - maximum.params)[self.slopes], units - reported
            noise = of_distance.T @ of_distance
            error = units.T @ units - noise
            length = distance @ self.model_meat @ distance
            by_chance = np.sum(self.model_meat * noise)
            if length > by_chance:
                error += (1 - by_chance / length) * np.outer(distance, distance)
            baseline = reported.T @ reported if largest is None else largest
            largest = _upper_bound(baseline, error, self.bread)
        return largest

    def _cost_of_the_distribution(self) -> np.ndarray:
        """The variance that the slopes gain because the scores' distribution is estimated.

        With N the variance of that noise in the score, the curvature is I + N, and the true
        variance (I + N)/I². The inverse V of the whole Hessian is 1/I, and leaves V N V to add, as
        in Kackar and Harville (1984).
        """
        likelihood, maximum = self._likelihood, self._maximum
        stride = np.count_nonzero(likelihood.data.event) // _EVENTS_FOR_THE_COST
        used = likelihood
        if stride > 1:
            used = Likelihood(likelihood.data.take(np.arange(0, len(likelihood.data), stride)))
        data, params, scale = used.data, maximum.params, likelihood.scale_index
        weights = data.weights * (likelihood.data.weights.sum() / data.weights.sum())
        inverse = _given(maximum.inverse, slice(0, 1))  # where the median lies is no noise
        scores, cost = used.contributions(params, maximum.distribution)[1], np.zeros_like(inverse)
        for constant, columns, unit in (
            (0, data.x, np.exp(params[scale])),
            (scale, data.spread, 1),
        ):
            if not columns.size:
                continue
            slopes, moved = slice(constant + 1, constant + 1 + columns.shape[1]), params.copy()
            moved[constant] += _DIFFERENCE * unit
            changes = (used.contributions(moved, maximum.distribution)[1] - scores) / (
                _DIFFERENCE * unit
            )
            noise = weights * np.einsum("ij,ij->i", changes @ _given(inverse, slopes), changes)
            centred = columns - noise @ columns / noise.sum()
            cost += inverse[:, slopes] @ weighted_gram(centred, noise) @ inverse[slopes]
        return cost

    def _median_stretch(self) -> float:
        """How much further the median's interval reaches than the density there suggests.

        It is the interval of the survival probability, carried through the curve (Woodruff 1952).
        """
        likelihood, maximum = self._likelihood, self._maximum
        scale = np.exp(maximum.params[likelihood.scale_index])
        reach = _NORMAL_REACH * np.sqrt(maximum.inverse[0, 0]) / scale
        in_probability = reach * np.exp(maximum.distribution.log_density(np.zeros(1)).value[0])
        if not 0 < in_probability < 0.5:
            return 1.0
        ends = maximum.distribution.inverse_survival(
            0.5 + np.array([-in_probability, in_probability])
        )
        return max(float(np.abs(ends).max() / reach), 1.0)


def _given(covariance: np.ndarray, known: slice) -> np.ndarray:
    """The covariance that is left when some parameters are known."""
    inverse = np.linalg.pinv(covariance[known, known], hermitian=True)
    return np.asarray(covariance - covariance[:, known] @ inverse @ covariance[known])


def _upper_bound(first: np.ndarray, second: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """A covariance that is at least both in every direction, with the least trace in that unit."""
    inward = _power(unit, -0.5)
    gains, directions = np.linalg.eigh(inward @ (second - first) @ inward)
    outward = unit @ inward @ directions
    return np.asarray(first + (outward * np.maximum(gains, 0)) @ outward.T)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-14 * values[-1]) ** power) @ vectors.T)
