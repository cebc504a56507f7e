"""Zeng and Lin (2007): maximise a likelihood in which kernels estimate the error's hazard."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, listing
from ...inference.degrees_of_freedom import DegreesOfFreedom, RobustDegreesOfFreedom
from ...numerics.risk_sets.sums import RiskSets
from ...thresholds import (
    DISTORTED_CURVATURE,
    HARMFUL_SHIFT,
    KERNEL_EVENT_SHARE,
    KERNEL_EVENTS_PER_COEFFICIENT,
    NARROW_BANDWIDTH,
    SHARE_ON_WIDE_STEPS,
)
from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample, weighted_deviation
from ..fitting.start import gehan_estimate
from ..ranks.kernel_likelihood import Bandwidths, KernelLikelihood
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore

# Zeng and Lin's bandwidth for a density, with a spread of 1 and one observation.
_DENSITY_FACTOR = (8 * np.sqrt(2) / 3) ** 0.2
_MAX_ITERATIONS = 200
_HALVINGS = 30
_LAST_STEP = 1e-5  # of a bandwidth: Newton's method then leaves about its square
_MOST_SHARPENING = 4.0  # bounds the variance where the likelihood is convex at Gehan's estimate


def _reference_bandwidth(sample: Sample, beta: np.ndarray) -> float:
    """For the density of the uncensored residuals."""
    residuals, weights = sample.residuals(beta)[sample.event], sample.weights[sample.event]
    deviation = weighted_deviation(residuals, weights, sample.count_weight)
    return float(_DENSITY_FACTOR * deviation * sample.event_count**-0.2)


def _default_bandwidths(sample: Sample, start: np.ndarray) -> Bandwidths:
    """One bandwidth for both sums, where Zeng and Lin take a narrower one for the risk set.

    The events' density is the hazard times the risk set Y. With one kernel K, the ratio of the sums
    is ``∫ K Y λ / ∫ K Y``, a local mean of the hazard whatever the censoring does to Y. With two,
    a steep fall of Y is blurred differently above and below, and passes for a change of the hazard.
    """
    bandwidth = _reference_bandwidth(sample, start)
    if not bandwidth > 1e3 * sample.tolerance:
        raise AftsemError(
            "The uncensored residuals have no spread, so kernel cannot choose its bandwidths. "
            "Use method='gehan', or set control={'bandwidth': (..., ...)}."
        )
    return bandwidth, bandwidth


def _ascent_step(here: KernelLikelihood) -> tuple[np.ndarray, bool]:
    """Newton's step, turned uphill where the likelihood is not concave; and whether it is."""
    values, vectors = np.linalg.eigh(here.curvature)
    sizes = np.maximum(np.abs(values), 1e-8 * np.abs(values).max() + 1e-100)
    return vectors @ (here.gradient @ vectors / sizes), bool(values[0] > 0)


