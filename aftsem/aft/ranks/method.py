"""The methods whose estimate is, in the limit, the root of a weighted log-rank score.

Least squares is one of them. The residuals' Kaplan–Meier curve estimates the error's
distribution.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...formula.recipe import NewRows
from ...inference.curve_model import Draws
from ...inference.sandwich import Uncertainty
from ...numerics.risk_sets.imputation import impute
from ...numerics.risk_sets.strata import survival_before
from ...numerics.risk_sets.sums import group_sums
from ...thresholds import COARSE_TIME_STEP, WIDE_BANDWIDTH
from ..fitting.curves import AftCurveModel, Responses
from ..fitting.right_censored import RightCensoredMethod
from ..fitting.sample import Sample
from .distribution import ResidualCurve
from .draws import PerturbedCurves, perturbed_curves, shifted
from .process import ResidualProcess, hazard_jumps, resolution
from .score import RankScore
from .stratified_curves import StratifiedCurveModel, StratumCurves, stratified_responses
from .stratified_draws import StratifiedDraws


class RankMethod(RightCensoredMethod):
    options = RightCensoredMethod.options | {"r_compatible"}
    least_squares: ClassVar[bool] = False  # whether the residuals are orthogonal to the covariates
    held_by_ties: ClassVar[bool] = True  # whether its score jumps where residuals are tied

    @abstractmethod
    def score(self, process: ResidualProcess) -> RankScore:
        """Of this fit's rows or others, with the tuning of its estimate."""

    def influence(self) -> RankScore:
        return self.score(ResidualProcess(self.sample, self.beta))

    @cached_property
    def distribution(self) -> ResidualCurve:
        sample = self.sample
        residuals = sample.residuals(self.beta)
        return ResidualCurve.of(residuals, sample.event, sample.weights, sample.tolerance)

    @property
    def has_error_strata(self) -> bool:
        return self.sample.strata is not None

    @cached_property
    def stratum_curves(self) -> StratumCurves:
        return StratumCurves(self.sample, self.beta)

    @cached_property
    def curves(self) -> AftCurveModel:
        kind = StratifiedCurveModel if self.has_error_strata else AftCurveModel
        return kind(self.responses, self.problem.design, self._draws, counts_rows=self.counts_rows)

    def responses(self, rows: NewRows) -> Responses:
        if self.has_error_strata:
            return stratified_responses(self.problem, self.stratum_curves, self.beta, rows)
        return shifted(self.problem, self.distribution, self.beta, rows)

    def draw(
        self, uncertainty: Uncertainty, widening: float, count: int, rng: np.random.Generator
    ) -> Draws:
        fit = self.problem, self.beta, self.influence()
        drawn: StratifiedDraws | PerturbedCurves
        if self.has_error_strata:
            drawn = StratifiedDraws(*fit, self.stratum_curves, uncertainty, widening, count, rng)
        else:
            drawn = perturbed_curves(*fit, uncertainty, widening, count, rng)
        return Draws(self.curves, drawn.centre, drawn.each(), drawn.average_changes, drawn.steps)

    def imputed_residuals(self) -> np.ndarray:
        sample, values = self.sample, imputed(self.sample, self.beta)
        if sample.strata is None:
            return np.asarray(values - self.distribution.mean)
        return sample.centred(values, sample.weights)

    def cumulative_hazard(self) -> np.ndarray:
        risk = self.sample.risk_sets(self.beta)
        return risk.exposure(hazard_jumps(risk, self.sample.event, self.sample.weights))

    def leverage(self) -> np.ndarray:
        """The diagonal of ``X (X'WQX)^-1 X'WQ``, where Q imputes the residuals (Smith 2004).

        Q is never stored: a censored row hands its weight to the events above it. What the
        curve leaves at its end is no row's response, so goes to none. The estimate places it at the
        largest residual, but that row stands only for the end of follow-up. X has an
        intercept for each stratum, which is eliminated by centring.
        """
        sample = self.sample
        risk, w = sample.risk_sets(self.beta), sample.weights
        donor, at_risk = ~sample.event, risk.at_risk(w)
        jumps = hazard_jumps(risk, sample.event, w)
        before = survival_before(jumps, np.array(risk.bounds))
        survival = before * (1 - jumps)
        mass = ~donor * w * (before / at_risk)[risk.time_index]
        x = np.column_stack([np.ones(len(w)), sample.z])
        handed = risk.total(
            x * np.divide(w, survival[risk.time_index], out=np.zeros(len(w)), where=donor)[:, None]
        )
        received = (risk.accumulate(handed) - handed)[risk.time_index]
        columns = x * (w * ~donor)[:, None] + mass[:, None] * received
        strata = risk.stratum[risk.time_index]
        of_intercept, columns = columns[:, :1], columns[:, 1:]
        sizes = np.maximum(group_sums(of_intercept, strata), 1e-300)[strata]
        z = sample.z - group_sums(of_intercept * sample.z, strata)[strata] / sizes
        columns = columns - of_intercept * group_sums(columns, strata)[strata] / sizes
        of_slopes = np.einsum("ij,ij->i", z @ np.linalg.pinv(columns.T @ z), columns)
        return np.asarray((of_intercept / sizes)[:, 0] + of_slopes)

    def harm_of_ties(self) -> str | None:
        """An estimate that is held by ties does not move with the times, however biased it is."""
        error = np.sqrt(np.diag(self.uncertainty.covariance).max())
        if not (self.held_by_ties and resolution(self.sample) >= COARSE_TIME_STEP * error):
            return None
        return (
            "That is coarse beside the standard errors. A rank estimate tends to stop at a value "
            "where many residuals are tied, so it may be biased."
        )

    def cautions(self) -> list[Diagnostic]:
        bandwidth, sample = self.estimate.bandwidth, self.sample
        if bandwidth is None or self.control.bandwidth is not None:
            return []
        bandwidth = float(np.max(bandwidth))
        if bandwidth < WIDE_BANDWIDTH * min(
            sample.residual_scale(self.beta), sample.residual_scale(0 * self.beta)
        ):
            return []
        return [
            warning(
                "wide bandwidth",
                f"Outlying times have made the bandwidth {bandwidth:.3g}, far wider than most "
                "residuals, which biases the estimate.",
                "Use method='gehan', or set the bandwidth in control.",
            )
        ]


def imputed(sample: Sample, beta: np.ndarray) -> np.ndarray:
    """The residuals, with each censored one replaced by the mean of those above it."""
    residuals, weights = sample.residuals(beta)[None], sample.weights[None]
    return impute(residuals, sample.event, weights, sample.tolerance, sample.strata)[0]
