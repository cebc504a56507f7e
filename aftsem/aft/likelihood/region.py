"""The parameters' confidence region, by the ends of its axes, and the limits that these give.

With few events the region is a narrow, curved ridge, which normal draws fall off. So each parameter
in turn is moved to its two likelihood-ratio limits, with those before it held and those after it
refitted. These axes follow the ridge, and are uncorrelated: at the maximum they are the columns of
the covariance's Cholesky factor. A statistic's rises along them therefore add in squares, and so do
its falls (Zou and Donner 2008). That is the profile limit for a statistic that moves along one
axis, and the delta method where the likelihood is quadratic. It takes three evaluations for each
parameter, where a true profile takes new fits for each row and each time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .log_likelihood import Likelihood
from .maximise import MOST_STEPS, Ascent, LikelihoodMaximum
from .problem import LikelihoodProblem

# Between these numbers of events the likelihood ratio gives way to the delta method, which needs no
# refits. A log count's two kinds of limit differ there by 2% of their distance from the estimate.
_MANY_EVENTS = (250, 500)
_SHORT = 1e-4  # of an axis: the step that gives a derivative
_TOLERANCE = 1e-4
_MOST_TRIALS = 12  # each at most doubles the distance, so a level likelihood ends far out


@dataclass(frozen=True)
class AxisPoints:
    params: np.ndarray  # a short step along each axis; then, if `share` is not 0, both ends of each
    covariance: np.ndarray  # of the estimates along the axes, in units of their half-lengths
    of_location: np.ndarray  # a mask of the axes that hold the scale and the shape
    share: float = 0.0  # of the likelihood ratio; the rest is the delta method's

    def reach(self, changes: np.ndarray) -> np.ndarray:
        """How far a statistic's limits lie below and above it, from its change at each point."""
        count, shape = len(self.covariance), (2, *changes.shape[1:])
        slopes = changes[:count].reshape(count, -1) / _SHORT
        variance = np.maximum(np.sum(slopes * (self.covariance @ slopes), axis=0), 0)
        if not self.share:
            return np.broadcast_to(np.sqrt(variance).reshape(shape[1:]), shape)
        ends, straight = changes[count:].reshape(count, 2, -1), np.abs(slopes)
        sides = np.maximum([-ends.min(axis=1), ends.max(axis=1)], 0)
        sides = self.share * sides + (1 - self.share) * straight
        # A location rests on counts of events. For a small Poisson count, the likelihood ratio's
        # upper limit misses over 5% of the time, and so does the delta method's lower one.
        sides = np.maximum(sides, straight * self.of_location[:, None])
        # Stretched by the ratio of the fit's standard error to that which the axes imply.
        implied = np.sum(slopes**2, axis=0)
        squares = np.sum(sides**2, axis=1) * variance / np.where(implied > 0, implied, 1)
        return np.asarray(np.sqrt(squares).reshape(shape))


@dataclass(frozen=True)
class ConfidenceRegion:
    problem: LikelihoodProblem
    maximum: LikelihoodMaximum
    covariance: np.ndarray  # that of the fit, which may be robust

    @cached_property
    def _order(self) -> np.ndarray:
        """Scales first, since they curve the ridge, and the level last.

        A spline's outer slopes lead the others: each alone decides a tail, and must stay positive.
        """
        problem, indices = self.problem, np.arange(len(self.maximum.params))
        scales = indices[problem.scale_index : problem.cure_slice.start]
        shape = indices[problem.linear_size :]
        first, level = shape, shape[:0]
        if self.maximum.distribution.is_spline:
            first, level = np.r_[shape[1:2], shape[:1:-1]], shape[:1]
        odds = indices[problem.cure_slice][::-1]
        order = np.r_[first, scales, indices[1 : problem.scale_index], 0, level, odds]
        return np.asarray(order[self.maximum.free[order]])

    @cached_property
    def _axes(self) -> np.ndarray:
        """A row for each, one standard error long."""
        order = self._order
        axes = np.zeros((len(order), len(self.maximum.params)))
        axes[:, order] = np.linalg.cholesky(self.maximum.inverse[np.ix_(order, order)]).T
        return axes

    @cached_property
    def _along_axes(self) -> np.ndarray:
        """The fit's covariance. That of the likelihood itself would be the identity."""
        to_axes = np.linalg.inv(self._axes[:, self._order].T)
        return np.asarray(to_axes @ self.covariance[np.ix_(self._order, self._order)] @ to_axes.T)

    @property
    def inflation(self) -> float:
        """The mean excess of the fit's variances. It divides a likelihood ratio (Rao-Scott)."""
        return float(np.mean(self._along_axes.diagonal())) or 1.0

    def steps(self, critical: float) -> AxisPoints:
        """For the delta method alone."""
        params = self.maximum.params + _SHORT * critical * np.sqrt(self.inflation) * self._axes
        order, problem = self._order, self.problem
        last = problem.linear_size + self.maximum.distribution.is_spline  # with a spline's level
        of_location = (order < problem.scale_index) | (
            (order >= problem.cure_slice.start) & (order < last)
        )
        return AxisPoints(params, self._along_axes / self.inflation, of_location)

    def points(self, critical: float) -> AxisPoints:
        data, steps = self.problem.data, self.steps(critical)
        share = float(np.interp(data.weights @ data.event / self.inflation, _MANY_EVENTS, (1, 0)))
        if not share or not self.maximum.converged:
            return steps
        length, likelihood = critical * np.sqrt(self.inflation), Likelihood(data)
        with np.errstate(over="ignore", invalid="ignore"):  # a step is judged by its result
            ends = [
                self._profile_end(likelihood, axis, sign * length)
                for axis in range(len(self._order))
                for sign in (-1, 1)
            ]
        return replace(steps, params=np.vstack([steps.params, ends]), share=share)

    def _profile_end(self, likelihood: Likelihood, axis: int, length: float) -> np.ndarray:
        """Where the signed root of the likelihood ratio is `length`, by Newton's method on it."""
        maximum, index, penalty = self.maximum, self._order[axis], self.maximum.penalty
        free = np.isin(np.arange(len(penalty)), self._order[axis + 1 :])
        top = maximum.value - maximum.params @ penalty @ maximum.params / 2
        params, move = maximum.params, length * self._axes[axis]
        for _ in range(_MOST_TRIALS):
            ascent = Ascent(likelihood, maximum.distribution, params + move, free)
            ascent.set_penalty(penalty)
            found = ascent.iterate(MOST_STEPS, _TOLERANCE * length**2)
            if not np.isfinite(found.value):
                move = move / 2
                continue
            params = found.params
            root = np.sqrt(max(2 * (top - found.value) + params @ penalty @ params, 0))
            tangent = found.inverse @ (found.hessian - penalty)[index]
            tangent[index] = 1
            displacement = params[index] - maximum.params[index]
            fall = -displacement * (ascent.at.gradient - penalty @ ascent.params) @ tangent
            growth = (abs(length) - root) * root / fall if fall > 0 else np.sign(abs(length) - root)
            move = np.clip(growth, -0.5, 1) * displacement * tangent
            if growth**2 < _TOLERANCE and root > 0:
                return np.asarray(params + move)
        return params
