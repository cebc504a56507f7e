"""The AFT model by maximum likelihood, with the error's law estimated as a spline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import AftsemError, listing
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.parallel import Runner, Seed
from ...inference.results import convergence_line
from ...reporting.summary import number
from ..checks.covariate import Covariate, find_covariate
from ..checks.result import GofResult
from ..control import AftsemControl
from ..fitting import covariance as uncertainty
from ..fitting.problem import Problem
from ..likelihood import residuals
from ..likelihood.curves import LawModel
from ..likelihood.fit import LawFit
from ..likelihood.log_likelihood import Likelihood
from ..likelihood.maximise import MOST_STEPS
from ..likelihood.problem import LikelihoodProblem
from ..likelihood.spline_fit import fit_spline
from ..likelihood.spline_influence import spline_cautions, spline_covariance
from ..ranks.method import Fit
from ..residual_fit import ResidualFit

_RESIDUALS = {
    "raw": residuals.raw,
    "imputed": residuals.imputed,
    "martingale": residuals.martingale,
    "cox-snell": residuals.cox_snell,
}
_FEW_EVENTS = 2.5  # from three events on, a mean of errors is near enough to normal


def _thinly_supported(problem: LikelihoodProblem) -> list[str]:
    """Name the coefficients that one or two events decide: their error has the law's own shape."""
    data = problem.data
    x, weights = data.x[data.event], data.weights[data.event]
    if not x.size or data.histories is not None:
        return []
    x = x - weights @ x / weights.sum()
    inverse = np.linalg.pinv((x.T * weights) @ x, hermitian=True)
    squares = (x @ (inverse @ problem.reduced.matrix.T)) ** 2
    thin = (weights @ squares) ** 2 < _FEW_EVENTS * (weights @ squares**2)
    if not thin.any():
        return []
    return [
        f"The coefficient of {listing(np.array(problem.design.names)[thin])} rests on one or two "
        "events, so its interval may be too short. Merge rare levels, or use method='gehan'."
    ]


@dataclass(frozen=True, kw_only=True)
class SplineFit:
    law_fit: LawFit
    control: AftsemControl
    smoothing: float

    name = "spline"
    bandwidth = None
    replicates = None
    checked_rows = slice(None)

    @classmethod
    def of(
        cls, design: Design, control: AftsemControl, robust: bool
    ) -> tuple[SplineFit, list[str]]:
        """The fit, and what its user must be told."""
        if robust and not design.names:
            raise AftsemError(
                "The formula has no covariates, and robust errors need one. Use survfit for a "
                "single curve, or pass robust=False."
            )
        problem = LikelihoodProblem.of(design, sampling_weights=robust)
        likelihood = Likelihood(problem.data)
        found = fit_spline(
            likelihood,
            knots=control.knots,
            smoothing=control.smoothing,
            limit=control.maxiter or MOST_STEPS,
        )
        covariance, freedom = spline_covariance(
            likelihood, found, robust, problem.cluster, problem.reduced.matrix
        )
        law_fit = LawFit(
            problem=problem,
            maximum=found.maximum,
            covariance=covariance * (1 if control.variance_estimation else np.nan),
            freedom=freedom,
            robust=robust,
        )
        fit = cls(law_fit=law_fit, control=control, smoothing=found.smoothing)
        return fit, spline_cautions(likelihood, found, control.knots) + _thinly_supported(problem)

    @property
    def _design(self) -> Design:
        return self.law_fit.problem.design

    @property
    def start(self) -> np.ndarray:
        return np.full(len(self._design.names), np.nan)

    @property
    def iterations(self) -> int:
        return self.law_fit.maximum.steps

    @property
    def robust(self) -> bool:
        return self.law_fit.robust

    @property
    def freedom(self) -> DegreesOfFreedom:
        return self.law_fit.freedom

    @property
    def curves(self) -> LawModel:
        return self.law_fit.curves

    def mean(self, rows: NewRows) -> np.ndarray:
        return self.curves.mean(rows)

    def facts(self, converged: bool) -> dict[str, str]:
        fit, design = self.law_fit, self._design
        size, knots = fit.maximum.effective_size, len(getattr(fit.maximum.law, "knots", ()))
        errors = "robust, corrected for leverage" if self.robust else "from the model"
        if design.cluster is not None:
            errors += ", by cluster"
        elif design.weights is not None and not self.robust:
            errors += ", with weights as repeated rows"
        errors += f"; t with {round(self.freedom.residual, 1):,.10g} df"
        return {
            "Method": f"spline (likelihood; {knots} knots, smoothing {number(self.smoothing)})",
            "Convergence": convergence_line(converged, self.iterations),
            "Standard errors": errors
            if self.control.variance_estimation
            else "none (variance_estimation=False)",
            "Log-likelihood": f"{fit.llf:.3f}, with {size:.1f} effective parameters",
        }

    def notes(self) -> list[str]:
        return ["The intercept is the median response where all covariates are zero."]

    def residuals(self, kind: str) -> np.ndarray:
        if kind == "dfbeta":
            return residuals.dfbeta(self.law_fit, weighted=True)[:, self.law_fit.slopes]
        return _RESIDUALS[kind](self.law_fit)

    def covariate(self, given: Any) -> Covariate:
        return find_covariate(self._design, self.checked_rows, given)

    @cached_property
    def _by_ranks(self) -> ResidualFit:
        """Gehan's fit. On plain data it is the same model, so its checks are this fit's too."""
        design = self._design
        if design.bounds is not None or design.start is not None or design.spread is not None:
            raise AftsemError(
                "gof() and leverage() need exact or right-censored times, followed from time 0, "
                "without spread=. Test a term's form or an unequal spread with anova(), against a "
                "fit with ns() or spread=, and look at the 'martingale' and 'dfbeta' residuals."
            )
        problem = Problem.of(design, jitter=False, robust=self.robust)
        fit = Fit.of("gehan", problem.sample, AftsemControl(), "auto")
        return ResidualFit(
            problem=problem, fit=fit, errors=uncertainty.without_errors(fit, self.robust)
        )

    def leverage(self) -> np.ndarray:
        return self._by_ranks.leverage()

    def gof(
        self, kind: str, covariate: Any, groups: int, resample: int, seed: Seed, runner: Runner
    ) -> GofResult:
        test = self._by_ranks.gof(kind, covariate, groups, resample, seed, runner)
        return replace(test, note=f"{test.note} It uses Gehan's fit of the same model.")
