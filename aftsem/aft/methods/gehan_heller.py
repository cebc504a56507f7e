"""Heller (2007): the Gehan score with its steps smoothed by the normal distribution function."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import AftsemError
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.sandwich import Uncertainty
from ...numerics.risk_sets.sums import group_sums
from ...numerics.smoothing.gaussian_sums import GaussianSums
from ..control import AftsemControl
from ..fitting.method import Estimate, Request
from ..fitting.sample import Sample, weighted_deviation
from ..ranks.method import RankMethod
from ..ranks.optimiser import OPTIMISER_OPTIONS, descend, root_inverse
from .gehan import Gehan


class HellerLoss:
    """``sum_ij a_i w_j (u Phi(u/h) + h phi(u/h))`` with ``u = e_j - e_i``, at one beta.

    R's aftsem also counts the second term for censored rows i: `stray` holds their weights.
    """

    def __init__(
        self, sample: Sample, bandwidth: float, stray: np.ndarray | None, beta: np.ndarray
    ) -> None:
        self.sample, self.bandwidth, self.stray, self.beta = sample, bandwidth, stray, beta
        self.residuals = sample.residuals(beta)
        self.sums = GaussianSums(self.residuals / bandwidth)

    def moved_to(self, beta: np.ndarray) -> HellerLoss:
        if (beta == self.beta).all():
            return self
        return HellerLoss(self.sample, self.bandwidth, self.stray, beta)

    @cached_property
    def value_and_gradient(self) -> tuple[float, np.ndarray]:
        residuals, sums, w = self.residuals, self.sums, self.sample.weights
        a = w * self.sample.event
        of_a, of_w = sums.moments(a), sums.moments(w)
        multipliers = w * sums.at_rows(sums.convolve("cdf", of_a, -1))
        multipliers -= a * sums.at_rows(sums.convolve("cdf", of_w))
        loss = multipliers @ residuals
        if self.stray is not None:
            of_stray = sums.moments(self.stray)
            multipliers -= w * sums.at_rows(sums.convolve("u pdf", of_stray, -1))
            multipliers += self.stray * sums.at_rows(sums.convolve("u pdf", of_w))
            of_a = of_a + of_stray
        loss += self.bandwidth * (of_a @ sums.convolve("pdf", of_w))
        return float(loss), -(multipliers @ self.sample.z)

    def curvature(self, with_stray: bool = True) -> np.ndarray:
        w, z, sums = self.sample.weights, self.sample.z, self.sums
        scatter = sums.pair_scatter("pdf", w * self.sample.event, w, z)
        if self.stray is not None and with_stray:
            scatter -= sums.pair_scatter("(1-u^2) pdf", self.stray, w, z)
        return scatter / self.bandwidth


def default_bandwidth(sample: Sample, start: np.ndarray, control: AftsemControl) -> float:
    event = sample.event
    spread = weighted_deviation(
        sample.residuals(start)[event], sample.weights[event], sample.count_weight
    )
    if not spread > 1e3 * sample.tolerance:
        raise AftsemError(
            "The uncensored residuals have no spread, so gehan-heller cannot choose a bandwidth. "
            "Use method='gehan', or set control={'bandwidth': ...}."
        )
    count = sample.weights.sum() / sample.count_weight if sample.count_weight else len(sample.y)
    return float(spread * count ** (-0.2 if control.r_compatible else -0.26))


def heller_covariance(sample: Sample, estimate: Estimate) -> np.ndarray:
    """Heller's covariance, from the projection of the score's U-statistic."""
    assert estimate.bandwidth is not None and not isinstance(estimate.bandwidth, tuple)
    w, z = sample.weights, sample.z
    a = w * sample.event
    sums = GaussianSums(sample.residuals(estimate.beta) / estimate.bandwidth)
    bread = np.linalg.pinv(sums.pair_scatter("pdf", a, w, z) / estimate.bandwidth)

    def pair_sums(weights: np.ndarray, sign: int) -> np.ndarray:
        """``sum_j weights_j Phi(sign * u_ij / h) (z_i - z_j)``."""
        mass = sums.at_rows(sums.convolve("cdf", sums.moments(weights), sign))
        return np.asarray(
            z * mass[:, None]
            - sums.at_rows(sums.convolve("cdf", sums.moments(weights[:, None] * z), sign))
        )

    scores = a[:, None] * pair_sums(w, 1) - w[:, None] * pair_sums(a, -1)
    diagonal = sums.pair_scatter("cdf^2", a * w, w * w, z) - sums.pair_scatter(
        "cdf sf", a * w, a * w, z
    )
    summed = group_sums(scores, sample.cluster)
    meat = summed.T @ summed - 2 * diagonal
    if np.linalg.eigvalsh(meat)[0] <= 0:  # in a handful of rows the unbiased form can go negative
        meat = summed.T @ summed
    return np.asarray(bread @ meat @ bread)


class GehanHeller(Gehan):
    title = "Gehan ranks, Heller's smoothing"
    takes = RankMethod.takes
    options = RankMethod.options | OPTIMISER_OPTIONS | {"bandwidth", "heller_variance"}
    held_by_ties = False

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        bandwidth = control.bandwidth or default_bandwidth(sample, start, control)
        assert not isinstance(bandwidth, tuple)
        sample = sample.merged()
        stray = sample.weights * ~sample.event if control.r_compatible else None
        loss = HellerLoss(sample, bandwidth, stray, start)
        total = sample.gehan_loss().pair_weight()
        unit = total * sample.scale
        floor = 1e-3 * total / (sample.scale + bandwidth) * np.eye(len(start))
        axes = root_inverse((loss.curvature(with_stray=False) + floor) / unit)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal loss
            loss = loss.moved_to(start + axes @ x)
            value, gradient = loss.value_and_gradient
            return value / unit, gradient @ axes / unit

        x, iterations, ran_out = descend(objective, len(start), 1e-5, control)
        beta, converged = start + axes @ x, False
        # The loss runs out of digits before the score does, so Newton's method finishes.
        for _ in range(0 if ran_out else 20):
            loss = loss.moved_to(beta)
            step = np.linalg.lstsq(loss.curvature(), loss.value_and_gradient[1], rcond=1e-12)[0]
            length = float(np.linalg.norm(step))
            beta = beta - step * min(1, bandwidth / (length or 1))
            if converged := length < 1e-4 * bandwidth or length < 1e-7 * sample.scale:
                break
        return Estimate(beta, iterations, converged, bandwidth=bandwidth)

    def _estimate_uncertainty(self, request: Request) -> tuple[Uncertainty, list[Diagnostic]]:
        control = self.control
        hellers = control.heller_variance or (control.r_compatible and request.robust is None)
        if not hellers or request.resample or not control.variance_estimation:
            return super()._estimate_uncertainty(request)
        covariance = heller_covariance(self.sample, self.estimate)
        return Uncertainty("heller", True, covariance, DegreesOfFreedom(self.residual_df)), []
