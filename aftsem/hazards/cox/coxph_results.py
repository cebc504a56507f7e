"""What coxph returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import AftsemError
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...inference.results import RegressionResults, convergence_line
from ...numerics.risk_sets.partial_likelihood import Evaluation, Maximum
from ...numerics.risk_sets.sums import group_sums
from ...numerics.whitening import Whitening
from ...prediction.validation import cox_snell
from ...prediction.vocabulary import Predictions
from ...reporting.summary import Summary
from ..robustness import error_kind
from . import baseline, diagnostics, paths, relative_risk
from .breslow import baselines, stratum_ends
from .cox_curves import CoxCurves, LinearRisk


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxphResults(RegressionResults, Predictions):
    """A fitted Cox model, as `coxph` returns it.

    Attributes
    ----------
    ties : str
        The method for tied event times.
    converged : bool
        Whether the iterations converged.
    iters : int
        The number of iterations.
    cov_type : {"nonrobust", "robust"}
        The kind of standard errors.
    llnull : float
        The log partial likelihood with all coefficients zero.
    """

    ties: str
    converged: bool
    iters: int
    _at: Evaluation = field(repr=False)
    _whitening: Whitening = field(repr=False)
    _maximum: Maximum = field(repr=False)
    _whitened_covariance: np.ndarray = field(repr=False)
    llnull: float
    _score_statistic: float

    hazard_ratios = relative_risk.hazard_ratios
    plot_hazard_ratios = relative_risk.plot_hazard_ratios
    predict = relative_risk.predict
    baseline_cumulative_hazard = baseline.baseline_cumulative_hazard
    smoothed_hazard = baseline.smoothed_hazard
    plot_hazard = baseline.plot_hazard
    plot_cox_snell = cox_snell.plot_cox_snell
    residuals = diagnostics.residuals
    test_proportionality = diagnostics.test_proportionality
    plot_proportionality = diagnostics.plot_proportionality
    plot_paths = paths.plot_paths

    @property
    def method(self) -> str:
        """The name of the model."""
        return "coxph"

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self._at.value

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 p``, to compare Cox fits of the same rows and strata."""
        return -2 * self.llf + 2 * len(self._params)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + p log(events)``. As in R, it counts rows with events."""
        return -2 * self.llf + len(self._params) * float(np.log(self.nevents))

    @property
    def _log_risk(self) -> LinearRisk:
        """Against a row at the covariates' means, as the likelihood was evaluated."""
        return LinearRisk(self._whitening.center, self._whitening.matrix @ self._maximum.path[-1])

    @cached_property
    def _curves(self) -> CoxCurves:
        strata = baselines(self._design, self._at)
        return CoxCurves(
            log_risk=self._log_risk,
            shift=self._at.shift,
            strata=strata,
            ends=stratum_ends(self._design, strata),
            design=self._design,
            at=self._at,
            whitening=self._whitening,
            beta=self._maximum.path[-1],
            inverse=self._maximum.inverse,
            covariance=self._whitened_covariance,
            robust=self.cov_type == "robust",
            finite=bool(np.isfinite(self._params).all()),
        )

    def _baseline_log_risk(self, centered: bool) -> float:
        return (
            0.0
            if centered
            else float(-self._whitening.center @ self._whitening.matrix @ self._maximum.path[-1])
        )

    def likelihood_ratio_test(self) -> HypothesisTest:
        """Test that all coefficients are zero, by the likelihood ratio against the null model."""
        relative_risk.require_coefficients(self, "likelihood_ratio_test")
        return HypothesisTest(
            "Likelihood-ratio test", 2 * (self.llf - self.llnull), len(self._params)
        )

    @cached_property
    def _robust_score_test(self) -> HypothesisTest:
        design = self._design
        z, null = self._whitening.apply(design.x), self._at.model.at(design.rows_for(None).offset)
        parts = group_sums(null.score_residuals(z) * design.row_weights[:, None], design.cluster)
        return HypothesisTest("Robust score test", *quadratic_form(null.score(z), parts.T @ parts))

    def score_test(self, *, robust: bool = False) -> HypothesisTest:
        """Test that all coefficients are zero, by the score test (for groups, the log-rank test).

        Parameters
        ----------
        robust : bool
            Take the score's variance from the clusters' own scores, or the rows' where there are
            no clusters, with weights as sampling weights. This is R's ``rscore``, except that R
            leaves an offset out of it.
        """
        relative_risk.require_coefficients(self, "score_test")
        if robust not in (True, False):
            raise AftsemError(f"robust must be True or False, not {robust!r}.")
        if robust:
            return self._robust_score_test
        return HypothesisTest("Score test", self._score_statistic, len(self._params))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        if not self._design.names:
            null = {"Ties": self.ties, "Log-likelihood": f"{self.llf:.3f}"}
            return self._summary("Null Cox model, with no coefficients", null, [])
        table = self._coefficient_table(alpha)
        table.insert(1, "exp(coef)", self.hazard_ratios()["hazard_ratio"])
        facts = {
            "Ties": self.ties,
            "Convergence": convergence_line(self.converged, self.iters),
            "Standard errors": error_kind(
                self._design,
                self.cov_type == "robust",
                "from the information",
                self.ties == "efron",
            ),
            "Log-likelihood": f"{self.llf:.3f}",
            "AIC, BIC": f"{self.aic:.3f}, {self.bic:.3f}",
            "Likelihood ratio": self.likelihood_ratio_test()._line(),
            "Score test": self.score_test()._line(),
        }
        if self.cov_type == "robust":
            facts["Robust score test"] = self.score_test(robust=True)._line()
        facts["Wald test"] = self._overall_wald()
        return self._summary("Cox proportional hazards model", facts, [table])
