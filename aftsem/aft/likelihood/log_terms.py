"""The log density or log survival at one endpoint of each observation, with derivatives.

The parameters are the intercept, the slopes, the log scale, its slopes, and then any shape.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.symmetric import weighted_gram
from .distributions import Derivatives, Distribution, WithShape
from .observations import Observations


def with_ones(columns: np.ndarray) -> np.ndarray:
    rows = np.ones((columns.shape[1] + 1, len(columns)))
    rows[1:] = columns.T
    return rows


class Clock:
    """The time that a subject has used up, each row's part slowed by ``exp(-x'b)``.

    Its logarithm replaces ``response - x'b`` (Cox and Oakes 1984).
    """

    def __init__(self, data: Observations, response: np.ndarray) -> None:
        past = data.histories
        assert past is not None
        self.count, subjects = len(data), past.subject_of_rows
        earlier = np.r_[0, past.durations.cumsum()]
        starts = earlier[:-1] - earlier[past.bounds[subjects]]
        time = np.exp(response)
        last = np.maximum(time - np.bincount(subjects, past.durations, self.count), 0)
        lived = np.r_[np.clip(time[subjects] - starts, 0, past.durations), last]
        self.subjects = np.r_[subjects, np.arange(self.count)]
        self.x = with_ones(np.vstack([past.x, data.x]))
        self.lived = lived * np.exp(-np.r_[past.offset, data.offset])

    def at(self, location: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The clock's logarithm, the mean covariates over it, and each row's share of it."""
        used = self.lived * np.exp(-location @ self.x)
        total = np.bincount(self.subjects, used)
        shares = used / total[self.subjects]
        means = np.array([np.bincount(self.subjects, shares * column) for column in self.x])
        return np.log(total), means, shares


class Points:
    """Matrices have a column for each point."""

    def __init__(self, data: Observations, response: np.ndarray) -> None:
        self.y, self.x = response - data.offset, with_ones(data.x)
        self.spread = with_ones(data.spread)
        self.clock = None if data.histories is None else Clock(data, response)


@dataclass
class Standardised:
    """Points as standardised residuals ``u = residual / scale``, under given parameters."""

    points: Points
    residual: np.ndarray
    x: np.ndarray  # minus the residual's gradient
    shares: np.ndarray | None  # of a clock
    log_scale: np.ndarray
    precision: np.ndarray  # one over the scale
    u: np.ndarray

    @classmethod
    def of(cls, points: Points, params: np.ndarray) -> Standardised:
        size, spread = len(points.x), points.spread
        if points.clock is None:
            residual, x, shares = points.y - params[:size] @ points.x, points.x, None
        else:
            residual, x, shares = points.clock.at(params[:size])
        log_scale = params[size : size + 1]
        if len(spread) > 1:
            log_scale = params[size : size + len(spread)] @ spread
        precision = np.exp(-log_scale)
        return cls(points, residual, x, shares, log_scale, precision, residual * precision)


class LogTerm:
    """The logarithm of the response's density, or of its survival, at some points."""

    def __init__(
        self, points: Points, params: np.ndarray, distribution: Distribution, density: bool
    ) -> None:
        self.at = at = Standardised.of(points, params)
        self.of_error: Derivatives = (
            distribution.log_density(at.u) if density else distribution.log_survival(at.u)
        )
        self.density, self.value = density, self.of_error.value
        size, linear = len(at.x), len(at.x) + len(points.spread)

        self._minus_du = np.empty((linear, len(at.u)))  # minus the gradient of u
        np.multiply(at.x, at.precision, out=self._minus_du[:size])
        np.multiply(points.spread, at.u, out=self._minus_du[size:])
        self._size = len(params)
        if density:
            self.value = self.value - at.log_scale
            if points.clock is not None:  # the clock's pace at the event
                self.value = self.value + points.y - params[:size] @ points.x - at.residual

    def gradients(self) -> np.ndarray:
        """A column for each point."""
        at, size, linear = self.at, len(self.at.x), len(self._minus_du)
        gradients = np.empty((self._size, len(at.u)))
        np.multiply(self._minus_du, -self.of_error.first, out=gradients[:linear])
        if self.density:
            gradients[size:linear] -= at.points.spread
            if at.points.clock is not None:
                gradients[:size] += at.x - at.points.x
        if isinstance(self.of_error, WithShape):
            gradients[linear:] = self.of_error.by_shape()
        return gradients

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Hessian of the weighted sum."""
        at, of_error, minus_du = self.at, self.of_error, self._minus_du
        size, linear = len(at.x), len(minus_du)
        gradient, hessian = np.zeros(self._size), np.zeros((self._size, self._size))
        scores = weights * of_error.first
        gradient[:linear] = -(minus_du @ scores)
        if self.density:
            gradient[size:linear] -= at.points.spread @ weights
            if at.points.clock is not None:
                gradient[:size] += (at.x - at.points.x) @ weights
        hessian[:linear, :linear] = weighted_gram(minus_du.T, weights * of_error.second)
        with_scale = minus_du @ (at.points.spread * scores).T  # from the second derivatives of u
        hessian[:linear, size:linear] += with_scale
        hessian[size:linear, :size] += with_scale[:size].T
        if (clock := at.points.clock) is not None:
            curvatures = scores * at.precision - weights * self.density
            hessian[:size, :size] += weighted_gram(
                clock.x.T, curvatures[clock.subjects] * at.shares
            )
            hessian[:size, :size] -= weighted_gram(at.x.T, curvatures)
        if isinstance(of_error, WithShape):
            gradient[linear:], hessian[linear:, linear:], mixed = of_error.shape_sums(
                weights, minus_du
            )
            hessian[:linear, linear:], hessian[linear:, :linear] = -mixed, -mixed.T
        return gradient, hessian
