"""The profile likelihood of Zeng and Lin (2007) and its derivatives, in linear time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.smoothing.gaussian_sums import GaussianSums
from ...numerics.symmetric import weighted_gram
from ..fitting.sample import Sample

Bandwidths = tuple[float, float]


class _LogSums:
    """``sum_i u_i log sum_j v_j K((e_j - e_i) / bandwidth)``, for a normal density or its integral.

    `kernels` names K, and with `signs` its first two derivatives.
    """

    kernels: tuple[str, str, str]
    signs: tuple[int, int]

    def __init__(
        self, residuals: np.ndarray, z: np.ndarray, u: np.ndarray, v: np.ndarray, bandwidth: float
    ) -> None:
        self.z, self.u, self.v, self.bandwidth = z, u, v, bandwidth
        self.sums = GaussianSums(residuals / bandwidth)
        # Each sum holds its own row, so the floor only catches round-off under tiny weights.
        self.levels = np.maximum(self._sum(self.kernels[0], v), v / 4)
        self.ratios = u / self.levels
        self.value = float(u @ np.log(self.levels))

    def _sum(self, kernel: str, values: np.ndarray, sign: int = 1) -> np.ndarray:
        return self.sums.at_rows(self.sums.convolve(kernel, self.sums.moments(values), sign))

    def _slope_sum(self, values: np.ndarray, sign: int = 1) -> np.ndarray:
        return self._sum(self.kernels[1], values, sign) * (self.signs[0] / self.bandwidth)

    @cached_property
    def as_centre(self) -> np.ndarray:
        """The slope of a row's own logarithm, as its residual falls."""
        return np.asarray(self._slope_sum(self.v) / self.levels)

    @cached_property
    def as_neighbour(self) -> np.ndarray:
        """The slope of all the logarithms, as the residual of a row of weight 1 rises."""
        return self._slope_sum(self.ratios, -1)

    @cached_property
    def row_gradients(self) -> np.ndarray:
        """Of each row's logarithm, in the coefficients."""
        others = self._slope_sum(self.v[:, None] * self.z) / self.levels[:, None]
        return np.asarray(self.as_centre[:, None] * self.z - others)

    @property
    def gradient(self) -> np.ndarray:
        return np.asarray(self.u @ self.row_gradients)

    @property
    def hessian(self) -> np.ndarray:
        bends = self.sums.pair_scatter(self.kernels[2], self.ratios, self.v, self.z)
        squares = weighted_gram(self.row_gradients, self.u)
        return np.asarray(bends * (self.signs[1] / self.bandwidth**2) - squares)

    @property
    def row_scores(self) -> np.ndarray:
        """The change of `gradient` with the logarithm of each row's weight."""
        ratios = self.ratios[:, None]
        moved = self._slope_sum(ratios * self.z, -1) - self.as_neighbour[:, None] * self.z
        diluted = self._sum(self.kernels[0], ratios * self.row_gradients, -1)
        return np.asarray(
            self.u[:, None] * self.row_gradients + self.v[:, None] * (moved - diluted)
        )


class _EventDensity(_LogSums):
    kernels, signs = ("pdf", "u pdf", "(1-u^2) pdf"), (-1, -1)


class _WeightAtRisk(_LogSums):
    kernels, signs = ("cdf", "pdf", "u pdf"), (1, -1)


class KernelLikelihood:
    """The log hazard, summed over the events: their smoothed density over the smoothed risk set."""

    def __init__(self, sample: Sample, beta: np.ndarray, bandwidths: Bandwidths) -> None:
        residuals, z, w, event = sample.residuals(beta), sample.z, sample.weights, sample.event
        self.event = event
        self.density = _EventDensity(residuals[event], z[event], w[event], w[event], bandwidths[0])
        self.at_risk = _WeightAtRisk(residuals, z, w * event, w, bandwidths[1])
        self.value = self.density.value - self.at_risk.value

    @property
    def gradient(self) -> np.ndarray:
        return np.asarray(self.density.gradient - self.at_risk.gradient)

    @cached_property
    def curvature(self) -> np.ndarray:
        """Minus the Hessian."""
        return np.asarray(self.at_risk.hessian - self.density.hessian)

    @property
    def row_scores(self) -> np.ndarray:
        scores = -self.at_risk.row_scores
        scores[self.event] += self.density.row_scores
        return scores

    @property
    def event_pulls(self) -> np.ndarray:
        """For each event, how much more its z counts against `gradient` than if it were censored.

        It estimates the slope of the log hazard, which is the efficient rank weight.
        """
        density = self.density
        direct = density.as_centre - self.at_risk.as_centre[self.event]
        return np.asarray(density.as_neighbour - direct)
