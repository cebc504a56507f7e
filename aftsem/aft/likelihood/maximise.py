"""Newton's method on the likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .distributions import Distribution
from .gamma_distributions import LogGamma
from .log_likelihood import Likelihood, LogLikelihood
from .observations import Observations

MOST_STEPS = 100
TOLERANCE = 1e-14  # a squared step, in standard errors, that no longer shows in any result
_SHORT = 1e-3  # likewise: the step after it would be a thousand times shorter still
_LARGEST_COUNT = 1000
_MOST_HALVINGS = 40
_LONGEST_STEP = 2.0  # in a logarithm of a scale or a slope: the quadratic model holds no further
_FLAT = 1e-12  # of the largest curvature
_ROUND_OFF = 1e-13  # of the largest response: residuals this small have hardly a correct digit
_FURTHEST_START = 8  # scales
_PILOT_ABOVE = 10_000  # rows: from here a subsample gives the start
_PILOT_EVENTS = 2_500


@dataclass(frozen=True, kw_only=True)
class LikelihoodMaximum:
    params: np.ndarray
    distribution: Distribution  # with its shape parameters set
    free: np.ndarray  # a mask: the other parameters are held
    value: float  # of the response, without any penalty
    hessian: np.ndarray  # likewise
    inverse: np.ndarray  # of the penalised information; zero for what is held
    steps: int
    converged: bool

    @property
    def effective_size(self) -> float:
        """The number of free parameters, of which a penalised one counts in part."""
        return float(-np.sum(self.inverse * self.hessian))

    @property
    def penalty(self) -> np.ndarray:
        """The penalised information, less the plain one. Only a spline's shape has any."""
        shaping = self.free & (np.arange(len(self.free))[::-1] < self.distribution.size)
        free, penalty = np.ix_(self.free, self.free), np.zeros_like(self.hessian)
        penalty[free] = np.linalg.inv(self.inverse[free]) + self.hessian[free]
        return np.where(shaping & shaping[:, None], (penalty + penalty.T) / 2, 0)


def positive_inverse(information: np.ndarray) -> tuple[np.ndarray, bool]:
    """The inverse, with negative eigenvalues made positive; and whether all were positive."""
    sizes = np.sqrt(np.abs(np.diag(information)))
    sizes = np.maximum(sizes, 1e-50 * sizes.max(initial=0) or 1.0)  # so the inverse stays finite
    units = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(information / units)
    floor = _FLAT * np.abs(values).max(initial=1)
    inverse = (vectors / np.maximum(np.abs(values), floor)) @ vectors.T / units
    return inverse, bool(np.all(values > floor))


def has_collapsed(data: Observations, params: np.ndarray, distribution: Distribution) -> bool:
    """Whether the error's scale has fallen to round-off for some subject.

    It does so where the covariates fit the event times exactly, and the likelihood is unbounded.
    """
    first = data.x.shape[1] + 1
    log_scale = params[first]
    if count := data.spread.shape[1]:
        log_scale += (data.spread @ params[first + 1 : first + 1 + count]).min()
    if isinstance(distribution, LogGamma):  # its scale is held, and its shape sets the spread
        log_scale -= params[-1] / 2
    return bool(log_scale < np.log(_ROUND_OFF * data.magnitude))