class KernelScore(RankScore):
    """Minus the likelihood's gradient, which is in the limit the efficient rank score."""

    def __init__(self, process: ResidualProcess, estimate: Estimate) -> None:
        assert isinstance(estimate.bandwidth, tuple)
        self.beta, self.bandwidths = estimate.beta, estimate.bandwidth
        self.likelihood = KernelLikelihood(process.sample, self.beta, self.bandwidths)

        def weight(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
            weights = np.zeros(risk.size)
            weights[risk.time_index[process.sample.event]] = self.likelihood.event_pulls
            return weights

        super().__init__(process, weight)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """``dλ`` is ``W dΛ`` for the efficient weight."""
        return np.asarray((self.weight**2 * self.process.jumps).cumsum())

    @cached_property
    def bread(self) -> np.ndarray:
        return np.linalg.pinv(self.likelihood.curvature, hermitian=True)

    @cached_property
    def model_meat(self) -> np.ndarray:
        """The curvature, scaled to the size of the score's variance.

        For a true likelihood the two are equal. Here the noise of the estimated weight raises the
        variance, and smoothing lowers it by more than it lowers the curvature.
        """
        variance = self.process.scatter((self.weight**2 * self.process.jump_variance).cumsum())
        return np.asarray(self.likelihood.curvature * abs(self._ratio(variance)))

    @property
    def model_df(self) -> DegreesOfFreedom:
        """A slope that sums the rows' own terms is as uncertain as a robust variance on them."""
        whole = self.shares @ self.bread @ self.to_user.T
        # A row that counts c observations has c shares, whose squares add up to a c-th of its own.
        single = whole * (self.single_weights / self.process.sample.weights)[:, None] ** 0.25
        return RobustDegreesOfFreedom(
            self.residual_df, shares=single, total=whole.T @ whole, cluster=None
        )

    def observed(self, robust_covariance: np.ndarray | None) -> np.ndarray | None:
        """`bread` and `scores` are observed already."""
        return super(RankScore, self).observed(robust_covariance)

    def _ratio(self, matrix: np.ndarray) -> float:
        """Of `matrix` to the curvature, on average over directions."""
        return float(np.trace(self.bread @ matrix)) / len(matrix)

    @cached_property
    def sharpening(self) -> float:
        """The curvature at the maximum over that at Gehan's estimate, which ignores its noise."""
        sample = self.process.sample
        neutral = gehan_estimate(sample, self.beta, AftsemControl()).beta
        curvature = KernelLikelihood(sample.merged(), neutral, self.bandwidths).curvature
        return 1 / max(self._ratio(curvature), 1 / _MOST_SHARPENING)

    @cached_property
    def bias(self) -> np.ndarray:
        """From smoothing: one Newton step on the part of the score that is not a martingale.

        The rank score with the same weight has mean zero, however poor the weight is.
        """
        return np.asarray((super().total - self.total) @ self.bread)

    def adjusted(self, covariance: np.ndarray) -> np.ndarray:
        """The mean squared error.

        The score at the truth is the error times the mean curvature on the way to the maximum. A
        maximum is drawn to where noise makes the likelihood sharp, so that mean is taken as the
        geometric one of both ends, with Gehan's estimate standing for the truth.
        """
        return np.asarray(covariance * self.sharpening + np.outer(self.bias, self.bias))

    @cached_property
    def scores(self) -> np.ndarray:
        return -self.likelihood.row_scores

    @property
    def total(self) -> np.ndarray:
        return -self.likelihood.gradient


class Kernel(RankMethod):
    title = "Zeng-Lin smoothed likelihood"
    options = RankMethod.options | {"maxiter", "quantile_method", "bandwidths"}
    is_classic = False
    default_start = "gehan"
    variance_remark = ", with the smoothing's bias"

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        """Find the maximum nearest the start: no step moves the residuals past a bandwidth."""
        given = control.bandwidth
        bandwidths = given if isinstance(given, tuple) else _default_bandwidths(sample, start)
        sample, beta, reach = sample.arranged(start), start, min(bandwidths)
        here, limit = KernelLikelihood(sample, beta, bandwidths), control.maxiter or _MAX_ITERATIONS
        for iteration in range(1, limit + 1):
            step, concave = _ascent_step(here)
            length = float(np.linalg.norm(step))
            if length < _LAST_STEP * reach:
                return Estimate(beta + step, iteration, concave, bandwidth=bandwidths)
            step *= min(1, reach / length)
            for _ in range(_HALVINGS):
                there = KernelLikelihood(sample, beta + step, bandwidths)
                if there.value >= here.value - 1e-12 * abs(here.value):
                    break
                step /= 2
            else:
                break
            beta, here = beta + step, there
        return Estimate(beta, iteration, False, bandwidth=bandwidths)

    def score(self, process: ResidualProcess) -> RankScore:
        return KernelScore(process, self.estimate)

    def harm_of_ties(self) -> str | None:
        sample, bandwidths = self.sample, self.estimate.bandwidth
        assert isinstance(bandwidths, tuple)
        responses, counts = np.unique(sample.y[sample.event], return_counts=True)
        coarse = (np.diff(responses) > min(bandwidths)) & (counts[:-1] > 1)
        if counts[:-1] @ coarse <= SHARE_ON_WIDE_STEPS * counts.sum():
            return None
        return (
            "Many steps are wider than a bandwidth, so the kernel mistakes tied times for peaks "
            "in the error's density, which may bias the estimate."
        )

    def cautions(self) -> list[Diagnostic]:
        found = self._narrow_bandwidths() or self._unequal_bandwidths() + self._few_events()
        return super().cautions() + found

    def _unequal_bandwidths(self) -> list[Diagnostic]:
        """At a steep fall of the risk set they bend the likelihood, and so move its maximum."""
        sample, given = self.sample, self.control.bandwidth
        if not isinstance(given, tuple) or given[0] == given[1]:
            return []
        equal = given[0], given[0]
        beta = self.solve(sample, self.start, replace(self.control, bandwidth=equal)).beta
        plain, bent = (KernelLikelihood(sample, beta, pair).curvature for pair in (equal, given))
        ratios = np.linalg.eigvals(np.linalg.pinv(plain, hermitian=True) @ bent).real
        if np.all((ratios > 1 / DISTORTED_CURVATURE) & (ratios < DISTORTED_CURVATURE)):
            return []
        variances = np.diag(self.problem.covariance(self.known_uncertainty.covariance))
        moved = (sample.to_user @ (beta - self.beta)) ** 2 > HARMFUL_SHIFT**2 * variances
        if not (names := np.array(self.problem.design.names)[moved]).size:
            return []
        return [
            warning(
                "unequal bandwidths",
                "The two bandwidths differ, and equal ones would shift the coefficient of "
                f"{listing(names)} by over half a standard error. Where many rows are censored at "
                "about one time, as when a study closes, unequal bandwidths make effects appear "
                "that are not there.",
                "Use equal ones, or the defaults.",
                names,
            )
        ]

    def _narrow_bandwidths(self) -> list[Diagnostic]:
        if (given := self.control.bandwidth) is None:
            return []
        usual = _reference_bandwidth(self.sample, self.start)
        # The risk set is an integral, and bears a bandwidth that falls as events**(-1/3).
        bearable = usual * np.array([1, self.sample.event_count ** (1 / 5 - 1 / 3)])
        if np.all(given >= NARROW_BANDWIDTH * bearable):
            return []
        return [
            warning(
                "narrow bandwidth",
                f"A bandwidth is under half its default, of {usual:.3g}. The likelihood then has "
                "peaks that come from noise alone, and the standard errors may be far too small.",
                "Use wider bandwidths, or the defaults.",
            )
        ]

    def _few_events(self) -> list[Diagnostic]:
        sample = self.sample
        if sample.event_count < KERNEL_EVENTS_PER_COEFFICIENT * len(self.beta):
            cause = (
                f"There are fewer than {KERNEL_EVENTS_PER_COEFFICIENT} events for each coefficient"
            )
        elif sample.weights @ sample.event < KERNEL_EVENT_SHARE * sample.weights.sum():
            cause = f"Over {1 - KERNEL_EVENT_SHARE:.0%} of the rows are censored"
        else:
            return []
        return [
            warning(
                "few events",
                f"{cause}, so kernel estimates the error's distribution poorly. Its estimates may "
                "be biased, and its intervals too short.",
                "Use method='gehan'.",
            )
        ]