class Ascent:
    """Newton steps on the likelihood less ``params' penalty params / 2``, which may change."""

    def __init__(
        self,
        likelihood: Likelihood,
        distribution: Distribution,
        start: np.ndarray,
        free: np.ndarray,
    ):
        self.likelihood, self.distribution = likelihood, distribution
        self.params, self.free = start, free
        self.at: LogLikelihood = likelihood.at(start, distribution)
        self.steps, self._block = 0, np.ix_(free, free)
        # Counts stop where repeated rows would. Tiny or huge weights must not defeat the rule.
        weight = likelihood.data.weights.mean()
        self._unit = float(np.clip(1, weight / _LARGEST_COUNT, weight))
        self.set_penalty(np.zeros((len(start), len(start))))

    def set_penalty(self, penalty: np.ndarray) -> None:
        self.penalty, self.inverse, self.concave = penalty, np.zeros_like(penalty), False
        self.direction, self.distance = np.zeros(len(penalty)), np.inf
        if self.at.value > -np.inf:
            information = (penalty - self.at.hessian)[self._block]
            self.inverse[self._block], self.concave = positive_inverse(information)
            gradient = self.at.gradient - penalty @ self.params
            self.direction = self.inverse @ gradient
            self.distance = float(gradient @ self.direction) / self._unit

    @property
    def collapsed(self) -> bool:
        return has_collapsed(self.likelihood.data, self.params, self.distribution)

    def _objective(self, at: LogLikelihood, params: np.ndarray) -> float:
        return float(at.value - params @ self.penalty @ params / 2)

    def step(self) -> bool:
        """False if no step along Newton's direction gains anything."""
        if self.at.value == -np.inf or self.collapsed:
            return False
        reach = np.abs(self.direction[self.likelihood.scale_index :]).max()
        move = self.direction / max(reach / _LONGEST_STEP, 1)
        before = self._objective(self.at, self.params)
        for _ in range(_MOST_HALVINGS):
            params = self.params + move
            at = self.likelihood.at(params, self.distribution)
            if self._objective(at, params) >= before - 1e-12 * abs(before):
                self.params, self.at, self.steps = params, at, self.steps + 1
                self.set_penalty(self.penalty)
                return True
            move = move / 2
        return False

    def iterate(self, limit: int, tolerance: float = TOLERANCE) -> LikelihoodMaximum:
        while self.distance > tolerance and self.steps < limit and self.step():
            pass
        # The last step is so short that the quadratic model holds, and it needs no evaluation.
        converged = self.concave and self.distance <= tolerance and not self.collapsed
        is_short = converged and self.distance <= _SHORT
        last = self.direction if is_short else np.zeros_like(self.direction)
        params = self.params + last
        gain = last @ (self.at.gradient + self.at.hessian @ last / 2) if last.any() else 0.0
        return LikelihoodMaximum(
            params=params,
            distribution=self.distribution.with_shape(params[self.likelihood.linear_size :]),
            free=self.free,
            value=float(self.at.value + gain),
            hessian=self.at.hessian,
            inverse=self.inverse,
            steps=self.steps,
            converged=converged,
        )


def pilot_sample(data: Observations) -> Observations | None:
    """Of many rows, a few whose fit is a start within a step or two."""
    stride = np.count_nonzero(data.event) // _PILOT_EVENTS
    if len(data) <= _PILOT_ABOVE or stride < 2:
        return None
    pilot = data.take(np.arange(0, len(data), stride))
    for columns in (pilot.x, pilot.spread, pilot.x[:, :0] if pilot.cure is None else pilot.cure):
        columns = columns[pilot.event]
        if columns.size and np.linalg.eigvalsh(np.atleast_2d(np.cov(columns.T)))[0] < 1e-6:
            return None  # it has missed a rare level
    return pilot


def least_squares_start(data: Observations) -> np.ndarray:
    columns, y = np.column_stack([np.ones(len(data)), data.x]), data.typical - data.offset
    weighted = columns.T * data.weights
    location = np.linalg.lstsq(weighted @ columns, weighted @ y, rcond=None)[0]
    residuals = y - columns @ location
    # Wide enough that no row starts far out in a tail, where its likelihood would underflow.
    spread = np.sqrt(np.average(residuals**2, weights=data.weights))
    scale = max(spread, np.abs(residuals).max() / _FURTHEST_START) or 1.0
    return np.r_[location, np.log(scale), np.zeros(data.spread.shape[1])]


def maximise(
    likelihood: Likelihood,
    distribution: Distribution,
    start: np.ndarray,
    scale: float | None = None,
    tolerance: float = TOLERANCE,
) -> LikelihoodMaximum:
    """A given `scale` is held fixed."""
    start, free = start.copy(), np.ones(len(start), dtype=bool)
    if scale is not None:
        start[likelihood.scale_index], free[likelihood.scale_index] = np.log(scale), False
    return Ascent(likelihood, distribution, start, free).iterate(MOST_STEPS, tolerance)
